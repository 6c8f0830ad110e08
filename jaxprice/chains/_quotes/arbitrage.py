"""Quotes that could be traded against their neighbours for a sure profit, at the bid and the ask."""

import numpy as np
import pandas as pd

_SLACK = 1e-6  # of the forward: rounding, and the error of the American conversion
_TICK = 5e-5  # of the forward: half a cent in a hundred
_ROUNDS = 40  # at most; each drops the worst quote of every neighbourhood


def violations(quotes: pd.DataFrame, calendar: bool = True) -> pd.Series:
    """Which European quotes, sorted by maturity and strike, to drop to free the rest of static arbitrage."""
    bad = pd.Series(False, quotes.index)
    earlier = None
    for time, smile in quotes.groupby("maturity"):
        strike = (smile["strike"] / smile["forward"]).to_numpy()
        # As undiscounted calls on a forward of 1.
        shift = np.where(smile["is_call"], 0.0, 1 - strike)
        scaled = smile[["bid", "ask", "mid"]].div(smile["forward"] * smile["discount"], axis=0)
        blur = _TICK + 0.01 * scaled["mid"]  # a lone price is rounded, and lies somewhere in an unknown spread
        bid = scaled["bid"].fillna(scaled["mid"] - blur).to_numpy() + shift
        ask = scaled["ask"].fillna(scaled["mid"] + blur).to_numpy() + shift
        keep = _across_strikes(strike, bid, ask, smile["vol"].to_numpy())
        if earlier is not None:
            # A calendar spread: total variance must not fall with maturity at the same strike over forward.
            floor = np.interp(strike, *earlier, left=0.0, right=0.0)
            keep &= ~(smile["ask_vol"].fillna(smile["vol"]).to_numpy() ** 2 * time < 0.99 * floor)
        if calendar and keep.sum() >= 5:
            earlier = strike[keep], smile["bid_vol"].fillna(smile["vol"]).to_numpy()[keep] ** 2 * time
        bad[smile.index[~keep]] = True
    return bad


def _across_strikes(strike: np.ndarray, bid: np.ndarray, ask: np.ndarray, vol: np.ndarray) -> np.ndarray:
    """Which quotes to keep so that neighbouring call spreads and butterflies cost something."""
    keep = np.ones(len(strike), bool)
    for _ in range(_ROUNDS):
        at = np.flatnonzero(keep)
        if len(at) < 2:
            break
        k, low, high = strike[at], bid[at], ask[at]
        share = (k[1:-1] - k[:-2]) / (k[2:] - k[:-2])
        butterfly = low[1:-1] - (1 - share) * high[:-2] - share * high[2:]
        spread = np.maximum(low[1:] - high[:-1], low[:-1] - high[1:] - np.diff(k))
        involved = np.zeros(len(at), bool)
        for profit, legs in ((butterfly, 3), (spread, 2)):
            for leg in range(legs):
                involved[leg : leg + len(profit)] |= profit > _SLACK
        if not involved.any():
            break
        # Of the legs of a profitable trade, blame the one whose vol lies furthest from the smile around it.
        blame = pd.Series(np.where(involved, _off_the_smile(k, vol[at]), -1.0))
        keep[at[involved & (blame == blame.rolling(5, center=True, min_periods=1).max())]] = False
    return keep


def _off_the_smile(strike: np.ndarray, vol: np.ndarray) -> np.ndarray:
    """The distance from the median of the lines through pairs of nearby quotes."""
    count = len(vol)
    if count < 3:
        return np.abs(strike - 1)
    width = min(count, 7)
    window = np.clip(np.arange(count) - width // 2, 0, count - width)[:, None] + np.arange(width)
    others = window[window != np.arange(count)[:, None]].reshape(count, width - 1)
    left, right = (others[:, pair] for pair in np.triu_indices(width - 1, 1))
    lines = vol[left] + (vol[right] - vol[left]) * (strike[:, None] - strike[left]) / (strike[right] - strike[left])
    return np.abs(vol - np.median(lines, axis=1))
