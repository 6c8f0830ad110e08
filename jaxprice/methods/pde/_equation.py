"""One layer's equation on one domain: what one factor and two have in common.

Time runs backwards, and values are undiscounted within a stretch, so the system has no reaction term.
"""

import abc
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.grids._integral import Integral, shifted_integral
from jaxprice.market import Market
from jaxprice.methods.pde._domain import Domain, Sizes
from jaxprice.methods.pde._profile import Profile
from jaxprice.schemes._base import Scheme, System

# Mass lost from the jumps' density is lost again at every jump, so its tails are followed further than the domain's.
_EXTRA_JUMP_DIGITS = 6


class Equation(abc.ABC):
    """Gives the system that a scheme advances over each stretch. The jump integral is built once, for all of them."""

    def __init__(self, model: Any, market: Market, domain: Domain, maturity: Array, sizes: Sizes) -> None:
        self.model, self.market, self.domain, self.maturity, self.sizes = model, market, domain, maturity, sizes
        self.integral: Integral | None = None
        if (jumps := model.jumps) is not None:
            digits = sizes.digits + _EXTRA_JUMP_DIGITS
            rule = sizes.switch("digits", _EXTRA_JUMP_DIGITS) or digits
            unit = shifted_integral(domain.space, jumps.density, jumps.pieces(digits), rule, domain.frame.logarithmic)
            self.integral = jax.tree.map(lambda part: jumps.intensity * part, unit)

    @abc.abstractmethod
    def system(self, profile: Profile, start: Array, stop: Array) -> System:
        """The system that carries `profile`, undiscounted, from calendar time `stop` back to `start`."""

    def origin(self, time: Array | float) -> Array:
        return self.domain.frame.origin(self.market, time)

    def rates(self, start: Array, stop: Array) -> tuple[Array, Array]:
        """The interest rate over a stretch, and the rate at which the forward grows in the frame."""
        rate, dividend_yield = self.market.rates_at((start + stop) / 2)
        frame = self.domain.frame
        return rate, (1 - frame.moving) * (rate - dividend_yield) - frame.moving * frame.velocity

    def end_rates(self, rate: Array, growth: Array) -> Array:
        """How fast a profile's level, tilt and rebate grow when it is not discounted."""
        return jnp.stack([jnp.zeros(()), growth, jnp.where(jnp.any(self.domain.walls), rate, 0.0)])

    def between_jumps(self, growth: Array) -> Array:
        """The spot's rate of growth while it does not jump."""
        return growth if self.model.jumps is None else growth - self.model.jumps.compensator()

    def advance(
        self,
        scheme: Scheme,
        profile: Profile,
        start: Array,
        stop: Array,
        source: Callable[[Array, Profile], Array] | None = None,
    ) -> Profile:
        """The profile at `start`, from that at `stop`. `source(time, profile)` adds a nonlinear load."""
        system, (rate, growth) = self.system(profile, start, stop), self.rates(start, stop)

        def earlier(state: Array, elapsed: Array) -> Profile:
            return profile._replace(state=state).discounted(rate, growth, elapsed)

        if source is not None:
            system = dataclasses.replace(
                system, source=lambda t, state: jnp.exp(rate * t) * source(stop - t, earlier(state, t))
            )
        state = profile.state
        if not scheme.reads_mass_only:
            state = system.operator.solve_mass(system.operator.mass(state))
        return earlier(scheme.advance(system, state, stop - start), stop - start)

    def advance_all(
        self, layers: Sequence["Equation"], scheme: Scheme, profiles: list[Profile], start: Array, stop: Array
    ) -> list[Profile]:
        """`advance` for each of the `layers`, which differ from this equation in their domains only."""
        return [layer.advance(scheme, profile, start, stop) for layer, profile in zip(layers, profiles, strict=True)]

    # Events and payoffs are functions of the spot alone. These carry them over a second factor, if there is one.

    def for_all_factors(self, profile: Profile) -> Profile:
        """A profile in the spot alone, as one of this equation."""
        return profile

    def at_each_factor(
        self, change: Callable[[list[Profile]], list[Profile]], profiles: list[Profile], domains: list[Domain]
    ) -> list[Profile]:
        """Apply a `change` of profiles in the spot alone, which leaves them on `domains`."""
        return change(profiles)

    def from_factors_of(self, other: Any, profile: Profile) -> Profile:
        """A profile of the `other` equation, at this one's values of the factor."""
        return profile

    def at_todays_factor(self, profile: Profile) -> Profile:
        """The profile in the spot alone that today's price is read from."""
        return profile
