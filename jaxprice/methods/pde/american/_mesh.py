"""A graded mesh in the log spot with nodes on every kink and barrier, and the polynomials that read values off it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods.pde.one_factor._features import OneFactorSpread
from jaxprice.methods.pde.problem._timeline import date_lists, first_date, shortest_stretch
from jaxprice.models import OneFactorModel


class Mesh(NamedTuple):
    """Nodes at `y` = log(spot / origin). `breaks` marks those that sit on a kink or a barrier."""

    origin: Array
    y: Array
    breaks: Array
    stride: int = 1  # over the finest mesh

    @property
    def spots(self) -> Array:
        return self.origin * jnp.exp(self.y)

    @property
    def widths(self) -> tuple[Array, Array]:
        """The cells below and above each node. An end node has its one cell on both sides."""
        cells = jnp.diff(self.y)
        return jnp.append(cells[0], cells), jnp.append(cells, cells[-1])

    def every(self, stride: int) -> "Mesh":
        return Mesh(self.origin, self.y[::stride], self.breaks[::stride], stride)

    def cell_of(self, y: Array) -> Array:
        method = "scan" if jnp.ndim(y) else "compare_all"
        return jnp.clip(jnp.searchsorted(self.y, y, side="right", method=method) - 1, 0, self.y.size - 2)

    def interpolate(self, values: Array, spots: Array) -> Array:
        """Each row of `values` at `spots`: cubic inside the mesh, and a straight line in the spot below it."""
        ratio = spots / self.origin
        first, second = jnp.exp(self.y[:2])
        below = ratio < first
        y = jnp.log(jnp.where(below, first, ratio))
        stencil = jnp.clip(self.cell_of(y) - 1, 0, self.y.size - 4)[:, None] + np.arange(4)
        inside = jnp.sum(values[..., stencil] * lagrange(self.y[stencil], y), axis=-1)
        line = values[..., :1] + (values[..., 1:2] - values[..., :1]) * (ratio - first) / (second - first)
        return jnp.where(below, line, inside)


def lagrange(nodes: Array, at: Array) -> Array:
    """The weights of polynomial interpolation on the last axis of `nodes`."""
    others = 1 - np.eye(nodes.shape[-1])
    gaps = nodes[..., :, None] - nodes[..., None, :] + (1 - others)
    factors = (at[..., None, None] - nodes[..., None, :]) * others / gaps + (1 - others)
    product = factors[..., 0]
    for k in range(1, nodes.shape[-1]):
        product = product * factors[..., k]
    return product


def barrier_levels(option: Option) -> list[Array]:
    return [] if option.barrier is None else option.barrier.levels


def build_mesh(option: Option, model: OneFactorModel, market: Market, cells: int, stride: int, digits: float) -> Mesh:
    """A mesh of `cells` cells whose breaks stay on nodes when only every `stride`th is kept."""
    # Gradients are stopped on the result too, because a user's function may close over traced values.
    origin, ends, focus = jax.lax.stop_gradient(_plan(*jax.lax.stop_gradient((option, model, market)), digits))
    marks = jnp.log(jnp.concatenate([option.kinks, jnp.asarray(barrier_levels(option), float)]) / origin)
    fixed = jax.lax.stop_gradient(marks)
    ordered = jnp.sort(fixed)
    distinct = jnp.diff(ordered, prepend=-jnp.inf) > 8 * epsilon()
    kept = jnp.sort(jnp.where(distinct & (ordered > ends[0]) & (ordered < ends[1]), ordered, ends[1]))
    present = kept < ends[1]

    # Each break takes the nearest free node of the coarsest mesh, two cells or more from an end.
    count, rank = cells // stride, np.arange(marks.size)
    knots = jnp.concatenate([ends[:1], kept, ends[1:]])
    stretched = focus.stretch(knots)
    nearest = jnp.round(count * (stretched[1:-1] - stretched[0]) / (stretched[-1] - stretched[0]))
    free = jnp.clip(nearest - rank, 2, count - 1 - jnp.sum(present))
    index = stride * jnp.where(present, jnp.max(jnp.where(rank[:, None] >= rank, free, 0), 1, initial=0) + rank, count)
    index = jnp.concatenate([jnp.zeros(1), index, jnp.full(1, cells)])

    nodes = np.arange(cells + 1.0)
    piece = jnp.sum(nodes[:, None] > index[1:-1], axis=1)
    share = (nodes - index[piece]) / (index[piece + 1] - index[piece])

    def between(values: Array) -> Array:
        return values[piece] * (1 - share) + values[piece + 1] * share

    y = focus.invert(between(stretched), knots[piece], knots[piece + 1])
    y = jnp.where(share == 0, knots[piece], jnp.where(share == 1, knots[piece + 1], y))
    if marks.size:
        # The nodes follow the breaks, which is how a price learns its derivative in a strike or a barrier.
        moved = (marks - fixed)[jnp.argmin(jnp.abs(kept[:, None] - fixed), axis=1)]
        y += between(jnp.pad(jnp.where(present, moved, 0.0), 1))
    return Mesh(origin, y, (share == 1) & (nodes < cells))


class _Focus(NamedTuple):
    """Places that draw nodes: the density is a sum of weight / sqrt(width^2 + distance^2)."""

    centres: Array
    widths: Array
    weights: Array

    def stretch(self, y: Array) -> Array:
        return jnp.arcsinh((y[:, None] - self.centres) / self.widths) @ self.weights

    def invert(self, targets: Array, low: Array, high: Array) -> Array:
        """The points at which `stretch` meets `targets`, by Newton's method from a table."""
        table = jnp.sort(jnp.ravel(self.centres[:, None] + self.widths[:, None] * np.sinh(np.linspace(-25, 25, 100))))

        def step(_: int, y: Array) -> Array:
            density = jax.lax.rsqrt(self.widths**2 + (y[:, None] - self.centres) ** 2) @ self.weights
            return jnp.clip(y - (self.stretch(y) - targets) / density, low, high)

        return jax.lax.fori_loop(0, 3, step, jnp.interp(targets, self.stretch(table), table))


def _plan(option: Option, model: OneFactorModel, market: Market, digits: float) -> tuple[Array, Array, _Focus]:
    """The origin, the ends of the mesh, and where it should be fine."""
    barrier, maturity, origin = option.barrier, option.maturity, market.spot
    walled = barrier is not None and barrier.knock == "out" and barrier.monitoring_times is None
    if barrier is not None and walled:
        origin = jnp.clip(origin, barrier.lower, barrier.upper)
    reach = OneFactorSpread(model, origin, maturity, digits)
    lower, upper = reach.interval(market, 0.0, jnp.zeros(()))
    travel = jnp.log(jnp.maximum(market.forward(maturity) / market.spot, 0.05)) + reach.mean
    # A vanishing volatility must still leave cells that rounding can tell apart.
    least = 1e3 * epsilon() ** 0.9 * (1 + jnp.abs(travel)) if epsilon() < 1e-10 else 1e-3
    total = jnp.maximum(jnp.maximum(reach.total, 1e-3 * jnp.abs(travel)), least)
    diffusive = jnp.clip(reach.diffusive, jnp.maximum(0.01 * total, least), 1.0)
    # Against a strong drift the value falls from a boundary in a layer thinner than the spread.
    pressure = jnp.abs(market.carry(maturity) + reach.drift) + jnp.abs(market.interest(maturity)) / 2
    layer = jnp.maximum(diffusive / (1 + 2 * pressure / diffusive), jnp.maximum(1e-5 * total, least))

    def matters(mark: Array) -> Array:
        outside = jnp.maximum(jnp.abs(mark - travel / 2) - jnp.abs(travel) / 2, 0.0)
        return 0.1 + 0.9 * jnp.exp(-((outside / (3 * total)) ** 2))

    places = [(travel / 2, total + jnp.abs(travel) / 2, jnp.ones(()))]
    if date_lists(option, market) or model.jumps is not None:
        # An event soon after today leaves a kink that has hardly spread when the price is read.
        first = first_date(option, market) / maturity
        places.append((jnp.zeros(()), diffusive * jnp.sqrt(jnp.maximum(first, 1e-4)), jnp.full((), 0.3)))
    kinks = jnp.log(option.kinks / origin)
    places += [(kink, layer, 0.6 * matters(kink) / kinks.size**0.5) for kink in kinks]
    # The strikes are kept in view, so that there is a boundary to report however far away the spot is.
    lower = jnp.min(kinks - 4 * diffusive, initial=jnp.minimum(lower, -4 * total))
    upper = jnp.max(kinks + 4 * diffusive, initial=jnp.maximum(upper, 4 * total))
    if barrier is not None:
        shortest = jnp.sqrt(jnp.maximum(shortest_stretch(option, market) / maturity, 1e-5))
        width = jnp.maximum(jnp.minimum(layer, diffusive * shortest), least)
        marks = [jnp.log(level / origin) for level in barrier_levels(option)]
        places += [(mark, width, 0.6 * matters(mark)) for mark in marks]
        if walled:
            margin = 0.1 * jnp.minimum(width, marks[1] - marks[0] if len(marks) == 2 else jnp.inf)
            lower = lower if barrier.lower is None else jnp.maximum(lower, marks[0] - margin)
            upper = upper if barrier.upper is None else jnp.minimum(upper, marks[-1] + margin)
    return origin, jnp.stack([lower, upper]), _Focus(*(jnp.stack(part) for part in zip(*places, strict=True)))
