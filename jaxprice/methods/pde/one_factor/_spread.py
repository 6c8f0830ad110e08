"""The `Spread` of a one-factor model.

A `Feature`'s width is the length over which the solution varies there, and follows from the model. Its growth, and the
floors on the widths, are tuned: `benchmarks/audit.py` shows what they give.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods.pde._spread import Feature, Spread
from jaxprice.methods.pde.one_factor._lamperti import local_reach, spot_clock, variance_of
from jaxprice.methods.problem._drift import dividend_drop, dividends_paid
from jaxprice.methods.problem._timeline import first_date, has_events, shortest_stretch, stretches
from jaxprice.models._jumps import jump_cumulants, jump_reach

_GROWTH = 0.2  # how fast elements widen away from the bulk of the paths
_TAPER = 0.05  # the same in the square of the distance, for a normal tail on top of a wider one
_BARRIER_GROWTH = 0.3


class OneFactorSpread(Spread):
    def __init__(self, model: Any, start: Array, maturity: Array, digits: float) -> None:
        super().__init__(model, start, maturity, digits)
        jumps = self.model.jumps
        self._variance, self._periods = spot_clock(self.model, self.start, self.maturity)
        jump_mean, jump_variance = (self.maturity * cumulant for cumulant in jump_cumulants(jumps))
        self.total, self.diffusive = jnp.sqrt(self._variance + jump_variance), jnp.sqrt(self._variance)
        # The mean of log(S / F) at maturity, and that of the paths with no jump.
        self.mean = jump_mean - self._variance / 2
        self.drift = -self._variance / 2 - (0.0 if jumps is None else jumps.compensator() * self.maturity)

    def reach(self, velocity: Array) -> tuple[Array, Array]:
        variance, digits, jumps, travel = self._variance, self.digits, self.model.jumps, velocity * self.maturity
        normal = [_normal_reach(variance, variance / 2 + side * travel, digits) for side in (-1, 1)]
        down, up = normal
        if jumps is not None:
            down, up = (jump_reach(jumps, self.maturity, variance, travel, digits, side) for side in (-1, 1))
        if self.model.spot_dependent:
            # Add how much further paths get than the spot's own volatility would take them.
            paths = local_reach(self.model, self.start, self._periods, variance, travel, digits)
            least = -jnp.inf if jumps is None else 0.0
            down, up = (
                down + jnp.maximum(-paths.lower - normal[0], least),
                up + jnp.maximum(paths.upper - normal[1], least),
            )
        # A martingale passes exp(digits) times its start with a probability under exp(-digits).
        return -down, jnp.minimum(up, digits + jnp.maximum(travel, 0.0))

    def tube(self, market: Market) -> tuple[Array, Array]:
        variance = variance_of(self.model, market.forward, self.maturity)
        on_the_way = jnp.vectorize(lambda time: variance(jnp.zeros(()), time))(self.maturity * np.linspace(0, 1, 4096))
        # A spike or a dip under a hundredth of the life could fall between the steps of both solves.
        before, now, after = on_the_way[:-40], on_the_way[20:-20], on_the_way[40:]
        spiky = jnp.any((now > 1.02 * jnp.maximum(before, after)) | (1.02 * now < jnp.minimum(before, after)))
        return jnp.sqrt(self.maturity * on_the_way.max()), jnp.sqrt(self.maturity * on_the_way.min() * ~spiky)

    def may_move(self, option: Option) -> bool:
        # The features of a volatility that depends on the spot would move through the mesh.
        return not self.model.spot_dependent

    def spreading(self, point: Any, shift: Array, sign: int) -> list[Feature]:
        bulk = Feature(point, point + sign * (self.mean + shift), self.total, _GROWTH)
        if (jumps := self.model.jumps) is None:
            return [bulk]
        count, (first, second) = jumps.intensity * self.maturity, jumps.moments()
        # Paths with no jump stay sharp, unless they are too rare to matter; each jump makes a blurred copy of them.
        sharp = jnp.maximum(self.diffusive, 1e-3 * self.total) * jnp.exp(jnp.minimum(count / 8, 10.0))
        calm = point + sign * (self.drift + shift)
        blurred = jnp.sqrt(jnp.minimum(sharp, self.total) ** 2 + second - first**2)
        copies = calm + sign * first * (count + 2 * jnp.sqrt(count) + 1)
        return [
            bulk._replace(growth=0.0, taper=_TAPER),
            Feature(point, calm, sharp, 0.0, _TAPER),
            Feature(calm, copies, blurred, 0.25),
        ]

    def features(self, option: Option, market: Market, kinks: Array, shift: Array, ends: Array | None) -> list[Feature]:
        features = self.spreading(0.0, shift, 1)
        if self.model.jumps is not None:
            features += [self.spreading(kink, shift, -1)[1] for kink in kinks]
        if ends is not None:
            # Against the drift, paths die out over a short length, and faster than one element can follow.
            against = jnp.where(ends[1] < -ends[0], ends[1], ends[0])
            features.append(Feature(0.0, against, jnp.abs(against) / 5, 0.7))
        if market.dividends is not None:
            cash, _ = dividends_paid(market, self.maturity, self.start)
            end = dividend_drop(market, self.maturity, self.start) + shift + self.mean
            features.append(Feature(0.0, end, self.total * (1 - jnp.minimum(cash, 0.7)), 0.15))
        if has_events(option, market):
            # An event soon after today leaves a kink that has hardly spread when the price is read.
            features.append(Feature(0.0, 0.0, self.over(first_date(option, market)), 0.35))
        if option.exercise_times is not None:
            # The exercise boundary may be anywhere in the bulk, with a layer that thins as the dates get closer.
            dates = jnp.sum(option.exercise_times > 0)  # the rest may be padding
            width = jnp.maximum(self.diffusive / (1 + 0.3 * jnp.sqrt(dates)), 0.03 * self.total)
            features.append(Feature(-1.5 * self.total, 1.5 * self.total, width, _GROWTH))
            # On a date just before maturity the payoff's kink is still sharp. If the mesh blurred it, the value would
            # dip below the payoff beside it, and exercise would fill those dips in and bias the price upwards.
            last = self.over(self.maturity - stretches(option, market)[0][0])
            features += [Feature(kink, kink, last, 0.1, _TAPER) for kink in kinks]
        return features

    def barrier_layer(self, option: Option, market: Market, level: Array, shift: Array) -> Feature:
        width = self.over(shortest_stretch(option, market))
        if option.monitoring_times is None:
            width = width / (1.3 + jnp.abs(self.drift + shift) * width / self.diffusive**2)
        return Feature(level, level, jnp.maximum(width, 1e-4 * self.total), _BARRIER_GROWTH)


def _normal_reach(variance: Array, push: Array, digits: float) -> Array:
    """The furthest that a Brownian path with total drift `push` gets."""
    width = jnp.sqrt(2 * digits * variance)
    against = push < -width / 2
    return jnp.where(against, width**2 / (-4 * jnp.where(against, push, -1.0)), push + width)
