"""Sensitivities by automatic differentiation, one for each option of a batch, and their errors.

A method's `gaps` are differentiated beside its price. So each derivative here has a first axis, with the Greek first
and then the measures of its error.
"""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import kept, own_arithmetic
from jaxprice._core.batching import batch_shape
from jaxprice._core.compiling import Program
from jaxprice._core.sharding import per_device
from jaxprice._core.status import Status
from jaxprice._core.trees import leaves
from jaxprice._verbs.bumps import along_vega, bumped, field_bumps, read_by_vega, with_fields
from jaxprice._verbs.greek_sizes import ROOM, is_certain, natural_sizes
from jaxprice._verbs.running import Result, Verb
from jaxprice._verbs.solving import Judge, Problem, Solution, price_complaint, problem_tiling, scale_of, with_estimate
from jaxprice._verbs.theta import by_equation, follows_from_gamma
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods import Method, Resolution
from jaxprice.methods._base import name_of
from jaxprice.models import Model
from jaxprice.models._smiles.model import Smiles

USUAL = ("delta", "gamma", "theta", "rho", "vega")
OTHERS = ("vanna", "volga", "charm", "speed", "dividend_rho")

# The price's own error, in units of a Greek's size, covers what no gap shows, and a gap that passes through zero.
_BESIDE_GAPS = 10.0


def _slope(fn: Callable[[Array], tuple[list[Array], Any]]) -> Callable[[Array], tuple[list[Array], Any]]:
    """From a function that gives its derivatives so far, to one that gives one more."""

    def further(x: Array) -> tuple[list[Array], Any]:
        values, slopes, extra = jax.jvp(fn, (x,), (jnp.ones(()),), has_aux=True)
        return [*values, slopes[-1]], extra

    return further


def _derivatives(fn: Callable[[Array], tuple[Array, Any]], order: int) -> tuple[list[Array], Any]:
    """The first thing that `fn` returns at zero, and its derivatives; and the second thing."""

    def listed(x: Array) -> tuple[list[Array], Any]:
        value, extra = fn(x)
        return [value], extra

    series: Any = listed
    for _ in range(order):
        series = _slope(series)
    return series(jnp.zeros(()))


def _priced(problem: Problem, method: Method, resolution: Resolution) -> tuple[Array, Any]:
    solution, estimate = with_estimate(*problem, method, resolution)
    return jnp.stack(jnp.broadcast_arrays(solution.price, *estimate.gaps)), (solution, estimate.tol)


def _directions(problem: Problem, local: bool, wanted: tuple[str, ...]) -> dict[str, Any]:
    option, model, market = problem
    bumps: dict[str, Any] = {"time": jnp.zeros(()), "model": field_bumps(model)}
    # Where the rates act through the forward and the discount alone, delta gives their Greeks, which saves directions.
    if not option.is_plain or market.dividends is not None or model.spot_dependent:
        bumps["rate"] = jnp.zeros(())
        if "dividend_rho" in wanted:
            bumps["yield"] = jnp.zeros(())
    if local and model.vega_from(model) is None:
        bumps["vol"] = jnp.zeros(())
        if "model" not in wanted:
            del bumps["model"]
    elif "model" not in wanted and model.vega_from(model) is not None:
        pairs = zip(bumps["model"], read_by_vega(model), strict=True)
        bumps["model"] = [bump if read else None for bump, read in pairs]
    if "market" in wanted:
        bumps["market"] = field_bumps(market)[1:]  # the spot's is delta
    return bumps


@own_arithmetic
def _greeks(
    option: Option, model: Model, market: Market, method: Method, resolution: Resolution, wanted: tuple[str, ...]
) -> Result:
    """The `USUAL` Greeks, and those `wanted` among the `OTHERS`, "model" and "market"."""
    problem, local = (option, model, market), method.reads_coefficients or isinstance(model, Smiles)
    bumps, jacobian, resolution = _directions(problem, local, wanted), jax.jacfwd, resolution._replace(with_gaps=True)
    if "charm" not in wanted and follows_from_gamma(option, model, method):
        del bumps["time"]
    if sum(bump.size for bump in jax.tree.leaves(bumps)) > 12 * math.prod(batch_shape(problem)):
        jacobian, resolution = jax.jacrev, resolution._replace(compact=False)

    def in_the_spot(bumps: dict[str, Any]) -> tuple[list[Array], Any]:
        *terms, later = bumped(*problem, bumps, local)

        def at(move: Array) -> tuple[Array, Any]:
            moved: Any = *terms, eqx.tree_at(lambda m: m.spot, later, market.spot + move)
            return _priced(moved, method, resolution)

        series, extra = _derivatives(at, 2 + ("speed" in wanted))
        return series[: 2 if {"vanna", "charm"} & set(wanted) else 1], (series, *extra)

    def in_the_vol(step: Array) -> tuple[Array, Any]:
        moved = bumped(*problem, {"vol": step}, local) if "vol" in bumps else (option, along_vega(model, step), market)
        return _priced(moved, method, resolution)[0], None

    def by_vol(slopes: dict[str, Any]) -> Array | None:
        return slopes["vol"] if "vol" in slopes else model.vega_from(with_fields(model, slopes["model"]))

    def by_time(slopes: dict[str, Any]) -> Array | None:
        return None if model.time_dependent and not local and model.after(jnp.zeros(())) is None else slopes["time"]

    (slopes, *of_delta), (series, solution, tol) = jacobian(in_the_spot, has_aux=True)(bumps)
    price, delta, gamma = series[:3]
    theta = by_time(slopes) if "time" in slopes else by_equation(*problem, price, delta, gamma)
    found: dict[str, Any] = {"delta": delta, "gamma": gamma, "theta": theta, "vega": by_vol(slopes)}
    through_forward = jnp.zeros_like(delta) if market.is_futures else option.maturity * market.spot * delta
    found["rho"] = slopes["rate"] if "rate" in slopes else through_forward - option.paid_at * price
    others: dict[str, Callable[[], Any]] = {
        "vanna": lambda: by_vol(of_delta[0]),
        "volga": lambda: None if found["vega"] is None else _derivatives(in_the_vol, 2)[0][2],
        "charm": lambda: by_time(of_delta[0]),
        "speed": lambda: series[3],
        "dividend_rho": lambda: slopes["yield"] if "yield" in slopes else -through_forward,
        # An integer field has no derivative, which must not read as a derivative of zero.
        "model": lambda: [
            slope if eqx.is_inexact_array(leaf.value) else slope * jnp.nan
            for leaf, slope in zip((leaf for leaf in leaves(model) if not leaf.fixed), slopes["model"], strict=True)
        ],
        "market": lambda: [delta, *slopes["market"]],
    }
    return _judged(found | {name: others[name]() for name in wanted}, solution, tol, problem)


def _judged(found: dict[str, Any], solution: Solution, tol: Array, problem: Problem) -> Result:
    """Each Greek, its error and its `_miss` over what it is allowed. One that is not defined is NaN, and no miss."""
    option, model, market = jax.lax.stop_gradient(problem)
    shape, scale, invalid = (
        solution.price.shape,
        scale_of(option, model, market),
        solution.status == Status.INVALID_INPUT,
    )
    sizes, share = natural_sizes(option, model.in_market(market), market), solution.error / scale
    result: Result = {"price": solution.price, "error": solution.error, "miss": share / tol, "price_miss": share / tol}

    def split(table: Array | None, size: Array | float) -> tuple[Array, Array]:
        if table is None:
            return jnp.full(shape, jnp.nan), jnp.full(shape, jnp.nan)
        table = kept(table)
        bad, lost = (each.reshape(shape + (1,) * (table.ndim - 1 - len(shape))) for each in (invalid, share))
        value, gaps = jnp.where(bad, jnp.nan, table[0]), jax.lax.stop_gradient(jnp.abs(table))
        if len(gaps) > 1:
            error = jnp.max(gaps[1:], axis=0) + _BESIDE_GAPS * lost * size
        else:
            error = ROOM / 2 * lost * jnp.maximum(size, gaps[0])
        return value, jnp.where(bad, jnp.nan, jnp.where(jnp.isfinite(value) & ~jnp.isnan(error), error, jnp.inf))

    for name, table in found.items():
        if isinstance(table, list):
            pairs = [split(each, 0.0) for each in table]  # none, for a local vol that is a plain function
            result[name], result[f"{name}_error"] = [value for value, _ in pairs], [error for _, error in pairs]
            continue
        result[name], result[f"{name}_error"] = split(table, scale * sizes[name])
        if table is not None:
            spike = jnp.where(is_certain(sizes, option.maturity), jnp.abs(jax.lax.stop_gradient(result[name])), 0.0)
            result[f"{name}_miss"] = result[f"{name}_error"] / (
                ROOM * tol * (scale * sizes[name] + jnp.nan_to_num(spike))
            )
            result["miss"] = jnp.maximum(result["miss"], result[f"{name}_miss"])
    status = jnp.where((result["miss"] > 1) & ~invalid, Status.INACCURATE, solution.status)
    return {**result, "status": status.astype(jnp.int32)}


def _complaint(result: Result, missed: np.ndarray, method: Method, resolution: Resolution) -> str:
    misses = {name: np.asarray(result[f"{name}_miss"]) for name in (*USUAL, *OTHERS) if f"{name}_miss" in result}
    named = [f"{name} ({np.max(miss[miss > 1]):.2g} times)" for name, miss in misses.items() if np.any(miss > 1)]
    text = (
        f"{missed.sum()} of {missed.size} options have Greeks by {name_of(method)} that may miss what "
        f"tol={resolution.tol:g} promises: {', '.join(named)}. `Greeks.errors` gives each estimate."
    )
    if not (prices := np.asarray(result["price_miss"]) > 1).any():
        return text
    return price_complaint(result, prices, method, resolution) + f" {text}" * bool(named)


OF_GREEKS = Judge("miss", _complaint, depth=4)
GREEKS = Verb(Program(per_device(_greeks), static=3), problem_tiling)
