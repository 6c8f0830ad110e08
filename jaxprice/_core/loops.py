"""A loop that stops early and can still be differentiated in reverse."""

import math
from collections.abc import Callable
from typing import TypeVar

import jax
from jax import Array

from jaxprice._core.batching import any_in_batch

_State = TypeVar("_State")


def repeat_while(
    more: Callable[[_State], Array],
    step: Callable[[_State], _State],
    state: _State,
    sizes: tuple[int, ...],
    reverse: bool = True,
) -> _State:
    """Apply `step` while `more` holds anywhere in the batch, at most prod(`sizes`) times.

    Each size is one level of nested scans, so that most unused steps are skipped in bulk. If no derivative is
    wanted in `reverse`, a plain loop serves, which is traced in a third of the time.
    """
    if not reverse:
        return jax.lax.while_loop(
            lambda at: any_in_batch(more(at[1])) & (at[0] < math.prod(sizes)),
            lambda at: (at[0] + 1, step(at[1])),
            (0, state),
        )[1]
    if not sizes:
        return step(state)

    def attempt(state: _State, _: None) -> tuple[_State, None]:
        wanted = any_in_batch(more(state))
        return jax.lax.cond(wanted, lambda s: repeat_while(more, step, s, sizes[1:]), lambda s: s, state), None

    # Without the checkpoint, reverse mode would keep room for the work of every skipped step.
    return jax.lax.scan(jax.checkpoint(attempt, prevent_cse=False), state, length=sizes[0])[0]
