"""The public function: its checks, its program, and what a bare call does about a miss."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core import checks
from jaxprice._core.batching import batch_shape
from jaxprice._core.compiling import FAST_TO_COMPILE, ON_ONE_CORE, Program
from jaxprice._core.conversion import as_array, as_declared
from jaxprice._core.fields import Record, Rule
from jaxprice._core.modules import replaced
from jaxprice._core.pieces import types_of
from jaxprice._core.status import AccuracyWarning, Status
from jaxprice._core.tracing import is_ordinary
from jaxprice._verbs.reuse import reusable_market, reusable_model
from jaxprice._verbs.running import is_on_one_device, on_device
from jaxprice.calibration._leverage.march import CENTRAL, leverage_for, misses
from jaxprice.calibration._leverage.mesh import Sizes, mesh_for
from jaxprice.calibration._leverage.result import LeverageFit, Misses
from jaxprice.calibration._leverage.survey import stepped_over, survey_of
from jaxprice.contracts import Call, Option
from jaxprice.market import Market
from jaxprice.models import Bachelier, Heston, Leverage, LocalStochasticVol, Model, OneFactorModel, PiecewiseHeston
from jaxprice.models._smiles.model import Smiles

# For each effort, the sizes of the calibration and of its check. Errors are of second order in the first two, so the
# check's are about twice the calibration's, and their difference is about the calibration's own.
_SIZES = (
    (Sizes(2, 160, 16), Sizes(1, 112, 14)),
    (Sizes(3, 320, 24), Sizes(2, 224, 20)),
    (Sizes(9, 448, 32), Sizes(6, 316, 27)),
)
_TOL = 1e-3
_TOLS = 4e-3, 5e-4  # under each of these, the next effort is the first
_HORIZON = 5.0  # years, for a target that has no expiries
_REPORTED = 16  # maturities


class _Problem(Record):
    heston: Heston | PiecewiseHeston
    target: OneFactorModel
    market: Market
    mixing: Array
    horizon: Array

    def joint_rules(self) -> Iterator[Rule]:
        mixing, horizon, start = self.mixing, self.horizon, self.heston.factor_start
        yield Rule("mixing", mixing, (mixing >= 0) & (mixing < np.inf), "finite and at least 0")
        yield Rule("horizon", horizon, (horizon > 0) & (horizon < np.inf), "finite and above 0")
        yield Rule("heston.v0", start, start > 0, "above 0", "no leverage makes a vol of a variance of 0")


def calibrate_leverage(
    heston: Model,
    target: Model,
    market: Market | None = None,
    *,
    mixing: Any = 1.0,
    horizon: Any = None,
    tol: float = _TOL,
) -> LeverageFit:
    """The `LocalStochasticVol` on `heston` that gives Europeans the prices that `target` does.

    It can be differentiated in every number, and works under `jit` and `vmap`. A bare call that misses `tol` tries
    finer meshes, and then draws an `AccuracyWarning`.

    Args:
        heston: A `Heston` or a `PiecewiseHeston`. The Feller condition need not hold.
        target: A `VolSurface`, or a local vol such as `LocalVol`, `CEV` or `BlackScholes`.
        market: The spot, rates and dividends. A surface has its own.
        mixing: What the vol of variance is multiplied by. At 0 the model is the target's local vol.
        horizon: The longest maturity to match, in years: by default twice a surface's last expiry, or else 5.
        tol: The largest error in implied vol that counts as `OK`; 1e-3 is a tenth of a vol point. From 4e-3 the
            first meshes are coarser, and under 5e-4 they are the finest.

    Examples:
        >>> heston = jp.Heston(0.04, 2.0, 0.04, 0.5, -0.7)
        >>> fit = jp.calibrate_leverage(heston, jp.BlackScholes(0.3), market, mixing=0.6)
        >>> print(fit.model.heston.xi, jp.Status(int(fit.status)).name)
        0.3 OK
    """
    return fit_and_misses(heston, target, market, mixing, horizon, tol)[0]


def fit_and_misses(
    heston: Model,
    target: Model,
    market: Market | None = None,
    mixing: Any = 1.0,
    horizon: Any = None,
    tol: float = _TOL,
) -> tuple[LeverageFit, Misses]:
    if not isinstance(tol, int | float) or not 0 < tol < 1:
        raise ValueError(f"tol must be a plain (not traced) number between 0 and 1, got {tol!r}")
    checks.warn_once_in_float32()
    problem = _stated(heston, target, market, mixing, horizon)
    if visible := checks.can_see(problem):
        checks.raise_if_invalid(problem)
        checks.warn_if_unusual(problem, stacklevel=4)
        problem = _reusable(problem)
    found = _run(problem, first := sum(tol < each for each in _TOLS))
    for effort in range(first + 1, len(_SIZES)):
        if visible and float(found["error"]) > tol:
            found = min(found, _run(problem, effort), key=lambda each: float(each["error"]))
    fit = _fit(problem, found, tol, np if visible else jnp)
    if visible and int(fit.status) != Status.OK:
        warnings.warn(_complaint(fit, tol, float(found["unseen"])), AccuracyWarning, stacklevel=3)
    return fit, Misses(found["times"], found["all_strikes"], found["misses"])


def _stated(heston: Any, target: Any, market: Any, mixing: Any, horizon: Any) -> _Problem:
    if not isinstance(heston, Heston | PiecewiseHeston) or heston.jumps is not None:
        raise ValueError(f"heston must be a Heston or a PiecewiseHeston, with no jumps; got {type(heston).__name__}")
    if not isinstance(target, OneFactorModel) or isinstance(target, Bachelier) or target.jumps is not None:
        raise ValueError(
            f"target must be a VolSurface or a local vol with no jumps, got {type(target).__name__}; "
            "VolSurface.fit makes one from any model's prices"
        )
    is_surface = isinstance(target, Smiles)
    market = target.market if market is None and is_surface else market  # type: ignore[attr-defined]
    if not isinstance(market, Market):
        raise ValueError(f"market must be a jaxprice Market unless the target is a VolSurface, got {market!r}")
    if horizon is None:
        times = target.times if is_surface else None  # type: ignore[attr-defined]
        horizon = _HORIZON if times is None else 2 * (times if checks.is_traced(times) else np.asarray(times))[-1]
    parts: Any = *as_declared((heston, target, market)), as_array(mixing, "mixing"), as_array(horizon, "horizon")
    if (shape := batch_shape(problem := _Problem(*parts))) != ():
        raise ValueError(f"calibrate_leverage fits one model, got a batch of shape {shape}; loop, or use jax.vmap")
    return problem


def _reusable(problem: _Problem) -> _Problem:
    """Padded, so that other days' surfaces and curves share its program, and those that price under the result."""
    target = reusable_model(problem.target) if isinstance(problem.target, Smiles) else problem.target
    market = reusable_market(problem.market, Option(Call(1.0), problem.horizon))
    return on_device(replaced(problem, target=target, market=market))


def _calibrated(problem: _Problem, effort: int) -> dict[str, Array]:
    safe, valid = checks.screen(problem)
    heston, market = replaced(safe.heston, xi=safe.mixing * safe.heston.xi), safe.market
    target, horizon = safe.target.in_market(market), jnp.where(valid, safe.horizon, 1.0)
    survey = survey_of(heston, target, market, horizon)
    mesh, other = (mesh_for(heston, survey, sizes) for sizes in _SIZES[effort])
    leverage = leverage_for(heston, target, market, mesh)
    strikes, missed, inside = jax.lax.stop_gradient(misses(*jax.lax.stop_gradient((heston, leverage)), other))
    unseen = stepped_over(*jax.lax.stop_gradient((target, market)), survey, mesh.substeps)
    errors = jnp.abs(jnp.where(inside, missed, 0.0))[:, CENTRAL] + unseen[:, None]
    times, errors = survey.times[1:], jnp.where(jnp.isnan(errors), jnp.inf, errors)
    worst = jnp.where(times >= survey.first, errors.max(axis=1), 0.0)
    rows = jnp.sum(times < jnp.geomspace(survey.first, horizon, _REPORTED)[:, None], axis=1).clip(max=times.size - 1)
    rows = rows.at[jnp.argmin(jnp.abs(rows - jnp.argmax(worst)))].set(jnp.argmax(worst))
    return {
        "xi": problem.mixing * problem.heston.xi,
        "times": leverage.times,
        "widths": leverage.widths,
        "log_variances": jnp.where(valid, leverage.log_variances, jnp.nan),
        "valid": valid,
        "error": jnp.where(valid, worst.max(), jnp.nan),
        "unseen": unseen[jnp.argmax(worst)],
        "maturities": times[rows, None],
        "strikes": strikes[rows, CENTRAL],
        "all_strikes": strikes,
        "misses": jnp.where(inside, missed, jnp.nan),
        "errors": jnp.where(valid, errors[rows], jnp.nan),
    }


_CALIBRATE = Program(_calibrated, static=1)


def _run(problem: _Problem, effort: int) -> dict[str, Array]:
    values, structure = jax.tree.flatten((problem,))
    if not is_ordinary() or not is_on_one_device(values):
        return _CALIBRATE(problem, effort)
    values = [np.asarray(value) for value in values]
    options = FAST_TO_COMPILE + ON_ONE_CORE
    return _CALIBRATE.executable(structure, types_of(values), (effort,), options, lambda: None)(*values)


def _fit(problem: _Problem, found: dict[str, Array], tol: float, xp: Any) -> LeverageFit:
    table = {name: found[name] for name in ("times", "widths", "log_variances")}
    leverage = replaced(Leverage, target=problem.target.in_market(problem.market), market=problem.market, **table)
    missed = xp.where(xp.asarray(found["error"]) <= tol, Status.OK, Status.INACCURATE)
    status = on_device(xp.where(xp.asarray(found["valid"]), missed, Status.INVALID_INPUT).astype("int32"))
    model = LocalStochasticVol(replaced(problem.heston, xi=found["xi"]), leverage)
    return LeverageFit(model, found["error"], status, found["maturities"], found["strikes"], found["errors"])


def _complaint(fit: LeverageFit, tol: float, unseen: float) -> str:
    errors = np.asarray(fit.errors)
    row, column = np.unravel_index(errors.argmax(), errors.shape)
    where = f"strike {np.asarray(fit.strikes)[row, column]:.5g} and maturity {np.asarray(fit.maturities)[row, 0]:.3g}"
    miss = f"{100 * errors.max():.2g} vol points" if math.isfinite(errors.max()) else "any amount"
    cause = "With much vol of variance or a strong correlation, no leverage may fit: lower the mixing, or the horizon"
    if unseen > errors.max() / 2:
        cause = "The target's vol changes too often for the time steps to follow: smooth it, or lower the horizon"
    return (
        f"the calibrated leverage may miss the target's vols by {miss}, at {where}; tol is {100 * tol:g} vol points. "
        f"{cause}. `LeverageFit.errors` gives each estimate."
    )
