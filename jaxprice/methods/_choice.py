"""The default method and tolerance for each kind of problem."""

import math

from jaxprice._core.arithmetic import in_float64
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods import PDE, ClosedForm, ExerciseBoundary, Fourier
from jaxprice.methods._base import Method
from jaxprice.models import Model

_FLOAT32_TOL = 1e-4
_FASTEST_FIRST = (ClosedForm(), Fourier(), ExerciseBoundary(), PDE())


def choose_method(method: Method | None, option: Option, model: Model, market: Market) -> Method:
    """The fastest method that prices this kind of problem, or `method` once it is known to."""
    for name, value, kind in (("option", option, Option), ("model", model, Model), ("market", market, Market)):
        if not isinstance(value, kind):
            raise ValueError(f"{name} must be a jaxprice {kind.__name__}, got {type(value).__name__}")
    if method is not None and not isinstance(method, Method):
        raise ValueError(f"method must be a method such as PDE() or Fourier(), got {method!r}")
    refusal = "this problem" if method is None else method.refusal(option, model, market)
    if method is not None and refusal is None:
        return method
    able = next((each for each in _FASTEST_FIRST if each.refusal(option, model, market) is None), None)
    if able is None:
        raise ValueError(f"no method prices this contract: PDE cannot price {PDE().refusal(option, model, market)}")
    if method is None:
        return able
    advice = f"{type(able).__name__}()" + ("" if isinstance(able, PDE) else " or PDE()")
    raise ValueError(f"{type(method).__name__} cannot price {refusal}; use {advice}")


def choose_tol(tol: float | None, method: Method, option: Option, model: Model, market: Market) -> float:
    """`tol`, checked, or the default for this kind of problem."""
    if tol is None:
        default = method.default_tol(option, model, market)
        return default if in_float64() else max(default, _FLOAT32_TOL)
    try:
        value = float(tol)
    except (TypeError, ValueError):
        value = math.nan
    if not 0 < value < 1:
        raise ValueError(f"tol must be a plain (not traced) number between 0 and 1, got {tol!r}")
    return value
