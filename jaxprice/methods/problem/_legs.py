"""European payoffs read from one solve for a put of unit strike, whatever the model's factors."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import held_within
from jaxprice.contracts import DigitalPut, Option, Put
from jaxprice.market import Market


def has_legs(option: Option, market: Market) -> bool:
    """Whether the price is a sum of European calls and puts on the forward, or else of digitals."""
    alike = option.legs is not None and len({leg.digital for leg in option.legs}) <= 1
    return option.is_plain and alike and market.dividends is None


def from_unit_put(
    option: Option, market: Market, spot: Array, solve: Callable[[Option, Market, Array], Array]
) -> Array:
    """`solve(put, market, spots)` values a put of unit strike with no rates. Calls follow from it by parity."""
    maturity, legs = option.maturity, option.legs or ()
    forward = spot * jnp.exp(market.carry(maturity))
    total = option.payoff.constant() + jnp.zeros_like(forward)
    if legs:
        digital, ratios = legs[0].digital, jnp.stack([forward / leg.strike for leg in legs])
        puts = solve(Option(DigitalPut(1.0) if digital else Put(1.0), maturity), Market(1.0), ratios)
        for leg, put in zip(legs, puts, strict=True):
            as_put = put if digital else leg.strike * put
            as_call = 1 - put if digital else as_put + (forward - leg.strike)
            total += leg.weight * held_within(jnp.where(leg.sign > 0, as_call, as_put), 0.0, None)
    return market.discount(maturity) * total


def not_negative(price: Array, option: Option) -> Array:
    """A call's or put's price, lifted to zero if its numerical error left it below."""
    if option.vanilla_leg is None or option.all_events:
        return price
    rebate = 0.0 if option.barrier is None else option.barrier.rebate
    if option.barrier is not None and option.barrier.upper_rebate is not None:
        rebate = jnp.minimum(*option.barrier.rebates)
    return held_within(price, jnp.where(rebate >= 0, 0.0, -jnp.inf), None)
