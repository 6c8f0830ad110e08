"""A bare fit, in programs of a fixed size, so that another day's quotes reuse them.

The minimiser runs in NumPy, and the model's misses and their slopes are priced in pieces. A fit by formula is one
compiled loop over its pieces instead, unless it is large: each return to Python would take as long as its prices.
"""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core import checks
from jaxprice._core.compiling import FAST_TO_COMPILE, LIGHT, ON_ONE_CORE, Program
from jaxprice._core.fields import Function, Record, leaves
from jaxprice._core.modules import replaced
from jaxprice._core.pieces import types_of
from jaxprice._core.tiling import Tiling
from jaxprice._verbs.reuse import reusable_market, reusable_model, reusable_option
from jaxprice._verbs.running import Verb, cut, is_ours
from jaxprice.calibration._fit import (
    Outcome,
    Plan,
    Problem,
    in_reverse,
    judged,
    linearised_at,
    penalty_of,
    search,
    slopes_of,
)
from jaxprice.calibration._minimise import Point, Progress
from jaxprice.calibration._parameters import Box, flatten, unflatten
from jaxprice.calibration._quotes import Compared, Pricer, Quotes
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods import ClosedForm, Fourier, Method, Resolution
from jaxprice.models import Model

Report = Callable[[int, float], Any]

_LOOP_TILES = (8, 14), (4, 26), (4, 52)  # maturities, and the strikes of each
_FOR_LOOP = FAST_TO_COMPILE + LIGHT + ON_ONE_CORE
_ROOM = 32  # for pieces, in a compiled loop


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
    quotes, pricer = Quotes(values, values, option, market), _pricer(method, resolution, inverter, trial.x, values)

    def compare(x: Array) -> tuple[Array, Compared]:
        found = pricer.compare(unflatten(trial.model, free, x), quotes)
        return found.misses, found

    slopes, _, found = slopes_of(compare, trial.x, in_reverse(trial.x, values))
    return {"table": jnp.concatenate([jnp.stack(found, -1), slopes], -1)}  # one array is quicker to fetch


def _pricer(method: Method, resolution: Resolution, inverter: Any, x: Array, values: Array) -> Pricer:
    # A compact PDE would find the slopes of its check too.
    return Pricer(method, resolution._replace(compact=type(method) is Fourier and not in_reverse(x, values)), inverter)


def _tiling(inputs: Any, method: Method, resolution: Resolution) -> Tiling | None:
    _, option, market, trial = inputs
    # A model that is itself a batch cannot be given to every piece whole.
    if _is_batch(trial.model) or (tiling := method.tiling(option, trial.model, market, resolution)) is None:
        return None
    tiles = ((32, 1), (5, 52)) if type(method) is Fourier else tiling.tiles  # `_searched` has the small ones
    return tiling._replace(tiles=tiles, cheap=(tiling.cheap, inputs[0]))


def _is_batch(model: Model) -> bool:
    return any(np.ndim(leaf.value) for leaf in leaves(model) if leaf.broadcasts)


class _Search(Record):
    """What a compiled search needs besides the quotes."""

    start: _Trial
    box: Box = eqx.field(metadata={"shared": True})
    max_steps: Any = eqx.field(metadata={"shared": True})
    pieces: Any = eqx.field(metadata={"shared": True})


def _searched(
    quotes: Quotes, given: _Search, method: Method, resolution: Resolution, inverter: Any, free: tuple[int, ...]
) -> Any:
    """The search, on quotes whose first axis is the pieces."""
    model, x = given.start.model, given.start.x
    plan = Plan(_pricer(method, resolution, inverter, x, quotes.values[0]), free, None, given.max_steps)
    problem = Problem(model, quotes, given.box, None)

    def linearised(x: Array) -> Point:
        def add(i: Array, sums: Point) -> Point:
            parts = [leaf.value[i] if leaf.broadcasts else leaf.value for leaf in leaves(quotes)]
            new = linearised_at(x, problem._replace(quotes=jax.tree.unflatten(jax.tree.structure(quotes), parts)), plan)
            table = sums.extra.at[i].set(jnp.stack(new.extra, -1))
            return Point(x, sums.cost + new.cost, sums.gradient + new.gradient, sums.curvature + new.curvature, table)

        table = jnp.zeros((*quotes.values.shape, len(Compared._fields)))
        start = Point(x, jnp.zeros(()), jnp.zeros(x.size), jnp.zeros((x.size, x.size)), table)
        return jax.lax.fori_loop(0, given.pieces, add, start)

    end = search(linearised, problem, plan)
    return tuple(end.best), end.steps, end.stationary


def _loop_tiling(inputs: Any, method: Method, resolution: Resolution) -> Tiling:
    quotes = inputs[0]
    cheap = quotes.values, quotes.weights, quotes.option.payoff, quotes.market
    return Tiling(_LOOP_TILES, 40, 12, 1.5, cheap, threads=False)


def _penalised(trial: _Trial, penalty: Function | None, free: tuple[int, ...]) -> tuple[Array, Array]:
    return slopes_of(lambda x: (penalty_of(unflatten(trial.model, free, x), penalty), None), trial.x)[:2]


_MISSES, _PENALTY = Verb(Program(_misses, static=4), _tiling), Program(_penalised, static=1)


_SEARCH = Verb(Program(_searched, static=4), _loop_tiling)


def bare_fit(problem: Problem, plan: Plan, check: Callable[[], Any], report: Report | None) -> Outcome:
    """What `fit` gives, in NumPy. `check` runs before any compiling, and `report` after each trial."""
    model, quotes, method = problem.model, problem.quotes, plan.pricer.method
    if is_ours(method):
        option = reusable_option(quotes.option)
        model, quotes = (
            reusable_model(model),
            replaced(quotes, option=option, market=reusable_market(quotes.market, option)),
        )
    trial = _Trial(model, flatten(model, plan.free))
    plain = report is None and not _is_penalised(model, problem.penalty) and not _is_batch(model)
    small = type(method) in (Fourier, ClosedForm) and 1 < quotes.values.size <= _ROOM * math.prod(_LOOP_TILES[-1])
    end = _in_one_loop(quotes, trial, problem.box, plan, check) if plain and small else None
    with np.errstate(all="ignore"):
        return judged(end or _on_host(problem, quotes, trial, plan, check, report), problem, plan)


def _in_one_loop(quotes: Quotes, start: _Trial, box: Box, plan: Plan, check: Callable[[], Any]) -> Progress | None:
    """None if the quotes make too many pieces."""
    settings, steps = (*plan.pricer, plan.free), np.array(min(plan.max_steps, 2**30), "int32")
    pieces = cut(_SEARCH, (quotes, replaced(_Search, start=start, box=box, max_steps=steps, pieces=steps)), settings)
    if len(pieces) > _ROOM:
        return None
    values, real = pieces.stacked(_ROOM)
    values[0], values[-1] = np.where(real, values[0], np.nan), np.array(len(pieces), "int32")
    run = _SEARCH.program.executable(pieces.outline.structure, types_of(values), settings, _FOR_LOOP, check)
    (*best, table), steps, stationary = jax.tree.map(np.asarray, run(*values))
    point = Point._make([*best, Compared._make(np.moveaxis(pieces.joined(*table[: len(pieces)]), -1, 0))])
    return Progress._make([point, None, None, steps, None, None, stationary])


def _on_host(
    problem: Problem, quotes: Quotes, first: _Trial, plan: Plan, check: Callable[[], Any], report: Report | None
) -> Progress:
    model, start = first.model, first.x
    inputs, settings = (quotes.values, quotes.option, quotes.market, first), (*plan.pricer, plan.free)
    pieces = cut(_MISSES, inputs, settings)
    misses = pieces.bound(_MISSES.program, settings, check)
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

    return search(linearised, problem, plan)


def _is_penalised(model: Model, penalty: Function | None) -> bool:
    return penalty is not None or type(model).fit_penalty is not Model.fit_penalty


def _penalty(model: Model, start: Any, penalty: Function | None, free: tuple[int, ...]) -> Callable[..., Any] | None:
    """From the free parameters to the slopes of the extra residuals, and the residuals."""
    if not _is_penalised(model, penalty):
        return None

    def values(x: Any) -> Any:
        return jax.tree.flatten(checks.on_host((_Trial(model, x), penalty)))

    first, structure = values(start)
    run = _PENALTY.executable(structure, types_of(list(map(np.asarray, first))), (free,), FAST_TO_COMPILE, lambda: None)
    return lambda x: run(*values(x)[0])
