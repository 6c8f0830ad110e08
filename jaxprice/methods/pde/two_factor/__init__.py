"""Heston and Bates: spectral elements in the log spot, times Chebyshev nodes in the variance."""

from jaxprice.methods.pde.two_factor._solve import refusal, solve

__all__ = ["refusal", "solve"]
