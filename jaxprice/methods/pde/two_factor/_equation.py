"""The semi-discrete system of a two-factor model.

Profiles are those of one factor, with a last axis on the state for the second. Their straight lines are the same at
every value of it, so they still solve the equation exactly.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon, kept
from jaxprice.grids._elements.coupled import CoupledOperator, WithSharedIntegral
from jaxprice.grids._elements.pointwise import Points, PointwiseOperator
from jaxprice.grids._elements.space import ElementSpace
from jaxprice.grids._log_jacobi import LogJacobi
from jaxprice.market import Market
from jaxprice.methods.pde._domain import Domain, Sizes
from jaxprice.methods.pde._equation import Equation
from jaxprice.methods.pde._profile import Profile, end_ratios
from jaxprice.methods.pde._spread import peclet_number
from jaxprice.methods.pde.two_factor._spread import TwoFactorSpread
from jaxprice.models._scales import least_variance
from jaxprice.schemes._base import Operator, Spectrum, System


class Lines(NamedTuple):
    """The straight lines at and past the two ends, undiscounted: `parts` (level, tilt, rebate) that grow at `rates`."""

    parts: Array
    on_ends: Array  # the same, with what a path that touches a barrier gets in place of the rebate
    rates: Array

    def ends(self, elapsed: Array | float) -> Array:
        return jnp.exp(self.rates * elapsed) @ self.on_ends


class FactorEquation(Equation):
    """The nodes in the factor, and what is done alike at each of them."""

    def __init__(self, model: Any, market: Market, domain: Domain, maturity: Array, sizes: Sizes) -> None:
        super().__init__(model, market, domain, maturity, sizes)
        assert isinstance(domain.space, ElementSpace)
        spot = market.spot if model.spot_dependent else jnp.ones(())
        self.space, self.spread = domain.space, TwoFactorSpread(model, spot, maturity, sizes.digits)
        lower, upper, even, remoteness = self.spread.scales.factor_range(sizes.digits)
        axis = LogJacobi(lower, upper, even, remoteness, sizes.nodes)
        # An American's value is not smooth in the factor, so it is best read on a node.
        self.axis = jax.lax.stop_gradient(axis.through(self.spread.model.factor_start) if sizes.steps else axis)
        self.nodes, (self.first, self.second) = self.axis.nodes, self.axis.derivatives()
        self.points = Points(self.space.edges, self.space.degree)
        self.least_variance = jnp.maximum(least_variance(self.spread.maturity), domain.least_variance)
        known = jax.eval_shape(lambda: model.known_breaks()) if model.spot_dependent else None
        self._may_jump = known is None or known[0].size > 0

    def factor_terms(self, time: Array) -> tuple[Array, Array]:
        """The factor's noise at each node, and the matrix of its own drift and diffusion."""
        drift, noise = self.model.factor_drift(self.nodes, time), self.model.factor_vol(self.nodes, time)
        # The ends take no boundary condition. Where the factor's noise vanishes the equation holds as it is. At a cut
        # end the noise is switched off, and so is any drift that would carry the paths outside.
        outward = jnp.zeros_like(self.nodes).at[0].set(-1.0).at[-1].set(1.0)
        drift, noise = jnp.where(drift * outward > 0, 0.0, drift), noise * self.axis.inner
        return noise, drift[:, None] * self.first + (noise**2 / 2)[:, None] * self.second

    def sampled(self, time: Array) -> tuple[Array, Array, Array]:
        """At the points: half the variance and the covariance with the factor. Then the factor's own matrix."""
        model, points, (noise, own) = self.model, self.points, self.factor_terms(time)

        def vols(spot: Array) -> Array:
            return model.spot_vol(spot, self.nodes, time) + jnp.zeros_like(self.nodes)

        if not model.spot_dependent:
            vol = vols(jnp.ones(()))
            return jnp.maximum(vol**2, self.least_variance) / 2, model.correlation(time) * vol * noise, own
        # Each element takes the volatility from its own side of an edge.
        y, inward = points.places, np.r_[1.0, np.zeros(points.degree - 1), -1.0][:, None, None]
        if self._may_jump:
            nudge = jnp.minimum(epsilon() ** 0.7 * (1 + jnp.abs(y)), 1e-3 * points.half_widths)
            y += jax.lax.stop_gradient(nudge) * inward
        spots = self.origin(time) * jnp.exp(y)
        # More than this changes no price, and would leave no digits for the rest.
        most = epsilon() ** -0.25 / jnp.sqrt(self.spread.maturity)
        vol = kept(jnp.clip(jax.vmap(vols)(spots.ravel()), -most, most)).reshape(*y.shape[:2], -1)
        half = jnp.maximum(vol**2, self.least_variance) / 2
        if not self._may_jump:
            return half, vol * (model.correlation(time) * noise), own
        # The slope is continuous where the volatility jumps, so an edge takes the harmonic mean.
        shared = 1 / points.joined(1 / half)
        return shared, shared * points.joined(vol / half) * (model.correlation(time) * noise), own

    def lines(self, profile: Profile, rate: Array, slope_rate: Array, on_walls: Array | None = None) -> Lines:
        parts = jnp.stack([profile.level, profile.tilt * end_ratios(self.domain), profile.rebate])
        return Lines(parts, parts if on_walls is None else parts.at[2].set(on_walls), self.end_rates(rate, slope_rate))

    def beyond(self, parts: Array) -> Array:
        """The load of the jumps that land past the ends, on each of the `parts` of the `Lines` there."""
        assert self.integral is not None
        return jnp.einsum("ks,skem->kem", parts, self.integral.beyond[:, np.array([0, 1, 0])])

    def for_all_factors(self, profile: Profile) -> Profile:
        return profile._replace(state=profile.state[..., None] * jnp.ones(self.axis.size))

    def at_each_factor(
        self, change: Callable[[list[Profile]], list[Profile]], profiles: list[Profile], domains: list[Domain]
    ) -> list[Profile]:
        def at_node(states: list[Array]) -> list[Profile]:
            return change([profile._replace(state=state) for profile, state in zip(profiles, states, strict=True)])

        changed = jax.vmap(at_node, -1, -1)([profile.state for profile in profiles])
        return [_common_lines(*each) for each in zip(changed, domains, strict=True)]

    def from_factors_of(self, other: Any, profile: Profile) -> Profile:
        nodes = jnp.clip(self.axis.nodes, other.axis.nodes[0], other.axis.nodes[-1])
        return profile._replace(state=profile.state @ jax.vmap(other.axis.cardinals)(nodes).T)

    def at_todays_factor(self, profile: Profile) -> Profile:
        # This is the only place where today's value of the factor is differentiated.
        return profile._replace(state=profile.state @ self.axis.cardinals(jnp.asarray(self.model.factor_start, float)))


class TwoFactorEquation(FactorEquation):
    """Coefficients that do not change with time, so that any scheme can advance the system."""

    def __init__(self, model: Any, market: Market, domain: Domain, maturity: Array, sizes: Sizes) -> None:
        super().__init__(model, market, domain, maturity, sizes)
        self._half_variance, self._mixed, self._own = self.sampled(jnp.zeros(()))

    def _local(self, push: Array) -> CoupledOperator:
        half, widths, degree = self._half_variance, self.space.half_widths, self.space.degree
        if self.model.spot_dependent:
            return PointwiseOperator(
                widths, half, push - half, self._own, degree, True, mixed=self._mixed, slopes=self.first
            )
        carried = jnp.diag(push - half) + self._mixed[:, None] * self.first
        return CoupledOperator(widths, half, carried, self._own, degree, lumped=self.sizes.steps > 0)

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
        push = self.between_jumps(growth)
        local = self._local(push)
        past, at, rates = self.lines(profile, rate, growth if slope_rate is None else slope_rate, on_walls)
        lifts = jnp.tensordot(at, self.space.end_modes, 1)[..., None] * jnp.ones(self.axis.size)
        masses = jax.vmap(local.mass)(lifts)
        forcing = jax.vmap(local.apply)(lifts) - rates[:, None, None, None] * masses
        operator: Operator = local
        if self.integral is not None and jumps is not None:
            operator = WithSharedIntegral(local, self.integral.matrix, jumps.intensity, self.sizes.time_tol / 300)
            landed = jnp.tensordot(at, self.integral.ends, 1) + self.beyond(past)
            forcing += landed[..., None] - jumps.intensity * masses
        return System(operator, forcing, rates, self._spectrum(rates, push), self.sizes.time_tol)

    def _spectrum(self, rates: Array, push: Array) -> Spectrum:
        spread, model = self.spread, self.spread.model
        travel = jax.lax.stop_gradient(push) * spread.maturity - spread.diffusive**2 / 2
        peclet = peclet_number(travel, spread.sharp, spread.total, model.jumps, spread.maturity)
        # Short waves in the log spot decay at rates along the rays of angle asin(rho).
        angle = jnp.arcsin(jnp.minimum(jnp.abs(model.correlation(jnp.zeros(()))), 0.98))
        return Spectrum(jnp.max(rates), peclet / jnp.sqrt(spread.maturity), angle)


def _common_lines(profiles: Profile, domain: Domain) -> Profile:
    """One profile from one for each node. It has the first's straight lines, and the states absorb the rest."""
    state, space, ratios = profiles.state, domain.space, end_ratios(domain)
    assert isinstance(space, ElementSpace)
    slope, level, tilt, rebate = (part[..., 0] for part in profiles[1:])
    growth = space.project(jnp.exp, jnp.zeros(0), jnp.zeros(2))
    ends = profiles.level - level[:, None] + (profiles.tilt - tilt[:, None]) * ratios[:, None]
    state += growth[..., None] * (profiles.slope - slope) + jax.vmap(space.lift, -1, -1)(ends)
    return Profile(state, slope, level, tilt, rebate)
