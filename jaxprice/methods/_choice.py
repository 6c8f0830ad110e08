"""The default method and tolerance for each kind of problem."""

import math
from typing import Any

import jax

from jaxprice._core.arithmetic import in_float64
from jaxprice._core.compiling import Memo, as_key
from jaxprice._core.tracing import abstractly, is_bare
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods import PDE, ClosedForm, ExerciseBoundary, Fourier
from jaxprice.methods._bachelier_pde import suited_to
from jaxprice.methods._base import Method, name_of
from jaxprice.methods.paths._method import along_path
from jaxprice.models import Model

_FLOAT32_TOL = 1e-4
_FASTEST_FIRST = (ClosedForm(), Fourier(), ExerciseBoundary())  # and then the PDE


_choices = Memo("jaxprice's choices of method")


def choose(
    method: Method | None, tol: float | None, option: Option, model: Model, market: Market
) -> tuple[Method, float]:
    """The method and the tolerance: those given, once they are checked, or else the defaults."""
    problem = option, model, market
    found: Any
    if not is_bare():
        # A traced problem may hold tracers in a user's closure, which must not outlive their trace.
        found = _for_kind(method, *problem)
    else:
        values, structure = jax.tree.flatten(problem)
        key = structure, tuple([getattr(value, "shape", ()) for value in values]), as_key(method)
        if not isinstance(method, Method | None) or (found := _choices.get(key)) is None:
            found = _choices.keep(key, abstractly(lambda: _for_kind(method, *problem)))
    method, default = found
    return method, _checked(tol) if tol is not None else default if in_float64() else max(default, _FLOAT32_TOL)


def _for_kind(method: Method | None, option: Option, model: Model, market: Market) -> tuple[Method, float]:
    for name, value, wanted in (("option", option, Option), ("model", model, Model), ("market", market, Market)):
        if not isinstance(value, wanted):
            raise ValueError(f"{name} must be a jaxprice {wanted.__name__}, got {type(value).__name__}")
    if method is not None and not isinstance(method, Method):
        raise ValueError(f"method must be a method such as PDE() or Fourier(), got {method!r}")
    method = _fastest(method, option, model, market)
    return method, method.default_tol(option, model, market)


def _fastest(method: Method | None, option: Option, model: Model, market: Market) -> Method:
    """The fastest method that prices this kind of problem, or `method` once it is known to."""
    *others, last = (suited_to(model, along_path(option, each)) for each in (*_FASTEST_FIRST, PDE()))
    method = method and suited_to(model, along_path(option, method))
    refusal = "this problem" if method is None else method.refusal(option, model, market)
    if method is not None and refusal is None:
        return method
    able = next((each for each in (*others, last) if each.refusal(option, model, market) is None), None)
    if able is None:
        raise ValueError(f"no method prices this contract: PDE cannot price {last.refusal(option, model, market)}")
    if method is None:
        return able
    advice = " or ".join(f"{name_of(each)}()" for each in {able: 0, last: 0} if not each.refusal(option, model, market))
    raise ValueError(f"{name_of(method)} cannot price {refusal}; use {advice}")


def _checked(tol: float) -> float:
    try:
        value = float(tol)
    except (TypeError, ValueError):
        value = math.nan
    if not 0 < value < 1:
        raise ValueError(f"tol must be a plain (not traced) number between 0 and 1, got {tol!r}")
    return value
