"""What a chain's own numbers say about its units and its exercise style."""

import numpy as np
import pandas as pd

from jaxprice.chains._tables.sheets import FileError
from jaxprice.chains._tables.values import key


def in_percent(column: pd.Series) -> bool | None:
    """True if the header says percent, False if the cells carry the sign themselves, else None."""
    if any("%" in cell for cell in column.head(1_000) if isinstance(cell, str)):
        return False
    return True if "%" in str(column.name) or key(column.name).endswith(("pct", "percent")) else None


def vols_in_percent(column: pd.Series, values: pd.Series, unit: str | None) -> bool:
    if unit not in (None, "decimal", "percent"):
        raise FileError(f"--vol-unit must be decimal or percent, got {unit!r}")
    marked, typical = in_percent(column), values[values > 0].median()
    if marked is False or unit is not None:
        return marked is not False and unit == "percent"
    if 2 < typical < 4 and not marked:
        raise FileError(f"{column.name} is about {typical:.3g}, which may be a decimal or percent; give --vol-unit")
    return bool(typical >= 4 or marked and typical > 1)


def decimal_rates(column: pd.Series, values: pd.Series, flag: str, notes: list[str]) -> pd.Series:
    marked, largest = in_percent(column), values.abs().max()
    if marked is None and 0.25 < largest < 1:
        raise FileError(f"{column.name} reaches {largest:g}, which may be percent; write it with % or give {flag}")
    if marked is None and 0.1 < largest <= 0.25:
        notes.append(f"{column.name} is read as a decimal, up to {largest:.1%}; if it is in percent, give {flag}")
    if marked is None and largest >= 1:
        notes.append(f"{column.name} is read in percent")
        marked = True
    return values / 100 if marked else values


def mid(options: pd.DataFrame) -> pd.Series:
    return ((options["bid"] + options["ask"]) / 2).where(two_sided(options), options["price"])


def two_sided(options: pd.DataFrame) -> pd.Series:
    return (options["bid"] > 0) & (options["ask"] > 0)


def check_sides(options: pd.DataFrame) -> None:
    """Refuse a chain whose calls gain value with the strike: its sides are swapped."""
    ordered = options.assign(value=mid(options)).sort_values("strike")
    steps = ordered.groupby(["maturity", "is_call"])["value"].diff() * np.where(ordered["is_call"], 1, -1)
    if (steps > 0).sum() > 2 * (steps < 0).sum() + 4:
        raise FileError("calls gain value with the strike, so calls and puts seem swapped; name them call_bid, put_bid")


def pairs(options: pd.DataFrame) -> pd.DataFrame:
    """The call less the put at each maturity and strike that has both, with half the sum of their spreads."""
    both = options[options["is_call"]].merge(
        options[~options["is_call"]], on=["maturity", "strike"], suffixes=("_call", "_put")
    )
    slack = (both["ask_call"] - both["bid_call"] + both["ask_put"] - both["bid_put"]) / 2
    return both.assign(difference=both["mid_call"] - both["mid_put"], slack=slack)


def looks_american(options: pd.DataFrame, spot: float) -> bool:
    """Whether deep puts hold their intrinsic value and bend put-call parity, as only early exercise makes them."""
    options = options.assign(mid=mid(options)).query("mid > 0 and maturity > 0.2")
    options = options.drop_duplicates(["maturity", "strike", "is_call"])
    deep = options[~options["is_call"] & (options["strike"] > 1.1 * spot)]
    if (deep["ask"].fillna(deep["mid"]) < deep["strike"] - 1.003 * spot).mean() > 0.1:
        return False
    bent = []
    for _, both in pairs(options).groupby("maturity"):
        low, high = both[both["strike"].between(0.7 * spot, spot)], both[both["strike"] > 1.1 * spot]
        if len(low) >= 3 and len(high):
            line = np.polynomial.Polynomial.fit(low["strike"], low["difference"], 1)
            bent.append(line(high["strike"].to_numpy()) - high["difference"] > high["slack"].fillna(0) + 5e-4 * spot)
    return bool(bent) and pd.concat(bent).mean() > 0.3
