"""`ExerciseBoundary`: turns each call and put into a put of strike 1, and shares boundaries across a batch."""

import functools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon, held_within
from jaxprice._core.batching import any_in_batch, batch_shape, map_batch
from jaxprice._core.modules import replaced
from jaxprice._core.tiling import Tiling
from jaxprice.contracts import Option, Vanilla
from jaxprice.market import Market
from jaxprice.methods._base import Boundary, Estimate, Method, Resolution
from jaxprice.methods.closed_form._black import log_ratio
from jaxprice.methods.exercise_boundary import _put
from jaxprice.methods.exercise_boundary._edge import Edge, Rates, Sizes
from jaxprice.methods.exercise_boundary._solve import refine
from jaxprice.models import Model
from jaxprice.models._base import LevyModel

_DEFAULT_TOL = 1e-7
_NODES = 14  # at that tolerance; the audit's rows of Americans by exercise boundary check them
_CACHED_NUMBERS = 360_000  # over the solves that a CPU takes at once; the work of each grows like its nodes cubed


class ExerciseBoundary(Method):
    """American calls and puts under Black-Scholes with flat rates (Andersen, Lake and Offengenden 2016).

    The exercise boundary solves an integral equation, and one boundary serves every strike and spot. It takes no
    arguments.

    Examples:
        >>> jp.solve(jp.Option(jp.Put(100.0), 1.0, jp.American()), model, market).method
        ExerciseBoundary()
    """

    # Set once concrete rates are seen not to need a second boundary, which is then not compiled.
    _one_boundary: bool = eqx.field(static=True, default=False, repr=False)
    # Set in a bare call, which refines a miss itself. A traced one has to carry a finer solve, and skip it if it can.
    _bare: bool = eqx.field(static=True, default=False, repr=False)

    def refusal(self, option: Option, model: Model, market: Market) -> str | None:
        if option.on is not None:
            return f"a payoff on {type(option.on).__name__}"
        if not option.is_american:
            return "an option that is not American"
        if not isinstance(model, LevyModel) or model.jumps is not None:
            return f"under {type(model).__name__}"
        if option.vanilla_leg is None:
            return "a payoff other than a call or a put"
        if option.all_events:
            return f"the event {type(option.all_events[0]).__name__}"
        if option.barrier is not None:
            return "a barrier"
        return None if market.is_flat else "with dividend dates or a rate or yield curve"

    def default_tol(self, option: Option, model: Model, market: Market) -> float:
        return _DEFAULT_TOL

    def most_effort(self) -> int:
        return 2

    def for_values(self, option: Option, model: Model, market: Market) -> Method:
        rate, dividend_yield = np.asarray(market.rate), np.asarray(market.effective_yield)
        return replaced(self, _one_boundary=not ((rate < 0).any() and (dividend_yield < 0).any()), _bare=True)

    def for_any_values(self) -> Method:
        return ExerciseBoundary()

    def tiling(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Tiling:
        cheap = getattr(option.payoff, "strike", ()), market.spot
        ladder = [(2, 104)] if type(option.payoff) is Vanilla else []
        return Tiling(((1, 1), (16, 1), (104, 1), *ladder), call=200, solve=14, read=2, cheap=cheap, heavy=64, light=16)

    def estimate(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Estimate:
        leg = option.vanilla_leg
        assert leg is not None
        costly = batch_shape((option.maturity, model, market.rate, market.dividend_yield))
        # Where calls and puts share a market, solving for both kinds beats solving for each option.
        both_kinds = math.prod(np.broadcast_shapes(costly, np.shape(leg.sign))) > 2 * math.prod(costly)
        sizes = _sizes(resolution)
        wanted = None if self._bare else resolution.tol
        one = functools.partial(
            _price,
            sizes=sizes,
            both_kinds=both_kinds,
            one_boundary=self._one_boundary,
            tol=wanted,
            resolution=resolution,
        )
        cheap = option.payoff if both_kinds else leg.strike, market.spot
        return map_batch(one, option, model, market, chunk=max(16, _CACHED_NUMBERS // sizes.nodes**3), cheap=cheap)


def _sizes(resolution: Resolution) -> Sizes:
    """The price converges like the sixth power of the nodes, since the boundary starts like sqrt(t log t)."""
    tol = max(resolution.tol, 100 * epsilon(), 1e-11) / 20**resolution.effort
    nodes = min(max(7, round(_NODES * (_DEFAULT_TOL / tol) ** (1 / 6))), 96 if epsilon() < 1e-10 else 12)
    digits = min(math.log(10 / tol), -math.log(epsilon()) - 4)
    return Sizes(nodes, max(8, nodes * 3 // 4), 8 * math.ceil(1 + nodes / 5), digits)


def _price(
    option: Option,
    model: LevyModel,
    market: Market,
    sizes: Sizes,
    both_kinds: bool,
    one_boundary: bool,
    tol: float | None,
    resolution: Resolution,
) -> Estimate:
    leg, life, spot = option.vanilla_leg, option.maturity, market.spot
    assert leg is not None
    is_call = jnp.asarray(leg.sign) > 0
    rate, dividend_yield = market.rates_at(life)
    # The equation divides by the vol. Raising it this much changes a price by less than the raise, times the strike.
    vol = jnp.maximum(model.vol, epsilon() ** 0.7)

    def as_put(is_call: Array) -> Rates:
        """A call is the put with spot and strike, and rate and yield, exchanged (McDonald and Schroder 1998)."""
        r, q = jnp.where(is_call, dividend_yield, rate), jnp.where(is_call, rate, dividend_yield)
        return Rates(r, q, vol, jnp.ones(()))

    def boundary(is_call: Array) -> tuple[Edge, Edge]:
        rates = as_put(is_call)
        rates = _or_harmless(
            _count_boundaries(rates, life) == 1, rates._replace(rate=jnp.where(rates.rate < 0, 0, rates.rate))
        )
        return _put.one_boundary(rates, life, sizes, resolution)

    def under(solved: tuple[Edge, Edge], sizes: Sizes) -> _put.UnitPut:
        if both_kinds:
            solved = jax.tree.map(lambda each: jnp.where(is_call, each[1], each[0]), solved)
        return _put.under_one_boundary(*solved, x, life, sizes, resolution)

    def finer(edge: Edge) -> _put.UnitPut:
        more = sizes.finer.finer._replace(digits=sizes.digits)
        refined = functools.partial(refine, sizes=more)
        return under(((jax.vmap(refined) if both_kinds else refined)(edge), edge), more)

    rates, x = as_put(is_call), -leg.sign * log_ratio(spot, leg.strike)
    boundaries, unit = _count_boundaries(rates, life), jnp.where(is_call, spot, leg.strike)
    solved = jax.vmap(boundary)(jnp.array([False, True])) if both_kinds else boundary(is_call)
    put = under(solved, sizes)
    if tol is not None:
        put = _where_needed(
            (boundaries == 1) & ~(unit * put.error < 0.9 * tol * option.scale(spot)), finer, put, solved[0]
        )

    if not one_boundary:
        # Only one of the call and the put can have two boundaries, so a mixed ladder shares them.
        pair = rates._replace(rate=jnp.maximum(rate, dividend_yield), dividend_yield=jnp.minimum(rate, dividend_yield))
        pair = _or_harmless(_count_boundaries(pair, life) == 2, pair, -0.001, -0.05)
        rare = functools.partial(_put.between_two_boundaries, sizes=sizes.finer, resolution=resolution)
        put = _where_needed(boundaries == 2, rare, put, pair, x, life)

    european = _put.european(rates, x, life)
    value = held_within(
        unit * jnp.where(boundaries > 0, put.value, european), jnp.maximum(unit * european, leg.pays(spot)), None
    )
    error = jnp.where(boundaries > 0, put.error, 0.0)
    error = unit * error + 8 * epsilon() * (unit + value) + unit * (vol - model.vol) * jnp.sqrt(life)
    lower, upper = (
        jnp.where(boundaries > 0, leg.strike * jnp.exp(-leg.sign * at), jnp.nan) for at in (put.lower, put.upper)
    )
    region = Boundary(
        life * (1 - _put.reported_shares()), jnp.where(is_call, upper, lower), jnp.where(is_call, lower, upper)
    )
    return Estimate(value, error, region, gaps=(unit * jnp.where(boundaries > 0, put.gap, 0.0),))


def _where_needed(needed: Array, solve: Callable[..., _put.UnitPut], put: _put.UnitPut, *args: Any) -> _put.UnitPut:
    """`solve(*args)` in place of `put` where it is `needed`. It runs only if some option of the batch needs it."""
    # The checkpoint keeps reverse mode from filling in the residuals of a branch that it skips.
    rare, blank = jax.checkpoint(solve, prevent_cse=False), jax.tree.map(jnp.zeros_like, put)
    found = jax.lax.cond(any_in_batch(needed), rare, lambda *_: blank, *args)
    return jax.tree.map(lambda new, old: jnp.where(needed, new, old), found, put)


def _premium_bound(rates: Rates, life: Array) -> Array:
    """The most that early exercise can gain in a year, times the life."""
    return jnp.maximum(rates.rate, rates.rate - rates.dividend_yield) * life


def _count_boundaries(rates: Rates, life: Array) -> Array:
    """How many boundaries a put has. One whose effect is lost in rounding does not count."""
    second = rates.rate < epsilon() * rates.dividend_yield
    return jnp.where(_premium_bound(rates, life) > epsilon(), jnp.where(second & (rates.rate < 0), 2, 1), 0)


def _or_harmless(used: Array, rates: Rates, rate: float = 0.05, dividend_yield: float = 0.0) -> Rates:
    """`rates` where they are used, and elsewhere ones that converge fast and keep NaN out of the derivatives."""
    r, q = jnp.where(used, rates.rate, rate), jnp.where(used, rates.dividend_yield, dividend_yield)
    return Rates(r, q, jnp.where(used, rates.vol, 0.1), rates.side)
