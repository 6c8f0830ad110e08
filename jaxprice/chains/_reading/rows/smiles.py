"""Vols quoted by delta, with risk reversals and butterflies, as vols by strike."""

import math
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxprice import conventions
from jaxprice.chains._reading.columns.points import CURRENCIES, CURRENCY
from jaxprice.chains._reading.notes import Doubt
from jaxprice.chains._reading.rows.moneyness import carry
from jaxprice.chains._tables.sheets import FileError
from jaxprice.chains._tables.values import clean, key
from jaxprice.market import Market


def with_strikes(
    rows: pd.DataFrame, spot: float, name: str | None, delta: str | None, atm: str | None, notes: list[str]
) -> pd.DataFrame:
    """Rows that have a point, a delta, a vol and a maturity, as rows with a strike."""
    pair = key(name or "").upper()[:6]
    fx = len(pair) == 6 and pair[:3] in CURRENCIES.split() and pair[3:] in CURRENCIES.split()
    spreads = rows["point"].isin(("rr", "bf")).any()
    rows = rows[(rows["maturity"] > 0) & rows["vol"].notna()]
    rows = _as_wings(rows, notes) if spreads else rows
    if (rows := rows[rows["vol"] > 0]).empty:
        raise FileError("no vol above 0 has time left to expiry; check --date")
    # The custom of the currency markets (Clark 2011): the premium is in the first currency unless the second is USD.
    adjusted = delta.endswith("adjusted") if delta else fx and pair[3:] != "USD"
    time, vol, size = (rows[column].to_numpy(float) for column in ("maturity", "vol", "delta"))
    on_forward = np.full(len(rows), delta.startswith("forward")) if delta else fx & (time > 1.02)
    atm = atm or ("delta-neutral" if fx or spreads else "forward")
    centre, strike = (rows["point"] == "atm").to_numpy(), []
    with jax.enable_x64(True):
        market = Market(spot, *carry(rows, spot))
        for kind in ("spot", "forward"):
            wings = np.where(centre, math.nan, size)
            settings: dict[str, Any] = {"kind": kind, "premium_adjusted": adjusted, "or_nan": True}
            strike.append(conventions.strike_from_delta(wings, vol, time, market, **settings))
        middle = conventions.atm_strike(vol, time, market, atm=atm.replace("-", "_"), premium_adjusted=adjusted)
    rows = rows.assign(strike=np.where(centre, middle, np.where(on_forward, strike[1], strike[0])))
    if (lost := rows[~rows["strike"].between(1e-9 * spot, 1e9 * spot)]).size:
        line, unreached = lost["line"].iloc[0], lost["delta"].iloc[0]
        raise FileError(f"line {line}: no strike has a delta of {unreached:g}; check its vol, --delta and the rates")
    basis = "forward" if on_forward.all() else "spot (forward after a year)" if on_forward.any() else "spot"
    notes.append(
        f"strikes come from {basis} deltas{', premium-adjusted' * adjusted}, which are calls' unless marked as puts'"
        + f" on {pair[:3]}" * fx
        + f", with {atm} at the money" * bool(centre.any())
        + "; --delta and --atm override that"
    )
    return rows.drop(columns="type", errors="ignore")


def doubt_the_currency(labels: pd.Series, name: str | None, notes: list[str]) -> None:
    """A call on the second currency of a pair is a put on the first."""
    named = {found.upper() for label in labels.unique() for found in CURRENCY.findall(clean(label).lower())}
    pair = key(name or "").upper()
    if named and (named != {pair[:3]} if pair else "USD" in named):
        notes.append(Doubt("deltas are read as on the first currency of the pair; --underlying names the pair"))


def _as_wings(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Each risk reversal and its butterfly as the vols of a put and a call."""
    rows = rows.drop(columns=["bid_vol", "ask_vol"], errors="ignore")
    centre = rows[rows["point"] == "atm"].groupby("maturity")["vol"].last()
    flies = rows[rows["point"] == "bf"].groupby(["maturity", "delta"])["vol"].last().rename("fly")
    both = rows[rows["point"] == "rr"].join(flies, on=["maturity", "delta"])
    both = both.assign(centre=both["maturity"].map(centre), point="delta")
    whole = both[both["fly"].notna() & (both["centre"] > 0)]
    if whole.empty:
        raise FileError("a risk reversal needs a butterfly of the same delta, and a vol at the money")
    if len(whole) < max(len(both), len(flies)):
        notes.append("risk reversals with no butterfly or no vol at the money are left out, and butterflies likewise")
    notes.append("butterflies are read as smile strangles: the mean of the two wings' vols, less that at the money")
    try:
        with jax.enable_x64(True):
            put, call = conventions.vols_from_risk_reversal(*whole[["centre", "vol", "fly"]].to_numpy(float).T)
    except ValueError as error:
        raise FileError(f"the risk reversals and butterflies give no vols: {error}; check --vol-unit") from None
    wings = [whole.assign(vol=put, delta=-whole["delta"]), whole.assign(vol=call)]
    return pd.concat([rows[rows["point"].isin(("atm", "delta"))], *wings], ignore_index=True)
