"""A contract on a mesh: what exercise pays, where the barrier holds the value, and what each date does to it.

Values have the shape (layers, kinds, nodes, lanes). The first layer is the option that can be exercised and the second,
if any, the knock-in that turns into it. The first kind is the American. The second, if any, is the European, whose
errors are much the same.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice._core.lanes import in_each_lane
from jaxprice.contracts import Barrier, Option
from jaxprice.market import Market
from jaxprice.methods.pde.american._mesh import Mesh
from jaxprice.methods.problem._timeline import event_on


class Terms(NamedTuple):
    mesh: Mesh
    home: Array  # the cell of the mesh's origin
    obstacle: Array  # what exercise pays; at a jump, the better side
    final: Array  # the values at maturity; at a jump, the mean
    walls: Array  # the nodes on or past a continuous barrier
    held: Array  # the same, if that barrier knocks out
    floor: Array  # for each kind: its value where it is held, and elsewhere the obstacle or else zero
    watched: Array | None = None  # whether the barrier's window is open, if it has one

    @staticmethod
    def on(mesh: Mesh, option: Option, kinds: int, time: Array | float = math.inf) -> "Terms":
        """The terms just after `time`, which matters only if the barrier has a window."""
        spots, barrier, nudge = mesh.spots, option.barrier, 32 * epsilon()
        before, after = mesh.widths
        sides = spots * (1 + jnp.where(mesh.breaks, nudge, 0.0) * mesh.direction * np.array([-1.0, 1.0])[:, None, None])
        walls = jnp.zeros_like(mesh.breaks)
        watched = barrier.in_window_after(time) if barrier is not None and option.has_window else None
        if barrier is not None and barrier.monitoring_times is None:
            walls = jnp.any(barrier.is_breached(sides), axis=0)
            walls = walls if watched is None else walls & watched
            if barrier.knock == "out":
                # Past the barrier the nodes repeat the value just inside it, where the holder may still exercise.
                inside = (
                    None if level is None else level * (1 + side * nudge)
                    for level, side in ((barrier.lower, 1), (barrier.upper, -1))
                )
                clipped = jnp.clip(sides, *inside)
                sides = clipped if watched is None else jnp.where(watched, clipped, sides)
        paid = in_each_lane(lambda payoff, spots: payoff(spots), option.payoff, sides)
        mean = paid[0] + (paid[1] - paid[0]) * after / (before + after)
        layers = [mean] if barrier is None or barrier.knock == "out" else [mean, barrier.rebate + 0 * mean]
        final = jnp.stack([jnp.stack([layer] * kinds) for layer in layers])
        obstacle = jnp.where(paid[1] > paid[0], paid[1], paid[0])
        held, floor = walls & (len(layers) == 1), jnp.stack([obstacle, jnp.zeros_like(spots)][:kinds])
        if barrier is not None:
            floor = jnp.where(held, _knocked_out(obstacle, barrier.rebate_at(spots), kinds), floor)
        return Terms(mesh, mesh.cell_of(jnp.zeros(())), obstacle, final, walls, held, floor, watched)


def _knocked_out(obstacle: Array, rebate: Array, kinds: int) -> Array:
    """Each kind's value as the spot arrives at a knock-out barrier."""
    rebate = rebate + jnp.zeros_like(obstacle)
    return jnp.stack([jnp.where(obstacle > rebate, obstacle, rebate), rebate][:kinds])


def landed(terms: Terms, option: Option, values: Array) -> Array:
    """The values after a jump, which leaves no time to exercise on its way through a barrier."""
    barrier = option.barrier
    if barrier is None or barrier.knock == "in" or barrier.monitoring_times is not None:
        return values
    rebate = barrier.rebate_at(terms.mesh.spots)
    stopped = rebate + _alive(terms.mesh, barrier, 0.0, 0.0) * (values - rebate)
    return stopped if terms.watched is None else jnp.where(terms.watched, stopped, values)


def before_date(terms: Terms, option: Option, market: Market, values: Array, time: Array) -> tuple[Array, Array]:
    """The values just before a date from those just after, and by how much holding then beats exercising."""
    event, barrier, mesh = in_each_lane(event_on, time, option, market), option.barrier, terms.mesh
    if market.dividends is not None:
        values = _before_dividend(mesh, values, mesh.spots * (1 - event.proportional) - event.cash)
    margin = values[0, 0] - terms.obstacle
    exercised = values.at[0, 0].add(jnp.where(margin < 0, -margin, 0.0) + _kink_term(margin, mesh.breaks))
    if barrier is None:
        return exercised, margin
    alive = _alive(mesh, barrier, event.cash, event.proportional)
    if barrier.monitoring_times is not None or option.has_window:
        alive = jnp.where(event.monitor, alive, 1.0)
    if barrier.knock == "in":
        return exercised.at[1].set(values[0] + alive * (values[1] - values[0])), margin
    rebate = barrier.rebate_at(jnp.where(terms.walls, mesh.spots, mesh.spots * (1 - event.proportional) - event.cash))
    dead = _knocked_out(terms.obstacle, rebate, values.shape[1])
    margin = jnp.where(alive > 0.5, margin, rebate - terms.obstacle)
    return jnp.where(terms.walls, dead, dead + alive * (exercised - dead)), margin


def _alive(mesh: Mesh, barrier: Barrier, cash: Array | float, proportional: Array | float) -> Array:
    """The share of each node's cell that is still inside the barrier once a dividend is paid."""
    before, after = mesh.widths

    def share_under(level: Array) -> Array:
        edge = jnp.log((level + cash) / (1 - proportional) / mesh.origin)
        share = jnp.clip((2 * (edge - mesh.y) + before) / (before + after), 0.0, 1.0)
        return jnp.where(mesh.direction > 0, share, 1 - share)

    under_upper = jnp.ones_like(mesh.y) if barrier.upper is None else share_under(barrier.upper)
    return under_upper if barrier.lower is None else under_upper - share_under(barrier.lower)


def _before_dividend(mesh: Mesh, values: Array, after: Array) -> Array:
    """The values at the spots `after` the dividend. One that it wipes out stays at zero, which leaves a kink."""

    def across(part: Array) -> Array:
        padded = jnp.pad(part, [(0, 0)] * (part.ndim - 2) + [(2, 2), (0, 0)], mode="edge")
        return padded[..., 4:, :] - padded[..., :-4, :]

    left = jnp.where(after > 0, after, 0.0)
    values, run = mesh.interpolate(values, left), across(left)
    return values + across(values) * (_kink_term(after, jnp.zeros_like(mesh.breaks)) / jnp.where(run != 0, run, 1.0))


def _kink_term(margin: Array, breaks: Array) -> Array:
    """What to add to max(margin, 0) so that a kink's place between nodes does not matter (Euler and Maclaurin)."""
    left, right = margin[:-1], margin[1:]
    crosses = (left * right < 0) & ~breaks[:-1] & ~breaks[1:]
    place = left / jnp.where(crosses, left - right, 1.0)
    missed = jnp.where(crosses, jnp.abs(left - right) * (place**2 - place + 1 / 6) / 2, 0.0)
    return jnp.pad(missed * (1 - place), [(0, 1), (0, 0)]) + jnp.pad(missed * place, [(1, 0), (0, 0)])
