"""A matrix of vols or prices, with strikes or deltas along one side and maturities along the other."""

import datetime as dt
import math
import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from jaxprice.chains._reading.columns.contents import Column, is_written_date
from jaxprice.chains._reading.columns.dating import settle_dates
from jaxprice.chains._reading.columns.headers import Hint, hint, ideas_in
from jaxprice.chains._reading.columns.meanings import SPANS, VOLS, meanings_of
from jaxprice.chains._reading.columns.names import Vocabulary
from jaxprice.chains._reading.columns.points import look_like_deltas, point
from jaxprice.chains._reading.layouts.cells import TERMS, Layout
from jaxprice.chains._reading.notes import Doubt, Questions
from jaxprice.chains._tables.dates import is_date, tenor
from jaxprice.chains._tables.table import Table
from jaxprice.chains._tables.values import clean, is_missing, is_number, key, number, reads_as

_TIMES = ("expiry", *SPANS)
_STRIKES = ("strike", "moneyness", "delta")
_AXES = (*_TIMES, *_STRIKES)
_WORDED = re.compile(r"(?:(k|strike|t|expiry|maturity|vol|iv) ?[=_: ] ?|(k|t)(?=\d))(.+)|(.+?)[_ ](?:vol|iv)", re.I)


def _label(cell: Any) -> Any:
    """A header without the word in K=90 or vol_1M."""
    match = isinstance(cell, str) and not point(cell) and _WORDED.fullmatch(clean(cell)[:40])
    return (match[3] or match[4]) if match else cell


def _is_label(cell: Any) -> bool:
    label = _label(cell)
    return is_number(label) or tenor(label) is not None or is_date(label) or point(label) is not None


def _across(header: list[Any], words: Vocabulary) -> list[int]:
    """The first cell is the corner, whatever it holds, unless a later one names the rows."""
    named = len(header) > 1 and _is_label(header[1]) and any(hint(cell, words).meaning in _AXES for cell in header[2:])
    return [at for at, cell in enumerate(header) if (at or named) and _is_label(cell)]


def _size(cell: Any) -> float:
    return next((number(cell, mark) for mark in ".," if reads_as(number, cell, mark)), math.nan)


def is_matrix_header(cells: list[Any], below: list[list[Any]], words: Vocabulary) -> bool:
    """A run of strikes, deltas or maturities, over numbers."""
    across, corner = _across(cells, words), hint(cells[0], words) if cells else Hint("")
    labels = [_label(cells[at]) for at in across]
    if not labels or len(set(map(clean, labels))) < len(labels):
        return False
    if not any(map(point, labels)):
        sizes = np.diff([_size(label) for label in labels if is_number(label)])
        between = [cell for cell in cells[across[0] : across[-1]] if clean(cell) and not _is_label(cell)]
        mixed = any(map(is_number, labels)) and any(is_date(label) and not is_number(label) for label in labels)
        if between or mixed or not ((sizes > 0).all() or (sizes < 0).all()):
            return False
        titled = across[0] == 1 and corner.usual and corner.meaning in ("spot", "rate", "forward")
        if titled or len(labels) == 1 and corner.meaning not in _STRIKES:
            return False
    body = [[row[at] for at in across if at < len(row) and not is_missing(row[at])] for row in below[:4]]
    body = [row for row in body if re.search(r"\d", str(row))]  # not a line of units
    return any(body) and all(map(_is_label, body[0])) and all(is_number(cell) for row in body[1:] for cell in row)


def _corner(table: Table, words: Vocabulary) -> list[str]:
    """The axes that a corner such as "strike \\ maturity" names: that of the rows, then that of the columns."""
    if words.meaning(table.header[0]) or 0 in words.placed:
        return [hint(table.header[0], words, 0).meaning, ""]
    named = [hint(part, words).meaning for part in re.split(r"[\\/|]| vs\.? | by | x ", clean(table.header[0]))]
    return [*named, ""][:2]


def matrix_layout(
    table: Table,
    columns: list[Column],
    words: Vocabulary,
    expiries: Collection[dt.date] | None,
    order: str | None,
    spot: Any,
    questions: Questions,
) -> Layout:
    across, corner = _across(table.header, words), _corner(table, words)
    labels = [_label(table.header[at]) for at in across]
    sides = [column for column in columns if column.position not in across]
    if corner[0] in _AXES and corner[1]:
        sides[0].hint = Hint(corner[0], 0)
    found = meanings_of(sides)
    for meaning in (*VOLS, "symbol"):
        found.pop(meaning, None)
    if spot is None and found["spot"]:
        spot = np.nanmax(found["spot"][0].numbers())
    down = next((found[meaning][0] for meaning in _AXES if found[meaning]), None)
    if down is None:  # the first column that could be an axis, whatever it is called
        down = next((column for column in sides if len(column.common) > 1 and column.share(_is_label) > 0.5), sides[0])
        for each in found.values():
            each[:] = [column for column in each if column is not down]
        named = ""
    else:
        named = next(meaning for meaning in _AXES if down in found[meaning])
    captions = [clean(cell) for row in (*table.titles[-2:], table.header[:1]) for cell in row if _is_word(cell)]
    caption = "; ".join(filter(None, captions))[:80]
    titled = ideas_in(caption)[0]
    said = [*corner, *(idea for idea in ("delta", "moneyness") if idea in titled)]
    if _strikes_run_down(down, labels, named, corner[1], spot, questions):
        top = next((meaning for meaning in corner if meaning in SPANS), "expiry")
        top = "tenor" if top == "expiry" and not is_date(labels[0]) else top
        axis = _strike_axis(list(down.cells.drop_duplicates()), [named, *said], spot, table.notes)
        found.update({meaning: [down] * (meaning == axis) for meaning in _AXES})
    else:
        top = _strike_axis(labels, said, spot, table.notes)
        if not named:
            found["expiry" if down.holds("expiry") else "tenor"].append(down)
        settle_dates(found, expiries or (), order, table.notes)
        for meaning in _STRIKES:
            found.pop(meaning, None)
    chosen = {meaning: found[meaning][0] for meaning in TERMS if found.get(meaning)}
    whole = table.columns({*across, *(column.position for column in chosen.values())})
    cells = {meaning: pd.concat([whole[column.position]] * len(across)) for meaning, column in chosen.items()}
    values = pd.concat([whole[at] for at in across])
    header = f"the header ({caption})" if caption else "the header"
    cells[top] = pd.Series(np.repeat(np.array(labels, object), len(whole[across[0]])), values.index, object, header)
    for meaning in cells.keys() & {"strike", "moneyness"}:
        cells[meaning] = cells[meaning].map(lambda cell: "100%" if key(cell) == "atm" else cell)
    grid = np.array([columns[at].numbers() for at in across])
    side = "delta" not in cells and _priced_side(grid, down, labels, top in _TIMES)
    if side:
        table.notes.append(f"the matrix is read as the prices of {side}s, from how they move with strike and maturity")
        cells["side"] = pd.Series(side, values.index, object, "side")
    body = "price" if side else "vol"
    cells[body] = values.rename(f"the matrix ({caption})" if caption else "the matrix")
    quoted = ~values.map(is_missing).to_numpy(bool)
    if implied_spot := _spot_under(labels, grid[:, 0], down):
        quoted &= values.index != values.index[0]
    used = {**{meaning: column.name for meaning, column in chosen.items()}, top: "the header", body: "the matrix"}
    unused = [column for column in sides if column not in chosen.values() and column.common]
    for column in unused:
        if column.holds("vol") and not re.fullmatch(r"\D+", str(column.cells.name)):
            table.notes.append(Doubt(f"column {column.name} is left out, since its header is no strike or maturity"))
    cells = {meaning: column[quoted] for meaning, column in cells.items()}
    return Layout(cells, used, unused, is_matrix=True, spot=implied_spot)


def _spot_under(labels: list[Any], first_row: np.ndarray, down: Column) -> float | None:
    """Percentages may have their strikes on the line below."""
    spots = first_row / np.array([_size(label) if "%" in str(label) and _size(label) else np.nan for label in labels])
    return float(np.median(spots)) if down.cells.iloc[0] == "" and np.ptp(spots) < 1e-3 * spots[0] else None


def _is_word(cell: Any) -> bool:
    return isinstance(cell, str) and not re.search(r"\d", cell)


def _strikes_run_down(down: Column, labels: list[Any], named: str, top: str, spot: Any, questions: Questions) -> bool:
    def kind(cells: list[Any]) -> int:
        """1 if they can only be strikes, -1 if only times."""
        if any(point(cell) or "%" in str(cell) for cell in cells):
            return 1
        return -1 if 2 * sum(not is_number(cell) or is_written_date(cell) for cell in cells) > len(cells) else 0

    def distance(cells: list[Any]) -> float:
        return float(np.median([abs(math.log(max(np.nan_to_num(_size(cell)), 1e-9) / _size(spot))) for cell in cells]))

    if top == "delta" or named == "delta":
        return named == "delta"
    if kind(list(down.common)) != kind(labels):
        return kind(list(down.common)) > kind(labels)
    if named or top in _AXES:
        return named in _STRIKES if named else top in _TIMES
    if spot is None or not _size(spot) > 0 or not down.common:
        return True  # the missing spot is asked for
    near, far = sorted((distance(list(down.common)), distance(labels)))
    if not 2 * near < far:
        questions.ask(
            f"either side of the matrix could be the strikes; give {down.flag('strike')} if they run down it, "
            f"or {down.flag('expiry')} if they run across"
        )
    return distance(list(down.common)) < distance(labels)


def _strike_axis(labels: list[Any], said: list[str], spot: Any, notes: list[str]) -> str:
    points = [each.kind for label in labels if (each := point(label))]
    in_percent = any("%" in str(label) for label in labels)
    if all(re.fullmatch(r"\d\d?[dD]", clean(label)) for label in labels):  # they are not days, which run the other way
        return "delta"
    if "delta" in said or set(points) - {"atm"} or points and not in_percent:
        return "delta"
    sizes = np.array([_size(label) for label in labels if is_number(label)])
    if named := next((meaning for meaning in said if meaning in _STRIKES), None):
        return named
    if len(sizes) > 2 and look_like_deltas(sizes, None if spot is None else _size(spot)):
        notes.append(Doubt("the labels are read as deltas; if they are strikes, write Tenor/Strike in the corner"))
        return "delta"
    return "strike"


def _priced_side(grid: np.ndarray, down: Column, labels: list[Any], times_across: bool) -> str | None:
    """Whose prices a matrix holds, if not vols: prices fade with the strike, and grow with time at every strike."""
    strikes = down.numbers() if times_across else np.array([_size(label) for label in labels])
    grid = (grid if times_across else grid.T)[:, np.argsort(strikes)]
    grid, steps = grid[np.isfinite(grid).all(axis=1)], np.diff(np.sort(strikes))
    if len(grid) < 2 or len(strikes) < 3 or not (steps > 0).all() or not grid.min() >= 0:
        return None
    slopes = np.diff(grid) / steps
    side = "call" if (slopes <= 0).all() else "put" if (slopes >= 0).all() else None
    near, far = sorted((grid[0], grid[-1]), key=np.min)
    grows = (far >= 0.9 * near).all() and far.min() > 1.3 * near.min()
    return side if grows and 3 * near.min() < near.max() and 0.3 < np.abs(slopes).max() < 1.05 else None
