"""Time steps: short on both sides of each event, where a kink spreads or a boundary races, and shortest near today."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods.pde.american._sizes import Sizes
from jaxprice.methods.problem._timeline import date_lists, event_dates, same_date

# Steps shrink towards a time just before the last event, or before today: by these shares of the time to the next.
EVENT_LEAD, TODAY_LEAD = 0.2, 0.01


class Stretch(NamedTuple):
    """The time between two dates, cut into coarse `steps`. It has none if it is not part of the option's life."""

    start: Array
    stop: Array
    steps: Array
    first_pace: Array  # the length of the steps at `stop` and at `start`, over their mean
    last_pace: Array

    def elapsed(self, share: Array) -> Array:
        """The years back from `stop` after this `share` of the steps."""
        rest = 1 - share
        bend = share * rest * ((self.first_pace - 1) * rest - (self.last_pace - 1) * share)
        return (self.stop - self.start) * (share + bend)


def stretches(option: Option, market: Market, jump_dates: list[Array], sizes: Sizes, steps: Array) -> Stretch:
    """Every stretch from the last date back to today. One that lasted the whole life would have about `steps` steps.

    Stretches after maturity come first, so that options with different maturities cross each date together.
    """
    maturity, lists = option.maturity, [*date_lists(option, market), *jump_dates]
    dates = jnp.concatenate([jnp.zeros(0), *lists])
    if len(lists) > 1:
        # Each of a run of equal dates becomes the first, which leaves stretches of no length.
        dates = dates[jnp.argsort(jax.lax.stop_gradient(dates))]
    if dates.size > 1:
        dates = dates[jnp.argmax(same_date(dates[:, None], dates), axis=1)]
    dates = jnp.where(dates <= 0, 0.0, jnp.where((dates < maturity) & ~same_date(dates, maturity), dates, maturity))
    starts, stops = jnp.append(0.0, dates)[::-1], jnp.append(dates, maturity)[::-1]

    start, stop, life, events = jax.lax.stop_gradient((starts, stops, maturity, event_dates(option, market)))
    on_event, used = jnp.any(same_date(events, stop[:, None]), axis=1), stop > start
    coming = jnp.where(on_event, stop, jnp.min(jnp.where(events > stop[:, None], events, life), axis=1))
    past = jnp.max(jnp.where((events < start[:, None]) | same_date(events, start[:, None]), events, 0.0), axis=1)
    past, ends = jnp.minimum(past, start), jnp.stack([stop, start])
    # Between two events the steps are even in an angle, as Chebyshev's nodes are. Any other date only cuts one.
    ahead = jnp.sqrt(coming - ends)
    behind = jnp.sqrt(ends - past + jnp.where(past > 0, EVENT_LEAD, TODAY_LEAD) * (coming - past))
    turn = jnp.where(used, jnp.diff(jnp.arctan2(ahead, behind), axis=0)[0], 0.0)
    paces = jnp.minimum(2 * ahead * behind * turn / jnp.where(used, stop - start, 1.0), 3.0)
    paces = jnp.where(turn > 1e-3, paces, jnp.where(on_event, np.array([[0.0], [2.0]]), 1.0))
    weight = jnp.maximum(jnp.sqrt((coming - past) / life), jnp.where(past > 0, 0.0, sizes.first_share))
    count = jnp.ceil(steps * weight * turn / (np.pi / 2))
    count = jnp.clip(count, jnp.where(on_event, sizes.fewest_steps, 1), sizes.most_steps)
    return Stretch(starts, stops, jnp.where(used, count, 0.0), *paces)
