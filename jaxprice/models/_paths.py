"""The `Scales` of any two-factor model, from its coefficients alone.

A rare event nearly always happens along the path that needs the least noise to get there: the principle of large
deviations. So the factor is driven by a ladder of steady pushes, each worth z standard deviations of its noise and so
with a chance of about exp(-z^2 / 2), and what the spot does along each of those paths is recorded.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import in_float64
from jaxprice.models._jumps import jump_reach
from jaxprice.models._scales import FACTOR_SHARE, FactorRange, Scales, Widths, least_variance

_STEPS = 48  # short at first, so that a push can be short too
_LAST_PUSHED = np.array([8, 14, 22, 33, _STEPS])  # a push lasts about 1%, 5%, 15%, 40% or all of the time
_RUNGS = 15  # on each side of zero, half a standard deviation apart
# Against mean reversion, the best steady push gets this far compared with the best push of any shape.
_EFFICIENCY = 0.9
_SAMPLED = (0.125, 0.375, 0.625, 0.875)  # shares of the time at which what may vary with it is averaged
_MOST_VARIANCE = 1e8  # over the whole time: a path that explodes is stopped there


def _ladder() -> np.ndarray:
    return np.arange(-_RUNGS, _RUNGS + 1) / 2


def _shares() -> np.ndarray:
    """The times of the survey, as shares of the whole."""
    return np.linspace(0.0, 1.0, _STEPS + 1) ** 2.5


class _Paths(NamedTuple):
    """Each array is shaped (time, length of the push, z)."""

    factor: Array
    variance: Array  # of the log spot, so far
    carried: Array  # how far the push has moved the log spot, through the correlation


class PathScales(Scales):
    # The spot's vol may vanish in the middle of the range, and not at an end, which leaves two sides to resolve.
    node_share = 1.5

    def __init__(self, model: Any, time: Array, spot: Array) -> None:
        self.model, self.time, self.spot = model, time, spot
        # The result is frozen because a model may close over traced values.
        paths = jax.lax.stop_gradient(_survey(model, *(jnp.asarray(x, dtype=float) for x in (time, spot))))
        # A factor that reverts quickly is pushed many times over, so add what one push of the best length does.
        weights = np.exp(-(_ladder() ** 2) / 2) * (np.abs(_ladder()) < 3)
        pushed = _spot_variance(model, spot, paths.factor[_LAST_PUSHED - 1, np.arange(_LAST_PUSHED.size)], time / 2)
        excess = (pushed @ weights / weights.sum() - pushed[:, _RUNGS]) * (1 - _shares()[_LAST_PUSHED])
        noise = jax.lax.stop_gradient(time * (jnp.max(excess) + least_variance(time)))
        self.paths = paths._replace(variance=paths.variance + noise * _shares()[1:, None, None])
        self.mean_variance = self.paths.variance[-1, -1] @ weights / weights.sum()
        self.rho = jax.lax.stop_gradient(jnp.mean(jax.vmap(model.correlation)(time * np.array(_SAMPLED))))

    def widths(self) -> Widths:
        # The peak is made by the calmest of the paths that are still common.
        final, carried = self.paths.variance[-1, -1], self.paths.carried[-1, -1]
        calmest = jnp.argmin(jnp.where(np.abs(_ladder()) <= 1.5, final, jnp.inf))
        calm = jnp.clip(final[calmest] / self.mean_variance, 1e-4, 1.0)
        diffusive = jnp.sqrt(self.mean_variance)
        sharp = diffusive * jnp.sqrt(calm * (1.01 - self.rho**2 * (1 - calm)))
        return Widths(diffusive, sharp, carried[calmest] * (1 - calm))

    def reach(self, digits: float, velocity: Array) -> tuple[Array, Array]:
        # Whatever chance the push leaves over is spent on the spot's own noise.
        _, variance, carried = self.paths
        own, left = jnp.sqrt((1.05 - self.rho**2) * variance), 2 * digits - (_EFFICIENCY * _ladder()) ** 2
        centre = carried - variance / 2
        weighted = own**2 + left + 2 * centre
        down = jnp.where(left > 0, centre - own * np.sqrt(np.abs(left)), 0.0)
        up = jnp.where(weighted > 0, centre + own * (own + jnp.sqrt(jnp.abs(weighted))), 0.0)
        travel = velocity * self.time
        if (jumps := self.model.jumps) is not None:
            # The jumps are added to a normal law that gets as far as these paths do.
            alike = (jnp.minimum(jnp.max(end), digits) ** 2 / (2 * digits) for end in (-down, up))
            lower, upper = (
                jump_reach(jumps, self.time, v, travel, digits, s) for v, s in zip(alike, (-1, 1), strict=True)
            )
            return -lower, upper
        drifted = travel * _shares()[1:, None, None]
        # Below exp(-digits) the spot is as good as zero.
        return jnp.maximum(jnp.min(down + drifted), jnp.minimum(travel, 0.0) - digits), jnp.max(up + drifted)

    def swing(self, digits: float) -> Array:
        carried = jnp.where(_ladder() ** 2 <= 2 * digits, self.paths.carried, 0.0).ravel()
        return jnp.clip(carried[jnp.argmax(jnp.abs(carried))], -digits, digits)

    def lost_mean(self) -> Array:
        # It is lost at high spots, on paths whose variance explodes only when they are weighted by the spot.
        high, time = self.spot * 1e12, jnp.asarray(self.time, dtype=float)
        both = jax.vmap(_survey, (None, None, None, 0))(self.model, time, high, jnp.array([0.0, 1.0]))
        plain, weighted = jax.lax.stop_gradient(both.variance[:, -1])
        return jnp.max(jnp.where((weighted > 1e4) & (weighted > 100 * plain), np.exp(-(_ladder() ** 2) / 2), 0.0))

    def factor_range(self, digits: float) -> FactorRange:
        model, factor, sizes = self.model, self.paths.factor, _ladder()[_RUNGS:]
        start = jax.lax.stop_gradient(jnp.asarray(model.factor_start, dtype=float))
        centre = np.diff(_shares()) @ factor[:, -1, _RUNGS]
        # The extremes that a push of each size reaches, in either direction.
        both = jnp.concatenate([factor[..., _RUNGS:], factor[..., _RUNGS::-1]])
        lowest, highest = jnp.minimum(both.min((0, 1)), start), jnp.maximum(both.max((0, 1)), start)
        # Each time of reversion gives the factor another try at an extreme.
        drift, slope = jax.lax.stop_gradient(jax.jvp(self._mean_drift, (centre,), (jnp.ones_like(centre),)))
        tries = jnp.log1p(jnp.fmax(-slope * self.time, 0.0))
        size = jnp.sqrt(2 * (FACTOR_SHARE * digits + tries)) / _EFFICIENCY
        ends = jnp.stack([jnp.interp(size, sizes, lowest), jnp.interp(size, sizes, highest)])
        # The range takes in the level that the factor reverts to, so that the drift is inward at both ends.
        far = 10 * (jnp.abs(centre) + ends[1] - ends[0])
        level = centre + jnp.where(slope < 0, jnp.clip(-drift / slope, -far, far), 0.0)
        ends = jnp.stack([jnp.minimum(ends[0], level), jnp.maximum(ends[1], level)])
        margin = 0.2 * jnp.abs(ends - centre) + 0.02 * jnp.abs(centre) + 1e-6
        # Under a power-law tail even a modest push explodes. The cut must still move with `digits`, or the error
        # estimate could not see it.
        most = math.exp(FACTOR_SHARE * digits) * jnp.maximum(10 * self.mean_variance, 1.0) / self.time
        wanted = ends + margin * np.array([-1.0, 1.0])
        allowed = functools.partial(_allowed, model, self.spot, self.time / 2, most)
        lower, upper = jax.lax.stop_gradient(_towards(allowed, jnp.stack([centre, centre]), wanted))
        # Evenly spaced nodes suit a range that is symmetric about the centre, and geometric ones a skewed range.
        below = jnp.maximum(centre - lower, 1e-6 * (upper - lower))
        skew = jnp.maximum(upper - lower - 2 * below, 0.01 * below)
        near_lower = jnp.min(jnp.where(lowest < lower + 0.05 * below, sizes, size))
        return FactorRange(lower, upper, below * jnp.maximum(0.8, below / skew), near_lower**2 / 2)

    def _mean_drift(self, factor: Array) -> Array:
        return (
            jnp.mean(jax.vmap(self.model.factor_drift, (None, 0))(factor, self.time * np.array(_SAMPLED))) + 0 * factor
        )


def _spot_variance(model: Any, spot: Array, factor: Array, now: Array) -> Array:
    return model.spot_vol(spot, factor, now) ** 2 + jnp.zeros_like(factor)


def _allowed(model: Any, spot: Array, now: Array, most_variance: Array, factor: Array) -> Array:
    """Whether the factor can take these values. It cannot pass a point at which its noise vanishes."""
    noise, at_start = model.factor_vol(factor, now), model.factor_vol(jnp.asarray(model.factor_start, float), now)
    finite = jnp.isfinite(noise + model.factor_drift(factor, now))
    finite &= _spot_variance(model, spot, factor, now) < most_variance
    return finite & ((noise * jnp.sign(at_start) > 0) | (at_start == 0))


def _towards(is_allowed: Callable[[Array], Array], inside: Array, wanted: Array) -> Array:
    """`wanted`, or the last allowed point on the way there, by bisection."""

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        allowed = is_allowed(middle)
        return jnp.where(allowed, middle, bracket[0]), jnp.where(allowed, bracket[1], middle)

    return jax.lax.fori_loop(0, 40 if in_float64() else 20, halve, (inside, wanted))[0]


@jax.jit
def _survey(model: Any, time: Array, spot: Array, weighted: Array | None = None) -> _Paths:
    """If `weighted` is 1, the factor has the drift that it has when paths are weighted by the spot."""
    strength = _ladder() / jnp.sqrt(time * _shares()[_LAST_PUSHED, None])

    def step(path: _Paths, this: tuple[Array, ...]) -> tuple[_Paths, _Paths]:
        now, length, index = this
        push = jnp.where(index < _LAST_PUSHED[:, None], strength, 0.0)

        def drift(y: Array) -> Array:
            lean = 0.0 if weighted is None else weighted * model.correlation(now) * model.spot_vol(spot, y, now)
            return model.factor_drift(y, now) + (push + lean) * model.factor_vol(y, now)

        speed, slope = jax.jvp(drift, (path.factor,), (push * 0 + 1,))
        # The exponential Euler step, which is stable however fast the factor reverts.
        growth = jnp.minimum(jnp.where(jnp.isfinite(slope), slope, 0.0) * length, 1.0)
        move = speed * length * jnp.where(jnp.abs(growth) > 1e-4, jnp.expm1(growth) / growth, 1.0)
        # Take the longest part of the step that is allowed.
        factor = path.factor
        for part in (0.01, 0.1, 0.45, 1.0):
            trial = path.factor + part * move
            factor = jnp.where(_allowed(model, spot, now, _MOST_VARIANCE / time, trial), trial, factor)
        vol = model.spot_vol(spot, (factor + path.factor) / 2, now)
        path = _Paths(
            factor, path.variance + vol**2 * length, path.carried + model.correlation(now) * vol * push * length
        )
        return path, path

    zero = jnp.zeros_like(strength)
    start = _Paths(model.factor_start + zero, zero, zero)
    middles = time * (_shares()[1:] + _shares()[:-1]) / 2
    return jax.lax.scan(step, start, (middles, time * np.diff(_shares()), jnp.arange(_STEPS)))[1]
