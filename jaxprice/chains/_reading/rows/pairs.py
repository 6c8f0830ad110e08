"""A chain's mids and its pairs of a call and a put, and the check that the two are not swapped."""

import numpy as np
import pandas as pd

from jaxprice.chains._tables.sheets import FileError


def mid(options: pd.DataFrame) -> pd.Series:
    return ((options["bid"] + options["ask"]) / 2).where(two_sided(options), options["price"])


def two_sided(options: pd.DataFrame) -> pd.Series:
    return (options["bid"] > 0) & (options["ask"] > 0)


def priced(options: pd.DataFrame) -> pd.DataFrame:
    """Each option that has a price, once, with its `mid`."""
    options = options.assign(mid=mid(options))
    return options[options["mid"] > 0].drop_duplicates(["maturity", "strike", "is_call"])


def check_sides(options: pd.DataFrame) -> None:
    """Refuse a chain whose calls gain value with the strike: its sides are swapped."""
    ordered = options.assign(value=mid(options)).sort_values("strike")
    steps = ordered.groupby(["maturity", "is_call"])["value"].diff() * np.where(ordered["is_call"], 1, -1)
    if (steps > 0).sum() > 2 * (steps < 0).sum() + 4:
        names = ("bid", "ask") if two_sided(options).any() else ("price",)
        flags = " ".join(f"--column {side}_{name}=HEADER" for side in ("call", "put") for name in names)
        raise FileError(
            f"calls gain value with the strike, so the sides seem swapped; mend their types, or give {flags}"
        )


def pairs(options: pd.DataFrame) -> pd.DataFrame:
    """The call less the put at each maturity and strike that has both, with half the sum of their spreads."""
    both = options[options["is_call"]].merge(
        options[~options["is_call"]], on=["maturity", "strike"], suffixes=("_call", "_put")
    )
    slack = (both["ask_call"] - both["bid_call"] + both["ask_put"] - both["bid_put"]) / 2
    return both.assign(difference=both["mid_call"] - both["mid_put"], slack=slack)
