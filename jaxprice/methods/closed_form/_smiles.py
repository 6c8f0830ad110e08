"""Europeans and their implied vols, read from a model's own smiles."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice._core.batching import map_batch
from jaxprice._core.modules import replaced
from jaxprice._core.tables import table
from jaxprice._core.tiling import Tiling
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods._base import Estimate
from jaxprice.methods.closed_form._black import normal_cdf, normal_pdf
from jaxprice.methods.closed_form._inverse_black import inverse_black
from jaxprice.models._smiles import smile, spline
from jaxprice.models._smiles.model import Smiles
from jaxprice.models._smiles.smile import Point


def _vanilla(point: Point, strike: Array, sign: Array | float) -> Array:
    """The undiscounted call (+1) or put (-1) on X."""
    return sign * (normal_cdf(sign * (point.s - point.z)) - strike * normal_cdf(-sign * point.z))


def refusal(option: Option) -> str | None:
    if not option.is_plain:
        return "a barrier or early exercise under VolSurface"
    return "a custom payoff" if option.legs is None else None


def tiling(option: Option) -> Tiling:
    return Tiling(((1, 1), (256, 1), (16, 128)), 60, 2, 0.2, option.payoff)


def estimate(option: Option, model: Smiles, market: Market) -> Estimate:
    return map_batch(_european, option, model, market, chunk=1024, cheap=option.payoff)


def _european(option: Option, model: Smiles, market: Market) -> Estimate:
    model, time = model.in_market(market), option.maturity
    coefficients, _ = model.smile_at(time)

    def unit(strike: Array, sign: Array | float, digital: bool) -> tuple[Array, Array]:
        x, scale = model.placed(strike, time)
        point, _ = smile.locate(coefficients, jnp.log(jnp.where(x > 0, x, 1.0)))
        if digital:
            blur = smile.density(point) * (1 + jnp.abs(point.moneyness))
            return jnp.where(x > 0, normal_cdf(-sign * point.z), sign > 0), 8 * epsilon() * (1 + blur)
        value = jnp.where(x > 0, _vanilla(point, x, sign), (sign > 0) * (1 - x))
        return scale * value, 8 * epsilon() * (scale + strike)

    value = jnp.asarray(option.payoff.constant())
    error = epsilon() * jnp.abs(value)
    for leg in option.legs or ():
        own, slack = unit(leg.strike, leg.sign, leg.digital)
        if market.dividends is not None:
            # Cash that is paid after the last expiry could take the spot below zero, where it would stop instead.
            slack += jnp.where(time > model.times[-1], unit(jnp.zeros(()), -jnp.ones(()), leg.digital)[0], 0.0)
        value, error = value + leg.weight * own, error + jnp.abs(leg.weight) * slack
    discount = market.discount(time)
    return Estimate(discount * value, discount * error)


def deviation(point: Point, moneyness: Array) -> Array:
    """Black's vol sqrt(T) at a point with this `moneyness`."""
    # In a tail the price may be too small to invert, and any point will do in its place.
    tail = point.in_tail
    inner = point._replace(z=jnp.where(tail, point.s / 2, point.z))
    moneyness = jnp.where(tail, 0.0, moneyness)
    sign = jnp.where(moneyness > 0, 1.0, -1.0)
    value = _vanilla(inner, jnp.exp(moneyness), sign) * jnp.exp(-moneyness)
    return jnp.where(tail, point.s, inverse_black(value, -moneyness, sign))


@table
def _projection() -> np.ndarray:
    """From values at `spline.samples` to the nearest spline, with most care where there is most probability."""
    z, weights = spline.samples()
    care = np.exp(-np.abs(z))
    return np.linalg.pinv(care[:, None] * weights[0]) * care


def shifted(model: Smiles, shift: Array, elapsed: Array) -> Smiles:
    """The model with each expiry nearer by `elapsed`, and `shift` added to its implied vols, to second order."""
    z, weights = spline.samples()

    def direction(vols: Array) -> Array:
        point = Point(z, *(vols * jnp.sqrt(model.times)[:, None]) @ weights.swapaxes(1, 2))
        moneyness = point.moneyness
        implied = deviation(point, moneyness)
        # A call moves with the deviation by Black's vega, and with the spline by the density at z - s.
        ratio = normal_pdf(moneyness / implied - implied / 2) / normal_pdf(z - point.s)
        return ratio @ _projection().T

    vols = model.vols + shift * direction(model.vols + shift / 2 * direction(model.vols))
    return replaced(Smiles, times=model.times - elapsed, vols=vols, market=model.market)
