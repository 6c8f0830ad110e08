"""What a surface's fit minimises, in NumPy or JAX alike: a charge for each quote's miss, and one for roughness.

The local variance is about the product of a row's rise over the last and of `Point.spread`, and the density is about
the inverse of the latter. Roughness is measured in the logarithms of those two, which also keeps both positive.
`benchmarks/surface.py --set NAME=VALUE` shows what each weight buys.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxprice._core.numpy_or_jax import module_of
from jaxprice.models._smiles import spline
from jaxprice.models._smiles.smile import Point

# A quote's charge is in units of its half spread. It is weakly drawn to its mid, and outside its band it pays in
# proportion to the miss, not to its square, so that a bad quote cannot drag its neighbours out with it.
TO_MID, OUTSIDE = 0.3, 10.0
EDGE, ROUNDING = 0.88, 0.04  # the share of the half spread at which the charge sets in, and over which it does so
LEAST_SPREAD = 1e-4  # in vol
NO_SPREAD = 2e-3  # the unit of a quote with no band. Those of a smooth smile are met to a fraction of `ROUNDING` of it
NEAR_ENOUGH = 5e-4  # in vol: such a quote is missed if it is further than this from the surface

RISE_SLOPE, RISE_BEND = 0.3, 1.0  # the ratio sets how far a smile's slope carries on beyond its quotes
SPREAD_SLOPE, SPREAD_BEND = 0.1, 0.3
TAIL = 2.5  # the score past which slopes cost more and more, so that the wings level off
IN_TIME = 0.1  # weak, so that weekends and event days show; enough to lend an expiry its neighbours' wings


class Targets(NamedTuple):
    """The quotes, as vols of X. One that is left out has no weight."""

    row: Any  # of the table, in increasing order
    moneyness: Any
    root: Any  # of the maturity
    bid: Any
    mid: Any
    ask: Any
    weight: Any
    times: Any  # of the rows
    smoothing: Any


class Charges(NamedTuple):
    """Three rounded absolute values for each quote: force * hypot(vol - centre, width)."""

    centre: Any
    width: Any
    force: Any

    @staticmethod
    def of(targets: Targets, least: float = 0.0, rounding: float = 0.0) -> "Charges":
        """A `least` half spread and a wider `rounding` give an easier problem, to start from."""
        xp = module_of(targets.mid)
        middle, half = (targets.ask + targets.bid) / 2, (targets.ask - targets.bid) / 2
        unit = xp.maximum(xp.where(half > 0, half, NO_SPREAD), max(least, LEAST_SPREAD))
        rounding = max(rounding, ROUNDING)
        return Charges(
            xp.stack([targets.mid, middle - EDGE * half, middle + EDGE * half]),
            np.array([[1.0], [rounding], [rounding]]) * unit,
            np.array([[TO_MID], [OUTSIDE / 2], [OUTSIDE / 2]]) * targets.weight / unit,
        )

    def total(self, vols: Any) -> Any:
        return (self.force * ((vols - self.centre) ** 2 + self.width**2) ** 0.5).sum()


def _bending(z: np.ndarray, slope: float, bend: float) -> np.ndarray:
    """The matrix of the integral of slope * f'^2 + bend * f''^2, for f given at `z`. The first grows in the tails."""
    gaps = np.diff(z)[:, None]
    spans, first = (gaps[1:] + gaps[:-1]) / 2, np.diff(np.eye(z.size), axis=0) / gaps
    second = np.diff(first, axis=0) / spans
    stiffer = 1 + (((z[1:] + z[:-1])[:, None] / 2) / TAIL) ** 4
    return slope * first.T @ (gaps * stiffer * first) + bend * second.T @ (spans * second)


class Roughness(NamedTuple):
    """The quadratic forms in the two logarithms, and the weights of the rise's change from row to row."""

    of_rise: Any
    of_spread: Any
    in_time: Any

    @staticmethod
    def of(smoothing: Any) -> "Roughness":
        return Roughness(
            smoothing * _bending(spline.scores(), RISE_SLOPE, RISE_BEND),
            smoothing * _bending(spline.samples()[0], SPREAD_SLOPE, SPREAD_BEND),
            smoothing * IN_TIME * np.gradient(spline.scores()),
        )

    def total(self, shape: "Shape") -> Any:
        rise, spread = shape.logarithms()
        across = ((rise @ self.of_rise) * rise).sum() + ((spread @ self.of_spread) * spread).sum()
        return (across + (self.in_time * (rise[1:] - rise[:-1]) ** 2).sum()) / 2


class Shape(NamedTuple):
    """What roughness is measured on."""

    rise: Any  # of each coefficient over the row before
    step: Any  # in the root of time
    sampled: Point

    @staticmethod
    def of(rows: Any, times: Any) -> "Shape":
        xp, (z, weights) = module_of(rows), spline.samples()
        step = xp.diff(times**0.5, prepend=0.0)[:, None]
        return Shape(xp.diff(rows, axis=0, prepend=0.0), step, Point(z, *rows @ weights.swapaxes(1, 2)))

    def logarithms(self) -> tuple[Any, Any]:
        xp = module_of(self.rise)
        return xp.log(self.rise / self.step), xp.log(self.sampled.spread)
