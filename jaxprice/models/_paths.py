"""The `Scales` of any two-factor model, read off the paths of `_pushes`, which need its coefficients alone."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import in_float64
from jaxprice.models._jumps import jump_reach
from jaxprice.models._pushes import RUNGS, allowed, ladder, last_pushed, lost_mean, spot_variance, survey, times_for
from jaxprice.models._scales import FACTOR_SHARE, FactorRange, Scales, Widths, least_variance

# Against mean reversion, the best steady push gets this far compared with the best push of any shape.
_EFFICIENCY = 0.9


class PathScales(Scales):
    # The spot's vol may vanish in the middle of the range, and not at an end, which leaves two sides to resolve.
    node_share = 1.5

    def __init__(self, model: Any, time: Array, spot: Array) -> None:
        time, spot = (jnp.asarray(each, dtype=float) for each in (time, spot))
        self.model, self.time, self.spot = model, time, spot
        self.when = when = times_for(model, time, spot)
        self.elapsed = elapsed = np.tri(when.lengths.size) @ when.lengths
        self.usual_time = time * when.times[when.lengths.argmax()]
        # The results are frozen because a model may close over traced values.
        paths = jax.lax.stop_gradient(survey(model, time, spot, when))
        self.rho = jax.lax.stop_gradient(self._over_time(model.correlation))
        # A factor that reverts quickly is pushed many times over, so add what one push of the best length does.
        weights, last = np.exp(-(ladder() ** 2) / 2) * (np.abs(ladder()) < 3), last_pushed(when)
        pushed = spot_variance(model, spot, paths.factor[last, np.arange(-last.size, 0)], self.usual_time)
        excess = (pushed @ weights / weights.sum() - pushed[:, RUNGS]) * (1 - elapsed[last])
        noise = jax.lax.stop_gradient(time * (jnp.max(excess) + least_variance(time))) * elapsed[:, None, None]
        self.paths = paths._replace(variance=paths.variance + noise, own=paths.own + (1.05 - self.rho**2) * noise)
        self.mean_variance = self.paths.variance[-1, -1] @ weights / weights.sum()

    def widths(self) -> Widths:
        # The peak is made by the calmest of the paths that are still common.
        final, carried = self.paths.variance[-1, -1], self.paths.carried[-1, -1]
        calmest = jnp.argmin(jnp.where(np.abs(ladder()) <= 1.5, final, jnp.inf))
        calm = jnp.clip(final[calmest] / self.mean_variance, 1e-4, 1.0)
        diffusive = jnp.sqrt(self.mean_variance)
        sharp = diffusive * jnp.sqrt(calm * (1.01 - self.rho**2 * (1 - calm)))
        return Widths(diffusive, sharp, carried[calmest] * (1 - calm))

    def reach(self, digits: float, velocity: Array) -> tuple[Array, Array]:
        # Whatever chance the push leaves over is spent on the spot's own noise.
        variance, carried = self.paths.variance, self.paths.carried
        own, left = jnp.sqrt(self.paths.own), 2 * digits - (_EFFICIENCY * ladder()) ** 2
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
        drifted = travel * self.elapsed[:, None, None]
        # Below exp(-digits) the spot is as good as zero.
        return jnp.maximum(jnp.min(down + drifted), jnp.minimum(travel, 0.0) - digits), jnp.max(up + drifted)

    def swing(self, digits: float) -> Array:
        carried = jnp.where(ladder() ** 2 <= 2 * digits, self.paths.carried, 0.0).ravel()
        return jnp.clip(carried[jnp.argmax(jnp.abs(carried))], -digits, digits)

    def lost_mean(self) -> Array | None:
        return lost_mean(self.model, self.time, self.spot)

    def factor_range(self, digits: float) -> FactorRange:
        model, factor, sizes = self.model, self.paths.factor, ladder()[RUNGS:]
        start = jax.lax.stop_gradient(jnp.asarray(model.factor_start, dtype=float))
        centre = self.when.lengths @ factor[:, -1, RUNGS]
        # The extremes that a push of each size reaches, in either direction.
        both = jnp.concatenate([factor[..., RUNGS:], factor[..., RUNGS::-1]])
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
        is_allowed = functools.partial(allowed, model, self.spot, self.usual_time, most)
        lower, upper = jax.lax.stop_gradient(_towards(is_allowed, jnp.stack([centre, centre]), wanted))
        # Evenly spaced nodes suit a range that is symmetric about the centre, and geometric ones a skewed range.
        below = jnp.maximum(centre - lower, 1e-6 * (upper - lower))
        skew = jnp.maximum(upper - lower - 2 * below, 0.01 * below)
        near_lower = jnp.min(jnp.where(lowest < lower + 0.05 * below, sizes, size))
        return FactorRange(lower, upper, below * jnp.maximum(0.8, below / skew), near_lower**2 / 2)

    def _mean_drift(self, factor: Array) -> Array:
        return self._over_time(lambda now: self.model.factor_drift(factor, now)) + 0 * factor

    def _over_time(self, fn: Callable[[Array], Array]) -> Array:
        return self.when.lengths @ jax.vmap(fn)(self.time * self.when.times)


def _towards(is_allowed: Callable[[Array], Array], inside: Array, wanted: Array) -> Array:
    """`wanted`, or the last allowed point on the way there, by bisection."""

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        moved = is_allowed(middle)
        return jnp.where(moved, middle, bracket[0]), jnp.where(moved, bracket[1], middle)

    return jax.lax.fori_loop(0, 40 if in_float64() else 20, halve, (inside, wanted))[0]
