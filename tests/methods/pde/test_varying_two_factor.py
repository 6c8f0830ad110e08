"""Two factors whose coefficients read the spot or the time, written as a user would write them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from own_models import SquareRoot
from reference import cases

import jaxprice as jp
from jaxprice.methods import Resolution
from jaxprice.methods.pde.two_factor.varying._solver import VaryingTwoFactor
from jaxprice.models import NormalJumps

solve = jax.jit(jp.solve)  # under jit, so that nothing refines
FIELDS = 0.05, 1.5, 0.04, 0.5, -0.6


def assert_right(solution, truth, tolerance):
    assert np.all(solution.status == jp.Status.OK)
    np.testing.assert_allclose(solution.price, truth, rtol=0, atol=tolerance)


class Quadratic(SquareRoot):
    def spot_vol(self, spot, factor, time):
        return 0.01 * jnp.sqrt(factor) * spot


class Clocked(SquareRoot):
    """Heston's model on a clock that jumps, unannounced, and agrees with the calendar at each half year."""

    def speed(self, time):
        return jnp.where(time % 0.5 < 0.1, 3.0, 0.5)

    def factor_drift(self, factor, time):
        return self.speed(time) * super().factor_drift(factor, time)

    def factor_vol(self, factor, time):
        return self.speed(time) ** 0.5 * super().factor_vol(factor, time)

    def spot_vol(self, spot, factor, time):
        return jnp.sqrt(self.speed(time) * factor)


@pytest.mark.long
@pytest.mark.parametrize(
    "option, truth, tolerance",
    [
        (jp.Option(jp.Call(100.0), 1.0), [0.527473, 8.902348, 29.159829], 1e-3),
        (jp.Option(jp.Cash(1.0), 1.0, barrier=jp.Barrier(50.0, 150.0)), [0.933801, 0.914799, 0.592983], 1e-5),
    ],
    ids=["call", "double no-touch"],
)
def test_the_quadratic_model_of_benchop(option, truth, tolerance):
    """Von Sydow et al. (2018)."""
    found = solve(option, Quadratic(0.114, 2.58, 0.043, 1.0, -0.36), jp.Market([75.0, 100.0, 125.0]))
    assert_right(found, truth, tolerance)


@pytest.mark.long
def test_americans_on_equal_pieces_meet_hestons_reference():
    ordinary = [case for case in cases("heston-american") if not case.hard]
    for case in [each for each in ordinary if jax.tree.structure(each[1:4]) == jax.tree.structure(ordinary[0][1:4])]:
        v0, *fields = jax.tree.leaves(case.model)
        found = solve(case.option, jp.PiecewiseHeston(v0, [0.1, 0.3], *fields), case.market)
        assert_right(found, case.price, 5e-5 * case.scale + case.accuracy)


@pytest.mark.long
def test_a_clock_changes_no_price_under_jumps_and_a_barrier():
    class Jumping(Clocked):
        @property
        def jumps(self):
            return NormalJumps(*jnp.array([0.4, -0.1, 0.15]))

    # The jumps keep to the calendar, so only the barrier's dates may matter, and not the time between them.
    option = jp.Option(jp.Call(100.0), 1.0, barrier=jp.Barrier(85.0, 140.0, rebate=2.0, monitoring_times=[0.5, 1.0]))
    market = jp.Market(100.0, 0.04, 0.01)
    truth = solve(option, jp.Bates(*FIELDS, 0.4, -0.1, 0.15), market).price
    found = solve(option, Jumping(*FIELDS), market)
    assert_right(found, truth, 1e-3)


@pytest.mark.long
def test_the_forward_march_pays_dividends_on_a_maturity_and_those_that_empty_the_spot():
    market = jp.Market(100.0, 0.04, dividends=jp.Dividends([0.5, 1.0], [2.0, 60.0], [0.02, 0.0]))
    option = jp.Option(jp.Call([[95.0, 105.0], [30.0, 45.0], [30.0, 45.0]]), [[0.5], [1.0], [1.5]])
    truth = solve(option, jp.Heston(*FIELDS), market).price
    found = solve(option, Clocked(*FIELDS), market)
    assert_right(found, truth, 1e-3)


@pytest.mark.long
def test_a_short_piece_that_holds_most_of_the_variance_is_not_stepped_over():
    model = jp.PiecewiseHeston(0.04, [0.49, 0.5, 2.0], [2.0, 30.0, 2.0], [0.04, 3.0, 0.04], 0.2, -0.5)
    option, market = jp.Option(jp.Call([40.0, 300.0, 600.0]), 1.0), jp.Market(100.0)
    found = jp.solve(option, model, market, method=jp.PDE())
    assert_right(found, [60.67686, 0.48265, 0.00480], 1e-3)  # by Fourier


class Rushed(Clocked):
    """Its clock gains a year on one day."""

    def speed(self, time):
        return jnp.where((time > 0.3) & (time < 0.3 + 1 / 365), 366.0, 1.0)


@pytest.mark.long
def test_paths_that_leave_the_domain_are_counted():
    class Misjudged(Rushed):
        def scales(self, time):
            return jp.Heston(*FIELDS).scales(time / 10)

    def escaped(model):
        solver = VaryingTwoFactor(
            *jax.tree.map(jnp.asarray, (jp.Option(jp.Call(160.0), 0.5), model, jp.Market(100.0))), Resolution(1e-5)
        )
        return jax.jit(lambda solver: solver.escaped(solver.option))(solver)

    assert escaped(Misjudged(*FIELDS)) > 1e-2
    assert escaped(Rushed(*FIELDS)) < 1e-6


def test_a_scheme_is_refused_where_the_coefficients_read_the_time():
    with pytest.raises(ValueError, match="Clocked with the scheme Radau"):
        jp.price(
            jp.Option(jp.Put(100.0), 1.0), Clocked(*FIELDS), jp.Market(100.0), method=jp.PDE(scheme=jp.schemes.Radau())
        )
