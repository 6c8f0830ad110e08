"""The pricing methods."""

from jaxprice.methods._base import Boundary, Method
from jaxprice.methods.closed_form import ClosedForm
from jaxprice.methods.exercise_boundary import ExerciseBoundary
from jaxprice.methods.fourier import Fourier
from jaxprice.methods.pde import PDE, Penalty, Restart

__all__ = ["PDE", "Boundary", "ClosedForm", "ExerciseBoundary", "Fourier", "Method", "Penalty", "Restart"]
