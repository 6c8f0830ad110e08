"""A model with its volatility shifted, and seen a little later: what vega and theta differentiate."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.modules import replaced
from jaxprice.models._base import Model, OneFactorModel
from jaxprice.models._jumps import Jumps
from jaxprice.models._scales import Scales
from jaxprice.models._two_factor import TwoFactorModel


def perturbed(model: Model, shift: Array, elapsed: Array, spot: Array) -> Model:
    """`model` after `elapsed` years, with `shift` added to its local volatility, or to today's at `spot`."""
    if isinstance(model, OneFactorModel):
        return _OneFactor(model, shift, elapsed)
    assert isinstance(model, TwoFactorModel)
    return _TwoFactor(model, shift, elapsed, spot if model.spot_dependent else jnp.ones(()))


def calendar_offset(model: Model) -> Array | float:
    """How far the model's calendar is ahead of the solver's. A break found on it moves by as much."""
    return model.elapsed if isinstance(model, _Perturbed) else 0.0


class _Perturbed(Model):
    model: Any
    shift: Array
    elapsed: Array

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
    def bumps(self) -> int:
        return self.model.bumps


class _OneFactor(_Perturbed, OneFactorModel):
    def local_vol(self, spot: Array, time: Array) -> Array:
        return self.model.local_vol(spot, time + self.elapsed) + self.shift

    @property
    def jump_dates(self) -> list[Array]:
        return [times - self.elapsed for times in self.model.jump_dates]


class _TwoFactor(_Perturbed, TwoFactorModel):
    spot: Array

    @property
    def factor_start(self) -> Array:
        start = jnp.asarray(self.model.factor_start, dtype=float)
        model, spot, at = jax.lax.stop_gradient((self.model, self.spot, start))
        _, slope = jax.jvp(lambda y: jnp.abs(model.spot_vol(spot, y, jnp.zeros(()))), (at,), (at * 0 + 1,))
        return start + self.shift * jnp.where(jnp.abs(slope) > 0, 1 / slope, 0.0)

    def factor_drift(self, factor: Array, time: Array) -> Array:
        return self.model.factor_drift(factor, time + self.elapsed)

    def factor_vol(self, factor: Array, time: Array) -> Array:
        return self.model.factor_vol(factor, time + self.elapsed)

    def spot_vol(self, spot: Array, factor: Array, time: Array) -> Array:
        return self.model.spot_vol(spot, factor, time + self.elapsed)

    def correlation(self, time: Array) -> Array:
        return self.model.correlation(time + self.elapsed)

    def in_market(self, market: Any) -> Model:
        return replaced(self, model=self.model.in_market(market))

    def sketch(self) -> TwoFactorModel:
        return replaced(self, model=self.model.sketch())

    def scales_at(self, spot: Array, time: Array) -> Scales:
        return self.model.scales_at(spot, time)
