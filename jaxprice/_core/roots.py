"""Roots of a costly function of one positive number, for a whole batch at once.

Each loop calls the function in one place, so it is compiled once a loop, and stops when every element has finished.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import own_arithmetic
from jaxprice._core.status import Status
from jaxprice._core.trees import leaves

_MOST_STEPS = 60
_LEAST_ROOM, _SHARES = 64, 16  # a round takes on a sixteenth of the batch, and at least 64 elements
_GRID = 28  # samples in a scan for the lowest root, evenly spaced in their logarithms
_GOLDEN_STEPS = 24  # of a golden-section search for a peak between two of them
_GOLDEN = (3 - math.sqrt(5)) / 2


class Sample(NamedTuple):
    """A function's value at one point."""

    miss: Array  # on a scale that makes the function nearly straight
    useful: Array  # whether `miss` says more than its sign
    gap: Array  # on the function's own scale
    error: Array  # of `gap`
    accurate: Array  # whether that meets the function's tolerance
    may_level: Array  # whether the function may stop falling, just to the left, within that error


class Search(NamedTuple):
    """A rising function's root lies from `low` to `high`. An end is `seen` once its sign has been checked."""

    trial: Array
    low: Array
    high: Array
    low_seen: Array
    high_seen: Array
    last: Array  # the last sample worth drawing a secant through, or NaN
    last_miss: Array
    status: Array  # NOT_CONVERGED while the search runs


class _History(NamedTuple):
    """What a search remembers besides its bracket."""

    steps: Array
    older_length: Array
    last_length: Array
    last_gap: Array
    root: Array  # NaN until it is found; one more sample may then be needed, to see the slope there
    accurate: Array


def find_root(
    fn: Callable[[Array, Any], Sample], start: Search, data: Any, tol: float, blur: float, order: Array
) -> tuple[Array, Array]:
    """The roots of `fn(x, data)` to a relative `tol`, and their `Status`. With no root, the nearer end.

    A root is `NOT_UNIQUE` if the function's error could move it by more than `blur`. The slope should be near 1 where
    there is no `last` sample. `data` broadcasts to the shape of the batch. Elements of a similar `order` go together.
    """
    shape, size = start.trial.shape, start.trial.size
    # Most elements finish in a few steps, so each round takes on only some of those that are still running.
    room = max(_LEAST_ROOM, -(-size // _SHARES))
    rank = jnp.argsort(jnp.broadcast_to(order, shape).ravel()) if size > room else None

    def running(state: tuple[Search, _History]) -> Array:
        return (state[0].status == Status.NOT_CONVERGED) & (state[1].steps < _MOST_STEPS)

    def one_round(state: tuple[Search, _History]) -> tuple[Search, _History]:
        if rank is None:
            after = _advance(*state, fn(state[0].trial, _gather(data, shape, slice(None))), tol, blur)
            return jax.tree.map(lambda new, old: jnp.where(running(state), new, old), after, state)
        (place,) = jnp.nonzero(running(state)[rank], size=room, fill_value=size)
        some = rank[jnp.where(place < size, place, place[0])]
        search, history = jax.tree.map(lambda part: part[some], state)
        after = _advance(search, history, fn(search.trial, _gather(data, shape, some)), tol, blur)
        index = jnp.where(place < size, some, size)
        return jax.tree.map(lambda old, new: old.at[index].set(new, mode="drop"), state, after)

    flat = jax.tree.map(lambda part: jnp.broadcast_to(part, shape).ravel(), start)
    history = _History(*(jnp.full(size, value) for value in (0.0, jnp.inf, jnp.inf, jnp.nan, jnp.nan, False)))
    end, _ = jax.lax.while_loop(lambda state: jnp.any(running(state)), one_round, (flat, history))
    return end.trial.reshape(shape), end.status.reshape(shape)


def _gather(data: Any, shape: tuple[int, ...], index: Any) -> Any:
    """The elements at `index` of a flattened batch. What they all share stays shared."""

    def part(value: Array) -> Array:
        return value.reshape(()) if value.size == 1 else jnp.broadcast_to(value, shape).ravel()[index]

    parts = [part(jnp.asarray(leaf.value)) if leaf.broadcasts else leaf.value for leaf in leaves(data)]
    return jax.tree.unflatten(jax.tree.structure(data), parts)


def _advance(now: Search, history: _History, sample: Sample, tol: float, blur: float) -> tuple[Search, _History]:
    """A secant step, or failing that a bisection. Once the root is found, a look at the slope there."""
    x, miss, useful = now.trial, sample.miss, sample.useful
    above = miss > 0
    low, high = jnp.where(above, now.low, x), jnp.where(above, x, now.high)
    low_seen, high_seen = now.low_seen | ~above, now.high_seen | above
    has_secant, run = ~jnp.isnan(now.last), jnp.abs(x - now.last)
    step = -miss * jnp.where(has_secant, (x - now.last) / (miss - now.last_miss), 1.0)
    length, inside = jnp.abs(step), useful & (x + step >= low) & (x + step <= high)
    # A secant's step is at least as right as the one before, and as the function is straight between its samples.
    unsure = jnp.minimum(jnp.maximum(length / run, run / x), 1.0)
    # Under a loose tolerance, it is enough that what the step leaves is lost in the function's error.
    hidden = (unsure * jnp.abs(sample.gap) <= sample.error) & (unsure * length <= (tol / blur) ** 2 * x)
    converged = inside & ((unsure * length <= tol * x) | hidden)
    lost_in_error = (miss == 0) | ((jnp.abs(sample.gap) <= sample.error) & ~(inside & (unsure < 0.5)))
    closed = (high - low <= tol * x) & ~converged & ~lost_in_error
    found = converged | lost_in_error | (closed & low_seen & high_seen)
    root = jnp.where(converged | (inside & (length <= blur)), x + step, x)
    # As in Brent's method, a secant is trusted only while the steps keep shrinking.
    trusted = inside & ((length < history.older_length / 2) | ~(low_seen & high_seen))
    fallback = jnp.where(high_seen, jnp.sqrt(low * high), jnp.minimum(high, 3 * x))
    trial = jnp.where(trusted, x + step, jnp.where(low_seen, fallback, jnp.maximum(low, x / 4)))

    # The last two samples usually show a clear slope. If they do not, one more is taken beside the root.
    probed, rise = ~jnp.isnan(history.root), jnp.abs(sample.gap - history.last_gap)
    clear = (run <= x / 5) & (rise > 4 * sample.error * jnp.maximum(run / blur, 1.0)) & ~sample.may_level & ~closed
    done, steep = probed | (found & clear), jnp.where(probed, rise * blur > sample.error * run, clear)
    root, accurate = jnp.where(probed, history.root, root), jnp.where(probed, history.accurate, sample.accurate)
    trial = jnp.where(done, root, jnp.where(found, x - jnp.minimum(blur, x / 2), trial))
    status = jnp.where(closed & ~low_seen, Status.BELOW_LOWER_BOUND, Status.NOT_CONVERGED)
    status = jnp.where(closed & ~high_seen, Status.ABOVE_UPPER_BOUND, status)
    verdict = jnp.where(accurate, jnp.where(steep, Status.OK, Status.NOT_UNIQUE), Status.INACCURATE)
    status = jnp.where(jnp.isnan(miss), Status.INACCURATE, jnp.where(done, verdict, status)).astype(now.status.dtype)

    kept = useful | found
    last, last_miss = jnp.where(kept, x, now.last), jnp.where(kept, miss, now.last_miss)
    after = Search(jnp.where(jnp.isnan(miss), jnp.nan, trial), low, high, low_seen, high_seen, last, last_miss, status)
    lengths, last_gap = (history.last_length, jnp.abs(trial - x)), jnp.where(kept, sample.gap, history.last_gap)
    return after, _History(history.steps + 1, *lengths, last_gap, jnp.where(found, root, jnp.nan), accurate)


def bracket_lowest(fn: Callable[[Array], tuple[Array, Array]], low: Array, high: Array) -> tuple[Search, Array, Array]:
    """Bracket the lowest root of a function that may rise and fall. `fn` gives its value and that value's error.

    Returns the search for `find_root`, the sign that makes the function rise there, and whether other roots were seen.
    """

    def pick(table: Array, index: Array) -> Array:
        return jnp.take_along_axis(table, index[None], axis=0)[0]

    def closest(xs: Array, values: Array) -> Array:
        return pick(xs, jnp.argmin(jnp.where(jnp.isnan(values), jnp.inf, jnp.abs(values)), axis=0))

    def hiding(xs: Array, values: Array, signs: Array) -> Array:
        """A peak between two samples may reach zero though no sample does."""
        one_sided = (jnp.nanmin(signs, axis=0) > 0) | (jnp.nanmax(signs, axis=0) < 0)
        best = closest(xs, values)
        return one_sided & (best > xs[0]) & (best < xs[_GRID - 1])

    def sample(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        xs, values, signs, i = state
        best = closest(xs, values)
        left = jnp.max(jnp.where(xs < best, xs, low), axis=0)
        right = jnp.min(jnp.where(xs > best, xs, high), axis=0)
        golden = best + _GOLDEN * (jnp.where(right - best > best - left, right, left) - best)
        x = jnp.where(i < _GRID, low * (high / low) ** (i / (_GRID - 1)), golden)
        value, error = fn(x)
        wanted = ((i < _GRID) | hiding(xs, values, signs)) & ~jnp.isnan(value)
        row = x, value, jnp.where(jnp.abs(value) > error, jnp.sign(value), 0.0)
        xs, values, signs = (t.at[i].set(jnp.where(wanted, r, jnp.nan)) for t, r in zip(state, row, strict=False))
        return xs, values, signs, i + 1

    def unfinished(state: tuple[Array, Array, Array, Array]) -> Array:
        return (state[3] < _GRID) | ((state[3] < _GRID + _GOLDEN_STEPS) & jnp.any(hiding(*state[:3])))

    empty = jnp.full((_GRID + _GOLDEN_STEPS, *low.shape), jnp.nan)
    xs, values, signs, _ = jax.lax.while_loop(unfinished, sample, (empty, empty, empty, jnp.asarray(0)))

    def lowest(mask: Array) -> Array:
        return jnp.argmin(jnp.where(mask, xs, jnp.inf), axis=0)

    first = pick(signs, lowest(jnp.abs(signs) == 1))
    crossed, touches = jnp.any(signs * first < 0, axis=0), jnp.sum(signs == 0, axis=0)
    after = lowest(signs * first < 0)
    right = pick(xs, after)
    before = jnp.argmax(jnp.where((signs * first > 0) & (xs < right), xs, -jnp.inf), axis=0)
    left, left_miss, right_miss = pick(xs, before), -first * pick(values, before), -first * pick(values, after)
    others = jnp.any((signs * first > 0) & (xs > right), axis=0) | (touches > 1)

    status = jnp.where(first > 0, Status.BELOW_LOWER_BOUND, Status.ABOVE_UPPER_BOUND)
    # A root may lie where the function could not be sampled.
    unsampled = jnp.isnan(first) | jnp.any(jnp.isnan(values[:_GRID]), axis=0)
    status = jnp.where(touches > 0, Status.NOT_UNIQUE, jnp.where(unsampled, Status.INACCURATE, status))
    status = jnp.where(crossed, Status.NOT_CONVERGED, status).astype(jnp.int32)
    secant = left - left_miss * (right - left) / (right_miss - left_miss)
    # A function that only touches zero has its root there; one that lies along zero has no root to single out.
    trial = jnp.where(
        crossed, secant, jnp.where((touches > 1) | (status == Status.INACCURATE), jnp.nan, closest(xs, values))
    )
    return Search(trial, left, right, crossed, crossed, right, right_miss, status), -first, others


@eqx.filter_custom_jvp
def implicit_root(root: Array, args: Any, *, fn: Callable[[Array, Any], Array]) -> Array:
    """`root`, where the elementwise `fn(root, args)` is zero, with derivatives of every order in `args`."""
    return root


@implicit_root.def_jvp
@own_arithmetic
def _root_slope(primals: Any, tangents: Any, *, fn: Callable[[Array, Any], Array]) -> tuple[Array, Array]:
    root, args = implicit_root(*primals, fn=fn), primals[1]
    _, slope = jax.jvp(lambda x: fn(x, args), (root,), (jnp.ones_like(root),))
    _, push = eqx.filter_jvp(lambda a: fn(root, a), (args,), (tangents[1],))
    steep = jnp.abs(slope) > 0
    return root, (0.0 if push is None else push) * jnp.where(steep, -1 / jnp.where(steep, slope, 1.0), 0.0)
