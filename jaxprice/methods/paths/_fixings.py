"""An average as a list of weighted fixings.

A continuous one is the limit of such lists. By the midpoint rule, on pieces that end wherever the market or the model
changes, the error in the price is a series in the square of their length, which extrapolation removes.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.contracts import Average, Option
from jaxprice.market import Market
from jaxprice.methods._base import Resolution
from jaxprice.models import Model

# The rule's k-th level has k times this many pieces, and each level gains about two digits.
PIECES, DECADES_PER_LEVEL, MOST_LEVELS = 4, 2.0, 6
_APART = 1e-6  # dates that are closer than this share of the maturity make one cut


class Fixings(NamedTuple):
    """The mean is `known` plus the weighted spots at `times`, all in logarithms if it is geometric."""

    times: Array  # increasing; one with no weight is to be ignored
    weights: Array
    known: Array

    @property
    def dates(self) -> Array:
        """The `times`, with zero for those that are ignored."""
        return jnp.where(self.weights > 0, self.times, 0.0)

    @property
    def share(self) -> Array:
        """Of the mean, what is still to be fixed."""
        return jnp.sum(self.weights)

    def last(self, otherwise: Array) -> Array:
        """The date of the last fixing, if any is left."""
        dates = self.dates
        return jnp.where(self.share > 0, dates[jnp.argmax(dates)], otherwise)

    def exposures(self) -> tuple[Array, Array]:
        """The time before each fixing, and how much the mean moves with the spot's return over it."""
        return jnp.diff(self.times, prepend=0.0), jnp.cumsum(self.weights[::-1])[::-1]


def fixings_of(option: Option, spot: Array, cuts: Sequence[Array] = (), pieces: int = 1, most: int = 1) -> "Levels":
    """The fixings of one contract, at each level up to `most` if it is continuous."""
    average, maturity = option.on, option.maturity
    assert isinstance(average, Average)
    so_far = spot if average.so_far is None else jnp.where(average.past > 0, average.so_far, spot)
    so_far, spot = (jnp.log(so_far), jnp.log(spot)) if average.geometric else (so_far, spot)
    if average.times is not None:
        count, times = average.past + average.count, average.times
        known = (average.past * so_far + (average.count - jnp.sum(times > 0)) * spot) / count
        times = jnp.where(times > maturity, maturity, times) if times.size else jnp.zeros(1)
        return lambda _: Fixings(times, jnp.where(times > 0, 1 / count, 0.0), known)

    ends, life = _panel_ends(cuts, maturity), average.past + maturity
    starts = jnp.append(0.0, ends[:-1])
    lengths = ends - starts
    counts = jnp.ceil(jax.lax.stop_gradient(lengths / maturity) * pieces * (1 - _APART))
    index = np.arange((pieces + ends.size - 1) * most)

    def at(level: Array | int) -> Fixings:
        own = level * counts
        after = jnp.cumsum(own)
        panel, used = jnp.minimum(jnp.sum(index[:, None] >= after, axis=1), ends.size - 1), index < after[-1]
        steps = (lengths / jnp.maximum(own, 1.0))[panel]
        times = starts[panel] + (index - (after - own)[panel] + 0.5) * steps
        return Fixings(jnp.where(used, times, maturity), steps * used / life, average.past * so_far / life)

    return at


Levels = Callable[[Array | int], Fixings]


def _panel_ends(cuts: Sequence[Array], maturity: Array) -> Array:
    """The distinct dates within the life, in order, and then the maturity as often as it takes."""
    dates = jnp.concatenate([jnp.zeros(0), *cuts])
    near = _APART * maturity
    repeats = jnp.any((jnp.abs(dates[:, None] - dates) < near) & np.tri(dates.size, k=-1, dtype=bool), axis=1)
    dates = jnp.where((dates > near) & (dates < maturity - near) & ~repeats, dates, maturity)
    return jnp.append(dates[jnp.argsort(jax.lax.stop_gradient(dates))], maturity)


def market_dates(market: Market) -> list[Array]:
    """Those on which the forward jumps or kinks."""
    return [*market.rate_changes, *([] if market.dividends is None else [market.dividends.times])]


def model_dates(model: Model) -> list[Array]:
    """Those on which the model says that its coefficients jump or kink."""
    breaks = model.known_breaks() if model.time_dependent and hasattr(model, "known_breaks") else None
    return [] if breaks is None else [breaks[1]]


def in_the_limit(
    value: Callable[[Fixings], Array],
    option: Option,
    spot: Array,
    cuts: Sequence[Array],
    resolution: Resolution,
    pieces: int = PIECES,
) -> tuple[Array, Array]:
    """The `value` of an average's fixings, and if that took extrapolation, the same without the finest level."""
    assert isinstance(option.on, Average)
    if option.on.times is not None:
        return (exact := value(fixings_of(option, spot)(1))), exact
    count = min(max(math.ceil(-math.log10(resolution.tol) / DECADES_PER_LEVEL), 3) + resolution.effort, MOST_LEVELS)
    levels = np.arange(1.0, count + 1)
    fixings = fixings_of(option, spot, cuts, pieces * (1 + resolution.effort), count)
    values = jax.lax.map(lambda level: value(fixings(level)), levels)
    return jnp.tensordot(_to_zero(levels), values, 1), jnp.tensordot(_to_zero(levels[:-1]), values[:-1], 1)


def _to_zero(levels: np.ndarray) -> np.ndarray:
    """The weights that extrapolate a polynomial in 1 / level^2 to zero."""
    squares = levels**2
    return np.array([np.prod(each / (each - squares[squares != each])) for each in squares])
