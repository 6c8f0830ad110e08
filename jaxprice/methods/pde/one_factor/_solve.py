"""One contract under a one-factor model, with no exercise between dates."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.contracts import Option
from jaxprice.grids import Grid, SpectralElements
from jaxprice.market import Market
from jaxprice.methods._base import Estimate, Resolution
from jaxprice.methods.pde._domain import around_spot, around_strike
from jaxprice.methods.pde._march import march
from jaxprice.methods.pde.one_factor import local_vol as _local
from jaxprice.methods.pde.one_factor._sizes import Sizes, sizes_for
from jaxprice.methods.pde.problem import _events
from jaxprice.methods.pde.problem._legs import from_unit_put, has_legs, not_negative
from jaxprice.models import OneFactorModel
from jaxprice.schemes import Pade, Scheme, Talbot


def default_scheme(model: OneFactorModel) -> Scheme:
    if _local.applies(model):
        return _local.scheme_for(model)
    # A jump integral makes each factorisation dense, and Pade needs the fewest.
    return Talbot() if model.jumps is None else Pade()


def shares_solve(option: Option, model: OneFactorModel, market: Market, grid: Grid | None) -> bool:
    """Whether strike, spot and rates enter at read-out only."""
    return has_legs(option, market) and not model.spot_dependent and (grid is None or grid.follows_layout)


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
    if chosen == automatic and not _local.applies(model):
        error = jnp.abs(price - value(*frozen, *automatic, sizes.coarser()))
    else:
        best = (_local.solve if _local.applies(model) else solve)(*frozen, resolution)
        error = jnp.abs(price - best.price) + best.error
    rounding = 50 * jnp.finfo(price.dtype).eps * option.scale(market.spot)
    return Estimate(price, error + rounding)


def value(option: Option, model: OneFactorModel, market: Market, grid: Grid, scheme: Scheme, sizes: Sizes) -> Array:
    """The price from one solve."""

    def unit_put(put: Option, no_rates: Market, spots: Array) -> Array:
        return march(put, model, no_rates, [around_strike(model, put.maturity, grid, sizes)], scheme, sizes)(spots)

    if shares_solve(option, model, market, grid):
        return from_unit_put(option, market, market.spot, unit_put)
    domains = [around_spot(option, model, market, layer, grid, sizes) for layer in _events.layers(option)]
    price = march(option, model, market, domains, scheme, sizes)(market.spot)
    return not_negative(price, option) if grid.follows_layout else price
