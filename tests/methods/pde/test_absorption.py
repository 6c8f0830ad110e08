"""Levels just above zero, where the spot is a Brownian motion that is absorbed there."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxprice as jp

pytestmark = pytest.mark.long
LEVELS, MARKET, NORMAL = np.array([1e-2, 1e-5, 1e-10, 1e-200]), jp.Market(100.0), jp.CEV(30.0, 0.0)


def touched(level):
    return 2 * stats.norm.cdf((level - 100) / (30 * 10**0.5))


@pytest.mark.parametrize(
    ("model", "exercise", "tol"),
    [(NORMAL, jp.European(), 1e-7), (NORMAL, jp.American(), 1e-4), (jp.SABR(30.0, 0.0, 0.0, 0.0), jp.European(), 1e-5)],
)
def test_a_barrier_near_zero_is_touched(model, exercise, tol):
    option = jp.Option(jp.Cash(0.0), 10.0, exercise, jp.Barrier(LEVELS, rebate=1.0))
    np.testing.assert_allclose(jp.price(option, model, MARKET, tol=tol), touched(LEVELS), atol=tol)


def test_a_barrier_near_zero_that_is_watched_on_dates():
    option = jp.Option(jp.Cash(0.0), 10.0, barrier=jp.Barrier(LEVELS[1:], rebate=1.0, monitoring_times=[5.0, 10.0]))
    np.testing.assert_allclose(jp.price(option, NORMAL, MARKET, tol=1e-5), touched(0.0), atol=1e-5)


def test_a_payoff_of_ones_own_that_jumps_at_zero_is_flagged():
    class Default(jp.contracts.Payoff):
        def __call__(self, spot):
            return 100.0 * (spot <= 0)

        def breakpoints(self):
            return [0.0]

    found = jax.jit(lambda option: jp.solve(option, NORMAL, MARKET, tol=1e-3))(jp.Option(Default(), 10.0))
    assert found.status == jp.Status.INACCURATE and abs(found.price - 100 * touched(0.0)) <= found.error
