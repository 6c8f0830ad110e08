"""The verb: checks its arguments, lays the quotes out, fits, and reports."""

import functools
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core import checks
from jaxprice._core.batching import batch_shape, take
from jaxprice._core.fields import Function, as_array, leaves
from jaxprice._core.status import AccuracyWarning, InputWarning, Status
from jaxprice.calibration._fit import Plan, Problem, fit
from jaxprice.calibration._parameters import box, free_leaves, limits_by_leaf, unflatten
from jaxprice.calibration._quotes import Pricer, Quotes, Rows, group, in_rows
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods._base import Method
from jaxprice.models import Model

_USUAL_VOL = 4.99


class Fit(eqx.Module):
    """The fitted `model`, and its `residuals`: model minus market, in the quotes' units and shape, NaN where none.

    `status` is one `Status` for the whole fit. `standard_errors` has the model's shape, with zeros where frozen.
    """

    model: Any
    residuals: Array
    status: Array
    steps: Array
    standard_errors: Any


def calibrate(
    model: Model,
    option: Option,
    market: Market,
    *,
    prices: Any = None,
    implied_vols: Any = None,
    weights: Any = None,
    frozen: str | Iterable[str] = (),
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    penalty: Callable[[Any], Any] | None = None,
    optimizer: Any = None,
    max_steps: int | None = None,
    method: Method | None = None,
    tol: float | None = None,
) -> Fit:
    """Starting from `model`, minimise sum(weights * (model - market)**2) + sum(penalty(model)**2).

    The quotes are `prices` or `implied_vols`; those that are NaN are left out. `frozen` names fields that keep their
    values, and `bounds` maps names to (lower, upper). `penalty` defaults to the model's own, which is none for all but
    surfaces. `optimizer` is any optax optimiser in place of Levenberg-Marquardt. `method` and `tol` are the pricer's.

    On concrete values, bad input raises `ValueError`, and a fit that stops short or whose prices miss `tol` is warned
    of. Under a JAX transformation, read `status`.
    """
    if (prices is None) == (implied_vols is None):
        raise ValueError("give the quotes as either prices= or implied_vols=")
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise ValueError(f"optimizer must be an optax optimiser such as optax.adam(0.05), got {optimizer!r}")
    if max_steps is None:
        max_steps = 200 if optimizer is None else 2000
    if not isinstance(max_steps, int | np.integer) or max_steps < 0:
        raise ValueError(f"max_steps must be a whole number, not negative; got {max_steps!r}")
    name, values = ("prices", prices) if implied_vols is None else ("implied_vols", implied_vols)
    quotes = Quotes(as_array(values), as_array(1.0 if weights is None else weights), option, market)
    pricer = Pricer.choose(model, quotes, prices is None, method, tol)
    shape = batch_shape((model, quotes))
    if quotes.values.shape != shape:
        raise ValueError(f"{name} has shape {quotes.values.shape}, but the options and weights broadcast to {shape}")
    plan = Plan(pricer, free_leaves(model, frozen), optimizer, int(max_steps))
    rows, same = _layout(model, quotes) or (None, ())
    rest = quotes, limits_by_leaf(model, bounds), None if penalty is None else Function(penalty), rows

    result, suspect = _calibrate(model, *rest, same, plan)
    if checks.is_traced(result) or not suspect:
        return result
    _check_values(model, quotes, name)
    for effort in range(1, pricer.method.most_effort() + 1):
        if result.status == Status.INACCURATE:
            finer = pricer._replace(resolution=pricer.resolution._replace(effort=effort))
            again, _ = _calibrate(result.model, *rest, same, plan._replace(pricer=finer))
            result = eqx.tree_at(lambda f: f.steps, again, again.steps + result.steps)
    if result.status == Status.NOT_CONVERGED:
        message = f"the fit stopped short of a minimum after {result.steps} steps"
        warnings.warn(f"{message}; try another start, `bounds` or `max_steps`", AccuracyWarning, stacklevel=2)
    elif result.status == Status.INACCURATE:
        message = f"some prices of the fitted model miss tol={pricer.resolution.tol:g}"
        warnings.warn(message + (", or determine no vol" if prices is None else ""), AccuracyWarning, stacklevel=2)
    return result


def _layout(model: Model, quotes: Quotes) -> tuple[Rows, tuple[bool, ...]] | None:
    one_model = all(np.size(leaf.value) == 1 for leaf in leaves(model) if leaf.broadcasts)
    if quotes.values.ndim != 1 or not one_model or checks.is_traced(quotes.option.maturity):
        return None
    return group(quotes, quotes.values.size)


# A fit prices many times over, so it is worth the default compiler settings, which are slower to compile.
@functools.partial(jax.jit, static_argnums=(5, 6))
def _calibrate(
    model: Model,
    quotes: Quotes,
    limits: dict[int, Any],
    penalty: Function | None,
    rows: Rows | None,
    same: tuple[bool, ...],
    plan: Plan,
) -> tuple[Fit, Array]:
    """The fit, and whether a bare call has anything to look into."""
    start, valid = checks.screen(model)
    laid = quotes if rows is None else in_rows(quotes, rows, same)
    with jax.default_matmul_precision("highest"):
        outcome = fit(Problem(start, laid, box(start, plan.free, limits), penalty), plan=plan)
    status = jnp.where(jnp.all(valid), outcome.status, Status.INVALID_INPUT).astype(jnp.int32)
    misses = outcome.misses if rows is None else outcome.misses.ravel()[rows.cell]
    x, misses, errors = (
        jnp.where(status == Status.INVALID_INPUT, jnp.nan, part)
        for part in (outcome.x, misses, outcome.standard_errors)
    )
    result = Fit(
        unflatten(model, plan.free, x),
        jnp.where(jnp.isnan(quotes.values), jnp.nan, misses),
        status,
        outcome.steps,
        unflatten(jax.tree.map(jnp.zeros_like, model), plan.free, errors),
    )
    unusual = checks.looks_unusual((model, quotes))
    if plan.pricer.inverter is not None:
        unusual |= jnp.any(quotes.values > _USUAL_VOL)
    return result, unusual | (status != Status.OK)


def _check_values(model: Model, quotes: Quotes, name: str) -> None:
    """Raise or warn for concrete input. A contract with no quote may hold anything."""
    counted = np.asarray(quotes.counted)
    if not counted.any():
        raise ValueError(f"there is nothing to fit: all {name} are NaN or have no weight")
    used = quotes if counted.all() else take(quotes, np.nonzero(counted))
    checks.raise_if_invalid(model)
    checks.raise_if_invalid(used)
    in_vols = name == "implied_vols"
    for label, array, signed in ((name, used.values, not in_vols), ("weights", used.weights, False)):
        values = np.ravel(array)
        if (bad := values[~np.isfinite(values) | ((values < 0) & (not signed))]).size:
            raise ValueError(f"{label} must be finite{'' if signed else ' and at least 0'}, got {bad[0]}")
    if in_vols and np.any(np.asarray(used.option.maturity) == 0):
        raise ValueError("Option.maturity must be above 0 for an implied vol, got 0.0")
    checks.warn_if_unusual((model, used))
    if in_vols and (largest := np.max(used.values)) > _USUAL_VOL:
        message = f"implied_vols holds {largest:g}, which looks like a percentage; it is read as a decimal"
        warnings.warn(f"{message} (0.2 means 20%)", InputWarning, stacklevel=3)
