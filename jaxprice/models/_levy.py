"""Models with constant coefficients."""

from jaxprice._core.fields import Numbers, parameter
from jaxprice.models._base import LevyModel
from jaxprice.models._jumps import DoubleExponentialJumps, NormalJumps


class BlackScholes(LevyModel):
    """A lognormal spot.

    Args:
        vol: The volatility, as a decimal: 0.2 is 20%.

    Examples:
        >>> print(f"{jp.price(call, jp.BlackScholes(0.2), market):.4f}")
        10.4506
    """

    vol: Numbers = parameter(0.0, usual=4.99)


class Merton(LevyModel):
    """Black-Scholes plus jumps whose logarithms are normal (Merton 1976).

    Args:
        vol: The volatility between jumps, as a decimal.
        intensity: The mean number of jumps in a year.
        jump_mean: The mean of a jump's logarithm.
        jump_vol: Its standard deviation.

    Examples:
        >>> print(f"{jp.price(call, jp.Merton(0.2, 0.5, -0.1, 0.15), market):.4f}")
        11.6617
    """

    vol: Numbers = parameter(0.0, usual=4.99)
    intensity: Numbers = parameter(0.0)
    jump_mean: Numbers = parameter(usual=4.99)
    jump_vol: Numbers = parameter(0.0, usual=4.99)

    @property
    def jumps(self) -> NormalJumps:
        return NormalJumps(self.intensity, self.jump_mean, self.jump_vol)


class Kou(LevyModel):
    """Black-Scholes plus jumps whose logarithms are exponential (Kou 2002).

    Args:
        vol: The volatility between jumps, as a decimal.
        intensity: The mean number of jumps in a year.
        p_up: The chance that a jump is up.
        eta_up: One over the mean logarithm of a jump up; above 1.
        eta_down: The same for a jump down; above 0.

    Examples:
        >>> print(f"{jp.price(call, jp.Kou(0.2, 0.5, 0.4, 10.0, 5.0), market):.4f}")
        12.0484
    """

    vol: Numbers = parameter(0.0, usual=4.99)
    intensity: Numbers = parameter(0.0)
    p_up: Numbers = parameter(0.0, 1.0)
    eta_up: Numbers = parameter(1.0, strict=True)
    eta_down: Numbers = parameter(0.0, strict=True)

    @property
    def jumps(self) -> DoubleExponentialJumps:
        return DoubleExponentialJumps(self.intensity, self.p_up, self.eta_up, self.eta_down)
