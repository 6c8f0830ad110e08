"""A Heston surface, its Greeks, implied vols and closed forms, against QuantLib, PyFENG and FinancePy.

The last two are used if they are installed (PyFENG also needs statsmodels). Errors are absolute, on a spot of 100.
"""

import contextlib
import importlib
import io

import jax
import numpy as np
import QuantLib as ql
from harness import report, time_jax, time_peer, worst

import jaxprice as jp

SPOT, RATE = 100.0, 0.03
V0, KAPPA, THETA, XI, RHO = HESTON = 0.04, 1.5, 0.06, 0.8, -0.7
STRIKES, DAYS = np.linspace(70, 130, 50), np.linspace(18, 730, 20).round().astype(int)


def optional(name):
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # FinancePy prints a banner
            return importlib.import_module(name)
    except ImportError:
        print(f"  {name} is not installed")
        return None


def also(name, fn, truth, ours, share=1.0):
    """Report one more peer, which does this `share` of the job."""
    fn()
    peer = time_peer(fn)
    seconds = peer.seconds / share
    note = "" if share == 1 else f" (scaled up from {share:.0%} of the batch)"
    print(
        f"  {name}: {seconds * 1e3:.4g} ms{note}, error {worst(peer.result, truth):.1e}, "
        f"{seconds / ours.seconds:.3g} times as long",
        flush=True,
    )


def quantlib_surface(make_engine):
    today, count = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, rate, count)) for rate in (RATE, 0.0))
    engine = make_engine(ql.HestonModel(ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(SPOT)), *HESTON)))
    options = [
        ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(today + int(day)))
        for day in DAYS
        for strike in STRIKES
    ]

    def prices():
        for option in options:
            option.setPricingEngine(engine)  # forgets the last price
        return np.reshape([option.NPV() for option in options], (len(DAYS), -1))

    return prices


def heston_surface():
    problem = jp.Option(jp.Call(STRIKES), DAYS[:, None] / 365), jp.Heston(*HESTON), jp.Market(SPOT, RATE)
    truth = quantlib_surface(lambda model: ql.AnalyticHestonEngine(model, 1e-13, 1_000_000))()
    ours = time_jax(jp.price, *problem)
    report("Heston, 20 x 50 calls", ours, worst(ours.result, truth))
    for name, engine in (("144", ql.AnalyticHestonEngine), ("64", lambda model: ql.AnalyticHestonEngine(model, 64))):
        also(f"QuantLib, {name} Gauss-Laguerre nodes", quantlib_surface(engine), truth, ours)
    if pyfeng := optional("pyfeng"):
        for kind in (pyfeng.HestonCos, pyfeng.HestonFft):

            def prices(kind=kind):
                model = kind(V0, vov=XI, rho=RHO, mr=KAPPA, theta=THETA, intr=RATE)  # a new one has no cached transform
                return [model.price(STRIKES, SPOT, day / 365) for day in DAYS]

            also(f"PyFENG {kind.__name__}", prices, truth, ours)
    if financepy := optional("financepy.models.heston"):
        from financepy.products.equity.equity_vanilla_option import EquityVanillaOption
        from financepy.utils import Date, OptionTypes

        today, model = Date(1, 1, 2025), financepy.Heston(*HESTON)
        calls = [
            [EquityVanillaOption(today.add_days(int(day)), float(k), OptionTypes.EUROPEAN_CALL) for k in STRIKES[::10]]
            for day in DAYS
        ]

        def lewis():
            return [[model.value_lewis(today, call, SPOT, RATE, 0.0) for call in row] for row in calls]

        also("FinancePy, Lewis's integral", lewis, truth[:, ::10], ours, share=0.1)
    greeks = time_jax(jp.greeks, *problem)
    report(f"The same with every Greek: {greeks.seconds / ours.seconds:.2g} times the price's time", greeks)


def unrelated(size):
    """Out-of-the-money options, with their vols."""
    random = np.random.default_rng(0)
    vol, time = random.uniform(0.05, 1.0, size), random.uniform(0.02, 3.0, size)
    z = random.uniform(-3, 3, size)
    return SPOT * np.exp(RATE * time + z * vol * np.sqrt(time)), z > 0, time, vol


def implied_vols():
    strike, is_call, time, vol = unrelated(100_000)
    option, market = jp.Option(jp.Vanilla(strike, is_call), time), jp.Market(SPOT, RATE)
    price = np.asarray(jp.price(option, jp.BlackScholes(vol), market))
    ours = time_jax(jp.implied_vol, jax.device_put(price), option, market)
    report("100,000 European implied vols", ours, worst(ours.result, vol))
    sign = np.where(is_call, 1, -1)
    rows = list(zip(*(each[:5000].tolist() for each in (sign, strike, time, price, np.exp(-RATE * time))), strict=True))

    def quantlib():
        invert = ql.blackFormulaImpliedStdDev
        return [invert(s, k, SPOT / d, p, d, 0.0, ql.nullDouble(), 1e-14, 200) / t**0.5 for s, k, t, p, d in rows]

    also("QuantLib", quantlib, vol[:5000], ours, share=0.05)
    if pyfeng := optional("pyfeng"):
        also("PyFENG", lambda: pyfeng.Bsm(0.2, intr=RATE).impvol(price, strike, SPOT, time, sign), vol, ours)
    if financepy := optional("financepy.models.black_scholes_analytic"):

        def one_by_one():
            return [financepy.implied_volatility(SPOT, t, k, RATE, 0.0, p, 1 if s > 0 else 2) for s, k, t, p, _ in rows]

        also("FinancePy", one_by_one, vol[:5000], ours, share=0.05)

    option = jp.Option(jp.Vanilla(strike[:2000], is_call[:2000]), time[:2000], jp.American())
    priced = time_jax(jp.price, option, jp.BlackScholes(vol[:2000]), market)
    ours = time_jax(jp.implied_vol, priced.result, option, market)
    ratio = ours.seconds / priced.seconds
    held = np.asarray(priced.result - option.payoff(SPOT) > 1e-12)  # one that is exercised today shows no vol
    error = worst(ours.result[held], vol[:2000][held])
    report(f"2,000 American implied vols: {ratio:.2g} times the prices' time", ours, error)


def closed_forms():
    strike, is_call, time, vol = unrelated(1_000_000)
    payoff, rest = jp.Vanilla(strike, is_call), (jp.BlackScholes(vol), jp.Market(SPOT, RATE))
    ours = time_jax(jp.price, jp.Option(payoff, time), *rest)
    report("A million unrelated Black-Scholes prices", ours)
    if pyfeng := optional("pyfeng"):
        sign = np.where(is_call, 1, -1)
        also("PyFENG", lambda: pyfeng.Bsm(vol, intr=RATE).price(strike, SPOT, time, sign), ours.result, ours)
    barrier = jp.Option(payoff, time, barrier=jp.Barrier(lower=80.0, rebate=1.0))
    report("A million unrelated knock-outs with rebates", time_jax(jp.price, barrier, *rest))
    merton = jp.Merton(vol, 0.5, -0.1, 0.2)
    report("A million unrelated Merton prices", time_jax(jp.price, jp.Option(payoff, time), merton, rest[1]))


if __name__ == "__main__":
    heston_surface()
    implied_vols()
    closed_forms()
