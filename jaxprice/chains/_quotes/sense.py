"""Checks of prepared quotes against sense. Each doubt names its likely causes, and the flags that mend them."""

import numpy as np
import pandas as pd

from jaxprice.chains._reading.chain import Chain
from jaxprice.chains._reading.notes import Doubt
from jaxprice.chains._reading.rows.pairs import pairs
from jaxprice.chains._tables.dates import DAYS_A_YEAR

PLACEHOLDER = 1e-4  # vendors write a tiny vol where they found none
_RATES = (-0.02, 0.2)  # few currencies have left this range; a rate that is given is not questioned
_VOLS = (0.02, 3.0)
_APART = 1.3  # vendors' vols differ from ours by their day counts and rates, but by less than this factor
_ODD_YIELD = 0.02  # to the first expiry, beyond that of the others
_MOST_CARRY, _NOISE = 0.25, 0.015  # of the first forward from the spot: a year's, and at once

# Why quotes are dropped that a sound reading keeps, and what to try.
CAUSES = {
    "expired": "check --date",
    "zero_bid": "if the market was shut, fit last prices with --column bid=none",
    "no_ask": "name the asks with --column ask=HEADER",
    "crossed": "the bid and the ask may be swapped; name them with --column bid=HEADER --column ask=HEADER",
    "no_quote": "name another column with --column price=HEADER",
    "stale": "check --date, or give --stale-days",
    "duplicate": "the file may hold several expiries, days or underlyings; name their column with --column",
    "arbitrage": "check --spot and --date, and that the prices are in the strikes' unit",
}


def doubts(chain: Chain, table: pd.DataFrame, dropped: dict[str, int]) -> list[Doubt]:
    found = [_lost(chain, table, dropped), _rate(chain, table), _forward(chain, table), _vols(chain, table)]
    return [Doubt(text) for text in found if text]


def _lost(chain: Chain, table: pd.DataFrame, dropped: dict[str, int]) -> str | None:
    counts = {reason: dropped.get(reason, 0) for reason in CAUSES}
    if counts["arbitrage"] > len(table) / 2:
        reason, among = "arbitrage", len(table) + counts["arbitrage"]
    elif sum(counts.values()) >= len(chain.options) / 2:
        reason, among = max(counts, key=lambda reason: counts[reason]), len(chain.options)
    else:
        return None
    return f"{counts[reason]} of {among} options are dropped as {reason.replace('_', ' ')}; {CAUSES[reason]}"


def _rate(chain: Chain, table: pd.DataFrame) -> str | None:
    odd = table[~table["rate"].between(*_RATES)]
    if odd.empty or chain.options["rate"].notna().any():
        return None
    worst = odd.iloc[odd["rate"].abs().argmax()]
    causes = "a dividend before expiry (--dividend), early exercise (--exercise) or a wrong --date"
    return (
        f"the quotes imply a rate of {worst['rate']:.1%} to {worst['maturity'] * DAYS_A_YEAR:.0f} days, "
        f"which may come of stale prices, {causes}; --rate sets it"
    )


def _forward(chain: Chain, table: pd.DataFrame) -> str | None:
    first = table.iloc[0]
    if chain.on_futures or abs(np.log(first["forward"] / chain.spot)) <= _NOISE + _MOST_CARRY * first["maturity"]:
        return None
    return f"the first forward, {first['forward']:.6g}, is far from the spot, {chain.spot:.6g}; check --spot"


def _vols(chain: Chain, table: pd.DataFrame) -> str | None:
    near = table[table["delta"].abs() >= min(0.25, table["delta"].abs().median())]
    priced = chain.options["vol"].isna().all()
    causes = "check --date, --spot, and which columns were read as prices" if priced else "check --vol-unit"
    if len(stated := near[near["file_vol"] > PLACEHOLDER]) >= max(2, len(near) / 4):
        if not 1 / _APART < (stated["vol"] / stated["file_vol"]).median() < _APART:
            ours, theirs = stated["vol"].median(), stated["file_vol"].median()
            return (
                f"the prices give vols near {ours:.1%}, where the file says {theirs:.1%}; if those are sound, {causes}"
            )
        return None
    smiles = near.groupby("maturity")["vol"].median()
    if len(odd := smiles[~smiles.between(*_VOLS)]) and (priced or len(near) > 2):
        days = odd.index[0] * DAYS_A_YEAR
        return f"vols near the money are {odd.iloc[0]:.1%} at {days:.0f} days, which is hardly likely; {causes}"
    return None


def stale_spot(chain: Chain, table: pd.DataFrame) -> list[str]:
    """A spot taken at another time than the quotes leaves prices right, but puts its gap in the first yield."""
    time, forward = table.drop_duplicates("maturity")[["maturity", "forward"]].to_numpy().T
    if len(time) < 4 or chain.on_futures:
        return []
    carry = np.median(np.diff(np.log(forward)) / np.diff(time))
    spot = forward[0] * np.exp(-carry * time[0])
    if abs(np.log(spot / chain.spot)) < max(_ODD_YIELD * time[0], 2e-4):
        return []
    said = f"the forwards point to a spot of {spot:.6g}, and the gap to {chain.spot:.6g} acts as a yield "
    said += "that distorts theta"
    return [f"{said}; unless a dividend is due by the first expiry, give --spot {spot:.6g}"]


def against_parity(quotes: pd.DataFrame) -> list[Doubt]:
    """Whether the calls and the puts agree at the forwards, as they need not where a rate or a yield is given."""
    both = pairs(quotes[["maturity", "strike", "is_call", "bid", "ask", "mid", "forward", "discount", "american"]])
    both = both.assign(away=np.abs(np.log(both["strike"] / both["forward_call"]))).sort_values("away")
    both = both.groupby("maturity").head(3)
    miss = both["difference"] - both["discount_call"] * (both["forward_call"] - both["strike"])
    share = np.where(both["american_put"], 0.15, 0.05)  # of the straddle; early exercise can add a quarter to a put
    allowed = share * (both["mid_call"] + both["mid_put"]) + both["slack"].fillna(0)
    if len(both) < 3 or np.mean(miss.abs() > allowed) <= 0.5:
        return []
    worst = (miss.abs() - allowed).idxmax()
    given, implied = both["forward_call"][worst], (both["forward_call"] + miss / both["discount_call"])[worst]
    said = f"calls and puts agree at a forward of {implied:.6g}, not at the {given:.6g} that is used"
    return [Doubt(f"{said}; check --spot, --rate and --dividend-yield, or drop a column, as by --column forward=none")]
