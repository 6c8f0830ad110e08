"""The path of a price: static choices, one traced core, and what a bare call does about bad input and misses."""

import warnings
from collections.abc import Collection, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core import checks
from jaxprice._core.arithmetic import own_arithmetic
from jaxprice._core.batching import batch_shape, mapped_alone
from jaxprice._core.compiling import Program, is_bare
from jaxprice._core.fast_complex import kept
from jaxprice._core.printing import Printed, batch_frame
from jaxprice._core.sharding import per_device
from jaxprice._core.status import AccuracyWarning, Status
from jaxprice._core.tiling import Tiling
from jaxprice._verbs.running import Result, Verb, evaluate, is_ours, refine, restated, seen_status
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
    if is_bare() or not checks.is_traced(problem):
        return type(method).for_values(method, *problem), resolution  # a module is slow to bind a method
    option, model, market = problem
    mapped = checks.is_traced(option.payoff) and mapped_alone(
        option.payoff, (option.maturity, option.barrier, model, market)
    )
    return method, resolution._replace(mapped_payoff=mapped)


@own_arithmetic
def solve_once(option: Option, model: Model, market: Market, method: Method, resolution: Resolution) -> Solution:
    """The traceable core of every verb: screens the inputs, runs the method once and sets the status."""
    shape = batch_shape((option, model, market))
    if resolution.compact:
        # A bare call uses no result of bad input, and XLA would repeat each replacement wherever the value is used.
        valid = checks.are_valid((option, model, market))
    else:
        (option, model, market), valid = checks.screen((option, model, market))
    alive = option.maturity > 0
    running = eqx.tree_at(lambda o: o.maturity, option, jnp.where(alive, option.maturity, 1.0))
    estimate = method.estimate(running, model, market, resolution)
    if resolution.compact:
        estimate = estimate._replace(price=kept(estimate.price), error=kept(estimate.error))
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


def problem_tiling(problem: Problem, method: Method, resolution: Resolution) -> Tiling | None:
    return method.tiling(*problem, resolution)


def _solve(option: Option, model: Model, market: Market, method: Method, resolution: Resolution) -> Result:
    found = solve_once(option, model, market, method, resolution)
    ends = [jnp.broadcast_to(part, (*found.price.shape, part.shape[-1])) for part in jax.tree.leaves(found.boundary)]
    return {"price": found.price, "error": found.error, "status": found.status, "boundary": ends}


SOLVE = Verb(Program(per_device(_solve), static=2), problem_tiling)


def retries(problem: Problem, method: Method, resolution: Resolution) -> Iterator[tuple[Method, Resolution]]:
    """What to try in turn, for as long as some price of a concrete problem misses its tolerance."""
    if (fallback := method.fallback(*(restated(problem) if is_ours(method) else problem))) is not None:
        yield fallback, resolution
    for effort in range(1, method.most_effort() + 1):
        yield method, resolution._replace(effort=effort)


def run(
    verb: Verb, problem: Problem, method: Method, resolution: Resolution, wanted: Collection[str] | None = None
) -> Result:
    """Run a verb; on concrete values raise for bad input, then refine or warn."""
    result = evaluate(verb, problem, (method, resolution), wanted)
    if (status := seen_status(result)) is None:
        return result
    if suspect := np.count_nonzero(status):
        checks.raise_if_invalid(problem)
    checks.warn_if_unusual(problem)
    if suspect:
        attempts = retries(problem, method, resolution)
        while np.any(np.asarray(result["status"]) == Status.INACCURATE) and (settings := next(attempts, None)):
            result = refine(result, verb, problem, settings, _has_less_error)
        _warn_if_inaccurate(result, method, resolution)
    return result


def _has_less_error(old: Result, new: Result, index: Any) -> np.ndarray:
    return (np.asarray(new["error"]) < np.asarray(old["error"])[index]) & np.isfinite(new["price"])


def _warn_if_inaccurate(result: Result, method: Method, resolution: Resolution) -> None:
    missed = np.asarray(result["status"]) == Status.INACCURATE
    if missed.any():
        warnings.warn(
            f"{missed.sum()} of {missed.size} prices by {type(method).__name__} miss tol={resolution.tol:g}: the "
            f"largest estimated error is {np.max(np.asarray(result['error'])[missed]):.1e}. `solve` gives each status.",
            AccuracyWarning,
            stacklevel=4,
        )
