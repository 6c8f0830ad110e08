"""Lowering for accelerators, which needs none to be present, and float32."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from own_models import SteinStein
from reference import cases
from stacking import batches, stack

import jaxprice as jp

pytestmark = pytest.mark.filterwarnings("ignore::jaxprice.PrecisionWarning")


def heston(vol):
    return jp.Heston(vol**2, 1.5, 0.05, 0.5, -0.7)


def bates(vol):
    return jp.Bates(vol**2, 1.5, 0.05, 0.5, -0.7, 0.3, -0.1, 0.2)


def local_vol(vol):
    return jp.LocalVol(lambda spot, time: vol + 0.1 * time / (1 + spot / 100))


def priced(model, method, **terms):
    return lambda vol: jnp.sum(
        jp.price(jp.Option(jp.Put(jnp.array([90, 100])), 1.0, **terms), model(vol), jp.Market(100, 0.05), method=method)
    )


def fitted(vol):
    option = jp.Option(jp.Call(jnp.linspace(80, 120, 5)), jnp.array([[0.5], [1.0]]))
    return jp.calibrate(heston(0.3), option, jp.Market(100), implied_vols=vol + jnp.zeros((2, 5))).model.v0


JOBS = {
    "closed form": priced(jp.BlackScholes, jp.ClosedForm(), barrier=jp.Barrier(80, 130)),
    "fourier": priced(heston, jp.Fourier()),
    "exercise boundary": priced(jp.BlackScholes, jp.ExerciseBoundary(), exercise=jp.American()),
    "pde barrier": priced(jp.BlackScholes, jp.PDE(), barrier=jp.Barrier(80)),
    "pde jumps": priced(lambda vol: jp.Merton(vol, 1, -0.1, 0.2), jp.PDE(), exercise=jp.Bermudan([0.5])),
    "pde american": priced(jp.BlackScholes, jp.PDE(), exercise=jp.American()),
    "pde local vol": priced(local_vol, jp.PDE()),
    "pde heston": priced(heston, jp.PDE()),
    "pde bates american": priced(bates, jp.PDE(), exercise=jp.American()),
    "pde own two factors": priced(lambda vol: SteinStein(vol, 2, 0.2, 0.1, -0.5), jp.PDE()),
    "pde local vol barrier": priced(local_vol, jp.PDE(), barrier=jp.Barrier(80)),
    "pde paper": priced(jp.BlackScholes, jp.PDE(jp.grids.Stretched(), jp.schemes.ImexPC())),
    "pde leverage": priced(lambda vol: jp.LocalStochasticVol(heston(vol), local_vol(0.8).fn), jp.PDE()),
    "pde asian": priced(jp.BlackScholes, jp.PDE(), on=jp.Average([0.5, 1.0])),
    "pde autocall": priced(jp.BlackScholes, jp.PDE(), redemption=jp.Autocall([0.5, 1.0], 105, 4)),
    "implied vol": lambda x: jp.implied_vol(x, jp.Option(jp.DigitalCall(110), 1.0), jp.Market(100)),
    "calibration": fitted,
}


def lowered(fn, platforms):
    """The program for each platform, traced under the strictest promotion rules that a user can set."""
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        traced = jax.jit(fn).trace(0.2)
        return [traced.lower(lowering_platforms=(platform,)).as_text() for platform in platforms]


def assert_fit_for_a_device(program):
    targets = set(re.findall(r"custom_call @(\w+)", program))
    assert not [target for target in targets if "callback" in target or "lapack" in target]
    products = re.findall(r"stablehlo.dot_general.*", program)
    assert not [product for product in products if "precision = [HIGHEST, HIGHEST]" not in product]


@pytest.mark.long
@pytest.mark.parametrize("name", JOBS)
def test_lowers_for_gpus(name):
    for program in lowered(jax.value_and_grad(JOBS[name]), ["cuda", "rocm"]):
        assert_fit_for_a_device(program)


@pytest.mark.parametrize(
    "name", [name if name == "fourier" else pytest.param(name, marks=pytest.mark.long) for name in JOBS]
)
def test_lowers_in_float32(name):
    with jax.enable_x64(False):
        for program in lowered(jax.value_and_grad(JOBS[name]), ["tpu", "cuda"]):
            assert_fit_for_a_device(program)


@pytest.mark.long
@pytest.mark.parametrize("name", ["fourier", "exercise boundary", "pde barrier", "pde heston", "implied vol"])
def test_second_derivatives_lower_in_float32(name):
    with jax.enable_x64(False):
        assert_fit_for_a_device(*lowered(jax.hessian(JOBS[name]), ["cuda"]))


@pytest.mark.long
def test_strict_promotion_changes_no_greek():
    def greeks():
        market = jp.Market(100, jp.Curve([0.5, 2], [0.01, 0.03]))
        model, option = bates(0.2), jp.Option(jp.Call([90, 110]), [[0.5], [1]])
        return (
            jp.greeks(option, model, market),
            market.forward([[1, 2]]),
            model.cumulants(jnp.ones(2)),
            option.payoff([[95]]),
        )

    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        strict = greeks()
    jax.tree.map(np.testing.assert_allclose, strict, greeks())


@pytest.mark.long
def test_no_batch_reaches_lapack():
    # Two batched LAPACK calls at once can hang the CPU backend; see jaxprice/_core/linalg.py.
    def batched_calls(job):
        text = jax.jit(jax.vmap(job)).lower(jnp.array([0.2, 0.3])).as_text()
        return re.findall(r'@lapack_\w+.*num_batch_dims = "[1-9]', text)

    assert batched_calls(lambda x: jnp.linalg.inv(x + jnp.eye(3)))
    for name, job in JOBS.items():
        assert not batched_calls(job), name


@pytest.mark.long
@pytest.mark.parametrize(
    ("family", "method"),
    [
        ("bs-european", None),
        ("bs-european", jp.PDE()),
        ("bs-barrier", None),
        ("bs-barrier", jp.PDE()),
        ("merton-european", jp.PDE()),
        ("bs-american", None),
        ("heston-european", None),
        ("cev-european", None),
    ],
)
def test_float32_meets_its_default_tolerance(family, method):
    cases(family)  # loaded in float64
    batch = [case for case in max(batches(family), key=len) if not case.hard]
    with jax.enable_x64(False):
        problem = jax.tree.map(np.float32, stack([case.problem for case in batch]))
        solution = jp.solve(*problem, method=method)
    assert solution.price.dtype == np.float32
    assert np.all(np.asarray(solution.status) == jp.Status.OK)
    for price, case in zip(solution.price.tolist(), batch, strict=True):
        assert abs(price - case.price) <= 1e-4 * case.scale, case.id
