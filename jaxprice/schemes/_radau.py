"""Collocation at the Radau points (Radau IIA; Hairer and Wanner 1996), for coefficients that change with time."""

import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre

from jaxprice._core.batching import any_in_batch
from jaxprice._core.loops import repeat_while
from jaxprice._core.settings import require_count, setting
from jaxprice._core.switch import chosen, is_switch, mapped, padded
from jaxprice._core.tables import table
from jaxprice.schemes._base import Operator, Scheme, System
from jaxprice.schemes._stepping import frozen_force

_MOST_SWEEPS = 30
_DAMPED = 20.0  # a price then moves by under the square of the second correction over this


class Radau(Scheme):
    """L-stable steps of order 2 stages - 1, however the coefficients vary. With constant ones it is `Pade`.

    A step factors its mean operator at stages / 2 complex shifts, and iterates on those factors. By default both
    counts follow from the tolerance.

    Args:
        steps: The number of equal steps in each stretch, which are cut again at the system's `breaks`.
        stages: The number of collocation points, at most 10.

    Examples:
        >>> method = jp.PDE(scheme=jp.schemes.Radau(steps=8, stages=3))
        >>> print(f"{jp.price(call, model, market, method=method, tol=1e-3):.2f}")
        10.45
    """

    steps: int | None = setting(None)
    stages: int | None = setting(None)
    handles_varying: ClassVar[bool] = True
    reads_mass_only: ClassVar[bool] = True

    def __check_init__(self) -> None:
        for name in ("steps", "stages"):
            if getattr(self, name) is not None:
                require_count(self, name)
        if (self.stages or 0) > 10:
            raise ValueError(f"Radau.stages must be at most 10, got {self.stages}")

    def advance(self, system: System, state: Array, duration: Array) -> Array:
        if self.steps:
            most, steps = self.steps, jnp.asarray(self.steps)
        else:
            least = chosen(system.switch or system.tol, damping_steps)
            peclet = jax.lax.stop_gradient(jnp.abs(system.spectrum.convection) * jnp.sqrt(duration))
            most = 8 * damping_steps(system.tol)
            steps = jnp.clip(jnp.ceil(2 * peclet), least - system.spared, 8 * least)
        breaks = jnp.zeros(0) if system.breaks is None else system.breaks
        slack = 8 * jnp.finfo(state.dtype).eps * duration
        cuts = jnp.append(jnp.where(breaks < duration - slack, breaks, duration), duration)

        def moved(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            state, time = carry
            running = time < duration
            start = jnp.where(running, time, 0.0)
            cut = cuts[jnp.argmin(jnp.where(cuts > start + slack, cuts, 2 * duration))]
            left = jnp.ceil(jax.lax.stop_gradient((cut - start) * steps / duration) - 0.01)
            stop = jnp.where(left > 1, start + (cut - start) / jnp.maximum(left, 1.0), cut)
            later = self._stages(system, state, start, stop)[-1]
            return jnp.where(running, later, state), jnp.where(running, stop, time)

        # A switched solve has no reverse derivative, so it need not walk through the steps that it does not use.
        start, reverse = (state, jnp.zeros((), state.dtype)), system.switch is None
        return repeat_while(lambda at: at[1] < duration, moved, start, (most + breaks.size,), reverse)[0]

    def path(self, system: System, state: Array, edges: Array) -> "Path":
        """One step between each pair of `edges`. Those of no length must come last."""
        shape = (self._count(system.tol) + 1, *state.shape)

        def take(state: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
            start, stop = step

            def moved() -> Array:
                stages = self._stages(system, state, jnp.where(stop > start, start, edges[0]), stop)
                return jnp.concatenate([state[None], stages])

            values = jax.lax.cond(any_in_batch(stop > start), moved, lambda: jnp.zeros(shape, state.dtype))
            return values[-1], values

        values = jax.lax.scan(jax.checkpoint(take, prevent_cse=False), state, (edges[:-1], edges[1:]))[1]
        return Path(edges, values, self._rule_for(system).cardinals)

    def _count(self, tol: float) -> int:
        # One stage more for each factor of 30, which is how far apart a solve and its check are.
        return self.stages or min(max(math.ceil(-math.log(tol, 30)), 2), 10)

    def _rule_for(self, system: System) -> "_Rule":
        return chosen(system.switch or system.tol, lambda tol: _rule(self._count(tol), self._count(system.tol)))

    def _stages(self, system: System, state: Array, start: Array, stop: Array) -> Array:
        """The states at the collocation points, of which the last is `stop`."""
        rule, length, eps = self._rule_for(system), stop - start, float(jnp.finfo(state.dtype).eps)
        times = start + length * rule.nodes
        # The coefficients may jump at `stop`: take them from just before.
        times = times.at[-1].add(-jax.lax.stop_gradient(jnp.minimum(eps**0.7 * stop, 1e-3 * length)))
        rate = rule.rate / length

        def terms(time: Array) -> tuple[Operator, Array]:
            frozen = system.at(time)
            return frozen.operator, frozen_force(frozen, time)

        axes = jax.tree.map(lambda part: None if is_switch(part) else 0, system.operator, is_leaf=is_switch)
        operators, forces = jax.vmap(terms, out_axes=(axes, 0))(times)

        def apply(stages: Array) -> Array:
            slopes = jnp.tensordot(rate, stages, axes=1)
            return jax.vmap(lambda operator, slope, u: operator.mass(slope) - operator.apply(u), (axes, 0, 0))(
                operators, slopes, stages
            )

        def average(part: Any) -> Any:
            if is_switch(part):
                return part
            return jnp.tensordot(rule.weights, part, axes=1) if jnp.issubdtype(part.dtype, jnp.inexact) else part[0]

        mean, shifts = jax.lax.stop_gradient((jax.tree.map(average, operators, is_leaf=is_switch), rule.poles / length))
        solvers, by_pole = mapped(mean.factor, shifts, system.switch)

        def guess(loads: Array) -> Array:
            split = jnp.tensordot(rule.split, loads, axes=1)
            parts = jax.vmap(lambda solver, load: solver(load), (by_pole, 0))(solvers, jax.lax.complex(*split))
            return jnp.tensordot(rule.join, jnp.stack([parts.real, parts.imag]), axes=2)

        def guess_transposed(stages: Array) -> Array:
            return jax.vjp(guess, jnp.zeros_like(stages))[1](stages)[0]

        loads = forces + jnp.tensordot(rate.sum(axis=1), system.operator.mass(state), axes=0)
        tol = chosen(system.switch or system.tol, lambda tol: max(tol, 30 * eps))
        # What a second sweep leaves is rough, so a run that later ones go on damping can often stop there.
        enough = jnp.where(system.spared > 0, (_DAMPED * tol) ** 0.5, 0.0)
        tol /= 1 + 4 * jnp.abs(system.spared)  # longer steps leave more to the sweeps
        solve, transposed = (functools.partial(_refine, each, tol, enough) for each in (guess, guess_transposed))
        return jax.lax.custom_linear_solve(apply, loads, solve, transposed)


def damping_steps(tol: float) -> int:
    """The steps that rough data need: each damps what it cannot follow about thirtyfold."""
    return max(math.ceil(1.2 - math.log(tol) / 3.5), 2)


def _refine(
    guess: Callable[[Array], Array], tol: Any, enough: Any, apply: Callable[[Array], Array], right: Array
) -> Array:
    """Solve by correcting with an approximate inverse, for as long as the corrections matter and shrink.

    A second correction that is under the share `enough` of the solution is the last.
    """

    def sweep(carry: Any) -> Any:
        x, whole, last, count, going = carry
        change = guess(jax.lax.cond(count > 0, lambda: right - apply(x), lambda: right))
        size, x = jnp.max(jnp.abs(change)), jnp.where(going, x + change, x)
        whole = jnp.where(count > 0, whole, size)
        # Estimate what is left from the ratio of the last two corrections. The first is the whole solution, so it gives
        # no ratio.
        left = jnp.where(count < 2, size, size * (size / jnp.where(last > 0, last, 1.0)))
        allowed = jnp.where(count == 1, jnp.maximum(tol, enough), tol) * whole
        going &= (left > allowed) & ((size < last) | (count < 3)) & (count < _MOST_SWEEPS)
        return x, whole, size, count + 1, going

    # A batch shares its count, so that all of it skips the first product.
    zero = jnp.zeros((), right.dtype)
    start = jnp.zeros_like(right), zero, zero, jnp.asarray(0), jnp.asarray(True)
    return jax.lax.while_loop(lambda carry: any_in_batch(carry[-1]), sweep, start)[0]


class Path(NamedTuple):
    """A solution at all times: on each step, the polynomial through `values` at its start and its stages."""

    edges: Array
    values: Array
    cardinals: Any

    def locate(self, time: Array) -> tuple[Array, Array]:
        """The step that holds `time`, and the weights of its values there."""
        step = jnp.sum((self.edges[1:-1] < time) & (self.edges[1:-1] < self.edges[-1]))
        share = (time - self.edges[step]) / (self.edges[step + 1] - self.edges[step])
        x, stages = 2 * share - 1, self.values.shape[1] - 1
        powers: list[Any] = [jnp.ones_like(x)]
        for _ in range(stages):
            powers.append(powers[-1] * x)
        return step, jnp.stack(powers) @ self.cardinals


class _Rule(NamedTuple):
    nodes: np.ndarray
    weights: np.ndarray
    rate: np.ndarray  # from the stages, less the start, to the slopes there
    poles: np.ndarray  # its eigenvalues, one of each conjugate pair
    split: np.ndarray  # into its eigenvectors, as (real or imaginary part, pole, stage)
    join: np.ndarray  # and back, as (stage, part, pole)
    cardinals: np.ndarray  # the powers, on [-1, 1], of the Lagrange polynomials on the start and the nodes


@table
def _rule(stages: int, size: int) -> _Rule:
    """A rule in the shapes of one with `size` stages. The spare ones come first, and repeat the first to no effect."""
    rule, spare, poles = _collocation(stages), size - stages, (size + 1) // 2
    source, used = np.maximum(np.arange(size) - spare, 0), np.eye(size)[spare:]
    return _Rule(
        rule.nodes[source],
        rule.weights @ used,
        rule.rate[source] @ used,
        padded(rule.poles, (poles,), "edge"),
        padded(rule.split @ used, (2, poles, size)),
        padded(rule.join[source], (size, 2, poles)),
        padded(np.insert(rule.cardinals, [1] * spare, 0.0, axis=1), (size + 1, size + 1)),
    )


def _collocation(stages: int) -> _Rule:
    x = np.r_[-1.0, np.sort(legendre.legroots(np.r_[np.zeros(stages - 1), -1.0, 1.0]).real)[:-1], 1.0]
    series = np.linalg.inv(legendre.legvander(x, stages))
    rate = 2 * np.transpose(legendre.legval(x, legendre.legder(series)))[1:, 1:]
    poles, vectors = np.linalg.eig(rate)
    kept = poles.imag >= 0
    split, join = np.linalg.inv(vectors)[kept], vectors[:, kept] * np.where(poles[kept].imag > 0, 2, 1)
    return _Rule(
        (x[1:] + 1) / 2,
        np.linalg.solve(rate.T, np.eye(stages)[-1]),
        rate,
        poles[kept].astype(complex),
        np.stack([split.real, split.imag]),
        np.stack([join.real, -join.imag], axis=1),
        np.linalg.inv(np.vander(x, increasing=True)),
    )
