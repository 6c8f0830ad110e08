"""What a contract is worth on one date, as a function of the spot that knows where it is not smooth."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.contracts._payoff_base import Payoff

_MOST_CROSSINGS = 4


@dataclasses.dataclass(frozen=True, eq=False)
class Value:
    """A function of the spot: what an `Event` is given, and what it returns.

    Values add, subtract and multiply, with one another, with numbers and with payoffs. These and the methods below
    keep track of every kink and jump, which is what keeps a price accurate.

    Args:
        at: Maps spots to amounts, elementwise.
        breaks: The spots at which it kinks or jumps.
        samples: Sorted spots between which to look for the crossings of two values. The solver sets them.
        linear: Whether it is known to be linear in what is held, so that many payoffs can share a solve.

    Examples:
        >>> value = jp.contracts.Value.of(jp.Put(100.0)).at_or_below(80.0, 5.0) + 1.0
        >>> print(value.at(jnp.array([70.0, 90.0])), value.breaks)
        [ 6. 11.] [100.  80.]
    """

    at: Callable[[Array], Array]
    breaks: Array
    samples: Array | None = None
    linear: bool = False

    __array_ufunc__ = None  # so that a NumPy number on the left leaves the arithmetic to this class

    def __post_init__(self) -> None:
        if isinstance(self.breaks, list | tuple | float | int):
            object.__setattr__(self, "breaks", jnp.asarray(self.breaks, dtype=float).ravel())

    @staticmethod
    def of(amount: Any) -> "Value":
        """The value that pays a number or a `Payoff`."""
        if isinstance(amount, Value):
            return amount
        if isinstance(amount, Payoff):
            return Value(amount, jnp.asarray(amount.breakpoints(), dtype=float), linear=True)
        if jnp.ndim(amount):
            raise ValueError(f"a Value takes one number, got shape {jnp.shape(amount)}; pick this date's with [index]")
        return Value(lambda spot: amount + jnp.zeros_like(spot), jnp.zeros(0), linear=True)

    def _with(self, amount: Any, fn: Callable[[Array, Array, Array], Array], linear: bool = True) -> "Value":
        """`fn` of the spot and of both values."""
        if not isinstance(amount, Value | Payoff) and not jnp.ndim(amount):
            return Value(
                lambda spot: fn(spot, self.at(spot), amount), self.breaks, self.samples, linear and self.linear
            )
        other = Value.of(amount)
        return Value(
            lambda spot: fn(spot, self.at(spot), other.at(spot)),
            jnp.concatenate([jnp.asarray(self.breaks, dtype=float), jnp.asarray(other.breaks, dtype=float)]),
            other.samples if self.samples is None else self.samples,
            linear and self.linear and other.linear,
        )

    def __add__(self, other: Any) -> "Value":
        return self._with(other, lambda _, first, second: first + second)

    def __sub__(self, other: Any) -> "Value":
        return self._with(other, lambda _, first, second: first - second)

    def __rsub__(self, other: Any) -> "Value":
        return self._with(other, lambda _, first, second: second - first)

    def __mul__(self, other: Any) -> "Value":
        return self._with(other, lambda _, first, second: first * second, not isinstance(other, Value))

    def __neg__(self) -> "Value":
        return self * -1.0

    __radd__, __rmul__ = __add__, __mul__

    def at_or_above(self, level: Any, other: Any, when: Any = True) -> "Value":
        """`other` where the spot is at or above `level`, and this elsewhere. Nothing changes unless `when` is true."""
        return _breaking(self._with(other, lambda spot, own, new: jnp.where(when & (spot >= level), new, own)), level)

    def at_or_below(self, level: Any, other: Any, when: Any = True) -> "Value":
        """`other` where the spot is at or below `level`, and this elsewhere. Nothing changes unless `when` is true."""
        return _breaking(self._with(other, lambda spot, own, new: jnp.where(when & (spot <= level), new, own)), level)

    def maximum(self, other: Any) -> "Value":
        """The greater of the two at each spot: the holder's choice."""
        greater = self._with(other, lambda _, own, new: jnp.where(new > own, new, own), False)
        return _breaking(greater, (self - other).zeros())

    def minimum(self, other: Any) -> "Value":
        """The lesser of the two at each spot: the issuer's choice."""
        return -(-self).maximum(-Value.of(other))

    def before_drop(self, cash: Any = 0.0, proportional: Any = 0.0) -> "Value":
        """The value just before the spot S drops to max(S (1 - proportional) - cash, 0)."""

        def at(spot: Array) -> Array:
            after = spot * (1 - proportional) - cash
            return self.at(jnp.where(after > 0, after, 0.0))

        return dataclasses.replace(self, at=at, breaks=(jnp.append(self.breaks, 0.0) + cash) / (1 - proportional))

    def through(self, payoff: Payoff) -> "Value":
        """What `payoff` pays when it reads this value in place of the spot."""
        legs = payoff.legs()
        jumps = legs is None or any(leg.digital for leg in legs)
        roots = jax.vmap(lambda strike: (self - strike).zeros(exact=jumps))(Value.of(payoff).breaks)
        return Value(lambda spot: payoff(self.at(spot)), jnp.append(self.breaks, roots), self.samples)

    def zeros(self, counts: Callable[[Array], Any] = lambda spot: True, exact: bool = False) -> Array:
        """The spots at which it turns positive or stops being so, where that `counts`; 0 for each that is not found.

        They have a first derivative, near enough for a kink. If `exact`, they have two, as a jump needs.
        """
        if self.samples is None:
            return jnp.zeros(0)
        samples = jax.lax.stop_gradient(self.samples)
        amounts = jax.lax.stop_gradient(self.at(samples))
        inside = (amounts > 0) & counts(samples)
        # Keep the clearest changes of sign: where two values are the same, noise makes many.
        clarity = jnp.where(inside[1:] != inside[:-1], jnp.abs(jnp.diff(amounts)) / samples[1:], 0.0)
        found, index = jax.lax.top_k(clarity, _MOST_CROSSINGS)
        left, right = samples[index], samples[index + 1]
        roots = _root(self.at, left, right, amounts[index], amounts[index + 1])
        for _ in range(2 * exact):
            residual, slope = jax.jvp(self.at, (roots,), (jnp.ones_like(roots),))
            near = (found > 0) & (jnp.abs(residual) < jnp.abs(slope) * (right - left))
            roots -= jnp.where(near, residual / jnp.where(near, slope, 1.0), 0.0)
        return jnp.where(found > 0, roots, 0.0)


def _breaking(value: Value, spots: Array) -> Value:
    return dataclasses.replace(value, breaks=jnp.append(value.breaks, spots))


def _root(fn: Callable[[Array], Array], left: Array, right: Array, at_left: Array, at_right: Array) -> Array:
    """A zero of `fn` in each bracket, by secant steps, with its first derivative."""

    def step(points: Any, _: None) -> tuple[Any, None]:
        old, at_old, new, at_new, slope = points
        apart = jnp.abs(new - old) > 1e-4 * (right - left)
        slope = jnp.where(apart & (at_new != at_old), (at_new - at_old) / jnp.where(apart, new - old, 1.0), slope)
        newer = jnp.clip(new - at_new / slope, left, right)
        return (new, at_new, newer, jax.lax.stop_gradient(fn(newer)), slope), None

    (_, _, root, _, slope), _ = jax.lax.scan(step, (left, at_left, right, at_right, jnp.ones_like(left)), length=4)
    residual = fn(root)
    return root - (residual - jax.lax.stop_gradient(residual)) / slope
