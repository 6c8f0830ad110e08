"""Static settings of grids, schemes and methods."""

from numbers import Integral
from typing import Any

import equinox as eqx


def setting(default: Any) -> Any:
    """Declare a static number. A NumPy or JAX scalar becomes Python's, which can be hashed."""
    return eqx.field(static=True, default=default, converter=lambda x: x.item() if hasattr(x, "item") else x)


def require_count(owner: Any, name: str, least: int = 1) -> None:
    """Raise unless the setting `name` is a whole number of at least `least`."""
    value = getattr(owner, name)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{type(owner).__name__}.{name} must be a whole number of at least {least}, got {value!r}")
