"""The model's generator on a mesh: three-point weights for diffusion and drift, and the jump integral."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.grids import gauss_legendre
from jaxprice.methods.pde.american._mesh import Mesh
from jaxprice.models._jumps import Jumps

_TABLE = 256


class Stencil(NamedTuple):
    """Weights on the neighbours before and after each node of each lane, exact for 1, log S and S.

    A value that is a straight line in the spot, as all are far from the strikes, so has no error at all.
    """

    curvature: Array  # of S^2 d2/dS2
    slope: Array  # of S d/dS

    @staticmethod
    def on(mesh: Mesh) -> "Stencil":
        below, above = mesh.widths
        down, up = -jnp.expm1(-below), jnp.expm1(above)
        bend_down, bend_up = _bend(-below), _bend(above)
        determinant = below * bend_up + above * bend_down
        curvature = jnp.stack([up, down]) / determinant
        slope = jnp.stack([-bend_up, bend_down]) / determinant
        # At the ends the value is taken to be a straight line.
        first, last = (np.arange(len(mesh.y))[:, None] == end for end in (0, mesh.end))
        one_sided = jnp.stack([-1.0 * last / down, first / up])
        outer = first | (np.arange(len(mesh.y))[:, None] >= mesh.end)
        return Stencil(jnp.where(outer, 0.0, curvature), jnp.where(outer, one_sided, slope))

    def monotone(self, diffusion: Array, drift: Array, stride: int | Array) -> Array:
        """`diffusion`, raised where the drift would make a weight negative on a mesh `stride` times finer.

        The meshes that are extrapolated together must all raise it, or none.
        """
        needed = -drift * self.slope / jnp.where(self.curvature > 0, self.curvature, 1.0)
        lacking = jnp.maximum(needed[0], needed[1]) - stride * diffusion
        return diffusion + jnp.where((lacking > 0) & (self.curvature[0] > 0), lacking, 0.0)


def _bend(x: Array) -> Array:
    """exp(x) - 1 - x, without cancellation."""
    series = x**2 * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x / 720))))
    return jnp.where(jnp.abs(x) < 0.02, series, jnp.expm1(x) - x)


class JumpMean(NamedTuple):
    """The mean change in value at a jump, exact for values joined by straight lines in the spot.

    Such a value is a sum of calls struck above the node and puts struck below it, one for each change of slope.
    """

    gaps: Array  # between the nodes' spots, over the origin
    options: Array  # [j, i]: the mean payoff, after a jump from node i, of the option struck at inner node j
    at_the_money: Array  # the same for the options struck at node i itself, which pay before it and after it
    cells: Array | None  # the cell whose slope each takes, if the mesh repeats its last node

    @staticmethod
    def on(mesh: Mesh, jumps: Jumps, digits: float) -> "JumpMean":
        ratio = jnp.exp(mesh.y)
        table, reach = _tabulate(jumps, digits)
        size = mesh.y[1:-1, None] - mesh.y
        side = (size > 0).astype(int)
        position = jnp.minimum(size / reach[side], 1.0) * _TABLE
        cell = jnp.minimum(position.astype(int), _TABLE - 1)
        t, cubic = position - cell, table[side, cell]
        options = cubic[..., 0] + t * (cubic[..., 1] + t * (cubic[..., 2] + t * cubic[..., 3]))
        own = np.arange(1, ratio.size - 1)[:, None] == np.arange(ratio.size)
        gaps = jnp.abs(ratio[:-1] * jnp.expm1(mesh.widths[1][:-1]))
        cells = None if mesh.last is None else jnp.minimum(np.arange(len(gaps)), mesh.last - 1)
        at_the_money = jnp.where(mesh.direction > 0, table[:, :1, 0], table[::-1, :1, 0])
        return JumpMean(gaps, jnp.where(own, 0.0, options * ratio), at_the_money * ratio, cells)

    def __call__(self, values: Array) -> Array:
        slopes = jnp.diff(values) / self.gaps
        slopes = slopes if self.cells is None else slopes[..., self.cells]
        before, after = jnp.concatenate([slopes[..., :1], slopes], -1), jnp.concatenate([slopes, slopes[..., -1:]], -1)
        return jnp.diff(slopes) @ self.options + after * self.at_the_money[1] - before * self.at_the_money[0]


def _tabulate(jumps: Jumps, digits: float) -> tuple[Array, Array]:
    """Cubic pieces of E (exp(k) - exp(Y))+ for k from 0 down and E (exp(Y) - exp(k))+ from 0 up, and the last k."""
    pieces, sides = jumps.pieces(digits), np.array([-1.0, 1.0])[:, None]
    reach = jnp.stack([jnp.minimum(pieces[0], -1e-6), jnp.maximum(pieces[-1], 1e-6)])
    k = reach[:, None] * np.linspace(0.0, 1.0, _TABLE + 1)
    ends = jnp.where(sides[..., None] * (pieces - k[..., None]) > 0, pieces, k[..., None])
    x, weights = gauss_legendre(24)
    half = jnp.diff(ends)[..., None] / 2
    sizes = ends[..., :-1, None] + half * (x + 1)
    mass = half * weights * jumps.density(sizes)
    value = sides * jnp.exp(k) * jnp.sum(mass * jnp.expm1(sizes - k[..., None, None]), axis=(-2, -1))
    slope = -sides * jnp.exp(k) * jnp.sum(mass, axis=(-2, -1)) * reach[:, None] / _TABLE
    rise, left, right = jnp.diff(value), slope[:, :-1], slope[:, 1:]
    return jnp.stack([value[:, :-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise], axis=-1), reach
