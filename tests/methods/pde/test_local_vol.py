"""Local volatility and CEV against exact prices. Formulas are chosen by a traced index, to share compilations."""

import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from jax.tree_util import Partial
from local_truth import black_call, cev_call, integral, scaled_cev_call, two_level_call

import jaxprice as jp
from jaxprice.schemes import Talbot

CASES = reference.cases("local-vol-european")
PILLARS, LEVELS = np.linspace(0.05, 0.95, 13), 0.2 + 0.08 * np.sin(7.0 * np.arange(13))
IN_TIME = {
    "jump": (lambda t: 0.2 + 0.3 * (t > 0.37), [0.37]),
    "one day": (lambda t: 0.2 + 1.5 * (t > 0.61) * (t < 0.61 + 1 / 365), [0.61, 0.61 + 1 / 365]),
    "spike": (lambda t: 0.1 + 3 * jnp.exp(-(((t - 0.123) / 1e-3) ** 2)), [0.113, 0.123, 0.133]),
    "kinks": (lambda t: jnp.interp(t, PILLARS, LEVELS), PILLARS),
    "from zero": (lambda t: 0.4 * jnp.sqrt(t), []),
    "needle": (lambda t: 0.2 + 5 * jnp.exp(-(((t - 0.4567) / 1e-5) ** 2)), [0.4566, 0.4567, 0.4568]),
    "ripple": (lambda t: 0.3 + 0.1 * jnp.sin(900 * t), np.linspace(0, 1, 30)),
}
FORMULAS = {
    **{case.id: case.model.fn for case in CASES},
    **{name: lambda s, t, vol=vol: vol(t) for name, (vol, _) in IN_TIME.items()},
    "two levels": lambda s, t: jnp.where(s < 103.7, 0.5, 0.15),
    "moving jump": lambda s, t: jnp.where(s < 103.7 * jnp.exp(0.2 * t), 0.5, 0.15),
    "undefined": lambda s, t: 0.03 * jnp.sqrt(s - 80),
}


def _chosen(index, spot, time):
    return jax.lax.switch(index, list(FORMULAS.values()), spot, time)


def named(name):
    return jp.LocalVol(Partial(_chosen, jnp.asarray(list(FORMULAS).index(name))))


def call(strike, maturity):
    return jp.Option(jp.Vanilla(strike, True), maturity)


# Under jit nothing refines, so these judge the default sizes.
greeks, solve = jax.jit(jp.greeks), jax.jit(jp.solve)


def assert_accurate(result, truth, tol):
    assert np.all(result.status == jp.Status.OK)
    np.testing.assert_allclose(result.price, truth, rtol=0, atol=tol)


def slope(fn, x, step):
    return (8 * (fn(x + step) - fn(x - step)) - (fn(x + 2 * step) - fn(x - 2 * step))) / (12 * step)


@pytest.mark.long
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.id)
def test_reference_prices_and_greeks(case):
    result = greeks(case.option, named(case.id), case.market)
    assert_accurate(result, case.price, 1e-7 * case.scale)
    for name, value in case.greeks.items():
        assert getattr(result, name) == pytest.approx(value, abs=1e-7)


@pytest.mark.parametrize("case", reference.cases("cev-european"), ids=lambda case: case.id)
def test_cev_reference_prices_with_greeks_of_the_closed_form(case):
    result = greeks(*case.problem)
    assert_accurate(result, case.price, 1e-8 * case.scale)
    strike, market = float(case.option.payoff.strike), case.market
    point = {"spot": market.spot, "time": case.option.maturity, "rate": market.rate, **vars(case.model)}
    point = {name: float(value) for name, value in point.items()}

    def exact(spot, time, rate, vol, beta):
        growth = rate - float(market.dividend_yield)
        value = scaled_cev_call(spot, strike, time, beta, lambda _: vol, lambda t: growth * t)[0]
        return np.exp(-rate * time) * (
            value - (1 - float(case.option.payoff.is_call)) * (spot * np.exp(growth * time) - strike)
        )

    def along(name):
        return lambda value: exact(**{**point, name: value})

    step = 0.01 * point["vol"] * point["spot"] ** point["beta"] * point["time"] ** 0.5
    expected = [
        (result.delta, slope(along("spot"), point["spot"], step)),
        (result.gamma, slope(lambda spot: slope(along("spot"), spot, step), point["spot"], step)),
        (result.theta, -slope(along("time"), point["time"], 0.005 * point["time"])),
        (result.rho, slope(along("rate"), point["rate"], 1e-3)),
        (result.vega, slope(along("vol"), point["vol"], 0.005 * point["vol"])),
        (result.model.beta, slope(along("beta"), point["beta"], 1e-3)),
    ]
    np.testing.assert_allclose(*np.transpose(expected), rtol=2e-6)


@pytest.mark.long
@pytest.mark.parametrize("name", list(IN_TIME)[:5])
def test_a_sharp_feature_in_time_is_resolved(name):
    vol, breaks = IN_TIME[name]
    result = greeks(call(105.0, 1.0), named(name), jp.Market(100.0))
    variance = integral(lambda t: float(vol(t)) ** 2, 1.0, breaks)
    assert_accurate(result, black_call(100.0, 105.0, variance), 1e-7 * 105)
    # Theta uses up today's variance, wherever the features lie; vega shifts the whole function.
    per_variance = slope(lambda w: black_call(100.0, 105.0, w), variance, 1e-4)
    if name != "from zero":
        assert result.theta == pytest.approx(-per_variance * float(vol(0.0)) ** 2, rel=1e-5)
    assert result.vega == pytest.approx(2 * per_variance * integral(lambda t: float(vol(t)), 1.0, breaks), rel=1e-5)


@pytest.mark.long
@pytest.mark.parametrize("name", ["needle", "ripple"])
def test_what_is_too_sharp_is_flagged_with_an_honest_error(name):
    vol, breaks = IN_TIME[name]
    result = greeks(call(105.0, 1.0), named(name), jp.Market(100.0))
    exact = black_call(100.0, 105.0, integral(lambda t: float(vol(t)) ** 2, 1.0, breaks))
    assert result.status == jp.Status.INACCURATE
    assert abs(result.price - exact) < 10 * result.error


@pytest.mark.long
def test_a_jump_in_the_spot_is_resolved():
    def exact(spot):
        return two_level_call(spot, 103.7, 110.0, 0.8, 0.5, 0.15)

    result = greeks(call(110.0, 0.8), named("two levels"), jp.Market(100.0))
    assert_accurate(result, exact(100.0), 1e-7 * 110)
    assert result.delta == pytest.approx(slope(exact, 100.0, 0.1), abs=1e-7)


@pytest.mark.long
@pytest.mark.parametrize("name", ["moving jump", "undefined"])
def test_a_volatility_that_no_mesh_follows_is_flagged(name):
    assert greeks(call(110.0, 0.8), named(name), jp.Market(100.0)).status == jp.Status.INACCURATE


CURVED = jp.Market(100.0, jp.Curve([0.3, 1.0, 4.0], [0.01, 0.05, 0.03]), jp.Curve([0.5, 2.0], [0.04, 0.01]))
SKEWED = jp.LocalVol(lambda s, t: (0.25 + 0.15 / (1 + 3 * t)) * (s / 100) ** -0.8)


def skewed_exact(strike, maturity):
    def carry(t):
        interest = np.interp(t, [0, 0.3, 1, 4], [0, 0.003, 0.05, 0.12])
        return interest - np.interp(t, [0, 0.5, 2, 4], [0, 0.02, 0.02, 0.02])

    def scale(t):
        return (0.25 + 0.15 / (1 + 3 * t)) * 100**0.8

    return scaled_cev_call(100.0, strike, maturity, 0.2, scale, carry, [0.3, 0.5, 1.0, 2.0])


@pytest.mark.long
def test_a_mixed_surface_from_one_day_to_four_years():
    strikes, maturities = np.geomspace(20, 400, 31), np.array([1 / 365, 0.02, 0.3, 0.77, 1.0, 4.0])[:, None]
    is_call = np.arange(31) % 2 == 0
    calls = np.array([skewed_exact(strikes, each)[0] for each in maturities[:, 0]])
    truth = CURVED.discount(maturities) * (calls - ~is_call * (CURVED.forward(maturities) - strikes))
    assert_accurate(solve(jp.Option(jp.Vanilla(strikes, is_call), maturities), SKEWED, CURVED), truth, 1e-7 * 100)


@pytest.mark.long
def test_a_flat_list_of_digitals():
    random = np.random.default_rng(0)
    strikes, maturities = random.uniform(50, 160, 40), random.uniform(0.05, 4, 40)
    above = np.array([skewed_exact(*each)[1] for each in zip(strikes, maturities, strict=True)])
    result = solve(jp.Option(jp.DigitalPut(strikes), maturities), SKEWED, CURVED)
    assert_accurate(result, CURVED.discount(maturities) * (1 - above), 1e-7)


@pytest.mark.long
def test_a_surface_is_one_solve():
    def size(strikes, maturities):
        option = jp.Option(jp.BullSpread(strikes, strikes + 5), maturities)
        loops = [
            step for step in _steps(jax.make_jaxpr(jp.price)(option, SKEWED, CURVED)) if step.primitive.name == "scan"
        ]
        return max(var.aval.size for step in loops for var in step.outvars)

    assert size(np.linspace(80, 120, 300), np.linspace(0.1, 2, 300)) == size(np.ones(3), np.ones((2, 1)))


def _steps(program):
    for step in program.eqns:
        yield step
        if step.primitive.name == "jit":
            yield from _steps(step.params["jaxpr"])


# With no rates, S + 50 is lognormal on the clock of the variance, which jumps at time 0.4.
DISPLACED = jp.LocalVol(lambda s, t: jnp.where(t < 0.4, 0.1 + 0.1 * t, 0.2) * (s + 50) / s)


def clock(times):
    return np.array([integral(lambda t: (0.1 + 0.1 * t if t < 0.4 else 0.2) ** 2, each, [0.4]) for each in times])


@pytest.mark.long
def test_a_double_knock_in_with_a_rebate():
    def option(shift, maturity):
        barrier = jp.Barrier(80.0 + shift, 135.0 + shift, knock="in", rebate=2.0)
        return jp.Option(jp.Put(105.0 + shift), maturity, barrier=barrier)

    spots = np.array([75.0, 81.0, 100.0, 130.0])
    truth = jp.price(option(50, clock([1.0])[0]), jp.BlackScholes(1.0), jp.Market(spots + 50), method=jp.ClosedForm())
    assert_accurate(solve(option(0, 1.0), DISPLACED, jp.Market(spots)), truth, 1e-7 * 100)


@pytest.mark.long
def test_a_bermudan_with_dividends_and_a_monitored_barrier():
    def problem(shift, timed):
        barrier = jp.Barrier(lower=85.0 + shift, monitoring_times=timed(np.arange(1, 7) / 6))
        option = jp.Option(jp.Call(95.0 + shift), timed([1.0])[0], jp.Bermudan(timed([0.29, 0.69])), barrier)
        return option, jp.Market(100.0 + shift, dividends=jp.Dividends(timed([0.3, 0.7]), cash=4.0))

    (option, market), (lognormal, shifted) = problem(0, np.asarray), problem(50, clock)
    truth = jp.price(lognormal, jp.BlackScholes(1.0), shifted, tol=1e-9)
    assert_accurate(solve(option, DISPLACED, market), truth, 1e-7 * 100)


@pytest.mark.long
def test_a_custom_payoff_under_cev_with_much_absorption():
    option = jp.Option(jp.CustomPayoff(lambda s: jnp.maximum(70 - s, 0.0), [70.0]), 8.0)
    betas = np.array([-2.0, -0.5, 0.5, 0.9])
    vols = 0.5 * 100 ** (1 - betas)
    calls = [
        scaled_cev_call(100.0, 70.0, 8.0, b, lambda _, v=v: v, lambda t: 0.04 * t)[0]
        for b, v in zip(betas, vols, strict=True)
    ]
    truth = np.exp(-0.32) * (np.array(calls) + 70) - 100
    assert_accurate(solve(option, jp.CEV(vols, betas), jp.Market(100.0, 0.04)), truth, 1e-8 * 100)


@pytest.mark.long
def test_a_model_of_ones_own_with_jumps():
    class Rising(jp.models.OneFactorModel):
        vol: jax.Array = jp.models.parameter(0.0)

        def local_vol(self, spot, time):
            return self.vol * jnp.sqrt(0.5 + time)

        @property
        def jumps(self):
            return jp.models.NormalJumps(*jnp.array([0.5, -0.1, 0.15]))

    option, market = jp.Option(jp.Put(100.0), 1.0), jp.Market(100.0, 0.05)
    truth = jp.price(option, jp.Merton(0.2, 0.5, -0.1, 0.15), market, method=jp.ClosedForm())
    assert_accurate(solve(option, Rising(0.2), market), truth, 1e-7 * 100)


@pytest.mark.long
def test_gradients_reach_a_network_and_a_closed_over_value():
    network = eqx.nn.MLP(2, "scalar", 4, 1, jnp.tanh, key=jax.random.key(0))

    class Neural(eqx.Module):
        net: eqx.nn.MLP
        level: object = eqx.field(static=True)

        def __call__(self, spot, time):
            return self.level() * jnp.exp(self.net(jnp.stack([jnp.log(spot / 100), time])))

    @eqx.filter_jit
    @eqx.filter_value_and_grad
    def priced(inputs):
        option = jp.Option(jp.Call(100.0), 1.0, barrier=jp.Barrier(upper=140.0))
        return jp.price(option, jp.LocalVol(Neural(inputs[0], lambda: inputs[1])), jp.Market(100.0, 0.03))

    inputs = network, jnp.asarray(0.2)
    gradient = priced(inputs)[1]

    def check(direction):
        def along(step):
            return float(priced(eqx.apply_updates(inputs, jax.tree.map(lambda g: step * g, direction)))[0])

        squared = sum(float(jnp.sum(g**2)) for g in jax.tree.leaves(direction))
        assert squared > 0.01
        assert slope(along, 0.0, 1e-4) == pytest.approx(squared, rel=1e-5)

    check((gradient[0], None))
    check((None, gradient[1]))


FLOAT32 = """
import jax, jaxprice as jp
option = jp.Option(jp.Call([60.0, 95.0, 100.0, 150.0]), [[0.1], [2.0]])
model = jp.LocalVol(lambda s, t: (0.3 + 0.2 * (t > 0.7)) * (s / 100) ** -0.8)
result = jax.jit(jp.solve)(option, model, jp.Market(100.0))
assert result.price.dtype == "float32" and (result.status == jp.Status.OK).all(), result.error
print(*result.price.ravel().tolist())
"""


@pytest.mark.long
def test_float32():
    printed = subprocess.check_output([sys.executable, "-W", "ignore", "-c", FLOAT32], text=True)
    strikes, clocks = np.array([60.0, 95.0, 100.0, 150.0]), np.array([[0.009], [0.388]]) * 100**1.6
    truth = cev_call(100.0, strikes, 0.2, clocks)[0]
    np.testing.assert_allclose(np.array(printed.split(), float), truth.ravel(), atol=1e-4 * 100)


@pytest.mark.long
@pytest.mark.parametrize(
    ("fn", "reads"),
    [
        (lambda s, t: 0.2, (False, False)),
        (lambda s, t: 20 / s, (True, False)),
        (lambda s, t: t, (False, True)),
        (lambda s, t: jnp.where(s > t, 0.2, 0.3), (True, True)),
    ],
)
def test_dependence_is_read_off_the_function(fn, reads):
    model = jp.LocalVol(fn)
    assert (model.spot_dependent, model.time_dependent) == reads


@pytest.mark.long
def test_refusals():
    option, market = call(100.0, 1.0), jp.Market(100.0)
    with pytest.raises(ValueError, match="depends on time with the scheme Talbot"):
        jp.price(option, SKEWED, market, method=jp.PDE(scheme=Talbot()))
    with pytest.raises(ValueError, match="one number for one spot and time"):
        jp.price(option, jp.LocalVol(lambda s, t: jnp.stack([s, t])), market)
    assert greeks(option, jp.CEV(0.02, 1.5), market).status == jp.Status.INVALID_INPUT
