"""A rough table of a calibrated leverage, from which meshes are drawn. No price reads it.

A solver surveys the volatility in a dozen places, and each would otherwise compile the whole local vol again.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import own_arithmetic
from jaxprice._core.fields import Record, fixed
from jaxprice.models._leverage import Leverage, row_at, total_return

_TIMES = 48  # cells beside those that the breaks make
_SIDE, _EDGE = 24, 4.0  # spots on each side of the forward, even in the asinh of the score up to this


class Sketch(Record):
    """Constant in each cell of time, and straight between spots."""

    edges: Array = fixed()  # between the cells
    rows: Array = fixed()  # for each cell: the forward, the deviation of the log spot, and then the leverages

    @staticmethod
    def of(leverage: Leverage, breaks: Array) -> "Sketch":
        return jax.lax.stop_gradient(_sketch(*jax.lax.stop_gradient((leverage, breaks))))

    def known_breaks(self) -> tuple[Array, Array]:
        return jnp.zeros(0), self.edges

    def __call__(self, spot: Array, time: Array) -> Array:
        cell = jnp.sum(jnp.asarray(time)[..., None] > self.edges, axis=-1)
        score = jnp.log(jnp.maximum(spot / self.rows[cell, 0], 1e-30)) / self.rows[cell, 1]
        place = (jnp.clip(jnp.arcsinh(score) / _EDGE, -1.0, 0.9999) + 1) * _SIDE
        index = 2 + place.astype(int)
        below, above = (self.rows[cell, index + side] for side in (0, 1))
        return below + (place - jnp.floor(place)) * (above - below)


@jax.jit
@own_arithmetic
def _sketch(leverage: Leverage, breaks: Array) -> Sketch:
    edges = jnp.sort(jnp.append(leverage.horizon * np.linspace(0.0, 1.0, _TIMES + 1) ** 3, jnp.maximum(breaks, 0.0)))
    scores = np.sinh(np.linspace(-_EDGE, _EDGE, 2 * _SIDE + 1))

    def row(time: Array) -> Array:
        (floor, scale), width = total_return(leverage.market, time), row_at(leverage, time)[0]
        forward = jnp.maximum(floor + scale, 0.01 * scale)
        spots = forward * jnp.exp(jnp.clip(width * scores, -30.0, 30.0))
        return jnp.concatenate([jnp.stack([forward, width]), leverage(spots, time)])

    return Sketch(edges[1:], jax.vmap(row)((edges + jnp.append(edges[1:], 2 * edges[-1])) / 2))
