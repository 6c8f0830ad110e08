"""The models that files and flags can name, and where a fit of each begins."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

import jaxprice as jp
from jaxprice.chains._values import key
from jaxprice.models import Model


class Level(NamedTuple):
    """The spot, and the at-the-money vols of the first and last expiries."""

    spot: float
    near: float
    far: float


class Named(NamedTuple):
    build: Callable[..., Model]
    fields: dict[str, int]  # the dimensions of each
    starts: Callable[[Level], list[tuple[float, ...]]]


def _scalars(kind: type[Model], starts: Callable[[Level], list[tuple[float, ...]]]) -> Named:
    return Named(kind, {field.name: 0 for field in dataclasses.fields(kind)}, starts)


# Jump models have several local minima: rare large jumps, and frequent small ones.
_NORMAL_JUMPS = ((0.3, -0.25, 0.2), (3.0, -0.04, 0.06))
_EXPONENTIAL_JUMPS = ((0.5, 0.3, 10.0, 5.0), (5.0, 0.3, 30.0, 20.0))


def _variance(level: Level, share: float = 1.0) -> tuple[float, ...]:
    return share * level.near**2, 2.0, share * level.far**2, 3 * level.far, -0.5


MODELS = {
    "black-scholes": _scalars(jp.BlackScholes, lambda at: [(at.far,)]),
    "cev": _scalars(jp.CEV, lambda at: [(at.far * at.spot**0.5, 0.5)]),
    "merton": _scalars(jp.Merton, lambda at: [(0.7 * at.far, *jumps) for jumps in _NORMAL_JUMPS]),
    "kou": _scalars(jp.Kou, lambda at: [(0.7 * at.far, *jumps) for jumps in _EXPONENTIAL_JUMPS]),
    "heston": _scalars(jp.Heston, lambda at: [_variance(at)]),
    "bates": _scalars(jp.Bates, lambda at: [(*_variance(at, 0.7), *jumps) for jumps in _NORMAL_JUMPS]),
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
}


def model_name(text: str) -> str:
    for name in MODELS:
        if key(name) == {"bs": "blackscholes"}.get(key(text), key(text)):
            return name
    raise ValueError(f"--model must be one of {', '.join(MODELS)}, got {text!r}")


def name_of(model: Model) -> str:
    for name, named in MODELS.items():
        if type(model) is named.build:
            return name
    raise ValueError(f"a file can hold these models only: {', '.join(MODELS)}; got {type(model).__name__}")


def build(name: str, parameters: Mapping[str, Any]) -> Model:
    return MODELS[name].build(**parameters)


def parameters_of(model: Model) -> dict[str, Any]:
    return {field: np.asarray(getattr(model, field)).tolist() for field in MODELS[name_of(model)].fields}
