"""The one-factor PDE against QuantLib's finite differences. Errors are against the closed form."""

import numpy as np
import peer
import QuantLib as ql
from harness import report, time_jax, time_peer, worst

import jaxprice as jp

market, model = jp.Market(100.0, 0.05, 0.01), jp.BlackScholes(0.2)
process = peer.black_scholes(100.0, 0.05, 0.01, 0.2)


def price(*problem):
    return jp.price(*problem, method=jp.PDE())


def with_error(*problem):
    return jp.solve(*problem, method=jp.PDE())


def first_order(*problem):
    greeks = jp.greeks(*problem, method=jp.PDE())
    return greeks.price, greeks.delta, greeks.gamma, greeks.theta, greeks.rho, greeks.vega


def compare(name, option, peer_name, peer_options, engine):
    for each in peer_options:
        each.setPricingEngine(engine)
    truth = np.ravel(jp.price(option, model, market, method=jp.ClosedForm()))
    ours, theirs = time_jax(price, option, model, market), time_peer(lambda: peer.values(peer_options))
    report(name, ours, worst(np.ravel(ours.result), truth), peer_name, theirs, worst(theirs.result, truth))
    for label, fn in (("with its error estimate", with_error), ("with its Greeks", first_order)):
        timing = time_jax(fn, option, model, market)
        report(f"  {label}: {timing.seconds / ours.seconds:.2f} times the price's time", timing)
    return theirs


strikes, days = np.linspace(70, 130, 50), np.linspace(36, 730, 20).round()
calls = [ql.VanillaOption(peer.payoff(strike, True), peer.european(day)) for day in days for strike in strikes]
surface = jp.Option(jp.Call(strikes), days[:, None] / 365)
compare("20 x 50 surface", surface, "FdBlackScholesVanillaEngine", calls, ql.FdBlackScholesVanillaEngine(process))

put = ql.BarrierOption(ql.Barrier.DownOut, 80.0, 0.0, peer.payoff(100.0, False), peer.european(365))
barrier, engine = (
    jp.Option(jp.Put(100.0), 1.0, barrier=jp.Barrier(80.0)),
    ql.FdBlackScholesBarrierEngine(process, 400, 400),
)
one = compare("one down-and-out put", barrier, "FdBlackScholesBarrierEngine, 400 x 400", [put], engine)

loose = time_jax(lambda *problem: jp.price(*problem, method=jp.PDE(), tol=1e-4), barrier, model, market)
report(
    f"  at tol=1e-4, where QuantLib takes {one.seconds / loose.seconds:.0f} times as long",
    loose,
    worst(loose.result, jp.price(barrier, model, market)),
)

size, random = 2048, np.random.default_rng(0)
payoffs, levels = jp.Put(random.uniform(90, 110, size)), jp.Barrier(random.uniform(70, 90, size))
book = jp.Option(payoffs, random.uniform(0.1, 2, size), barrier=levels), jp.BlackScholes(random.uniform(0.1, 0.5, size))
ours = time_jax(price, *book, market)
report(f"{size} unrelated down-and-out puts", ours, worst(ours.result, jp.price(*book, market)))
each = ours.seconds / size
print(f"  {each * 1e6:.0f} us each; QuantLib's one above takes {one.seconds / each:.0f} times as long")
