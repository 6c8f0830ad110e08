"""Events, windows and compound options under the models that have no formula for them, against a seeded Monte Carlo."""

import jax
import numpy as np
import pytest
from monte_carlo import simulate

import jaxprice as jp

pytestmark = pytest.mark.long

QUARTERS, LEVELS = np.arange(1, 5) / 4, np.array([110.0, 105.0, 100.0, 95.0])
MARKET = jp.Market(100.0, jp.Curve([0.4, 2.0], [0.02, 0.05]), 0.01, jp.Dividends([0.3, 0.75], 1.5))
HESTON = jp.Heston(0.05, 2.0, 0.06, 0.4, -0.6)


def skew(spot, time):
    return (0.2 + 0.1 / (1 + 2 * time)) * (spot / 100) ** -0.5


def priced(*problem):
    found = jax.jit(jp.solve)(*problem)
    assert np.all(found.status == jp.Status.OK)
    return np.asarray(found.price)


@pytest.mark.parametrize(("model", "dates"), [(jp.LocalVol(skew), None), (HESTON, QUARTERS)], ids=["local", "Heston"])
def test_an_autocallable_with_a_knock_in_put(model, dates):
    barrier = jp.Barrier(75.0, knock="in", rebate=100.0, monitoring_times=dates)
    called = jp.Autocall(QUARTERS, LEVELS, 100 + 8 * QUARTERS)
    price = priced(jp.Option(100 - jp.Put(100.0), 1.0, barrier=barrier, redemption=called), model, MARKET)
    paths = simulate(model, MARKET, QUARTERS)
    hit = (paths.lows if dates is None else paths.spots).min(0) <= 75
    values = paths.discounts[-1] * np.where(hit, np.minimum(paths.spots[-1], 100), 100)
    for i in reversed(range(4)):
        values = np.where(paths.spots[i] >= LEVELS[i], paths.discounts[i] * (100 + 8 * QUARTERS[i]), values)
    paths.check(price, values, 0.03)


def test_a_window_under_jumps():
    model = jp.Merton(0.2, 0.8, -0.1, 0.15)
    price = priced(jp.Option(jp.AssetCall(95.0), 1.0, barrier=jp.Barrier(90.0, window=(0.25, 0.5))), model, MARKET)
    paths = simulate(model, MARKET, QUARTERS)
    paths.check(price, paths.discounts[-1] * paths.spots[-1] * (paths.spots[-1] > 95) * (paths.lows[1] > 90), 0.05)


def test_compound_options_under_heston():
    # The variance at the first maturity is drawn exactly; with no correlation the spot is then lognormal.
    random, count, steps, (v0, kappa, theta, xi) = np.random.default_rng(0), 4000, 20, (0.05, 2.0, 0.06, 0.4)
    decay, variances = np.exp(-kappa * 0.5 / steps), [np.full(count, v0)]
    unit = xi**2 * (1 - decay) / (4 * kappa)
    for _ in range(steps):
        variances.append(unit * random.noncentral_chisquare(4 * kappa * theta / xi**2, variances[-1] * decay / unit))
    total = (np.sum(variances, 0) - (v0 + variances[-1]) / 2)[:, None] * 0.5 / steps
    scores = np.linspace(-4.5, 4.5, 61)
    spots = 100 * np.exp(0.015 - total / 2 + np.sqrt(total) * scores)
    later = jp.Heston(variances[-1][:, None], kappa, theta, xi, 0.0)
    inner = np.asarray(jp.price(jp.Option(jp.Put(100.0), 0.5), later, jp.Market(spots, 0.03), tol=1e-5))
    weights = np.exp(-0.015 - scores**2 / 2) / np.exp(-(scores**2) / 2).sum()
    model, market, put = jp.Heston(v0, kappa, theta, xi, 0.0), jp.Market(100.0, 0.03), jp.Option(jp.Put(100.0), 1.0)
    free, struck = float(jp.price(put, model, market)), priced(jp.Option(jp.Call(7.0), 0.5, on=put), model, market)
    values, control = np.maximum(inner - 7, 0) @ weights, inner @ weights - free
    values -= np.polyfit(control, values, 1)[0] * control
    assert abs(struck - values.mean()) < 4 * values.std() / count**0.5 + 2e-3
