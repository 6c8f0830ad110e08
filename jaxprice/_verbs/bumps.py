"""The directions in which a problem is moved to find its Greeks."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.batching import batch_shape
from jaxprice._core.fields import YEARS
from jaxprice._core.modules import replaced
from jaxprice._core.trees import leaves
from jaxprice.contracts import Option
from jaxprice.contracts._readings import Reading
from jaxprice.market import Curve, Market
from jaxprice.methods.closed_form._smiles import shifted
from jaxprice.models import Model
from jaxprice.models._perturbed import perturbed
from jaxprice.models._smiles.model import Smiles


def field_bumps(tree: Any) -> list[Array]:
    """Zeros for each field that is not `fixed`.

    An option depends on one element of a field that broadcasts, so a single bump of the whole field gives every option
    its own derivative. Shared parameters, such as a spline's, are bumped one by one.
    """
    return [jnp.zeros(() if leaf.broadcasts else np.shape(leaf.value)) for leaf in leaves(tree) if not leaf.fixed]


def with_fields(tree: Any, fields: list[Array], blank: bool = False) -> Any:
    """`tree` with other values in the first leaves that are not `fixed`. If `blank`, the fixed ones are None."""
    given = iter(fields)
    values = [(None if blank else leaf.value) if leaf.fixed else next(given, leaf.value) for leaf in leaves(tree)]
    return jax.tree.unflatten(jax.tree.structure(tree), values)


def _moved(tree: Any, bumps: list[Any]) -> Any:
    pairs = zip((leaf.value for leaf in leaves(tree) if not leaf.fixed), bumps, strict=False)
    return with_fields(
        tree, [value + bump if bump is not None and _is_float(value) else value for value, bump in pairs]
    )


def _is_float(value: Any) -> bool:
    return jnp.issubdtype(jnp.result_type(value), jnp.floating)


def _no_slopes(model: Model) -> list[Array]:
    shape = batch_shape(model)
    return [jnp.zeros(shape if leaf.broadcasts else np.shape(leaf.value)) for leaf in leaves(model) if not leaf.fixed]


def _vega(model: Any, slopes: list[Array]) -> Array:
    return jnp.sum(model.vega_from(with_fields(model, slopes)))


def read_by_vega(model: Model) -> list[bool]:
    """Whether `vega_from` reads the slope in each field. Vega needs no derivative in the others."""
    program = jax.make_jaxpr(lambda slopes: _vega(model, slopes))(_no_slopes(model)).jaxpr
    return [any(own is each for line in program.eqns for each in line.invars) for own in program.invars]


def along_vega(model: Model, step: Array) -> Model:
    """`model` after a `step` in the volatility that its `vega_from` defines, to second order."""
    zeros, read = _no_slopes(model), read_by_vega(model)

    def moved(at: Model, length: Array) -> Model:
        direction = jax.grad(_vega, 1)(at, zeros)
        return _moved(model, [length * each if used else 0.0 for each, used in zip(direction, read, strict=True)])

    return moved(moved(model, step / 2), step)


def bumped(
    option: Option, model: Model, market: Market, bumps: dict[str, Any], local: bool
) -> tuple[Option, Model, Market]:
    """The problem with its model and market bumped, seen `bumps["time"]` years later.

    A `local` method reads the model through its coefficients, which can be shifted in size and in time.
    """
    elapsed = bumps.get("time", jnp.zeros(()))
    model, market = _moved(model, bumps.get("model", [])), _moved(market, [0.0, *bumps.get("market", [])])
    if isinstance(model, Smiles):
        model = shifted(model, bumps.get("vol", jnp.zeros(())), elapsed)
    elif local and (model.time_dependent or "vol" in bumps):
        model = perturbed(model, bumps.get("vol", jnp.zeros(())), elapsed, market.spot)
    elif (later := model.after(elapsed)) is not None:
        model = later

    terms = [
        jnp.where(leaf.value > 0, leaf.value - elapsed, leaf.value) if _is_date(leaf) else leaf.value
        for leaf in leaves((option, market))
    ]
    option, market = jax.tree.unflatten(jax.tree.structure((option, market)), terms)
    if isinstance(option.on, Reading):
        option = replaced(option, on=option.on.later(jnp.where(option.maturity > 0, elapsed, 0.0), market.spot))
    rate = _later(market.rate, elapsed, bumps.get("rate", 0.0))
    if market.is_futures:
        return option, model, Market.futures(market.spot, rate)
    dividend_yield = _later(market.dividend_yield, elapsed, bumps.get("yield", 0.0))
    return option, model, Market(market.spot, rate, dividend_yield, market.dividends)


def _is_date(leaf: Any) -> bool:
    """Whether it draws nearer as time passes. A curve's nodes do too, but their rates must follow."""
    named = leaf.name in ("Option.maturity", "Option.payment", "Barrier.window")
    return named or (leaf.range is YEARS and leaf.name.endswith("times") and leaf.name != "Curve.times")


def _later(rate: Array | Curve, elapsed: Array, shift: Array | float) -> Array | Curve:
    """A rate shifted in parallel and seen later, with its forward rates unchanged on each calendar date."""
    if not isinstance(rate, Curve):
        return rate + shift
    ahead = rate.times > 0
    first = rate.zero_rates[jnp.argmax(ahead)]
    left = jnp.where(ahead, rate.times - elapsed, 1.0)
    zero_rates = jnp.where(ahead, (rate.zero_rates * rate.times - first * elapsed) / left, rate.zero_rates)
    return Curve(jnp.where(ahead, left, rate.times), zero_rates + shift)
