"""The implicit Euler method."""

from typing import ClassVar

from jax import Array

from jaxprice._core.settings import require_count, setting
from jaxprice.schemes._base import Scheme, System
from jaxprice.schemes._stepping import factors_at, implicit_solver, march, with_source


class ImplicitEuler(Scheme):
    """First order, and damps every stiff mode. One factorisation unless the coefficients change with time.

    Args:
        steps: The number of equal steps in each stretch between dates.

    Examples:
        >>> method = jp.PDE(scheme=jp.schemes.ImplicitEuler(steps=2000))
        >>> print(f"{jp.price(call, model, market, method=method, tol=1e-3):.2f}")
        10.45
    """

    steps: int = setting(2000)

    handles_varying: ClassVar[bool] = True
    handles_source: ClassVar[bool] = True

    def __check_init__(self) -> None:
        require_count(self, "steps")

    def advance(self, system: System, state: Array, duration: Array) -> Array:
        length = duration / self.steps
        solver_at = factors_at(system, lambda frozen: implicit_solver(frozen.operator, length))

        def step(start: Array, state: Array) -> Array:
            end = start + length
            solve, known = solver_at(end), system.operator.mass(state) + length * system.force(end)
            return with_source(system, lambda source: solve(known + length * source), end, state)

        return march(step, state, duration, self.steps)
