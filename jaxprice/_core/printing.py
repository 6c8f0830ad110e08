"""Objects that print their values, and results as tables."""

import dataclasses
import textwrap
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxprice._core.modules import Module
from jaxprice._core.status import Status

_WIDTH = 100
_MOST_SHOWN = 30  # a larger array shows its corners only


class Printed(Module):
    """Prints concrete arrays as numbers, statuses by name, and traced arrays by their type and shape."""

    def __repr__(self) -> str:
        return _module(self)


def shown(value: Any, name: str = "") -> str:
    """`value` as text. `name` is that of the field that holds it."""
    if isinstance(value, eqx.Module):
        return _module(value) if type(value).__repr__ is eqx.Module.__repr__ else repr(value)
    if type(value) is tuple and any(isinstance(part, jax.Array | eqx.Module) for part in value):
        return f"({', '.join(map(shown, value))})"
    if isinstance(value, jax.core.Tracer) or not getattr(value, "is_fully_addressable", True):
        return jax.typeof(value).str_short(short_dtypes=True)
    if not isinstance(value, jax.Array | np.ndarray) or jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        return repr(value)
    digits = 2 if name == "error" else 8 if value.dtype == np.float64 else 6

    def entry(number: Any) -> str:
        return Status(int(number)).name if name == "status" and number in tuple(Status) else f"{number:.{digits}g}"

    text = np.array2string(
        np.asarray(value), _WIDTH - 20, separator=", ", threshold=_MOST_SHOWN, edgeitems=2, formatter={"all": entry}
    )
    return text if value.size <= _MOST_SHOWN else f"{text} of shape {value.shape}"


def _module(module: Any) -> str:
    parts = []
    for field in dataclasses.fields(module):
        if field.repr and not (field.metadata.get("optional") and getattr(module, field.name) is None):
            value, label = getattr(module, field.name, None), field.name.lstrip("_") + "="
            hang = "" if isinstance(value, eqx.Module) else " " * len(label)
            parts.append(label + shown(value, field.name).replace("\n", "\n" + hang))
    name, line = type(module).__name__, ", ".join(parts)
    if len(name) + len(line) < _WIDTH and "\n" not in line:
        return f"{name}({line})"
    return name + "(\n" + textwrap.indent(",\n".join(parts), "  ") + ",\n)"


def pandas() -> Any:
    """pandas, which only tables need and which is slow to import."""
    try:
        import pandas
    except ImportError:
        raise ImportError("to_frame needs pandas; install it with pip install pandas") from None
    return pandas


def batch_frame(shape: tuple[int, ...], columns: dict[str, Any]) -> Any:
    """A DataFrame with a row for each element of a batch, and a level of the index for each axis."""
    pd = pandas()
    data: dict[str, Any] = {name: np.ravel(values) for name, values in columns.items()}
    if "status" in data:
        data["status"] = np.array([status.name for status in Status])[data["status"]]
    return pd.DataFrame(data, index=pd.MultiIndex.from_product(map(range, shape)) if len(shape) > 1 else None)
