"""What the audit's rows are built from: random terms and models, and the commonest kinds of row."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import jaxprice as jp


class Draw:
    """Maturities from an hour to 30 years, vols from 1% to 200%, rates from -2% to 12%, spots from 0.01 to 100,000."""

    def __init__(self, size, seed):
        self.size, self.random = size, np.random.default_rng(seed)
        self.spot = self.spread(0.01, 1e5)
        self.maturity = self.mostly(0.02, 5, 1e-4, 30)
        self.vol = self.mostly(0.08, 0.8, 0.01, 2)
        self.market = jp.Market(self.spot, self.even(-0.02, 0.12), self.even(0, 0.08) * self.coin())
        self.width = np.minimum(self.vol * self.maturity**0.5, 1.0)
        self.strike = self.spot * np.exp(1.3 * self.width * self.random.normal(size=size))

    def even(self, low, high):
        return self.random.uniform(low, high, self.size)

    def spread(self, low, high):
        return np.exp(self.even(np.log(low), np.log(high)))

    def mostly(self, low, high, least, most):
        return np.where(self.even(0, 1) < 0.7, self.spread(low, high), self.spread(least, most))

    def coin(self):
        return self.even(0, 1) < 0.5

    def vanilla(self):
        return jp.Vanilla(self.strike, self.coin())

    def digital(self):
        return jp.DigitalCall(self.strike)

    def butterfly(self):
        wing = np.exp(self.width * self.spread(0.05, 2))
        return jp.Butterfly(self.strike / wing, self.strike, self.strike * wing)

    def barrier(self, sides, knock="out", times=None):
        def level(sign):
            return self.spot * np.exp(sign * self.width * self.spread(0.01, 4))

        rebate = 0.05 * np.minimum(self.spot, 1.0) * self.coin()
        return jp.Barrier(
            level(-1) if "down" in sides else None, level(1) if "up" in sides else None, knock, rebate, times
        )

    def dates(self, count):
        """Uneven dates over two years, which all maturities then fall in."""
        self.maturity = self.even(0.2, 2)
        self.width = np.minimum(self.vol * self.maturity**0.5, 1.0)
        self.strike = self.spot * np.exp(self.width * self.random.normal(size=self.size))
        return 2 * (np.arange(1, count + 1) - self.random.uniform(0, 0.6, count)) / count

    def with_dividends(self, count):
        """A list of dividends is shared by a batch, so their size varies through the spot."""
        self.spot = self.spread(10, 300)
        dividends = jp.Dividends(self.dates(count), self.random.uniform(0.5, 1.5, count), 0.01 * (np.arange(count) % 2))
        self.market = jp.Market(self.spot, self.market.rate, self.market.dividend_yield, dividends)
        return self

    def black_scholes(self):
        return jp.BlackScholes(self.vol)

    def jumps(self):
        intensity = self.mostly(0.05, 3, 0.05, 100)
        return intensity, self.even(-0.5, 0.2) / (1 + intensity) ** 0.5, self.spread(0.03, 0.5) / (1 + intensity) ** 0.5

    def merton(self):
        return jp.Merton(self.vol, *self.jumps())

    def kou(self):
        intensity = self.mostly(0.05, 3, 0.05, 100)
        rates = [self.spread(1.5, 30) * (1 + intensity) ** 0.5 for _ in range(2)]
        return jp.Kou(self.vol, intensity, self.even(0, 1), *rates)

    def variance(self):
        start = np.clip(self.vol, 0.03, 1) ** 2
        return start, self.spread(0.2, 10), start * self.spread(0.4, 3), self.spread(0.05, 1.5), self.even(-0.95, 0.5)

    def heston(self):
        return jp.Heston(*self.variance())

    def bates(self):
        return jp.Bates(*self.variance(), *self.jumps())

    def cev(self):
        beta = self.even(-1, 0.9)
        return jp.CEV(np.minimum(self.vol, 0.8) * self.spot ** (1 - beta), beta)

    def problem(self, model, payoff=vanilla, **terms):
        return jp.Option(payoff(self), self.maturity, **terms), model(self), self.market


class Row(NamedTuple):
    name: str
    size: int
    method: object
    tol: float
    tight: float
    build: Callable
    finer: float = 1000  # the truth's tolerance is this many times smaller


def plain(model, truth, payoff=Draw.vanilla, **terms):
    return lambda d: (d.problem(model, payoff, **terms), truth)


def barred(model, truth, sides, knock="out", payoff=Draw.vanilla):
    return lambda d: (d.problem(model, payoff, barrier=d.barrier(sides, knock)), truth)


def monitored(model, count, sides):
    return lambda d: (d.problem(model, barrier=d.barrier(sides, times=d.dates(count))), PDE)


def bermudan(model, count, sides=None):
    return lambda d: (d.problem(model, exercise=jp.Bermudan(d.dates(count)), barrier=sides and d.barrier(sides)), PDE)


def paying(model, **terms):
    return lambda d: (d.with_dividends(4).problem(model, **terms), PDE)


PDE, CLOSED, FOURIER, BS = jp.PDE(), jp.ClosedForm(), jp.Fourier(), Draw.black_scholes
AMERICAN = {"exercise": jp.American()}
