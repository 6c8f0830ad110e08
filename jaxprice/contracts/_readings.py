"""What a payoff may read in place of the spot at maturity."""

from collections.abc import Iterator

import equinox as eqx

from jaxprice._core.fields import Numbers, Record, Rule, in_years, increasing, level, parameter


class Reading(Record):
    """Base of what `Option.on` takes, beside another option."""


class Average(Reading):
    """The mean of the spot, for an Asian option.

    Args:
        times: The fixings, in years; 0 is today's spot. None averages continuously over the whole life.
        geometric: Whether the mean is geometric, and not arithmetic.
        floating: Whether the payoff reads the final spot less the mean.
        so_far: The mean of the fixings before today.
        past: How many those are, or how many years if the mean is continuous.

    Examples:
        >>> asian = jp.Option(jp.Call(100.0), 1.0, on=jp.Average([0.25, 0.5, 0.75, 1.0]))
    """

    times: Numbers | None = in_years(shared=True, default=None)
    geometric: bool = eqx.field(static=True, default=False)
    floating: bool = eqx.field(static=True, default=False)
    so_far: Numbers | None = level(default=None)
    past: Numbers = parameter(0.0, default=0.0)

    def joint_rules(self) -> Iterator[Rule]:
        if self.times is not None:
            yield increasing("Average.times", self.times, repeats=True)


class Extreme(Reading):
    """What `Maximum` and `Minimum` share."""

    times: Numbers | None = in_years(shared=True, default=None)
    floating: bool = eqx.field(static=True, default=False)
    so_far: Numbers | None = level(default=None)

    def joint_rules(self) -> Iterator[Rule]:
        if self.times is not None:
            yield increasing(f"{type(self).__name__}.times", self.times, repeats=True)


class Maximum(Extreme):
    """The highest spot, for a lookback option.

    Args:
        times: The dates on which the spot is watched, in years; None to watch it continuously.
        floating: Whether the payoff reads the final spot less the maximum.
        so_far: The maximum until today, which is today's spot by default.

    Examples:
        >>> lookback = jp.Option(jp.Call(100.0), 1.0, on=jp.Maximum())
    """


class Minimum(Extreme):
    """The lowest spot, for a lookback option.

    Args:
        times: The dates on which the spot is watched, in years; None to watch it continuously.
        floating: Whether the payoff reads the final spot less the minimum.
        so_far: The minimum until today, which is today's spot by default.

    Examples:
        >>> lookback = jp.Option(jp.Call(0.0), 1.0, on=jp.Minimum(floating=True))
    """


class Return(Reading):
    """The final spot over the spot at `start`, for a forward-start option.

    Args:
        start: The date on which the strike is set, in years.
        in_shares: Whether the payoff is multiplied by the spot at `start`.

    Examples:
        >>> forward_start = jp.Option(jp.Call(1.1), 1.0, on=jp.Return(0.25, in_shares=True))
    """

    start: Numbers = in_years()
    in_shares: bool = eqx.field(static=True, default=False)
