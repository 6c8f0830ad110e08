"""Collocation with one barycentric interpolant, polynomial or rational, over the whole interval."""

import jax.numpy as jnp
from jax import Array

from jaxprice.grids._barycentric import differentiation_matrix, interpolate
from jaxprice.grids._base import Coefficient, Discretised
from jaxprice.grids._interval import NodalSpace, values_at
from jaxprice.schemes._dense import DenseOperator


class Collocation(NodalSpace):
    """The interpolant with these `weights` at these `nodes`."""

    weights: Array

    def __init__(self, nodes: Array, weights: Array) -> None:
        super().__init__(nodes)
        self.weights = weights

    def evaluate(self, state: Array, ends: Array, y: Array) -> Array:
        return interpolate(self.nodes, self.weights, self._values(state, ends), y)

    def discretise(self, diffusion: Coefficient, drift: Coefficient) -> Discretised:
        first, second = (
            values_at(coefficient, self.test_points)[:, None]
            * differentiation_matrix(self.nodes, self.weights, order)[1:-1]
            for order, coefficient in ((1, drift), (2, diffusion))
        )
        rows = first + second
        end_apply = jnp.stack([rows[:, 0], rows[:, -1]])
        return Discretised(DenseOperator(rows[:, 1:-1]), jnp.zeros_like(end_apply), end_apply)
