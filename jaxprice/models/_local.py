"""Models whose volatility depends on the spot and on time."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxprice._fields import Function, parameter
from jaxprice.models._base import OneFactorModel
from jaxprice.models._jumps import Jumps


class CEV(OneFactorModel):
    """dS = (r - q) S dt + vol S^beta dW, absorbed at zero."""

    vol: Array = parameter(0.0)
    beta: Array = parameter(upper=1.0)

    def local_vol(self, spot: Array, time: Array) -> Array:
        return self.vol * spot ** (self.beta - 1)

    @property
    def time_dependent(self) -> bool:
        return False

    def _vega(self, sensitivity: Any) -> Array:
        return sensitivity.vol


class LocalVol(OneFactorModel):
    """The volatility `fn(spot, calendar_time)`: a plain function, or a callable pytree with parameters."""

    _fn: Function

    def __init__(self, fn: Callable[[Array, Array], Any]) -> None:
        self._fn = Function(fn)

    @property
    def fn(self) -> Any:
        return self._fn.restore()

    def local_vol(self, spot: Array, time: Array) -> Array:
        return jnp.vectorize(lambda s, t: jnp.reshape(self.fn(s, t), ()))(spot, time)


class Perturbed(OneFactorModel):
    """A model seen `elapsed` years later with `shift` added to its volatility: theta and vega differentiate it."""

    model: OneFactorModel
    shift: Array
    elapsed: Array

    def local_vol(self, spot: Array, time: Array) -> Array:
        return self.model.local_vol(spot, time + self.elapsed) + self.shift

    @property
    def jumps(self) -> Jumps | None:
        return self.model.jumps

    @property
    def spot_dependent(self) -> bool:
        return self.model.spot_dependent

    @property
    def time_dependent(self) -> bool:
        return self.model.time_dependent
