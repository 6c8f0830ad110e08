"""Reading the price and the exercise region off a mesh, with no polynomial reaching across the exercise boundary."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.contracts import Option
from jaxprice.methods._base import Boundary
from jaxprice.methods.pde._region import REPORTED, interval_ends
from jaxprice.methods.pde.american._mesh import lagrange
from jaxprice.methods.pde.american._steps import Stretch
from jaxprice.methods.pde.american._terms import Terms

_POINTS = 5
_BLUR = 0.1  # how far the boundary may be from where a mesh puts it, in cells


class Regions(NamedTuple):
    """The ends of the exercise region, for each stretch."""

    on_date: Array | None  # just before the date on which it stops
    on_steps: Array | None  # after each of its coarse steps


def read(terms: Terms, option: Option, values: Array, contact: Array, spot: Array) -> tuple[Array, Array, Array]:
    """Each kind's value at `spot` if held, whether the American is exercised there, and whether that is in doubt.

    Just inside the exercise region the value continues smoothly from outside it, so that meshes which disagree on the
    boundary's place can still be extrapolated together.
    """
    mesh, barrier = terms.mesh, option.barrier
    y = jnp.log(spot / mesh.origin)
    cell, layer = mesh.cell_of(y), values[0]
    if barrier is not None and barrier.knock == "in":
        knocked = barrier.is_breached(spot) & (barrier.monitoring_times is None) & barrier.in_window(0.0)
        contact, layer = contact & knocked, jnp.where(knocked, values[0], values[1])
        terms = terms._replace(walls=terms.walls & ~knocked)

    # The nodes around the cell. A stencil may end on a kink or a wall that holds the value, but not cross it.
    around = jnp.clip(cell + np.arange(-_POINTS, _POINTS + 2), 0, mesh.end)
    touched, walled, kinked = contact[around], terms.walls[around], mesh.breaks[around]
    firsts = np.arange(around.size - _POINTS + 1)
    windows, middle = firsts[:, None] + np.arange(_POINTS), _POINTS
    unusable = jnp.any((touched | walled)[windows[:, 1:-1]], axis=1) | jnp.any((touched & ~kinked)[windows], axis=1)
    unusable |= around[windows[:, -1]] - around[windows[:, 0]] < _POINTS - 1
    between = (np.arange(around.size) > middle) & (np.arange(around.size) <= firsts[:, None])
    between |= (np.arange(around.size) <= middle) & (np.arange(around.size) >= windows[:, -1:])
    unusable |= jnp.any(between & (walled | (touched & kinked)), axis=1)
    choice = jnp.argmin(jnp.where(unusable, 100.0, 0.0) + np.abs(firsts + (_POINTS - 1) / 2 - middle - 0.49))
    nodes = jnp.clip(cell - middle + choice, 0, mesh.end + 1 - _POINTS) + np.arange(_POINTS)

    # Far from the strikes the value is a straight line in the spot, which the polynomial is spared.
    places, spots, known = mesh.y[nodes], mesh.spots[nodes], layer[:, nodes]
    slope = (known[:, -1:] - known[:, :1]) / (spots[-1] - spots[0])
    bent = known - known[:, :1] - slope * (spots - spots[0])

    def held(y: Array, spot: Array) -> Array:
        return known[:, 0] + slope[:, 0] * (spot - spots[0]) + jnp.sum(bent * lagrange(places, y), axis=-1)

    # In the cell that holds the boundary, the excess over the payoff falls towards it from both sides.
    left, right = touched[middle], touched[middle + 1]
    nudges = np.array([0.0, 1e-2, _BLUR, -_BLUR]) * jnp.where(left, 1.0, -1.0) * (mesh.y[cell + 1] - mesh.y[cell])
    places_near, spots_near = jax.lax.stop_gradient((y + nudges, spot * jnp.exp(nudges)))
    here, further, *sides = jax.lax.stop_gradient(
        jax.vmap(lambda y, spot: held(y, spot)[0] - option.payoff(spot))(places_near, spots_near)
    )
    falling = further < here
    # It is least on the boundary, which is within the blur if a parabola through these three has its vertex there.
    edges = (touched & ~kinked)[middle - 1 : middle + 3]
    in_doubt = edges.any() & ~edges.all() & (jnp.abs(sides[0] - sides[1]) < 2 * (sides[0] + sides[1] - 2 * here))
    # A barrier that pays what exercise does closes the exercise region.
    closing = (terms.held & (values[0, 0] <= terms.obstacle))[around]
    inside = (left | closing[middle]) & (right | closing[middle + 1]) & (left | right)
    on_edge = (left & ~kinked[middle]) | (right & ~kinked[middle + 1])
    return held(y, spot), inside | (on_edge & falling), in_doubt


def region(terms: Terms, contact: Array, excess: Array) -> Array:
    """The least and greatest spot of each lane's interval of exercise that is nearest to its origin, or NaN."""
    terms, excess = jax.lax.stop_gradient((terms, excess))
    mesh = terms.mesh
    ends = interval_ends(mesh.y, contact & (terms.obstacle != 0), excess, terms.home, mesh.breaks, terms.held)
    return mesh.origin * jnp.exp(jnp.where(mesh.direction > 0, ends, ends[::-1]))


def boundary(route: Stretch, regions: Regions, dated: bool) -> Boundary:
    """The region at a fixed number of the steps, and if `dated`, just before each date too."""
    route, (on_date, on_steps) = jax.lax.stop_gradient((route, regions))
    assert on_steps is not None
    done = jnp.cumsum(route.steps)
    picked = jnp.round((done[-1] - 1) * np.linspace(1.0, 0.0, REPORTED))
    which = jnp.sum(picked[:, None] >= done, axis=1)
    each = jax.tree.map(lambda part: part[which], route)
    step = picked - (done[which] - each.steps)
    times = jnp.where(step + 1 < each.steps, each.stop - each.elapsed((step + 1) / each.steps), each.start)
    ends = on_steps[which, step.astype(int)]
    if dated:
        assert on_date is not None
        # The first stretch that is used stops at maturity, not on a date.
        used = ((route.steps > 0) & (done > route.steps))[1:]
        times = jnp.append(jnp.where(used, route.stop[1:], 0.0), times)
        ends = jnp.concatenate([jnp.where(used[:, None], on_date[1:], ends[0]), ends])
        order = jnp.argsort(times)
        times, ends = times[order], ends[order]
    return Boundary(times, ends[:, 0], ends[:, 1])
