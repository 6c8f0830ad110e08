"""Options that expire today. Most pay by the spot, but a compound pays by a price, which a method must still find."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice._core.batching import any_in_batch
from jaxprice._core.fields import parameter
from jaxprice._core.modules import replaced
from jaxprice.contracts import Option, Payoff
from jaxprice.market import Market
from jaxprice.methods._base import Estimate
from jaxprice.methods.problem._legs import not_negative
from jaxprice.methods.problem._payment import paid_at_expiry

# Shares of the inner life, as powers of epsilon, from the least: the time that an expired compound is left, the time
# under which it counts as having none, and a moment that is long enough to lay a mesh for.
_LEFT, _NONE, _MOMENT = 1.6, 1.0, 0.5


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


def at_expiry(option: Option, market: Market) -> Array:
    """The value of an option with no time left and no later `payment`, though its inner one may have one."""
    if option.inner is not None:
        option = replaced(option, on=paid_at_expiry(option.inner, market, whole=True)[0])
    return option.at_expiry(market.spot)


def still_running(option: Option) -> tuple[Option, Array]:
    """The option with a positive maturity throughout, and where a method is to price it."""
    alive = option.maturity > 0
    if option.inner is None:
        return replaced(option, maturity=jnp.where(alive, option.maturity, 1.0)), alive
    inner, priced = still_running(option.inner)
    instant = epsilon() ** _LEFT * jax.lax.stop_gradient(inner.maturity)
    return replaced(option, maturity=jnp.where(alive, option.maturity, instant), on=inner), alive | priced


def with_expiring(option: Option, spot: Array, solve: Callable[[Option], Estimate]) -> Estimate:
    """`solve` of a batch. Compounds with no time left deliver the inner option a moment later, and then pay by that."""
    if option.inner is None:
        return solve(option)
    last = jax.lax.stop_gradient(option.inner.maturity)
    now = option.maturity < epsilon() ** _NONE * last
    payoff = replaced(_OrItself, payoff=option.payoff, itself=now.astype(float))
    delivered = replaced(option, payoff=payoff, maturity=jnp.where(now, epsilon() ** _MOMENT * last, option.maturity))
    found = solve(delivered)
    held, error, gaps = found.price, found.error, found.gaps
    if option.barrier is not None:  # which must not be hit in that moment

        def unbarred() -> tuple[Array, ...]:
            free = solve(replaced(delivered, barrier=None))
            return tuple(part + jnp.zeros_like(found.price) for part in (free.price, free.error, *free.gaps[:1]))

        blank = (jnp.zeros_like(found.price),) * (2 + bool(gaps))
        held, error, *gap = jax.lax.cond(any_in_batch(jnp.any(now)), unbarred, lambda: blank)
        gaps = tuple(gap) * len(gaps)

    def paid(value: Array) -> Array:
        return option.unless_barred(option.payoff(value), spot)

    moved = jnp.maximum(*(jnp.abs(paid(held + side * error) - paid(held)) for side in (-1, 1)))
    pairs = zip(gaps, found.gaps, strict=True)
    return found._replace(
        price=not_negative(jnp.where(now, paid(held), found.price), option),
        error=jnp.where(now, jnp.maximum(moved, error), found.error),
        gaps=tuple(jnp.where(now, paid(held) - paid(held - gap), usual) for gap, usual in pairs),
    )
