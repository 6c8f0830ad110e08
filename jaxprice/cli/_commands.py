"""The commands and their flags. JAX and pandas are imported only when one runs, so that help is quick."""

import importlib
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxprice.cli import _flags
from jaxprice.cli._flags import FILE_PANEL, flag

MODELS = tuple(
    "black-scholes bachelier cev merton kou heston bates local-vol surface sabr piecewise-heston slv".split()
)
KINDS = ("european", "american", "dividends", "barrier", "bermudan", "heston", "local-vol", "surface", "chains")

_LACKS, _CUTS = "What the file lacks", "Which quotes to keep"

File = Annotated[
    Path | None,
    typer.Argument(
        help="A chain: CSV, a workbook, JSON or Parquet. Without one, a synthetic sample.",
        metavar="FILE",
        readable=False,
    ),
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
TimeUnit = Annotated[str | None, flag("The unit of maturities.", FILE_PANEL, metavar="days|weeks|months|years")]
Delta = Annotated[
    str | None, flag("For vols by delta: spot, forward, spot-adjusted or forward-adjusted.", FILE_PANEL, metavar="KIND")
]
Atm = Annotated[str | None, flag("Their ATM strike: delta-neutral, forward or spot.", FILE_PANEL, metavar="KIND")]
MinDays = Annotated[float | None, flag("Fewest days to expiry: 7 for prices, 0 for vols.", _CUTS)]
MaxDays = Annotated[float | None, flag("Most days to expiry: no limit.", _CUTS)]
MinDelta = Annotated[float | None, flag("Smallest delta: 0.05 for prices, 0 for vols.", _CUTS)]
StaleDays = Annotated[float, flag("Oldest last price, where there is no bid and ask: 0.", _CUTS)]

_CONTRACT, _MARKET, _MODEL = "Contract", "Market", "Model"
_PATH = "Asians, lookbacks, forward starts, compounds and autocallables"
_PAYOFFS = "call (the default), put, digital- or asset-call or -put, cash, bull-spread, butterfly or note."
_READINGS = "average, geometric-average, maximum, minimum, lookback, return, forward-start; or an inner call or put."
_DATES = "daily, weekly, monthly, quarterly, a count such as 12x, or times such as 3m,6m."

Text = str | None
Number = float | None


def _work(module: str) -> Any:
    import jax

    jax.config.update("jax_enable_x64", True)
    importlib.import_module("jaxprice").price  # noqa: B018, the first use of a name loads the library
    return importlib.import_module(f"jaxprice.cli.{module}")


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
    delta: Delta = None,
    atm: Atm = None,
    encoding: _flags.Encoding = None,
    sheet: _flags.Sheet = None,
) -> None:
    """Show what a file holds: its options, each expiry's forward and rate, and the quotes worth fitting."""
    _work("_chains").chain(context.params)


def calibrate(
    context: typer.Context,
    file: File = None,
    model: Annotated[str, typer.Option(help=f"One of {', '.join(MODELS)}.", metavar="NAME")] = "heston",
    weights: Annotated[str, typer.Option(help="Of each vol error.", metavar="spread|equal")] = "spread",
    mixing: Annotated[Number, flag("slv: the share of Heston's vol of variance to keep; 0 is local vol: 1.")] = None,
    beta: Annotated[Number, flag("sabr: the power of the spot, if it is not to be fitted.")] = None,
    save: Annotated[Path | None, flag("Save the model and its market, for price --fit.", metavar="FILE")] = None,
    plot: Annotated[Path | None, flag("Draw the smiles and residuals: png, jpg, svg or pdf.", metavar="FILE")] = None,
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
    delta: Delta = None,
    atm: Atm = None,
    encoding: _flags.Encoding = None,
    sheet: _flags.Sheet = None,
) -> None:
    """Fit a model to a chain, and show its parameters and its errors by expiry."""
    _work("_chains").calibrate(context.params)


def price(
    context: typer.Context,
    book: Annotated[
        Path | None,
        typer.Argument(help="Contracts, one a row, or a broker's positions.", metavar="BOOK", readable=False),
    ] = None,
    fit: Annotated[Path | None, flag("A model and market from calibrate --save.", metavar="FILE")] = None,
    out: Annotated[
        Path | None, flag("Write the priced book as CSV or xlsx.", None, "--out", "-o", metavar="FILE")
    ] = None,
    method: Annotated[Text, flag("closed-form, fourier, exercise-boundary or pde.", metavar="NAME")] = None,
    tol: Annotated[Number, flag("The error allowed, over the contract's scale.")] = None,
    also: Annotated[
        list[str] | None, flag("vanna, volga, charm, speed, dividend-rho or market; repeats.", metavar="NAME")
    ] = None,
    errors: Annotated[bool, flag("Add each Greek's estimated error to a book.", None, "--errors")] = False,
    no_greeks: Annotated[bool, flag("Prices alone, which is quicker.", None, "--no-greeks")] = False,
    multiplier: Annotated[Number, flag("The units in one contract, where a book gives none: 1.")] = None,
    json: _flags.Json = False,
    payoff: Annotated[Text, flag(_PAYOFFS, _CONTRACT, "--payoff", "--type", metavar="NAME")] = None,
    strike: Annotated[Text, flag("A level; floating; or several, as 90/100/110.", _CONTRACT, metavar="LEVEL")] = None,
    maturity: Annotated[
        Text, flag("Years, a tenor such as 3m, or a date.", _CONTRACT, "--maturity", "--expiry", metavar="TIME")
    ] = None,
    payment: Annotated[Text, flag("When a European pays, if after its maturity.", _CONTRACT, metavar="TIME")] = None,
    cash: Annotated[Number, flag("What a digital or cash payoff pays: 1. A note's par.", _CONTRACT)] = None,
    exercise: Annotated[Text, flag("european (the default), american or bermudan.", _CONTRACT, metavar="STYLE")] = None,
    exercise_times: Annotated[Text, flag(f"Bermudan dates: {_DATES}", _CONTRACT, metavar="DATES")] = None,
    lower: Annotated[Number, flag("A barrier below.", _CONTRACT)] = None,
    upper: Annotated[Number, flag("A barrier above.", _CONTRACT)] = None,
    barrier: Annotated[Number, flag("A barrier on the side that --knock names.", _CONTRACT)] = None,
    knock: Annotated[Text, flag("out (the default), in, down-and-out, up-and-in...", _CONTRACT, metavar="KIND")] = None,
    rebate: Annotated[Number, flag("Paid at a knock-out, or at expiry if never knocked in.", _CONTRACT)] = None,
    monitoring: Annotated[Text, flag(f"continuous (the default), {_DATES}", _CONTRACT, metavar="DATES")] = None,
    upper_rebate: Annotated[Number, flag("The upper barrier's own rebate.", _CONTRACT)] = None,
    window: Annotated[Text, flag("When the barrier is live, as in 3m,9m.", _CONTRACT, metavar="TIMES")] = None,
    on: Annotated[Text, flag(f"What the payoff reads: {_READINGS}", _PATH, metavar="NAME")] = None,
    fixings: Annotated[Text, flag("Written like --monitoring; 0 is today's spot.", _PATH, metavar="DATES")] = None,
    so_far: Annotated[Number, flag("The mean or the extreme until today.", _PATH)] = None,
    past: Annotated[Text, flag("The fixings in that mean, or its years if continuous.", _PATH, metavar="N")] = None,
    start: Annotated[Text, flag("When a forward start's strike is set.", _PATH, metavar="TIME")] = None,
    inner_strike: Annotated[Text, flag("That of the option under a compound.", _PATH, metavar="LEVEL")] = None,
    inner_maturity: Annotated[Text, flag("Its maturity.", _PATH, metavar="TIME")] = None,
    inner_exercise: Annotated[Text, flag("european (the default) or american.", _PATH, metavar="STYLE")] = None,
    autocall_times: Annotated[Text, flag("Written like --exercise-times.", _PATH, metavar="DATES")] = None,
    autocall_levels: Annotated[Text, flag("One level, or one for each date.", _PATH, metavar="LEVELS")] = None,
    autocall_amounts: Annotated[Text, flag("One amount, or one for each date.", _PATH, metavar="AMOUNTS")] = None,
    spot: Annotated[Number, flag("The underlying's price.", _MARKET)] = None,
    futures: Annotated[bool, flag("--spot is a futures price, which does not drift.", _MARKET, "--futures")] = False,
    rate: Annotated[Text, flag("0.05, 5%, or zero rates such as 6m:0.03,2y:0.04.", _MARKET, metavar="RATES")] = None,
    dividend_yield: Annotated[Text, flag("Written like --rate.", _MARKET, metavar="RATES")] = None,
    dividend: Annotated[
        list[str] | None, flag("Cash (3m:1.5) or a share of the spot (3m:2%); repeats.", _MARKET, metavar="TIME:AMOUNT")
    ] = None,
    date: Annotated[Text, flag("The day, or day and time, from which dates count.", _MARKET, metavar="DATE")] = None,
    underlying: Annotated[Text, flag("Refuse a book's rows on anything else.", _MARKET, metavar="NAME")] = None,
    model: Annotated[Text, flag(f"{', '.join(MODELS)}; the first is the default.", _MODEL, metavar="NAME")] = None,
    vol: Annotated[Number, flag("Black-Scholes, CEV, Merton, Kou: 0.2 is 20%.", _MODEL)] = None,
    beta: Annotated[Number, flag("CEV, SABR: the power of the spot.", _MODEL)] = None,
    alpha: Annotated[Number, flag("SABR: today's vol, times spot^(1 - beta).", _MODEL)] = None,
    nu: Annotated[Number, flag("SABR: the vol of the vol.", _MODEL)] = None,
    times: Annotated[
        Text,
        flag("Piecewise Heston: where pieces end, as 6m,2y. Its kappa to rho may be lists.", _MODEL, metavar="TIMES"),
    ] = None,
    v0: Annotated[Number, flag("Heston, Bates: today's variance.", _MODEL)] = None,
    kappa: Annotated[Text, flag("Heston, Bates: the speed of mean reversion.", _MODEL, metavar="FLOAT")] = None,
    theta: Annotated[Text, flag("Heston, Bates: the long-run variance.", _MODEL, metavar="FLOAT")] = None,
    xi: Annotated[Text, flag("Heston, Bates: the vol of the variance.", _MODEL, metavar="FLOAT")] = None,
    rho: Annotated[Text, flag("Heston, Bates, SABR: the correlation.", _MODEL, metavar="FLOAT")] = None,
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
    _work("_price").price(context.params)


def warm(
    kinds: Annotated[
        list[str] | None, typer.Argument(help=f"Any of {', '.join(KINDS)}. By default, all.", metavar="KIND...")
    ] = None,
    large: Annotated[
        bool, flag("Batches of hundreds and more too, not only single options and short lists.", None, "--large")
    ] = False,
    float32: Annotated[bool, flag("For programs that leave JAX in float32.", None, "--float32")] = False,
) -> None:
    """Compile the common kinds of problem now, so that later runs and programs need not wait."""
    if unknown := [kind for kind in kinds or () if kind not in KINDS]:
        raise ValueError(f"warm takes any of {', '.join(KINDS)}, got {unknown[0]!r}")
    _work("_warm").warm(kinds or KINDS, large, float32)
