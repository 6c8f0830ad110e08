"""From a contract to a price and its error, in one factor or two. A subclass supplies what differs."""

import abc
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice._core.batching import map_batch
from jaxprice.contracts import Option
from jaxprice.grids import Grid, SpectralElements
from jaxprice.market import Market
from jaxprice.methods._base import Estimate, Resolution
from jaxprice.methods.pde._domain import Domain, Sizes, around_spot, around_strike, origin_of
from jaxprice.methods.pde._doubt import with_doubt
from jaxprice.methods.pde._equation import Equation
from jaxprice.methods.pde._march import by_scheme, march, on_fixed_domains
from jaxprice.methods.pde._spread import Spread
from jaxprice.methods.pde.problem._events import layers
from jaxprice.methods.pde.problem._legs import from_unit_put, has_legs, not_negative
from jaxprice.schemes import Scheme


class Solver(abc.ABC):
    """Prices on spectral elements, or on the user's grid. Every method but `batch` takes a single contract."""

    spread: ClassVar[type[Spread]]
    equation: ClassVar[type[Equation]]
    rounding: ClassVar[int]  # the error that rounding leaves, in units of epsilon times the contract's scale

    @abc.abstractmethod
    def sizes(self, option: Option, model: Any, market: Market, resolution: Resolution, shared: bool) -> Sizes:
        """Sizes that meet the tolerance. If `shared`, the solve is of one unit strike, whatever the payoff."""

    @abc.abstractmethod
    def coarser(self, sizes: Sizes) -> Sizes:
        """Sizes that are less accurate in space, time and domain alike, so that the difference estimates the error."""

    @abc.abstractmethod
    def default_scheme(self, model: Any) -> Scheme:
        """The scheme to use unless the user chose one."""

    @abc.abstractmethod
    def chunk(self, model: Any) -> int:
        """How many solves to hold in memory at once."""

    def compared_spots(self, option: Option, model: Any, market: Market) -> Array:
        """The spots, today's first, at which the two solves are compared."""
        return market.spot[None]

    def batch(
        self,
        option: Option,
        model: Any,
        market: Market,
        resolution: Resolution,
        grid: Grid | None,
        scheme: Scheme | None,
    ) -> Estimate:
        """Price a batch. A grid or scheme of the user's choosing is measured against the default solve."""
        chosen = grid or SpectralElements()
        default = chosen == SpectralElements() and scheme is None

        def one(option: Option, model: Any, market: Market) -> Estimate:
            if default:
                return self.estimate(option, model, market, resolution)
            price = self.price(option, model, market, resolution, chosen, scheme)
            return measured_against(price, self.estimate(*jax.lax.stop_gradient((option, model, market)), resolution))

        cheap = (option.payoff, market) if shares_solve(option, model, market, chosen) else ()
        return map_batch(one, option, model, market, chunk=self.chunk(model), cheap=cheap)

    def estimate(self, option: Option, model: Any, market: Market, resolution: Resolution) -> Estimate:
        """The default solve, and its distance from a coarser one."""
        grid, scheme, spots = SpectralElements(), self.default_scheme(model), self.compared_spots(option, model, market)
        shared = shares_solve(option, model, market, grid)
        sizes, frozen = (
            self.sizes(option, model, market, resolution, shared),
            jax.lax.stop_gradient((option, model, market)),
        )
        fine = self.values(option, model, market, grid, scheme, sizes, spots)
        coarse = self.values(*frozen, grid, scheme, self.coarser(sizes), jax.lax.stop_gradient(spots))
        estimate = self.compared(fine, coarse, option, market)
        return estimate if shared else with_doubt(estimate, self.spread, *frozen, resolution)

    def compared(self, fine: Array, coarse: Array, option: Option, market: Market) -> Estimate:
        """The first of the `fine` values, with the largest difference from the `coarse` ones as its error."""
        error = jnp.max(jnp.abs(fine - coarse)) + self.rounding * epsilon() * option.scale(market.spot)
        return Estimate(jnp.ravel(fine)[0], error)

    def price(
        self, option: Option, model: Any, market: Market, resolution: Resolution, grid: Grid, scheme: Scheme | None
    ) -> Array:
        """The price from one solve."""
        sizes = self.sizes(option, model, market, resolution, shares_solve(option, model, market, grid))
        return self.values(option, model, market, grid, scheme or self.default_scheme(model), sizes, market.spot)

    def values(
        self, option: Option, model: Any, market: Market, grid: Grid, scheme: Scheme, sizes: Sizes, spots: Array
    ) -> Array:
        """The value at `spots`, which are near today's, from one solve."""

        def unit_put(put: Option, no_rates: Market, spots: Array) -> Array:
            spread = self.spread(model, jnp.ones(()), put.maturity, sizes.digits)
            domain = around_strike(spread, put.maturity, grid, sizes)
            return self.on_domains(put, model, no_rates, [domain], scheme, sizes, spots)

        if shares_solve(option, model, market, grid):
            return from_unit_put(option, market, spots, unit_put)
        domains = []
        for layer in layers(option):
            spread = self.spread(model, origin_of(option, market, layer), option.maturity, sizes.digits)
            domains.append(around_spot(spread, option, market, layer, grid, sizes))
        values = self.on_domains(option, model, market, domains, scheme, sizes, spots)
        return not_negative(values, option) if grid.follows_layout else values

    def on_domains(
        self,
        option: Option,
        model: Any,
        market: Market,
        domains: list[Domain],
        scheme: Scheme,
        sizes: Sizes,
        spots: Array,
    ) -> Array:
        """The value at `spots`, from a march with one domain for each of the contract's layers."""
        equations = [self.equation(model, market, domain, option.maturity, sizes) for domain in domains]
        return march(option, market, on_fixed_domains(option, market, equations), by_scheme(scheme)).value(
            option, spots
        )


def shares_solve(option: Option, model: Any, market: Market, grid: Grid) -> bool:
    """Whether strike, spot and rates enter only where the solution is read."""
    return has_legs(option, market) and not model.spot_dependent and grid.follows_layout


def measured_against(price: Array, best: Estimate) -> Estimate:
    """A price by the user's own choices, whose error is its distance from the default one."""
    return best._replace(price=price, error=jnp.abs(price - best.price) + best.error)
