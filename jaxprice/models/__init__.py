"""How the spot moves. `OneFactorModel`, `parameter` and the jump laws are there to build a model of your own."""

from jaxprice._core.fields import parameter
from jaxprice.models._base import Model, OneFactorModel
from jaxprice.models._heston import Bates, Heston
from jaxprice.models._jumps import DoubleExponentialJumps, Jumps, NormalJumps
from jaxprice.models._levy import BlackScholes, Kou, Merton
from jaxprice.models._local import CEV, LocalVol
from jaxprice.models._spline import SplineVol

__all__ = [
    "CEV",
    "Bates",
    "BlackScholes",
    "DoubleExponentialJumps",
    "Heston",
    "Jumps",
    "Kou",
    "LocalVol",
    "Merton",
    "Model",
    "NormalJumps",
    "OneFactorModel",
    "SplineVol",
    "parameter",
]
