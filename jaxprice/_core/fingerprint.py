"""What a compiled program depends on, as text: the machine, the settings, our source, and the kind of problem.

If only the library's own code can run, that text names the program with no tracing. What a user's function or subclass
does can change while its name does not, so such a problem has no description, and is known by its traced program.
"""

import functools
import hashlib
import os
import platform
import re
import subprocess
import sys
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jaxlib
import numpy as np

_NO_PROGRAMS = ("chains", "cli")
_ONLY_REPORTING = re.compile("log_|logging|dump|explain|traceback|compilation_cache|persistent_cache|profil")
_ADDED_BY_PYTHON = {"__slotnames__", "__annotations__", "__annotate_func__", "__annotations_cache__"}

_source: list[str] = []  # its digest, unless there is none to read
_classes: set[type] = set()
_imported: list[tuple[Mapping[str, Any], dict[str, Any], bool]] = []  # each namespace, a copy, and if it may grow


def note_source() -> None:
    """Remember the library as it has just been imported: its files may be edited, and its names patched, later on."""
    digest = hashlib.sha256()
    _source.clear()
    _imported.clear()
    readable = True
    for name, module in sorted(sys.modules.items()):
        parts = name.split(".")
        if parts[0] != "jaxprice" or parts[-1] == "__main__" or not set(parts).isdisjoint(_NO_PROGRAMS):
            continue
        try:
            with open(module.__file__ or "", "rb") as file:
                digest.update(name.encode() + file.read())
        except OSError:
            readable = False
        own = [each for each in vars(module).values() if isinstance(each, type) and each.__module__ == name]
        _classes.update(own)
        if len(parts) > 1:
            _imported.extend((vars(each), dict(vars(each)), each is module) for each in (module, *own))
    if readable:
        _source.append(digest.hexdigest())


def _is_unpatched() -> bool:
    return all(
        all(now.get(name) is value for name, value in then.items())
        and (may_grow or now.keys() - then.keys() <= _ADDED_BY_PYTHON)
        for now, then, may_grow in _imported
    )


class _Foreign(Exception):
    """Something whose behaviour our source does not fix."""


def _described(value: Any) -> Any:
    kind = type(value)
    if value is None or kind in (bool, int, float, str, np.float64, np.int64) or isinstance(value, np.dtype):
        return repr(value)
    if isinstance(value, type):
        if value not in _classes and value not in (tuple, list, dict, type(None)):
            raise _Foreign
        return f"{value.__module__}.{value.__qualname__}"
    if isinstance(value, jax.tree_util.PyTreeDef):
        return _described(value.node_data()), [_described(child) for child in value.children()]
    if isinstance(value, tuple | list):
        return _described(kind), [_described(part) for part in value]
    if isinstance(value, eqx.Module | dict):
        members = value if isinstance(value, dict) else vars(value)
        return _described(kind), [(_described(name), _described(part)) for name, part in members.items()]
    from_equinox = kind is object or kind.__module__.startswith("equinox.")
    if from_equinox and not callable(value) and not getattr(value, "__dict__", None):
        # A marker for a field that is not there; or, in equinox 0.13.2, the holder of a module's static fields.
        slots = [name for base in kind.__mro__ for name in vars(base).get("__slots__", ())]
        return kind.__qualname__, [(name, _described(getattr(value, name))) for name in slots]
    raise _Foreign


def description(kind: Any) -> str | None:
    """Text that fixes what is done with `kind`, a tree of types and settings; None if other code has a say."""
    try:
        return repr((_source, _described(kind))) if _source and _is_unpatched() else None
    except _Foreign:
        return None


@functools.cache
def _processor() -> str:
    """The model and its instruction sets. Where neither can be read, no other machine shares this one's programs."""
    try:
        if sys.platform == "darwin":
            return subprocess.check_output(["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"], text=True)
        with open("/proc/cpuinfo") as file:
            first = file.read(8192).partition("\n\n")[0]
    except (OSError, subprocess.CalledProcessError):
        return platform.node()
    lines = re.findall(
        r"^(?:vendor_id|cpu family|model|flags|Features|CPU (?:implementer|part)|cpu\s+:).*", first, re.M
    )
    return "\n".join(lines) or platform.node()


def key(program: str, device: Any) -> str:
    """The name under which `program`, a description or its own text, is kept when compiled for `device`."""
    versions = sys.version_info[:2], jax.__version__, jaxlib.__version__, eqx.__version__, np.__version__
    machine = sys.platform, platform.machine(), _processor(), device.platform, device.device_kind, device.id
    settings = sorted(
        (name, repr(value)) for name, value in jax.config.values.items() if not _ONLY_REPORTING.search(name)
    )
    flags = [os.environ.get(name) for name in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")]
    everything = _source, versions, machine, device.client.platform_version, jax.device_count(), settings, flags
    return hashlib.sha256((repr(everything) + program).encode()).hexdigest()
