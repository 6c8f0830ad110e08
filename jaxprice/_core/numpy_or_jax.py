"""What lets one piece of code run traced, and in NumPy for a bare call, where it needs no compiling and can report."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxprice._core import linalg

_State = TypeVar("_State")


def is_on_host(value: Any) -> bool:
    return isinstance(value, np.ndarray | np.generic | bool)


def module_of(value: Any) -> Any:
    """`numpy` or `jax.numpy`, whichever `value` belongs to. Callers name it `xp`."""
    return np if is_on_host(value) else jnp


def pick(flag: Any, chosen: _State, otherwise: _State) -> _State:
    if is_on_host(flag):
        return chosen if flag else otherwise
    return jax.tree.map(lambda first, second: jnp.where(flag, first, second), chosen, otherwise)


def repeat(more: Callable[[_State], Any], step: Callable[[_State], _State], state: _State) -> _State:
    if not is_on_host(jax.tree.leaves(state)[0]):
        return jax.lax.while_loop(more, step, state)
    while more(state):
        state = step(state)
    return state


def eigh(matrix: Any) -> tuple[Any, Any]:
    if not is_on_host(matrix):
        return linalg.eigh(matrix)
    return np.linalg.eigh(matrix) if np.isfinite(matrix).all() else (matrix[0] * np.nan, matrix * np.nan)
