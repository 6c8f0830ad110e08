"""Averages and returns in one variable, where the spot's returns do not depend on its level.

A call is then worth its strike times a function of X, the spot over that strike, which solves the usual equation. A
fixing only changes the strike that is left, and so maps X to another value (after Andreasen 1998 and Vecer 2001). X is
scaled so that it is 1 along the forward: that takes out rates and dividends, and one mesh round 1 serves every date.

With a fixed strike, the strike is what the remaining fixings must make up, and one solve gives the mean's law. With a
floating one it is the mean so far. Either way, along the forward a fixing divides the strike by a known `ratio`.
"""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import held_within
from jaxprice._core.modules import replaced
from jaxprice._core.switch import chosen
from jaxprice.contracts import Average, Leg, Option, Return, Value
from jaxprice.grids import SpectralElements
from jaxprice.grids._base import Layout
from jaxprice.market import Market
from jaxprice.methods._base import Estimate, Resolution
from jaxprice.methods.paths._fixings import Fixings, fixings_of, in_the_limit, market_dates, model_dates
from jaxprice.methods.paths._walk import Stake, Walk, for_smooth_values, linear, walk_back, with_rougher
from jaxprice.methods.pde._domain import Domain, Frame, Sizes
from jaxprice.methods.pde._equation import Equation
from jaxprice.methods.pde._profile import Profile, end_ratios, fit, read
from jaxprice.methods.pde._solver import Solver
from jaxprice.methods.pde._spread import Feature, spacing_of
from jaxprice.methods.problem._events import Layer
from jaxprice.methods.problem._timeline import same_date
from jaxprice.models import Model
from jaxprice.schemes import Scheme

# The elements, over a European's. A fixing squeezes the value, but the mean spreads less than the spot and is smoother:
# one factor spares two degrees. `benchmarks/audit.py --set NAME=VALUE` shows what other figures give.
ELEMENT_SHARE, JUMP_SHARE, TWO_FACTOR_SHARE = 1.3, 0.75, 1.0
_CORE, _CORE_GROWTH = 0.6, 0.35  # the width round X = 1, over the spread of what is read, and how it grows
_PLAIN = Layer(False)


def solve(option: Option, model: Model, market: Market, resolution: Resolution, ladder: bool) -> Estimate:
    on, end = option.on, option.maturity
    if isinstance(on, Average) and on.times is not None and not on.floating:
        end = fixings_of(option, market.spot)(1).last(end)
    outline = Option(Stake(option.scale(market.spot)), end)
    walk = (_ForwardStart if isinstance(on, Return) else _Asian)(option, market, ladder)
    found = walk.solve(outline, model, Market(1.0), resolution)
    return with_rougher(found, market.discount(option.maturity), resolution)


class _Reduced(Walk):
    option: Option
    market: Market
    ladder: bool = eqx.field(static=True)

    def sized(self, sizes: Sizes, model: Model) -> Sizes:
        share = TWO_FACTOR_SHARE if sizes.nodes else ELEMENT_SHARE if model.jumps is None else JUMP_SHARE
        degree = sizes.degree if sizes.nodes else sizes.degree - 2
        return sizes._replace(elements=math.ceil(share * sizes.elements), degree=degree, time_tol=sizes.time_tol / 5)

    def growth(self, time: Array) -> Array:
        """The forward over the spot. It is kept apart from the spot, so that spots share a solve."""
        return replaced(self.market, spot=jnp.ones(())).forward(time)


class _ForwardStart(_Reduced):
    def values(self, solver: Solver, domain: Domain, scheme: Scheme, sizes: Sizes) -> Array:
        on, payoff, maturity = self.option.on, self.option.payoff, self.option.maturity
        assert isinstance(on, Return)
        alive = (on.start < maturity) & ~same_date(on.start, maturity)
        start = jnp.where(alive, on.start, 0.0)
        equation = _equation(solver, domain, sizes, 1 - start / maturity, 1)
        growth = self.growth(maturity) / self.growth(start)

        def value(profile: Profile) -> Array:
            def ratio(date: Array) -> Array:
                return jnp.where(same_date(date, start), 0.0, 1.0)

            today = _march(equation, scheme, profile, start[None], maturity, ratio, on.in_shares, False)
            return _read(equation, today).at(jnp.ones(()))

        paid = _fit(equation, Value(lambda x: payoff(growth * x), self.option.kinks / growth))
        price = jnp.where(alive, linear(value, paid, self.ladder), payoff(1.0))
        return jnp.full(2, price * (self.market.forward(on.start) if on.in_shares else 1.0))


class _Asian(_Reduced):
    def values(self, solver: Solver, domain: Domain, scheme: Scheme, sizes: Sizes) -> Array:
        option, on, spot, end = self.option, self.option.on, self.market.spot, solver.option.maturity
        assert isinstance(on, Average)
        lengths, exposures = (rough := fixings_of(option, spot, pieces=8)(1)).exposures()
        if on.floating:
            narrowed = (lengths @ (1 - exposures) ** 2 + end - rough.times[-1]) / end
        else:
            narrowed = lengths @ (exposures / jnp.where(rough.share > 0, rough.share, 1.0)) ** 2 / end
        equation = _equation(solver, domain, sizes, narrowed, 1 if on.floating else -1)

        def value(fixings: Fixings) -> Array:
            return (self._floating if on.floating else self._fixed)(equation, for_smooth_values(scheme), fixings)

        cuts = market_dates(self.market) + (model_dates(solver.model) if domain.steps is None else [domain.steps])
        return jnp.stack(in_the_limit(value, option, spot, cuts, solver.resolution))

    def _amounts(self, fixings: Fixings) -> tuple[Array, Array]:
        """What each fixing adds along the forward, for a spot of 1; and the geometric mean along the forward."""
        assert isinstance(self.option.on, Average)
        growth = self.growth(fixings.times)
        if not self.option.on.geometric:
            return fixings.weights * growth, jnp.zeros(())
        logarithm = fixings.known + fixings.share * jnp.log(self.market.spot) + fixings.weights @ jnp.log(growth)
        return fixings.weights, jnp.exp(logarithm)

    def _fixed(self, equation: Equation, scheme: Scheme, fixings: Fixings) -> Array:
        """Calls and puts are read from the put of unit strike. Any other payoff is weighed by the digital's slope."""
        on, payoff, legs = self.option.on, self.option.payoff, self.option.legs
        assert isinstance(on, Average)
        (amounts, centre), dates, known = self._amounts(fixings), fixings.dates, fixings.known
        by_puts = legs is not None and not on.geometric and not any(leg.digital for leg in legs)
        end, running = fixings.last(equation.maturity), fixings.share > 0
        whole = jnp.where(running, jnp.sum(amounts), 1.0)

        def ratio(date: Array) -> Array:
            now = same_date(dates, date)
            later = jnp.sum(jnp.where((dates > date) & ~now, amounts, 0.0))
            return 1 + jnp.where(later > 0, jnp.sum(now * amounts) / jnp.where(later > 0, later, 1.0), 0.0)

        last = jnp.sum(same_date(dates, end) * amounts) / whole
        paid = Value(Leg(last if by_puts else 1.0, jnp.ones(()), -1.0, not by_puts).pays, jnp.ones(1))
        today = _march(equation, scheme, _fit(equation, paid), dates, end, ratio, by_puts, on.geometric)
        mean = self.market.spot * whole
        if by_puts:
            price = payoff.constant()
            for leg in legs or ():
                left = jnp.where(leg.strike > known, leg.strike - known, mean)
                put = jnp.where(leg.strike > known, left * _read(equation, today).at(mean / left), 0.0)
                price += leg.weight * held_within(put + (leg.sign > 0) * (known + mean - leg.strike), 0.0, None)
        elif on.geometric:
            share = jnp.where(running, fixings.share, 1.0)
            breaks = jnp.log(centre / self.option.kinks) / share
            price = _expected(equation, today, lambda y: payoff(centre * jnp.exp(-share * y)), breaks)
        else:
            # The payoff's last straight line is valued by the mean, which leaves the far tail out of it.
            far = mean / end_ratios(equation.domain)[0]
            slope = jax.lax.stop_gradient((payoff(known + 2 * far) - payoff(known + far)) / far)
            breaks = -equation.domain.frame.coordinate((self.option.kinks - known) / mean)

            def rest(y: Array) -> Array:
                return payoff(known + mean * jnp.exp(-y)) - slope * mean * jnp.exp(-y)

            price = slope * mean + _expected(equation, today, rest, breaks)
        return jnp.where(running, price, payoff(centre if on.geometric else known))

    def _floating(self, equation: Equation, scheme: Scheme, fixings: Fixings) -> Array:
        """One solve for each leg, whose strike is the start of the mean. A geometric mean takes strikes of zero."""
        on, maturity, spot = self.option.on, self.option.maturity, self.market.spot
        assert isinstance(on, Average)
        (amounts, centre), dates, forward = self._amounts(fixings), fixings.dates, spot * self.growth(maturity)

        def one(strike: Array, sign: Array, digital: Array) -> Array:
            first = jnp.maximum(1 - fixings.share, 0.0) if on.geometric else (strike + fixings.known) / spot
            level = centre if on.geometric else spot * (first + jnp.sum(amounts))

            def ratio(date: Array) -> Array:
                now = same_date(dates, date)
                after = first + jnp.sum(jnp.where((dates < date) | now, amounts, 0.0))
                return 1 - jnp.sum(now * amounts) / jnp.where(after > 0, after, 1.0)

            def pays(x: Array) -> Array:
                excess = sign * (forward * x - level)
                return jnp.where(excess > 0, jnp.where(digital, 1.0, excess), 0.0)

            paid = _fit(equation, Value(pays, (level / forward)[None]))
            today = _march(equation, scheme, paid, dates, maturity, ratio, ~digital, on.geometric)
            return held_within(_read(equation, today).at(jnp.ones(())), 0.0, None)

        weights, *terms = (jnp.array(part) for part in zip(*self.option.payoff.legs() or (), strict=True))
        return self.option.payoff.constant() + weights @ jax.vmap(one)(*terms)


def _equation(solver: Solver, domain: Domain, sizes: Sizes, narrowed: Array, sign: int) -> Equation:
    """On a mesh round X = 1: of the paths from there (`sign` +1), or to there (-1).

    What is read has the share `narrowed` of the spot's own variance.
    """
    spread, still = solver.spread(jnp.ones(()), chosen(sizes.switch("digits") or sizes.digits)), jnp.zeros(())
    lower, upper = spread.reach(still) if sign > 0 else (-end for end in spread.reach_back(still)[::-1])
    narrowed = jnp.clip(jax.lax.stop_gradient(narrowed), 1e-6, 1.0)
    features = spread.spreading(0.0, still, sign)
    features = [each._replace(start=each.start * narrowed, stop=each.stop * narrowed) for each in features]
    sharpest = jnp.min(jnp.stack([each.width for each in features]))
    features.append(Feature(0.0, 0.0, _CORE * sharpest * jnp.sqrt(narrowed), _CORE_GROWTH))
    layout = Layout(
        lower, upper, jnp.zeros(1), spacing_of(features), jnp.log, (False, False), *sizes[:2], sizes.switch("degree")
    )
    frame = Frame(jnp.ones(()), still, still)
    return solver.equation(domain._replace(space=SpectralElements().space(layout), frame=frame), sizes)


def _fit(equation: Equation, value: Value) -> Profile:
    return fit(value, equation.domain, jnp.ones(()), _PLAIN)


def _read(equation: Equation, profile: Profile, with_edges: bool = False) -> Value:
    return read(profile, equation.domain, jnp.ones(()), with_edges)


def _march(
    equation: Equation,
    scheme: Scheme,
    paid: Profile,
    dates: Array,
    end: Array,
    ratio: Callable[[Array], Array],
    in_strikes: Any,
    geometric: bool,
) -> Profile:
    """Today's profile. `in_strikes` says that the value is in proportion to the strike, as a call's is."""

    def cross(profile: Profile, date: Array) -> Profile:
        def change(profiles: list[Profile]) -> list[Profile]:
            after = _read(equation, profiles[0], True)
            return [_fit(equation, _before_fixing(after, ratio(date), in_strikes, geometric))]

        return equation.at_each_factor(change, [profile], [equation.domain])[0]

    def advance(profile: Profile, start: Array, stop: Array) -> Profile:
        return equation.advance(scheme, profile, start, stop)

    today = walk_back(equation.for_all_factors(paid), dates, end, equation.market, cross, advance)
    return equation.at_todays_factor(today)


def _before_fixing(after: Value, ratio: Array, in_strikes: Any, geometric: bool) -> Value:
    def at(x: Array) -> Array:
        # How the strike changes, over its change along the forward. If none is left, a put is worthless.
        change = x ** (1 - ratio) if geometric else ratio + (1 - ratio) * x
        safe = jnp.where(change > 0, change, 1.0)
        return jnp.where(change > 0, jnp.where(in_strikes, safe, 1.0) * after.at(x / safe), 0.0)

    edges, fixed = jax.lax.stop_gradient((after.breaks, jnp.maximum(ratio, 1e-6)))
    return Value(at, edges ** (1 / fixed) if geometric else fixed * edges / (1 - (1 - fixed) * edges))


def _expected(equation: Equation, digital: Profile, fn: Callable[[Array], Array], breaks: Array) -> Array:
    """The mean of `fn` of log X, where `digital` is the chance that log X is above each value."""
    space: Any = equation.domain.space
    ratios = end_ratios(equation.domain)
    ends = digital.level + digital.tilt * ratios
    chances = digital.state + space.lift(ends) + digital.slope * space.project(jnp.exp, jnp.zeros(0), jnp.zeros(2))
    first, last = ends + digital.slope * ratios
    beyond = fn(space.edges[0]) * (1 - first) + fn(space.edges[-1]) * last
    return beyond - jnp.vdot(space.against_slopes(fn, breaks), chances)
