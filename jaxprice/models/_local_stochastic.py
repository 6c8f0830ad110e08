"""A stochastic volatility times a function of the spot and of time."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import own_arithmetic
from jaxprice._core.conversion import as_array
from jaxprice._core.fields import Function, parameter
from jaxprice.models._jumps import Jumps
from jaxprice.models._spline import SplineVol
from jaxprice.models._two_factor import TwoFactorModel


def _held(leverage: Any) -> Any:
    if isinstance(leverage, SplineVol | Function):
        return leverage
    return Function(leverage) if callable(leverage) else as_array(leverage, "LocalStochasticVol.leverage")


class LocalStochasticVol(TwoFactorModel):
    """dS / S = (r - q) dt + leverage(S, t) sqrt(v) dW, where v is Heston's variance.

    Greeks hold the leverage still, and vega is that of `heston`: in the root of today's variance.

    Args:
        heston: A `Heston`, or any other two-factor model, whose volatility is then multiplied in the same way.
        leverage: A number, or a function of one spot and one time as `LocalVol` takes it.

    Examples:
        >>> heston = jp.Heston(0.04, 2.0, 0.04, 0.5, -0.7)
        >>> model = jp.LocalStochasticVol(heston, lambda spot, time: (spot / 100) ** -0.5)
        >>> print(f"{model.spot_vol(25.0, 0.04, 0.0):.2f}")
        0.40
    """

    heston: TwoFactorModel
    _leverage: Any = parameter(0.0, converter=_held)

    def __init__(self, heston: TwoFactorModel, leverage: Callable[[Array, Array], Any] | Any) -> None:
        if not isinstance(heston, TwoFactorModel):
            kind = type(heston).__name__
            raise ValueError(f"LocalStochasticVol.heston must be a Heston or another two-factor model, got {kind}")
        self.heston, self._leverage = heston, leverage

    @property
    def leverage(self) -> Any:
        return self._leverage.restore() if isinstance(self._leverage, Function) else self._leverage

    @property
    def factor_start(self) -> Array:
        return self.heston.factor_start

    def factor_drift(self, factor: Array, time: Array) -> Array:
        return self.heston.factor_drift(factor, time)

    def factor_vol(self, factor: Array, time: Array) -> Array:
        return self.heston.factor_vol(factor, time)

    @own_arithmetic
    def spot_vol(self, spot: Array, factor: Array, time: Array) -> Array:
        leverage = self.leverage
        if callable(leverage):
            leverage = jnp.vectorize(functools.partial(_one_number, leverage))(spot, time)
        return leverage * self.heston.spot_vol(spot, factor, time)

    def correlation(self, time: Array) -> Array:
        return self.heston.correlation(time)

    @property
    def jumps(self) -> Jumps | None:
        return self.heston.jumps

    def vega_from(self, sensitivity: Any) -> Array | None:
        return self.heston.vega_from(sensitivity.heston)


def _one_number(leverage: Any, spot: Array, time: Array) -> Array:
    value = jnp.asarray(leverage(spot, time), dtype=float)
    if value.size != 1:
        raise ValueError(f"the leverage must return one number for one spot and time, got shape {value.shape}")
    return value.reshape(())
