"""One suite for every scheme and every grid, through `PDE(grid, scheme)`."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

import jaxprice as jp
from jaxprice import grids, schemes
from jaxprice.grids._base import Layout

# Each class with no arguments, and the error that it must then stay within, on a strike of 100.
SCHEMES = {
    schemes.Talbot: 1e-6,
    schemes.Pade: 1e-6,
    schemes.Radau: 1e-6,
    schemes.Krylov: 1e-6,
    schemes.Etdrk4: 1e-6,
    schemes.Imex: 1e-6,
    schemes.ImexPC: 1e-6,
    schemes.AdaptiveTrapezoid: 1e-6,
    schemes.CrankNicolson: 2e-5,
    schemes.RationalExponential: 2e-5,
    schemes.ImplicitEuler: 2e-3,
}
GRIDS = {
    grids.SpectralElements: 1e-6,
    grids.Stretched: 1e-6,
    grids.SplitNodes: 1e-4,
    grids.FiniteDifference: 2e-4,
    grids.Chebyshev: 1e-2,
}
# Spot, strike, vol, maturity, rate.
POINTS = np.array([[100, 100, 0.2, 1.0, 0.05], [92, 100, 0.3, 0.4, 0.0]])

PLACES = np.linspace(-0.3, 0.3, 61)


def name(kind):
    return kind.__name__


def call(method, x):
    spot, strike, vol, maturity, rate = x
    return jp.price(jp.Option(jp.Call(strike), maturity), jp.BlackScholes(vol), jp.Market(spot, rate), method=method)


def formula(x):
    spot, strike, vol, maturity, rate = x
    d = (jnp.log(spot / strike) + rate * maturity) / (vol * maturity**0.5) + jnp.array(
        [0.5, -0.5]
    ) * vol * maturity**0.5
    return jax.scipy.stats.norm.cdf(d) @ jnp.stack([spot, -strike * jnp.exp(-rate * maturity)])


@functools.cache
def exact():
    return jax.jit(jax.vmap(jax.value_and_grad(formula)))(POINTS)


@pytest.mark.long
def test_the_suite_covers_every_class():
    for module, base, covered in ((schemes, schemes.Scheme, SCHEMES), (grids, grids.Grid, GRIDS)):
        public = [getattr(module, each) for each in module.__all__]
        assert {kind for kind in public if isinstance(kind, type) and issubclass(kind, base)} == {base, *covered}


@pytest.mark.long
@pytest.mark.parametrize("kind", [*SCHEMES, *list(GRIDS)[1:]], ids=name)
def test_price_and_gradient_with_no_arguments_under_jit_and_vmap(kind):
    method, bound = (jp.PDE(scheme=kind()), SCHEMES[kind]) if kind in SCHEMES else (jp.PDE(kind()), GRIDS[kind])
    price, gradient = jax.jit(jax.vmap(jax.value_and_grad(functools.partial(call, method))))(POINTS)
    np.testing.assert_allclose(price, exact()[0], rtol=0, atol=bound)
    np.testing.assert_allclose(gradient, exact()[1], rtol=0, atol=50 * bound)


def heat(grid, speed=1.0):
    """A put's kink under diffusion and drift on a coarse grid, with an end value that decays."""
    ends = jnp.array([1.0, 0.0])
    space = grid.space(Layout(-jnp.ones(()), jnp.ones(()), jnp.zeros(1), jnp.ones_like, jnp.log, (False, False), 2, 12))
    operator, end_mass, end_apply = space.discretise(0.1 * speed * jnp.ones(()), jnp.asarray(0.1))
    stiff = space.discretise(0.1 * speed * jnp.ones(()), jnp.zeros(())).operator
    state = space.project(lambda y: jnp.maximum(-y, 0), jnp.zeros(1), ends)
    system = schemes.System(operator, (end_apply + end_mass / 2)[:1], jnp.array([-0.5]), stiff=stiff)

    def solve(scheme):
        final = scheme.advance(system, operator.solve_mass(operator.mass(state)), jnp.ones(()))
        return space.evaluate(final, ends * jnp.exp(-0.5), PLACES)

    return solve


COARSE = [grids.SpectralElements(), grids.Stretched(48, 1e-2), grids.SplitNodes(24), grids.FiniteDifference(100)]


@pytest.mark.parametrize(
    "grid",
    [*(pytest.param(grid, marks=pytest.mark.long) for grid in COARSE), grids.Chebyshev(48)],
    ids=lambda grid: name(type(grid)),
)
def test_every_scheme_gives_the_same_solution_on_each_grid(grid):
    def solutions():
        solve = heat(grid)
        return [solve(kind()) for kind in SCHEMES]

    found = np.array(jax.jit(solutions)())
    np.testing.assert_array_less(np.abs(found - found[0]).max(axis=1), np.array([*SCHEMES.values()]) / 10)
    # On the whole line the answer is Bachelier's, and the ends hardly reach the points on the right.
    spread, mean = 0.2**0.5, PLACES[-1] + 0.1
    assert found[0, -1] == pytest.approx(spread * norm.pdf(mean / spread) - mean * norm.cdf(-mean / spread), abs=3e-3)


@pytest.mark.long
@pytest.mark.parametrize("kind", [schemes.AdaptiveTrapezoid, schemes.Krylov, schemes.ImexPC], ids=name)
def test_forward_mode_and_second_derivatives(kind):
    def derivatives(scheme):
        def value(speed):
            return heat(grids.FiniteDifference(60), speed)(scheme)

        return jax.jit(lambda speed: (jax.jacfwd(value)(speed), jax.hessian(value)(speed)))(1.0)

    solve = jax.jit(lambda speed: heat(grids.FiniteDifference(60), speed)(schemes.Talbot(14)))
    low, middle, high = (solve(1 + step) for step in (-1e-3, 0.0, 1e-3))
    np.testing.assert_allclose(derivatives(kind()), [(high - low) / 2e-3, (high - 2 * middle + low) / 1e-6], atol=1e-5)


ORDERS = {
    "ImplicitEuler": (schemes.ImplicitEuler, 1),
    "CrankNicolson": (schemes.CrankNicolson, 2),
    "RationalExponential": (schemes.RationalExponential, 2),
    **{
        f"{name(kind)}{order}": (functools.partial(kind, order), order)
        for kind, order in itertools.product((schemes.Imex, schemes.ImexPC), (1, 2, 3))
    },
}


@pytest.mark.long
def test_schemes_keep_their_order_on_a_kink_and_a_stiff_grid():
    def errors():
        solve = heat(grids.Stretched(48, 1e-4))
        truth = solve(schemes.Talbot(14))
        return [[abs(solve(build(steps)) - truth).max() for steps in (640, 1280)] for build, _ in ORDERS.values()]

    coarse, fine = np.transpose(jax.jit(errors)())
    measured = dict(zip(ORDERS, np.log2(coarse / fine), strict=True))
    assert measured == pytest.approx({key: order for key, (_, order) in ORDERS.items()}, abs=0.15)


@pytest.mark.long
@pytest.mark.parametrize("kind, order", [(grids.FiniteDifference, 2), (grids.Chebyshev, 2), (grids.SplitNodes, 3)])
def test_order_in_space(kind, order):
    def errors():
        truth = heat(grids.SpectralElements(degree=24))(schemes.Talbot(14))
        return [abs(heat(kind(size))(schemes.Talbot(14)) - truth).max() for size in (40, 80)]

    coarse, fine = jax.jit(errors)()
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.3)


@pytest.mark.long
@pytest.mark.parametrize(
    "grid", [grids.Stretched(), grids.SplitNodes(), grids.FiniteDifference()], ids=["sinh", "split", "fd"]
)
def test_a_sampled_digital_still_has_a_derivative_in_its_strike(grid):
    def digital(strike):
        option = jp.Option(jp.DigitalCall(strike), 1.0)
        return jp.price(option, jp.BlackScholes(0.2), jp.Market(100.0), method=jp.PDE(grid, schemes.Talbot(10)))

    density = norm.pdf(np.log(100 / 97) / 0.2 - 0.1) / (0.2 * 97)
    assert jax.jit(jax.jacfwd(digital))(97.0) == pytest.approx(-density, rel=1e-3)


@pytest.mark.long
def test_jumps_and_a_barrier_on_a_collocation_grid():
    option = jp.Option(jp.Put(100.0), 0.5, barrier=jp.Barrier(lower=80.0, rebate=1.0))
    method = jp.PDE(grids.Stretched(80, 1e-3), schemes.ImexPC())
    # With an explicit grid, the error is the distance from the default solve.
    solution = jp.solve(option, jp.Merton(0.2, 0.5, -0.1, 0.15), jp.Market(100.0, 0.03), method=method, tol=1e-6)
    assert solution.status == jp.Status.OK


@pytest.mark.long
def test_the_published_polynomial_on_split_nodes_is_flagged():
    with pytest.warns(jp.AccuracyWarning):
        call(jp.PDE(grids.SplitNodes(16, blend=None)), POINTS[0])


@pytest.mark.long
def test_a_scheme_that_needs_constant_coefficients_is_refused_by_name():
    model = jp.LocalVol(lambda spot, time: 0.2 + 0.1 * time)
    with pytest.raises(ValueError, match="Krylov"):
        jp.price(jp.Option(jp.Call(100.0), 1.0), model, jp.Market(100.0), method=jp.PDE(scheme=schemes.Krylov()))
