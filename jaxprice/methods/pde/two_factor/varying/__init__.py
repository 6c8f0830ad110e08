"""Two factors whose coefficients read the spot or the time."""
