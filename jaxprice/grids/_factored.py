"""A factored shift M - A whose derivatives reuse the factors."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
from jax import Array

from jaxprice._core.arithmetic import kept, own_arithmetic
from jaxprice._core.batching import batch_first
from jaxprice.schemes._base import Operator


class Factored(eqx.Module):
    """Solves (shift M - A) x = load by `substitute(factors, load)`.

    The factorisation is never differentiated: a derivative costs one more substitution.
    """

    operator: Operator
    shift: Array
    factors: Any
    substitute: Callable[[Any, Array], Array] = eqx.field(static=True)
    rereads: bool = eqx.field(static=True, default=False)  # whether it reads each entry of a load many times

    def __call__(self, load: Array) -> Array:
        return _solve(self, load + 0 * self.shift)


@jax.custom_jvp
def _solve(factored: Factored, load: Array) -> Array:
    return batch_first(factored.substitute(factored.factors, load))


@_solve.defjvp
@own_arithmetic
def _solve_jvp(primals: tuple[Factored, Array], tangents: tuple[Factored, Array]) -> tuple[Array, Array]:
    (factored, load), (change, load_change) = primals, tangents

    # Linear in the load for reverse mode, and exact when differentiated again. `_solve` itself would not be: inside a
    # scan, reverse mode inlines it and so drops this rule.
    def solve(load: Array) -> Array:
        return jax.lax.custom_linear_solve(
            lambda x: factored.shift * factored.operator.mass(x) - factored.operator.apply(x),
            load,
            lambda _, right: factored.substitute(factored.factors, kept(right) if factored.rereads else right),
            lambda _, right: jax.linear_transpose(lambda x: factored.substitute(factored.factors, x), right)(right)[0],
        )

    state = solve(load)
    _, residual = jax.jvp(
        lambda operator, shift: shift * operator.mass(state) - operator.apply(state),
        (factored.operator, factored.shift),
        (change.operator, change.shift),
    )
    return batch_first(state), solve(load_change - residual)
