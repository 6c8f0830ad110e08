"""A surface's implied vol, density and local vol, run as the verbs are, so that all shapes share a few programs."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core import checks
from jaxprice._core.batching import map_batch
from jaxprice._core.compiling import Program
from jaxprice._core.conversion import as_array
from jaxprice._core.tiling import Tiling
from jaxprice._verbs.running import Result, Verb, evaluate, on_device
from jaxprice.contracts import Call, Option
from jaxprice.market import Market
from jaxprice.methods import ClosedForm, Resolution
from jaxprice.methods.closed_form._smiles import deviation
from jaxprice.models._smiles import smile
from jaxprice.models._smiles.model import Smiles

SETTINGS = ClosedForm(), Resolution(1e-8)  # what a verb's settings start with


def _implied_vol(model: Smiles, strike: Array, maturity: Array) -> Array:
    time = jnp.maximum(maturity, 1e-12)
    moneyness = jnp.log(jnp.maximum(model.placed(strike, maturity)[0], 1e-30))
    return deviation(smile.locate(model.smile_at(time)[0], moneyness)[0], moneyness) / jnp.sqrt(time)


def _density(model: Smiles, spot: Array, time: Array) -> Array:
    x, scale = model.placed(spot, time)
    inside = jnp.where(x > 0, x, 1.0)
    point, _ = smile.locate(model.smile_at(jnp.maximum(time, 1e-12))[0], jnp.log(inside))
    return jnp.where(x > 0, smile.density(point) / (inside * scale), 0.0)


def _tail_vol(model: Smiles, strike: Array, maturity: Array) -> Array:
    """The vol of a lognormal spot that puts the strike as many deviations out as the smiles do, under dividends."""
    x = model.placed(strike, maturity)[0]
    own, plain = jnp.log(jnp.where(x > 0, x, 1e-30)), jnp.log(strike / model.market.forward(maturity))
    central = jnp.abs(own) < 1e-6
    return _implied_vol(model, strike, maturity) * jnp.where(central, 1.0, plain / jnp.where(central, 1.0, own))


_READINGS = {"implied_vol": _implied_vol, "tail_vol": _tail_vol, "density": _density, "local_vol": Smiles.local_vol}


def _at(option: Any, model: Smiles, market: Market, what: str) -> Array:
    return _READINGS[what](model.in_market(market), option.payoff.strike, option.maturity)


def _read(option: Option, model: Smiles, market: Market, _method: Any, _resolution: Any, what: str) -> Result:
    found = map_batch(functools.partial(_at, what=what), option, model, market, chunk=1024, cheap=option.payoff)
    return {"value": jnp.where(checks.are_valid((option, model, market)), found, jnp.nan)}


_READ = Verb(Program(_read, static=3), lambda inputs, *_: Tiling(((256, 1), (16, 128)), 60, 2, 0.2, inputs[0].payoff))


def read(surface: Smiles, what: str, **place: Any) -> Array:
    """`what` at each level and time in `place`. A bad one raises if it is concrete, and is otherwise NaN."""
    level, time = (as_array(value, name) for name, value in place.items())
    if checks.can_see((surface, level, time)):
        for name, values in zip(place, map(np.asarray, (level, time)), strict=True):
            if (bad := values[~(values >= 0) | np.isinf(values)]).size:
                raise ValueError(f"{name} must be finite and at least 0, got {bad[0]}")
    found = evaluate(_READ, (Option(Call(level), time), surface, surface.market), (*SETTINGS, what))["value"]
    if checks.can_see(found) and np.isnan(found).any():
        checks.raise_if_invalid(surface)
    return on_device(found)
