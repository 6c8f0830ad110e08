"""`jax.jit` for the verbs: a bare call checks its input before it compiles, and compiles with settings that suit it."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.extend

from jaxprice._core.arithmetic import in_float64, own_arithmetic

# The solvers are many small kernels. XLA's older CPU emitters compile those in half the time, and a large batch then
# runs up to twice as long. Newer releases of JAX have dropped the option.
FAST_TO_COMPILE = (("xla_cpu_use_fusion_emitters", False),)
# Sharing a kernel of some microseconds among threads costs more than it saves.
ON_ONE_CORE = ("xla_disable_hlo_passes", "cpu-parallel-task-assigner"), ("xla_cpu_multi_thread_eigen", False)

Options = tuple[tuple[str, Any], ...]

with jax.core.eval_context():
    _UNTRANSFORMED = jax.extend.core.get_opaque_trace_state()

_concrete: contextvars.ContextVar[tuple[Any, ...]] = contextvars.ContextVar("concrete")


@functools.cache
def _is_known(option: str, value: Any) -> bool:
    try:
        jax.jit(lambda x: x, compiler_options={option: value}).lower(0).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


class Program:
    """`fn`, compiled. A bare call that is about to compile first runs `check` on the same arguments, which may raise.

    Its last `static` arguments are hashable settings. A bare call uses those of its compiler `options` that XLA knows.
    JAX takes options for the outermost function only, so inside a transformation this is plain `jit`.
    """

    def __init__(self, fn: Callable[..., Any], static: int, check: Callable[..., None]) -> None:
        self._fn, self._static, self._check = own_arithmetic(fn), static, check
        self._inner = jax.jit(self._fn, static_argnums=range(-static, 0))
        self._outermost = functools.cache(self._jitted)

    def _jitted(self, options: Options) -> Any:
        @functools.wraps(self._fn)
        def checked(*args: Any) -> Any:
            # This body runs only when JAX traces it, so a warm call does not pay for the check.
            concrete = _concrete.get()
            if all(getattr(leaf, "is_fully_addressable", True) for leaf in jax.tree.leaves(concrete)):
                with jax.core.eval_context():
                    self._check(*concrete)
            return self._fn(*args)

        known = {name: value for name, value in options if _is_known(name, value)}
        return jax.jit(checked, static_argnums=range(-self._static, 0), compiler_options=known or None)

    def __call__(self, *args: Any, options: Options = FAST_TO_COMPILE) -> Any:
        if not is_bare():
            return self._inner(*args)
        with _standing_for(args):
            return self._outermost(options)(*args)

    def for_part(self, part: tuple[Any, ...], *args: Any, options: Options) -> Callable[..., Any]:
        """The program for one `part` of the arrays in `args`. Any thread may call it, whatever its own JAX settings."""
        with _standing_for(args):
            executable, x64 = self._outermost(options).lower(*part, *args[len(part) :]).compile(), in_float64()

        def call(*part: Any) -> Any:
            with jax.enable_x64(x64):
                return jax.block_until_ready(executable(*part))

        return call


def is_bare() -> bool:
    """Whether no JAX transformation is under way."""
    return jax.extend.core.get_opaque_trace_state() == _UNTRANSFORMED


@contextlib.contextmanager
def _standing_for(args: tuple[Any, ...]) -> Iterator[None]:
    token = _concrete.set(args)
    try:
        yield
    finally:
        _concrete.reset(token)


def by_device_kind(on_cpu: Callable[[], Any], elsewhere: Callable[[], Any]) -> Any:
    """The result of whichever function suits the device. Both are traced, unless this is a bare call on a CPU."""
    if _concrete.get(None) is not None and jax.default_backend() == "cpu":
        return on_cpu()
    return jax.lax.platform_dependent(cpu=on_cpu, default=elsewhere)


def arguments_read(method: Any, owner: Any, count: int) -> list[bool]:
    """Whether any operation of the jitted `method(owner, *numbers)` takes each of its `count` numbers."""
    scalar = jax.ShapeDtypeStruct((), jax.numpy.result_type(float))
    program = method.trace(owner, *[scalar] * count).jaxpr.jaxpr
    taken = {id(var) for var in (*program.outvars, *(var for step in program.eqns for var in step.invars))}
    return [id(var) in taken for var in program.invars[-count:]]
