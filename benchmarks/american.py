"""Flat Americans against QuantLib, bare and under `jit`, with their error estimates. Inputs are synthetic."""

import jax
import numpy as np
import QuantLib as ql
from harness import in_turns, time_bare, worst
from peer import TODAY, black_scholes, payoff, values

import jaxprice as jp

SPOT, SAMPLE = 100.0, 200  # QuantLib prices that many of each batch


def unrelated(count):
    """Strikes, days, vols, rates and yields."""
    draw, ranges = np.random.default_rng(0).uniform, [(80, 120), (30, 1100), (0.1, 0.6), (0.01, 0.1), (0.0, 0.06)]
    strike, days, *market = (draw(low, high, count) for low, high in ranges)
    return strike, days.round(), *market


def problem(strike, days, vol, rate, dividend_yield):
    return (
        jp.Option(jp.Put(strike), days / 365, jp.American()),
        jp.BlackScholes(vol),
        jp.Market(SPOT, rate, dividend_yield),
    )


def by_quantlib(terms, scheme):
    options = []
    for strike, days, vol, *rates in list(np.broadcast(*terms))[:SAMPLE]:
        options.append(ql.VanillaOption(payoff(strike, False), ql.AmericanExercise(TODAY, TODAY + int(days))))
        options[-1].setPricingEngine(ql.QdFpAmericanEngine(black_scholes(SPOT, *rates, vol), scheme))
    return options


def truth_of(terms):
    return [option.NPV() for option in by_quantlib(terms, ql.QdFpLegendreScheme(81, 32, 48, 401))]


def measure(name, *terms):
    truth, peers = truth_of(terms), by_quantlib(terms, ql.QdFpAmericanEngine.accurateScheme())
    puts, jitted, count = problem(*terms), jax.jit(jp.solve), len(terms[0])
    calls = time_bare(lambda: jp.solve(*puts)), time_bare(lambda: jitted(*puts))
    peer, *ours = in_turns(lambda: values(peers), *calls)
    print(f"{name}\n  QdFp, accurate: {peer.seconds / SAMPLE * 1e6:.3g} us each, error {worst(peer.result, truth):.1e}")
    for label, each in zip(("bare", "under jit"), ours, strict=True):
        ratio, error = peer.seconds / SAMPLE * count / each.seconds, worst(each.result.price[:SAMPLE], truth)
        speed = f"{each.seconds / count * 1e6:.3g} us each, {ratio:.3g} times as fast"
        print(f"  {label}: {speed}, error {error:.1e}, first call {each.compile_seconds:.1f} s", flush=True)


if __name__ == "__main__":
    for count in (200, 2000):
        measure(f"{count} unrelated American puts", *unrelated(count))
    measure("A ladder of 200 American puts", np.linspace(70, 130, 200), 365, 0.3, 0.05, 0.01)
