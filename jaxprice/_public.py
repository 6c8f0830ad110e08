"""The names of the top level."""

from jaxprice import contracts, conventions, grids, methods, models, schemes
from jaxprice._core.fingerprint import note_source
from jaxprice._core.memory import memory_budget
from jaxprice._core.status import AccuracyWarning, InputWarning, PrecisionWarning, Status
from jaxprice.calibration import Fit, SurfaceFit, calibrate
from jaxprice.contracts import (
    American,
    Average,
    Barrier,
    Bermudan,
    BullSpread,
    Butterfly,
    Call,
    Cash,
    CustomPayoff,
    DigitalCall,
    DigitalPut,
    European,
    Maximum,
    Minimum,
    Option,
    Put,
    Return,
    Vanilla,
)
from jaxprice.greeks import GreekErrors, Greeks, greeks
from jaxprice.implied_vol import ImpliedVol, implied_vol, solve_implied_vol
from jaxprice.market import Curve, Dividends, Market
from jaxprice.methods import PDE, Boundary, ClosedForm, ExerciseBoundary, Fourier, Penalty, Restart
from jaxprice.models import (
    CEV,
    SABR,
    Bachelier,
    Bates,
    BlackScholes,
    Heston,
    Kou,
    LocalStochasticVol,
    LocalVol,
    Merton,
    PiecewiseHeston,
)
from jaxprice.pricing import Solution, price, solve
from jaxprice.surface import VolSurface

__all__ = [
    "CEV",
    "PDE",
    "AccuracyWarning",
    "American",
    "Average",
    "Maximum",
    "Minimum",
    "Return",
    "Bachelier",
    "Barrier",
    "Bates",
    "Bermudan",
    "BlackScholes",
    "Boundary",
    "BullSpread",
    "Butterfly",
    "Call",
    "Cash",
    "ClosedForm",
    "Curve",
    "CustomPayoff",
    "DigitalCall",
    "DigitalPut",
    "Dividends",
    "European",
    "ExerciseBoundary",
    "Fit",
    "Fourier",
    "GreekErrors",
    "Greeks",
    "Heston",
    "PiecewiseHeston",
    "SABR",
    "ImpliedVol",
    "InputWarning",
    "Kou",
    "LocalStochasticVol",
    "LocalVol",
    "Market",
    "Merton",
    "Option",
    "Penalty",
    "PrecisionWarning",
    "Put",
    "Restart",
    "Solution",
    "Status",
    "SurfaceFit",
    "Vanilla",
    "VolSurface",
    "calibrate",
    "contracts",
    "conventions",
    "greeks",
    "grids",
    "implied_vol",
    "methods",
    "memory_budget",
    "models",
    "price",
    "schemes",
    "solve",
    "solve_implied_vol",
]

note_source()
