"""Talbot and Pade on systems whose solutions are known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxprice.schemes import DenseOperator, Pade, Spectrum, System, Talbot


def rotations(eigenvalues, spectrum, tol=1e-10):
    """A real system with these eigenvalues and their conjugates, a start, and its exact solution."""
    matrix = sum(
        np.kron(np.diag(part), block)
        for part, block in [(eigenvalues.real, np.eye(2)), (eigenvalues.imag, [[0, -1], [1, 0]])]
    )
    system = System(DenseOperator(jnp.asarray(matrix)), jnp.zeros((1, len(matrix))), jnp.zeros(1), spectrum, tol)
    return system, jnp.tile(jnp.array([1.0, 0.0]), len(eigenvalues)), lambda t: np.exp(eigenvalues * t).view(float)


WAVES = np.concatenate([np.linspace(0, 7, 22), [10.0, 30.0, 300.0]])


@pytest.mark.parametrize("scheme", [Talbot(), Pade()])
def test_strong_convection(scheme):
    @jax.jit
    def advance(matrix, convection):
        moved = System(DenseOperator(matrix), system.forcing, system.rates, Spectrum(0.0, convection), 1e-10)
        return scheme.advance(moved, start, jnp.asarray(1.0))

    for convection in (0.0, 2.5, 5.0, 10.0):
        system, start, exact = rotations(-(WAVES**2) / 2 + 1j * convection * WAVES, Spectrum())
        np.testing.assert_allclose(advance(system.operator.matrix, convection), exact(1.0), atol=1e-9)


def test_a_sector_of_eigenvalues():
    angle = np.arcsin(0.9)  # that of a two-factor diffusion with correlation 0.9
    system, start, exact = rotations(-(WAVES**2) * np.exp(1j * angle), Spectrum(angle=jnp.asarray(angle)), 1e-7)
    np.testing.assert_allclose(
        jax.jit(lambda u: Talbot().advance(system, u, jnp.asarray(1.0)))(start), exact(1.0), atol=1e-7
    )


def test_one_contour_serves_a_span_of_times():
    system, start, exact = rotations(-(WAVES**2) + 0j, Spectrum())
    times = np.array([0.01, 0.04, 0.3, 2.0])
    states = jax.jit(lambda u: Talbot().at_times(system, u, times))(start)
    assert np.isnan(states[0]).all()
    np.testing.assert_allclose(states[1:], [exact(t) for t in times[1:]], atol=1e-10)


def test_orders_of_convergence():
    system, start, exact = rotations(np.array([-0.5 + 4j, -3 + 0j]), Spectrum())

    def error(scheme, system=system, start=start, exact=exact):
        return np.abs(jax.jit(lambda u: scheme.advance(system, u, jnp.asarray(1.0)))(start) - exact(1.0)).max()

    assert np.log2(error(Pade(2, 4)) / error(Pade(4, 4))) == pytest.approx(7, abs=0.3)
    assert np.log2(error(Pade(1)) / error(Pade(2))) == pytest.approx(11, abs=0.6)
    real = rotations(-(WAVES**2) + 0j, Spectrum())
    assert np.log(error(Talbot(5), *real) / error(Talbot(10), *real)) / 5 == pytest.approx(2.3, abs=0.4)
