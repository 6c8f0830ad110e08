"""Synthetic quotes with a known truth: a mixture of two lognormal laws, priced in NumPy."""

import functools

import numpy as np
from black_truth import black_price
from scipy.optimize import brentq

import jaxprice as jp

RATE, YIELD = 0.03, 0.01
TIMES = np.array([[0.1], [0.25], [0.5], [1.0]])
STRIKES = 100 * np.exp(0.22 * np.sqrt(TIMES) * np.linspace(-2.2, 1.8, 15))


def market(spot=100.0):
    return jp.Market(spot, RATE, YIELD)


def forward(time):
    return 100 * np.exp((RATE - YIELD) * time)


def black(forward, strike, time, vol):
    return np.exp(-RATE * time) * black_price(forward, strike, vol * np.sqrt(time))


def call(strike, time):
    gap = 0.1 * np.sqrt(time)
    calm, wild = forward(time) * (1 + 0.3 * gap), forward(time) * (1 - 0.7 * gap)
    return 0.7 * black(calm, strike, time, 0.16) + 0.3 * black(wild, strike, time, 0.3)


@np.vectorize
def vol(strike, time):
    return brentq(lambda vol: black(forward(time), strike, time, vol) - call(strike, time), 0.01, 2.0, xtol=1e-14)


def quoted():
    return jp.Option(jp.Call(STRIKES), TIMES)


@functools.cache
def fit():
    return jp.calibrate(jp.VolSurface, quoted(), market(), implied_vols=vol(STRIKES, TIMES))
