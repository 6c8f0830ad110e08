"""`jaxprice chain` and `jaxprice calibrate`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer

from jaxprice import chains
from jaxprice.chains._books.terms import TermReader
from jaxprice.chains._fits.fit import errors
from jaxprice.chains._fits.models import MODELS, model_name, parameters_of
from jaxprice.chains._reading.checks import two_sided
from jaxprice.chains._tables.dates import DAYS_A_YEAR
from jaxprice.chains._tables.values import clean
from jaxprice.chains._tables.write import write_table
from jaxprice.cli import _flags
from jaxprice.cli._flags import FILE_PANEL, check_target, flag
from jaxprice.cli._output import figure, print_json, print_table, progress, tell, tell_notes
from jaxprice.cli._setting import as_flag, dividends_of

_LACKS, _CUTS = "What the file lacks", "Which quotes to keep"

File = Annotated[
    Path | None,
    typer.Argument(help="A chain, as CSV or xlsx. Without one, a synthetic sample.", metavar="FILE", readable=False),
]
Spot = Annotated[float | None, flag("The underlying's price.", _LACKS)]
Date = Annotated[str | None, flag("The day of the quotes; picks one if there are several.", _LACKS, metavar="DATE")]
Rate = Annotated[float | None, flag("A flat rate (0.05 is 5%) in place of the implied one.", _LACKS)]
Yield = Annotated[float | None, flag("A flat dividend yield in place of the implied one.", _LACKS)]
Dividend = Annotated[
    list[str] | None,
    flag(
        "Cash (2025-05-15:1.5) or a share (3m:2%); repeats. The yield is then the borrow rate.",
        _LACKS,
        metavar="TIME:AMOUNT",
    ),
]
Expiry = Annotated[str | None, flag("The expiry; picks one if there are several.", _LACKS, metavar="DATE")]
Underlying = Annotated[str | None, flag("Its name; picks one if there are several.", _LACKS, metavar="NAME")]
Exercise = Annotated[str | None, flag("The exercise style.", _LACKS, metavar="european|american")]
VolUnit = Annotated[str | None, flag("The unit of implied vols.", FILE_PANEL, metavar="decimal|percent")]
TimeUnit = Annotated[str | None, flag("The unit of maturities.", FILE_PANEL, metavar="days|years")]
MinDays = Annotated[float | None, flag("Fewest days to expiry: 7 for prices, 0 for vols.", _CUTS)]
MaxDays = Annotated[float | None, flag("Most days to expiry: no limit.", _CUTS)]
MinDelta = Annotated[float | None, flag("Smallest delta: 0.05 for prices, 0 for vols.", _CUTS)]
StaleDays = Annotated[float, flag("Oldest last price, where there is no bid and ask: 0.", _CUTS)]


def chain(
    context: typer.Context,
    file: File = None,
    out: Annotated[Path | None, flag("Write the prepared quotes as CSV or xlsx.", metavar="FILE")] = None,
    json: _flags.Json = False,
    spot: Spot = None,
    date: Date = None,
    rate: Rate = None,
    dividend_yield: Yield = None,
    dividend: Dividend = None,
    expiry: Expiry = None,
    underlying: Underlying = None,
    exercise: Exercise = None,
    min_days: MinDays = None,
    max_days: MaxDays = None,
    min_delta: MinDelta = None,
    stale_days: StaleDays = 0,
    column: _flags.Column = None,
    date_order: _flags.DateOrder = None,
    decimal: _flags.Decimal = None,
    vol_unit: VolUnit = None,
    time_unit: TimeUnit = None,
    encoding: _flags.Encoding = None,
    sheet: _flags.Sheet = None,
) -> None:
    """Show what a file holds: its options, each expiry's forward and rate, and the quotes worth fitting."""
    check_target("--out", out, file)
    with progress("reading") as stage:
        read = _read(file, context.params)
        stage("preparing quotes")
        try:
            quotes = _prepare(read, context.params)
            notes, dropped, table = quotes.notes, quotes.dropped, quotes.table
        except chains.FileError as error:
            if out:
                raise
            notes, dropped, table = (*read.notes, str(error)), {}, None
    expiries = [] if table is None else [_expiry(smile) for _, smile in table.groupby("maturity")]
    report = {**_facts(read), "quotes": 0 if table is None else len(table), "dropped": dropped}
    if out and table is not None:
        write_table(table.assign(expiry=table["expiry"].dt.date), out)
    tell_notes(notes)
    if json:
        print_json({**report, "by_expiry": expiries, "notes": notes})
        return
    _print_facts(report)
    styles = {"quotes": ".0f", "forward": ".6g", "discount": ".5f", "rate": ".2%", "dividend_yield": ".2%"}
    _print_expiries(expiries, {**styles, "atm_vol": ".2%"})


def calibrate(
    context: typer.Context,
    file: File = None,
    model: Annotated[str, typer.Option(help=f"One of {', '.join(MODELS)}.", metavar="NAME")] = "heston",
    weights: Annotated[str, typer.Option(help="Of each vol error.", metavar="spread|equal")] = "spread",
    save: Annotated[Path | None, flag("Save the model and its market, for price --fit.", metavar="FILE")] = None,
    plot: Annotated[Path | None, flag("Draw smiles, surface and residuals: png, svg or pdf.", metavar="FILE")] = None,
    json: _flags.Json = False,
    spot: Spot = None,
    date: Date = None,
    rate: Rate = None,
    dividend_yield: Yield = None,
    dividend: Dividend = None,
    expiry: Expiry = None,
    underlying: Underlying = None,
    exercise: Exercise = None,
    min_days: MinDays = None,
    max_days: MaxDays = None,
    min_delta: MinDelta = None,
    stale_days: StaleDays = 0,
    column: _flags.Column = None,
    date_order: _flags.DateOrder = None,
    decimal: _flags.Decimal = None,
    vol_unit: VolUnit = None,
    time_unit: TimeUnit = None,
    encoding: _flags.Encoding = None,
    sheet: _flags.Sheet = None,
) -> None:
    """Fit a model to a chain, and show its parameters and its errors by expiry."""
    model = model_name(model)
    check_target("--save", save, file)
    check_target("--plot", plot, file, save)
    if plot:
        from jaxprice.chains._fits.plots import check_name

        check_name(plot)
    with progress("reading") as stage:
        read = _read(file, context.params)
        stage("preparing quotes")
        quotes = _prepare(read, context.params, weights=weights)
        stage(f"fitting {model} to {len(quotes.table)} quotes; the first run compiles")
        fit = chains.fit(quotes, model)
        if save:
            fit.save(save)
        if plot:
            stage("drawing")
            fit.plot(plot)
    expiries = [{**_expiry(smile), **errors(smile)} for _, smile in fit.table.groupby("maturity")]
    fitted = {"model": model, "parameters": parameters_of(fit.model), "standard_errors": fit.standard_errors}
    report = {**fitted, **_facts(read), **fit.summary, "dropped": quotes.dropped}
    tell_notes(fit.notes)
    if json:
        print_json({**report, "by_expiry": expiries, "notes": fit.notes})
        return
    _print_facts(report)
    _print_fit(report)
    styles = {"quotes": ".0f", "forward": ".6g", "atm_vol": ".2%", "rmse_vol": ".2%", "max_vol_error": ".2%"}
    _print_expiries(expiries, {**styles, "inside_bid_ask": ".0%"})
    for path in filter(None, (save, plot)):
        tell(f"wrote {path}")


def _read(file: Path | None, flags: dict[str, Any]) -> chains.Chain:
    names = ("spot", "date", "rate", "dividend_yield", "expiry", "exercise", "vol_unit", "time_unit")
    read = chains.read(file or chains.SAMPLE, **{name: flags[name] for name in names}, **_flags.file_options(flags))
    if file is None:
        return dataclasses.replace(read, notes=("no file was given, so this is the synthetic sample", *read.notes))
    return read


def _prepare(read: chains.Chain, flags: dict[str, Any], **more: Any) -> chains.Quotes:
    cuts = {name: flags[name] for name in ("min_days", "max_days", "min_delta", "stale_days")}
    dividends = dividends_of(flags, TermReader(read.date, as_flag, order=flags["date_order"]))
    return chains.prepare(read, **cuts, **more, dividends=dividends)


def _facts(read: chains.Chain) -> dict[str, Any]:
    american = read.options["american"]
    return {
        "underlying": read.underlying,
        "date": read.date,
        "spot": read.spot,
        "exercise": "american" if american.all() else "mixed" if american.any() else "european",
        "options_read": len(read.options),
        "two_sided": int(two_sided(read.options).sum()),
        "expiries": read.expiries,
    }


def _expiry(smile: pd.DataFrame) -> dict[str, Any]:
    first = smile.iloc[0]
    return {
        "expiry": None if pd.isna(first["expiry"]) else first["expiry"].date(),
        "quotes": len(smile),
        **{name: float(first[name]) for name in ("maturity", "forward", "discount", "rate", "dividend_yield")},
        "atm_vol": float(np.interp(first["forward"], smile["strike"], smile["vol"], left=np.nan, right=np.nan)),
    }


def _print_facts(report: dict[str, Any]) -> None:
    name = f"{clean(report['underlying'])} at" if report["underlying"] else "Spot"
    day = f" on {report['date']}" if report["date"] else ""
    expiries = f"{report['expiries']} {'expiry' if report['expiries'] == 1 else 'expiries'}"
    print(
        f"{name} {report['spot']:.7g}{day}: {report['options_read']} options, {expiries}, {report['exercise']} exercise"
    )
    dropped = ", ".join(f"{count} {reason.replace('_', ' ')}" for reason, count in report["dropped"].items())
    print(f"{report['quotes']} quotes kept" + f"; dropped {dropped}" * bool(dropped))


def _print_fit(report: dict[str, Any]) -> None:
    inside = report["inside_bid_ask"]
    print(
        f"{report['model']} fits to {100 * report['rmse_vol']:.3f} vol points root mean square"
        + ("" if inside is None else f", with {inside:.0%} of prices inside bid-ask")
    )
    parameters, spreads = report["parameters"], report["standard_errors"]
    if "vols" in parameters:
        knots = zip(parameters["times"], parameters["vols"], strict=True)
        header = ("days \\ spot", *(figure(spot, ".5g") for spot in parameters["spots"]))
        print_table(header, [(f"{time * DAYS_A_YEAR:.1f}", *(f"{vol:.1%}" for vol in vols)) for time, vols in knots])
        return
    rows = [(name, figure(value, ".5g"), figure(spreads[name], ".2g")) for name, value in parameters.items()]
    print_table(("parameter", "value", "standard error"), rows)


def _print_expiries(expiries: list[dict[str, Any]], styles: dict[str, str]) -> None:
    rows = [
        (
            each["expiry"] or "",
            f"{each['maturity'] * DAYS_A_YEAR:.1f}",
            *(figure(each[n], s) for n, s in styles.items()),
        )
        for each in expiries
    ]
    names = {"dividend_yield": "yield", "max_vol_error": "worst", "rmse_vol": "rmse", "inside_bid_ask": "inside"}
    if rows:
        print_table(("expiry", "days", *(names.get(name, name.replace("_", " ")) for name in styles)), rows)
