"""A batch as lanes: arrays whose last axis runs over solves.

`vmap` puts the batch first in a loop's state. A sweep along a mesh is about twice as fast with the batch last, where
each node's values for all solves lie side by side in memory.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import own_arithmetic
from jaxprice._core.batching import batch_shape, for_each_device_kind
from jaxprice._core.trees import leaves

_MOST_READS = 16384  # held in memory at once on a CPU


def map_lanes(
    fn: Callable[..., Any], solved: Any, read: Any, *, chunk: int, footprint: float, order: Array | None = None
) -> Any:
    """`fn(solved, read)` over the broadcast batch of both, in pieces of as many lanes as suit the device.

    `fn` gets the fields of `solved` with the shape (lanes,) and those of `read` with the shape (reads, lanes), and
    its results start with the latter. Lanes of a similar `order` are put in the same piece.
    """
    shape, own = batch_shape((solved, read)), batch_shape(solved)
    own = (1,) * (len(shape) - len(own)) + own
    axes = sorted(range(len(shape)), key=lambda axis: own[axis] != 1)
    solves = math.prod(own)
    reads = math.prod(shape) // max(solves, 1)
    # A ladder too long to read at once is cut into several, each with a solve of its own.
    copies = max(1, -(-reads // _MOST_READS))
    rows, total = -(-reads // copies), solves * copies

    def as_lanes(value: Array) -> Array:
        return jnp.tile(jnp.broadcast_to(value, own).ravel(), copies)

    def as_table(value: Array) -> Array:
        table = jnp.broadcast_to(value, shape).transpose(axes).reshape(reads, solves)
        return _padded(table, rows * copies).reshape(rows, total).T

    found = list(leaves(solved)), list(leaves(read))
    columns = [as_lanes(leaf.value) for leaf in found[0] if leaf.broadcasts]
    columns += [as_table(leaf.value) for leaf in found[1] if leaf.broadcasts]

    def piece(parts: list[Array]) -> Any:
        given = (part.T for part in parts)
        values = [next(given) if leaf.broadcasts else leaf.value for leaf in (*found[0], *found[1])]
        result = fn(*jax.tree.unflatten(jax.tree.structure((solved, read)), values))
        return jax.tree.map(lambda out: jnp.swapaxes(out, 0, 1), result)

    def in_pieces(most: int) -> Any:
        if total <= most:
            return piece(columns)
        count = -(-total // most)
        width = -(-total // count)
        rank = None if order is None else jnp.argsort(as_lanes(jax.lax.stop_gradient(order)))
        ranked = [column if rank is None else column[rank] for column in columns]
        parts = [_padded(column, count * width).reshape(count, width, *column.shape[1:]) for column in ranked]
        result = jax.lax.map(jax.checkpoint(piece, prevent_cse=False), parts)
        place: Any = slice(total) if rank is None else jnp.zeros_like(rank).at[rank].set(jnp.arange(total))
        return jax.tree.map(lambda out: out.reshape(count * width, *out.shape[2:])[place], result)

    def as_batch(out: Array) -> Array:
        rest = out.shape[2:]
        table = jnp.swapaxes(out, 0, 1).reshape(rows * copies, solves, *rest)[:reads]
        table = table.reshape(*(shape[axis] for axis in axes), *rest)
        return table.transpose(*np.argsort(axes), *range(len(shape), table.ndim))

    chunk = max(1, min(chunk, _MOST_READS // max(rows, 1)))
    return jax.tree.map(as_batch, for_each_device_kind(in_pieces, total, footprint, chunk))


def _padded(values: Array, length: int) -> Array:
    missing = length - values.shape[0]
    return jnp.pad(values, [(0, missing)] + [(0, 0)] * (values.ndim - 1), mode="edge") if missing else values


def in_each_lane(fn: Callable[..., Any], *trees: Any, lanes_first: bool = False) -> Any:
    """`fn`, written for one contract, on `trees` whose last axis is the lanes. Lists of dates have no such axis."""
    found, structure = list(leaves(trees)), jax.tree.structure(trees)
    in_axes = [-1 if leaf.broadcasts else None for leaf in found]

    def one(values: list[Array]) -> Any:
        return fn(*jax.tree.unflatten(structure, values))

    return jax.vmap(one, (in_axes,), 0 if lanes_first else -1)([leaf.value for leaf in found])


def across_lanes(fn: Callable[..., Array]) -> Callable[..., Array]:
    """`fn`, whose arrays end in an axis of lanes, as a function of one lane that `vmap` widens. No derivatives."""

    @jax.custom_batching.custom_vmap
    def wide(*args: Any) -> Array:
        return own_arithmetic(fn)(*args)

    @wide.def_vmap
    def wider(size: int, batched: Any, *args: Any) -> tuple[Array, bool]:
        def merged(part: Array, mapped: bool) -> Array:
            part = part if mapped else jnp.broadcast_to(part, (size, *part.shape))
            return jnp.moveaxis(part, 0, -1).reshape(*part.shape[1:-1], part.shape[-1] * size)

        lanes = jax.tree.leaves(args)[0].shape[-1]
        result = wide(*jax.tree.map(merged, args, tuple(batched)))
        return jnp.moveaxis(result.reshape(*result.shape[:-1], lanes, size), -1, 0), True

    return lambda *args: wide(*jax.tree.map(lambda part: jnp.asarray(part)[..., None], args))[..., 0]


def at_nodes(values: Array, nodes: Array) -> Array:
    """`values[..., nodes[i, lane], lane]`, by one index, which is several times faster than two."""
    lanes = values.shape[-1]
    flat = values.reshape(*values.shape[:-2], -1)
    index = nodes * lanes + np.arange(lanes, dtype="int32")
    return flat.at[..., index].get(mode="promise_in_bounds", wrap_negative_indices=False)
