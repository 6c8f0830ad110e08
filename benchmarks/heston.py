"""Heston by PDE against QuantLib's FdHestonVanillaEngine, at equal or better accuracy."""

import jax
import numpy as np
import peer
import QuantLib as ql
from harness import report, time_jax, time_peer, worst

import jaxprice as jp

STRIKE = 100.0
# The first case of in 't Hout and Foulon (2010), and one that violates the Feller condition.
EUROPEANS = [
    ((0.04, 1.5, 0.04, 0.3, -0.9), (100.0, 0.025, 0.0), 365),
    ((0.04, 1.5, 0.04, 0.8, -0.7), (100.0, 0.03, 0.01), 730),
]
# Clarke and Parrott's (1999) parameters, and a longer put with a negative correlation.
AMERICANS = [
    ((0.0625, 5.0, 0.16, 0.9, 0.1), (100.0, 0.1, 0.0), 91),
    ((0.046, 2.19, 0.0319, 0.342, -0.653), (99.1, 0.0655, 0.02), 416),
]
# Time steps, spot nodes and variance nodes, in order of cost.
PEER_GRIDS = [
    (25, 50, 12), (50, 50, 25), (100, 100, 12), (100, 100, 25), (200, 100, 25), (400, 100, 25), (400, 200, 25),
    (800, 200, 25), (800, 200, 50), (1600, 300, 50),
]  # fmt: skip


def peer_put(fields, market, exercise, grid):
    spot, rate, dividend_yield = market
    process = ql.HestonProcess(peer.flat(rate), peer.flat(dividend_yield), peer.quote(spot), *fields)
    option = ql.VanillaOption(peer.payoff(STRIKE, False), exercise)
    option.setPricingEngine(ql.FdHestonVanillaEngine(ql.HestonModel(process), *grid))
    return lambda: peer.values([option])[0]


def problem(fields, market, days, exercise):
    return jp.Option(jp.Put(STRIKE), days / 365, exercise), jp.Heston(*fields), jp.Market(*market)


def by_pde(tol):
    return lambda *inputs: jp.price(*inputs, method=jp.PDE(), tol=tol)


def label(tol):
    return "default tol" if tol is None else f"tol={tol:g}"


def european(fields, market, days):
    inputs = problem(fields, market, days, jp.European())
    truth = jp.price(*inputs, method=jp.Fourier(), tol=1e-11)
    theirs = time_peer(peer_put(fields, market, peer.european(days), (100, 200, 100)))
    for tol in (1e-4, None):
        ours = time_jax(by_pde(tol), *inputs)
        name, peer_name = f"European put, Heston{fields}, {label(tol)}", "FdHestonVanillaEngine 100 x 200 x 100"
        report(name, ours, worst(ours.result, truth), peer_name, theirs, worst(theirs.result, truth))


def american(fields, market, days):
    inputs = problem(fields, market, days, jp.American())
    truth = jax.jit(by_pde(2e-6))(*inputs)
    exercise = ql.AmericanExercise(peer.TODAY, peer.TODAY + days)
    for tol in (1e-4, None):
        ours = time_jax(by_pde(tol), *inputs)
        error = worst(ours.result, truth)
        # The peer gets the first grid that matches our error, or its finest if none does.
        for grid in PEER_GRIDS:
            engine = peer_put(fields, market, exercise, grid)
            if worst(engine(), truth) <= error:
                break
        theirs, peer_name = time_peer(engine), "FdHestonVanillaEngine {} x {} x {}".format(*grid)
        name = f"American put, Heston{fields}, {label(tol)}"
        report(name, ours, error, peer_name, theirs, worst(theirs.result, truth))


def gradients():
    for name, case, exercise in (("European", EUROPEANS[0], jp.European()), ("American", AMERICANS[0], jp.American())):
        timing = time_jax(jax.value_and_grad(by_pde(None), (0, 1, 2)), *problem(*case, exercise))
        assert np.isfinite(jax.tree.leaves(timing.result)).all()
        report(f"{name} put with its gradient in every input", timing)


if __name__ == "__main__":
    for case in EUROPEANS:
        european(*case)
    for case in AMERICANS:
        american(*case)
    gradients()
