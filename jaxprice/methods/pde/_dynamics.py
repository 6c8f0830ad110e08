"""From a model and a stretch of time to the semi-discrete system that a scheme advances.

Time runs backwards, and values are undiscounted within a stretch, so the system has no reaction term.
"""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.grids._base import Coefficient
from jaxprice.grids._integral import Integral, shifted_integral, with_integral
from jaxprice.market import Market
from jaxprice.methods.pde._domain import Domain
from jaxprice.methods.pde._profile import Profile, end_ratios
from jaxprice.methods.pde.one_factor._lamperti import bounded_variance
from jaxprice.models import OneFactorModel
from jaxprice.schemes._base import Scheme, Spectrum, System


@dataclasses.dataclass(frozen=True)
class Dynamics:
    """The equation of one model on one domain. The jump integral is built once, for all stretches."""

    model: OneFactorModel
    market: Market
    domain: Domain
    maturity: Array
    integral: Integral | None

    @staticmethod
    def build(model: OneFactorModel, market: Market, domain: Domain, maturity: Array, digits: float) -> "Dynamics":
        integral = None
        if (jumps := model.jumps) is not None:
            # Mass lost from the density is lost at every jump, so its tails reach further than the domain's.
            pieces, logarithmic = jumps.pieces(digits + 6), domain.frame.logarithmic
            unit = shifted_integral(domain.space, jumps.density, pieces, digits + 6, logarithmic)
            integral = jax.tree.map(lambda part: jumps.intensity * part, unit)
        return Dynamics(model, market, domain, maturity, integral)

    def rates(self, start: Array, stop: Array) -> tuple[Array, Array]:
        """The interest rate over a stretch, and the rate at which the forward grows in the frame."""
        rate, dividend_yield = self.market.rates_at((start + stop) / 2)
        frame = self.domain.frame
        return rate, (1 - frame.moving) * (rate - dividend_yield) - frame.moving * frame.velocity

    def coefficients(self, time: Array, growth: Array) -> tuple[Coefficient, Coefficient]:
        """The diffusion and the drift at calendar `time`, in the grid's coordinate."""
        frame, jumps = self.domain.frame, self.model.jumps
        push = growth if jumps is None else growth - jumps.compensator()
        origin = frame.origin(self.market, time)

        def half_variance(ratio: Array) -> Array:
            vol = self.model.local_vol(origin * ratio, time)
            return bounded_variance(vol, self.maturity) / 2

        if not frame.logarithmic:
            return lambda y: y**2 * half_variance(jnp.where(y > 0, y, 1.0)), lambda y: y * push
        if self.model.spot_dependent:
            return lambda y: half_variance(jnp.exp(y)), lambda y: push - half_variance(jnp.exp(y))
        constant = half_variance(jnp.ones(()))
        return constant, push - constant

    def system(self, profile: Profile, start: Array, stop: Array, tol: float) -> System:
        """The system that carries `profile` from calendar time `stop` back to `start`."""
        space, ends = self.domain.space, end_ratios(self.domain)
        rate, growth = self.rates(start, stop)
        # Undiscounted, a level stays as it is, the spot grows, and a rebate grows at the interest rate.
        rates = jnp.stack([jnp.zeros(()), growth, jnp.where(jnp.any(self.domain.walls), rate, 0.0)])
        amplitudes = jnp.stack([profile.level, profile.tilt * ends, profile.rebate])
        spectrum = self._spectrum(rates, (start + stop) / 2, stop - start)

        def frozen(elapsed: Array) -> System:
            diffusion, drift = self.coefficients(stop - elapsed, growth)
            operator, end_mass, end_apply = space.discretise(diffusion, drift)
            each = (slice(None), None) + (None,) * (end_mass.ndim - 1)
            columns = end_apply - rates[each] * end_mass
            if self.integral is not None and (jumps := self.model.jumps) is not None:
                operator = with_integral(space, operator, self.integral.matrix, jumps.intensity)
                beyond = jnp.moveaxis(self.integral.beyond, 1, 0)[jnp.array([0, 1, 0])]
                columns = columns + self.integral.ends + beyond - jumps.intensity * end_mass
            forcing = jnp.sum(amplitudes[(..., *each[2:])] * columns, axis=1)
            return System(operator, forcing, rates, spectrum, tol, space.discretise(diffusion, jnp.zeros(())).operator)

        if not self.model.time_dependent:
            return frozen(jnp.zeros(()))
        breaks = None if self.domain.steps is None else stop - self.domain.steps
        return dataclasses.replace(frozen((stop - start) / 2), varying=frozen, breaks=breaks)

    def _spectrum(self, rates: Array, time: Array, duration: Array) -> Spectrum:
        frame = self.domain.frame
        in_logs = dataclasses.replace(
            self, domain=self.domain._replace(frame=dataclasses.replace(frame, logarithmic=True))
        )
        diffusion, drift = in_logs.coefficients(time, rates[1])
        if callable(diffusion) and callable(drift):
            # Where the volatility explodes the drift does too, but only paths near the spot carry a front.
            y = jnp.linspace(-2.0, 2.0, 9) * jnp.sqrt(2 * diffusion(jnp.zeros(())) * self.maturity)
            diffusion, drift = diffusion(y), drift(y)
        assert not callable(diffusion) and not callable(drift)
        convection = jnp.max(jnp.abs(drift) / jnp.sqrt(2 * diffusion))
        if (jumps := self.model.jumps) is not None:
            first, second = (jumps.intensity * moment for moment in jumps.moments())
            overall = (jnp.max(jnp.abs(drift + first)) + 0.2 * jnp.abs(first)) / jnp.sqrt(
                2 * jnp.min(diffusion) + second
            )
            convection = jnp.maximum(overall, convection * jnp.clip(1 - jumps.intensity * duration / 25, 0.0, 1.0))
        return Spectrum(jnp.max(rates), convection)

    def advance(
        self,
        scheme: Scheme,
        profile: Profile,
        start: Array,
        stop: Array,
        tol: float,
        source: Callable[[Array, Profile], Array] | None = None,
    ) -> Profile:
        """The profile at `start`, from that at `stop`. `source(time, profile)` adds a nonlinear load."""
        system = self.system(profile, start, stop, tol)
        rate, _ = self.rates(start, stop)

        def later(state: Array, elapsed: Array) -> Profile:
            discount = jnp.exp(-rate * elapsed)
            carry = jnp.exp((system.rates[1] - rate) * elapsed)
            slope, level, tilt = profile.slope * carry, profile.level * discount, profile.tilt * carry
            return Profile(state * discount, slope, level, tilt, profile.rebate)

        if source is not None:
            system = dataclasses.replace(
                system, source=lambda t, state: jnp.exp(rate * t) * source(stop - t, later(state, t))
            )
        state = profile.state
        if not scheme.reads_mass_only:
            state = system.operator.solve_mass(system.operator.mass(state))
        return later(scheme.advance(system, state, stop - start), stop - start)
