"""The Radau scheme, and the probe that tells it and the mesh where to look."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from jaxprice.grids._elements.lobatto import LobattoSpace
from jaxprice.grids._elements.panels import panel_edges
from jaxprice.grids._elements.probe import Axis, Coefficient, probe
from jaxprice.schemes import DenseOperator, Radau, System

MATRIX = np.array([[-2.0, 1.0], [0.5, -3.0]])


def advance(scheme, speed, breaks=None):
    """u' = (speed(t) MATRIX + a turn) u + (1, 1) from (1, 0), for one unit of time."""

    def frozen(time):
        operator = DenseOperator(speed(time) * MATRIX + np.array([[0.0, 1.0], [-1.0, 0.0]]), jnp.eye(2))
        return System(operator, jnp.ones((1, 2)), jnp.zeros(1), tol=1e-14)

    varying = dataclasses.replace(frozen(0.5), varying=frozen, breaks=breaks)
    return jax.jit(lambda: scheme.advance(varying, jnp.array([1.0, 0.0]), jnp.ones(())))()


def exact(speed, cut):
    def slope(t, u):
        return speed(t) * MATRIX @ u + [u[1] + 1, 1 - u[0]]

    state = [1.0, 0.0]
    for span in ((0, cut - 1e-15), (cut + 1e-15, 1)):
        state = solve_ivp(slope, span, state, method="DOP853", rtol=1e-13, atol=1e-15).y[:, -1]
    return state


@pytest.mark.parametrize("stages", [2, 3, 4])
def test_order(stages):
    def speed(t):
        return 1 + t**2 / (1 + t)

    coarse, fine = (np.abs(advance(Radau(steps, stages), speed) - exact(speed, 0.5)).max() for steps in (6, 12))
    assert np.log2(coarse / fine) == pytest.approx(2 * stages - 1, abs=0.4)


def test_steps_end_on_breaks():
    def speed(t):
        return 1.0 + 4.0 * (t >= 0.37)

    result = advance(Radau(), speed, jnp.array([2.0, 0.37, -1.0, 0.37]))
    np.testing.assert_allclose(result, exact(speed, 0.37), atol=1e-12)


def test_bad_settings():
    with pytest.raises(ValueError, match="Radau.steps"):
        Radau(steps=0)
    with pytest.raises(ValueError, match="Radau.stages must be at most 10"):
        Radau(stages=11)


def test_panels_end_on_a_jump_and_a_kink_and_gather_at_a_bump():
    def fn(x, line):
        return 1 + (x > 0.2) + jnp.abs(x - 0.5) + jnp.exp(-(((x - 0.8) / 0.004) ** 2))

    @jax.jit
    def look():
        found = probe(Coefficient(fn, jnp.zeros(1), jnp.ones_like), Axis(0.0, 1.0, 1.0), 2048, None, 5)
        marks = jnp.concatenate([jnp.array([0.0, 1.0]), found.breaks])
        return found.breaks, panel_edges(found.bounds, jnp.minimum(found.spacing, 0.2), 0.5, marks, 24)

    breaks, edges = map(np.asarray, look())
    np.testing.assert_allclose(np.sort(breaks), [0.2, 0.5, np.inf, np.inf, np.inf], atol=1e-9)
    assert set(breaks[np.isfinite(breaks)]) < set(edges)
    assert (edges[0], edges[-1]) == (0, 1) and np.all(np.diff(edges) > 0)
    assert np.diff(edges)[np.searchsorted(edges, 0.8) - 1] < 0.008


def test_a_projection_is_weighted_rightly_across_a_jump_in_the_diffusion():
    # u_t = a u_yy conserves the integral of u / a, here of a step inside the element to the left of the jump in a.
    space = LobattoSpace(jnp.array([-12.0, -3.0, -1.0, 0.0, 1.0, 3.0, 12.0]), 12)

    def diffusion(y):
        return jnp.where(y < 0, 1.0, 0.1)

    @jax.jit
    def conserved():
        state = space.project(lambda y: 1.0 * (y > -0.3) * (y < -0.02), jnp.array([-0.3, -0.02]), jnp.zeros(2))
        system = System(space.discretise(diffusion, jnp.zeros(())).operator, jnp.zeros((1, *state.shape)), jnp.zeros(1))
        later = Radau().advance(system, state, jnp.asarray(0.5))
        half, (points, weights) = jnp.diff(space.edges)[:, None] / 2, np.polynomial.legendre.leggauss(8)
        y = space.edges[:-1, None] + half * (points + 1)
        return jnp.sum(half * weights * space.evaluate(later, jnp.zeros(2), y) / diffusion(y))

    assert float(conserved()) == pytest.approx(0.28, abs=1e-7)
