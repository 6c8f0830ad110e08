"""`jaxprice price`: one contract from flags, or a book from a file."""

import sys
from pathlib import Path
from typing import Any

import jaxprice as jp
from jaxprice import chains
from jaxprice.chains._books.terms import GREEKS, TermReader, option_of
from jaxprice.chains._fits.models import name_of, sensitivities_of
from jaxprice.chains._tables.values import clean
from jaxprice.cli import _flags
from jaxprice.cli._flags import check_target, paths
from jaxprice.cli._output import figure, print_json, print_table, progress, tell, tell_notes
from jaxprice.cli._setting import as_flag, method_of, setting

_TERMS = "payoff strike maturity cash exercise exercise_times lower upper barrier knock rebate monitoring".split()
_ROWS_SHOWN = 200


def price(flags: dict[str, Any]) -> None:
    (book, fit, out), json, tol = paths(flags, "book", "fit", "out"), flags["json"], flags["tol"]
    terms = {name: flags[name] for name in _TERMS if flags[name] is not None}
    if book and terms:
        raise ValueError(f"{as_flag(next(iter(terms)))} describes one contract; a book gives its terms in columns")
    if out and not book:
        raise ValueError("--out writes a priced book; for one contract use --json")
    check_target("--out", out, book, fit)
    known, choices = setting(flags), {"method": method_of(flags["method"]), "tol": tol}
    if tol is not None and not 0 < tol < 1:
        raise ValueError(f"--tol must be between 0 and 1, got {tol}")
    if book is None:
        option = option_of(TermReader(known.date, as_flag, order=flags["date_order"]).read({"payoff": "call", **terms}))
        _price_one(option, known, choices, json)
        return
    with progress("reading") as stage:
        priced = chains.price_book(
            book,
            known.model,
            known.market,
            date=known.date,
            progress=lambda done, total: stage(f"priced {done} of {total}"),
            **{**_flags.file_options(flags), "underlying": known.underlying, **choices},
        )
    if out:
        priced.write(out)
    _report_book(priced, out, json)


def _price_one(option: jp.Option, known: chains.SavedFit, choices: dict[str, Any], json: bool) -> None:
    with progress("pricing"):
        greeks = jp.greeks(option, known.model, known.market, **choices)
    values = {name: float(getattr(greeks, name)) for name in ("price", "error", *GREEKS)}
    status, by_parameter = jp.Status(int(greeks.status)).name, sensitivities_of(greeks.model)
    if json:
        print_json({**values, "status": status, "model": name_of(known.model), "sensitivities": by_parameter})
        return
    print(f"price  {values['price']:.10g}  (estimated error {values['error']:.1e}, {status})")
    units = {"theta": "per year", "vega": "per 1.00 of vol", "rho": "per 1.00 of rate"}
    rows = [(name, figure(values[name], ".6g"), units.get(name, "")) for name in GREEKS]
    if len(by_parameter) > 1:
        rows += [(f"d/d {name}", figure(value, ".6g"), "") for name, value in by_parameter.items()]
    print_table(("sensitivity", "value", "unit"), rows, left=(0, 2))


def _report_book(book: "chains.Book", out: Path | None, json: bool) -> None:
    results, totals = book.results, book.totals
    failed = results[results["price"].isna()]
    if json:
        print_json(
            {"rows": book.table.to_dict("records"), "totals": totals, "unpriced": len(failed), "notes": book.notes}
        )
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
        tell(f"warning: {rough} of {len(results)} rows miss the tolerance; see their error")


def _print_book(book: "chains.Book", most: int) -> None:
    styles = {"units": ".6g", "price": ".7g", "error": ".0e", **dict.fromkeys(GREEKS, ".5g"), "value": ",.2f"}
    shown = book.results.head(most).to_dict("records")
    rows = [
        (row["line"], clean(label)[:30], *(figure(row[name], style) for name, style in styles.items()), row["status"])
        for row, label in zip(shown, book.rows.iloc[:, 0], strict=False)
    ]
    print(f"{book.results['price'].notna().sum()} of {len(book.results)} rows priced")
    if rows:
        print_table(("line", book.rows.columns[0], *styles, "status"), rows, left=(1, len(styles) + 2))
    if 0 < most < len(book.results):
        print(f"... and {len(book.results) - most} more rows, which --out and --json give")
    problems = book.results[book.results["reason"] != ""].head(max(most, _ROWS_SHOWN))
    if len(problems):
        print_table(("line", "reason"), problems[["line", "reason"]].to_numpy().tolist(), left=(1,))
    totals = [figure(total, ".1e" if name == "error" else ",.4f") for name, total in book.totals.items()]
    print_table(("", *book.totals), [("total", *totals)])
