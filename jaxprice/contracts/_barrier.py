"""Levels at which an option knocks out or in."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import date_slack
from jaxprice._core.conversion import as_array
from jaxprice._core.fields import YEARS, Numbers, Range, Record, Rule, in_years, increasing, level, optional, parameter


def _window(value: Any) -> tuple[Array, Array] | None:
    if value is None:
        return None
    try:
        start, end = value
    except (TypeError, ValueError):
        raise ValueError(f"Barrier.window must be a pair (start, end), got {value!r}") from None
    ends = as_array(start, "Barrier.window"), as_array(end, "Barrier.window")
    if ends[0].shape == ends[1].shape == (2,) and (not isinstance(value, tuple) or isinstance(start, tuple)):
        raise ValueError(
            f"Barrier.window is one window, got {value!r}. For a batch of two, write ([start, start], [end, end])"
        )
    return ends


class Barrier(Record):
    """Knocks an option out or in when the spot is at or past a level.

    Args:
        lower: A level below the spot, or None.
        upper: A level above the spot, or None.
        knock: "out" or "in".
        rebate: Paid at the hit by a knock-out, and at maturity by a knock-in that was never hit.
        monitoring_times: The dates on which the barrier is watched; None to watch it continuously. Today, and dates
            after maturity, are ignored.
        upper_rebate: What a knock-out pays in place of `rebate` if it is the upper level that is hit.
        window: The times `(start, end)` between which it is watched, both included; None for the whole life. A spot
            that is past a level when the window opens is a hit.

    Examples:
        >>> up_and_out = jp.Option(jp.Call(100.0), 1.0, barrier=jp.Barrier(upper=125.0))
        >>> print(f"{jp.price(up_and_out, jp.BlackScholes(0.15), jp.Market(100.0, 0.03)):.6f}")
        3.294087
    """

    lower: Numbers | None = level(strict=True, default=None)
    upper: Numbers | None = level(strict=True, default=None)
    knock: str = eqx.field(static=True, default="out")
    rebate: Numbers = parameter(default=0.0)
    monitoring_times: Numbers | None = in_years(shared=True, default=None)
    upper_rebate: Numbers | None = eqx.field(
        converter=optional(as_array), default=None, metadata={"range": Range(), "optional": True}
    )
    window: Any = eqx.field(converter=_window, default=None, metadata={"range": YEARS, "optional": True})

    def __check_init__(self) -> None:
        if self.knock not in ("out", "in"):
            raise ValueError(f"Barrier.knock must be 'out' or 'in', got {self.knock!r}")
        if self.lower is None and self.upper is None:
            raise ValueError("Barrier needs a lower level, an upper level or both; got None for each")
        if self.upper_rebate is not None and (self.upper is None or self.knock == "in"):
            reason = "a knock-in pays its rebate if neither level is hit" if self.knock == "in" else "upper is None"
            raise ValueError(f"Barrier.upper_rebate is for a knock-out with an upper level; {reason}")

    def joint_rules(self) -> Iterator[Rule]:
        if self.lower is not None and self.upper is not None:
            yield Rule("Barrier.upper", self.upper, self.upper > self.lower, "above Barrier.lower")
        if self.monitoring_times is not None:
            yield increasing("Barrier.monitoring_times", self.monitoring_times, repeats=True)
        if self.window is not None:
            start, end = self.window
            yield Rule("The end of Barrier.window", end, end >= start, "no earlier than its start")

    @property
    def levels(self) -> list[Array]:
        """Those of `lower` and `upper` that are set."""
        return [each for each in (self.lower, self.upper) if each is not None]

    @property
    def rebates(self) -> tuple[Array, Array]:
        """What is paid at the lower level, and at the upper."""
        return self.rebate, self.rebate if self.upper_rebate is None else self.upper_rebate

    def rebate_at(self, spot: Array) -> Array:
        """The rebate of the level that is nearer to `spot`."""
        if self.upper_rebate is None or self.lower is None or self.upper is None:
            return self.rebates[1]
        return jnp.where(2 * spot > self.lower + self.upper, self.upper_rebate, self.rebate)

    def is_breached(self, spot: Array) -> Array:
        """Whether `spot` is on or past a level."""
        below = False if self.lower is None else spot <= self.lower
        above = False if self.upper is None else spot >= self.upper
        return jnp.logical_or(below, above)

    def in_window(self, time: Any) -> Any:
        """Whether `time` is within the window, ends included."""
        if self.window is None:
            return True
        return (self.window[0] <= time * (1 + date_slack())) & (time <= self.window[1] * (1 + date_slack()))

    def in_window_after(self, time: Any) -> Any:
        """Whether the moment just after `time` is."""
        return self.window is None or self.in_window(time) & (time * (1 + date_slack()) < self.window[1])
