"""From quotes to a surface, with how each quote is met and how any price depends on it."""

import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core import checks
from jaxprice._core.arithmetic import own_arithmetic
from jaxprice._core.status import AccuracyWarning, InputWarning, Status
from jaxprice.contracts import Option
from jaxprice.greeks import greeks
from jaxprice.implied_vol import implied_vol
from jaxprice.market import Market
from jaxprice.methods import Method
from jaxprice.methods.closed_form._smiles import deviation
from jaxprice.models import BlackScholes
from jaxprice.models._smiles import smile
from jaxprice.pricing import price, solve
from jaxprice.surface._implicit import following, minimum
from jaxprice.surface._objective import Targets
from jaxprice.surface._quotes import Quoted

NEAR_ENOUGH = 5e-4  # in vol: a quote with no band is missed if it is further than this from the surface
_NAMED = 5  # in a warning


class Fitted(NamedTuple):
    surface: Any
    missed: Any  # in the quotes' shape
    status: Any
    steps: Any
    rows: Any  # as the search left them
    quoted: Quoted  # with the smoothing that it used


def fitted(
    kind: Any, quoted: Quoted, most: int | None = None, progress: Any = None, depth: int | None = None
) -> Fitted:
    """A surface of this `kind`. With the `depth` of the user's call, concrete misses draw a warning."""
    targets = quoted.targets()
    if not checks.is_traced(targets) and not np.any(targets.weight):
        raise ValueError("there is nothing to fit: no quote has an implied vol; check the market and the units")
    rows, steps, converged, smoothing = minimum(targets, most, progress)
    quoted = quoted._replace(smoothing=smoothing)
    surface = kind(targets.times, rows / targets.times[:, None] ** 0.5, quoted.market)
    if checks.is_traced((targets, surface)):
        vols = _traced_vols(*jax.lax.stop_gradient((surface.rows, targets)))
        status = jnp.where(converged, Status.OK, Status.NOT_CONVERGED)
        status = jnp.where(checks.are_valid(surface), status, Status.INVALID_INPUT).astype("int32")
        return Fitted(surface, _missed(vols, targets, quoted, jnp), status, steps, rows, quoted)

    from jaxprice.surface._newton import vols_of

    missed = _missed(vols_of(checks.on_host(surface).rows, targets), targets, quoted, np)
    if not converged:
        message = f"the surface's fit stopped short of a minimum after {steps} steps; try more `smoothing`"
        warnings.warn(message, AccuracyWarning, stacklevel=depth or 4)
    if depth is not None and missed.any():
        warnings.warn(_about(missed, quoted), InputWarning, stacklevel=depth)
    return Fitted(
        surface, missed, np.array(Status.OK if converged else Status.NOT_CONVERGED, "int32"), steps, rows, quoted
    )


@jax.jit
@own_arithmetic
def _traced_vols(rows: Array, targets: Targets) -> Array:
    return deviation(smile.locate(rows, targets.moneyness, targets.row)[0], targets.moneyness) / targets.root


def _missed(vols: Any, targets: Targets, quoted: Quoted, xp: Any) -> Any:
    bid, mid, ask = xp.asarray(quoted.values).reshape(3, -1)[:, quoted.order]
    given = (xp.asarray(quoted.weights).ravel()[quoted.order] > 0) & ~(xp.isnan(mid) & xp.isnan(bid + ask))
    outside = ((vols < targets.bid) & ~xp.isnan(bid)) | ((vols > targets.ask) & ~xp.isnan(ask)) | (bid > ask)
    missed = xp.where(targets.bid < targets.ask, outside, abs(vols - targets.mid) > NEAR_ENOUGH)
    place = np.full(quoted.weights.size, -1)
    place[quoted.order] = np.arange(quoted.order.size)
    return xp.append(given & (missed | (targets.weight == 0)), False)[place].reshape(quoted.weights.shape)


def contracts(quoted: Quoted) -> tuple[np.ndarray, ...]:
    """The strike, the maturity and whether it is a call, for each quote."""
    placed = quoted.placed()
    parts = placed["strike"], quoted.option.maturity, np.asarray(placed["sign"]) > 0
    return tuple(np.broadcast_to(part, quoted.weights.shape) for part in parts)


def _about(missed: np.ndarray, quoted: Quoted) -> str:
    strikes, maturities, _ = (part[missed][:_NAMED] for part in contracts(quoted))
    named = ", ".join(f"{strike:g} at {time:.4g}" for strike, time in zip(strikes, maturities, strict=True))
    return (
        f"the surface misses {missed.sum()} of {quoted.order.size} quotes, which contradict their neighbours (strike "
        f"at maturity: {named}{', ...' * (int(missed.sum()) > _NAMED)}); calibrate(VolSurface, ...) lists them all"
    )


def vegas(
    surface: Any, rows: Array, quoted: Quoted, option: Option, market: Market, method: Method | None, tol: float | None
) -> Array:
    """The derivative of each price in each quote's vol, with its bid and ask moving alike."""
    solve(option, surface, market, method=method, tol=tol)  # which raises and warns, as traced prices cannot

    def priced(move: Array) -> Array:
        targets = quoted._replace(values=quoted.values + move).targets()
        vols = following(rows, targets) / targets.times[:, None] ** 0.5
        return price(option, type(surface)(surface.times, vols, market=quoted.market), market, method=method, tol=tol)

    slopes = jax.jacrev(priced)(jnp.zeros(quoted.weights.shape))
    if not quoted.in_vols:
        vols = jax.jit(implied_vol)(quoted.mids, quoted.option, quoted.market)
        slopes *= jnp.nan_to_num(jax.jit(greeks)(quoted.option, BlackScholes(vols), quoted.market).vega)
    return slopes
