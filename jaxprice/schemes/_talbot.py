"""Inversion of the Laplace transform on a hyperbola (Talbot 1979; Ngounda 2012)."""

import math
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.batching import any_in_batch
from jaxprice._core.switch import chosen, padded
from jaxprice.schemes._base import Scheme, Spectrum, System
from jaxprice.schemes._contour import PECLET, candidates
from jaxprice.schemes._forcing import real_sum, resolvents

_MOST_BLOCKS = 4


class Talbot(Scheme):
    """Inverts the Laplace transform on a contour fitted to the operator's spectrum. It takes no time steps.

    Args:
        nodes: The number of points on the contour, each of which costs one complex solve. By default it follows from
            the tolerance, and grows up to fourfold when the spectrum needs it.

    Examples:
        >>> method = jp.PDE(scheme=jp.schemes.Talbot(nodes=12))
        >>> print(f"{jp.price(call, model, market, method=method, tol=1e-3):.2f}")
        10.45
    """

    nodes: int | None = eqx.field(static=True, default=None)
    reads_mass_only: ClassVar[bool] = True

    def __check_init__(self) -> None:
        if self.nodes is not None and self.nodes < 2:
            raise ValueError(f"Talbot.nodes must be at least 2, got {self.nodes}")

    def advance(self, system: System, state: Array, duration: Array) -> Array:
        return self._invert(system, state, jnp.reshape(duration, (1,)), duration, 1.0)[0]

    def at_times(self, system: System, state: Array, times: Any, span: float = 50.0) -> Array:
        """The states at all `times`, from one set of solves. A time under the longest over `span` gives NaN."""
        times = jnp.asarray(times, dtype=float)
        start = jnp.max(times) / span
        states = self._invert(system, state, times, start, float(span))
        return jnp.where((times >= start * (1 - 1e-6)).reshape((-1,) + (1,) * state.ndim), states, jnp.nan)

    def _invert(self, system: System, state: Array, times: Array, start: Array, span: float) -> Array:
        def nodes_for(tol: float) -> int:
            # Each node gains about 2.3 in the error's exponent for one time, and less over a span.
            return self.nodes or math.ceil((4.0 - math.log(tol)) / 2.0 * (1 + 0.5 * math.log(span)))

        def contour(tol: float) -> tuple[Array, Array, Array]:
            used, points, weights = _fit(
                system.spectrum, tol, jax.lax.stop_gradient(start), nodes_for(tol), blocks, span
            )
            shape = blocks, nodes_for(system.tol)
            return used, padded(points, shape, "edge"), padded(weights, shape)

        blocks = 1 if self.nodes else _MOST_BLOCKS
        used, points, weights = chosen(system.switch or system.tol, contour)
        growth = jax.lax.stop_gradient(jnp.asarray(system.spectrum.growth, dtype=float))

        def block(points: Array, weights: Array) -> Array:
            shifts = growth + points * (1 / start)
            transforms = resolvents(system, shifts)(state, 0.0)
            return jax.vmap(lambda time: real_sum(weights * (1 / start) * jnp.exp(shifts * time), transforms))(times)

        if blocks == 1:
            return block(points[0], weights[0])

        # Blocks that no problem of the batch needs are skipped, so only hard spectra pay for them.
        def add(total: Array, part: tuple[Array, Array, Array]) -> tuple[Array, None]:
            index, *rule = part
            return jax.lax.cond(any_in_batch(index < used), lambda: total + block(*rule), lambda: total), None

        return jax.lax.scan(add, jnp.zeros(times.shape + state.shape), (jnp.arange(blocks), points, weights))[0]


def _fit(
    spectrum: Spectrum, tol: float, start: Array, size: int, blocks: int, span: float
) -> tuple[Array, Array, Array]:
    """How many blocks of `size` nodes the spectrum needs, and the nodes and weights, for a first time of 1."""
    peclet = jax.lax.stop_gradient(jnp.abs(spectrum.convection)) * jnp.sqrt(start)
    row = jnp.sum(peclet > PECLET[:-1])
    tables = [candidates(size * (k + 1), span, float(jnp.finfo(peclet.dtype).eps)) for k in range(blocks)]
    alpha, step, mu, log_error = (np.stack(column) for column in zip(*tables, strict=True))
    wanted = math.log(tol) - 3.0
    if isinstance(spectrum.angle, float) and spectrum.angle == 0:
        # The search can be done ahead for every row, which leaves one look-up.
        best = [_choose(np, log_error[:, i], wanted) for i in range(len(PECLET))]
        rules = [(k + 1, *_rule(np, alpha[k, i], step[k, i], mu[k, i], k + 1, size, blocks)) for k, i in best]
        used, points, weights = (jnp.asarray(np.stack(column))[row] for column in zip(*rules, strict=True))
        return used, points, weights
    sector = -2 * np.pi * (np.pi / 2 - alpha - jax.lax.stop_gradient(spectrum.angle)) / step
    k, i = _choose(jnp, jnp.logaddexp(jnp.asarray(log_error)[:, row], sector), wanted)
    a, h, m = (jnp.asarray(column)[k, i] for column in (alpha, step, mu))
    return k + 1, *_rule(jnp, a, h, m, k + 1, size, blocks)


def _choose(xp: Any, log_error: Any, wanted: float) -> tuple[Any, Any]:
    """The fewest blocks that are accurate enough, or nearly as accurate as any, and their best candidate."""
    best = log_error.min(axis=1)
    k = xp.argmax(best <= xp.maximum(wanted, best.min() + 1.0))
    return k, xp.argmin(log_error[k])


def _rule(xp: Any, alpha: Any, step: Any, mu: Any, used: Any, size: int, blocks: int) -> tuple[Any, Any]:
    """The midpoint rule on the upper half of the contour; the lower half is its conjugate."""
    index = np.arange(size * blocks).reshape(blocks, size)
    angle = 1j * step * (xp.minimum(index, used * size - 1) + 0.5) - alpha
    return mu * (1 + xp.sin(angle)), xp.where(index < used * size, step * mu / np.pi * xp.cos(angle), 0.0)
