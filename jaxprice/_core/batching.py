"""Broadcasting by nested `vmap`, in bounded memory.

A field is mapped only along the axes on which it varies. Work that does not depend on it is therefore done once:
this is how one solve serves a whole ladder of strikes.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.compiling import Memo, by_device_kind
from jaxprice._core.memory import solves_at_once
from jaxprice._core.tracing import is_bare
from jaxprice._core.trees import leaves

_USUAL_FOOTPRINT = 16e6  # what a `chunk` of solves is taken to need, in bytes, when a method does not say
_READ_FOOTPRINT = 4096  # bytes for each element that is read from a finished solve

_shapes = Memo("jaxprice's batch shapes")


def batch_shape(tree: Any) -> tuple[int, ...]:
    """The shape that the fields of a tree broadcast to."""
    if not is_bare():
        return _batch_shape(tree)
    values, structure = jax.tree.flatten(tree)
    key = structure, tuple(map(np.shape, values))
    return _shapes[key] if key in _shapes else _shapes.keep(key, _batch_shape(tree))


def _batch_shape(tree: Any) -> tuple[int, ...]:
    found = list(leaves(tree))
    for leaf in found:
        if not (leaf.broadcasts or leaf.fixed) and leaf.range is not None and np.ndim(leaf.value) != 1:
            raise ValueError(f"{leaf.name} must be one-dimensional, got shape {np.shape(leaf.value)}")
    shapes = [(leaf.name, np.shape(leaf.value)) for leaf in found if leaf.broadcasts]
    try:
        return np.broadcast_shapes(*(shape for _, shape in shapes))
    except ValueError:
        described = ", ".join(f"{name or 'input'} {shape}" for name, shape in shapes if shape)
        raise ValueError(f"these shapes do not broadcast: {described}") from None


def map_batch(
    fn: Callable[..., Any],
    *trees: Any,
    chunk: int,
    cheap: Any = (),
    cheap_chunk: int = 16384,
    footprint: float | None = None,
) -> Any:
    """Apply `fn`, written for one contract, over the broadcast batch of `trees`.

    Args:
        fn: Takes `trees` with a single number in each field that broadcasts, and returns arrays or a pytree of them.
        *trees: Options, models, markets or arrays.
        chunk: About the most solves to take at once on a CPU, whose cache is small. An accelerator takes as many as
            fit in the `memory_budget`.
        cheap: The parts of `trees` that `fn` uses only to read a finished solve, such as strikes. An axis on which
            nothing else varies costs no further solves.
        cheap_chunk: About the most elements to take at once on a CPU.
        footprint: The working memory of one solve, in bytes. By default, 16 MB over `chunk`.

    Returns:
        What `fn` returns, with the batch's axes first.

    Examples:
        >>> ladder = jp.Option(jp.Put([90.0, 110.0]), 1.0)
        >>> print(jp.methods.map_batch(lambda option, market: option.payoff(market.spot), ladder, market, chunk=64))
        [ 0. 10.]
    """
    shape = batch_shape(trees)
    found = list(leaves(trees))
    treedef = jax.tree.structure(trees)
    cheap_ids = {id(leaf) for leaf in jax.tree.leaves(cheap)}
    arrays, varies = [], []
    for leaf in found:
        own = np.shape(leaf.value) if leaf.broadcasts else ()
        own = (1,) * (len(shape) - len(own)) + own
        varies.append([size != 1 for size in own])
        arrays.append(jnp.reshape(leaf.value, [n for n in own if n != 1]) if leaf.broadcasts else leaf.value)
    costly = [
        any(axes[axis] and id(leaf.value) not in cheap_ids for leaf, axes in zip(found, varies, strict=True))
        for axis in range(len(shape))
    ]

    def run(axis: int, values: list[Array], most_solves: int, most_elements: int) -> Any:
        if axis == len(shape):
            return fn(*jax.tree.unflatten(treedef, values))
        if shape[axis] == 1:
            return jax.tree.map(lambda out: jnp.asarray(out)[None], run(axis + 1, values, most_solves, most_elements))
        mapped = [i for i, axes in enumerate(varies) if axes[axis]]

        def one(parts: list[Array]) -> Any:
            given = dict(zip(mapped, parts, strict=True))
            return run(axis + 1, [given.get(i, value) for i, value in enumerate(values)], most_solves, most_elements)

        inner = range(axis + 1, len(shape))
        room = most_elements // max(1, math.prod(shape[i] for i in inner))
        if costly[axis]:
            room = min(room, most_solves // max(1, math.prod(shape[i] for i in inner if costly[i])))
        return _in_chunks(jax.vmap(one), [values[i] for i in mapped], shape[axis], max(1, room))

    totals = math.prod(size for size, each in zip(shape, costly, strict=True) if each), math.prod(shape)
    limits = solves_at_once(footprint or _USUAL_FOOTPRINT / chunk, chunk), solves_at_once(_READ_FOOTPRINT, cheap_chunk)
    on_cpu, elsewhere = (tuple(map(min, totals, kind)) for kind in zip(*limits, strict=True))
    return _by_limits(lambda most: run(0, arrays, *most), on_cpu, elsewhere)


def for_each_device_kind(fn: Callable[[int], Any], solves: int, footprint: float, chunk: int) -> Any:
    """`fn(most)`, where `most` is how many of the `solves` the device that runs the program should take at once."""
    return _by_limits(fn, *(min(solves, most) for most in solves_at_once(footprint, chunk)))


def _by_limits(fn: Callable[[Any], Any], on_cpu: Any, elsewhere: Any) -> Any:
    return fn(on_cpu) if on_cpu == elsewhere else by_device_kind(lambda: fn(on_cpu), lambda: fn(elsewhere))


def _in_chunks(fn: Callable[[list[Array]], Any], parts: list[Array], size: int, room: int) -> Any:
    if size <= room:
        return fn(parts)
    count = -(-size // room)
    length = -(-size // count)

    def cut(part: Array) -> Array:
        # Padding, rather than a shorter last chunk, keeps to one compiled copy of `fn`.
        padded = jnp.pad(part, [(0, count * length - size)] + [(0, 0)] * (part.ndim - 1), mode="edge")
        # A chunk takes every count-th element, so that the chunks of a sharded batch are spread over all devices.
        return jnp.swapaxes(padded.reshape(length, count, *part.shape[1:]), 0, 1)

    # The checkpoint bounds the memory of reverse-mode derivatives too.
    result = jax.lax.map(jax.checkpoint(fn, prevent_cse=False), [cut(part) for part in parts])
    return jax.tree.map(lambda out: jnp.swapaxes(out, 0, 1).reshape(count * length, *out.shape[2:])[:size], result)


def one_of(tree: Any) -> Any:
    """The shapes and types that `tree` has for a single element of its batch."""
    parts = [
        jax.ShapeDtypeStruct(() if leaf.broadcasts else np.shape(leaf.value), jax.typeof(leaf.value).dtype)
        for leaf in leaves(tree)
    ]
    return jax.tree.unflatten(jax.tree.structure(tree), parts)


def take(tree: Any, index: tuple[np.ndarray, ...]) -> Any:
    """The elements at `index` of a concrete batch, as a flat batch."""
    shape = batch_shape(tree)
    picked = [
        np.broadcast_to(leaf.value, shape)[index] if leaf.broadcasts and np.ndim(leaf.value) else leaf.value
        for leaf in leaves(tree)
    ]
    return jax.tree.unflatten(jax.tree.structure(tree), picked)


@jax.custom_batching.custom_vmap
def any_in_batch(flag: Array) -> Array:
    """`jnp.any` over every enclosing `vmap` too, so that a `lax.cond` on it still skips its unused branch."""
    return jnp.any(flag)


@any_in_batch.def_vmap
def _any_in_batch_rule(size: int, batched: list[bool], flag: Array) -> tuple[Array, bool]:
    return any_in_batch(flag), False


def shared_range(low: Array, high: Array, solved: Any) -> tuple[Array, Array]:
    """The least `low` and greatest `high` over those enclosing `vmap`s along which nothing in `solved` varies.

    A mesh laid over that range is not mapped by them, so one solve serves all their elements.
    """
    return _widest(*jax.lax.stop_gradient((low, high, jax.tree.leaves(solved))))


@jax.custom_batching.custom_vmap
def _widest(low: Array, high: Array, solved: list[Array]) -> tuple[Array, Array]:
    return low, high


@_widest.def_vmap
def _widest_rule(size: int, batched: list[Any], low: Array, high: Array, solved: list[Array]) -> tuple[Any, Any]:
    if any(batched[2]):
        return _widest(low, high, solved), tuple(batched[:2])
    low, high = (
        low.min(0, initial=jnp.inf) if batched[0] else low,
        high.max(0, initial=-jnp.inf) if batched[1] else high,
    )
    return _widest(low, high, solved), (False, False)


def mapped_alone(tree: Any, others: Any) -> bool:
    """Whether an enclosing `vmap` runs over `tree` and not over `others`. One beyond a `jit` cannot be seen."""
    seen = []

    @jax.custom_batching.custom_vmap
    def probe(parts: list[Array], rest: list[Array]) -> Array:
        return jnp.zeros(())

    @probe.def_vmap
    def note(size: int, batched: list[Any], parts: list[Array], rest: list[Array]) -> tuple[Array, bool]:
        seen.append(any(batched[0]) and not any(batched[1]))
        return probe(parts, rest), False

    probe(*jax.lax.stop_gradient((jax.tree.leaves(tree), jax.tree.leaves(others))))
    return any(seen)


def batch_first(value: Array) -> Array:
    """`value`, with the axis of any enclosing `vmap` in front.

    Where JAX differentiates code that it has already mapped, it takes a custom rule's result to have that axis where
    the function's own has it, and does not check. Pass both through this if they are computed in different ways.
    """
    return value.reshape(*value.shape, 1).reshape(value.shape)


def side_by_side(fn: Callable[..., Any], *columns: list[Any]) -> list[Any]:
    """`list(map(fn, *columns))` by one `vmap`. A leaf that is the same object in all rows stays out of the batch."""
    rows = list(zip(*columns, strict=True))
    parts = list(zip(*map(jax.tree.leaves, rows), strict=True))
    own = {i: jnp.stack(each) for i, each in enumerate(parts) if any(part is not each[0] for part in each)}

    def one(own: dict[int, Array]) -> Any:
        values = [own.get(i, each[0]) for i, each in enumerate(parts)]
        return fn(*jax.tree.unflatten(jax.tree.structure(rows[0]), values))

    found = jax.vmap(one)(own)
    return [jax.tree.map(operator.itemgetter(row), found) for row in range(len(rows))]
