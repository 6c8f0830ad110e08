"""A seeded Monte Carlo, as truth for contracts that have no published value. It shares no code with the solvers.

Steps are Euler's in the log spot: exact under Black-Scholes, and under the jump models for the spots on the dates.
Elsewhere the bias falls like one over `steps`. Extremes between steps are drawn from the Brownian bridge.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxprice as jp


class Paths(NamedTuple):
    """Each array has a row for each date, and a column for each path. All but `spots` are since the date before."""

    dates: np.ndarray
    spots: np.ndarray  # after that date's dividend
    highs: np.ndarray
    lows: np.ndarray
    areas: np.ndarray  # the integral of the spot over time
    log_areas: np.ndarray  # and that of its logarithm
    discounts: np.ndarray  # one for each date
    forwards: np.ndarray

    def mean(self, values):
        """The mean of one value for each path, and its standard error. The spots serve as control variates."""
        misses = self.spots - self.forwards[:, None]
        pairs, controls = _paired(np.asarray(values, float)), _paired(np.stack([misses[-1], misses.mean(0)]))
        centred = controls - controls.mean(1, keepdims=True)
        adjusted = pairs - np.linalg.lstsq(centred.T, pairs - pairs.mean(), rcond=1e-9)[0] @ controls
        return adjusted.mean(), adjusted.std() / np.sqrt(adjusted.size)

    def check(self, price, values, bias=0.0):
        """Assert that `price` is within four standard errors of the mean of the discounted `values`."""
        mean, error = self.mean(values)
        assert abs(price - mean) <= 4 * error + bias, f"{price} against {mean} +- {error}"


def _paired(values):
    return values.reshape(*values.shape[:-1], 2, -1).mean(-2)


def simulate(model, market, dates, paths=100_000, steps=100, seed=0):
    """Antithetic paths of one model, seen on the increasing `dates`, in about `steps` steps in all."""
    random, dates, model = np.random.default_rng(seed), np.asarray(dates, float), model.in_market(market)
    paid = {} if market.dividends is None else {t: rest for t, *rest in np.array(jax.tree.leaves(market.dividends)).T}
    stops = np.unique([0.0, *dates, *(time for time in paid if time <= dates[-1])])
    counts = np.ceil(np.diff(stops) * steps / dates[-1] - 1e-9).astype(int)
    times = [np.linspace(a, b, max(n, 1) + 1)[1:] for (a, b), n in zip(itertools.pairwise(stops), counts, strict=True)]
    times = np.concatenate([[0.0], *times])
    carries = np.diff(market.carry(times))

    def normal():
        half = random.standard_normal(paths // 2)
        return np.concatenate([half, -half])

    spot = np.full(paths, float(market.spot))
    factor = np.full(paths, float(model.factor_start)) if isinstance(model, jp.models.TwoFactorModel) else None
    high, low, area, log_area = spot, spot, np.zeros(paths), np.zeros(paths)
    rows = [(spot, high, low, area, log_area)] * int(np.sum(dates == 0))
    for (start, stop), carry in zip(itertools.pairwise(times), carries, strict=True):
        step, shock, alive = stop - start, normal(), spot > 1e-9 * market.spot.item()
        before = np.where(alive, spot, 1.0)
        vol, drift, noise, rho = map(np.asarray, _coefficients(model, before, factor, (start + stop) / 2))
        if factor is not None:
            factor = factor + drift * step + noise * np.sqrt(step) * (rho * shock + np.sqrt(1 - rho**2) * normal())
        jump, compensator = _jumps(model.jumps, step, paths, random)
        move = carry - compensator - vol**2 * step / 2 + vol * np.sqrt(step) * shock
        reach = np.sqrt(move**2 - 2 * vol**2 * step * np.log(random.random(paths)))
        # A jump is at either end of its step, with even odds, so that it biases neither the areas nor the extremes.
        early = np.where(random.random(paths) < 0.5, jump, 0.0)
        inner, spot = alive * before * np.exp(early), alive * before * np.exp(move + jump)
        high = np.maximum(high, np.maximum(spot, inner * np.exp((move + reach) / 2)))
        low = np.minimum(low, np.minimum(spot, inner * np.exp((move - reach) / 2)))
        area = area + step * inner * (1 + np.exp(move)) / 2
        log_area = log_area + step * (np.log(np.maximum(inner, 1e-300)) + move / 2)
        if stop in paid:
            cash, share = paid[stop]
            spot = np.maximum(spot * (1 - share) - cash, 0.0)
            low = np.minimum(low, spot)
        for _ in range(np.sum(dates == stop)):
            rows.append((spot, high, low, area, log_area))
            high, low, area, log_area = spot, spot, np.zeros(paths), np.zeros(paths)
    found = map(np.array, zip(*rows, strict=True))
    return Paths(dates, *found, np.asarray(market.discount(dates)), np.asarray(market.forward(dates)))


@jax.jit
def _coefficients(model, spot, factor, time):
    if factor is None:
        return model.local_vol(spot, time), 0.0, 0.0, 0.0
    # Full truncation (Lord, Koekkoek and van Dijk 2010): a variance that a step took below zero counts as zero.
    factor = jnp.where(jnp.isfinite(model.factor_vol(factor, time)), factor, 0.0)
    own = model.factor_drift(factor, time), model.factor_vol(factor, time), model.correlation(time)
    return model.spot_vol(spot, factor, time), *own


def _jumps(jumps, step, paths, random):
    """The sum of each path's log jumps over a step, and the drift that makes up for them."""
    if jumps is None:
        return 0.0, 0.0
    count = random.poisson(float(jumps.intensity) * step, paths)
    if isinstance(jumps, jp.models.NormalJumps):
        mean, vol = float(jumps.mean), float(jumps.vol)
        sizes, growth = random.normal(mean, vol, count.sum()), np.exp(mean + vol**2 / 2)
    else:
        p, up, down = float(jumps.p_up), float(jumps.eta_up), float(jumps.eta_down)
        sizes = random.exponential(size=count.sum()) * np.where(random.random(count.sum()) < p, 1 / up, -1 / down)
        growth = p * up / (up - 1) + (1 - p) * down / (down + 1)
    return np.bincount(np.repeat(np.arange(paths), count), sizes, paths), float(jumps.intensity) * step * (growth - 1)
