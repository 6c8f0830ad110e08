"""Dates and text where numbers belong. NumPy and pandas would turn some of them into days or nanoseconds."""

import datetime as dt
import re
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

_NUMERIC = ("f", "i", "u", "b")
_ABOUT_TIME = re.compile("time|maturity|payment")


class NotNumbers(ValueError):
    """`given` is or holds the `culprit`. Whoever knows which field it was meant for raises it again by that `name`."""

    def __init__(self, given: Any = None, culprit: Any = None, name: str | None = None) -> None:
        self.given, self.culprit, self.name = given, culprit, name

    def __str__(self) -> str:
        is_text = isinstance(self.culprit, str | bytes | None)
        text = f"{self.name or 'this argument'} takes numbers, got {repr(self.culprit) if is_text else self.culprit}"
        if is_text and not _ABOUT_TIME.search(self.name or "time"):
            return text
        advice = "jaxprice.conventions.years(today, date) gives them"
        if isinstance(self.culprit, dt.timedelta | np.timedelta64):
            advice += ", or divide a span by 365 days"
        return f"{text}. Times are numbers of years: {advice}"


def require_numbers(value: Any, name: str | None = None) -> None:
    for culprit in [value] if isinstance(value, str | bytes | None) else _culprits(value):
        raise NotNumbers(value, str(culprit) if isinstance(culprit, str) else culprit, name)


def _culprits(value: Any) -> Iterator[Any]:
    if isinstance(value, float | int | jax.Array) or getattr(getattr(value, "dtype", None), "kind", None) in _NUMERIC:
        return
    if isinstance(value, list | tuple):
        for part in () if set(map(type, value)) <= {float, int} else value:
            yield from _culprits(part)
    elif isinstance(value, str | bytes):
        try:
            float(value)  # a column of numbers may have been read as text
        except ValueError:
            yield value
    elif isinstance(value, dt.date | dt.time | dt.timedelta | np.datetime64 | np.timedelta64):
        yield value
    elif isinstance(value, np.ndarray) or hasattr(value, "to_numpy"):
        if (cells := np.asarray(value)).dtype.kind not in _NUMERIC:
            for cell in cells.flat:
                yield from _culprits(cell)
    elif hasattr(value, "to_timestamp") or hasattr(value, "to_date"):  # pandas's Period, and QuantLib's Date
        yield value
