"""What the motion of an American's exercise boundary adds to its second derivatives.

On a mesh, the price is smooth until a point changes between held and exercised, and then has a small kink. Autodiff
sees only the smooth part, which is enough for first derivatives. The kinks' share of a second derivative is as large as
the rest. It is the change in the gradient over a step that crosses many of them, less the smooth part of that change.

All of this is traced only when a second derivative is asked for, and in neither the spot nor today's factor.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree

from jaxprice._core.arithmetic import own_arithmetic
from jaxprice._core.batching import batch_first
from jaxprice._core.trees import Leaf, leaves
from jaxprice.methods.pde._solver import Solver
from jaxprice.methods.problem._timeline import event_dates

# Each input moves by this share of its size, which takes the boundary past a point or two at each time and factor.
_STEP = 0.1
_LEAST_RATE, _LEAST_SIGNED = 0.01, 0.3  # the size of a rate, or of a parameter of either sign, that is near zero

# Gives a contract's price, and whether it is exercised today.
Price = Callable[[Any], tuple[Array, Array]]


def kinks_share(price: Price, solver: Solver) -> Array:
    """Zero, with the second derivatives that autodiff of `price(solver)` lacks."""
    values, structure = jax.tree.flatten(solver)
    read = solver.market.spot, solver.model.factor_start
    moving = [not any(value is each for each in read) for value in values]
    values = [value if moves else jax.lax.stop_gradient(value) for value, moves in zip(values, moving, strict=True)]

    def slopes_in(chosen: list[int], values: list[Array]) -> list[Array]:
        @jax.custom_jvp
        def slopes(values: list[Array]) -> list[Array]:
            return [_zeros(values, values[i].shape) for i in chosen]

        @functools.partial(slopes.defjvp, symbolic_zeros=True)
        @own_arithmetic
        def _(primals: Any, tangents: Any) -> tuple[list[Array], list[Array]]:
            others, unravel = _moved(*tangents), ravel_pytree([primals[0][i] for i in chosen])[1]
            matrix = _missing(price, jax.tree.unflatten(structure, jax.lax.stop_gradient(*primals)), chosen, others)
            return slopes(*primals), unravel(ravel_pytree([tangents[0][i] for i in others])[0] @ matrix)

        return slopes(values)

    @jax.custom_jvp
    def share(values: list[Array]) -> Array:
        return _zeros(values, ())

    @functools.partial(share.defjvp, symbolic_zeros=True)
    @own_arithmetic
    def _(primals: Any, tangents: Any) -> tuple[Array, Array]:
        chosen, zero = _moved(*tangents), share(*primals)
        pairs = zip(slopes_in(chosen, *primals), chosen, strict=True)
        return zero, sum((jnp.sum(slope * tangents[0][i]) for slope, i in pairs), jnp.zeros(()))

    return share(values)


def _moved(tangents: list[Any]) -> list[int]:
    return [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]


def _zeros(values: list[Array], shape: tuple[int, ...]) -> Array:
    """Zeros that a `vmap` maps wherever it maps any of `values`, as it does their derivatives."""
    return batch_first(jnp.zeros(shape) + sum(jnp.where(jnp.any(value), 0.0, 0.0) for value in values))


def _missing(price: Price, solver: Solver, chosen: list[int], others: list[int]) -> Array:
    """A row for each number in the leaves `others`, and a column for each in the leaves `chosen`."""
    (values, structure), both = jax.tree.flatten(solver), sorted({*chosen, *others})
    start, unravel = ravel_pytree([values[i] for i in both])
    owners = np.repeat(both, [values[i].size for i in both])
    found = list(leaves(solver))
    steps = ravel_pytree([_step(found[i], solver) for i in both])[0]

    def at(inputs: Array) -> tuple[Array, Array]:
        moved = dict(zip(both, unravel(inputs), strict=True))
        return price(jax.tree.unflatten(structure, [moved.get(i, value) for i, value in enumerate(values)]))

    def row(index: Array) -> Array:
        way, step = (jnp.arange(start.size) == index).astype(start.dtype), steps[index]
        (down, here, up), (lower, middle, upper), (left, inside, right) = jax.lax.map(
            lambda side: jax.jvp(jax.grad(at, has_aux=True), (start + side * step * way,), (way,), has_aux=True),
            jnp.array([-1.0, 0.0, 1.0]),
        )
        length = jnp.where(step > 0, step, 1.0)
        # The second derivative jumps where today's spot is exercised, so no step may cross to there.
        central = (up - down) / (2 * length) - (lower + 4 * middle + upper) / 6
        above, below = (up - here) / length - (middle + upper) / 2, (here - down) / length - (lower + middle) / 2
        return jnp.select([inside | (left & right) | (step == 0), left, right], [0 * here, above, below], central)

    return jax.lax.map(row, np.flatnonzero(np.isin(owners, others)))[:, np.isin(owners, chosen)]


def _step(leaf: Leaf, solver: Solver) -> Array:
    """A step that stays in the field's range, and takes no date past another and no barrier past the spot."""
    option, value, size = solver.option, leaf.value, jnp.abs(leaf.value)
    room = jnp.full(value.shape, jnp.inf)
    if leaf.range is not None:
        room = jnp.minimum(value - leaf.range.lower, leaf.range.upper - value)
    if leaf.name == "Option.maturity" or leaf.name.endswith("times"):
        gaps = jnp.abs(value[..., None] - event_dates(option, solver.market))
        room = jnp.minimum(room, jnp.min(jnp.where(gaps > 0, gaps, jnp.inf), axis=-1))
    elif leaf.name in ("Market.rate", "Market.dividend_yield", "Curve.zero_rates"):
        size = jnp.maximum(size, _LEAST_RATE)
    elif any(value is each for each in jax.tree.leaves(option)):
        size *= jnp.minimum(solver.model.scales_at(solver.market.spot, option.maturity).widths().diffusive, 1.0)
        if leaf.name in ("Barrier.lower", "Barrier.upper"):
            room = jnp.abs(value - solver.market.spot)
    elif leaf.range is not None and leaf.range.lower < 0:
        size = jnp.maximum(size, _LEAST_SIGNED)
    return jnp.minimum(_STEP * size, room / 2)
