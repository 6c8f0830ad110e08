"""A bare fit whose minimiser runs in NumPy. Only the model's misses and their slopes are compiled, in pieces."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core import checks
from jaxprice._core.arithmetic import float_type
from jaxprice._core.compiling import FAST_TO_COMPILE, Program
from jaxprice._core.fields import Function
from jaxprice._core.pieces import Pieces, types_of
from jaxprice._core.threads import in_threads
from jaxprice._core.tiling import Tiling
from jaxprice._verbs.running import Verb, cut
from jaxprice.calibration._minimise import Point, Progress
from jaxprice.calibration._parameters import flatten, unflatten
from jaxprice.calibration._quotes import Compared, Quotes
from jaxprice.calibration._traced_fit import (
    Plan,
    Problem,
    in_reverse,
    penalty_of,
    placed,
    search,
    slopes_of,
)
from jaxprice.calibration._trial import Trial, is_batch, is_penalised, pricer_for
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods import Fourier, Method, Resolution
from jaxprice.models import Model

Report = Callable[[int, float], Any]

_ROUNDS = 8
_SETTLED = 0.02  # a correction of this share of the residuals leaves the sum within its square of the least
_ROUGHEST = 0.05  # the share of a quote by which a method may be wrong, and its slopes still trusted


def _misses(
    values: Array,
    option: Option,
    market: Market,
    trial: Trial,
    method: Method,
    resolution: Resolution,
    inverter: Any,
    free: tuple[int, ...],
    with_slopes: bool,
) -> dict[str, Array]:
    quotes, pricer = Quotes(values, values, option, market), pricer_for(method, resolution, inverter, trial.x, values)
    if not with_slopes:
        pricer = pricer._replace(resolution=resolution._replace(compact=True))

    def compare(x: Array) -> tuple[Array, Compared]:
        found = pricer.compare(unflatten(trial.model, free, x), quotes)
        return found.misses, found

    if not with_slopes:
        return {"table": jnp.stack(compare(trial.x)[1], -1)}
    slopes, _, found = slopes_of(compare, trial.x, in_reverse(trial.x, values))
    return {"table": jnp.concatenate([jnp.stack(found, -1), slopes], -1)}  # one array is quicker to fetch


def _tiling(inputs: Any, method: Method, resolution: Resolution) -> Tiling | None:
    _, option, market, trial = inputs
    # A model that is itself a batch cannot be given to every piece whole.
    if is_batch(trial.model) or (tiling := method.tiling(option, trial.model, market, resolution)) is None:
        return None
    tiles = ((32, 1), (5, 52)) if type(method) is Fourier else tiling.tiles  # one loop serves the small ones
    return tiling._replace(tiles=tiles, cheap=(tiling.cheap, inputs[0]))


def _penalised(trial: Trial, penalty: Function | None, free: tuple[int, ...]) -> tuple[Array, Array]:
    return slopes_of(lambda x: (penalty_of(unflatten(trial.model, free, x), penalty), None), trial.x)[:2]


_MISSES, _PENALTY = Verb(Program(_misses, static=5), _tiling), Program(_penalised, static=1)


class _Padding(NamedTuple):
    """Where the free parameters lie among those that the programs take."""

    first: Any
    own: np.ndarray

    def fill(self, x: Any) -> np.ndarray:
        filled = np.array(self.first, float_type())
        filled[self.own] = x
        return filled

    def cut(self, table: Any, kept: int = 0) -> np.ndarray:
        """Without the spare parameters' columns, which follow `kept` others."""
        table = np.asarray(table, float)
        if self.own.all() or table.shape[-1] == kept:
            return table
        return table[..., np.append(np.ones(kept, bool), self.own)]


class _Table(NamedTuple):
    """From the free parameters to a row for each quote: how it is `Compared`, and then the slopes of its miss."""

    pieces: Pieces
    settings: tuple[Any, ...]
    check: Callable[[], Any]
    padding: _Padding

    def prepare(self) -> Callable[..., Any]:
        return self.pieces.bound(_MISSES.program, self.settings, self.check)

    def __call__(self, x: Any) -> np.ndarray:
        self.pieces.replace(-1, self.padding.fill(x))
        return self.padding.cut(self.pieces.run(self.prepare())["table"], len(Compared._fields))


class HostFit:
    """`quotes` and `first` are those of `problem`, restated to share programs. If padded, `own` marks its values."""

    def __init__(
        self,
        problem: Problem,
        quotes: Quotes,
        first: Trial,
        own: np.ndarray | None,
        plan: Plan,
        check: Callable[[], Any],
        report: Report | None,
    ) -> None:
        self._problem, self._quotes, self._first, self._plan = problem, quotes, first, plan
        self._check, self._report, self._trials, self._least = check, report, 0, math.inf
        start = flatten(problem.model, plan.free)
        whole = _Padding(start, np.ones(start.size, bool))
        self._padding = whole if own is None else _Padding(first.x, own.ravel())
        # The user's penalty is given the model as the user stated it.
        model, padding = (problem.model, whole) if problem.penalty else (first.model, self._padding)
        self._extra = _penalty(model, padding, problem.penalty, plan.free)
        self._counted = quotes.counted & (quotes.weights > 0)
        self._weights = np.sqrt(np.broadcast_to(quotes.weights, self._counted.shape)[self._counted].astype(float))

    def exact(self, start: Any, steps: int) -> Progress:
        """The search from `start`, to which so many `steps` have led."""
        return self._search(self._table(self._plan.pricer.method, True), start, steps, 0.0)

    def steered_by(self, rough: Method) -> Progress:
        """The search on a `rough` method's misses, corrected after each round to the true ones.

        Where the rough method proves too far out, the true slopes take over.
        """
        roughly, truly = self._table(rough, True), self._table(self._plan.pricer.method, False)
        x, steps, correction = self._first.x[self._padding.own], 0, np.zeros(self._counted.shape)
        in_threads(lambda table: table.prepare(), [truly, roughly])  # the first time, they compile side by side
        quoted = np.abs(self._quotes.values[self._counted])
        for _ in range(_ROUNDS):
            end = self._search(roughly, x, steps, correction)
            x, steps = placed(end.best.z, self._problem, self._plan), int(end.steps)
            found, used = _compared(truly(x)), end.best.extra.misses
            correction = correction + np.where(self._counted, found.misses - used, 0.0)
            if not np.all(np.abs(correction[self._counted]) <= _ROUGHEST * quoted):
                break
            noise = 0.1 * self._plan.pricer.resolution.tol * self._size(found.unit)
            settled = self._size(found.misses - used) <= max(_SETTLED * self._size(found.misses), noise)
            if settled or steps >= self._plan.max_steps:
                cost = end.best.cost + self._size(found.misses) ** 2 - self._size(used) ** 2
                return end._replace(best=end.best._replace(cost=cost, extra=found), stationary=end.stationary & settled)
        return self.exact(x, steps)

    def _size(self, values: Any) -> float:
        return math.sqrt(np.sum((self._weights * values[self._counted]) ** 2))

    def _table(self, method: Method, with_slopes: bool) -> "_Table":
        quotes, settings = self._quotes, (method, *self._plan.pricer[1:], self._plan.free, with_slopes)
        pieces = cut(_MISSES, (quotes.values, quotes.option, quotes.market, self._first), settings)
        return _Table(pieces, settings, self._check, self._padding)

    def _search(self, table_at: _Table, start: Any, steps: int, correction: Any) -> Progress:
        def linearised(x: Any) -> Point:
            table = table_at(x)
            found = _compared(table)._replace(misses=table[..., 0] + correction)
            residuals = self._weights * found.misses[self._counted]
            jacobian = self._weights[:, None] * table[self._counted][:, len(found) :]
            if self._extra is not None:
                slopes, more = self._extra(x)
                jacobian, residuals = np.vstack([jacobian, slopes]), np.append(residuals, more)
            # BLAS would wake its threads, which then spin on the cores that the pieces need.
            curvature = jacobian.T @ jacobian if jacobian.size < 2000 else np.einsum("ij,ik", jacobian, jacobian)
            cost = np.sum(residuals**2)
            if self._report is not None:
                self._trials, self._least = self._trials + 1, np.fmin(self._least, cost)
                self._report(self._trials - 1, float(self._least))
            return Point(x, cost, np.einsum("i,ij", residuals, jacobian), curvature, found)

        problem = self._problem._replace(model=unflatten(self._problem.model, self._plan.free, start))
        end = search(linearised, problem, self._plan._replace(max_steps=self._plan.max_steps - steps))
        return end._replace(steps=end.steps + steps)


def _compared(table: np.ndarray) -> Compared:
    return Compared._make(table[..., i] for i in range(len(Compared._fields)))


def _penalty(
    model: Model, padding: _Padding, penalty: Function | None, free: tuple[int, ...]
) -> Callable[..., Any] | None:
    """From the free parameters to the slopes of the extra residuals, and the residuals."""
    if not is_penalised(model, penalty):
        return None

    def values(x: Any) -> Any:
        return jax.tree.flatten(checks.on_host((Trial(model, x), penalty)))

    first, structure = values(padding.first)
    run = _PENALTY.executable(structure, types_of(list(map(np.asarray, first))), (free,), FAST_TO_COMPILE, lambda: None)

    def extra(x: Any) -> tuple[np.ndarray, Any]:
        slopes, residuals = run(*values(padding.fill(x))[0])
        return padding.cut(slopes), residuals

    return extra
