"""The starts of a fit that take some work to find."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np

import jaxprice as jp
from jaxprice._core.modules import replaced
from jaxprice.chains._tables.frames import pd

_MOST_PIECES, _QUOTES_A_PIECE = 5, 8


def in_pieces(heston: jp.Heston, table: pd.DataFrame) -> jp.PiecewiseHeston:
    """`heston` on pieces that end on expiries, about evenly in the logarithm of time, and each have enough quotes."""
    maturities = table["maturity"].to_numpy()
    expiries, ends = np.unique(maturities), [0.0]
    for wanted in np.geomspace(expiries[0], expiries[-1], _MOST_PIECES + 1)[1:-1]:
        end = expiries[np.argmin(np.abs(np.log(expiries / wanted)))]
        if min(np.sum((maturities > ends[-1]) & (maturities <= end)), np.sum(maturities > end)) >= _QUOTES_A_PIECE:
            ends.append(end)
    return jp.PiecewiseHeston(heston.v0, [*ends[1:], expiries[-1]], heston.kappa, heston.theta, heston.xi, heston.rho)


@jax.jit
def _hagan(values: Any, strike: Any, maturity: Any, spot: Any, carry: Any) -> Any:
    model = replaced(jp.SABR, **dict(zip(("alpha", "beta", "nu", "rho"), values, strict=True)))
    return model.hagan_vol(strike, maturity, jp.Market(spot, carry))


def sabr_start(table: pd.DataFrame, beta: float | None = None) -> jp.SABR:
    """The least squares of Hagan's expansion, a little inside the limits of the fit."""
    from scipy.optimize import least_squares

    strike, maturity, spot, forward, vol, weight = (
        table[name].to_numpy(float) for name in ("strike", "maturity", "spot", "forward", "vol", "weight")
    )
    carry = np.log(forward / spot) / maturity

    def values(x: np.ndarray) -> np.ndarray:
        power = x[3] if beta is None else beta
        return np.array([x[0] * spot[0] ** (1 - power), power, x[1], x[2]])

    def misses(x: np.ndarray) -> np.ndarray:
        return weight * (np.nan_to_num(np.asarray(_hagan(values(x), strike, maturity, spot, carry))) - vol)

    # The expansion grows without bound in nu^2 T, and a fit would make use of that.
    most_nu = min(10.0, 3.0 / np.sqrt(maturity.max()))
    first = float(np.clip(np.median(vol), 0.01, 2.5)), most_nu / 4, -0.3, 0.5
    found = least_squares(misses, first, bounds=((1e-3, 0.01, -0.97, 0.02), (5.0, most_nu, 0.97, 0.98)), diff_step=1e-3)
    return jp.SABR(*values(found.x))
