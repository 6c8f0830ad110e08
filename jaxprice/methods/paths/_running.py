"""Averages and returns under any model, with the running figure as a second variable.

Between fixings that figure is a parameter: each of its nodes has a column, which is a profile in the spot, and all
columns share one equation. A fixing interpolates across them. It moves the mean towards the spot, so it stretches the
value and makes it no rougher: the nodes need only resolve the law of the mean, however sharp the payoff is.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.contracts import Average, Cash, Option, Return, Value
from jaxprice.market import Market
from jaxprice.methods._base import Estimate, Resolution
from jaxprice.methods.paths._axis import Axis
from jaxprice.methods.paths._fixings import Fixings, fixings_of, in_the_limit, market_dates, model_dates
from jaxprice.methods.paths._walk import Stake, Walk, for_smooth_values, linear, walk_back, with_rougher
from jaxprice.methods.pde._domain import Domain, Sizes
from jaxprice.methods.pde._equation import Equation
from jaxprice.methods.pde._profile import Profile, end_ratios, fit, read
from jaxprice.methods.pde._solver import Solver
from jaxprice.methods.problem._events import Layer
from jaxprice.methods.problem._timeline import event_on, same_date
from jaxprice.models import Model
from jaxprice.schemes import Scheme

SPARE_KINKS = 3  # elements for a payoff whose kink is at another spot in each column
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
        axis, forward = Axis.of(solver, sizes, jnp.maximum(start, maturity / 100), 1.0), _forward(market, start)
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
        equation, axis = solver.equation(domain, sizes), Axis.of(solver, sizes, end, narrowed)
        cuts = market_dates(market) + (model_dates(solver.model) if domain.steps is None else [domain.steps])

        def value(fixings: Fixings) -> Array:
            return self._value(equation, for_smooth_values(scheme), axis, fixings)

        return jnp.stack(in_the_limit(value, option, market.spot, cuts, solver.resolution))

    def _value(self, equation: Equation, scheme: Scheme, axis: Axis, fixings: Fixings) -> Array:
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

        return jax.vmap(column)(jnp.arange(len(paid.state)))

    def advance(profiles: Profile, start: Array, stop: Array) -> Profile:
        return jax.vmap(lambda profile: equation.advance(scheme, profile, start, stop))(profiles)

    today = walk_back(jax.vmap(equation.for_all_factors)(paid), dates, equation.maturity, market, cross, advance)
    now = jnp.zeros(())
    return fixing(reader(jax.vmap(equation.at_todays_factor)(today), now), now, jnp.asarray(0))(market.spot)
