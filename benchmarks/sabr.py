"""SABR against QuantLib's FdSabrVanillaEngine, at equal or better accuracy. Ours are bare calls.

Errors are over the forward, against a solve at tol=1e-7. The peer is timed on its default grid, and then on the first
of its grids that is as accurate as we are, or on its finest if none is.
"""

import functools

import numpy as np
import peer
import QuantLib as ql
from harness import in_turns, report, time_bare, worst

import jaxprice as jp

# The fields, the forward and the days: BENCHOP-SLV's first case, an equity smile, and a long option on a rate.
CASES = [((0.5, 0.5, 0.4, 0.0), 0.5, 730), ((0.8, 0.7, 0.9, -0.6), 100.0, 365), ((0.05, 0.5, 0.4, -0.2), 0.03, 3650)]
# Time steps, forward nodes and vol nodes, in order of cost.
DEFAULT_GRID, PEER_GRIDS = (50, 400, 50), [(25, 100, 25), (25, 200, 25), (50, 400, 25), (50, 400, 50), (100, 800, 100)]


def peer_calls(fields, forward, days, strikes, grid):
    engine = ql.FdSabrVanillaEngine(forward, *fields, peer.flat(0.0), *grid)
    options = [ql.VanillaOption(peer.payoff(strike, True), peer.european(days)) for strike in strikes]
    for option in options:
        option.setPricingEngine(engine)
    return lambda: np.array(peer.values(options))


def compare(fields, forward, days, moneyness, tol):
    strikes = forward * np.array(moneyness)
    problem = jp.Option(jp.Call(strikes.squeeze()), days / 365), jp.SABR(*fields), jp.Market.futures(forward, 0.0)
    truth = np.array([jp.price(jp.Option(jp.Call(each), days / 365), *problem[1:], tol=1e-7) for each in strikes])
    ours = time_bare(functools.partial(jp.price, *problem, tol=tol))
    error, engine = worst(ours[0](), truth), functools.partial(peer_calls, fields, forward, days, strikes)
    grid = DEFAULT_GRID
    if len(strikes) == 1:
        grid = next((each for each in PEER_GRIDS if worst(engine(each)(), truth) <= error), PEER_GRIDS[-1])
    for each in dict.fromkeys([DEFAULT_GRID, grid]):
        mine, theirs = in_turns(ours, engine(each), budget=0.5)
        name, peer_name = f"{len(strikes)} call(s), SABR{fields}, tol={tol}", "FdSabrVanillaEngine {} x {} x {}"
        report(name, mine, error / forward, peer_name.format(*each), theirs, worst(theirs.result, truth) / forward)


if __name__ == "__main__":
    for case in CASES:
        for tol in (1e-3, 1e-4):
            compare(*case, [1.0], tol)
    compare(*CASES[1], np.linspace(0.6, 1.4, 9), 1e-4)
