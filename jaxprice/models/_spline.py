"""A positive volatility surface through a table of knots, made to be fitted to quotes."""

import abc
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import own_arithmetic
from jaxprice._core.conversion import as_array, as_numbers, broadcast, unmasked
from jaxprice._core.fields import Record, fixed, listed
from jaxprice._core.mistakes import require_numbers
from jaxprice._core.modules import replaced
from jaxprice._core.tables import table

_SMOOTHING = 3e-3


def _knots(name: str, values: Any, least: float) -> tuple[float, ...]:
    require_numbers(values)
    knots = np.atleast_1d(np.asarray(unmasked(values), dtype=float))
    if knots.ndim != 1 or not knots.size or not np.all(np.isfinite(knots) & (np.diff(knots, prepend=least) > 0)):
        sign = "positive" if least == 0 else "non-negative"
        raise ValueError(f"SplineVol.{name} must be a strictly increasing list of {sign} numbers, got {knots}")
    return tuple(knots.tolist())


class Knots(NamedTuple):
    """All of a spline but its vols. Spare knots repeat the last one, and their vols have no effect."""

    spots: Any
    times: Any
    cubic: Any  # from the values at the knots to each interval's coefficients
    smoothing: Any  # the weight of the roughness, or of each of its terms


class Spline(Record):
    """What a surface computes from its `knots` and its `values`."""

    if TYPE_CHECKING:

        @property
        def values(self) -> Array: ...

    @property
    @abc.abstractmethod
    def knots(self) -> Knots:
        """The knots, as arrays."""

    @property
    def vols(self) -> Array:
        """The table, shaped (times, spots). In `Greeks.model` it holds the bucketed vegas, after the batch's axes."""
        return self.values.reshape(*self.values.shape[:-1], len(self.knots.times), len(self.knots.spots))

    @own_arithmetic
    def __call__(self, spot: Any, time: Any) -> Array:
        knots = self.knots
        row = _linear_weights(knots, as_array(time, "time")) @ jnp.log(self.vols)
        return jnp.exp(jnp.einsum("...j,...j->...", _cubic_weights(knots, jnp.log(as_array(spot))), row))

    def roughness(self) -> Array:
        """Second differences of the log vols from spot to spot, and first differences from time to time."""
        logs = jnp.log(self.vols)
        bends = logs[:, 2:] - 2 * logs[:, 1:-1] + logs[:, :-2]
        return jnp.concatenate([bends.ravel(), (logs[1:] - logs[:-1]).ravel()])


class _WithKnotsAsData(Spline):
    values: Array = listed(0.0, strict=True, usual=19.99)
    data: Knots = fixed()

    @property
    def knots(self) -> Knots:
        return self.data


class SplineVol(Spline):
    """A volatility surface through a table of knots, for `LocalVol`.

    Its logarithm is a cubic spline in the log spot and linear in time, and it is flat beyond the outer knots. The
    knots are fixed numbers; only the vols are fitted and differentiated.

    Args:
        spots: The knots in the spot, strictly increasing.
        times: The knots in time, strictly increasing.
        vols: The vol at each knot, shaped (times, spots).
        smoothing: The weight of the roughness that `calibrate` adds to the quotes' errors.

    Examples:
        >>> print(f"{jp.models.SplineVol([80, 100, 120], [1.0], [0.3, 0.2, 0.18])(100.0, 0.5):.2f}")
        0.20
    """

    spots: tuple[float, ...] = eqx.field(static=True)
    times: tuple[float, ...] = eqx.field(static=True)
    smoothing: float = eqx.field(static=True)
    values: Array = listed(0.0, strict=True, usual=19.99)  # `vols`, row after row

    def __init__(self, spots: Any, times: Any, vols: Any, smoothing: float = _SMOOTHING) -> None:
        self.spots, self.times = _knots("spots", spots, 0.0), _knots("times", times, -1e-300)
        table, shape = as_numbers(vols), (len(self.times), len(self.spots))
        if table.ndim > 2 or any(
            n not in (1, wanted) for n, wanted in zip(table.shape[::-1], shape[::-1], strict=False)
        ):
            raise ValueError(f"SplineVol.vols must broadcast to (times, spots) = {shape}, got shape {table.shape}")
        if not 0 <= smoothing < np.inf:
            raise ValueError(f"SplineVol.smoothing must be finite and at least 0, got {smoothing}")
        self.values, self.smoothing = as_array(broadcast(table, shape).ravel()), float(smoothing)

    @classmethod
    def for_quotes(
        cls,
        option: Any,
        market: Any,
        implied_vols: Any = 0.2,
        *,
        spots: int = 11,
        times: int = 8,
        smoothing: float | None = None,
    ) -> "SplineVol":
        """A surface to start a fit from, with its knots where these options depend on the volatility.

        Args:
            option: The quoted options, with concrete values.
            market: Their market.
            implied_vols: Their vols, of which the surface takes local averages. NaN leaves an option out.
            spots: The most knots in the spot.
            times: The most knots in time.
            smoothing: As for the class. By default it grows with the number of quotes for each knot.
        """
        legs = option.legs
        if not legs:
            raise ValueError(f"SplineVol.for_quotes needs options with strikes, got {type(option.payoff).__name__}")
        if min(spots, times) < 1:
            raise ValueError(f"spots and times must be at least 1, got {spots} and {times}")
        columns = np.broadcast_arrays(legs[0].strike, option.maturity, market.spot, as_array(implied_vols))
        quotes = np.stack(columns).reshape(4, -1).astype(float)
        strike, maturity, spot, vol = quotes[:, np.all(np.isfinite(quotes) & (quotes > 0), axis=0)]
        if not vol.size:
            raise ValueError("SplineVol.for_quotes needs an option with a positive strike, maturity and implied vol")

        # A knot in the middle of each gap between expiries: on the expiries themselves, a fit would zigzag.
        expiries = np.unique(maturity)
        kept = expiries[np.unique(np.round(np.linspace(expiries.size - 1, 0, times)).astype(int))]
        dates = (kept + np.append(0.0, kept[:-1])) / 2
        # Near the money the knots are as close as the first expiry's smile is narrow.
        centre, width = np.median(spot), 2 * np.median(vol) * np.sqrt(kept[0])
        place = np.arcsinh(np.log(strike / centre) / width)
        levels = np.linspace(place.min(), place.max(), min(spots, np.unique(strike).size))

        across = (place - levels[:, None]) / max(np.ptp(place) / spots, 1e-3)
        distance = np.log(maturity / kept[:, None, None]) ** 2 * 4 + across**2
        weights = 1 / (1 + distance) ** 3
        if smoothing is None:
            smoothing = _SMOOTHING * float(np.sqrt(max(vol.size / (levels.size * dates.size), 1.0)))
        return cls(centre * np.exp(width * np.sinh(levels)), dates, weights @ vol / weights.sum(-1), smoothing)

    @property
    def knots(self) -> Knots:
        return Knots(np.array(self.spots), np.array(self.times), _cubic_pieces(self.spots), self.smoothing)


def with_knots_as_data(spline: SplineVol, own: np.ndarray) -> Spline:
    """The same surface on a larger table, of which `own` marks its corner. Programs then serve any that fits."""
    (times, spots), knots = own.shape, spline.knots
    spare = (0, times - len(spline.times)), (0, spots - len(spline.spots))
    cubic = np.pad(
        knots.cubic.reshape(3, len(spline.spots) - 1, len(spline.spots)), ((0, 0), spare[1], spare[1])
    ).reshape(-1, spots)
    smoothing = spline.smoothing * np.append(own[:, 2:], own[1:])
    data = np.pad(knots.spots, spare[1], "edge"), np.pad(knots.times, spare[0], "edge"), cubic, smoothing
    values = np.pad(np.asarray(spline.values).reshape(len(spline.times), -1), spare, "edge").ravel()
    return replaced(_WithKnotsAsData, values=values, data=Knots(*(part.astype(values.dtype) for part in data)))


def _ramps(knots: Any, x: Array) -> Array:
    """How far through each interval between knots `x` is, from 0 to 1. On a knot, the later interval has the slope."""
    widths = knots[1:] - knots[:-1]
    share = (x[..., None] - knots[:-1]) / jnp.where(widths > 0, widths, jnp.inf)
    return jnp.where(share < 0, 0.0, jnp.where(share < 1, share, 1.0))


def _linear_weights(knots: Knots, time: Array) -> Array:
    identity = np.eye(len(knots.times))
    return identity[0] + _ramps(knots.times, time) @ np.diff(identity, axis=0)


def _cubic_weights(knots: Knots, x: Array) -> Array:
    share = _ramps(jnp.log(knots.spots), x)
    powers = jnp.concatenate([share, share**2, share**3], axis=-1)
    return np.eye(len(knots.spots))[0] + powers @ knots.cubic


@table
def _cubic_pieces(spots: tuple[float, ...]) -> np.ndarray:
    """From values at the knots to each interval's coefficients, for the spline with no slope at either end."""
    gaps, rises = np.diff(np.log(spots))[:, None], np.diff(np.eye(len(spots)), axis=0)
    matrix, right = np.eye(len(spots)), np.zeros((len(spots), len(spots)))
    for i in range(1, len(spots) - 1):
        before, after = gaps[i - 1 : i + 1, 0]
        matrix[i, i - 1 : i + 2] = after, 2 * (before + after), before
        right[i] = 3 * (rises[i - 1] * after / before + rises[i] * before / after)
    slopes = np.linalg.solve(matrix, right)
    first, last = slopes[:-1] * gaps, slopes[1:] * gaps
    return np.concatenate([first, 3 * rises - 2 * first - last, first + last - 2 * rises])
