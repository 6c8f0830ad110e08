"""A stochastic volatility times a function of the spot and of time."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import kept_with_slopes, own_arithmetic
from jaxprice._core.conversion import as_array
from jaxprice._core.fields import Function, fixed, parameter
from jaxprice._core.modules import replaced
from jaxprice.models._base import Model
from jaxprice.models._jumps import Jumps
from jaxprice.models._leverage import Leverage
from jaxprice.models._levered_scales import LeveredScales
from jaxprice.models._local import LocalVol
from jaxprice.models._scales import Scales
from jaxprice.models._sketch import Sketch
from jaxprice.models._spline import SplineVol
from jaxprice.models._two_factor import TwoFactorModel


def _held(leverage: Any) -> Any:
    if isinstance(leverage, LocalVol):
        leverage = leverage.fn
    if isinstance(leverage, SplineVol | Leverage | Sketch | Function):
        return leverage
    return Function(leverage) if callable(leverage) else as_array(leverage, "LocalStochasticVol.leverage")


class LocalStochasticVol(TwoFactorModel):
    """dS / S = (r - q) dt + leverage(S, t) sqrt(v) dW, where v is Heston's variance.

    `calibrate_leverage` finds the leverage that matches a smile. Greeks hold it still, and vega is that of `heston`:
    in the root of today's variance.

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
        leverage = jnp.asarray(self._at(spot, time), float)
        return (leverage if leverage.ndim else kept_with_slopes(leverage)) * self.heston.spot_vol(spot, factor, time)

    def _at(self, spot: Array, time: Array) -> Array:
        leverage = self.leverage
        if isinstance(leverage, Leverage | Sketch):
            return leverage(spot, time)
        return jnp.vectorize(functools.partial(_one_number, leverage))(spot, time) if callable(leverage) else leverage

    def correlation(self, time: Array) -> Array:
        return self.heston.correlation(time)

    @property
    def jumps(self) -> Jumps | None:
        return self.heston.jumps

    @property
    def spot_dependent(self) -> bool:
        return isinstance(self._leverage, Leverage | Sketch) or super().spot_dependent

    @property
    def time_dependent(self) -> bool:
        return isinstance(self._leverage, Leverage | Sketch) or super().time_dependent

    def scales(self, time: Array) -> Scales:
        return self.scales_at(jnp.ones(()), time)

    def scales_at(self, spot: Array, time: Array) -> Scales:
        return LeveredScales(self, spot, time, functools.partial(self._at, spot))

    def known_breaks(self) -> tuple[Array, Array] | None:
        leverage, none = self._leverage, (jnp.zeros(0), jnp.zeros(0))
        own = self.heston.known_breaks() if self.heston.spot_dependent or self.heston.time_dependent else none
        if isinstance(leverage, SplineVol):
            leverage = LocalVol(leverage)
        other = leverage.known_breaks() if isinstance(leverage, Leverage | LocalVol | Sketch) else none
        if own is None or other is None or isinstance(leverage, Function):
            return None
        return jnp.append(own[0], other[0]), jnp.append(own[1], other[1])

    @property
    def bumps(self) -> int:
        return self.heston.bumps + (self._leverage.target.bumps if isinstance(self._leverage, Leverage) else 0)

    def in_market(self, market: Any) -> Model:
        heston, leverage = self.heston.in_market(market), self._leverage
        if type(self) is LocalStochasticVol and isinstance(leverage, Leverage) and (known := leverage.known_breaks()):
            return replaced(_Sketched, heston=heston, _leverage=leverage, table=Sketch.of(leverage, known[1]))
        return replaced(self, heston=heston)

    def fit_penalty(self) -> Array | None:
        own = LocalVol(self._leverage).fit_penalty() if isinstance(self._leverage, SplineVol) else None
        parts = [part.ravel() for part in (own, self.heston.fit_penalty()) if part is not None]
        return jnp.concatenate(parts) if parts else None

    def caveat(self, maturity: Any) -> str | None:
        if not isinstance(self._leverage, Leverage):
            return None
        latest, horizon = np.max(np.asarray(maturity), initial=0.0), np.asarray(self._leverage.times)[-1]
        if latest <= 1.001 * horizon:
            return None
        return (
            f"a maturity of {latest:g} is past {horizon:g}, the `horizon` up to which the leverage matches its target"
        )

    def vega_from(self, sensitivity: Any) -> Array | None:
        return self.heston.vega_from(sensitivity.heston)


class _Sketched(LocalStochasticVol):
    """Its calibrated leverage comes with a rough table."""

    table: Sketch = fixed()

    def sketch(self) -> TwoFactorModel:
        return replaced(LocalStochasticVol, heston=self.heston, _leverage=self.table)

    def scales_at(self, spot: Array, time: Array) -> Scales:
        return self.sketch().scales_at(spot, time)


def _one_number(leverage: Any, spot: Array, time: Array) -> Array:
    value = jnp.asarray(leverage(spot, time), dtype=float)
    if value.size != 1:
        raise ValueError(f"the leverage must return one number for one spot and time, got shape {value.shape}")
    return value.reshape(())
