"""Spectral option pricing, Greeks and calibration in JAX."""

import importlib as _importlib
import os as _os
import sys as _sys
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

if _TYPE_CHECKING:
    from jaxprice._public import *  # noqa: F403

__version__ = "0.1.0"


def _load() -> None:
    public = _importlib.import_module("jaxprice._public")
    globals().update({name: getattr(public, name) for name in public.__all__}, __all__=public.__all__)


def _is_the_command() -> bool:
    """Whether this process is `jaxprice` or `python -m jaxprice`."""
    program = _os.path.splitext(_os.path.basename((getattr(_sys, "argv", None) or [""])[0]))[0]
    return program == "jaxprice" or (program == "-m" and _sys.orig_argv[-len(_sys.argv)] == "jaxprice")


def __getattr__(name: str) -> _Any:
    # The file readers need pandas, so they are imported on first use.
    if name == "chains":
        return _importlib.import_module("jaxprice.chains")
    if "__all__" not in globals() and "jaxprice._public" not in _sys.modules:
        _load()
        return getattr(_sys.modules[__name__], name)
    raise AttributeError(f"module 'jaxprice' has no attribute {name!r}")


# The command shows its help, or a mistake in its flags, without waiting for JAX.
if not _is_the_command():
    _load()
