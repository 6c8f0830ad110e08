"""The models that files and flags can name, and where a fit of each begins."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

import jaxprice as jp
from jaxprice._core.conversion import as_array
from jaxprice.chains._fits.starts import sabr_start
from jaxprice.chains._tables.frames import pd
from jaxprice.chains._tables.values import key
from jaxprice.models import Model, SplineVol


class Level(NamedTuple):
    """The spot, and the at-the-money vols of the first and last expiries."""

    spot: float
    near: float
    far: float


class Named(NamedTuple):
    build: Callable[..., Model]
    fields: dict[str, int]  # the dimensions of each
    starts: Callable[[pd.DataFrame], list[Model]]  # from a table of quotes


def _level(table: pd.DataFrame) -> Level:
    nearest = (table["strike"] / table["forward"] - 1).abs().groupby(table["maturity"]).idxmin()
    vols = table["vol"][nearest].clip(0.01, 2.5)
    return Level(table["spot"].iloc[0], vols.iloc[0], vols.iloc[-1])


def _scalars(kind: type[Model], values: Callable[[Level], list[tuple[float, ...]]]) -> Named:
    fields = {field.name: 0 for field in dataclasses.fields(kind)}
    return Named(kind, fields, lambda table: [kind(*start) for start in values(_level(table))])


def _spline(**parameters: Any) -> Model:
    return jp.LocalVol(SplineVol(**parameters))


def _spline_starts(table: pd.DataFrame) -> list[Model]:
    strike, maturity, spot, vol = (as_array(table[name]) for name in ("strike", "maturity", "spot", "vol"))
    return [jp.LocalVol(SplineVol.for_quotes(jp.Option(jp.Call(strike), maturity), jp.Market(spot), vol))]


# Jump models have several local minima: rare large jumps, and frequent small ones.
_NORMAL_JUMPS = ((0.3, -0.25, 0.2), (3.0, -0.04, 0.06))
_EXPONENTIAL_JUMPS = ((0.5, 0.3, 10.0, 5.0), (5.0, 0.3, 30.0, 20.0))


def _variance(level: Level, share: float = 1.0) -> tuple[float, ...]:
    return share * level.near**2, 2.0, share * level.far**2, 3 * level.far, -0.5


_PIECEWISE = "times", "kappa", "theta", "xi", "rho"

MODELS = {
    "black-scholes": _scalars(jp.BlackScholes, lambda at: [(at.far,)]),
    "bachelier": _scalars(jp.Bachelier, lambda at: [(at.far * at.spot,)]),
    "cev": _scalars(jp.CEV, lambda at: [(at.far * at.spot**0.5, 0.5)]),
    "merton": _scalars(jp.Merton, lambda at: [(0.7 * at.far, *jumps) for jumps in _NORMAL_JUMPS]),
    "kou": _scalars(jp.Kou, lambda at: [(0.7 * at.far, *jumps) for jumps in _EXPONENTIAL_JUMPS]),
    "heston": _scalars(jp.Heston, lambda at: [_variance(at)]),
    "bates": _scalars(jp.Bates, lambda at: [(*_variance(at, 0.7), *jumps) for jumps in _NORMAL_JUMPS]),
    "local-vol": Named(_spline, {"spots": 1, "times": 1, "vols": 2, "smoothing": 0}, _spline_starts),
    "surface": Named(jp.VolSurface, {"times": 1, "vols": 2}, lambda table: []),  # it finds its own start
    "sabr": Named(jp.SABR, dict.fromkeys(("alpha", "beta", "nu", "rho"), 0), lambda table: [sabr_start(table)]),
    # These two start from a fit of Heston. The parameters of the last are those of the model that it holds.
    "piecewise-heston": Named(jp.PiecewiseHeston, {"v0": 0, **dict.fromkeys(_PIECEWISE, 1)}, lambda table: []),
    "slv": Named(jp.LocalStochasticVol, {}, lambda table: []),
}

# Few quotes can leave a parameter free to run off to where nothing could be priced with it afterwards.
BOUNDS = {
    "kappa": (0.0, 100.0),
    "theta": (0.0, 9.0),
    "xi": (0.0, 20.0),
    "rho": (-0.99, 0.99),
    "intensity": (0.0, 50.0),
    "jump_mean": (-2.0, 2.0),
    "jump_vol": (0.005, 2.0),
    "eta_up": (1.5, 300.0),
    "eta_down": (0.5, 300.0),
    "beta": (-3.0, 1.0),
    "nu": (0.0, 15.0),
}
_ALIASES = {"bs": "blackscholes", "lsv": "slv", "localstochasticvol": "slv"}


def bounds_of(name: str) -> dict[str, tuple[float, float]]:
    limits = {field: limits for field, limits in BOUNDS.items() if field in MODELS[name].fields}
    return limits | {"beta": (0.0, 1.0)} if name == "sabr" else limits


def limits_reached(model: Model) -> list[str]:
    values, bounds = parameters_of(model), bounds_of(name_of(model))
    reached = [(name, limit) for name in bounds for limit in bounds[name] if limit in np.ravel(values[name])]
    return [f"{name} rests on its limit, {limit:g}" for name, limit in reached]


def model_name(text: str) -> str:
    for name in MODELS:
        if key(name) == _ALIASES.get(key(text), key(text)):
            return name
    raise ValueError(f"--model must be one of {', '.join(MODELS)}, got {text!r}")


def name_of(model: Model) -> str:
    if type(model) is jp.LocalVol and isinstance(model.fn, SplineVol):
        return "local-vol"
    for name, named in MODELS.items():
        if type(model) is named.build:
            return name
    names = ", ".join(MODELS).replace("local-vol", "local-vol (a SplineVol)")
    raise ValueError(f"a file can hold {names} only; got {type(model).__name__}")


def build(name: str, parameters: Mapping[str, Any], market: jp.Market) -> Model:
    return MODELS[name].build(**parameters, **({"market": market} if name == "surface" else {}))


def sensitivities_of(model: Model | None) -> dict[str, Any]:
    """`parameters_of` for derivatives or standard errors. A spline has them for its vols, and a surface has none."""
    if model is None:
        return {}
    return {name: value for name, value in parameters_of(model).items() if name not in ("spots", "times", "smoothing")}


def by_entry(values: Mapping[str, Any]) -> dict[str, Any]:
    """Each list's numbers under names such as "theta[0]"."""
    found: dict[str, Any] = {}
    for name, value in values.items():
        found |= {f"{name}[{i}]": each for i, each in enumerate(value)} if isinstance(value, list) else {name: value}
    return found


def parameters_of(model: Model) -> dict[str, Any]:
    if isinstance(model, jp.LocalStochasticVol):
        return parameters_of(model.heston)
    holder = model.fn if isinstance(model, jp.LocalVol) else model
    return {field: np.asarray(getattr(holder, field)).tolist() for field in MODELS[name_of(model)].fields}
