"""The paths that a two-factor model takes when its factor is pushed.

A rare event nearly always happens along the path that needs the least noise to get there: the principle of large
deviations. So the factor is driven by a ladder of pushes, each worth z standard deviations of its noise and so with a
chance of about exp(-z^2 / 2), and what the spot does along each of those paths is recorded.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.models._sampling import Samples, near_start, samples

RUNGS = 15  # on each side of zero, half a standard deviation apart
_STEPS, _POWER = 48, 2.5  # short at first, so that a push can be short too
_FROM_TODAY = (8, 14, 22, 33, _STEPS)  # these pushes last about 1%, 5%, 15%, 40% or all of the time
_LATER = ((8, 16), (16, 24), (24, 32), (32, 40), (40, _STEPS))  # the steps of those for a model that reads the time
_MOST_VARIANCE = 1e8  # over the whole time: a path that explodes is stopped there


def ladder() -> np.ndarray:
    return np.arange(-RUNGS, RUNGS + 1) / 2


class Paths(NamedTuple):
    """Each array is shaped (time, push, z). The pushes from today come last."""

    factor: Array
    variance: Array  # of the log spot, so far
    own: Array  # the part of that which the factor does not explain, and a little more
    carried: Array  # how far the push has moved the log spot, through the correlation


def times_for(model: Any, time: Array, spot: Array) -> Samples:
    if model.time_dependent:
        return samples(model, spot[None], time, _STEPS, _POWER)
    edges = np.linspace(0.0, 1.0, _STEPS + 1) ** _POWER
    return Samples((edges[1:] + edges[:-1]) / 2, np.diff(edges))


def last_pushed(when: Samples) -> np.ndarray:
    """The last sample of each push from today."""
    return np.array(_FROM_TODAY) * (when.times.size // _STEPS) - 1


def spot_variance(model: Any, spot: Array, factor: Array, now: Array) -> Array:
    return model.spot_vol(spot, factor, now) ** 2 + jnp.zeros_like(factor)


def allowed(model: Any, spot: Array, now: Array, most_variance: Array, factor: Array) -> Array:
    """Whether the factor can take these values. It cannot pass a point at which its noise vanishes."""
    noise, at_start = model.factor_vol(factor, now), model.factor_vol(jnp.asarray(model.factor_start, float), now)
    finite = jnp.isfinite(noise + model.factor_drift(factor, now))
    finite &= spot_variance(model, spot, factor, now) < most_variance
    return finite & ((noise * jnp.sign(at_start) > 0) | (at_start == 0))


def _pushes(model: Any, time: Array, spot: Array, when: Samples) -> Array:
    """The strength of each at each time, for one standard deviation."""
    step = np.arange(when.times.size)[:, None] // (when.times.size // _STEPS)
    shapes: Any = 1.0 * (step < np.array(_FROM_TODAY))
    if model.time_dependent:
        # The cheapest push is strongest when it moves the factor most, or else the spot.
        def effects(now: Array) -> Array:
            factors = near_start(model)
            noise, vol = model.factor_vol(factors, now), model.spot_vol(spot, factors, now)
            sizes = jnp.stack([jnp.sum(jnp.nan_to_num(jnp.abs(each + 0 * factors))) for each in (noise, vol)])
            return sizes * jnp.stack([1.0, model.correlation(now)])

        table = jax.vmap(effects)(time * when.times)
        on_factor, on_spot = jnp.hsplit(table / jnp.maximum(jnp.max(jnp.abs(table), axis=0), 1e-30) + 1e-6, 2)
        first, last = np.array(_LATER).T
        shapes = jnp.hstack([on_spot, on_factor * np.hstack([(step >= first) & (step < last), shapes])])
    return shapes / jnp.sqrt(time * jnp.maximum(when.lengths @ shapes**2, 1e-30))


@jax.jit
def survey(model: Any, time: Array, spot: Array, when: Samples, weighted: Array | None = None) -> Paths:
    """If `weighted` is 1, the factor has the drift that it has when paths are weighted by the spot."""

    def step(path: Paths, this: tuple[Array, ...]) -> tuple[Paths, Paths]:
        now, length, strength = this
        push, rho = strength[:, None] * ladder(), model.correlation(now)

        def drift(y: Array) -> Array:
            lean = 0.0 if weighted is None else weighted * rho * model.spot_vol(spot, y, now)
            return model.factor_drift(y, now) + (push + lean) * model.factor_vol(y, now)

        speed, slope = jax.jvp(drift, (path.factor,), (push * 0 + 1,))
        # The exponential Euler step, which is stable however fast the factor reverts.
        growth = jnp.minimum(jnp.where(jnp.isfinite(slope), slope, 0.0) * length, 1.0)
        move = speed * length * jnp.where(jnp.abs(growth) > 1e-4, jnp.expm1(growth) / growth, 1.0)
        # Take the longest part of the step that is allowed.
        factor = path.factor
        for part in (0.01, 0.1, 0.45, 1.0):
            trial = path.factor + part * move
            factor = jnp.where(allowed(model, spot, now, _MOST_VARIANCE / time, trial), trial, factor)
        vol = model.spot_vol(spot, (factor + path.factor) / 2, now)
        gained = vol**2 * length
        path = Paths(
            factor,
            path.variance + gained,
            path.own + (1.05 - rho**2) * gained,
            path.carried + rho * vol * push * length,
        )
        return path, path

    pushes = _pushes(model, time, spot, when)
    zero = jnp.zeros((pushes.shape[1], ladder().size))
    start = Paths(model.factor_start + zero, zero, zero, zero)
    return jax.lax.scan(step, start, (time * when.times, time * when.lengths, pushes))[1]


def lost_mean(model: Any, time: Array, spot: Array) -> Array:
    """`Scales.lost_mean`. It is lost at high spots, on paths that explode only when they are weighted by the spot."""
    time, spot = (jnp.asarray(each, dtype=float) for each in (time, spot))
    surveys = jax.vmap(survey, (None, None, None, None, 0))
    both = surveys(model, time, spot * 1e12, times_for(model, time, spot), jnp.array([0.0, 1.0]))
    plain, weighted = jax.lax.stop_gradient(both.variance[:, -1])
    return jnp.max(jnp.where((weighted > 1e4) & (weighted > 100 * plain), np.exp(-(ladder() ** 2) / 2), 0.0))
