"""Central differences, on a uniform mesh or the piecewise uniform one of Cen, Le and Xu (2012)."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.linalg import tridiagonal_solve
from jaxprice._core.settings import require_count, setting
from jaxprice.grids._barycentric import gauss_legendre
from jaxprice.grids._base import Coefficient, Discretised, Layout, Space
from jaxprice.grids._interval import IntervalGrid, NodalSpace, splits, values_at
from jaxprice.schemes._base import Operator


class FiniteDifference(IntervalGrid):
    """Second-order central differences, with tridiagonal solves.

    Args:
        cells: The number of cells.
        mesh: "piecewise" has a node on each kink and one to either side of it, and is uniform in between. "uniform"
            ignores the kinks.
        smoothing: The payoff is smoothed within this many mean cell widths of each kink.
        ratio: In the piecewise mesh, the cells below the first kink are this many times the lowest one. The least
            variance over the greatest drift makes the scheme monotone down to a spot of zero.
        lower: The lowest spot. By default it follows from the model's tails, and a continuous barrier replaces it.
        upper: The highest spot, likewise.
        coordinate: "log" or "spot": the variable in which the grid is laid.

    Examples:
        >>> method = jp.PDE(jp.grids.FiniteDifference(cells=400))
        >>> print(f"{jp.price(call, model, market, method=method, tol=1e-3):.2f}")
        10.45
    """

    cells: int = setting(800)
    mesh: str = eqx.field(static=True, default="piecewise")
    smoothing: float = setting(1.0)
    ratio: float = setting(1.0)

    def __check_init__(self) -> None:
        require_count(self, "cells", 4)
        if self.mesh not in ("piecewise", "uniform"):
            raise ValueError(f"FiniteDifference.mesh must be 'piecewise' or 'uniform', got {self.mesh!r}")
        if not (0 < self.smoothing < np.inf or (self.smoothing == 0 and self.mesh == "uniform")):
            raise ValueError(f"FiniteDifference.smoothing must be positive (or 0, if uniform), got {self.smoothing!r}")
        if not 0 < self.ratio < np.inf:
            raise ValueError(f"FiniteDifference.ratio must be positive and finite, got {self.ratio!r}")

    def space(self, layout: Layout) -> Space:
        lower, upper = self._ends(layout)
        cell, index = (upper - lower) / self.cells, jnp.arange(self.cells + 1.0)
        epsilon = self.smoothing * cell if self.smoothing else None
        if self.mesh == "uniform" or len(layout.kinks) == 0:
            return _Differences((lower + cell * index).at[-1].set(upper), epsilon)
        if self.cells < (least := 4 * (len(layout.kinks) + 1)):
            raise ValueError(f"FiniteDifference.cells must be at least {least} for these kinks, got {self.cells}")
        kinks, sides = splits(layout.kinks, lower, upper, 4 * cell), jnp.array([-1.0, 0.0, 1.0])
        ranks = (jnp.round((kinks - lower) / cell)[:, None] + sides).ravel()
        places = (kinks[:, None] + min(self.smoothing, 1) * cell * sides).ravel()
        lowest = (places[0] - lower) / (1 + self.ratio * (ranks[0] - 1))
        ranks = jnp.concatenate([index[:2], ranks, index[-1:]])
        places = jnp.concatenate([jnp.stack([lower, lower + lowest]), places, upper[None]])
        return _Differences(jnp.interp(index, ranks, places), epsilon)


class _Differences(NodalSpace):
    epsilon: Array | None

    def __init__(self, nodes: Array, epsilon: Array | None) -> None:
        super().__init__(nodes)
        self.epsilon = epsilon

    def _sample(self, fn: Callable[[Array], Array], breaks: Array) -> Array:
        sampled, inner = super()._sample(fn, breaks), self.test_points
        if self.epsilon is None or len(breaks) == 0:
            return sampled
        # Cen's polynomial (2.4) is the ramp convolved with this kernel, which extends it to any kink or jump.
        reach = jnp.minimum(self.epsilon, jnp.minimum(inner - self.nodes[0], self.nodes[-1] - inner))
        nearest = breaks[jnp.argmin(jnp.abs(breaks - inner[:, None]), axis=1)]
        near = jnp.abs(nearest - inner) < 0.999 * reach
        cut = (jnp.where(near, nearest - inner, 0) / reach)[:, None, None]
        (points, weights), sides = gauss_legendre(5), np.array([[-1.0], [1.0]])
        offsets = cut + (sides - cut) * (1 + points) / 2
        kernel = 35 / 32 * (1 - offsets**2) ** 3 * (1 - sides * cut) * weights / 2
        values = fn(inner[:, None, None] + reach[:, None, None] * offsets)
        return jnp.where(near, jnp.sum(kernel * values, axis=(1, 2)), sampled)

    def evaluate(self, state: Array, ends: Array, y: Array) -> Array:
        # The cubic whose second derivative joins the second differences, so that gamma is second order too.
        values, widths = self._values(state, ends), jnp.diff(self.nodes)
        bends = jnp.pad(2 * jnp.diff(jnp.diff(values) / widths) / (widths[:-1] + widths[1:]), 1, mode="edge")
        cell = jnp.clip(jnp.searchsorted(self.nodes, y) - 1, 0, len(widths) - 1)
        t = (y - self.nodes[cell]) / widths[cell]
        sag = widths[cell] ** 2 / 6 * t * (1 - t) * ((2 - t) * bends[cell] + (1 + t) * bends[cell + 1])
        return (1 - t) * values[cell] + t * values[cell + 1] - sag

    def discretise(self, diffusion: Coefficient, drift: Coefficient) -> Discretised:
        widths = jnp.diff(self.nodes)
        spread, push = 2 * values_at(diffusion, self.test_points), values_at(drift, self.test_points)
        below = (spread / widths[:-1] - push) / (widths[:-1] + widths[1:])
        above = (spread / widths[1:] + push) / (widths[:-1] + widths[1:])
        zeros = jnp.zeros((2, len(below)), below.dtype)
        operator = _Tridiagonal(below.at[0].set(0), -(below + above), above.at[-1].set(0))
        return Discretised(operator, zeros, zeros.at[0, 0].set(below[0]).at[1, -1].set(above[-1]))


class _Tridiagonal(Operator):
    below: Array
    diagonal: Array
    above: Array

    def mass(self, state: Array) -> Array:
        return state

    def apply(self, state: Array) -> Array:
        return self.below * jnp.roll(state, 1) + self.diagonal * state + self.above * jnp.roll(state, -1)

    def solve_mass(self, load: Array) -> Array:
        return load

    def factor(self, shift: Array) -> Callable[[Array], Array]:
        return jax.tree_util.Partial(_solve, -self.below, shift - self.diagonal, -self.above)


def _solve(below: Array, diagonal: Array, above: Array, load: Array) -> Array:
    dtype = jnp.result_type(diagonal, load)
    below, diagonal, above, load = (part.astype(dtype) for part in (below, diagonal, above, load))
    return tridiagonal_solve(below, diagonal, above, load[:, None])[:, 0]
