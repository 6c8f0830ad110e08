"""A value function held on a domain, and continued past its ends by straight lines in the spot."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxprice.contracts import Value
from jaxprice.methods.pde._domain import Domain
from jaxprice.methods.problem._events import Layer


class Profile(NamedTuple):
    """The value is slope * ratio plus a bounded remainder, where ratio is the spot over the frame's origin.

    The first part solves the equation exactly, so only the remainder is on the grid: a call is as well scaled as a
    put. At and past each end the remainder is `level + tilt * ratio + rebate`.
    """

    state: Array
    slope: Array
    level: Array
    tilt: Array
    rebate: Array

    def discounted(self, rate: Array, growth: Array, elapsed: Array) -> "Profile":
        """The profile with its state discounted over `elapsed` years, and its straight lines carried through them."""
        discount, carry = jnp.exp(-rate * elapsed), jnp.exp((growth - rate) * elapsed)
        return Profile(self.state * discount, self.slope * carry, self.level * discount, self.tilt * carry, self.rebate)


def end_ratios(domain: Domain) -> Array:
    edges = domain.space.edges
    return domain.frame.ratio(jnp.stack([edges[0], edges[-1]]))


def fit(value: Value, domain: Domain, origin: Array, layer: Layer) -> Profile:
    """The profile that stands for `value`."""
    ends = end_ratios(domain)
    outside = ends * jnp.array([0.5, 2.0])
    at_ends, at_outside = value.at(origin * jnp.stack([ends, outside]))
    slopes = (at_outside - at_ends) / jnp.where(ends > 0, outside - ends, 1.0)
    slopes = jnp.where(domain.walls, 0.0, slopes)
    level = jnp.where(domain.walls, 0.0, at_ends - slopes * ends)
    rebate = jnp.where(domain.walls, layer.rebate, 0.0)
    slope, tilt = slopes[1], slopes - slopes[1]

    def remainder(y: Array) -> Array:
        ratio = domain.frame.ratio(y)
        return value.at(origin * ratio) - slope * ratio

    breaks = domain.frame.coordinate(value.breaks / origin)
    return Profile(domain.space.project(remainder, breaks, level + tilt * ends + rebate), slope, level, tilt, rebate)


def read(profile: Profile, domain: Domain, origin: Array, with_edges: bool = False) -> Value:
    """The function that a profile stands for. Its panel edges count as breaks only if something will move them."""
    space, ends = domain.space, end_ratios(domain)
    constant = profile.level + profile.rebate

    def at(spot: Array) -> Array:
        ratio = spot / origin
        y = domain.frame.coordinate(ratio)
        below, above = y < space.edges[0], y > space.edges[-1]
        within = jnp.where(below, space.edges[0], jnp.where(above, space.edges[-1], y))
        inside = space.evaluate(profile.state, constant + profile.tilt * ends, within)
        remainder = jnp.where(below, constant[0] + profile.tilt[0] * ratio, jnp.where(above, constant[1], inside))
        return remainder + profile.slope * ratio

    return Value(at, origin * domain.frame.ratio(space.edges) if with_edges else jnp.zeros(0))
