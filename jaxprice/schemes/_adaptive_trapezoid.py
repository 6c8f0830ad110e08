"""The trapezoidal predictor-corrector with variable steps (Abdi-Mazraeh and Khani 2018)."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.settings import require_count, setting
from jaxprice.schemes._base import Scheme, System
from jaxprice.schemes._stepping import implicit_solver, with_source


class StepCounts(NamedTuple):
    """The work of one adaptive run.

    Attributes:
        accepted: The number of steps kept.
        rejected: The number tried and thrown away.

    Examples:
        >>> decay = jp.schemes.System(jp.schemes.DenseOperator(-jnp.eye(1)), jnp.zeros((1, 1)), jnp.zeros(1))
        >>> state, counts = jp.schemes.AdaptiveTrapezoid(1e-4).integrate(decay, jnp.ones(1), jnp.ones(()))
        >>> bool(counts.accepted > counts.rejected)
        True
    """

    accepted: Any
    rejected: Any


class _Progress(NamedTuple):
    state: Array
    size: Array  # the greatest 2-norm so far
    done: Array  # times are shares of the duration, so that the steps stretch with it under differentiation
    share: Array
    counts: StepCounts


class AdaptiveTrapezoid(Scheme):
    """The trapezoidal rule, with each step sized by its distance from an Euler predictor.

    Derivatives, forward or reverse, hold the chosen steps fixed.

    Args:
        tolerance: A step is accepted if that distance is within this share of the largest state so far, both in the
            2-norm; otherwise it is halved. By default it follows from the solve's `tol`.
        first_step: A share of the duration.
        max_steps: A run that needs more gives NaN.
        report: Called with the `StepCounts` after each run. It is a host callback, and absent from the compiled code
            unless given. `integrate` returns the counts with no callback.

    Examples:
        >>> method = jp.PDE(scheme=jp.schemes.AdaptiveTrapezoid(tolerance=1e-6))
        >>> print(f"{jp.price(call, model, market, method=method, tol=1e-3):.2f}")
        10.45
    """

    tolerance: float | None = setting(None)
    first_step: float = setting(1e-4)
    max_steps: int = setting(65536)
    report: Callable[[StepCounts], Any] | None = eqx.field(static=True, default=None)

    handles_varying: ClassVar[bool] = True
    handles_source: ClassVar[bool] = True

    def __check_init__(self) -> None:
        require_count(self, "max_steps")
        if self.tolerance is not None and not self.tolerance > 0:
            raise ValueError(f"AdaptiveTrapezoid.tolerance must be positive, got {self.tolerance!r}")
        if not 0 < self.first_step <= 1:
            raise ValueError(f"AdaptiveTrapezoid.first_step must be above 0 and at most 1, got {self.first_step!r}")

    def advance(self, system: System, state: Array, duration: Array) -> Array:
        state, counts = self.integrate(system, state, duration)
        if (report := self.report) is not None:
            jax.debug.callback(lambda counts: report(StepCounts(*map(int, counts))), counts)
        return state

    def integrate(self, system: System, state: Array, duration: Array) -> tuple[Array, StepCounts]:
        """The state after `duration`, and the steps that it took."""
        tolerance = self.tolerance or max(300 * system.tol, 1e-9)

        def attempt(run: _Progress) -> _Progress:
            last = run.share >= 1 - run.done
            # Under vmap a finished run keeps taking discarded steps, and one of no length would make derivatives NaN.
            share = jnp.where(last & (run.done < 1), 1 - run.done, run.share)
            new, distance = _trapezoid(system, run.state, run.done * duration, share * duration)
            size = jnp.maximum(run.size, _norm(new))
            excess = distance / (tolerance * jnp.where(size == 0, 1, size))
            good, growth = excess < 1, jnp.minimum(jnp.cbrt(0.5 / excess), 4)
            return _Progress(
                jnp.where(good, new, run.state),
                jnp.where(good, size, run.size),
                jnp.where(good, jnp.where(last, 1, run.done + share), run.done),
                share * jnp.where(good, growth, 0.5),
                StepCounts(run.counts.accepted + good, run.counts.rejected + ~good),
            )

        def unfinished(run: _Progress) -> Array:
            return (run.done < 1) & (run.share > jnp.finfo(state.dtype).eps ** 3)

        zero, none = jnp.zeros((), state.dtype), jnp.zeros((), int)
        run = _Progress(state, _norm(state), zero, zero + self.first_step, StepCounts(none, none))
        # Two levels of checkpoints: reverse mode then stores about the square root of `max_steps` steps.
        base = math.isqrt(self.max_steps) + 1
        run = eqxi.while_loop(unfinished, attempt, run, max_steps=self.max_steps, kind="bounded", base=base)
        return run.state * jnp.where(run.done < 1, jnp.nan, 1), run.counts


def _trapezoid(system: System, state: Array, start: Array, length: Array) -> tuple[Array, Array]:
    """One step, and its distance from Euler's. The linear part is solved for, since iterating on it is not A-stable."""
    end = start + length
    final = system.at(end)
    solve, before = implicit_solver(final.operator, length / 2), system.load(start, state)
    known = before + final.operator.apply(state) + system.force(end)
    new = with_source(system, lambda source: state + solve(length / 2 * (known + source)), end, state)
    # Solving with the step's own matrix in place of M keeps rounding in the stiffest modes out of the estimate.
    gap = solve(length / 2 * (system.load(end, new) - before))
    return new, _norm(gap)


def _norm(state: Array) -> Array:
    return jnp.linalg.norm(jax.lax.stop_gradient(state).ravel())
