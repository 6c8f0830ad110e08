"""Symbols, roots and the hours of each venue, which chains and books share."""
