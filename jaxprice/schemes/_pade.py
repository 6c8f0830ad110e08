"""Steps of a subdiagonal Pade approximant to the exponential, in partial fractions."""

import math
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.batching import any_in_batch
from jaxprice._core.switch import chosen
from jaxprice._core.tables import table
from jaxprice.schemes._base import Scheme, System
from jaxprice.schemes._forcing import real_sum, resolvents


class Pade(Scheme):
    """Equal steps of a Pade approximant to the exponential: L-stable, of order 2 degree - 1, for any stable spectrum.

    Args:
        steps: The number of equal steps in each stretch between dates. By default it follows from the tolerance
            and the drift.
        degree: 2, 4, 6 or 8; it costs half as many complex factorisations. By default 6, or 4 in float32, where the
            partial fractions lose too many digits.

    Examples:
        >>> method = jp.PDE(scheme=jp.schemes.Pade(steps=8))
        >>> print(f"{jp.price(call, model, market, method=method, tol=1e-3):.2f}")
        10.45
    """

    steps: int | None = eqx.field(static=True, default=None)
    degree: int | None = eqx.field(static=True, default=None)
    reads_mass_only: ClassVar[bool] = True

    def __check_init__(self) -> None:
        if self.steps is not None and self.steps < 1:
            raise ValueError(f"Pade.steps must be at least 1, got {self.steps}")
        if self.degree not in (None, 2, 4, 6, 8):
            raise ValueError(f"Pade.degree must be 2, 4, 6 or 8, got {self.degree}")

    def advance(self, system: System, state: Array, duration: Array) -> Array:
        degree = self.degree or (6 if state.dtype == jnp.float64 else 4)
        poles, residues = _partial_fractions(degree)
        if self.steps:
            most, steps = self.steps, jnp.asarray(self.steps)
        else:
            accuracy, least = chosen(system.switch or system.tol, lambda tol: _needs(tol, degree))
            peclet = jax.lax.stop_gradient(jnp.abs(system.spectrum.convection) * jnp.sqrt(duration))
            most = 8 * _needs(system.tol, degree)[1]
            steps = jnp.clip(jnp.ceil(1.6 * accuracy * peclet), least - system.spared, 8 * least)
        step = duration / steps
        transform = resolvents(system, poles / step)

        def take(state: Array, index: Array) -> tuple[Array, None]:
            def moved() -> Array:
                return jnp.where(index < steps, real_sum(residues / step, transform(state, index * step)), state)

            return jax.lax.cond(any_in_batch(index < steps), moved, lambda: state), None

        # Without the checkpoint, reverse mode would keep a copy of the factors for each step.
        return jax.lax.scan(jax.checkpoint(take, prevent_cse=False), state, jnp.arange(most))[0]


def _needs(tol: float, degree: int) -> tuple[float, int]:
    """The steps for each unit of a front's travel, and the fewest: each damps the unresolved modes thirtyfold."""
    accuracy = (1e-8 / tol) ** (1 / (2 * degree - 1)) * (6 / degree) ** 2
    return accuracy, math.ceil(max(2 - math.log(tol) / 3.5, 4 * accuracy))


@table
def _partial_fractions(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Poles p in the upper half-plane and residues r such that exp(z) is about Re sum r / (p - z)."""

    def coefficients(n: int) -> np.ndarray:
        return np.array([math.comb(n, k) * math.factorial(2 * degree - 1 - k) for k in range(n, -1, -1)], np.longdouble)

    numerator = coefficients(degree - 1)
    denominator = coefficients(degree) * (-1) ** np.arange(degree, -1, -1)
    poles = np.roots(denominator.astype(float))
    poles = poles[poles.imag > 0].astype(np.clongdouble)
    # The residues are large and cancel, so the poles are polished in extended precision.
    for _ in range(3):
        poles -= np.polyval(denominator, poles) / np.polyval(np.polyder(denominator), poles)
    residues = -2 * np.polyval(numerator, poles) / np.polyval(np.polyder(denominator), poles)
    return poles.astype(complex), residues.astype(complex)
