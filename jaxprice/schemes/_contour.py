"""Hyperbolas z(u) = mu (1 + sin(i u - alpha)) for the Bromwich integral, fitted to a spectrum.

Weideman and Trefethen (2007) balance three errors of the trapezoidal rule for a spectrum on the negative real axis.
Convection bends the spectrum into a parabola, on which their contour fails, so the same balance is searched here
over a table of hyperbolas, with the error from the spectrum's side taken on that parabola.
"""

from typing import NamedTuple

import numpy as np

from jaxprice._core.tables import table

# The values of convection * sqrt(time) that are tabulated.
PECLET = np.concatenate([[0.0], np.geomspace(0.1, 40.0, 35)])


class Contours(NamedTuple):
    """Candidate contours for times from 1 to `span`, and the logarithm of each one's error at each `PECLET`."""

    alpha: np.ndarray
    step: np.ndarray
    mu: np.ndarray
    log_error: np.ndarray


@table
def candidates(nodes: int, span: float, eps: float) -> Contours:
    """Hyperbolas with `nodes` points in the upper half-plane."""
    length = np.geomspace(0.35, 3.2 + np.log(span), 36)[:, None]
    # A contour must reach well into the left half-plane by its last node, which bounds alpha below.
    least = np.arcsin(1 / np.cosh(length))
    alpha = least + (np.pi / 2 - least) * np.linspace(0.04, 0.8, 26)
    alpha, length = (np.ravel(x) for x in np.broadcast_arrays(alpha, length))
    step = length / nodes
    depth = np.sin(alpha) * np.cosh(length) - 1
    # The error from the right of the contour is made equal to that of cutting it short.
    mu = 2 * np.pi * alpha / step / (span + depth)
    floor = np.maximum(-mu * depth, span * mu * (1 - np.sin(alpha)) + np.log(eps))

    wave = np.linspace(0.0, 7.5, 11)[:, None, None]
    place = 1 - (-0.5 * wave**2 + 1j * wave * PECLET[:, None]) / mu
    # The angle of the hyperbola of this family that passes through each eigenvalue.
    through = np.arcsin(np.clip((np.abs(place + 1) - np.abs(place - 1)) / 2, -1, 1))
    inner = np.max(-0.5 * wave**2 - 2 * np.pi * np.maximum(through - alpha, 0) / step, axis=0)
    return Contours(alpha, step, mu, np.logaddexp(inner, floor))
