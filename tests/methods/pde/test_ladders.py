"""One solve for a ladder of strikes: that it is right, and that it is one."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprice as jp

PDE, BS, MARKET = jp.PDE(), jp.BlackScholes(0.25), jp.Market(100.0, 0.05, 0.01)
WIDE = np.array([0.0, 5.0, 40.0, 70.0, 85.0, 99.0, 100.0, 101.0, 120.0, 150.0, 300.0, 2000.0])
MIXED = np.arange(len(WIDE)) % 2 == 0
HESTON, MERTON = jp.Heston(0.04, 2.0, 0.05, 0.5, -0.7), jp.Merton(0.2, 0.5, -0.1, 0.15)
PAYING = jp.Market(100.0, 0.05, dividends=jp.Dividends([0.3, 0.8], 2.0))
QUARTERS = [0.25, 0.5, 0.75, 1.0]
long = pytest.mark.long


def assert_within(solution, truth, option, tol):
    assert not np.any(solution.status)
    np.testing.assert_array_less(
        np.abs(solution.price - truth), tol * np.broadcast_to(option.scale(100.0), truth.shape)
    )


@pytest.mark.parametrize(
    ("payoff", "barrier"),
    [
        (jp.Vanilla(WIDE, MIXED), jp.Barrier(85.0, rebate=2.0)),
        pytest.param(jp.Vanilla(WIDE, ~MIXED), jp.Barrier(upper=120.0, knock="in", rebate=1.0), marks=long),
        pytest.param(jp.DigitalCall(WIDE), jp.Barrier(70.0, 150.0), marks=long),
        pytest.param(jp.BullSpread(WIDE + 1, WIDE + 9), jp.Barrier(85.0), marks=long),
    ],
)
def test_barriers_against_closed_forms(payoff, barrier):
    option = jp.Option(payoff, np.array([[0.1], [2.0]]), barrier=barrier)
    solution = jax.jit(lambda option: jp.solve(option, BS, MARKET, method=PDE))(option)
    assert_within(solution, jp.price(option, BS, MARKET), option, 1e-8)


@pytest.mark.parametrize("mapped", [False, pytest.param(True, marks=long)])
def test_americans_against_the_integral_equation(mapped):
    def solve(strike, is_call):
        return jp.solve(jp.Option(jp.Vanilla(strike, is_call), 1.0, jp.American()), BS, market, method=PDE, tol=1e-5)

    market, option = jp.Market(100.0, 0.05, 0.04), jp.Option(jp.Vanilla(WIDE, MIXED), 1.0, jp.American())
    solution, truth = jax.jit(jax.vmap(solve)) if mapped else solve, jp.solve(option, BS, market)
    solution = solution(WIDE, MIXED)
    assert_within(solution, truth.price, option, 1e-5)
    np.testing.assert_allclose(solution.boundary.upper[1::2, 0], truth.boundary.upper[1::2, 0], rtol=3e-3)


KINDS = {
    "discrete barrier": (BS, MARKET, {"barrier": jp.Barrier(80.0, monitoring_times=QUARTERS)}),
    "dividends": (BS, PAYING, {}),
    "Bermudan": (BS, MARKET, {"exercise": jp.Bermudan(QUARTERS)}),
    "Kou barrier": (jp.Kou(0.2, 1.0, 0.4, 12.0, 8.0), MARKET, {"barrier": jp.Barrier(80.0, rebate=1.0)}),
    "Merton American": (MERTON, MARKET, {"exercise": jp.American()}),
    "CEV barrier": (jp.CEV(2.5, 0.5), MARKET, {"barrier": jp.Barrier(upper=130.0)}),
    "Heston barrier": (HESTON, MARKET, {"barrier": jp.Barrier(80.0)}),
    "Heston dividends": (HESTON, PAYING, {}),
    "Heston Bermudan": (HESTON, MARKET, {"exercise": jp.Bermudan(QUARTERS)}),
    "Heston American": (HESTON, MARKET, {"exercise": jp.American()}),
}


@long
@pytest.mark.parametrize("kind", KINDS)
def test_a_ladder_equals_its_own_solves(kind):
    model, market, terms = KINDS[kind]
    option = jp.Option(jp.Vanilla(WIDE[2:-1], MIXED[2:-1]), 1.0, **terms)
    # A maturity for each option gives each a solve of its own.
    apart = jp.price(jp.Option(option.payoff, np.ones(9), **terms), model, market)
    assert_within(jp.solve(option, model, market), apart, option, 2 * PDE.default_tol(option, model, market))


@long
@pytest.mark.parametrize("terms", [{"barrier": jp.Barrier(85.0, rebate=2.0)}, {"exercise": jp.American()}])
def test_greeks_and_gradients_of_a_ladder(terms):
    strikes = np.linspace(88.0, 118.0, 7)
    ours, truth = (jp.greeks(jp.Option(jp.Put(strikes), 1.0, **terms), BS, MARKET, method=each) for each in (PDE, None))
    for name in ("delta", "gamma", "theta", "rho", "vega"):
        np.testing.assert_allclose(getattr(ours, name), getattr(truth, name), rtol=3e-4, atol=1e-6, err_msg=name)

    def total(strikes, vol, method):
        return jp.price(jp.Option(jp.Put(strikes), 1.0, **terms), jp.BlackScholes(vol), MARKET, method=method).sum()

    ours, truth = (jax.jit(jax.grad(total, (0, 1)), static_argnums=2)(strikes, 0.25, each) for each in (PDE, None))
    np.testing.assert_allclose(np.append(*ours), np.append(*truth), rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("verb", [jp.price, pytest.param(jp.greeks, marks=long)])
@pytest.mark.parametrize("kind", [kind if kind == "Bermudan" else pytest.param(kind, marks=long) for kind in KINDS])
def test_the_strikes_stay_out_of_the_march(kind, verb):
    model, market, terms = KINDS[kind]

    def priced(strike, maturity=1.0):
        return verb(jp.Option(jp.Put(strike), maturity, **terms), model, market)

    def largest_in_a_loop(fn):
        """The most numbers for each strike in an array that a loop carries."""
        loops = re.findall(r"stablehlo.while.*", jax.jit(fn).lower(jnp.linspace(80.0, 120.0, 59)).as_text())
        shapes = [shape.split("x")[:-1] for shape in re.findall(r"tensor<((?:\d+x)*)", " ".join(loops))]
        # An American's floor is a Fourier integral, with 16 points on each of 5 panels.
        shapes = [shape for shape in shapes if not {"5", "16"} <= set(shape)]
        return max((np.prod(list(map(int, shape))) / 59 for shape in shapes if "59" in shape), default=0)

    # A mesh has a hundred nodes or more.
    assert largest_in_a_loop(jax.vmap(priced) if verb is jp.price else priced) < 20
    if kind == "Bermudan" and verb is jp.price:
        assert largest_in_a_loop(lambda strikes: priced(strikes, strikes / 100)) > 100


@pytest.mark.long
def test_a_small_ladder_of_barriers_under_a_vol_that_depends_on_time():
    """A small batch shares one body with its check, whose steps cannot be transposed."""
    option = jp.Option(jp.Put([90.0, 100.0, 110.0]), 1.0, barrier=jp.Barrier(70.0))
    found = jp.price(option, jp.LocalVol(lambda spot, time: (0.02 + 0.04 * time) ** 0.5), jp.Market(100.0))
    np.testing.assert_allclose(found, jp.price(option, jp.BlackScholes(0.2), jp.Market(100.0)), atol=1e-5)
