"""When one solve serves a ladder of strikes.

With no early exercise the price is linear in the payoff, so one solve from today's spot values them all. With it, and
where only the spot over the strike matters, one solve for a unit strike is read at many spots. A price that a shared
solve leaves inaccurate is refined on a mesh of its own.
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.batching import batch_shape
from jaxprice._core.modules import replaced
from jaxprice.contracts import AssetCall, AssetPut, DigitalCall, DigitalPut, Option, Payoff, Vanilla
from jaxprice.market import Market
from jaxprice.methods._base import Boundary, Resolution
from jaxprice.methods.problem._facts import Facts
from jaxprice.models import Model


def _outnumber(read: Any, solved: Any) -> bool:
    """Whether the fields of `read` vary along an axis on which those of `solved` do not."""
    return math.prod(batch_shape((read, solved))) > math.prod(batch_shape(solved))


BINARIES = DigitalCall, DigitalPut, AssetCall, AssetPut


def beside_payoff(option: Option) -> Option:
    """All of an option's fields but its payoff and its `payment`."""
    return replaced(option, payoff=None, payment=None)


def is_linear_ladder(option: Option, model: Model, market: Market, resolution: Resolution) -> bool:
    """Whether several payoffs share everything else, and none can be exercised early."""
    many = resolution.mapped_payoff or _outnumber(option.payoff, (beside_payoff(option), model, market))
    return many and option.is_linear and resolution.effort == 0


def scales_with_strike(option: Option, model: Model, market: Market, facts: Facts) -> bool:
    """Whether the spot over the strike is all that matters."""
    single = option.vanilla_leg is not None or type(option.payoff) in BINARIES
    alone = option.barrier is None and option.on is None and not option.all_events
    return single and alone and not model.spot_dependent and (market.dividends is None or facts.no_cash)


def is_scaled_ladder(option: Option, model: Model, market: Market, resolution: Resolution, facts: Facts) -> bool:
    """Whether several strikes or spots share everything else, and the contract `scales_with_strike`."""
    if option.is_european or resolution.effort > 0 or not scales_with_strike(option, model, market, facts):
        return False
    leg, *_ = option.legs or ()
    solved = option.maturity, model, market.rate, market.dividend_yield
    return resolution.mapped_payoff or _outnumber((leg.strike, market.spot), solved)


class UnitStrike(NamedTuple):
    """A scaled ladder with a strike of 1. Its spot is the only field that the strike enters."""

    option: Option
    market: Market
    strike: Array
    unit: Array | float  # what its prices are multiplied by
    is_call: Array | None  # if given, the batch has a new first axis that holds the put and then the call

    @staticmethod
    def of(option: Option, model: Model, market: Market) -> "UnitStrike":
        leg, *_ = option.legs or ()
        payoff: Payoff
        is_call = None
        if type(option.payoff) in BINARIES:
            payoff = eqx.tree_at(lambda binary: binary.strike, option.payoff, jnp.ones(()))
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

    def own_boundary(self, boundary: Boundary) -> Boundary:
        times, *ends = (self.own_kind(part, 1) for part in jax.tree.leaves(boundary))
        return Boundary(times, *(jax.lax.stop_gradient(self.strike)[..., None] * end for end in ends))
