"""A contract on a mesh: what exercise pays, where the barrier holds the value, and what each date does to it.

Values have the shape (layers, 2, nodes). The first layer is the option that can be exercised and the second, if any,
the knock-in that turns into it. Each is marched as an American and as a European, whose errors are much the same.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice.contracts import Barrier, Option
from jaxprice.market import Market
from jaxprice.methods.pde.american._mesh import Mesh
from jaxprice.methods.pde.problem._timeline import event_on


class Terms(NamedTuple):
    option: Option
    mesh: Mesh
    obstacle: Array  # what exercise pays; at a jump, the better side
    final: Array  # the values at maturity; at a jump, the mean
    walls: Array  # the nodes on or past a continuous barrier

    @staticmethod
    def on(mesh: Mesh, option: Option) -> "Terms":
        spots, barrier, nudge = mesh.spots, option.barrier, 32 * epsilon()
        below, above = mesh.widths
        sides = spots * (1 + jnp.where(mesh.breaks, nudge, 0.0) * jnp.array([[-1.0], [1.0]]))
        walls = jnp.zeros_like(mesh.breaks)
        if barrier is not None and barrier.monitoring_times is None:
            walls = jnp.any(barrier.is_breached(sides), axis=0)
            if barrier.knock == "out":
                # Past the barrier the nodes repeat the value just inside it, where the holder may still exercise.
                inside = (
                    None if level is None else level * (1 + side * nudge)
                    for level, side in ((barrier.lower, 1), (barrier.upper, -1))
                )
                sides = jnp.clip(sides, *inside)
        paid = option.payoff(sides)
        mean = paid[0] + (paid[1] - paid[0]) * above / (below + above)
        layers = [mean] if barrier is None or barrier.knock == "out" else [mean, barrier.rebate + 0 * mean]
        final = jnp.stack([jnp.stack([layer, layer]) for layer in layers])
        return Terms(option, mesh, jnp.where(paid[1] > paid[0], paid[1], paid[0]), final, walls)

    @property
    def knocks_in(self) -> bool:
        return self.final.shape[0] == 2

    @property
    def knocks_out(self) -> bool:
        return self.option.barrier is not None and not self.knocks_in

    def knocked_out(self) -> Array:
        """The American and the European as the spot arrives at a knock-out barrier."""
        assert self.option.barrier is not None
        rebate = self.option.barrier.rebate + jnp.zeros_like(self.obstacle)
        return jnp.stack([jnp.where(self.obstacle > rebate, self.obstacle, rebate), rebate])

    def landed(self, values: Array) -> Array:
        """The values after a jump, which leaves no time to exercise on its way through a barrier."""
        barrier = self.option.barrier
        if barrier is None or self.knocks_in or barrier.monitoring_times is not None:
            return values
        return barrier.rebate + _alive(self.mesh, barrier, 0.0, 0.0) * (values - barrier.rebate)

    def before_date(self, values: Array, time: Array, market: Market) -> tuple[Array, Array]:
        """The values just before a date from those just after, and by how much holding then beats exercising."""
        event, barrier = event_on(time, self.option, market), self.option.barrier
        if market.dividends is not None:
            after = self.mesh.spots * (1 - event.proportional) - event.cash
            values = self.mesh.interpolate(values, jnp.where(after > 0, after, 0.0))
        margin = values[0, 0] - self.obstacle
        exercised = values.at[0, 0].add(_gain(margin, self.mesh.breaks))
        if barrier is None:
            return exercised, margin
        alive = _alive(self.mesh, barrier, event.cash, event.proportional)
        if barrier.monitoring_times is not None:
            alive = jnp.where(event.monitor, alive, 1.0)
        if self.knocks_in:
            return exercised.at[1].set(values[0] + alive * (values[1] - values[0])), margin
        dead = self.knocked_out()
        margin = jnp.where(alive > 0.5, margin, barrier.rebate - self.obstacle)
        return jnp.where(self.walls, dead, dead + alive * (exercised - dead)), margin


def _alive(mesh: Mesh, barrier: Barrier, cash: Array | float, proportional: Array | float) -> Array:
    """The share of each node's cell that is still inside the barrier once a dividend is paid."""
    below, above = mesh.widths

    def share_under(level: Array) -> Array:
        edge = jnp.log((level + cash) / (1 - proportional) / mesh.origin)
        return jnp.clip((2 * (edge - mesh.y) + below) / (below + above), 0.0, 1.0)

    under_upper = jnp.ones_like(mesh.y) if barrier.upper is None else share_under(barrier.upper)
    return under_upper if barrier.lower is None else under_upper - share_under(barrier.lower)


def _gain(margin: Array, breaks: Array) -> Array:
    """max(-margin, 0), with the Euler-Maclaurin term of each kink between nodes, so that its place does not matter."""
    left, right = margin[:-1], margin[1:]
    crosses = (left * right < 0) & ~breaks[:-1] & ~breaks[1:]
    place = left / jnp.where(crosses, left - right, 1.0)
    missed = jnp.where(crosses, jnp.abs(left - right) * (place**2 - place + 1 / 6) / 2, 0.0)
    return jnp.where(margin < 0, -margin, 0.0) + jnp.pad(missed * (1 - place), (0, 1)) + jnp.pad(missed * place, (1, 0))
