"""Discontinuity inclusion (Youbi, Pindza and Mare 2017, section 3.3; Ngounda 2012, section 2.3.1)."""

import jax.numpy as jnp

from jaxprice._core.settings import require_count, setting
from jaxprice.grids._barycentric import barycentric_weights, chebyshev_nodes
from jaxprice.grids._base import Layout, Space
from jaxprice.grids._collocation import Collocation
from jaxprice.grids._interval import IntervalGrid, splits


class SplitNodes(IntervalGrid):
    """Chebyshev points on each piece between kinks, with one interpolant through them all.

    Args:
        degree: The degree of the points on each piece.
        blend: The degree of the local polynomials that a rational interpolant blends. None gives the single polynomial,
            as published, which is exponentially ill-conditioned: its error grows with the degree.
        lower: The lowest spot. By default it follows from the model's tails, and a continuous barrier replaces it.
        upper: The highest spot, likewise.
        coordinate: "log" or "spot": the variable in which the grid is laid.

    Examples:
        >>> method = jp.PDE(jp.grids.SplitNodes(degree=64))
        >>> print(f"{jp.price(call, model, market, method=method, tol=1e-3):.2f}")
        10.45
    """

    degree: int = setting(64)
    blend: int | None = setting(2)

    def __check_init__(self) -> None:
        require_count(self, "degree", 2)
        if self.blend is not None:
            require_count(self, "blend")

    def space(self, layout: Layout) -> Space:
        lower, upper = self._ends(layout)
        pieces = len(layout.kinks) + 1
        inner = splits(layout.kinks, lower, upper, (upper - lower) / (20 * pieces))
        edges = jnp.concatenate([lower[None], inner, upper[None]])
        nodes = edges[:-1, None] + jnp.diff(edges)[:, None] * (1 + chebyshev_nodes(self.degree)[:-1]) / 2
        nodes = jnp.append(nodes, upper)
        return Collocation(nodes, barycentric_weights(nodes, self.blend))
