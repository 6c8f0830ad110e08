"""A concrete batch, run through one fixed-size program in pieces, on as many cores as there are."""

import math
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import jax
import jax.extend
import numpy as np

from jaxprice._core.batching import batch_shape
from jaxprice._core.compiling import FAST_TO_COMPILE, LIGHT, ON_ONE_CORE, Program, Types
from jaxprice._core.threads import in_threads
from jaxprice._core.tiling import Layout, Tiling, lay_out
from jaxprice._core.trees import leaves

_QUEUED = 4  # pieces that are started before the first is waited for. Each may hold its working memory.


class Outline(NamedTuple):
    """What all batches with the same classes, settings and shapes have in common."""

    structure: Any
    types: Types
    shape: tuple[int, ...]
    tiling: Tiling | None  # None if the program takes the batch as it is
    solved: tuple[int, ...]  # the leaves that are the same across a row
    read: tuple[int, ...]  # the other leaves that broadcast

    @staticmethod
    def of(batch: Any, tiling_for: Callable[[Any], Tiling | None]) -> "Outline":
        values, structure = jax.tree.flatten(batch)
        # New views, so that an array which serves as two fields can be told apart.
        views = [np.asarray(value).view() for value in values]
        batch = jax.tree.unflatten(structure, views)
        shape, tiling = batch_shape(batch), tiling_for(batch)
        if tiling is None or 0 in shape:
            return Outline(structure, types_of(views), shape, None, (), ())
        if jax.extend.backend.get_default_device().platform != "cpu":
            tiling = tiling.on_accelerator()
        cheap = {id(leaf) for leaf in jax.tree.leaves(tiling.cheap)}
        laid = [i for i, leaf in enumerate(leaves(batch)) if leaf.broadcasts]
        laid = [i for i in laid if views[i].ndim or not tiling.keeps_scalars]
        solved, read = (tuple(i for i in laid if (id(views[i]) in cheap) == side) for side in (False, True))
        return Outline(structure, types_of(views), shape, tiling._replace(cheap=()), solved, read)


def types_of(values: list[Any]) -> Types:
    return tuple((value.shape, jax.dtypes.canonicalize_dtype(value.dtype)) for value in values)


class Pieces:
    """The leaves of a batch, cut up as its `outline` says. Rows are sorted by the leaf `foremost`, if there is one."""

    def __init__(self, outline: Outline, values: list[Any], foremost: int | None = None) -> None:
        tiling, shape = outline.tiling, outline.shape
        self.outline, self.types, self._inputs, self._threads = outline, outline.types, [values], False
        self._layout: Layout | None = None
        self._heavy, self._options = False, ON_ONE_CORE if tiling is not None and tiling.threads else ()
        if tiling is None or shape == ():
            return
        values = [np.asarray(value) for value in values]
        varying = sorted((i for i in outline.solved if values[i].size > 1), key=lambda i: i != foremost)
        # A formula takes the same time for any values, and shares nothing.
        self._layout = layout = lay_out(tiling, shape, [] if tiling.keeps_scalars else [values[i] for i in varying])
        tile, count = layout.tile, layout.pieces
        self._heavy = math.prod(tile) >= tiling.heavy
        self._threads = tiling.time(tile, tile[0] * count) < count * tiling.time(tile, tile[0])
        cells = tuple(size for size in tile if size > 1)
        rows = cells[: tile[0] > 1] + (1,) * (len(cells) == 2)
        types, columns = list(outline.types), [[value] * count for value in values]
        for indices, own, step in ((outline.solved, rows, tile[1]), (outline.read, cells, 1)):
            for i in indices:
                types[i], value = (own, types[i][1]), values[i]
                if value.size == 1:
                    columns[i] = [np.full(own, value.reshape(()))] * count
                    continue
                flat = (value if value.shape == shape else np.broadcast_to(value, shape)).reshape(-1)
                if layout.source is None:
                    flat = np.concatenate([flat, flat[-1:].repeat(count * math.prod(tile) - flat.size)])
                laid = flat[::step] if layout.source is None else flat[layout.source[::step]]
                columns[i] = list(laid.reshape(count, *own))
        self.types, self._inputs = tuple(types), [list(each) for each in zip(*columns, strict=True)]

    def __len__(self) -> int:
        return len(self._inputs)

    @property
    def is_light(self) -> bool:
        """Whether the pieces are so small that most of their time goes in starting kernels."""
        tiling, layout = self.outline.tiling, self._layout
        return tiling is not None and (layout is None or layout.tile[0] <= tiling.light)

    def bound(self, program: Program, settings: tuple[Any, ...], check: Callable[[], Any]) -> Callable[..., Any]:
        """The program for these pieces."""
        options = self._options if self._heavy else self._options + FAST_TO_COMPILE + LIGHT * self.is_light
        return program.executable(self.outline.structure, self.types, settings, options, check)

    def replace(self, index: int, value: np.ndarray) -> None:
        """Change a leaf that the whole batch shares."""
        for each in self._inputs:
            each[index] = value

    def stacked(self, room: int) -> tuple[list[Any], np.ndarray]:
        """The leaves with `room` pieces on a new first axis, for a program's own loop; and the cells that are real."""
        layout, count = self._layout, len(self)
        assert layout is not None
        laid, values = {*self.outline.solved, *self.outline.read}, list(self._inputs[0])
        for i in laid:
            values[i] = np.empty((room, *values[i].shape), values[i].dtype)
            values[i][:count], values[i][count:] = [each[i] for each in self._inputs], 0
        real = np.zeros((room, *layout.tile), bool)
        real.flat[slice(math.prod(self.outline.shape)) if layout.cell is None else layout.cell] = True
        return values, real

    def joined(self, *parts: Any) -> np.ndarray:
        """One of the results of each piece, as that of the batch."""
        layout = self._layout
        assert layout is not None
        whole = np.stack(parts) if len(parts) > 1 else np.asarray(parts[0])
        rest = parts[0].shape[(layout.tile[0] > 1) + (layout.tile[1] > 1) :]
        whole = whole.reshape(len(parts) * math.prod(layout.tile), *rest)
        picked = whole[: math.prod(self.outline.shape)] if layout.cell is None else whole[layout.cell]
        return picked.reshape(self.outline.shape + rest)

    def run(self, executable: Callable[..., Any], wanted: Collection[str] | None = None) -> dict[str, Any]:
        """What the program returns, each with the batch's axes first. Only the `wanted` entries need be there."""
        if self._layout is None:
            return executable(*self._inputs[0])

        def fetched(result: dict[str, Any]) -> dict[str, Any]:
            return {name: _each(np.asarray, result[name]) for name in wanted or result}

        if self._threads:
            # The last pieces take longest, so they start first.
            found = in_threads(lambda values: fetched(executable(*values)), self._inputs[::-1])[::-1]
        else:
            found = []
            for first in range(0, len(self), _QUEUED):
                found += map(fetched, [executable(*values) for values in self._inputs[first : first + _QUEUED]])
        return {name: _each(self.joined, *(each[name] for each in found)) for name in found[0]}


def _each(fn: Callable[..., Any], *entries: Any) -> Any:
    """`jax.tree.map` over an array, a list of arrays or None."""
    if type(entries[0]) is list:
        return [fn(*parts) for parts in zip(*entries, strict=True)]
    return None if entries[0] is None else fn(*entries)
