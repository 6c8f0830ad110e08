"""The checked prices of data/cases.json and data/published.json, as jaxprice objects."""

import functools
import json
from pathlib import Path
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

import jaxprice as jp

_PAYOFFS = {
    "call": lambda strike: jp.Vanilla(strike, True),
    "put": lambda strike: jp.Vanilla(strike, False),
    "digital_call": jp.DigitalCall,
    "digital_put": jp.DigitalPut,
    "bull_spread": jp.BullSpread,
    "butterfly": jp.Butterfly,
}
_MODELS = {
    "black_scholes": jp.BlackScholes,
    "merton": jp.Merton,
    "kou": jp.Kou,
    "heston": jp.Heston,
    "bates": jp.Bates,
    "cev": jp.CEV,
    "local_vol": lambda formula: jp.LocalVol(_formula(formula)),
}


class Case(NamedTuple):
    id: str
    option: jp.Option
    model: object
    market: jp.Market
    price: float
    accuracy: float
    greeks: dict
    hard: bool
    scale: float

    @property
    def problem(self):
        return self.option, self.model, self.market


@functools.cache
def _formula(text):
    return lambda s, t: eval(text, {"exp": jnp.exp, "log": jnp.log, "sqrt": jnp.sqrt, "s": s, "t": t})


def _case(row):
    terms, market, model = row["contract"], dict(row["market"]), dict(row["model"])
    exercise = {"european": jp.European, "american": jp.American}.get(terms["exercise"])
    option = jp.Option(
        _PAYOFFS[terms["payoff"]](*terms["strikes"]),
        terms["maturity"],
        exercise() if exercise else jp.Bermudan(terms["exercise_times"]),
        jp.Barrier(**terms["barrier"]) if terms.get("barrier") else None,
    )
    if paid := market.pop("cash_dividends", None):
        market["dividends"] = jp.Dividends(*np.transpose(paid))
    scale = 1.0 if terms["payoff"].startswith("digital") else max(market["spot"], *terms["strikes"])
    problem = option, _MODELS[model.pop("name")](**model), jp.Market(**market)
    return Case(
        row["id"], *problem, row["price"], row["accuracy"], row.get("greeks", {}), row["regime"] == "hard", scale
    )


@functools.cache
def cases(family):
    """The cases of one family. Calls and puts are both `Vanilla`, so that they share compiled functions."""
    rows = json.loads((Path(__file__).parents[1] / "data" / "cases.json").read_text())
    return [_case(row) for row in rows if row["family"] == family]


class Published(NamedTuple):
    option: jp.Option
    model: object
    market: jp.Market
    price: float
    accuracy: float
    source: str

    @property
    def problem(self):
        return self.option, self.model, self.market


def _built(part):
    if not isinstance(part, dict):
        return part
    ((name, fields),) = part.items()
    return getattr(jp, name)(**{key: _built(value) for key, value in fields.items()})


@functools.cache
def published(family):
    """The cases of one family in data/published.json, each credited to its source."""
    rows = json.loads((Path(__file__).parents[1] / "data" / "published.json").read_text())
    return [Published(*(_built(row[key]) for key in Published._fields)) for row in rows if row["family"] == family]
