"""The table that minimises the objective, by Newton's method in NumPy and float64. Nothing is compiled."""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, solve_banded, solveh_banded

from jaxprice.models._smiles import spline
from jaxprice.models._smiles.arbitrage import repaired
from jaxprice.surface._newton import Quadratic, Trial, vols_of
from jaxprice.surface._objective import NEAR_ENOUGH, Charges, Roughness, Targets

MOST_STEPS = 400
# The least half spread, the rounding, and the gain for each expiry at which a stage ends.
_STAGES = ((1e-2, 0.3, 3e-2), (2e-3, 0.2, 1e-2), (0.0, 0.0, 1e-9))
_NEAR = 1e-3  # a gain under which the exact Hessian is tried, and at which a search that can go no further has ended
_LOOSENINGS, _MOST_STIFFENING = (0.1, 0.01), 1e5
_LEFT = 0.1  # the share of the misses that a looser fit may leave
_TO_THE_EDGE = 0.8  # the most of the way to a rise or a spread of zero that one step may go


class Found(NamedTuple):
    rows: Any
    steps: Any
    converged: Any
    stiffening: Any = 1.0  # of the smoothing


def _start(targets: Targets) -> np.ndarray:
    """Flat smiles at each expiry's vol near the money, with some variance between each and the next."""
    near = targets.weight / (1 + (targets.moneyness / (targets.mid * targets.root)) ** 2) ** 2
    total, vols = (np.bincount(targets.row, each, targets.times.size) for each in (near, near * targets.mid))
    vols = np.interp(targets.times, targets.times[total > 0], vols[total > 0] / total[total > 0])
    least = np.cumsum(0.3 * vols * np.diff(targets.times**0.5, prepend=0.0))
    levels = least + np.maximum.accumulate(vols * targets.times**0.5 - least).clip(0.0)
    return np.repeat(levels[:, None], spline.SIZE, axis=1)


def _direction(model: Quadratic) -> tuple[np.ndarray, float]:
    """Newton's step, and twice what it is expected to gain."""
    model.band[0] *= 1 + 1e-13
    step = -solveh_banded(model.band, model.gradient.ravel(), lower=True, check_finite=False)
    return step.reshape(model.gradient.shape), -step @ model.gradient.ravel()


def search(targets: Targets, most: int = MOST_STEPS, progress: Callable[[int, float], Any] | None = None) -> Found:
    """The minimum. `progress` takes the steps so far, and the weighted sum of squared misses in vol.

    Quotes with no bands may be exact: unless the smoothing was raised, it is lowered if that all but meets them.
    The objective sees the smiles at the expiries only. Wild quotes can leave a table that would need repair between
    them, which would spoil every quote, so it is fitted again more stiffly.
    """

    def attempt(stiffening: float) -> Found:
        found = _minimise(targets._replace(smoothing=stiffening * targets.smoothing), most, progress)
        return found._replace(stiffening=stiffening)

    def is_sound(found: Found) -> bool:
        return np.allclose(repaired(found.rows), found.rows, rtol=1e-9, atol=0.0)

    def excess(found: Found) -> float:
        return targets.weight @ (abs(vols_of(found.rows, targets) - targets.mid) - NEAR_ENOUGH).clip(0.0)

    found = attempt(1.0)
    if np.all(targets.bid == targets.ask) and targets.smoothing <= 1 and found.converged and (missed := excess(found)):
        for looser in map(attempt, _LOOSENINGS):
            if looser.converged and excess(looser) < _LEFT * missed and is_sound(looser):
                return looser
    while not is_sound(found):
        if found.stiffening >= _MOST_STIFFENING:
            return found._replace(converged=False)
        found = attempt(4 * found.stiffening)
    return found


def _minimise(targets: Targets, most: int, progress: Callable[[int, float], Any] | None) -> Found:
    roughness, trial, steps, gain = Roughness.of(targets.smoothing), Trial(_start(targets), targets), 0, np.inf
    pulls, count = np.zeros((3, targets.mid.size)), targets.times.size
    for least, rounding, enough in _STAGES:
        charges = Charges.of(targets, least, rounding)
        cost, gain = trial.cost(charges, roughness), np.inf
        while steps < most:
            step = None
            for guess in (None, pulls) if gain < _NEAR * count else (pulls,):
                with contextlib.suppress(LinAlgError):
                    step, gain = _direction(trial.quadratic(charges, roughness, guess))
                    break
            if step is None or gain < enough * count:
                break
            falls = np.diff(step, axis=0, prepend=0.0) / trial.shape.rise, trial.spread_slopes @ step[..., None]
            longest = _TO_THE_EDGE / max(_TO_THE_EDGE, *(-each.min() for each in falls))
            for length in longest / 2 ** np.arange(20):
                moved = Trial(trial.rows + length * step, targets)
                if (lower := moved.cost(charges, roughness)) < cost - 1e-4 * length * gain:
                    break
            else:
                break
            now, curvature = trial.pulls(charges, pulls)
            pulls = np.clip(now + curvature * length * np.sum(trial.vol_slopes * step[targets.row], axis=1), -1, 1)
            trial, cost, steps = moved, lower, steps + 1
            if progress is not None:
                progress(steps, float(targets.weight @ (trial.vols - targets.mid) ** 2))
    return Found(trial.rows, steps, gain < _NEAR * count)


def against_hessian(rows: np.ndarray, targets: Targets, loads: np.ndarray) -> np.ndarray:
    """The inverse of the exact Hessian at `rows`, applied to each of some `loads` shaped like them."""
    if not (trial := Trial(rows, targets)).is_allowed:
        return np.full(loads.shape, np.nan)
    lower = trial.quadratic(Charges.of(targets), Roughness.of(targets.smoothing), None).band
    upper = [np.roll(diagonal, n) for n, diagonal in enumerate(lower)][:0:-1]
    columns = loads.reshape(-1, rows.size).T
    return solve_banded((len(upper),) * 2, np.vstack([*upper, lower]), columns, check_finite=False).T.reshape(
        loads.shape
    )
