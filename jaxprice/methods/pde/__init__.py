"""Pricing by partial differential equation."""

from jaxprice.methods.pde._method import PDE

__all__ = ["PDE"]
