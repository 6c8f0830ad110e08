"""How the immutable objects declare their fields: the valid values of each, and whether it broadcasts."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.conversion import as_array, as_declared, as_list
from jaxprice._core.printing import Printed, shown

# A field is read as an array, but may be given as anything that `as_array` takes.
Numbers = Array | Any


def optional(convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: None if value is None else convert(value)


class Range(NamedTuple):
    """The finite values a field may take. `usual` is the size past which it looks like a `mistake`."""

    lower: float = -math.inf
    upper: float = math.inf
    strict: bool = False
    usual: float = math.inf
    mistake: str = "a percentage; it is read as a decimal (0.2 means 20%)"
    waived: str = ""  # if set, there is no lower limit beside a record that `allows_negative`, and this says so

    def holds(self, value: Array) -> Array:
        above = value > self.lower if self.strict else value >= self.lower
        return (abs(value) < math.inf) & above & (value <= self.upper)

    @property
    def harmless(self) -> float:
        """A valid value to compute with in place of a bad one."""
        if math.isfinite(self.lower):
            return (self.lower + self.upper) / 2 if math.isfinite(self.upper) else self.lower + 1
        return min(0.0, self.upper)

    def __str__(self) -> str:
        limits = ["finite"]
        if math.isfinite(self.lower):
            limits.append(f"{'above' if self.strict else 'at least'} {self.lower:g}")
        if math.isfinite(self.upper):
            limits.append(f"at most {self.upper:g}")
        return " and ".join(limits)


def parameter(
    lower: float = -math.inf,
    upper: float = math.inf,
    *,
    strict: bool = False,
    usual: float = math.inf,
    converter: Callable[[Any], Any] = as_array,
    **options: Any,
) -> Any:
    """Declare a numeric field that broadcasts and is valid from `lower` (excluded if `strict`) to `upper`.

    Pricing checks the range and calibration keeps to it.

    Args:
        lower: The least valid value.
        upper: The greatest valid value.
        strict: Whether `lower` itself is invalid.
        usual: A concrete value larger in size than this draws an `InputWarning`, as a likely percentage.
        converter: Turns what the user passes into an array.
        **options: Passed to `equinox.field`, such as `default`.

    Examples:
        >>> class Flat(jp.models.OneFactorModel):
        ...     vol: jax.Array = jp.models.parameter(0.0, usual=5.0, default=0.2)
        ...
        ...     def local_vol(self, spot, time):
        ...         return self.vol
        >>> Flat()
        Flat(vol=0.2)
    """
    return eqx.field(converter=converter, metadata={"range": Range(lower, upper, strict, usual)}, **options)


def listed(
    lower: float = -math.inf,
    upper: float = math.inf,
    *,
    strict: bool = False,
    usual: float = math.inf,
    converter: Callable[[Any], Any] = as_list,
    **options: Any,
) -> Any:
    """Declare a one-dimensional list, such as dates, that every contract of a batch shares.

    Args:
        lower: The least valid value.
        upper: The greatest valid value.
        strict: Whether `lower` itself is invalid.
        usual: A concrete value larger in size than this draws an `InputWarning`.
        converter: Turns what the user passes into an array.
        **options: Passed to `equinox.field`, such as `default`.

    Examples:
        >>> class Coupons(jp.contracts.Event):
        ...     amounts: jax.Array = jp.contracts.listed()
        ...
        ...     def before(self, held, index):
        ...         return held + self.amounts[index]
        >>> Coupons([0.5, 1.0], [2.0, 3.0])
        Coupons(times=[0.5, 1], amounts=[2, 3])
    """
    metadata = {"range": Range(lower, upper, strict, usual), "shared": True}
    return eqx.field(converter=converter, metadata=metadata, **options)


# Longer than any stand-in for a perpetual, and short of a spreadsheet's count of days, 20250620 or a Unix time.
YEARS = Range(0.0, usual=30_000.0, mistake="a date; it is read as years, which jaxprice.conventions.years gives")


def in_years(shared: bool = False, **options: Any) -> Any:
    """Declare a time, or a list of times that is `shared` by a batch. With a default, it may be None."""
    return _declared(YEARS, shared, options, optional=not shared)  # a time of None is not printed


def level(strict: bool = False, shared: bool = False, **options: Any) -> Any:
    """Declare a spot, a strike or a barrier. With a default, it may be None."""
    allowed = Range(0.0, strict=strict, waived="Bachelier and normal vols take any sign")
    return _declared(allowed, shared, options)


def _declared(allowed: Range, shared: bool, options: dict[str, Any], **metadata: Any) -> Any:
    convert: Callable[[Any], Any] = as_list if shared else as_array
    converter = optional(convert) if "default" in options else convert
    return eqx.field(converter=converter, metadata={"range": allowed, "shared": shared, **metadata}, **options)


def fixed() -> Any:
    """Declare numbers that every contract of a batch shares, and that are neither fitted nor differentiated."""
    return eqx.field(metadata={"shared": True, "fixed": True})


class Rule(NamedTuple):
    """A condition that involves more than one field's range."""

    name: str
    value: Array
    holds: Array
    requirement: str
    advice: str = ""


class Record(Printed):
    """Base of the objects that describe what is priced."""

    @property
    def allows_negative(self) -> bool:
        """Whether the spot, strikes and barriers that are checked beside this may be zero or negative."""
        return False

    def joint_rules(self) -> Iterator[Rule]:
        """Conditions on several fields at once, which the verbs check beside each field's range."""
        return iter(())


def increasing(name: str, times: Array, repeats: bool = False) -> Rule:
    if repeats:
        return Rule(name, times, (times[1:] >= times[:-1]).all(), "in increasing order")
    return Rule(name, times, (times[1:] > times[:-1]).all(), "strictly increasing")


class Function(eqx.Module):
    """A user's callable, split so that its numbers are traced and the rest is static."""

    numbers: list[Any] = eqx.field(metadata={"shared": True})
    structure: Any = eqx.field(static=True)

    def __init__(self, fn: Callable[..., Any]) -> None:
        if not callable(fn):
            raise ValueError(f"fn must be callable, got {fn!r}")
        parts, treedef = jax.tree.flatten(as_declared(fn))
        numeric = [isinstance(part, float) or eqx.is_array(part) for part in parts]
        self.numbers = [
            as_array(part) if isinstance(part, float) else jnp.asarray(part)
            for part, keep in zip(parts, numeric, strict=True)
            if keep
        ]
        self.structure = treedef, tuple(None if keep else part for part, keep in zip(parts, numeric, strict=True))

    def __repr__(self) -> str:
        fn = self.restore()
        return getattr(fn, "__name__", None) or shown(fn)

    def restore(self) -> Any:
        treedef, rest = self.structure
        numbers = iter(self.numbers)
        return jax.tree.unflatten(treedef, [next(numbers) if part is None else part for part in rest])
