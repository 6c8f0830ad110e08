"""A model given by its smile at each of several expiries, as the pricing methods see it."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import own_arithmetic
from jaxprice._core.fields import fixed
from jaxprice._core.modules import replaced
from jaxprice.models._base import OneFactorModel
from jaxprice.models._smiles import smile, spline
from jaxprice.models._smiles.arbitrage import OPENING, with_opening

_LEAST_VARIANCE = 1e-16  # where two expiries have the same smile, so that the root has a derivative


class Smiles(OneFactorModel):
    """The spot is floor + scale X, where X is a martingale with these smiles, and the rest follows from the market.

    The floor is the worth of the cash dividends still to come (Buehler 2010), so that the spot drops by each of them
    while X goes on smoothly. With none, X is the spot over its forward. The last expiry may be repeated, as padding.
    """

    times: Array = fixed()
    vols: Array = fixed()  # each expiry's spline coefficients, over the root of its time
    market: Any = fixed()

    @property
    def rows(self) -> Array:
        return self.vols * self.times[:, None] ** 0.5

    def in_market(self, market: Any) -> "Smiles":
        return replaced(_InMarket, times=self.times, vols=self.vols, market=market)

    def smile_at(self, time: Array) -> tuple[Array, Array]:
        """The spline at one time, and its rate of growth. Its middle coefficient's square is linear in time."""
        rows = with_opening(jnp.asarray(self.rows))
        # After the last expiry a constant is added, which is the same as going on under a flat vol.
        rows = jnp.concatenate([jnp.zeros_like(rows[:1]), rows, rows[-1:] + rows[-1, spline.CENTRE]])
        times = jnp.concatenate([jnp.zeros(1), self.jump_dates[0], 4 * self.times[-1:]])
        index = jnp.sum(time > times[1:-1])
        before, after, start, length = rows[index], rows[index + 1], times[index], times[index + 1] - times[index]
        first, last, share = before[spline.CENTRE], after[spline.CENTRE], (time - start) / length
        middle = jnp.sqrt(first**2 + share * (last - first) * (last + first))
        step = (after - before) * (last + first)
        return before + step * (share / (middle + first)), step / (2 * length * middle)

    def placed(self, level: Array, time: Array) -> tuple[Array, Array]:
        """The value of X at which the spot is `level`, and the scale."""
        floor, scale = floor_and_scale(self.market, time, self.times[-1])
        return (level - floor) / scale, scale

    def local_vol(self, spot: Array, time: Array) -> Array:
        if np.ndim(time):
            return jnp.vectorize(functools.partial(_local_vol, self))(spot, time)
        return _local_vol(self, spot, time)

    @property
    def bumps(self) -> int:
        return 16  # the cells within two standard deviations

    @property
    def jump_dates(self) -> list[Array]:
        return [jnp.concatenate([OPENING * self.times[:1], self.times])]

    def known_breaks(self) -> tuple[Array, Array]:
        # Its shape widens as the root of time, so at first a solver's steps must also be short beside the time so far.
        (jumps,) = self.jump_dates
        return jnp.zeros(0), jnp.append(jumps, jumps[0] * np.array([0.3, 1.7, 3, 5.5, 10, 30, 70, 200]))


@jax.jit  # a solver calls it from a dozen places, and it is traced once for each shape
@own_arithmetic
def _local_vol(model: Smiles, spot: Array, time: Array) -> Array:
    x, scale = model.placed(spot, time)
    # It is constant for a while from today, where the smile itself has no width.
    opening = OPENING * model.times[0] / 2
    coefficients, growth = model.smile_at(jnp.where(time < opening, opening, time))
    point, cell = smile.locate(coefficients, jnp.log(jnp.where(x > 0, x, 1.0)))
    variance = smile.local_variance(point, smile.value_at(growth, point.z, cell))
    vol = jnp.sqrt(jnp.where(variance < _LEAST_VARIANCE, _LEAST_VARIANCE, variance))
    if model.market.dividends is None:
        return vol
    return jnp.where(x > 0, vol * x * scale / jnp.where(spot > 0, spot, 1.0), 0.0)


class _InMarket(Smiles):
    """Its market is that of the contracts, and broadcasts as theirs does."""

    market: Any = eqx.field()  # type: ignore[misc]


def floor_and_scale(market: Any, time: Array, horizon: Array) -> tuple[Array | float, Array]:
    """The floor at `time`, and the forward less the floor.

    Only the dividends up to the `horizon` are in today's floor, so that later ones change no price before it. Each of
    those takes the floor below zero as it is paid.
    """
    if (paid := market.dividends) is None:
        return 0.0, market.forward(time)
    growth = replaced(market, dividends=replaced(paid, cash=jnp.zeros_like(paid.cash))).forward
    scale = growth(time) * market.forward(horizon) / growth(horizon)
    return market.forward(time) - scale, scale
