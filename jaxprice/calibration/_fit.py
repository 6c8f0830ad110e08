"""The traceable core of a fit, differentiable through its optimality condition."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import epsilon, own_arithmetic
from jaxprice._core.fields import Function
from jaxprice._core.linalg import eigh, solve
from jaxprice._core.status import Status
from jaxprice.calibration._minimise import Point, Progress, descend, levenberg_marquardt, with_second_try
from jaxprice.calibration._parameters import Box, Coordinates, flatten, unflatten
from jaxprice.calibration._quotes import Pricer, Quotes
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


def _residuals(x: Array, problem: Problem, plan: Plan) -> tuple[Array, tuple[Array, Array]]:
    """What is squared and summed, with each quote's own miss and status."""
    model, quotes = unflatten(problem.model, plan.free, x), problem.quotes
    misses, status = plan.pricer.compare(model, quotes)
    counted = quotes.counted & (quotes.weights > 0)
    weighted = jnp.where(counted, misses, 0.0) * jnp.sqrt(jnp.where(counted, quotes.weights, 1.0))
    extra = model.fit_penalty() if problem.penalty is None else problem.penalty.restore()(model)
    return jnp.concatenate([jnp.ravel(part) for part in jax.tree.leaves((weighted, extra))]), (misses, status)


def _cost(x: Array, problem: Problem, plan: Plan) -> Array:
    return jnp.sum(_residuals(x, problem, plan)[0] ** 2)


@eqx.filter_custom_jvp
def fit(problem: Problem, *, plan: Plan) -> Outcome:
    quotes, box, tol = problem.quotes, problem.box, plan.pricer.resolution.tol
    coordinates = Coordinates(problem.model, plan.free)
    lower, upper = coordinates.of(box.lower), coordinates.of(box.upper)
    given = flatten(problem.model, plan.free)
    start = coordinates.of(jnp.clip(coordinates.inside(given), box.lower, box.upper))

    def placed(z: Array) -> Array:
        # Exactly on a bound where it rests on one, whatever the rounding.
        x = jnp.clip(coordinates.point(z), box.lower, box.upper)
        return jnp.where(z <= lower, box.lower, jnp.where(z >= upper, box.upper, x))

    @jax.jit
    def evaluate(z: Array) -> Point:
        def both(x: Array) -> tuple[Array, Any]:
            residuals, extra = _residuals(x, problem, plan)
            return residuals, (residuals, extra)

        differentiate = jax.jacrev if z.size > 4 * quotes.values.size else jax.jacfwd
        jacobian, (residuals, extra) = differentiate(both, has_aux=True)(placed(z))
        jacobian *= coordinates.slope(z)
        return Point(z, residuals @ residuals, residuals @ jacobian, jacobian.T @ jacobian, extra)

    def cost(z: Array) -> Array:
        x = coordinates.point(z)
        return _cost(jax.lax.stop_gradient(placed(z)) + (x - jax.lax.stop_gradient(x)), problem, plan)

    def minimise(z: Array, steps: Array | int) -> Progress:
        return levenberg_marquardt(evaluate, z, lower, upper, tol, steps)

    def restart(end: Point) -> Array:
        return jnp.clip(coordinates.revived(end.z, jnp.diag(end.curvature)), lower, upper)

    if plan.optimizer is None:
        progress = with_second_try(jax.jit(minimise), restart, start, plan.max_steps)
    else:
        z, steps = descend(cost, plan.optimizer, start, lower, upper, tol, plan.max_steps)
        progress = minimise(z, 0)._replace(steps=steps)  # only to judge it

    best = progress.best
    misses, statuses = best.extra
    counted = quotes.counted
    weights = jnp.where(counted, quotes.weights, 0.0)
    # In an exact fit the residuals are only the pricer's error, which has no minimum to find, so it counts as
    # converged.
    unit = 10.0 if plan.pricer.inverter else jnp.where(counted, quotes.option.scale(quotes.market.spot), 0.0)
    exact = best.cost <= jnp.sum(weights * (tol * unit) ** 2)
    converged = jnp.isfinite(best.cost + best.curvature.sum()) & (exact | progress.stationary)
    status = jnp.where(jnp.any(counted & (statuses != Status.OK)), Status.INACCURATE, Status.OK)
    status = jnp.where(converged, status, Status.NOT_CONVERGED)
    invalid = jnp.any(counted & ((statuses == Status.INVALID_INPUT) | ~(weights >= 0) | jnp.isinf(weights)))
    invalid |= ~jnp.any(counted) | ~jnp.all(box.lower <= box.upper)

    spare = counted.sum() - given.size
    variance = jnp.where(spare > 0, jnp.sum(jnp.where(counted, weights * misses**2, 0.0)) / spare, jnp.nan)
    spread = jnp.sqrt(variance * _inverse_diagonal(best.curvature)) * coordinates.slope(best.z)
    spread = jnp.where(jnp.diag(best.curvature) == 0, jnp.inf, spread)
    misses = jnp.where(statuses == Status.INVALID_INPUT, jnp.nan, misses)
    return Outcome(placed(best.z), misses, spread, jnp.where(invalid, Status.INVALID_INPUT, status), progress.steps)


def _balance(matrix: Array) -> Array:
    """The scale of each row and column that gives a unit diagonal."""
    size = jnp.abs(jnp.diag(matrix))
    return jax.lax.rsqrt(jnp.where(size > 0, size, 1.0))


def _inverse_diagonal(matrix: Array) -> Array:
    """The variances, which are huge along the directions that the quotes do not determine."""
    scale = _balance(matrix)
    values, axes = eigh(scale[:, None] * matrix * scale)
    return scale**2 * jnp.sum(axes**2 / jnp.maximum(values, epsilon()), axis=1)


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
            residuals, (misses, _) = _residuals(x, problem, plan)
            return residuals @ residuals, misses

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
