"""From prices to implied vols: by formula for European calls and puts, and by search for the rest."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core import checks
from jaxprice._core.arithmetic import epsilon
from jaxprice._core.batching import batch_shape
from jaxprice._core.roots import Sample, bracket_lowest, find_root, implicit_root
from jaxprice._core.status import Status
from jaxprice._verbs.quoting import ANY_VOL, VOL_BLUR, BlackVols
from jaxprice._verbs.rulers import Difference, Ruler, black_ruler, normal_ruler, vanilla_start
from jaxprice._verbs.solving import Solution, scale_of, solve_once
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods import ClosedForm
from jaxprice.methods._base import Method, Resolution
from jaxprice.methods.problem._expiring import at_expiry, still_running
from jaxprice.methods.problem._payment import paid_at_expiry


def rises_with_vol(option: Option) -> bool:
    alone = option.barrier is None and option.on is None and not option.all_events
    return alone and option.vanilla_leg is not None


def nearest_vol(
    price: Array,
    option: Option,
    vols: BlackVols,
    market: Market,
    method: Method,
    resolution: Resolution,
    bounds: Any = None,
) -> tuple[Array, Array]:
    """Vols and their status. A quote out of reach gets the end of the range that comes nearest, with no derivative."""
    shape = batch_shape((price, option, market))
    (option, _, market), valid = checks.screen((option, vols, market))
    valid &= ~jnp.isnan(price)
    price = jnp.broadcast_to(jnp.where(valid, price, 0.0), shape)
    option, delay = paid_at_expiry(option, market)
    paid = delay * at_expiry(option, market)
    option, alive = still_running(option)
    if isinstance(method, ClosedForm) and rises_with_vol(option):
        vol, status = vols.by_formula(price / delay, option, market, bounds)
    else:
        vol, status = _by_search(price / delay, option, vols, market, valid & alive, method, resolution, bounds)
    expired = jnp.where(price < paid, Status.BELOW_LOWER_BOUND, Status.ABOVE_UPPER_BOUND)
    status = jnp.where(alive, status, jnp.where(price == paid, Status.NOT_UNIQUE, expired))
    return jnp.where(alive, vol, jnp.nan), jnp.where(valid, status, Status.INVALID_INPUT).astype(jnp.int32)


def _by_search(
    price: Array,
    option: Option,
    vols: BlackVols,
    market: Market,
    wanted: Array,
    method: Method,
    resolution: Resolution,
    bounds: Any,
) -> tuple[Array, Array]:
    quote, terms, today = jax.lax.stop_gradient((price, option, market))
    unit, usual = vols.search_range(quote, terms, today)
    low, high = (jnp.broadcast_to(each, price.shape) for each in ([end / unit for end in bounds] if bounds else usual))
    # Each quote has its own vol, so no solve is shared. An estimate far under the tolerance is not relied on.
    resolution = resolution._replace(mapped_payoff=False)
    allowed = resolution.tol * scale_of(terms, vols.model(ANY_VOL * unit), today)
    least_error = jnp.minimum(0.01 * allowed, 1e-3 * jnp.abs(quote))

    def priced(vol: Array, unit: Array, terms: Option, today: Market) -> Solution:
        return solve_once(terms, vols.model(unit * jnp.where(jnp.isnan(vol), ANY_VOL, vol)), today, method, resolution)

    def miss_and_error(vol: Array) -> tuple[Array, Array]:
        solution = priced(vol, unit, terms, today)
        miss = solution.price - quote
        # An inaccurate price that may lie on either side of the quote says nothing, so it is left out.
        return jnp.where(
            (solution.status != Status.OK) & (jnp.abs(miss) <= solution.error), jnp.nan, miss
        ), solution.error

    def sample(vol: Array, data: tuple[Option, Market, Ruler | Difference, Array, Array, Array, Array]) -> Sample:
        terms, today, measure, quote, unit, least_error, allowed = data
        solution = priced(vol, unit, terms, today)
        accurate = solution.status == Status.OK
        # A doubted price's error may span every price, and would end the search where it starts.
        error = jnp.clip(solution.error, least_error, allowed)
        may_level = quote - 4 * error <= measure.floor
        return Sample(*measure.miss(solution.price), solution.price - quote, error, accurate, may_level)

    measure: Ruler | Difference
    order = terms.maturity
    if rises_with_vol(option):
        gauged = normal_ruler(terms, vols, today, unit) if vols.allows_negative else black_ruler(terms, vols, today)
        (start, measure), others = vanilla_start(quote, least_error, *gauged, low, high), jnp.asarray(False)
        # A quote near its floor takes more steps, so it starts sooner, rather than finish alone.
        order *= 1 - 0.6 * measure.depth
    else:
        start, sign, others = bracket_lowest(miss_and_error, low, high)
        measure = Difference(quote, sign)
    start = start._replace(status=jnp.where(wanted, start.status, Status.INVALID_INPUT).astype(jnp.int32))
    # Vega times the vol is under half the contract's scale, so this tolerance keeps the price within its own.
    data, tol = (terms, today, measure, quote, unit, least_error, allowed), max(2 * resolution.tol, 16 * epsilon())
    vol, status = find_root(sample, start, data, tol, VOL_BLUR, order)
    vol *= unit
    found = ((status == Status.OK) | (status == Status.INACCURATE)) & ~jnp.isnan(vol)

    def miss(vol: Array, args: tuple[Array, Option, Market]) -> Array:
        return solve_once(args[1], vols.model(vol), args[2], method, resolution).price - args[0]

    smooth = implicit_root(jnp.where(found, vol, ANY_VOL * unit), (price, option, market), fn=miss)
    return jnp.where(found, smooth, vol), jnp.where(others & (status == Status.OK), Status.NOT_UNIQUE, status)
