"""American calls and puts under Black-Scholes with flat rates, by `ExerciseBoundary` and by `PDE`."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference

import jaxprice as jp

AMERICAN = jp.American()
METHODS = pytest.mark.parametrize("method", [None, jp.PDE()], ids=["default", "PDE"])
BATCH = 10


def problem(is_call, strike, maturity, vol, spot, rate, dividend_yield, exercise=AMERICAN):
    option = jp.Option(jp.Vanilla(strike, is_call), maturity, exercise)
    return option, jp.BlackScholes(vol), jp.Market(spot, rate, dividend_yield)


@functools.partial(jax.jit, static_argnums=0)
def _greeks(method, rows):
    return jp.greeks(*problem(*rows.T), method=method)


def greeks(method, rows):
    """The Greeks of rows of `problem`'s arguments, all through one compiled function for each method."""
    padded = np.resize(np.array(rows, float), (-(-len(rows) // BATCH), BATCH, 7))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(rows)], *[_greeks(method, part) for part in padded])


def european(rows):
    return np.asarray(jp.price(*problem(*np.array(rows, float).T, jp.European())))


@pytest.mark.long
@METHODS
def test_reference_cases(method):
    cases = reference.cases("bs-american")
    rows = [
        (c.option.payoff.is_call, c.option.payoff.strike, c.option.maturity, c.model.vol, *jax.tree.leaves(c.market))
        for c in cases
    ]
    result, floor = greeks(method, rows), european(rows)
    assert np.sum(result.error > 1e-7 * np.array([case.scale for case in cases])) <= (0 if method is None else 2)
    assert np.sum(result.status != jp.Status.OK) <= 2  # for a Greek too
    for i, case in enumerate(cases):
        assert result.status[i] == jp.Status.OK or case.hard, case.id
        assert abs(result.price[i] - case.price) <= max(1e-7 * case.scale, result.error[i]) + case.accuracy, case.id
        assert result.price[i] >= max(floor[i] - 1e-13 * case.scale, case.option.payoff(case.market.spot)), case.id
        if case.greeks:
            assert result.delta[i] == pytest.approx(case.greeks["delta"], abs=1e-5), case.id
            assert result.gamma[i] == pytest.approx(case.greeks["gamma"], rel=1e-3, abs=1e-4 / case.scale), case.id


@pytest.mark.long
@METHODS
def test_awkward_inputs(method):
    rows = [
        (0, 100, 0.5, 0.001, 80, 0.05, 0.02),  # vanishing vol
        (0, 100, 0.5, 0.0, 80, 0.05, 0.02),
        (1, 80, 3.0, 0.03, 100, -0.05, 0.0),  # negative rate
        (1, 100, 0.0, 0.2, 100, 0.0, 0.0),  # at expiry
        (0, 100, 0.5, 0.0, 100, 0.05, 0.0),
        (0, 100, 1.0, 0.2, 100, 0.0, 0.0),  # early exercise is worthless
        (0, 100, 1.0, 0.2, 100, 1e-12, 0.0),
        (0, 100, 1.0, 0.2, 60, 0.0, 0.0),
        (1, 100, 2.0, 0.4, 150, 0.05, 0.0),
        (0, 100, 2.0, 0.4, 70, -0.02, -0.02),
    ]
    result = greeks(method, rows)
    assert np.all(result.error <= 1e-7 * np.array([max(row[1], row[4]) for row in rows]))
    # Row 4 is on its boundary, and has no Greeks. In row 6, rho moves with the logarithm of the rate.
    np.testing.assert_array_equal(np.delete(result.status, [4, 6]), jp.Status.OK)
    np.testing.assert_allclose(result.price[:5], [20, 20, 20, 0, 0], atol=1e-6, rtol=0)
    np.testing.assert_allclose(result.price[5:], european(rows[5:]), atol=1e-7, rtol=0)
    assert all(np.isfinite(part).all() for part in jax.tree.leaves(result))


@pytest.mark.long
def test_no_volatility_stops_at_the_best_time():
    spot, rate, dividend_yield, times = 60.0, 0.04, 0.1, np.linspace(0, 20, 200001)
    best = np.max(100 * np.exp(-rate * times) - spot * np.exp(-dividend_yield * times))
    result = greeks(None, [(0, 100, 20, vol, spot, rate, dividend_yield) for vol in (0, 1e-9, 1e-5)])
    np.testing.assert_allclose(result.price, best, atol=1e-6, rtol=0)


@pytest.mark.long
@pytest.mark.parametrize(
    "row",
    [(0, 100, 1.5, 0.3, 92, 0.06, 0.02), (1, 100, 2, 0.25, 115, 0.03, 0.07), (0, 100, 8, 0.15, 70, -0.02, -0.04)],
    ids=["put", "call", "boundaries that meet"],
)
def test_greeks_match_differences_and_each_other(row):
    moves = 1e-5 * np.eye(7)[[2, 3, 5]]
    result, by_pde = greeks(None, [row, *(row + moves), *(row - moves)]), greeks(jp.PDE(), [row])
    slopes = (result.price[1:4] - result.price[4:]) / 2e-5
    np.testing.assert_allclose([-result.theta[0], result.vega[0], result.rho[0]], slopes, rtol=2e-5)
    np.testing.assert_allclose([-by_pde.theta[0], by_pde.vega[0], by_pde.rho[0]], slopes, rtol=5e-4)


@pytest.mark.long
def test_gamma_is_smooth_down_to_the_boundary():
    rate, vol = 0.08, 0.25
    boundary = jp.solve(jp.Option(jp.Put(100.0), 1.0, AMERICAN), jp.BlackScholes(vol), jp.Market(100.0, rate)).boundary
    edge = float(boundary.upper[0])
    assert boundary.times[0] == 0 and boundary.times[-1] == 1 and boundary.upper[-1] == pytest.approx(100)
    assert np.all(np.diff(boundary.upper) > 0) and np.all(boundary.lower == 0)
    gaps = np.array([-1e-3, 1e-7, 2e-4, 4e-4, 8e-4, 2e-3, 5e-3, 0.01, 0.03, 0.1])
    rows = [(0, 100, 1, vol, edge * (1 + gap), rate, 0) for gap in gaps]
    gamma = greeks(None, rows).gamma
    assert gamma[0] == pytest.approx(0, abs=1e-12)
    # On the boundary theta is zero and delta -1, which fixes gamma.
    assert gamma[1] == pytest.approx(2 * rate * 100 / (vol * edge) ** 2, rel=1e-5)
    assert np.all(np.diff(gamma[1:]) < 0)
    far = np.abs(gaps) >= 8e-4
    np.testing.assert_allclose(greeks(jp.PDE(), rows).gamma[far], gamma[far], rtol=5e-3, atol=1e-12)


@pytest.mark.long
def test_a_long_life_gives_the_perpetual_price():
    rate, vol, spots = 0.3, 0.15, np.array([98.0, 100.0, 110.0])
    power = -2 * rate / vol**2
    edge = 100 * power / (power - 1)
    result = greeks(None, [(0, 100, 30, vol, spot, rate, 0) for spot in spots])
    assert np.all(np.abs(result.price - (100 - edge) * (spots / edge) ** power) <= np.minimum(3 * result.error, 1e-5))


def test_tight_tolerance():
    option, market = jp.Option(jp.Put(100.0), 1.0, AMERICAN), jp.Market([90.0, 100.0, 110.0], 0.03)
    prices = jp.price(option, jp.BlackScholes(0.15), market, tol=1e-9)
    np.testing.assert_allclose(prices, [10.7265416158, 4.8206437863, 1.8282251049], atol=1e-7, rtol=0)


@pytest.mark.long
def test_a_mixed_ladder_shares_its_boundaries():
    strikes, is_call = np.linspace(70, 130, BATCH), np.arange(BATCH) % 2
    ladder = problem(is_call, strikes, 1.0, 0.3, 100.0, 0.05, 0.04)
    alone = greeks(
        None, [(kind, strike, 1, 0.3, 100, 0.05, 0.04) for kind, strike in zip(is_call, strikes, strict=True)]
    )
    np.testing.assert_allclose(jp.price(*ladder), alone.price, rtol=1e-10)
    jacobians = f"[14,14,{BATCH}]"
    assert jacobians not in str(jax.make_jaxpr(jp.price)(*ladder))
    assert jacobians in str(jax.make_jaxpr(jp.price)(*problem(is_call, strikes, strikes / 100, 0.3, 100.0, 0.05, 0.04)))


@pytest.mark.long
def test_reverse_mode_under_vmap():
    rows = [(0, 100, 1, 0.3, 95, 0.05, 0.01), (0, 100, 1, 0.2, 100, 0, 0), (1, 100, 2, 0.12, 108, -0.03, -0.01)]
    slopes = jax.jit(jax.vmap(jax.grad(lambda row: jp.price(*problem(*row)))))(jnp.array(rows, float))
    result = greeks(None, rows)
    np.testing.assert_allclose(slopes[:, 2:6].T, [-result.theta, result.vega, result.delta, result.rho], rtol=1e-8)
    assert np.isfinite(slopes).all()


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxprice.PrecisionWarning")
@METHODS
def test_float32(method):
    rows = [(0, 100, 1, 0.3, 95, 0.05, 0.01), (1, 100, 20, 0.4, 120, 0.02, 0.06), (0, 100, 0.5, 0, 80, 0.05, 0.02)]
    truth = greeks(None, rows).price
    with jax.enable_x64(False):
        prices = jp.price(*problem(*np.array(rows).T), method=method)
    assert prices.dtype == np.float32
    np.testing.assert_allclose(prices, truth, atol=1e-2, rtol=0)


@pytest.mark.long
@pytest.mark.parametrize(
    ("option", "model", "market"),
    [
        (jp.Option(jp.Put(100.0), 1.0, AMERICAN), jp.Merton(0.2, 1.0, 0.0, 0.1), jp.Market(100.0)),
        (jp.Option(jp.Put(100.0), 1.0, AMERICAN, jp.Barrier(80.0)), jp.BlackScholes(0.2), jp.Market(100.0)),
        (jp.Option(jp.DigitalPut(100.0), 1.0, AMERICAN), jp.BlackScholes(0.2), jp.Market(100.0)),
        (jp.Option(jp.Put(100.0), 1.0, AMERICAN), jp.BlackScholes(0.2), jp.Market(100.0, 0, 0, jp.Dividends(0.5, 1))),
    ],
)
def test_refusals_name_the_pde(option, model, market):
    with pytest.raises(ValueError, match="ExerciseBoundary cannot price .*PDE"):
        jp.price(option, model, market, method=jp.ExerciseBoundary())


@pytest.mark.long
def test_second_derivatives_by_pde_follow_the_moving_boundary():
    def price(x, method, tol):
        option = jp.Option(jp.Put(1.0), 2.0, jp.American())
        return jp.price(option, jp.BlackScholes(x[1]), jp.Market(x[0], x[2]), method=method, tol=tol)

    x, step = np.array([0.9, 0.3, 0.05]), 1e-3 * np.eye(3)
    corners = np.array([[[x + a * i + b * j for j in step] for i in step] for a in (1, -1) for b in (1, -1)])
    truth = np.tensordot([1, -1, -1, 1], price(np.moveaxis(corners, -1, 0), None, 1e-9), 1) / 4e-6
    hessian = jax.jit(jax.hessian(price), static_argnums=(1, 2))(x, jp.PDE(), 1e-5)
    np.testing.assert_allclose(hessian, truth, rtol=0.02, atol=0.03)
