"""Models with constant coefficients."""

from jaxprice._core.fields import Numbers, parameter
from jaxprice.models._base import LevyModel
from jaxprice.models._jumps import DoubleExponentialJumps, NormalJumps


class BlackScholes(LevyModel):
    """A lognormal spot."""

    vol: Numbers = parameter(0.0, usual=4.99)


class Merton(LevyModel):
    """Black-Scholes plus jumps, `intensity` a year, whose logarithms are normal with `jump_mean` and `jump_vol`."""

    vol: Numbers = parameter(0.0, usual=4.99)
    intensity: Numbers = parameter(0.0)
    jump_mean: Numbers = parameter(usual=4.99)
    jump_vol: Numbers = parameter(0.0, usual=4.99)

    @property
    def jumps(self) -> NormalJumps:
        return NormalJumps(self.intensity, self.jump_mean, self.jump_vol)


class Kou(LevyModel):
    """Black-Scholes plus jumps whose logarithms are exponential: up, with rate `eta_up`, with probability `p_up`."""

    vol: Numbers = parameter(0.0, usual=4.99)
    intensity: Numbers = parameter(0.0)
    p_up: Numbers = parameter(0.0, 1.0)
    eta_up: Numbers = parameter(1.0, strict=True)
    eta_down: Numbers = parameter(0.0, strict=True)

    @property
    def jumps(self) -> DoubleExponentialJumps:
        return DoubleExponentialJumps(self.intensity, self.p_up, self.eta_up, self.eta_down)
