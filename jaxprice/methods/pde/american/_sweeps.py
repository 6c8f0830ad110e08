"""One implicit step with an obstacle: a sweep along the mesh and back (Brennan and Schwartz 1977).

Arrays have the nodes first and the lanes last. The unknown is the excess over the obstacle, and the first nodes are
those most likely to be exercised. A CPU goes from node to node. An accelerator, which pays for each round of a loop
however little is in it, joins runs of nodes by doubling.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice._core.compiling import by_device_kind


class System(NamedTuple):
    """Row i says that the excess u obeys, in a form that rounds well,

    (weight + rate) u[i] + before[i] (u[i] - u[i - 1]) + after[i] (u[i] - u[i + 1]) = weight start[i] - drain[i].
    """

    weight: Array
    rate: Array
    before: Array
    after: Array
    start: Array
    drain: Array

    def holding(self, nodes: Array, values: Array | float) -> "System":
        """The system in which `nodes` take the given `values`."""
        before, after, start = (jnp.where(nodes, 0.0, part) for part in self[2:5])
        return System(
            *self[:2], before, after, start, jnp.where(nodes, -(self.weight + self.rate) * values, self.drain)
        )

    def mirrored(self) -> "System":
        return System(*self[:2], self.after[::-1], self.before[::-1], self.start[::-1], self.drain[::-1])


class Eliminated(NamedTuple):
    """A system reduced to u[i] = level[i] + (1 - leak[i]) u[i - 1]."""

    level: Array
    leak: Array

    @staticmethod
    def blank(system: System) -> "Eliminated":
        return Eliminated(jnp.zeros_like(system.start), jnp.zeros_like(system.before))


def solve(system: System, least: Any = -np.inf, crossing: Array | None = None) -> Array:
    """The solution that is at least `least`, if it touches that on the first nodes only."""
    return substitute(system, eliminate(system, Eliminated.blank(system)), least, crossing, None)


def from_both_ends(system: System, reduced: Eliminated, least: Any, crossing: Array) -> Array:
    """The solution that may touch `least` anywhere.

    The usual sweep finds the last node of each run of exercised ones. These are held while a mirrored one finds the rest.
    """
    touches = substitute(system, reduced, least, crossing, None) <= least
    ends = touches & ~_following(touches)
    lift = _lift(*reduced, _following(reduced.level), system.drain * crossing)
    after_end = jnp.concatenate([jnp.zeros_like(ends[:1]), ends[:-1]])
    system = system._replace(drain=system.drain - jnp.where(after_end, system.before * lift, 0.0))
    return solve(system.holding(ends, 0.0).mirrored(), least, crossing[::-1])[::-1]


def _lift(level: Array, leak: Array, next_level: Array, rise: Array) -> Array:
    """What the first node past the boundary should see at its exercised neighbour, in place of zero.

    From the boundary the excess grows as `rise` z^2, z cells away. Continuing that parabola back to the neighbour
    gives `rise` (1 - z)^2. The boundary then moves between nodes as smoothly as it does in truth, and so do the Greeks.
    """
    # An excess that is small but level has no boundary near it.
    climb = jax.lax.stop_gradient(2 * (next_level - leak * _above(level, 0.0)))
    rise = jnp.where(rise < climb, rise, climb)
    # z solves rise z^2 = level + (1 - leak) rise (1 - z)^2.
    near = (rise > float(jnp.finfo(rise.dtype).tiny) ** 0.15) & (level < rise) & (level > (leak - 1) * rise)
    short, rise = jnp.where(near, rise - level, 0.0), jnp.where(near, rise, 1.0)
    return rise * (short / (rise + jnp.sqrt(rise * ((1 + 4 * epsilon()) * rise - leak * short)))) ** 2


def _above(value: Array, floor: Any) -> Array:
    # `jnp.maximum` would halve the derivative at a tie, and takes longer to find it.
    return jnp.where(value > floor, value, floor)


def _following(values: Array) -> Array:
    return jnp.concatenate([values[1:], values[-1:]])


# Two things keep the loops below fast on a CPU. Each has at most eight kernels, past which XLA shares them among
# threads. And each writes over an array that is no longer needed, since XLA would first fill a new one with zeros.


def _row(values: Array, node: Array) -> Array:
    return jax.lax.dynamic_index_in_dim(values, node, keepdims=False, allow_negative_indices=False)


def _with_row(values: Array, node: Array, row: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(values, row, node, 0, allow_negative_indices=False)


def eliminate(system: System, spent: Eliminated) -> Eliminated:
    """Reduce `system`. The result takes the place of a `spent` one."""
    weight, own = system.weight, system.weight + system.rate

    def in_turn() -> Eliminated:
        def node(done: Eliminated, row: tuple[Array, ...]) -> tuple[Eliminated, None]:
            index, before, after, start, drain = row
            later = Eliminated(*(_row(part, index + 1) for part in done))
            lost = own + after * later.leak
            scale = 1 / (lost + before)
            here = Eliminated((weight * start - drain + after * later.level) * scale, lost * scale)
            return jax.tree.map(lambda whole, part: _with_row(whole, index, part), done, here), None

        return jax.lax.scan(node, spent, (np.arange(len(spent.leak)), *system[2:]), reverse=True)[0]

    def join(near: tuple[Array, ...], far: tuple[Array, ...]) -> tuple[Array, ...]:
        # A run of rows maps (level, leak) to (a + b level + c leak, d + e leak) / (1 + f leak).
        (a, b, c, d, e, f), (far_a, far_b, far_c, far_d, far_e, far_f) = near, far
        levels = a + b * far_a + c * far_d, b * far_b, a * far_f + b * far_c + c * far_e
        return tuple(
            part / (1 + f * far_d) for part in (*levels, d + e * far_d, d * far_f + e * far_e, far_f + f * far_e)
        )

    def at_once() -> Eliminated:
        scale = 1 / (own + system.before)
        first, share = (weight * system.start - system.drain) * scale, system.after * scale
        level, _, _, leak, _, _ = _by_doubling(join, (first, share, 0 * first, own * scale, share, share), -1)
        return Eliminated(level, leak)

    return by_device_kind(in_turn, at_once)


def substitute(system: System, reduced: Eliminated, least: Any, crossing: Array | None, ratio: Array | None) -> Array:
    """The solution that is at least `least`, carried on by `ratio` times its change from `system.start`.

    One cell from a boundary on a node, the excess would be `crossing` times the drain.
    """
    rise = None if crossing is None else system.drain * crossing

    def lifted(level: Array, leak: Array, next_level: Array, rise: Array | None) -> Array:
        return level if rise is None else level + (1 - leak) * _lift(level, leak, next_level, rise)

    def carried(value: Array, start: Array) -> Array:
        return value if ratio is None else value + ratio * (value - start)

    def in_turn() -> Array:
        levels = jax.lax.stop_gradient(reduced.level)

        def node(done: Array, row: tuple[Any, ...]) -> tuple[Array, None]:
            index, level, leak, rise = row
            value = lifted(level, leak, _row(levels, index + 1), rise) + (1 - leak) * _row(done, index - 1)
            return _with_row(done, index, _above(value, least)), None

        return carried(jax.lax.scan(node, system.start, (np.arange(len(levels)), *reduced, rise))[0], system.start)

    def join(near: tuple[Array, ...], far: tuple[Array, ...]) -> tuple[Array, ...]:
        # A run of rows maps u to max(a + b u, c).
        return near[0] + near[1] * far[0], near[1] * far[1], _above(near[0] + near[1] * far[2], near[2])

    def at_once() -> Array:
        level = lifted(*reduced, _following(reduced.level), rise)
        # An infinite floor would turn into NaN where it is multiplied by zero.
        floor = jnp.maximum(least, -(float(jnp.finfo(level.dtype).max) ** 0.5)) + jnp.zeros_like(level)
        total, _, floor = _by_doubling(join, (level, 1 - reduced.leak, floor), 1)
        return carried(_above(total, floor), system.start)

    return by_device_kind(in_turn, at_once)


def _by_doubling(join: Callable[..., Any], maps: tuple[Array, ...], side: int) -> tuple[Array, ...]:
    """Each node's map composed with all those before it (`side` 1) or after it (-1), in log2(nodes) rounds."""
    size = len(maps[0])
    place = np.arange(size)[::side, None, None]

    def double(maps: tuple[Array, ...], reach: Array) -> tuple[Any, None]:
        joined = join(maps, tuple(jnp.roll(part, side * reach, axis=0) for part in maps))
        return tuple(jnp.where(place >= reach, new, old) for new, old in zip(joined, maps, strict=True)), None

    return jax.lax.scan(double, maps, 2 ** np.arange(math.ceil(math.log2(size))), unroll=True)[0]
