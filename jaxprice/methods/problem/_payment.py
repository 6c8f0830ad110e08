"""A payment after maturity, taken out of a contract so that no solver meets it."""

import jax.numpy as jnp
from jax import Array

from jaxprice._core.modules import replaced
from jaxprice.contracts import Option
from jaxprice.market import Market


def paid_at_expiry(option: Option, market: Market, whole: bool = False) -> tuple[Option, Array | float]:
    """An option with no later `payment`, and what its price is multiplied by to give that of `option`.

    The payoff is left as it is, for the formulas that know it, unless the price must be `whole` or there are events,
    whose amounts are not delayed and cannot be rescaled. The multiplier is then 1.
    """
    if option.payment is None:
        return option, 1.0
    delay, barrier = jnp.exp(market.interest(option.maturity) - market.interest(option.payment)), option.barrier
    if whole or option.all_events:
        if barrier is not None and barrier.knock == "in":
            barrier = replaced(barrier, rebate=delay * barrier.rebate)
        return replaced(option, payoff=delay * option.payoff, barrier=barrier, payment=None), 1.0
    if barrier is not None and barrier.knock == "out":
        upper = None if barrier.upper_rebate is None else barrier.upper_rebate / delay
        barrier = replaced(barrier, rebate=barrier.rebate / delay, upper_rebate=upper)  # which are not delayed
    return replaced(option, barrier=barrier, payment=None), delay
