"""One step of a rational approximation to the exponential, with the forcing folded into the state.

A forcing term f exp(rate t) is an extra unknown w with w' = rate w, and its resolvent is 1 / (z - rate). So the
step is exact in the forcing to the same degree as it is in the operator.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.switch import mapped
from jaxprice.schemes._base import System


def resolvents(system: System, shifts: Array) -> Callable[[Array, Array | float], Array]:
    """Factor once. The result maps a state and its time to the Laplace transform, at each shift, of what follows."""
    solvers, by_shift = mapped(system.operator.factor, shifts, system.switch)

    def transform(state: Array, time: Array | float) -> Array:
        load = system.operator.mass(state)

        def at(solver: Callable[[Array], Array], shift: Array) -> Array:
            amplitudes = jnp.exp(system.rates * time) / (shift - system.rates)
            return solver(sum((a * f for a, f in zip(amplitudes, system.forcing, strict=True)), load + 0 * shift))

        return jax.vmap(at, (by_shift, 0))(solvers, shifts)

    return transform


def real_sum(weights: Array, terms: Array) -> Array:
    """The real part of a weighted sum along the first axis."""
    weights = weights.reshape(weights.shape + (1,) * (terms.ndim - 1))
    return jnp.sum(weights.real * terms.real - weights.imag * terms.imag, axis=0)
