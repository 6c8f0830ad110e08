"""The backward march of one contract. Its events are those of one factor, applied at each variance."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods.pde._march import to_today
from jaxprice.methods.pde._profile import Profile, end_ratios, fit, read
from jaxprice.methods.pde.problem import _events
from jaxprice.methods.pde.problem._events import Value
from jaxprice.methods.pde.problem._timeline import event_on
from jaxprice.methods.pde.two_factor._dynamics import Dynamics

Advance = Callable[[list[Profile], Array, Array], list[Profile]]


def march(option: Option, market: Market, dynamics: list[Dynamics], advance: Advance) -> list[Profile]:
    """Today's profile of each layer. `advance(profiles, start, stop)` takes them back through a stretch."""
    layers, domains = _events.layers(option), [each.domain for each in dynamics]
    axis = dynamics[0].axis

    def before(values: list[Value], time: Array) -> list[Value]:
        samples = domains[0].frame.origin(market, time) * jnp.exp(domains[0].space.points)
        return _events.before_event(values, event_on(time, option, market), option, market, samples)

    def fitted(values: list[Value], time: Array) -> list[Profile]:
        return [
            fit(value, domain, domain.frame.origin(market, time), layer)
            for value, domain, layer in zip(values, domains, layers, strict=True)
        ]

    def cross(profiles: list[Profile], time: Array) -> list[Profile]:
        def at_node(states: list[Array]) -> list[Profile]:
            sliced = [profile._replace(state=state) for profile, state in zip(profiles, states, strict=True)]
            return fitted(before(_values(sliced, dynamics, time), time), time)

        crossed = jax.vmap(at_node, -1, -1)([profile.state for profile in profiles])
        return [_common_lines(profile, each) for profile, each in zip(crossed, dynamics, strict=True)]

    dated = market.dividends is not None or option.monitoring_times is not None
    eventful = dated or option.exercise_times is not None

    values = _events.at_maturity(option)
    if dated:
        values = before(values, option.maturity)
    profiles = [
        profile._replace(state=profile.state[..., None] * jnp.ones(axis.size))
        for profile in fitted(values, option.maturity)
    ]
    return to_today(option, market, profiles, advance, cross if eventful else None)


def today(profiles: list[Profile], option: Option, dynamics: list[Dynamics], spot: Array) -> Array:
    """The contract's value. This is the only place where today's variance is differentiated."""
    weights = dynamics[0].axis.cardinals(dynamics[0].model.v0)
    sliced = [profile._replace(state=profile.state @ weights) for profile in profiles]
    return _events.today(_values(sliced, dynamics, jnp.zeros(())), option, spot)


def _values(profiles: list[Profile], dynamics: list[Dynamics], time: Array) -> list[Value]:
    return [
        read(profile, each.domain, each.domain.frame.origin(each.market, time), each.market.dividends is not None)
        for profile, each in zip(profiles, dynamics, strict=True)
    ]


def _common_lines(profiles: Profile, dynamics: Dynamics) -> Profile:
    """One profile from one for each variance: the straight lines are those of the lowest, and the states make up."""
    state, space, ratios = profiles.state, dynamics.space, end_ratios(dynamics.domain)
    slope, level, tilt, rebate = (part[..., 0] for part in profiles[1:])
    growth = space.project(jnp.exp, jnp.zeros(0), jnp.zeros(2))
    ends = profiles.level - level[:, None] + (profiles.tilt - tilt[:, None]) * ratios[:, None]
    state += growth[..., None] * (profiles.slope - slope) + jax.vmap(space.lift, -1, -1)(ends)
    return Profile(state, slope, level, tilt, rebate)
