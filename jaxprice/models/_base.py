"""What a model offers the solvers: coefficients, jumps, a characteristic function and cumulants."""

import abc
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import own_arithmetic
from jaxprice._core.fields import Record
from jaxprice.models._jumps import Jumps, jump_cumulants


class Model(Record):
    """Base of the models. Rates and dividends come from the `Market`; a model describes the spot S over its forward F.

    Subclass `OneFactorModel` or `TwoFactorModel` to price every contract. A direct subclass that defines
    `log_characteristic` prices plain Europeans by `Fourier()`.

    Examples:
        >>> class VarianceGamma(jp.models.Model):
        ...     vol: jax.Array = jp.models.parameter(0.0)
        ...     nu: jax.Array = jp.models.parameter(0.0, strict=True)
        ...
        ...     def log_characteristic(self, u, time):
        ...         spread = self.vol**2 * self.nu / 2
        ...         return time / self.nu * (1j * u * jnp.log1p(-spread) - jnp.log(1 + spread * u**2))
        >>> jp.solve(call, VarianceGamma(0.2, 0.1), market).method
        Fourier()
    """

    @property
    def jumps(self) -> Jumps | None:
        """The law of the spot's jumps, if it has any. Solvers compensate the drift for them."""
        return None

    @property
    def spot_dependent(self) -> bool:
        """Whether the coefficients vary with the spot. False lets one solve serve every spot."""
        return False

    @property
    def time_dependent(self) -> bool:
        """Whether the coefficients vary with time. False allows the faster, exponential time schemes."""
        return False

    @property
    def has_characteristic(self) -> bool:
        """Whether the model defines `log_characteristic`."""
        return type(self).log_characteristic is not Model.log_characteristic

    def log_characteristic(self, u: Array, time: Array) -> Array:
        """log E exp(i u log(S / F)) at `time`, for complex `u`. A model that defines it can use `Fourier()`."""
        raise NotImplementedError

    @property
    def has_path_characteristic(self) -> bool:
        """Whether the class that defines `log_characteristic` defines `log_path_characteristic` too."""
        owner = next(kind for kind in type(self).__mro__ if "log_characteristic" in vars(kind))
        return owner is not Model and "log_path_characteristic" in vars(owner)

    def log_path_characteristic(self, u: Array, times: Array) -> Array:
        """log E exp(i sum of u[j] X[j]), where X[j] is the change in log(S / F) from the time before to `times[j]`.

        With it, `Fourier()` prices a `Return` and a geometric `Average`. `u` may have further axes.
        """
        raise NotImplementedError

    def cumulants(self, time: Array) -> tuple[Array, Array]:
        """The mean and variance of log(S / F) at `time`."""
        raise NotImplementedError

    def level(self, spot: Array, time: Array) -> Array:
        """The size of the underlying up to `time`, for `Option.scale`: the spot, unless that may be near zero."""
        return spot

    def vega_from(self, sensitivity: Any) -> Array | None:
        """Vega, given `Greeks.model`. With None, it is the sensitivity to a shift of the spot's volatility."""
        return None

    def in_market(self, market: Any) -> "Model":
        """The model as methods are given it. One whose coefficients follow the forward takes it from `market` here."""
        return self

    def after(self, elapsed: Array) -> "Model | None":
        """The model `elapsed` years on. One that reads the time defines it to have a theta by `Fourier()`."""
        return None

    def caveat(self, maturity: Any) -> str | None:
        """Why it may not be the model that was meant at these concrete maturities, for an `InputWarning`; or None."""
        return None

    def fit_penalty(self) -> Array | None:
        """Extra residuals that `calibrate` keeps small unless it is given a penalty, such as a surface's roughness."""
        return None


class OneFactorModel(Model):
    """dS / S = (r - q) dt + local_vol(S, t) dW, plus compensated `jumps`. Subclass it to add a model.

    `spot_dependent` and `time_dependent` are true unless you override them, which is always safe.

    Examples:
        >>> class Displaced(jp.models.OneFactorModel):
        ...     vol: jax.Array = jp.models.parameter(0.0)
        ...     shift: jax.Array = jp.models.parameter(0.0)
        ...
        ...     def local_vol(self, spot, time):
        ...         return self.vol * (spot + self.shift) / spot
        >>> print(Displaced(0.1, 100.0).local_vol(100.0, 0.0))
        0.2
    """

    @abc.abstractmethod
    def local_vol(self, spot: Array, time: Array) -> Array:
        """The volatility of the log spot at calendar `time`, elementwise in `spot`."""

    @property
    def spot_dependent(self) -> bool:
        return True

    @property
    def time_dependent(self) -> bool:
        return True

    def known_breaks(self) -> tuple[Array, Array] | None:
        """All the spots, and all the times, at which `local_vol` is not smooth. With None, a solver looks for them."""
        return None

    @property
    def bumps(self) -> int:
        """About how many smooth bumps `local_vol` may have across the spot. Solvers allow elements for them."""
        return 0

    @property
    def jump_dates(self) -> list[Array]:
        """Lists of increasing times at which `local_vol` is known to jump. An American's time steps end on them."""
        return []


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

    @own_arithmetic
    def log_characteristic(self, u: Array, time: Array) -> Array:
        return time * self._exponent(1j * u)

    @own_arithmetic
    def log_path_characteristic(self, u: Array, times: Array) -> Array:
        return jnp.tensordot(jnp.diff(times, prepend=0.0), self._exponent(1j * u), 1)

    @own_arithmetic
    def cumulants(self, time: Array) -> tuple[Array, Array]:
        mean, variance = jump_cumulants(self.jumps)
        return time * (mean - 0.5 * self.vol**2), time * (variance + self.vol**2)

    def _exponent(self, power: Array) -> Array:
        """log E (S / F)^power after one year."""
        diffusion = 0.5 * self.vol**2 * power * (power - 1)
        return diffusion if self.jumps is None else diffusion + self.jumps.exponent(power)

    def vega_from(self, sensitivity: Any) -> Array:
        return sensitivity.vol
