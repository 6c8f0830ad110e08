"""A synthetic listed chain against QuantLib's grid: 1,024 Americans with quarterly dividends, each with its own vol.

Ours are bare calls, with their error estimates. Errors are against the tree of `fine_tree.py`.
"""

import numpy as np
import QuantLib as ql
from fine_tree import by_tree
from harness import in_turns, time_bare, worst
from peer import DAY_COUNT, TODAY, flat, payoff, quote, values

import jaxprice as jp

SPOT, RATE, CASH = 100.0, 0.045, 0.6
EXPIRIES, PAID = np.array([14, 30, 60, 91, 182, 365, 547, 730]), 40 + 91 * np.arange(8)
SHORT_RATES = np.linspace(0.05, 0.035, 9)  # of the curve, between its nodes
NODES = np.append(PAID, 730)
SAMPLE = slice(0, None, 33)  # the options that QuantLib prices: some of each expiry and kind


def listed(strikes=64):
    """Each option's strike, kind, days and vol. The strikes reach about two standard deviations each way."""
    days, is_call, reach = (
        part.ravel() for part in np.meshgrid(EXPIRIES, [False, True], np.linspace(-1, 1, strikes), indexing="ij")
    )
    noise = np.random.default_rng(0).uniform(-0.01, 0.01, days.size)
    return (
        SPOT * np.exp(0.5 * reach * np.sqrt(days / 365)),
        is_call,
        days,
        0.27 - 0.07 * reach + 0.04 * reach**2 + noise,
    )


def problem(strike, is_call, days, vol, curved=False):
    rate = jp.Curve(NODES / 365, np.cumsum(SHORT_RATES * np.diff(NODES, prepend=0)) / NODES) if curved else RATE
    market = jp.Market(SPOT, rate, dividends=jp.Dividends(PAID / 365, CASH))
    return jp.Option(jp.Vanilla(strike, is_call), days / 365, jp.American()), jp.BlackScholes(vol), market


def by_quantlib(strike, is_call, days, vol, market):
    dates = [TODAY, *(TODAY + int(day) for day in NODES)]
    discounts = np.asarray(market.discount(np.append(0, NODES) / 365)).tolist()
    curve = ql.YieldTermStructureHandle(ql.DiscountCurve(dates, discounts, DAY_COUNT))
    vols = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), float(vol), DAY_COUNT))
    process = ql.BlackScholesMertonProcess(quote(SPOT), flat(0.0), curve, vols)
    due = [TODAY + int(day) for day in PAID if day <= days]
    option = ql.VanillaOption(payoff(strike, is_call), ql.AmericanExercise(TODAY, TODAY + int(days)))
    option.setPricingEngine(
        ql.FdBlackScholesVanillaEngine(process, ql.DividendVector(due, [CASH] * len(due)), 400, 400)
    )
    return option


def measure(curved):
    strike, is_call, days, vol = terms = listed()
    option, model, market = problem(*terms, curved)
    rates = SHORT_RATES if curved else np.full(9, RATE)
    truth, doubt = by_tree(strike, is_call, days / 365, vol, SPOT, 0.0, 0.0, PAID / 365, CASH, rates=rates)
    peers = [by_quantlib(*each, market) for each in zip(*(part[SAMPLE] for part in terms), strict=True)]
    prices, vols, greeks, peer = in_turns(
        time_bare(lambda: jp.solve(option, model, market)),
        time_bare(lambda: jp.solve_implied_vol(truth, option, market)),
        time_bare(lambda: jp.greeks(option, model, market)),
        lambda: values(peers),
        budget=8.0,
    )
    each, found = peer.seconds / len(peers), np.asarray(vols.result.status) == jp.Status.OK
    print(f"{len(vol)} options, {'on a curve' if curved else 'flat rate'}; the truth is good to {doubt.max():.0e}")
    print(f"  QuantLib, 400 x 400: {each * 1e3:.3g} ms each, error {worst(peer.result, truth[SAMPLE]):.1e}")
    ratio = each * len(vol) / prices.seconds
    notes = {
        "prices": f"{ratio:.0f} times as fast, error {worst(prices.result.price, truth):.1e}",
        "vols": f"{found.sum()} determined, error {worst(vols.result.vol[found], vol[found]):.1e}",
        "Greeks": f"{np.sum(greeks.result.status != 0)} flagged",
    }
    for (name, note), ours in zip(notes.items(), (prices, vols, greeks), strict=True):
        share, first = ours.seconds / prices.seconds, ours.compile_seconds
        print(f"  {name}: {ours.seconds * 1e3:.4g} ms ({share:.2f} of the prices'), first {first:.1f} s, {note}")


if __name__ == "__main__":
    measure(curved=False)
    measure(curved=True)
