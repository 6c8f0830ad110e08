"""Merton's (1976) series: Black's formula, averaged over the number of jumps."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import epsilon, held_within
from jaxprice._core.loops import repeat_while
from jaxprice.methods.closed_form._black import peak_density
from jaxprice.methods.closed_form._gaussian import normal_cdf
from jaxprice.models import NormalJumps

_BLOCK = 16


class _Sums(NamedTuple):
    """Poisson weights are kept in proportion only, and divided by their `total` at the end, so none underflows."""

    number: Array
    weight: Array
    total: Array
    inside: Array
    density: Array


def merton(
    moneyness: Array, sign: Array | float, digital: bool, vol: Array, jumps: NormalJumps, time: Array, effort: int
) -> tuple[Array, Array]:
    """An undiscounted digital, or a call or put over its strike, and its error."""
    # The chance of ending in the money is wanted with cash as the numeraire and, but for a digital, with the asset.
    # The number of jumps has a different mean under each, so each has its own window of terms.
    tilt = jnp.array([0.0] if digital else [0.0, 1.0])
    mean_count = jumps.intensity * time * jumps.transform(tilt)
    drift = time * ((tilt - 0.5) * vol**2 - jumps.compensator())
    shift = jumps.mean + tilt * jumps.vol**2
    digits = -math.log(epsilon())
    first = jax.lax.stop_gradient(jnp.floor(jnp.maximum(mean_count - jnp.sqrt(2 * digits * mean_count), 0.0)))

    def add_term(sums: _Sums, _: None) -> tuple[_Sums, None]:
        deviation = jnp.sqrt(vol**2 * time + sums.number * jumps.vol**2 + epsilon() ** 1.5)
        distance = moneyness + drift + sums.number * shift
        return _Sums(
            sums.number + 1,
            sums.weight * mean_count / (sums.number + 1),
            sums.total + sums.weight,
            sums.inside + sums.weight * normal_cdf(sign * distance / deviation),
            sums.density + sums.weight * peak_density(distance, deviation) if digital else sums.density,
        ), None

    def left_out(sums: _Sums) -> Array:
        """A geometric bound on the share of the weight that is still to come."""
        rest = sums.weight * (sums.number + 1) / jnp.maximum(sums.number + 1 - mean_count, 1e-3)
        return rest / (rest + sums.total)

    zero = jnp.zeros_like(tilt)
    sums = repeat_while(
        lambda sums: left_out(sums) > epsilon(),
        lambda sums: jax.lax.scan(add_term, sums, length=_BLOCK)[0],
        _Sums(first, zero + 1, zero, zero, zero),
        (8 << 2 * effort, 8 << 2 * effort),
    )
    chance = sums.inside / sums.total
    reach = jnp.abs(moneyness) + jnp.abs(drift) + mean_count * jnp.abs(shift)
    error = left_out(sums) + epsilon() * (
        (8 + reach + jnp.sqrt(mean_count)) * chance + reach * sums.density / sums.total
    )
    if digital:
        return chance[0], error[0]
    growth = jnp.exp(moneyness)
    return held_within(sign * (growth * chance[1] - chance[0]), 0.0, None), growth * error[1] + error[0]
