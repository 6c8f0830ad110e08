"""Autocalls, events of a user's own, windows, rebates, asset payoffs and compound options under Black-Scholes."""

import collections

import jax
import numpy as np
import pytest
from dated_truth import Quadrature
from reference import published
from stacking import stack

import jaxprice as jp

MONTHS = np.arange(1, 13) / 12
MODEL, MARKET = jp.BlackScholes(0.2), jp.Market(100.0, 0.06, 0.02)
PUT = jp.Option(jp.Put(100.0), 1.0)


class Choice(jp.contracts.Event):
    other: jp.Option

    def before(self, held, index, other):
        return held.maximum(other)


class Coupons(jp.contracts.Event):
    level: jax.Array = jp.models.parameter(0.0)
    amount: jax.Array = jp.models.parameter()

    def before(self, held, index):
        return held + jp.DigitalCall(self.level, self.amount)


class IssuerCall(jp.contracts.Event):
    def before(self, held, index):
        return held.minimum(100.0)


def unrefined(*problem, verb=jp.solve, **settings):
    return jax.jit(lambda *parts: verb(*parts, **settings))(*problem)


def assert_meets(solution, truth, tol, accuracy=1e-9):
    miss = np.abs(solution.price - np.asarray(truth))
    assert np.all(solution.status == jp.Status.OK)
    assert np.all(miss <= 100 * tol + accuracy) and np.all(miss <= 3 * solution.error + accuracy)


@pytest.mark.parametrize(
    ("family", "method"),
    [
        ("asset-or-nothing", None),
        ("two-rebates", None),
        ("compound", None),
        ("window-barrier", None),
        pytest.param("two-rebates", jp.PDE(), marks=pytest.mark.long),
    ],
)
def test_published_prices(family, method):
    groups = collections.defaultdict(list)
    for case in published(family):
        groups[jax.tree.structure(case.problem)].append(case)
    for cases in groups.values():
        found = unrefined(*stack([case.problem for case in cases]), method=method)
        assert isinstance(found.method, jp.PDE if method or family == "window-barrier" else jp.ClosedForm)
        assert_meets(found, np.array([case.price for case in cases]), 0.0, np.array([case.accuracy for case in cases]))


def test_the_published_autocallable():
    called = jp.Autocall(MONTHS, 102.0, 100 * np.exp(0.092 * MONTHS))
    note = jp.Option(jp.AssetPut(80.0) + jp.DigitalCall(80.0, 100.0), 1.0, redemption=called)
    assert_meets(jp.solve(note, MODEL, MARKET), 97.506849, 0.0, 5e-7)


@pytest.mark.parametrize(
    "model", [jp.Heston(0.04, 2.0, 0.05, 0.5, -0.6), jp.Bachelier(20.0)], ids=["Fourier", "normal"]
)
def test_asset_payoffs_make_up_the_forward(model):
    strikes = np.array([0.0, 90.0, 130.0])
    calls, puts = (jp.price(jp.Option(kind(strikes), 1.0), model, MARKET) for kind in (jp.AssetCall, jp.AssetPut))
    assert np.allclose(calls + puts, 100 * np.exp(-0.02), rtol=0, atol=1e-6)
    assert abs(puts[0]) < 1e-6 and 0 < puts[1] < puts[2]


def test_payoffs_add_and_scale():
    payoff = 3 + np.array([1.0, 2.0]) * jp.Call(100.0) - jp.DigitalPut(90.0, 4.0)
    assert np.array_equal(payoff(np.array([[80.0], [110.0]])), [[-1, -1], [13, 23]])
    parts = [jp.price(jp.Option(each, 1.0), MODEL, MARKET) for each in (jp.Call(100.0), jp.DigitalPut(90.0, 4.0))]
    expected = 3 * np.exp(-0.06) + np.array([1.0, 2.0]) * parts[0] - parts[1]
    assert np.allclose(jp.price(jp.Option(payoff, 1.0), MODEL, MARKET), expected, rtol=1e-13)


CALLED = jp.Autocall([0.5], 110.0, 5.0)


@pytest.mark.parametrize(
    ("option", "model", "method", "words"),
    [
        (jp.Option(jp.Put(100.0), 1.0, redemption=CALLED), MODEL, jp.ClosedForm(), "the event Autocall"),
        (jp.Option(jp.Put(100.0), 1.0, redemption=CALLED), MODEL, jp.Fourier(), "the event Autocall"),
        (jp.Option(jp.Put(100.0), 1.0, jp.American(), redemption=CALLED), MODEL, jp.ExerciseBoundary(), "vent"),
        (jp.Option(jp.Put(100.0), 1.0, redemption=CALLED), jp.Bachelier(20.0), None, "Autocall under Bachelier"),
        (jp.Option(jp.Put(100.0), 1.0, barrier=jp.Barrier(80.0, window=(0, 1))), MODEL, jp.ClosedForm(), "a window"),
        (jp.Option(jp.Call(5.0), 0.5, on=jp.Option(jp.Put(100.0), 1.0, on=jp.Average())), MODEL, None, "on Average"),
        (jp.Option(jp.Call(5.0), 1.5, on=PUT), MODEL, None, "inner Option.maturity must be at least the outer"),
        (
            jp.Option(jp.Call(5.0), 0.5, on=jp.Option(jp.Put(100.0), 1.0, barrier=jp.Barrier(80.0))),
            MODEL,
            None,
            "window",
        ),
        (jp.Option(jp.Call(5.0), 0.5, on=jp.Option(jp.Put(100.0), 1.0, redemption=CALLED)), MODEL, None, "redemption"),
        (jp.Option(jp.Put(100.0), 1.0, barrier=jp.Barrier(80.0, window=(0.6, 0.5))), MODEL, None, "Barrier.window"),
        (jp.Option(jp.Put(100.0), 1.0, redemption=jp.Autocall([0.5, 0.5], 1, 1)), MODEL, None, "strictly increasing"),
    ],
)
def test_what_cannot_be_priced_is_named(option, model, method, words):
    with pytest.raises(ValueError, match=words):
        jp.price(option, model, MARKET, method=method)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: jp.Barrier(80.0, 120.0, "in", upper_rebate=1.0), "for a knock-out"),
        (lambda: jp.Barrier(80.0, upper_rebate=1.0), "upper is None"),
        (lambda: jp.Barrier(80.0, window=0.5), "a pair"),
        (lambda: jp.Barrier(80.0, window=[(0.1, 0.3), (0.5, 0.8)]), "is one window"),
        (lambda: jp.Autocall([0.5, 1.0], [1.0, 2.0, 3.0], 1.0), "Autocall.levels has shape"),
        (lambda: jp.Option(jp.Put(100.0), 1.0, events=[0.5]), "must be a contracts.Event"),
    ],
)
def test_mistaken_terms_are_named(build, words):
    with pytest.raises(ValueError, match=words):
        build()


@pytest.mark.long
def test_choosers_simple_and_complex():
    # The second's put outlives its call, and the third's expires on the day of the choice.
    put = jp.Option(jp.Put(np.array([50.0, 48.0, 52.0])), np.array([0.5, 0.9, 0.25]))
    model, market = jp.BlackScholes(0.25), jp.Market(50.0, 0.08)
    found = unrefined(jp.Option(jp.Call(50.0), 0.5, events=Choice(0.25, put)), model, market)
    grid = Quadrature(0.25, 0.08, spot=50.0, reach=1.0, panels=4000)
    then = jp.Market(grid.spots[:, None], 0.08)
    held = [
        jp.price(each, model, then)
        for each in (jp.Option(jp.Call(50.0), 0.25), jp.Option(put.payoff, put.maturity - 0.25))
    ]
    assert_meets(found, [grid.back(each, 0.25, 50.0) for each in np.maximum(*held).T], 1e-7, 1e-7)
    assert abs(found.price[0] - 6.1071) < 1e-4  # Haug (1998)


def _note(grid, dates, strike, event, later=1.0):
    """A note that pays 100, less a put if the spot has touched 70. `event(values, index)` happens on each date."""
    hit, whole = later * (100 - np.maximum(strike - grid.spots, 0.0)), np.full_like(grid.spots, later * 100)
    for index in reversed(range(len(dates))):
        hit, whole = event(hit, index), event(np.where(grid.spots > 70, whole, hit), index)
        spots, years = None if index else np.array(100.0), np.diff(dates, prepend=0.0)[index]
        hit, gap = grid.back(hit, years, spots), grid.back((whole - hit) * (grid.spots > 70), years, spots, wall=70.0)
        whole = hit + gap
    return whole


@pytest.mark.long
def test_a_ladder_of_coupon_notes_with_a_knock_in_put():
    dates, levels, strikes = np.arange(1, 5) / 4, np.array([105.0, 100.0, 95.0, 90.0]), np.array([100.0, 85.0])
    note = jp.Option(
        jp.Cash(100.0) - jp.Put(strikes),
        1.0,
        barrier=jp.Barrier(70.0, knock="in", rebate=100.0),
        payment=1.1,
        redemption=jp.Autocall(dates, levels, 100.0),
        events=Coupons(dates, 80.0, 2.0),
    )
    grid = Quadrature(0.2, 0.06, 0.02, [70.0, 80.0, *levels, *strikes], reach=1.6, panels=30)

    def event(values, index):
        return np.where(grid.spots >= levels[index], 100.0, values) + 2.0 * (grid.spots > 80)

    assert_meets(unrefined(note, MODEL, MARKET), [_note(grid, dates, k, event, np.exp(-0.006)) for k in strikes], 1e-7)


@pytest.mark.long
def test_an_issuers_call_reaches_a_note_that_has_knocked_in_and_one_that_has_not():
    dates = np.array([0.5, 1.0])
    events = Coupons(dates, 0.0, 6.0), IssuerCall(dates)
    note = jp.Option(100 - jp.Put(100.0), 1.0, barrier=jp.Barrier(70.0, knock="in", rebate=100.0), events=events)
    grid = Quadrature(0.2, 0.06, 0.02, [70.0, 100.0], reach=1.4, panels=300)
    truth = _note(grid, dates, 100.0, lambda values, _: np.minimum(values, 100.0) + 6.0)
    assert_meets(unrefined(note, MODEL, MARKET), truth, 1e-7, 2e-6)


@pytest.mark.long
def test_windows_that_open_and_close_anywhere():
    starts, ends = np.array([0.0, 0.3, 0.3, 0.5, 0.99, 1.2]), np.array([0.4, 0.6, 0.31, 0.5, 2.0, 1.5])
    grid = Quadrature(0.2, 0.06, 0.02, [95.0, 100.0], reach=1.6, panels=160)
    plain = jp.price(jp.Option(jp.Call(100.0), 1.0), MODEL, MARKET)

    def out(start, end):
        values, end = np.maximum(grid.spots - 100, 0.0), min(end, 1.0)
        values = (grid.back(values, 1 - end) if end < 1 else values) * (grid.spots > 95)
        if start == 0:
            return grid.back(values, end, 100.0, wall=95.0)
        values = grid.back(values, end - start, wall=95.0) * (grid.spots > 95) if end > start else values
        return grid.back(values, start, 100.0)

    truth = [plain - out(start, end) if start < 1 else 0.0 for start, end in zip(starts, ends, strict=True)]
    option = jp.Option(jp.Call(100.0), 1.0, barrier=jp.Barrier(95.0, knock="in", window=(starts, ends)))
    assert_meets(unrefined(option, MODEL, MARKET), np.array(truth), 1e-7)


@pytest.mark.long
def test_compound_options_by_pde_agree_with_the_formula():
    # Maturities that are far apart, close and equal; a strike of zero; and one that expires today.
    first, last = np.array([0.5, 0.5, 1.0, 1.0, 0.25, 0.0]), np.array([2.0, 0.501, 1.0, 1.2, 1.0, 1.0])
    inner = jp.Option(jp.Vanilla(np.array([100, 95, 105, 110, 100, 100]), [1, 0, 1, 0, 1, 0]), last, payment=last + 0.1)
    option = jp.Option(jp.Vanilla(np.array([8, 1, 3, 12, 0, 2]), [1, 1, 0, 0, 1, 1]), first, on=inner)
    market = jp.Market(100.0, jp.Curve([0.4, 3.0], [0.02, 0.05]), 0.01)
    exact = unrefined(option, MODEL, market)
    assert isinstance(exact.method, jp.ClosedForm)
    assert_meets(unrefined(option, MODEL, market, method=jp.PDE()), exact.price, 1e-7)
    assert np.allclose(exact.price[4:], jp.price(inner, MODEL, market)[4:] - np.array([0, 2]), rtol=0, atol=1e-7)


def _by_tree(start, end, steps=4000):
    """An American put at 100 that is knocked out for 1 at 85, on a trinomial tree with the barrier on a node."""
    gap = np.log(100 / 85) / np.round(np.log(100 / 85) / (0.2 * np.sqrt(3 / steps)))
    spots, drift = 100 * np.exp(gap * np.arange(-300, 301)), 0.02 / steps / gap
    spread, paid = 0.04 / steps / gap**2 + drift**2, np.maximum(100 - spots, 0.0)
    values, weights = paid, np.exp(-0.06 / steps) * np.array([(spread + drift) / 2, 1 - spread, (spread - drift) / 2])
    for step in range(steps - 1, -1, -1):
        values = np.convolve(values, weights, "same")
        values = np.maximum(np.where((spots < 85.001) & (start <= step / steps <= end), 1.0, values), paid)
    return values[300]


@pytest.mark.long
def test_an_american_with_a_window():
    starts, ends = np.array([0.0, 0.3, 0.5]), np.array([0.4, 0.6, 1.0])
    option = jp.Option(jp.Put(100.0), 1.0, jp.American(), jp.Barrier(85.0, rebate=1.0, window=(starts, ends)))
    assert_meets(jp.solve(option, MODEL, MARKET), list(map(_by_tree, starts, ends)), 1e-5, 6e-4)


@pytest.mark.long
def test_a_call_on_an_american_put():
    grid = Quadrature(0.2, 0.06, 0.02, reach=1.0, panels=200)
    inner = jp.price(jp.Option(jp.Put(100.0), 0.6, jp.American()), MODEL, jp.Market(grid.spots, 0.06, 0.02))
    option = jp.Option(jp.Call(3.0), 0.4, on=jp.Option(jp.Put(100.0), 1.0, jp.American()))
    assert_meets(unrefined(option, MODEL, MARKET), grid.back(np.maximum(inner - 3, 0.0), 0.4, 100.0), 1e-5, 1e-5)
