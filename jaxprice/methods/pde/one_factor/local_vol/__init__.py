"""Volatilities that depend on the spot or on time: plain Europeans go forward from the spot, and the rest backward."""
