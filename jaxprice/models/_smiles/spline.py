"""The quintic spline that holds one smile: a function of a normal score z, level beyond its outer knots."""

import math
from typing import Any

import numpy as np

from jaxprice._core.tables import table

DEGREE = 5  # the density and the local vol read two derivatives, and are left with two more

# A quarter of a standard deviation apart where options are quoted, and wider in the tails, to which the short expiries
# of a vol matrix reach. They are part of a saved fit's meaning, and cannot change.
_POSITIVE = (0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 1.75, 2.0, 2.3, 2.65, 3.1, 3.7, 4.5, 5.7, 7.5, 10.5, 15.0, 22.0, 32.0)
KNOTS = (*(-knot for knot in _POSITIVE[::-1]), 0.0, *_POSITIVE)
CELLS = len(KNOTS) - 1
SIZE = CELLS - DEGREE + 2  # of the coefficients
CENTRE = SIZE // 2


@table
def knots() -> np.ndarray:
    return np.array(KNOTS)


@table
def scores() -> np.ndarray:
    """About where each coefficient acts: the mean of its inner knots."""
    return np.convolve(np.pad(KNOTS, 1, "edge"), np.ones(DEGREE) / DEGREE, "valid")[1:-1]


@table
def pieces() -> np.ndarray:
    """From coefficients to each cell's polynomial in z less the cell's first knot, as (power, cell, coefficient)."""
    padded, starts = np.pad(KNOTS, DEGREE, "edge"), np.array(KNOTS[:-1])[:, None]
    splines = np.zeros((DEGREE + 1, CELLS, len(padded) - 1))
    splines[0] = np.eye(CELLS, len(padded) - 1, DEGREE)
    for degree in range(1, DEGREE + 1):  # the recurrence of Cox and de Boor
        spans = padded[degree:] - padded[:-degree]
        rising = ((starts - padded[:-degree]) * splines + np.roll(splines, 1, 0)) / np.where(spans > 0, spans, np.inf)
        splines = rising[..., :-1] + (splines - rising)[..., 1:]
    # The outer B-splines share a coefficient, so that the spline levels off smoothly.
    return splines @ np.eye(SIZE)[np.clip(np.arange(CELLS + DEGREE) - DEGREE + 1, 0, SIZE - 1)]


def derivatives(powers: Any, offset: Any, count: int) -> list[Any]:
    """A polynomial with these `powers` along the first axis, and its derivatives: `count` things in all."""
    found = []
    for order in range(count):
        total = math.perm(DEGREE, order) * powers[DEGREE]
        for power in range(DEGREE - 1, order - 1, -1):
            total = total * offset + math.perm(power, order) * powers[power]
        found.append(total)
    return found


def cell_of(z: Any) -> Any:
    return (z[..., None] >= knots()[1:-1]).sum(axis=-1)


def weights(z: np.ndarray, count: int) -> np.ndarray:
    """From coefficients to the spline and its derivatives at each z, as (derivative, *z.shape, coefficient)."""
    cell = cell_of(z)
    offset = np.clip(z, KNOTS[0], KNOTS[-1]) - knots()[cell]
    return np.array(derivatives(pieces()[:, cell], offset[..., None], count))


@table
def at_knots() -> np.ndarray:
    """`weights` of the spline and its slope there."""
    return weights(knots(), 2)


@table
def samples() -> tuple[np.ndarray, np.ndarray]:
    """Two scores in each cell, and the `weights` of the spline and two derivatives at them."""
    z = np.interp(np.arange(2 * CELLS + 1) / 2, np.arange(CELLS + 1), KNOTS)
    return z, weights(z, 3)
