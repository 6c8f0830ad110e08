"""Implicit-explicit multistep methods (Ascher, Ruuth and Wetton 1995)."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.settings import require_count, setting
from jaxprice.schemes._base import Operator, Scheme, System
from jaxprice.schemes._stepping import factors_at, implicit_solver


class Imex(Scheme):
    """A multistep method: diffusion and boundary values implicit, all else explicit.

    One real factorisation serves the whole run, its start included, unless the coefficients change with time. Strong
    drift limits the step: see `amplification`.

    Args:
        order: 1, 2 or 3.
        steps: The number of equal steps in each stretch between dates.
        gamma: Picks a member of the family. The defaults give the backward differentiation formulas.
        theta: Another parameter of the family, for order 3.
        c: Another, from order 2.

    Examples:
        >>> method = jp.PDE(scheme=jp.schemes.Imex(order=2, steps=200))
        >>> print(f"{jp.price(call, model, market, method=method, tol=1e-3):.2f}")
        10.45
    """

    order: int = setting(3)
    steps: int = setting(400)
    gamma: float = setting(1.0)
    theta: float = setting(0.0)
    c: float = setting(0.0)

    handles_varying: ClassVar[bool] = True
    handles_source: ClassVar[bool] = True
    _corrects: ClassVar[bool] = False

    def __check_init__(self) -> None:
        name = type(self).__name__
        require_count(self, "order")
        if self.order > 3:
            raise ValueError(f"{name}.order must be 1, 2 or 3, got {self.order!r}")
        require_count(self, "steps", self.order)
        if (self.theta != 0 and self.order < 3) or (self.c != 0 and self.order < 2):
            raise ValueError(f"{name} of order {self.order} has no parameter {'theta' if self.theta else 'c'}")
        a, b, _ = self._coefficients()
        if not (np.isfinite([*a, *b]).all() and a[0] > 0 and b[0] > 0 and self.amplification(0, 0) < 1 + 1e-6):
            raise ValueError(f"{name} with gamma={self.gamma}, theta={self.theta}, c={self.c} cannot be stable")

    def _coefficients(self) -> tuple[np.ndarray, ...]:
        """The weights of the states, the implicit terms and the explicit terms, from the new time level backwards."""
        g, theta, c = self.gamma, self.theta, self.c
        rows: tuple[list[float], ...]
        if self.order == 1:
            rows = [1, -1], [g, 1 - g], [0, 1]
        elif self.order == 2:
            rows = [g + 1 / 2, -2 * g, g - 1 / 2], [g + c / 2, 1 - g - c, c / 2], [0, g + 1, -g]
        else:
            p, t = g * g / 2, theta / 12
            rows = (
                [p + g + 1 / 3 + theta, 1 / 2 - 3 * p - 2 * g - theta, 3 * p + g - 1, 1 / 6 - p],
                [p + g / 2 + c, 1 - 2 * p - 3 * c + 23 * t, p - g / 2 + 3 * c - 16 * t, 5 * t - c],
                [0, p + 3 * g / 2 + 1 + 23 * t, -2 * p - 2 * g - 16 * t, p + g / 2 + 5 * t],
            )
        return tuple(np.array(rows, dtype=float))

    def amplification(self, z: Any, w: Any) -> np.ndarray:
        """The growth per step on u' = (z + w) u / step, with z implicit and w explicit. At most 1 is stable.

        `z` and `w` are complex NumPy arrays that broadcast.
        """
        a, b, e = self._coefficients()
        z, w = (part[..., None] for part in np.broadcast_arrays(np.asarray(z, complex), np.asarray(w, complex)))
        row = (z * b[1:] + w * e[1:] - a[1:]) / (a[0] - z * b[0])
        if self._corrects:
            row = ((z + w) * b[1:] - a[1:] + w * b[0] * row) / (a[0] - z * b[0])
        companion = np.eye(self.order, k=-1) + np.eye(self.order)[:, :1] * row[..., None, :]
        return np.abs(np.linalg.eigvals(companion)).max(axis=-1)

    def advance(self, system: System, state: Array, duration: Array) -> Array:
        length, mass = duration / self.steps, system.operator.mass
        a, b, e = (jnp.asarray(row / self._coefficients()[0][0], state.dtype) for row in self._coefficients())
        solver_at = factors_at(system, lambda frozen: implicit_solver(_stiff(frozen), b[0] * length))

        def terms(time: Array, state: Array) -> Array:
            """M u, then the implicit and the explicit part of M u'."""
            frozen = system.at(time)
            stiff = _stiff(frozen).apply(state)
            rest = jnp.zeros_like(stiff) if frozen.stiff is None else frozen.operator.apply(state) - stiff
            if system.source is not None:
                rest = rest + system.source(time, state)
            return jnp.stack([mass(state), stiff + system.force(time), rest])

        def start(state: Array, time: Array) -> tuple[Array, Array]:
            now = terms(time, state)
            return _rosenbrock(system, solver_at(time), time, length, state, now[1] + now[2]), now

        def step(carry: tuple[Array, Array], time: Array) -> tuple[tuple[Array, Array], None]:
            state, earlier = carry
            past, end = jnp.concatenate([terms(time, state)[None], earlier]), time + length
            solve = solver_at(end)
            known = _combine(-a[1:], past[:, 0]) + length * (_combine(b[1:], past[:, 1]) + b[0] * system.force(end))
            state = solve(known + length * _combine(e[1:], past[:, 2]))
            if self._corrects:
                state = solve(known + length * (_combine(b[1:], past[:, 2]) + b[0] * terms(end, state)[2]))
            return (state, past[:-1]), None

        times = jnp.arange(self.steps, dtype=state.dtype) * length
        state, earlier = jax.lax.scan(start, state, times[: self.order - 1])
        return jax.lax.scan(step, (state, earlier[::-1]), times[self.order - 1 :])[0][0]


def _stiff(system: System) -> Operator:
    return system.operator if system.stiff is None else system.stiff


def _combine(weights: Array, levels: Array) -> Array:
    return jnp.tensordot(weights, levels, axes=1)


def _rosenbrock(
    system: System, solve: Callable[[Array], Array], time: Array, length: Array, state: Array, load: Array
) -> Array:
    """One step of ROS2 (Verwer et al. 1999), which is second order whatever matrix `solve` holds."""
    first = solve(load)
    second = solve(system.load(time + length, state + length * first) - 2 * system.operator.mass(first))
    return state + length * (1.5 * first + 0.5 * second)
