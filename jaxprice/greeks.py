"""Sensitivities by automatic differentiation, one for each option of a batch."""

import functools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.batching import batch_shape
from jaxprice._core.fields import leaves
from jaxprice._core.status import Status
from jaxprice.contracts import Option
from jaxprice.market import Curve, Market
from jaxprice.methods import PDE
from jaxprice.methods._base import Method, Resolution
from jaxprice.models import Model, OneFactorModel
from jaxprice.models._local import Perturbed
from jaxprice.pricing import _checked, _run, _settle, _solve

__all__ = ["Greeks", "greeks"]


class Greeks(eqx.Module):
    """Theta is per calendar year; vega and rho are per unit. `error` and `status` are those of the price.

    `model` is an object of the model's class that holds the sensitivity to each field, with the batch's axes first.
    A Greek that a model of your own does not define is NaN.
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


def greeks(
    option: Option, model: Model, market: Market, *, method: Method | None = None, tol: float | None = None
) -> Greeks:
    """The price and its sensitivities. Arguments and failures are as for `solve`."""
    if method is None and isinstance(model, OneFactorModel) and model.vega_from(model) is None:
        method = PDE()
    return _run(_greeks_checked, option, model, market, *_settle(option, model, market, method, tol))


def _headline_greeks(
    option: Option, model: Model, market: Market, *, method: Method | None, tol: float | None
) -> Greeks:
    """`greeks` with `model` left as None, which spares a derivative for every parameter of a surface."""
    return _run(_headline_checked, option, model, market, *_settle(option, model, market, method, tol))


def _greeks(
    option: Option, model: Model, market: Market, method: Method, resolution: Resolution, by_fields: bool = True
) -> Greeks:
    shape = batch_shape((option, model, market))
    # An option depends on one element of a field that broadcasts, so a single bump of the whole field gives every
    # option its own derivative. Shared parameters, such as a spline's, are bumped one by one.
    bumps = {
        "time": jnp.zeros(()),
        "model": [jnp.zeros(() if leaf.broadcasts else jnp.shape(leaf.value)) for leaf in leaves(model)],
    }
    # Where the rate acts through the forward and the discount alone, rho follows from delta, which saves a direction.
    spot_dependent = isinstance(model, OneFactorModel) and model.spot_dependent
    if not option.is_plain or market.dividends is not None or spot_dependent:
        bumps["rate"] = jnp.zeros(())
    # Only the PDE reads a model through its local volatility, which can be shifted in size and in time.
    local = isinstance(model, OneFactorModel) and isinstance(method, PDE)
    if local and model.vega_from(model) is None:
        bumps["vol"] = jnp.zeros(())
        if not by_fields:
            del bumps["model"]

    def priced(bumps: dict[str, Any]) -> tuple[Array, Any]:
        later_option, bumped_model, later_market = _bumped(option, model, market, bumps, local)

        def at(move: Array) -> tuple[Array, Any]:
            moved = eqx.tree_at(lambda m: m.spot, later_market, market.spot + move)
            solution = _solve(later_option, bumped_model, moved, method, resolution)
            return solution.price, solution

        def slope(move: Array) -> tuple[Array, Any]:
            _, delta, solution = jax.jvp(at, (move,), (jnp.ones(()),), has_aux=True)
            return delta, solution

        delta, gamma, solution = jax.jvp(slope, (jnp.zeros(()),), (jnp.ones(()),), has_aux=True)
        return solution.price, (solution, delta, gamma)

    directions = sum(bump.size for bump in jax.tree.leaves(bumps))
    jacobian = jax.jacrev if directions > 12 * math.prod(shape) else jax.jacfwd
    slopes, (solution, delta, gamma) = jacobian(priced, has_aux=True)(bumps)
    by_field = jax.tree.unflatten(jax.tree.structure(model), slopes["model"]) if "model" in slopes else None
    vega = slopes["vol"] if "vol" in slopes else model.vega_from(by_field)
    rho = slopes["rate"] if "rate" in slopes else option.maturity * (market.spot * delta - solution.price)
    unknown = jnp.full(shape, jnp.nan)
    theta = unknown if isinstance(model, OneFactorModel) and model.time_dependent and not local else slopes["time"]
    invalid = solution.status == Status.INVALID_INPUT
    delta, gamma, theta, rho, vega, by_field = jax.tree.map(
        lambda x: jnp.where(invalid.reshape(shape + (1,) * (x.ndim - len(shape))), jnp.nan, x),
        (delta, gamma, theta, rho, unknown if vega is None else vega, by_field if by_fields else None),
    )
    return Greeks(solution.price, delta, gamma, theta, rho, vega, by_field, solution.error, solution.status)


_greeks_checked = _checked(_greeks)
_headline_checked = _checked(functools.partial(_greeks, by_fields=False))


def _bumped(
    option: Option, model: Model, market: Market, bumps: dict[str, Any], local: bool
) -> tuple[Option, Model, Market]:
    """The problem with its model and rate bumped, seen `bumps["time"]` years later."""
    elapsed = bumps["time"]
    if "model" in bumps:
        fields = [
            value + bump if jnp.issubdtype(jnp.result_type(value), jnp.floating) else value
            for value, bump in zip(jax.tree.leaves(model), bumps["model"], strict=True)
        ]
        model = jax.tree.unflatten(jax.tree.structure(model), fields)
    if local and isinstance(model, OneFactorModel) and (model.time_dependent or "vol" in bumps):
        model = Perturbed(model, bumps.get("vol", jnp.zeros(())), elapsed)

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
