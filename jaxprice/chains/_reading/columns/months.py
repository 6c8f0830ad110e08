"""Expiries that name a month and no day, which only the exchange's calendar would give."""

import re
from typing import Any

import pandas as pd

from jaxprice.chains._reading.notes import Questions
from jaxprice.chains._tables.dates import Moment, is_date, moment
from jaxprice.chains._tables.sheets import FileError
from jaxprice.chains._tables.values import clean, is_missing, shown

_IN_FIGURES = re.compile(r"(20\d\d|[23]\d(?=\d\d$))[-/.]?(0[1-9]|1[012])")
_IN_WORDS = re.compile(r"([a-z]{3,9})[- ']{0,2}(\d\d|20\d\d)", re.IGNORECASE)


def month(cell: Any) -> tuple[int, int] | None:
    """The year and month of 202504, 2504, 2025-04 or Apr-25."""
    if match := _IN_FIGURES.fullmatch(clean(cell)):
        return 2000 + int(match[1]) % 100, int(match[2])
    if (match := _IN_WORDS.fullmatch(clean(cell))) and is_date(first := f"1 {match[1]} {match[2]}"):
        return (day.year, day.month) if (day := moment(first)) else None
    return None


def holds_months(column: pd.Series) -> bool:
    cells = [cell for cell in column.drop_duplicates().head(200) if not is_missing(cell)]
    return bool(cells) and all(map(month, cells))


def with_day(column: pd.Series, given: Moment | None, questions: Questions) -> pd.Series:
    """The given expiry in the rows of its month. Other rows get the first of theirs, and are then left out."""
    months = {cell: found for cell in column.unique() if (found := month(cell))}
    listed = ", ".join(map(shown, list(months)[:4]))
    if given is None:
        questions.ask(f"{column.name} names months ({listed}) and no days; give the day of one with --expiry")
    elif (given.year, given.month) not in months.values():
        raise FileError(f"--expiry {given:%Y-%m-%d} is in none of the file's months ({listed})")
    days = {cell: f"{year}-{number:02}-01" for cell, (year, number) in months.items()}
    days |= {cell: f"{given:%Y-%m-%d}" for cell in months if given and months[cell] == (given.year, given.month)}
    return column.map(lambda cell: days.get(cell, "")).astype(object)
