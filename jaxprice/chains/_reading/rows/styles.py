"""Whether a chain's options are American: as it says, or else as its deep puts show."""

import numpy as np
import pandas as pd

from jaxprice.chains._reading.exchanges.listings import listing_by_name
from jaxprice.chains._reading.exchanges.symbols import contract
from jaxprice.chains._reading.layouts.cells import Cells
from jaxprice.chains._reading.rows.pairs import pairs, priced

_SPOT_MARGIN = 1.003  # a put counts as under its intrinsic value only if it would be at a spot this much higher


def are_american(
    rows: pd.DataFrame, options: pd.DataFrame, spot: float, name: str | None, cells: Cells, notes: list[str]
) -> pd.Series:
    styles = rows.get("exercise", pd.Series(None, rows.index, object))
    if known := listing_by_name(name).exercise:
        styles = styles.where(styles.notna(), known)
    american = styles == "american"
    if styles.isna().any() and "vol" not in rows:
        guess = bool(american.any() or _look_american(options, spot))
        said = "American, since the quotes show" if guess else "European, since the quotes show no sign of"
        notes.append(f"read as {said} early exercise; --exercise overrides it")
        return american | styles.isna() & guess
    if american.all() and _are_surely_european(options, spot):
        said = "deep puts are worth less than their exercise"
        terms = contract(cells["symbol"].iloc[0]) if "symbol" in cells and "exercise" not in cells else None
        if terms and terms.described:
            notes.append(f"read as European, since {said}; --exercise overrides it")
            return ~american
        notes.append(f"read as American, though {said}; --exercise overrides it")
    return american


def _look_american(options: pd.DataFrame, spot: float) -> bool:
    """Whether deep puts hold their intrinsic value and bend put-call parity, as only early exercise makes them."""
    options = priced(options).query("maturity > 0.2")
    deep = options[~options["is_call"] & (options["strike"] > 1.1 * spot)]
    if (deep["ask"].fillna(deep["mid"]) < deep["strike"] - _SPOT_MARGIN * spot).mean() > 0.1:
        return False
    bent = []
    for _, both in pairs(options).groupby("maturity"):
        low, high = both[both["strike"].between(0.7 * spot, spot)], both[both["strike"] > 1.1 * spot]
        if len(low) >= 3 and len(high):
            line = np.polynomial.Polynomial.fit(low["strike"], low["difference"], 1)
            bent.append(line(high["strike"].to_numpy()) - high["difference"] > high["slack"].fillna(0) + 5e-4 * spot)
    return bool(bent) and pd.concat(bent).mean() > 0.3


def _are_surely_european(options: pd.DataFrame, spot: float) -> bool:
    """Whether put-call parity runs straight through puts that are worth less than their exercise."""
    verdicts = []
    for _, both in pairs(priced(options)).groupby("maturity"):
        cheap = both["ask_put"].fillna(both["mid_put"]) < both["strike"] - _SPOT_MARGIN * spot
        if cheap.any() and len(both) >= 5:
            line = np.polynomial.Polynomial.fit(both["strike"], both["difference"], 1)
            straight = np.abs(line(both["strike"].to_numpy()) - both["difference"]).max() < 2e-4 * spot
            # With a wrong spot or no interest, an American put can look cheap on a straight line too.
            interest = both["strike"].max() * (1 + line.deriv()(spot))
            verdicts.append(straight and interest > 3e-3 * spot)
    return bool(verdicts) and all(verdicts)
