"""Exact prices under local volatilities, computed without jaxprice."""

import itertools

import mpmath
import numpy as np
from black_truth import black_price
from scipy.integrate import quad
from scipy.stats import ncx2


def integral(fn, stop, breaks=()):
    cuts = [0.0, *(each for each in sorted(breaks) if 0 < each < stop), stop]
    return sum(quad(fn, a, b, epsabs=1e-14, epsrel=1e-13, limit=400)[0] for a, b in itertools.pairwise(cuts))


def black_call(forward, strike, variance):
    return black_price(forward, strike, np.sqrt(variance))


def cev_call(start, strike, beta, clock):
    """E (X - strike)+ and P(X > strike) for dX = X^beta dW at time `clock`, absorbed at zero (Schroder 1989)."""
    x, k = (level ** (2 - 2 * beta) / ((1 - beta) ** 2 * clock) for level in (start, strike))
    above = ncx2.cdf(x, 1 / (1 - beta), k)
    return start * ncx2.sf(k, 2 + 1 / (1 - beta), x) - strike * above, above


def scaled_cev_call(spot, strike, maturity, beta, scale, carry, breaks=()):
    """The same, undiscounted, for the volatility scale(t) S^(beta - 1) and the integrated carry `carry(t)`."""
    clock = integral(lambda t: scale(t) ** 2 * np.exp((2 * beta - 2) * carry(t)), maturity, breaks)
    growth = np.exp(carry(maturity))
    call, above = cev_call(spot, strike / growth, beta, clock)
    return growth * call, above


def two_level_call(spot, level, strike, maturity, below, above):
    """A call with no rates and spot <= level <= strike, when the volatility jumps at `level`: by Laplace transform."""

    def transform(z):
        up, down = (0.5 + sign * mpmath.sqrt(0.25 + 2 * z / vol**2) for sign, vol in ((1, below), (-1, above)))
        return level * (spot / level) ** up * (strike / level) ** down / (z * (up - down))

    return float(mpmath.invertlaplace(transform, maturity))
