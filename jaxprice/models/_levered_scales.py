"""The `Scales` of a model whose volatility is another's times a leverage."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice.models._pushes import lost_mean
from jaxprice.models._sampling import cells
from jaxprice.models._scales import FACTOR_SHARE, FactorRange, Scales, Widths

_BURST = 1.25  # times the mean square of the leverage


class LeveredScales(Scales):
    """Those of `model.heston`, stretched by the root mean square of the `leverage`, a function of time."""

    def __init__(self, model: Any, spot: Array, time: Array, leverage: Callable[[Array], Array]) -> None:
        self.model, self.spot, self.time = model, spot, time
        self.plain = model.heston.scales_at(spot, time)
        self.node_share = self.plain.node_share
        middles, lengths = cells(model, time)
        squares = jax.lax.stop_gradient(jax.vmap(leverage)(time * middles)) ** 2
        self.ratio = jnp.maximum(jnp.sqrt(lengths @ squares), epsilon() ** 0.25)
        self.times, self.bursts = time * middles, time * lengths * jnp.maximum(squares - _BURST * self.ratio**2, 0.0)

    def widths(self) -> Widths:
        return Widths(*(self.ratio * each for each in self.plain.widths()))

    def reach(self, digits: float, velocity: Array) -> tuple[Array, Array]:
        lower, upper = (self.ratio * end for end in self.plain.reach(digits, velocity / self.ratio))
        # A burst meets the factor at one moment, so time neither averages it nor lets the correlation thin a tail.
        ends, inner = jnp.stack(self.factor_range(digits)[:2]), self.model.heston
        highest = jax.vmap(lambda now: jnp.max(inner.spot_vol(self.spot, ends, now) ** 2))(self.times)
        square = 2 * (1 - FACTOR_SHARE) * digits * self.bursts @ jax.lax.stop_gradient(highest)
        burst = jnp.minimum(jnp.sqrt(square) + square / (4 * digits), digits)
        return -jnp.hypot(lower, burst), jnp.hypot(upper, burst)

    def swing(self, digits: float) -> Array:
        return self.ratio * self.plain.swing(digits)

    def factor_range(self, digits: float) -> FactorRange:
        return self.plain.factor_range(digits)

    def lost_mean(self) -> Array | None:
        # It depends on the leverage at high spots, and not in proportion.
        return None if self.plain.lost_mean() is None else lost_mean(self.model, self.time, self.spot)
