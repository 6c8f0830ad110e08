"""Compound Poisson jumps in the logarithm of the spot."""

import abc
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.printing import Printed


class Jumps(Printed):
    """Base of the jump laws: a Poisson process, each of whose jumps adds Y to the log spot.

    Args:
        intensity: The mean number of jumps in a year.

    Examples:
        >>> isinstance(jp.Merton(0.2, 0.5, -0.1, 0.15).jumps, jp.models.Jumps)
        True
    """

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
    """Normal log jumps (Merton 1976).

    Args:
        intensity: The mean number of jumps in a year.
        mean: The mean of a jump's logarithm.
        vol: Its standard deviation.

    Examples:
        >>> jp.Merton(0.2, 0.5, -0.1, 0.15).jumps
        NormalJumps(intensity=0.5, mean=-0.1, vol=0.15)
    """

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
    """Exponential log jumps (Kou 2002).

    Args:
        intensity: The mean number of jumps in a year.
        p_up: The chance that a jump is up.
        eta_up: One over the mean logarithm of a jump up.
        eta_down: The same for a jump down.

    Examples:
        >>> jp.Kou(0.2, 0.5, 0.4, 10.0, 5.0).jumps
        DoubleExponentialJumps(intensity=0.5, p_up=0.4, eta_up=10, eta_down=5)
    """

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


def jump_cumulants(jumps: Jumps | None) -> tuple[Array, Array]:
    """The mean and variance that a year of compensated jumps adds to the log spot."""
    if jumps is None:
        return jnp.zeros(()), jnp.zeros(())
    first, second = jumps.moments()
    return jumps.intensity * first - jumps.compensator(), jumps.intensity * second


def jump_reach(jumps: Jumps, maturity: Array, variance: Array, travel: Array, digits: float, side: int) -> Array:
    """How far down (`side` -1) or up (+1) a log spot with these jumps gets: Chernoff's bound at its best exponent."""
    tilt = max(side, 0)
    total = variance + maturity * jumps.intensity * jumps.moments()[1]
    limit = side * jumps.strip()[tilt] - tilt
    normal = jnp.sqrt(2 * digits / total)  # the best exponent for a normal law
    # Rare jumps add little to the variance, yet the bound explodes at exponents far above one over their size.
    least = jnp.minimum(0.01 * normal, 3 / jnp.sqrt(jumps.moments()[1]))
    trial = least * (3 * normal / least) ** np.linspace(0.0, 1.0, 24)
    exponent = trial / (1 + (trial / limit) ** 2) ** 0.5
    power = tilt + side * exponent
    growth = variance / 2 * power * (power - 1) + maturity * jumps.exponent(power) + side * exponent * travel
    bounds = (digits + jnp.maximum(growth, 0.0)) / exponent
    return jnp.min(jnp.where(jnp.isnan(bounds), jnp.inf, bounds))
