"""The strikes and maturities that a fit saw, and whether a contract lies far outside them."""

import dataclasses
import datetime as dt
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxprice.chains._tables.dates import DAYS_A_YEAR

# A contract is far outside at this multiple of the longest maturity, or this share of the shortest.
_LATER, _SOONER = 1.5, 0.6
_WIDER = 0.25  # of the range of log strikes quoted at its maturity, on either side


@dataclasses.dataclass(frozen=True)
class Quoted:
    """Each fitted expiry's maturity, its lowest and highest strike, and its date if it has one."""

    maturities: tuple[float, ...]
    lowest_strikes: tuple[float, ...]
    highest_strikes: tuple[float, ...]
    expiries: tuple[dt.date | None, ...]

    @staticmethod
    def of(table: Any) -> "Quoted":
        smiles = table.groupby("maturity")
        strikes = smiles["strike"]
        days = smiles["expiry"].first().to_numpy().astype("datetime64[D]").tolist()
        times, low, high = (tuple(each.tolist()) for each in (strikes.min().index, strikes.min(), strikes.max()))
        return Quoted(times, low, high, tuple(days))

    def maturity_on(self, day: dt.date) -> float | None:
        """The maturity that the fit gave to an expiry, unless it had none on that day, or two."""
        found = [time for time, expiry in zip(self.maturities, self.expiries, strict=True) if expiry == day]
        return found[0] if len(found) == 1 else None

    def beyond(self, strikes: Iterable[float], maturity: float) -> str | None:
        """Words that follow "extrapolated: ", if a contract's maturity or any of its levels is far from the quotes."""
        first, last = self.maturities[0], self.maturities[-1]
        if maturity > _LATER * last:
            return f"the fit's quotes end at {last * DAYS_A_YEAR:.0f} days"
        if 0 < maturity < _SOONER * first:
            return f"the fit's quotes start at {first * DAYS_A_YEAR:.0f} days"
        # A thin expiry is held in place by the earlier ones, and by the next.
        seen = int(np.searchsorted(self.maturities, maturity - 1e-9)) + 1
        low, high = min(self.lowest_strikes[:seen]), max(self.highest_strikes[:seen])
        margin = math.exp(_WIDER * max(math.log(high / low), 0.1))
        if any(strike > 0 and not low / margin <= strike <= high * margin for strike in strikes):
            return f"the fit's strikes run from {low:g} to {high:g} at that maturity"
        return None

    def document(self) -> dict[str, Any]:
        return {**dataclasses.asdict(self), "expiries": [day and day.isoformat() for day in self.expiries]}

    @staticmethod
    def from_document(document: Any) -> "Quoted":
        try:
            times, low, high = (
                tuple(map(float, document[name])) for name in ("maturities", "lowest_strikes", "highest_strikes")
            )
            days = tuple(day and dt.date.fromisoformat(day) for day in document["expiries"])
            rows = list(zip(times, low, high, days, strict=True))
            if rows and list(times) == sorted(times) and all(t > 0 and 0 < a <= b < math.inf for t, a, b, _ in rows):
                return Quoted(times, low, high, days)
        except (KeyError, TypeError, ValueError):
            pass
        raise ValueError("quoted must list rising maturities, with lowest_strikes, highest_strikes and expiries")
