"""Stochastic variance: Heston (1993), and Bates (1996), which adds Merton's jumps."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxprice._fields import parameter
from jaxprice.models._base import Model
from jaxprice.models._jumps import NormalJumps


class Heston(Model):
    """The variance starts at `v0` and follows dv = kappa (theta - v) dt + xi sqrt(v) dZ, with dZ dW = rho dt."""

    v0: Array = parameter(0.0, usual=9.99)
    kappa: Array = parameter(0.0)
    theta: Array = parameter(0.0, usual=9.99)
    xi: Array = parameter(0.0)
    rho: Array = parameter(-1.0, 1.0)

    def _vega(self, sensitivity: Any) -> Array:
        return 2 * jnp.sqrt(self.v0) * sensitivity.v0


class Bates(Heston):
    """Heston's variance with Merton's jumps in the spot."""

    intensity: Array = parameter(0.0)
    jump_mean: Array = parameter(usual=4.99)
    jump_vol: Array = parameter(0.0, usual=4.99)

    @property
    def jumps(self) -> NormalJumps:
        return NormalJumps(self.intensity, self.jump_mean, self.jump_vol)
