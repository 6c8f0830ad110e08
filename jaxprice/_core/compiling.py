"""The programs of bare calls: compiled once with settings that suit them, and then kept in memory and on disk."""

import contextlib
import contextvars
import functools
import gc
import hashlib
import os
import pickle
import re
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.extend
import numpy as np
from jax.experimental import serialize_executable

from jaxprice._core import fingerprint, store
from jaxprice._core.arithmetic import in_float64, own_arithmetic
from jaxprice._core.memory import chosen_budget
from jaxprice._core.tracing import is_bare

Options = tuple[tuple[str, Any], ...]
Types = tuple[tuple[tuple[int, ...], np.dtype], ...]  # the shape and the dtype of each leaf

# The solvers are many small kernels. XLA's older CPU emitters compile those in half the time, though a large batch then
# runs more slowly. Newer releases of JAX have dropped the option.
FAST_TO_COMPILE: Options = (("xla_cpu_use_fusion_emitters", False),)
# LLVM's lighter passes save a fifth more, and cost nothing while arrays are small.
LIGHT: Options = (("xla_backend_optimization_level", 1),)
# Sharing a kernel of some microseconds among threads costs more than it saves.
ON_ONE_CORE: Options = ("xla_disable_hlo_passes", "cpu-parallel-task-assigner"), ("xla_cpu_multi_thread_eigen", False)

_MOST_IN_MEMORY = 512

_for_own_device = contextvars.ContextVar("for_own_device", default=False)
_under_way: list[str] = []


def context() -> tuple[Any, ...]:
    """What a program depends on besides its arguments, and a user may change from one call to the next."""
    return in_float64(), chosen_budget(), jax.config.jax_default_device  # type: ignore[attr-defined]


def is_compiling() -> bool:
    """Whether some thread is waiting for the compiler."""
    return bool(_under_way)


class Memo(dict):
    """What has been worked out for each kind of call. It is bounded, and `jax.clear_caches` empties it."""

    __hash__ = object.__hash__  # type: ignore[assignment]

    def __init__(self, name: str) -> None:
        jax.extend.backend.register_backend_cache(self, name)

    def cache_clear(self) -> None:
        self.clear()

    def keep(self, key: Any, value: Any) -> Any:
        for oldest in list(self)[: 1 - _MOST_IN_MEMORY]:
            self.pop(oldest, None)
        self[key] = value
        return value


_executables = Memo("jaxprice's programs")


def as_key(settings: Any) -> Any:
    """`settings`, in a form that is quicker to hash and compare than a module is."""
    values, structure = jax.tree.flatten(settings)
    return structure, *values


class Program:
    """`fn`, whose last `static` arguments are hashable settings, and which returns plain containers of arrays."""

    def __init__(self, fn: Callable[..., Any], static: int) -> None:
        self._name, self._fn = f"{fn.__module__}.{fn.__qualname__}", own_arithmetic(fn)
        self._jitted = functools.cache(
            lambda options: jax.jit(self._fn, static_argnums=range(-static, 0), compiler_options=_known(options))
        )

    def __call__(self, *args: Any) -> Any:
        """Plain `jit`, for what is traced or sharded. JAX takes options for the outermost function only."""
        return self._jitted(FAST_TO_COMPILE if is_bare() else ())(*args)

    def executable(
        self, structure: Any, types: Types, settings: tuple[Any, ...], options: Options, check: Callable[[], Any]
    ) -> Callable[..., Any]:
        """The program as a function of its inputs' leaves. `check`, which may raise, runs before any wait for it."""
        key = self, structure, types, as_key(settings), options, context()
        if (found := _executables.get(key)) is None:
            check()
            with _without_collecting():
                found = _executables.keep(key, self._load_or_compile(structure, types, settings, options))
        return found

    def _load_or_compile(self, structure: Any, types: Types, settings: tuple[Any, ...], options: Options) -> Any:
        device, about = jax.extend.backend.get_default_device(), (self._name, types, options, context()[:2])
        described = fingerprint.description((about, structure, settings))
        if described is not None and (found := _load(fingerprint.key(described, device), device)):
            return found

        def flat(*values: Any) -> Any:
            return self._fn(*jax.tree.unflatten(structure, values), *settings)

        # A program that came from JAX's own cache is written out without its kernels. A new name is never found there.
        keeping = store.can_write()
        if keeping and jax.config.values["jax_compilation_cache_dir"]:
            flat.__name__ = f"flat_{os.urandom(8).hex()}"
        with _compiling(self._name):
            # With unused arguments dropped, programs that read different ones could have the same text.
            lowered = jax.jit(flat, keep_unused=True).lower(*(jax.ShapeDtypeStruct(*each) for each in types))
            text = lowered.as_text().replace(flat.__name__, "flat", 1)
            tables = "" if described else _tables(lowered, text)
            key = fingerprint.key(described or f"{about}{lowered.out_tree}{text}{tables}", device)
            calls = set(re.findall(r"custom_call @(\w+)", text))
            # A call back into Python points into this process.
            portable = tables is not None and not any("callback" in name for name in calls)
            if described is None and portable and (found := _load(key, device)):
                return found
            compiled = lowered.compile(_known(options))
            if portable and keeping:
                _save(key, compiled, any(name.startswith("lapack") for name in calls))
            return compiled


def _tables(lowered: Any, text: str) -> str | None:
    """A digest of the large constants, which newer releases of JAX keep out of the `text`; None if not found."""
    if "jax.const" not in text:
        return ""
    try:
        tables = [np.asarray(table).tobytes() for table in lowered._lowering.const_args]  # noqa: SLF001
    except (AttributeError, TypeError):
        return None
    return hashlib.sha256(b"".join(tables)).hexdigest() if len(tables) >= text.count("jax.const") else None


def _known(options: Options) -> dict[str, Any] | None:
    """Those that this release of XLA has, and that the user has not set. All are for a CPU."""
    if jax.default_backend() != "cpu":
        return None
    flags = os.environ.get("XLA_FLAGS", "")
    return dict(option for option in options if option[0] not in flags and _is_known(*option)) or None


@functools.cache
def _is_known(option: str, value: Any) -> bool:
    try:
        jax.jit(lambda x: x, compiler_options={option: value}).lower(0).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _save(key: str, compiled: Any, lapack: bool) -> None:
    # This must come before its first run, after which XLA cannot serialise a program that sorts.
    with contextlib.suppress(ValueError, RuntimeError, TypeError, pickle.PicklingError):
        store.write(key, pickle.dumps((lapack, *serialize_executable.serialize(compiled))))


def _load(key: str, device: Any) -> Any:
    if (entry := store.read(key)) is None:
        return None
    try:
        lapack, code, inputs, outputs = pickle.loads(entry)
        if lapack:
            _find_lapack()
        return serialize_executable.deserialize_and_load(code, inputs, outputs, device.client, [device])
    except Exception:  # whatever is wrong with it, compiling mends it
        return None


@functools.cache
def _find_lapack() -> None:
    """JAX looks LAPACK up as it lowers a call to it, and a program that ran before then would crash."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype="float32"))


@contextlib.contextmanager
def _compiling(name: str) -> Iterator[None]:
    token = _for_own_device.set(True)
    _under_way.append(name)
    try:
        yield
    finally:
        _under_way.remove(name)
        _for_own_device.reset(token)


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """Tracing makes millions of objects that live on, and the collector would walk them again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def by_device_kind(on_cpu: Callable[[], Any], elsewhere: Callable[[], Any]) -> Any:
    """The result of whichever function suits the device. Both are traced, unless this is a bare call on a CPU."""
    if _for_own_device.get() and jax.default_backend() == "cpu":
        return on_cpu()
    return jax.lax.platform_dependent(cpu=on_cpu, default=elsewhere)
