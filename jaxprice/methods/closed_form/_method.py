"""Prices by formula."""

import functools

import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import epsilon, held_within
from jaxprice._core.batching import map_batch
from jaxprice._core.tiling import Tiling
from jaxprice.contracts import Barrier, Option
from jaxprice.contracts._option import least_strike
from jaxprice.contracts._payoff_base import Leg
from jaxprice.market import Market
from jaxprice.methods._base import Estimate, Method, Resolution
from jaxprice.methods.closed_form import _compound, _smiles
from jaxprice.methods.closed_form._bachelier import normal_european
from jaxprice.methods.closed_form._barriers import Corridor
from jaxprice.methods.closed_form._black import black, black_digital, log_ratio, peak_density
from jaxprice.methods.closed_form._merton import merton
from jaxprice.models import Bachelier, Model, NormalJumps
from jaxprice.models._base import LevyModel
from jaxprice.models._smiles.model import Smiles


class ClosedForm(Method):
    """European options under Black-Scholes, Merton and Bachelier, and continuous barriers under Black-Scholes.

    Barriers need flat rates. It also prices compound options under Black-Scholes, and reads Europeans from a
    `VolSurface`. It takes no arguments.

    Examples:
        >>> print(f"{jp.price(call, model, market, method=jp.ClosedForm()):.8f}")
        10.45058357
    """

    def refusal(self, option: Option, model: Model, market: Market) -> str | None:
        if option.inner is not None:
            return _compound.refusal(option, model, market)
        if option.on is not None:
            return f"a payoff on {type(option.on).__name__}"
        if isinstance(model, Bachelier):
            return refuse_unless_legs(option, market) if option.barrier is None else "a barrier under Bachelier"
        if isinstance(model, Smiles):
            return _smiles.refusal(option)
        if not isinstance(model, LevyModel) or not isinstance(model.jumps, NormalJumps | None):
            return f"under {type(model).__name__}"
        if option.barrier is not None:
            if model.jumps is not None:
                return "a barrier under jumps"
            if option.monitoring_times is not None:
                return "a barrier with monitoring dates"
            if option.has_window:
                return "a barrier with a window"
            if market.rate_changes:
                return "a barrier with a rate or yield curve"
        return refuse_unless_legs(option, market)

    def most_effort(self) -> int:
        return 1

    def tiling(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Tiling:
        if isinstance(model, Smiles):
            return _smiles.tiling(option)
        if option.is_plain and model.jumps is None:
            return Tiling(((1, 1), (512, 1), (4096, 1), (32768, 1)), 60, 0.03, keeps_scalars=True)
        return Tiling(((1, 1), (64, 1), (512, 1), (4096, 1)), 70, 0.5, keeps_scalars=True)

    def estimate(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Estimate:
        if isinstance(model, Bachelier):
            return normal_european(option, model.vol, market)
        if isinstance(model, Smiles):
            return _smiles.estimate(option, model, market)
        assert isinstance(model, LevyModel)
        if option.inner is not None:
            return map_batch(_compound.estimate, option, model, market, chunk=1024)
        if option.barrier is None and model.jumps is None:
            # Elementwise throughout: XLA fuses it into one pass, with nothing to cut into chunks.
            return _european(option, model, market, 0)
        one = functools.partial(_european, effort=resolution.effort) if option.barrier is None else _barrier
        return map_batch(one, option, model, market, chunk=4096)


def refuse_unless_legs(option: Option, market: Market) -> str | None:
    """Why a contract is no sum of European calls, puts and digitals on a spot without dividend dates."""
    if not option.is_european:
        return "early exercise"
    if option.all_events:
        return f"the event {type(option.all_events[0]).__name__}"
    if market.dividends is not None:
        return "with dividend dates"
    return "a custom payoff" if option.legs is None else None


def european_legs(option: Option) -> tuple[list[Leg], Array]:
    """The payoff as legs and a constant, for formulas that are a strike times a function of the moneyness.

    At a strike of zero such a formula's derivative in the strike is all rounding. A call there is the asset less the
    strike, so the constant carries that derivative instead.
    """
    legs, constant = [], jnp.asarray(option.payoff.constant())
    for leg in option.legs or ():
        legs.append(leg._replace(strike=jnp.where(leg.strike > least_strike(), leg.strike, least_strike())))
        if not leg.digital:
            constant -= jnp.where(leg.sign > 0, leg.weight * (leg.strike - legs[-1].strike), 0.0)
    return legs, constant


def _european(option: Option, model: LevyModel, market: Market, effort: int) -> Estimate:
    time = option.maturity
    carry, deviation = market.carry(time), model.vol * jnp.sqrt(time)
    legs, value = european_legs(option)
    error = epsilon() * jnp.abs(value)
    for leg in legs:
        spot_moneyness = log_ratio(market.spot, leg.strike)
        moneyness = spot_moneyness + carry
        blur = 2 * epsilon() * (jnp.abs(spot_moneyness) + jnp.abs(carry))
        if isinstance(model.jumps, NormalJumps):
            unit, slack = merton(moneyness, leg.sign, leg.digital, model.vol, model.jumps, time, effort)
        elif leg.digital:
            unit = black_digital(moneyness, deviation, leg.sign)
            slack = 4 * epsilon() + blur * peak_density(moneyness - deviation**2 / 2, deviation)
        else:
            unit = black(moneyness, deviation, leg.sign)
            slack = (4 * epsilon() + blur) * (1 + unit)
        size = leg.weight if leg.digital else leg.weight * leg.strike
        value, error = value + size * unit, error + jnp.abs(size) * slack
    discount = market.discount(time)
    return Estimate(discount * value, discount * error)


def _barrier(option: Option, model: LevyModel, market: Market) -> Estimate:
    barrier, time, spot = option.barrier, option.maturity, market.spot
    assert isinstance(barrier, Barrier)
    breached = barrier.is_breached(spot)
    # A breached barrier is replaced by one that the formulas can take, and their result is not used.
    lower = None if barrier.lower is None else jnp.where(breached, -1.0, log_ratio(barrier.lower, spot))
    upper = None if barrier.upper is None else jnp.where(breached, 1.0, log_ratio(barrier.upper, spot))
    least = epsilon() ** 0.8
    deviation = jnp.maximum(model.vol * jnp.sqrt(time), least)
    corridor = Corridor(lower, upper, deviation)
    carry, discount = market.carry(time), market.discount(time)
    drift = carry - deviation**2 / 2
    far = jnp.abs(carry) + deviation**2 + 40 * deviation + 1
    bottom, top = -far if lower is None else lower, far if upper is None else upper

    def surviving(leg: Leg) -> Array:
        strike = jnp.clip(log_ratio(leg.strike, spot), bottom, top)
        start, end = jnp.where(leg.sign > 0, strike, bottom), jnp.where(leg.sign > 0, top, strike)
        if leg.digital:
            return leg.weight * held_within(corridor.survival(drift, start, end), 0.0, 1.0)
        cash, asset = corridor.survival(drift + deviation**2 * jnp.arange(2), start, end)
        return leg.weight * held_within(leg.sign * (spot * jnp.exp(carry) * asset - leg.strike * cash), 0.0, None)

    legs, rebate = option.legs or (), jnp.maximum(*map(jnp.abs, barrier.rebates))
    alive = discount * sum(map(surviving, legs), jnp.zeros(()))
    constant = option.payoff.constant()
    if barrier.knock == "in" or not isinstance(constant, float) or constant != 0:
        no_touch = discount * held_within(corridor.survival(drift, bottom, top), 0.0, 1.0)
        alive += constant * no_touch
    plain = _european(option, model, market, 0)
    if barrier.knock == "in":
        knocked = plain.price - alive
        if option.vanilla_leg is not None:
            knocked = held_within(knocked, 0.0, None)
        value, error = jnp.where(breached, plain.price, knocked + barrier.rebate * no_touch), jnp.zeros(())
    else:
        touches, error = corridor.hit_values(drift, market.interest(time))
        paid = sum(rebate * touch for rebate, touch in zip(barrier.rebates, touches, strict=True))
        value = jnp.where(breached, barrier.rebate_at(spot), alive + paid)
        error = rebate * (error + 32 * epsilon() * sum(touches))

    sizes = (jnp.abs(leg.weight) * (1.0 if leg.digital else leg.strike + spot * jnp.exp(carry)) for leg in legs)
    size = discount * sum(sizes, jnp.abs(option.payoff.constant()) + rebate)
    error += size * (32 * epsilon() + jnp.where(deviation > least, 0.0, least))
    # At a vanishing vol, rounding decides on which side of a barrier a forward that ends on it falls.
    for level in (level for level in (lower, upper) if level is not None):
        error += size * 2 * epsilon() * jnp.abs(level) * peak_density(level - drift, deviation)
    return Estimate(value, jnp.where(breached, 0.0, error) + plain.error)
