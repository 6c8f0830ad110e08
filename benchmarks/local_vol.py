"""Local volatility: a 20 x 50 surface against QuantLib's finite differences, and a spline fit. Inputs are synthetic."""

import time

import jax.numpy as jnp
import numpy as np
import QuantLib as ql
from harness import report, time_jax, time_peer, worst
from scipy.integrate import quad
from scipy.stats import ncx2

import jaxprice as jp

TODAY, DAYS = ql.Date(2, 1, 2025), ql.Actual365Fixed()
ql.Settings.instance().evaluationDate = TODAY
SPOT, RATE, YIELD, BETA = 100.0, 0.03, 0.01, 0.3
STRIKES, EXPIRIES = np.linspace(70, 130, 50), np.linspace(36, 730, 20).round()


def vol(spot, t):
    """A skew that fades with time. It is CEV on another clock, so there is a closed form to measure both against."""
    return (0.2 + 0.1 / (1 + 2 * t)) * (spot / SPOT) ** (BETA - 1)


def exact(maturity):
    clock = quad(lambda t: vol(SPOT * np.exp((RATE - YIELD) * t), t) ** 2, 0, maturity, epsabs=1e-14)[0]
    forward = SPOT * np.exp((RATE - YIELD) * maturity)
    x = 1 / ((1 - BETA) ** 2 * clock)
    k, order = x * (STRIKES / forward) ** (2 - 2 * BETA), 1 / (1 - BETA)
    return np.exp(-RATE * maturity) * (forward * ncx2.sf(k, 2 + order, x) - STRIKES * ncx2.cdf(x, order, k))


def by_quantlib():
    """The engine at its defaults, on a table of the volatility so fine that it adds no error of note."""
    times, spots = np.linspace(0.0, 2.01, 200), np.geomspace(2.0, 2000.0, 1000)
    table = ql.FixedLocalVolSurface(
        TODAY, times.tolist(), spots.tolist(), ql.Matrix(vol(spots[:, None], times).tolist()), DAYS
    )
    table.enableExtrapolation()
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, each, DAYS)) for each in (YIELD, RATE))
    width = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.3, DAYS))
    spot = ql.QuoteHandle(ql.SimpleQuote(SPOT))
    process = ql.GeneralizedBlackScholesProcess(spot, *curves, width, ql.LocalVolTermStructureHandle(table))
    options = []
    for days in EXPIRIES:
        for strike in STRIKES:
            option = ql.VanillaOption(
                ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(TODAY + int(days))
            )
            option.setPricingEngine(
                ql.FdBlackScholesVanillaEngine(process, 100, 100, 0, ql.FdmSchemeDesc.Douglas(), True)
            )
            options.append(option)

    def run():
        for option in options:
            option.recalculate()
        return np.reshape([option.NPV() for option in options], (EXPIRIES.size, STRIKES.size))

    return time_peer(run)


def surface():
    truth, peer = [exact(days / 365) for days in EXPIRIES], by_quantlib()
    problem = jp.Option(jp.Call(STRIKES), EXPIRIES[:, None] / 365), jp.LocalVol(vol), jp.Market(SPOT, RATE, YIELD)
    for tol in (1e-7, 1e-5):
        ours = time_jax(lambda *problem, tol=tol: jp.price(*problem, tol=tol), *problem)
        name, engine = f"20 x 50 local-vol surface, tol={tol:g}", "FdBlackScholesVanillaEngine, local vol, 100 x 100"
        report(name, ours, worst(ours.result, truth), engine, peer, worst(peer.result, truth))


def fit():
    """A spline fitted to 2,000 Heston vols, each expiry's strikes spanning two standard deviations either way."""
    maturities = np.geomspace(0.04, 2.0, 20)[:, None]
    option = jp.Option(jp.Call(SPOT * np.exp(0.2 * np.sqrt(maturities) * np.linspace(-2, 2, 100))), maturities)
    market = jp.Market(SPOT, RATE, YIELD)
    vols = jp.implied_vol(jp.price(option, jp.Heston(0.04, 2.0, 0.05, 0.5, -0.7), market), option, market)
    start = jp.LocalVol(jp.models.SplineVol.for_quotes(option, market, vols))
    seconds = []
    for _ in range(2):
        before = time.perf_counter()
        result = jp.calibrate(start, option, market, implied_vols=vols, tol=1e-5)
        miss = 100 * float(jnp.sqrt(jnp.mean(result.residuals**2)))
        seconds.append(time.perf_counter() - before)
    print(f"{start.fn.values.size} spline knots fitted to {vols.size} vols, tol=1e-05")
    print(f"  {seconds[1]:.1f} s, compile {seconds[0] - seconds[1]:.0f} s, {result.steps} steps, rms {miss:.3f} points")


if __name__ == "__main__":
    surface()
    fit()
