"""What a mesh must resolve for a contract's events, and how many elements that takes, in one factor or two."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.contracts import Event, Option
from jaxprice.contracts._events import habits, on_nothing
from jaxprice.market import Market
from jaxprice.methods.pde._spread import Feature, Spread
from jaxprice.methods.problem._timeline import is_before

# Counts of elements under a constant volatility. `benchmarks/audit.py --set NAME=VALUE` shows what they buy.
LEVEL_ELEMENTS = 1.0  # for each level of an event and each doubling of its dates, which thins its layer by sqrt(2)
CHOICE_ELEMENTS, CHOICE_ROOT_ELEMENTS = 4.0, 0.7  # as for a Bermudan; the latter times sqrt(dates)
WINDOW_ELEMENTS = 5.0  # for each barrier, whose layer is as thin as the window is short

SPOT_WIDTH, SPOT_GROWTH = 0.5, 0.5

_GROWTH, _TAPER = 0.3, 0.05
_REACHED = 6.0  # standard deviations within which a level matters


def event_elements(option: Option, looks: int = 0) -> float:
    """What its events and window add. `looks` counts the dates on which another option reads it."""
    elements, choices = 0.0, looks
    for event in option.all_events:
        linear, levels = habits(event)
        elements += LEVEL_ELEMENTS * levels * math.log2(1 + event.times.size)
        choices += 0 if linear else event.times.size
    if option.barrier is not None and option.has_window:
        elements += WINDOW_ELEMENTS * len(option.barrier.levels)
    return elements + (CHOICE_ELEMENTS + CHOICE_ROOT_ELEMENTS * math.sqrt(choices) if choices else 0.0)


def most_needed(option: Option, elements: Callable[[Option, int], float], looks: int = 0) -> float:
    """The most `elements(option, looks)` of any option in a batch's family, all of which are solved at one size."""
    dates = 1 + sum(event.times.size for event in option.all_events)
    dates += 0 if option.exercise_times is None else option.exercise_times.size
    return max([elements(option, looks), *(most_needed(other, elements, dates) for other in option.others)])


def event_features(
    spread: Spread, option: Option, market: Market, origin: Callable[[Array], Array], kinks: Array
) -> list[Feature]:
    """Those of a single contract, in the logarithm of the spot over `origin(time)`."""
    if not option.all_events:
        return []
    maturity = option.maturity
    dates = jnp.concatenate([event.times for event in option.all_events])
    dates = jnp.append(jnp.where(is_before(dates, maturity), dates, 0.0), maturity)
    earlier = jnp.append(dates, 0.0)
    width = spread.over(jnp.min(dates[:, None] - earlier, initial=jnp.inf, where=is_before(earlier, dates[:, None])))
    # The first date leaves a jump that has spread only so far when gamma is read, and gamma needs the finest elements.
    first = spread.over(jnp.min(dates, initial=maturity, where=dates > 0))
    features = [Feature(0.0, 0.0, SPOT_WIDTH * first, SPOT_GROWTH)]
    for event in option.all_events:
        features += _at_levels(spread, event, market, origin, width)
        if habits(event).linear:
            continue
        # A choice may turn anywhere in the bulk, and is made on values that must be right at each spot.
        count = jnp.sum(event.times > 0)  # the rest may be padding
        narrow = jnp.maximum(spread.over(maturity / (1 + 0.3 * jnp.sqrt(count)) ** 2), 0.03 * spread.total)
        features.append(Feature(-1.5 * spread.total, 1.5 * spread.total, narrow, _GROWTH))
        last = jnp.max(event.times, initial=0.0, where=is_before(event.times, maturity))
        features += [Feature(kink, kink, spread.over(maturity - last), 0.1, _TAPER) for kink in kinks]
    return features


def _at_levels(
    spread: Spread, event: Event, market: Market, origin: Callable[[Array], Array], width: Array
) -> list[Feature]:
    """A band for each of an event's levels, over the places that it takes on the dates when paths can reach it."""
    if not habits(event).levels:
        return []
    times = jnp.minimum(event.times, spread.maturity)
    levels = jax.vmap(lambda index: jnp.asarray(on_nothing(event, index).breaks, float))(jnp.arange(times.size)).T
    levels = jnp.log(jnp.maximum(jax.lax.stop_gradient(levels), 1e-30 * spread.start))
    forward = jnp.log(jnp.maximum(market.forward(times), 0.05 * market.spot))
    near = jnp.abs(levels - forward) < (_REACHED + spread.total / 2) * spread.total
    near &= (times > 0) & ~is_before(spread.maturity, event.times)
    places = levels - jnp.log(origin(times))
    low, high = jnp.min(places, 1, initial=1e3, where=near), jnp.max(places, 1, initial=-1e3, where=near)
    return [Feature(*band, _GROWTH) for band in zip(low, high, jnp.where(near.any(1), width, jnp.inf), strict=True)]
