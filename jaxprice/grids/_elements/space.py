"""Piecewise polynomials on given edges: projecting onto them, reading them, and their Galerkin operators."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial.chebyshev import chebvander

from jaxprice._core.switch import Switch, chosen
from jaxprice._core.tables import table
from jaxprice.grids._barycentric import chebyshev_cardinals, chebyshev_nodes, gauss_legendre
from jaxprice.grids._base import Coefficient, Discretised, Space
from jaxprice.grids._elements.basis import basis
from jaxprice.grids._elements.operators import ConstantOperator, VariableOperator
from jaxprice.schemes._base import Operator


class _Pieces(NamedTuple):
    points: Array  # [piece, point]
    within: Array  # the same in each one's element, from -1 to 1
    weights: Array
    owner: Array  # [element, piece]
    partial: Array  # whether a piece ends on a break


@table
def _at_gauss_points(degree: int) -> np.ndarray:
    """The cardinal functions at the points of a whole element's rule."""
    at_points, at_nodes = (chebvander(x, degree) for x in (gauss_legendre(degree + 2)[0], chebyshev_nodes(degree)))
    return np.linalg.solve(at_nodes.T, at_points.T).T


class ElementSpace(Space):
    """A state holds each element's coefficients, less the two outer end values.

    `project` works element by element, so its state may jump between them; any solve makes it continuous. A `switch`
    to a lower degree leaves the highest modes out of every solve.
    """

    edges: Array
    degree: int = eqx.field(static=True)
    switch: Switch | None = None

    @property
    def half_widths(self) -> Array:
        return jnp.diff(self.edges) / 2

    def place(self, reference: np.ndarray) -> Array:
        return self.edges[:-1, None] + self.half_widths[:, None] * (reference + 1)

    def _within(self, element: Array, y: Array) -> Array:
        return (y - self.edges[element]) / self.half_widths[element] - 1

    @property
    def end_modes(self) -> np.ndarray:
        modes = np.zeros((2, self.edges.size - 1, self.degree + 1))
        modes[0, 0, 0] = modes[1, -1, 1] = 1.0
        return modes

    def lift(self, ends: Array) -> Array:
        return ends[0] * self.end_modes[0] + ends[1] * self.end_modes[1]

    @property
    def embedding(self) -> Any:
        elements = self.edges.size - 1
        number = np.arange(elements)[:, None] * self.degree + np.r_[0, self.degree, 1 : self.degree]
        whole = (number.reshape(-1, 1) == np.arange(1, elements * self.degree)).astype(float)
        modes = np.tile(np.arange(self.degree + 1), elements)[:, None]
        return whole * (modes <= chosen(self.switch or self.degree))

    @property
    def points(self) -> Array:
        return jnp.append(self.place(chebyshev_nodes(self.degree)[:-1]), self.edges[-1])

    @property
    def test_points(self) -> Array:
        return self.place(basis(self.degree).points).ravel()

    def load(self, values: Array) -> Array:
        reference = basis(self.degree)
        tests = reference.weights[:, None] * reference.at_points[0]
        return self.half_widths[:, None] * (values.reshape(self.edges.size - 1, -1) @ tests)

    def _pieces(self, breaks: Array) -> _Pieces:
        """A Gauss rule on each piece into which `breaks` cut the elements.

        The cuts move with the breaks, so that derivatives see a jump in the integrand move.
        """
        elements, lower, upper = self.edges.size - 1, self.edges[0], self.edges[-1]
        breaks = jnp.where(breaks <= lower, lower, jnp.where(breaks < upper, breaks, upper))
        cuts = jnp.concatenate([self.edges[:-1], breaks, self.edges[-1:]])
        order = jnp.argsort(jax.lax.stop_gradient(cuts), stable=True)
        cuts, is_break = cuts[order], (order >= elements) & (order < cuts.size - 1)
        so_far = np.tril(np.ones((cuts.size - 1, cuts.size), dtype=bool))
        # The compiler may round an end in two ways, so that a break held on it sorts just outside.
        element = jnp.clip(jnp.sum(so_far & ~is_break, axis=1) - 1, 0, elements - 1)

        points, weights = gauss_legendre(self.degree + 2)
        half = jnp.diff(cuts)[:, None] / 2
        y = cuts[:-1, None] + half * (points + 1)
        # A break on an edge leaves a piece of no width, whose points must still fall on their own side of it.
        margin = 8 * jnp.finfo(y.dtype).eps * (1 + jnp.abs(cuts))
        least = jnp.max(jnp.where(so_far & is_break, cuts + margin, -jnp.inf), axis=1, keepdims=True)
        most = jnp.min(jnp.where(~so_far & is_break, cuts - margin, jnp.inf), axis=1, keepdims=True)
        owner = (element == np.arange(elements)[:, None]).astype(y.dtype)
        inside = y + jax.lax.stop_gradient(jnp.clip(y, least, most) - y)
        return _Pieces(inside, self._within(element[:, None], y), weights * half, owner, is_break[:-1] | is_break[1:])

    def project(self, fn: Callable[[Array], Array], breaks: Array, ends: Array) -> Array:
        y, within, weights, owner, partial = self._pieces(breaks)
        masses, moments = fn(y) * weights, jnp.zeros(())
        if 3 * breaks.size < len(y):
            # Most pieces are whole elements, which share one table. This is most of the cost of a ladder's strike.
            moments = (owner * ~partial) @ masses @ _at_gauss_points(self.degree)
            rank = jnp.where(partial, np.tri(len(y)) @ partial, 0)
            picked = (rank == np.arange(1, 2 * breaks.size + 1)[:, None]).astype(y.dtype)
            within, masses, owner = picked @ within, picked @ masses, owner @ picked.T
        moments += owner @ jnp.sum(masses[..., None] * chebyshev_cardinals(self.degree, within), axis=1)
        moments /= self.half_widths[:, None]
        return moments @ basis(self.degree).from_moments - self.lift(ends)

    def against_slopes(self, fn: Callable[[Array], Array], breaks: Array) -> Array:
        """The integral of `fn` times the slope of each mode of each element. `fn` is smooth between `breaks`."""
        return self.project(fn, breaks, jnp.zeros(2)) @ basis(self.degree).convection

    def loads(self, fn: Callable[[Array], Array], breaks: Array) -> Array:
        y, within, weights, owner, _ = self._pieces(breaks)
        tests = weights[..., None] * chebyshev_cardinals(self.degree, within)
        moments = jnp.einsum("pqk,pqn->pkn", jax.vmap(jax.vmap(fn))(y), tests @ basis(self.degree).to_values.T)
        return jnp.einsum("ep,pkn->ken", owner, moments)

    def evaluate(self, state: Array, ends: Array, y: Array) -> Array:
        values = (state + self.lift(ends)) @ basis(self.degree).to_values
        element = jnp.sum(y[..., None] >= self.edges[1:-1], axis=-1)
        return jnp.sum(values[element] * chebyshev_cardinals(self.degree, self._within(element, y)), axis=-1)

    def weigh(self, y: Array, weights: Array) -> tuple[Array, Array]:
        element = jnp.sum(y[:, y.shape[1] // 2, None] >= self.edges[1:-1], axis=1)
        cardinals = chebyshev_cardinals(self.degree, self._within(element[:, None], y))
        owner = (element == np.arange(self.edges.size - 1)[:, None]).astype(y.dtype)
        modes = owner @ jnp.einsum("pq,pqn->pn", weights, cardinals) @ basis(self.degree).to_values.T
        return modes, jnp.stack([modes[0, 0], modes[-1, 1]])

    def discretise(self, diffusion: Coefficient, drift: Coefficient) -> Discretised:
        operator: Operator
        if callable(diffusion) or callable(drift):
            operator = VariableOperator(self.half_widths, self.degree, self.switch, self._blocks(diffusion, drift))
        else:
            operator = ConstantOperator(
                self.half_widths, self.degree, self.switch, *map(jnp.asarray, (diffusion, drift))
            )
        ends = jnp.asarray(self.end_modes)
        return Discretised(operator, jax.vmap(operator.mass)(ends), jax.vmap(operator.apply)(ends))

    def _blocks(self, diffusion: Coefficient, drift: Coefficient) -> Array:
        """The strong form plus the jump in flux at the edges: the weak form, with no derivative of the diffusion."""
        reference, half = basis(self.degree), self.half_widths[:, None]

        def sample(coefficient: Coefficient, y: Array) -> Array:
            return jnp.broadcast_to(coefficient(y) if callable(coefficient) else coefficient, y.shape)

        y = self.place(reference.points)
        value, slope, curvature = reference.at_points
        terms = (sample(diffusion, y) / half)[..., None] * curvature + sample(drift, y)[..., None] * slope
        blocks = jnp.einsum("qi,eqj->eij", reference.weights[:, None] * value, terms)
        at_edges = sample(diffusion, self.edges)
        flux = jnp.stack([at_edges[:-1], -at_edges[1:]], axis=1) / half
        return blocks.at[:, :2].add(flux[..., None] * reference.end_slopes)
