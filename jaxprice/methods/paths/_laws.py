"""The mean of a payoff under a law whose distribution function is held on elements."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxprice.grids._elements.basis import basis
from jaxprice.grids._elements.space import ElementSpace


def against_slope(space: ElementSpace, fn: Callable[[Array], Array], breaks: Array) -> Array:
    """The integral of `fn` times the slope of each mode of each element. `fn` is smooth between `breaks`."""
    return space.project(fn, breaks, jnp.zeros(2)) @ basis(space.degree).convection
