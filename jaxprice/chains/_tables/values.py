"""Numbers and keywords as people write them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from jaxprice.chains._tables.frames import pd
from jaxprice.chains._tables.sheets import FileError

_MISSING = {"", "-", "--", "---", "–", "—", ".", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "<na>", "inf"}
_MISSING |= {"0000-00-00", "0000-00-00 00:00:00"}
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b-\u200f\ufeff]")
_SPREADSHEET_ERROR = re.compile(r"#(n/a.*|[a-z/0]+[!?])")
_ACCOUNTING = re.compile(r"\((.+)\)|(.+)-")  # (5) and 5- are both -5
_CURRENCY = re.compile(r"(?:r|us)?\$|[€£¥₹]")


def _number_pattern(point: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} '’]\d{{2,3}})*[{group} '’]\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:[{point}]\d*)?|[{point}]\d+)(?:e[+-]?\d+)?", re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def clean(cell: Any) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}"
    text = str(cell)
    if not (text.isascii() and text.isprintable()):
        text = " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFKC", text)).replace("−", "-").split())
    return text.strip()


def shown(cell: Any) -> str:
    text = clean(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def key(cell: Any) -> str:
    """A name without its case, accents, spaces and punctuation."""
    return "".join(c for c in unicodedata.normalize("NFKD", clean(cell)).casefold() if c.isalnum())


def is_missing(cell: Any) -> bool:
    text = clean(cell).lower()
    return text in _MISSING or (text[0] == "#" and bool(_SPREADSHEET_ERROR.fullmatch(text)))


def number(cell: Any, mark: str = ".") -> float:
    """A cell as a number whose decimal mark is `mark`; NaN if it is missing. A percent sign divides by 100."""
    if isinstance(cell, float):
        return cell if math.isfinite(cell) else math.nan
    if is_missing(cell):
        return math.nan
    text = _CURRENCY.sub("", clean(cell).lower()).strip()
    if owed := _ACCOUNTING.fullmatch(text):
        text = "-" + (owed[1] or owed[2])
    digits = text.removesuffix("%").strip()
    if len(digits) > 60 or not _NUMBER[mark].fullmatch(digits):
        raise ValueError("is not a number")
    value = float(re.sub(r"[^\de+\-" + mark + "]", "", digits).replace(mark, "."))
    if abs(value) > 1e30:
        raise ValueError("is too large")
    return value / 100 if text.endswith("%") else value


def reads_as(parse: Callable[..., Any], *arguments: Any, **named: Any) -> bool:
    try:
        parse(*arguments, **named)
    except ValueError:
        return False
    return True


def is_number(cell: Any) -> bool:
    return not is_missing(cell) and any(reads_as(number, cell, mark) for mark in ".,")


def decimal_mark(columns: Iterable[pd.Series], separator: str | None, given: str | None) -> str:
    """The file's decimal mark: the one that most of its cells require. 1,234 and 1.234 alone are ambiguous."""
    if given is not None:
        if given not in ("point", "comma"):
            raise FileError(f"--decimal must be point or comma, got {given!r}")
        return "." if given == "point" else ","
    votes, doubtful = {".": 0, ",": 0}, None
    for column in columns:
        for line, cell in column.drop_duplicates().head(5_000).items():
            if isinstance(cell, str) and ("." in cell or "," in cell) and not is_missing(cell):
                marks = [mark for mark in ".," if reads_as(number, cell, mark)]
                if len(marks) == 1:
                    votes[marks[0]] += 1
                elif marks and doubtful is None:
                    doubtful = f"line {line}: {column.name} {shown(cell)}"
    if doubtful and not any(votes.values()) and separator != ",":
        raise FileError(f"{doubtful} may hold a decimal mark or a thousands mark; give --decimal point or comma")
    return "," if votes[","] > votes["."] else "."


def keyword(cell: Any, words: Mapping[str, str]) -> str:
    """The word that a cell spells, or "" if it is missing."""
    if is_missing(cell):
        return ""
    if key(cell) not in words:
        raise ValueError(f"is not one of: {', '.join(dict.fromkeys(words.values()))}")
    return words[key(cell)]


def parse_column(column: pd.Series, parse: Callable[[Any], Any], dtype: Any = float) -> pd.Series:
    """`parse` of each distinct cell. Its ValueError becomes a refusal that names the line, column and value."""
    codes, distinct = pd.factorize(column.to_numpy())
    values = np.empty(len(distinct), dtype)
    for code, cell in enumerate(distinct):
        try:
            values[code] = parse(cell)
        except ValueError as error:
            line = column.index[codes == code][0]
            raise FileError(f"line {line}: {column.name} {shown(cell)} {error}") from None
    return pd.Series(values[codes], column.index, dtype, column.name)


def mostly(column: pd.Series, test: Callable[[Any], Any]) -> bool:
    """Whether most of the first cells that are not missing pass a test."""
    cells = [cell for cell in column.drop_duplicates().head(200) if not is_missing(cell)]
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)
