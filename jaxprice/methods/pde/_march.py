"""The backward march of one contract: stretches of time, with events between them."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.batching import any_in_batch
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods.pde._domain import Domain
from jaxprice.methods.pde._dynamics import Dynamics
from jaxprice.methods.pde._profile import Profile, fit, read
from jaxprice.methods.pde.one_factor._sizes import Sizes
from jaxprice.methods.pde.problem import _events
from jaxprice.methods.pde.problem._events import Value
from jaxprice.methods.pde.problem._timeline import date_lists, event_on, stretches
from jaxprice.models import OneFactorModel
from jaxprice.schemes._base import Scheme


def march(
    option: Option, model: OneFactorModel, market: Market, domains: list[Domain], scheme: Scheme, sizes: Sizes
) -> Callable[[Array], Array]:
    """Today's value as a function of the spot. There is one domain for each of the contract's layers."""
    layers = _events.layers(option)
    dynamics = [Dynamics.build(model, market, domain, option.maturity, sizes.digits) for domain in domains]

    def values_of(profiles: list[Profile], time: Array | float) -> list[Value]:
        return [
            read(profile, domain, domain.frame.origin(market, time), with_edges=market.dividends is not None)
            for profile, domain in zip(profiles, domains, strict=True)
        ]

    def cross(values: list[Value], time: Array) -> list[Profile]:
        origins = [domain.frame.origin(market, time) for domain in domains]
        samples = origins[0] * domains[0].frame.ratio(domains[0].space.points)
        values = _events.before_event(values, event_on(time, option, market), option, market, samples)
        return [fit(*each) for each in zip(values, domains, origins, layers, strict=True)]

    def advance(profiles: list[Profile], start: Array, stop: Array) -> list[Profile]:
        return [
            each.advance(scheme, profile, start, stop, sizes.time_tol)
            for each, profile in zip(dynamics, profiles, strict=True)
        ]

    profiles = cross(_events.at_maturity(option), option.maturity)
    profiles = to_today(option, market, profiles, advance, lambda moved, time: cross(values_of(moved, time), time))
    return lambda spot: _events.today(values_of(profiles, 0.0), option, spot)


def to_today(
    option: Option,
    market: Market,
    profiles: list[Profile],
    advance: Callable[[list[Profile], Array, Array], list[Profile]],
    cross: Callable[[list[Profile], Array], list[Profile]] | None,
) -> list[Profile]:
    """Take profiles back from maturity: `advance` through each stretch, and `cross` each date between two."""
    if not date_lists(option, market):
        return advance(profiles, jnp.zeros(()), option.maturity)

    def step(profiles: list[Profile], stretch: tuple[Array, Array]) -> tuple[list[Profile], None]:
        start, stop = stretch

        def taken() -> list[Profile]:
            moved = advance(profiles, start, jnp.where(stop > 0, stop, option.maturity))
            crossed = moved if cross is None else _select(start > 0, cross(moved, start), moved)
            return _select(stop > 0, crossed, profiles)

        return jax.lax.cond(any_in_batch(stop > 0), taken, lambda: profiles), None

    # Reverse mode keeps one profile for each date, and solves each stretch again.
    return jax.lax.scan(jax.checkpoint(step, prevent_cse=False), profiles, stretches(option, market))[0]


def _select(flag: Array, chosen: list[Profile], otherwise: list[Profile]) -> list[Profile]:
    return jax.tree.map(lambda first, second: jnp.where(flag, first, second), chosen, otherwise)
