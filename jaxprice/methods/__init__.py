"""The pricing methods, and what it takes to write another."""

from jaxprice._core.batching import map_batch
from jaxprice.methods._base import Boundary, Estimate, Method, Resolution
from jaxprice.methods.closed_form import ClosedForm
from jaxprice.methods.exercise_boundary import ExerciseBoundary
from jaxprice.methods.fourier import Fourier
from jaxprice.methods.pde import PDE, Penalty, Restart

__all__ = [
    "PDE",
    "Boundary",
    "ClosedForm",
    "Estimate",
    "ExerciseBoundary",
    "Fourier",
    "Method",
    "Penalty",
    "Resolution",
    "Restart",
    "map_batch",
]
