"""From a chain to the quotes worth fitting."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxprice._core.conversion import as_array
from jaxprice.chains._quotes import black, sense
from jaxprice.chains._quotes.arbitrage import violations
from jaxprice.chains._quotes.parity import carry_table
from jaxprice.chains._quotes.schedule import Schedule
from jaxprice.chains._reading.chain import Chain
from jaxprice.chains._reading.notes import warn_of
from jaxprice.chains._reading.rows.pairs import mid, two_sided
from jaxprice.chains._tables.dates import DAYS_A_YEAR
from jaxprice.chains._tables.sheets import FileError
from jaxprice.market import Curve, Dividends, Market

# The fewest days and the least delta. A surface can follow the first week and the wings, which mislead a model.
MODEL_CUTS, _SURFACE_CUTS = (7.0, 0.05), (0.5, 0.01)
_SPREAD_FLOOR = 0.005  # in vol: no model fits closer than this, so a tighter quote earns no more weight
# The dividends seem too large if the borrow rate is below -1%, by enough to lift a forward 0.3%.
_USUAL_REBATE, _FORWARD_NOISE = 0.01, 0.003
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
        dividends: Those up to the last expiry, if any were given. `dividend_yield` is then the borrow rate.

    Examples:
        >>> quotes = jp.chains.prepare(jp.chains.read(jp.chains.SAMPLE))
        >>> print(f"{quotes.market.forward(1.0):.1f}")
        102.5
    """

    table: pd.DataFrame = dataclasses.field(repr=False)
    dropped: dict[str, int]
    chain: Chain
    notes: tuple[str, ...]
    dividends: Dividends | None = None

    @property
    def market(self) -> Market:
        """A market whose curves give each expiry's forward and discount factor exactly."""
        nodes: Any = self.table.drop_duplicates("maturity")

        def curve(rates: Any) -> Any:
            return rates.iloc[0] if np.ptp(rates.to_numpy()) < 1e-12 else Curve(nodes["maturity"], rates)

        dividends = jax.tree.map(lambda part: as_array(np.asarray(part)), self.dividends)
        return Market(as_array(self.chain.spot), curve(nodes["rate"]), curve(nodes["dividend_yield"]), dividends)


class _Sieve:
    """The rows that are left, and a count of those dropped for each reason."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self.rows = rows
        self.dropped: dict[str, int] = {}

    def drop(self, reason: str, which: Any) -> None:
        if count := int(np.sum(which)):
            self.dropped[reason] = self.dropped.get(reason, 0) + count
            self.rows = self.rows[~np.asarray(which)].copy()
        if self.rows.empty:
            counts = ", ".join(f"{count} {reason.replace('_', ' ')}" for reason, count in self.dropped.items())
            cuts = {"expiry_cut": "check --min-days and --max-days", "delta_cut": "check --min-delta"}
            raise FileError(f"no quote is left to fit ({counts}); {(sense.CAUSES | cuts).get(reason, 'check --spot')}")


def prepare(
    chain: Chain,
    *,
    min_days: float | None = None,
    max_days: float | None = None,
    min_delta: float | None = None,
    stale_days: float = 0,
    weights: str = "spread",
    dividends: Dividends | None = None,
    for_surface: bool = False,
) -> Quotes:
    """Imply forwards and discounts, and keep the sound out-of-the-money quotes, as European prices and vols.

    A file of vols is kept whole unless a cut is given. A result that makes little sense draws an `InputWarning`.

    Args:
        chain: What `read` returned.
        min_days: The fewest days to expiry: 7 by default, unless no option has as long.
        max_days: The most days to expiry.
        min_delta: The least forward delta in size: 0.05 by default.
        stale_days: A price with no bid and ask is dropped once its trade is older than this.
        weights: "spread" or "equal".
        dividends: The underlying's dated dividends. The yield is then the borrow rate at which calls and puts agree,
            and each vol is that of `BlackScholes` in a market that pays them.
        for_surface: Keep what a surface can fit: from half a day and a delta of 0.01 by default, and the quotes that
            contradict their neighbours, which it misses and lists.

    Examples:
        >>> quotes = jp.chains.prepare(jp.chains.read(jp.chains.SAMPLE))
        >>> len(quotes.table)
        84
    """
    if weights not in ("spread", "equal"):
        raise ValueError(f"--weights must be spread or equal, got {weights!r}")
    if min_delta is not None and not 0 <= min_delta < 0.5:
        raise ValueError(f"--min-delta must be from 0 to 0.5 (0.05 means 5 delta), got {min_delta}")
    extra = {name: chain.options.get(name, np.nan) for name in ("bid_vol", "ask_vol", "file_vol")}
    sieve, notes = _Sieve(chain.options.assign(spot=chain.spot, **extra)), list(chain.notes)
    schedule = Schedule.of(dividends, chain)
    sieve.drop("expired", sieve.rows["maturity"] <= 0)
    priced = chain.options["vol"].isna().all()
    if priced:
        _drop_unsound(sieve, stale_days, notes)
    else:
        sieve.drop("no_quote", ~(sieve.rows["vol"] > sense.PLACEHOLDER))
    days = (sieve.rows["maturity"] * DAYS_A_YEAR).round(6)
    longest = math.inf if max_days is None else max_days
    usual_days, usual_delta = _SURFACE_CUTS if for_surface else MODEL_CUTS
    if min_days is None:
        min_days = usual_days if priced and days.between(usual_days, longest).any() else 0.0
    sieve.drop("expiry_cut", ~days.between(min_days, longest))
    carry = carry_table(sieve.rows, schedule, chain.on_futures, notes)
    sieve.rows = sieve.rows.drop(columns=carry.columns, errors="ignore").join(carry, on="maturity")
    if priced:
        notes += sense.against_parity(sieve.rows)
        _to_european_vols(sieve, schedule, chain.on_futures)
    else:
        _price_vols(sieve.rows, schedule)
    sieve.rows["delta"] = _delta(sieve.rows)
    sieve.drop("delta_cut", sieve.rows["delta"].abs() < (usual_delta * priced if min_delta is None else min_delta))
    if priced and not for_surface:
        sieve.drop("arbitrage", violations(sieve.rows, calendar=not chain.on_futures))
    notes += sense.doubts(chain, sieve.rows, sieve.dropped)
    notes += [] if dividends is not None else sense.stale_spot(chain, sieve.rows)
    warn_of(notes[len(chain.notes) :])
    table = sieve.rows.reindex(columns=_COLUMNS).reset_index(drop=True)
    spread = (table["ask_vol"] - table["bid_vol"]) / 2
    weight = 1 / np.hypot(spread.fillna(spread.max()).fillna(0.0) * (weights == "spread"), _SPREAD_FLOOR)
    table["weight"] = weight / weight.mean()
    if not schedule.times.size:
        notes += ["no dividend falls between today and the last expiry"] * (dividends is not None)
        return Quotes(table, sieve.dropped, chain, tuple(notes))
    with jax.enable_x64(True):
        return Quotes(_with_borrow(table, schedule, notes), sieve.dropped, chain, tuple(notes), schedule.dividends)


def _with_borrow(table: pd.DataFrame, schedule: Schedule, notes: list[str]) -> pd.DataFrame:
    """The table with the yield that is left once the dividends are paid."""
    nodes = table.drop_duplicates("maturity").set_index("maturity")
    time, growth = nodes.index.to_numpy(), np.log(nodes["forward"].to_numpy() / schedule.spot)
    borrow = nodes["rate"] - schedule.carry(growth, time, as_curve=True)
    # A short expiry's borrow rate is mostly noise, so what counts is how far it lifts a forward.
    if (lift := -borrow * time - _USUAL_REBATE * time).max() > _FORWARD_NOISE:
        days = DAYS_A_YEAR * lift.idxmax()
        notes.append(f"the borrow rate to {days:.0f} days is {borrow[lift.idxmax()]:.2%}; check --dividend")
    return table.assign(dividend_yield=table["maturity"].map(borrow))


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


def _price_vols(rows: pd.DataFrame, schedule: Schedule) -> None:
    rows.loc[~rows["bid_vol"].between(0, rows["ask_vol"]), ["bid_vol", "ask_vol"]] = np.nan
    for price, vol in zip(_PRICES, ("bid_vol", "ask_vol", "vol"), strict=True):
        if schedule.times.size:
            rows[price] = black.dated_prices(rows[vol], rows.assign(american=False), schedule)
        else:
            rows[price] = black.prices(rows[vol], rows)


def _to_european_vols(sieve: _Sieve, schedule: Schedule, on_futures: bool) -> None:
    rows = sieve.rows
    inside = rows["is_call"] != (rows["strike"] >= rows["forward"])
    if rows["is_call"].nunique() == 2:
        sieve.drop("in_the_money", inside)
    rows, dated = sieve.rows, bool(schedule.times.size)
    if dated:
        rows["vol"] = black.dated_vols(rows["mid"], rows, schedule)
        european = black.dated_prices(rows["vol"].where(rows["american"]), rows.assign(american=False), schedule)
        rows["premium"] = (rows["mid"] - european).clip(lower=0.0).fillna(0.0)
    else:
        rows["vol"], rows["premium"] = black.converted(black.on_own_future(rows) if on_futures else rows)
    sieve.drop("arbitrage", ~(rows["vol"] > 0))
    rows = sieve.rows
    rows[_PRICES] = rows[_PRICES].sub(rows["premium"], axis=0)
    # Across a spread, a vol with dividends keeps its proportion to the formula's.
    proportion = rows["vol"] / black.implied_vols(rows["mid"], rows) if dated else 1.0
    rows["ask_vol"] = proportion * black.implied_vols(rows["ask"], rows)
    rows["bid_vol"] = proportion * black.implied_vols(rows["bid"], rows)
    rows["bid_vol"] = rows["bid_vol"].mask(rows["bid_vol"].isna() & rows["bid"].notna(), 0.0)


def _delta(rows: pd.DataFrame) -> pd.Series:
    """The forward delta of the out-of-the-money option at each strike."""
    spread = rows["vol"] * np.sqrt(rows["maturity"])
    sign = np.where(rows["strike"] >= rows["forward"], 1.0, -1.0)
    d1 = np.log(rows["forward"] / rows["strike"]) / spread + spread / 2
    return sign * (-sign * d1 / math.sqrt(2)).map(math.erfc) / 2
