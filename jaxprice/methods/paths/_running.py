"""Averages and returns under any model, with the running figure as a second variable.

Between fixings that figure is a parameter: each of its nodes has a column, which is a profile in the spot, and all
columns share one equation. A fixing interpolates across them. It moves the mean towards the spot, so it stretches the
value and makes it no rougher: the nodes need only resolve the law of the mean, however sharp the payoff is.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre

from jaxprice._core.switch import chosen, padded
from jaxprice._core.tables import table
from jaxprice.contracts import Average, Cash, Option, Return, Value
from jaxprice.grids._barycentric import cardinal_values, chebyshev_nodes, chebyshev_weights, gauss_legendre
from jaxprice.market import Market
from jaxprice.methods._base import Estimate, Resolution
from jaxprice.methods.paths._fixings import Fixings, fixings_of, in_the_limit, market_dates, model_dates
from jaxprice.methods.paths._walk import Stake, Walk, for_smooth_values, linear, walk_back, with_rougher
from jaxprice.methods.pde._domain import Domain, Sizes
from jaxprice.methods.pde._equation import Equation
from jaxprice.methods.pde._profile import Profile, end_ratios, fit, read
from jaxprice.methods.pde._solver import Solver
from jaxprice.methods.pde.problem._drift import dividend_drop
from jaxprice.methods.pde.problem._events import Layer
from jaxprice.methods.pde.problem._timeline import event_on, same_date
from jaxprice.models import Model
from jaxprice.schemes import Scheme

# The error falls geometrically with the nodes. `benchmarks/audit.py --set NAME=VALUE` shows what other figures give.
NODES_PER_DIGIT, TAIL_NODES, EFFORT_GROWTH = 2.2, 1.4, 1.5  # the second is for jumps or a second factor
SPARE_KINKS = 3  # elements for a payoff whose kink is at another spot in each column
_EVEN = 2.5  # nodes are about evenly spaced within this many standard deviations of the figure
_PLAIN = Layer(False)


def solve(option: Option, model: Model, market: Market, resolution: Resolution, ladder: bool) -> Estimate:
    on, end = option.on, option.maturity
    fixed = isinstance(on, Average) and not on.floating
    if isinstance(on, Average) and fixed and on.times is not None:
        end = fixings_of(option, market.spot)(1).last(end)
    outline = Option(Stake(option.scale(market.spot), SPARE_KINKS * (1 if fixed else 2)), end)
    found = (_ForwardStart if isinstance(on, Return) else _Asian)(option, ladder).solve(
        outline, model, market, resolution
    )
    return with_rougher(found, market.discount(option.maturity) / market.discount(end), resolution)


class _Tables(NamedTuple):
    nodes: np.ndarray
    weights: np.ndarray
    projection: np.ndarray  # from a function's Legendre moments, and its first value, to a polynomial at the nodes


@table
def _tables(degree: int, most: int) -> _Tables:
    """In the shapes of degree `most`. The polynomial keeps the first value, where absorbed paths gather."""
    nodes, orders = chebyshev_nodes(degree), np.arange(degree + 1)
    at_nodes = legendre.legvander(nodes, degree).T
    series, top = at_nodes * (orders[:, None] + 0.5), (-1.0) ** degree * (at_nodes[-1] - at_nodes[-2]) / 2
    projection = np.vstack([padded(series - series[:, :1] * top, (most + 1, degree + 1)), top])
    return _Tables(
        padded(nodes, (most + 1,), "edge"),
        padded(chebyshev_weights(degree), (most + 1,)),
        padded(projection, (most + 2, most + 1)),
    )


class _Axis(NamedTuple):
    """Chebyshev nodes in the inverse hyperbolic sine of the figure, which is a logarithm near zero."""

    tables: _Tables
    unit: Array
    lower: Array
    upper: Array

    @staticmethod
    def of(solver: Solver, sizes: Sizes, time: Array, narrowed: Array | float) -> "_Axis":
        """For a figure that is fixed by `time`, with the share `narrowed` of the variance of the spot by then."""
        model, resolution = solver.model, solver.resolution
        market, time, narrowed = jax.lax.stop_gradient((solver.market, time, narrowed))
        digits = sizes.switch("digits") or sizes.digits
        spread = solver.spread_type(model, market.spot, time, chosen(digits))
        lower, upper = spread.interval(market, 1.0, jnp.zeros(()))
        upper -= dividend_drop(market, time, market.spot)
        unit = _EVEN * jnp.sqrt(narrowed) * jnp.maximum(spread.diffusive, 0.3 * spread.total)

        share = NODES_PER_DIGIT * (TAIL_NODES if model.jumps is not None or sizes.nodes else 1.0)
        share *= EFFORT_GROWTH**resolution.effort
        tables = chosen(digits, lambda own: _tables(math.ceil(share * own), math.ceil(share * sizes.digits)))
        return _Axis(tables, unit, jnp.arcsinh(lower / unit), jnp.arcsinh(upper / unit))

    def figure(self, place: Any) -> Array:
        return self.unit * jnp.sinh(self.lower + (self.upper - self.lower) * (place + 1) / 2)

    def place(self, figure: Array) -> Array:
        place = 2 * (jnp.arcsinh(figure / self.unit) - self.lower) / (self.upper - self.lower) - 1
        return jnp.where(place > -1, jnp.where(place < 1, place, 1.0), -1.0)

    @property
    def nodes(self) -> Array:
        return self.figure(self.tables.nodes)

    def interpolate(self, columns: Array, figure: Array) -> Array:
        """`columns` has the nodes on its last axis."""
        return jnp.sum(cardinal_values(self.tables.nodes, self.tables.weights, self.place(figure)) * columns, axis=-1)

    def project(self, fn: Callable[[Array], Array], breaks: Array) -> Array:
        """At the nodes, the polynomial that has the moments of `fn`."""
        size, cuts = len(self.tables.nodes), self.place(breaks)
        cuts = jnp.concatenate([-jnp.ones(1), cuts[jnp.argsort(jax.lax.stop_gradient(cuts))], jnp.ones(1)])
        (points, weights), half = gauss_legendre(size), jnp.diff(cuts)[:, None] / 2
        places = jnp.ravel(cuts[:-1, None] + half * (points + 1))
        masses = fn(self.figure(places)) * jnp.ravel(half * weights)

        def moment(pair: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Array]:
            return (pair[1], ((2 * k + 1) * places * pair[1] - k * pair[0]) / (k + 1)), jnp.sum(pair[1])

        moments = jax.lax.scan(moment, (0 * masses, masses), np.arange(float(size)))[1]
        return jnp.append(moments, fn(self.figure(-1.0))) @ self.tables.projection


# From the columns just after a date and one node's figure, to the value as a function of the spot at the fixing.
_Fixing = Callable[[Callable[[Array], Array], Array, Array], Callable[[Array], Array]]


class _Running(Walk):
    option: Option
    ladder: bool = eqx.field(static=True)


class _ForwardStart(_Running):
    def values(self, solver: Solver, domain: Domain, scheme: Scheme, sizes: Sizes) -> Array:
        option, on, market = self.option, self.option.on, solver.market
        assert isinstance(on, Return)
        equation, maturity = solver.equation(domain, sizes), option.maturity
        alive = (on.start < maturity) & ~same_date(on.start, maturity)
        start = jnp.where(alive, on.start, 0.0)
        axis, forward = _Axis.of(solver, sizes, jnp.maximum(start, maturity / 100), 1.0), _forward(market, start)
        strikes = forward * jnp.exp(axis.nodes)

        def fixing(columns: Callable[[Array], Array], date: Array, node: Array) -> Callable[[Array], Array]:
            # Each column is read where its strike was set, which gives a smooth function however soon maturity follows.
            struck = jnp.diagonal(columns(strikes))

            def at(spot: Array) -> Array:
                new = axis.interpolate(struck, _logarithm(spot / forward)) * (spot if on.in_shares else 1.0)
                return jnp.where(same_date(date, start), new, columns(spot)[..., node])

            return at

        def value(paid: Profile) -> Array:
            return _march(equation, scheme, paid, start[None], fixing)

        def column(strike: Array) -> Value:
            return Value(lambda spot: option.payoff(spot / strike), option.kinks * strike)

        price = linear(value, _columns(equation, column, strikes), self.ladder)
        at_once = market.discount(maturity) * option.payoff(1.0) * (market.forward(maturity) if on.in_shares else 1.0)
        return jnp.full(2, jnp.where(alive, price, at_once))


class _Asian(_Running):
    def values(self, solver: Solver, domain: Domain, scheme: Scheme, sizes: Sizes) -> Array:
        option, market, end = self.option, solver.market, solver.option.maturity
        lengths, exposures = (rough := fixings_of(option, market.spot, pieces=8)(1)).exposures()
        narrowed = jnp.where(rough.share > 0, lengths @ exposures**2 / jnp.maximum(rough.share, 1e-9) ** 2 / end, 1.0)
        equation, axis = solver.equation(domain, sizes), _Axis.of(solver, sizes, end, narrowed)
        cuts = market_dates(market) + (model_dates(solver.model) if domain.steps is None else [domain.steps])

        def value(fixings: Fixings) -> Array:
            return self._value(equation, for_smooth_values(scheme), axis, fixings)

        return jnp.stack(in_the_limit(value, option, market.spot, cuts, solver.resolution))

    def _value(self, equation: Equation, scheme: Scheme, axis: _Axis, fixings: Fixings) -> Array:
        """The figure is the logarithm of the mean of the fixings from today on, over that of their forwards."""
        payoff, kinks, on, market = self.option.payoff, self.option.kinks, self.option.on, equation.market
        assert isinstance(on, Average)
        dates, forwards, known = fixings.dates, _forward(market, fixings.times), fixings.known
        amounts = fixings.weights * (1.0 if on.geometric else forwards)
        whole = jnp.sum(amounts)
        if on.geometric:
            known += fixings.weights @ jnp.log(forwards)

        def mean(figure: Array) -> Array:
            return jnp.exp(known + whole * figure) if on.geometric else known + whole * jnp.exp(figure)

        def fixing(columns: Callable[[Array], Array], date: Array, node: Array) -> Callable[[Array], Array]:
            now, figure = same_date(dates, date), axis.nodes[node]
            so_far = jnp.sum(jnp.where((dates < date) | now, amounts, 0.0))
            share, forward = jnp.sum(now * amounts) / jnp.where(so_far > 0, so_far, 1.0), _forward(market, date)
            # The mesh's lowest spot stands for zero, which is far lower to a geometric mean.
            least = equation.origin(date) * end_ratios(equation.domain)[0] * 1.0001 * equation.model.spot_dependent

            def at(spot: Array) -> Array:
                if on.geometric:
                    new = figure + share * (_logarithm(jnp.where(spot > least, spot / forward, 0.0)) - figure)
                else:
                    new = _logarithm((1 - share) * jnp.exp(figure) + share * spot / forward)
                return axis.interpolate(columns(spot), new)

            return at

        def value(paid: Profile) -> Array:
            return _march(equation, scheme, paid, dates, fixing)

        def floating(level: Array) -> Value:
            return Value(lambda spot: payoff(spot - level), kinks + level)

        def fixed(paid: Array) -> Profile:
            return _columns(equation, lambda own: Value(lambda spot: own + 0 * spot, jnp.zeros(0)), paid)

        if on.floating:
            return linear(value, _columns(equation, floating, mean(axis.nodes)), self.ladder)
        safe = jnp.where(whole > 0, whole, 1.0)
        breaks = (jnp.log(kinks) - known) / safe if on.geometric else _logarithm((kinks - known) / safe)
        return linear(lambda paid: value(fixed(paid)), axis.project(lambda a: payoff(mean(a)), breaks), self.ladder)


def _forward(market: Market, time: Array) -> Array:
    """What the figure is measured from. It is not differentiated, and stays positive whatever the dividends."""
    market, time = jax.lax.stop_gradient((market, time))
    return jnp.maximum(market.forward(time), 0.05 * market.spot * jnp.exp(market.carry(time)))


def _logarithm(value: Array) -> Array:
    return jnp.where(value > 0, jnp.log(jnp.where(value > 0, value, 1.0)), -1e4)


def _columns(equation: Equation, column: Callable[[Array], Value], levels: Array) -> Profile:
    origin = equation.origin(equation.maturity)
    return jax.vmap(lambda level: fit(column(level), equation.domain, origin, _PLAIN))(levels)


def _march(equation: Equation, scheme: Scheme, paid: Profile, dates: Array, fixing: _Fixing) -> Array:
    """Today's value. On one date the dividend comes first, and then the fixing."""
    domain, market = equation.domain, equation.market

    def reader(profiles: Profile, date: Array) -> Callable[[Array], Array]:
        def one(profile: Profile, spot: Array) -> Array:
            return read(profile, domain, equation.origin(date)).at(spot)

        return lambda spot: jax.vmap(one, (0, None), -1)(profiles, spot)

    def cross(profiles: Profile, date: Array) -> Profile:
        def change(node: Array, after: list[Profile]) -> list[Profile]:
            value = Value(fixing(reader(after[0], date), date, node), jnp.zeros(0))
            if market.dividends is not None:
                edges = equation.origin(date) * domain.frame.ratio(domain.space.edges)
                due = event_on(date, Option(Cash(0.0), date), market)
                value = Value(value.at, edges).before_drop(due.cash, due.proportional)
            return [fit(value, domain, equation.origin(date), _PLAIN)]

        def column(node: Array) -> Profile:
            return equation.at_each_factor(lambda after: change(node, after), [profiles], [domain])[0]

        return jax.vmap(column)(np.arange(len(paid.state)))

    def advance(profiles: Profile, start: Array, stop: Array) -> Profile:
        return jax.vmap(lambda profile: equation.advance(scheme, profile, start, stop))(profiles)

    today = walk_back(jax.vmap(equation.for_all_factors)(paid), dates, equation.maturity, market, cross, advance)
    now = jnp.zeros(())
    return fixing(reader(jax.vmap(equation.at_todays_factor)(today), now), now, jnp.asarray(0))(market.spot)
