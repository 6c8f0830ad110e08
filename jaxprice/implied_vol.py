"""The Black-Scholes or normal volatility at which a contract has a given price."""

import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core import checks
from jaxprice._core.compiling import Program
from jaxprice._core.conversion import as_array, as_declared
from jaxprice._core.modules import replaced
from jaxprice._core.printing import Printed, batch_frame
from jaxprice._core.sharding import per_device
from jaxprice._core.status import AccuracyWarning, InputWarning, Status
from jaxprice._core.tiling import Tiling
from jaxprice._core.tracing import abstractly
from jaxprice._verbs.inversion import nearest_vol, rises_with_vol
from jaxprice._verbs.quoting import BlackVols, any_model, vols_of
from jaxprice._verbs.running import Result, Verb, evaluate, on_device, refine, seen_status
from jaxprice._verbs.solving import settle
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods import ClosedForm, Method, Resolution
from jaxprice.models import BlackScholes, Model

__all__ = ["ImpliedVol", "implied_vol", "solve_implied_vol"]

_NO_VOL = (Status.INVALID_INPUT, Status.BELOW_LOWER_BOUND, Status.ABOVE_UPPER_BOUND, Status.NOT_CONVERGED)


class ImpliedVol(Printed):
    """What `solve_implied_vol` returns.

    Attributes:
        vol: The vols; NaN where there is none.
        status: Each one's `Status`, which says why.

    Examples:
        >>> jp.solve_implied_vol([10.450584, 1.0], call, market).to_frame()
           vol             status
        0  0.2                 OK
        1  NaN  BELOW_LOWER_BOUND
    """

    vol: Array
    status: Array

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each quote, and the status by name."""
        return batch_frame(self.vol.shape, {"vol": self.vol, "status": self.status})


def solve_implied_vol(
    price: Any,
    option: Option,
    market: Market,
    *,
    method: Method | None = None,
    tol: float | None = None,
    bounds: tuple[float, float] | None = None,
    model: type[Model] = BlackScholes,
) -> ImpliedVol:
    """The vol at which `option` is worth `price` under `model`, and its status.

    European calls and puts are inverted exactly, and other contracts by search. A quote that no vol reaches is
    `BELOW_LOWER_BOUND` or `ABOVE_UPPER_BOUND`. If several vols give it, as may happen with barriers, digitals and
    spreads, the lowest is returned as `NOT_UNIQUE`, and `bounds` can select another. A vol that the pricer's own
    error could move by more than 0.001 is `NOT_UNIQUE` too; for a normal vol, by more than about that share of itself.

    Args:
        price: The quotes. A NaN or masked one gives `INVALID_INPUT`, and raises nothing.
        option: The contracts.
        market: The spot, rates and dividends.
        method: How to price during a search, as for `solve`.
        tol: That method's tolerance.
        bounds: The least and greatest vol to consider. By default a search runs from 0.001 to 10; for normal vols it
            follows the contract's own size.
        model: The class `BlackScholes`, or `Bachelier` for normal vols.

    Examples:
        >>> jp.solve_implied_vol([1.0, 150.0], call, market)
        ImpliedVol(vol=[nan, nan], status=[BELOW_LOWER_BOUND, ABOVE_UPPER_BOUND])
    """
    if bounds is not None:
        if np.shape(bounds) != (2,) or not 0 < bounds[0] < bounds[1] < np.inf:
            raise ValueError(f"bounds must be two numbers with 0 < low < high, got {bounds!r}")
        bounds = float(bounds[0]), float(bounds[1])
    option, market = as_declared((option, market))
    vols = vols_of(model)
    problem = as_array(price, "price"), option, vols, market
    method, resolution = settle((option, any_model(vols), market), method, tol)
    result = evaluate(_INVERT, problem, (method, resolution, bounds))
    if (status := seen_status(result, problem)) is None:
        return ImpliedVol(**result)
    if np.any(status == Status.INVALID_INPUT.value):
        checks.raise_if_invalid(problem)
    checks.warn_if_unusual(problem, stacklevel=3)
    if status.any():
        for effort in range(1, method.most_effort() + 1):
            if np.any(np.asarray(result["status"]) == Status.INACCURATE):
                settings = method, resolution._replace(effort=effort), bounds
                result = refine(result, _INVERT, problem, settings, lambda *_: True)
        if (missed := np.isin(result["status"], (Status.INACCURATE, Status.NOT_CONVERGED))).any():
            message = f"{missed.sum()} of {missed.size} implied vols rest on prices that miss tol={resolution.tol:g}"
            warnings.warn(f"{message}. `solve_implied_vol` gives each status.", AccuracyWarning, stacklevel=2)
    return replaced(ImpliedVol, **on_device(result))


def implied_vol(
    price: Any,
    option: Option,
    market: Market,
    *,
    method: Method | None = None,
    tol: float | None = None,
    bounds: tuple[float, float] | None = None,
    model: type[Model] = BlackScholes,
) -> Array:
    """The vols of `solve_implied_vol`: NaN where there is none, and the lowest, with a warning, where there are two.

    Args:
        price: The quotes. A NaN or masked one gives `INVALID_INPUT`, and raises nothing.
        option: The contracts.
        market: The spot, rates and dividends.
        method: How to price during a search, as for `solve`.
        tol: That method's tolerance.
        bounds: The least and greatest vol to consider. By default a search runs from 0.001 to 10; for normal vols it
            follows the contract's own size.
        model: The class `BlackScholes`, or `Bachelier` for normal vols.

    Examples:
        >>> print(f"{jp.implied_vol(10.450584, call, market):.4f}")
        0.2000
        >>> option, futures = jp.Option(jp.Call(-0.002), 1.0), jp.Market.futures(-0.001)
        >>> print(f"{jp.implied_vol(0.00253447318, option, futures, model=jp.Bachelier):.6f}")
        0.005000
    """
    result = solve_implied_vol(price, option, market, method=method, tol=tol, bounds=bounds, model=model)
    status = seen_status(vars(result), (price, option, market))
    if status is not None and status.any():
        several = (status == Status.NOT_UNIQUE) & np.isfinite(result.vol)
        if several.any() and not abstractly(lambda: rises_with_vol(option)):
            message = f"more than one vol gives {several.sum()} of {several.size} quotes, and the lowest is returned"
            warnings.warn(f"{message}; `bounds` selects another", InputWarning, stacklevel=2)
    return result.vol


def _invert(
    price: Array, option: Option, vols: BlackVols, market: Market, method: Method, resolution: Resolution, bounds: Any
) -> Result:
    vol, status = nearest_vol(price, option, vols, market, method, resolution, bounds)
    # Where the search for a call's or a put's vol finds a whole range, the one that it stopped at means nothing.
    unknown = _NO_VOL + (Status.NOT_UNIQUE,) * (rises_with_vol(option) and not isinstance(method, ClosedForm))
    return {"vol": jnp.where(jnp.isin(status, np.array(unknown)), jnp.nan, vol), "status": status}


def _tiling(inputs: Any, method: Method, resolution: Resolution) -> Tiling | None:
    tiling = method.tiling(inputs[1], any_model(inputs[2]), inputs[3], resolution)
    return None if tiling is None else tiling.alone()  # each quote has its own vol


_INVERT = Verb(Program(per_device(_invert, inputs=4), static=3), _tiling)
