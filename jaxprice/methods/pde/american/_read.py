"""Reading the price and the exercise region off a mesh, with no polynomial reaching across the exercise boundary."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.methods.pde.american._mesh import lagrange
from jaxprice.methods.pde.american._terms import Terms

_POINTS = 6


def read(terms: Terms, values: Array, contact: Array, spot: Array) -> tuple[Array, Array]:
    """The American and the European at `spot` if they are held, and whether the American is exercised there instead."""
    mesh, barrier = terms.mesh, terms.option.barrier
    y = jnp.log(spot / mesh.origin)
    cell = mesh.cell_of(y)
    exercised, fixed, layer = contact[cell] & contact[cell + 1], contact | terms.walls, values[0]
    if barrier is not None and terms.knocks_in:
        knocked = barrier.is_breached(spot) & (barrier.monitoring_times is None)
        exercised, fixed = exercised & knocked, jnp.where(knocked, contact, terms.walls)
        layer = jnp.where(knocked, values[0], values[1])
    elif barrier is not None:
        # A barrier that pays what exercise does closes the exercise region.
        stopped = contact | (terms.walls & (values[0, 0] <= terms.obstacle))
        exercised = stopped[cell] & stopped[cell + 1] & (contact[cell] | contact[cell + 1])

    # Of the stencils around the cell, take the most central one whose inner nodes all obey the equation.
    shifts = np.arange(-_POINTS + 1, 2)
    stencils = jnp.clip(cell + shifts, 0, mesh.y.size - _POINTS)[:, None] + np.arange(_POINTS)
    cost = _POINTS * jnp.sum(fixed[stencils[:, 1:-1]], axis=1) + np.abs(shifts + _POINTS // 2 - 1)
    # The value has a kink at a break that holds it, so it cannot be continued from the other side.
    last = jnp.stack([stencils[:, 0] > cell, stencils[:, -1] <= cell])
    cost += _POINTS**2 * jnp.any(last & mesh.breaks[jnp.stack([stencils[:, 0], stencils[:, -1]])], axis=0)
    stencil = stencils[jnp.argmin(cost)]
    return layer[:, stencil] @ lagrange(mesh.y[stencil], y), exercised


def region(terms: Terms, contact: Array, excess: Array) -> Array:
    """The ends of the interval of exercise that is nearest to today's spot, or NaN.

    `excess` is the value of holding less that of exercising, which either touches zero at the ends or crosses it.
    """
    mesh, excess = jax.lax.stop_gradient((terms.mesh, excess))
    size = mesh.y.size
    index, contact = np.arange(size), contact & (terms.obstacle != 0)
    nearest = jnp.argmin(jnp.where(contact, jnp.abs(mesh.y), jnp.inf))
    below = jnp.max(jnp.where(~contact & (index < nearest), index, -1))
    above = jnp.min(jnp.where(~contact & (index > nearest), index, size))
    outside = jnp.stack([below, above])
    nodes = jnp.clip(outside + np.array([[1, -1], [0, 0], [-1, 1]]), 0, size - 1)
    (y0, y1, y2), (e0, e1, e2) = mesh.y[nodes], excess[nodes]
    slope = (e1 - e0) / (y1 - y0)
    vertex = (y0 + y1) / 2 - slope * (y2 - y0) / (2 * ((e2 - e1) / (y2 - y1) - slope))
    share = jnp.nan_to_num(jnp.where(e0 < 0, e0 / (e0 - e1), (vertex - y0) / (y1 - y0)))
    share = jnp.where(mesh.breaks[nodes[0]], 0.0, jnp.clip(share, -1.0, 1.0))
    share = jnp.where(terms.walls[nodes[1]] & terms.knocks_out, 1.0, share)
    ends = jnp.where(outside == np.array([-1, size]), jnp.array([-jnp.inf, jnp.inf]), y0 + share * (y1 - y0))
    return jnp.where(jnp.any(contact), mesh.origin * jnp.exp(ends), jnp.nan)
