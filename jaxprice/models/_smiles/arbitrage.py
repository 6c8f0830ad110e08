"""A proof that a table of smiles holds no arbitrage at any strike or time, and the repair of one that may.

A table has a row of spline coefficients for each expiry, and between expiries the spline moves along the straight line
from one row to the next. It needs three things:

- Each coefficient rises from row to row. B-splines are positive, so the whole spline then rises.
- The slope is under 1, so that X is positive. It lies among the coefficients' own slopes.
- `Point.spread` is positive, so that X rises with z. On each cell, between two rows, that is a polynomial in the score
  and in the share of the way, so it is positive wherever its Bernstein coefficients all are.

Adding a constant to a row adds that constant times (1 - slope)^2 to the spread, so any shape can be raised until it
passes.
"""

import math
from typing import Any

import jax
import numpy as np

from jaxprice._core.numpy_or_jax import module_of
from jaxprice._core.tables import table
from jaxprice.models._smiles import spline
from jaxprice.models._smiles.smile import Point

OPENING = 1 / 16  # the share of the time to the first expiry for which the smile is flat
STEEPEST = 0.9  # the greatest slope
_MARGIN = 1e-3  # the least spread that a repair leaves, over the row's middle coefficient
_ACROSS, _ALONG = 3 * spline.DEGREE - 2, 3  # the degrees of the spread, in the score and in the share


def with_opening(rows: Any) -> Any:
    """The table under a flat first row. Without it the local vol would have no limit at today's spot."""
    xp = module_of(rows)
    level = xp.minimum(OPENING**0.5 * rows[0, spline.CENTRE], rows[0].min() / 2)
    return xp.concatenate([xp.broadcast_to(level, (1, spline.SIZE)), rows])


def _bernstein(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev's points on [0, 1], and the matrix from a polynomial's values there to its coefficients."""
    x, powers = np.sin(np.linspace(0, np.pi / 2, degree + 1))[:, None] ** 2, np.arange(degree + 1)
    return x[:, 0], np.linalg.inv([math.comb(degree, n) for n in powers] * x**powers * (1 - x) ** powers[::-1])


@table
def _tables() -> tuple[np.ndarray, ...]:
    (x, across), (shares, along), knots = _bernstein(_ACROSS), _bernstein(_ALONG), spline.knots()
    z = knots[:-1, None] + np.diff(knots)[:, None] * x
    slopes = np.convolve(np.diff(knots), np.ones(spline.DEGREE) / spline.DEGREE, "valid")
    return z, spline.weights(z.ravel(), 3).swapaxes(1, 2), across, shares[:, None, None, None], along[1:], slopes


def _certificate(rows: Any) -> tuple[Any, Any]:
    """For the stretch up to each row: the coefficients of the spread, and what raising that row by 1 adds to them.

    Those at the start of a stretch are left out, since they end the one before.
    """
    z, weights, across, shares, along, _ = _tables()
    xp, sampled = module_of(rows), (with_opening(rows) @ weights).reshape(3, 1, -1, *z.shape)
    point = Point(z, *(sampled[:, :, :-1] * (1 - shares) + sampled[:, :, 1:] * shares))
    parts = point.spread, shares * (1 - point.slope) ** 2
    spread, room = (xp.tensordot(along, each @ across.T, axes=1) for each in parts)
    return spread, room


def is_sound(rows: Any) -> Any:
    """Whether the table passes, but for rounding."""
    xp, eps = module_of(rows), float(np.finfo(rows.dtype).eps)
    rises = (rows > 0).all() & (rows[1:] >= rows[:-1] * (1 - 8 * eps)).all()
    gentle = (xp.diff(rows, axis=1) < _tables()[-1]).all()
    return rises & gentle & (_certificate(rows)[0].min(axis=(0, 2, 3)) > -3e4 * eps * rows.max(axis=1)).all()


def repaired(rows: Any) -> Any:
    """A positive table, raised until it passes. One that passes with a margin is left as it is."""
    xp = module_of(rows)

    def running_most(values: Any, axis: int) -> Any:
        return np.maximum.accumulate(values, axis) if xp is np else jax.lax.cummax(values, axis)

    steepest = STEEPEST * np.append(0.0, np.cumsum(_tables()[-1]))
    above = (rows - steepest)[:, ::-1]
    rows = running_most(rows + (running_most(above, 1) - above)[:, ::-1], 0)
    spread, room = _certificate(rows)
    need = ((_MARGIN * rows[:, spline.CENTRE, None, None] - spread) / room).max(axis=(0, 2, 3))
    return rows + running_most(xp.where(need > 0, need, 0.0), 0)[:, None]
