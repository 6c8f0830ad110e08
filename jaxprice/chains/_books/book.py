"""Pricing a book of mixed contracts."""

import dataclasses
import datetime as dt
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

import jaxprice as jp
from jaxprice._verbs.greek_results import find_greeks, named
from jaxprice._verbs.sensitivities import OTHERS
from jaxprice.chains._books.terms import GREEKS, Kind, TermReader, Terms, by_market, option_of
from jaxprice.chains._reading.columns import Vocabulary
from jaxprice.chains._reading.listings import underlying_of
from jaxprice.chains._reading.symbols import contract
from jaxprice.chains._tables import dates
from jaxprice.chains._tables.sheets import FileError, Source
from jaxprice.chains._tables.table import Table, find_table, some_lines
from jaxprice.chains._tables.values import clean, decimal_mark, is_missing, key, keyword, mostly, shown
from jaxprice.chains._tables.write import write_table
from jaxprice.models import Model

_NAMES = {
    "payoff": "payoff optiontype type callput putcall cpflag cp right kind",
    "strike": "strike strikes strikeprice k",
    "maturity": "maturity expiry expiration expirydate expirationdate maturitydate maturityyears years tenor t",
    "days": "maturitydays days dte daystoexpiry",
    "exercise": "exercise exercisestyle exercisetype style",
    "exercise_times": "exercisetimes exercisedates",
    "cash": "cash payout cashamount",
    "lower": "lower lowerbarrier barrierlower",
    "upper": "upper upperbarrier barrierupper",
    "barrier": "barrier barrierlevel",
    "knock": "knock barriertype",
    "rebate": "rebate",
    "monitoring": "monitoring monitoringtimes monitoringdates",
    "quantity": "quantity qty position contracts units lots",
    "multiplier": "multiplier contractsize",
    "side": "side buysell direction",
    "symbol": "contractsymbol optionsymbol instrumentname symbol instrument contract",
    "underlying": "underlying ticker",
}
_NUMBERS = ("strike", "maturity", "cash", "lower", "upper", "barrier", "rebate", "quantity", "multiplier")
_SIDES = {**dict.fromkeys(("buy", "b", "long"), "buy"), **dict.fromkeys(("sell", "s", "short"), "sell")}
_USUAL_YEARS = 12
_AT_ONCE = 2080  # rows between reports of progress


@dataclasses.dataclass(frozen=True)
class Book:
    """A priced book. `table` is its `rows` beside their `results`, and `totals` sums the positions that have a price.

    Attributes:
        rows: The book as it was given.
        results: line, price, error, delta, gamma, theta, vega and rho for one unit, then units, value, status (a
            `Status` name) and reason.
        notes: Whatever was inferred or left out.

    Examples:
        >>> import pandas as pd
        >>> rows = pd.DataFrame({"type": ["call", "put"], "strike": 100, "maturity": "1y", "quantity": [10, -5]})
        >>> print(f"{jp.chains.price_book(rows, model, market).totals['value']:.4f}")
        76.6382
    """

    rows: pd.DataFrame = dataclasses.field(repr=False)
    results: pd.DataFrame = dataclasses.field(repr=False)
    notes: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        own = self.rows.rename(columns=lambda name: f"input_{name}" if key(name) in self.results else name)
        return pd.concat([own, self.results], axis=1)

    @property
    def greeks(self) -> list[str]:
        """The columns of `results` that are sensitivities."""
        return [name for name in self.results.columns if name in (*GREEKS, *OTHERS) or name.startswith("market.")]

    @property
    def totals(self) -> dict[str, float]:
        units = self.results["units"]
        sums = {name: float((self.results[name] * units).sum()) for name in self.greeks}
        error = float((self.results["error"] * units.abs()).sum())
        return {"value": float(self.results["value"].sum()), "error": error, **sums}

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write `table` as CSV or xlsx, with a last row of totals. No text becomes a formula."""
        totals = pd.DataFrame([{self.table.columns[0]: "Total", **self.totals}], dtype=object)
        write_table(pd.concat([self.table.astype(object), totals]), path)


def price_book(
    source: Source,
    model: Model,
    market: jp.Market,
    *,
    date: dt.date | None = None,
    underlying: str | None = None,
    method: Any = None,
    tol: float | None = None,
    columns: Mapping[str, str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    also: str | Iterable[str] = (),
    errors: bool = False,
) -> Book:
    """Price each row of a book, with Greeks. A bad row gets its reason, and the rest are priced.

    Args:
        source: A CSV or xlsx file, or a DataFrame, with one contract a row.
        model: How the spot moves.
        market: The spot, rates and dividends.
        date: The day from which dates count.
        underlying: A row on anything else is refused.
        method: How to price, as for `solve`.
        tol: That method's tolerance.
        columns: Maps a meaning to a header, as in {"strike": "Basis"}.
        date_order: "dmy" or "mdy", for dates that could be either.
        decimal: "point" or "comma".
        encoding: That of a text file which is not UTF-8 or UTF-16.
        sheet: The worksheet, if there are several.
        progress: Called with the rows done and their total.
        also: More Greeks, as for `greeks`. "market" adds a column for each rate, yield and dividend.
        errors: Whether to add a column such as "delta_error" for each named Greek.

    Examples:
        >>> import pandas as pd
        >>> rows = pd.DataFrame({"type": ["call", "put"], "strike": 100, "maturity": "1y", "quantity": [10, -5]})
        >>> jp.chains.price_book(rows, model, market).table["price"].round(4).tolist()
        [10.4506, 5.5735]
    """
    words, also = Vocabulary(_NAMES, columns), named(also)
    table = find_table(source, lambda row: _is_header(row, words), "a payoff and a maturity", encoding, sheet)
    words.check_given(table.header)
    rows, reasons = _rows(table)
    cells = _by_meaning(rows, words, table.notes)
    mark = decimal_mark([cells[name] for name in _NUMBERS if name in cells], table.separator, decimal)
    order = dates.date_order([cells[name] for name in ("maturity",) if name in cells], date_order)
    reader = TermReader(date, lambda name: str(cells[name].name) if name in cells else name, mark, order)
    underlying = _the_underlying(cells, underlying)

    units, batches = np.full(len(rows), np.nan), dict[Kind, list[tuple[int, Terms]]]()
    for index, values in enumerate(zip(*cells.values(), strict=True)):
        given = {name: cell for name, cell in zip(cells, values, strict=True) if clean(cell)}
        try:
            if not reasons[index]:
                if (name := _name(given)) and name != underlying:
                    raise ValueError(f"it is on {name}, but the model is of {underlying}")
                terms, units[index] = reader.read(given), _units(given, "quantity" in cells, reader)
                batches.setdefault(terms.kind, []).append((index, terms))
        except ValueError as error:
            reasons[index] = str(error)

    if far := [rows.index[i] for batch in batches.values() for i, terms in batch if terms.maturity > _USUAL_YEARS]:
        table.notes.append(f"over {_USUAL_YEARS} years from expiry (write days as 30d): {some_lines(far)}")

    numbers = {name: np.full(len(rows), np.nan) for name in ("price", "error", *GREEKS)}
    status = np.full(len(rows), jp.Status.INVALID_INPUT.name, object)
    done, total = 0, sum(map(len, batches.values()))
    for indices, option in _in_turn(batches):
        if progress:
            progress(done, total)
        try:
            with warnings.catch_warnings(action="ignore", category=jp.AccuracyWarning):  # the status says it
                greeks = find_greeks(option, model, market, method, tol, also)
            for name, values in _columns(greeks, errors).items():
                numbers.setdefault(name, np.full(len(rows), np.nan))[indices] = values
            status[indices] = [jp.Status(code).name for code in np.asarray(greeks.status)]
        except ValueError as error:
            reasons[indices] = str(error)
        done += len(indices)
    reasons[status == jp.Status.INACCURATE.name] = (
        "the estimated error of the price or of a Greek exceeds the tolerance"
    )
    results = pd.DataFrame({"line": rows.index, **numbers, "units": units})
    results = results.assign(value=results["price"] * units, status=status, reason=reasons)
    return Book(rows.reset_index(drop=True), results, tuple(table.notes))


def _columns(greeks: jp.Greeks, errors: bool) -> dict[str, Any]:
    names = [name for name in (*GREEKS, *OTHERS) if getattr(greeks, name) is not None]
    columns = {name: getattr(greeks, name) for name in ("price", "error", *names)} | by_market(greeks)
    return columns | {f"{name}_error": getattr(greeks.errors, name) for name in names if errors}


def _is_header(cells: list[Any], words: Vocabulary) -> bool:
    meanings = {found[0] for cell in cells if (found := words.meaning(cell))}
    return (
        bool({"payoff", "strike"} & meanings and {"maturity", "days"} & meanings) or {"symbol", "quantity"} <= meanings
    )


def _rows(table: Table) -> tuple[pd.DataFrame, np.ndarray]:
    """The book's cells by line, and for each row why it cannot be trusted, or ""."""
    width, found = len(table.header), list(table.data_rows(keep_remarks=True))
    if not found:
        raise FileError("the file has a header but no rows of data")
    cells = [(row + [""] * width)[:width] for _, row in found]
    rows = pd.DataFrame(cells, [line for line, _ in found], dtype=object)
    used = [i for i in range(width) if clean(table.header[i]) or any(clean(row[i]) for row in cells)]
    rows, names = rows[used], pd.Series([clean(table.header[i]) or f"column_{i + 1}" for i in used], dtype=str)
    repeat = names.groupby(names).cumcount()
    rows.columns = pd.Index(names.where(repeat == 0, names + "." + repeat.astype(str)))
    return rows, np.array([table.misfit(row) or "" for _, row in found], object)


def _by_meaning(rows: pd.DataFrame, words: Vocabulary, notes: list[str]) -> dict[str, pd.Series]:
    ranked = sorted((found[1], i, found[0]) for i, name in enumerate(rows) if (found := words.meaning(name)))
    cells: dict[str, pd.Series] = {}
    for _, position, meaning in ranked:
        cells.setdefault(meaning, rows.iloc[:, position])
    if "symbol" in cells and not mostly(cells["symbol"], contract) and key(cells["symbol"].name) == "symbol":
        cells.setdefault("underlying", cells["symbol"].where(~cells["symbol"].map(contract).astype(bool), ""))
    used = {column.name for column in cells.values()}
    if unused := [name for name in rows if name not in used and key(name) != "id"]:
        notes.append(f"carried along without affecting the prices: {', '.join(map(shown, unused))}")
    return cells


def _name(given: Mapping[str, Any]) -> str | None:
    if listed := contract(given.get("symbol", "")):
        return listed.underlying
    return None if is_missing(given.get("underlying", "")) else underlying_of(clean(given["underlying"]))


def _the_underlying(cells: dict[str, pd.Series], given: str | None) -> str | None:
    if given is not None:
        return underlying_of(given)
    named = pd.DataFrame({name: cells[name] for name in ("symbol", "underlying") if name in cells})
    names = sorted({name for row in named.drop_duplicates().to_dict("records") if (name := _name(row))})  # type: ignore[arg-type]
    if len(names) > 1:
        raise FileError(f"the book holds {', '.join(names[:8])}; name the model's own with --underlying")
    return names[0] if names else None


def _units(given: Mapping[str, Any], counted: bool, reader: TermReader) -> float:
    quantity = reader.field(given, "quantity", reader.number) if counted else 1.0
    side = reader.field(given, "side", lambda cell: keyword(cell, _SIDES), "")
    if side == "buy" and quantity < 0:
        raise ValueError(f"{reader.label('side')} says buy, but {reader.label('quantity')} is negative")
    return (-abs(quantity) if side == "sell" else quantity) * reader.field(given, "multiplier", reader.number, 1.0)


def _in_turn(batches: dict[Kind, list[tuple[int, Terms]]]) -> Iterator[tuple[list[int], jp.Option]]:
    """Batches of one kind each, in parts of about equal size, which then share a program."""
    for members in batches.values():
        count = -(-len(members) // _AT_ONCE)
        for part in (members[first::count] for first in range(count)):
            yield [index for index, _ in part], option_of([terms for _, terms in part])
