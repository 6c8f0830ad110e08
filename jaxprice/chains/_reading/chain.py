"""An option chain, once read."""

import dataclasses
import datetime as dt

import pandas as pd


@dataclasses.dataclass(frozen=True)
class Chain:
    """One day's options on one underlying.

    Attributes:
        options: A row for each call and each put, unfiltered, with NaN for what the file lacks: line, expiry, maturity
            (years), strike, is_call, american, bid, ask, price, vol (in a file without prices), bid_size, age (days
            since the last trade), forward, rate, dividend_yield, bid_vol, ask_vol and file_vol (beside prices).
        spot: The underlying's price.
        date: The day of the quotes, if known.
        underlying: Its name, if known.
        notes: Whatever the reader inferred, left out or doubts.
        time: The date and time of the quotes, if the file gives a time of day.
        venue: "us", "india" or "crypto", if it is known whose hours the expiries keep.
        columns: The header that served for each meaning.
        unused: The other headers.
        on_futures: Whether each expiry is an option on its own future.

    Examples:
        >>> chain = jp.chains.read(jp.chains.SAMPLE)
        >>> len(chain.options), chain.expiries, chain.columns["strike"]
        (250, 6, 'strike')
    """

    options: pd.DataFrame = dataclasses.field(repr=False)
    spot: float
    date: dt.date | None
    underlying: str | None
    notes: tuple[str, ...]
    time: dt.datetime | None = None
    venue: str | None = None
    columns: dict[str, str] = dataclasses.field(default_factory=dict, repr=False)
    unused: tuple[str, ...] = dataclasses.field(default=(), repr=False)
    on_futures: bool = False

    @property
    def expiries(self) -> int:
        """The number of distinct expiry dates."""
        return self.options["expiry"].nunique() or self.options["maturity"].nunique()
