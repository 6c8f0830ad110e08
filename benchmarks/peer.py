"""QuantLib set-up shared by the benchmarks. Maturities are whole days of an Actual/365 year."""

import QuantLib as ql

TODAY = ql.Date(2, 1, 2025)
DAY_COUNT = ql.Actual365Fixed()
ql.Settings.instance().evaluationDate = TODAY


def flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, float(rate), DAY_COUNT))


def quote(value):
    return ql.QuoteHandle(ql.SimpleQuote(float(value)))


def black_scholes(spot, rate, dividend_yield, vol):
    vols = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), float(vol), DAY_COUNT))
    return ql.BlackScholesMertonProcess(quote(spot), flat(dividend_yield), flat(rate), vols)


def payoff(strike, is_call):
    return ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, float(strike))


def european(days):
    return ql.EuropeanExercise(TODAY + int(days))


def values(options):
    """Price again, rather than read each option's cached value."""
    for option in options:
        option.recalculate()
    return [option.NPV() for option in options]
