"""One expiry's law of X, a positive variable with a mean of 1, in NumPy or JAX alike.

X is an increasing function of a normal score z. The paths with scores under z have a probability of N(z), and hold a
share N(z - s(z)) of the mean: s is the smile's spline, and is vol sqrt(T) for a lognormal law. (That share against
that probability is the law's Lorenz curve; see Tehranchi 2020 for its link with call prices.) It follows that

    log X = s (z - s / 2) + log(1 - s'),    and a call struck at X(z) is worth N(s - z) - X N(-z).

A call rises with s, so smiles whose splines rise from expiry to expiry have no calendar arbitrage. A smile has no
butterfly arbitrage if X rises with z.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import own_arithmetic
from jaxprice._core.numpy_or_jax import module_of, repeat
from jaxprice.models._smiles import spline

_MOST_STEPS = 60  # enough for bisection alone


class Point(NamedTuple):
    """A score, with the spline and its first two derivatives there."""

    z: Any
    s: Any
    slope: Any
    bend: Any

    @property
    def moneyness(self) -> Any:
        """log X."""
        return self.s * (self.z - self.s / 2) + module_of(self.slope).log1p(-self.slope)

    @property
    def spread(self) -> Any:
        """The derivative of log X in z, times 1 - s'. It is a polynomial on each cell."""
        return (self.s + (self.z - self.s) * self.slope) * (1 - self.slope) - self.bend

    @property
    def rise(self) -> Any:
        """The derivative of log X in z."""
        return self.spread / (1 - self.slope)

    @property
    def in_tail(self) -> Any:
        """Whether it is beyond the knots, where calls have Black's value at a deviation of s."""
        return abs(self.z) >= spline.KNOTS[-1]


def _at(powers: Any, cell: Any, z: Any) -> Point:
    within = abs(z) < spline.KNOTS[-1]
    xp = module_of(z)
    offset = xp.clip(z, spline.KNOTS[0], spline.KNOTS[-1]) - xp.asarray(spline.knots())[cell]
    s, slope, bend = spline.derivatives(powers, offset, 3)
    return Point(z, s, slope * within, bend * within)


def locate(coefficients: Any, moneyness: Any, *row: Any) -> tuple[Point, Any]:
    """Where log X is `moneyness`, and the cell there. Of a table of smiles, each point reads its own `row`."""
    xp = module_of(coefficients)
    s, slope = coefficients @ spline.at_knots().swapaxes(1, 2)
    ends = Point(spline.knots(), s, slope, None).moneyness
    cell = (moneyness[..., None] >= ends[row][..., 1:-1]).sum(axis=-1)
    powers = (spline.pieces() @ coefficients.T)[(slice(None), cell, *row)]
    bracket = ends[(*row, cell)], ends[(*row, cell + 1)]
    return _at(powers, cell, (_root if xp is np else _traced_root)(powers, moneyness, cell, bracket)), cell


def value_at(coefficients: Array, z: Array, cell: Array) -> Array:
    """Another spline, at a point that `locate` found."""
    return _at((spline.pieces() @ coefficients)[:, cell], cell, z).s


def _root(powers: Any, moneyness: Any, cell: Any, bracket: tuple[Any, Any]) -> Any:
    """Newton's method, kept within the cell by bisection."""
    xp, (least, most) = module_of(powers), bracket
    lower, upper = (xp.asarray(spline.knots())[each] for each in (cell, cell + 1))
    target, close = xp.clip(moneyness, least, most), float(np.finfo(powers.dtype).eps) ** 0.6

    def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
        z, lower, upper, _, count = state
        point = _at(powers, cell, z)
        miss = point.moneyness - target
        lower, upper = xp.where(miss < 0, z, lower), xp.where(miss > 0, z, upper)
        new = z - miss / point.rise
        new = xp.where((new >= lower - close) & (new <= upper + close), new, (lower + upper) / 2)
        return new, lower, upper, xp.any(abs(new - z) > close), count + 1

    start = lower + (upper - lower) * (target - least) / (most - least), lower, upper, xp.asarray(True), xp.asarray(0)
    z = repeat(lambda state: state[3] & (state[4] < _MOST_STEPS), step, start)[0]
    return z + (moneyness - target) / _at(powers, cell, z).s  # beyond the knots, log X is a straight line


_traced_root = jax.custom_jvp(_root)


@_traced_root.defjvp
@own_arithmetic
def _root_slopes(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (powers, _, cell, _), z = primals, _traced_root(*primals)
    point, moved = _at(powers, cell, z), _at(tangents[0], cell, z)
    return z, (tangents[1] - (z - point.s) * moved.s + moved.slope / (1 - point.slope)) / point.rise


def density(point: Point) -> Array:
    """That of log X."""
    return jnp.exp(-(point.z**2) / 2) / (np.sqrt(2 * np.pi).item() * point.rise)


def local_variance(point: Point, growth: Array) -> Array:
    """That of log X by Dupire's formula, where s grows at this rate. No small density is divided by."""
    return 2 * growth * point.rise / (1 - point.slope)
