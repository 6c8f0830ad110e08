"""How the spot moves. The base classes, `parameter` and the jump laws are there to build a model of your own."""

from jaxprice._core.fields import parameter
from jaxprice.models._bachelier import Bachelier
from jaxprice.models._base import Model, OneFactorModel
from jaxprice.models._heston import Bates, Heston
from jaxprice.models._jumps import DoubleExponentialJumps, Jumps, NormalJumps
from jaxprice.models._leverage import Leverage
from jaxprice.models._levy import BlackScholes, Kou, Merton
from jaxprice.models._local import CEV, LocalVol
from jaxprice.models._local_stochastic import LocalStochasticVol
from jaxprice.models._piecewise_heston import PiecewiseHeston
from jaxprice.models._sabr import SABR
from jaxprice.models._scales import FactorRange, Scales, Widths
from jaxprice.models._spline import SplineVol
from jaxprice.models._two_factor import TwoFactorModel

__all__ = [
    "CEV",
    "Bachelier",
    "Bates",
    "BlackScholes",
    "DoubleExponentialJumps",
    "FactorRange",
    "Heston",
    "Jumps",
    "Kou",
    "Leverage",
    "LocalStochasticVol",
    "LocalVol",
    "Merton",
    "Model",
    "NormalJumps",
    "OneFactorModel",
    "PiecewiseHeston",
    "SABR",
    "Scales",
    "SplineVol",
    "TwoFactorModel",
    "Widths",
    "parameter",
]
