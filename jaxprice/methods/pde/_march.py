"""The backward march of one contract, in one factor or two: stretches of time, with events between them."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.batching import any_in_batch
from jaxprice.contracts import European, Option, Payoff
from jaxprice.market import Market
from jaxprice.methods.pde._equation import Equation
from jaxprice.methods.pde._profile import Profile, fit, read
from jaxprice.methods.pde.problem import _events
from jaxprice.methods.pde.problem._events import Value
from jaxprice.methods.pde.problem._timeline import event_on, has_events, stretches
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


def on_fixed_domains(option: Option, market: Market, equations: list[Equation]) -> Route:
    starts, stops = stretches(option, market)
    return Route(starts, stops, starts, lambda start, stop: equations)


def by_scheme(scheme: Scheme) -> Advance:
    def advance(equations: list[Equation], profiles: list[Profile], start: Array, stop: Array, notes: Any) -> Any:
        pairs = zip(equations, profiles, strict=True)
        return [equation.advance(scheme, profile, start, stop) for equation, profile in pairs], notes

    return advance


class Today(NamedTuple):
    """The end of a march."""

    equations: list[Equation]
    profiles: list[Profile]
    notes: Any

    def value(self, option: Option, spot: Array) -> Array:
        profiles = [self.equations[0].at_todays_factor(profile) for profile in self.profiles]
        return _events.today(_values(self.equations, profiles, 0.0), option, spot)


def march(option: Option, market: Market, route: Route, advance: Advance, notes: Any = None) -> Today:
    """Take the contract's layers from maturity back to today."""
    last = route.equations_over(route.starts[0], option.maturity)
    return _back_from(_at_maturity(option, market, last), option, market, route, advance, notes)


def by_adjoint(
    option: Option, market: Market, route: Route, advance: Advance, spot: Array
) -> Callable[[Payoff], Array]:
    """Today's value at `spot` as a function of the payoff, for a contract with no early exercise.

    That value is linear in the profiles at maturity and the rebate. The transposed march gives their weights, which
    are the density of the paths, and so runs once however many payoffs there are.
    """
    last = route.equations_over(route.starts[0], option.maturity)

    def inputs(payoff: Payoff) -> tuple[list[Profile], Array | None]:
        terms = dataclasses.replace(option, payoff=payoff)
        return _at_maturity(terms, market, last), None if option.barrier is None else option.barrier.rebate

    def value(profiles: list[Profile], rebate: Array | None) -> Array:
        terms = option if rebate is None else eqx.tree_at(lambda each: each.barrier.rebate, option, rebate)
        return _back_from(profiles, terms, market, route, advance).value(terms, spot)

    zeros = jax.tree.map(lambda part: jnp.zeros(part.shape, part.dtype), jax.eval_shape(inputs, option.payoff))
    weights = jax.tree.leaves(jax.grad(value, (0, 1))(*zeros))
    return lambda payoff: sum(map(jnp.vdot, weights, jax.tree.leaves(inputs(payoff))), jnp.zeros(()))


def _fitted(
    values: list[Value], option: Option, market: Market, equations: list[Equation], time: Array, date: Array
) -> list[Profile]:
    """The profiles just before `time`, from the values just after it."""
    if has_events(option, market):
        domain = equations[0].domain
        samples = equations[0].origin(time) * domain.frame.ratio(domain.space.points)
        values = _events.before_event(values, event_on(date, option, market), option, market, samples)
    each = zip(values, equations, _events.layers(option), strict=True)
    return [fit(value, equation.domain, equation.origin(time), layer) for value, equation, layer in each]


def _at_maturity(option: Option, market: Market, equations: list[Equation]) -> list[Profile]:
    """The last profiles, in the spot alone."""
    if market.dividends is None and option.exercise_times is not None:
        option = dataclasses.replace(option, exercise=European())  # unless a dividend follows, exercise gains nothing
    return _fitted(_events.at_maturity(option), option, market, equations, option.maturity, option.maturity)


def _back_from(
    profiles: list[Profile], option: Option, market: Market, route: Route, advance: Advance, notes: Any = None
) -> Today:
    maturity, eventful = option.maturity, has_events(option, market)
    last = route.equations_over(route.starts[0], maturity)
    profiles = [last[0].for_all_factors(each) for each in profiles]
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
                shifts = route.remeshes or market.dividends is not None
                crossed = here[0].at_each_factor(
                    lambda after: _fitted(_values(here, after, start, shifts), option, market, there, start, date),
                    moved,
                    [equation.domain for equation in there],
                )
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
