"""Quotes as a user gives them, checked and sorted by expiry."""

import warnings
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxprice._core import checks
from jaxprice._core.batching import batch_shape, take
from jaxprice._core.conversion import as_array, as_declared, unmasked
from jaxprice._core.status import InputWarning
from jaxprice._core.tracing import abstractly
from jaxprice.contracts import Option
from jaxprice.market import Market

_SAME_EXPIRY = 1e-6  # years: half a minute
USUAL_VOL = 4.99  # the largest that does not look like a percentage


def percentage_warning(vol: float) -> InputWarning:
    return InputWarning(
        f"implied_vols holds {vol:g}, which looks like a percentage; it is read as a decimal (0.2 means 20%)"
    )


class Quoted(eqx.Module):
    """Contracts and their quotes. Concrete numbers are kept in NumPy."""

    option: Option
    market: Market
    values: Any  # the bid, mid and ask along a first axis, NaN where there is none
    weights: Any  # with the shape of the batch
    smoothing: Any
    times: Any  # the expiries
    order: Any  # of the flattened quotes that belong to one, by expiry
    row: Any  # the expiry of each of those
    in_vols: bool = eqx.field(static=True)

    @staticmethod
    def of(option: Option, market: Market, quotes: dict[str, Any], weights: Any, smoothing: Any) -> "Quoted":
        """`quotes` holds "prices", "implied_vols", "bids" and "asks", each perhaps None."""
        if (quotes["prices"] is None) == (quotes["implied_vols"] is None):
            raise ValueError("give the quotes as either prices= or implied_vols=, with bids= and asks= in those units")
        if np.ndim(smoothing) or not (checks.is_traced(smoothing) or 0 < smoothing < np.inf):
            raise ValueError(f"smoothing must be one number above 0, got {smoothing}")
        name = "prices" if quotes["implied_vols"] is None else "implied_vols"
        option, market = _checked_kinds(option, market)
        given = {key: as_array(np.nan if quotes[key] is None else quotes[key], key) for key in ("bids", name, "asks")}
        given["weights"] = as_array(1.0 if weights is None else unmasked(weights, 0.0), "weights")
        shape = batch_shape((option, given[name]))
        xp = jnp if checks.is_traced(given) else np
        for key, values in given.items():
            try:
                given[key] = xp.broadcast_to(xp.asarray(values), shape)
            except ValueError:
                raise ValueError(f"{key} has shape {values.shape}, but the options and {name} have {shape}") from None
        (bid, mid, ask, weights), counted = given.values(), np.ones(shape, bool)
        if xp is np:
            counted = (weights != 0) & ~(np.isnan(mid) & np.isnan(bid + ask))
            _check_values(option, market, given, counted)
        layout = _by_expiry(option.maturity, counted)
        return Quoted(
            option, market, xp.stack([bid, mid, ask]), weights, as_array(smoothing), *layout, name != "prices"
        )

    @property
    def mids(self) -> Any:
        """The quotes, or where there is none, the middle of its bid and ask."""
        xp = np if checks.can_see(self.values) else jnp
        bid, mid, ask = xp.asarray(self.values)
        return xp.where(xp.isnan(mid), (bid + ask) / 2, mid)


def _by_expiry(maturity: Any, counted: np.ndarray) -> tuple[Any, np.ndarray, np.ndarray]:
    if checks.is_traced(maturity):
        # Which of them are equal sets the surface's shape, and only a grid shows that without their values.
        if maturity.size == counted.size > 1:
            raise ValueError(
                "under jit, build a flat list of options outside it, or give the maturities their own axis"
            )
        row = np.broadcast_to(np.arange(maturity.size).reshape(maturity.shape), counted.shape).ravel()
        return maturity.ravel(), np.argsort(row, kind="stable"), np.sort(row)
    kind, maturity = maturity.dtype, np.broadcast_to(np.asarray(maturity, float), counted.shape).ravel()
    used = np.flatnonzero(counted.ravel() & (maturity > 0) & (maturity < np.inf))
    if not used.size:
        raise ValueError("there is nothing to fit: no quote has a maturity above 0")
    order = used[np.argsort(maturity[used], kind="stable")]
    new = np.diff(maturity[order], prepend=-1.0) > _SAME_EXPIRY
    return maturity[order][new].astype(kind), order, np.cumsum(new) - 1


def _checked_kinds(option: Option, market: Market) -> tuple[Option, Market]:
    for name, value, wanted in (("option", option, Option), ("market", market, Market)):
        if not isinstance(value, wanted):
            raise ValueError(f"{name} must be a jaxprice {wanted.__name__}, got {type(value).__name__}")
    option, market = as_declared((option, market))
    if not option.is_plain or abstractly(lambda: option.vanilla_leg is None):
        raise ValueError(
            "a surface is fitted to European calls and puts. For others, such as Americans, "
            "find their vols with implied_vol, and give those as the vols of Europeans"
        )
    if batch_shape(market) != ():
        raise ValueError("a surface is fitted in one market; give rates and yields that vary by expiry as a Curve")
    return option, market


def _check_values(option: Option, market: Market, given: dict[str, Any], counted: np.ndarray) -> None:
    """Raise for bad concrete input. A contract with no quote may hold anything."""
    if not counted.any():
        raise ValueError("there is nothing to fit: all quotes are NaN or have no weight")
    for label, array in given.items():
        values = array[counted]
        if (bad := values[np.isinf(values) | (values < 0) | (np.isnan(values) & (label == "weights"))]).size:
            raise ValueError(f"{label} must be finite and at least 0, got {bad[0]}")
    if np.mean((given["bids"] > given["asks"])[counted]) > 0.5:
        raise ValueError("most bids are above their asks; perhaps bids= and asks= are swapped")
    vols = given.get("implied_vols", np.zeros(counted.shape))[counted]
    if np.mean(vols > USUAL_VOL) > 0.5:
        warnings.warn(percentage_warning(np.nanmax(vols)), stacklevel=5)
    if checks.can_see((option, market)):
        used = option if counted.all() else take((option, as_array(counted)), np.nonzero(counted))[0]
        checks.raise_if_invalid((used, market))
        checks.warn_if_unusual((used, market), stacklevel=6)
        if np.any(np.asarray(used.maturity) == 0):
            raise ValueError("Option.maturity must be above 0 for a quote of a surface, got 0.0")
