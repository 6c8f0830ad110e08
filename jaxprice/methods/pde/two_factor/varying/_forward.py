"""Every strike and maturity from one march of the density, whose steps are the transposes of the backward ones.

The density is held as the weight of each point in today's value. Summed over the factor, it prices every put at each
time, and calls follow by parity. The spot enters only through the first weights.
"""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import date_slack, held_within
from jaxprice._core.batching import any_in_batch, batch_shape, map_batch
from jaxprice.contracts import Cash, Option
from jaxprice.grids._base import Layout
from jaxprice.market import Market
from jaxprice.methods._base import Estimate
from jaxprice.methods.pde._domain import Domain, Sizes, choose_frame
from jaxprice.methods.pde._doubt import outrun
from jaxprice.methods.pde._solver import Solver
from jaxprice.methods.pde._spread import Feature, spacing_of
from jaxprice.methods.pde.two_factor._equation import Lines
from jaxprice.methods.pde.two_factor.varying._density import Densities, Marginal
from jaxprice.methods.pde.two_factor.varying._equation import VaryingEquation, both_runs, extrapolated
from jaxprice.methods.problem._drift import dividend_drop
from jaxprice.methods.problem._events import Layer
from jaxprice.methods.problem._timeline import same_date

# `benchmarks/audit.py --set NAME=VALUE` on the rows of `audit_two_factor.py` shows what these buy.
SPAN_ELEMENTS = 0.8  # a share more, for the narrower densities of earlier maturities
GROWTH, BUMPY_GROWTH = 0.5, 0.3  # of the elements away from the spot, which is slower for a leverage that has bumps
_SHORTEST = 1e-5  # a maturity counts as at least this share of the longest
_BEYOND = 1.001  # the march goes a little past the last maturity, which is then read after any dividend on its date


def applies(solver: Any) -> bool:
    """Whether the contracts are sums of European legs, under a model with no jumps."""
    option, model = solver.option, solver.model
    return option.is_plain and bool(option.legs) and model.jumps is None


def is_shared(solver: Any) -> bool:
    """Whether several options have the same model and market."""
    own = solver.model, solver.market
    return math.prod(batch_shape((solver.option, own))) > math.prod(batch_shape(own))


def solve(solver: Any) -> Estimate:
    """Price a batch. Options with one model and market are given one span of maturities, and so share their march."""
    option, own = solver.option, batch_shape((solver.model, solver.market))
    rank = len(batch_shape(solver))
    maturity = jax.lax.stop_gradient(option.maturity)
    maturity = maturity.reshape((1,) * (rank - maturity.ndim) + maturity.shape)
    shared = tuple(axis for axis, size in enumerate((1,) * (rank - len(own)) + own) if size == 1)
    span = jnp.min(maturity, shared, keepdims=True), jnp.max(maturity, shared, keepdims=True)
    return map_batch(_estimate, solver, *span, chunk=1, cheap=option, footprint=4 * solver.footprint())


def _estimate(solver: Any, first: Array, last: Array) -> Estimate:
    option, first = solver.option, jnp.maximum(first, _SHORTEST * last)
    whole = dataclasses.replace(solver, option=Option(Cash(0.0), _BEYOND * last))
    whole = dataclasses.replace(whole, survey=whole.surveyed(first))
    sizes = solver.sizes(shared=True)
    sizes = sizes._replace(elements=math.ceil((1 + SPAN_ELEMENTS) * sizes.elements))
    # The two solves are compared beside each strike too, since at one they may cross.
    beside = 0.1 * whole.frozen().model.scales_at(whole.origin(), last).widths().sharp
    ratios = jnp.exp(np.array([0.0, -1.0, 1.0]) * beside * jnp.sqrt(jax.lax.stop_gradient(option.maturity) / last))
    fine = _prices(option, solver.market, path := _march(whole, first, sizes), ratios)
    frozen, check = solver.resolution.for_check((solver, whole))
    coarse = _prices(frozen.option, frozen.market, _march(check, first, solver.coarser(sizes)), ratios)
    doubt = _doubt(*jax.lax.stop_gradient((whole, option, path.domain, path.edges, path.marginals.before)), sizes)
    return Solver.compared(solver, fine, coarse, doubt)


def _doubt(whole: Any, option: Option, domain: Domain, steps: Array, before: Array, sizes: Sizes) -> Array:
    """What both marches may have missed, over the contract's scale."""
    fast, _ = outrun(whole.spread_type, whole.option, whole.model, whole.market, whole.resolution.effort)
    doubt = jnp.where(fast, 1.0, 0.0) + whole.lost_share(option) + whole.escaped(option)
    if whole.model.known_breaks() is None:
        doubt += whole.unseen(option, domain, steps, sizes)
    # Paths that stopped at the lower end could have finished on either side of a digital's strike near it.
    lowest = domain.frame.origin(whole.market, option.maturity) * jnp.exp(domain.space.edges[0] + 3)
    stopped = jnp.max(before[..., 0, 0])
    return doubt + sum(jnp.where(leg.strike < lowest, stopped, 0.0) for leg in option.legs or () if leg.digital)


def _prices(option: Option, market: Market, path: "_Path", ratios: Array) -> Array:
    """The price with its strikes multiplied by each of the `ratios`."""
    marginal, lifted = path.at(option.maturity)
    origin, forward = path.domain.frame.origin(market, option.maturity), market.forward(option.maturity) + lifted

    def price(ratio: Array) -> Array:
        total = option.payoff.constant()
        for leg in option.legs or ():
            strike = leg.strike * ratio
            chance, mean = path.densities.below(marginal, path.domain.frame.coordinate(strike / origin))
            put = chance if leg.digital else strike * chance - origin * mean
            call = 1 - put if leg.digital else put + (forward - strike)
            total += leg.weight * held_within(jnp.where(leg.sign > 0, call, put), 0.0, None)
        return market.discount(option.maturity) * total

    return jax.vmap(price)(ratios)


class _Path(NamedTuple):
    """The density at even times across each step."""

    domain: Domain
    market: Market
    densities: Densities
    edges: Array
    marginals: Marginal  # each part's first axes are (step, time)
    unpaid: Array  # by each step, the cash dividends that the spot was too low to pay, over the forward's growth

    def at(self, time: Array) -> tuple[Any, Array]:
        """What gives a part of the `Marginal` at `time`, and how far the mean then lies above the market's forward."""
        # A time on an edge is read from the step before it, unless a dividend is paid there.
        paid = self.market.dividends is not None and jnp.any(same_date(self.market.dividends.times, time))
        step = jnp.sum(self.edges[1:-1] <= time * (1 + jnp.where(paid, 1, -1) * date_slack()))
        count = self.marginals.values.shape[1]
        share = (time - self.edges[step]) / (self.edges[step + 1] - self.edges[step])
        to_weights = np.linalg.inv(np.vander(np.linspace(0.0, 1.0, count), increasing=True))
        weights = jnp.stack([share**power for power in range(count)]) @ to_weights

        def read(element: Array) -> Marginal:
            return jax.tree.map(lambda part: jnp.tensordot(weights, part[step, :, element], 1), self.marginals)

        return read, self.unpaid[step] * _growth(self.market, time)


def _growth(market: Market, time: Array) -> Array:
    """That of the forward, but for cash dividends."""
    if (paid := market.dividends) is not None:
        market = dataclasses.replace(market, dividends=dataclasses.replace(paid, cash=0.0))
    return market.forward(time)


def _domain(whole: Any, first: Array, sizes: Sizes) -> Domain:
    frozen, start = whole.frozen(), jax.lax.stop_gradient(whole.market.spot)
    option, market, spread = frozen.option, frozen.market, frozen.spread(start, sizes.digits)
    frame, _ = choose_frame(spread, option, market, Layer(False))
    shift = (1 - frame.moving) * market.carry(option.maturity) + dividend_drop(market, option.maturity, start)
    sharpest = frozen.model.scales_at(start, first).widths().sharp
    features = [
        *spread.spreading(0.0, shift, 1),
        Feature(0.0, 0.0, sharpest, BUMPY_GROWTH if frozen.model.bumps else GROWTH),
    ]
    (lower, upper), spacing = spread.interval(market, frame.moving, frame.velocity), spacing_of(features)
    if market.dividends is not None:
        # Paths that a dividend empties stop at the lower end, which must then be as good as zero.
        lower = jnp.where(lower <= -sizes.digits / 2, jnp.minimum(lower, -sizes.digits), lower)
    layout = Layout(
        lower, upper, jnp.zeros(0), spacing, lambda level: jnp.log(level / start), (False, False), *sizes[:2]
    )
    return Domain(whole.grid().space(layout), frame, jnp.zeros(2, dtype=bool))


def _march(whole: Any, first: Array, sizes: Sizes) -> _Path:
    market, domain = whole.market, _domain(whole, first, sizes)
    equation: VaryingEquation = whole.equation(domain, sizes)
    densities, cuts, paid = Densities(equation.points, equation.space), sizes.cuts, market.dividends
    dates = jnp.zeros(0) if paid is None else paid.times
    horizon = whole.option.maturity
    edges = equation.steps.ahead(first, horizon, [*market.rate_changes, horizon[None] / _BEYOND], dates)
    nothing = Lines(jnp.zeros((3, 2)), jnp.zeros((3, 2)), jnp.zeros(3))

    def part(weights: Array, start: Array, stop: Array) -> Array:
        backward = functools.partial(equation.step, start=start, stop=stop, lines=nothing, elapsed=jnp.zeros(()))
        return jax.vjp(backward, jnp.zeros_like(weights))[1](weights)[0]

    def after_dividends(runs: Array, index: Array) -> tuple[Array, Array]:
        assert paid is not None
        time = edges[index]
        due = (jnp.argmin(jnp.abs(edges - dates[:, None]), axis=1) == index) & (dates > 0) & (dates < edges[-1])
        left, cash = jnp.prod(jnp.where(due, 1 - paid.proportional, 1.0)), jnp.sum(jnp.where(due, paid.cash, 0.0))
        origin = equation.origin(time)

        def dropped() -> tuple[Array, Array]:
            marginal = densities.marginal(extrapolated(runs[0], runs[1], cuts).sum(-1))
            level = domain.frame.coordinate(cash / left / origin)
            chance, mean = densities.below(lambda element: jax.tree.map(lambda part: part[element], marginal), level)
            moved = jax.vmap(densities.dropped, (0, None, None))(runs, left, cash / origin)
            return moved, (cash * chance - left * origin * mean) / _growth(market, jnp.max(jnp.where(due, dates, 0.0)))

        taken = jax.lax.cond(any_in_batch(jnp.any(due)), dropped, lambda: (runs, jnp.zeros(())))
        return jnp.where(jnp.any(due), taken[0], runs), jnp.where(jnp.any(due), taken[1], 0.0)

    def step(runs: Array, index: Array) -> tuple[Array, tuple[Array, Array]]:
        start, stop = edges[index], edges[index + 1]
        runs, unpaid = (runs, jnp.zeros(())) if paid is None else after_dividends(runs, index)
        after = both_runs(part, runs, start, stop, cuts, backward=False)
        coarse, fine = jnp.stack([runs[0], after[cuts - 1]]).sum(-1), jnp.concatenate([runs[1:], after[cuts:]]).sum(-1)
        # What extrapolation adds at the two ends is spread evenly over the step.
        added = extrapolated(coarse, fine[np.array([0, -1])], cuts) - fine[np.array([0, -1])]
        fine += added[0] + np.linspace(0.0, 1.0, cuts + 2)[:, None, None] * (added[1] - added[0])
        return after[np.array([cuts - 1, -1])], (fine, unpaid)

    def if_needed(runs: Array, index: Array) -> Any:
        # In a batch, a march that is done goes on with steps of no length.
        blank = jnp.zeros((cuts + 2, *runs.shape[1:3])), jnp.zeros(())
        return jax.lax.cond(any_in_batch(edges[index] < edges[-1]), lambda: step(runs, index), lambda: (runs, blank))

    today = densities.at_point(jnp.log(market.spot / domain.frame.start))[..., None]
    today *= equation.axis.cardinals(jnp.asarray(whole.model.factor_start, float))
    body = jax.checkpoint(if_needed, prevent_cse=False)
    weights, unpaid = jax.lax.scan(body, jnp.stack([today, today]), jnp.arange(edges.size - 1))[1]
    return _Path(domain, market, densities, edges, jax.vmap(jax.vmap(densities.marginal))(weights), jnp.cumsum(unpaid))
