"""What a model offers the solvers: coefficients, jumps, a characteristic function and cumulants."""

import abc
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxprice._core.fields import Record
from jaxprice.models._jumps import Jumps


class Model(Record):
    """Base of the models. Rates and dividends come from the `Market`; a model describes S over its forward F."""

    @property
    def jumps(self) -> Jumps | None:
        return None

    @property
    def has_characteristic(self) -> bool:
        return type(self).log_characteristic is not Model.log_characteristic

    def log_characteristic(self, u: Array, time: Array) -> Array:
        """log E exp(i u log(S / F)) at `time`, for complex `u`. A model that defines it can use `Fourier()`."""
        raise NotImplementedError

    def cumulants(self, time: Array) -> tuple[Array, Array]:
        """The mean and variance of log(S / F) at `time`."""
        raise NotImplementedError

    def vega_from(self, sensitivity: Any) -> Array | None:
        """Vega from the sensitivities to the fields; None where it takes a shift of the whole local volatility."""
        return None

    def fit_penalty(self) -> Array | None:
        """Extra residuals that `calibrate` keeps small unless it is given a penalty, such as a surface's roughness."""
        return None


class OneFactorModel(Model):
    """dS / S = (r - q) dt + local_vol(S, t) dW, plus compensated `jumps`. Subclass it to add a model."""

    @abc.abstractmethod
    def local_vol(self, spot: Array, time: Array) -> Array:
        """The volatility of the log spot at calendar `time`, elementwise in `spot`."""

    @property
    def spot_dependent(self) -> bool:
        """Whether `local_vol` varies with the spot. False lets one solve serve every spot."""
        return True

    @property
    def time_dependent(self) -> bool:
        """Whether `local_vol` varies with time. False allows the faster, exponential time schemes."""
        return True

    def known_breaks(self) -> tuple[Array, Array] | None:
        """All the spots and times at which `local_vol` is not smooth; None if a solver has to look for them."""
        return None

    @property
    def calendar_offset(self) -> Array | float:
        """How far the model's calendar is ahead of the solver's. Whatever is fixed on it moves with this."""
        return 0.0


class LevyModel(OneFactorModel):
    """A constant volatility `vol`, plus `jumps`."""

    vol: Array

    def local_vol(self, spot: Array, time: Array) -> Array:
        return self.vol

    @property
    def spot_dependent(self) -> bool:
        return False

    @property
    def time_dependent(self) -> bool:
        return False

    def log_characteristic(self, u: Array, time: Array) -> Array:
        return time * self._exponent(1j * u)

    def cumulants(self, time: Array) -> tuple[Array, Array]:
        mean, variance = jump_cumulants(self.jumps)
        return time * (mean - 0.5 * self.vol**2), time * (variance + self.vol**2)

    def _exponent(self, power: Array) -> Array:
        """log E (S / F)^power after one year."""
        diffusion = 0.5 * self.vol**2 * power * (power - 1)
        return diffusion if self.jumps is None else diffusion + self.jumps.exponent(power)

    def vega_from(self, sensitivity: Any) -> Array:
        return sensitivity.vol


def jump_cumulants(jumps: Jumps | None) -> tuple[Array, Array]:
    """The mean and variance that a year of compensated jumps adds to the log spot."""
    if jumps is None:
        return jnp.zeros(()), jnp.zeros(())
    first, second = jumps.moments()
    return jumps.intensity * first - jumps.compensator(), jumps.intensity * second
