"""The verb: checks its arguments, lays the quotes out, fits, and reports."""

import functools
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxprice._core import checks
from jaxprice._core.arithmetic import float_type, own_arithmetic
from jaxprice._core.batching import batch_shape, take
from jaxprice._core.conversion import as_array, as_declared, unmasked
from jaxprice._core.fields import Function
from jaxprice._core.modules import replaced
from jaxprice._core.numpy_or_jax import module_of
from jaxprice._core.status import AccuracyWarning, Status
from jaxprice._core.tracing import is_ordinary
from jaxprice._core.trees import leaves
from jaxprice._verbs.quoting import BlackVols, NormalVols
from jaxprice._verbs.running import is_on_one_device, on_device, seen_status
from jaxprice.calibration._bare import bare_fit
from jaxprice.calibration._parameters import box, free_leaves, limits_by_leaf, unflatten
from jaxprice.calibration._quotes import Pricer, Quotes, Rows, group, in_rows
from jaxprice.calibration._result import Fit
from jaxprice.calibration._surface import fit_surface, is_surface
from jaxprice.calibration._traced_fit import Outcome, Plan, Problem, fit
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods._base import Method
from jaxprice.models import Model
from jaxprice.surface._quotes import USUAL_VOL, Quoted, percentage_warning

_VOLS = {"implied_vols": BlackVols(), "normal_vols": NormalVols()}


def calibrate(
    model: Any,
    option: Option,
    market: Market,
    *,
    prices: Any = None,
    implied_vols: Any = None,
    normal_vols: Any = None,
    weights: Any = None,
    frozen: str | Iterable[str] = (),
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    penalty: Callable[[Any], Any] | None = None,
    optimizer: Any = None,
    max_steps: int | None = None,
    method: Method | None = None,
    tol: float | None = None,
    progress: Callable[[int, float], Any] | None = None,
    bids: Any = None,
    asks: Any = None,
    smoothing: Any = None,
) -> Any:
    """Fit a model to quotes: minimise sum(weights * (model - market)**2) + sum(penalty(model)**2).

    On concrete values, a fit that stops short, or whose prices miss `tol`, draws an `AccuracyWarning`. Under a JAX
    transformation, read `status`. The fit can be differentiated in the quotes and the market.

    Args:
        model: Where to start. `VolSurface`, the class or an instance, needs no start: it is fitted as by
            `VolSurface.fit`, and gives a `SurfaceFit`.
        option: The quoted contracts.
        market: The spot, rates and dividends.
        prices: The quotes as prices. Those that are NaN or masked are left out.
        implied_vols: The quotes as Black-Scholes vols, in place of `prices`.
        normal_vols: The quotes as normal (Bachelier) vols, in place of either.
        weights: The weight of each squared error; 1 by default.
        frozen: The names of fields that keep their starting values.
        bounds: (lower, upper) by field name, with None for no limit. Each field's valid range always holds.
        penalty: Maps a model to extra residuals. By default it is the model's own, which only surfaces have.
        optimizer: Any optax optimiser, in place of Levenberg-Marquardt.
        max_steps: The most steps to take: 200 by default, or 2,000 with an `optimizer`.
        method: How to price, as for `solve`. If it is left out, a bare fit of a local vol with many parameters is
            steered by approximate slopes, which is far quicker.
        tol: That method's tolerance.
        progress: Called after each step with its number and the least sum so far. A fit that is traced or sharded, or
            has an `optimizer`, is one compiled loop and cannot call it.
        bids: For a `VolSurface`, the bids, in the units of the quotes.
        asks: Likewise the asks.
        smoothing: For a `VolSurface`, the weight of its roughness; 1 by default.

    Returns:
        A `Fit`.

    Raises:
        ValueError: If a concrete value is out of range, shapes do not broadcast, or there is nothing to fit.

    Examples:
        >>> ladder = jp.Option(jp.Call([90.0, 100.0, 110.0]), 1.0)
        >>> fit = jp.calibrate(model, ladder, market, implied_vols=[0.27, 0.25, 0.23])
        >>> print(f"{fit.model.vol:.4f}")
        0.2500
    """
    given = {"prices": prices, "implied_vols": implied_vols, "normal_vols": normal_vols}
    if sum(each is not None for each in given.values()) != 1:
        raise ValueError("give the quotes as either prices= or implied_vols=, or else as normal_vols=")
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise ValueError(f"optimizer must be an optax optimiser such as optax.adam(0.05), got {optimizer!r}")
    if max_steps is not None and (not isinstance(max_steps, int | np.integer) or max_steps < 0):
        raise ValueError(f"max_steps must be a whole number, not negative; got {max_steps!r}")
    if is_surface(model):
        others = {"bounds": bounds, "penalty": penalty, "optimizer": optimizer, "method": method, "tol": tol}
        _refuse({"frozen": frozen or None, "normal_vols": normal_vols, **others}, "does not apply to a VolSurface")
        quoted = Quoted.of(
            option, market, {**given, "bids": bids, "asks": asks}, weights, 1.0 if smoothing is None else smoothing
        )
        return fit_surface(model, quoted, max_steps, progress)
    _refuse({"bids": bids, "asks": asks, "smoothing": smoothing}, "is for a VolSurface; other fits take `weights`")
    if max_steps is None:
        max_steps = 200 if optimizer is None else 2000
    name, values = next(each for each in given.items() if each[1] is not None)
    option, model, market = as_declared((option, model, market))
    quotes = Quotes(as_array(values), as_array(1.0 if weights is None else unmasked(weights, 0.0)), option, market)
    pricer = Pricer.choose(model, quotes, _VOLS.get(name), method, tol)
    shape = batch_shape((model, quotes))
    if quotes.values.shape != shape:
        raise ValueError(f"{name} has shape {quotes.values.shape}, but the options and weights broadcast to {shape}")
    plan = Plan(pricer, free_leaves(model, frozen), optimizer, int(max_steps))
    limits, extra = limits_by_leaf(model, bounds), None if penalty is None else Function(penalty)
    ordinary = is_ordinary() and optimizer is None and is_on_one_device(jax.tree.leaves((model, quotes)))
    check = functools.partial(_check_values, model, quotes, name)

    def attempt(start: Model, plan: Plan) -> Fit:
        if ordinary:
            start, known = checks.on_host((start, quotes))
            outcome = bare_fit(
                Problem(start, known, box(start, plan.free, limits), extra), plan, check, progress, method is not None
            )
            return on_device(_as_fit(outcome, start, known, plan))
        if checks.can_see((start, quotes)):
            check()
        rows, same = _layout(start, quotes) or (None, ())
        return _traced(start, quotes, limits, extra, rows, same, plan)

    if ordinary:
        checks.raise_if_invalid(model)
    result = attempt(model, plan)
    if (status := seen_status(vars(result), (model, quotes))) is None:
        return result
    if (
        status
        or checks.is_unusual((model, quotes))
        or (name == "implied_vols" and np.any(np.asarray(quotes.values) > USUAL_VOL))
    ):
        _warn_if_unusual(model, check(), name)
    for effort in range(1, pricer.method.most_effort() + 1):
        if status == Status.INACCURATE:
            finer = pricer._replace(resolution=pricer.resolution._replace(effort=effort))
            again = attempt(result.model, plan._replace(pricer=finer))
            result = replaced(again, steps=on_device(np.asarray(np.asarray(again.steps) + np.asarray(result.steps))))
            status = np.asarray(result.status)
    if status == Status.NOT_CONVERGED:
        message = f"the fit stopped short of a minimum after {result.steps} steps"
        warnings.warn(f"{message}; try another start, `bounds` or `max_steps`", AccuracyWarning, stacklevel=2)
    elif status == Status.INACCURATE:
        message = f"some prices of the fitted model miss tol={pricer.resolution.tol:g}"
        warnings.warn(message + (", or determine no vol" if prices is None else ""), AccuracyWarning, stacklevel=2)
    return result


def _refuse(arguments: dict[str, Any], reason: str) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise ValueError(f"`{name}` {reason}")


def _layout(model: Model, quotes: Quotes) -> tuple[Rows, tuple[bool, ...]] | None:
    one_model = all(np.size(leaf.value) == 1 for leaf in leaves(model) if leaf.broadcasts)
    if quotes.values.ndim != 1 or not one_model or checks.is_traced(quotes.option.maturity):
        return None
    return group(quotes, quotes.values.size)


@functools.partial(jax.jit, static_argnums=(5, 6))
@own_arithmetic
def _traced(
    model: Model,
    quotes: Quotes,
    limits: dict[int, Any],
    penalty: Function | None,
    rows: Rows | None,
    same: tuple[bool, ...],
    plan: Plan,
) -> Fit:
    start, valid = checks.screen(model)
    laid = quotes if rows is None else in_rows(quotes, rows, same)
    outcome = fit(Problem(start, laid, box(start, plan.free, limits), penalty), plan=plan)
    status = jnp.where(jnp.all(valid), outcome.status, Status.INVALID_INPUT)
    misses = outcome.misses if rows is None else outcome.misses.ravel()[rows.cell]
    return _as_fit(outcome._replace(status=status, misses=misses), model, quotes, plan)


def _as_fit(outcome: Outcome, model: Model, quotes: Quotes, plan: Plan) -> Fit:
    xp = module_of(outcome.x)
    x, misses, errors = (
        xp.where(outcome.status == Status.INVALID_INPUT, xp.nan, part).astype(float_type())
        for part in (outcome.x, outcome.misses, outcome.standard_errors)
    )
    return Fit(
        unflatten(model, plan.free, x),
        xp.where(xp.isnan(quotes.values), xp.nan, misses),
        outcome.status.astype("int32"),
        xp.asarray(outcome.steps, jax.dtypes.canonicalize_dtype(int)),
        unflatten(jax.tree.map(xp.zeros_like, model), plan.free, errors),
    )


def _check_values(model: Model, quotes: Quotes, name: str) -> Quotes:
    """Raise for bad concrete input, or return the quotes that count. A contract with no quote may hold anything."""
    counted = checks.on_host(quotes).counted
    if not counted.any():
        raise ValueError(f"there is nothing to fit: all {name} are NaN or have no weight")
    used = quotes if counted.all() else take(quotes, np.nonzero(counted))
    checks.raise_if_invalid(model)
    checks.raise_if_invalid((used, NormalVols() if model.allows_negative and name != "implied_vols" else None))
    in_vols = name in _VOLS
    for label, array, signed in ((name, used.values, not in_vols), ("weights", used.weights, False)):
        values = np.ravel(array)
        if (bad := values[~np.isfinite(values) | ((values < 0) & (not signed))]).size:
            raise ValueError(f"{label} must be finite{'' if signed else ' and at least 0'}, got {bad[0]}")
    if in_vols and np.any(np.asarray(used.option.maturity) == 0):
        raise ValueError("Option.maturity must be above 0 for an implied vol, got 0.0")
    return used


def _warn_if_unusual(model: Model, used: Quotes, name: str) -> None:
    checks.warn_if_unusual((model, used))
    if name == "implied_vols" and (largest := np.max(np.asarray(used.values))) > USUAL_VOL:
        warnings.warn(percentage_warning(largest), stacklevel=3)
