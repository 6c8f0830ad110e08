"""A stretch of an American option, by operator splitting (Ikonen and Toivanen 2004).

Each stage of a two-stage, L-stable Runge-Kutta step solves the plain equation with a predicted rate of gain from
exercise as a source, then corrects value and rate together at the Gauss-Lobatto points. The matrix never depends on
where exercise happens, so a whole stretch takes one real factorisation.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice._core.batching import any_in_batch
from jaxprice.contracts import Option
from jaxprice.grids._elements.basis import lobatto
from jaxprice.grids._elements.coupled import along_modes
from jaxprice.methods.pde._profile import Profile, end_ratios
from jaxprice.methods.pde.two_factor._boundary import Sightings, in_line
from jaxprice.methods.pde.two_factor._equation import FactorEquation
from jaxprice.methods.problem._events import waiting_is_free

_GAMMA = 1 - 0.5**0.5
# The main error comes from using the last stage's rate of gain. It is extrapolated by this share of its last change:
# the whole change would be second order, but would leave oscillations undamped.
_FOLLOW = 0.9


class _Stage(NamedTuple):
    old: list[Array]  # each layer's state at the start of the step
    new: list[Array]
    gain: Array  # the rate at which exercise adds value, at the points
    change: Array  # of `gain`, over the last stage
    excess: Array  # of holding over exercising, at today's factor


class Obstacle:
    """What exercise pays over one stretch, at the points of the first layer's mesh."""

    def __init__(self, option: Option, equations: list[Any], held: Profile, start: Array, stop: Array) -> None:
        first, self.held = equations[0], held
        domain, self.ends = first.domain, end_ratios(first.domain)
        self.ratios = [_ratios(each) for each in equations]
        self.paid = _paid(option, domain.frame.start * self.ratios[0])
        inner = np.ones(self.paid.shape, dtype=bool)
        inner[0, 0] = inner[-1, -1] = False
        self.free = inner & jnp.logical_not(waiting_is_free(option, first.market, (start + stop) / 2))
        self.spots = jax.lax.stop_gradient(domain.frame.start * in_line(self.ratios[0])[:, 0])
        self.todays = jnp.argmin(jnp.abs(first.axis.nodes - first.model.factor_start))
        self.point_loads = [_point_loads(first, each) for each in equations[1:]]

        # A call that will be exercised keeps its slope, which leaves a bounded remainder. Its lost yield is a source.
        self.rate, self.growth = first.rates(start, stop)
        self.keeps = held.slope * (self.rate - self.growth) > 0
        self.slope_rate = jnp.where(self.keeps, self.rate, self.growth)

        # On a knock-out barrier the holder takes the better of the rebate and what exercise pays just inside it.
        inside = option.payoff(domain.frame.start * self.ends * (1 + 32 * epsilon() * np.array([1.0, -1.0])))
        self.on_walls = jnp.where(domain.walls & (inside > held.rebate), inside, held.rebate)
        self.raised = first.space.lift(self.on_walls - held.rebate)[..., None]

    def floor(self, time: Array) -> Array:
        """The least undiscounted remainder."""
        return (
            jnp.exp(self.rate * time) * self.paid - self.held.slope * jnp.exp(self.slope_rate * time) * self.ratios[0]
        )

    def forgone(self, time: Array) -> Array:
        """The source for each unit of slope and of the spot."""
        return (self.growth - self.slope_rate) * jnp.exp(self.slope_rate * time)

    def excess(self, shortfall: Array, time: Array) -> Array:
        """Of holding over exercising, at today's factor."""
        return -jnp.exp(-self.rate * time) * in_line(shortfall)[:, self.todays]

    def earlier(self, profiles: list[Profile], states: list[Array], elapsed: Array) -> list[Profile]:
        """The profiles with these undiscounted `states`, of which the first is less its `on_walls`."""
        moved = []
        for profile, state in zip(profiles, states, strict=True):
            then = profile._replace(state=state).discounted(self.rate, self.growth, elapsed)
            slope, tilt = (
                jnp.where(self.keeps, profile.slope, then.slope),
                jnp.where(self.keeps, profile.tilt, then.tilt),
            )
            moved.append(then._replace(slope=slope, tilt=tilt))
        return [moved[0]._replace(state=moved[0].state + self.raised), *moved[1:]]


def predicted(gain: Array, change: Array, index: Array) -> Array:
    """The next rate of gain from exercise."""
    guess = gain + jnp.where(index > 1, _FOLLOW, 0.0) * change
    return jnp.where(guess > 0, guess, 0.0)


def advance(
    option: Option, equations: list[Any], profiles: list[Profile], start: Array, stop: Array, seen: Sightings | None
) -> tuple[list[Profile], Sightings | None]:
    """The profiles at `start`. What exercise adds to the first layer is added to a knock-in's second one too."""
    first, held = equations[0], profiles[0]
    space, most, obstacle = first.space, first.sizes.steps, Obstacle(option, equations, held, start, stop)
    to_values = lobatto(space.degree)[2]
    to_modes = np.linalg.inv(to_values)
    ratios, on_walls, slope_rate, spots = obstacle.ratios, obstacle.on_walls, obstacle.slope_rate, obstacle.spots
    systems = [first.system(held, start, stop, on_walls, slope_rate)]
    systems += [
        each.system(profile, start, stop, None, slope_rate)
        for each, profile in zip(equations[1:], profiles[1:], strict=True)
    ]

    steps = jnp.ceil(most * jnp.clip(jnp.sqrt(jax.lax.stop_gradient((stop - start) / first.maturity)), 0.1, 1.0) - 0.01)
    length = (stop - start) / steps
    shift = 1 / (_GAMMA * length)
    solvers = [system.operator.factor(shift) for system in systems]

    def floor(time: Array) -> Array:
        """The least undiscounted state, at the points."""
        at_ends = held.level + held.tilt * obstacle.ends * jnp.exp(slope_rate * time)
        at_ends += on_walls * jnp.exp(obstacle.rate * time)
        return obstacle.floor(time) - along_modes(to_values, space.lift(at_ends)[..., None])

    def solved(layer: int, known: Array, source: Array, time: Array, load: Array | float = 0.0) -> Array:
        own = systems[layer].operator.mass(shift * known + along_modes(to_modes, source))
        return solvers[layer](own + systems[layer].force(time) + load)

    def stage(last: _Stage, index: Array) -> _Stage:
        second = index % 2 == 1
        time = length * (index // 2 + jnp.where(second, 1.0, _GAMMA))
        old = [jnp.where(second, before, now) for before, now in zip(last.old, last.new, strict=True)]
        known = [before + (1 / _GAMMA - 1) * (now - before) for before, now in zip(old, last.new, strict=True)]
        forgone, guess = obstacle.forgone(time), predicted(last.gain, last.change, index)
        trial = along_modes(to_values, solved(0, known[0], guess + held.slope * forgone * ratios[0], time))
        shortfall = floor(time) - trial + guess / shift
        gain = jnp.where(obstacle.free & (shortfall > 0), shift * shortfall, 0.0)
        new = [along_modes(to_modes, trial + (gain - guess) / shift)]
        for layer, matrix in enumerate(obstacle.point_loads, 1):
            load = jnp.tensordot(matrix, gain + held.slope * forgone * ratios[0], 2)
            source = (profiles[layer].slope - held.slope) * forgone * ratios[layer]
            new.append(solved(layer, known[layer], source, time, load))
        return _Stage(old, new, gain, gain - last.gain, obstacle.excess(shortfall, time))

    def step(last: _Stage, index: Array) -> tuple[_Stage, Array | None]:
        if first.market.is_flat and option.monitoring_times is None and not option.has_window:
            new = stage(last, index)
        else:
            live = index < 2 * steps
            new = jax.lax.cond(
                any_in_batch(live),
                lambda: jax.tree.map(lambda new, old: jnp.where(live, new, old), stage(last, index), last),
                lambda: last,
            )
        return new, None if seen is None else jax.lax.stop_gradient(new.excess)

    states, zero = (
        [held.state - obstacle.raised] + [profile.state for profile in profiles[1:]],
        jnp.zeros_like(held.state),
    )
    begun = _Stage(states, states, zero, zero, jnp.zeros_like(spots))
    final, excess = jax.lax.scan(jax.checkpoint(step, prevent_cse=False), begun, jnp.arange(2 * most))
    if seen is not None and excess is not None:
        seen = seen.after(*jax.lax.stop_gradient((option, first.market, start, stop, steps, spots, excess[1::2])))
    return obstacle.earlier(profiles, final.new, stop - start), seen


def exercised(option: Option, profile: Profile, spot: Array, equation: FactorEquation) -> Array:
    """Whether today's value is what exercise pays at all four points round each `spot` and today's factor."""
    levels = equation.domain.frame.start * (ratios := _ratios(equation))
    at_ends = profile.level + profile.rebate + profile.tilt * end_ratios(equation.domain)
    state = profile.state + equation.space.lift(at_ends)[..., None]
    value = along_modes(lobatto(equation.space.degree)[2], state) + profile.slope * ratios
    paid = option.payoff(levels)
    contact = (value - paid < 30 * epsilon() * (option.scale(spot.max()) + jnp.abs(paid))) & (paid > 0)

    def around(points: Array, x: Array) -> Array:
        return jnp.clip(jnp.sum(points <= x[..., None], axis=-1)[..., None] + np.array([-1, 0]), 0, points.size - 1)

    columns = contact.reshape(ratios.size, -1)[:, around(equation.axis.nodes, jnp.asarray(equation.model.factor_start))]
    return jnp.all(columns[around(levels.ravel(), spot)], axis=(-2, -1))


def _ratios(equation: FactorEquation) -> Array:
    """The spot over the frame's origin at each element's points, with an axis for the factor."""
    return jnp.exp(equation.space.place(lobatto(equation.space.degree)[0]))[..., None]


def _paid(option: Option, spots: Array) -> Array:
    """What exercise pays. At a jump it is the better side, so that neighbouring elements agree."""
    below, here, above = (option.payoff(spots * (1 + side * 32 * epsilon())) for side in (-1, 0, 1))
    jumps = jnp.abs(above - below) > epsilon() ** 0.5 * (jnp.abs(above) + option.scale(spots))
    return jnp.where(jumps, jnp.where(above > below, above, below), here)


def _point_loads(source: FactorEquation, target: FactorEquation) -> Array:
    """The matrix from a rate at the points of one mesh to its load on another."""
    space, (points, weights, _) = target.space, lobatto(source.space.degree)
    y = source.space.place(points) + jnp.log(source.domain.frame.start / target.domain.frame.start)
    within = (y > space.edges[0]) & (y < space.edges[-1])
    state = jnp.zeros((space.edges.size - 1, space.degree + 1))
    modes = jax.jacfwd(space.evaluate)(state, jnp.zeros(2), jnp.where(within, y, space.edges[0]))
    return jnp.moveaxis(modes, (0, 1), (2, 3)) * jnp.where(within, source.space.half_widths[:, None] * weights, 0.0)
