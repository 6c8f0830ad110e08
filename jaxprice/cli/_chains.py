"""`jaxprice chain` and `jaxprice calibrate`."""

import contextlib
import dataclasses
import textwrap
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxprice import chains
from jaxprice.chains._books.cells import CellReader
from jaxprice.chains._fits.fit import check_settings, errors
from jaxprice.chains._fits.models import model_name, parameters_of
from jaxprice.chains._reading.notes import Doubt, DoubtfulFile
from jaxprice.chains._reading.rows.pairs import two_sided
from jaxprice.chains._tables.dates import DAYS_A_YEAR
from jaxprice.chains._tables.values import clean
from jaxprice.chains._tables.write import write_table
from jaxprice.cli import _flags
from jaxprice.cli._flags import check_target, paths
from jaxprice.cli._output import figure, print_json, print_table, progress, tell, tell_notes
from jaxprice.cli._setting import as_flag, dividends_of

_MISSES_SHOWN = 20


def chain(flags: dict[str, Any]) -> None:
    (file, out), json = paths(flags, "file", "out"), flags["json"]
    check_target("--out", out, file)
    with progress("reading") as stage:
        read = _read(file, flags)
        stage("preparing quotes")
        try:
            quotes = _prepare(read, flags)
            notes, dropped, table = quotes.notes, quotes.dropped, quotes.table
        except chains.FileError as error:
            if out:
                raise
            notes, dropped, table = (*read.notes, Doubt(error)), {}, None
    expiries = [] if table is None else [_expiry(smile) for _, smile in table.groupby("maturity")]
    report = {**_facts(read), "quotes": 0 if table is None else len(table), "dropped": dropped}
    if out and table is not None:
        write_table(table.assign(expiry=table["expiry"].dt.date), out)
    tell_notes(notes)
    if json:
        print_json({**report, "by_expiry": expiries, **_remarks(notes)})
        return
    _print_facts(report)
    _print_reading(read)
    styles = {"quotes": ".0f", "forward": ".6g", "discount": ".5f", "rate": ".2%", "dividend_yield": ".2%"}
    _print_expiries(expiries, {**styles, "atm_vol": ".2%"})


def calibrate(flags: dict[str, Any]) -> None:
    (file, save, plot), json = paths(flags, "file", "save", "plot"), flags["json"]
    model = model_name(flags["model"])
    settings = {name: flags[name] for name in ("mixing", "beta")}
    check_settings(model, **settings)
    check_target("--save", save, file)
    check_target("--plot", plot, file, save)
    if plot:
        from jaxprice.chains._fits.plots import check_name

        check_name(plot)
    with progress("reading") as stage:
        read = _read(file, flags)
        stage("preparing quotes")
        quotes = _prepare(read, flags, weights=flags["weights"], for_surface=model in ("surface", "slv"))
        stage(fitting := f"fitting {model} to {len(quotes.table)} quotes")
        fit = chains.fit(
            quotes, model, lambda step, rms: stage(f"{fitting}: step {step}, {100 * rms:.3f} vol points"), **settings
        )
        if save:
            fit.save(save)
        if plot:
            stage("drawing")
            fit.plot(plot)
    expiries = [{**_expiry(smile), **errors(smile)} for _, smile in fit.table.groupby("maturity")]
    fitted = {"model": model, "parameters": parameters_of(fit.model), "standard_errors": fit.standard_errors}
    report = {**fitted, **_facts(read), **fit.summary, "dropped": quotes.dropped}
    if "missed" in fit.table:
        report["missed"] = [_missed(row) for row in fit.table[fit.table["missed"]].to_dict("records")]
    tell_notes(fit.notes)
    if json:
        print_json({**report, "by_expiry": expiries, **_remarks(fit.notes)})
        return
    _print_facts(report)
    _print_fit(report)
    styles = {"quotes": ".0f", "forward": ".6g", "atm_vol": ".2%", "rmse_vol": ".2%", "max_vol_error": ".2%"}
    _print_expiries(expiries, {**styles, "inside_bid_ask": ".0%"})
    for path in filter(None, (save, plot)):
        tell(f"wrote {path}")


def _read(file: Path | None, flags: dict[str, Any]) -> chains.Chain:
    names = ("spot", "date", "rate", "dividend_yield", "expiry", "exercise", "vol_unit", "time_unit", "delta", "atm")
    with _doubts_as_notes():
        read = chains.read(file or chains.SAMPLE, **{name: flags[name] for name in names}, **_flags.file_options(flags))
    if file is None:
        return dataclasses.replace(read, notes=("no file was given, so this is the synthetic sample", *read.notes))
    return read


def _prepare(read: chains.Chain, flags: dict[str, Any], **more: Any) -> chains.Quotes:
    cuts = {name: flags[name] for name in ("min_days", "max_days", "min_delta", "stale_days")}
    dividends = dividends_of(flags, CellReader(read.date, as_flag, order=flags["date_order"]))
    with _doubts_as_notes():
        return chains.prepare(read, **cuts, **more, dividends=dividends)


def _doubts_as_notes() -> contextlib.AbstractContextManager[None]:
    """They are printed with the notes, whatever Python's filters say."""
    return warnings.catch_warnings(action="ignore", category=DoubtfulFile)


def _remarks(notes: tuple[str, ...]) -> dict[str, Any]:
    return {"notes": notes, "warnings": [note for note in notes if isinstance(note, Doubt)]}


def _facts(read: chains.Chain) -> dict[str, Any]:
    american = read.options["american"]
    return {
        "underlying": read.underlying,
        "date": read.date,
        "time": read.time and read.time.isoformat(),
        "spot": read.spot,
        "exercise": "american" if american.all() else "mixed" if american.any() else "european",
        "options_read": len(read.options),
        "two_sided": int(two_sided(read.options).sum()),
        "expiries": read.expiries,
        "columns": read.columns,
        "unused_columns": read.unused,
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
    day = f" on {report['date']}" * bool(report["date"]) + f" at {(report['time'] or '')[11:]}" * bool(report["time"])
    expiries = f"{report['expiries']} {'expiry' if report['expiries'] == 1 else 'expiries'}"
    print(
        f"{name} {report['spot']:.7g}{day}: {report['options_read']} options, {expiries}, {report['exercise']} exercise"
    )
    dropped = ", ".join(f"{count} {reason.replace('_', ' ')}" for reason, count in report["dropped"].items())
    print(f"{report['quotes']} quotes kept" + f"; dropped {dropped}" * bool(dropped))


def _print_reading(read: chains.Chain) -> None:
    rows = [(meaning.replace("file_vol", "vol (as a check)"), header) for meaning, header in read.columns.items()]
    print_table(("meaning", "read from"), rows, left=(0, 1))
    if read.unused:
        print(textwrap.fill(f"not used: {', '.join(read.unused[:40])}" + ", ..." * (len(read.unused) > 40), 100))


def _missed(row: dict[Any, Any]) -> dict[str, Any]:
    expiry, names = row["expiry"], ("maturity", "strike", "bid_vol", "vol", "ask_vol", "model_vol")
    terms = {"expiry": None if pd.isna(expiry) else expiry.date(), "type": "call" if row["is_call"] else "put"}
    return {"line": row["line"], **terms, **{name: row[name] for name in names}}


def _print_missed(missed: list[dict[str, Any]]) -> None:
    """The worst first."""
    missed, vols = sorted(missed, key=lambda row: -abs(row["model_vol"] - row["vol"])), ("bid", "mid", "ask", "model")
    rows = [
        (row["line"], row["expiry"] or "", f"{row['maturity'] * DAYS_A_YEAR:.1f}", f"{row['strike']:g}", row["type"])
        + tuple(figure(row[name], ".2%") for name in ("bid_vol", "vol", "ask_vol", "model_vol"))
        for row in missed[:_MISSES_SHOWN]
    ]
    if rows:
        more = f"; these are the worst {len(rows)}, and --json lists all" * (len(missed) > len(rows))
        print(f"{len(missed)} missed, since no smooth surface meets both them and their neighbours{more}")
        print_table(("line", "expiry", "days", "strike", "type", *vols), rows)


def _print_fit(report: dict[str, Any]) -> None:
    inside = report["inside_bid_ask"]
    print(
        f"{report['model']} fits to {100 * report['rmse_vol']:.3f} vol points root mean square"
        + ("" if inside is None else f", with {np.floor(1000 * inside) / 10:g}% of prices inside bid-ask")
    )
    if "mixing" in report:
        print(
            f"at a mixing of {report['mixing']:g}, the leverage returns the surface's vols to about "
            f"{100 * report['leverage_rmse_vol']:.3f}; Heston alone fits to {100 * report['heston_rmse_vol']:.3f}"
        )
    _print_missed(report.get("missed", []))
    if report["model"] != "surface":
        _print_parameters(report["parameters"], report["standard_errors"])


def _print_parameters(parameters: dict[str, Any], spreads: dict[str, Any]) -> None:
    if "vols" in parameters:
        knots = zip(parameters["times"], parameters["vols"], strict=True)
        header = ("days \\ spot", *(figure(spot, ".5g") for spot in parameters["spots"]))
        print_table(header, [(f"{time * DAYS_A_YEAR:.1f}", *(f"{vol:.1%}" for vol in vols)) for time, vols in knots])
        return
    rows: list[tuple[Any, ...]] = []
    for name, value in parameters.items():
        if isinstance(value, list) and name != "times":
            labels = [f"{name} to {time * DAYS_A_YEAR:.0f} days" for time in parameters["times"]]
            rows += zip(labels, value, spreads[name], strict=True)
        elif name != "times":
            rows.append((name, value, spreads[name]))
    rows = [(name, figure(value, ".5g"), figure(spread, ".2g")) for name, value, spread in rows]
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
