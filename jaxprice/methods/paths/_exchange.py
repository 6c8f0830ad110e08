"""The final spot less a geometric mean, under Black-Scholes.

The mean G and the ratio Z of the spot to it are jointly lognormal, and the payoff reads G (Z - 1). Given Z, that is an
option on G, so the price is Black's formula averaged over Z. At a strike of zero this is Margrabe's (1978) formula.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon, held_within
from jaxprice.contracts import Leg, Option
from jaxprice.grids._barycentric import gauss_legendre
from jaxprice.market import Market
from jaxprice.methods._base import Estimate, Method, Resolution
from jaxprice.methods.closed_form._black import black, black_digital
from jaxprice.methods.closed_form._gaussian import normal_pdf
from jaxprice.methods.paths._formulas import exposure_moments, log_forward

_REACH = 8.5  # in standard deviations of log Z
_EVEN = 7  # cuts across that range
_AT_STRIKE = (-7.0, -3.5, -1.5, 0.0, 1.5, 3.5, 7.0)  # and where G is this many deviations from the strike


def floating_mean(method: Method, option: Option, model: Any, market: Market, resolution: Resolution) -> Estimate:
    maturity, (first, second) = option.maturity, exposure_moments(option, market.spot)
    variance, forward = model.vol**2, market.forward(option.maturity)
    own = jnp.maximum(maturity - 2 * first + second, epsilon() * maturity)
    # Given u, log Z is `centre` + `spread` u, and log G is normal: its mean `leans` on u, its deviation is `rest`.
    vol = jnp.maximum(model.vol, epsilon() ** 0.7 / jnp.sqrt(maturity))
    spread, leans = vol * jnp.sqrt(own), vol * (first - second) / jnp.sqrt(own)
    rest = vol * jnp.sqrt(jnp.maximum(second - (first - second) ** 2 / own, epsilon() * maturity))
    log_mean = log_forward(option, market) - variance * first / 2
    centre = jnp.log(forward) - variance * maturity / 2 - log_mean
    lower, upper = jax.lax.stop_gradient((-_REACH, _REACH + spread + jnp.abs(leans)))

    def call(leg: Leg, count: int) -> Array:
        def nearer(u: Array, _: None) -> tuple[Array, None]:
            excess = leg.strike * jnp.exp(rest * np.array(_AT_STRIKE) - log_mean - leans * u)
            return (u + jnp.clip((jnp.log1p(excess) - centre) / spread, lower, upper)) / 2, None

        # Nothing is paid until Z passes 1. The cuts past that only resolve the integrand.
        start = jnp.clip(-centre / spread, lower, upper)
        at_strike = jax.lax.scan(nearer, jnp.zeros(len(_AT_STRIKE)), length=30)[0]
        cuts = jax.lax.stop_gradient(jnp.sort(jnp.append(at_strike, upper * np.linspace(-1.0, 1.0, _EVEN))))
        cuts = jnp.append(start, jnp.where(cuts > start + epsilon() ** 0.4, cuts, start))
        (points, weights), half = gauss_legendre(count), jnp.diff(cuts)[:, None] / 2
        u = cuts[:-1, None] + half * (points + 1)
        excess = jnp.expm1(centre + spread * u)
        paid = jnp.exp(log_mean + leans * u + rest**2 / 2) * excess
        struck = leg.strike > 0
        strike = jnp.where(struck, leg.strike, 1.0)
        moneyness = jnp.log(jnp.where(paid > 0, paid, epsilon() * strike) / strike)
        value = black_digital(moneyness, rest, 1.0) if leg.digital else strike * black(moneyness, rest, 1.0)
        value = jnp.where(struck, value, 1.0 if leg.digital else paid - leg.strike)
        return jnp.sum(half * weights * normal_pdf(u) * value)

    def price(count: int) -> Array:
        total, ahead = option.payoff.constant(), forward - jnp.exp(log_mean + variance * second / 2)
        for leg in option.payoff.legs() or ():
            as_call = call(leg, count)
            as_put = 1 - as_call if leg.digital else as_call - (ahead - leg.strike)
            total += leg.weight * held_within(jnp.where(leg.sign > 0, as_call, as_put), 0.0, None)
        return market.discount(maturity) * total

    count = 16 << resolution.effort
    fine, coarse = price(count), price(3 * count // 4)
    # Rounding moves log Z, which matters to a digital when Z has next to no spread.
    digitals = sum(jnp.abs(leg.weight) for leg in option.payoff.legs() or () if leg.digital)
    blur = digitals * normal_pdf(centre / spread) * (32 * epsilon() / spread + (own <= epsilon() * maturity))
    blur += jnp.where(own <= epsilon() * maturity, spread * forward, 0.0)
    error = jnp.abs(fine - coarse) + blur + 32 * epsilon() * option.scale(market.spot)
    return Estimate(fine, error, gaps=(fine - coarse,) if resolution.with_gaps else ())
