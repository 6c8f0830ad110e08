"""The formulas against reference prices, high precision and quadrature, down to a vol of zero."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import stats
from stacking import batches, check_against_reference

import jaxprice as jp
from jaxprice.methods.closed_form._gaussian import mills_ratio


@pytest.mark.parametrize(
    "family", ["bs-european", "merton-european", pytest.param("bs-barrier", marks=pytest.mark.long)]
)
def test_reference_prices_and_greeks(family):
    for batch in batches(family):
        check_against_reference(batch, jp.ClosedForm, tol=1e-11)


def test_mills_ratio_against_high_precision():
    z = np.concatenate([np.linspace(-1, 10, 100), np.geomspace(10, 1e9, 30)])
    with mp.workdps(50):
        truth = [float(mp.ncdf(-mp.mpf(each)) / mp.npdf(each)) for each in z]
    np.testing.assert_allclose(jax.jit(mills_ratio)(z), truth, rtol=2e-14)


def test_curves_act_through_their_integrals():
    option, model = jp.Option(jp.Put(105.0), [0.5, 2.0]), jp.BlackScholes(0.3)
    curved = jp.Market(100.0, jp.Curve([0.5, 2.0], [0.01, 0.04]), jp.Curve([0.5, 2.0], [0.03, -0.01]))
    flat = jp.Market(100.0, [0.01, 0.04], [0.03, -0.01])
    np.testing.assert_allclose(jp.price(option, model, curved), jp.price(option, model, flat), rtol=1e-14)


def test_zero_vol_and_expiry_have_finite_greeks():
    spot, maturity = np.array([100.0, 100, 120, 80]), np.array([0.0, 1, 1, 1])
    result = jp.greeks(jp.Option(jp.Call(100.0), maturity), jp.BlackScholes([0.2, 0, 0, 0]), jp.Market(spot))
    np.testing.assert_allclose(result.price, [0, 0, 20, 0], atol=1e-13)
    np.testing.assert_allclose(result.delta[1:], [0.5, 1, 0])
    np.testing.assert_allclose(result.vega, [0, 100 / np.sqrt(2 * np.pi), 0, 0])
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(result))


def merton_call(vol, intensity, mean, jump_vol, strike):
    """Spot 100, one year, no rates."""
    n = np.arange(int(3 * intensity + 100))
    growth = np.exp(mean + jump_vol**2 / 2)
    deviation = np.sqrt(vol**2 + n * jump_vol**2)
    d1 = (np.log(100 / strike) + n * np.log(growth) - intensity * (growth - 1)) / deviation + deviation / 2
    asset, cash = stats.poisson.pmf(n, intensity * growth), stats.poisson.pmf(n, intensity)
    return 100 * asset @ stats.norm.cdf(d1) - strike * cash @ stats.norm.cdf(d1 - deviation)


def test_merton_with_very_many_jumps_is_right_or_flagged():
    intensity = np.array([0.0, 300, 3000, 50_000])
    problem = jp.Option(jp.Call(110.0), 1.0), jp.Merton(0.1, intensity, -0.002, 0.003), jp.Market(100.0)
    truth = [merton_call(0.1, each, -0.002, 0.003, 110.0) for each in intensity]
    traced = jax.jit(jp.solve)(*problem)
    assert list(traced.status) == [jp.Status.OK] * 3 + [jp.Status.INACCURATE]
    np.testing.assert_allclose(traced.price[:3], truth[:3], atol=1e-9)
    np.testing.assert_allclose(jp.price(*problem), truth, atol=1e-7)  # a bare call sums more terms


def test_merton_is_differentiable_in_reverse_without_jumps():
    def price(intensity):
        return jp.price(jp.Option(jp.Call(110.0), 1.0), jp.Merton(0.2, intensity, -0.2, 0.1), jp.Market(100.0))

    near = [merton_call(0.2, each, -0.2, 0.1, 110.0) for each in (0.0, 1e-4, 2e-4)]
    assert jax.jit(jax.grad(price))(0.0) == pytest.approx(np.dot([-1.5, 2, -0.5], near) / 1e-4, rel=1e-6)


def corridor_put(lower, upper, strike, rebate, vol, rate, dividend_yield, time):
    """A double knock-out put on a spot of 1: the stationary rebate value, plus eigenfunctions for the rest."""
    with mp.workdps(60):
        lower, upper, strike, vol, rate = map(mp.mpf, (lower, upper, strike, vol, rate))
        a, width = mp.log(lower), mp.log(upper / lower)
        tilt = (rate - dividend_yield) / vol**2 - 0.5
        root = mp.sqrt(tilt**2 + 2 * rate / vol**2)
        left, right = (rebate * mp.exp(tilt * end) / (2 * mp.sinh(root * width)) for end in (a, a + width))
        # With y = log(S / lower), exp(tilt log S) times the stationary value is a sum of two exponentials in y.
        steady = [(right - left * mp.exp(-root * width), root), (left * mp.exp(root * width) - right, -root)]
        paying = [(strike * mp.exp(tilt * a), tilt), (-mp.exp((tilt + 1) * a), tilt + 1)]
        end = min(max(mp.log(strike) - a, 0), width)

        def projection(terms, wave, end):
            return sum(
                c * (mp.exp(p * end) * (p * mp.sin(wave * end) - wave * mp.cos(wave * end)) + wave) / (p**2 + wave**2)
                for c, p in terms
            )

        value = sum(c * mp.exp(-p * a) for c, p in steady)
        for n in range(1, int(5 * width / (vol * mp.sqrt(time))) + 5):
            wave = n * mp.pi / width
            share = 2 / width * (projection(paying, wave, end) - projection(steady, wave, width))
            value += share * mp.sin(-wave * a) * mp.exp(-time * (rate + vol**2 * (tilt**2 + wave**2) / 2))
        return float(mp.re(value))


def random_barriers(size):
    random = np.random.default_rng(0)
    lower, upper = np.exp(np.array([[-1], [1]]) * 10 ** random.uniform(-2.5, -0.3, (2, size)))
    vol, time, rate = (
        10 ** random.uniform(-1.2, 0, size),
        10 ** random.uniform(-2, 1, size),
        random.normal(0, 0.04, size),
    )
    # Equal, negative rates and yields make the root in the rebate's formula imaginary.
    dividend_yield = np.where(np.arange(size) % 2, rate, random.normal(0, 0.04, size))
    return lower, upper, random.uniform(0.8, 1.4, size), np.full(size, 0.3), vol, rate, dividend_yield, time


@pytest.mark.long
def test_double_barrier_with_rebates_at_any_rate():
    terms = lower, upper, strike, rebate, vol, rate, dividend_yield, time = random_barriers(60)
    option = jp.Option(jp.Put(strike), time, barrier=jp.Barrier(lower, upper, rebate=rebate))
    solution = jp.solve(option, jp.BlackScholes(vol), jp.Market(1.0, rate, dividend_yield), tol=1e-11)
    truth = np.array([corridor_put(*each) for each in zip(*terms, strict=True)])
    assert np.all(np.abs(solution.price - truth) <= 3 * solution.error)


def test_one_touch_is_the_discounted_passage_time():
    lower, _, _, _, vol, rate, dividend_yield, time = random_barriers(20)
    rate[:2], dividend_yield[:2] = 0.0, -(vol[:2] ** 2) / 2  # the root is zero
    option = jp.Option(jp.Cash(0.0), time, barrier=jp.Barrier(lower=lower, rebate=1.0))
    prices = jp.price(option, jp.BlackScholes(vol), jp.Market(1.0, rate, dividend_yield))
    for price, b, s, r, q, end in zip(prices, np.log(lower), vol, rate, dividend_yield, time, strict=True):
        t = np.exp(np.log(end) - 10 * (1 + np.polynomial.legendre.leggauss(300)[0]))
        density = -b / t * stats.norm.pdf(b, (r - q - s * s / 2) * t, s * np.sqrt(t))
        assert price == pytest.approx(
            10 * np.polynomial.legendre.leggauss(300)[1] @ (t * density * np.exp(-r * t)), abs=1e-11
        )


@pytest.mark.long
@pytest.mark.parametrize("payoff", [jp.DigitalPut(101.0, 2.0), jp.Butterfly(85.0, 100.0, 115.0)])
def test_other_payoffs_agree_with_the_killed_density(payoff):
    vol, rate, level = 0.25, 0.04, np.log(0.9)
    drift, edges = rate - vol**2 / 2, np.log([0.9, 1.0, 1.01, 1.15])
    nodes, weights = np.polynomial.legendre.leggauss(20)
    half = np.diff(edges)[:, None] / 2
    y = edges[:-1, None] + half * (1 + nodes)
    density = stats.norm.pdf(y, drift, vol) * -np.expm1(2 * level * (y - level) / vol**2)
    out = np.exp(-rate) * np.sum(half * weights * density * payoff(100 * np.exp(y)))
    rest = jp.BlackScholes(vol), jp.Market(100.0, rate)
    knock_in = jp.price(jp.Option(payoff, 1.0, barrier=jp.Barrier(90.0, knock="in")), *rest)
    assert knock_in == pytest.approx(float(jp.price(jp.Option(payoff, 1.0), *rest) - out), abs=1e-12)


def test_vanishing_vol_and_spots_on_or_past_the_barrier():
    def prices(vol, spot, rate):
        option = jp.Option(jp.Call(100.0), 1.0, barrier=jp.Barrier(upper=107.0, rebate=3.0))
        solution = jp.solve(option, jp.BlackScholes(vol), jp.Market(spot, rate, 0.01))
        return solution.price.sum(), solution

    vol, spot, rate = jnp.array(
        [[1e-7, 0, 0, 1e-9, 0.2, 0.2], [100, 100, 100, 100, 107, 1e4], [0.03, 0.03, 0.2, 0.2, 0, 0]]
    )
    slopes, solution = jax.jit(jax.grad(prices, (0, 1, 2), has_aux=True))(vol, spot, rate)
    unhit, hit = 100 * (np.exp(-0.01) - np.exp(-0.03)), 3 * 1.07 ** (-0.2 / 0.19)
    np.testing.assert_allclose(solution.price, [unhit, unhit, hit, hit, 3, 3], atol=1e-10)
    np.testing.assert_allclose(slopes[1], [np.exp(-0.01)] * 2 + [hit * 0.2 / 0.19 / 100] * 2 + [0, 0], atol=1e-9)
    assert not solution.status.any() and np.isfinite(np.array(slopes)).all()


def test_a_knock_in_past_its_barrier_is_the_plain_option():
    rest = jp.BlackScholes(0.25), jp.Market([0.01, 0.5])
    knock_in = jp.Option(jp.Put(1.9), 0.5, barrier=jp.Barrier(lower=0.5, knock="in", rebate=1.0))
    np.testing.assert_allclose(jp.price(knock_in, *rest), jp.price(jp.Option(jp.Put(1.9), 0.5), *rest), rtol=1e-14)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxprice.PrecisionWarning")
def test_float32():
    def problems():
        lower, upper, strike, rebate, vol, rate, dividend_yield, time = random_barriers(60)
        market = jp.Market(1.0, rate, dividend_yield)
        barrier = jp.Barrier(lower, upper, rebate=rebate)
        yield jp.Option(jp.Put(strike), time, barrier=barrier), jp.BlackScholes(vol), market
        yield jp.Option(jp.Put(strike), time), jp.Merton(vol, 30.0, -0.02, 0.03), market

    truths = [np.asarray(jp.price(*problem)) for problem in problems()]
    with jax.enable_x64(False):
        for problem, truth in zip(problems(), truths, strict=True):
            price = jp.price(*problem)
            assert price.dtype == jnp.float32
            np.testing.assert_allclose(price, truth, atol=2e-5)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"exercise": jp.American()}, "early exercise"),
        ({"payoff": jp.CustomPayoff(jnp.sqrt)}, "custom payoff"),
        ({"barrier": jp.Barrier(90.0, monitoring_times=[0.5])}, "monitoring dates"),
        ({"barrier": jp.Barrier(90.0), "rate": jp.Curve([0.5, 1.0], [0.01, 0.02])}, "curve"),
        ({"barrier": jp.Barrier(90.0), "model": jp.Merton(0.2, 1.0, 0.0, 0.1)}, "jumps"),
        ({"dividends": jp.Dividends([0.5], proportional=0.01)}, "dividend dates"),
        ({"model": jp.Kou(0.2, 1.0, 0.5, 10.0, 10.0)}, "Kou; use Fourier"),
    ],
)
def test_refusals_name_the_reason(changes, reason):
    get = changes.get
    option = jp.Option(get("payoff", jp.Put(100.0)), 1.0, get("exercise", jp.European()), get("barrier"))
    market = jp.Market(100.0, get("rate", 0.0), dividends=get("dividends"))
    with pytest.raises(ValueError, match=reason):
        jp.price(option, get("model", jp.BlackScholes(0.2)), market, method=jp.ClosedForm())
