"""One set of formulas for two libraries: NumPy in a bare call, where nothing need compile, and JAX in a traced one."""

import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np

from jaxprice._core.arithmetic import own_arithmetic
from jaxprice._core.checks import can_see
from jaxprice._core.conversion import as_numbers
from jaxprice._core.fields import Range
from jaxprice._core.numpy_or_jax import repeat
from jaxprice._core.roots import implicit_root
from jaxprice._core.status import InputWarning

VOL = Range(0.0, strict=True, usual=5.0)
POSITIVE = Range(0.0, strict=True)
SIGNED = Range(usual=5.0)

_MOST_STEPS = 64  # Newton's method only halves its error at a double root


class Arrays:
    """The functions that suit some inputs, and a record of which elements have no answer.

    A bare call raises for such an element, unless `or_nan`. A traced one gives NaN. An input of NaN is a missing
    quote, and gives NaN in both.
    """

    def __init__(self, *inputs: Any, or_nan: bool = False) -> None:
        self.on_host = can_see(inputs)
        self.raises = self.on_host and not or_nan
        self.xp: Any = np if self.on_host else jnp
        self.valid: Any = True

    @property
    def special(self) -> Any:
        import scipy.special  # a third of a second, which only its users pay

        return scipy.special if self.on_host else jax.scipy.special

    def read(self, name: str, value: Any, allowed: Range) -> Any:
        """An argument as an array, with a harmless number for each that is not `allowed`."""
        value = as_numbers(value, name)
        if self.on_host:
            value = np.asarray(value, float)
            if (large := value[np.isfinite(value) & (np.abs(value) >= allowed.usual)]).size:
                warnings.warn(f"{name} = {large[0]:g} looks like {allowed.mistake}", InputWarning, stacklevel=5)
        self.valid = self.valid & ~self.xp.isnan(value)
        self.require(allowed.holds(value), f"{name} must be {allowed}, got {{}}", value)
        return self.xp.where(allowed.holds(value), value, allowed.harmless)

    def require(self, holds: Any, message: str, *values: Any) -> None:
        """Mark the elements at which `holds` fails. `message` has a pair of braces for each of `values`."""
        if self.raises and np.any(bad := self.valid & ~holds):
            bad, *shown = np.broadcast_arrays(bad, *values)
            index = tuple(int(i) for i in np.argwhere(bad)[0])
            place = f" at index {index[0] if len(index) == 1 else index}" if index else ""
            raise ValueError(message.format(*(f"{each[index]:.6g}" for each in shown)) + place)
        self.valid = self.valid & holds

    def result(self, value: Any) -> Any:
        return self.xp.where(self.valid, value, np.nan)[()]

    def newton(self, fn: Callable[[Any, Any], tuple[Any, Any]], start: Any, args: Any) -> Any:
        """The root of `fn(x, args)`, which gives a value and its slope, from a `start` that is known to converge."""
        xp, fixed = self.xp, args if self.on_host else jax.lax.stop_gradient(args)

        def advance(state: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
            x, moving, count = state
            miss, slope = fn(x, fixed)
            step = xp.where(moving & (slope != 0), miss / xp.where(slope != 0, slope, 1.0), 0.0)
            # Each step squares the error, so after one this small the next would be lost in rounding.
            return x - step, xp.abs(step) > xp.finfo(x.dtype).eps ** 0.6 * (1 + xp.abs(x)), count + 1

        def unfinished(state: tuple[Any, Any, Any]) -> Any:
            return xp.any(state[1]) & (state[2] < _MOST_STEPS)

        start = xp.broadcast_arrays(start, *jax.tree.leaves(args))[0]
        state = start if self.on_host else jax.lax.stop_gradient(start), xp.ones(start.shape, bool), 0
        root = repeat(unfinished, advance, state)[0]
        return root if self.on_host else implicit_root(root, args, fn=lambda x, args: fn(x, args)[0])


def quietly(fn: Any) -> Any:
    """`fn`, under the library's arithmetic and without NumPy's warnings about elements that are discarded."""
    return own_arithmetic(np.errstate(all="ignore")(fn))


def choice(name: str, value: Any, *allowed: str) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be {', '.join(map(repr, allowed[:-1]))} or {allowed[-1]!r}, got {value!r}")
    return value
