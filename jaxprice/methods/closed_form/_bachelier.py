"""Bachelier's (1900) formula and its inverse. A `distance` is a forward less a strike; a `deviation` is vol sqrt(T)."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import epsilon, own_arithmetic
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods._base import Estimate
from jaxprice.methods.closed_form._gaussian import mills_ratio, normal_cdf, normal_pdf

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_STEPS = 3  # the start is within a third, and each step triples its digits


def _standardised(distance: Array, deviation: Array) -> Array:
    """With finite derivatives down to a deviation of zero."""
    z = distance / jnp.maximum(deviation, epsilon() ** 1.5)
    return jnp.where(jnp.abs(z) > 1e3, jnp.sign(z) * 1e3, z)


def _over_vega(z: Array) -> Array:
    """The time value over the deviation and the density, `z` deviations from the money."""
    return 1 - z * mills_ratio(z)


@jax.custom_jvp
def bachelier(distance: Array, deviation: Array, sign: Array | float) -> Array:
    """The undiscounted call (`sign` +1) or put (-1)."""
    z = jnp.abs(_standardised(distance, deviation))
    return jnp.maximum(sign * distance, 0.0) + deviation * normal_pdf(z) * _over_vega(z)


@bachelier.defjvp
@own_arithmetic
def _slopes(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    distance, deviation, sign = primals
    z = _standardised(distance, deviation)
    return bachelier(*primals), sign * normal_cdf(sign * z) * tangents[0] + normal_pdf(z) * tangents[1]


@jax.custom_jvp
def inverse_bachelier(value: Array, distance: Array, sign: Array | float) -> Array:
    """The deviation at which `bachelier` gives `value`, which must exceed the intrinsic value.

    The logarithm of the time value is concave in that of the deviation, and is matched by Halley's method.
    """
    away = jnp.abs(distance)
    least = 4 * jnp.finfo(value.dtype).tiny * jnp.maximum(away, 1.0)
    target = jnp.maximum(value - jnp.maximum(sign * distance, 0.0), least)
    # Near the money the time value follows its tangent. Far from it, it is about away * normal_pdf(z) / z^3.
    depth = 2 * jnp.log1p(away / (_ROOT_TWO_PI * target))
    wing = away * jax.lax.rsqrt(jnp.maximum(depth - 2.5 * jnp.log1p(depth / 3), 1e-30))
    start = jnp.where(away > 3 * target, wing, _ROOT_TWO_PI * (target + away / 2))

    def improve(deviation: Array, _: None) -> tuple[Array, None]:
        z = away / deviation
        share = _over_vega(z)
        newton = share * (z * z / 2 - jnp.log(deviation * share / (_ROOT_TWO_PI * target)))
        return deviation * jnp.exp(newton / (1 + newton * (1 + z * z - 1 / share) / 2)), None

    return jax.lax.scan(improve, start, length=_STEPS)[0]


@inverse_bachelier.defjvp
@own_arithmetic
def _inverse_slopes(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    _, distance, sign = primals
    deviation = inverse_bachelier(*primals)
    z = _standardised(distance, deviation)
    vega = jnp.maximum(normal_pdf(z), jnp.finfo(z.dtype).tiny)
    return deviation, (tangents[0] - sign * normal_cdf(sign * z) * tangents[1]) / vega


def forward_less(strike: Array, market: Market, time: Array) -> tuple[Array, Array]:
    """The distance from a strike, and its rounding error. The spot and the strike may cancel, which they do exactly."""
    growth = market.spot * jnp.expm1(market.carry(time))
    return (market.spot - strike) + growth, 2 * epsilon() * (jnp.abs(market.spot - strike) + jnp.abs(growth))


def normal_european(option: Option, vol: Array, market: Market) -> Estimate:
    time, value = option.maturity, jnp.asarray(option.payoff.constant())
    deviation, error = vol * jnp.sqrt(time), epsilon() * jnp.abs(value)
    for leg in option.payoff.legs() or ():
        distance, blur = forward_less(leg.strike, market, time)
        if leg.digital:
            z = _standardised(distance, deviation)
            unit = normal_cdf(leg.sign * z)
            slack = 4 * epsilon() + blur * normal_pdf(z) / jnp.maximum(deviation, epsilon() ** 1.5)
        else:
            unit = bachelier(distance, deviation, leg.sign)
            slack = 4 * epsilon() * (unit + deviation) + blur
        value, error = value + leg.weight * unit, error + jnp.abs(leg.weight) * slack
    discount = market.discount(time)
    return Estimate(discount * value, discount * error)
