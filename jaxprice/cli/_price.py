"""`jaxprice price`: one contract from flags, or a book from a file."""

import dataclasses
import sys
import warnings
from pathlib import Path
from typing import Any

import jaxprice as jp
from jaxprice import chains
from jaxprice._verbs.greek_results import named
from jaxprice.chains._books.batches import GREEKS, by_market, option_of
from jaxprice.chains._books.caveats import caveats_of
from jaxprice.chains._books.terms import TermReader
from jaxprice.chains._books.timing import with_dividends_seen
from jaxprice.chains._fits.models import by_entry, name_of, sensitivities_of
from jaxprice.chains._reading.notes import Doubt, DoubtfulFile
from jaxprice.cli import _flags
from jaxprice.cli._flags import check_target, paths
from jaxprice.cli._output import figure, print_json, print_table, progress, tell, tell_notes
from jaxprice.cli._setting import as_flag, clock_of, method_of, setting

_TERMS = "payoff strike maturity cash exercise exercise_times lower upper barrier knock rebate monitoring".split()
_TERMS += "payment upper_rebate window on fixings so_far past start inner_strike inner_maturity inner_exercise".split()
_TERMS += ["autocall_times", "autocall_levels", "autocall_amounts"]
_ROWS_SHOWN = 200
_UNITS = {
    **dict.fromkeys(("theta", "charm"), "per year"),
    **dict.fromkeys(("vega", "vanna", "volga"), "per 1.00 of vol"),
    "rho": "per 1.00 of rate",
    "dividend_rho": "per 1.00 of yield",
}


def price(flags: dict[str, Any]) -> None:
    (book, fit, out), json, tol = paths(flags, "book", "fit", "out"), flags["json"], flags["tol"]
    terms = {name: flags[name] for name in _TERMS if flags[name] is not None}
    if book and (stray := [name for name in terms if name != "exercise"]):
        raise ValueError(f"{as_flag(stray[0])} describes one contract; a book gives its terms in columns")
    if flags["multiplier"] is not None and not book:
        raise ValueError("--multiplier sizes a book's contracts; one contract is priced for one unit")
    if out and not book:
        raise ValueError("--out writes a priced book; for one contract use --json")
    check_target("--out", out, book, fit)
    known, choices = setting(flags), {"method": method_of(flags["method"]), "tol": tol}
    choices["also"] = named(part.strip().replace("-", "_") for each in flags["also"] or () for part in each.split(","))
    if tol is not None and not 0 < tol < 1:
        raise ValueError(f"--tol must be between 0 and 1, got {tol}")
    if flags["no_greeks"] and choices["also"]:
        raise ValueError("--also asks for Greeks, which --no-greeks leaves out")
    if book is None:
        clock = clock_of(flags, known, known.underlying)
        reader = TermReader(clock, as_flag, order=flags["date_order"], signed=known.model.allows_negative)
        read = reader.read({"payoff": "call", **terms})
        market = with_dividends_seen(known.market, [(read.days, read.maturity)] if read.days else [])
        notes = caveats_of(read, known.quoted, clock.listing.on_futures and not market.is_futures)
        report = _price_alone if flags["no_greeks"] else _price_with_greeks
        report(option_of(read), dataclasses.replace(known, market=market), choices, json, notes)
        return
    with progress("reading") as stage, warnings.catch_warnings(action="ignore", category=DoubtfulFile):
        priced = chains.price_book(
            book,
            known,
            date=flags["date"],
            multiplier=flags["multiplier"],
            exercise=flags["exercise"],
            errors=flags["errors"],
            greeks=not flags["no_greeks"],
            progress=lambda done, total: stage(f"priced {done} of {total}"),
            **{**_flags.file_options(flags), "underlying": known.underlying, **choices},
        )
    if out:
        priced.write(out)
    _report_book(priced, out, json)


def _price_alone(
    option: jp.Option, known: chains.SavedFit, choices: dict[str, Any], json: bool, notes: tuple[str, ...]
) -> None:
    with progress("pricing"):
        found = jp.solve(option, known.model, known.market, method=choices["method"], tol=choices["tol"])
    values, status = {"price": float(found.price), "error": float(found.error)}, jp.Status(int(found.status)).name
    if json:
        print_json({**values, "status": status, "model": name_of(known.model), "notes": notes})
    else:
        _print_price(values, status)
    tell_notes(notes)


def _print_price(values: dict[str, float], status: str) -> None:
    print(f"price  {values['price']:.10g}  (estimated error {values['error']:.1e}, {status})")


def _price_with_greeks(
    option: jp.Option, known: chains.SavedFit, choices: dict[str, Any], json: bool, notes: tuple[str, ...]
) -> None:
    with progress("pricing"):
        greeks = jp.greeks(option, known.model, known.market, **choices)
    names = [*GREEKS, *(name for name in choices["also"] if name != "market")]
    values = {name: float(getattr(greeks, name)) for name in ("price", "error", *names)}
    errors = {name: float(getattr(greeks.errors, name)) for name in names}
    market = {name: float(slope) for name, slope in by_market(greeks).items()}
    status, by_parameter = jp.Status(int(greeks.status)).name, sensitivities_of(greeks.model)
    if json:
        model = {"model": name_of(known.model), "sensitivities": by_parameter}
        print_json({**values, **market, "errors": errors, "status": status, **model, "notes": notes})
        tell_notes(notes)
        return
    _print_price(values, status)
    rows = [(name, figure(values[name], ".6g"), figure(errors[name], ".0e"), _UNITS.get(name, "")) for name in names]
    slopes = {**(by_parameter if len(by_parameter) > 1 else {}), **market}
    rows += [(f"d/d {name}", figure(value, ".6g"), "", "") for name, value in by_entry(slopes).items()]
    print_table(("sensitivity", "value", "error", "unit"), rows, left=(0, 3))
    tell_notes(notes)


def _report_book(book: "chains.Book", out: Path | None, json: bool) -> None:
    results, totals = book.results, book.totals
    failed = results[results["price"].isna()]
    if json:
        doubts = [note for note in book.notes if isinstance(note, Doubt)]
        said = {"unpriced": len(failed), "notes": book.notes, "warnings": doubts}
        print_json({"rows": book.table.to_dict("records"), "totals": totals, **said})
    else:
        _print_book(book, 0 if out else _ROWS_SHOWN if sys.stdout.isatty() else len(results))
    tell_notes(book.notes)
    if out:
        tell(f"wrote {out}")
    if len(failed) == len(results):
        raise ValueError(f"no row could be priced; line {failed['line'].iloc[0]}: {failed['reason'].iloc[0]}")
    if len(failed):
        tell(f"warning: {len(failed)} of {len(results)} rows have no price, and the totals leave them out")
    if rough := (results["status"] == jp.Status.INACCURATE.name).sum():
        tell(f"warning: {rough} of {len(results)} rows miss the tolerance in price or in a Greek; see their errors")


def _print_book(book: "chains.Book", most: int) -> None:
    styles = {"units": ".6g", "price": ".7g", "error": ".0e", **dict.fromkeys(book.greeks, ".5g")}
    styles |= {**{name: ".0e" for name in book.results.columns if name.endswith("_error")}, "value": ",.2f"}
    shown = book.results.head(most).to_dict("records")
    rows = [
        (row["line"], label[:40], *(figure(row[name], style) for name, style in styles.items()), row["status"])
        for row, label in zip(shown, book.labels, strict=False)
    ]
    print(f"{book.results['price'].notna().sum()} of {len(book.results)} rows priced")
    if rows:
        print_table(("line", "position", *styles, "status"), rows, left=(1, len(styles) + 2))
    if 0 < most < len(book.results):
        print(f"... and {len(book.results) - most} more rows, which --out and --json give")
    for column in ("reason", "caveat"):
        marked = book.results[book.results[column] != ""].head(max(most, _ROWS_SHOWN))
        if len(marked):
            print_table(("line", column), marked[["line", column]].to_numpy().tolist(), left=(1,))
    totals = [figure(total, ".1e" if name == "error" else ",.4f") for name, total in book.totals.items()]
    print_table(("", *book.totals), [("total", *totals)])
