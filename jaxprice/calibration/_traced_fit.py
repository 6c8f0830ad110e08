"""The traceable core of a fit, differentiable through its optimality condition."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import epsilon, own_arithmetic
from jaxprice._core.fields import Function
from jaxprice._core.linalg import solve
from jaxprice._core.numpy_or_jax import eigh, is_on_host, module_of
from jaxprice._core.status import Status
from jaxprice.calibration._minimise import Point, Progress, descend, levenberg_marquardt, with_second_try
from jaxprice.calibration._parameters import Box, Coordinates, flatten, unflatten
from jaxprice.calibration._quotes import Compared, Pricer, Quotes
from jaxprice.models import Model


class Plan(NamedTuple):
    """The static settings of a fit."""

    pricer: Pricer
    free: tuple[int, ...]
    optimizer: Any
    max_steps: int


class Problem(NamedTuple):
    model: Model
    quotes: Quotes
    box: Box
    penalty: Function | None


class Outcome(NamedTuple):
    x: Array
    misses: Array
    standard_errors: Array
    status: Array
    steps: Array


def penalty_of(model: Model, penalty: Function | None) -> Array:
    extra = model.fit_penalty() if penalty is None else penalty.restore()(model)
    return jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, jax.tree.leaves(extra))])


def _residuals(x: Array, problem: Problem, plan: Plan) -> tuple[Array, Compared]:
    """What is squared and summed, and how each quote is met."""
    model, quotes = unflatten(problem.model, plan.free, x), problem.quotes
    found = plan.pricer.compare(model, quotes)
    counted = quotes.counted & (quotes.weights > 0)
    weighted = jnp.where(counted, found.misses, 0.0) * jnp.sqrt(jnp.where(counted, quotes.weights, 1.0))
    return jnp.append(weighted, penalty_of(model, problem.penalty)), found


def slopes_of(fn: Callable[[Array], tuple[Array, Any]], x: Array, reverse: bool = False) -> tuple[Array, Array, Any]:
    """The Jacobian of the first thing that `fn` returns, that thing, and the second."""

    def both(x: Array) -> tuple[Array, Any]:
        found = fn(x)
        return found[0], found

    jacobian, (value, extra) = (jax.jacrev if reverse else jax.jacfwd)(both, has_aux=True)(x)
    return jacobian, value, extra


class _Frame:
    """A problem's box and start in the coordinates of the search."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.coordinates, self._box = Coordinates(problem.model, plan.free), problem.box
        self.lower, self.upper = map(self.coordinates.of, problem.box)
        given = self.coordinates.inside(flatten(problem.model, plan.free))
        self.start = self.coordinates.of(module_of(given).clip(given, *problem.box))

    def placed(self, z: Array) -> Array:
        # Exactly on a bound where it rests on one, whatever the rounding.
        xp, box = module_of(z), self._box
        x = xp.clip(self.coordinates.point(z), box.lower, box.upper)
        return xp.where(z <= self.lower, box.lower, xp.where(z >= self.upper, box.upper, x))


def placed(z: Array, problem: Problem, plan: Plan) -> Array:
    """The parameters at a point of the search."""
    return _Frame(problem, plan).placed(z)


def search(linearised: Callable[[Array], Point], problem: Problem, plan: Plan) -> Progress:
    """Minimise, given the sum of squares and its Gauss-Newton model in the parameters themselves."""
    frame, tol = _Frame(problem, plan), plan.pricer.resolution.tol
    coordinates, xp = frame.coordinates, module_of(frame.start)
    once: Any = (lambda fn: fn) if is_on_host(frame.start) else jax.jit  # traced once, however often it is called

    @once
    def evaluate(z: Array) -> Point:
        point, slope = linearised(frame.placed(z)), coordinates.slope(z)
        return Point(z, point.cost, point.gradient * slope, slope[:, None] * point.curvature * slope, point.extra)

    def cost(z: Array) -> Array:
        x = coordinates.point(z)
        x = jax.lax.stop_gradient(frame.placed(z)) + (x - jax.lax.stop_gradient(x))
        return jnp.sum(_residuals(x, problem, plan)[0] ** 2)

    def minimise(z: Array, steps: Array | int) -> Progress:
        return levenberg_marquardt(evaluate, z, frame.lower, frame.upper, tol, steps)

    def restart(end: Point) -> Array:
        return xp.clip(coordinates.revived(end.z, xp.diag(end.curvature)), frame.lower, frame.upper)

    if plan.optimizer is None:
        return with_second_try(once(minimise), restart, frame.start, plan.max_steps)
    z, steps = descend(cost, plan.optimizer, frame.start, frame.lower, frame.upper, tol, plan.max_steps)
    return minimise(z, 0)._replace(steps=steps)  # only to judge it


def judged(progress: Progress, problem: Problem, plan: Plan) -> Outcome:
    frame, best, quotes, box = _Frame(problem, plan), progress.best, problem.quotes, problem.box
    xp, (misses, statuses, unit), counted = module_of(best.z), best.extra, quotes.counted
    weights = xp.where(counted, quotes.weights, 0.0)
    # In an exact fit the residuals are only the pricer's error, which has no minimum to find, so it counts as
    # converged.
    exact = best.cost <= xp.sum(weights * (plan.pricer.resolution.tol * xp.where(counted, unit, 0.0)) ** 2)
    converged = xp.isfinite(best.cost + best.curvature.sum()) & (exact | progress.stationary)
    status = xp.where(xp.any(counted & (statuses != Status.OK)), Status.INACCURATE, Status.OK)
    status = xp.where(converged, status, Status.NOT_CONVERGED)
    invalid = xp.any(counted & ((statuses == Status.INVALID_INPUT) | ~(weights >= 0) | xp.isinf(weights)))
    invalid |= ~xp.any(counted) | ~xp.all(box.lower <= box.upper)

    spare = counted.sum() - best.z.size
    variance = xp.where(spare > 0, xp.sum(xp.where(counted, weights * misses**2, 0.0)) / spare, xp.nan)
    spread = xp.sqrt(variance * _inverse_diagonal(best.curvature)) * frame.coordinates.slope(best.z)
    spread = xp.where(xp.diag(best.curvature) == 0, xp.inf, spread)
    misses = xp.where(statuses == Status.INVALID_INPUT, xp.nan, misses)
    status = xp.where(invalid, Status.INVALID_INPUT, status)
    return Outcome(frame.placed(best.z), misses, spread, status, progress.steps)


def in_reverse(x: Array, quotes: Array) -> bool:
    """Whether that is the quicker way to the slopes."""
    return x.size > 4 * quotes.size


def linearised_at(x: Array, problem: Problem, plan: Plan) -> Point:
    reverse = in_reverse(x, problem.quotes.values)
    jacobian, residuals, found = slopes_of(lambda x: _residuals(x, problem, plan), x, reverse)
    return Point(x, residuals @ residuals, residuals @ jacobian, jacobian.T @ jacobian, found)


@eqx.filter_custom_jvp
def fit(problem: Problem, *, plan: Plan) -> Outcome:
    return judged(search(lambda x: linearised_at(x, problem, plan), problem, plan), problem, plan)


def _balance(matrix: Array) -> Array:
    """The scale of each row and column that gives a unit diagonal."""
    size = abs(matrix.diagonal())
    return module_of(size).where(size > 0, size, 1.0) ** -0.5


def _inverse_diagonal(matrix: Array) -> Array:
    """The variances, which are huge along the directions that the quotes do not determine."""
    scale = _balance(matrix)
    values, axes = eigh(scale[:, None] * matrix * scale)
    return scale**2 * (axes**2 / values.clip(epsilon())).sum(axis=1)


@fit.def_jvp
@own_arithmetic
def _fit_slopes(primals: Any, tangents: Any, *, plan: Plan) -> tuple[Outcome, Outcome]:
    """At the optimum, each parameter either has a zero gradient or rests on its bound; both stay so."""
    (problem,), (moved,) = primals, tangents
    outcome = fit(problem, plan=plan)
    x = jnp.where(outcome.status == Status.INVALID_INPUT, jnp.nan_to_num(outcome.x), outcome.x)
    at_lower, at_upper = outcome.x <= problem.box.lower, outcome.x >= problem.box.upper

    @jax.jit
    def conditions(x: Array, problem: Problem) -> tuple[Array, Array]:
        def cost(x: Array) -> tuple[Array, Array]:
            residuals, found = _residuals(x, problem, plan)
            return residuals @ residuals, found.misses

        gradient, misses = jax.grad(cost, has_aux=True)(x)
        bound = jnp.where(at_lower, problem.box.lower, problem.box.upper)
        return jnp.where(at_lower | at_upper, x - bound, gradient), misses

    hessian, jacobian = jax.jacfwd(conditions)(x, problem)
    _, pushes = eqx.filter_jvp(lambda problem: conditions(x, problem), (problem,), (moved,))
    push, direct = (jnp.zeros_like(a) if b is None else b for a, b in zip((x, outcome.misses), pushes, strict=True))
    # A parameter that changes nothing, such as the size of jumps that never come, stays where it is.
    idle = jnp.diag(hessian) == 0
    scale = jnp.where(idle, 0.0, _balance(hessian))
    balanced = scale[:, None] * hessian * scale + jnp.diag(idle + 8 * epsilon())
    shift = -scale * solve(balanced, scale * push)
    return outcome, Outcome(shift, direct + jacobian @ shift, None, None, None)  # type: ignore[arg-type]
