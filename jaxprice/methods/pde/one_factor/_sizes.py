"""The static sizes of a spectral solve, from the tolerance and the kind of problem."""

import math
from typing import NamedTuple

from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods._base import Resolution
from jaxprice.methods.pde.problem._timeline import date_lists
from jaxprice.models import OneFactorModel


class Sizes(NamedTuple):
    elements: int
    degree: int
    digits: float  # the domain leaves out paths with a probability under exp(-digits)
    time_tol: float  # for each stretch

    def coarser(self) -> "Sizes":
        """Sizes about thirty times less accurate in space, time and domain: the difference estimates the error."""
        return Sizes(self.elements, self.degree - 2, self.digits - 2.5, self.time_tol * 30)


def sizes_for(
    option: Option, model: OneFactorModel, market: Market, resolution: Resolution, shared: bool = False
) -> Sizes:
    """If `shared`, the solve is of one unit strike, whatever the payoff and the curves."""
    tol = max(resolution.tol, 1e-13)
    decades = max(-math.log10(tol), 3.0)
    dates = 0 if shared else sum(times.size for times in date_lists(option, market))
    elements = 6.0 if shared else 5.0 + option.payoff.breakpoints().size
    if (barrier := option.barrier) is not None:
        # The frame cannot ride on the drift, so a front may cross the mesh: these serve to ten standard deviations.
        elements += 2
        if barrier.monitoring_times is not None:
            # Each date starts a new layer at the barrier, as thin as the square root of the time between dates.
            levels = (barrier.lower is not None) + (barrier.upper is not None)
            elements += levels * math.log2(1 + barrier.monitoring_times.size) * 0.5
    if option.exercise_times is not None:
        # The exercise boundary moves, so its layer has to be resolved all along its path.
        elements += 4 + 0.7 * math.sqrt(option.exercise_times.size)
    if market.dividends is not None:
        elements += 4
    if model.jumps is not None:
        elements += 8
    if model.spot_dependent:
        elements += 6
    return Sizes(
        math.ceil(elements * 1.8**resolution.effort),
        2 * math.ceil(0.75 * decades) + 1 + 2 * resolution.effort,
        math.log(10) * (decades + resolution.effort) + 3.0,
        tol / 30 / (1 + dates) / 10**resolution.effort,
    )
