"""A compound option that expires today. It pays by the inner option's price, which no mesh of no width can give."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice._core.fields import parameter
from jaxprice._core.modules import replaced
from jaxprice.contracts import Option, Payoff
from jaxprice.methods._base import Estimate
from jaxprice.methods.pde.problem._events import exercise_today
from jaxprice.methods.pde.problem._legs import not_negative


class _OrItself(Payoff):
    """`payoff`, or its argument where `itself` is 1."""

    payoff: Payoff
    itself: Array = parameter()

    def __call__(self, spot: Any) -> Array:
        return jnp.where(self.itself > 0, spot, self.payoff(spot))

    def breakpoints(self) -> Sequence[Array] | Array:
        return self.payoff.breakpoints()

    def scale(self, spot: Array) -> Array:
        return self.payoff.scale(spot)


def with_expiring(option: Option, spot: Array, solve: Callable[[Option], Estimate]) -> Estimate:
    """`solve` of a batch. Those with no time left deliver the inner option an instant later, and then pay by that."""
    if option.inner is None:
        return solve(option)
    last = jax.lax.stop_gradient(option.inner.maturity)
    now = option.maturity < epsilon() * last
    payoff = replaced(_OrItself, payoff=option.payoff, itself=now.astype(float))
    found = solve(replaced(option, payoff=payoff, maturity=jnp.where(now, epsilon() ** 0.5 * last, option.maturity)))
    allowed, alive = exercise_today(option, spot)
    now &= alive & jnp.isfinite(allowed)  # a rebate is paid as it is

    def paid(value: Array) -> Array:
        return jnp.where(now, option.payoff(value), value)

    price = paid(found.price)
    moved = jnp.maximum(*(jnp.abs(paid(found.price + side * found.error) - price) for side in (-1, 1)))
    return found._replace(
        price=not_negative(price, option),
        error=jnp.where(now, jnp.maximum(moved, found.error), found.error),
        gaps=tuple(jnp.where(now, price - paid(found.price - gap), gap) for gap in found.gaps),
    )
