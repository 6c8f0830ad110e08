"""Spectral elements in one variable times nodes in another, with coefficients that vary from point to point.

The equation is imposed at the Gauss-Lobatto points. Values there are shaped (point, element, node), so that operations
run along the last two axes. States are those of `CoupledOperator`.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre

from jaxprice._core.tables import table
from jaxprice.grids._elements.basis import lobatto
from jaxprice.grids._elements.coupled import CoupledOperator, factor_blocks
from jaxprice.grids._factored import Factored


class _Reference(NamedTuple):
    weights: np.ndarray
    stiffness: np.ndarray  # (test, trial)
    convection: np.ndarray
    to_values: np.ndarray  # (point, mode)
    to_modes: np.ndarray


@table
def reference_points(degree: int) -> _Reference:
    points, weights, values = lobatto(degree)
    slopes = legendre.legval(points, legendre.legder(np.linalg.inv(legendre.legvander(points, degree)))).T
    return _Reference(weights, (slopes.T * weights) @ slopes, weights[:, None] * slopes, values, np.linalg.inv(values))


class Points(NamedTuple):
    """The points of a row of elements. The one that two elements share is held by both."""

    edges: Array
    degree: int

    @property
    def half_widths(self) -> Array:
        return jnp.diff(self.edges)[:, None] / 2

    @property
    def places(self) -> Array:
        return self.edges[:-1, None] + self.half_widths * (lobatto(self.degree)[0][:, None, None] + 1)

    @property
    def weights(self) -> Array:
        """Those of each element's own quadrature: a load is a rate times these."""
        return self.half_widths * reference_points(self.degree).weights[:, None, None]

    def values(self, state: Array) -> Array:
        """From a state of `ElementSpace`, with a last axis for the nodes."""
        return jnp.einsum("pm,emn->pen", reference_points(self.degree).to_values, state)

    def state(self, values: Array) -> Array:
        return jnp.einsum("mp,pen->emn", reference_points(self.degree).to_modes, values)

    def load(self, load: Array) -> Array:
        """From a load of `ElementSpace`."""
        return jnp.einsum("mp,emn->pen", reference_points(self.degree).to_modes, load)

    def joined(self, values: Array) -> Array:
        """`values`, with the two on each inner edge replaced by their mean, weighted by the widths."""
        half = self.half_widths
        shared = values[0, 1:] + half[:-1] / (half[:-1] + half[1:]) * (values[-1, :-1] - values[0, 1:])
        first, last = jnp.concatenate([values[0, :1], shared]), jnp.concatenate([shared, values[-1, -1:]])
        return jnp.concatenate([first[None], values[1:-1], last[None]])


class Coefficients(NamedTuple):
    """diffusion u'' + drift u' + mixed (slopes u') + own u. The matrices `slopes` and `own` act along the nodes."""

    diffusion: Array
    drift: Array
    mixed: Array
    slopes: Array
    own: Array


class PointwiseOperator(CoupledOperator):
    """Its `diffusion` and `drift` are given at each point, and so is a `mixed` term, as in `Coefficients`."""

    mixed: Array = eqx.field(kw_only=True)
    slopes: Array = eqx.field(kw_only=True)

    def _tables(self) -> tuple[np.ndarray, ...]:
        """From modes to values, and to the loads of the two derivatives."""
        reference = reference_points(self.degree)
        return (
            reference.to_values,
            reference.stiffness @ reference.to_values,
            reference.convection @ reference.to_values,
        )

    def apply(self, state: Array) -> Array:
        values, *derivatives = self._tables()
        bends, slopes = (jnp.einsum("pm,emn->pen", each, state) for each in derivatives)
        load = self.drift * slopes + self.mixed * (slopes @ self.slopes.T)
        load -= self.diffusion / self.half_widths[:, None] * bends
        return jnp.einsum("pm,pen->emn", values, load) + self.mass(state) @ self.reaction.T

    def factor(self, shift: Array) -> Factored:
        (frozen, z), (values, bends, slopes) = jax.lax.stop_gradient((self, jnp.asarray(shift))), self._tables()
        size, same = len(frozen.slopes), np.eye(len(frozen.slopes))

        def tested(coefficient: Array, trial: np.ndarray) -> Array:
            return jnp.einsum("pi,pj,pen->einj", values, trial, coefficient)

        def block(element: tuple[Array, ...], rows: slice, columns: slice) -> Array:
            own, mixed = (part[rows, :, columns, None] for part in element[1:])
            mass = element[0] * jnp.kron(self.unit_mass[rows, columns], z * same - frozen.reaction)
            return mass + (own * same[:, None] - mixed * frozen.slopes[:, None]).reshape(mass.shape)

        own = tested(frozen.diffusion / frozen.half_widths[:, None], bends) - tested(frozen.drift, slopes)
        return factor_blocks(self, shift, block, (frozen.half_widths, own, tested(frozen.mixed, slopes)), size)
