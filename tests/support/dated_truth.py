"""Black-Scholes prices of contracts with dates, by quadrature against the normal density. It shares no code with the
solvers."""

import numpy as np


class Quadrature:
    """Values at Gauss points in the log spot, on panels that have an edge at each of some `levels`."""

    def __init__(self, vol, rate, dividend_yield=0.0, levels=(), spot=100.0, reach=2.0, panels=100):
        edges = np.union1d(np.log(spot) + np.linspace(-reach, reach, panels + 1), np.log(levels))
        points, weights = np.polynomial.legendre.leggauss(10)
        half = np.diff(edges)[:, None] / 2
        self.spots, self.weights = np.exp(edges[:-1, None] + half * (points + 1)).ravel(), (half * weights).ravel()
        self.vol, self.rate, self.drift = vol, rate, rate - dividend_yield - vol**2 / 2

    def back(self, values, years, spots=None, wall=None):
        """The value at `spots` of `values` that are `years` later, for paths that do not touch a `wall`."""
        start, end = np.log(self.spots if spots is None else spots)[..., None], np.log(self.spots)
        variance = self.vol**2 * years
        density = np.exp(-((end - start - self.drift * years) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
        if wall is not None:
            density *= -np.expm1(-2 * np.maximum((start - np.log(wall)) * (end - np.log(wall)), 0.0) / variance)
        return np.exp(-self.rate * years) * density @ (self.weights * values)
