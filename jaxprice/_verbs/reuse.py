"""A concrete problem, restated so that it has the same form as others and can reuse their program.

Lists of dates are padded to a few lengths with dates that change nothing, calls and puts become one class, and a
spline's knots become data, padded too, as are a surface's expiries. A subclass may mean anything by its fields, so it
is left alone.
"""

from typing import Any

import numpy as np

from jaxprice._core.checks import are_valid_on_host
from jaxprice._core.compiling import Memo
from jaxprice._core.modules import replaced
from jaxprice.contracts import Autocall, Average, Barrier, Bermudan, Call, Maximum, Minimum, Option, Put, Vanilla
from jaxprice.contracts._readings import PaddedAverage
from jaxprice.market import Curve, Dividends, Market
from jaxprice.models import LocalVol, Model
from jaxprice.models._smiles.model import Smiles
from jaxprice.models._spline import SplineVol, with_knots_as_data

_SHORTEST = 13  # doubled as need be, so that a year of months, or of weeks, just fits
_EXPIRIES = 64  # of a surface, or a multiple; spare ones cost next to nothing


def _missing(times: np.ndarray) -> int:
    return (_SHORTEST << ((times.size - 1) // _SHORTEST).bit_length()) - times.size


def _with_todays(times: Any) -> np.ndarray:
    times = np.asarray(times)
    if times.ndim != 1 or not times.size:
        return times
    return np.concatenate([np.zeros(_missing(times), times.dtype), times])


def _beyond(times: np.ndarray, option: Option, count: int) -> np.ndarray:
    """`count` increasing dates after all of `times`, and after every maturity."""
    maturity = np.asarray(option.maturity)
    last = maturity.max(initial=times[-1], where=np.isfinite(maturity))
    return ((last + 0.01) * (1 + np.arange(1, count + 1) / 256)).astype(times.dtype)


def _dividends(paid: Dividends, option: Option) -> Dividends:
    times, cash, share = np.asarray(paid.times), np.asarray(paid.cash), np.asarray(paid.proportional)
    if not times.shape == cash.shape == share.shape == (times.size,):
        return paid
    nothing = np.zeros(_missing(times), times.dtype)
    return replaced(
        paid,
        times=np.concatenate([times, _beyond(times, option, nothing.size)]),
        cash=np.concatenate([cash, nothing]),
        proportional=np.concatenate([share, nothing]),
    )


def _curve(curve: Curve, option: Option) -> Curve:
    """The last forward rate continues, so its node moves past every maturity, and the rest follow it."""
    times, rates = np.asarray(curve.times), np.asarray(curve.zero_rates)
    # One node is a flat rate, which more methods can price. What is invalid must stay so.
    if not times.shape == rates.shape == (times.size,) or times.size < 2 or not 0 <= times[-2] < times[-1] < np.inf:
        return curve
    later = _beyond(times, option, _missing(times) + 1)
    with np.errstate(all="ignore"):
        steeper = (rates[-1] - rates[-2]) * times[-2] / (times[-1] - times[-2])
        zero_rates = rates[-1] + steeper * (1 - times[-1] / later)
    return replaced(curve, times=np.append(times[:-1], later), zero_rates=np.append(rates[:-1], zero_rates))


def _reading(on: Any, option: Option) -> Any:
    """A date of today would count as a fixing, so an average keeps count of the padding, and an extreme's is later."""
    times = np.asarray(on.times)  # of no dimension if the reading is continuous
    if times.ndim != 1 or not times.size:
        return on
    if type(on) is not Average:
        return replaced(on, times=np.concatenate([times, _beyond(times, option, _missing(times))]))
    spare = np.array([_missing(times)], times.dtype)
    return replaced(PaddedAverage, **{**vars(on), "times": _with_todays(times), "spare": spare})


def reusable_option(option: Option) -> Option:
    changed: dict[str, Any] = {}
    payoff, exercise, barrier = option.payoff, option.exercise, option.barrier
    if type(payoff) is Call or type(payoff) is Put:
        strike = payoff.strike
        changed["payoff"] = replaced(Vanilla, strike=strike, is_call=np.array(type(payoff) is Call, strike.dtype))
    if type(exercise) is Bermudan:
        changed["exercise"] = replaced(exercise, times=_with_todays(exercise.times))
    if type(barrier) is Barrier and barrier.monitoring_times is not None:
        changed["barrier"] = replaced(barrier, monitoring_times=_with_todays(barrier.monitoring_times))
    if (
        type(called := option.redemption) is Autocall
        and called.times.shape == called.levels.shape == called.amounts.shape
    ):
        changed["redemption"] = replaced(called, **{name: _with_todays(part) for name, part in vars(called).items()})
    if type(option.on) in (Average, Maximum, Minimum):
        changed["on"] = _reading(option.on, option)
    if option.inner is not None:
        changed["on"] = reusable_option(option.inner)
    return replaced(option, **changed) if changed and type(option) is Option else option


def reusable_market(market: Market, option: Option) -> Market:
    changed: dict[str, Any] = {
        name: (_curve if type(part) is Curve else _dividends)(part, option)  # type: ignore[arg-type]
        for name, part in vars(market).items()
        if type(part) is Curve or type(part) is Dividends
    }
    return replaced(market, **changed) if changed and type(market) is Market else market


def _roomy(count: int) -> int:
    """The next of 4, 8, 12, 16, 24, 32, 48, ... Spare knots cost time, so these are closer than the dates' lengths."""
    step = max(4, 1 << max((count - 1).bit_length() - 2, 0))
    return -(-count // step) * step


def own_values(model: Any) -> np.ndarray | None:
    """If `reusable_model` pads the model's values, a table that marks those which are its own."""
    if type(model) is not LocalVol or type(spline := vars(model)["_fn"]) is not SplineVol:
        return None
    times, spots = len(spline.times), len(spline.spots)
    if np.shape(spline.values) != (times * spots,):
        return None
    # A lone knot says that the vol is constant that way, which is quicker. The default table, 8 by 11, just fits.
    own = np.zeros((_roomy(times) if times > 1 else 1, _roomy(spots + 1) - 1 if spots > 1 else 1), bool)
    own[:times, :spots] = True
    return own


_padded_surfaces = Memo("jaxprice's surfaces")


def _smiles(model: Smiles) -> Smiles:
    """Without its own market, which no price reads, and without its rules, which are checked here once."""
    times, vols = np.asarray(model.times), np.asarray(model.vols)
    key = times.tobytes(), vols.tobytes(), vols.dtype
    if (found := _padded_surfaces.get(key)) is None:
        if times.ndim != 1 or vols.ndim != 2 or not are_valid_on_host(replaced(model, market=None)):
            return model  # what is invalid must stay so
        index = np.minimum(np.arange(-(-times.size // _EXPIRIES) * _EXPIRIES), times.size - 1)
        found = _padded_surfaces.keep(key, replaced(Smiles, times=times[index], vols=vols[index], market=None))
    return found


def reusable_model(model: Model) -> Model:
    """Whatever leaves this adds are `fixed`."""
    if isinstance(model, Smiles):
        return _smiles(model)
    own = own_values(model)
    return model if own is None else replaced(model, _fn=with_knots_as_data(vars(model)["_fn"], own))


def count_dates(model: Model, market: Market) -> int:
    parts = model, *vars(market).values()
    return sum(part.times.size for part in parts if isinstance(part, Curve | Dividends | Smiles))
