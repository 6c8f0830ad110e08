"""Pricing a book of mixed contracts."""

import dataclasses
import datetime as dt
import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

import jaxprice as jp
from jaxprice._verbs.greek_results import find_greeks, named
from jaxprice._verbs.sensitivities import OTHERS
from jaxprice.chains._books.batches import GREEKS, Kind, Terms, by_market, option_of
from jaxprice.chains._books.columns import Words
from jaxprice.chains._books.holdings import Holding, HoldingReader, the_underlying
from jaxprice.chains._books.positions import Position, positions_of
from jaxprice.chains._books.statement import read_statement
from jaxprice.chains._books.timing import Clock, with_dividends_seen
from jaxprice.chains._fits.saved import SavedFit
from jaxprice.chains._reading.notes import warn_of
from jaxprice.chains._reading.words import STYLES
from jaxprice.chains._tables import dates
from jaxprice.chains._tables.sheets import FileError, Source
from jaxprice.chains._tables.values import clean, decimal_mark, key
from jaxprice.chains._tables.write import write_table
from jaxprice.models import Model

_NUMBERS: tuple[str, ...] = (
    "strike",
    "maturity",
    "cash",
    "lower",
    "upper",
    "barrier",
    "rebate",
    "quantity",
    "multiplier",
)
_NUMBERS += ("upper_rebate", "so_far", "inner_strike")
_AT_ONCE = 2080  # rows between reports of progress


@dataclasses.dataclass(frozen=True)
class Book:
    """A priced book. `table` is its `rows` beside their `results`, and `totals` sums the positions that have a price.

    Attributes:
        rows: The book as it was given.
        results: line, price, error, delta, gamma, theta, vega and rho for one unit, then units, value, status (a
            `Status` name), reason (why a row has no price, or a rough one) and caveat (as when extrapolated).
        notes: Whatever was inferred, left out or doubtful. A doubt also draws an `InputWarning`.
        labels: Each row's symbol, or else its first cell.

    Examples:
        >>> import pandas as pd
        >>> rows = pd.DataFrame({"type": ["call", "put"], "strike": 100, "maturity": "1y", "quantity": [10, -5]})
        >>> print(f"{jp.chains.price_book(rows, model, market).totals['value']:.4f}")
        76.6382
    """

    rows: pd.DataFrame = dataclasses.field(repr=False)
    results: pd.DataFrame = dataclasses.field(repr=False)
    notes: tuple[str, ...]
    labels: tuple[str, ...] = dataclasses.field(default=(), repr=False)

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
    model: Model | SavedFit,
    market: jp.Market | None = None,
    *,
    date: dt.date | str | None = None,
    underlying: str | None = None,
    multiplier: float | None = None,
    exercise: str | None = None,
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
    greeks: bool = True,
) -> Book:
    """Price each row of a book, with Greeks. A bad row gets its reason, and the rest are priced.

    Args:
        source: A file or a DataFrame with one contract a row, or a broker's export of positions.
        model: How the spot moves; or a fit, which brings its market, its clock, its underlying and what was quoted.
        market: The spot, rates and dividends, unless they are the fit's.
        date: The day, or the day and time, from which dates count. By default the fit's, or else the file's.
        underlying: A row on anything else is refused.
        multiplier: The units in one contract, for options that give none. The default is 1, with an `InputWarning`
            if they are listed.
        exercise: "european" or "american", for options with no symbol that give no style.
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
        greeks: False gives prices alone, which take a fraction of the time to compile and to run.

    Examples:
        >>> import pandas as pd
        >>> rows = pd.DataFrame({"type": ["call", "put"], "strike": 100, "maturity": "1y", "quantity": [10, -5]})
        >>> jp.chains.price_book(rows, model, market).table["price"].round(4).tolist()
        [10.4506, 5.5735]
    """
    fit, also = _as_fit(model, market), named(also)
    if not greeks and (also or errors):
        raise FileError(f"--{'also' if also else 'errors'} asks for Greeks, which --no-greeks leaves out")
    if multiplier is not None and not 0 < multiplier < math.inf:
        raise FileError(f"--multiplier must be above 0, got {multiplier}")
    if exercise is not None and key(exercise) not in STYLES:
        raise FileError(f"--exercise must be european or american for a book, got {exercise!r}")
    words = Words(columns)
    statement = read_statement(source, words, encoding, sheet)
    positions, notes = positions_of(statement, words, float(np.abs(fit.market.spot).max())), statement.notes
    if not positions:
        raise FileError("the file has a header but no positions")
    mark = decimal_mark(_cells(positions, _NUMBERS), statement.separator, decimal)
    order = dates.date_order(_cells(positions, ("maturity",)), date_order)
    underlying = the_underlying(positions, underlying or fit.underlying)
    now = dates.given_moment("--date", date, order)
    if not (now or fit.time or fit.date) and (now := statement.date(order)):
        notes.append(f"today is taken to be {now}, as the file says; --date overrides it")
    clock = Clock.of(now, fit, underlying)
    reader = HoldingReader(clock, underlying, fit.quoted, multiplier, exercise, mark, order, fit.model.allows_negative)
    holdings = reader.read(positions, fit.market)
    notes += statement.doubts + reader.remarks(positions, holdings)
    warn_of(notes)

    expiries = [(each.terms.days, each.terms.maturity) for each in holdings if each.terms and each.terms.days]
    seen = with_dividends_seen(fit.market, expiries)

    def value(option: jp.Option) -> jp.Greeks | jp.Solution:
        if greeks:
            return find_greeks(option, fit.model, seen, method, tol, also)
        return jp.solve(option, fit.model, seen, method=method, tol=tol)

    results = _results(holdings, seen, value, GREEKS if greeks else (), errors, progress)
    results.insert(0, "line", [position.line for position in positions])
    rows = pd.DataFrame([position.cells for position in positions], dtype=object)
    labels = tuple(position.text or clean(next(iter(position.cells.values()))) for position in positions)
    return Book(rows.where(rows.notna(), ""), results, tuple(notes), labels)


def _as_fit(model: Model | SavedFit, market: jp.Market | None) -> SavedFit:
    if isinstance(model, SavedFit):
        return model if market is None else dataclasses.replace(model, market=market)
    if market is None:
        raise ValueError("price_book needs a model and a market, or a fit")
    return SavedFit(model, market)


def _cells(positions: list[Position], meanings: Iterable[str]) -> Iterator[pd.Series]:
    for meaning in meanings:
        if having := [position for position in positions if meaning in position.given]:
            cells, lines = [each.given[meaning] for each in having], [each.line for each in having]
            yield pd.Series(cells, lines, object, having[0].headers.get(meaning, meaning))


def _results(
    holdings: list[Holding],
    market: jp.Market,
    value: Callable[[jp.Option], jp.Greeks | jp.Solution],
    greeks: tuple[str, ...],
    errors: bool,
    progress: Callable[[int, int], None] | None,
) -> pd.DataFrame:
    batches: dict[Kind, list[tuple[int, Terms]]] = {}
    for index, holding in enumerate(holdings):
        if holding.terms:
            batches.setdefault(holding.terms.kind, []).append((index, holding.terms))
    numbers = {name: np.full(len(holdings), np.nan) for name in ("price", "error", *greeks)}
    status = np.full(len(holdings), jp.Status.INVALID_INPUT.name, object)
    reasons = np.array([holding.reason for holding in holdings], object)
    done, total = 0, sum(map(len, batches.values()))
    for indices, terms in _in_turn(batches):
        if progress:
            progress(done, total)
        try:
            with warnings.catch_warnings(action="ignore", category=jp.AccuracyWarning):  # the status says it
                found = value(option_of(terms))
            for name, values in _columns(found, errors).items():
                numbers.setdefault(name, np.full(len(holdings), np.nan))[indices] = values
            status[indices] = [jp.Status(code).name for code in np.asarray(found.status)]
        except ValueError as error:
            reasons[indices] = str(error)
        done += len(indices)
    if shares := [index for index, holding in enumerate(holdings) if not holding.terms and not holding.reason]:
        for name, values in numbers.items():
            values[shares] = {"price": market.spot, "delta": 1.0}.get(name, 0.0)
        status[shares] = jp.Status.OK.name
    rough = status == jp.Status.INACCURATE.name
    reasons[rough] = "the estimated error of the price or of a Greek exceeds the tolerance"
    units, caveats = np.array([each.units for each in holdings]), ["; ".join(each.caveats) for each in holdings]
    results = pd.DataFrame({**numbers, "units": units, "value": numbers["price"] * units})
    return results.assign(status=status, reason=reasons, caveat=caveats)


def _columns(greeks: jp.Greeks | jp.Solution, errors: bool) -> dict[str, Any]:
    if isinstance(greeks, jp.Solution):
        return {"price": greeks.price, "error": greeks.error}
    names = [name for name in (*GREEKS, *OTHERS) if getattr(greeks, name) is not None]
    columns = {name: getattr(greeks, name) for name in ("price", "error", *names)} | by_market(greeks)
    return columns | {f"{name}_error": getattr(greeks.errors, name) for name in names if errors}


def _in_turn(batches: dict[Kind, list[tuple[int, Terms]]]) -> Iterator[tuple[list[int], list[Terms]]]:
    """Batches of one kind each, in parts of about equal size, which then share a program."""
    for members in batches.values():
        count = -(-len(members) // _AT_ONCE)
        for part in (members[first::count] for first in range(count)):
            yield [index for index, _ in part], [terms for _, terms in part]
