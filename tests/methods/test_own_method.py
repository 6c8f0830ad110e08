"""A pricing method written outside the package gets checks, statuses, refinement, Greeks and fits from the verbs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprice as jp
from jaxprice.methods import Estimate, Method, map_batch

OPTION, MODEL, MARKET = jp.Option(jp.Call([90.0, 110.0]), 1.0), jp.BlackScholes(0.2), jp.Market(100.0, 0.05)


class Quadrature(Method):
    """Gauss-Legendre over the spots above the strike. It starts with too few points."""

    def refusal(self, option, model, market):
        return None if option.is_plain and isinstance(option.payoff, jp.Call) else "anything but a European call"

    def most_effort(self):
        return 1

    def estimate(self, option, model, market, resolution):
        def one(option, model, market):
            forward, width = market.forward(option.maturity), model.vol * jnp.sqrt(option.maturity)
            start = jnp.log(option.payoff.strike / forward) / width + width / 2

            def integral(count):
                points, weights = np.polynomial.legendre.leggauss(count)
                z = start + 5 * (points + 1)
                paid = option.payoff(forward * jnp.exp(width * z - width**2 / 2))
                return market.discount(option.maturity) * 5 * weights @ (paid * jax.scipy.stats.norm.pdf(z))

            fine, coarse = (integral(count * 5**resolution.effort) for count in (8, 6))
            return Estimate(fine, jnp.abs(fine - coarse))

        return map_batch(one, option, model, market, chunk=64)


def test_it_is_flagged_under_jit_and_refined_when_bare():
    assert np.all(
        jax.jit(lambda *p: jp.solve(*p, method=Quadrature()))(OPTION, MODEL, MARKET).status == jp.Status.INACCURATE
    )
    ours, truth = jp.greeks(OPTION, MODEL, MARKET, method=Quadrature()), jp.greeks(OPTION, MODEL, MARKET)
    for name in ("price", "delta", "gamma", "theta", "rho", "vega", "status"):
        np.testing.assert_allclose(getattr(ours, name), getattr(truth, name), atol=1e-8, err_msg=name)


def test_its_refusal_is_reported():
    with pytest.raises(ValueError, match=r"Quadrature cannot price anything but a European call; use ClosedForm\(\)"):
        jp.price(jp.Option(jp.Put(100.0), 1.0), MODEL, MARKET, method=Quadrature())
