"""Pricing by partial differential equation."""

from jaxprice.methods.pde._method import PDE
from jaxprice.methods.pde.american._treatments import Penalty, Restart

__all__ = ["PDE", "Penalty", "Restart"]
