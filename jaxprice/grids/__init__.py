"""Discretisations in space."""

from jaxprice.grids._barycentric import (
    barycentric_weights,
    chebyshev_nodes,
    chebyshev_weights,
    clenshaw_curtis,
    differentiation_matrix,
    gauss_legendre,
    interpolate,
    interpolation_matrix,
)
from jaxprice.grids._base import Grid
from jaxprice.grids._chebyshev import Chebyshev
from jaxprice.grids._finite_difference import FiniteDifference
from jaxprice.grids._spectral_elements import SpectralElements
from jaxprice.grids._split_nodes import SplitNodes
from jaxprice.grids._stretched import Stretched, sinh_nodes

__all__ = [
    "Chebyshev",
    "FiniteDifference",
    "Grid",
    "SpectralElements",
    "SplitNodes",
    "Stretched",
    "barycentric_weights",
    "chebyshev_nodes",
    "chebyshev_weights",
    "clenshaw_curtis",
    "differentiation_matrix",
    "gauss_legendre",
    "interpolate",
    "interpolation_matrix",
    "sinh_nodes",
]
