"""One contract under a one-factor model, with no exercise between dates."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.contracts import DigitalPut, Option, Put
from jaxprice.grids import Grid, SpectralElements
from jaxprice.market import Market
from jaxprice.methods._base import Estimate, Resolution
from jaxprice.methods.pde import _events, local
from jaxprice.methods.pde._domain import around_spot, around_strike
from jaxprice.methods.pde._march import march
from jaxprice.methods.pde._sizes import Sizes, sizes_for
from jaxprice.models import OneFactorModel
from jaxprice.schemes import Pade, Scheme, Talbot


def default_scheme(model: OneFactorModel) -> Scheme:
    if local.applies(model):
        return local.scheme_for(model)
    # A jump integral makes each factorisation dense, and Pade needs the fewest.
    return Talbot() if model.jumps is None else Pade()


def shares_solve(option: Option, model: OneFactorModel, market: Market, grid: Grid | None) -> bool:
    """Whether strike, spot and rates enter at read-out only."""
    plain = option._plain and option.payoff._legs() is not None and market.dividends is None
    return plain and not model.spot_dependent and (grid is None or grid.follows_layout)


def solve(
    option: Option,
    model: OneFactorModel,
    market: Market,
    resolution: Resolution,
    grid: Grid | None = None,
    scheme: Scheme | None = None,
) -> Estimate:
    """The price, and its distance from a coarser solve.

    A grid or scheme of the user's choosing is measured against the default solve instead, which also shows what its
    domain cuts off.
    """
    sizes = sizes_for(option, model, market, resolution, shares_solve(option, model, market, grid))
    automatic = SpectralElements(), default_scheme(model)
    chosen = grid or automatic[0], scheme or automatic[1]
    price = value(option, model, market, *chosen, sizes)
    frozen = jax.lax.stop_gradient((option, model, market))
    if chosen == automatic and not local.applies(model):
        error = jnp.abs(price - value(*frozen, *automatic, sizes.coarser()))
    else:
        best = (local.solve if local.applies(model) else solve)(*frozen, resolution)
        error = jnp.abs(price - best.price) + best.error
    rounding = 50 * jnp.finfo(price.dtype).eps * option._scale(market.spot)
    return Estimate(price, error + rounding)


def value(option: Option, model: OneFactorModel, market: Market, grid: Grid, scheme: Scheme, sizes: Sizes) -> Array:
    """The price from one solve."""
    if shares_solve(option, model, market, grid):
        return _from_unit_strike(option, model, market, grid, scheme, sizes)
    domains = [around_spot(option, model, market, layer, grid, sizes) for layer in _events.layers(option)]
    price = march(option, model, market, domains, scheme, sizes)(market.spot)
    if option.payoff._vanilla() is None or not grid.follows_layout:
        return price
    rebate = 0.0 if option.barrier is None else option.barrier.rebate
    return _not_below(price, jnp.where(rebate >= 0, 0.0, -jnp.inf))


def _from_unit_strike(
    option: Option, model: OneFactorModel, market: Market, grid: Grid, scheme: Scheme, sizes: Sizes
) -> Array:
    """Read each leg from one solve for a put of unit strike on the forward. Calls follow by parity."""
    maturity, legs = option.maturity, option.payoff._legs() or ()
    forward, total = market.forward(maturity), option.payoff._cash()
    if legs:
        digital = legs[0].digital
        unit = Option(DigitalPut(1.0) if digital else Put(1.0), maturity)
        put = march(unit, model, Market(1.0), [around_strike(model, maturity, grid, sizes)], scheme, sizes)
        for leg, unit_put in zip(legs, put(forward / jnp.stack([leg.strike for leg in legs])), strict=True):
            as_put = unit_put if digital else leg.strike * unit_put
            as_call = 1 - as_put if digital else as_put + (forward - leg.strike)
            total += leg.weight * _not_below(jnp.where(leg.sign > 0, as_call, as_put), 0.0)
    return market.discount(maturity) * total


def _not_below(price: Array, floor: Array | float) -> Array:
    """Lift a price that rounding or truncation left under its bound, and keep its derivatives."""
    return price + jax.lax.stop_gradient(jnp.maximum(price, floor) - price)
