"""Discontinuity inclusion (Youbi, Pindza and Mare 2017, section 3.3; Ngounda 2012, section 2.3.1)."""

import equinox as eqx
import jax.numpy as jnp

from jaxprice.grids._barycentric import barycentric_weights, chebyshev_nodes
from jaxprice.grids._base import Layout, Space
from jaxprice.grids._collocation import Collocation
from jaxprice.grids._interval import IntervalGrid, splits
from jaxprice.schemes._stepping import require_count


class SplitNodes(IntervalGrid):
    """Chebyshev points of this `degree` on each piece between kinks, joined by one polynomial through them all.

    Nodes that crowd inside the interval make that polynomial exponentially ill-conditioned, so the error falls with
    the degree only up to a point and then grows. `SpectralElements` on the same pieces has no such limit.
    """

    degree: int | None = eqx.field(static=True, default=None)

    def __check_init__(self) -> None:
        if self.degree is not None:
            require_count(self, "degree", 2)

    def space(self, layout: Layout) -> Space:
        lower, upper = self._ends(layout)
        pieces = len(layout.kinks) + 1
        degree = self.degree or 24
        inner = splits(layout.kinks, lower, upper, (upper - lower) / (20 * pieces))
        edges = jnp.concatenate([lower[None], inner, upper[None]])
        nodes = edges[:-1, None] + jnp.diff(edges)[:, None] * (1 + chebyshev_nodes(degree)[:-1]) / 2
        nodes = jnp.append(nodes, upper)
        return Collocation(nodes, barycentric_weights(nodes))
