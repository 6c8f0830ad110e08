"""Models whose volatility depends on the spot and on time."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.fields import Function, Numbers, parameter
from jaxprice.models._base import OneFactorModel
from jaxprice.models._jumps import Jumps
from jaxprice.models._spline import SplineVol


class CEV(OneFactorModel):
    """dS = (r - q) S dt + vol S^beta dW, absorbed at zero."""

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
    """The volatility `fn(spot, calendar_time)`: a plain function, or a callable pytree with parameters."""

    _fn: Function | SplineVol

    def __init__(self, fn: Callable[[Array, Array], Any]) -> None:
        self._fn = fn if isinstance(fn, SplineVol) else Function(fn)

    @property
    def fn(self) -> Any:
        return self._fn.restore() if isinstance(self._fn, Function) else self._fn

    def local_vol(self, spot: Array, time: Array) -> Array:
        return jnp.vectorize(self._at)(spot, time)

    @property
    def spot_dependent(self) -> bool:
        return self._reads()[0]

    @property
    def time_dependent(self) -> bool:
        return self._reads()[1]

    def _at(self, spot: Array, time: Array) -> Array:
        vol = jnp.asarray(self.fn(spot, time), dtype=float)
        if vol.size != 1:
            raise ValueError(f"LocalVol.fn must return one number for one spot and time, got shape {vol.shape}")
        return vol.reshape(())

    def _reads(self) -> tuple[bool, bool]:
        """Whether any operation of `fn` takes the spot, and the time."""
        if isinstance(self._fn, SplineVol):
            return len(self._fn.spots) > 1, len(self._fn.times) > 1
        scalar = jax.ShapeDtypeStruct((), jnp.result_type(float))
        program = _traced.trace(self, scalar, scalar).jaxpr.jaxpr
        taken = {id(var) for var in (*program.outvars, *(var for step in program.eqns for var in step.invars))}
        return id(program.invars[-2]) in taken, id(program.invars[-1]) in taken

    def known_breaks(self) -> tuple[Array, Array] | None:
        return (jnp.array(self._fn.spots), jnp.array(self._fn.times)) if isinstance(self._fn, SplineVol) else None

    def fit_penalty(self) -> Array | None:
        return self._fn.smoothing * self._fn.roughness() if isinstance(self._fn, SplineVol) else None


# Under `jit` the trace is cached, so that a bare call does not pay for it again.
_traced = jax.jit(LocalVol._at)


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

    def known_breaks(self) -> tuple[Array, Array] | None:
        knots = self.model.known_breaks()
        return None if knots is None else (knots[0], knots[1] - self.elapsed)

    @property
    def calendar_offset(self) -> Array | float:
        return self.elapsed
