"""A two-factor American's boundary, floor and second derivatives. With no vol of variance, the truth has one factor."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprice as jp

pytestmark = pytest.mark.long
STILL, FLAT = jp.Heston(0.0625, 1.0, 0.0625, 0.0, 0.0), jp.BlackScholes(0.25)
MARKET = jp.Market(100.0, 0.06, 0.01)


def american(payoff, maturity=1.0):
    return jp.Option(payoff, maturity, jp.American())


def test_the_boundary_of_a_ladder():
    puts = american(jp.Put(np.array([90.0, 100.0, 110.0])))
    found, truth = (jp.solve(puts, model, MARKET).boundary for model in (STILL, FLAT))
    assert found.upper.shape[0] == 3 and np.all(found.lower == 0)
    for i in range(3):
        early = found.times[i] < 0.9
        expected = np.interp(found.times[i], truth.times[i], truth.upper[i])
        np.testing.assert_allclose(found.upper[i][early], expected[early], rtol=0.01)


def test_the_boundary_parts_exercise_from_holding_at_each_variance():
    def solve(spot, v0):
        return jp.solve(american(jp.Put(100.0)), jp.Heston(v0, 1.5, 0.05, 0.5, -0.7), jp.Market(spot, 0.06, 0.01))

    calm, wild = (float(solve(100.0, v0).boundary.upper[0]) for v0 in (0.02, 0.1))
    assert wild < calm - 5
    for v0, level in ((0.02, calm), (0.1, wild)):
        assert solve(level - 1.5, v0).price == pytest.approx(101.5 - level, abs=1e-3)
        assert solve(level + 1.5, v0).price > 98.5 - level + 5e-3


def test_it_is_never_below_the_european():
    # With no yield a call gains nothing by exercise, so its error alone would take half of these below.
    calls, model = jp.Call(np.array([80.0, 100.0, 130.0])), jp.Heston(0.04, 1.5, 0.05, 0.8, -0.7)
    for maturity in (0.1, 1.0, 3.0):
        problem = model, jp.Market(100.0, 0.05, 0.0)
        excess = jp.price(american(calls, maturity), *problem) - jp.price(jp.Option(calls, maturity), *problem)
        assert np.all((excess >= -1e-9) & (excess < 5e-3))


def test_second_derivatives_follow_the_boundary():
    def hessian(model):
        def price(x):
            return jp.price(american(jp.Put(100.0), x[0]), model, jp.Market(100.0, x[1], 0.01))

        return jax.jit(jax.hessian(price))(jnp.array([1.0, 0.06]))

    np.testing.assert_allclose(hessian(STILL), hessian(FLAT), rtol=0.04)
