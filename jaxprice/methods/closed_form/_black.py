"""Black's (1976) formula."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import epsilon, own_arithmetic
from jaxprice.methods.closed_form._gaussian import normal_cdf, normal_pair, normal_pdf


def log_ratio(top: Array, bottom: Array) -> Array:
    """log(top / bottom), to full relative precision even when the two are close."""
    up = top >= bottom
    size = jnp.log1p(jnp.where(up, top - bottom, bottom - top) / jnp.where(up, bottom, top))
    return jnp.where(up, size, -size)


def standardised(moneyness: Array, deviation: Array) -> tuple[Array, Array]:
    """Black's d1 and d2, with finite derivatives down to a deviation of zero."""
    centre = moneyness / (deviation + epsilon() ** 1.25)
    centre = jnp.where(jnp.abs(centre) > 1e3, jnp.sign(centre) * 1e3, centre)
    return centre + deviation / 2, centre - deviation / 2


def _black_by(cdf: Callable[[Array], Array]) -> Callable[[Array, Array, Array | float], Array]:
    @jax.custom_jvp
    def black(moneyness: Array, deviation: Array, sign: Array | float) -> Array:
        d1, d2 = standardised(moneyness, deviation)
        return jnp.maximum(sign * (jnp.exp(moneyness) * cdf(sign * d1) - cdf(sign * d2)), 0.0)

    @black.defjvp
    @own_arithmetic
    def slopes(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        # Plain differentiation leaves two terms of size 1 / deviation that cancel.
        moneyness, deviation, sign = primals
        d1, d2 = standardised(moneyness, deviation)
        delta = sign * jnp.exp(moneyness) * cdf(sign * d1)
        return black(*primals), delta * tangents[0] + normal_pdf(d2) * tangents[1]

    return black


# Of log(forward / strike), vol * sqrt(maturity) and a sign: the undiscounted call (+1) or put (-1) over its strike.
black = _black_by(normal_cdf)
# The same but for a few roundings, in a quarter of the kernels: for a solver of which it is a small part.
short_black = _black_by(lambda z: normal_pair(z)[1])


def black_digital(moneyness: Array, deviation: Array, sign: Array | float) -> Array:
    """The probability of ending above (`sign` +1) or below (-1) the strike."""
    return normal_cdf(sign * standardised(moneyness, deviation)[1])


def peak_density(distance: Array, deviation: Array) -> Array:
    """The normal density at `distance` from its mean: what an error in that distance costs a digital."""
    return normal_pdf(standardised(distance, deviation)[1] + deviation / 2) / (deviation + epsilon() ** 1.25)
