"""From quotes to a surface, with how each quote is met."""

import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core import checks
from jaxprice._core.arithmetic import own_arithmetic
from jaxprice._core.modules import replaced
from jaxprice._core.status import AccuracyWarning, InputWarning, Status
from jaxprice.methods.closed_form._smiles import deviation
from jaxprice.models._smiles import smile
from jaxprice.surface._implicit import minimum
from jaxprice.surface._objective import NEAR_ENOUGH, Targets
from jaxprice.surface._quotes import Quoted
from jaxprice.surface._targets import placed, targets_of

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
    targets = targets_of(quoted)
    if not checks.is_traced(targets) and not np.any(targets.weight):
        raise ValueError("there is nothing to fit: no quote has an implied vol; check the market and the units")
    rows, steps, converged, smoothing = minimum(targets, most, progress)
    quoted = replaced(quoted, smoothing=smoothing)
    surface = kind(targets.times, rows / targets.times[:, None] ** 0.5, quoted.market)
    if checks.is_traced((targets, surface)):
        missed, status = _judged(*jax.lax.stop_gradient((surface, targets, quoted)), converged)
        return Fitted(surface, missed, status, steps, rows, quoted)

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
def _judged(surface: Any, targets: Targets, quoted: Quoted, converged: Array) -> tuple[Array, Array]:
    vols = deviation(smile.locate(surface.rows, targets.moneyness, targets.row)[0], targets.moneyness) / targets.root
    status = jnp.where(converged, Status.OK, Status.NOT_CONVERGED)
    status = jnp.where(checks.are_valid(surface), status, Status.INVALID_INPUT)
    return _missed(vols, targets, quoted, jnp), status.astype("int32")


def _missed(vols: Any, targets: Targets, quoted: Quoted, xp: Any) -> Any:
    bid, mid, ask = xp.asarray(quoted.values).reshape(3, -1)[:, quoted.order]
    given = (xp.asarray(quoted.weights).ravel()[quoted.order] > 0) & ~(xp.isnan(mid) & xp.isnan(bid + ask))
    outside = ((vols < targets.bid) & ~xp.isnan(bid)) | ((vols > targets.ask) & ~xp.isnan(ask)) | (bid > ask)
    missed = xp.where(targets.bid < targets.ask, outside, abs(vols - targets.mid) > NEAR_ENOUGH)
    listed = xp.where(given & (missed | (targets.weight == 0)), quoted.order, -1)
    return xp.isin(np.arange(quoted.weights.size), listed).reshape(quoted.weights.shape)


def contracts(quoted: Quoted) -> tuple[np.ndarray, ...]:
    """The strike, the maturity and whether it is a call, for each quote."""
    places = placed(quoted)
    parts = places["strike"], quoted.option.maturity, np.asarray(places["sign"]) > 0
    return tuple(np.broadcast_to(part, quoted.weights.shape) for part in parts)


def _about(missed: np.ndarray, quoted: Quoted) -> str:
    strikes, maturities, _ = (part[missed][:_NAMED] for part in contracts(quoted))
    named = ", ".join(f"{strike:g} at {time:.4g}" for strike, time in zip(strikes, maturities, strict=True))
    named += ", ..." * (int(missed.sum()) > _NAMED)
    return (
        f"the surface misses {missed.sum()} of {quoted.order.size} quotes, at odds with their neighbours or bands "
        f"(strike at maturity: {named}); calibrate(VolSurface, ...) lists them all"
    )
