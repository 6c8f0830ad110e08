"""Fitting a model to quotes."""

from jaxprice.calibration._calibrate import Fit, calibrate

__all__ = ["Fit", "calibrate"]
