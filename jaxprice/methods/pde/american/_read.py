"""Reading the price and the exercise region off a mesh, with no polynomial reaching across the exercise boundary."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.contracts import Option
from jaxprice.methods._base import Boundary
from jaxprice.methods.pde.american._mesh import at_nodes, lagrange
from jaxprice.methods.pde.american._steps import Stretch
from jaxprice.methods.pde.american._terms import Terms

_POINTS = 5
_REPORTED = 33  # times at which the exercise region is reported


class Regions(NamedTuple):
    """The ends of the exercise region, for each stretch."""

    on_date: Array | None  # just before the date on which it stops
    on_steps: Array | None  # after each of its coarse steps


def read(terms: Terms, option: Option, values: Array, contact: Array, spot: Array) -> tuple[Array, Array]:
    """Each kind's value at `spot` if it is held, and whether the American is exercised there instead.

    Just inside the exercise region the former continues smoothly from outside it, so that meshes which disagree on the
    boundary's place can still be extrapolated together.
    """
    mesh, barrier = terms.mesh, option.barrier
    y = jnp.log(spot / mesh.origin)
    cell, layer = mesh.cell_of(y), values[0]
    if barrier is not None and barrier.knock == "in":
        knocked = barrier.is_breached(spot) & (barrier.monitoring_times is None)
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
    nudge = 1e-2 * jnp.where(left, 1.0, -1.0) * (mesh.y[cell + 1] - mesh.y[cell])
    value, further = held(y, spot), held(y + nudge, spot * jnp.exp(nudge))
    falling = further[0] - option.payoff(spot * jnp.exp(nudge)) < value[0] - option.payoff(spot)
    # A barrier that pays what exercise does closes the exercise region.
    closing = (terms.held & (values[0, 0] <= terms.obstacle))[around]
    inside = (left | closing[middle]) & (right | closing[middle + 1]) & (left | right)
    on_edge = (left & ~kinked[middle]) | (right & ~kinked[middle + 1])
    return value, inside | (on_edge & falling)


def region(terms: Terms, contact: Array, excess: Array) -> Array:
    """The ends of each lane's interval of exercise that is nearest to its origin, or NaN.

    `excess` is the value of holding less that of exercising, which either touches zero at the ends or crosses it.
    """
    terms, excess = jax.lax.stop_gradient((terms, excess))
    mesh, size, contact = terms.mesh, len(excess), contact & (terms.obstacle != 0)
    index = np.arange(size, dtype="int32")[:, None]
    # One integer holds both the distance and the node, since a least value is found faster than its place.
    nearest = jnp.min(jnp.where(contact, size * jnp.abs(index - terms.home) + index, size**2), axis=0)
    nearest, found = nearest % size, nearest < size**2
    before = jnp.max(jnp.where(~contact & (index < nearest), index, -1), axis=0)
    after = jnp.min(jnp.where(~contact & (index > nearest), index, size), axis=0)
    outside = jnp.stack([before, after])
    nodes = jnp.clip(outside + np.array([[1, -1], [0, 0], [-1, 1]], "int32")[..., None], 0, size - 1)
    (y0, y1, y2), (e0, e1, e2) = at_nodes(mesh.y, nodes), at_nodes(excess, nodes)
    # The root of an excess that touches zero is a straight line.
    touch = y1 - (y2 - y1) * jnp.sqrt(e1) / (jnp.sqrt(e2) - jnp.sqrt(e1))
    share = jnp.nan_to_num(jnp.where(e0 < 0, e0 / (e0 - e1), (touch - y0) / (y1 - y0)))
    share = jnp.where(at_nodes(mesh.breaks, nodes[0]), 0.0, jnp.clip(share, -0.5, 1.0))
    share = jnp.where(at_nodes(terms.held, nodes[1]), 1.0, share)
    beyond = mesh.direction * np.array([[-np.inf], [np.inf]])
    ends = jnp.where(outside == np.array([[-1], [size]]), beyond, y0 + share * (y1 - y0))
    return jnp.where(found, mesh.origin * jnp.exp(jnp.where(mesh.direction > 0, ends, ends[::-1])), jnp.nan)


def boundary(route: Stretch, regions: Regions, dated: bool) -> Boundary:
    """The region at a fixed number of the steps, and if `dated`, just before each date too."""
    route, (on_date, on_steps) = jax.lax.stop_gradient((route, regions))
    assert on_steps is not None
    done = jnp.cumsum(route.steps)
    picked = jnp.round((done[-1] - 1) * np.linspace(1.0, 0.0, _REPORTED))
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
