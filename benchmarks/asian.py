"""A discrete Asian against QuantLib's finite differences, and what the other routes cost. Inputs are synthetic.

python benchmarks/asian.py [--routes]
"""

import sys

import jax
import numpy as np
import peer
import QuantLib as ql
from harness import in_turns, report, time_bare, worst
from scipy import stats

import jaxprice as jp

SPOT, STRIKE, RATE, YIELD, VOL, DAYS = 100.0, 100.0, 0.05, 0.01, 0.25, 30 * np.arange(1, 13)
GRIDS = (100, 100, 50), (200, 200, 100), (400, 400, 200)  # in time, the spot and the mean; the first is the default


def by_convolution(points=1500):
    """The truth, by the recursion of Carverhill and Clewlow (1990) on a grid of densities."""
    step, maturity = DAYS[0] / 365, DAYS[-1] / 365
    law = stats.norm((RATE - YIELD - VOL**2 / 2) * step, VOL * step**0.5)
    logs, spacing = np.linspace(-2.0, 5.0, points, retstep=True)
    masses, shifts = law.pdf(logs) * spacing, np.logaddexp(0.0, logs)
    for _ in DAYS[2:]:
        masses = law.pdf(logs[:, None] - shifts) @ masses * spacing
    # The first return is left to Black's formula, which smooths the kink.
    forwards, spread = SPOT * np.exp(shifts + (RATE - YIELD) * step) / DAYS.size, law.std()
    upper = np.log(forwards / STRIKE) / spread + spread / 2
    return (
        np.exp(-RATE * maturity) * masses @ (forwards * stats.norm.cdf(upper) - STRIKE * stats.norm.cdf(upper - spread))
    )


@jax.jit
def _loosely(*problem):
    return jp.price(*problem, tol=1e-3)


def against_quantlib():
    truth, market = by_convolution(), jp.Market(SPOT, RATE, YIELD)
    option = jp.Option(jp.Call(STRIKE), DAYS[-1] / 365, on=jp.Average(DAYS / 365))
    model = jp.BlackScholes(VOL)
    calls = {
        "a bare call": time_bare(lambda: jp.price(option, model, market)),
        "a bare call at tol=1e-3": time_bare(lambda: jp.price(option, model, market, tol=1e-3)),
        "under jit at tol=1e-3": time_bare(lambda: _loosely(option, model, market)),
    }
    dates = [peer.TODAY + int(day) for day in DAYS]
    theirs = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, 0.0, 0, dates, peer.payoff(STRIKE, True), peer.european(DAYS[-1])
    )
    for grid in GRIDS:
        theirs.setPricingEngine(ql.FdBlackScholesAsianEngine(peer.black_scholes(SPOT, RATE, YIELD, VOL), *grid))
        *ours, other = in_turns(*calls.values(), lambda: peer.values([theirs]))
        name = f"QuantLib's FdBlackScholesAsianEngine on {grid}"
        for label, own in zip(calls, ours, strict=True):
            report(f"12 fixings, {label}", own, worst(own.result, truth), name, other, worst(other.result, truth))


def routes():
    months, strikes = np.arange(1, 13) / 12, np.linspace(80, 120, 32)
    models = {
        "Black-Scholes": jp.BlackScholes(VOL),
        "Merton": jp.Merton(0.2, 0.5, -0.1, 0.15),
        "local vol": jp.LocalVol(lambda spot, time: (0.2 + 0.05 * time) * (100 / spot) ** 0.4),
        "Heston": jp.Heston(0.04, 2.0, 0.05, 0.5, -0.7),
    }
    for on in (jp.Average(months), jp.Average(), jp.Maximum(months)):
        for name, model in models.items():
            option, market = jp.Option(jp.Call(strikes), 1.0, on=on), jp.Market(SPOT, RATE, YIELD)
            (found,) = in_turns(time_bare(lambda o=option, m=model, k=market: jp.solve(o, m, k)), budget=0.5)
            kind = f"{'Continuous' if on.times is None else 'Monthly'} {type(on).__name__}"
            report(f"{kind}, {name}, 32 strikes", found, float(found.result.error.max()))


if __name__ == "__main__":
    routes() if "--routes" in sys.argv else against_quantlib()
