"""Prices, with an error estimate and a status for each."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core import checks
from jaxprice._core.batching import batch_shape, take
from jaxprice._core.compiling import jit
from jaxprice._core.sharding import per_device
from jaxprice._core.status import AccuracyWarning, Status
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods._base import Boundary, Method, Resolution
from jaxprice.methods._choice import choose_method, choose_tol
from jaxprice.models import Model

__all__ = ["Solution", "price", "solve"]

_Result = TypeVar("_Result")


class Solution(eqx.Module):
    """Prices, an estimate of each one's absolute error, and its `Status`. `boundary` is set for American options."""

    price: Array
    error: Array
    status: Array
    method: Method = eqx.field(static=True)
    boundary: Boundary | None = None


def solve(
    option: Option, model: Model, market: Market, *, method: Method | None = None, tol: float | None = None
) -> Solution:
    """Price a batch of options, and say how accurate each price is.

    `tol` bounds the absolute error over the contract's scale. On concrete values, bad input raises `ValueError`, and a
    price that misses `tol` is refined and, failing that, warned of. Under a JAX transformation, read `status`.
    """
    return _run(_solve_checked, option, model, market, *_settle(option, model, market, method, tol))


def price(
    option: Option, model: Model, market: Market, *, method: Method | None = None, tol: float | None = None
) -> Array:
    """The prices of `solve`. Under a JAX transformation nothing can warn, so use `solve` to learn their status."""
    method, resolution = _settle(option, model, market, method, tol)
    if checks.is_traced((option, model, market)):
        return _price_only(option, model, market, method, resolution)
    return _run(_solve_checked, option, model, market, method, resolution).price


def _settle(
    option: Option, model: Model, market: Market, method: Method | None, tol: float | None
) -> tuple[Method, Resolution]:
    """The static choices for a problem."""
    checks.warn_once_in_float32()
    method = choose_method(method, option, model, market)
    resolution = Resolution(choose_tol(tol, method, option, model, market), by_default=tol is None)
    if not checks.is_traced((option, model, market)):
        method = method.for_values(option, model, market)
    return method, resolution


def _solve(option: Option, model: Model, market: Market, method: Method, resolution: Resolution) -> Solution:
    """The traceable core of every verb: screens the inputs, runs the method once and sets the status."""
    shape = batch_shape((option, model, market))
    (option, model, market), valid = checks.screen((option, model, market))
    alive = option.maturity > 0
    running = eqx.tree_at(lambda o: o.maturity, option, jnp.where(alive, option.maturity, 1.0))
    # Accelerators multiply float32 matrices in fewer bits by default.
    with jax.default_matmul_precision("highest"):
        estimate = method.estimate(running, model, market, resolution)
    value = jnp.where(alive, estimate.price, option.at_expiry(market.spot))
    error = jax.lax.stop_gradient(jnp.where(alive, estimate.error, 0.0))
    tol = resolution.tol if estimate.tol is None else estimate.tol
    accurate = jnp.isfinite(value) & (error <= tol * option.scale(market.spot))
    status = jnp.where(valid, jnp.where(accurate, Status.OK, Status.INACCURATE), Status.INVALID_INPUT)
    return Solution(
        jnp.broadcast_to(jnp.where(valid, value, jnp.nan), shape),
        jnp.broadcast_to(jnp.where(valid, error, jnp.nan), shape),
        jnp.broadcast_to(status, shape).astype(jnp.int32),
        method,
        jax.tree.map(lambda part: jnp.where((valid & alive)[..., None], part, jnp.nan), estimate.boundary),
    )


@functools.partial(jax.jit, static_argnums=(3, 4))
def _price_only(option: Option, model: Model, market: Market, method: Method, resolution: Resolution) -> Array:
    return per_device(_solve)(option, model, market, method, resolution).price


def _checked(core: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `core`, adding one flag that tells a bare call whether there is anything to look into."""

    def flagged(option: Option, model: Model, market: Market, method: Method, resolution: Resolution) -> Any:
        result = per_device(core)(option, model, market, method, resolution)
        return result, jnp.any(result.status != Status.OK) | checks.looks_unusual((option, model, market))

    return jit(flagged, static_argnums=(3, 4))


_solve_checked = _checked(_solve)


def _run(
    core: Callable[..., tuple[_Result, Array]],
    option: Option,
    model: Model,
    market: Market,
    method: Method,
    resolution: Resolution,
) -> _Result:
    """Run a `_checked` core; on concrete values raise for bad input, then refine or warn."""
    problem = option, model, market
    result: Any
    result, suspect = core(*problem, method, resolution)
    if checks.is_traced(result) or not suspect:
        return result
    if not result.status.is_fully_addressable:
        return result
    checks.raise_if_invalid(problem)
    checks.warn_if_unusual(problem)
    for effort in range(1, method.most_effort() + 1):
        if not np.any(np.asarray(result.status) == Status.INACCURATE):
            break
        result = _refine(result, core, problem, method, resolution._replace(effort=effort))
    _warn_if_inaccurate(result, method, resolution)
    return result


def _refine(result: Any, core: Callable[..., Any], problem: tuple[Option, Model, Market], *settings: Any) -> Any:
    """Solve again the elements that missed the tolerance, keeping whichever answer has the smaller error."""
    missed = np.asarray(result.status) == Status.INACCURATE
    if missed.ndim == 0 or missed.mean() > 0.25:
        index: Any = ...
        finer, _ = core(*problem, *settings)
    else:
        # Repeating elements up to a power of two bounds the number of shapes to compile.
        index = tuple(np.resize(axis, 1 << (len(axis) - 1).bit_length()) for axis in np.nonzero(missed))
        finer, _ = core(*take(problem, index), *settings)
    better = missed[index] & ~(np.asarray(finer.error) >= np.asarray(result.error)[index])
    better &= np.isfinite(finer.price)

    def merge(old: Array, new: Array) -> Array:
        merged = np.array(old)
        if merged[index].shape == new.shape:
            merged[index] = np.where(better.reshape(better.shape + (1,) * (new.ndim - better.ndim)), new, merged[index])
        return jnp.asarray(merged)

    return jax.tree.map(merge, result, finer)


def _warn_if_inaccurate(result: Any, method: Method, resolution: Resolution) -> None:
    missed = np.asarray(result.status) == Status.INACCURATE
    if missed.any():
        warnings.warn(
            f"{missed.sum()} of {missed.size} prices by {type(method).__name__} miss tol={resolution.tol:g}: the "
            f"largest estimated error is {np.max(np.asarray(result.error)[missed]):.1e}. `solve` gives each status.",
            AccuracyWarning,
            stacklevel=4,
        )
