"""Grids on one interval whose ends the user may give, and the nodal spaces that they build."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.grids._base import Coefficient, Grid, Layout, Space

_NODES_PER_PANEL = 6


def _level(value: Any) -> float | None:
    return None if value is None else float(value)


class IntervalGrid(Grid):
    """`lower` and `upper` are spot levels; an end left out, or one that is a wall, comes from the problem."""

    lower: float | None = eqx.field(static=True, default=None, kw_only=True, converter=_level)
    upper: float | None = eqx.field(static=True, default=None, kw_only=True, converter=_level)
    coordinate: str = eqx.field(static=True, default="log", kw_only=True)

    def __check_init__(self) -> None:
        name = type(self).__name__
        if self.coordinate not in ("log", "spot"):
            raise ValueError(f"{name}.coordinate must be 'log' or 'spot', got {self.coordinate!r}")
        if self.lower == 0 and self.coordinate == "log":
            raise ValueError(f"{name}.lower can be 0 only with coordinate='spot'")
        lower = self.lower or 0.0
        if not (0 <= lower < math.inf and (self.upper is None or lower < self.upper < math.inf)):
            raise ValueError(f"{name} needs finite ends with 0 <= lower < upper, got {self.lower} and {self.upper}")

    def _ends(self, layout: Layout) -> tuple[Array, Array]:
        lower = layout.lower if self.lower is None or layout.walls[0] else layout.locate(self.lower)
        upper = layout.upper if self.upper is None or layout.walls[1] else layout.locate(self.upper)
        return jnp.asarray(lower), jnp.asarray(upper)


def splits(kinks: Array, lower: Array, upper: Array, gap: Array | float) -> Array:
    """Increasing points on the kinks, moved where needed to stay `gap` from each other and from the ends.

    Sizes are static, so a kink outside the interval still gets a point, at a place where it does no harm.
    """
    rank = jnp.arange(1, len(kinks) + 1)
    spare = lower + (upper - lower) * rank / (len(kinks) + 1)
    points = jnp.sort(jnp.where((kinks > lower) & (kinks < upper), kinks, spare))
    slack = jnp.clip(points - rank * gap, lower, upper - (len(kinks) + 1) * gap)
    return jax.lax.cummax(slack) + rank * gap


def values_at(coefficient: Coefficient, points: Array) -> Array:
    return jnp.broadcast_to(coefficient(points) if callable(coefficient) else coefficient, points.shape)


def _nudge(y: Array) -> Array:
    return 8 * jnp.finfo(y.dtype).eps * (1 + jnp.abs(jax.lax.stop_gradient(y)))


def _either_side(fn: Callable[[Array], Array], y: Array) -> Array:
    return fn(jnp.stack([y - _nudge(y), y + _nudge(y)]))


class NodalSpace(Space):
    """A space whose state is the function's values at the inner nodes, where the equation is imposed."""

    nodes: Array
    edges: Array

    def __init__(self, nodes: Array) -> None:
        # An integral over the function needs panels that follow the nodes. Any roughness within one is below the
        # grid's own error.
        self.nodes = nodes
        self.edges = jnp.concatenate([nodes[:-1:_NODES_PER_PANEL], nodes[-1:]])

    @property
    def points(self) -> Array:
        return self.nodes

    @property
    def test_points(self) -> Array:
        return self.nodes[1:-1]

    def load(self, values: Array) -> Array:
        return values

    def project(self, fn: Callable[[Array], Array], breaks: Array, ends: Array) -> Array:
        return self._sample(fn, jax.lax.stop_gradient(breaks)) + self._swept(fn, breaks)

    def _sample(self, fn: Callable[[Array], Array], breaks: Array) -> Array:
        # The mean of the two sides, so that a jump that falls on a node counts half whatever the rounding.
        return _either_side(fn, self.test_points).mean(axis=0)

    def _swept(self, fn: Callable[[Array], Array], breaks: Array) -> Array:
        """Zero, but with the first two derivatives of the area that a moving break sweeps, which samples miss."""
        fixed, still = jax.lax.stop_gradient((self, breaks))
        nodes = fixed.nodes
        inside = (still > nodes[0]) & (still < nodes[-1])
        still, moved = jnp.where(inside, still, nodes[1]), jnp.where(inside, breaks - still, 0)
        copies = jnp.sum(inside & (jnp.abs(still - still[:, None]) <= _nudge(still)), axis=1)
        below, above = _either_side(fn, still + moved / 2)
        area = (below - above) * moved / jnp.maximum(copies, 1)
        # A moving jump adds a Dirac delta. On this grid that is the discrete second derivative of |y - break| / 2.
        gaps = nodes[:, None] - still
        kinked = (jnp.where(jnp.abs(gaps) > _nudge(still), jnp.sign(gaps), 0) * (gaps - moved / 2)) @ area / 2
        second, _, at_ends = fixed.discretise(jnp.ones(()), jnp.zeros(()))
        return second.apply(kinked[1:-1]) + kinked[0] * at_ends[0] + kinked[-1] * at_ends[1]

    def _values(self, state: Array, ends: Array) -> Array:
        return jnp.concatenate([ends[:1], state, ends[1:]])
