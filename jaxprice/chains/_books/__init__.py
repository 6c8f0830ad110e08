"""Reading and pricing a book of mixed contracts."""
