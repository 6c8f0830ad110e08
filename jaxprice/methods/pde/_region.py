"""Where an interval of exercise ends, between the nodes of a mesh. Arrays have the shape (node, lane)."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.lanes import at_nodes

REPORTED = 33  # times at which the exercise region is reported


def interval_ends(y: Array, contact: Array, excess: Array, home: Array, kinks: Array, walls: Array) -> Array:
    """The first and last `y` of the interval of `contact` that is nearest to the node `home`, or NaN.

    `excess` is the value of holding less that of exercising, which either touches zero at the ends or crosses it. An
    interval may end exactly on one of the `kinks`, or just inside one of the `walls`. Past the mesh it is infinite.
    """
    size = len(excess)
    index = np.arange(size, dtype="int32")[:, None]
    # One integer holds both the distance and the node, since a least value is found faster than its place.
    nearest = jnp.min(jnp.where(contact, size * jnp.abs(index - home) + index, size**2), axis=0)
    nearest, found = nearest % size, nearest < size**2
    before = jnp.max(jnp.where(~contact & (index < nearest), index, -1), axis=0)
    after = jnp.min(jnp.where(~contact & (index > nearest), index, size), axis=0)
    outside = jnp.stack([before, after])
    nodes = jnp.clip(outside + np.array([[1, -1], [0, 0], [-1, 1]], "int32")[..., None], 0, size - 1)
    (y0, y1, y2), (e0, e1, e2) = at_nodes(y, nodes), at_nodes(excess, nodes)
    # The root of an excess that touches zero is a straight line.
    touch = y1 - (y2 - y1) * jnp.sqrt(e1) / (jnp.sqrt(e2) - jnp.sqrt(e1))
    share = jnp.nan_to_num(jnp.where(e0 < 0, e0 / (e0 - e1), (touch - y0) / (y1 - y0)))
    share = jnp.where(at_nodes(kinks, nodes[0]), 0.0, jnp.clip(share, -0.5, 1.0))
    share = jnp.where(at_nodes(walls, nodes[1]), 1.0, share)
    beyond = jnp.sign(y[-1] - y[0]) * np.array([[-np.inf], [np.inf]])
    return jnp.where(found, jnp.where(outside == np.array([[-1], [size]]), beyond, y0 + share * (y1 - y0)), jnp.nan)
