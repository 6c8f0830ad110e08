"""Elements, drawn from a close look at how the volatility changes with the spot."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import in_float64
from jaxprice.grids._base import Grid, Layout
from jaxprice.grids._elements.panels import interpolate, panel_edges
from jaxprice.grids._elements.probe import Axis, Coefficient, probe
from jaxprice.grids._elements.space import ElementSpace
from jaxprice.methods.pde.two_factor._spread import TwoFactorSpread
from jaxprice.methods.pde.two_factor._warp import Warp, typical_factors, variance_at

SEARCHED_SPOTS = 6  # the most breaks to look for, when the model does not list them
# Tuned shares. `benchmarks/audit.py --set NAME=VALUE` on the rows of `audit_two_factor.py` shows what each buys.
LEAST_STRETCH, MOST_STRETCH = 0.3, 3.0  # of an element, where the volatility is lower or higher than at today's spot
LINE_WIDTH, LINE_GROWTH = 0.7, 0.35  # polynomials in the logarithm must also follow a straight line in the spot
MOST_GROWTH = 0.65  # of the elements' widths with the distance


class Terrain(NamedTuple):
    """What a volatility that reads the spot asks of the elements, in cells of the log of the spot over `origin`."""

    origin: Array
    bounds: Array
    stretch: Array  # how much further apart features are than today's volatility would leave them
    spacing: Array  # the length of an element that follows the volatility
    breaks: Array  # the spots of those that were looked for
    times: Array  # at which it was sampled
    weights: Array  # how much it matters in each cell, at each of them


def terrain(spread: TwoFactorSpread, ends: Array, first: Array, effort: int) -> Terrain:
    """That between `ends`, for a solution that is read from the time `first` on."""
    model, spot, maturity = spread.model, spread.start, spread.maturity
    warp, factors = Warp.of(model, spot, maturity), typical_factors(model, spot, maturity)
    shares = np.geomspace(0.004, 0.9, 7) if model.time_dependent else np.array([0.5])
    times = jnp.append(maturity * shares, warp.busiest)
    counted = maturity * np.append(shares, 0.5)  # the busiest matters as much as the middle of the life
    width = jnp.minimum(spread.total, 1.0)

    def weight(y: Array) -> Array:
        # The volatility at a level matters less if few paths get there, if the spot is small there, or if it is so high
        # that paths do not stay. Early times are a small share of the life.
        ratio, distance = warp.at(y)
        far = distance / (spread.total * jnp.sqrt(counted / maturity))[:, None]
        chance = jnp.exp(jnp.minimum(y, 0.0) - far**2 / (2 + far)) / (1 + (ratio * spread.total) ** 2)
        return chance * jnp.minimum(counted / first, 1.0)[:, None]

    coefficient = Coefficient(lambda y, time: variance_at(model, spot * jnp.exp(y), factors, time), times, weight)
    known = model.known_breaks()
    levels = known and jnp.log(jnp.asarray(known[0], float) / spot)
    samples = 1024 if known is not None or not in_float64() else 2048 * 2**effort
    axis = Axis(ends[0], ends[1], jnp.minimum(spread.sharp, 0.5) * jnp.sqrt(first / maturity) / 2)
    found = probe(coefficient, axis, samples, levels, SEARCHED_SPOTS * 2**effort)
    ratio, distance = warp.at(found.middles)
    stretch = ratio * (width + 0.5 * distance) / (width + 0.5 * jnp.abs(found.middles))
    breaks = spot * jnp.exp(found.breaks) if known is None else jnp.zeros(0)
    stretch, spacing = jnp.clip(stretch, LEAST_STRETCH, MOST_STRETCH), jnp.nan_to_num(found.spacing, nan=1.0)
    return Terrain(spot, found.bounds, stretch, spacing, breaks, times, weight(found.middles))


class SurveyedElements(Grid):
    """Elements that follow both a layout and a `Terrain`, with edges on the `breaks` of the volatility."""

    coordinate: str = eqx.field(static=True)
    terrain: Terrain = eqx.field()
    breaks: Array = eqx.field()

    @property
    def follows_layout(self) -> bool:
        return True

    def space(self, layout: Layout) -> ElementSpace:
        ends, found = jnp.stack([layout.lower, layout.upper]), self.terrain
        lower, upper, offset = jax.lax.stop_gradient((*ends, layout.locate(found.origin)))
        # The terrain's cells may be too wide for the layer at a wall, or too few to reach it.
        inner = found.bounds[::2] + offset
        graded = (upper - lower) * np.geomspace(1e-6, 0.3, 48)
        bounds = jnp.sort(
            jnp.clip(jnp.concatenate([inner, lower + graded, upper - graded, jnp.stack([lower, upper])]), lower, upper)
        )
        middles, places = (bounds[1:] + bounds[:-1]) / 2, (found.bounds[1:] + found.bounds[:-1]) / 2 + offset
        wanted = jax.lax.stop_gradient(layout.spacing(middles)) * interpolate(middles, places, found.stretch)
        wanted = jnp.minimum(wanted, LINE_WIDTH + LINE_GROWTH * jnp.abs(middles))
        wanted = jnp.minimum(wanted, interpolate(middles, places, found.spacing))
        marks = jnp.concatenate([ends, jax.lax.stop_gradient(layout.kinks), layout.locate(self.breaks)])
        return ElementSpace(panel_edges(bounds, wanted, MOST_GROWTH, marks, layout.elements), layout.degree)
