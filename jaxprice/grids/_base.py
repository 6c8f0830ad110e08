"""What a grid offers: a space of functions on an interval, and differential operators on it."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.conversion import unmasked
from jaxprice._core.switch import Switch
from jaxprice.schemes._base import Operator

Coefficient = Array | Callable[[Array], Array]


class Layout(NamedTuple):
    """Where a problem needs resolution, in the grid's coordinate y: log(level / origin), or level / origin."""

    lower: Array
    upper: Array
    kinks: Array  # points where the data are not smooth, in no order and perhaps outside the interval
    spacing: Callable[[Array], Array]  # the length over which the solution varies near each y
    locate: Callable[[Any], Array]  # the coordinate of a level that the user gave
    walls: tuple[bool, bool]  # whether each end is a true boundary, which a grid must not move
    elements: int  # sizes that meet the tolerance, for a grid that was given none
    degree: int
    switch: Switch | None = None  # that degree and a lower one, for the default grid only


class Discretised(NamedTuple):
    """An operator on the states of a `Space`, with the columns of M and A that multiply the two end values."""

    operator: Operator
    end_mass: Array
    end_apply: Array


class Space(eqx.Module):
    """Functions on an interval, each held as a state array and its two `ends` values."""

    edges: eqx.AbstractVar[Array]  # the ends of the panels on which a function is smooth, from lower to upper

    @property
    @abc.abstractmethod
    def points(self) -> Array:
        """Increasing points, both ends included, dense enough to see every function of the space."""

    @property
    @abc.abstractmethod
    def test_points(self) -> Array:
        """The flat array of points at which `load` samples."""

    @abc.abstractmethod
    def load(self, values: Array) -> Array:
        """The right-hand side, shaped like a state, of a source with these values at `test_points`."""

    @abc.abstractmethod
    def project(self, fn: Callable[[Array], Array], breaks: Array, ends: Array) -> Array:
        """The state that stands for `fn`, which is smooth between `breaks` (unsorted, perhaps outside)."""

    @abc.abstractmethod
    def evaluate(self, state: Array, ends: Array, y: Array) -> Array:
        """The function at points `y`, of any shape, inside the interval; differentiable in `y`, on nodes too."""

    @abc.abstractmethod
    def discretise(self, diffusion: Coefficient, drift: Coefficient) -> Discretised:
        """The operator diffusion u'' + drift u'. A coefficient is a number or a function of y."""

    @property
    def embedding(self) -> Any:
        """The matrix from the free unknowns to the flattened state, if the state holds some of them twice."""
        return None

    def loads(self, fn: Callable[[Array], Array], breaks: Array) -> Array:
        """The loads of many sources at once: `fn` maps a point to a vector, and is smooth between `breaks`."""
        return jax.vmap(self.load, in_axes=1)(jax.vmap(fn)(self.test_points))

    def weigh(self, y: Array, weights: Array) -> tuple[Array, Array]:
        """The transpose of `evaluate`, for points and weights in rows, each row inside one panel."""
        state = jnp.zeros_like(self.load(self.test_points))
        return jax.grad(lambda u, ends: jnp.sum(weights * self.evaluate(u, ends, y)), (0, 1))(state, jnp.zeros(2))


class Grid(eqx.Module):
    """Base of the grids: static settings from which a space of functions is built for each problem.

    Examples:
        >>> isinstance(jp.grids.Chebyshev(), jp.grids.Grid)
        True
    """

    coordinate: eqx.AbstractVar[str]  # "log" or "spot"

    @abc.abstractmethod
    def space(self, layout: Layout) -> Space:
        """The space for this problem. A grid with ends of its own may use them in place of any that is no wall."""

    @property
    def follows_layout(self) -> bool:
        """Whether the grid takes its whole mesh from the layout, which lets a solver move and share it."""
        return False


def as_levels(values: Any) -> tuple[float, ...] | None:
    """Spot levels as a static setting."""
    return None if values is None else tuple(np.ravel(np.asarray(unmasked(values), float)).tolist())
