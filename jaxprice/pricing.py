"""Prices, with an error estimate and a status for each."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.checks import is_traced
from jaxprice._core.conversion import as_declared
from jaxprice._core.modules import replaced
from jaxprice._core.sharding import per_device
from jaxprice._core.status import Status
from jaxprice._core.tracing import is_bare
from jaxprice._verbs.running import on_device
from jaxprice._verbs.solving import SOLVE, Solution, run, settle, solve_once
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods import Boundary, Method, Resolution
from jaxprice.models import Model

__all__ = ["Solution", "price", "solve"]

_JUDGED = "price", "error", "status"


def solve(
    option: Option, model: Model, market: Market, *, method: Method | None = None, tol: float | None = None
) -> Solution:
    """Price a batch of options, and say how accurate each price is.

    On concrete values, a price that misses `tol` is refined and, failing that, draws an `AccuracyWarning`. Under a JAX
    transformation nothing can raise, refine or warn, so read `status`.

    Args:
        option: The contracts.
        model: How the spot moves.
        market: The spot, rates and dividends. The fields of all three broadcast against each other.
        method: How to price. By default, the fastest method that covers the problem.
        tol: The absolute error allowed, over the contract's scale: a plain number, not a traced one. The default
            depends on the kind of problem.

    Raises:
        ValueError: If a concrete value is out of range, shapes do not broadcast, or `method` cannot price the problem.

    Examples:
        >>> jp.solve(call, model, market)
        Solution(price=10.450584, error=..., status=OK, method=ClosedForm(), boundary=None)
    """
    problem = as_declared((option, model, market))
    method, resolution = settle(problem, method, tol)
    found = on_device(run(SOLVE, problem, (method, resolution)))
    ends = dict(zip(("times", "lower", "upper"), found.pop("boundary"), strict=False))
    boundary = replaced(Boundary, **ends) if ends else None
    return replaced(Solution, **found, method=type(method).for_any_values(method), boundary=boundary)


def price(
    option: Option,
    model: Model,
    market: Market,
    *,
    method: Method | None = None,
    tol: float | None = None,
    strict: bool = False,
) -> Array:
    """The prices of `solve`. Under a JAX transformation they come with no status, and skip the cost of the estimate.

    Args:
        option: The contracts.
        model: How the spot moves.
        market: The spot, rates and dividends. The fields of all three broadcast against each other.
        method: How to price. By default, the fastest method that covers the problem.
        tol: The absolute error allowed, over the contract's scale: a plain number, not a traced one. The default
            depends on the kind of problem.
        strict: Whether a price that misses `tol` becomes NaN, as do its derivatives. Under a transformation, the
            estimate is then computed after all.

    Examples:
        >>> print(jp.price(jp.Option(jp.Call([90.0, 100.0, 110.0]), 1.0), model, market).round(4))
        [16.6994 10.4506  6.0401]
        >>> print(f"{jax.grad(lambda spot: jp.price(call, model, jp.Market(spot, 0.05)))(100.0):.4f}")
        0.6368
    """
    problem = as_declared((option, model, market))
    settings = settle(problem, method, tol)
    if not is_bare() and is_traced(problem):
        return _price_only(*problem, *settings, strict)
    found = run(SOLVE, problem, settings, _JUDGED)
    return on_device(_or_nan(found["price"], found["status"]) if strict else found["price"])


def _or_nan(price: Any, status: Any) -> Any:
    xp: Any = np if isinstance(price, np.ndarray) else jnp
    return price * xp.where(status == Status.OK.value, 1.0, np.nan).astype(price.dtype)


@functools.partial(jax.jit, static_argnums=(3, 4, 5))
def _price_only(
    option: Option, model: Model, market: Market, method: Method, resolution: Resolution, strict: bool
) -> Array:
    solution = per_device(solve_once)(option, model, market, method, resolution)
    return _or_nan(solution.price, solution.status) if strict else solution.price
