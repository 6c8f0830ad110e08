"""The `Spread` of a two-factor model, from the `Scales` that it offers.

A `Feature`'s width follows from those. Its growth, and the shares of a width, are tuned: the Heston and Bates rows of
`benchmarks/audit.py` show what they give.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods.pde._spread import Feature, Spread
from jaxprice.methods.pde.two_factor._warp import Warp
from jaxprice.methods.problem._drift import dividend_drop
from jaxprice.methods.problem._timeline import first_date, has_events, shortest_stretch
from jaxprice.models._jumps import jump_cumulants

_GROWTH = 0.65  # the tails are exponential and long, so elements widen fast away from a feature
_EXERCISE_GROWTH = 0.4  # and more slowly away from an exercise boundary, whose place is known only roughly


class TwoFactorSpread(Spread):
    def __init__(self, model: Any, start: Array, maturity: Array, digits: float) -> None:
        super().__init__(model, start, maturity, digits)
        self.scales = self.model.scales_at(self.start, self.maturity)
        self.diffusive, self.sharp, self.peak = self.scales.widths()
        self.total = jnp.sqrt(self.diffusive**2 + self.maturity * jump_cumulants(self.model.jumps)[1])

    def reach(self, velocity: Array) -> tuple[Array, Array]:
        lower, upper = self.scales.reach(self.digits, velocity)
        if self.model.spot_dependent:
            lower, upper = Warp.of(self.model, self.start, self.maturity).reach(lower, upper, self.digits)
        # A martingale passes exp(digits) times its start with a probability under exp(-digits).
        upper = jnp.minimum(upper, self.digits + jnp.maximum(velocity * self.maturity, 0.0))
        return jnp.maximum(lower, 0.25 * float(np.log(jnp.finfo(lower.dtype).tiny))), upper

    def reach_back(self, velocity: Array) -> tuple[Array, Array]:
        # A path may pass the thin tail's end and still return to the strike.
        (lower, upper), surge = self.reach(velocity), 0.4 * self.scales.swing(self.digits)
        return lower - jnp.maximum(surge, 0.0), upper - jnp.minimum(surge, 0.0)

    def tube(self, market: Market) -> tuple[Array, Array]:
        lower, upper = self.reach(jnp.zeros(()))
        at_first = self.model.scales_at(self.start, self.maturity / 1e4).widths().diffusive * 100
        in_tails = jnp.maximum(-lower, upper) / (2 * self.digits) ** 0.5
        return jnp.maximum(in_tails, at_first), jnp.minimum(self.sharp, at_first)

    def may_move(self, option: Option) -> bool:
        # What exercise pays would move through the mesh, and so would the features of a volatility.
        return option.is_european and not self.model.spot_dependent

    def spreading(self, point: Any, shift: Array, sign: int, blur: Any = 0.0) -> list[Feature]:
        jumps = self.model.jumps
        calm = point + sign * (shift if jumps is None else shift - jumps.compensator() * self.maturity)
        # Paths with no jump stay sharp, unless they are too rare to matter.
        count = 0.0 if jumps is None else jumps.intensity * self.maturity
        sharp = jnp.minimum(self.sharp * jnp.exp(jnp.minimum(count / 8, 10.0)), self.total) + blur
        features = [
            Feature(point, calm + sign * self.peak, sharp, _GROWTH),
            Feature(point, point + sign * (shift - self.total**2 / 2), self.total + blur, _GROWTH),
        ]
        if jumps is not None:
            # Each jump makes a blurred copy of them.
            first, second = jumps.moments()
            copies = calm + sign * first * (count + jnp.sqrt(count) + 1)
            features.append(Feature(calm, copies, 1.5 * jnp.sqrt(sharp**2 + jnp.abs(second - first**2)), _GROWTH))
        return features

    def features(self, option: Option, market: Market, kinks: Array, shift: Array, ends: Array | None) -> list[Feature]:
        shift += dividend_drop(market, self.maturity, self.start)
        features = self.spreading(0.0, shift, 1)
        for kink in kinks:
            # A kink that few paths reach can be resolved more coarsely.
            blur = 0.15 * jnp.maximum(jnp.abs(kink - shift) - 2 * self.total, 0.0)
            features += self.spreading(kink, shift, -1, blur)
            if not option.is_european:
                # The exercise boundary starts at the kink, and stays near it where the volatility is low.
                leg = option.vanilla_leg
                first, last = (
                    kink + side * self.diffusive for side in ((-1.0, 1.0) if leg is None else (0.0, leg.sign))
                )
                features.append(Feature(first, last, 0.35 * self.sharp + blur, _EXERCISE_GROWTH))
        if option.is_american:
            features.append(Feature(0.0, 0.0, 0.3 * self.sharp, _EXERCISE_GROWTH))
        if has_events(option, market):
            # An event soon after today leaves a kink that has hardly spread when the price is read.
            soon = self.model.scales_at(
                self.start, jnp.maximum(first_date(option, market), 1e-4 * self.maturity)
            ).widths()
            features.append(Feature(0.0, 0.0, jnp.maximum(soon.sharp, 0.02 * self.sharp), 0.6))
        return features

    def barrier_layer(self, option: Option, market: Market, level: Array, shift: Array) -> Feature:
        if option.monitoring_times is None:
            width = 0.1 * self.sharp / (1 + jnp.abs(market.carry(self.maturity)) / self.sharp)
        else:
            width = 0.5 * self.sharp * jnp.sqrt(shortest_stretch(option, market) / self.maturity)
        return Feature(level, level, jnp.maximum(width, 1e-3 * self.total), _GROWTH)
