"""Calls and puts on a call or a put under Black-Scholes (Geske 1979), with any curves."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon, held_within
from jaxprice.contracts import Leg, Option
from jaxprice.market import Market
from jaxprice.methods._base import Estimate
from jaxprice.methods.closed_form._black import black, log_ratio
from jaxprice.methods.closed_form._gaussian import both_below, normal_cdf
from jaxprice.models import Model
from jaxprice.models._base import LevyModel

_FAR = 12.0  # standard deviations, past which the place of the critical spot changes nothing
_HALVINGS, _NEWTON_STEPS = 40, 2  # the latter give that place its first two derivatives


def refusal(option: Option, model: Model, market: Market) -> str | None:
    inner = option.inner
    assert inner is not None
    if not isinstance(model, LevyModel) or model.jumps is not None:
        return f"a payoff on Option under {type(model).__name__}"
    if market.dividends is not None:
        return "a payoff on Option with dividend dates"
    simple = option.is_european and option.barrier is None and not option.all_events and inner.is_plain
    if not simple or inner.vanilla_leg is None or option.legs is None or any(leg.digital for leg in option.legs):
        return "a payoff on Option, except for European calls and puts on a European call or put"
    return None


def estimate(option: Option, model: LevyModel, market: Market) -> Estimate:
    """The price of a single contract."""
    inner = option.inner
    assert inner is not None and inner.vanilla_leg is not None
    strike, sign, first, last = inner.vanilla_leg.strike, inner.vanilla_leg.sign, option.maturity, inner.maturity
    between = jnp.where(last - first > epsilon() ** 1.6 * last, last - first, epsilon() ** 1.6 * last)
    vol = jnp.maximum(model.vol, epsilon() ** 0.8)
    early, rest, whole = (vol * jnp.sqrt(time) for time in (first, between, first + between))
    moneyness = log_ratio(market.spot, strike) + market.carry(last)
    unit, discount = strike * market.discount(inner.paid_at), market.discount(first)
    angle, shifts = jnp.arctan2(jnp.sqrt(between), jnp.sqrt(first)), np.array([1.0, 0.0])

    def held(score: Array) -> Array:
        """The inner option at the first maturity, if the spot has moved by `score` deviations its own way."""
        return unit / discount * black(moneyness - early**2 / 2 + sign * early * score, rest, sign)

    def critical(level: Array) -> Array:
        def halve(bounds: Array, _: None) -> tuple[Array, None]:
            middle = bounds.mean()
            return jnp.where((held(middle) > level) == np.array([False, True]), middle, bounds), None

        far = jax.lax.stop_gradient(_FAR + early)
        bounds, _ = jax.lax.scan(halve, far * np.array([-1.0, 1.0]), length=_HALVINGS)
        score = jax.lax.stop_gradient(bounds.mean())
        for _ in range(_NEWTON_STEPS):
            value, slope = jax.jvp(held, (score,), (jnp.ones(()),))
            near = (jnp.abs(value - level) < 1e-3 * slope) & (slope > epsilon() * unit)
            score -= jnp.where(near, (value - level) / jnp.where(near, slope, 1.0), 0.0)
        return jnp.where(level > epsilon() * unit, score, -far)

    def priced(leg: Leg) -> Array:
        beyond = -leg.sign * critical(leg.strike)
        ends = sign * (moneyness / whole + whole * (shifts - 0.5))
        asset, cash = both_below(beyond + leg.sign * sign * early * shifts, ends, angle, leg.sign)
        received = sign * unit * (jnp.exp(moneyness) * asset - cash)
        return leg.weight * held_within(leg.sign * (received - discount * leg.strike * normal_cdf(beyond)), 0.0, None)

    legs, constant = option.legs or (), discount * option.payoff.constant()
    size = sum(jnp.abs(leg.weight) * (unit * (1 + jnp.exp(moneyness)) + leg.strike) for leg in legs) + jnp.abs(constant)
    # The rule's panels widen as the two maturities close in.
    slack = 64 * epsilon() + jnp.minimum(2e-14 * jnp.log(angle) ** 4, 1e-9) + jnp.where(vol > model.vol, whole, 0.0)
    return Estimate(sum(map(priced, legs), constant), size * slack)
