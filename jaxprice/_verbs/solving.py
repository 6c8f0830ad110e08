"""The path of a price: static choices, one traced core, and what a bare call does about bad input and misses."""

import functools
import warnings
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core import checks
from jaxprice._core.arithmetic import kept, own_arithmetic
from jaxprice._core.batching import batch_shape, mapped_alone
from jaxprice._core.compiling import Program
from jaxprice._core.printing import Printed, batch_frame
from jaxprice._core.sharding import per_device
from jaxprice._core.status import AccuracyWarning, InputWarning, Status
from jaxprice._core.tiling import Tiling
from jaxprice._core.tracing import is_bare
from jaxprice._verbs.running import Result, Verb, evaluate, is_ours, refine, restated, seen_status
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods._base import Boundary, Estimate, Method, Resolution, name_of
from jaxprice.methods._choice import choose
from jaxprice.methods.problem._expiring import at_expiry, still_running
from jaxprice.methods.problem._ladders import beside_payoff
from jaxprice.methods.problem._others import descendants
from jaxprice.methods.problem._payment import paid_at_expiry
from jaxprice.models import Model

Problem = tuple[Option, Model, Market]


class Solution(Printed):
    """What `solve` returns. Each array has the shape of the batch.

    Attributes:
        price: The prices.
        error: An estimate of each one's absolute error.
        status: Each one's `Status`, as an integer.
        method: The method that was chosen.
        boundary: For an American, where it is exercised; otherwise None.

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
    mapped = checks.is_traced(option.payoff) and mapped_alone(option.payoff, (beside_payoff(option), model, market))
    return method, resolution._replace(mapped_payoff=mapped)


def scale_of(option: Option, model: Model, market: Market) -> Array:
    """The size against which `tol` is measured."""
    return option.scale(model.level(market.spot, option.maturity))


def solve_once(option: Option, model: Model, market: Market, method: Method, resolution: Resolution) -> Solution:
    """The traceable core of every verb: screens the inputs, runs the method once and sets the status."""
    return with_estimate(option, model, market, method, resolution)[0]


@own_arithmetic
def with_estimate(
    option: Option, model: Model, market: Market, method: Method, resolution: Resolution
) -> tuple[Solution, Estimate]:
    """The solution, and what the method found for the options that are alive."""
    shape = batch_shape((option, model, market))
    if resolution.compact:
        # A bare call uses no result of bad input, and XLA would repeat each replacement wherever the value is used.
        valid = checks.are_valid((option, model, market))
    else:
        (option, model, market), valid = checks.screen((option, model, market))
    scale = scale_of(option, model, market)
    option, delay = paid_at_expiry(option, market)
    running, alive = still_running(option)
    estimate = method.estimate(running, model.in_market(market), market, resolution)
    if resolution.compact:
        estimate = estimate._replace(price=kept(estimate.price), error=kept(estimate.error))
    value = delay * jnp.where(alive, estimate.price, at_expiry(option, market))
    error = jax.lax.stop_gradient(delay * jnp.where(alive, estimate.error, 0.0))
    error = jnp.where(jnp.isfinite(value) & ~jnp.isnan(error), error, jnp.inf)
    tol = resolution.tol if estimate.tol is None else estimate.tol
    status = jnp.where(error <= tol * scale, Status.OK, Status.INACCURATE)
    solution = Solution(
        jnp.broadcast_to(jnp.where(valid, value, jnp.nan), shape),
        jnp.broadcast_to(jnp.where(valid, error, jnp.nan), shape),
        jnp.broadcast_to(jnp.where(valid, status, Status.INVALID_INPUT), shape).astype(jnp.int32),
        method.for_any_values(),
        jax.tree.map(lambda part: jnp.where((valid & alive)[..., None], part, jnp.nan), estimate.boundary),
    )
    return solution, estimate._replace(
        tol=jnp.asarray(tol), gaps=tuple(delay * jnp.where(alive, gap, 0.0) for gap in estimate.gaps)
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


class Judge(NamedTuple):
    """How a verb's results are compared when one is refined, and what is said of those that still miss."""

    measure: str  # the entry of a result that should be small
    complaint: Callable[[Result, np.ndarray, Method, Resolution], str]
    depth: int = 3  # of the user's own call, for a warning


def price_complaint(result: Result, missed: np.ndarray, method: Method, resolution: Resolution) -> str:
    return (
        f"{missed.sum()} of {missed.size} prices by {name_of(method)} miss tol={resolution.tol:g}: the "
        f"largest estimated error is {np.max(np.asarray(result['error'])[missed]):.1e}. `solve` gives each status."
    )


_OF_PRICES = Judge("error", price_complaint)


def run(
    verb: Verb,
    problem: Problem,
    settings: tuple[Any, ...],
    wanted: Collection[str] | None = None,
    judge: Judge = _OF_PRICES,
) -> Result:
    """Run a verb, whose `settings` start with those of `settle`. On concrete values, raise, then refine or warn."""
    result = evaluate(verb, problem, settings, wanted)
    if (status := seen_status(result, problem)) is None:
        return result
    if suspect := np.count_nonzero(status):
        checks.raise_if_invalid(problem)
    checks.warn_if_unusual(problem, judge.depth + 1)
    if caveat := problem[1].caveat(_horizon(problem[0])):
        warnings.warn(caveat, InputWarning, stacklevel=judge.depth)
    if not suspect:
        return result

    def is_better(old: Result, new: Result, index: Any) -> np.ndarray:
        return (np.asarray(new[judge.measure]) < np.asarray(old[judge.measure])[index]) & np.isfinite(new["price"])

    attempts = retries(problem, *settings[:2])
    while (missed := np.asarray(result["status"]) == Status.INACCURATE).any() and (finer := next(attempts, None)):
        result = refine(result, verb, problem, (*finer, *settings[2:]), is_better)
    if missed.any():
        method, resolution = settings[:2]
        resolution = method.resolved(*problem, resolution)
        warnings.warn(judge.complaint(result, missed, method, resolution), AccuracyWarning, stacklevel=judge.depth)
    return result


def _horizon(option: Option) -> Any:
    """The latest maturity of each contract and of the options that it reads."""
    return functools.reduce(np.maximum, [other.maturity for other in descendants(option)], option.maturity)
