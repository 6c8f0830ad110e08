"""Europeans and their implied vols, read from a model's own smiles."""

import jax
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
from jaxprice.methods.closed_form._gaussian import mills_ratio, normal_cdf
from jaxprice.methods.closed_form._inverse_black import inverse_black
from jaxprice.models._smiles import smile, spline
from jaxprice.models._smiles.model import Smiles
from jaxprice.models._smiles.smile import Point

_FAR, _STEPS = 6.0, 5  # the score past which a vol is found in logarithms, and the steps that takes


def _vanilla(point: Point, strike: Array, sign: Array | float) -> Array:
    """The undiscounted call (+1) or put (-1) on X."""
    return sign * (normal_cdf(sign * (point.s - point.z)) - strike * normal_cdf(-sign * point.z))


def refusal(option: Option) -> str | None:
    if not option.is_plain:
        return "a barrier, events or early exercise under VolSurface"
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
    sign, far = jnp.where(moneyness > 0, 1.0, -1.0), jnp.minimum(abs(point.z), abs(point.z - point.s)) > _FAR
    # Each way is given a harmless point where it is not used.
    near, at = point._replace(z=jnp.where(far, point.s / 2, point.z)), jnp.where(far, 0.0, moneyness)
    inverted = inverse_black(_vanilla(near, jnp.exp(at), sign) * jnp.exp(-at), -at, sign)
    remote = far & ~point.in_tail
    harmless = Point(_FAR * sign, 1.0, 0.0, 0.0)
    point_used = Point(*(jnp.where(remote, *pair) for pair in zip(point, harmless, strict=True)))
    return jnp.where(remote, _in_logarithms(point_used, sign), jnp.where(far, point.s, inverted))


def _in_logarithms(point: Point, sign: Array) -> Array:
    """`deviation` by Newton's method, where the price is too small to compute or to divide by."""
    moneyness, u = point.moneyness, point.z - point.s
    own = mills_ratio(sign * u) - (1 - point.slope) * mills_ratio(sign * point.z)

    def step(found: Array, _: None) -> tuple[Array, None]:
        d = moneyness / found - found / 2
        ratio = mills_ratio(sign * d) - mills_ratio(sign * (d + found))
        return found - sign * ratio * (jnp.log(ratio / own) - (d - u) * (d + u) / 2), None

    return jax.lax.scan(step, point.s, length=_STEPS)[0]


@table
def _projection() -> np.ndarray:
    """From values at `spline.samples` to the nearest spline, with most care where there is most probability."""
    z, weights = spline.samples()
    care = 1 / (1 + z**4)
    return np.linalg.pinv(care[:, None] * weights[0]) * care


def shifted(model: Smiles, shift: Array, elapsed: Array) -> Smiles:
    """The model with each expiry nearer by `elapsed`, and `shift` added to its implied vols, to second order."""
    z, weights = spline.samples()

    def direction(vols: Array) -> Array:
        point = Point(z, *(vols * jnp.sqrt(model.times)[:, None]) @ weights.swapaxes(1, 2))
        moneyness = point.moneyness
        implied = deviation(point, moneyness)
        # A call moves with the deviation by Black's vega, and with the spline by the density at z - s.
        d, u = moneyness / implied - implied / 2, z - point.s
        return jnp.exp((u - d) * (u + d) / 2) @ _projection().T

    vols = model.vols + shift * direction(model.vols + shift / 2 * direction(model.vols))
    return replaced(Smiles, times=model.times - elapsed, vols=vols, market=model.market)
