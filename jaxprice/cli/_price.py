"""`jaxprice price`: one contract from flags, or a book from a file."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxprice as jp
from jaxprice import chains
from jaxprice.chains._books.book import GREEKS
from jaxprice.chains._books.terms import TermReader, option_of
from jaxprice.chains._fits.models import MODELS, name_of, sensitivities_of
from jaxprice.chains._tables.values import clean
from jaxprice.cli import _flags
from jaxprice.cli._flags import check_target, flag
from jaxprice.cli._output import figure, print_json, print_table, progress, tell, tell_notes
from jaxprice.cli._setting import as_flag, method_of, setting

_TERMS = "payoff strike maturity cash exercise exercise_times lower upper barrier knock rebate monitoring".split()
_ROWS_SHOWN = 200
_CONTRACT, _MARKET, _MODEL = "Contract", "Market", "Model"
_PAYOFFS = "call (the default), put, digital-call, digital-put, cash, bull-spread or butterfly."
_DATES = "daily, weekly, monthly, quarterly, a count such as 12x, or times such as 3m,6m."

Text = str | None
Number = float | None


def price(
    context: typer.Context,
    book: Annotated[
        Path | None, typer.Argument(help="Contracts, one a row, as CSV or xlsx.", metavar="BOOK", readable=False)
    ] = None,
    fit: Annotated[Path | None, flag("A model and market from calibrate --save.", metavar="FILE")] = None,
    out: Annotated[
        Path | None, flag("Write the priced book as CSV or xlsx.", None, "--out", "-o", metavar="FILE")
    ] = None,
    method: Annotated[Text, flag("closed-form, fourier, exercise-boundary or pde.", metavar="NAME")] = None,
    tol: Annotated[Number, flag("The error allowed, over the contract's scale.")] = None,
    json: _flags.Json = False,
    payoff: Annotated[Text, flag(_PAYOFFS, _CONTRACT, "--payoff", "--type", metavar="NAME")] = None,
    strike: Annotated[Text, flag("For a spread or butterfly, as in 90/100/110.", _CONTRACT, metavar="LEVEL")] = None,
    maturity: Annotated[
        Text, flag("Years, a tenor such as 3m, or a date.", _CONTRACT, "--maturity", "--expiry", metavar="TIME")
    ] = None,
    cash: Annotated[Number, flag("What a digital or cash payoff pays: 1.", _CONTRACT)] = None,
    exercise: Annotated[Text, flag("european (the default), american or bermudan.", _CONTRACT, metavar="STYLE")] = None,
    exercise_times: Annotated[Text, flag(f"Bermudan dates: {_DATES}", _CONTRACT, metavar="DATES")] = None,
    lower: Annotated[Number, flag("A barrier below.", _CONTRACT)] = None,
    upper: Annotated[Number, flag("A barrier above.", _CONTRACT)] = None,
    barrier: Annotated[Number, flag("A barrier on the side that --knock names.", _CONTRACT)] = None,
    knock: Annotated[Text, flag("out (the default), in, down-and-out, up-and-in...", _CONTRACT, metavar="KIND")] = None,
    rebate: Annotated[Number, flag("Paid at a knock-out, or at expiry if never knocked in.", _CONTRACT)] = None,
    monitoring: Annotated[Text, flag(f"continuous (the default), {_DATES}", _CONTRACT, metavar="DATES")] = None,
    spot: Annotated[Number, flag("The underlying's price.", _MARKET)] = None,
    rate: Annotated[Text, flag("0.05, 5%, or zero rates such as 6m:0.03,2y:0.04.", _MARKET, metavar="RATES")] = None,
    dividend_yield: Annotated[Text, flag("Written like --rate.", _MARKET, metavar="RATES")] = None,
    dividend: Annotated[
        list[str] | None, flag("Cash (3m:1.5) or a share of the spot (3m:2%); repeats.", _MARKET, metavar="TIME:AMOUNT")
    ] = None,
    date: Annotated[Text, flag("The day from which dates count.", _MARKET, metavar="DATE")] = None,
    underlying: Annotated[Text, flag("Refuse a book's rows on anything else.", _MARKET, metavar="NAME")] = None,
    model: Annotated[Text, flag(f"{', '.join(MODELS)}; the first is the default.", _MODEL, metavar="NAME")] = None,
    vol: Annotated[Number, flag("Black-Scholes, CEV, Merton, Kou: 0.2 is 20%.", _MODEL)] = None,
    beta: Annotated[Number, flag("CEV: the power of the spot.", _MODEL)] = None,
    v0: Annotated[Number, flag("Heston, Bates: today's variance.", _MODEL)] = None,
    kappa: Annotated[Number, flag("Heston, Bates: the speed of mean reversion.", _MODEL)] = None,
    theta: Annotated[Number, flag("Heston, Bates: the long-run variance.", _MODEL)] = None,
    xi: Annotated[Number, flag("Heston, Bates: the vol of the variance.", _MODEL)] = None,
    rho: Annotated[Number, flag("Heston, Bates: the correlation.", _MODEL)] = None,
    intensity: Annotated[Number, flag("Merton, Kou, Bates: jumps a year.", _MODEL)] = None,
    jump_mean: Annotated[Number, flag("Merton, Bates: the mean log jump.", _MODEL)] = None,
    jump_vol: Annotated[Number, flag("Merton, Bates: its standard deviation.", _MODEL)] = None,
    p_up: Annotated[Number, flag("Kou: the chance that a jump is up.", _MODEL)] = None,
    eta_up: Annotated[Number, flag("Kou: 1 over the mean log jump up.", _MODEL)] = None,
    eta_down: Annotated[Number, flag("Kou: 1 over the mean log jump down.", _MODEL)] = None,
    column: _flags.Column = None,
    date_order: _flags.DateOrder = None,
    decimal: _flags.Decimal = None,
    encoding: _flags.Encoding = None,
    sheet: _flags.Sheet = None,
) -> None:
    """Price one contract, or a book, with Greeks. Try: --spot 100 --strike 100 --maturity 1 --vol 0.2"""
    flags = context.params
    terms = {name: flags[name] for name in _TERMS if flags[name] is not None}
    if book and terms:
        raise ValueError(f"{as_flag(next(iter(terms)))} describes one contract; a book gives its terms in columns")
    if out and not book:
        raise ValueError("--out writes a priced book; for one contract use --json")
    check_target("--out", out, book, fit)
    known, choices = setting(flags), {"method": method_of(method), "tol": tol}
    if tol is not None and not 0 < tol < 1:
        raise ValueError(f"--tol must be between 0 and 1, got {tol}")
    if book is None:
        option = option_of(TermReader(known.date, as_flag, order=date_order).read({"payoff": "call", **terms}))
        _price_one(option, known, choices, json)
        return
    with progress("reading") as stage:
        priced = chains.price_book(
            book,
            known.model,
            known.market,
            date=known.date,
            progress=lambda done, total: stage(f"priced {done} of {total}; each new kind of contract compiles once"),
            **{**_flags.file_options(flags), "underlying": known.underlying, **choices},
        )
    if out:
        priced.write(out)
    _report_book(priced, out, json)


def _price_one(option: jp.Option, known: chains.SavedFit, choices: dict[str, Any], json: bool) -> None:
    with progress("pricing; the first run of each kind compiles"):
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


def _report_book(book: chains.Book, out: Path | None, json: bool) -> None:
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


def _print_book(book: chains.Book, most: int) -> None:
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
