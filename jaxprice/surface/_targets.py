"""From quotes in prices or vols to the targets of a fit, in NumPy for a bare call."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import in_float64, own_arithmetic
from jaxprice._core.batching import take
from jaxprice._core.compiling import Program
from jaxprice._core.conversion import as_array
from jaxprice._core.status import Status
from jaxprice._core.tiling import Tiling
from jaxprice._core.tracing import is_bare
from jaxprice._verbs.running import Result, Verb, evaluate
from jaxprice.contracts import Option, Vanilla
from jaxprice.implied_vol import solve_implied_vol
from jaxprice.market import Market
from jaxprice.models import BlackScholes
from jaxprice.models._smiles.model import floor_and_scale
from jaxprice.pricing import price
from jaxprice.surface._lookups import SETTINGS
from jaxprice.surface._objective import Targets
from jaxprice.surface._quotes import Quoted

_DATED_TOL = 1e-7


def _place(horizon: Array, option: Any, market: Market, *_: Any) -> Result:
    (floor, scale), leg = floor_and_scale(market, option.maturity, horizon), option.vanilla_leg
    parts = leg.strike, leg.sign * jnp.ones(()), (leg.strike - floor) / scale, scale * market.discount(option.paid_at)
    return dict(zip(("strike", "sign", "x", "unit"), jnp.broadcast_arrays(*parts), strict=True))


_PLACE = Verb(Program(_place, static=2), lambda *_: Tiling(((1024, 1),), 60, 0.1))


def placed(quoted: Quoted) -> Result:
    """Each contract's "strike", its "sign", that strike as a value of "x", and today's worth of a "unit" of X."""
    return evaluate(_PLACE, (as_array(quoted.times[-1]), quoted.option, quoted.market), SETTINGS)


def targets_of(quoted: Quoted) -> Targets:
    return _targets(quoted, np) if is_bare() else _traced_targets(quoted)


def _targets(quoted: Quoted, xp: Any) -> Targets:
    places, time, (bid, _, ask) = placed(quoted), quoted.option.maturity, xp.asarray(quoted.values)
    strike, unit, sign = (xp.asarray(places[name]) for name in ("x", "unit", "sign"))
    values = xp.stack([bid, quoted.mids, ask])
    weight = xp.where(((values < 0) | xp.isinf(values)).any(axis=0), -quoted.weights, quoted.weights)  # so, invalid
    if not quoted.in_vols:
        values = _vols(values / unit, strike, sign, time, xp)
    elif quoted.market.dividends is not None:
        values = _vols(_dated_prices(values, quoted) / unit, strike, sign, time, xp)

    def flat(each: Any) -> Any:
        return xp.broadcast_to(xp.asarray(each), quoted.weights.shape).ravel()[quoted.order]

    (bid, mid, ask), strike, weight = map(flat, values), flat(strike), flat(weight)
    # A mid that no vol gives may still have an ask that one does. A missing side mirrors the other.
    mid = xp.where(mid > 0, mid, ask / 2)
    usable = (mid > 0) & (mid < np.inf) & (strike > 0) & (strike < np.inf)
    mid = xp.where(usable, mid, 1.0)
    below, above = (xp.where(usable & xp.isfinite(side), side, mid) - mid for side in (bid, ask))
    bid, ask = mid + xp.where(xp.isfinite(bid), below, -above), mid + xp.where(xp.isfinite(ask), above, -below)
    return Targets(
        quoted.row.astype("int32"),
        xp.log(xp.where(usable, strike, 1.0)),
        quoted.times[quoted.row] ** 0.5,
        xp.where(bid <= ask, bid, ask),
        mid,
        xp.where(bid <= ask, ask, bid),
        xp.where(usable | (weight < 0), weight, 0.0),
        quoted.times,
        xp.asarray(quoted.smoothing),
    )


_traced_targets = jax.jit(own_arithmetic(lambda quoted: _targets(quoted, jnp)))


def _dated_prices(vols: Any, quoted: Quoted) -> Any:
    """With dividend dates, a vol is that of `BlackScholes` in a market that pays them, as for `implied_vol`."""
    known, tol = (vols > 0) & (vols < np.inf) & (quoted.weights != 0), _DATED_TOL if in_float64() else None
    if not is_bare():
        found = price(quoted.option, BlackScholes(jnp.where(known, vols, 0.2)), quoted.market, tol=tol)
        return jnp.where(known, found, jnp.where(vols == 0, 0.0, np.nan))
    prices, index = np.where(vols == 0, 0.0, np.nan).astype(vols.dtype), np.nonzero(known)
    option, model = take((quoted.option, BlackScholes(vols)), index)
    prices[index] = price(option, model, quoted.market, tol=tol)
    return prices


def _vols(prices: Any, strike: Any, sign: Any, time: Any, xp: Any) -> Any:
    """Those of X, from its undiscounted prices: zero under the lower bound, and infinite over the upper one."""
    time = xp.asarray(time)
    sound = (strike > 0) & (strike < np.inf) & (time > 0) & (time < np.inf)
    option = Option(Vanilla(xp.where(sound, strike, 1.0), sign > 0), xp.where(sound, time, 1.0))
    found = solve_implied_vol(xp.where(sound, prices, np.nan), option, Market(1.0))
    status = xp.asarray(found.status)
    vols = xp.where(status == Status.ABOVE_UPPER_BOUND, np.inf, xp.asarray(found.vol))
    return xp.where((status == Status.BELOW_LOWER_BOUND) | (status == Status.NOT_UNIQUE), 0.0, vols)
