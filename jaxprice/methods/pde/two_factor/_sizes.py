"""The static sizes of a two-factor solve, from the tolerance and the kind of problem."""

import math
from typing import NamedTuple

from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods._base import Resolution
from jaxprice.models import Heston


class Sizes(NamedTuple):
    elements: int
    degree: int
    nodes: int  # in the variance
    digits: float  # the domain leaves out paths with a probability under exp(-digits)
    time_tol: float  # for each stretch
    steps: int = 0  # of an American with one stretch

    def coarser(self) -> "Sizes":
        """Sizes several times less accurate in spot, variance, time and domain: the difference estimates the error."""
        elements, nodes = round(0.75 * self.elements), round(0.78 * self.nodes)
        return Sizes(elements, self.degree, nodes, self.digits - 2, 10 * self.time_tol, round(0.6 * self.steps))


def sizes_for(option: Option, model: Heston, market: Market, resolution: Resolution, shared: bool) -> Sizes:
    """If `shared`, the solve is of one unit strike, whatever the payoff."""
    decades = min(max(-math.log10(resolution.tol), 3.0), 8.0) + 1.3 * resolution.effort
    digits, time_tol = math.log(10) * decades + 1.5, 10**-decades / 30

    # Each feature of the problem adds a share to the elements of a plain option.
    share = 1.0 if shared else 0.9 + 0.2 * option.payoff.breakpoints().shape[-1]
    if (barrier := option.barrier) is not None and barrier.monitoring_times is not None:
        levels = (barrier.lower is not None) + (barrier.upper is not None)
        share += levels * (0.2 + 0.06 * math.log2(1 + barrier.monitoring_times.size))
    if market.dividends is not None:
        share += 0.3
    if model.jumps is not None:
        share += 0.3
    if option.is_american:
        # Gamma jumps on the exercise boundary, so the error falls only like a power of the sizes.
        fineness = 10 ** (0.4 * (min(decades, 6.0 + 0.4 * resolution.effort) - 4.3 - 0.7 * resolution.effort))
        elements, nodes, steps = (math.ceil(size * fineness) for size in (30 * share, 22, 48))
        return Sizes(max(elements, math.ceil(12 * share)), 4, min(max(nodes, 10), 64), digits, time_tol, steps)
    # With a strong correlation, a jump in the data makes a front that runs across the variance.
    steep = any(leg.digital for leg in option.payoff.legs() or ())
    rows = (6 * decades - 5) * (1.4 if steep else 1.0 if barrier is None else 1.1)
    if option.exercise_times is not None:
        share += 0.1 + 0.08 * math.sqrt(option.exercise_times.size)
    return Sizes(math.ceil(share * 3 * decades), math.ceil(decades / 2 + 2.99), round(rows), digits, time_tol)
