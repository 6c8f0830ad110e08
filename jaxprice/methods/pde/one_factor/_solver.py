"""The `Solver` of a one-factor model whose coefficients are constant, and its sizes."""

import math

import jax.numpy as jnp
from jax import Array

from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods.pde._domain import Sizes
from jaxprice.methods.pde._event_features import event_elements, most_needed
from jaxprice.methods.pde._solver import Solver
from jaxprice.methods.pde.one_factor._equation import OneFactorEquation
from jaxprice.methods.pde.one_factor._spread import OneFactorSpread
from jaxprice.methods.problem._timeline import count_dates, first_date, has_events
from jaxprice.schemes import Pade, Scheme, Talbot

# The error model: on elements about as wide as the solution's features, the error falls geometrically with the degree,
# so the degree follows from the tolerance and the elements from the features. `benchmarks/audit.py --set NAME=VALUE`
# shows how many problems another figure would leave flagged.
DEGREES_PER_DECADE = 1.5
BULK_ELEMENTS = 5.0  # for the dozen standard deviations that the paths cover; each kink adds one
BARRIER_ELEMENTS = 2.0  # the mesh cannot ride on the drift, so a front may cross it
MONITORING_ELEMENTS = 0.5  # for each barrier and each doubling of the dates, which thins its layer by sqrt(2)
EXERCISE_ELEMENTS, EXERCISE_ROOT_ELEMENTS = 4.0, 0.7  # for the boundary's path; the latter times sqrt(dates)
DIVIDEND_ELEMENTS = 4.0  # for the drop, and for a mesh that reaches down towards zero
JUMP_ELEMENTS = 8.0  # for the long tails, and the sharp peak of the paths with no jump
LOCAL_VOL_ELEMENTS = 6.0
LADDER_GROWTH = 1.3  # for a boundary that may be near any of a ladder's spots
EFFORT_GROWTH = 1.8  # of the elements, at each refinement
MARGIN = 30.0  # the time error is kept this far under the tolerance, and the coarser solve is this much worse

# Dates ripple the error of gamma, so that it may vanish at one spot. These are shares of the spread up to the first.
_COMPARED = (0.0, -0.05, 0.05)


class OneFactor(Solver):
    spread_type, equation_type, rounding = OneFactorSpread, OneFactorEquation, 50
    can_switch = True

    def default_scheme(self) -> Scheme:
        # A jump integral makes each factorisation dense, and Pade needs the fewest.
        return Talbot() if self.model.jumps is None else Pade()

    def chunk(self) -> int:
        return 64 if self.model.jumps is None else 4

    def footprint(self) -> float:
        sizes = self.sizes()
        # The factors for each point of a contour, or with jumps a few dense matrices, in complex numbers.
        unknowns = sizes.elements * sizes.degree
        return 16 * unknowns * (8 * sizes.degree + 100 + (0 if self.model.jumps is None else 8 * unknowns))

    def compared_spots(self) -> Array:
        frozen = self.frozen()
        if not (self.resolution.with_gaps and has_events(frozen.option, frozen.market)):
            return super().compared_spots()
        spread = OneFactorSpread(frozen.model, frozen.market.spot, frozen.option.maturity, 0.0)
        return self.market.spot * jnp.exp(jnp.array(_COMPARED) * spread.over(first_date(frozen.option, frozen.market)))

    def sizes(self, shared: bool = False) -> Sizes:
        option, model, market = self.option, self.model, self.market
        tol, effort = max(self.resolution.tol, 1e-13), self.resolution.effort
        decades = max(-math.log10(tol), 3.0)
        dates = 0 if shared else count_dates(option, market)
        elements = elements_for(option, market, shared, self.ladder) + LOCAL_VOL_ELEMENTS * model.spot_dependent
        return Sizes(
            math.ceil((elements + JUMP_ELEMENTS * (model.jumps is not None)) * EFFORT_GROWTH**effort),
            2 * math.ceil(DEGREES_PER_DECADE / 2 * decades) + 1 + 2 * effort,
            math.log(10) * (decades + effort) + 3.0,
            tol / MARGIN / (1 + dates) / 10**effort,
        )

    def coarser(self, sizes: Sizes) -> Sizes:
        return sizes._replace(degree=sizes.degree - 2, digits=sizes.digits - 2.5, time_tol=sizes.time_tol * MARGIN)


def elements_for(option: Option, market: Market, shared: bool, ladder: bool) -> float:
    """The elements that a contract needs under a constant volatility with no jumps."""
    return most_needed(option, lambda each, looks: _own_elements(each, market, shared, ladder, looks))


def _own_elements(option: Option, market: Market, shared: bool, ladder: bool, looks: int) -> float:
    elements = BULK_ELEMENTS + (1 if shared else len(option.payoff.breakpoints())) + event_elements(option, looks)
    if (barrier := option.barrier) is not None:
        elements += BARRIER_ELEMENTS
        if barrier.monitoring_times is not None:
            elements += MONITORING_ELEMENTS * len(barrier.levels) * math.log2(1 + barrier.monitoring_times.size)
    if option.exercise_times is not None:
        elements += EXERCISE_ELEMENTS + EXERCISE_ROOT_ELEMENTS * math.sqrt(option.exercise_times.size)
    return elements * (LADDER_GROWTH if ladder and not option.is_european else 1.0) + DIVIDEND_ELEMENTS * (
        market.dividends is not None
    )
