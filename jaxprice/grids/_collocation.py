"""Collocation with one barycentric interpolant, polynomial or rational, over the whole interval."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.grids._barycentric import differentiation_matrix, interpolate
from jaxprice.grids._base import Coefficient, Discretised
from jaxprice.grids._interval import NodalSpace, values_at
from jaxprice.schemes._dense import DenseOperator

_NODES_PER_PANEL = 6


class Collocation(NodalSpace):
    """The interpolant with these `weights` at these `nodes`."""

    weights: Array

    @property
    def edges(self) -> Array:
        # The interpolant is smooth throughout, but an integral over it needs panels that follow the nodes.
        degree = len(self.nodes) - 1
        return self.nodes[np.r_[0:degree:_NODES_PER_PANEL, degree]]

    def evaluate(self, state: Array, ends: Array, y: Array) -> Array:
        return interpolate(self.nodes, self.weights, self._values(state, ends), y)

    def discretise(self, diffusion: Coefficient, drift: Coefficient) -> Discretised:
        rows = sum(
            values_at(coefficient, self.test_points)[:, None]
            * differentiation_matrix(self.nodes, self.weights, order)[1:-1]
            for order, coefficient in ((1, drift), (2, diffusion))
        )
        end_apply = jnp.stack([rows[:, 0], rows[:, -1]])
        return Discretised(DenseOperator(rows[:, 1:-1]), jnp.zeros_like(end_apply), end_apply)
