"""Discretisations in time."""

from jaxprice.schemes._adaptive_trapezoid import AdaptiveTrapezoid, StepCounts
from jaxprice.schemes._base import Operator, Scheme, Spectrum, System
from jaxprice.schemes._crank_nicolson import CrankNicolson
from jaxprice.schemes._dense import DenseOperator
from jaxprice.schemes._etdrk4 import Etdrk4
from jaxprice.schemes._imex import Imex
from jaxprice.schemes._imex_pc import ImexPC
from jaxprice.schemes._implicit_euler import ImplicitEuler
from jaxprice.schemes._krylov import Krylov
from jaxprice.schemes._pade import Pade
from jaxprice.schemes._radau import Radau
from jaxprice.schemes._rational_exponential import RationalExponential
from jaxprice.schemes._talbot import Talbot

__all__ = [
    "AdaptiveTrapezoid",
    "CrankNicolson",
    "DenseOperator",
    "Etdrk4",
    "Imex",
    "ImexPC",
    "ImplicitEuler",
    "Krylov",
    "Operator",
    "Pade",
    "Radau",
    "RationalExponential",
    "Scheme",
    "Spectrum",
    "StepCounts",
    "System",
    "Talbot",
]
