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

from jaxprice._core.arithmetic import epsilon, own_arithmetic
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

    The usual sweep finds the last node of each run of exercised ones. With those held, a mirrored one finds the rest.
    """
    touches = substitute(system, reduced, least, crossing, None) <= least
    ends = touches & ~_following(touches)
    lift = _lift(*reduced, _following(reduced.level), system.drain * crossing)
    system = system._replace(drain=system.drain - jnp.where(_preceding(ends), system.before * lift, 0.0))
    return solve(system.holding(ends, 0.0).mirrored(), least, crossing[::-1])[::-1]


def _lift(level: Array, leak: Array, next_level: Array, rise: Array) -> Array:
    """What the first node past the boundary should see at its exercised neighbour, in place of zero.

    From the boundary the excess grows as `rise` z^2, z cells away. Continuing that parabola back to the neighbour
    gives `rise` (1 - z)^2. The boundary then moves between nodes as smoothly as it does in truth, and so do the Greeks.
    """
    rise, behind = _parabola(level, leak, next_level, rise)
    return rise * behind**2


def _parabola(level: Array, leak: Array, next_level: Array, rise: Array) -> tuple[Array, Array]:
    """Its `rise`, and 1 - z, which is zero at a node with no boundary just before it."""
    # An excess that is small but level has no boundary near it.
    climb = jax.lax.stop_gradient(2 * (next_level - leak * _above(level, 0.0)))
    rise = jnp.where(rise < climb, rise, climb)
    # z solves rise z^2 = level + (1 - leak) rise (1 - z)^2.
    near = (rise > float(jnp.finfo(rise.dtype).tiny) ** 0.15) & (level < rise) & (level > (leak - 1) * rise)
    short, safe = jnp.where(near, rise - level, 0.0), jnp.where(near, rise, 1.0)
    return rise, short / (safe + jnp.sqrt(safe * ((1 + 4 * epsilon()) * safe - leak * short)))


def _above(value: Array, floor: Any) -> Array:
    # `jnp.maximum` would halve the derivative at a tie, and takes longer to find it.
    return jnp.where(value > floor, value, floor)


def _following(values: Array) -> Array:
    return jnp.concatenate([values[1:], jnp.zeros_like(values[:1])])


def _preceding(values: Array) -> Array:
    return jnp.concatenate([jnp.zeros_like(values[:1]), values[:-1]])


def _reduced(system: System, later: Eliminated) -> tuple[Eliminated, Array]:
    """Rows reduced from those after them, and the weight of each one's successor."""
    lost = system.weight + system.rate + system.after * later.leak
    scale = 1 / (lost + system.before)
    level = (system.weight * system.start - system.drain + system.after * later.level) * scale
    return Eliminated(level, lost * scale), system.after * scale


def _seen(last: Array, level: Array, leak: Array, next_level: Array, rise: Array | None) -> Array:
    """What a node takes for the value at the one before it: that node's own, `last`, unless the lift is greater."""
    if rise is None:
        return last
    lift = _lift(level, leak, next_level, rise)
    return jnp.where((lift > last) & (lift > 0), lift, last)


def eliminate(system: System, spent: Eliminated, rows: Array | None = None) -> Eliminated:
    """Reduce `system`, of which only the first `rows` matter. The result takes the place of a `spent` one."""

    def join(near: tuple[Array, ...], far: tuple[Array, ...]) -> tuple[Array, ...]:
        # A run of rows maps (level, leak) to (a + b level + c leak, d + e leak) / (1 + f leak).
        (a, b, c, d, e, f), (far_a, far_b, far_c, far_d, far_e, far_f) = near, far
        levels = a + b * far_a + c * far_d, b * far_b, a * far_f + b * far_c + c * far_e
        leaks = d + e * far_d, d * far_f + e * far_e, far_f + f * far_e
        return tuple(part / (1 + f * far_d) for part in (*levels, *leaks))

    def at_once() -> Eliminated:
        (level, leak), share = _reduced(system, Eliminated.blank(system))
        level, _, _, leak, _, _ = _by_doubling(join, (level, share, 0 * level, leak, share, share), -1)
        return Eliminated(level, leak)

    return by_device_kind(lambda: _eliminate_in_turn(system, spent, rows), at_once)


def substitute(
    system: System,
    reduced: Eliminated,
    least: Any,
    crossing: Array | None,
    ratio: Array | None,
    rows: Array | None = None,
) -> Array:
    """The solution that is at least `least`, carried on by `ratio` times its change from `system.start`.

    One cell from a boundary on a node, the excess would be `crossing` times the drain.
    """
    rise = None if crossing is None else system.drain * crossing

    def join(near: tuple[Array, ...], far: tuple[Array, ...]) -> tuple[Array, ...]:
        # A run of rows maps u to max(a + b u, c).
        return near[0] + near[1] * far[0], near[1] * far[1], _above(near[0] + near[1] * far[2], near[2])

    def at_once() -> Array:
        level, share = reduced.level, _above(1 - reduced.leak, 0.0)
        # An infinite floor would turn into NaN where it is multiplied by zero, and must not change sign by rounding.
        lowest = jnp.full_like(level, -(float(jnp.finfo(level.dtype).max) ** 0.5))
        lift = _seen(lowest, *reduced, _following(level), rise)
        floor = _above(jnp.where(lift > 0, level + share * lift, lowest), least)
        total, _, floor = _by_doubling(join, (level, share, floor), 1)
        return _above(total, floor)

    value = by_device_kind(lambda: _substitute_in_turn(system, reduced, rise, jnp.asarray(least), rows), at_once)
    return value if ratio is None else value + ratio * (value - system.start)


# Two things keep the loops below fast on a CPU. Each has at most eight kernels, past which XLA shares them among
# threads. And each writes over an array that is no longer needed, since XLA would first fill a new one with zeros.
# Their derivatives are plain recurrences: JAX's own would copy the whole array at each node.


def _row(values: Array, node: Array) -> Array:
    return jax.lax.dynamic_index_in_dim(values, node, keepdims=False, allow_negative_indices=False)


def _with_row(values: Array, node: Array, row: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(values, row, node, 0, allow_negative_indices=False)


def _recur(factors: Array, terms: Array, side: int) -> Array:
    """x[i] = terms[i] + factors[i] x[i - side]."""
    back, forth = (_preceding, _following)[::side]

    def run(factors: Array, terms: Array, side: int) -> Array:
        def node(done: Array, index: Any) -> tuple[Array, None]:
            return _with_row(done, index, _row(done, index) + _row(factors, index) * _row(done, index - side)), None

        return jax.lax.scan(node, terms, np.arange(len(terms))[::side][1:])[0]

    return jax.lax.custom_linear_solve(
        lambda x: x - factors * back(x),
        terms,
        lambda _, b: run(factors, b, side),
        lambda _, b: run(forth(factors), b, -side),
    )


def _in_turn(node: Callable[[Any, Any], Any], done: Any, size: int, rows: Array | None, side: int) -> Any:
    """`node(index, done)` for each of the first `rows`, upwards (`side` 1) or downwards (-1)."""
    if rows is None:
        return jax.lax.scan(lambda done, i: (node(i, done), None), done, np.arange(size), reverse=side < 0)[0]
    first, end = (0, rows) if side > 0 else (rows - 1, -1)
    start = jnp.asarray(first, "int32"), done
    return jax.lax.while_loop(lambda at: at[0] != end, lambda at: (at[0] + side, node(*at)), start)[1]


@jax.custom_jvp
def _eliminate_in_turn(system: System, spent: Eliminated, rows: Array | None) -> Eliminated:
    def node(index: Array, done: Eliminated) -> Eliminated:
        row = System(*system[:2], *(_row(part, index) for part in system[2:]))
        here, _ = _reduced(row, Eliminated(*(_row(part, index + 1) for part in done)))
        return jax.tree.map(lambda whole, part: _with_row(whole, index, part), done, here)

    return _in_turn(node, spent, len(spent.leak), rows, -1)


@_eliminate_in_turn.defjvp
@own_arithmetic
def _eliminate_slopes(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    level, leak = reduced = _eliminate_in_turn(*primals)
    later = jax.tree.map(_following, reduced)
    _, own, share = jax.jvp(lambda system: _reduced(system, later), primals[:1], tangents[:1], has_aux=True)
    leaks = _recur(share * (1 - leak), own.leak, -1)
    return reduced, Eliminated(_recur(share, own.level - share * level * _following(leaks), -1), leaks)


@jax.custom_jvp
def _substitute_in_turn(
    system: System, reduced: Eliminated, rise: Array | None, least: Array, rows: Array | None
) -> Array:
    def node(index: Array, done: Array) -> Array:
        level, leak = (_row(part, index) for part in reduced)
        own = None if rise is None else _row(rise, index)
        value = level + (1 - leak) * _seen(_row(done, index - 1), level, leak, _row(reduced.level, index + 1), own)
        return _with_row(done, index, _above(value, least))

    return _in_turn(node, system.start, len(reduced.leak), rows, 1)


@_substitute_in_turn.defjvp
@own_arithmetic
def _substitute_slopes(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    # `reduced` follows from the system, so the change in each row's residual says all, and takes one sweep less.
    system, (level, leak), rise, least, _ = primals
    value = _substitute_in_turn(*primals)
    scale = 1 / (system.weight + system.rate + system.after * _following(leak) + system.before)
    gain, neighbour, before, lifted = jnp.where(value > least, scale, 0.0), _preceding(value), system.before, 0.0
    if rise is not None:
        held, behind = _parabola(level, leak, _following(level), rise)
        behind = jnp.where(held * behind**2 > neighbour, behind, 0.0)
        neighbour, before = jnp.where(behind > 0, held * behind**2, neighbour), jnp.where(behind > 0, 0.0, before)
        # The lift falls as the node's own value rises.
        gain *= (1 - behind) / (1 - leak * behind)
        lifted = jnp.where(held < rise, 0.0, system.before * behind) * tangents[2]

    def residual(system: System) -> Array:
        weight, rate, before, after, start, drain = system
        spread = before * (neighbour - value) + after * (_following(value) - value)
        return weight * (start - value) - rate * value - drain + spread

    moved = _recur(system.after * _following(scale), jax.jvp(residual, (system,), tangents[:1])[1] + lifted, -1)
    return value, gain * _recur(before * _preceding(gain), moved, 1)


def _by_doubling(join: Callable[..., Any], maps: tuple[Array, ...], side: int) -> tuple[Array, ...]:
    """Each node's map composed with all those before it (`side` 1) or after it (-1), in log2(nodes) rounds."""
    size = len(maps[0])
    place = np.arange(size)[::side, None, None]

    def double(maps: tuple[Array, ...], reach: Any) -> tuple[Any, None]:
        joined = join(maps, tuple(jnp.roll(part, side * reach, axis=0) for part in maps))
        return tuple(jnp.where(place >= reach, new, old) for new, old in zip(joined, maps, strict=True)), None

    return jax.lax.scan(double, maps, 2 ** np.arange(math.ceil(math.log2(size))))[0]
