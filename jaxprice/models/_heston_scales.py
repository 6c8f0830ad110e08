"""The `Scales` of Heston's variance, in closed form."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.models._jumps import jump_cumulants
from jaxprice.models._scales import FACTOR_SHARE, FactorRange, Scales, Widths, least_variance


@dataclasses.dataclass(frozen=True)
class HestonScales(Scales):
    model: Any
    time: Array

    def _fading(self, time: Array) -> Array:
        """The integral of exp(-kappa t) up to `time`."""
        exponent = jnp.maximum(self.model.kappa * time, 1e-8)
        return -time * jnp.expm1(-exponent) / exponent

    def _mean_variance(self) -> Array:
        """The variance's mean over the paths and over time."""
        share = self._fading(self.time) / self.time
        return jnp.maximum(self.model.v0 * share + self.model.theta * (1 - share), least_variance(self.time))

    def widths(self) -> Widths:
        model, time = self.model, self.time
        diffusive = jnp.sqrt(self._mean_variance() * time)
        # For large u the characteristic function is like exp(-|u| sqrt(1 - rho^2) length - i u rho length): that of a
        # peak at -rho length. Both figures are blended into a normal density's as xi vanishes.
        length = (model.v0 + model.kappa * model.theta * time + least_variance(time)) / jnp.maximum(model.xi, 1e-8)
        across = 0.7 * length * jnp.sqrt(1.01 - model.rho**2)
        sharp = jnp.maximum(diffusive / jnp.sqrt(1 + (diffusive / across) ** 2), 1e-3 * diffusive)
        return Widths(diffusive, sharp, -model.rho * length / (1 + (0.3 * length / diffusive) ** 2))

    def reach(self, digits: float, velocity: Array) -> tuple[Array, Array]:
        # Chernoff's bound, at the best of a range of exponents.
        total = jnp.sqrt(self.time * (self._mean_variance() + jump_cumulants(self.model.jumps)[1]))
        side = np.array([[-1.0], [1.0]])
        trial = (2 * digits) ** 0.5 / total * np.geomspace(0.002, 2.0, 40)
        growth = self._log_moment(side * trial + (side > 0)) + side * trial * velocity * self.time
        bounds = (digits + jnp.maximum(growth, 0.0)) / trial
        down, up = jnp.min(jnp.where(jnp.isfinite(bounds), bounds, jnp.inf), axis=1)
        return -down, up

    def _log_moment(self, power: Array) -> Array:
        """log E (S / F)^power for a real power outside [0, 1]; infinite once it has exploded."""
        model, time = self.model, self.time
        points, weights = np.polynomial.legendre.leggauss(4)
        half = time / 2 * np.append((points + 1) / 2, 1.0)[:, None, None]
        source, pull = power * (power - 1), model.kappa - model.rho * model.xi * power
        square = pull**2 - model.xi**2 * source
        angle = jnp.maximum(jnp.sqrt(jnp.abs(square)) * half, 1e-4)
        slack = angle / half / jnp.where(square > 0, jnp.tanh(angle), jnp.tan(angle)) + pull
        riccati = source / slack
        moment = (model.v0 + least_variance(time)) * riccati[-1]
        moment += model.kappa * model.theta * time / 2 * jnp.tensordot(weights, riccati[:-1], 1)
        if model.jumps is not None:
            moment += time * model.jumps.exponent(power)
        return jnp.where((slack[-1] > 0) & ((square > 0) | (angle[-1] < np.pi)), moment, jnp.inf)

    def swing(self, digits: float) -> Array:
        model, fading = self.model, self._fading(self.time)
        level = jnp.maximum(model.v0, self._mean_variance())
        return model.rho * (model.xi * fading * digits / 2 + jnp.sqrt(2 * fading * digits * level))

    def factor_range(self, digits: float) -> FactorRange:
        model, times = self.model, self.time * np.geomspace(0.01, 1.0, 8)
        fading = self._fading(times)
        mean = model.v0 + (model.theta - model.v0) * model.kappa * fading
        # The root of the variance is nearly normal, and each time of reversion gives it another try at an extreme.
        stray = model.xi * jnp.sqrt(fading / 2 * (FACTOR_SHARE * digits + jnp.log1p(model.kappa * times)))
        root, typical = jnp.sqrt(jnp.maximum(mean, 0.0)), self._mean_variance()
        # The range takes in theta, so that the drift is inward at both ends.
        lower = jnp.minimum(jnp.min(jnp.maximum(root - stray, 0.0)) ** 2, 0.7 * jnp.minimum(model.v0, model.theta))
        target = jnp.where(model.kappa > 0, model.theta, 0.0)
        upper = jnp.maximum(jnp.max(root + stray) ** 2, 2 * jnp.maximum(jnp.maximum(model.v0, target), typical))
        remoteness = jnp.min(mean / (jnp.maximum(model.xi, 1e-8) ** 2 * fading / 2))
        return FactorRange(lower, upper, 0.8 * typical + lower, remoteness)
