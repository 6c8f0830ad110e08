"""One factor, with no exercise between dates."""
