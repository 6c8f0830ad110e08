"""Two factors: spectral elements in the log spot, times collocation in the second factor."""
