"""Sensitivities by automatic differentiation, one for each option of a batch."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.batching import batch_shape
from jaxprice._core.compiling import Program
from jaxprice._core.fields import as_declared, entries, leaves
from jaxprice._core.modules import replaced
from jaxprice._core.printing import Printed, batch_frame
from jaxprice._core.sharding import per_device
from jaxprice._core.status import Status
from jaxprice._verbs.running import Result, Verb, on_device
from jaxprice._verbs.solving import problem_tiling, run, settle, solve_once
from jaxprice.contracts import Option
from jaxprice.market import Curve, Market
from jaxprice.methods import PDE, Method, Resolution
from jaxprice.methods.pde._following import FollowingPDE
from jaxprice.models import Model
from jaxprice.models._perturbed import perturbed


class Greeks(Printed):
    """What `greeks` returns. Each array has the shape of the batch. A Greek that a model does not define is NaN.

    Attributes:
        price: The prices.
        delta: The derivative in the spot.
        gamma: The second derivative in the spot.
        theta: The change in a calendar year, as every date comes nearer.
        rho: The derivative in a parallel shift of the rate, per 1.00.
        vega: The derivative in the volatility, per 1.00.
        model: An object of the model's class that holds the derivative in each field, with the batch's axes first.
        error: An estimate of the absolute error of each price.
        status: Each price's `Status`, as an integer.

    Examples:
        >>> jp.greeks(call, model, market).to_frame()[["delta", "model.vol", "status"]]
              delta  model.vol status
        0  0.636831  37.524035     OK
    """

    price: Array
    delta: Array
    gamma: Array
    theta: Array
    rho: Array
    vega: Array
    model: Any
    error: Array
    status: Array

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each option, and a column such as "model.kappa" for each model field."""
        columns = {name: getattr(self, name) for name in ("price", "delta", "gamma", "theta", "rho", "vega")}
        columns |= {f"model.{name}": slope for name, slope in entries(self.model, self.price.ndim).items()}
        return batch_frame(self.price.shape, {**columns, "error": self.error, "status": self.status})


def headline_greeks(
    option: Option, model: Model, market: Market, *, method: Method | None, tol: float | None
) -> Greeks:
    """`greeks` with `model` left as None, which spares a derivative for every parameter of a surface."""
    problem = as_declared((option, model, market))
    return as_greeks(run(_HEADLINE, problem, *settle(problem, method, tol)), model)


def as_greeks(result: Result, model: Model) -> Greeks:
    found = on_device(result)
    slopes = found.pop("model")
    by_field = None if slopes is None else jax.tree.unflatten(jax.tree.structure(model), slopes)
    return replaced(Greeks, **found, model=by_field)


def _greeks(
    option: Option, model: Model, market: Market, method: Method, resolution: Resolution, by_fields: bool = True
) -> Result:
    shape, fields = batch_shape((option, model, market)), [leaf for leaf in leaves(model) if not leaf.fixed]
    # An option depends on one element of a field that broadcasts, so a single bump of the whole field gives every
    # option its own derivative. Shared parameters, such as a spline's, are bumped one by one.
    bumps = {
        "time": jnp.zeros(()),
        "model": [jnp.zeros(() if leaf.broadcasts else jnp.shape(leaf.value)) for leaf in fields],
    }
    # Where the rate acts through the forward and the discount alone, rho follows from delta, which saves a direction.
    if not option.is_plain or market.dividends is not None or model.spot_dependent:
        bumps["rate"] = jnp.zeros(())
    # Only the PDE reads a model through its coefficients, which can be shifted in size and in time.
    local = isinstance(method, PDE | FollowingPDE)
    if local and model.vega_from(model) is None:
        bumps["vol"] = jnp.zeros(())
        if not by_fields:
            del bumps["model"]

    def priced(bumps: dict[str, Any]) -> tuple[Array, Any]:
        later_option, bumped_model, later_market = _bumped(option, model, market, bumps, local)

        def at(move: Array) -> tuple[Array, Any]:
            moved = eqx.tree_at(lambda m: m.spot, later_market, market.spot + move)
            solution = solve_once(later_option, bumped_model, moved, method, resolution)
            return solution.price, solution

        def slope(move: Array) -> tuple[Array, Any]:
            _, delta, solution = jax.jvp(at, (move,), (jnp.ones(()),), has_aux=True)
            return delta, solution

        delta, gamma, solution = jax.jvp(slope, (jnp.zeros(()),), (jnp.ones(()),), has_aux=True)
        return solution.price, (solution, delta, gamma)

    directions = sum(bump.size for bump in jax.tree.leaves(bumps))
    jacobian = jax.jacfwd
    if directions > 12 * math.prod(shape):
        jacobian, resolution = jax.jacrev, resolution._replace(compact=False)
    slopes, (solution, delta, gamma) = jacobian(priced, has_aux=True)(bumps)
    by_field = None
    if "model" in slopes:
        # An integer field has no derivative, which must not read as a derivative of zero.
        pairs = zip(fields, slopes["model"], strict=True)
        by_field = [slope if eqx.is_inexact_array(field.value) else slope * jnp.nan for field, slope in pairs]
    vega = slopes["vol"] if "vol" in slopes else model.vega_from(_with_fields(model, by_field or []))
    rho = slopes["rate"] if "rate" in slopes else option.maturity * (market.spot * delta - solution.price)
    unknown = jnp.full(shape, jnp.nan)
    theta = unknown if model.time_dependent and not local else slopes["time"]
    invalid = solution.status == Status.INVALID_INPUT
    delta, gamma, theta, rho, vega, by_field = jax.tree.map(
        lambda x: jnp.where(invalid.reshape(shape + (1,) * (x.ndim - len(shape))), jnp.nan, x),
        (delta, gamma, theta, rho, unknown if vega is None else vega, by_field if by_fields else None),
    )
    judged = {"price": solution.price, "error": solution.error, "status": solution.status}
    return {**judged, "delta": delta, "gamma": gamma, "theta": theta, "rho": rho, "vega": vega, "model": by_field}


def _headline(option: Option, model: Model, market: Market, method: Method, resolution: Resolution) -> Result:
    return _greeks(option, model, market, method, resolution, by_fields=False)


GREEKS, _HEADLINE = (Verb(Program(per_device(each), static=2), problem_tiling) for each in (_greeks, _headline))


def _with_fields(model: Model, fields: list[Array]) -> Model:
    """`model` with other values in its first leaves. Those that are `fixed` come last."""
    values, structure = jax.tree.flatten(model)
    return jax.tree.unflatten(structure, fields + values[len(fields) :])


def _bumped(
    option: Option, model: Model, market: Market, bumps: dict[str, Any], local: bool
) -> tuple[Option, Model, Market]:
    """The problem with its model and rate bumped, seen `bumps["time"]` years later."""
    elapsed = bumps["time"]
    if "model" in bumps:
        fields = [
            value + bump if jnp.issubdtype(jnp.result_type(value), jnp.floating) else value
            for value, bump in zip(jax.tree.leaves(model), bumps["model"], strict=False)
        ]
        model = _with_fields(model, fields)
    if local and (model.time_dependent or "vol" in bumps):
        model = perturbed(model, bumps.get("vol", jnp.zeros(())), elapsed)

    dated = ("Option.maturity", "Bermudan.times", "Barrier.monitoring_times", "Dividends.times")
    terms = [
        jnp.where(leaf.value > 0, leaf.value - elapsed, leaf.value) if leaf.name in dated else leaf.value
        for leaf in leaves((option, market))
    ]
    option, market = jax.tree.unflatten(jax.tree.structure((option, market)), terms)
    rates = _later(market.rate, elapsed, bumps.get("rate", 0.0)), _later(market.dividend_yield, elapsed, 0.0)
    return option, model, Market(market.spot, *rates, market.dividends)


def _later(rate: Array | Curve, elapsed: Array, shift: Array | float) -> Array | Curve:
    """A rate shifted in parallel and seen later, with its forward rates unchanged on each calendar date."""
    if not isinstance(rate, Curve):
        return rate + shift
    ahead = rate.times > 0
    first = rate.zero_rates[jnp.argmax(ahead)]
    left = jnp.where(ahead, rate.times - elapsed, 1.0)
    zero_rates = jnp.where(ahead, (rate.zero_rates * rate.times - first * elapsed) / left, rate.zero_rates)
    return Curve(jnp.where(ahead, left, rate.times), zero_rates + shift)
