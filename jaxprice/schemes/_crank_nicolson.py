"""The Crank-Nicolson method, with Rannacher's start."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.settings import require_count, setting
from jaxprice.schemes._base import Scheme, System
from jaxprice.schemes._stepping import factors_at, frozen_force, implicit_solver, with_source


class CrankNicolson(Scheme):
    """The second-order trapezoidal rule. Coefficients that change with time are taken at the middle of each step.

    Args:
        steps: The number of equal steps in each stretch between dates.
        rannacher: How many of the first steps are two implicit Euler half steps each, which damp a kink. With 0 the
            stiff modes of rough data never decay, and the order falls.

    Examples:
        >>> method = jp.PDE(scheme=jp.schemes.CrankNicolson(steps=100))
        >>> print(f"{jp.price(call, model, market, method=method, tol=1e-3):.2f}")
        10.45
    """

    steps: int = setting(400)
    rannacher: int = setting(2)

    handles_varying: ClassVar[bool] = True
    handles_source: ClassVar[bool] = True

    def __check_init__(self) -> None:
        require_count(self, "steps")
        require_count(self, "rannacher", 0)

    def advance(self, system: System, state: Array, duration: Array) -> Array:
        half = duration / (2 * self.steps)
        solver_at = factors_at(system, lambda frozen: implicit_solver(frozen.operator, half))

        # A full step is an Euler half step, extrapolated, so that both kinds share one loop and one factorisation.
        def step(state: Array, plan: tuple[Array, Array]) -> tuple[Array, None]:
            halves, damped = plan
            middle = (halves + 1) * half
            frozen, solve, reach = system.at(middle), solver_at(middle), jnp.where(damped, 0, half)
            force = (frozen_force(frozen, middle - reach) + frozen_force(frozen, middle + reach)) / 2
            known = system.operator.mass(state) + half * force
            halfway = with_source(system, lambda source: solve(known + half * source), middle, state)
            return jnp.where(damped, halfway, 2 * halfway - state), None

        switch = 2 * min(self.rannacher, self.steps)
        starts = np.r_[0:switch, switch : 2 * self.steps : 2]
        return jax.lax.scan(step, state, (jnp.asarray(starts, state.dtype), jnp.asarray(starts < switch)))[0]
