"""Heston and Bates fits against QuantLib's Levenberg-Marquardt.

The quotes are Sepp's (2003) DAX surface if the path of a CSV of it is given (columns maturity_days, strike,
implied_vol, rate, spot), and otherwise a synthetic surface of the same size.
"""

import sys

import jax
import numpy as np
import QuantLib as ql
from harness import in_turns, time_bare

import jaxprice as jp

HESTON = jp.Heston(0.1, 1.0, 0.1, 0.5, -0.5)
BATES = jp.Bates(0.0433, 1.0, 0.0433, 1.0, 0.0, 1.1098, -0.1285, 0.1702)


def synthetic(days, strikes):
    spot, rate = 4468.17, np.full(days.shape, 0.036)
    option, market = jp.Option(jp.Vanilla(strikes, strikes > spot), days / 365), jp.Market(spot, rate)
    vols = jp.implied_vol(
        jp.price(option, jp.Bates(0.14, 9.0, 0.04, 1.0, -0.5, 0.2, -0.3, 0.3), market), option, market
    )
    return days, strikes, np.asarray(vols) + np.random.default_rng(0).normal(0, 0.005, days.shape), rate, spot


def quantlib_fit(start, days, strikes, vols, rates, spot):
    """A function that runs the optimiser alone, and the sum of squared errors that it reaches, in vol points."""
    today, count = ql.Date(5, 7, 2002), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    dates, first = np.unique(days, return_index=True)
    nodes = [today, *(today + int(day) for day in dates)]
    curve = ql.YieldTermStructureHandle(ql.ZeroCurve(nodes, [rates[0], *rates[first]], count))
    no_yield = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, count))
    terms = curve, no_yield, ql.QuoteHandle(ql.SimpleQuote(spot)), *map(float, jax.tree.leaves(start))
    if start.jumps is None:
        model = ql.HestonModel(ql.HestonProcess(*terms))
        engine = ql.AnalyticHestonEngine(model, 64)
    else:
        model = ql.BatesModel(ql.BatesProcess(*terms))
        engine = ql.BatesEngine(model, 64)
    helpers = []
    for day, strike, vol in zip(days, strikes, vols, strict=True):
        quote, kind = ql.QuoteHandle(ql.SimpleQuote(vol)), ql.BlackCalibrationHelper.ImpliedVolError
        period = ql.Period(int(day), ql.Days)
        helpers.append(ql.HestonModelHelper(period, ql.NullCalendar(), spot, strike, quote, curve, no_yield, kind))
        helpers[-1].setPricingEngine(engine)
    initial = list(model.params())

    def fit():
        model.setParams(ql.Array(initial))
        model.calibrate(helpers, ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))

    fit()
    return fit, sum((100 * helper.calibrationError()) ** 2 for helper in helpers)


def compare(name, start, option, market, vols, peer=None):
    """Time bare calls, as a user makes them: the first compiles."""

    jax.clear_caches()
    fit = time_bare(lambda: jp.calibrate(start, option, market, implied_vols=vols))
    (result, seconds, first, _), *others = in_turns(fit, *(peer[:1] if peer else ()), budget=4.0)
    outcome = f"SSE {1e4 * np.sum(result.residuals**2):.2f}, {result.steps} steps, {jp.Status(int(result.status)).name}"
    print(f"{name}\n  jaxprice on {jax.default_backend()}: {seconds * 1e3:.4g} ms, {outcome}, first call {first:.1f} s")
    for other in others:
        ratio = other.seconds / seconds
        print(f"  QuantLib: {other.seconds * 1e3:.4g} ms, SSE {peer[1]:.2f}, {ratio:.3g} times as long", flush=True)


def main():
    if len(sys.argv) > 1:
        days, strikes, vols, rates, spots = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1).T
        quotes = days, strikes, vols, rates, spots[0]
    else:
        print("Synthetic quotes")
        grid = np.meshgrid([13, 41, 75, 165, 256, 345, 524, 703], np.linspace(3400, 5600, 13), indexing="ij")
        quotes = synthetic(*map(np.ravel, grid))
    days, strikes, vols, rates, spot = quotes
    flat = jp.Option(jp.Call(strikes), days / 365), jp.Market(spot, rates), vols
    rectangle = jp.Option(jp.Call(strikes[:13]), days[::13, None] / 365), jp.Market(spot, rates[::13, None])
    peer = quantlib_fit(HESTON, *quotes)
    compare("Heston, 8 x 13 quotes", HESTON, *rectangle, vols.reshape(8, 13), peer)
    compare("Heston, a flat list of 104 quotes", HESTON, *flat, peer)
    compare("Bates, a flat list of 104 quotes", BATES, *flat, quantlib_fit(BATES, *quotes))

    random = np.random.default_rng(1)
    days = random.choice(np.geomspace(7, 1000, 30).round(), 3000)
    strikes = spot * np.exp(random.uniform(-0.8, 0.4, 3000) * np.sqrt(days / 365))
    days, strikes, vols, rates, spot = synthetic(days, strikes)
    chain = jp.Option(jp.Call(strikes), days / 365), jp.Market(spot, rates), vols
    compare("Heston, a flat list of 3,000 synthetic quotes on 30 expiries", HESTON, *chain)


if __name__ == "__main__":
    main()
