"""What the calibration of a leverage returns."""

from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jax import Array

from jaxprice._core.printing import Printed, batch_frame
from jaxprice.models import LocalStochasticVol


class LeverageFit(Printed):
    """What `calibrate_leverage` returns. Its errors estimate how far the model's vols are from the target's.

    Attributes:
        model: The `LocalStochasticVol`. Its `heston` has the mixed vol of variance.
        error: The largest error, over all maturities from a day to the horizon, and strikes from the 1st percentile of
            the spot to the 99th.
        status: A `Status`, as an integer: `INACCURATE` if `error` is above `tol`.
        maturities: A column of some of those maturities, which include the worst.
        strikes: A row of those strikes for each.
        errors: The error at each.

    Examples:
        >>> fit = jp.calibrate_leverage(jp.Heston(0.04, 2.0, 0.04, 0.5, -0.7), jp.BlackScholes(0.3), market)
        >>> list(fit.to_frame().columns), bool(fit.error < 1e-3)
        (['maturity', 'strike', 'error'], True)
    """

    model: LocalStochasticVol
    error: Array
    status: Array
    maturities: Array = eqx.field(repr=False)
    strikes: Array = eqx.field(repr=False)
    errors: Array = eqx.field(repr=False)

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each of the `errors`."""
        maturities = np.broadcast_to(self.maturities, self.errors.shape)
        return batch_frame(self.errors.shape, {"maturity": maturities, "strike": self.strikes, "error": self.errors})


class Misses(NamedTuple):
    """The model's vols less the target's, as the check found them: NaN where it found none."""

    times: Array
    strikes: Array  # a row for each time after the first
    values: Array

    def at(self, strike: np.ndarray, maturity: np.ndarray) -> np.ndarray:
        """Those of a list of quotes on the target's expiries. They are NaN beyond the outermost strikes."""
        times, strikes, values = map(np.asarray, self)
        rows, found = np.abs(maturity[:, None] - times[1:]).argmin(axis=1), np.empty(strike.shape)
        for row in np.unique(rows):
            found[rows == row] = np.interp(strike[rows == row], strikes[row], values[row], np.nan, np.nan)
        return found
