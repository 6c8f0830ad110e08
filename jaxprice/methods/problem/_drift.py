"""How rates and dividends move the spot, apart from any noise."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxprice.market import Market


def dividends_paid(market: Market, maturity: Array, start: Array) -> tuple[Array, Array]:
    """Today's value of the cash dividends over the spot, and the logarithm of what proportional ones leave."""
    paid = market.dividends
    assert paid is not None
    due = (paid.times > 0) & (paid.times <= maturity * (1 + 1e-6))
    proportional = jnp.sum(jnp.where(due, jnp.log1p(-paid.proportional), 0.0))
    cash = jnp.sum(jnp.where(due, paid.cash * jnp.exp(-market.carry(paid.times)), 0.0))
    return cash / start * jnp.exp(-proportional), proportional


def dividend_drop(market: Market, maturity: Array, start: Array) -> Array:
    """The change in the log spot that all dividends make, for a path that stays near its forward."""
    if market.dividends is None:
        return jnp.zeros(())
    cash, proportional = dividends_paid(market, maturity, start)
    return jnp.log(jnp.maximum(1 - cash, 0.05)) + proportional


def carry_distance(market: Market, maturity: Array, extra: Any) -> Array:
    """The distance, there and back, that the carry covers with a steady drift of `extra` over the whole life."""
    times = jnp.sort(jnp.minimum(jnp.concatenate([maturity[None], *market.rate_changes]), maturity))
    return jnp.sum(jnp.abs(jnp.diff(market.carry(times) + extra * times / maturity, prepend=0.0)))
