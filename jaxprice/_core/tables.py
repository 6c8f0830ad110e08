"""Constant arrays, built once in NumPy."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax
import numpy as np

_Arguments = ParamSpec("_Arguments")
_Table = TypeVar("_Table")


def table(build: Callable[_Arguments, _Table]) -> Callable[_Arguments, _Table]:
    """Cache `build`, and hand out new views of its arrays.

    JAX remembers the float type in which it first saw a NumPy array, so one that is kept and used again fails once
    float64 is switched on or off. For the same reason no module holds a float array that it passes to JAX.
    """
    cached = functools.lru_cache(maxsize=256)(build)

    @functools.wraps(build)
    def fresh(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Table:
        built = cached(*args, **kwargs)  # type: ignore[arg-type]
        return jax.tree.map(lambda part: part.view() if isinstance(part, np.ndarray) else part, built)

    return fresh
