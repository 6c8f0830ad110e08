"""The normal model, whose underlying may be negative."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxprice._core.fields import Numbers, parameter
from jaxprice.models._base import Model


class Bachelier(Model):
    """A normal forward (Bachelier 1900): dF = vol dW, where F is the forward for the option's maturity.

    The spot, strikes and barriers may be zero or negative. Barriers and early exercise need `Market.futures`.

    Args:
        vol: The normal vol, in units of the price: for a rate, 0.005 is 50 basis points a year.

    Examples:
        >>> option, futures = jp.Option(jp.Call(-0.002), 1.0), jp.Market.futures(-0.001)
        >>> print(f"{jp.price(option, jp.Bachelier(0.005), futures):.11f}")
        0.00253447318
    """

    vol: Numbers = parameter(0.0)

    @property
    def allows_negative(self) -> bool:
        return True

    @property
    def spot_dependent(self) -> bool:
        return True

    def level(self, spot: Array, time: Array) -> Array:
        size = jnp.maximum(jnp.abs(spot), self.vol * jnp.sqrt(time))
        return jnp.where(size > 0, size, 1.0)

    def vega_from(self, sensitivity: Any) -> Array:
        return sensitivity.vol
