"""Dated dividends in NumPy: what they take off each forward, and the carry that is left to explain it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxprice._core.checks import raise_if_invalid
from jaxprice.chains._reading.chain import Chain
from jaxprice.chains._tables.dates import DAYS_A_YEAR
from jaxprice.chains._tables.sheets import FileError
from jaxprice.market import Dividends

_ROUNDS = 40  # each gains a factor of about the dividends over the spot


class Schedule(NamedTuple):
    """The dividends up to a chain's last expiry. Growth is log(forward / spot), and carry is rate less borrow."""

    spot: float
    times: np.ndarray
    cash: np.ndarray
    proportional: np.ndarray

    @staticmethod
    def of(dividends: Dividends | None, chain: Chain) -> "Schedule":
        if dividends is None:
            return Schedule(chain.spot, *np.zeros((3, 0)))
        if not isinstance(dividends, Dividends):
            raise ValueError(f"dividends must be Dividends(times, cash, proportional), got {dividends!r}")
        raise_if_invalid(dividends)
        times, cash, share = np.array([dividends.times, dividends.cash, dividends.proportional], float)
        # An option sees a dividend of its last day, whatever the hour at which it expires.
        maturity = chain.options["maturity"].to_numpy()
        days = (chain.options["expiry"].dt.normalize() - pd.Timestamp(chain.date or "NaT")).dt.days.to_numpy(float)
        for i, time in enumerate(times):
            same = np.isclose(days / DAYS_A_YEAR, time, rtol=1e-6) | np.isclose(maturity, time, rtol=1e-6)
            times[i] = np.min(maturity[same], initial=time)
        due = (times > 0) & (times <= maturity.max())
        if cash[due].sum() >= 0.9 * chain.spot:
            raise FileError(
                f"the dividends add up to {cash[due].sum():g} on a spot of {chain.spot:g}; check --dividend"
            )
        return Schedule(chain.spot, times[due], cash[due], share[due])

    @property
    def dividends(self) -> Dividends | None:
        return Dividends(*self[1:]) if self.times.size else None

    def _drop(self, time: np.ndarray, carried: np.ndarray) -> np.ndarray:
        """What the dividends add to the growth at each `time`, given the carry integrated up to each of their dates."""
        due = self.times <= time[:, None]
        kept = np.cumprod(1 - self.proportional)
        left = 1 - np.sum(due * self.cash * np.exp(-carried) / kept, axis=1) / self.spot
        return np.log(np.maximum(left, 1e-3)) + due @ np.log1p(-self.proportional)

    def growth(self, carry: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The growth at each time, under a flat carry of its own."""
        return carry * time + self._drop(time, carry[:, None] * self.times)

    def carry(self, growth: np.ndarray, time: np.ndarray, as_curve: bool = False) -> np.ndarray:
        """The flat carry that gives each growth, or the zero rates of one curve that gives them all."""
        carry = growth / time
        for _ in range(_ROUNDS if self.times.size else 0):
            if as_curve:
                carried = np.interp(self.times, np.append(0.0, time), np.append(0.0, carry * time))
            else:
                carried = carry[:, None] * self.times
            carry = (growth - self._drop(time, carried)) / time
        return carry
