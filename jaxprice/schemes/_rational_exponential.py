"""Exponential integration with a rational approximation that has real poles (Cen, Le and Xu 2012)."""

import math
from collections.abc import Callable
from typing import ClassVar

from jax import Array

from jaxprice._core.settings import require_count, setting
from jaxprice.schemes._base import Scheme, System
from jaxprice.schemes._stepping import factors_at, frozen_force, implicit_solver, march, with_source


class RationalExponential(Scheme):
    """Second order and L-stable: exp(z) is taken as (1 + (1 - c) z) / (1 - c z + (c - 1/2) z^2), for two real solves.

    Coefficients that change with time are taken at the middle of each step, which keeps the order.

    Args:
        steps: The number of equal steps in each stretch between dates.
        c: Above 1/2, and at most 2 - sqrt(2).

    Examples:
        >>> method = jp.PDE(scheme=jp.schemes.RationalExponential(steps=100))
        >>> print(f"{jp.price(call, model, market, method=method, tol=1e-3):.2f}")
        10.45
    """

    steps: int = setting(400)
    c: float = setting((2.5 - math.sqrt(2)) / 2)

    handles_varying: ClassVar[bool] = True
    handles_source: ClassVar[bool] = True

    def __check_init__(self) -> None:
        require_count(self, "steps")
        if not 0.5 < self.c <= 2 - math.sqrt(2):
            raise ValueError(f"RationalExponential.c must be above 1/2 and at most 2 - sqrt(2), got {self.c!r}")

    def advance(self, system: System, state: Array, duration: Array) -> Array:
        length, c, mass = duration / self.steps, self.c, system.operator.mass
        a = (c + math.sqrt(max(c * c - 4 * c + 2, 0))) / 2  # the denominator is (1 - a z) (1 - (c - a) z)

        def factor(frozen: System) -> list[Callable[[Array], Array]]:
            return [implicit_solver(frozen.operator, root * length) for root in (a, c - a)]

        solvers_at = factors_at(system, factor)

        def step(start: Array, state: Array) -> Array:
            middle, end = start + length / 2, start + length
            frozen, (first, second), held = system.at(middle), solvers_at(middle), mass(state)
            before = frozen_force(frozen, start) + (0 if system.source is None else system.source(start, state))

            def finish(source: Array) -> Array:
                # The numerator is constant + z slope, and z / (1 - a z) = (1 / (1 - a z) - 1) / a spares applying A.
                after = frozen_force(frozen, end) + source
                constant = held + length / 2 * (before + after)
                slope = (1 - c) * held - (c - 0.5) * length * after
                return second(mass(first(constant + slope / a)) - slope / a)

            return with_source(system, finish, end, state)

        return march(step, state, duration, self.steps)
