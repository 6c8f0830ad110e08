"""The parts of `SpectralElements`: bases, operators, spaces and the placing of edges."""
