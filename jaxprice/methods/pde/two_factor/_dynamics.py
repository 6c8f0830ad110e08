"""From the model and a stretch of time to the semi-discrete system that a scheme advances.

Profiles are those of one factor, with a last axis on the state for the variance. Their straight lines are the same at
every variance, so they still solve the equation exactly.
"""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.grids._elements.coupled import CoupledOperator, WithSharedIntegral
from jaxprice.grids._elements.space import ElementSpace
from jaxprice.grids._integral import Integral, shifted_integral
from jaxprice.grids._log_jacobi import LogJacobi
from jaxprice.market import Market
from jaxprice.methods.pde._domain import Domain
from jaxprice.methods.pde._profile import Profile, end_ratios
from jaxprice.methods.pde.two_factor._sizes import Sizes
from jaxprice.methods.pde.two_factor._spread import least_variance, widths
from jaxprice.models import Heston
from jaxprice.schemes._base import Operator, Scheme, Spectrum, System


@dataclasses.dataclass(frozen=True)
class Dynamics:
    """The equation on one domain. The jump integral is built once, for all stretches and all variances."""

    model: Heston
    market: Market
    domain: Domain
    axis: LogJacobi
    maturity: Array
    sizes: Sizes
    integral: Integral | None

    @staticmethod
    def build(
        model: Heston, market: Market, domain: Domain, axis: LogJacobi, maturity: Array, sizes: Sizes
    ) -> "Dynamics":
        integral = None
        if (jumps := model.jumps) is not None:
            # Mass lost from the density is lost at every jump, so its tails reach further than the domain's.
            unit = shifted_integral(domain.space, jumps.density, jumps.pieces(sizes.digits + 6), sizes.digits + 6)
            integral = jax.tree.map(lambda part: jumps.intensity * part, unit)
        return Dynamics(model, market, domain, axis, maturity, sizes, integral)

    @property
    def space(self) -> ElementSpace:
        assert isinstance(self.domain.space, ElementSpace)
        return self.domain.space

    def rates(self, start: Array, stop: Array) -> tuple[Array, Array]:
        """The interest rate over a stretch, and the rate at which the forward grows in the frame."""
        rate, dividend_yield = self.market.rates_at((start + stop) / 2)
        frame = self.domain.frame
        return rate, (1 - frame.moving) * (rate - dividend_yield) - frame.moving * frame.velocity

    def _local(self, push: Array) -> CoupledOperator:
        axis, space = self.axis, self.space
        drift, diffusion, covariance = (part[:, None] for part in self.model._variance_coefficients(axis.nodes))
        first, second = axis.derivatives()
        # The ends take no boundary condition. At zero the variance's noise vanishes and the equation holds as it is;
        # at a cut end the noise is switched off, and the drift carries the paths back inside.
        inner = axis.inner[:, None]
        half = jnp.maximum(axis.nodes, least_variance(jax.lax.stop_gradient(self.maturity))) / 2
        carried = jnp.diag(push - half) + inner * covariance * first
        reaction = drift * first + inner * diffusion * second
        return CoupledOperator(space.half_widths, half, carried, reaction, space.degree, lumped=self.sizes.steps > 0)

    def system(
        self,
        profile: Profile,
        start: Array,
        stop: Array,
        on_walls: Array | None = None,
        slope_rate: Array | None = None,
    ) -> System:
        """The system that carries `profile`, undiscounted, from calendar time `stop` back to `start`.

        `on_walls` replaces the rebate for a path that touches a barrier, but not for one that jumps past it.
        `slope_rate` replaces the rate at which the straight lines' slopes grow.
        """
        (rate, growth), jumps = self.rates(start, stop), self.model.jumps
        push = growth if jumps is None else growth - jumps.compensator()
        local = self._local(push)
        # Undiscounted, a level stays as it is, the spot grows, and a rebate grows at the interest rate.
        rates = jnp.stack(
            [
                jnp.zeros(()),
                growth if slope_rate is None else slope_rate,
                jnp.where(jnp.any(self.domain.walls), rate, 0.0),
            ]
        )
        past = jnp.stack([profile.level, profile.tilt * end_ratios(self.domain), profile.rebate])
        at = past if on_walls is None else past.at[2].set(on_walls)
        lifts = jnp.tensordot(at, self.space.end_modes, 1)[..., None] * jnp.ones(self.axis.size)
        masses = jax.vmap(local.mass)(lifts)
        forcing = jax.vmap(local.apply)(lifts) - rates[:, None, None, None] * masses
        operator: Operator = local
        if self.integral is not None and jumps is not None:
            operator = WithSharedIntegral(local, self.integral.matrix, jumps.intensity, self.sizes.time_tol / 300)
            beyond = jnp.einsum("ks,skem->kem", past, self.integral.beyond[:, jnp.array([0, 1, 0])])
            forcing += (jnp.tensordot(at, self.integral.ends, 1) + beyond)[..., None] - jumps.intensity * masses
        return System(operator, forcing, rates, self._spectrum(rates, push), self.sizes.time_tol)

    def _spectrum(self, rates: Array, push: Array) -> Spectrum:
        model, maturity, push = jax.lax.stop_gradient((self.model, self.maturity, push))
        spread = widths(model, maturity)
        travel = jnp.abs(push * maturity - spread.diffusive**2 / 2)
        peclet = travel / spread.sharp
        if (jumps := model.jumps) is not None:
            count = jumps.intensity * maturity
            leap = count * jumps.moments()[0]
            overall = (jnp.abs(push * maturity - spread.diffusive**2 / 2 + leap) + 0.2 * jnp.abs(leap)) / spread.total
            peclet = jnp.maximum(overall, peclet * jnp.clip(1 - count / 25, 0.0, 1.0))
        # Short waves in the log spot decay at rates along the rays of angle asin(rho).
        return Spectrum(jnp.max(rates), peclet / jnp.sqrt(maturity), jnp.arcsin(jnp.minimum(jnp.abs(model.rho), 0.98)))

    def advance(self, scheme: Scheme, profile: Profile, start: Array, stop: Array) -> Profile:
        """The profile at `start`, from that at `stop`."""
        system, state = self.system(profile, start, stop), profile.state
        if not scheme.reads_mass_only:
            state = system.operator.solve_mass(system.operator.mass(state))
        return self.discounted(profile._replace(state=scheme.advance(system, state, stop - start)), start, stop)

    def discounted(self, profile: Profile, start: Array, stop: Array) -> Profile:
        """Discount the state of `profile` over a stretch, and carry its straight lines through it."""
        rate, growth = self.rates(start, stop)
        discount, carry = jnp.exp(-rate * (stop - start)), jnp.exp((growth - rate) * (stop - start))
        state, slope, level, tilt, rebate = profile
        return Profile(state * discount, slope * carry, level * discount, tilt * carry, rebate)
