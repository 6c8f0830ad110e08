"""Bare calls of other sizes and other days reuse their programs, and padding changes no price."""

import jax
import numpy as np
import pytest
from black_truth import black_price
from watching import programs

import jaxprice as jp
from jaxprice._core.tiling import Tiling, lay_out

MODEL, HESTON, MARKET = jp.BlackScholes(0.25), jp.Heston(0.04, 1.5, 0.05, 0.5, -0.7), jp.Market(100.0, 0.04, 0.01)
AMERICAN = jp.American()


@pytest.fixture(autouse=True)
def no_disk(monkeypatch):
    monkeypatch.setenv("JAXPRICE_CACHE", "off")


def listed(size, seed=0):
    draw = np.random.default_rng(seed)
    return draw.uniform(80, 120, size), draw.choice(np.linspace(0.25, 2, 8), size)


def put(strike, maturity, vol=0.25):
    return np.exp(-0.04 * maturity) * black_price(100 * np.exp(0.03 * maturity), strike, vol * np.sqrt(maturity), -1)


def traced(*problem, **choices):
    """The solution from a program of exactly this shape, with no padding and separate fine and coarse solves."""
    return jax.jit(lambda *problem: jp.solve(*problem, **choices))(*problem)


@pytest.mark.parametrize("size", [1, 2, 7, 40, 333])
def test_every_element_has_a_cell_and_rows_share_their_keys(size):
    tiling, key = Tiling(((1, 1), (8, 1), (4, 16)), 100, 30, 1), listed(size)[1]
    layout = lay_out(tiling, (size,), [key])
    assert np.array_equal(layout.source[layout.cell], np.arange(size))
    assert not np.ptp(key[layout.source].reshape(-1, layout.tile[1]), axis=1).any()
    assert layout.source.size == layout.pieces * np.prod(layout.tile)


@pytest.mark.parametrize(
    "method", [jp.ClosedForm(), *(pytest.param(each, marks=pytest.mark.long) for each in (jp.Fourier(), jp.PDE()))]
)
def test_any_number_of_options_takes_four_programs(method):
    with programs() as seen:
        for size in (1, 2, 5, 6, 17, 100, 999, 10_000, 100_000):
            strike, maturity = listed(size)
            price = jp.price(jp.Option(jp.Put(strike), maturity), MODEL, MARKET, method=method)
            np.testing.assert_allclose(price, put(strike, maturity), atol=1e-6)
    assert 1 <= seen.compiled <= 4


def test_a_flat_list_shares_its_solves():
    strike, maturity = listed(1000)
    tiling = jp.Fourier().tiling(jp.Option(jp.Put(strike), maturity), HESTON, MARKET, jp.methods.Resolution(1e-8))
    layout = lay_out(tiling._replace(cheap=()), (1000,), [maturity])
    assert layout.pieces * layout.tile[0] <= 40


def test_a_new_curve_and_the_other_side_reuse_the_program():
    jp.price(jp.Option(jp.Call([90.0, 100.0]), 1.0), MODEL, jp.Market(100.0, jp.Curve([1.0, 2.0], [0.01, 0.02])))
    with programs() as seen:
        curve = jp.Curve([0.1, 0.5, 0.7], [0.03, 0.03, (0.04 * 3 - 0.03 * 0.5) / 2.5 * 0.2 / 0.7 + 0.03 * 0.5 / 0.7])
        price = jp.price(jp.Option(jp.Put([90.0, 100.0, 110.0]), 3.0), MODEL, jp.Market(100.0, curve, 0.01))
    np.testing.assert_allclose(price, put(np.array([90.0, 100.0, 110.0]), 3.0), rtol=1e-12)
    assert seen.traced == 0


def paying(*times):
    return jp.Market(100.0, 0.04, 0.01, jp.Dividends(list(times), 1.0))


def spline(shift):
    return jp.LocalVol(jp.models.SplineVol(np.array([70.0, 100, 130]) + shift, [0.3, 1 + shift], [0.3, 0.24, 0.2]))


def ladder(size, *terms, **more):
    return jp.Option(jp.Put(np.linspace(90, 110, size)), 1.0, *terms, **more)


def watched(dates):
    return jp.Barrier(lower=70.0, monitoring_times=np.arange(1, dates + 1) / dates)


DAYS = {
    "flat American": [(ladder(n, AMERICAN), MODEL, MARKET) for n in (5, 6)],
    "dividends": [
        (ladder(5, AMERICAN), MODEL, paying(0.2, 0.5, 0.8)),
        (ladder(6, AMERICAN), MODEL, paying(0.1, 0.3, 0.6, 0.9)),
    ],
    "Bermudan": [(ladder(n, jp.Bermudan(np.arange(1, n + 1) / n)), MODEL, MARKET) for n in (4, 6)],
    "monitoring under jumps": [
        (ladder(n, barrier=watched(n)), jp.Kou(0.2, 1.0, 0.4, 9.0, 6.0), MARKET) for n in (3, 4)
    ],
    "knots": [(ladder(5), spline(0.0), MARKET), (ladder(6), spline(0.5), MARKET)],
}


@pytest.mark.long
@pytest.mark.parametrize("kind", DAYS)
def test_the_next_days_problem_compiles_nothing_and_has_its_own_price(kind):
    first, second = DAYS[kind]
    jp.solve(*first)
    with programs() as seen:
        bare = jp.solve(*second)
    exact = traced(*second)
    assert seen.traced == 0 and np.all(np.abs(bare.price - exact.price) <= bare.error + exact.error)
    if kind in ("flat American", "dividends", "knots"):
        # Their sizes do not depend on the padding, so the one traced body must give the same estimate as two.
        np.testing.assert_allclose(bare.error, exact.error, rtol=0.02, atol=1e-10)


@pytest.mark.long
def test_a_fit_to_another_days_chain_compiles_nothing():
    def fitted(size, **more):
        strike, maturity = listed(size, size)
        option = jp.Option(jp.Put(strike), maturity)
        prices = np.asarray(traced(option, HESTON, MARKET).price)
        return jp.calibrate(jp.Heston(0.1, 1.0, 0.1, 1.0, 0.0), option, MARKET, prices=prices, **more)

    fitted(300)
    with programs() as seen:
        fit = fitted(310)
    assert seen.traced == 0 and float(fit.model.rho) == pytest.approx(-0.7, abs=1e-6)
    told = []
    slow = fitted(310, progress=lambda step, cost: told.append((step, cost)))
    steps, costs = np.transpose(told)
    assert np.array_equal(steps, np.arange(len(told))) and np.all(np.diff(costs) <= 0) and costs[-1] < 1e-10
    assert float(slow.model.rho) == pytest.approx(-0.7, abs=1e-6)


@pytest.mark.long
def test_a_steered_fit_finds_the_minimum_that_exact_slopes_do():
    option = jp.Option(jp.Put(np.linspace(85, 115, 9)), np.array([[0.25], [0.5], [1.0], [2.0]]))
    noise = 0.002 * np.random.default_rng(0).standard_normal((4, 9))  # synthetic quotes
    vols = jp.implied_vol(jp.price(option, HESTON, MARKET), option, MARKET) + noise
    start = jp.LocalVol(jp.models.SplineVol.for_quotes(option, MARKET, vols, spots=6))
    steered, exact = (
        jp.calibrate(start, option, MARKET, implied_vols=vols, tol=1e-5, method=method) for method in (None, jp.PDE())
    )
    assert steered.status == exact.status == jp.Status.OK
    assert np.all(np.abs(steered.model.fn.vols - exact.model.fn.vols) < 0.1 * exact.standard_errors.fn.vols)
    np.testing.assert_allclose(steered.standard_errors.fn.vols, exact.standard_errors.fn.vols, rtol=0.05)
    own = jp.implied_vol(jp.price(option, steered.model, MARKET, tol=1e-5), option, MARKET)
    np.testing.assert_allclose(steered.residuals, own - vols, atol=1e-6)


def by_date(spots, times):
    """A vol that depends on time alone, so that prices are Black's at its root mean square."""
    dates = np.linspace(0.2, 0.8, times)
    vols = 0.2 + 0.1 * dates**2
    fine = np.exp(np.interp((np.arange(100_000) + 0.5) / 100_000, dates, np.log(vols)))
    return jp.LocalVol(jp.models.SplineVol(np.geomspace(70, 140, spots), dates, vols[:, None])), np.mean(fine**2) ** 0.5


def skewed(spots, times):
    levels, dates = np.geomspace(70, 140, spots), np.linspace(0.2, 1.5, times)
    return jp.LocalVol(jp.models.SplineVol(levels, dates, (0.2 + 0.03 * dates[:, None]) * (levels / 100) ** -0.4))


@pytest.mark.long
def test_another_number_of_knots_reuses_the_program():
    jp.price(ladder(5), by_date(7, 8)[0], MARKET)
    for shape in ((4, 5), (7, 6), (5, 8)):
        model, vol = by_date(*shape)
        with programs() as seen:
            price = jp.price(ladder(5), model, MARKET)
        np.testing.assert_allclose(price, put(np.linspace(90, 110, 5), 1.0, vol), atol=1e-6)
        assert seen.traced == 0


@pytest.mark.long
def test_spare_knots_leave_each_vega_in_its_place():
    option, model = ladder(3), skewed(4, 3)
    greeks = jp.greeks(option, model, MARKET)
    assert greeks.model.fn.vols.shape == greeks.errors.model.fn.vols.shape == (3, 3, 4)
    for cell, bump in zip(np.ndindex(3, 4), 1e-4 * np.eye(12).reshape(12, 3, 4), strict=True):
        up, down = (
            jp.price(option, jp.LocalVol(jp.models.SplineVol(model.fn.spots, model.fn.times, vols)), MARKET)
            for vols in (model.fn.vols + bump, model.fn.vols - bump)
        )
        np.testing.assert_allclose(greeks.model.fn.vols[:, *cell], (up - down) / 2e-4, atol=2e-3)


@pytest.mark.long
def test_a_fit_with_another_number_of_knots_compiles_nothing_and_keeps_its_penalty():
    option = jp.Option(jp.Put(np.linspace(75, 130, 9)), np.linspace(0.2, 2, 7)[:, None])

    def fitted(*shape, **more):
        true = skewed(*shape)
        start = jp.LocalVol(jp.models.SplineVol(true.fn.spots, true.fn.times, 0.3, smoothing=0.5))
        return jp.calibrate(start, option, MARKET, prices=jp.price(option, true, MARKET), **more)

    fitted(6, 6)
    with programs() as seen:
        fit = fitted(4, 5)
    assert seen.traced == 0 and fit.status == jp.Status.OK
    np.testing.assert_allclose(fit.model.fn.vols, skewed(4, 5).fn.vols, atol=0.02)
    # A penalty of the user's own sees no spare knots.
    stated = fitted(4, 5, penalty=lambda model: 0.5 * model.fn.roughness())
    np.testing.assert_allclose(fit.model.fn.vols, stated.model.fn.vols, atol=1e-7)
