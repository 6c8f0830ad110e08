"""A graded mesh in the log spot with nodes on every kink and barrier, and the polynomials that read values off it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice._core.lanes import at_nodes
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods.pde.one_factor._spread import OneFactorSpread
from jaxprice.methods.problem._timeline import first_event, shortest_stretch
from jaxprice.models import OneFactorModel

_ROUNDS = 6  # each closes in about tenfold on the narrowest focus

# Each focus draws nodes in proportion to its weight, the bulk's being 1. Its width is a share of the length over which
# the value varies there. `benchmarks/audit.py --set NAME=VALUE American` shows what another figure would give.
BULK_WIDTH = 0.6
SPOT_WIDTH, SPOT_WEIGHT = 0.12, 0.3
KINK_WIDTH, KINK_WEIGHT = 0.5, 0.6
RUIN_WIDTH, RUIN_WEIGHT = 0.7, 1.0


class Mesh(NamedTuple):
    """Nodes at `spots`, where `y` = log(spot / origin). `breaks` marks those that sit on a kink or a barrier.

    A call's nodes run downwards, so that those at which it is exercised come first, as a put's do. The nodes are the
    first axis, which that of the lanes may follow.
    """

    origin: Array
    direction: Array
    y: Array
    spots: Array
    breaks: Array
    last: Array | None = None  # the last node, if the rest only repeat it

    @property
    def end(self) -> Any:
        return len(self.y) - 1 if self.last is None else self.last

    @property
    def widths(self) -> tuple[Array, Array]:
        """The cells before and after each node, signed. An end node has its one cell on both sides."""
        cells = self.between(jnp.diff(self.y, axis=0))
        return jnp.concatenate([cells[:1], cells]), jnp.concatenate([cells, cells[-1:]])

    def between(self, values: Array) -> Array:
        """`values`, which has a row for each cell, with the last cell's repeated in those of no width."""
        if self.last is None:
            return values
        last = self.last.ravel()[0] - 1
        rows = np.arange(len(values)).reshape(-1, *(1,) * (values.ndim - 1))
        return jnp.where(rows < last, values, jax.lax.dynamic_index_in_dim(values, last, allow_negative_indices=False))

    def every(self, stride: int | Array) -> "Mesh":
        """A coarser mesh. If the stride is traced, it keeps its length by repeating its last node."""
        if isinstance(stride, int):
            return Mesh(self.origin, self.direction, *(part[::stride] for part in self[2:5]))
        nodes, last = jnp.minimum(stride * np.arange(len(self.y)), self.end), self.end // stride
        parts = (part.at[nodes].get(mode="promise_in_bounds", wrap_negative_indices=False) for part in self[2:5])
        return Mesh(self.origin, self.direction, *parts, last=jnp.full(self.origin.shape, last, "int32"))  # type: ignore[misc]

    def cell_of(self, y: Array) -> Array:
        cell = jnp.sum(self.direction * self.y[1:-1] <= self.direction * y, axis=0, dtype="int32")
        return cell if self.last is None else jnp.minimum(cell, self.last - 1)

    def interpolate(self, values: Array, spots: Array) -> Array:
        """Each lane's `values` at its `spots`: cubic in the spot inside the mesh, and a straight line below it."""
        cell = _search(*jax.lax.stop_gradient((self.direction * self.spots, self.direction * spots)))
        x, first = self.spots, jnp.clip(cell - 1, 0, self.end - 3)
        differences = [values]
        for order in (1, 2, 3):
            run = x[order:] - x[:-order]
            differences.append(jnp.diff(differences[-1], axis=-2) / jnp.where(run != 0, run, 1.0))
        level, slope, bend, twist = (at_nodes(each, first) for each in differences)
        x0, x1, x2 = (at_nodes(x, first + k) for k in range(3))
        cubic = level + (spots - x0) * (slope + (spots - x1) * (bend + (spots - x2) * twist))
        node = jnp.where(self.direction > 0, 0, self.end)[None].astype("int32")
        lowest, value, rate = at_nodes(x, node), at_nodes(values, node), at_nodes(differences[1], node - (node > 0))
        return jnp.where(spots < lowest, value + rate * (spots - lowest), cubic)


def _search(places: Array, x: Array) -> Array:
    """In each lane, the cell between increasing `places` that holds each x, or else the nearest."""

    def halve(cell: Array, step: Any) -> tuple[Array, None]:
        trial = jnp.minimum(cell + step, len(places) - 2)
        return jnp.where(at_nodes(places, trial) <= x, trial, cell), None

    steps = 2 ** np.arange((len(places) - 2).bit_length(), dtype="int32")[::-1]
    return jax.lax.scan(halve, jnp.zeros(x.shape, "int32"), steps)[0]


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


def build_mesh(
    option: Option, model: OneFactorModel, market: Market, span: Array, cells: int, split: int, digits: float
) -> tuple[Mesh, Array]:
    """A mesh for the spots within `span`, and the log spot's standard deviation at maturity.

    It has `cells` cells with their ends on the breaks, and each is cut into `split`.
    """
    # Gradients are stopped on the result too, because a user's function may close over traced values.
    plan = _plan(*jax.lax.stop_gradient((option, model, market, span)), digits)
    origin, ends, focus, spread = jax.lax.stop_gradient(plan)
    marks = jnp.log(jnp.concatenate([option.kinks, jnp.asarray(barrier_levels(option), float)]) / origin)
    fixed = jax.lax.stop_gradient(marks)
    ordered = _sorted(fixed)
    distinct = jnp.diff(ordered, prepend=-jnp.inf) > 8 * epsilon()
    kept = _sorted(jnp.where(distinct & (ordered > ends[0]) & (ordered < ends[1]), ordered, ends[1]))
    present = kept < ends[1]

    # Each break takes the nearest free node, two cells or more from an end.
    rank = np.arange(marks.size)
    knots = jnp.concatenate([ends[:1], kept, ends[1:]])
    stretched = focus.stretch(knots)
    nearest = jnp.round(cells * (stretched[1:-1] - stretched[0]) / (stretched[-1] - stretched[0]))
    free = jnp.clip(nearest - rank, 2, cells - 1 - jnp.sum(present))
    index = jnp.where(present, jnp.max(jnp.where(rank[:, None] >= rank, free, 0), 1, initial=0) + rank, cells)
    index = jnp.concatenate([jnp.zeros(1), index, jnp.full(1, cells)])

    nodes = np.arange(cells + 1.0)
    piece = jnp.sum(nodes[:, None] > index[1:-1], axis=1)
    share = (nodes - index[piece]) / (index[piece + 1] - index[piece])

    def between(values: Array) -> Array:
        return values[piece] * (1 - share) + values[piece + 1] * share

    targets = between(stretched)
    y = jnp.where(share == 1, knots[piece + 1], focus.invert(targets, between(knots)))
    # Within a cell the nodes follow a cubic, so that the spacing stays smooth.
    density, lengths, inner = focus.density(y), jnp.diff(y)[:, None], np.arange(split) / split
    first, last = (jnp.minimum(jnp.diff(targets) / each / lengths[:, 0], 2.5) for each in (density[:-1], density[1:]))
    inner = inner + inner * (1 - inner) * ((first[:, None] - 1) * (1 - inner) - (last[:, None] - 1) * inner)
    if marks.size:
        # The nodes follow the breaks, which is how a price learns its derivative in a strike or a barrier.
        moved = (marks - fixed)[jnp.argmin(jnp.abs(kept[:, None] - fixed), axis=1)]
        y += between(jnp.pad(jnp.where(present, moved, 0.0), 1))
    y = jnp.append(y[:-1, None] + jnp.diff(y)[:, None] * inner, y[-1])
    breaks = jnp.append(((share == 1)[:-1, None] & (np.arange(split) == 0)), False)
    leg = option.vanilla_leg
    direction = jnp.ones(()) if leg is None else -jax.lax.stop_gradient(jnp.asarray(leg.sign))
    y, breaks = (jnp.where(direction > 0, part, part[::-1]) for part in (y, breaks))
    return Mesh(origin, direction, y, origin * jnp.exp(y), breaks), spread


def _sorted(values: Array) -> Array:
    return jnp.sort(values) if values.size > 1 else values


class _Focus(NamedTuple):
    """Places that draw nodes: the density is a sum of weight / sqrt(width^2 + distance^2)."""

    centres: Array
    widths: Array
    weights: Array

    def density(self, y: Array) -> Array:
        each = zip(*self, strict=True)
        return sum(
            (weight * jax.lax.rsqrt(width**2 + (y - centre) ** 2) for centre, width, weight in each), jnp.zeros(())
        )

    def stretch(self, y: Array) -> Array:
        def arcsinh(x: Array) -> Array:
            return jnp.sign(x) * jnp.log(jnp.abs(x) + jnp.sqrt(1 + x * x))

        each = zip(*self, strict=True)
        return sum((weight * arcsinh((y - centre) / width) for centre, width, weight in each), jnp.zeros(()))

    def invert(self, targets: Array, guess: Array) -> Array:
        """The points at which `stretch` meets `targets`. Each round interpolates between those of the last."""

        def closer(y: Array, _: None) -> tuple[Array, None]:
            found = self.stretch(y)
            cell = _search(found[:, None], targets[:, None])[:, 0]
            length = found[cell + 1] - found[cell]
            share = jnp.clip((targets - found[cell]) / jnp.where(length > 0, length, 1.0), 0.0, 1.0)
            return y[cell] * (1 - share) + y[cell + 1] * share, None

        return jax.lax.scan(closer, guess, length=_ROUNDS)[0]


def _plan(
    option: Option, model: OneFactorModel, market: Market, span: Array, digits: float
) -> tuple[Array, Array, _Focus, Array]:
    """The origin, the ends of the mesh, where it should be fine, and the spread at maturity."""
    barrier, maturity, origin = option.barrier, option.maturity, market.spot
    walled = barrier is not None and barrier.knock == "out" and barrier.monitoring_times is None
    walled = walled and not option.has_window
    if barrier is not None and walled:
        origin = jnp.clip(origin, barrier.lower, barrier.upper)
    reach = OneFactorSpread(model, origin, maturity, digits)
    lower, upper = reach.interval(market, 0.0, jnp.zeros(()))
    absorbed = reach.reaches_zero(lower)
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

    # The spots of a ladder reach this far from the origin, which is the one nearest to the strike.
    low, high = jnp.log(span / market.spot)
    near = jnp.clip(jnp.stack([low, high]), -3 * total - jnp.abs(travel), 3 * total + jnp.abs(travel))
    middle, half = jnp.mean(near), (near[1] - near[0]) / 2
    lower, upper = lower + low, upper + high
    # The paths that matter run from the spot to a strike, so the drift of the logarithm hardly moves them.
    shift = travel - reach.mean
    places = [(middle + shift / 2, BULK_WIDTH * total + jnp.abs(shift) / 2 + half, jnp.ones(()))]
    # Greeks need short cells where they are read: the boundary may be near, or a date may have just left a kink.
    first = first_event(option, market) / maturity
    places.append(
        (middle, SPOT_WIDTH * diffusive * jnp.sqrt(jnp.maximum(first, 1e-3)) + half, jnp.full((), SPOT_WEIGHT))
    )
    kinks = jnp.log(option.kinks / origin)
    places += [(kink, KINK_WIDTH * layer, KINK_WEIGHT * matters(kink) / kinks.size**0.5) for kink in kinks]
    if (paid := market.dividends) is not None:
        # A cash dividend leaves a kink at its own size, under which it wipes the spot out.
        due = jnp.where((paid.times > 0) & (paid.times <= maturity), paid.cash, 0.0) / origin
        ruin, whole = (jnp.log(jnp.maximum(each, 1e-9)) for each in (jnp.max(due), jnp.sum(due)))
        chance = jnp.exp(-((jnp.maximum(market.carry(maturity) / 2 + reach.mean - whole, 0.0) / total) ** 2) / 8)
        places.append((ruin, jnp.full((), RUIN_WIDTH), RUIN_WEIGHT * chance))
        # A put that is about to be wiped out is exercised only very near zero, so its value is no straight line there.
        lower = jnp.where(lower < whole, jnp.minimum(lower, ruin - digits * chance), lower)
    # The strikes are kept in view, so that there is a boundary to report however far away the spot is.
    lower = jnp.min(kinks - 4 * diffusive, initial=jnp.minimum(lower, -4 * total))
    upper = jnp.max(kinks + 4 * diffusive, initial=jnp.maximum(upper, 4 * total))
    # So far under the strikes the spot is as good as zero.
    lower = jnp.maximum(lower, jnp.min(kinks, initial=low) - digits - jnp.maximum(shift, 0.0))
    if barrier is not None:
        shortest = jnp.sqrt(jnp.maximum(shortest_stretch(option, market) / maturity, 1e-5))
        width = jnp.maximum(jnp.minimum(layer, diffusive * shortest), least)
        marks = [jnp.log(level / origin) for level in barrier_levels(option)]
        places += [(mark, width, 0.6 * matters(mark)) for mark in marks]
        if barrier.lower is not None:
            lower = jnp.where(absorbed, jnp.minimum(lower, marks[0] - 1), lower)
        if walled:
            margin = 0.1 * jnp.minimum(width, marks[1] - marks[0] if len(marks) == 2 else jnp.inf)
            lower = lower if barrier.lower is None else jnp.maximum(lower, marks[0] - margin)
            upper = upper if barrier.upper is None else jnp.minimum(upper, marks[-1] + margin)
    focus = _Focus(*(jnp.stack(part) for part in zip(*places, strict=True)))
    return origin, jnp.stack([lower, upper]), focus, total
