"""`jax.jit` for the verbs: a bare call checks its input before it compiles, and compiles with settings that suit it."""

import contextvars
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.extend

from jaxprice._core.arithmetic import own_arithmetic

# The solvers are many small kernels. XLA's older CPU emitters compile those in half the time; the PDE then runs about
# as fast, and the Fourier method up to half as long again. Newer releases of JAX have dropped the option.
FAST_TO_COMPILE = {"xla_cpu_use_fusion_emitters": False}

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


def jit(
    fn: Callable[..., Any],
    static_argnums: tuple[int, ...],
    check: Callable[..., None],
    options: dict[str, Any] = FAST_TO_COMPILE,
) -> Callable[..., Any]:
    """Compile `fn`. A bare call that is about to compile first runs `check` on the same arguments, which may raise.

    JAX takes compiler `options` for the outermost function only, so inside a transformation this is plain `jit`.
    """
    fn = own_arithmetic(fn)
    inner = jax.jit(fn, static_argnums=static_argnums)

    @functools.wraps(fn)
    def checked(*args: Any) -> Any:
        # This body runs only when JAX traces it, so a warm call does not pay for the check.
        concrete = _concrete.get()
        if all(getattr(leaf, "is_fully_addressable", True) for leaf in jax.tree.leaves(concrete)):
            with jax.core.eval_context():
                check(*concrete)
        return fn(*args)

    @functools.cache
    def outermost() -> Callable[..., Any]:
        known = {name: value for name, value in options.items() if _is_known(name, value)}
        return jax.jit(checked, static_argnums=static_argnums, compiler_options=known or None)

    @functools.wraps(fn)
    def call(*args: Any) -> Any:
        if jax.extend.core.get_opaque_trace_state() != _UNTRANSFORMED:
            return inner(*args)
        token = _concrete.set(args)
        try:
            return outermost()(*args)
        finally:
            _concrete.reset(token)

    return call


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
