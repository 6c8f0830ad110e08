"""Bare calls against fastvol and fast-vollib, on the jobs that they share with jaxprice. Inputs are synthetic.

Neither prices with dividend dates, and fast-vollib has no Americans.
"""

import functools

import numpy as np
from american import SAMPLE, SPOT, problem, truth_of, unrelated
from fourier import optional
from harness import in_turns, time_bare, worst

import jaxprice as jp

COUNT, EUROPEANS = 2000, 100_000


def compare(name, ours, peers, error):
    ours, *timings = in_turns(time_bare(ours), *map(time_bare, peers.values()))
    print(f"{name}\n  jaxprice: {ours.seconds * 1e3:.3g} ms, error {error(ours.result):.1e}")
    for label, peer in zip(peers, timings, strict=True):
        ratio = peer.seconds / ours.seconds
        print(f"  {label}: {peer.seconds * 1e3:.3g} ms, error {error(peer.result):.1e}, {ratio:.3g} times as long")


def americans(fastvol):
    strike, days, vol, rate, dividend_yield = terms = unrelated(COUNT)
    (option, model, market), truth, tree = problem(*terms), truth_of(terms), fastvol.american.bopm
    contract = np.full(COUNT, SPOT), strike, np.zeros(COUNT, bool), days / 365

    def on_trees(fn, *args):
        return {f"fastvol, {n} steps": functools.partial(fn, *args, n_steps=n) for n in (128, 512, 2048)}

    peers = on_trees(tree.price, *contract, vol, rate, dividend_yield)
    compare(f"{COUNT} Americans", lambda: jp.price(option, model, market), peers, lambda p: worst(p[:SAMPLE], truth))
    price = np.array(jp.price(option, model, market, tol=1e-9))
    held, peers = price > np.maximum(strike - SPOT, 0) + 0.05, on_trees(tree.iv, price, *contract, rate, dividend_yield)
    compare("Their vols", lambda: jp.implied_vol(price, option, market), peers, lambda v: worst(v[held], vol[held]))


def europeans(fastvol, vollib):
    draw = np.random.default_rng(0).uniform
    time, vol, spot, rate = draw(0.1, 2, EUROPEANS), draw(0.1, 0.6, EUROPEANS), np.full(EUROPEANS, SPOT), 0.03
    strike = SPOT * np.exp(draw(-2, 2, EUROPEANS) * vol * time**0.5)
    is_call, rates, none = strike > SPOT, np.full(EUROPEANS, rate), np.zeros(EUROPEANS)
    option, market, flags = (
        jp.Option(jp.Vanilla(strike, is_call), time),
        jp.Market(SPOT, rate),
        np.where(is_call, "c", "p"),
    )
    model = jp.BlackScholes(vol)
    price, pricers, inverters = np.array(jp.price(option, model, market)), {}, {}
    if fastvol:
        formula = fastvol.european.bsm
        pricers["fastvol"] = lambda: formula.price(spot, strike, is_call, time, vol, rates, none)
        inverters["fastvol"] = lambda: formula.iv(price, spot, strike, is_call, time, rates, none)
    for backend in ("numba", "jax") if vollib else ():
        label, how = f"fast-vollib, {backend}", {"return_as": "numpy", "backend": backend}
        pricers[label] = functools.partial(vollib.fast_black_scholes, flags, spot, strike, time, rates, vol, **how)
        inverters[label] = functools.partial(
            vollib.fast_implied_volatility, price, spot, strike, time, rates, flags, **how
        )
    compare(f"{EUROPEANS} Europeans", lambda: jp.price(option, model, market), pricers, lambda p: worst(p, price))
    compare("Their vols", lambda: jp.implied_vol(price, option, market), inverters, lambda v: worst(v, vol))


if __name__ == "__main__":
    fastvol, vollib = optional("fastvol"), optional("fast_vollib")
    if fastvol:
        americans(fastvol)
    europeans(fastvol, vollib)
