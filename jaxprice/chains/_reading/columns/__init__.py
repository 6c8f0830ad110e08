"""What each column holds, by its header and by its cells."""
