"""The pricing methods."""

from jaxprice.methods._base import Boundary, Method

__all__ = ["Boundary", "Method"]
