"""Theta from the pricing equation, which spares a solve its dearest derivative: the one that moves every date."""

import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice._core.batching import map_batch
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods import PDE, Method
from jaxprice.methods.problem._events import exercise_today
from jaxprice.models import Model, OneFactorModel
from jaxprice.models._smiles.model import Smiles


def follows_from_gamma(option: Option, model: Model, method: Method) -> bool:
    """Whether there are events, and the equation holds today. A surface's theta also moves its local vol."""
    diffusion = isinstance(model, OneFactorModel) and model.jumps is None and not isinstance(model, Smiles)
    held = option.on is None and not option.is_american
    return isinstance(method, PDE) and diffusion and held and bool(option.all_events)


def by_equation(option: Option, model: Model, market: Market, price: Array, delta: Array, gamma: Array) -> Array:
    """Each of those has a first axis, with the value and then the measures of its error."""
    rate, growth, below, above = map_batch(_today, option.maturity, model.in_market(market), market, chunk=4096)
    bend = market.spot**2 * gamma / 2
    theta = rate * price - growth * market.spot * delta - above * bend
    # If the volatility jumps at the spot, gamma may be that of either side.
    theta = jnp.concatenate([theta, (above - below) * bend[:1]])
    return jnp.where((option.maturity > 0) & exercise_today(option, market.spot)[1], theta, 0.0)


def _today(maturity: Array, model: OneFactorModel, market: Market) -> tuple[Array, ...]:
    """The rate, the forward's growth, and the variance just below and above the spot."""
    time = epsilon() * maturity
    rate, dividend_yield = market.rates_at(time)
    spots = market.spot * (1 + epsilon() ** 0.7 * jnp.array([-1.0, 1.0]))
    return rate, rate - dividend_yield, *(model.local_vol(spots, time) ** 2 + jnp.zeros(2))
