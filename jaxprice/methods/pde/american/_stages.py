"""The steps of one stretch, by the two-stage, L-stable Runge-Kutta method of Alexander (1977).

Each stage is an implicit Euler step from an extrapolated value, with the obstacle solved exactly and the jumps
extrapolated. Arrays have the shape (nodes, kinds, lanes), and hold each layer's excess over `Terms.floor`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon, held_within
from jaxprice._core.batching import any_in_batch
from jaxprice._core.lanes import in_each_lane
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods.pde.american import _sweeps
from jaxprice.methods.pde.american._generator import JumpMean, Stencil
from jaxprice.methods.pde.american._steps import Stretch
from jaxprice.methods.pde.american._sweeps import Eliminated, System
from jaxprice.methods.pde.american._terms import Terms, landed
from jaxprice.methods.problem._events import waiting_is_free
from jaxprice.models import OneFactorModel

STAGES = 2
_GAMMA = 1 - 0.5**0.5  # the length of each stage's Euler step, as a share of the whole step
_NO_TIME = 1e-25  # the step of a lane that has finished, which changes nothing


class Coefficients(NamedTuple):
    before: Array  # the generator's weights on each node's neighbours
    after: Array
    drain: Array  # how fast holding loses value against the floor, if nothing jumps
    crossing: Array  # the excess one cell from a boundary, for each unit of that loss


class Timing(NamedTuple):
    time: Array  # at which a stage ends
    weight: Array  # 1 over its length
    onward: Array  # how far the next stage starts beyond its result, as a share of its change
    ahead: Array  # the same for the values from which its jumps are taken


class State(NamedTuple):
    start: list[Array]  # of the next stage's Euler step; after a whole step, the excess
    spent: Eliminated
    history: Any  # under jumps, the excess after the last stage and before it


class Stages:
    def __init__(
        self,
        terms: Terms,
        option: Option,
        model: OneFactorModel,
        market: Market,
        stencil: Stencil,
        jump_mean: JumpMean | None,
        stretch: Stretch,
        level: Any,
    ) -> None:
        self._terms, self._option, self._model, self._stencil = terms, option, model, stencil
        self._jump_mean, self._stretch, self._level = jump_mean, stretch, level
        self._rate, self._yield = market.rates_at((stretch.start + stretch.stop) / 2)
        self._rows = None if terms.mesh.last is None else terms.mesh.last[0] + 1
        idle = waiting_is_free(option, market, (stretch.start + stretch.stop) / 2)
        self._american = np.array([[True], [False]])[: level.kinds] & jnp.logical_not(idle)
        self._fixed = None if model.time_dependent else self._at(stretch.stop)

    def begin(self, values: Array) -> State:
        first, *others = (jnp.swapaxes(layer - self._terms.floor, 0, 1) for layer in values)
        excess = [jnp.where(self._terms.held[:, None], 0.0, first), *others]
        spent = Eliminated(jnp.zeros_like(first), jnp.zeros_like(first[:, :1]))
        return State(excess, spent, None if self._jump_mean is None else (excess, excess))

    def values(self, excess: list[Array]) -> Array:
        return jnp.stack([jnp.swapaxes(layer, 0, 1) + self._terms.floor for layer in excess])

    def coefficients(self, share: Array | float) -> Coefficients:
        """Those after this `share` of the stretch's steps."""
        return self._fixed or self._at(self._stretch.stop - self._stretch.elapsed(jnp.asarray(share)))

    def _at(self, time: Array) -> Coefficients:
        def local(model: OneFactorModel, spots: Array, time: Array) -> tuple[Array, Array]:
            vol = jnp.atleast_1d(model.local_vol(spots, time))
            return jnp.minimum(vol**2, 1e6) / 2, jnp.zeros(()) if model.jumps is None else model.jumps.compensator()

        terms, stencil, stretch = self._terms, self._stencil, self._stretch
        if self._model.time_dependent:
            # The volatility may jump at either end of the stretch.
            inset = jnp.minimum(epsilon() ** 0.7 * stretch.stop, (stretch.stop - stretch.start) / 4)
            time = held_within(time, stretch.start + inset, stretch.stop - inset)
        diffusion, compensator = in_each_lane(local, self._model, terms.mesh.spots, time)
        drift = self._rate - self._yield - compensator
        diffusion = stencil.monotone(diffusion, drift, self._level.stride)
        before, after = jnp.where(terms.held, 0.0, diffusion * stencil.curvature + drift * stencil.slope)[:, :, None]
        floor = jnp.swapaxes(terms.floor, 0, 1)
        rises = jnp.diff(floor, axis=0, prepend=floor[:1], append=floor[-1:])
        drain = jnp.where(terms.held[:, None], 0.0, self._rate * floor + before * rises[:-1] - after * rises[1:])
        # On a kink the value need not leave the obstacle smoothly, and a European has no obstacle.
        smooth = ~terms.mesh.breaks & (diffusion > 0)
        crossing = jnp.where(smooth, terms.mesh.widths[0] ** 2 / jnp.where(smooth, 2 * diffusion, 1.0), 0.0)
        return Coefficients(before, after, drain, crossing[:, None] * self._american)

    def timing(self, index: Array) -> Timing:
        """That of each stage `index` of the stretch. Found inside the loop, XLA would repeat it for every node."""
        stretch, index = self._stretch, index[:, None]
        steps, step, second = stretch.steps * self._level.split, index // STAGES, index % STAGES == 1
        earlier, then, now = (stretch.elapsed(jnp.clip((step + k) / jnp.maximum(steps, 1), 0, 1)) for k in (-1, 0, 1))
        live = step < steps
        length = jnp.where(live, _GAMMA * (now - then), _NO_TIME)
        last = jnp.where(live & (step > 0), (1 - _GAMMA) * (then - earlier), jnp.inf)
        return Timing(
            stretch.stop - jnp.where(second, now, then + length),
            1 / length,
            jnp.where(live & ~second, 1 / _GAMMA - 2, 0.0),
            jnp.where(live & second, 1 / _GAMMA - 1, length / last),
        )

    def advance(self, state: State, timing: Timing) -> State:
        """The state after one more stage."""
        stretch, here = self._stretch, self._fixed or self._at(timing.time)
        weight, onward, starts, drains = timing.weight, timing.onward, state.start, [here.drain] * len(state.start)
        if state.history is not None:
            ahead = _carried(state.history[0], state.history[1], timing.ahead)
            intensity, gains = self._jumps(ahead)
            drains = [here.drain - gain for gain in gains]
            # Extrapolating the whole jump term is the more accurate, and is stable for up to half a jump a step.
            most = stretch.steps / (3 * jnp.where(stretch.steps > 0, stretch.stop - stretch.start, 1.0))
            implicit = jax.lax.stop_gradient(jnp.maximum(intensity - most, 0.0))
            weight += implicit
            starts = _carried(starts, ahead, -implicit / weight)
        first, *others = (System(weight, self._rate, *here[:2], *each) for each in zip(starts, drains, strict=True))
        reduced = _sweeps.eliminate(first, state.spent, self._rows)
        spent = jax.lax.stop_gradient(reduced)
        if state.history is None and not others:
            return State([self._exercisable(first, reduced, here.crossing, onward)], spent, None)
        new = [self._exercisable(first, reduced, here.crossing, None)]
        new += [_sweeps.solve(other.holding(self._terms.walls[:, None], new[0])) for other in others]
        return State(_carried(new, state.start, onward), spent, state.history and (new, state.history[0]))

    def _exercisable(self, system: System, reduced: Eliminated, crossing: Array, onward: Array | None) -> Array:
        """The first layer's excess, carried on by `onward` times its change."""
        least = jnp.where(self._american, 0.0, -np.inf)

        def one_sided() -> Array:
            return _sweeps.substitute(system, reduced, least, crossing, onward, self._rows)

        def two_sided() -> Array:
            new = _sweeps.from_both_ends(system, reduced, least, crossing)
            return new if onward is None else new + onward * (new - system.start)

        if self._level.one_sided:
            return one_sided()
        if self._option.vanilla_leg is None or self._option.barrier is not None:
            return two_sided()
        # Unless the yield is negative, delta is at most 1 in size, so the excess only grows away from the first node.
        return jax.lax.cond(any_in_batch(self._yield < 0), two_sided, one_sided)

    def _jumps(self, excess: list[Array]) -> tuple[Array, list[Array]]:
        """The intensity of jumps, and the rate at which they change each layer's value."""
        assert self._jump_mean is not None
        values = self.values(excess)
        after = landed(self._terms, self._option, values)
        mean = jax.vmap(JumpMean.__call__, (0, -1), -1)(self._jump_mean, after)
        intensity = in_each_lane(lambda model, _: model.jumps.intensity, self._model, self._stretch.steps)
        first, *others = (jnp.swapaxes(gain, 0, 1) for gain in intensity * (after - values + mean))
        return intensity, [jnp.where(self._terms.held[:, None], 0.0, first), *others]


def _carried(new: list[Array], old: list[Array], ratio: Array) -> list[Array]:
    """Each layer, carried on by `ratio` times its change."""
    return [now + ratio * (now - then) for now, then in zip(new, old, strict=True)]
