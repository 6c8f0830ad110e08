"""From a chain to the quotes worth fitting."""

import dataclasses
import math
from typing import Any

import numpy as np
import pandas as pd

from jaxprice._core.fields import as_array
from jaxprice.chains._quotes import black
from jaxprice.chains._quotes.arbitrage import violations
from jaxprice.chains._quotes.parity import carry_table
from jaxprice.chains._reading.checks import mid, two_sided
from jaxprice.chains._reading.read import Chain
from jaxprice.chains._tables.dates import DAYS_A_YEAR
from jaxprice.chains._tables.sheets import FileError
from jaxprice.market import Curve, Market

_MIN_DAYS, _MIN_DELTA = 7.0, 0.05
_SPREAD_FLOOR = 0.005  # in vol: no model fits closer than this, so a tighter quote earns no more weight
_PRICES = ["bid", "ask", "mid"]
_COLUMNS = ["line", "expiry", "maturity", "strike", "is_call", "american", "spot", "rate", "dividend_yield", "forward"]
_COLUMNS += ["discount", *_PRICES, "premium", "bid_vol", "ask_vol", "vol", "delta", "weight"]


@dataclasses.dataclass(frozen=True)
class Quotes:
    """The quotes to fit, as `prepare` returns them.

    Attributes:
        table: The contract, its rate, dividend_yield, forward and discount, then bid, ask and mid as European prices
            (less `premium`, the worth of early exercise), bid_vol, ask_vol, vol, delta and weight.
        dropped: How many options were left out, for each reason.
        chain: The chain that they came from.
        notes: Whatever was inferred or left out.

    Examples:
        >>> quotes = jp.chains.prepare(jp.chains.read(jp.chains.SAMPLE))
        >>> print(f"{quotes.market.forward(1.0):.1f}")
        102.5
    """

    table: pd.DataFrame = dataclasses.field(repr=False)
    dropped: dict[str, int]
    chain: Chain
    notes: tuple[str, ...]

    @property
    def market(self) -> Market:
        """A market whose curves give each expiry's forward and discount factor exactly."""
        nodes: Any = self.table.drop_duplicates("maturity")

        def curve(rates: Any) -> Any:
            return rates.iloc[0] if np.ptp(rates.to_numpy()) < 1e-12 else Curve(nodes["maturity"], rates)

        return Market(as_array(self.chain.spot), curve(nodes["rate"]), curve(nodes["dividend_yield"]))


class _Sieve:
    def __init__(self, rows: pd.DataFrame) -> None:
        self.rows = rows
        self.dropped: dict[str, int] = {}

    def drop(self, reason: str, which: Any) -> None:
        if count := int(np.sum(which)):
            self.dropped[reason] = self.dropped.get(reason, 0) + count
            self.rows = self.rows[~np.asarray(which)].copy()
        if self.rows.empty:
            counts = ", ".join(f"{count} {reason.replace('_', ' ')}" for reason, count in self.dropped.items())
            flags = {"expired": "--date", "expiry_cut": "--min-days and --max-days", "delta_cut": "--min-delta"}
            advice = {**flags, "stale": "--stale-days"}.get(reason)
            raise FileError(f"no quote is left to fit ({counts})" + (f"; check {advice}" if advice else ""))


def prepare(
    chain: Chain,
    *,
    min_days: float | None = None,
    max_days: float | None = None,
    min_delta: float | None = None,
    stale_days: float = 0,
    weights: str = "spread",
) -> Quotes:
    """Imply forwards and discounts, and keep the sound out-of-the-money quotes, as European prices and vols.

    A file of vols is kept whole unless a cut is given.

    Args:
        chain: What `read` returned.
        min_days: The fewest days to expiry: 7 by default, unless no option has as long.
        max_days: The most days to expiry.
        min_delta: The least forward delta in size: 0.05 by default.
        stale_days: A price with no bid and ask is dropped once its trade is older than this.
        weights: "spread" or "equal".

    Examples:
        >>> quotes = jp.chains.prepare(jp.chains.read(jp.chains.SAMPLE))
        >>> len(quotes.table)
        84
    """
    if weights not in ("spread", "equal"):
        raise ValueError(f"--weights must be spread or equal, got {weights!r}")
    if min_delta is not None and not 0 <= min_delta < 0.5:
        raise ValueError(f"--min-delta must be from 0 to 0.5 (0.05 means 5 delta), got {min_delta}")
    sieve, notes = _Sieve(chain.options.assign(spot=chain.spot)), list(chain.notes)
    sieve.drop("expired", sieve.rows["maturity"] <= 0)
    priced = chain.options["vol"].isna().all()
    if priced:
        _drop_unsound(sieve, stale_days, notes)
    else:
        sieve.drop("no_quote", ~(sieve.rows["vol"] > 0))
    days = (sieve.rows["maturity"] * DAYS_A_YEAR).round(6)
    longest = math.inf if max_days is None else max_days
    if min_days is None:
        min_days = _MIN_DAYS if priced and days.between(_MIN_DAYS, longest).any() else 0.0
    sieve.drop("expiry_cut", ~days.between(min_days, longest))
    carry = carry_table(sieve.rows, chain.spot, notes)
    sieve.rows = sieve.rows.drop(columns=carry.columns, errors="ignore").join(carry, on="maturity")
    if priced:
        _to_european_vols(sieve)
    else:
        sieve.rows["mid"] = black.prices(sieve.rows["vol"], sieve.rows)
    sieve.rows["delta"] = _delta(sieve.rows)
    sieve.drop("delta_cut", sieve.rows["delta"].abs() < (_MIN_DELTA * priced if min_delta is None else min_delta))
    if priced:
        sieve.drop("arbitrage", violations(sieve.rows))
    table = sieve.rows.reindex(columns=_COLUMNS).reset_index(drop=True)
    spread = (table["ask_vol"] - table["bid_vol"]) / 2
    weight = 1 / np.hypot(spread.fillna(spread.max()).fillna(0.0) * (weights == "spread"), _SPREAD_FLOOR)
    table["weight"] = weight / weight.mean()
    return Quotes(table, sieve.dropped, chain, tuple(notes))


def _drop_unsound(sieve: _Sieve, stale_days: float, notes: list[str]) -> None:
    rows = sieve.rows
    quoted = two_sided(rows).sum() > 0.1 * (rows["price"] > 0).sum()
    if quoted:
        sieve.drop("zero_bid", ~(rows["bid"] > 0) | (rows["bid_size"] == 0))
        sieve.drop("no_ask", ~(sieve.rows["ask"] > 0))
        sieve.drop("crossed", sieve.rows["bid"] > sieve.rows["ask"])
    else:
        if rows["ask"].notna().any():
            notes.append("hardly any option has both a bid and an ask, so last prices are used")
        sieve.rows = rows.assign(bid=np.nan, ask=np.nan)
        sieve.drop("no_quote", ~(rows["price"] > 0))
        sieve.drop("stale", sieve.rows["age"] > stale_days)
    rows = sieve.rows = sieve.rows.assign(mid=mid(sieve.rows))
    tightest_first = rows.iloc[np.argsort((rows["ask"] - rows["bid"]).to_numpy(), kind="stable")]
    sieve.drop("duplicate", tightest_first.duplicated(["maturity", "strike", "is_call"]).reindex(rows.index))


def _to_european_vols(sieve: _Sieve) -> None:
    rows = sieve.rows
    inside = rows["is_call"] != (rows["strike"] >= rows["forward"])
    if rows["is_call"].nunique() == 2:
        sieve.drop("in_the_money", inside)
    sieve.rows["vol"], sieve.rows["premium"] = black.converted(sieve.rows)
    sieve.drop("arbitrage", ~(sieve.rows["vol"] > 0))
    rows = sieve.rows
    rows[_PRICES] = rows[_PRICES].sub(rows["premium"], axis=0)
    rows["ask_vol"] = black.implied_vols(rows["ask"], rows)
    rows["bid_vol"] = black.implied_vols(rows["bid"], rows)
    rows["bid_vol"] = rows["bid_vol"].mask(rows["bid_vol"].isna() & rows["bid"].notna(), 0.0)


def _delta(rows: pd.DataFrame) -> pd.Series:
    """The forward delta of the out-of-the-money option at each strike."""
    spread = rows["vol"] * np.sqrt(rows["maturity"])
    sign = np.where(rows["strike"] >= rows["forward"], 1.0, -1.0)
    reach = sign * (np.log(rows["forward"] / rows["strike"]) / spread + spread / 2)
    return sign * (-reach / math.sqrt(2)).map(math.erfc) / 2
