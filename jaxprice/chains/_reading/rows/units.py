"""The units of a chain's vols, rates, strikes and prices, from its headers and from its own numbers."""

import math

import numpy as np
import pandas as pd

from jaxprice.chains._reading.columns.meanings import QUOTED
from jaxprice.chains._reading.notes import Doubt
from jaxprice.chains._reading.rows.pairs import pairs, priced
from jaxprice.chains._tables.sheets import FileError
from jaxprice.chains._tables.values import is_missing, key, parse_column

_MULTIPLIERS = (5, 20, 25, 50, 250, 500)  # the sizes of a contract to try, besides powers of ten
_NOISE, _MOST_RATE = 0.3, 0.3  # in the log of a parity slope: at once, and for each year
_DISCOUNTS = (0.2, 3.0)  # a parity slope outside these is no discount factor, however noisy


def _unsigned(column: pd.Series) -> np.ndarray:
    """Which cells have no percent sign. Those with one are already decimals."""
    return parse_column(column, lambda cell: "%" not in str(cell), bool).to_numpy()


def _says_percent(column: pd.Series) -> bool:
    return "%" in str(column.name) or key(column.name).endswith(("pct", "percent"))


def is_relative(strikes: pd.Series) -> bool:
    signed = ~_unsigned(strikes[:5_000][[not is_missing(cell) for cell in strikes[:5_000]]])
    if signed.any() and not signed.all():
        raise FileError(f"{strikes.name} has strikes with a percent sign and without; write them all one way")
    return bool(signed.any()) or _says_percent(strikes)


def from_percent(column: pd.Series, values: pd.Series) -> pd.Series:
    return values / np.where(_unsigned(column), 100, 1)


def vols_in_percent(column: pd.Series, values: pd.Series, unit: str | None) -> bool:
    if unit is not None:
        return unit == "percent"
    marked, typical = _says_percent(column), values[(values > 0) & _unsigned(column)].median()
    if 2 < typical < 4 and not marked:
        raise FileError(f"{column.name} is about {typical:.3g}, which may be a decimal or percent; give --vol-unit")
    return bool(typical >= 4 or marked and typical > 1)


def probable_vols(column: pd.Series, values: pd.Series) -> pd.Series:
    """As decimals, or NaN if their unit is in doubt."""
    try:
        return from_percent(column, values) if vols_in_percent(column, values, None) else values
    except FileError:
        return values * math.nan


def rates_in_percent(column: pd.Series, values: pd.Series, flag: str, others_are: bool, notes: list[str]) -> bool:
    largest = values[_unsigned(column)].abs().max()
    if _says_percent(column):
        return True
    if largest >= 1 or others_are and largest > 0.1:
        notes.append(f"{column.name} is read in percent")
        return True
    if largest > 0.25:
        raise FileError(f"{column.name} reaches {largest:g}, which may be percent; write it with % or give {flag}")
    if largest > 0.1:
        notes.append(f"{column.name} is read as a decimal, up to {largest:.1%}; if it is in percent, give {flag}")
    return False


def strikes_in_spot_units(options: pd.DataFrame, spot: float, written: pd.Series, notes: list[str]) -> pd.Series:
    strikes = options["strike"]

    def reach(unit: float) -> bool:
        return bool(strikes.min() * unit <= 3 * spot and strikes.max() * unit >= spot / 3)

    if strikes.median() > 100 * spot and key(written.name) == "strikeprice":
        notes.append("strikes are read in thousandths, as OptionMetrics writes them")
        unit = 1e-3
    elif reach(1):
        middle, several = np.median(np.unique(strikes)), strikes.nunique() > 2
        if options["vol"].notna().any() and middle in (1, 100) and several and abs(spot / middle - 1) > 0.05:
            note = f"strikes that centre on {middle:g} are read as they stand, though the spot is {spot:g}"
            notes.append(Doubt(f"{note}; if they are relative, write moneyness in their header or the corner"))
        return strikes
    elif (slope := _parity_slope(options)) and slope < _DISCOUNTS[0] and reach(10.0 ** round(math.log10(slope))):
        unit = 10.0 ** round(math.log10(slope))
        notes.append(f"strikes are multiplied by {unit:g}, as put-call parity and the spot require")
    elif options["vol"].notna().any() and (par := next((p for p in (1, 100) if strikes.min() < p < strikes.max()), 0)):
        notes.append(Doubt(f"strikes around {par} are read as relative to the spot, {spot:g}; if not, check --spot"))
        unit = spot / par
    else:
        unit = 1.0
    if not reach(unit):
        low, high = strikes.min() * unit, strikes.max() * unit
        raise FileError(f"the strikes, {low:g} to {high:g}, are far from the spot, {spot:g}; check --spot")
    return strikes / 1000 if unit == 1e-3 else strikes * unit


def _parity_slope(options: pd.DataFrame) -> float | None:
    """How fast a call less a put falls with the strike, at the first expiries: nearly 1, if they are in one unit."""
    quoted = priced(options)
    both = pairs(quoted[quoted["maturity"].isin(np.unique(quoted["maturity"][quoted["maturity"] > 0])[:5])])
    slopes = []
    for _, smile in both.sort_values("strike").groupby("maturity"):
        strike, difference, step = smile["strike"].to_numpy(), smile["difference"].to_numpy(), len(smile) // 2
        if len(smile) >= 3:
            slopes.append(np.median((difference[:-step] - difference[step:]) / (strike[step:] - strike[:-step])))
    return float(np.median(slopes)) if slopes and np.median(slopes) > 0 else None


def prices_in_spot_units(options: pd.DataFrame, spot: float, in_coin: bool, notes: list[str]) -> pd.DataFrame:
    """`in_coin`: prices may be, by the symbols."""
    prices, slope = list(QUOTED), _parity_slope(options)
    if slope and abs(math.log(slope)) < _NOISE + _MOST_RATE * options["maturity"].clip(0).median():
        return options
    small = in_coin and options[prices].max(axis=1).median() < min(1.0, 1e-3 * spot)
    if (0.5 < slope * spot < 1.5 and (in_coin or slope < _DISCOUNTS[0])) if slope else small:
        return _from_coin(options, spot, notes)
    if slope is None:
        return options
    multipliers = np.append(_MULTIPLIERS, [100 / spot, 10.0 ** round(math.log10(slope))])  # in percent of the spot too
    multiplier = multipliers[np.argmin(np.abs(np.log(multipliers / slope)))]
    said = f"a call less a put moves {slope:.3g} times as fast as the strike"
    if not 0.85 < slope / multiplier < 1.05 or multiplier == 1:
        if _DISCOUNTS[0] < slope < _DISCOUNTS[1]:
            return options  # the rate that this implies is questioned later
        raise FileError(
            f"{said}, so they are in different units; name other prices with --column price=HEADER --column bid=none"
        )
    notes.append(Doubt(f"{said}, so prices are divided by {multiplier:g}"))
    return options.assign(**{name: options[name] / multiplier for name in prices})


def _from_coin(options: pd.DataFrame, spot: float, notes: list[str]) -> pd.DataFrame:
    """A price in coin times the forward is undiscounted. So a coin is worth the discounted forward: the spot, unless a
    rate or a yield is given."""
    time, forward = options["maturity"], options["forward"]
    if options["rate"].notna().any() and forward.isna().any():
        both = pairs(priced(options)).query("difference < 0.9")
        implied = both["strike"] / (1 - both["difference"])
        forward = forward.fillna(time.map(implied.groupby(both["maturity"]).median()))
    worth = forward * np.exp(-options["rate"] * time)
    basis = "discounted forward" if worth.notna().any() else "spot"
    notes.append(f"prices are in coin, and are converted at the {basis}")
    worth = worth.fillna(spot * np.exp(-options["dividend_yield"].fillna(0.0) * time))
    options = options.assign(**{name: options[name] * worth for name in QUOTED})
    if forward.notna().any() and options["rate"].isna().all():
        options["dividend_yield"] = options["dividend_yield"].fillna(0.0)
    return options
