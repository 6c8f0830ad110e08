"""What the user says of a chain's file."""

import dataclasses
import datetime as dt
import math
from collections.abc import Mapping

from jaxprice.chains._reading.words import STYLES
from jaxprice.chains._tables.sheets import FileError
from jaxprice.chains._tables.values import key

RATES = {"rate": "--rate", "dividend_yield": "--dividend-yield"}
_CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "vol_unit": ("decimal", "percent"),
    "time_unit": ("days", "years", "months", "weeks"),
    "delta": ("spot", "forward", "spot-adjusted", "forward-adjusted"),
    "atm": ("delta-neutral", "forward", "spot"),
}


@dataclasses.dataclass(frozen=True)
class Settings:
    """The keywords of `read`."""

    spot: float | None
    date: str | dt.date | None
    rate: float | None
    dividend_yield: float | None
    expiry: str | dt.date | None
    underlying: str | None
    exercise: str | None
    columns: Mapping[str, str] | None
    date_order: str | None
    decimal: str | None
    vol_unit: str | None
    time_unit: str | None
    encoding: str | None
    sheet: str | None
    delta: str | None
    atm: str | None

    def __post_init__(self) -> None:
        if self.spot is not None and not 0 < self.spot < math.inf:
            raise FileError(f"--spot must be above 0, got {self.spot}")
        for name, flag in RATES.items():
            if (value := getattr(self, name)) is not None and not abs(value) < 1:
                raise FileError(f"{flag} must be a decimal between -1 and 1 (0.05 means 5%), got {value}")
        if self.exercise is not None and key(self.exercise) not in STYLES:
            raise FileError(f"--exercise must be european or american, got {self.exercise!r}")
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise FileError(f"--{name.replace('_', '-')} must be {' or '.join(choices)}, got {value!r}")
