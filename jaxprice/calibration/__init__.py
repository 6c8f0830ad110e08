"""Fitting a model to quotes."""

from jaxprice.calibration._calibrate import calibrate
from jaxprice.calibration._leverage.fit import LeverageFit, calibrate_leverage
from jaxprice.calibration._result import Fit
from jaxprice.calibration._surface import SurfaceFit

__all__ = ["Fit", "LeverageFit", "SurfaceFit", "calibrate", "calibrate_leverage"]
