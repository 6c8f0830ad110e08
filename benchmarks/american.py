"""American options against QuantLib: unrelated puts, a ladder of strikes, and cash dividends. Inputs are synthetic."""

import numpy as np
import QuantLib as ql
from harness import report, time_jax, time_peer, worst
from peer import TODAY, black_scholes, payoff, values

import jaxprice as jp

SPOT, COUNT = 100.0, 200


def process(vol, rate, dividend_yield):
    return black_scholes(SPOT, rate, dividend_yield, vol)


def peer_put(strike, days, engine):
    option = ql.VanillaOption(payoff(strike, False), ql.AmericanExercise(TODAY, TODAY + int(days)))
    option.setPricingEngine(engine)
    return option


def time_options(options):
    """QuantLib's pricing alone: its objects are built beforehand."""
    return time_peer(lambda: values(options))


def flat(name, strike, days, vol, rate, dividend_yield):
    def by_quantlib(scheme):
        terms = np.broadcast(strike, days, vol, rate, dividend_yield)
        return [peer_put(k, d, ql.QdFpAmericanEngine(process(*market), scheme)) for k, d, *market in terms]

    truth = [option.NPV() for option in by_quantlib(ql.QdFpLegendreScheme(81, 32, 48, 401))]
    peer = time_options(by_quantlib(ql.QdFpAmericanEngine.accurateScheme()))
    option = jp.Option(jp.Put(strike), days / 365, jp.American())
    ours = time_jax(jp.price, option, jp.BlackScholes(vol), jp.Market(SPOT, rate, dividend_yield))
    report(name, ours, worst(ours.result, truth), "QdFpAmericanEngine, accurate", peer, worst(peer.result, truth))


def dividends():
    """The peer's grid doubles until it is as accurate as we are, or takes over a second."""
    days, cash, vol, rate = np.array([46, 137, 228, 319]), 1.0, 0.3, 0.05
    market = jp.Market(SPOT, rate, dividends=jp.Dividends(days / 365, cash))
    problem = jp.Option(jp.Put(100.0), 1.0, jp.American()), jp.BlackScholes(vol), market
    truth, ours = jp.price(*problem, tol=1e-7), time_jax(jp.price, *problem)
    error = worst(ours.result, truth)
    schedule = ql.DividendVector([TODAY + int(day) for day in days], [cash] * len(days))
    for nodes in 100 * 2 ** np.arange(8):
        engine = ql.FdBlackScholesVanillaEngine(process(vol, rate, 0.0), schedule, int(2 * nodes), int(nodes))
        peer = time_options([peer_put(100.0, 365, engine)])
        if worst(peer.result, truth) <= error or peer.seconds > 1:
            break
    peer_name = f"FdBlackScholesVanillaEngine, {2 * nodes} steps x {nodes} nodes"
    report("American put with four cash dividends", ours, error, peer_name, peer, worst(peer.result, truth))


if __name__ == "__main__":
    draw = np.random.default_rng(0).uniform
    ranges = [(80, 120), (30, 1100), (0.1, 0.6), (0.01, 0.1), (0.0, 0.06)]
    strike, days, *market = (draw(low, high, COUNT) for low, high in ranges)
    flat(f"{COUNT} unrelated American puts", strike, days.round(), *market)
    flat(f"A ladder of {COUNT} American puts", np.linspace(70, 130, COUNT), 365, 0.3, 0.05, 0.01)
    dividends()
