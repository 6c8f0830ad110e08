"""The search as a function that JAX can trace, and differentiate through its optimality condition."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core import checks
from jaxprice._core.arithmetic import float_type, own_arithmetic
from jaxprice.methods.closed_form._smiles import deviation
from jaxprice.models._smiles import smile, spline
from jaxprice.surface._objective import Charges, Roughness, Shape, Targets

# SciPy is imported by the first fit, since loading a saved surface does not need it.


def _in_float64(tree: Any) -> Any:
    return jax.tree.map(lambda part: np.asarray(part, int if part.dtype.kind == "i" else float), tree)


def _searched(targets: Targets, most: int | None, progress: Any) -> tuple[np.ndarray, ...]:
    from jaxprice.surface._search import MOST_STEPS, Found, search

    kind, targets = targets.mid.dtype, _in_float64(targets)
    in_order = np.all(np.diff(targets.times, prepend=0.0) > 0) and np.isfinite(targets.times[-1] + targets.weight.sum())
    if in_order and targets.weight.any() and targets.weight.min() >= 0 and targets.smoothing > 0:
        found = search(targets, MOST_STEPS if most is None else most, progress)
    else:
        found = Found(np.full((targets.times.size, spline.SIZE), np.nan), 0, False)
    return tuple(map(np.asarray, found, (kind, "int32", bool, kind)))


def minimum(targets: Targets, most: int | None, progress: Any) -> tuple[Any, ...]:
    """The best table, the steps taken, whether they sufficed, and the smoothing that was used.

    Under `jit` the search calls back to the host.
    """
    traced = checks.is_traced(targets)
    frozen = jax.lax.stop_gradient(targets) if traced else targets
    if checks.is_traced(frozen):
        types = ((targets.times.size, spline.SIZE), float_type()), ((), "int32"), ((), bool), ((), float_type())
        shapes = tuple(jax.ShapeDtypeStruct(*each) for each in types)
        on_host = functools.partial(_searched, most=most, progress=None)
        rows, steps, converged, stiffening = jax.pure_callback(on_host, shapes, frozen, vmap_method="sequential")
    else:
        rows, steps, converged, stiffening = _searched(frozen, most, progress)
    targets = targets._replace(smoothing=stiffening * targets.smoothing)
    return following(rows, targets) if traced else rows, steps, converged, targets.smoothing


@jax.custom_jvp
def following(rows: Array, targets: Targets) -> Array:
    """`rows`, which must be the minimum for these `targets`, with the derivatives of that minimum."""
    return rows


@own_arithmetic
def _cost(rows: Array, targets: Targets) -> Array:
    point, _ = smile.locate(rows, targets.moneyness, targets.row)
    misses = Charges.of(targets).total(deviation(point, targets.moneyness) / targets.root)
    return misses + Roughness.of(targets.smoothing).total(Shape.of(rows, targets.times))


def _against_hessian(rows: np.ndarray, targets: Targets, loads: np.ndarray) -> np.ndarray:
    from jaxprice.surface._search import against_hessian

    return against_hessian(*_in_float64((rows, targets, loads))).astype(loads.dtype)


@jax.jit
@own_arithmetic
def _shift(rows: Array, targets: Targets, moved: Targets) -> Array:
    """The gradient stays zero as the targets move. The banded Hessian is solved on the host, in float64."""
    gradient = jax.grad(_cost)

    def solve(_: Any, loads: Array) -> Array:
        frozen = jax.lax.stop_gradient((rows, targets))
        return jax.pure_callback(_against_hessian, jax.typeof(loads), *frozen, loads, vmap_method="sequential")

    def apply(step: Array) -> Array:
        return jax.jvp(lambda rows: gradient(rows, targets), (rows,), (step,))[1]

    push = jax.jvp(lambda targets: gradient(rows, targets), (targets,), (moved,))[1]
    return jax.lax.custom_linear_solve(apply, -push, solve, symmetric=True)


@following.defjvp
def _following_slopes(primals: Any, tangents: Any) -> tuple[Array, Array]:
    rows = following(*primals)
    return rows, _shift(rows, jax.tree.map(jnp.asarray, primals[1]), tangents[1])
