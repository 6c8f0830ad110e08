"""The equation of two factors whose coefficients change with time, and its own steps in time."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.loops import repeat_while
from jaxprice.grids._elements.alternating import craig_sneyd
from jaxprice.grids._elements.pointwise import Coefficients
from jaxprice.market import Market
from jaxprice.methods.pde._domain import Domain, Sizes
from jaxprice.methods.pde._profile import Profile
from jaxprice.methods.pde.two_factor._equation import FactorEquation, Lines
from jaxprice.methods.pde.two_factor.varying._steps import Steps
from jaxprice.schemes._base import Scheme, System

_BLOCK = 8  # steps that are skipped together once a stretch is done


class VaryingEquation(FactorEquation):
    """Values are held at the elements' points, where the coefficients are sampled in the middle of each step."""

    def __init__(self, model: Any, market: Market, domain: Domain, maturity: Array, sizes: Sizes, steps: Steps) -> None:
        super().__init__(model, market, domain, maturity, sizes)
        self.steps = steps

    def values(self, state: Array, ends: Array) -> Array:
        """The remainder at the points, from a state that may jump between elements."""
        values = self.points.joined(self.points.values(state + self.space.lift(ends)[..., None]))
        return values.at[0, 0].set(ends[0]).at[-1, -1].set(ends[1])

    def state(self, values: Array) -> Array:
        return self.points.state(values) * (1 - self.space.end_modes.sum(0))[..., None]

    def step(self, values: Array, start: Array, stop: Array, lines: Lines, elapsed: Array, load: Any = 0.0) -> Array:
        """The undiscounted `values` at the time `start`, from those at `stop`, when the `lines` are `elapsed` old."""
        points, length, jumps = self.points, stop - start, self.model.jumps
        half, mixed, own = self.sampled((start + stop) / 2)
        half = half.reshape((1,) * (3 - half.ndim) + half.shape)
        drift = self.between_jumps(self.rates(start, stop)[1]) - half
        ends, jumped = lines.ends(elapsed + length) - lines.ends(elapsed), None
        if (integral := self.integral) is not None:
            past = jnp.exp(lines.rates * (elapsed + length / 2))[:, None] * lines.parts
            load += points.load(self.beyond(past).sum(0)[..., None])

            def jumped(u: Array) -> Array:
                state = points.state(u)
                inside = (integral.matrix @ self.state(u).reshape(len(integral.matrix), -1)).reshape(state.shape)
                inside += jnp.einsum("sem,sn->emn", integral.ends, jnp.stack([u[0, 0], u[-1, -1]]))
                return points.load(inside) - jumps.intensity * points.weights * u

        return craig_sneyd(
            points, Coefficients(half, drift, mixed, self.first, own), length, values, ends, load, jumped
        )

    def advance(
        self,
        scheme: Scheme,
        profile: Profile,
        start: Array,
        stop: Array,
        source: Callable[[Array, Profile], Array] | None = None,
    ) -> Profile:
        """Two runs, which cut each step into different numbers of parts, are extrapolated. No `scheme` is used."""
        assert source is None
        (rate, growth), cuts = self.rates(start, stop), self.sizes.cuts
        lines, edges = self.lines(profile, rate, growth), self.steps.over(start, stop, self.maturity)

        def stepped(runs: Array, index: Array) -> Array:
            def part(values: Array, lower: Array, upper: Array) -> Array:
                return self.step(values, lower, upper, lines, stop - upper)

            return both_runs(part, runs, edges[index], edges[index + 1], cuts, backward=True)[np.array([cuts - 1, -1])]

        values = self.values(profile.state, lines.ends(0.0))
        runs = back_through(edges, stepped, jnp.stack([values, values]), self.steps.reversible)
        state = self.state(extrapolated(runs[0], runs[1], cuts))
        return profile._replace(state=state).discounted(rate, growth, stop - start)

    def system(self, profile: Profile, start: Array, stop: Array) -> System:
        raise NotImplementedError("it takes its own steps")


def both_runs(
    step: Callable[[Array, Array, Array], Array], runs: Array, start: Array, stop: Array, cuts: int, backward: bool
) -> Array:
    """The values after each of `cuts` parts of the first run, and then after each of `cuts` + 1 of the second."""
    shares = [np.linspace(0.0, 1.0, n + 1)[:: -1 if backward else 1] for n in (cuts, cuts + 1)]
    spans = np.sort(np.concatenate([np.stack([each[:-1], each[1:]], axis=1) for each in shares]), axis=1)

    def part(values: Array, this: tuple[Array, Array]) -> tuple[Array, Array]:
        values = step(jnp.where(this[1], runs[1], values), *(start + (stop - start) * this[0]))
        return values, values

    return jax.lax.scan(part, runs[0], (jnp.asarray(spans, float), np.arange(len(spans)) == cuts))[1]


def extrapolated(coarse: Any, fine: Any, cuts: int) -> Any:
    """Richardson's, for an error of the second order."""
    return fine + (fine - coarse) * (cuts**2 / (2 * cuts + 1))


def back_through(edges: Array, step: Callable[[Any, Array], Any], carried: Any, reversible: bool = True) -> Any:
    """`step(carried, index)` for each step between `edges` that has a length, from the last to the first."""

    def taken(at: tuple[Array, Any]) -> tuple[Array, Any]:
        # In a batch, a contract that is done takes its first step again, and that is dropped.
        left, before = at
        after = step(before, jnp.maximum(left - 1, 0))
        return left - 1, jax.tree.map(lambda new, old: jnp.where(left > 0, new, old), after, before)

    count = jnp.maximum(jnp.sum(edges < edges[-1]), 1)
    blocks = -(-(edges.size - 1) // _BLOCK), _BLOCK
    return repeat_while(lambda at: at[0] > 0, taken, (count, carried), blocks, reversible)[1]
