"""Heston and Bates by PDE, against reference prices, `Fourier()` and the limit of a constant variance."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import cases

import jaxprice as jp
from jaxprice import grids, schemes
from jaxprice.grids._elements.coupled import CoupledOperator, WithSharedIntegral
from jaxprice.schemes._base import System
from jaxprice.schemes._real_pole import RealPole

MODEL = jp.Heston(0.05, 1.5, 0.04, 0.6, -0.7)  # the Feller condition is violated
MARKET = jp.Market(100.0, 0.04, 0.01)
PUT = jp.Option(jp.Vanilla(105.0, False), 1.0)
CURVED = jp.Market(100.0, jp.Curve([0.3, 2.0], [0.02, 0.05]), 0.01)


# Under jit, so that nothing refines.
@functools.partial(jax.jit, static_argnames=("tol", "method"))
def solve(option, model, market, tol=None, method=None):
    return jp.solve(option, model, market, method=method or jp.PDE(), tol=tol)


@functools.partial(jax.jit, static_argnames=("tol", "method"))
def price(option, model, market, tol=None, method=None):
    return jp.price(option, model, market, method=method or jp.PDE(), tol=tol)


def fourier(option, model, market):
    return price(option, model, market, 1e-10, jp.Fourier())


def check(solution, truth, tol, scale=100.0, accuracy=0.0, label=None):
    """The price is within `tol`, says so, and does not understate its error."""
    miss = np.abs(solution.price - truth)
    found = label, miss / scale, solution.error / scale
    assert np.all(solution.status == jp.Status.OK), found
    assert np.all(miss <= tol * scale + accuracy), found
    assert np.all(miss <= 3 * solution.error + accuracy + 0.01 * tol * scale), found


def constant_variance(model):
    variance = model.vol**2, 1.0, model.vol**2, 0.0, 0.0
    if isinstance(model, jp.BlackScholes):
        return jp.Heston(*variance)
    return jp.Bates(*variance, model.intensity, model.jump_mean, model.jump_vol)


def two_sided(option):
    """A second barrier out of reach, so that up and down options share a compiled solve."""
    barrier = option.barrier
    lower, upper = (far if level is None else level for level, far in ((barrier.lower, 1e-30), (barrier.upper, 1e30)))
    return dataclasses.replace(option, barrier=dataclasses.replace(barrier, lower=lower, upper=upper))


@pytest.mark.parametrize(
    "family, tol",
    [
        *(
            pytest.param(family, 1e-5, marks=pytest.mark.long)
            for family in ("heston-european", "bates-european", "heston-barrier")
        ),
        ("heston-american", 5e-5),
    ],
)
def test_reference_prices(family, tol):
    for case in cases(family):
        option = case.option if case.option.barrier is None else two_sided(case.option)
        check(solve(option, case.model, case.market), case.price, tol, case.scale, case.accuracy, case.id)


@pytest.mark.long
@pytest.mark.parametrize(
    "family, tol", [("heston-european", 1e-7), ("heston-barrier", 1e-7), ("heston-american", 1e-5)]
)
def test_tighter_tolerance_on_request(family, tol):
    for case in cases(family):
        if case.option.vanilla_leg is not None:
            option = case.option if case.option.barrier is None else two_sided(case.option)
            miss = abs(price(option, case.model, case.market, tol) - case.price)
            assert miss <= tol * case.scale + case.accuracy, (case.id, miss / case.scale)


@pytest.mark.long
def test_random_europeans_are_right_or_flagged():
    random, flagged = np.random.default_rng(5), []
    for _ in range(120):
        v0, kappa, theta, maturity = np.exp(random.uniform(*np.log([[0.005, 0.2, 0.01, 1 / 365], [0.4, 8, 0.3, 30]])))
        model = jp.Heston(v0, kappa, theta, random.uniform(0.05, 1.2), random.uniform(-0.95, 0.95))
        strike = 100 * np.exp(random.normal() * np.sqrt(min(theta * maturity, 1.0)))
        option = jp.Option(jp.Vanilla(strike, random.random() < 0.5), maturity)
        found, scale = solve(option, model, MARKET), max(strike, 100)
        miss = abs(found.price - fourier(option, model, MARKET))
        assert miss <= 3 * found.error + 1e-7 * scale, (model, option)
        assert found.status != jp.Status.OK or miss <= 1e-5 * scale, (model, option)
        flagged.append(found.status != jp.Status.OK)
    assert np.mean(flagged) <= 0.03


@pytest.mark.long
@pytest.mark.parametrize(
    "fields",
    [
        (0.0, 2.0, 0.04, 0.5, -0.7),
        (0.04, 0.0, 0.09, 0.3, -0.5),
        (0.04, 2.0, 0.0, 0.2, 0.0),
        (0.09, 1.0, 0.02, 0.0, 0.0),
        (0.0, 1.0, 0.0, 0.0, 0.0),
        (0.04, 1.5, 0.04, 0.8, -0.95),
        (0.04, 1.5, 0.04, 0.8, 0.95),
    ],
)
def test_parameters_at_their_limits(fields):
    check(solve(PUT, jp.Heston(*fields), MARKET), fourier(PUT, jp.Heston(*fields), MARKET), 1e-5)


@pytest.mark.long
def test_one_solve_serves_all_strikes_and_spots():
    def flops(strikes, spots):
        problem = jp.Option(jp.Call(strikes), 1.0), MODEL, jp.Market(spots[:, None], 0.04)
        return price.lower(*problem).cost_analysis()["flops"]

    assert flops(np.linspace(80, 120, 10), np.linspace(90, 110, 5)) < 1.5 * flops(np.ones(1), np.ones(1))


@pytest.mark.long
def test_greeks_match_those_of_the_transform():
    option = jp.Option(jp.Call(np.array([80.0, 100.0, 115.0])), 0.75)
    ours, truth = (
        jax.jit(functools.partial(jp.greeks, method=method))(option, MODEL, MARKET)
        for method in (jp.PDE(), jp.Fourier())
    )
    names = "price", "delta", "gamma", "theta", "rho", "vega", "model"
    tables = (jax.tree.leaves([getattr(greeks, name) for name in names]) for greeks in (ours, truth))
    for found, wanted in zip(*tables, strict=True):
        np.testing.assert_allclose(found, wanted, atol=2e-4 * np.abs(wanted).max())


@pytest.mark.long
@pytest.mark.parametrize("exercise, model", [(jp.European(), (0.4, -0.1, 0.15)), (jp.American(), ())])
def test_reverse_gradient_of_a_barrier_matches_differences_in_little_memory(exercise, model):
    def value(x):
        option = jp.Option(jp.Put(x[0]), x[1], exercise, jp.Barrier(upper=x[2], rebate=1.0))
        return jp.price(option, (jp.Bates if model else jp.Heston)(*x[5:]), jp.Market(x[3], x[4]))

    x = np.array([100.0, 0.8, 120.0, 101.0, 0.05, 0.05, 1.5, 0.04, 0.4, -0.6, *model])
    compiled = jax.jit(jax.value_and_grad(value)).lower(x).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 200e6
    slopes = [(compiled(x + step)[0] - compiled(x - step)[0]) / 0.01 for step in 0.005 * np.diag(x)]
    np.testing.assert_allclose(compiled(x)[1] * x, slopes, rtol=5e-3, atol=0.02 if exercise == jp.American() else 2e-3)


@pytest.mark.long
def test_second_derivatives_pass_through_the_iterated_solves():
    def total(x):
        local = CoupledOperator(jnp.ones(3), x[0] * jnp.ones(2), x[1] * jnp.eye(2), jnp.zeros((2, 2)), 3)
        operator = WithSharedIntegral(local, 0.1 * x[1] * jnp.eye(12), x[1], 1e-12)
        system = System(operator, jnp.zeros((1, 3, 4, 2)), jnp.zeros(1), tol=1e-3)
        return RealPole(4).advance(system, jnp.ones((3, 4, 2)), jnp.ones(())).sum()

    x, value = np.array([0.3, 0.2]), jax.jit(total)
    steps = 2e-4 * np.eye(2)
    bends = [[value(x + a + b) - value(x + a - b) - value(x - a + b) + value(x - a - b) for a in steps] for b in steps]
    np.testing.assert_allclose(jax.jit(jax.hessian(total))(x), np.array(bends) / 16e-8, rtol=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("scheme", [schemes.Talbot(), schemes.Pade(), schemes.ImexPC(3, 200)], ids=repr)
def test_schemes(scheme):
    for rho in (0.0, -0.7, -0.9):
        model = dataclasses.replace(MODEL, rho=rho)
        miss = abs(price(PUT, model, MARKET, method=jp.PDE(scheme=scheme)) - fourier(PUT, model, MARKET))
        assert miss < 1e-3, (rho, miss)


@pytest.mark.long
def test_a_coarse_grid_of_the_users_is_flagged_with_its_error():
    found = solve(PUT, MODEL, MARKET, method=jp.PDE(grids.SpectralElements([20, 70, 105, 140, 300], 3)))
    assert found.status == jp.Status.INACCURATE
    assert float(found.error) == pytest.approx(float(abs(found.price - fourier(PUT, MODEL, MARKET))), rel=0.05)
    assert found.error < 0.5


@pytest.mark.parametrize(
    "method, name",
    [
        (jp.PDE(grids.Chebyshev()), "Chebyshev"),
        (jp.PDE(grids.SpectralElements(coordinate="spot")), "in the spot"),
        (jp.PDE(grids.SpectralElements(elements=1)), "one element"),
        (jp.PDE(scheme=schemes.Talbot()), "Talbot"),
        (jp.PDE(exercise=jp.methods.pde.Penalty()), "Penalty"),
    ],
)
def test_what_cannot_work_is_refused_by_name(method, name):
    model = jp.Bates(0.04, 1.0, 0.04, 0.5, -0.5, 1.0, -0.1, 0.1)
    with pytest.raises(ValueError, match=f"Bates.*{name}"):
        jp.price(jp.Option(jp.Put(100.0), 1.0, jp.American()), model, MARKET, method=method)


@pytest.mark.long
def test_custom_payoff_with_curves_and_a_proportional_dividend():
    payoff = jp.CustomPayoff(lambda s: jnp.maximum(s - 90, 0) + 2 * jnp.maximum(110 - s, 0), [90, 110])
    market = dataclasses.replace(CURVED, dividends=jp.Dividends([0.5], proportional=0.03))
    flat = jp.Market(97.0, -np.log(CURVED.discount(1.0)), 0.01)
    call, put = (fourier(jp.Option(jp.Vanilla(*leg), 1.0), MODEL, flat) for leg in ((90.0, True), (110.0, False)))
    check(solve(jp.Option(payoff, 1.0), MODEL, market), call + 2 * put, 1e-5)


@pytest.mark.long
def test_bermudans():
    for case in cases("bs-bermudan"):
        if case.option.exercise.times.size == 6:
            found = solve(case.option, constant_variance(case.model), case.market)
            check(found, case.price, 1e-5, case.scale, case.accuracy, case.id)
    dates, market = jp.Bermudan(np.arange(1, 7) / 6), jp.Market(100.0, 0.04, 0.0)
    call = jp.Option(jp.Vanilla(100.0, True), 1.0)
    check(solve(dataclasses.replace(call, exercise=dates), MODEL, market), fourier(call, MODEL, market), 1e-5)
    bermudan, american = (solve(dataclasses.replace(PUT, exercise=e), MODEL, market) for e in (dates, jp.American()))
    assert bermudan.status == jp.Status.OK
    assert fourier(PUT, MODEL, market) + 0.1 < bermudan.price < american.price - 0.01


@pytest.mark.long
def test_americans_with_constant_variance_or_nothing_to_gain():
    for case in cases("bs-american"):
        if not case.hard:
            found = solve(case.option, constant_variance(case.model), case.market)
            check(found, case.price, 5e-5, case.scale, case.accuracy, case.id)
    call, market = jp.Option(jp.Vanilla(100.0, True), 2.0), jp.Market(100.0, 0.04, 0.0)
    check(solve(dataclasses.replace(call, exercise=jp.American()), MODEL, market), fourier(call, MODEL, market), 5e-5)
    assert solve(dataclasses.replace(PUT, exercise=jp.American()), MODEL, jp.Market(70.0, 0.08, 0.0)).price == 35.0


@pytest.mark.long
def test_restarted_american():
    case = cases("heston-american")[2]
    found = price(*case.problem, 1e-4, jp.PDE(exercise=jp.methods.pde.Restart()))
    assert abs(found - case.price) < 1e-4 * case.scale


@pytest.mark.long
@pytest.mark.parametrize(
    "family, numbers, tol",
    [
        ("bs-barrier", (12, 14, 20, 22), 1e-5),  # knock-ins with rebates
        ("bs-discrete-barrier", (5, 9, 11, 13), 1e-5),
        ("bs-cash-dividend", (4, 8, 11, 12, 15), 5e-5),  # Americans
        ("merton-barrier", (1, 2, 3, 4), 1e-5),
    ],
)
def test_constant_variance_gives_the_one_factor_prices(family, numbers, tol):
    for case in (cases(family)[number - 1] for number in numbers):
        option = case.option if case.option.barrier is None else two_sided(case.option)
        found = solve(option, constant_variance(case.model), case.market)
        check(found, case.price, tol, case.scale, case.accuracy, case.id)


@pytest.mark.long
@pytest.mark.parametrize(
    "payoff, barrier, model",
    [
        (jp.Call(95.0), jp.Barrier(lower=90.0, knock="in", rebate=1.0), jp.BlackScholes(0.25)),
        (jp.Put(100.0), jp.Barrier(lower=85.0, rebate=2.0), jp.Merton(0.25, 0.5, -0.15, 0.2)),
    ],
)
def test_american_barriers_match_one_factor(payoff, barrier, model):
    option, market = (
        jp.Option(payoff, 1.0, jp.American(), barrier),
        jp.Market(100.0, 0.03, 0.07 * (model.jumps is None)),
    )
    miss = abs(price(option, constant_variance(model), market) - price(option, model, market))
    assert miss < 5e-3, miss


@pytest.mark.long
def test_float32():
    truth = float(fourier(PUT, MODEL, MARKET))
    with jax.enable_x64(False), pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxprice._core.checks.warn_once_in_float32", lambda: None)
        problem = jp.Option(jp.Put(105.0), 1.0), jp.Heston(0.05, 1.5, 0.04, 0.6, -0.7), jp.Market(100.0, 0.04, 0.01)
        found = solve(*problem)
        assert found.price.dtype == np.float32
        check(found, truth, 1e-4)
