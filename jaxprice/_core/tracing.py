"""Whether JAX is tracing, and what can be learnt of a function by tracing it. A call outside any trace is bare."""

from collections.abc import Callable
from typing import Any

import jax
import jax.extend

with jax.core.eval_context():
    _UNTRANSFORMED = jax.extend.core.get_opaque_trace_state()


def is_bare() -> bool:
    """Whether no JAX transformation is under way."""
    return jax.extend.core.get_opaque_trace_state() == _UNTRANSFORMED


def is_ordinary() -> bool:
    """Whether this is a bare call, with no mesh and none of the debugging settings that only `jit` honours."""
    config: Any = jax.config
    debugging = config.jax_disable_jit or config.jax_debug_nans or config.jax_debug_infs
    guarded = config.jax_transfer_guard_host_to_device not in (None, "allow")
    return is_bare() and not (debugging or guarded) and jax.sharding.get_abstract_mesh().empty


def arguments_read(method: Any, owner: Any, count: int) -> list[bool]:
    """Whether any operation of the jitted `method(owner, *numbers)` takes each of its `count` numbers."""
    scalar = jax.ShapeDtypeStruct((), jax.numpy.result_type(float))
    program = method.trace(owner, *[scalar] * count).jaxpr.jaxpr
    taken = {id(var) for var in (*program.outvars, *(var for step in program.eqns for var in step.invars))}
    return [id(var) in taken for var in program.invars[-count:]]


def abstractly(fn: Callable[[], Any]) -> Any:
    """`fn()`, which goes by classes and shapes alone. Its arithmetic is only traced, since each step would compile."""
    found = []
    jax.eval_shape(lambda: found.append(fn()))
    return found[0]
