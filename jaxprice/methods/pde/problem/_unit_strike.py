"""A ladder of strikes as one contract: where only the spot over the strike matters, a unit strike serves them all."""

import math
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.batching import batch_shape
from jaxprice.contracts import DigitalCall, DigitalPut, Option, Payoff, Vanilla
from jaxprice.market import Market
from jaxprice.models import Model


def scales_with_strike(option: Option, model: Model, market: Market, no_cash: bool) -> bool:
    """Whether the spot over the strike is all that matters. `no_cash` says that every dividend is proportional."""
    single = option.vanilla_leg is not None or isinstance(option.payoff, DigitalCall | DigitalPut)
    return single and option.barrier is None and not model.spot_dependent and (market.dividends is None or no_cash)


class UnitStrike(NamedTuple):
    """A problem that `scales_with_strike`, with a strike of 1. Its spot is the only field that the strike enters."""

    option: Option
    market: Market
    strike: Array
    unit: Array | float  # what its prices are multiplied by
    is_call: Array | None  # if given, the batch has a new first axis that holds the put and then the call

    @staticmethod
    def of(option: Option, model: Model, market: Market) -> "UnitStrike":
        (leg,) = option.legs or ()
        payoff: Payoff
        is_call = None
        if leg.digital:
            payoff = eqx.tree_at(lambda digital: digital.strike, option.payoff, jnp.ones(()))
        else:
            # Where calls and puts share a market, solving for both kinds beats solving for each option.
            shared = batch_shape((option.maturity, model, market.rate, market.dividend_yield))
            if math.prod(np.broadcast_shapes(shared, np.shape(leg.sign))) > 2 * math.prod(shared):
                is_call = jnp.asarray(leg.sign) > 0
            both = np.arange(2).reshape(2, *(1,) * len(batch_shape((option, model, market))))
            payoff = Vanilla(1.0, jnp.asarray(leg.sign) > 0 if is_call is None else both)
        return UnitStrike(
            Option(payoff, option.maturity, option.exercise),
            eqx.tree_at(lambda m: m.spot, market, market.spot / leg.strike),
            leg.strike,
            1.0 if leg.digital else leg.strike,
            is_call,
        )

    def own_kind(self, values: Array, trailing: int = 0) -> Array:
        """Each option's own entry of `values`, which have `trailing` axes after those of this problem's batch."""
        if self.is_call is None:
            return values
        return jnp.where(self.is_call.reshape(self.is_call.shape + (1,) * trailing), values[1], values[0])
