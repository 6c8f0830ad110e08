"""The path of a price: static choices, one traced core, and what a bare call does about bad input and misses."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core import checks
from jaxprice._core.arithmetic import own_arithmetic
from jaxprice._core.batching import batch_shape, mapped_alone, take
from jaxprice._core.compiling import Program
from jaxprice._core.cores import on_several_cores
from jaxprice._core.printing import Printed, batch_frame
from jaxprice._core.sharding import per_device
from jaxprice._core.status import AccuracyWarning, Status
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods._base import Boundary, Method, Resolution
from jaxprice.methods._choice import choose
from jaxprice.models import Model

Problem = tuple[Option, Model, Market]


class Solution(Printed):
    """What `solve` returns. Each array has the shape of the batch.

    Attributes:
        price: The prices.
        error: An estimate of each one's absolute error.
        status: Each one's `Status`, as an integer.
        method: The method that was chosen.
        boundary: For a one-factor American, where it is exercised; otherwise None.

    Examples:
        >>> jp.solve(jp.Option(jp.Call([90.0, 110.0]), 1.0), model, market).to_frame()[["price", "status"]]
               price status
        0  16.699448     OK
        1   6.040088     OK
    """

    price: Array
    error: Array
    status: Array
    method: Method = eqx.field(static=True)
    boundary: Boundary | None = None

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each option, and the status by name. Each axis is a level of the index."""
        return batch_frame(self.price.shape, {"price": self.price, "error": self.error, "status": self.status})


def settle(problem: Problem, method: Method | None, tol: float | None) -> tuple[Method, Resolution]:
    """The static choices for a problem."""
    checks.warn_once_in_float32()
    method, allowed = choose(method, tol, *problem)
    resolution = Resolution(allowed, by_default=tol is None)
    if not checks.is_traced(problem):
        return method.for_values(*problem), resolution
    option, model, market = problem
    mapped = checks.is_traced(option.payoff) and mapped_alone(
        option.payoff, (option.maturity, option.barrier, model, market)
    )
    return method, resolution._replace(mapped_payoff=mapped)


@own_arithmetic
def solve_once(option: Option, model: Model, market: Market, method: Method, resolution: Resolution) -> Solution:
    """The traceable core of every verb: screens the inputs, runs the method once and sets the status."""
    shape = batch_shape((option, model, market))
    (option, model, market), valid = checks.screen((option, model, market))
    alive = option.maturity > 0
    running = eqx.tree_at(lambda o: o.maturity, option, jnp.where(alive, option.maturity, 1.0))
    estimate = method.estimate(running, model, market, resolution)
    value = jnp.where(alive, estimate.price, option.at_expiry(market.spot))
    error = jax.lax.stop_gradient(jnp.where(alive, estimate.error, 0.0))
    error = jnp.where(jnp.isfinite(value) & ~jnp.isnan(error), error, jnp.inf)
    tol = resolution.tol if estimate.tol is None else estimate.tol
    status = jnp.where(error <= tol * option.scale(market.spot), Status.OK, Status.INACCURATE)
    return Solution(
        jnp.broadcast_to(jnp.where(valid, value, jnp.nan), shape),
        jnp.broadcast_to(jnp.where(valid, error, jnp.nan), shape),
        jnp.broadcast_to(jnp.where(valid, status, Status.INVALID_INPUT), shape).astype(jnp.int32),
        method.for_any_values(),
        jax.tree.map(lambda part: jnp.where((valid & alive)[..., None], part, jnp.nan), estimate.boundary),
    )


def compiled(core: Callable[..., Any]) -> Program:
    """Compile `core`, adding one flag that tells a bare call whether there is anything to look into."""

    def flagged(option: Option, model: Model, market: Market, method: Method, resolution: Resolution) -> Any:
        result = per_device(core)(option, model, market, method, resolution)
        return result, jnp.any(result.status != Status.OK) | checks.looks_unusual((option, model, market))

    return Program(flagged, static=2, check=lambda *args: checks.raise_if_invalid(args[:3]))


def retries(problem: Problem, method: Method, resolution: Resolution) -> Iterator[tuple[Method, Resolution]]:
    """What to try in turn, for as long as some price of a concrete problem misses its tolerance."""
    if (fallback := method.fallback(*problem)) is not None:
        yield fallback, resolution
    for effort in range(1, method.most_effort() + 1):
        yield method, resolution._replace(effort=effort)


def run(core: Program, problem: Problem, method: Method, resolution: Resolution) -> Any:
    """Run a `compiled` core; on concrete values raise for bad input, then refine or warn."""
    solved = problem[0].maturity, problem[1]
    result, suspect = on_several_cores(core, problem, (method, resolution), solved, method.thresholds(*problem))
    if checks.is_traced(result) or not suspect or not result.status.is_fully_addressable:
        return result
    checks.raise_if_invalid(problem)
    checks.warn_if_unusual(problem)
    attempts = retries(problem, method, resolution)
    while np.any(np.asarray(result.status) == Status.INACCURATE) and (settings := next(attempts, None)):
        result = refine(result, core, problem, settings, _has_less_error)
    _warn_if_inaccurate(result, method, resolution)
    return result


def _has_less_error(old: Any, new: Any, index: Any) -> np.ndarray:
    return (np.asarray(new.error) < np.asarray(old.error)[index]) & np.isfinite(new.price)


def refine(result: Any, core: Callable[..., Any], inputs: Any, settings: Any, is_better: Callable[..., Any]) -> Any:
    """Solve again the elements that missed the tolerance, and keep each answer that `is_better(old, new, index)`."""
    missed = np.asarray(result.status) == Status.INACCURATE
    if missed.ndim == 0 or missed.mean() > 0.25:
        index: Any = ...
        finer, _ = core(*inputs, *settings)
    else:
        # Repeating elements up to a power of two bounds the number of shapes to compile.
        index = tuple(np.resize(axis, 1 << (len(axis) - 1).bit_length()) for axis in np.nonzero(missed))
        finer, _ = core(*take(inputs, index), *settings)
    better = missed[index] & is_better(result, finer, index)

    def merge(old: Array, new: Array) -> Array:
        merged = np.array(old)
        if merged[index].shape == new.shape:
            merged[index] = np.where(better.reshape(better.shape + (1,) * (new.ndim - better.ndim)), new, merged[index])
        return jnp.asarray(merged)

    # A fallback's result names another method, so the two are matched leaf by leaf.
    return jax.tree.unflatten(jax.tree.structure(result), map(merge, jax.tree.leaves(result), jax.tree.leaves(finer)))


def _warn_if_inaccurate(result: Any, method: Method, resolution: Resolution) -> None:
    missed = np.asarray(result.status) == Status.INACCURATE
    if missed.any():
        warnings.warn(
            f"{missed.sum()} of {missed.size} prices by {type(method).__name__} miss tol={resolution.tol:g}: the "
            f"largest estimated error is {np.max(np.asarray(result.error)[missed]):.1e}. `solve` gives each status.",
            AccuracyWarning,
            stacklevel=4,
        )
