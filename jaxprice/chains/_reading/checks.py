"""What a chain's own numbers say about its sides and its exercise style."""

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


def looks_american(options: pd.DataFrame, spot: float) -> bool:
    """Whether deep puts hold their intrinsic value and bend put-call parity, as only early exercise makes them."""
    options = priced(options).query("maturity > 0.2")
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


def surely_european(options: pd.DataFrame, spot: float) -> bool:
    """Whether put-call parity runs straight through puts that are worth less than their exercise."""
    verdicts = []
    for _, both in pairs(priced(options)).groupby("maturity"):
        cheap = both["ask_put"].fillna(both["mid_put"]) < both["strike"] - 1.003 * spot
        if cheap.any() and len(both) >= 5:
            line = np.polynomial.Polynomial.fit(both["strike"], both["difference"], 1)
            straight = np.abs(line(both["strike"].to_numpy()) - both["difference"]).max() < 2e-4 * spot
            # With a wrong spot or no interest, an American put can look cheap on a straight line too.
            interest = both["strike"].max() * (1 + line.deriv()(spot))
            verdicts.append(straight and interest > 3e-3 * spot)
    return bool(verdicts) and all(verdicts)
