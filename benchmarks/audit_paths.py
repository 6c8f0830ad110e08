"""The audit's Asians, lookbacks and forward starts.

A batch shares its dates, so these all last a year, and each problem's own maturity is folded into its vol and rates.
"""

import numpy as np
from audit_draws import Draw, Row
from scipy import stats

import jaxprice as jp

PDE, CLOSED, FOURIER = jp.PDE(), jp.ClosedForm(), jp.Fourier()
BS = Draw.black_scholes


def in_one_year(draw):
    time, market = draw.maturity, draw.market
    draw.vol, draw.maturity = np.minimum(draw.vol * time**0.5, 1.5), 1.0
    draw.market = jp.Market(draw.spot, np.minimum(market.rate * time, 1.0), market.dividend_yield * time)
    draw.strike = draw.spot * (draw.strike / draw.spot) ** 0.6
    return draw


def disguised(draw):
    """Black-Scholes, as a model that reads the spot: the running figure then needs a variable of its own."""
    return jp.CEV(draw.vol, 1.0)


def at_zero(draw):
    return jp.Vanilla(0.0, draw.coin())


def near_one(draw):
    return jp.Vanilla((draw.strike / draw.spot), draw.coin())


def average(count=None, **terms):
    def build(draw):
        times = count and (np.arange(1, count + 1) - draw.random.uniform(0, 0.6, count)) / count
        past = draw.coin() * draw.even(0, count or 1)
        return jp.Average(times, so_far=draw.spot * np.exp(draw.width * draw.even(-1, 1)), past=past, **terms)

    return build


def forward_start(draw):
    return jp.Return(draw.even(0, 0.95), in_shares=True)


def extreme(kind, count=None, **terms):
    def build(draw):
        so_far = draw.spot * np.exp(kind.side * draw.coin() * draw.width * draw.even(0, 2))
        return kind(count and np.arange(1, count + 1) / count, so_far=so_far, **terms)

    return build


def reading(on, model, truth=PDE, payoff=Draw.vanilla):
    def build(draw):
        option, own, market = in_one_year(draw).problem(model, payoff, on=on(draw))
        return (option, own, market), (truth, (option, BS(draw), market)) if model is disguised else truth

    return build


def by_spitzer(count):
    """The mean of a discrete maximum, by Spitzer's (1956) identity."""

    def build(draw):
        times, market = np.arange(1, count + 1)[:, None] / count, in_one_year(draw).market
        growth, spread = np.asarray(market.carry(times)), draw.vol * times**0.5
        terms = np.exp(growth) * stats.norm.cdf(growth / spread + spread / 2) + stats.norm.cdf(
            spread / 2 - growth / spread
        )
        means = [np.ones(draw.size)]
        for k in range(1, count + 1):
            means.append(np.sum(terms[:k] * means[::-1], axis=0) / k)
        option = jp.Option(jp.Call(0.0), 1.0, on=jp.Maximum(times[:, 0]))
        return (option, BS(draw), market), np.asarray(market.discount(1.0)) * draw.spot * means[-1]

    return build


GEOMETRIC, FLOATING = {"geometric": True}, {"floating": True}
ONE, TWO = (1e-7, 1e-9), (1e-5, 1e-6)  # the tolerances in one variable and in two
ROWS = [
    Row("Asian, 12 fixings", 300, PDE, *ONE, reading(average(12), BS), 100),
    Row("Asian, continuous", 200, PDE, *ONE, reading(average(), BS), 100),
    Row("Asian, floating strike", 200, PDE, *ONE, reading(average(12, **FLOATING), BS, PDE, at_zero), 100),
    Row(
        "Asian, geometric digital, PDE against closed form",
        200,
        PDE,
        *ONE,
        reading(average(**GEOMETRIC), BS, CLOSED, Draw.digital),
    ),
    Row("Asian, Merton, PDE against Fourier", 100, PDE, *ONE, reading(average(4, **GEOMETRIC), Draw.merton, FOURIER)),
    Row("Asian, Heston, PDE against Fourier", 100, PDE, *TWO, reading(average(4, **GEOMETRIC), Draw.heston, FOURIER)),
    Row(
        "Asian, Heston, continuous, Fourier",
        200,
        FOURIER,
        *ONE,
        reading(average(**GEOMETRIC), Draw.heston, FOURIER),
        100,
    ),
    Row("Asian, two variables against one", 100, PDE, *TWO, reading(average(6), disguised), 100),
    Row(
        "Asian, floating strike, two variables against one",
        100,
        PDE,
        *TWO,
        reading(average(6, **FLOATING), disguised, PDE, at_zero),
        100,
    ),
    Row("Asian, continuous, two variables against one", 60, PDE, *TWO, reading(average(), disguised), 100),
    Row(
        "Asian, continuous, Heston, PDE against Fourier",
        40,
        PDE,
        *TWO,
        reading(average(**GEOMETRIC), Draw.heston, FOURIER),
        10,
    ),
    Row("Asian, CEV", 100, PDE, *TWO, reading(average(6), Draw.cev), 100),
    Row("Lookback, PDE against closed form", 300, PDE, *ONE, reading(extreme(jp.Maximum), BS, CLOSED)),
    Row("Lookback, 12 dates, against Spitzer's identity", 200, PDE, *ONE, by_spitzer(12)),
    Row(
        "Lookback, floating strike, level by level against closed form",
        100,
        PDE,
        *TWO,
        reading(extreme(jp.Minimum, **FLOATING), disguised, CLOSED),
    ),
    Row(
        "Forward start, Heston, PDE against Fourier",
        100,
        PDE,
        *TWO,
        reading(forward_start, Draw.heston, FOURIER, near_one),
    ),
    Row(
        "Forward start, two variables against closed form",
        100,
        PDE,
        *TWO,
        reading(forward_start, disguised, CLOSED, near_one),
    ),
]
