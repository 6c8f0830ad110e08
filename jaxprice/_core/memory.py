"""How many solves run at once: one budget of memory for each device, and a core's cache on a CPU."""

import contextlib
import functools
import os
import re
from collections.abc import Iterator

import jax

_VARIABLE = "JAXPRICE_MEMORY"
_UNITS = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_CPU_BYTES = 1e9
_ABSENT_DEVICE_BYTES = 16e9  # when a program is lowered for an accelerator that this machine lacks
_DEVICE_SHARE = 0.5  # of the memory that JAX may use; the rest is left to inputs, results and derivatives

# JAX keys its compiled programs on this value, so a new budget takes effect in functions that have run before.
_budget = jax.make_user_context(None)


@contextlib.contextmanager
def memory_budget(size: float | str) -> Iterator[None]:
    """Within this context, let the solves of a batch take about `size` of working memory on each device.

    A batch that needs more is solved in several pieces, one after another. The environment variable `JAXPRICE_MEMORY`
    sets the same for a whole process. By default the budget is half of an accelerator's memory, and 1 GB on a CPU.

    Args:
        size: A number of bytes, or text such as "500MB" or "12 GB".

    Examples:
        >>> with jp.memory_budget("200MB"):
        ...     print(f"{jp.price(call, model, market):.4f}")
        10.4506
    """
    with _budget(_as_bytes(size, "memory_budget")):
        yield


def _as_bytes(size: float | str, source: str) -> float:
    found = re.fullmatch(r"\s*(\d+\.?\d*(?:e\+?\d+)?)\s*([kmgt]?)(?:i?b)?\s*", str(size).lower())
    if found is None or float(found[1]) == 0:
        raise ValueError(f"{source} must be a positive number of bytes, or a size such as 4GB; got {size!r}")
    return float(found[1]) * _UNITS[found[2]]


@functools.cache
def _accelerator_bytes() -> float:
    device = jax.local_devices()[0]
    known = None if device.platform == "cpu" else device.memory_stats()
    return _DEVICE_SHARE * known["bytes_limit"] if known and "bytes_limit" in known else _ABSENT_DEVICE_BYTES


def chosen_budget() -> float | None:
    """The user's budget in bytes, if there is one."""
    if _budget.value is None and (text := os.environ.get(_VARIABLE)):
        return _as_bytes(text, _VARIABLE)
    return _budget.value


def solves_at_once(footprint: float, on_cpu: int) -> tuple[int, int]:
    """How many solves of `footprint` bytes to take together on a CPU, where at most `on_cpu` pay, and elsewhere."""
    chosen = chosen_budget()
    cpu, accelerator = (max(1, int((chosen or usual) / footprint)) for usual in (_CPU_BYTES, _accelerator_bytes()))
    return min(cpu, on_cpu), accelerator
