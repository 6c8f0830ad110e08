"""Rational collocation on a sinh map (Tee and Trefethen 2006; Pindza, Patidar and Ngounda 2013, section 3.5)."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.settings import require_count, setting
from jaxprice.grids._barycentric import chebyshev_nodes, chebyshev_weights
from jaxprice.grids._base import Layout, Space, as_levels
from jaxprice.grids._collocation import Collocation
from jaxprice.grids._interval import IntervalGrid


class Stretched(IntervalGrid):
    """Rational collocation on Chebyshev points that a sinh map draws towards the kinks.

    Args:
        degree: One less than the number of nodes. By default it suits the number of centres.
        width: The size of each cluster as a share of half the interval: Pindza's beta. A smaller one samples the kink
            better, and leaves fewer nodes for the rest.
        centres: The spot levels at which nodes cluster; by default the payoff's kinks.
        lower: The lowest spot. By default it follows from the model's tails, and a continuous barrier replaces it.
        upper: The highest spot, likewise.
        coordinate: "log" or "spot": the variable in which the grid is laid.

    Examples:
        >>> method = jp.PDE(jp.grids.Stretched(degree=80))
        >>> print(f"{jp.price(call, model, market, method=method, tol=1e-3):.2f}")
        10.45
    """

    degree: int | None = setting(None)
    width: float | None = setting(None)
    centres: tuple[float, ...] | None = eqx.field(static=True, default=None, converter=as_levels)

    def __check_init__(self) -> None:
        if self.degree is not None:
            require_count(self, "degree", 2)
        if self.width is not None and not 0 < self.width < np.inf:
            raise ValueError(f"Stretched.width must be positive and finite, got {self.width!r}")
        if not all(0 < centre < np.inf for centre in self.centres or ()):
            raise ValueError(f"Stretched.centres must be positive and finite, got {self.centres}")

    def space(self, layout: Layout) -> Space:
        lower, upper = self._ends(layout)
        centres = layout.kinks if self.centres is None else layout.locate(jnp.asarray(self.centres))
        double = jnp.finfo(lower.dtype).bits == 64
        degree = self.degree or (48 + 64 * max(len(centres), 1)) // (1 if double else 2)
        width = self.width or (1e-2 if not double else 5e-5 if len(centres) == 1 else 5e-4)
        inner = sinh_nodes(degree, lower, upper, jnp.clip(centres, lower, upper), width * (upper - lower) / 2)
        return Collocation(inner, jnp.asarray(chebyshev_weights(degree)))


def sinh_nodes(degree: int, lower: Any, upper: Any, centres: Any, widths: Any) -> Array:
    """`chebyshev_nodes` mapped to an interval, in clusters that share the nodes equally.

    Args:
        degree: One less than the number of points.
        lower: The first point.
        upper: The last.
        centres: Where the points cluster.
        widths: The size of each cluster.

    Examples:
        >>> print(jp.grids.sinh_nodes(2, 0.0, 2.0, jnp.array([1.0]), jnp.array([0.1])).round(6))
        [0. 1. 2.]
    """
    lower, upper, centres = jnp.asarray(lower, float), jnp.asarray(upper, float), jnp.atleast_1d(jnp.asarray(centres))
    shares = jnp.asarray((1 + chebyshev_nodes(degree)[1:-1]) / 2)
    first, last = jnp.arcsinh((lower - centres) / widths), jnp.arcsinh((upper - centres) / widths)

    def excess(x: Array) -> Array:
        return jnp.mean((jnp.arcsinh((x[:, None] - centres) / widths) - first) / (last - first), axis=1) - shares

    def bisect(fn: Any, x: Array) -> Array:
        def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            x, reach = bracket
            return x - reach * jnp.sign(fn(x)), reach / 2

        return jax.lax.fori_loop(0, jnp.finfo(x.dtype).nmant + 8, halve, (x, (upper - lower) / 4))[0]

    if len(centres) == 0:
        inner = lower + (upper - lower) * shares
    elif len(centres) == 1:
        inner = centres + widths * jnp.sinh(first + (last - first) * shares)
    else:
        middle = jnp.full_like(shares, (lower + upper) / 2)
        inner = jax.lax.custom_root(excess, middle, bisect, lambda slope, y: y / slope(jnp.ones_like(y)))
    return jnp.concatenate([lower[None], inner, upper[None]])
