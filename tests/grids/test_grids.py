"""The public building blocks of the grids, and the meshes that they make."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.interpolate import FloaterHormannInterpolator

from jaxprice import grids
from jaxprice.grids._base import Layout


def space(grid, kinks, lower=0.0, upper=100.0, walls=(False, False)):
    ends = jnp.asarray(lower), jnp.asarray(upper)
    return grid.space(Layout(*ends, jnp.array(kinks, float), jnp.ones_like, jnp.asarray, walls, 4, 8))


def points(*settings, **more):
    return np.asarray(jax.jit(lambda: space(*settings, **more).points)())


def test_interpolation_and_two_derivatives_are_spectral_on_and_off_the_nodes():
    nodes, weights = grids.chebyshev_nodes(24), grids.chebyshev_weights(24)
    x = np.r_[nodes[[0, 5, 12]], nodes[7] + 1e-13, 0.3]

    def value(x):
        return grids.interpolate(nodes, weights, np.exp(2 * nodes), x)

    found = jax.jit(jax.vmap(lambda x: (value(x), jax.grad(value)(x), jax.hessian(value)(x))))(x)
    np.testing.assert_allclose(found, np.outer([1, 2, 4], np.exp(2 * x)), atol=1e-9)


def test_differentiation_on_mapped_nodes_resolves_a_sharp_front():
    nodes = np.asarray(jax.jit(lambda: grids.sinh_nodes(120, -1, 1, 0.3, 1e-3))())
    slope = grids.differentiation_matrix(nodes, grids.chebyshev_weights(120)) @ np.arctan(1e3 * (nodes - 0.3))
    np.testing.assert_allclose(slope, 1e3 / (1 + 1e6 * (nodes - 0.3) ** 2), atol=1e-5)


def test_several_centres_invert_the_mean_of_their_maps():
    centres = np.array([-0.5, 0.1, 0.2])
    mapped = np.arcsinh(
        (np.asarray(jax.jit(lambda: grids.sinh_nodes(30, -1, 1, centres, 1e-3))())[:, None] - centres) / 1e-3
    )
    back = np.mean(2 * (mapped - mapped[0]) / (mapped[-1] - mapped[0]) - 1, axis=1)
    np.testing.assert_allclose(back, grids.chebyshev_nodes(30), atol=1e-12)


def test_barycentric_weights():
    weights = jax.jit(grids.barycentric_weights, static_argnums=1)
    found = np.asarray(weights(1e3 * grids.chebyshev_nodes(400), None))
    np.testing.assert_allclose(found, grids.chebyshev_weights(400), rtol=1e-9)
    nodes = np.sort(np.random.default_rng(0).uniform(size=12))
    ratio = np.asarray(weights(nodes, 2)) / FloaterHormannInterpolator(nodes, nodes, d=2).weights
    np.testing.assert_allclose(ratio, ratio[0], rtol=1e-12)


@pytest.mark.parametrize("rule, exact_to", [(grids.clenshaw_curtis, 8), (grids.gauss_legendre, 15)])
def test_quadrature_is_exact_for_polynomials(rule, exact_to):
    (x, weights), powers = rule(8), np.arange(exact_to + 1)
    np.testing.assert_allclose(weights @ x[:, None] ** powers, (1 + (-1) ** powers) / (powers + 1), atol=1e-14)


def test_the_polynomial_on_split_nodes_is_exponentially_ill_conditioned():
    def lebesgue(degree, blend):
        split = space(grids.SplitNodes(degree, blend), [25])
        return jnp.abs(grids.interpolation_matrix(split.nodes, split.weights, np.linspace(0, 100, 333))).sum(1).max()

    coarse, fine, rational = jax.jit(lambda: [lebesgue(8, None), lebesgue(16, None), lebesgue(16, 2)])()
    assert fine > 1e3 * coarse
    assert rational < 1e-6 * fine


def test_mesh_and_smoothed_payoff_are_those_of_cen():
    cells, strike, epsilon, ratio = 64, 25.0, 1e-4, 2 / 3
    grid = grids.FiniteDifference(cells, smoothing=epsilon * cells / 100, ratio=ratio)
    first = (strike - epsilon) / (1 + ratio * 14)
    widths = np.r_[first, [ratio * first] * 14, epsilon, epsilon, [(75 - epsilon) / 47] * 47]
    np.testing.assert_allclose(np.diff(points(grid, [strike])), widths, rtol=1e-9)

    def smoothed():
        uniform = space(grids.FiniteDifference(100, "uniform", smoothing=3), [25.4])
        return uniform.project(lambda x: jnp.maximum(x - 25.4, 0), jnp.array([25.4]), jnp.zeros(2))

    y = (np.arange(1.0, 100) - 25.4) / 3
    polynomial = 35 / 256 + y / 2 + 35 / 64 * y**2 - 35 / 128 * y**4 + 7 / 64 * y**6 - 5 / 256 * y**8
    np.testing.assert_allclose(jax.jit(smoothed)(), 3 * np.where(abs(y) < 1, polynomial, np.maximum(y, 0)), atol=1e-12)


@pytest.mark.parametrize("kind", [grids.Chebyshev, grids.Stretched, grids.SplitNodes, grids.FiniteDifference])
@pytest.mark.parametrize("kinks", [[], [-5, 10, 50, 50, 89.999, np.inf]], ids=["no kink", "awkward kinks"])
def test_nodes_increase_from_a_wall_to_the_given_end(kind, kinks):
    nodes = points(kind(40, lower=1, upper=90), kinks, lower=10.0, walls=(True, False))
    assert np.diff(nodes).min() > 0
    np.testing.assert_allclose(nodes[[0, -1]], [10, 90], rtol=1e-15)


@pytest.mark.parametrize(
    "build, field",
    [
        (lambda: grids.Chebyshev(1), "Chebyshev.degree"),
        (lambda: grids.Chebyshev(lower=0), "coordinate='spot'"),
        (lambda: grids.Chebyshev(lower=2, upper=1), "lower < upper"),
        (lambda: grids.Stretched(coordinate="forward"), "Stretched.coordinate"),
        (lambda: grids.Stretched(width=0), "Stretched.width"),
        (lambda: grids.Stretched(centres=[-1]), "Stretched.centres"),
        (lambda: grids.SplitNodes(blend=0), "SplitNodes.blend"),
        (lambda: grids.FiniteDifference(mesh="graded"), "FiniteDifference.mesh"),
        (lambda: grids.FiniteDifference(smoothing=0), "FiniteDifference.smoothing"),
        (lambda: space(grids.FiniteDifference(6), [50]), "FiniteDifference.cells"),
    ],
)
def test_bad_settings_are_named(build, field):
    with pytest.raises(ValueError, match=field):
        build()
