"""The reference element: polynomials on [-1, 1], by their Chebyshev values and in a basis that makes solves banded.

Modes 0 and 1 are the linear functions that are 1 at the left and right ends. The others are integrated Legendre
polynomials, which vanish at both. Constant coefficients then give banded matrices.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from jaxprice._core.tables import table
from jaxprice.grids._barycentric import chebyshev_nodes, gauss_legendre


class Basis(NamedTuple):
    to_values: np.ndarray  # coefficients @ to_values are the values at the Chebyshev nodes
    from_moments: np.ndarray  # integrals against the nodes' cardinal functions @ from_moments are coefficients
    points: np.ndarray  # a Gauss rule
    weights: np.ndarray
    at_points: np.ndarray  # (derivative, point, mode)
    end_slopes: np.ndarray  # (end, mode)
    mass: np.ndarray  # (test, trial)
    stiffness: np.ndarray
    convection: np.ndarray


@table
def basis(degree: int) -> Basis:
    series = np.zeros((degree + 1, degree + 1))
    series[:2, :2] = [[0.5, 0.5], [-0.5, 0.5]]
    for k in range(2, degree + 1):
        series[[k - 2, k], k] = np.array([-1.0, 1.0]) / np.sqrt(4 * k - 2)

    def modes(x: np.ndarray, order: int = 0) -> np.ndarray:
        return legendre.legval(x, legendre.legder(series, order)).T

    def clean(matrix: np.ndarray) -> np.ndarray:
        return np.where(np.abs(matrix) < 1e-11, 0.0, matrix)

    # Half as many points again as the mass matrix needs, for variable coefficients and jump integrals.
    points, weights = gauss_legendre(3 * degree // 2 + 2)
    value, slope, curvature = (modes(points, order) for order in range(3))
    to_values = modes(chebyshev_nodes(degree)).T
    norms = 2 / (2 * np.arange(degree + 1) + 1)
    projection = (legendre.legvander(chebyshev_nodes(degree), degree) / norms) @ np.linalg.inv(series).T
    return Basis(
        to_values,
        projection,
        points,
        weights,
        np.stack([value, slope, curvature]),
        modes(np.array([-1.0, 1.0]), 1),
        clean((series.T * norms) @ series),
        np.round(clean((slope.T * weights) @ slope), 10),
        clean((value.T * weights) @ slope),
    )


@table
def lobatto(degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Gauss-Lobatto points and weights, and the value of each mode at each point, shaped (point, mode)."""
    top = legendre.Legendre.basis(degree)
    points = np.r_[-1.0, np.sort(top.deriv().roots().real), 1.0]
    series = legendre.legfit(chebyshev_nodes(degree), basis(degree).to_values.T, degree)
    return points, 2 / (degree * (degree + 1) * np.square(top(points))), np.transpose(legendre.legval(points, series))
