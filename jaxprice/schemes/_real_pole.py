"""Steps of a rational approximation to the exponential whose poles all lie on one real point."""

import math
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Polynomial

from jaxprice._core.batching import any_in_batch
from jaxprice._core.tables import table
from jaxprice.schemes._base import Scheme, System

# For each degree, a reciprocal of the pole that keeps the approximation under 1 in size on the left half-plane.
_GAMMA = {4: 0.25, 5: 0.25, 6: 0.19, 8: 0.16}


class RealPole(Scheme):
    """L-stable, of order `degree` - 1. It takes many solves, but one real factorisation where `Pade` takes three
    complex ones, which pays when the blocks are large. The steps follow from the tolerance and the spectrum.
    """

    degree: int = eqx.field(static=True, default=8)
    reads_mass_only: ClassVar[bool] = True

    def advance(self, system: System, state: Array, duration: Array) -> Array:
        growth, convection, angle = jax.lax.stop_gradient(system.spectrum)
        least = max(2.0, (0.1 / system.tol) ** (1 / 8))
        most = math.ceil(8 * least)
        travel = jnp.abs(convection) * jnp.sqrt(duration) + growth * duration
        steps = jnp.minimum(jnp.ceil(least * jnp.maximum(1.0 + 0.3 * angle**2, 0.6 * travel)), most)
        steps = jax.lax.stop_gradient(steps)
        step = duration / steps
        shift = 1 / (_GAMMA[self.degree] * step)
        solve = system.operator.factor(shift)

        def moved(state: Array, index: Array) -> Array:
            # Horner's rule in the resolvent. The forcing's amplitudes are extra unknowns, which it only scales.
            start = state, jnp.exp(system.rates * index * step)

            def resolve(sums: tuple[Array, Array], weight: Array) -> tuple[tuple[Array, Array], None]:
                total, amplitudes = (so_far + weight * part for so_far, part in zip(sums, start, strict=True))
                amplitudes = amplitudes * shift / (shift - system.rates)
                forcing = sum(a * f for a, f in zip(amplitudes, system.forcing, strict=True))
                return (solve(shift * system.operator.mass(total) + forcing), amplitudes), None

            weights = jnp.asarray(_weights(self.degree), state.dtype)
            return jax.lax.scan(resolve, jax.tree.map(jnp.zeros_like, start), weights)[0][0]

        def take(state: Array, index: Array) -> tuple[Array, None]:
            live = index < steps
            return jax.lax.cond(
                any_in_batch(live), lambda: jnp.where(live, moved(state, index), state), lambda: state
            ), None

        # Without the checkpoint, reverse mode would keep a copy of the factors for every step.
        return jax.lax.scan(jax.checkpoint(take, prevent_cse=False), state, jnp.arange(most))[0]


@table
def _weights(degree: int) -> np.ndarray:
    """The c with exp(z) about the sum of c[j] / (1 - gamma z)^(degree - j)."""
    gamma = _GAMMA[degree]
    series = Polynomial([1 / math.factorial(k) for k in range(degree)])
    numerator = (Polynomial([1, -gamma]) ** degree * series).truncate(degree)
    return numerator(Polynomial([1 / gamma, -1 / gamma])).coef
