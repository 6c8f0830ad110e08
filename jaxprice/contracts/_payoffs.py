"""What a contract pays, as a function of the spot."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import own_arithmetic
from jaxprice._core.conversion import as_array, as_list
from jaxprice._core.fields import Function, Numbers, Range, Record, Rule, level, parameter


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


class Call(Payoff):
    """Pays max(S - strike, 0).

    Args:
        strike: The strike: at least 0, except under `Bachelier`.

    Examples:
        >>> print(jp.Call(100.0)([90.0, 115.0]))
        [ 0. 15.]
    """

    strike: Numbers = level()

    def legs(self) -> tuple[Leg, ...]:
        return (Leg(1.0, self.strike, 1.0),)


class Put(Payoff):
    """Pays max(strike - S, 0).

    Args:
        strike: The strike: at least 0, except under `Bachelier`.

    Examples:
        >>> print(jp.Put(100.0)([90.0, 115.0]))
        [10.  0.]
    """

    strike: Numbers = level()

    def legs(self) -> tuple[Leg, ...]:
        return (Leg(1.0, self.strike, -1.0),)


def _flags(value: Any) -> Array:
    # Going through floats refuses "call" and "put", which would both be true.
    try:
        return as_array(value)
    except (TypeError, ValueError):
        raise ValueError(f"Vanilla.is_call must be true or false, got {value!r}") from None


class Vanilla(Payoff):
    """Calls and puts in one batch.

    Args:
        strike: The strike: at least 0, except under `Bachelier`.
        is_call: True for a call and false for a put. It is kept as 1 or 0, so that `jax.grad` accepts the payoff.

    Examples:
        >>> print(jp.Vanilla([90.0, 105.0], is_call=[True, False])(100.0))
        [10.  5.]
    """

    strike: Numbers = level()
    is_call: Numbers = parameter(0.0, 1.0, converter=_flags)

    def legs(self) -> tuple[Leg, ...]:
        return (Leg(1.0, self.strike, jnp.where(self.is_call > 0, 1.0, -1.0)),)


class _Digital(Payoff):
    strike: Numbers = level()
    cash: Numbers = parameter(default=1.0)


class DigitalCall(_Digital):
    """Pays `cash` if the spot is above the strike.

    Args:
        strike: The strike: at least 0, except under `Bachelier`.
        cash: The amount paid.

    Examples:
        >>> print(jp.DigitalCall(100.0, cash=5.0)([90.0, 115.0]))
        [0. 5.]
    """

    def legs(self) -> tuple[Leg, ...]:
        return (Leg(self.cash, self.strike, 1.0, digital=True),)


class DigitalPut(_Digital):
    """Pays `cash` if the spot is below the strike.

    Args:
        strike: The strike: at least 0, except under `Bachelier`.
        cash: The amount paid.

    Examples:
        >>> print(jp.DigitalPut(100.0)([90.0, 115.0]))
        [1. 0.]
    """

    def legs(self) -> tuple[Leg, ...]:
        return (Leg(self.cash, self.strike, -1.0, digital=True),)


class _Asset(Payoff):
    strike: Numbers = level()

    def breakpoints(self) -> list[Array]:
        return [self.strike]


class AssetCall(_Asset):
    """Pays the spot if that is above the strike.

    Args:
        strike: The strike: at least 0, except under `Bachelier`.

    Examples:
        >>> print(jp.AssetCall(100.0)([90.0, 115.0]))
        [  0. 115.]
    """

    def legs(self) -> tuple[Leg, ...]:
        return Leg(1.0, self.strike, 1.0), Leg(self.strike, self.strike, 1.0, digital=True)


class AssetPut(_Asset):
    """Pays the spot if that is below the strike.

    Args:
        strike: The strike: at least 0, except under `Bachelier`.

    Examples:
        >>> print(jp.AssetPut(100.0)([90.0, 115.0]))
        [90.  0.]
    """

    def legs(self) -> tuple[Leg, ...]:
        return Leg(-1.0, self.strike, -1.0), Leg(self.strike, self.strike, -1.0, digital=True)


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


class BullSpread(Payoff):
    """Long one call and short another.

    Args:
        low: The strike of the long call.
        high: The strike of the short call, at least `low`.

    Examples:
        >>> print(jp.BullSpread(90.0, 110.0)([100.0, 150.0]))
        [10. 20.]
    """

    low: Numbers = level()
    high: Numbers = level()

    def legs(self) -> tuple[Leg, ...]:
        return Leg(1.0, self.low, 1.0), Leg(-1.0, self.high, 1.0)

    def joint_rules(self) -> Iterator[Rule]:
        yield Rule("BullSpread.high", self.high, self.high >= self.low, "at least BullSpread.low")


class Butterfly(Payoff):
    """Long two outer calls, and short two of a middle one.

    Args:
        low: The lowest strike.
        middle: The strike of the two short calls.
        high: The highest strike.

    Examples:
        >>> print(jp.Butterfly(90.0, 100.0, 110.0)([100.0, 150.0]))
        [10.  0.]
    """

    low: Numbers = level()
    middle: Numbers = level()
    high: Numbers = level()

    def legs(self) -> tuple[Leg, ...]:
        return Leg(1.0, self.low, 1.0), Leg(-2.0, self.middle, 1.0), Leg(1.0, self.high, 1.0)

    def joint_rules(self) -> Iterator[Rule]:
        yield Rule("Butterfly.middle", self.middle, self.middle >= self.low, "at least Butterfly.low")
        yield Rule("Butterfly.high", self.high, self.high >= self.middle, "at least Butterfly.middle")


class CustomPayoff(Payoff):
    """Any function of the spot, priced by `PDE()`.

    Args:
        fn: Maps spots to amounts, elementwise, using `jax.numpy`. It is compiled in, so define it once.
        kinks: The spots at which `fn` kinks or jumps.

    Examples:
        >>> print(jp.CustomPayoff(lambda spot: jnp.minimum(spot, 100.0), kinks=[100.0])([90.0, 115.0]))
        [ 90. 100.]
    """

    _fn: Function
    kinks: Numbers = level(shared=True)

    def __init__(self, fn: Callable[[Array], Any], kinks: Any = ()) -> None:
        self._fn = Function(fn)
        self.kinks = as_list(kinks)

    @property
    def fn(self) -> Callable[[Array], Any]:
        return self._fn.restore()

    @own_arithmetic
    def __call__(self, spot: Any) -> Array:
        spot = as_array(spot)
        return self.fn(spot) + jnp.zeros_like(spot)

    def breakpoints(self) -> Array:
        return self.kinks

    def scale(self, spot: Array) -> Array:
        return jnp.maximum(spot, jnp.max(jnp.abs(self.kinks), initial=0.0))
