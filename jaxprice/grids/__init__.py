"""Discretisations in space."""

from jaxprice.grids._barycentric import chebyshev_nodes, chebyshev_weights, differentiation_matrix, gauss_legendre
from jaxprice.grids._base import Grid

__all__ = ["Grid", "chebyshev_nodes", "chebyshev_weights", "differentiation_matrix", "gauss_legendre"]
