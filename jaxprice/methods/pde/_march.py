"""The backward march of one contract, in one factor or two: stretches of time, with events between them."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.batching import any_in_batch
from jaxprice._core.modules import replaced
from jaxprice._core.switch import either
from jaxprice.contracts import European, Option, Payoff, Value
from jaxprice.contracts._events import habits
from jaxprice.market import Market
from jaxprice.methods.pde._domain import Domain
from jaxprice.methods.pde._equation import Equation
from jaxprice.methods.pde._profile import Profile, fit, read
from jaxprice.methods.problem import _events
from jaxprice.methods.problem._timeline import event_on, has_events, is_before, same_date, stretches
from jaxprice.schemes import Scheme

# Takes each layer's profile from the `stop` of a stretch back to its `start`. It may add to some notes on the way.
Advance = Callable[[list[Equation], list[Profile], Array, Array, Any], tuple[list[Profile], Any]]


class Route(NamedTuple):
    """The stretches from maturity back to today, and each layer's equation on them. Unused stretches stop at zero."""

    starts: Array
    stops: Array
    dates: Array  # whose events happen at each start; zero for none
    equations_over: Callable[[Array, Array], list[Equation]]
    remeshes: bool = False  # whether the equations' domains change from one stretch to the next
    others: tuple["Kept", ...] = ()  # one for each of the contract's `others`


def on_fixed_domains(option: Option, market: Market, equations: list[Equation]) -> Route:
    starts, stops = stretches(option, market)
    return Route(starts, stops, starts, lambda start, stop: equations)


def on_domains(option: Option, market: Market, domains: list[Domain], equation: Callable[[Domain], Equation]) -> Route:
    """The route over a domain for each of the contract's `meshed_layers`."""
    if (barrier := option.barrier) is None or not option.has_window:
        return on_fixed_domains(option, market, [equation(domain) for domain in domains])
    *plain, walled, lifted = domains
    route = on_fixed_domains(option, market, fixed := [equation(domain) for domain in plain])
    return route._replace(
        equations_over=lambda start, _: [*fixed, equation(either(barrier.in_window_after(start), lifted, walled))],
        remeshes=True,
    )


def by_scheme(scheme: Scheme) -> Advance:
    def advance(equations: list[Equation], profiles: list[Profile], start: Array, stop: Array, notes: Any) -> Any:
        return equations[0].advance_all(equations, scheme, profiles, start, stop), notes

    return advance


class Today(NamedTuple):
    """The end of a march."""

    equations: list[Equation]
    profiles: list[Profile]
    notes: Any

    def value(self, option: Option, spot: Array) -> Array:
        profiles = [self.equations[0].at_todays_factor(profile) for profile in self.profiles]
        return _events.whole(_values(self.equations, profiles, 0.0), option).at(spot)


def march(option: Option, market: Market, route: Route, advance: Advance, notes: Any = None) -> Today:
    """Take the contract's layers from maturity back to today."""
    last = route.equations_over(route.starts[0], option.maturity)
    return _back_from(_at_maturity(option, market, route, last), option, market, route, advance, notes)


class Kept(NamedTuple):
    """An option that another one reads, with its profiles just after each of some `times`."""

    option: Option
    route: Route
    times: Array
    profiles: list[Profile]

    @staticmethod
    def of(option: Option, market: Market, route: Route, advance: Advance, times: Array) -> "Kept":
        """March no further than the first of the `times`."""
        first = jnp.min(times, initial=jnp.inf, where=times > 0)
        route = route._replace(stops=jnp.where(is_before(first, route.stops), route.stops, 0.0))

        def keeping(equations: list[Equation], profiles: list[Profile], start: Array, stop: Array, kept: Any) -> Any:
            moved, _ = advance(equations, profiles, start, stop, None)
            due = same_date(times, start)
            return moved, jax.tree.map(lambda new, old: jax.vmap(jnp.where, (0, None, 0))(due, new, old), moved, kept)

        last = route.equations_over(route.starts[0], option.maturity)
        profiles = _at_maturity(option, market, route, last)
        blank = jax.tree.map(lambda part: jnp.zeros(times.shape + part.shape), _at_all_factors(profiles, route, last))
        return Kept(option, route, times, _back_from(profiles, option, market, route, keeping, blank).notes)

    def on(self, date: Array, reader: Equation) -> tuple[list[Profile], Callable[[list[Profile]], Value]]:
        """Its profiles as the `reader` holds them, and how to read its value from those at one factor."""
        option, index = self.option, jnp.argmax(same_date(self.times, date))
        equations = self.route.equations_over(date, option.maturity)
        own = jax.tree.map(lambda part: part[index], self.profiles)

        def value(profiles: list[Profile]) -> Value:
            # No march has smoothed what it pays at its maturity, so that is not read from a mesh.
            paid = _events.payoff_value(option) if option.inner is None else Value.of(jnp.nan)
            pairs = zip(_events.at_maturity(option, paid), _values(equations, profiles, date, True), strict=True)
            expiring = same_date(option.maturity, date)
            alive = _events.whole([_events.either(expiring, *pair) for pair in pairs], option, date)
            left = _events.either(expiring | (date < option.maturity), alive, Value.of(0.0))
            return dataclasses.replace(left, samples=_samples(equations[0], date))

        return [reader.from_factors_of(equations[0], profile) for profile in own], value


def by_adjoint(
    option: Option, market: Market, route: Route, advance: Advance, spot: Array
) -> Callable[[Payoff], Array]:
    """Today's value at `spot` as a function of the payoff, for a contract with no early exercise.

    That value is linear in the profiles at maturity and the rebates, but for what events pay. The transposed march
    gives their weights, which are the density of the paths, and so runs once however many payoffs there are.
    """
    last = route.equations_over(route.starts[0], option.maturity)

    barrier = option.barrier

    def inputs(payoff: Payoff) -> tuple[list[Profile], dict[str, Any]]:
        rebates = {} if barrier is None else {"rebate": barrier.rebate, "upper_rebate": barrier.upper_rebate}
        return _at_maturity(replaced(option, payoff=payoff), market, route, last), rebates

    def value(profiles: list[Profile], rebates: dict[str, Any]) -> Array:
        terms = option if barrier is None else replaced(option, barrier=replaced(barrier, **rebates))
        return _back_from(profiles, terms, market, route, advance).value(terms, spot)

    zeros = jax.tree.map(lambda part: jnp.zeros(part.shape, part.dtype), jax.eval_shape(inputs, option.payoff))
    of_events, slopes = jax.value_and_grad(value, (0, 1))(*zeros)
    weights, constant = jax.tree.leaves(slopes), of_events if option.all_events else jnp.zeros(())
    return lambda payoff: sum(map(jnp.vdot, weights, jax.tree.leaves(inputs(payoff))), constant)


def _samples(equation: Equation, time: Array) -> Array:
    return equation.origin(time) * equation.domain.frame.ratio(equation.domain.space.points)


def _fitted(
    values: list[Value],
    option: Option,
    market: Market,
    equations: list[Equation],
    time: Array,
    date: Array,
    others: list[Value],
) -> list[Profile]:
    """The profiles just before `time`, from the values just after it."""
    if has_events(option, market):
        due = event_on(date, option, market)
        values = _events.before_date(values, due, option, market, _samples(equations[0], time), others)
    each = zip(values, equations, _events.layers(option), strict=True)
    return [fit(value, equation.domain, equation.origin(time), layer) for value, equation, layer in each]


def _at_each_factor(
    change: Callable[[list[Profile], list[Value]], list[Profile]],
    profiles: list[Profile],
    route: Route,
    equations: list[Equation],
    time: Array,
) -> list[Profile]:
    """Apply a `change` that reads profiles in the spot alone, and the values of the route's others at `time`."""
    others = [other.on(time, equations[0]) for other in route.others]

    def at_one(every: list[Profile]) -> list[Profile]:
        rest = iter(every[len(profiles) :])
        return change(every[: len(profiles)], [value([next(rest) for _ in own]) for own, value in others])

    every = profiles + [profile for own, _ in others for profile in own]
    return equations[0].at_each_factor(at_one, every, [equation.domain for equation in equations])


def _at_maturity(option: Option, market: Market, route: Route, equations: list[Equation]) -> list[Profile]:
    """The last profiles: in the spot alone, unless they read other options."""
    if market.dividends is None and option.exercise_times is not None and not option.all_events:
        option = replaced(option, exercise=European())  # unless something follows it, exercise gains nothing

    def last(_: list[Profile], others: list[Value]) -> list[Profile]:
        values = _events.at_maturity(option, _events.payoff_value(option, others))
        return _fitted(values, option, market, equations, option.maturity, option.maturity, others)

    return _at_each_factor(last, [], route, equations, option.maturity) if route.others else last([], [])


def _at_all_factors(profiles: list[Profile], route: Route, equations: list[Equation]) -> list[Profile]:
    return profiles if route.others else [equations[0].for_all_factors(each) for each in profiles]


def _back_from(
    profiles: list[Profile], option: Option, market: Market, route: Route, advance: Advance, notes: Any = None
) -> Today:
    maturity, eventful = option.maturity, has_events(option, market)
    last = route.equations_over(route.starts[0], maturity)
    profiles = _at_all_factors(profiles, route, last)
    mixes = len(last) > 1 and not all(habits(event).linear for event in option.all_events)  # a choice reads both layers
    if route.starts.size == 1:
        return Today(last, *advance(last, profiles, jnp.zeros(()), maturity, notes))

    def step(state: tuple[list[Profile], Any], stretch: tuple[Array, ...]) -> tuple[Any, None]:
        (profiles, notes), (start, stop, date, next_start) = state, stretch

        def taken() -> Any:
            # In a batch, a contract that has already reached today is marched over its whole life, and that is dropped.
            safe_stop = jnp.where(stop > 0, stop, maturity)
            here = route.equations_over(start, safe_stop)
            moved, noted = advance(here, profiles, start, safe_stop, notes)
            if eventful or route.remeshes:
                there = route.equations_over(next_start, jnp.where(start > 0, start, maturity))
                # The edges of the old elements are kinks, which matter once they no longer lie on the new ones.
                shifts = route.remeshes or market.dividends is not None or mixes

                def before(after: list[Profile], others: list[Value]) -> list[Profile]:
                    return _fitted(_values(here, after, start, shifts), option, market, there, start, date, others)

                crossed = _at_each_factor(before, moved, route, there, start)
                moved = _select(start > 0, crossed, moved)
            return _select(stop > 0, (moved, noted), state)

        return jax.lax.cond(any_in_batch(stop > 0), taken, lambda: state), None

    # Reverse mode keeps one profile for each date, and solves each stretch again.
    each = route.starts, route.stops, route.dates, jnp.append(route.starts[1:], 0.0)
    today, _ = jax.lax.scan(jax.checkpoint(step, prevent_cse=False), (profiles, notes), each)
    return Today(route.equations_over(jnp.zeros(()), route.stops[jnp.argmin(route.starts > 0)]), *today)


def _values(
    equations: list[Equation], profiles: list[Profile], time: Array | float, edges: bool = False
) -> list[Value]:
    pairs = zip(profiles, equations, strict=True)
    return [read(profile, equation.domain, equation.origin(time), edges) for profile, equation in pairs]


def _select(flag: Array, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda first, second: jnp.where(flag, first, second), chosen, otherwise)
