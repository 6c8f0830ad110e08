"""A rough solve of the forward equation, whose slopes steer a fit of many parameters. It gives no price to a user.

Its vols are within about one part in 300, and its slopes in a hundred parameters cost less than one accurate price.
The mesh does not depend on the model, so those slopes are exactly its own.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.batching import map_batch
from jaxprice._core.tiling import Tiling
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods._base import Estimate, Method, Resolution
from jaxprice.methods.pde.one_factor._lamperti import bounded_variance
from jaxprice.models import Model, OneFactorModel

_CELLS, _STEPS = 160, 64
_REACH = 5.0  # in the log of the strike over the forward
_LOW_VOL = 0.1  # cells are even within its spread at the first maturity, and grow with the distance beyond


class RoughForward(Method):
    """Three-point differences in the log strike, and the two-step backward formula in time."""

    def refusal(self, option: Option, model: Model, market: Market) -> str | None:
        local = isinstance(model, OneFactorModel) and model.jumps is None
        plain = option.is_plain and option.vanilla_leg is not None and market.dividends is None
        return None if local and plain else "anything but European calls and puts under a local volatility"

    def tiling(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Tiling:
        return Tiling(((1, 256), (1, 1280)), 0, 20000, 4, option)

    def estimate(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Estimate:
        first, last = jax.lax.stop_gradient((option.maturity.min(), option.maturity.max()))
        one = functools.partial(_price, first=first, last=last)
        price = map_batch(one, option, model, market, chunk=8, cheap=option)
        return Estimate(price, jnp.zeros(()))


def _price(option: Option, model: Any, market: Market, first: Array, last: Array) -> Array:
    width, root = _LOW_VOL * jnp.sqrt(first), jnp.sqrt(first) / 2
    across, along = jnp.arcsinh(_REACH / width), jnp.arcsinh(jnp.sqrt(last) / root)
    y = width * jnp.sinh(across * np.linspace(-1.0, 1.0, _CELLS + 1))
    calls = _calls(model, market, y, (root * jnp.sinh(along * np.linspace(0.0, 1.0, _STEPS + 1))) ** 2)

    leg, maturity = option.vanilla_leg, option.maturity
    assert leg is not None
    forward = market.forward(maturity)
    step, in_time = _cubic(_STEPS * jnp.arcsinh(jnp.sqrt(maturity) / root) / along, _STEPS)
    node, in_strike = _cubic(_CELLS / 2 * (1 + jnp.arcsinh(jnp.log(leg.strike / forward) / width) / across), _CELLS)
    # What is interpolated is the option out of the money, which keeps its digits far from the forward.
    below = leg.strike < forward
    near = jax.lax.dynamic_slice(calls, (step, node), (4, 4))
    near += jnp.where(below, jnp.expm1(jax.lax.dynamic_slice(y, (node,), (4,))), 0.0)
    outside = forward * jnp.sum(in_time[:, None] * near * in_strike)
    return market.discount(maturity) * (outside + jnp.maximum(leg.sign * (forward - leg.strike), 0.0))


def _cubic(place: Array, last: int) -> tuple[Array, Array]:
    """The first of the four whole numbers round `place`, and their weights."""
    place = jnp.clip(place, 0, last)
    first = jnp.clip(jnp.floor(place) - 1, 0, last - 3)
    x = place - first
    powers = jnp.stack([jnp.ones(()), x, x * x, x * x * x])
    return first.astype(int), powers @ np.linalg.inv(np.vander(np.arange(4.0), increasing=True))


def _calls(model: Any, market: Market, y: Array, times: Array) -> Array:
    """The undiscounted call over the forward, at each time and node. The end nodes keep their first values."""
    # The weights of K^2 d2/dK2, which make no error in a straight line.
    down, up = -jnp.expm1(y[:-2] - y[1:-1]), jnp.expm1(y[2:] - y[1:-1])
    weights = jnp.pad(jnp.stack([1 / down, 1 / up]) / (down + up), ((0, 0), (1, 1)))

    def step(known: tuple[Array, Array], each: tuple[Array, ...]) -> tuple[Any, Array]:
        (earlier, latest), (time, length, ratio) = known, each
        variance = bounded_variance(model.local_vol(market.forward(time) * jnp.exp(y), time), times[-1])
        before, after = length * (1 + ratio) / (1 + 2 * ratio) * variance * weights
        new = _solve(before, after, latest + ratio**2 / (1 + 2 * ratio) * (latest - earlier))
        return (latest, new), new

    start, lengths = jnp.maximum(-jnp.expm1(y), 0.0), jnp.diff(times)
    each = times[1:], lengths, jnp.append(0.0, lengths[1:] / lengths[:-1])
    return jnp.concatenate([start[None], jax.lax.scan(step, (start, start), each)[1]])


def _solve(before: Array, after: Array, right: Array) -> Array:
    """The u for which u[i] + before[i] (u[i] - u[i - 1]) + after[i] (u[i] - u[i + 1]) = right[i]."""
    low, high = jax.lax.stop_gradient((before, after))

    def pivot(share: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        scale = 1 / (1 + row[0] * (1 - share) + row[1])
        return row[1] * scale, scale

    def sweep(previous: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        value = row[0] + row[1] * previous
        return value, value

    def substitute(_: Any, right: Array) -> Array:
        reduced = jax.lax.scan(sweep, zero, (right * scale, low * scale))[1]
        return jax.lax.scan(sweep, zero, (reduced, high * scale), reverse=True)[1]

    def apply(u: Array) -> Array:
        rises = jnp.diff(u, prepend=u[:1], append=u[-1:])
        return u + before * rises[:-1] - after * rises[1:]

    zero = jnp.zeros(())
    scale = jax.lax.scan(pivot, zero, (low, high))[1]
    return jax.lax.custom_linear_solve(apply, right, substitute)
