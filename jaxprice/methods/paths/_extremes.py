"""Maxima and minima, as integrals of barrier options over the barrier's level.

The chance that the maximum M passes a level H is a one-touch price, so the mean of f(M) is f at today's maximum, plus
the integral of that chance against f. A payoff g(S - M) follows in the same way from knock-outs that pay g(S - H),
differentiated in H through their payoff alone. The integrand is tabulated on elements, whatever the strike.
"""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import epsilon, held_within
from jaxprice._core.modules import replaced
from jaxprice._core.switch import chosen
from jaxprice.contracts import Barrier, Cash, Leg, Maximum, Option, Payoff
from jaxprice.contracts._readings import Extreme
from jaxprice.grids import SpectralElements
from jaxprice.grids._base import Layout
from jaxprice.grids._elements.space import ElementSpace
from jaxprice.market import Market
from jaxprice.methods._base import Estimate, Method, Resolution
from jaxprice.methods.paths._levels import digits_of, features_of, integral, tabulated
from jaxprice.methods.paths._walk import Walk
from jaxprice.methods.pde._domain import Domain, Frame, Sizes
from jaxprice.methods.pde._spread import spacing_of
from jaxprice.models import Model
from jaxprice.schemes import Scheme

# The table's elements, if its levels are cheap and if each is a solve. `benchmarks/audit.py --set` shows their effect.
CHEAP_ELEMENTS, SOLVED_ELEMENTS = 12, 4
_INNER_MARGIN = 10.0  # the errors of the levels add up over a range of several times the spot
SHARED_SHARE, SHARED_JUMP_SHARE = 1.2, 0.8  # of a barrier option's elements, for a solve that is read at every spot


def is_linear(option: Option, market: Market) -> bool:
    """Whether a floating payoff is a straight line, since the final spot cannot pass the maximum, of a known mean."""
    on = option.on
    return isinstance(on, Maximum) and on.times is None and option.legs is not None and market.dividends is None


def by_levels(method: Method, option: Option, model: Model, market: Market, resolution: Resolution) -> Estimate:
    """Each level is priced on its own by `method`."""
    on = option.on
    assert isinstance(on, Extreme)
    floating = on.floating and not is_linear(option, market)
    cheap = method.most_effort() < 2
    space, levels, spread = tabulated(option, model, market, resolution, CHEAP_ELEMENTS if cheap else SOLVED_ELEMENTS)
    inner = resolution._replace(tol=resolution.tol / _INNER_MARGIN, with_gaps=True, mapped_payoff=False)

    def knock_outs(payoff: Payoff, rebate: float = 0.0) -> tuple[Array, Array, Array]:
        found = method.estimate(knock_out(option, payoff, levels, rebate), model, _undiscounted(market), inner)
        gap = found.gaps[0] if found.gaps else jnp.zeros_like(found.price)
        return found.price, gap, jax.lax.stop_gradient(found.error)

    if not floating:
        touches, gaps, errors = knock_outs(Cash(0.0), 1.0)
        return _of_the_law(option, market, space, levels, Estimate(touches, errors, gaps=(gaps,)), resolution)
    (values, gaps, errors), (slopes, slope_gaps, _) = jax.jvp(
        lambda shifts: knock_outs(_Less(option.payoff, shifts)), (levels,), (jnp.ones_like(levels),)
    )
    slope_errors = jnp.abs(slope_gaps) + (errors - jnp.abs(gaps)) / (levels * spread.total)
    last = Estimate(values[-1], errors[-1], gaps=(gaps[-1],))
    return _floating(
        option, market, space, levels, Estimate(slopes, slope_errors, gaps=(slope_gaps,)), last, resolution
    )


def by_one_solve(option: Option, model: Model, market: Market, resolution: Resolution) -> Estimate:
    """Where only the spot over the level matters. A floating strike must be of calls and puts struck at zero."""
    on, maturity = option.on, option.maturity
    assert isinstance(on, Extreme)
    space, levels, spread = tabulated(option, model, market, resolution, CHEAP_ELEMENTS)
    floating, legs = on.floating and not is_linear(option, market), option.payoff.legs() or ()
    # Far levels are many times the spot, so the slope that they tend to is taken out.
    limit = -sum((leg.weight * leg.sign * (leg.sign * on.side < 0) for leg in legs), jnp.zeros(()))
    slopes = _Digitals(tuple((-leg.weight * leg.sign, jnp.ones(()), leg.sign) for leg in legs), -limit)
    payoff, rebate = (slopes, -limit) if floating else (Cash(0.0), 1.0)
    # The solver looks at its spot only to judge whether the drift outruns the mesh.
    inside = replaced(_undiscounted(market), spot=jnp.exp(-on.side * jnp.minimum(spread.diffusive, 1.0) / 2))
    outline = knock_out(option, payoff, jnp.ones(()), rebate)
    inner = resolution._replace(tol=resolution.tol / (1.0 if resolution.tol > 3e-6 else _INNER_MARGIN))
    found = _AtEverySpot(market.spot / levels, on.side).solve(outline, model, inside, inner)
    if not floating:
        return _of_the_law(option, market, space, levels, found, resolution)
    last = option.payoff.constant() + limit * (levels[0] - market.forward(maturity))
    return _floating(option, market, space, levels, found, Estimate(last, jnp.zeros(()), gaps=(0 * last,)), resolution)


def knock_out(option: Option, payoff: Payoff, level: Array, rebate: Array | float = 0.0) -> Option:
    """On the side and the dates of the option's extreme."""
    on = option.on
    assert isinstance(on, Extreme)
    barrier = Barrier(**{"upper" if on.side > 0 else "lower": level}, rebate=rebate, monitoring_times=on.times)  # type: ignore[arg-type]
    return Option(payoff, option.maturity, barrier=barrier)


class _Undiscounted(Market):
    """The same forwards with no interest, so that a rebate paid at the hit is the chance of a hit."""

    def interest(self, time: Any) -> Array:
        return jnp.zeros_like(time)

    def rates_at(self, time: Any) -> tuple[Array, Array]:
        rate, dividend_yield = super().rates_at(time)
        return jnp.zeros_like(rate), dividend_yield - rate


def _undiscounted(market: Market) -> Market:
    return replaced(_Undiscounted, **vars(market))


class _Less(Payoff):
    """`payoff` of the spot less `shift`."""

    payoff: Payoff
    shift: Array

    def __call__(self, spot: Any) -> Array:
        return self.payoff(spot - self.shift) if self.legs() is None else super().__call__(spot)

    def legs(self) -> tuple[Leg, ...] | None:
        if (legs := self.payoff.legs()) is None:
            return None
        # A strike of zero falls on the barrier. A digital pays nothing there, so it is moved to its own side.
        nudge = 64 * epsilon()
        return tuple(leg._replace(strike=leg.strike + self.shift * (1 + nudge * leg.sign)) for leg in legs)

    def constant(self) -> Array | float:
        return self.payoff.constant()

    def breakpoints(self) -> Any:
        return (
            [kink + self.shift for kink in self.payoff.breakpoints()] if self.legs() is None else super().breakpoints()
        )


class _Digitals(Payoff):
    terms: tuple[tuple[Any, Any, Any], ...]
    cash: Array | float

    def constant(self) -> Array | float:
        return self.cash

    def legs(self) -> tuple[Leg, ...]:
        return tuple(Leg(*term, True) for term in self.terms)


class _AtEverySpot(Walk):
    """A knock-out at a level of 1."""

    spots: Array
    side: int = eqx.field(static=True)

    def sized(self, sizes: Sizes, model: Model) -> Sizes:
        share = SHARED_SHARE if model.jumps is None or sizes.nodes else SHARED_JUMP_SHARE
        return sizes._replace(elements=math.ceil(share * sizes.elements))

    def values(self, solver: Any, domain: Domain, scheme: Scheme, sizes: Sizes) -> Array:
        option, market, side, zero = *jax.lax.stop_gradient((solver.option, solver.market)), self.side, jnp.zeros(())
        spread = solver.spread(jnp.ones(()), chosen(sizes.switch("digits") or sizes.digits))
        features, back, far = features_of(spread, market, side, jnp.asarray(0.25))
        features = [each._replace(start=-side * each.start, stop=-side * each.stop) for each in features]
        features.append(spread.barrier_layer(option, market, zero, market.carry(option.maturity)))
        walled = option.monitoring_times is None
        lower, upper = (-side * far, zero if walled else -side * back)[::side]
        walls = walled and side < 0, walled and side > 0
        kinks = jnp.zeros(0 if walled else 1)
        layout = Layout(lower, upper, kinks, spacing_of(features), jnp.log, walls, *sizes[:2], sizes.switch("degree"))
        own = Domain(SpectralElements().space(layout), Frame(zero + 1, zero, zero), jnp.array(walls), domain.steps)
        return solver.own_march([own], scheme, sizes, self.spots)


def _of_the_law(
    option: Option, market: Market, space: ElementSpace, levels: Array, touches: Estimate, resolution: Resolution
) -> Estimate:
    on, spot, legs = option.on, market.spot, option.payoff.legs()
    assert isinstance(on, Extreme)
    breaks = jnp.zeros(0) if on.floating else on.side * jnp.log(option.kinks / spot)
    # A digital that is struck on today's extreme pays as that does, and not as the first level does.
    start = on.today(spot)
    start = jnp.where(on.side * (levels[0] - start) > 64 * epsilon() * start, levels[0], start)

    def payoff(extreme: Array) -> Any:
        if not on.floating:
            return option.payoff(extreme)
        below = market.forward(option.maturity) - extreme
        puts = ((leg.sign < 0) * leg.weight * (1.0 if leg.digital else leg.strike - below) for leg in legs or ())
        return sum(puts, option.payoff.constant() + jnp.zeros_like(below))

    def paid(distance: Array) -> Array:
        return payoff(jnp.where(distance > space.edges[0], spot * jnp.exp(on.side * distance), start))

    found = integral(space, paid, breaks, touches)
    return _discounted(option, market, found._replace(price=payoff(start) + found.price), resolution)


def _floating(
    option: Option,
    market: Market,
    space: ElementSpace,
    levels: Array,
    slopes: Estimate,
    last: Estimate,
    resolution: Resolution,
) -> Estimate:
    """`last` is the knock-out at the last level, and `slopes` the derivative of each in its payoff's shift."""
    assert isinstance(option.on, Extreme)
    side = option.on.side
    found = integral(space, lambda distance: market.spot * jnp.exp(side * distance), jnp.zeros(0), slopes)
    gaps = last.gaps[0] - found.gaps[0], *found.gaps[1:]
    error = found.error + last.error + 8 * epsilon() * jnp.abs(last.price)
    return _discounted(option, market, Estimate(last.price - found.price, error, gaps=gaps), resolution)


def _discounted(option: Option, market: Market, found: Estimate, resolution: Resolution) -> Estimate:
    discount = market.discount(option.maturity)
    price = found.price if option.vanilla_leg is None else held_within(found.price, 0.0, None)
    gaps = tuple(discount * gap for gap in found.gaps) if resolution.with_gaps else ()
    left_out = math.exp(-digits_of(resolution)) * option.scale(market.spot)
    return Estimate(discount * price, discount * (found.error + left_out), gaps=gaps)
