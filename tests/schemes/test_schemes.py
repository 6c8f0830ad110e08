"""Every time scheme on small systems, against SciPy's integration of the same equations."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from jaxprice import schemes
from jaxprice.schemes import DenseOperator, Operator, System

SHAPE, DURATION = (2, 3), 0.8
_ABOVE, _BELOW = np.eye(6, k=1), np.eye(6, k=-1)
MASS, DIFFUSION, DRIFT = np.eye(6) + (_ABOVE + _BELOW) / 4, _ABOVE + _BELOW - 2 * np.eye(6), (_ABOVE - _BELOW) / 2
FORCING, RATES, START = np.eye(6)[[0, -1]], np.array([0.0, -1.5]), np.maximum(np.arange(6.0) - 2, 0) / 3


class Folded(Operator):
    """A dense operator on states with two axes."""

    flat: DenseOperator

    def mass(self, state):
        return _folded(self.flat.mass, state)

    def apply(self, state):
        return _folded(self.flat.apply, state)

    def solve_mass(self, load):
        return _folded(self.flat.solve_mass, load)

    def factor(self, shift):
        return jax.tree_util.Partial(_folded, self.flat.factor(shift))


def _folded(fn, state):
    return fn(state.ravel()).reshape(SHAPE)


def system(general):
    """Convection and diffusion with a mass matrix. The general one changes with time and has a nonlinear source."""

    def frozen(time, **extras):
        stiff = (1 + jnp.sin(2 * time) / 2) * DIFFUSION
        whole, stiff = (Folded(DenseOperator(matrix, jnp.asarray(MASS))) for matrix in (stiff + DRIFT, stiff))
        forcing = (1 + time**2) * jnp.asarray(FORCING).reshape(2, *SHAPE)
        return System(whole, forcing, jnp.asarray(RATES), tol=1e-11, stiff=stiff, **extras)

    return frozen(0.0, varying=frozen, source=lambda t, u: jnp.cos(t) - u**2) if general else frozen(0.0)


@functools.cache
def exact(general):
    def slope(t, u):
        s = t if general else 0.0
        load = ((1 + np.sin(2 * s) / 2) * DIFFUSION + DRIFT) @ u + (1 + s**2) * np.exp(RATES * t) @ FORCING
        return np.linalg.solve(MASS, load + (np.cos(t) - u**2 if general else 0))

    return solve_ivp(slope, (0, DURATION), START, method="DOP853", rtol=1e-13, atol=1e-14).y[:, -1].reshape(SHAPE)


def errors(settings, general):
    start = jnp.asarray(START).reshape(SHAPE)
    results = jax.jit(lambda time: [scheme.advance(system(general), start, time) for scheme in settings])(DURATION)
    return np.array([np.abs(result - exact(general)).max() for result in results])


ORDERS = {
    "ImplicitEuler": (schemes.ImplicitEuler, 1),
    "CrankNicolson": (schemes.CrankNicolson, 2),
    "RationalExponential": (schemes.RationalExponential, 2),
    "Etdrk4": (schemes.Etdrk4, 4),
    **{
        f"{kind.__name__}{order}": (functools.partial(kind, order), order)
        for kind in (schemes.Imex, schemes.ImexPC)
        for order in (1, 2, 3)
    },
    "ImexPC1-half": (functools.partial(schemes.ImexPC, 1, gamma=0.5), 2),
    "Imex2-free": (functools.partial(schemes.Imex, 2, gamma=0.5, c=0.125), 2),
    "ImexPC3-free": (functools.partial(schemes.ImexPC, 3, gamma=0.75, theta=0.2, c=0.1), 3),
}


@pytest.mark.long
@pytest.mark.parametrize("name", ORDERS)
def test_order_with_varying_coefficients_and_a_source(name):
    build, order = ORDERS[name]
    coarse, fine = errors([build(steps) for steps in ((24, 48) if order == 4 else (200, 400))], general=True)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)


def test_krylov_is_exact_on_a_space_as_large_as_the_system():
    assert errors([schemes.Krylov(), schemes.Krylov(shift_invert=False)], general=False).max() < 1e-10


def test_krylov_survives_a_start_that_is_an_eigenvector():
    def decay(rate):
        still = System(DenseOperator(-rate * jnp.diag(jnp.arange(1.0, 5))), jnp.zeros((0, 4)), jnp.zeros(0))
        return schemes.Krylov().advance(still, jnp.eye(4)[1], 1.0)[1]

    np.testing.assert_allclose(jax.jit(jax.value_and_grad(decay))(0.5), [np.exp(-1), -2 * np.exp(-1)], atol=1e-8)


def test_adaptive_trapezoid_is_second_order_in_its_accepted_steps():
    def run(tolerance):
        scheme = schemes.AdaptiveTrapezoid(tolerance, first_step=0.5)
        state, counts = jax.jit(lambda u: scheme.integrate(system(True), u, DURATION))(START.reshape(SHAPE))
        return np.abs(state - exact(True)).max(), counts

    (coarse, few), (fine, many) = run(1e-4), run(1e-6)
    assert fine < 1e-6
    assert np.log(coarse / fine) / np.log(many.accepted / few.accepted) == pytest.approx(2, abs=0.15)
    assert 0 < few.rejected < many.rejected < 20


def test_adaptive_trapezoid_reports_its_counts_and_gives_nan_when_out_of_steps():
    reports = []
    scheme = schemes.AdaptiveTrapezoid(1e-9, max_steps=10, report=reports.append)
    assert np.isnan(errors([scheme], general=False)).all()
    assert [counts.accepted + counts.rejected for counts in reports] == [10]


@pytest.mark.parametrize("rannacher, least, most", [(2, 0, 1e-6), (0, 0.9, 1)])
def test_rannacher_start_damps_a_stiff_mode(rannacher, least, most):
    stiff = System(DenseOperator(jnp.array([[-1e6]])), jnp.zeros((0, 1)), jnp.zeros(0))
    assert least <= abs(schemes.CrankNicolson(20, rannacher).advance(stiff, jnp.ones(1), 1.0)[0]) <= most


@pytest.mark.parametrize("scheme", [schemes.Imex(2, 200), schemes.ImexPC(3, 200)], ids=["Imex", "ImexPC"])
def test_amplification_is_the_growth_that_the_scheme_shows(scheme):
    z, w = -0.3, 1.6j
    whole = DenseOperator(jnp.array([[z, w.imag], [-w.imag, z]]))
    rotation = System(whole, jnp.zeros((0, 2)), jnp.zeros(0), stiff=DenseOperator(z * jnp.eye(2)))
    size = np.linalg.norm(jax.jit(lambda u: scheme.advance(rotation, u, 200.0))(jnp.array([1.0, 0.0])))
    assert size ** (1 / 200) == pytest.approx(scheme.amplification(z, w), rel=0.01)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_corrector_widens_the_stability_region_near_the_origin(order):
    z, w = np.linspace(-1, 0, 41)[:, None], 1j * np.linspace(0, 1, 41)
    plain, corrected = (kind(order).amplification(z, w) <= 1 + 1e-12 for kind in (schemes.Imex, schemes.ImexPC))
    assert corrected.sum() > plain.sum()


@pytest.mark.parametrize(
    "build, field",
    [
        (lambda: schemes.Imex(4), "Imex.order"),
        (lambda: schemes.ImexPC(3, 2), "ImexPC.steps"),
        (lambda: schemes.Imex(1, gamma=0), "gamma=0"),
        (lambda: schemes.Imex(2, theta=1), "theta"),
        (lambda: schemes.ImplicitEuler(2.5), "ImplicitEuler.steps"),
        (lambda: schemes.CrankNicolson(rannacher=-1), "rannacher"),
        (lambda: schemes.RationalExponential(c=0.7), "RationalExponential.c"),
        (lambda: schemes.Etdrk4(0), "Etdrk4.steps"),
        (lambda: schemes.Krylov(0), "Krylov.dimension"),
        (lambda: schemes.AdaptiveTrapezoid(0.0), "tolerance"),
    ],
)
def test_bad_settings_are_named(build, field):
    with pytest.raises(ValueError, match=field):
        build()
