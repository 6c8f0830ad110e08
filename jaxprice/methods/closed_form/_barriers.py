"""Brownian motion with drift between continuous barriers.

Levels are logarithms over today's spot, and time runs from 0 to 1. The method of images (Kunitomo and Ikeda 1992)
serves one barrier, and two that are far apart; a sine series takes over when they are close. An image's weight
overflows at low vol while its probability underflows, so the two exponents are always added before either is used.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.methods.closed_form._gaussian import mills_ratio, normal_cdf, normal_pdf

# With the switch at this deviation per corridor width, these few images and waves leave out under 1e-13.
_SWITCH = 0.5
_WAVES = 5
_TURNS = 2
_SERIES_TERMS = 24


class Corridor(NamedTuple):
    """Barriers at `lower` < 0 < `upper`, either of which may be None, for a motion with this final `deviation`."""

    lower: Array | None
    upper: Array | None
    deviation: Array

    def survival(self, drift: Array, start: Array, end: Array) -> Array:
        """The chance of touching no barrier and ending from `start` to `end`, both inside. Elementwise in `drift`."""
        drift = drift[..., None]
        if self.lower is None or self.upper is None:
            level = self.upper if self.lower is None else self.lower
            assert level is not None
            return self._images(level * jnp.array([0.0, 2.0]), np.array([1.0, -1.0]), drift, start, end)
        width = self.upper - self.lower
        shifts = 2 * width * np.arange(-_TURNS, _TURNS + 1)
        sources = jnp.concatenate([shifts, 2 * self.upper + shifts[:-1]])
        by_images = self._images(sources, np.repeat([1.0, -1.0], [2 * _TURNS + 1, 2 * _TURNS]), drift, start, end)
        close = self.deviation > _SWITCH * width
        variance = jnp.where(close, self.deviation, width) ** 2
        slope, waves, lower = drift / variance, math.pi * np.arange(1, _WAVES + 1) / width, self.lower

        def antiderivative(level: Array) -> Array:
            size = jnp.exp(slope * (level - drift / 2) - waves**2 * variance / 2) / (slope**2 + waves**2)
            return size * (slope * jnp.sin(waves * (level - lower)) - waves * jnp.cos(waves * (level - lower)))

        terms = 2 / width * jnp.sin(-waves * lower) * (antiderivative(end) - antiderivative(start))
        return jnp.where(close, terms.sum(-1), by_images)

    def _images(self, sources: Array, signs: np.ndarray, drift: Array, start: Array, end: Array) -> Array:
        inverse = 1 / self.deviation
        ends = jnp.stack([start, end])[:, None]
        drift = drift[..., None]
        z = (ends - sources - drift) * inverse
        side = jnp.where(z > 0, 1.0, -1.0)
        exponent = -0.5 * (((ends - drift) * inverse) ** 2 + sources * inverse * (sources - 2 * ends) * inverse)
        tails = side * jnp.exp(exponent) * mills_ratio(side * z) / math.sqrt(2 * math.pi)
        straddles = side[..., 0, :] != side[..., 1, :]
        whole = jnp.exp(jnp.where(straddles, drift[..., 0, :] * inverse * sources * inverse, -jnp.inf))
        return jnp.sum(signs * (whole + tails[..., 0, :] - tails[..., 1, :]), axis=-1)

    def hit_values(self, drift: Array, interest: Array) -> tuple[tuple[Array, Array], Array]:
        """The value of 1 paid on a first touch that is below, and of one above; and the error of their series."""
        if self.lower is None or self.upper is None:
            level = self.upper if self.lower is None else self.lower
            assert level is not None
            value, error = _passage(jnp.abs(level), jnp.zeros(()), jnp.sign(level) * drift, interest, self.deviation)
            return ((jnp.zeros(()), value) if self.lower is None else (value, jnp.zeros(()))), error
        width = self.upper - self.lower
        distance, toward = jnp.stack([self.upper, -self.lower])[:, None], jnp.stack([drift, -drift])[:, None]
        # Images cover the time up to `early`, and waves the rest. No step needs the stationary solution, which has
        # poles at negative rates.
        close = self.deviation > _SWITCH * width
        deviation = jnp.where(close, self.deviation, width)
        early = jnp.where(close, (_SWITCH * width / deviation) ** 2, 1.0)
        turns = np.arange(-_TURNS, _TURNS + 1)
        further = 2 * width * np.abs(turns) - jnp.where(turns < 0, 2 * distance, 0.0)
        spread = self.deviation * jnp.sqrt(early)
        first, error = _passage(distance, further, toward * early, interest * early, spread)
        waves = math.pi * np.arange(1, _WAVES + 1) / width
        decay = 0.5 * (waves * deviation) ** 2 + 0.5 * (drift / deviation) ** 2 + interest
        exponent = jnp.where(close, distance * toward / deviation**2 - decay * early, -jnp.inf)
        flux = deviation**2 / width * waves * jnp.sin(waves * distance) * jnp.exp(exponent)
        rest = flux * (1 - early) * _mean_exp(-decay * (1 - early))
        above, below = jnp.sum(jnp.where(turns < 0, -first, first), axis=1) + rest.sum(axis=1)
        return (below, above), error.sum()


def _mean_exp(z: Array) -> Array:
    """(exp(z) - 1) / z."""
    small = jnp.abs(z) < 1e-4
    safe = jnp.where(small, 1.0, z)
    return jnp.where(small, 1 + z / 2 + z * z / 6, jnp.expm1(safe) / safe)


def _passage(distance: Array, further: Array, toward: Array, interest: Array, deviation: Array) -> tuple[Array, Array]:
    """Discounted first passage to a barrier `distance` away, with the drift `toward` it; or its image `further` off."""
    inverse = 1 / deviation
    b, extra, m = distance * inverse, further * inverse, toward * inverse
    h = b + extra
    square = m**2 + 2 * interest
    real = square > 0.01
    root = jnp.sqrt(jnp.where(real, square, 1.0))
    gap = jnp.where(m > 0, 2 * interest / (root + jnp.where(m > 0, m, 0.0)), root - m)
    side = jnp.where(h > root, 1.0, -1.0)
    weight = normal_pdf(b - m) * jnp.exp(-0.5 * extra * (h + b) - interest)
    whole = jnp.exp(jnp.where(real & (side < 0), -b * gap - extra * root, -jnp.inf))
    closed = whole + weight * (side * mills_ratio(side * (h - root)) + mills_ratio(h + root))

    # The root is imaginary at negative rates and has no derivative at zero, but the value is entire in its square:
    # sum the moments of the driftless passage time. Their recurrence is unstable where they are negligible.
    used = ~real & (h < 10)
    h, rate = jnp.where(used, h, 1.0), jnp.where(used, -square / 2, 0.0)
    source = 2 * h * normal_pdf(h)

    def add_moment(state: tuple[Array, Array, Array], k: Array) -> tuple[tuple[Array, Array, Array], None]:
        total, moment, factor = state
        moment, factor = (source - h * h * moment) / (2 * k - 1), factor * rate / k
        return (total + factor * moment, moment, factor), None

    chance = 2 * normal_cdf(-h)
    orders = jnp.arange(1.0, _SERIES_TERMS)
    (total, moment, factor), _ = jax.lax.scan(add_moment, (chance, chance, jnp.ones_like(rate)), orders)
    tilt = jnp.exp(jnp.where(used, b * m, -jnp.inf))
    return jnp.where(real, closed, tilt * total), tilt * jnp.abs(factor * moment) * (1 + jnp.abs(rate))
