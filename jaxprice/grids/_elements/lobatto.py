"""Spectral elements whose equation is imposed at the Gauss-Lobatto nodes, for a diffusion that varies greatly.

The equation is divided by the diffusion before it is tested, so that may jump at an edge, or span many orders of
magnitude within an element. The operator is a fixed matrix with scaled rows: cheap to build anew at every time.
States are those of `ElementSpace`; loads are by node.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre

from jaxprice._core.linalg import real_product
from jaxprice._core.switch import Switch, chosen, padded
from jaxprice._core.tables import table
from jaxprice.grids._barycentric import chebyshev_cardinals
from jaxprice.grids._base import Coefficient, Discretised
from jaxprice.grids._elements.basis import basis, lobatto
from jaxprice.grids._elements.operators import factor_blocks, substitute_blocks
from jaxprice.grids._elements.space import ElementSpace
from jaxprice.grids._factored import Factored
from jaxprice.schemes._base import Operator


class _Nodes(NamedTuple):
    """The reference element, with its two ends first."""

    points: np.ndarray
    weights: np.ndarray
    mass: np.ndarray  # from a state to its load: these three
    slopes: np.ndarray
    bends: np.ndarray
    to_state: np.ndarray
    stiffness: np.ndarray  # (test, trial)
    convection: np.ndarray


@table
def _table(degree: int, highest: int) -> _Nodes:
    """Those of `degree`, for states of the `highest` degree. The spare nodes come last, and have no weight."""
    points, weights, values = (part[np.r_[0, degree, 1:degree]] for part in lobatto(degree))
    slopes = legendre.legval(points, legendre.legder(np.linalg.inv(legendre.legvander(points, degree)))).T
    stiffness, convection = (slopes.T * weights) @ slopes, weights[:, None] * slopes
    mass, size = basis(highest).mass, degree + 1
    projection = np.vstack([np.eye(size), np.linalg.solve(mass[:size, :size], mass[:size, size:]).T])
    loads = (projection @ values.T @ each.T for each in (np.diag(weights), convection, stiffness))
    parts = points, weights, *loads, np.linalg.inv(values.T), stiffness, convection
    return _Nodes(*(padded(part, (highest + 1,) * part.ndim) for part in parts))


def _nodes(degree: int, switch: Switch | None) -> _Nodes:
    return chosen(switch or degree, lambda each: _table(each, degree))


class LobattoSpace(ElementSpace):
    @property
    def test_points(self) -> Array:
        return self.place(_nodes(self.degree, self.switch).points).ravel()

    def load(self, values: Array) -> Array:
        return (
            self.half_widths[:, None]
            * _nodes(self.degree, self.switch).weights
            * values.reshape(self.edges.size - 1, -1)
        )

    def locate(self, y: Array) -> tuple[Array, Array, Array]:
        """`evaluate` at one point, in parts: its element, and the weights of that row of a state and of the ends."""
        element = jnp.sum(y >= self.edges[1:-1])
        modes = basis(self.degree).to_values @ chebyshev_cardinals(self.degree, self._within(element, y))
        return element, modes, jnp.asarray(self.end_modes)[:, element] @ modes

    def discretise(self, diffusion: Coefficient, drift: Coefficient) -> Discretised:
        half, y = self.half_widths[:, None], self.place(_nodes(self.degree, self.switch).points)
        # Each element takes the coefficients from its own side of an edge.
        nudge = jnp.minimum(jnp.finfo(y.dtype).eps ** 0.7 * (1 + jnp.abs(y)), 1e-3 * half)
        y += jax.lax.stop_gradient(nudge) * np.r_[1.0, -1.0, np.zeros(self.degree - 1)]
        own, push = (jnp.broadcast_to(each(y) if callable(each) else each, y.shape) for each in (diffusion, drift))
        # Each row is divided by the diffusion. The two rows of a node that neighbours share are added, so both must be
        # divided by the same number: the harmonic mean, weighted by the widths.
        shared = (half[:-1, 0] + half[1:, 0]) / (half[:-1, 0] / own[:-1, 1] + half[1:, 0] / own[1:, 0])
        ends = jnp.stack([jnp.append(own[0, 0], shared), jnp.append(shared, own[-1, 1])], axis=1)
        scale = jnp.concatenate([ends, own[:, 2:]], axis=1)
        operator = LobattoOperator(half * (scale / own), scale / half, push * (scale / own), self.degree, self.switch)
        modes = jnp.asarray(self.end_modes)
        return Discretised(operator, jax.vmap(operator.mass)(modes), jax.vmap(operator.apply)(modes))


class LobattoOperator(Operator):
    lengths: Array
    spreading: Array
    drift: Array
    degree: int = eqx.field(static=True)
    switch: Switch | None

    def mass(self, state: Array) -> Array:
        return self.lengths * real_product(state, _nodes(self.degree, self.switch).mass)

    def apply(self, state: Array) -> Array:
        nodes = _nodes(self.degree, self.switch)
        return self.drift * real_product(state, nodes.slopes) - self.spreading * real_product(state, nodes.bends)

    def solve_mass(self, load: Array) -> Array:
        zero = jnp.zeros_like(self.drift)
        return LobattoOperator(self.lengths, zero, zero, self.degree, self.switch).factor(jnp.ones(()))(load)

    def factor(self, shift: Array) -> Factored:
        (frozen, z), nodes = jax.lax.stop_gradient((self, jnp.asarray(shift))), _nodes(self.degree, self.switch)
        drift, spreading, lengths = (part.T[:, None] for part in (frozen.drift, frozen.spreading, frozen.lengths))
        blocks = drift * nodes.convection[..., None] - spreading * nodes.stiffness[..., None]
        matrix = z * (lengths * (np.eye(self.degree + 1) * nodes.weights)[..., None]) - blocks
        factors = *factor_blocks(matrix, self.switch), self.switch
        return Factored(self, jnp.asarray(shift), factors, _substitute, rereads=True)


def _substitute(factors: tuple, load: Array) -> Array:
    return real_product(substitute_blocks(factors[:-1], load), _nodes(load.shape[-1] - 1, factors[-1]).to_state)
