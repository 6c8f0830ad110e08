"""A model and a market as the members of a saved fit, and back. `where` names a member in what is refused."""

from typing import Any

import numpy as np

import jaxprice as jp
from jaxprice._core.checks import raise_if_invalid
from jaxprice._core.conversion import as_array
from jaxprice._core.modules import replaced
from jaxprice._verbs.reuse import reusable_model
from jaxprice._verbs.running import on_device
from jaxprice.chains._fits.models import MODELS, build, name_of, parameters_of
from jaxprice.models import Leverage, Model, OneFactorModel, SplineVol
from jaxprice.models._smiles.model import Smiles

_FUTURES = "futures"  # in place of a yield
_TABLE = {"times": 1, "widths": 1, "log_variances": 2}  # of a calibrated leverage


def market_document(market: jp.Market) -> dict[str, Any]:
    return {
        "spot": np.asarray(market.spot).tolist(),
        "rate": _lists(market.rate, "times", "zero_rates"),
        "dividend_yield": _FUTURES if market.is_futures else _lists(market.dividend_yield, "times", "zero_rates"),
        "dividends": market.dividends and _lists(market.dividends, "times", "cash", "proportional"),
    }


def market_from(document: Any, where: str) -> jp.Market:
    given = _members(document, where, ("spot", "rate", "dividend_yield", "dividends"))
    dividends = given["dividends"]
    if dividends is not None:
        dimensions = {"times": 1, "cash": 1, "proportional": 1}
        dividends = jp.Dividends(**_numbers(dividends, f"{where}.dividends", dimensions))
    spot, rate = _array(given["spot"], f"{where}.spot", 0), _rate(given["rate"], f"{where}.rate")
    if given["dividend_yield"] == _FUTURES and dividends is None:
        return jp.Market.futures(spot, rate)
    return jp.Market(spot, rate, _rate(given["dividend_yield"], f"{where}.dividend_yield"), dividends)


def model_document(model: Model) -> dict[str, Any]:
    if (name := name_of(model)) != "slv":
        return {"model": name, "parameters": parameters_of(model)}
    assert isinstance(model, jp.LocalStochasticVol)
    parts = {"heston": model_document(model.heston), "leverage": _leverage_document(model.leverage)}
    return {"model": name, "parameters": parts}


def model_from(document: Any, where: str, market: jp.Market) -> Model:
    name = document.get("model") if isinstance(document, dict) else None
    if not isinstance(name, str) or name not in MODELS:
        raise ValueError(f"{where}model must be one of {', '.join(MODELS)}, got {name!r}")
    given, where = document.get("parameters"), f"{where}parameters"
    if name == "slv":
        parts = _members(given, where, ("heston", "leverage"))
        heston: Any = model_from(parts["heston"], f"{where}.heston.", market)
        return jp.LocalStochasticVol(heston, _leverage_from(parts["leverage"], f"{where}.leverage", market))
    parameters = _numbers(given, where, MODELS[name].fields)
    if "spots" in parameters and parameters["vols"].shape != (parameters["times"].size, parameters["spots"].size):
        raise ValueError(f"{where}.vols must have a row for each time, with a vol for each spot")
    return build(name, parameters, market)


def _leverage_document(leverage: Any) -> Any:
    if isinstance(leverage, SplineVol):
        return model_document(jp.LocalVol(leverage))
    if not callable(leverage):
        return _lists(leverage)
    if not isinstance(leverage, Leverage):
        raise ValueError("a file can hold a leverage that is calibrated, a SplineVol or a number, but no function")
    if isinstance(target := leverage.target, Smiles):
        times, own = np.unique(np.asarray(target.times), return_index=True)  # without its padding
        target = replaced(jp.VolSurface, times=times, vols=np.asarray(target.vols)[own], market=None)
    table = {name: _lists(getattr(leverage, name)) for name in _TABLE}
    return {"target": model_document(target), "market": market_document(leverage.market), **table}


def _leverage_from(document: Any, where: str, market: jp.Market) -> Any:
    if not isinstance(document, dict):
        return _array(document, where, 0)
    if document.get("model") == "local-vol":
        return model_from(document, f"{where}.", market).fn  # type: ignore[attr-defined]
    parts = _members(document, where, ("target", "market", *_TABLE))
    market = market_from(parts["market"], f"{where}.market")
    target = model_from(parts["target"], f"{where}.target.", market)
    if not isinstance(target, OneFactorModel) or target.allows_negative or target.jumps is not None:
        raise ValueError(f"{where}.target must be a surface or a local vol, got {name_of(target)}")
    raise_if_invalid(target)
    times, widths, rows = (_array(parts[name], f"{where}.{name}", ndim) for name, ndim in _TABLE.items())
    if not times.size == widths.size == len(rows) or min(rows.shape) < 2 or times[0] != 0:
        raise ValueError(f"{where} must have a width and a row of log_variances for each of its times, from 0")
    padded: Any = on_device(reusable_model(target)) if isinstance(target, Smiles) else target
    return Leverage(padded.in_market(market), market, *map(as_array, (times, widths, rows)))


def _lists(value: Any, *names: str) -> Any:
    if isinstance(value, jp.Curve | jp.Dividends):
        return {name: np.asarray(getattr(value, name)).tolist() for name in names}
    return np.asarray(value).tolist()


def _members(value: Any, where: str, names: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{where} must be an object with {', '.join(names)}")
    if odd := sorted(set(value) ^ set(names)):
        raise ValueError(f"{where} {'has an unknown' if odd[0] in value else 'lacks'} member {odd[0]!r}")
    return value


def _numbers(value: Any, where: str, dimensions: dict[str, int]) -> dict[str, Any]:
    members = _members(value, where, dimensions)
    return {name: _array(members[name], f"{where}.{name}", ndim) for name, ndim in dimensions.items()}


def _array(value: Any, where: str, ndim: int) -> Any:
    cells = np.array(value, dtype=object)
    if cells.ndim != ndim or any(type(cell) not in (int, float) for cell in cells.flat):
        expected = ("one number", "a list of numbers", "equally long lists of numbers")[ndim]
        raise ValueError(f"{where} must be {expected}, got {str(value)[:40]!r}")
    return cells.astype(float)


def _rate(value: Any, where: str) -> Any:
    if isinstance(value, dict):
        return jp.Curve(**_numbers(value, where, {"times": 1, "zero_rates": 1}))
    return _array(value, where, 0)
