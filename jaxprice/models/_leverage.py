"""The leverage under which a stochastic vol has the smiles of a given local vol."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import own_arithmetic
from jaxprice._core.conversion import as_array
from jaxprice._core.fields import Record, Rule, fixed, increasing
from jaxprice._core.numpy_or_jax import module_of
from jaxprice.models._base import OneFactorModel
from jaxprice.models._levy import BlackScholes
from jaxprice.models._local import CEV
from jaxprice.models._smiles.model import floor_and_scale

# The splines' knots are even in asinh(log growth / width), out to this: some 27 deviations. It is part of a saved fit's
# meaning, and cannot change.
EDGE = 4.0


class Leverage(Record):
    """What `calibrate_leverage` finds: a local vol, over the root of the mean variance of the paths at that spot.

    Call it with spots and times, which broadcast. It is a fixed function of them, whatever market it is priced in.
    Beyond its `horizon` the mean variance stays as it was there.

    Attributes:
        target: The local vol.
        market: The market of the calibration.
        times: The times of the table's rows, from 0 to the horizon.
        widths: About the standard deviation of the log spot at each.
        log_variances: At each, a cubic spline's coefficients for the logarithm of the mean variance.

    Examples:
        >>> heston = jp.Heston(0.04, 2.0, 0.04, 0.5, -0.7)
        >>> leverage = jp.calibrate_leverage(heston, jp.BlackScholes(0.3), market).model.leverage
        >>> print(f"{leverage(100.0, 0.0):.2f}")
        1.50
    """

    target: OneFactorModel = fixed()
    market: Any = fixed()
    times: Array = fixed()
    widths: Array = fixed()
    log_variances: Array = fixed()

    @property
    def horizon(self) -> Array:
        """The time up to which it was calibrated."""
        return self.times[..., -1]

    def __call__(self, spot: Any, time: Any) -> Array:
        self._require_one()
        return _leverage(self, as_array(spot, "spot"), as_array(time, "time"))

    def known_breaks(self) -> tuple[Array, Array] | None:
        """As for a model. The mean variance is nearly smooth up to the horizon, so they are the target's, and that."""
        if (known := self.target.known_breaks()) is None and isinstance(self.target, BlackScholes | CEV):
            known = jnp.zeros(0), jnp.zeros(0)
        return known and (known[0], jnp.append(known[1], self.horizon))

    def __repr__(self) -> str:
        table = self.log_variances  # None in `Greeks.model`
        return "Leverage(<held fixed>)" if table is None else f"Leverage(<a table of shape {table.shape}>)"

    def _require_one(self) -> None:
        if np.ndim(self.times) > 1:
            raise ValueError(
                f"this Leverage is a stack of shape {np.shape(self.times)[:-1]}, as jax.vmap returns one; "
                "use it under jax.vmap too, or take one model with jax.tree.map(lambda leaf: leaf[i], model)"
            )

    def joint_rules(self) -> Iterator[Rule]:
        self._require_one()
        xp, table = module_of(self.log_variances), self.log_variances
        yield increasing("Leverage.times", self.times)
        yield Rule(
            "Leverage.widths", self.widths.min(), (xp.isfinite(self.widths) & (self.widths > 0)).all(), "above 0"
        )
        yield Rule("Leverage.log_variances", table.sum(), xp.isfinite(table).all(), "finite")


@jax.jit  # a solver calls it from many places, and it is traced once for each shape
@own_arithmetic
def _leverage(leverage: Leverage, spot: Array, time: Array) -> Array:
    if time.ndim:
        return jnp.vectorize(lambda spot, time: _leverage(leverage, spot, time))(spot, time)
    floor, scale = total_return(leverage.market, time)
    width, row = row_at(leverage, time)
    growth = jnp.log(jnp.maximum((spot - floor) / scale, 1e-30))
    return leverage.target.local_vol(spot, time) * jnp.exp(-spline_at(row, growth / width) / 2)


def total_return(market: Any, time: Array) -> tuple[Any, Array]:
    """The spot is floor + scale Y, where Y is a share with its dividends reinvested, over its mean: a martingale."""
    return floor_and_scale(market, time, jnp.zeros(()))


def row_at(leverage: Leverage, time: Array) -> tuple[Array, Array]:
    """The width and the coefficients, each linear in time between the rows."""
    times = leverage.times
    index = jnp.sum(time >= times[1:-1])
    share = (time - times[index]) / (times[index + 1] - times[index])
    share = jnp.where(share > 1, 1.0, share)
    width, row = (
        each[index] + share * (each[index + 1] - each[index]) for each in (leverage.widths, leverage.log_variances)
    )
    return width, row


def bells(score: Array, size: int) -> tuple[Array, tuple[Array, ...]]:
    """The knot at or before each `score`, and the weights of four coefficients, from that of the knot before it."""
    place = jnp.clip((jnp.arcsinh(score) / EDGE + 1) * ((size - 1) / 2), -1, size)
    knot = jnp.floor(place)
    past, short = place - knot, 1 - (place - knot)
    weights = short**3 / 6, 2 / 3 - past**2 * (1 - past / 2), 2 / 3 - short**2 * (1 - short / 2), past**3 / 6
    return knot.astype("int32"), weights


def spline_at(row: Array, score: Array) -> Array:
    """Its outer coefficients repeat, so it levels off smoothly at both ends."""
    knot, weights = bells(score, row.size)
    return functools.reduce(
        jnp.add, (weight * row[jnp.clip(knot + k, 0, row.size - 1)] for k, weight in enumerate(weights, -1))
    )
