"""From a contract to a price and its error, in one factor or two. A subclass supplies what differs."""

import abc
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice._core.batching import map_batch, shared_range
from jaxprice._core.modules import replaced
from jaxprice._core.switch import chosen, either
from jaxprice.contracts import Cash, Option, Payoff
from jaxprice.grids import Grid, SpectralElements
from jaxprice.market import Market
from jaxprice.methods._base import Estimate, Resolution
from jaxprice.methods.pde._domain import Domain, Sizes, around_spot, around_strike, origin_of
from jaxprice.methods.pde._doubt import with_doubt
from jaxprice.methods.pde._equation import Equation
from jaxprice.methods.pde._march import Kept, Route, by_adjoint, by_scheme, march, on_domains
from jaxprice.methods.pde._spread import Spread
from jaxprice.methods.problem._events import meshed_layers
from jaxprice.methods.problem._facts import Facts
from jaxprice.methods.problem._ladders import UnitStrike, is_linear_ladder, is_scaled_ladder
from jaxprice.methods.problem._legs import from_unit_put, has_legs, not_negative
from jaxprice.methods.problem._others import family, others
from jaxprice.schemes import Scheme


class Solver(eqx.Module):
    """A problem, and how to price it on spectral elements or on the user's grid.

    `batch` takes a batch. The other methods need a single contract.
    """

    option: Option
    model: Any
    market: Market
    resolution: Resolution = eqx.field(static=True)
    ladder: bool = eqx.field(static=True, default=False)  # whether the solve is to serve other strikes too

    spread_type: ClassVar[type[Spread]]
    equation_type: ClassVar[type[Equation]]
    rounding: ClassVar[int]  # the error that rounding leaves, in units of epsilon times the contract's scale
    can_switch: ClassVar[bool] = False  # whether its equation honours `Sizes.check`

    @abc.abstractmethod
    def sizes(self, shared: bool = False) -> Sizes:
        """Sizes that meet the tolerance. If `shared`, the solve is of one unit strike, whatever the payoff."""

    @abc.abstractmethod
    def coarser(self, sizes: Sizes) -> Sizes:
        """Sizes that are less accurate in space, time and domain alike, so that the difference estimates the error."""

    @abc.abstractmethod
    def default_scheme(self) -> Scheme:
        """The scheme to use unless the user chose one."""

    @abc.abstractmethod
    def chunk(self) -> int:
        """How many solves a CPU should take at once."""

    @abc.abstractmethod
    def footprint(self) -> float:
        """About how many bytes one solve works in."""

    def compared_spots(self) -> Array:
        """The spots, today's first, at which the two solves are compared."""
        return self.market.spot[None]

    def frozen(self) -> Self:
        return jax.lax.stop_gradient(self)

    def for_check(self) -> Self:
        return self.resolution.for_check(self)

    def spread(self, start: Array, digits: float) -> Spread:
        return self.spread_type(self.model, start, self.option.maturity, digits)

    def equation(self, domain: Domain, sizes: Sizes) -> Equation:
        return self.equation_type(self.model, self.market, domain, self.option.maturity, sizes)

    def shares_solve(self, grid: Grid) -> bool:
        """Whether strike, spot and rates enter only where the solution is read."""
        return has_legs(self.option, self.market) and not self.model.spot_dependent and grid.follows_layout

    def batch(self, grid: Grid, scheme: Scheme | None, facts: Facts) -> Estimate:
        """Price a batch. A grid or scheme of the user's choosing is measured against the default solve."""
        problem = self.option, self.model, self.market
        if grid != SpectralElements() or scheme is not None:
            cheap = (self.option.payoff, self.market) if self.shares_solve(grid) else ()
            return self.each(lambda one: measured_against(one.price(grid, scheme), one.for_check().estimate()), cheap)
        if self.shares_solve(grid):
            return self.each(type(self).estimate, (self.option.payoff, self.market))
        if is_linear_ladder(*problem, self.resolution):
            return dataclasses.replace(self, ladder=True).each(type(self).estimate, self.option.payoff)
        if not is_scaled_ladder(*problem, self.resolution, facts):
            return self.each(type(self).estimate)
        unit = UnitStrike.of(*problem)
        scaled = dataclasses.replace(self, option=unit.option, market=unit.market, ladder=True)
        found = scaled.each(type(self).estimate, unit.market.spot)
        values = jax.tree.map(lambda part: unit.unit * unit.own_kind(part), found._replace(boundary=None))
        return values._replace(boundary=found.boundary and unit.own_boundary(found.boundary))

    def each(self, fn: Callable[[Any], Any], cheap: Any = ()) -> Any:
        """`fn` of each contract's own solver. The `cheap` fields do not enter the solve."""
        return map_batch(fn, self, chunk=self.chunk(), cheap=cheap, footprint=self.footprint())

    def placement(self) -> tuple[Option, Market, Array | None]:
        """What a mesh is laid for: nothing that varies along a ladder. Then how far the ladder's log spots reach."""
        option, market = self.option, self.market
        if not self.ladder:
            return option, market, None
        if option.is_european:  # and so linear
            return dataclasses.replace(option, payoff=Cash(0.0)), market, None
        solved = option, self.model, market.rate, market.dividend_yield, market.dividends
        low, high = shared_range(market.spot, market.spot, solved)
        start = jnp.clip(1.0, low, high)
        return option, eqx.tree_at(lambda m: m.spot, market, start), jnp.log(jnp.stack([low, high]) / start)

    def estimate(self) -> Estimate:
        """The default solve, and its distance from a coarser one."""
        grid, scheme, spots = SpectralElements(), self.default_scheme(), self.compared_spots()
        sizes = self.sizes(self.shares_solve(grid))
        estimate = self.compared(*self.twice(lambda one, sizes, at: one.values(grid, scheme, sizes, at), sizes, spots))
        return estimate if self.shares_solve(grid) else self.doubted(estimate)

    def twice(self, solve: Callable[[Self, Sizes, Any], Array], sizes: Sizes, data: Any, other: Any = None) -> Any:
        """`solve(self, sizes, data)`, and the same with coarser sizes and perhaps `other` data."""
        coarser = self.coarser(sizes)
        transposed_steps = self.ladder and self.model.time_dependent  # which a switched solve cannot take
        if transposed_steps or not (self.resolution.compact and self.can_switch):
            frozen, other = self.resolution.for_check((self, data if other is None else other))
            return solve(self, sizes, data), solve(frozen, coarser, other)

        def one(is_coarse: Array) -> Array:
            own = data if other is None else either(is_coarse, data, other)
            return solve(self, sizes._replace(check=(coarser, is_coarse)), own)

        fine, coarse = jax.lax.map(one, np.array([False, True]))
        return fine, self.resolution.for_check(coarse)

    def compared(self, fine: Array, coarse: Array, unseen: Array | float = 0.0) -> Estimate:
        """The first `fine` value. Its error is the largest gap from the `coarse` ones, plus a share of the scale."""
        share = unseen + self.rounding * epsilon()
        error = jnp.max(jnp.abs(fine - coarse)) + share * self.option.scale(self.market.spot)
        return Estimate(
            fine.ravel()[0], error, gaps=tuple(jnp.ravel(fine - coarse)) if self.resolution.with_gaps else ()
        )

    def doubted(self, estimate: Estimate) -> Estimate:
        option, model, market = jax.lax.stop_gradient((self.option, self.model, self.market))
        return with_doubt(estimate, self.spread_type, option, model, market, self.resolution)

    def price(self, grid: Grid, scheme: Scheme | None) -> Array:
        """The price from one solve."""
        return self.values(grid, scheme or self.default_scheme(), self.sizes(self.shares_solve(grid)), self.market.spot)

    def values(self, grid: Grid, scheme: Scheme, sizes: Sizes, spots: Array) -> Array:
        """The value at `spots`, which are near today's, from one solve."""
        option, market, digits = self.option, self.market, chosen(sizes.switch("digits") or sizes.digits)

        def unit_put(put: Option, no_rates: Market, spots: Array) -> Array:
            domain = around_strike(self.spread(jnp.ones(()), digits), put.maturity, grid, sizes)
            return dataclasses.replace(self, option=put, market=no_rates).on_domains([domain], scheme, sizes, spots)

        if self.shares_solve(grid):
            return from_unit_put(option, market, spots, unit_put)
        solvers = self, *map(self.for_option, family(option, market)[1:])
        values = self.on_domains([each for one in solvers for each in one.domains(grid, sizes)], scheme, sizes, spots)
        return not_negative(values, option) if grid.follows_layout else values

    def domains(self, grid: Grid, sizes: Sizes) -> list[Domain]:
        """One for each of the contract's `meshed_layers`."""
        (terms, today, span), digits = self.placement(), chosen(sizes.switch("digits") or sizes.digits)
        spreads = [(self.spread(origin_of(terms, today, layer), digits), layer) for layer in meshed_layers(terms)]
        return [around_spot(spread, terms, today, layer, grid, sizes, span) for spread, layer in spreads]

    def for_option(self, option: Option) -> Self:
        """The solver of an option that the contract reads."""
        return replaced(self, option=option, ladder=False)

    def route(self, domains: Iterator[Domain], scheme: Scheme, sizes: Sizes) -> Route:
        """The contract's route, with the options that it reads already marched."""
        option, market = self.option, self.market
        own = [next(domains) for _ in meshed_layers(option)]
        kept = []
        for other in others(option, market):
            route = self.for_option(other).route(domains, scheme, sizes)
            kept.append(Kept.of(other, market, route, by_scheme(scheme), other.events[0].times))
        return on_domains(option, market, own, lambda domain: self.equation(domain, sizes))._replace(others=tuple(kept))

    def on_domains(self, domains: list[Domain], scheme: Scheme, sizes: Sizes, spots: Array) -> Array:
        """The value at `spots`, from a march over the `domains` of each option of the contract's `family`."""
        option, market = self.option, self.market
        route = self.route(iter(domains), scheme, sizes)
        if not (self.ladder and option.is_european):
            return march(option, market, route, by_scheme(scheme)).value(option, spots)
        value = by_adjoint(self.placement()[0], market, route, by_scheme(scheme), market.spot)
        if spots.size == 1:
            return value(option.payoff).reshape(spots.shape)
        # The other spots serve only to compare two solves, and moving the payoff instead does that with no more solves.
        return jax.vmap(lambda ratio: value(_Moved(option.payoff, ratio)))(jax.lax.stop_gradient(spots / market.spot))


class _Moved(Payoff):
    """`payoff` of the spot times `ratio`."""

    payoff: Payoff
    ratio: Array

    def __call__(self, spot: Any) -> Array:
        return self.payoff(self.ratio * spot)

    def breakpoints(self) -> Array:
        return jnp.asarray(self.payoff.breakpoints(), dtype=float) / self.ratio


def measured_against(price: Array, best: Estimate) -> Estimate:
    """A price by the user's own choices, whose error is its distance from the default one."""
    return best._replace(
        price=price,
        error=jnp.abs(price - best.price) + best.error,
        gaps=tuple(price - best.price + sign * gap for gap in best.gaps[:1] for sign in (1, -1)),
    )
