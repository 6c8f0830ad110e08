"""A stretch of an American option under coefficients that vary: the splitting of `two_factor._splitting`, once in each
step of the alternating scheme (Haentjens and in 't Hout 2015).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.contracts import Option
from jaxprice.methods.pde._profile import Profile
from jaxprice.methods.pde.two_factor._boundary import Sightings
from jaxprice.methods.pde.two_factor._splitting import Obstacle, predicted
from jaxprice.methods.pde.two_factor.varying._equation import back_through

_SEEN = 64  # even times in a stretch at which the boundary is noted


class _Step(NamedTuple):
    values: list[Array]  # of each layer
    gain: Array  # the rate at which exercise adds value
    change: Array  # of `gain`, over the last step
    taken: Array  # steps so far
    excess: Array  # of holding over exercising, at today's factor


def advance(
    option: Option, equations: list[Any], profiles: list[Profile], start: Array, stop: Array, seen: Sightings | None
) -> tuple[list[Profile], Sightings | None]:
    """The profiles at `start`. What exercise adds to the first layer is added to a knock-in's second one too."""
    first, held = equations[0], profiles[0]
    obstacle, cuts = Obstacle(option, equations, held, start, stop), 2 * first.sizes.cuts
    edges, ratios = first.steps.over(start, stop, first.maturity), list(map(_turned, obstacle.ratios))
    lines = [
        each.lines(profile, obstacle.rate, obstacle.slope_rate, obstacle.on_walls if each is first else None)
        for each, profile in zip(equations, profiles, strict=True)
    ]

    def part(last: _Step, span: Array) -> tuple[_Step, None]:
        (lower, upper), length = span, span[1] - span[0]

        def moved(layer: int, source: Array, load: Array | float = 0.0) -> Array:
            load += equations[layer].points.weights * source
            return equations[layer].step(last.values[layer], lower, upper, lines[layer], stop - upper, load)

        forgone, guess = obstacle.forgone(stop - upper + length / 2), predicted(last.gain, last.change, last.taken)
        trial = moved(0, guess + held.slope * forgone * ratios[0])
        shortfall = _turned(obstacle.floor(stop - lower)) - trial + length * guess
        gain = jnp.where(_turned(obstacle.free) & (shortfall > 0), shortfall / length, 0.0)
        values = [trial + length * (gain - guess)]
        for layer, matrix in enumerate(obstacle.point_loads, 1):
            load = jnp.tensordot(matrix, _turned(gain + held.slope * forgone * ratios[0]), 2)
            source = (profiles[layer].slope - held.slope) * forgone * ratios[layer]
            values.append(moved(layer, source, equations[layer].points.load(load)))
        excess = jax.lax.stop_gradient(obstacle.excess(_turned(shortfall), stop - lower))
        return _Step(values, gain, gain - last.gain, last.taken + 1, excess), None

    def step(carried: tuple[_Step, Array | None], index: Array) -> tuple[_Step, Array | None]:
        (last, noted), lower, upper = carried, edges[index], edges[index + 1]
        times = lower + (upper - lower) * np.linspace(1.0, 0.0, cuts + 1)
        new = jax.lax.scan(part, last, jnp.stack([times[1:], times[:-1]], axis=1))[0]
        if noted is not None:
            wanted, lower, upper = jax.lax.stop_gradient((stop - (stop - start) * _shares(), lower, upper))
            share = jnp.where(last.taken > 0, jnp.clip((wanted - lower) / (upper - lower), 0.0, 1.0), 0.0)
            noted = jnp.where(wanted < upper, new.excess + share * (last.excess - new.excess), noted)
        return new, noted

    states = [held.state - obstacle.raised] + [profile.state for profile in profiles[1:]]
    values = [each.values(state, own.ends(0.0)) for each, state, own in zip(equations, states, lines, strict=True)]
    zero, blank = jnp.zeros_like(values[0]), jnp.zeros_like(obstacle.spots)
    begun = _Step(values, zero, zero, jnp.zeros((), int), blank), seen and blank * _shares()
    final, noted = back_through(edges, step, begun)
    if seen is not None:
        steps = jnp.asarray(_SEEN, float)
        seen = seen.after(*jax.lax.stop_gradient((option, first.market, start, stop, steps, obstacle.spots, noted)))
    states = [each.state(values) for each, values in zip(equations, final.values, strict=True)]
    return obstacle.earlier(profiles, states, stop - start), seen


def _shares() -> np.ndarray:
    return np.arange(1, _SEEN + 1)[:, None] / _SEEN


def _turned(values: Any) -> Array:
    """Between (element, point, node) and (point, element, node)."""
    return jnp.swapaxes(values, 0, 1)
