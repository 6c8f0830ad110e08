"""A model's free parameters as one vector, and the coordinates in which they are searched."""

import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import float_type
from jaxprice._core.compiling import Memo
from jaxprice._core.conversion import unmasked
from jaxprice._core.fields import Range
from jaxprice._core.numpy_or_jax import module_of
from jaxprice._core.status import InputWarning
from jaxprice._core.tracing import is_bare
from jaxprice._core.trees import leaf_paths, leaves
from jaxprice.models import Model

_MARGIN = 1e-4
_ORDINARY = 0.3  # a harmless size for a vol, a variance, a speed of reversion or an intensity


def _named(model: Model, name: str, argument: str) -> list[int]:
    """The leaves that a name, such as "kappa" or "fn.level", stands for."""
    paths = leaf_paths(model)
    chosen = [i for i, path in enumerate(paths) if f".{name}." in f".{path}."]
    if not chosen:
        raise ValueError(f"{argument} names {name!r}, but {type(model).__name__} has {', '.join(paths)}")
    return chosen


def free_leaves(model: Model, frozen: str | Iterable[str]) -> tuple[int, ...]:
    if isinstance(frozen, Mapping):
        raise ValueError("frozen takes names only: the frozen parameters keep their values in the starting model")
    fixed = {i for name in ([frozen] if isinstance(frozen, str) else frozen) for i in _named(model, name, "frozen")}
    fixed |= {i for i, leaf in enumerate(leaves(model)) if leaf.fixed}
    floats = [jnp.issubdtype(jnp.result_type(leaf), jnp.floating) for leaf in jax.tree.leaves(model)]
    free = tuple(i for i, leaf in enumerate(jax.tree.leaves(model)) if floats[i] and np.size(leaf) and i not in fixed)
    if whole := [path for i, path in enumerate(leaf_paths(model)) if i not in fixed and not floats[i]]:
        message = f"{', '.join(whole)} of {type(model).__name__} cannot be fitted, being no floating-point number"
        warnings.warn(f"{message}; give a float, or name it in `frozen`", InputWarning, stacklevel=3)
    if not free:
        raise ValueError(f"{type(model).__name__} has no free parameter to fit")
    return free


def limits_by_leaf(model: Model, bounds: Mapping[str, Any] | None) -> dict[int, tuple[Any, Any]]:
    limits, found = {}, list(leaves(model)) if bounds else []
    for name, pair in (bounds or {}).items():
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ValueError(f"bounds[{name!r}] must be (lower, upper), with None for no limit; got {pair!r}")
        low, high = (
            side
            if isinstance(side, jax.core.Tracer)
            else np.asarray(default if side is None else unmasked(side, default), float)
            for side, default in zip(pair, (-math.inf, math.inf), strict=True)
        )
        for i in _named(model, name, "bounds"):
            valid = found[i].range or Range()
            if isinstance(low, np.ndarray) and isinstance(high, np.ndarray):
                if not np.all(np.maximum(low, valid.lower) <= np.minimum(high, valid.upper)):
                    raise ValueError(f"bounds[{name!r}] = {pair!r} leaves no value that is {valid}")
            limits[i] = low, high
    return limits


def flatten(model: Model, free: tuple[int, ...]) -> Array:
    values = jax.tree.leaves(model)
    return module_of(values[free[0]]).concatenate([values[i].ravel() for i in free]).astype(float_type())


def unflatten(model: Model, free: tuple[int, ...], vector: Array) -> Model:
    values, structure = jax.tree.flatten(model)
    parts = module_of(vector).split(vector, np.cumsum([values[i].size for i in free])[:-1])
    for i, part in zip(free, parts, strict=True):
        values[i] = part.reshape(values[i].shape)
    return jax.tree.unflatten(structure, values)


class Box(NamedTuple):
    """Where the parameters may lie: in their fields' ranges, and the user's bounds."""

    lower: Array
    upper: Array


_declared = Memo("jaxprice's ranges")


def _ranges(model: Model, free: tuple[int, ...]) -> list[Range]:
    values, structure = jax.tree.flatten(model)
    if (ranges := _declared.get(structure)) is None:
        ranges = [leaf.range or Range() for leaf in leaves(model)]
        if is_bare():  # or else a user's closure may hold tracers
            _declared.keep(structure, ranges)
    return [ranges[i] for i in free for _ in range(values[i].size)]


def box(model: Model, free: tuple[int, ...], limits: dict[int, tuple[Any, Any]]) -> Box:
    ranges, values = _ranges(model, free), jax.tree.leaves(model)
    xp = module_of(values[free[0]])
    lower = np.array([valid.lower + 1e-6 * valid.strict for valid in ranges])
    low, high = (
        xp.concatenate([xp.broadcast_to(limits.get(i, (-np.inf, np.inf))[side], values[i].shape).ravel() for i in free])
        for side in (0, 1)
    )
    return Box(xp.maximum(low, lower), xp.minimum(high, np.array([valid.upper for valid in ranges])))


class Coordinates:
    """Logarithms of the distances to a little beyond the ends of each range, and asinh where it has none.

    A unit step is then a comparable change in every parameter, and products of parameters, along which the valleys
    of a fit tend to run, are straight lines. The margin keeps the ends themselves, such as no jumps, within reach.
    """

    def __init__(self, model: Model, free: tuple[int, ...]) -> None:
        lower, upper = np.array([valid[:2] for valid in _ranges(model, free)]).T
        self._has_lower, self._has_upper = np.isfinite(lower), np.isfinite(upper)
        self._lone = self._has_lower & ~self._has_upper
        # A small margin below a lone lower end makes it slow to reach: other parameters may lose their effect there.
        margin = np.where(self._has_upper, np.where(self._has_lower, 0.1, 1.0), _MARGIN)
        self._lower = np.where(self._has_lower, lower - margin, 0.0)
        self._upper = np.where(self._has_upper, upper + margin, 0.0)

    def inside(self, x: Array) -> Array:
        """A start moved off a lone lower end, for the same reason."""
        end = self._lower + _MARGIN
        return module_of(x).where(self._lone & (x <= end + 1e-9), end + _ORDINARY, x)

    def revived(self, z: Array, effects: Array) -> Array:
        """If a parameter has run to a lone lower end, it and those left with no effect return to ordinary values.

        Such a point is often a false minimum: without reversion, say, nothing tells a fit to mend the long-run level.
        """
        ended = self._lone & (z < math.log(2 * _MARGIN))
        idle = (self._lone | (self._has_lower & self._has_upper)) & (effects < 1e-6 * effects.max())
        return module_of(z).where(ended.any() & (ended | idle), np.where(self._lone, math.log(_ORDINARY), 0.0), z)

    def of(self, x: Array) -> Array:
        xp = module_of(x)
        above = xp.log(xp.where(self._has_lower, x - self._lower, 1.0))
        below = xp.log(xp.where(self._has_upper, self._upper - x, 1.0))
        return xp.where(self._has_lower | self._has_upper, above - below, xp.arcsinh(x))

    def point(self, z: Array) -> Array:
        xp = module_of(z)
        both = self._lower + (self._upper - self._lower) * (1 + xp.tanh(z / 2)) / 2
        one = xp.where(self._has_lower, self._lower + xp.exp(z), self._upper - xp.exp(-z))
        return self._by_range(both, one, xp.sinh(z))

    def slope(self, z: Array) -> Array:
        xp = module_of(z)
        both = (self._upper - self._lower) / (2 * xp.cosh(z / 2)) ** 2
        return self._by_range(both, xp.exp(xp.where(self._has_lower, z, -z)), xp.cosh(z))

    def _by_range(self, two_ends: Array, one_end: Array, no_end: Array) -> Array:
        xp = module_of(no_end)
        ranged = xp.where(self._has_lower & self._has_upper, two_ends, one_end)
        return xp.where(self._has_lower | self._has_upper, ranged, no_end)
