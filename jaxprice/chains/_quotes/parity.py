"""The forward and the rate of each expiry, from put-call parity.

A call less a put is discount x (forward - strike), plus the difference of their early-exercise premiums. The level of
that line fixes the forward well. Its slope fixes the rate, badly at short expiries, so each rate borrows from its
neighbours as far as its own quotes leave room.

A dividend that we are not told of lifts the American calls that are in the money, and so tilts the line as a lower
rate would. `_misled` finds where it has.
"""

import numpy as np
import pandas as pd

from jaxprice.chains._quotes import black
from jaxprice.chains._quotes.schedule import Schedule
from jaxprice.chains._reading.notes import Doubt
from jaxprice.chains._reading.rows.pairs import pairs

_MOST_PAIRS = 16  # of a call and a put, for each expiry
_RATE_DRIFT = 0.004  # how far the zero rate is expected to move as the maturity grows e-fold
_USUAL_RATE, _RATE_RANGE = 0.03, 0.05  # what is believed where the quotes say next to nothing
_LOWEST_RATE, _FIRM = -0.01, 0.015  # hardly any rate has been lower; a rate known this well is known
# A call's premium for a dividend just before expiry, over the pairs used, runs from 0.85 to 0.15 of the dividend.
_TILT = 0.7
_SWEEPS = 8  # of Gauss-Newton
_BUMP = 1e-3  # in the rate and the carry, for the premiums' slopes
_CAUCHY_WIDTH = 2.4  # in standard deviations: the usual choice, which loses 5% of efficiency if errors are normal


def carry_table(options: pd.DataFrame, schedule: Schedule, on_futures: bool, notes: list[str]) -> pd.DataFrame:
    """rate, dividend_yield, forward and discount by maturity. What the file or the user gives is kept.

    A yield that is given is paid besides the dividends of `schedule`. The one returned stands for both.
    """
    table, spot = options.groupby("maturity")[["forward", "rate", "dividend_yield"]].median(), schedule.spot
    time = table.index.to_numpy()
    rate, given_yield = table["rate"].to_numpy(), table["dividend_yield"].to_numpy()
    growth = np.log(table["forward"].where(table["forward"] > 0).to_numpy() / spot)
    growth = np.where(np.isnan(growth), schedule.growth(rate - given_yield, time), growth)
    rate = np.where(np.isnan(rate), schedule.carry(growth, time) + given_yield, rate)
    if np.isnan(rate + growth).any() and len(near := _near_the_money(options, spot)):
        at = np.searchsorted(time, np.unique(near["maturity"]))
        rate, growth = rate.copy(), growth.copy()
        rate[at], growth[at] = _solve(near, schedule, on_futures, rate[at], growth[at], notes)
        rate = np.where(np.isnan(given_yield) | table["rate"].notna(), rate, schedule.carry(growth, time) + given_yield)
    if np.isnan(rate).all():
        note = "nothing in the file fixes the rate, so it is 0; --rate sets it"
        notes.append(Doubt(note) if "mid" in options else note)
    rate = _filled(time, rate)
    yields = np.where(np.isnan(growth), given_yield, rate - schedule.carry(growth, time))
    if np.isnan(yields).all() and "mid" in options:
        notes.append("no strike has both a call and a put, so the dividend yield is 0; --dividend-yield sets it")
    yields = _filled(time, yields)
    if schedule.times.size:
        yields = rate - schedule.growth(rate - yields, time) / time
    forward = spot * np.exp((rate - yields) * time)
    columns = {"rate": rate, "dividend_yield": yields, "forward": forward, "discount": np.exp(-rate * time)}
    return pd.DataFrame(columns, table.index)


def _filled(time: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Zero rates with the gaps filled: flat forward rates between known ones, and flat zero rates outside."""
    known = np.isfinite(rates)
    if not known.any():
        return np.zeros_like(time)
    inside = np.clip(time, time[known][0], time[known][-1])
    return np.where(known, rates, np.interp(inside, time[known], (rates * time)[known]) / inside)


def _near_the_money(options: pd.DataFrame, spot: float) -> pd.DataFrame:
    """A few pairs an expiry, spread over about one standard deviation either side of the forward."""
    if "mid" not in options:
        return options[:0]
    both = pairs(options[["maturity", "strike", "is_call", "american", "bid", "ask", "mid"]])
    cheaper = both[["mid_call", "mid_put"]].min(axis=1).groupby(both["maturity"])
    both = both[(cheaper.transform(lambda x: x / x.max()) > 0.15) | (cheaper.rank(ascending=False) <= 4)]
    both = both.sort_values(["maturity", "strike"])
    groups = both.groupby("maturity")
    both = both[groups.cumcount() % np.ceil(groups["strike"].transform("size") / _MOST_PAIRS) == 0]
    return both.assign(slack=both["slack"].fillna(1e-3 * spot) + 1e-5 * spot).reset_index(drop=True)


def _solve(
    near: pd.DataFrame,
    schedule: Schedule,
    on_futures: bool,
    known_rate: np.ndarray,
    known_growth: np.ndarray,
    notes: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Newton for each expiry's rate and log(forward / spot), with Cauchy weights against stale quotes."""
    (time, group), spot = np.unique(near["maturity"], return_inverse=True), schedule.spot
    strike, difference, slack = (near[name].to_numpy() for name in ("strike", "difference", "slack"))
    free_rate, free_growth, count = np.isnan(known_rate), np.isnan(known_growth), np.bincount(group)

    def median(values: np.ndarray) -> np.ndarray:
        return pd.Series(values).groupby(group).median().to_numpy()

    rate = np.where(free_rate, _USUAL_RATE, known_rate)
    level = median(strike + difference * np.exp(rate * time)[group])
    growth = np.where(free_growth, np.log(np.clip(level / spot, 0.05, 20)), known_growth)
    premiums, remark = _Premiums(near, schedule, on_futures), None
    exposed = free_rate & (median(near["american_call"].to_numpy(float)) > 0) & (not on_futures)
    exposed &= not schedule.times.size
    width = np.maximum(near.groupby("maturity")["strike"].agg(np.ptp).to_numpy(), 1e-3 * spot)
    for sweep in range(_SWEEPS):
        discount, forward = np.exp(-rate * time)[group], spot * np.exp(growth)[group]
        line = discount * (forward - strike)
        premium, premium_by_rate, premium_by_growth = premiums(rate[group], growth[group], fresh=sweep % 3 == 0)
        residual = (difference - line - premium) / slack
        by_rate = (premium_by_rate - time[group] * line) / slack
        by_growth = (discount * forward + premium_by_growth) / slack * free_growth[group]
        scale = np.maximum(1.5 * median(np.abs(residual)), np.where(count < 5, 1.0, 1e-3))[group]
        weight = 1 / (scale**2 + (residual / _CAUCHY_WIDTH) ** 2)
        # The normal equations of each expiry, in its rate (r) and growth (g), with the residual (e) on the right.
        rr, rg, gg, re, ge = (
            np.bincount(group, weight * a * b)
            for a, b in (
                (by_rate, by_rate),
                (by_rate, by_growth),
                (by_growth, by_growth),
                (by_rate, residual),
                (by_growth, residual),
            )
        )
        gg = np.where(free_growth, gg, 1.0)
        # With the growth eliminated, an expiry's own quotes would move its rate by pull / precision.
        precision, pull = np.where(free_rate, np.maximum(rr - rg**2 / gg, 0.0), 1e12), (re - rg * ge / gg) * free_rate
        if exposed.any():
            paid = spot * np.maximum(np.exp(np.maximum(rate, _USUAL_RATE) * time) - np.exp(growth), 0.0) * exposed
            trust, remark = _misled(time, precision, rate, pull, paid / width)
            precision, pull = precision * trust, pull * trust
        smooth = _smoothed(time, precision, rate, pull)
        step = np.clip(np.where(free_rate, smooth - rate, 0.0), -0.1, 0.1)
        rate, growth = rate + step, growth + np.clip((ge - rg * step) / gg, -0.2, 0.2)
    notes += [remark] if remark else []
    # With one strike an expiry there is no slope, and the rate says nothing.
    return (rate if (count > 1).any() else known_rate), growth


def _misled(
    time: np.ndarray, precision: np.ndarray, rate: np.ndarray, pull: np.ndarray, paid: np.ndarray
) -> tuple[np.ndarray, str | None]:
    """The share of each expiry's precision to keep, given what seems `paid` out by then over the range of its strikes.

    Rates are distrusted if a dividend could explain why they are lower than later expiries say, or than rates ever are.
    """
    bias = _TILT * paid / np.maximum(1.0, 4 * time) / time  # only the last dividend of a quarterly payer counts
    trust, whole = 1 / (1 + precision * bias**2), np.ones_like(time)
    own, wary = _smoothed(time, precision, rate, pull), _smoothed(time, precision * trust, rate, pull * trust)
    advice = "; give --rate, or the dividends with --dividend"
    if np.sum(precision * trust) * _FIRM**2 > 1:
        return (trust if (own < wary - _FIRM / 2).any() else whole), None
    if own.min() < _LOWEST_RATE < wary.min():
        said = f"put-call parity implies a rate of {own.min():.1%}, as a dividend before expiry would make it"
        return trust, Doubt(f"{said}, so {wary[own.argmin()]:.1%} is assumed and the vols may be off{advice}")
    unsure = np.sum(precision) * _FIRM**2 > 1
    return whole, f"a dividend before expiry would make the implied rate too low{advice}" if unsure else None


def _smoothed(time: np.ndarray, precision: np.ndarray, rate: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """The most likely rates if they follow a random walk in log time: one tridiagonal solve."""
    tie = np.append(1 / (_RATE_DRIFT**2 * np.maximum(np.diff(np.log(time)), 1e-4)), 0.0)
    belief = 1 / (_RATE_RANGE**2 * len(time))
    diagonal = precision + tie + np.roll(tie, 1) + belief
    result = precision * rate + pull + belief * _USUAL_RATE
    for i in range(1, len(time)):
        diagonal[i] -= tie[i - 1] ** 2 / diagonal[i - 1]
        result[i] += tie[i - 1] * result[i - 1] / diagonal[i - 1]
    for i in reversed(range(len(time))):
        result[i] = (result[i] + tie[i] * result[(i + 1) % len(time)]) / diagonal[i]
    return result


class _Premiums:
    """The call's early-exercise premium less the put's, at the vol of whichever is out of the money."""

    def __init__(self, near: pd.DataFrame, schedule: Schedule, on_futures: bool) -> None:
        self.on_futures = on_futures
        self.schedule, shared = schedule, near[["maturity", "strike"]].assign(spot=schedule.spot)
        sides = [
            shared.assign(is_call=side == "call", american=near[f"american_{side}"], mid=near[f"mid_{side}"])
            for side in ("call", "put")
        ]
        self.quotes = pd.concat(sides, ignore_index=True)
        self.cheaper = np.arange(len(near)) + len(near) * (near["difference"] > 0).to_numpy()
        self.premium = np.zeros(len(self.quotes))
        self.slopes = np.zeros((2, len(near)))

    def __call__(self, rate: np.ndarray, growth: np.ndarray, fresh: bool) -> tuple[np.ndarray, ...]:
        """The difference and its slopes in the rate and the growth, which are kept unless `fresh`."""
        if self.quotes["american"].any():
            quotes = self._at(rate, growth)
            vols = np.tile(self._vols(quotes.iloc[self.cheaper]), 2)
            self.premium = np.nan_to_num(self._premiums(vols, quotes))
            if fresh:
                time = quotes["maturity"].to_numpy()[: len(rate)]
                moved = (self._at(rate + _BUMP, growth), self._at(rate, growth + _BUMP * time))
                changes = [self._net(np.nan_to_num(self._premiums(vols, each) - self.premium)) for each in moved]
                self.slopes = np.array([changes[0], changes[1] / time]) / _BUMP
        return self._net(self.premium), *self.slopes

    def _vols(self, quotes: pd.DataFrame) -> np.ndarray:
        if self.schedule.times.size:
            return black.dated_vols(quotes["mid"], quotes, self.schedule)
        return black.implied_vols(quotes["mid"] - self.premium[self.cheaper], quotes)

    def _premiums(self, vols: np.ndarray, quotes: pd.DataFrame) -> np.ndarray:
        if not self.schedule.times.size:
            return black.premiums(vols, quotes)
        # A call's and a put's formulas are equally far from their Europeans with dividends, which cancels in the net.
        return black.dated_prices(vols, quotes, self.schedule) - black.prices(vols, quotes)

    def _at(self, rate: np.ndarray, growth: np.ndarray) -> pd.DataFrame:
        # A trial rate below zero would call for the slow two-boundary solver, to change the premium very little.
        rate = np.tile(np.maximum(rate, 0.0), 2)
        quotes = self.quotes.assign(rate=rate, dividend_yield=rate - np.tile(growth, 2) / self.quotes["maturity"])
        return black.on_own_future(quotes) if self.on_futures else quotes

    @staticmethod
    def _net(premium: np.ndarray) -> np.ndarray:
        calls, puts = np.split(premium, 2)
        return calls - puts
