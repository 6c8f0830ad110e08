"""What a solve and its coarser twin may both have missed.

Their distance estimates the error only while the coarser one sees every feature. The checks here look at the problem,
and at neither solve, so they cannot share a blind spot with them.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods._base import Estimate, Resolution
from jaxprice.methods.pde._domain import choose_frame, origin_of
from jaxprice.methods.pde._spread import Spread, peclet_number
from jaxprice.methods.problem._drift import carry_distance
from jaxprice.methods.problem._events import layers
from jaxprice.methods.problem._others import descendants, family

# The drift may carry a front this many of its own widths through the mesh. Against closed forms, the estimate is honest
# up to 16 and starts to miss there: see the audit's rows with a vanishing vol.
MOST_PECLET = 14.0
# Refinement raises that limit: in step with the elements under jumps, and by less where a contour is the limit.
_EFFORT_GROWTH, _JUMP_EFFORT_GROWTH = 1.25, 1.6
_DIGITS = 25.0  # a barrier or a zero that paths reach with a chance under exp(-25) raises no doubt


def outrun(kind: type[Spread], option: Option, model: Any, market: Market, effort: int = 0) -> tuple[Array, Array]:
    """Whether the drift outruns the diffusion by more than a fixed mesh can follow, and whether a barrier is near."""
    layer, maturity, jumps = layers(option)[-1], option.maturity, model.jumps
    spread = kind(model, origin_of(option, market, layer), maturity, _DIGITS)
    frame, near = choose_frame(spread, option, market, layer)
    own = -(spread.diffusive**2) / 2 - (0.0 if jumps is None else jumps.compensator() * maturity)
    still = jnp.copysign(carry_distance(market, maturity, own), market.carry(maturity) + own)
    travel = jnp.where(frame.moving > 0, own - frame.velocity * maturity, still)
    fast = (
        peclet_number(travel, spread.diffusive, spread.total, jumps, maturity)
        > MOST_PECLET * (_EFFORT_GROWTH if jumps is None else _JUMP_EFFORT_GROWTH) ** effort
    )
    if option.barrier is not None and option.monitoring_times is None:
        # Past the barrier, the layer that it stops is known exactly.
        hit = option.barrier.is_breached(market.spot) & option.barrier.in_window(0.0)
        return fast & ~(hit & (option.barrier.knock == "out" or spread.may_move(option))), jnp.any(near) & ~hit
    return fast, jnp.any(near)


def with_doubt(
    estimate: Estimate, kind: type[Spread], option: Option, model: Any, market: Market, resolution: Resolution
) -> Estimate:
    """`estimate`, with an error that covers all that the contract could be worth wherever it cannot be trusted."""
    spread = kind(model, market.spot, option.maturity, _DIGITS)
    barriers = any(each.barrier is not None for each in (option, *descendants(option)))
    if not barriers and spread.may_move(option) and model.jumps is None and market.dividends is None:
        return estimate
    fast, barred = outrun(kind, option, model, market, resolution.effort)
    barred |= bool(option.all_events)
    for other in family(option, market)[1:]:
        fast, barred = fast | outrun(kind, other, model, market, resolution.effort)[0], jnp.asarray(True)
    # With no barrier, nothing is lost whole: a blurred kink shows as a difference, if not as a large enough one.
    doubted = fast & (barred | ~(estimate.error < 0.1 * resolution.tol * option.scale(market.spot)))
    least, most = _bounds(spread, option, market)
    # The price is left alone, so that `price` under `jit` still drops the whole estimate as unused.
    span = jnp.maximum(most, estimate.price) - jnp.minimum(least, estimate.price)
    return estimate._replace(error=estimate.error + jnp.where(doubted, span, 0.0) + _at_zero(spread, option, market))


def _bounds(spread: Spread, option: Option, market: Market) -> tuple[Array, Array]:
    """The least and the most that the contract pays at any spot that is at all likely, in today's money."""
    times = option.maturity * np.linspace(0.0, 1.0, 9)
    path = jnp.log(jnp.maximum(market.forward(times) / market.spot, 1e-3))
    lowest, highest = path.min() - 4 * spread.total, path.max() + 4 * spread.total
    ends = market.spot * jnp.exp(jnp.stack([lowest, highest]))
    beside_kinks = jnp.clip(jnp.ravel(option.kinks[:, None] * np.array([1 - 1e-6, 1 + 1e-6])), *ends)
    spots = jnp.append(market.spot * jnp.exp(jnp.linspace(lowest, highest, 17)), beside_kinks)
    paid = jnp.append(option.payoff(spots), jnp.asarray(0.0 if option.barrier is None else option.barrier.rebates))
    if option.all_events or option.others:
        paid = jnp.append(paid, option.scale(market.spot) * np.array([-1.0, 1.0]))
    dearest = jnp.max(market.discount(times))
    return dearest * jnp.min(paid, initial=0.0), dearest * jnp.max(paid, initial=0.0)


def _at_zero(spread: Spread, option: Option, market: Market) -> Array | float:
    """How far the payoff jumps under the mesh, if paths can end at zero, which is below that."""
    may_absorb = spread.model.spot_dependent or market.dividends is not None
    if not (may_absorb and option.may_jump and option.inner is None):
        return 0.0
    # A mesh ends at about exp(-8) of the spot when the paths go on to zero.
    absorbed = spread.interval(market, 0.0, jnp.zeros(()))[0] <= -_DIGITS / 2
    if option.legs is None:
        places = jnp.asarray(option.payoff.breakpoints(), dtype=float)
        below, above = option.payoff(jnp.stack([places, option.kinks]) * (1 + 8 * epsilon() * np.array([[-1], [1]])))
        jumps = list(zip(places, above - below, strict=True))
    else:
        jumps = [(leg.strike, leg.weight) for leg in option.legs if leg.digital]
    return sum(jnp.where(absorbed & (place < 3e-4 * market.spot), jnp.abs(size), 0.0) for place, size in jumps)
