"""The built-in payoffs that have strikes."""

from collections.abc import Callable, Iterator
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import own_arithmetic
from jaxprice._core.conversion import as_array, as_list
from jaxprice._core.fields import Function, Numbers, Rule, level, parameter
from jaxprice.contracts._payoff_base import Leg, Payoff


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
