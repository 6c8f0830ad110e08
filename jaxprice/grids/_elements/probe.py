"""Look closely at a coefficient: where it jumps or kinks, how short panels must be, and what given panels miss.

A coefficient is a positive function `fn(x, line)`, followed along x on each of several `lines`. Nothing here carries a
derivative.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev

from jaxprice._core.arithmetic import kept
from jaxprice._core.batching import any_in_batch
from jaxprice.grids._elements.panels import cell_of

_ORDER = 6  # of the differences that measure roughness
_COARSE = 256  # samples for the broad features, whose differences at full density are lost in rounding
_SMOOTH = 1e-10  # a roughness under which no jump or kink could matter
_CHECK = 14  # points of the polynomial that stands for what a panel can see


class Axis(NamedTuple):
    """An interval, sampled evenly in asinh(x / scale): closely near zero and ever more sparsely away from it."""

    lower: Array
    upper: Array
    scale: Array

    def at(self, share: Array | np.ndarray) -> Array:
        first, last = jnp.arcsinh(self.lower / self.scale), jnp.arcsinh(self.upper / self.scale)
        return self.scale * jnp.sinh(first + (last - first) * share)


class Coefficient(NamedTuple):
    fn: Callable[[Array, Array], Array]
    lines: Array
    weight: Callable[[Array], Array]  # how much it matters at each x, up to 1; broadcasts to (lines, x)


class Probe(NamedTuple):
    """Cells between `bounds`, with the coefficient at their `middles` and the length of panel that follows it there."""

    bounds: Array
    middles: Array
    values: Array
    spacing: Array
    breaks: Array  # where it is not smooth; infinite for each place in the list that is not needed


def probe(coefficient: Coefficient, axis: Axis, size: int, known: Array | None, most: int) -> Probe:
    """Sample `size` cells. Unless the breaks are `known`, look for the `most` strongest."""
    places = axis.at(np.linspace(0.0, 1.0, 2 * size + 1))
    bounds, middles = places[::2], places[1::2]
    values = jax.vmap(coefficient.fn, (None, 0))(middles, coefficient.lines)
    weights = jnp.broadcast_to(coefficient.weight(middles), values.shape)
    fine = _roughness(values, weights)
    breaks = known
    if breaks is None:
        search = functools.partial(_find_breaks, coefficient, axis, fine, most)
        breaks = jax.lax.cond(any_in_batch(jnp.any(fine > _SMOOTH)), search, lambda: jnp.full(most, jnp.inf))
    piece = jnp.sum(middles[:, None] > breaks, axis=1, dtype="int32")

    def spacing(roughness: Array, stride: int) -> Array:
        pieces = piece[stride // 2 :: stride]
        smooth = jnp.where(pieces[_ORDER:] == pieces[:-_ORDER], jnp.max(roughness, axis=0), 0.0)
        cells = 1.3 * (jnp.pad(smooth, _ORDER // 2, mode="edge") + 1e-30) ** (-1 / _ORDER)
        # Coarse samples say nothing about lengths under a few of their own cells; the fine samples decide those.
        return cells if stride == 1 else jnp.repeat(jnp.maximum(cells, 6.0) * stride, stride)

    stride = size // _COARSE
    coarse = _roughness(values[:, stride // 2 :: stride], weights[:, stride // 2 :: stride])
    cells = jnp.minimum(spacing(fine, 1), spacing(coarse, stride))
    return Probe(bounds, middles, values, cells * jnp.diff(bounds), breaks)


def _difference(values: Array, order: int) -> Array:
    """The size of the differences along the last axis, relative to the values, less what rounding explains."""
    count = values.shape[-1] - order
    terms = [math.comb(order, k) * values[..., k : k + count] for k in range(order + 1)]
    even, odd = (functools.reduce(jnp.add, terms[first::2]) for first in (0, 1))
    excess = 2**order * (jnp.abs(even - odd) / (even + odd) - 8 * jnp.finfo(values.dtype).eps)
    return jnp.where(excess > 0, excess, 0.0)


def _roughness(values: Array, weights: Array) -> Array:
    middle = _ORDER // 2
    # However smooth, a coefficient should not change severalfold within a panel.
    change = _difference(values[:, middle : 1 - middle], 1)
    return weights[:, middle:-middle] * (_difference(values, _ORDER) + (1.5 * change) ** _ORDER)


def _find_breaks(coefficient: Coefficient, axis: Axis, roughness: Array, most: int) -> Array:
    """Close in on each peak of roughness. It is a jump or a kink if its differences shrink no faster than the step."""
    worst, size = jnp.max(roughness, axis=0), roughness.shape[1] + _ORDER
    around = jax.lax.reduce_window(worst, -jnp.inf, jax.lax.max, (7,), (1,), "SAME")
    strength, index = jax.lax.top_k(jnp.where((worst >= around) & (worst > jnp.roll(worst, 1)), worst, 0.0), most)
    lines = coefficient.lines[jnp.argmax(roughness[:, index], axis=0)]
    offsets = np.arange(-8.0, 9.0)

    def sample(centres: Array, step: Array | float) -> tuple[Array, Array]:
        centres = jnp.clip(centres, 8.5 * step, 1 - 8.5 * step)
        return centres, jax.vmap(coefficient.fn)(axis.at(centres[:, None] + step * offsets), lines)

    # The samples are carried from round to round, or the compiler would compute them again for each difference.
    def closer(window: tuple[Array, Array], step: Array) -> tuple[tuple[Array, Array], Array]:
        sizes = _difference(window[1], 4)
        peak = jnp.max(sizes, axis=1)
        centres = window[0] + jnp.where(peak > 0, step * (jnp.argmax(sizes, axis=1) - 6), 0.0)
        return sample(centres, step / 4), peak / step

    rounds = math.ceil(-math.log(size * float(jnp.finfo(worst.dtype).eps) ** 0.85, 4))
    steps = 0.5 / size / 4.0 ** np.arange(rounds)
    first = sample((index + (_ORDER + 1) / 2).astype(worst.dtype) / size, 0.5 / size)
    (centres, _), peaks = jax.lax.scan(closer, first, jnp.asarray(steps))
    singular = (strength > 0) & (peaks[min(5, rounds // 2)] > 0.1 * peaks[0])
    return jnp.where(singular, axis.at(centres), jnp.inf)


def unseen(coefficient: Coefficient, axis: Axis, size: int, edges: Array, relative: bool) -> Array:
    """For each panel, the weighted integral of what a polynomial on it leaves of the coefficient, or of its logarithm.

    Two solves on these panels would both miss that. Each line is sampled at `size` points of its own.
    """
    count, panels = coefficient.lines.size, edges.size - 1

    def fn(x: Array, line: Array) -> Array:
        return jnp.log(coefficient.fn(x, line)) if relative else coefficient.fn(x, line)

    nodes = chebyshev.chebpts1(_CHECK)
    centres, halves = (edges[1:] + edges[:-1]) / 2, jnp.diff(edges) / 2
    seen = jax.vmap(fn, (None, 0))((centres[:, None] + halves[:, None] * nodes).ravel(), coefficient.lines)
    series = seen.reshape(count, panels, _CHECK) @ np.linalg.inv(chebyshev.chebvander(nodes, _CHECK - 1)).T
    bounds = kept(axis.at(np.linspace(0.0, 1.0, size + 1)))
    widths = jnp.diff(bounds)
    weights = jnp.broadcast_to(coefficient.weight(bounds[:-1] + widths / 2) * widths, (count, size))

    def along(line: Array, series: Array, weights: Array, offset: Array) -> Array:
        x = bounds[:-1] + offset * widths
        panel = cell_of(x, edges)
        u = jnp.clip((x - centres[panel]) / jnp.where(halves > 0, halves, 1.0)[panel], -1.0, 1.0)
        terms = series[panel]
        new = old = jnp.zeros_like(u)
        for k in range(_CHECK - 1, 0, -1):
            new, old = terms[:, k] + 2 * u * new - old, new
        left = kept(weights * (fn(x, line) - (terms[:, 0] + u * new - old)))
        signed, whole = (jax.ops.segment_sum(part, panel, panels) for part in (left, jnp.abs(left)))
        return jnp.abs(signed) + 1e-3 * whole

    offsets = (jnp.arange(count) + 0.25) / count
    return jnp.max(jnp.nan_to_num(jax.vmap(along)(coefficient.lines, series, weights, offsets)), axis=0)
