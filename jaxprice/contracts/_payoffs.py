"""What a contract pays, as a function of the spot."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxprice._core.fields import Function, Numbers, Record, Rule, as_array, as_list, listed, parameter


class Leg(NamedTuple):
    """`weight` calls (sign +1) or puts (sign -1). A digital leg pays 1 in the money."""

    weight: Array | float
    strike: Array
    sign: Array | float
    digital: bool = False

    def pays(self, spot: Array) -> Array:
        excess = self.sign * (spot - self.strike)
        return self.weight * (jnp.where(excess > 0, 1.0, 0.0) if self.digital else jnp.maximum(excess, 0.0))


class Payoff(Record):
    """Base of the payoffs. Calling one with a spot gives the amount paid."""

    def __call__(self, spot: Any) -> Array:
        spot = as_array(spot)
        return sum((leg.pays(spot) for leg in self.legs() or ()), self.constant() + jnp.zeros_like(spot))

    def legs(self) -> tuple[Leg, ...] | None:
        """The payoff, less `_cash`, as a sum of calls, puts and digitals; None if it is no such sum."""
        raise NotImplementedError

    def constant(self) -> Array | float:
        return 0.0

    def breakpoints(self) -> Array:
        """The spots at which one contract's payoff is not smooth."""
        return jnp.asarray([leg.strike for leg in self.legs() or ()], dtype=float)

    def scale(self, spot: Array) -> Array:
        """The size against which `tol` is measured."""
        return functools.reduce(jnp.maximum, [leg.strike for leg in self.legs() or ()], spot)

    def vanilla_leg(self) -> Leg | None:
        """The only leg of a plain call or put; None for any other payoff."""
        legs = self.legs()
        return legs[0] if legs and len(legs) == 1 and not legs[0].digital else None


class Call(Payoff):
    """max(S - strike, 0)."""

    strike: Numbers = parameter(0.0, strict=True)

    def legs(self) -> tuple[Leg, ...]:
        return (Leg(1.0, self.strike, 1.0),)


class Put(Payoff):
    """max(strike - S, 0)."""

    strike: Numbers = parameter(0.0, strict=True)

    def legs(self) -> tuple[Leg, ...]:
        return (Leg(1.0, self.strike, -1.0),)


def _flags(value: Any) -> Array:
    # Going through floats refuses "call" and "put", which would both be true.
    try:
        return as_array(value)
    except (TypeError, ValueError):
        raise ValueError(f"Vanilla.is_call must be true or false, got {value!r}") from None


class Vanilla(Payoff):
    """A call where `is_call` is true and a put elsewhere. The flags are kept as 0 and 1, so that `grad` accepts it."""

    strike: Numbers = parameter(0.0, strict=True)
    is_call: Numbers = parameter(0.0, 1.0, converter=_flags)

    def legs(self) -> tuple[Leg, ...]:
        return (Leg(1.0, self.strike, jnp.where(self.is_call > 0, 1.0, -1.0)),)


class _Digital(Payoff):
    strike: Numbers = parameter(0.0, strict=True)
    cash: Numbers = parameter(default=1.0)

    def scale(self, spot: Array) -> Array:
        return jnp.abs(self.cash)


class DigitalCall(_Digital):
    """`cash` if S is above the strike."""

    def legs(self) -> tuple[Leg, ...]:
        return (Leg(self.cash, self.strike, 1.0, digital=True),)


class DigitalPut(_Digital):
    """`cash` if S is below the strike."""

    def legs(self) -> tuple[Leg, ...]:
        return (Leg(self.cash, self.strike, -1.0, digital=True),)


class Cash(Payoff):
    """A fixed amount: with a `Barrier`, a touch or no-touch option."""

    amount: Numbers = parameter()

    def legs(self) -> tuple[Leg, ...]:
        return ()

    def constant(self) -> Array:
        return self.amount

    def scale(self, spot: Array) -> Array:
        return jnp.abs(self.amount)


class BullSpread(Payoff):
    """Long a call at `low`, short one at `high`."""

    low: Numbers = parameter(0.0, strict=True)
    high: Numbers = parameter(0.0, strict=True)

    def legs(self) -> tuple[Leg, ...]:
        return Leg(1.0, self.low, 1.0), Leg(-1.0, self.high, 1.0)

    def joint_rules(self) -> Iterator[Rule]:
        yield Rule("BullSpread.high", self.high, self.high >= self.low, "at least BullSpread.low")


class Butterfly(Payoff):
    """Long calls at `low` and `high`, short two at `middle`."""

    low: Numbers = parameter(0.0, strict=True)
    middle: Numbers = parameter(0.0, strict=True)
    high: Numbers = parameter(0.0, strict=True)

    def legs(self) -> tuple[Leg, ...]:
        return Leg(1.0, self.low, 1.0), Leg(-2.0, self.middle, 1.0), Leg(1.0, self.high, 1.0)

    def joint_rules(self) -> Iterator[Rule]:
        yield Rule("Butterfly.middle", self.middle, self.middle >= self.low, "at least Butterfly.low")
        yield Rule("Butterfly.high", self.high, self.high >= self.middle, "at least Butterfly.middle")


class CustomPayoff(Payoff):
    """`fn(spot)`, written with `jax.numpy` and acting elementwise. `kinks` lists the spots where it kinks or jumps."""

    _fn: Function
    kinks: Numbers = listed(0.0, strict=True)

    def __init__(self, fn: Callable[[Array], Any], kinks: Any = ()) -> None:
        self._fn = Function(fn)
        self.kinks = as_list(kinks)

    @property
    def fn(self) -> Callable[[Array], Any]:
        return self._fn.restore()

    def __call__(self, spot: Any) -> Array:
        spot = as_array(spot)
        return self.fn(spot) + jnp.zeros_like(spot)

    def legs(self) -> None:
        return None

    def breakpoints(self) -> Array:
        return self.kinks

    def scale(self, spot: Array) -> Array:
        return jnp.maximum(spot, jnp.max(self.kinks, initial=0.0))
