"""What a model with a second factor offers the solvers."""

import abc
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import own_arithmetic
from jaxprice._core.batching import one_of
from jaxprice._core.tracing import arguments_read
from jaxprice.models._base import Model
from jaxprice.models._paths import PathScales
from jaxprice.models._scales import Scales


class TwoFactorModel(Model):
    """A spot whose volatility follows a second factor y. Subclass it to add a model.

        dS / S = (r - q) dt + spot_vol(S, y, t) dW, plus compensated `jumps`
        dy = factor_drift(y, t) dt + factor_vol(y, t) dZ
        dW dZ = correlation(t) dt

    Write the coefficients with `jax.numpy`, elementwise in `factor`. The factor needs no declared range: it stays
    where they are finite and `factor_vol` keeps its sign. They may read `spot` and `time`, and may jump in either. A
    spot that reaches zero stays there.

    Examples:
        >>> class SteinStein(jp.models.TwoFactorModel):
        ...     vol: jax.Array = jp.models.parameter()
        ...     kappa: jax.Array = jp.models.parameter(0.0)
        ...     theta: jax.Array = jp.models.parameter()
        ...     xi: jax.Array = jp.models.parameter(0.0)
        ...     rho: jax.Array = jp.models.parameter(-1.0, 1.0)
        ...
        ...     @property
        ...     def factor_start(self):
        ...         return self.vol
        ...
        ...     def factor_drift(self, factor, time):
        ...         return self.kappa * (self.theta - factor)
        ...
        ...     def factor_vol(self, factor, time):
        ...         return self.xi
        ...
        ...     def spot_vol(self, spot, factor, time):
        ...         return factor
        ...
        ...     def correlation(self, time):
        ...         return self.rho
        >>> print(f"{jp.price(call, SteinStein(0.2, 4.0, 0.2, 0.1, -0.5), market):.2f}")
        10.57
    """

    @property
    @abc.abstractmethod
    def factor_start(self) -> Array:
        """Today's value of the factor."""

    @abc.abstractmethod
    def factor_drift(self, factor: Array, time: Array) -> Array:
        """The factor's drift, for a year."""

    @abc.abstractmethod
    def factor_vol(self, factor: Array, time: Array) -> Array:
        """The factor's noise: what multiplies dZ."""

    @abc.abstractmethod
    def spot_vol(self, spot: Array, factor: Array, time: Array) -> Array:
        """The volatility of the log spot: what multiplies dW. It may be negative."""

    @abc.abstractmethod
    def correlation(self, time: Array) -> Array:
        """The correlation of dW and dZ."""

    @property
    def spot_dependent(self) -> bool:
        return _reads(self)[0]

    @property
    def time_dependent(self) -> bool:
        return _reads(self)[2]

    def scales(self, time: Array) -> Scales:
        """How far the paths go by `time`, from which meshes are drawn. By default the coefficients are surveyed."""
        return PathScales(self, time, jnp.ones(()))

    def scales_at(self, spot: Array, time: Array) -> Scales:
        """The same, if `spot_vol` were everywhere what it is at `spot`. Override this one if it reads the spot."""
        return PathScales(self, time, spot) if self.spot_dependent else self.scales(time)

    def sketch(self) -> "TwoFactorModel":
        """A model with roughly these coefficients that is cheaper to evaluate. Meshes are drawn from it."""
        return self

    def known_breaks(self) -> tuple[Array, Array] | None:
        """All the spots and all the times at which a coefficient is not smooth. With None, a solver looks for them."""
        return None

    @property
    def bumps(self) -> int:
        """About how many smooth bumps `spot_vol` may have across the spot. Solvers allow elements for them."""
        return 0


def _reads(model: TwoFactorModel) -> list[bool]:
    """Whether the coefficients read the spot, the factor and the time."""
    shapes, structure = jax.tree.flatten(one_of(model))
    return _traced(structure, tuple(shapes))


@functools.lru_cache(maxsize=256)
def _traced(structure: Any, shapes: tuple[Any, ...]) -> list[bool]:
    return arguments_read(_coefficients, jax.tree.unflatten(structure, shapes), 3)


@jax.jit
@own_arithmetic
def _coefficients(model: TwoFactorModel, spot: Array, factor: Array, time: Array) -> tuple[Array, ...]:
    own = model.factor_drift(factor, time), model.factor_vol(factor, time)
    return *own, model.spot_vol(spot, factor, time), jnp.asarray(model.correlation(time))
