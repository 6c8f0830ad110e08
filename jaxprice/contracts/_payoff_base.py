"""What a contract pays, as a function of the spot: the base of all payoffs, and their arithmetic."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import own_arithmetic
from jaxprice._core.conversion import as_array
from jaxprice._core.fields import Numbers, Range, Record, parameter


class Leg(NamedTuple):
    """A number of calls, puts or digitals: one term of `Payoff.legs`.

    Args:
        weight: How many, negative if short.
        strike: The strike: at least 0, except under `Bachelier`.
        sign: +1 for a call and -1 for a put.
        digital: Whether each pays 1 in the money, rather than the distance from the strike.

    Examples:
        >>> print(jp.contracts.Leg(2.0, 100.0, -1.0).pays(90.0))
        20.0
    """

    weight: Array | float
    strike: Array
    sign: Array | float
    digital: bool = False

    def pays(self, spot: Array) -> Array:
        """The amount paid at `spot`."""
        excess = self.sign * (spot - self.strike)
        return self.weight * (jnp.where(excess > 0, 1.0, 0.0) if self.digital else jnp.maximum(excess, 0.0))


class Payoff(Record):
    """Base of the payoffs. Calling one with a spot gives the amount paid.

    Payoffs add and subtract, and a number multiplies one: `Cash(100.0) - 2 * Put(50.0)`.

    To add one, declare its fields with `models.parameter` and write either of:

    - `legs`, and perhaps `constant`, if it is a sum of calls, puts and digitals. Every European method then prices it.
    - `__call__` and `breakpoints` otherwise. `PDE()` then prices it.

    Examples:
        >>> class Straddle(jp.contracts.Payoff):
        ...     strike: jax.Array = jp.models.parameter(0.0)
        ...
        ...     def legs(self):
        ...         return jp.contracts.Leg(1.0, self.strike, 1.0), jp.contracts.Leg(1.0, self.strike, -1.0)
        >>> print(f"{jp.price(jp.Option(Straddle(100.0), 1.0), model, market):.4f}")
        16.0241
    """

    @own_arithmetic
    def __call__(self, spot: Any) -> Array:
        """The amount paid, elementwise in `spot` and the fields."""
        spot, legs = as_array(spot), self.legs()
        if legs is None:
            raise NotImplementedError(f"{type(self).__name__} must define legs or __call__")
        return sum((leg.pays(spot) for leg in legs), self.constant() + jnp.zeros_like(spot))

    __array_ufunc__ = None  # so that a NumPy array on the left leaves the arithmetic to this class

    def __add__(self, other: Any) -> "Payoff":
        return _summed(self, other, 1.0)

    def __sub__(self, other: Any) -> "Payoff":
        return _summed(self, other, -1.0)

    def __rsub__(self, other: Any) -> "Payoff":
        return _summed(-self, other, 1.0)

    def __mul__(self, factor: Any) -> "Payoff":
        return Sum((as_array(factor, "A payoff's factor"),), (self,)) if _is_numbers(factor) else NotImplemented

    def __neg__(self) -> "Payoff":
        return self * -1.0

    __radd__, __rmul__ = __add__, __mul__

    def legs(self) -> tuple[Leg, ...] | None:
        """The payoff, less `constant`, as a sum of calls, puts and digitals; None if it is no such sum."""
        return None

    def constant(self) -> Array | float:
        """What is paid at every spot, on top of the `legs`."""
        return 0.0

    def breakpoints(self) -> Sequence[Array] | Array:
        """The spots at which the payoff kinks or jumps. By default, the strikes of its `legs`."""
        return [leg.strike for leg in self.legs() or ()]

    def scale(self, spot: Array) -> Array:
        """The size against which `tol` is measured: the largest of spot and strikes, or else the cash at stake."""
        legs = self.legs()
        if legs is not None and all(leg.digital for leg in legs):
            return sum((jnp.abs(leg.weight) for leg in legs), jnp.abs(self.constant()))
        return functools.reduce(jnp.maximum, map(jnp.abs, self.breakpoints()), spot)


def _is_numbers(value: Any) -> bool:
    return isinstance(value, int | float | list | tuple) or hasattr(value, "shape")


def _summed(first: Payoff, second: Any, weight: float) -> Any:
    if not (isinstance(second, Payoff) or _is_numbers(second)):
        return NotImplemented
    return Sum((as_array(1.0), as_array(weight)), (first, second if isinstance(second, Payoff) else Cash(second)))


class Sum(Payoff):
    """Each of the `parts` times its weight: what arithmetic on payoffs gives."""

    weights: tuple[Array, ...] = eqx.field(metadata={"range": Range()})
    parts: tuple[Payoff, ...]

    def _terms(self) -> Iterator[tuple[Array, Payoff]]:
        return zip(self.weights, self.parts, strict=True)

    @own_arithmetic
    def __call__(self, spot: Any) -> Array:
        return functools.reduce(jnp.add, [weight * part(spot) for weight, part in self._terms()])

    def legs(self) -> tuple[Leg, ...] | None:
        if any(part.legs() is None for part in self.parts):
            return None
        return tuple(leg._replace(weight=n * leg.weight) for n, part in self._terms() for leg in part.legs() or ())

    def constant(self) -> Array | float:
        return sum(weight * part.constant() for weight, part in self._terms())

    def breakpoints(self) -> list[Array]:
        return [point for part in self.parts for point in part.breakpoints()]

    def scale(self, spot: Array) -> Array:
        return functools.reduce(jnp.maximum, [jnp.abs(weight) * part.scale(spot) for weight, part in self._terms()])


class Cash(Payoff):
    """Pays a fixed amount: with a `Barrier`, a touch or no-touch option.

    Args:
        amount: The amount paid.

    Examples:
        >>> print(jp.Cash(10.0)([90.0, 115.0]))
        [10. 10.]
    """

    amount: Numbers = parameter()

    def legs(self) -> tuple[Leg, ...]:
        return ()

    def constant(self) -> Array:
        return self.amount
