"""The chance that paths leave the domain, from a rough solve of its own.

A solve and its coarser twin draw their ends from one survey. If that missed some of the variance, a strike or a barrier
beyond both is worth nothing to either, and they agree. The solve here asks the survey only where the ends are.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.grids._elements.space import ElementSpace
from jaxprice.methods.pde._domain import Domain, Frame
from jaxprice.methods.pde.two_factor._equation import Lines
from jaxprice.methods.pde.two_factor.varying._equation import VaryingEquation

_ELEMENTS, _DEGREE, _NODES = 12, 4, 12
# About the most of the contract's scale that is lost with a path that stops at an end, if its value jumps or not.
_STEEP_LOSS, _LOSS = 0.5, 0.1
_CUT_LOSS = 20.0  # tolerances, for paths that a cut end holds back by the whole range of the factor


def escaped(solver: Any, steep: bool) -> Array:
    """What that may cost a contract of a frozen `solver`, over its scale. It is `steep` if its value jumps anywhere."""
    market, maturity, zero = solver.market, solver.option.maturity, jnp.zeros(())
    sizes = solver.sizes()._replace(elements=_ELEMENTS, degree=_DEGREE, nodes=_NODES, steps=0)
    spread = solver.spread(solver.origin(), sizes.digits)
    ends, unit = jnp.stack(spread.reach(zero)), 2 * spread.total
    first, last = jnp.arcsinh(ends / unit)
    space = ElementSpace(unit * jnp.sinh(first + (last - first) * np.linspace(0.0, 1.0, _ELEMENTS + 1)), _DEGREE)
    domain = Domain(space, Frame(spread.start, zero + 1, zero), jnp.zeros(2, dtype=bool))
    equation = VaryingEquation(solver.model.sketch(), market, domain, maturity, sizes, solver.steps())

    # A low spot has little to lose. The lowest end stands for zero, where paths do stop.
    low = jnp.where(steep & (ends[0] > -sizes.digits / 2), 1.0, jnp.minimum(3 * jnp.exp(ends[0]), 1.0))
    lost = jnp.zeros((3, 2)).at[0].set((_STEEP_LOSS if steep else _LOSS) * jnp.stack([low, zero + 1]))
    lines, edges = Lines(lost, lost, jnp.zeros(3)), equation.steps.over(zero, maturity, maturity)
    count, weights = jnp.sum(edges < edges[-1]), _CUT_LOSS * solver.resolution.tol * equation.points.weights

    def step(done: Array, values: Array) -> Array:
        start, stop = edges[count - 1 - done], edges[count - done]
        return equation.step(values, start, stop, lines, zero, weights * _held_back(equation, (start + stop) / 2))

    values = jnp.zeros((_DEGREE + 1, _ELEMENTS, _NODES)).at[0, 0].set(lost[0, 0]).at[-1, -1].set(lost[0, 1])
    state = equation.points.state(jax.lax.stop_gradient(jax.lax.fori_loop(0, count, step, values)))
    today = state @ equation.axis.cardinals(jnp.asarray(solver.model.factor_start, float))
    return jax.lax.stop_gradient(jnp.abs(space.evaluate(today, jnp.zeros(2), zero)))


def _held_back(equation: VaryingEquation, time: Array) -> Array:
    """At each node, the rate at which the drift and the noise that a cut end lacks would cross the factor's range."""
    model, nodes = equation.model, equation.nodes
    size, outward = nodes[-1] - nodes[0], np.r_[-1.0, np.zeros(nodes.size - 2), 1.0]
    drift, noise = model.factor_drift(nodes, time) / size, model.factor_vol(nodes, time) / size
    return jnp.maximum(drift * outward, 0.0) + (noise * outward) ** 2
