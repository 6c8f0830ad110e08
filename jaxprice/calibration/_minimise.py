"""Least squares in a box: Levenberg-Marquardt, or any optax optimiser."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice._core.numpy_or_jax import eigh, is_on_host, module_of, pick, repeat

# Dampings, over the largest curvature, from which the least that keeps a step inside the trust region is taken.
_DAMPINGS = 2.0 ** np.arange(-50, 40, 0.5)


class Point(NamedTuple):
    """The sum of squares at `z` with its Gauss-Newton model, and whatever else was computed there."""

    z: Array
    cost: Array
    gradient: Array  # J' r, which is half the cost's
    curvature: Array  # J' J
    extra: Any


def _blocked(point: Point, lower: Array, upper: Array) -> Array:
    """The coordinates that rest on a bound and are pushed against it."""
    return ((point.z <= lower) & (point.gradient >= 0)) | ((point.z >= upper) & (point.gradient <= 0))


def _steps(point: Point, lower: Array, upper: Array, radii: Array) -> Array:
    """For each radius, the Gauss-Newton step on the unblocked coordinates, damped until it is no longer."""
    xp, moving = module_of(point.z), ~_blocked(point, lower, upper)
    curvatures, axes = eigh(xp.where(moving[:, None] & moving, point.curvature, 0.0))
    pull = xp.where(moving, point.gradient, 0.0) @ axes
    dampings = _DAMPINGS[_DAMPINGS >= epsilon()] * curvatures[-1] + xp.finfo(pull.dtype).tiny
    ladder = -pull / (xp.maximum(curvatures, 0.0) + dampings[:, None])
    too_long = xp.sum(xp.sum(ladder**2, axis=1) > radii[:, None] ** 2, axis=1)
    steps = xp.take(ladder, too_long, axis=0, mode="clip") @ axes.T
    return xp.where(moving & xp.isfinite(steps), steps, 0.0)


def _gain(point: Point, step: Array) -> Array:
    """The fall in cost that the model predicts."""
    return -(step * (2 * point.gradient + step @ point.curvature)).sum(axis=-1)


def _extrapolated(step: Array, last_step: Array, taken: Array) -> Array:
    """A Gauss-Newton `step`, corrected by how the last one changed when `taken` was (Anderson 1965).

    With residuals left at the minimum, plain steps only shrink by a steady ratio.
    """
    xp, change = module_of(step), step - last_step
    better = step - (step @ change) / (change @ change) * (taken + change)
    return xp.where(xp.linalg.norm(better - step) < 0.8 * xp.linalg.norm(step), better, step)


class Progress(NamedTuple):
    best: Point
    trial: Array
    radius: Array
    steps: Array
    going: Array
    last_step: Array  # the Gauss-Newton step from `best` if that was near the minimum, or else NaN
    stationary: Array  # the minimum is within a hair, or changing the parameters by a hundredth gains next to nothing


def levenberg_marquardt(
    evaluate: Callable[[Array], Point], z: Array, lower: Array, upper: Array, tol: float, max_steps: Array | int
) -> Progress:
    """Minimise from `z`, with a trust region as in More (1978).

    Optimistix's solver is not used because it has no bounds, and a parameter often ends on one.
    """
    xp, unit = module_of(z), math.sqrt(max(1.0, z.size / 5))
    least_gain, least_step = max(1e-3 * tol, 8 * epsilon()), max(0.1 * tol, 8 * epsilon())

    def advance(state: Progress) -> Progress:
        best, trial, radius = state[:3]
        new, first = evaluate(trial), state.steps < 0
        taken = trial - best.z
        sound = xp.isfinite(new.cost + new.curvature.sum())
        expected, length = _gain(best, taken), xp.linalg.norm(taken)
        agreement = xp.where(sound & (expected > 0), (best.cost - new.cost) / expected, -1.0)
        grown = xp.where(agreement > 0.75, xp.clip(2 * length, radius, 2 * unit), radius)
        shrunk = xp.where(agreement > -1, 0.5, 0.25) * xp.minimum(radius, length)
        radius = xp.where(first, radius, xp.where(agreement < 0.25, shrunk, grown))
        accept = first | (sound & (new.cost < best.cost))
        best = pick(accept, new, best)
        steps = _steps(best, lower, upper, xp.where(np.array([True, False]), radius, 0.01))
        gains = _gain(best, steps) > np.array([least_gain, max(1e-6, 10 * tol)]) * best.cost
        worth = gains & (xp.sum(steps**2, axis=1) > np.array([least_step, max(1e-5, 10 * tol)]) ** 2)
        near = (_gain(best, steps[0]) < 0.1 * best.cost) & (xp.linalg.norm(steps[0]) < radius / 2)
        step = xp.where(near & accept, _extrapolated(steps[0], state.last_step, taken), steps[0])
        trial, last_step = xp.clip(best.z + step, lower, upper), xp.where(near, steps[0], xp.nan)
        return Progress(best, trial, radius, state.steps + 1, worth[0], last_step, ~worth[1])

    # The start is evaluated as step zero, inside the loop, so that the pricer is compiled once.
    counts = xp.asarray(unit), xp.asarray(-1), xp.asarray(True)
    start = Progress(_nowhere(z) if is_on_host(z) else _blank(evaluate, z), z, *counts, z * xp.nan, xp.asarray(False))
    return repeat(lambda state: state.going & (state.steps < max_steps), advance, start)


def with_second_try(
    minimise: Callable[[Array, Array], Progress], restart: Callable[[Point], Array], z: Array, max_steps: int
) -> Progress:
    """The better of `minimise(z, steps)` and a second run from where `restart` moves its result, if anywhere.

    The first run is stopped halfway through the steps, so that one crawling along a valley leaves some to the second.
    """
    xp = module_of(z)

    def attempt(state: tuple[Progress, Array, Array, Array]) -> tuple[Progress, Array, Array, Array]:
        kept, z, first, _ = state
        new = minimise(z, xp.where(first, (max_steps + 1) // 2, max_steps - kept.steps))
        steps, z = kept.steps + new.steps, restart(new.best)
        better = first | (new.best.cost <= xp.where(kept.going, 1.0, 1 - 1e-6) * kept.best.cost)
        kept = pick(better, new, kept)._replace(steps=steps)
        return kept, z, xp.asarray(False), first & (new.going | xp.any(z != new.best.z)) & (steps < max_steps)

    blank = Progress(_nowhere(z), *[xp.zeros((), int)] * 6) if is_on_host(z) else _blank(minimise, z, xp.asarray(0))
    start = blank, z, xp.asarray(True), xp.asarray(True)
    return repeat(lambda state: state[3], attempt, start)[0]


def _nowhere(z: Any) -> Point:
    """What stands for the best point before there is one."""
    return Point(z, z.sum() * 0, z * 0, z[:, None] * z * 0, None)


def _blank(fn: Callable[..., Any], *args: Array) -> Any:
    """Zeros in the form of what `fn` returns. Pass a jitted function, which is then traced once only."""
    return jax.tree.map(lambda part: jnp.zeros(part.shape, part.dtype), jax.eval_shape(fn, *args))


def descend(
    cost: Callable[[Array], Array], optimizer: Any, z: Array, lower: Array, upper: Array, tol: float, max_steps: int
) -> tuple[Array, Array]:
    """The best point that an optax optimiser finds, and its number of steps. It sees the cost over the start's."""
    import optax  # slow to import, and seldom wanted

    optimizer, cost = optax.with_extra_args_support(optimizer), jax.jit(cost)

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        z, memory, best, lowest, first, count, _ = state
        value, gradient = jax.value_and_grad(cost)(z)
        first = jnp.where(count == 0, jnp.maximum(value, epsilon() ** 2), first)
        point = Point(z, value, gradient, gradient, None)
        gradient = jnp.where(_blocked(point, lower, upper), 0.0, gradient / first)

        def relative(z: Array) -> Array:
            return cost(jnp.clip(z, lower, upper)) / first

        update, memory = optimizer.update(gradient, memory, z, value=value / first, grad=gradient, value_fn=relative)
        going = jnp.linalg.norm(gradient) > tol * jnp.sqrt(value / first) + tol**1.5
        best, lowest = jnp.where(value < lowest, z, best), jnp.fmin(value, lowest)
        return jnp.clip(z + update, lower, upper), memory, best, lowest, first, count + 1, going

    state = z, optimizer.init(z), z, jnp.asarray(jnp.inf), jnp.ones(()), jnp.asarray(0), jnp.asarray(True)
    _, _, best, _, _, count, _ = jax.lax.while_loop(lambda s: s[6] & (s[5] < max_steps), advance, state)
    return best, count
