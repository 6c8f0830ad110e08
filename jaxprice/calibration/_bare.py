"""A bare fit, in programs of a fixed size, so that another day's quotes reuse them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxprice._core.modules import replaced
from jaxprice._core.tracing import abstractly
from jaxprice._verbs.reuse import own_values, reusable_market, reusable_model, reusable_option
from jaxprice._verbs.running import is_ours
from jaxprice.calibration._in_one_loop import in_one_loop
from jaxprice.calibration._on_host import HostFit, Report
from jaxprice.calibration._parameters import flatten
from jaxprice.calibration._traced_fit import (
    Outcome,
    Plan,
    Problem,
    judged,
)
from jaxprice.calibration._trial import Trial, is_batch, is_penalised
from jaxprice.methods import PDE, ClosedForm, Fourier
from jaxprice.methods.pde.one_factor.local_vol._rough import RoughForward

_MANY_PARAMETERS = 20  # from which a rough solve's slopes save more than its extra rounds cost


def bare_fit(
    problem: Problem, plan: Plan, check: Callable[[], Any], report: Report | None, own_method: bool
) -> Outcome:
    """What `fit` gives, in NumPy. `check` runs before any compiling, and `report` after each trial."""
    model, quotes, method = problem.model, problem.quotes, plan.pricer.method
    start, own = flatten(model, plan.free), None
    if is_ours(method):
        option = reusable_option(quotes.option)
        model, own = reusable_model(model), own_values(model)
        quotes = replaced(quotes, option=option, market=reusable_market(quotes.market, option))
    trial, end = Trial(model, flatten(model, plan.free)), None
    plain = report is None and not is_penalised(model, problem.penalty) and not is_batch(model)
    with np.errstate(all="ignore"):
        if plain and type(method) in (Fourier, ClosedForm):
            end = in_one_loop(quotes, trial, problem.box, plan, check)
        if end is None:
            host = HostFit(problem, quotes, trial, own, plan, check, report)
            many = start.size >= _MANY_PARAMETERS and not own_method and not is_batch(model) and type(method) is PDE
            steered = many and abstractly(lambda: RoughForward().refusal(quotes.option, model, quotes.market)) is None
            end = host.steered_by(RoughForward()) if steered else host.exact(start, 0)
        return judged(end, problem, plan)
