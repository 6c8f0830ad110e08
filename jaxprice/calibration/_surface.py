"""What `calibrate` does with a `VolSurface`, which has a search of its own."""

from typing import Any

import equinox as eqx
import numpy as np
from jax import Array

from jaxprice._core import checks
from jaxprice._core.printing import pandas
from jaxprice._verbs.running import on_device
from jaxprice.calibration._result import Fit
from jaxprice.contracts import Option, Vanilla
from jaxprice.market import Market
from jaxprice.methods import Method
from jaxprice.pricing import price
from jaxprice.surface import VolSurface
from jaxprice.surface._fit import contracts, fitted
from jaxprice.surface._quotes import Quoted
from jaxprice.surface._targets import placed
from jaxprice.surface._vegas import vegas


class SurfaceFit(Fit):
    """What `calibrate` returns for a `VolSurface`.

    Attributes:
        model: The surface.
        residuals: Model minus market, in the quotes' units and shape; NaN where there is no quote.
        status: One `Status` for the whole fit, as an integer.
        steps: The number of steps that the search took.
        standard_errors: None.
        missed: Whether each quote is outside its bid and ask, or with neither, is missed by over 0.05 vol points.

    Examples:
        >>> ladder = jp.Option(jp.Call([80.0, 90.0, 100.0, 110.0, 120.0]), 1.0)
        >>> fit = jp.calibrate(jp.VolSurface, ladder, market, implied_vols=[0.28, 0.26, 0.4, 0.23, 0.22])
        >>> fit.to_frame("missed")[["strike", "quote"]]
           strike  quote
        2   100.0    0.4
    """

    missed: Array
    _rows: Array = eqx.field(repr=False)
    _quoted: Quoted = eqx.field(repr=False)

    def vegas(
        self, option: Option, market: Market | None = None, *, method: Method | None = None, tol: float | None = None
    ) -> Array:
        """Bucketed vegas: how each price moves with each quote's vol, per 1.00, as the surface is fitted again.

        A quote's bid and ask move with it. The result has the axes of the options, and then those of the quotes.

        Args:
            option: Any contracts.
            market: Their market; by default that of the fit.
            method: How to price, as for `solve`.
            tol: That method's tolerance.
        """
        market = self.model.market if market is None else market
        return vegas(self.model, self._rows, self._quoted, option, market, method, tol)

    def to_frame(self, table: str = "parameters") -> Any:
        """A pandas DataFrame of the fit.

        Args:
            table: "parameters" for a row of the surface's `vols` for each expiry; "residuals" for a row for each quote,
                with its contract; "missed" for the rows of those that were missed.
        """
        pd = pandas()
        if table == "parameters":
            return pd.DataFrame(np.asarray(self.model.vols), pd.Index(np.asarray(self.model.times), name="maturity"))
        if table not in ("residuals", "missed"):
            raise ValueError(f"table must be 'parameters', 'residuals' or 'missed', got {table!r}")
        names = "strike", "maturity", "is_call", "bid", "quote", "ask", "missed"
        columns = zip(names, (*contracts(self._quoted), *np.asarray(self._quoted.values), self.missed), strict=True)
        frame = super().to_frame("residuals").assign(**{name: np.ravel(values) for name, values in columns})
        frame = frame[[*names[:-1], "residual", "missed"]]
        return frame if table == "residuals" else frame[frame["missed"]].drop(columns="missed")


def is_surface(model: Any) -> bool:
    return isinstance(model, VolSurface) or (isinstance(model, type) and issubclass(model, VolSurface))


def fit_surface(model: Any, quoted: Quoted, max_steps: int | None, progress: Any) -> SurfaceFit:
    found = fitted(model if isinstance(model, type) else type(model), quoted, max_steps, progress)
    results = _residuals(found.surface, quoted), found.status, found.steps, found.missed, found.rows
    residuals, status, steps, missed, rows = on_device(results)
    return SurfaceFit(found.surface, residuals, status, steps, None, missed, rows, found.quoted)


def _residuals(surface: VolSurface, quoted: Quoted) -> Any:
    def value(strike: Any, maturity: Any, is_call: Any, payment: Any) -> Array:
        if quoted.in_vols:
            return surface.implied_vol(strike, maturity)
        return price(Option(Vanilla(strike, is_call), maturity, payment=payment), surface, quoted.market)

    payment = quoted.option.payment
    if not checks.can_see((surface, quoted)):
        places = placed(quoted)
        return value(places["strike"], quoted.option.maturity, places["sign"] > 0, payment) - quoted.mids
    # A contract with no quote may hold anything.
    residuals = np.array(quoted.mids)
    known = ~np.isnan(residuals) & checks.are_valid_on_host(quoted.option)
    strike, maturity, is_call = (part[known] for part in contracts(quoted))
    payment = None if payment is None else np.broadcast_to(payment, known.shape)[known]
    residuals[known] = np.asarray(value(strike, maturity, is_call, payment)) - residuals[known]
    return np.where(known, residuals, np.nan)
