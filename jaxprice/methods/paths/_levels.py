"""A table over the levels that an extreme may reach, and integrals of what it holds."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev

from jaxprice._core.arithmetic import date_slack, epsilon
from jaxprice._core.tables import table
from jaxprice.contracts import Option
from jaxprice.contracts._readings import Extreme
from jaxprice.grids import SpectralElements
from jaxprice.grids._barycentric import chebyshev_nodes
from jaxprice.grids._base import Layout
from jaxprice.grids._elements.basis import basis
from jaxprice.grids._elements.space import ElementSpace
from jaxprice.market import Market
from jaxprice.methods._base import Estimate, Resolution
from jaxprice.methods.pde._method import solver_for
from jaxprice.methods.pde._spread import Feature, Spread, spacing_of
from jaxprice.methods.problem._drift import dividend_drop
from jaxprice.models import Model

DEGREES_PER_DECADE, EFFORT_GROWTH = 1.6, 1.6  # the error falls geometrically with the degree
_UNRESOLVED = 4.0  # where a front is too sharp for an element, its highest terms understate the error by up to this
_ROUNDING = 256  # in epsilons, the most that a method allows


def _first_date(option: Option) -> Array:
    """As a share of the maturity, the time over which the law of the extreme is smoothed near today's spot."""
    assert isinstance(option.on, Extreme)
    if (times := option.on.times) is None:
        return jnp.asarray(0.25)
    return jnp.clip(jnp.min(jnp.where(times > 0, times, jnp.inf), initial=jnp.inf) / option.maturity, 1e-5, 0.25)


def features_of(spread: Spread, market: Market, side: int, first: Array) -> tuple[list[Feature], Array, Array]:
    """Over the logarithm of a level over the spot, times `side`. Then how far paths get that way, and the other."""
    market, maturity, still = jax.lax.stop_gradient(market), spread.maturity, jnp.zeros(())
    back, far = (side * end for end in spread.interval(market, 0.0, still)[::side])
    travel = market.carry(maturity) + dividend_drop(market, maturity, market.spot)
    calm = travel - (0.0 if spread.model.jumps is None else spread.model.jumps.compensator() * maturity)
    sharp = jnp.min(jnp.stack([each.width for each in spread.spreading(0.0, still, 1)]))
    bulk, calm = jnp.maximum(side * (travel - spread.total**2 / 2), 0.0), jnp.maximum(side * calm, 0.0)
    near = jnp.minimum(sharp * jnp.sqrt(jax.lax.stop_gradient(first)), far / 8)
    features = [Feature(0.0, 0.0, near, 0.5), Feature(bulk, bulk, spread.total, 0.3), Feature(calm, calm, sharp, 0.5)]
    return features, back, far


def digits_of(resolution: Resolution) -> float:
    """The table leaves out paths with a chance under exp(-digits)."""
    return math.log(10**resolution.effort / min(max(resolution.tol, 1e-13), 1e-3)) + 5.0


def tabulated(
    option: Option, model: Model, market: Market, resolution: Resolution, elements: int
) -> tuple[ElementSpace, Array, Spread]:
    """Elements from today's extreme to where no path gets, and the levels at their points."""
    on, spot = option.on, market.spot
    assert isinstance(on, Extreme)
    decades = min(max(-math.log10(resolution.tol), 3.0), 13.0)
    spread = solver_for(model).spread_type(model, spot, option.maturity, digits_of(resolution))
    features, back, far = features_of(spread, market, on.side, _first_date(option))
    # The first level is just past today's extreme, so that a spot which is on it has not hit it.
    first = on.side * jnp.log(on.today(spot) / spot) + 16 * epsilon()
    # Levels far behind the spot are sure to be passed, unless no date is left on which to pass them.
    watched = on.times is None or jnp.any((on.times > 0) & (on.times <= option.maturity * (1 + date_slack())))
    first = jnp.where((first <= back) & watched, back, first)
    last = jnp.maximum(far, jax.lax.stop_gradient(first) + far / 8)
    sizes = math.ceil(elements * EFFORT_GROWTH**resolution.effort), math.ceil(DEGREES_PER_DECADE * decades)
    layout = Layout(first, last, jnp.zeros(0), spacing_of(features), jnp.log, (True, False), *sizes)
    space = SpectralElements().space(layout)
    return space, spot * jnp.exp(on.side * space.points), spread


@table
def _element_tables(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """From values at an element's points to its modes; and to what its two highest terms add, bar the ends."""
    terms = chebyshev.chebvander(chebyshev_nodes(degree), degree)
    highest = np.einsum("kp,qk->kpq", np.linalg.inv(terms)[-2:], terms[:, -2:] - terms[:, -4:-2])
    return np.linalg.inv(basis(degree).to_values), highest


def integral(space: ElementSpace, fn: Callable[[Array], Array], breaks: Array, found: Estimate) -> Estimate:
    """Of the tabulated values against the change in `fn`."""
    to_modes, highest = _element_tables(space.degree)
    points = np.arange(space.edges.size - 1)[:, None] * space.degree + np.arange(space.degree + 1)
    by_element = -space.against_slopes(fn, breaks) @ to_modes.T
    weights = jnp.zeros(found.price.size).at[points].add(by_element)
    weights = weights.at[np.array([0, -1])].add(np.array([-1.0, 1.0]) * fn(space.edges[np.array([0, -1])]))
    unresolved = jnp.einsum("ep,kpq,eq->ke", found.price[points], highest, by_element)
    # A method allows for rounding at the size of the payoff, but a remote level's value is rounded at its own size.
    spared = _ROUNDING * epsilon() * jnp.maximum(1 - jnp.abs(found.price), 0.0)
    errors = jnp.maximum(found.error - spared, jnp.abs(found.gaps[0]))
    error = jnp.abs(weights) @ errors + _UNRESOLVED * jnp.sum(jnp.abs(unresolved))
    return Estimate(weights @ found.price, error, gaps=(weights @ found.gaps[0], *jnp.sum(unresolved, axis=1)))
