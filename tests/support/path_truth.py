"""What each reading is along simulated paths, and exact values that share no code with the library."""

import numpy as np
import pytest
from scipy import stats

import jaxprice as jp


def paid(option, paths, spot):
    """What `option` pays on each of `paths`, discounted. Their dates must include all of its own."""
    on, last, shares = option.on, paths.spots[-1], 1.0

    def on_dates(times):
        return paths.spots[[np.argmin(np.abs(paths.dates - time)) for time in np.atleast_1d(times)]]

    if isinstance(on, jp.Return):
        (first,) = on_dates(on.start)
        figure, shares = last / first, first if on.in_shares else 1.0
    elif isinstance(on, jp.Average):
        to, back = (lambda x: np.log(np.maximum(x, 1e-300)), np.exp) if on.geometric else (np.asarray, np.asarray)
        if on.times is None:
            total, count = (paths.log_areas if on.geometric else paths.areas).sum(0), paths.dates[-1]
        else:
            total, count = to(on_dates(on.times)).sum(0), on.times.size
        figure = back((total + on.past * to(spot if on.so_far is None else on.so_far)) / (count + on.past))
    else:
        best, between = (np.maximum, paths.highs) if isinstance(on, jp.Maximum) else (np.minimum, paths.lows)
        figure = best.reduce(between if on.times is None else on_dates(on.times))
        figure = best(figure, spot if on.so_far is None else on.so_far)
    figure = last - figure if getattr(on, "floating", False) else figure
    return np.asarray(option.payoff(figure)) * shares * paths.discounts[-1]


def mean_maximum(vol, carry, maturity, count):
    """Of a lognormal spot of 1, today and on `count` even dates, by Spitzer's (1956) identity."""
    times = maturity * np.arange(1, count + 1) / count
    growth, spread = carry * times, vol * np.sqrt(times)
    terms = np.exp(growth) * stats.norm.cdf(growth / spread + spread / 2) + stats.norm.cdf(spread / 2 - growth / spread)
    means = [1.0]
    for k in range(1, count + 1):
        means.append(terms[:k] @ means[::-1] / k)
    return means[-1]


def mean_driftless_maximum(spread):
    """The same, watched continuously, when there is no carry."""
    return (2 + spread**2 / 2) * stats.norm.cdf(spread / 2) + spread * stats.norm.pdf(spread / 2)


def near(expected, abs):
    return pytest.approx(float(expected), abs=abs)
