"""`jax.jit` for the verbs, with the compiler settings that suit these solvers when the call is bare."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.extend

# The solvers are many small kernels. XLA's older CPU emitters compile those in half the time; the PDE then runs about
# as fast, and the Fourier method up to half as long again.
_WANTED = {"xla_cpu_use_fusion_emitters": False}


@functools.cache
def _options() -> dict[str, Any] | None:
    try:
        jax.jit(lambda x: x, compiler_options=_WANTED).lower(0).compile()
    except jax.errors.JaxRuntimeError:  # this jaxlib has no such setting
        return None
    return _WANTED


with jax.core.eval_context():
    _UNTRANSFORMED = jax.extend.core.get_opaque_trace_state()


def jit(fn: Callable[..., Any], static_argnums: tuple[int, ...] = ()) -> Callable[..., Any]:
    """JAX takes compiler settings for the outermost function only, so inside a transformation this is plain `jit`."""
    inner = jax.jit(fn, static_argnums=static_argnums)
    outermost = functools.cache(lambda: jax.jit(fn, static_argnums=static_argnums, compiler_options=_options()))

    @functools.wraps(fn)
    def call(*args: Any) -> Any:
        return (outermost() if jax.extend.core.get_opaque_trace_state() == _UNTRANSFORMED else inner)(*args)

    return call
