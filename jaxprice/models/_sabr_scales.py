"""The `Scales` of a lognormal volatility, in closed form."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc

from jaxprice.models._scales import FactorRange, Scales, Widths, least_variance

# Nothing draws the volatility back from a cut end, so its range needs a larger share of the digits than Heston's.
SHARE = 0.6
ABSORBED = 1.4  # times those digits, for a cut at which the spot is soon absorbed
EVEN = 0.15  # of alpha: below this the value is smooth in the volatility itself, and above in its logarithm


@dataclasses.dataclass
class SabrScales(Scales):
    model: Any
    unit: Array  # the spot's volatility, over the factor
    time: Array

    node_share = 1.3  # the volatility spans many orders of magnitude

    def __post_init__(self) -> None:
        self.alpha = jnp.maximum(self.model.alpha, jnp.sqrt(least_variance(self.time)) / self.unit)
        self.spread = self.alpha * self.unit * jnp.sqrt(self.time)  # of the log spot, if the volatility stood still
        self.stir = jnp.maximum(self.model.nu * jnp.sqrt(self.time), 1e-3)  # that of the log volatility

    def widths(self) -> Widths:
        # A volatility that dies away leaves the log spot near -rho alpha / nu, with a spread of that order.
        spread, stir, rho = self.spread, self.stir, self.model.rho
        sharp = spread / jnp.sqrt(1 + (0.7 * stir) ** 2 / (1.01 - rho**2))
        return Widths(spread, sharp, -rho * spread * stir / (0.3 + stir**2))

    def reach(self, digits: float, velocity: Array) -> tuple[Array, Array]:
        # The spot and the volatility move on a hyperbolic plane. These are the ends of a disc in it.
        radius = jnp.minimum(self.stir * (2 * digits) ** 0.5, 15.0)
        lean = self.model.rho * 2 * jnp.sinh(radius / 2) ** 2
        down, up = (self.spread / self.stir * (jnp.sinh(radius) + side * lean) for side in (-1, 1))
        # Each is widened for the drift of a logarithm. Below exp(-digits) the spot is as good as zero.
        down, up = (jnp.minimum(end + end**2 / (4 * digits), digits) for end in (down, up))
        travel = velocity * self.time
        return jnp.minimum(travel, 0.0) - down, jnp.maximum(travel, 0.0) + up

    def swing(self, digits: float) -> Array:
        surge = jnp.expm1(jnp.minimum(self.stir * (2 * digits) ** 0.5, 15.0))
        return jnp.clip(self.model.rho * self.spread / self.stir * surge, -digits, digits)

    def lost_mean(self) -> Array:
        # Weighted by the spot, a lognormal volatility explodes once its path's mean, over alpha, passes this.
        level = 1 / jnp.maximum(self.model.rho * self.stir * self.spread, 1e-15)
        root = jnp.log(2 * jnp.maximum(level, 1.0))
        for _ in range(4):
            root = jnp.arcsinh(jnp.maximum(level, 1.0) * root)
        # The rate of that large deviation (Pirjol and Zhu 2016), and the chance that it ever happens (Dufresne 1990).
        rate = jnp.where(level > 3, root**2 / 2 - root * jnp.tanh(root / 2), 0.0) / self.stir**2
        lost = jnp.minimum(erfc(jnp.sqrt(rate)), 2 / (level * self.stir**2))
        return jnp.where((self.model.beta == 1) & (self.model.rho > 0), lost, 0.0)

    def factor_range(self, digits: float) -> FactorRange:
        digits, drift = SHARE * digits, self.stir**2 / 2
        radius = self.stir * (2 * digits) ** 0.5
        # A martingale passes exp(digits) times its start with a probability under exp(-digits).
        rise = jnp.where(drift < digits, radius - drift, digits)
        # One far above nu takes the spot to zero before it can fall again, so a cut there is seen less and less.
        power = jnp.minimum(1 / jnp.maximum(1 - self.model.beta, 0.1), 3.0) * (1 - jnp.maximum(self.model.rho, 0.0))
        rise = jnp.minimum(rise, (ABSORBED * digits + power * jnp.log(1 + self.stir / self.spread)) / (1 + power) + 0.5)
        remoteness = jnp.minimum(jnp.maximum(3.0 - drift, 0.0) ** 2 / (4 * drift), digits)
        lower = self.alpha * jnp.exp(-radius - drift)
        return FactorRange(lower, self.alpha * jnp.exp(rise), EVEN * self.alpha + lower, remoteness)
