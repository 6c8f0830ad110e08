"""Models whose volatility depends on the spot and on time."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import own_arithmetic
from jaxprice._core.fields import Function, Numbers, parameter
from jaxprice._core.tracing import arguments_read
from jaxprice.models._base import OneFactorModel
from jaxprice.models._spline import Spline, SplineVol


class CEV(OneFactorModel):
    """Constant elasticity of variance: dS = (r - q) S dt + vol S^beta dW, absorbed at zero.

    Args:
        vol: The coefficient. The volatility of the log spot is vol S^(beta - 1).
        beta: The power of the spot, at most 1.

    Examples:
        >>> print(jp.CEV(2.0, 0.5).local_vol(100.0, 0.0))
        0.2
    """

    vol: Numbers = parameter(0.0)
    beta: Numbers = parameter(upper=1.0)

    def local_vol(self, spot: Array, time: Array) -> Array:
        return self.vol * spot ** (self.beta - 1)

    @property
    def time_dependent(self) -> bool:
        return False

    def vega_from(self, sensitivity: Any) -> Array:
        return sensitivity.vol


class LocalVol(OneFactorModel):
    """A volatility that is any function of the spot and of time. The spot is absorbed at zero.

    Args:
        fn: Takes one spot and one time in years from today, and returns one number, using `jax.numpy`. It may be a
            callable pytree, such as a `SplineVol`, whose numbers can then be fitted and differentiated.

    Examples:
        >>> print(jp.LocalVol(lambda spot, time: 0.25 * (spot / 100) ** -0.5).local_vol(25.0, 0.0))
        0.5
    """

    _fn: Function | Spline

    def __init__(self, fn: Callable[[Array, Array], Any]) -> None:
        self._fn = fn if isinstance(fn, SplineVol) else Function(fn)

    @property
    def fn(self) -> Any:
        return self._fn.restore() if isinstance(self._fn, Function) else self._fn

    @own_arithmetic
    def local_vol(self, spot: Array, time: Array) -> Array:
        return jnp.vectorize(functools.partial(_vol_at, self))(spot, time)

    @property
    def spot_dependent(self) -> bool:
        return self._reads()[0]

    @property
    def time_dependent(self) -> bool:
        return self._reads()[1]

    def _reads(self) -> tuple[bool, bool]:
        """Whether any operation of `fn` takes the spot, and the time."""
        if isinstance(self._fn, Spline):
            return len(self._fn.knots.spots) > 1, len(self._fn.knots.times) > 1
        spot, time = arguments_read(_traced, self, 2)
        return spot, time

    def known_breaks(self) -> tuple[Array, Array] | None:
        if not isinstance(self._fn, Spline):
            return None
        return jnp.asarray(self._fn.knots.spots), jnp.asarray(self._fn.knots.times)

    def fit_penalty(self) -> Array | None:
        return self._fn.knots.smoothing * self._fn.roughness() if isinstance(self._fn, Spline) else None


def _vol_at(model: LocalVol, spot: Array, time: Array) -> Array:
    vol = jnp.asarray(model.fn(spot, time), dtype=float)
    if vol.size != 1:
        raise ValueError(f"LocalVol.fn must return one number for one spot and time, got shape {vol.shape}")
    return vol.reshape(())


# Under `jit` the trace is cached, so that a bare call does not pay for it again.
_traced = jax.jit(own_arithmetic(_vol_at))
