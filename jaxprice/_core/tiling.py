"""How a batch of any size is laid on a few fixed shapes, so that it needs few programs.

A tile has a row for each solve, and across it the elements that read that solve, such as strikes. Many sizes are
multiples of 26, so that round numbers of options, in tens or in powers of two, leave little padding.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

Tile = tuple[int, int]

# An accelerator pays for each loop iteration however small its arrays, so its tiles hold this many times the solves.
_WIDER = 64
_HANDOVER = 500.0  # microseconds to wake another thread, and to wait for it


class Tiling(NamedTuple):
    """The tiles that suit a kind of problem on a CPU, and rough times in microseconds by which one is chosen.

    `benchmarks/tiles.py` measures the times. Only their ratios matter.
    """

    tiles: tuple[Tile, ...]  # smallest first
    call: float  # for a piece, however small
    solve: float  # for each row
    read: float = 0.0  # for each element
    cheap: Any = ()  # the parts of the problem that may vary across a row
    threads: bool = True  # whether pieces run side by side; if not, each may use every core
    heavy: float = math.inf  # from this many elements, a tile is worth a program that is slower to compile
    light: int = 8  # up to this many rows, a tile is worth a program that is quicker to compile
    keeps_scalars: bool = False  # whether a single number stays one, though each such pattern is then a new program

    def alone(self) -> "Tiling":
        """For elements that share no solve."""
        return self._replace(tiles=tuple(tile for tile in self.tiles if tile[1] == 1), cheap=())

    def fewest(self) -> "Tiling":
        """For the odd elements of a batch: its least tile of several solves, and its least of several reads."""
        alone = [tile for tile in self.tiles if tile[1] == 1]
        return self._replace(tiles=(*(alone[1:2] or alone), *[tile for tile in self.tiles if tile[1] > 1][:1]))

    def steady(self) -> "Tiling":
        """For a run of batches whose sizes wander: one tile, of some hundreds of elements if there is one."""
        return self.alone()._replace(tiles=(max(tile for tile in self.alone().tiles if tile[0] <= 512),))

    def on_accelerator(self) -> "Tiling":
        tiles = [(rows * _WIDER, width) for rows, width in self.tiles if (rows, width) != (1, 1)]
        alone = [] if any(width == 1 for _, width in tiles) else [(_WIDER, 1)]
        return self._replace(tiles=((1, 1), *alone, *tiles), call=self.call * _WIDER, threads=False)

    def time(self, tile: Tile, rows: int) -> float:
        """That of `rows` rows. Two cores are assumed on every machine, so that no price depends on their number."""
        pieces, each = -(-rows // tile[0]), self.call + tile[0] * (self.solve + tile[1] * self.read)
        return min(pieces * each, -(-pieces // 2) * each + _HANDOVER if self.threads else math.inf)


class Layout(NamedTuple):
    """Where the elements of a flattened batch go. With no `source` they go in order, and the last one is repeated."""

    tile: Tile
    pieces: int
    source: np.ndarray | None = None  # the element in each cell
    cell: np.ndarray | None = None  # of each element


def lay_out(tiling: Tiling, shape: tuple[int, ...], keys: list[np.ndarray]) -> Layout:
    """A batch on the quickest tile. Elements share a row if all their `keys` are equal.

    The keys broadcast to `shape`. Rows are sorted by them, the first foremost, so that like solves go together.
    """
    if not keys:
        return _in_order(tiling, math.prod(shape))
    # A loop over market data lays out the same contracts again and again.
    hashable = tuple((key.tobytes(), key.shape, key.dtype) for key in keys)
    return (_by_keys if math.prod(shape) <= 100_000 else _by_keys.__wrapped__)(tiling, shape, hashable)


@functools.lru_cache(maxsize=64)
def _in_order(tiling: Tiling, size: int) -> Layout:
    tile = min(tiling.tiles, key=lambda tile: tiling.time(tile, -(-size // tile[1])))
    return Layout(tile, -(-size // math.prod(tile)))


@functools.lru_cache(maxsize=8)
def _by_keys(tiling: Tiling, shape: tuple[int, ...], hashable: tuple[Any, ...]) -> Layout:
    keys = np.broadcast_arrays(*(np.frombuffer(data, dtype).reshape(own) for data, own, dtype in hashable))
    table = np.reshape(keys, (len(keys), -1))
    ranked = np.lexsort(table[::-1])
    group = np.empty(len(ranked), int)
    group[ranked] = np.append(0, np.cumsum(np.any(table[:, ranked[1:]] != table[:, ranked[:-1]], axis=0)))
    group = np.broadcast_to(group.reshape(keys[0].shape), shape).ravel()
    order, counts = np.argsort(group, kind="stable"), np.bincount(group)

    height, width = tile = min(tiling.tiles, key=lambda tile: tiling.time(tile, int(np.sum(-(-counts // tile[1])))))
    rows, ends = -(-counts // width), np.cumsum(counts)
    # Padding repeats the last element of a row, and the last row of all.
    owner = np.repeat(np.arange(len(counts)), rows)
    first = (ends - counts)[owner] + width * (np.arange(len(owner)) - (np.cumsum(rows) - rows)[owner])
    index = order[np.minimum(first[:, None] + np.arange(width), ends[owner, None] - 1)]
    index = index[np.minimum(np.arange(len(index) + -len(index) % height), len(index) - 1)].ravel()
    cell = np.empty(len(order), int)
    cell[index] = np.arange(len(index))
    return Layout(tile, len(index) // (height * width), index, cell)
