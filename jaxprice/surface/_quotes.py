"""Quotes as a user gives them, checked and turned into the targets of a fit."""

import warnings
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core import checks
from jaxprice._core.arithmetic import in_float64
from jaxprice._core.batching import batch_shape, take
from jaxprice._core.compiling import Program, abstractly, is_bare
from jaxprice._core.fields import as_array, as_declared, unmasked
from jaxprice._core.status import InputWarning, Status
from jaxprice._core.tiling import Tiling
from jaxprice._verbs.running import Result, Verb, evaluate
from jaxprice.contracts import Option, Vanilla
from jaxprice.implied_vol import solve_implied_vol
from jaxprice.market import Market
from jaxprice.models import BlackScholes
from jaxprice.models._smiles.model import floor_and_scale
from jaxprice.pricing import price
from jaxprice.surface._objective import Targets
from jaxprice.surface._reading import SETTINGS

_SAME_EXPIRY = 1e-6  # years: half a minute
_USUAL_VOL = 4.99
_DATED_TOL = 1e-7


class Quoted(NamedTuple):
    """Contracts, and for each its bid, mid and ask along a first axis, NaN where there is none."""

    option: Option
    market: Market
    values: Any
    weights: Any
    smoothing: Any
    in_vols: bool
    times: np.ndarray  # the expiries
    order: np.ndarray  # of the flattened quotes that belong to one, by expiry
    row: np.ndarray  # the expiry of each of those

    @staticmethod
    def of(option: Option, market: Market, quotes: dict[str, Any], weights: Any, smoothing: Any) -> "Quoted":
        """`quotes` holds "prices", "implied_vols", "bids" and "asks", each perhaps None."""
        if (quotes["prices"] is None) == (quotes["implied_vols"] is None):
            raise ValueError("give the quotes as either prices= or implied_vols=, with bids= and asks= in those units")
        name = "prices" if quotes["implied_vols"] is None else "implied_vols"
        option, market = _checked_kinds(option, market)
        given = {each: as_array(np.nan if quotes[each] is None else quotes[each]) for each in ("bids", name, "asks")}
        given["weights"] = as_array(1.0 if weights is None else unmasked(weights, 0.0))
        shape = np.broadcast_shapes(batch_shape(option), batch_shape((option, given[name])))
        for label, values in given.items():
            if values.ndim > len(shape) or any(
                n not in (1, m) for n, m in zip(values.shape[::-1], shape[::-1], strict=False)
            ):
                raise ValueError(f"{label} has shape {values.shape}, but the options and {name} have shape {shape}")
        xp = jnp if checks.is_traced(given) else np
        *values, weights = (xp.broadcast_to(xp.asarray(each), shape) for each in given.values())
        maturity = np.broadcast_to(np.asarray(option.maturity, float), shape).ravel()
        used = (maturity > 0) & (maturity < np.inf)
        if xp is np:
            counted = (weights != 0) & ~(np.isnan(values[1]) & np.isnan(values[0] + values[2]))
            _check_values(option, market, {key: np.broadcast_to(each, shape) for key, each in given.items()}, counted)
            used &= counted.ravel()
        if not checks.is_traced(smoothing) and not (np.ndim(smoothing) == 0 and 0 < smoothing < np.inf):
            raise ValueError(f"smoothing must be one number above 0, got {smoothing}")
        order = np.flatnonzero(used)[np.argsort(maturity[used], kind="stable")]
        new = np.diff(maturity[order], prepend=-1.0) > _SAME_EXPIRY
        layout = maturity[order][new], order, np.cumsum(new) - 1
        return Quoted(option, market, xp.stack(values), weights, as_array(smoothing), name != "prices", *layout)

    @property
    def mids(self) -> Any:
        """The quotes, or where there is none, the middle of its bid and ask."""
        xp = np if checks.can_see(self.values) else jnp
        bid, mid, ask = xp.asarray(self.values)
        return xp.where(xp.isnan(mid), (bid + ask) / 2, mid)

    def placed(self) -> Result:
        """Each contract's "strike", its "sign", that strike as a value of "x", and today's worth of a "unit" of X."""
        horizon = as_array(self.times[-1])
        return evaluate(_PLACE, (horizon, self.option, self.market), SETTINGS)

    def targets(self) -> Targets:
        placed, time, xp = self.placed(), self.option.maturity, np if is_bare() else jnp
        bid, _, ask = xp.asarray(self.values)
        values = xp.stack([bid, self.mids, ask])
        strike, unit, sign = (xp.asarray(placed[name]) for name in ("x", "unit", "sign"))
        if not self.in_vols:
            values = _vols(values / unit, strike, sign, time)
        elif self.market.dividends is not None:
            values = _vols(self._dated_prices(values) / unit, strike, sign, time)

        def flat(each: Any) -> Any:
            return xp.broadcast_to(xp.asarray(each), self.weights.shape).ravel()[self.order]

        (bid, mid, ask), strike, weight = map(flat, values), flat(strike), flat(self.weights)
        # A mid that no vol gives may still have an ask that one does. A missing side mirrors the other.
        mid = xp.where(mid > 0, mid, ask / 2)
        usable = (mid > 0) & (mid < np.inf) & (strike > 0) & (strike < np.inf)
        mid = xp.where(usable, mid, 1.0)
        below, above = (xp.where(usable & xp.isfinite(side), side, mid) - mid for side in (bid, ask))
        bid, ask = mid + xp.where(xp.isfinite(bid), below, -above), mid + xp.where(xp.isfinite(ask), above, -below)
        times = self.times.astype(mid.dtype)
        return Targets(
            self.row.astype("int32"),
            xp.log(xp.where(usable, strike, 1.0)),
            times[self.row] ** 0.5,
            xp.where(bid <= ask, bid, ask),
            mid,
            xp.where(bid <= ask, ask, bid),
            xp.where(usable, weight, 0.0),
            times,
            xp.asarray(self.smoothing),
        )

    def _dated_prices(self, vols: Any) -> Any:
        """With dividend dates, a vol is that of `BlackScholes` in a market that pays them, as for `implied_vol`."""
        xp, tol = np if is_bare() else jnp, _DATED_TOL if in_float64() else None
        known = (vols > 0) & (vols < np.inf)
        option = Option(self.option.payoff, self.option.maturity)
        if xp is jnp:
            return jnp.where(
                known, price(option, BlackScholes(jnp.where(known, vols, 0.2)), self.market, tol=tol), np.nan
            )
        prices, index = np.where(vols == 0, 0.0, np.nan).astype(vols.dtype), np.nonzero(known & (self.weights != 0))
        prices[index] = price(*take((option, BlackScholes(vols)), index), self.market, tol=tol)
        return prices


def _place(horizon: Array, option: Any, market: Market, *_: Any) -> Result:
    (floor, scale), leg = floor_and_scale(market, option.maturity, horizon), option.vanilla_leg
    parts = leg.strike, leg.sign * jnp.ones(()), (leg.strike - floor) / scale, scale * market.discount(option.maturity)
    return dict(zip(("strike", "sign", "x", "unit"), jnp.broadcast_arrays(*parts), strict=True))


_PLACE = Verb(Program(_place, static=2), lambda *_: Tiling(((1024, 1),), 60, 0.1))


def _vols(prices: Any, strike: Any, sign: Any, time: Any) -> Any:
    """Those of X, from its undiscounted prices: zero under the lower bound, and infinite over the upper one."""
    xp = np if is_bare() else jnp
    sound = (strike > 0) & (strike < np.inf) & (xp.asarray(time) > 0) & (xp.asarray(time) < np.inf)
    option = Option(Vanilla(xp.where(sound, strike, 1.0), xp.asarray(sign) > 0), xp.where(sound, time, 1.0))
    found = solve_implied_vol(xp.where(sound, prices, np.nan), option, Market(1.0))
    status = xp.asarray(found.status)
    vols = xp.where(status == Status.ABOVE_UPPER_BOUND, np.inf, xp.asarray(found.vol))
    return xp.where((status == Status.BELOW_LOWER_BOUND) | (status == Status.NOT_UNIQUE), 0.0, vols)


def _checked_kinds(option: Option, market: Market) -> tuple[Option, Market]:
    for name, value, wanted in (("option", option, Option), ("market", market, Market)):
        if not isinstance(value, wanted):
            raise ValueError(f"{name} must be a jaxprice {wanted.__name__}, got {type(value).__name__}")
    option, market = as_declared((option, market))
    if not option.is_plain or abstractly(lambda: option.vanilla_leg is None) or option.payment is not None:
        raise ValueError(
            "a surface is fitted to European calls and puts that are paid at expiry. For others, such as Americans, "
            "find their vols with implied_vol, and give those as the vols of Europeans"
        )
    if batch_shape(market) != ():
        raise ValueError("a surface is fitted in one market; give rates and yields that vary by expiry as a Curve")
    if checks.is_traced(option.maturity):
        raise ValueError("a surface's expiries set its shape, so they cannot be traced; build the Option outside jit")
    return option, market


def _check_values(option: Option, market: Market, given: dict[str, np.ndarray], counted: np.ndarray) -> None:
    """Raise for bad concrete input. A contract with no quote may hold anything."""
    if not counted.any():
        raise ValueError("there is nothing to fit: all quotes are NaN or have no weight")
    for label, array in given.items():
        values = array[counted]
        if (bad := values[np.isinf(values) | (values < 0) | (np.isnan(values) & (label == "weights"))]).size:
            raise ValueError(f"{label} must be finite and at least 0, got {bad[0]}")
    if "implied_vols" in given and (largest := np.nanmedian(given["implied_vols"][counted])) > _USUAL_VOL:
        message = f"implied_vols holds {largest:g}, which looks like a percentage; it is read as a decimal"
        warnings.warn(f"{message} (0.2 means 20%)", InputWarning, stacklevel=5)
    if checks.can_see((option, market)):
        used = option if counted.all() else take((option, as_array(counted)), np.nonzero(counted))[0]
        checks.raise_if_invalid((used, market))
        checks.warn_if_unusual((used, market), stacklevel=6)
        if np.any(np.asarray(used.maturity) == 0):
            raise ValueError("Option.maturity must be above 0 for a quote of a surface, got 0.0")
