"""The semi-discrete system of a one-factor model."""

import dataclasses
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from jaxprice._core.batching import side_by_side
from jaxprice.grids._base import Coefficient
from jaxprice.grids._elements.space import ElementSpace
from jaxprice.grids._integral import with_integral
from jaxprice.methods.pde._domain import Domain
from jaxprice.methods.pde._equation import Equation
from jaxprice.methods.pde._profile import Profile, end_ratios
from jaxprice.methods.pde._spread import peclet_number
from jaxprice.methods.pde.one_factor._lamperti import bounded_variance
from jaxprice.models._jumps import jump_cumulants
from jaxprice.schemes._base import Scheme, Spectrum, System


class OneFactorEquation(Equation):
    def _coefficients(self, time: Array, growth: Array, logarithmic: bool) -> tuple[Coefficient, Coefficient]:
        """The diffusion and the drift at calendar `time`, in the spot or its logarithm."""
        push, origin = self.between_jumps(growth), self.origin(time)

        def half_variance(ratio: Array) -> Array:
            vol = self.model.local_vol(origin * ratio, time)
            return jnp.maximum(bounded_variance(vol, self.maturity), self.domain.least_variance) / 2

        if not logarithmic:
            return lambda y: y**2 * half_variance(jnp.where(y > 0, y, 1.0)), lambda y: y * push
        if self.model.spot_dependent:
            return lambda y: half_variance(jnp.exp(y)), lambda y: push - half_variance(jnp.exp(y))
        constant = half_variance(jnp.ones(()))
        return constant, push - constant

    def system(self, profile: Profile, start: Array, stop: Array) -> System:
        space, ends, tol = self.domain.space, end_ratios(self.domain), self.sizes.time_tol
        (rate, growth), switch = self.rates(start, stop), self.sizes.switch("time_tol")
        rates = self.end_rates(rate, growth)
        amplitudes = jnp.stack([profile.level, profile.tilt * ends, profile.rebate])
        spectrum = self._spectrum(rates, (start + stop) / 2, stop - start)
        spared = self.sizes.spared and jnp.where(2 * start > stop - start, 1, -1) * self.sizes.spared

        def frozen(elapsed: Array) -> System:
            diffusion, drift = self._coefficients(stop - elapsed, growth, self.domain.frame.logarithmic)
            operator, end_mass, end_apply = space.discretise(diffusion, drift)
            each = (slice(None), None) + (None,) * (end_mass.ndim - 1)
            columns = end_apply - rates[each] * end_mass
            if self.integral is not None and (jumps := self.model.jumps) is not None:
                operator = with_integral(space, operator, self.integral.matrix, jumps.intensity)
                beyond = jnp.moveaxis(self.integral.beyond, 1, 0)[jnp.array([0, 1, 0])]
                columns = columns + self.integral.ends + beyond - jumps.intensity * end_mass
            terms = amplitudes[(..., *each[2:])] * columns
            if self.integral is None and isinstance(space, ElementSpace):
                # Each end loads its own element only, which saves a sixth of a step when the coefficients vary.
                spare = terms.shape[2] - 1
                forcing = jnp.pad(terms[:, 0, :1], ((0, 0), (0, spare), (0, 0)))
                forcing += jnp.pad(terms[:, 1, -1:], ((0, 0), (spare, 0), (0, 0)))
            else:
                forcing = terms[:, 0] + terms[:, 1]  # under nested vmaps, a sum along this axis is far slower
            # Only a scheme of the user's choosing reads the stiff part, and none of those is switched.
            stiff = None if switch else space.discretise(diffusion, jnp.zeros(())).operator
            return System(operator, forcing, rates, spectrum, tol, stiff, switch=switch, spared=spared)

        if not (self.model.time_dependent or (self.domain.rides and self.model.spot_dependent)):
            return frozen(jnp.zeros(()))
        breaks = None if self.domain.steps is None else stop - self.domain.steps
        return dataclasses.replace(frozen((stop - start) / 2), varying=frozen, breaks=breaks)

    def advance_all(
        self, layers: Sequence[Equation], scheme: Scheme, profiles: list[Profile], start: Array, stop: Array
    ) -> list[Profile]:
        alike = all(isinstance(layer.domain.space, ElementSpace) for layer in layers)
        alike = alike and self.integral is None and len({profile.state.shape for profile in profiles}) == 1
        if len(layers) == 1 or not alike:
            return super().advance_all(layers, scheme, profiles, start, stop)

        def one(domain: Domain, profile: Profile) -> Profile:
            equation = type(self)(self.model, self.market, domain, self.maturity, self.sizes)
            return equation.advance(scheme, profile, start, stop)

        # As a batch they are compiled once, and start half as many kernels.
        return side_by_side(one, [layer.domain for layer in layers], profiles)

    def _spectrum(self, rates: Array, time: Array, duration: Array) -> Spectrum:
        diffusion, drift = self._coefficients(time, rates[1], logarithmic=True)
        if callable(diffusion) and callable(drift):
            # Where the volatility explodes the drift does too, but only paths near the spot carry a front.
            y = jnp.linspace(-2.0, 2.0, 9) * jnp.sqrt(2 * diffusion(jnp.zeros(())) * self.maturity)
            diffusion, drift = diffusion(y), drift(y)
        assert not callable(diffusion) and not callable(drift)
        variance, jumps = 2 * diffusion * duration, self.model.jumps
        total = jnp.sqrt(jnp.min(variance) + duration * jump_cumulants(jumps)[1])
        peclet = peclet_number(drift * duration, jnp.sqrt(variance), total, jumps, duration)
        return Spectrum(jnp.max(rates), peclet / jnp.sqrt(duration))
