"""Fourth-order exponential Runge-Kutta (Cox and Matthews 2002), with its phi functions by contour integral."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.settings import require_count, setting
from jaxprice.schemes._base import Scheme, System
from jaxprice.schemes._stepping import factors_at, march

# The hyperbola that is best for a half step and a whole one together (Weideman and Trefethen 2007, section 4).
_ANGLE = 1.13
_REACH = math.acosh(math.pi / ((4 * _ANGLE - math.pi) * math.sin(_ANGLE)))
_GAIN = math.pi * (math.pi - 2 * _ANGLE) / _REACH  # the error falls as exp(-_GAIN nodes)


class Etdrk4(Scheme):
    """Exact in the operator, and fourth order in the forcing and the source (Cox and Matthews 2002).

    The phi functions are integrals of the resolvent round the negative real axis, which needs only shifted solves and
    has no cancellation at small eigenvalues. An operator that changes with time is frozen at the middle of each step,
    and the difference joins the source.

    Args:
        steps: The number of equal steps in each stretch between dates.

    Examples:
        >>> method = jp.PDE(scheme=jp.schemes.Etdrk4(steps=8))
        >>> print(f"{jp.price(call, model, market, method=method, tol=1e-3):.2f}")
        10.45
    """

    steps: int = setting(32)

    handles_varying: ClassVar[bool] = True
    handles_source: ClassVar[bool] = True

    def __check_init__(self) -> None:
        require_count(self, "steps")

    def advance(self, system: System, state: Array, duration: Array) -> Array:
        length, mass = duration / self.steps, system.operator.mass
        z, weights = _hyperbola(min(18, math.ceil(math.log(100 * self.steps / system.tol) / _GAIN)))
        solvers_at = factors_at(system, lambda frozen: jax.vmap(frozen.operator.factor)(z / length))

        def step(start: Array, state: Array) -> Array:
            middle, end = start + length / 2, start + length
            solvers, frozen = solvers_at(middle), system.at(middle).operator

            def rest(time: Array, state: Array) -> Array:
                load = system.force(time) + (0 if system.source is None else system.source(time, state))
                if system.varying is None:
                    return load
                return load + (system.at(time).operator.apply(state) - frozen.apply(state))

            def flow(share: float, state: Array, *derivatives: Array) -> Array:
                """The state after this share of a step, under the polynomial load with these derivatives."""
                powers = z[:, None] ** -np.arange(len(derivatives) + 1)
                loads = jnp.tensordot(powers, jnp.stack([mass(state) / length, *derivatives]), axes=1)
                transforms = jax.vmap(lambda solve, load: solve(load))(solvers, loads)
                return jnp.tensordot(weights * np.exp(share * z), transforms, axes=1).real

            first = rest(start, state)
            a = flow(0.5, state, first)
            second = rest(middle, a)
            third = rest(middle, flow(0.5, state, second))
            last, mean = rest(end, flow(0.5, a, 2 * third - first)), (second + third) / 2
            return flow(1.0, state, first, 4 * mean - 3 * first - last, 4 * (first - 2 * mean + last))

        return march(step, state, duration, self.steps)


def _hyperbola(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Midpoint nodes on the upper half of the contour, and weights whose real part covers the lower half too."""
    spacing, size = _REACH / count, math.pi * (4 * _ANGLE - math.pi) * count / _REACH
    angles = 1j * spacing * (np.arange(count) + 0.5) - _ANGLE
    return size * (1 + np.sin(angles)), size * spacing / math.pi * np.cos(angles)
