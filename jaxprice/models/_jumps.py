"""Compound Poisson jumps in the logarithm of the spot."""

import abc
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array


class Jumps(eqx.Module):
    """Jumps that arrive at rate `intensity` and add Y to the log spot."""

    intensity: Array

    @abc.abstractmethod
    def transform(self, power: Any) -> Array:
        """E exp(power Y), for real or complex `power` inside `strip`."""

    @abc.abstractmethod
    def moments(self) -> tuple[Array, Array]:
        """E Y and E Y^2."""

    @abc.abstractmethod
    def density(self, size: Array) -> Array:
        """The density of Y."""

    @abc.abstractmethod
    def pieces(self, digits: float) -> Array:
        """Increasing sizes between which the density is smooth, and outside which it has under exp(-digits) of mass."""

    def strip(self) -> tuple[Array | float, Array | float]:
        """The open interval of real powers for which `transform` is finite."""
        return -jnp.inf, jnp.inf

    def compensator(self) -> Array:
        """The drift that the jumps add to the spot, which the model takes off again."""
        return self.intensity * (self.transform(1.0) - 1)

    def exponent(self, power: Any) -> Array:
        """log E exp(power X) for one year of compensated jumps X."""
        return self.intensity * (self.transform(power) - 1) - power * self.compensator()


class NormalJumps(Jumps):
    """Normal log jumps (Merton 1976)."""

    mean: Array
    vol: Array

    @property
    def _width(self) -> Array:
        # A jump of fixed size has no density. This width moves a price by about its square.
        return jnp.maximum(self.vol, float(jnp.finfo(self.vol.dtype).eps) ** 0.4)

    def transform(self, power: Any) -> Array:
        return jnp.exp(power * self.mean + 0.5 * (power * self.vol) ** 2)

    def moments(self) -> tuple[Array, Array]:
        return self.mean, self.mean**2 + self.vol**2

    def density(self, size: Array) -> Array:
        return jnp.exp(-0.5 * ((size - self.mean) / self._width) ** 2) / (self._width * (2 * jnp.pi) ** 0.5)

    def pieces(self, digits: float) -> Array:
        return self.mean + self._width * (2 * digits) ** 0.5 * jnp.array([-1.0, 0.0, 1.0])


class DoubleExponentialJumps(Jumps):
    """Exponential log jumps: up with probability `p_up` and mean 1 / `eta_up`, else down (Kou 2002)."""

    p_up: Array
    eta_up: Array
    eta_down: Array

    def transform(self, power: Any) -> Array:
        up = self.p_up * self.eta_up / (self.eta_up - power)
        return up + (1 - self.p_up) * self.eta_down / (self.eta_down + power)

    def moments(self) -> tuple[Array, Array]:
        up, down = self.p_up / self.eta_up, (1 - self.p_up) / self.eta_down
        return up - down, 2 * (up / self.eta_up + down / self.eta_down)

    def density(self, size: Array) -> Array:
        decay = jnp.where(size > 0, self.eta_up, self.eta_down)
        return jnp.where(size > 0, self.p_up, 1 - self.p_up) * decay * jnp.exp(-decay * jnp.abs(size))

    def pieces(self, digits: float) -> Array:
        return jnp.stack([-digits / self.eta_down, jnp.zeros_like(self.eta_up), digits / self.eta_up])

    def strip(self) -> tuple[Array, Array]:
        return -self.eta_down, self.eta_up
