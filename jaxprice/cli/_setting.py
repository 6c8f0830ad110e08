"""The model, market and method that the flags of `jaxprice price` describe."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jaxprice as jp
from jaxprice._core.checks import raise_if_invalid
from jaxprice._core.conversion import as_array
from jaxprice.chains import SavedFit, load
from jaxprice.chains._books.cells import CellReader
from jaxprice.chains._books.timing import Clock
from jaxprice.chains._fits.models import MODELS, build, model_name, name_of, parameters_of
from jaxprice.chains._reading.exchanges.listings import underlying_of
from jaxprice.chains._tables.dates import given_moment
from jaxprice.chains._tables.values import key

_METHODS = {"closed-form": "ClosedForm", "fourier": "Fourier", "exercise-boundary": "ExerciseBoundary", "pde": "PDE"}
_FITTED = "local-vol", "surface", "slv"  # these have too many numbers for flags
_PARAMETERS = list(dict.fromkeys(name for kind in MODELS.values() for name in kind.fields))


def as_flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def method_of(name: str | None) -> Any:
    if name is None:
        return None
    for each in _METHODS.values():
        if key(each) == key(name):
            return getattr(jp, each)()
    raise ValueError(f"--method must be one of {', '.join(_METHODS)}, got {name!r}")


def setting(flags: dict[str, Any]) -> SavedFit:
    """A saved fit with whatever the flags override, or the flags alone. Its date stays that of the quotes."""
    saved = load(flags["fit"]) if flags["fit"] else None
    named = flags["underlying"] or (saved.underlying if saved else None)
    clock = clock_of(flags, saved, named)
    reader = CellReader(clock, as_flag, order=flags["date_order"])
    make = _model(flags, saved and saved.model, reader)
    market = _market(flags, saved, reader)
    model = make(market)
    raise_if_invalid((model, market))
    return dataclasses.replace(saved or SavedFit(model, market), model=model, market=market, underlying=named)


def clock_of(flags: dict[str, Any], saved: SavedFit | None, name: str | None) -> Clock:
    now = given_moment("--date", flags["date"], flags["date_order"])
    return Clock.of(now, saved, name and underlying_of(name))


def _model(flags: dict[str, Any], saved: Any, reader: CellReader) -> Callable[[jp.Market], Any]:
    """From the market to the model that the flags name, with the parameters of a `saved` one where they give none."""
    name = model_name(flags["model"]) if flags["model"] else name_of(saved) if saved else "black-scholes"
    fields = MODELS[name].fields
    known = parameters_of(saved) if saved and name_of(saved) == name else {}
    if name in _FITTED and not known:
        raise ValueError(f"--model {name} is a fitted surface; give --fit, from calibrate --model {name} --save")
    if name == "slv":  # the flags move its Heston, and the leverage stays
        heston = _model({**flags, "model": None}, saved.heston, reader)
        return lambda market: jp.LocalStochasticVol(heston(market), saved.leverage)
    given = [each for each in _PARAMETERS if flags.get(each) is not None]
    if stray := [each for each in given if each not in fields or (each == "times" and name in _FITTED)]:
        advice = "" if flags["model"] or saved else "; choose the model with --model"
        raise ValueError(f"{name} has no parameter {as_flag(stray[0])}{advice}")
    if missing := [as_flag(each) for each in fields if each not in given and each not in known]:
        raise ValueError(f"{name} needs {', '.join(missing)}" + ("" if saved else ", or a saved fit with --fit"))
    values = {each: _parameter(each, flags[each], fields[each], reader) for each in given}
    return functools.partial(build, name, {**known, **values})


def _parameter(name: str, value: Any, listed: int, reader: CellReader) -> Any:
    if name == "times":
        return reader.field({name: value}, name, lambda text: [reader.time(part) for part in text.split(",")])
    try:
        return [float(part) for part in value.split(",")] if listed else float(value)
    except ValueError:
        raise ValueError(f"{as_flag(name)} must be a number{', or a list' * listed}, got {value!r}") from None


def _market(flags: dict[str, Any], saved: SavedFit | None, reader: CellReader) -> jp.Market:
    if flags["spot"] is None and saved is None:
        raise ValueError("--spot is missing")
    base = saved.market if saved else jp.Market(flags["spot"])
    given = {name: value for name, value in flags.items() if value is not None and value not in ((), [])}

    def curve(text: str) -> Any:
        if ":" not in text:
            return reader.number(text)
        return jp.Curve(*as_array([(time, reader.number(rate)) for time, rate in _points(text, reader)]).T)

    dividends = dividends_of(flags, reader)
    if dividends is not None and saved and base.dividends is None and "dividend_yield" not in given:
        raise ValueError("the fit's yield holds its dividends already; with --dividend, give --dividend-yield too")
    spot, rate = given.get("spot", base.spot), reader.field(given, "rate", curve, base.rate)
    if flags["futures"] and (dividends is not None or "dividend_yield" in given):
        raise ValueError("a future pays no dividends; leave out --futures, or --dividend and --dividend-yield")
    if flags["futures"] or base.is_futures and "dividend_yield" not in given:
        return jp.Market.futures(spot, rate)
    return jp.Market(
        spot,
        rate,
        reader.field(given, "dividend_yield", curve, base.dividend_yield),
        base.dividends if dividends is None else dividends,
    )


def _points(text: str, reader: CellReader) -> list[tuple[float, str]]:
    pairs = [part.rpartition(":") for part in reader.parts(text)]
    if not pairs or not all(time and value for time, _, value in pairs):
        raise ValueError("is not a list of TIME:VALUE, such as 6m:0.03,1y:0.035")
    return sorted((reader.time(time), value) for time, _, value in pairs)


def dividends_of(flags: dict[str, Any], reader: CellReader) -> jp.Dividends | None:
    """What `--dividend` lists."""

    def parsed(text: str) -> jp.Dividends:
        paid: dict[float, list[float]] = {}
        for time, amount in _points(text, reader):
            paid.setdefault(time, [0.0, 0.0])[amount.endswith("%")] += reader.number(amount)
        return jp.Dividends(list(paid), *zip(*paid.values(), strict=True))

    return reader.field({"dividend": ",".join(flags["dividend"])}, "dividend", parsed) if flags["dividend"] else None
