"""A bare fit: the minimiser runs in NumPy, and only the model's misses and their slopes are compiled.

They are priced in pieces of a fixed size, so another day's quotes reuse the program.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core import checks
from jaxprice._core.compiling import FAST_TO_COMPILE, Program
from jaxprice._core.fields import Function, Record, leaves
from jaxprice._core.pieces import types_of
from jaxprice._core.tiling import Tiling
from jaxprice._verbs.reuse import reusable_market, reusable_model, reusable_option
from jaxprice._verbs.running import Verb, cut, is_ours
from jaxprice.calibration._fit import Plan, Problem, judged, penalty_of, search, slopes_of
from jaxprice.calibration._minimise import Point
from jaxprice.calibration._parameters import flatten, unflatten
from jaxprice.calibration._quotes import Compared, Pricer, Quotes
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods import Fourier, Method, Resolution
from jaxprice.models import Model

Report = Callable[[int, float], Any]


class _Trial(Record):
    """A model, and the values to try for its free parameters. Every piece gets both whole."""

    structure: Any = eqx.field(static=True)
    values: list[Array] = eqx.field(metadata={"shared": True})
    x: Array = eqx.field(metadata={"shared": True})

    def __init__(self, model: Model, x: Array) -> None:
        (self.values, self.structure), self.x = jax.tree.flatten(model), x

    @property
    def model(self) -> Model:
        return jax.tree.unflatten(self.structure, self.values)


def _misses(
    values: Array,
    option: Option,
    market: Market,
    trial: _Trial,
    method: Method,
    resolution: Resolution,
    inverter: Any,
    free: tuple[int, ...],
) -> dict[str, Array]:
    reverse = trial.x.size > 4 * values.size
    # A compact PDE would find the slopes of its check too.
    resolution = resolution._replace(compact=isinstance(method, Fourier) and is_ours(method) and not reverse)
    quotes, pricer = Quotes(values, values, option, market), Pricer(method, resolution, inverter)

    def compare(x: Array) -> tuple[Array, Compared]:
        found = pricer.compare(unflatten(trial.model, free, x), quotes)
        return found.misses, found

    slopes, _, found = slopes_of(compare, trial.x, reverse=reverse)
    return {"table": jnp.concatenate([jnp.stack(found, -1), slopes], -1)}  # one array is quicker to fetch


def _tiling(inputs: Any, method: Method, resolution: Resolution) -> Tiling | None:
    _, option, market, trial = inputs
    # A model that is itself a batch cannot be given to every piece whole.
    if any(np.ndim(leaf.value) for leaf in leaves(trial.model) if leaf.broadcasts):
        return None
    tiling = method.tiling(option, trial.model, market, resolution)
    return None if tiling is None else tiling._replace(cheap=(tiling.cheap, inputs[0]))


def _penalised(trial: _Trial, penalty: Function | None, free: tuple[int, ...]) -> tuple[Array, Array]:
    return slopes_of(lambda x: (penalty_of(unflatten(trial.model, free, x), penalty), None), trial.x)[:2]


_MISSES, _PENALTY = Verb(Program(_misses, static=4), _tiling), Program(_penalised, static=1)


def fit_on_host(problem: Problem, plan: Plan, check: Callable[[], Any], report: Report | None) -> Any:
    """What `fit` gives, in NumPy. `check` runs before any compiling, and `report` after each trial."""
    model, quotes, pricer = problem.model, problem.quotes, plan.pricer
    option, market, start = quotes.option, quotes.market, flatten(model, plan.free)
    if is_ours(pricer.method):
        option, market, model = reusable_option(option), reusable_market(market, option), reusable_model(model)
    inputs, settings = (quotes.values, option, market, _Trial(model, start)), (*pricer, plan.free)
    pieces = cut(_MISSES, inputs, settings)
    # A fit prices many times over, so it is worth the settings that are slower to compile.
    misses = pieces.bound(_MISSES.program, settings, check, heavy=True)
    extra = _penalty(problem.model if problem.penalty else model, start, problem.penalty, plan.free)

    counted = quotes.counted & (quotes.weights > 0)
    weights = np.sqrt(np.broadcast_to(quotes.weights, counted.shape)[counted].astype(float))[:, None]
    costs: list[float] = []

    def linearised(x: Any) -> Point:
        pieces.replace(-1, trial := x.astype(start.dtype))
        table = np.asarray(pieces.run(misses)["table"], float)
        rows = table[counted] * weights
        jacobian, residuals = rows[:, len(Compared._fields) :], rows[:, 0]
        if extra is not None:
            slopes, more = extra(trial)
            jacobian, residuals = np.vstack([jacobian, slopes]), np.append(residuals, more)
        # A large product in BLAS would wake its threads, which then spin on the cores that the pieces need.
        curvature = jacobian.T @ jacobian if jacobian.size < 2000 else np.einsum("ij,ik", jacobian, jacobian)
        costs.append(cost := np.sum(residuals**2))
        if report is not None:
            report(len(costs) - 1, float(np.fmin.reduce(costs)))
        found = Compared._make(table[..., i] for i in range(len(Compared._fields)))
        return Point(x, cost, np.einsum("i,ij", residuals, jacobian), curvature, found)

    with np.errstate(all="ignore"):
        return judged(search(linearised, problem, plan), problem, plan)


def _penalty(model: Model, start: Any, penalty: Function | None, free: tuple[int, ...]) -> Callable[..., Any] | None:
    """From the free parameters to the slopes of the extra residuals, and the residuals."""
    if penalty is None and type(model).fit_penalty is Model.fit_penalty:
        return None

    def values(x: Any) -> Any:
        return jax.tree.flatten(checks.on_host((_Trial(model, x), penalty)))

    first, structure = values(start)
    run = _PENALTY.executable(structure, types_of(list(map(np.asarray, first))), (free,), FAST_TO_COMPILE, lambda: None)
    return lambda x: run(*values(x)[0])
