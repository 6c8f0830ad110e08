"""The `Solver` of a two-factor model, and its sizes."""

import dataclasses
import functools
import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import held_within, in_float64
from jaxprice._core.batching import one_of
from jaxprice.contracts import European, Option
from jaxprice.grids import Grid, SpectralElements
from jaxprice.methods._base import Estimate
from jaxprice.methods.fourier import Fourier
from jaxprice.methods.pde._domain import Domain, Sizes
from jaxprice.methods.pde._event_features import event_elements, most_needed
from jaxprice.methods.pde._march import Advance, march
from jaxprice.methods.pde._solver import Solver
from jaxprice.methods.pde.two_factor import _splitting
from jaxprice.methods.pde.two_factor._boundary import Sightings
from jaxprice.methods.pde.two_factor._curvature import kinks_share
from jaxprice.methods.pde.two_factor._equation import FactorEquation, TwoFactorEquation
from jaxprice.methods.pde.two_factor._spread import TwoFactorSpread
from jaxprice.methods.problem._events import or_exercised
from jaxprice.methods.problem._facts import Facts
from jaxprice.methods.problem._legs import not_negative
from jaxprice.models import TwoFactorModel
from jaxprice.schemes import Etdrk4, Scheme, Talbot
from jaxprice.schemes._real_pole import RealPole

EUROPEAN_TOL, EXERCISE_TOL = 1e-5, 5e-5  # the defaults

# The error model: a factorisation costs the cube of the degree times the nodes, so accuracy is bought with elements of
# a low degree, and all three sizes grow in step with the digits wanted. `benchmarks/audit.py --set NAME=VALUE` on the
# Heston and Bates rows shows how many problems another figure would leave flagged.
ELEMENTS_PER_DECADE = 3.0  # for one call or put
NODES_PER_DECADE, NODES_SPARED = 6.0, 5.0
# What each feature adds, as a share of one call's elements.
KINK_SHARE, DIVIDEND_SHARE, JUMP_SHARE = 0.2, 0.3, 0.3
MONITORING_SHARE, MONITORING_DOUBLING_SHARE = 0.2, 0.06  # for each barrier, and for each doubling of its dates
EXERCISE_SHARE, EXERCISE_ROOT_SHARE = 0.1, 0.08  # the latter times sqrt(dates)
EVENT_SHARE = 0.07  # for each element that events take under one factor
LADDER_SHARE = 0.3  # for a boundary that may be near any of a ladder's spots
# With a strong correlation, a jump in the data makes a front that runs across the factor, and needs more nodes.
DIGITAL_NODES, BARRIER_NODES = 1.4, 1.1
# An American's gamma jumps on the exercise boundary, so its error falls only like the sizes to the power 2.5.
AMERICAN_ELEMENTS, AMERICAN_NODES, AMERICAN_STEPS, AMERICAN_DECADES = 30, 22, 48, 4.3  # at the default tolerance

# The two solves are compared at these multiples of the sharpest width from the spot, since at one they may cross.
_COMPARED = (0.0, -0.2, 0.2)


def refusal(model: TwoFactorModel, grid: Grid | None, scheme: Scheme | None) -> str | None:
    """Why these choices cannot price the model; None if they can."""
    name = type(model).__name__
    if scheme is not None and model.time_dependent:
        return f"{name} with the scheme {type(scheme).__name__}: two factors that read the time take steps of their own"
    if grid is not None and not (isinstance(grid, SpectralElements) and grid.coordinate == "log"):
        kind = type(grid).__name__ + (" in the spot" if isinstance(grid, SpectralElements) else "")
        return f"{name} on the grid {kind}: two factors need SpectralElements in the log spot"
    if isinstance(grid, SpectralElements) and (grid.elements == 1 or len(grid.edges or ()) == 2):
        return f"{name} on SpectralElements with one element, which would make one dense matrix of the whole grid"
    if model.jumps is not None and isinstance(scheme, Talbot | Etdrk4):
        return (
            f"{name} with the scheme {type(scheme).__name__}, on whose contour the jumps cannot be iterated (Pade can)"
        )
    return None


class TwoFactor(Solver):
    spread_type, rounding = TwoFactorSpread, 100
    equation_type: ClassVar[type[FactorEquation]] = TwoFactorEquation

    def default_scheme(self) -> Scheme:
        # The weights of a higher degree cancel too many digits for float32.
        return RealPole(8 if in_float64() else 6)

    def chunk(self) -> int:
        # The factors of one solve fill a core's cache, so a CPU gains nothing from taking several at once.
        return 1

    def static_sizes(self) -> Sizes:
        """`sizes`, for a whole batch."""
        found: list[Sizes] = []
        jax.eval_shape(lambda one: found.append(one.sizes()), one_of(self))  # a model's scales need one contract
        return found[0]

    def footprint(self) -> float:
        sizes = self.static_sizes()
        # A few dense blocks for each element, over its modes and the factor's nodes.
        return 8 * 3 * sizes.elements * (sizes.degree * sizes.nodes) ** 2

    def origin(self) -> Array:
        """The spot at which the model is looked at. It is today's only if that matters, so that spots share a solve."""
        return jax.lax.stop_gradient(self.market.spot) if self.model.spot_dependent else jnp.ones(())

    def compared_spots(self) -> Array:
        frozen = self.frozen()
        return self.market.spot * jnp.exp(
            jnp.array(_COMPARED) * frozen.model.scales_at(frozen.origin(), frozen.option.maturity).widths().sharp
        )

    def compared(self, fine: Array, coarse: Array, unseen: Array | float = 0.0) -> Estimate:
        return super().compared(fine, coarse, unseen + self.lost_share(self.option))

    def lost_share(self, option: Option) -> Array | float:
        """By how much of its scale `option` may be overpriced because the spot's mean falls short of its forward."""
        frozen, option, barrier = self.frozen(), jax.lax.stop_gradient(option), option.barrier
        lost = frozen.model.scales_at(self.origin(), frozen.option.maturity).lost_mean()
        capped = barrier is not None and barrier.knock == "out" and barrier.upper is not None and barrier.window is None
        if lost is None or (capped and option.monitoring_times is None):
            return 0.0
        far = 100 * jnp.max(option.kinks, initial=frozen.market.spot)
        slope = jnp.abs(option.payoff(2 * far) - option.payoff(far)) / far
        return lost * slope * frozen.market.spot / option.scale(frozen.market.spot)

    def decades(self) -> float:
        """The digits to aim for."""
        return min(max(-math.log10(self.resolution.tol), 3.0), 8.0) + 1.3 * self.resolution.effort

    def sizes(self, shared: bool = False) -> Sizes:
        option, model, market, resolution = self.option, self.model, self.market, self.resolution
        effort, barrier, decades = resolution.effort, option.barrier, self.decades()
        digits, time_tol = math.log(10) * decades + 1.5, 10**-decades / 30
        share = 1.0 if shared else 0.9 + KINK_SHARE * len(option.payoff.breakpoints())
        if barrier is not None and barrier.monitoring_times is not None:
            doublings = math.log2(1 + barrier.monitoring_times.size)
            share += len(barrier.levels) * (MONITORING_SHARE + MONITORING_DOUBLING_SHARE * doublings)
        share = share + DIVIDEND_SHARE * (market.dividends is not None) + JUMP_SHARE * (model.jumps is not None)
        share += EVENT_SHARE * most_needed(option, event_elements)
        share += LADDER_SHARE * (self.ladder and not option.is_european)
        node_share = self.frozen().model.scales_at(*jax.lax.stop_gradient((self.origin(), option.maturity))).node_share
        if option.is_american:
            fineness = 10 ** (0.4 * (min(decades, 6.0 + 0.4 * effort) - AMERICAN_DECADES - 0.7 * effort))
            wanted = AMERICAN_ELEMENTS * share, AMERICAN_NODES * node_share, AMERICAN_STEPS
            elements, nodes, steps = (math.ceil(size * fineness) for size in wanted)
            return Sizes(max(elements, math.ceil(12 * share)), 4, digits, time_tol, min(max(nodes, 10), 64), steps)
        if option.exercise_times is not None:
            share += EXERCISE_SHARE + EXERCISE_ROOT_SHARE * math.sqrt(option.exercise_times.size)
        steep = any(leg.digital for leg in option.legs or ()) or bool(option.all_events or option.others)
        more = DIGITAL_NODES if steep else 1.0 if barrier is None else BARRIER_NODES
        nodes = round((NODES_PER_DECADE * decades - NODES_SPARED) * more * node_share)
        return Sizes(
            math.ceil(share * ELEMENTS_PER_DECADE * decades), math.ceil(decades / 2 + 2.99), digits, time_tol, nodes
        )

    def coarser(self, sizes: Sizes) -> Sizes:
        elements, nodes, steps = round(0.75 * sizes.elements), round(0.78 * sizes.nodes), round(0.6 * sizes.steps)
        return Sizes(elements, sizes.degree, sizes.digits - 2, 10 * sizes.time_tol, nodes, steps)

    def batch(self, grid: Grid, scheme: Scheme | None, facts: Facts) -> Estimate:
        estimate = super().batch(grid, scheme, facts)
        return self._above_european(estimate) if self.option.is_american else estimate

    def _above_european(self, american: Estimate) -> Estimate:
        """Where exercise adds next to nothing, the error could take an American below its European."""
        frozen, tol = self.frozen(), self.resolution.tol
        option = dataclasses.replace(frozen.option, exercise=European())
        by_formula = Fourier().refusal(option, frozen.model, frozen.market) is None
        finer = min(tol, Fourier().default_tol(option, self.model, self.market) if by_formula else EUROPEAN_TOL)
        resolution = self.resolution._replace(tol=finer if in_float64() else tol, with_gaps=False)
        if by_formula:
            european = Fourier().estimate(option, frozen.model, frozen.market, resolution)
        else:
            european = type(self)(option, frozen.model, frozen.market, resolution).batch(
                SpectralElements(), None, Facts()
            )
        raised = (european.price > american.price) & (european.error <= tol * option.scale(frozen.market.spot))
        return american._replace(
            price=held_within(american.price, jnp.where(raised, european.price, -jnp.inf), None),
            error=jnp.where(raised, jnp.maximum(american.error, european.error), american.error),
        )

    def estimate(self) -> Estimate:
        if not self.option.is_american:
            return super().estimate()
        grid, sizes, spots = SpectralElements(), self.sizes(), self.compared_spots()
        domains = self.domains(grid, sizes)
        fine, _, seen = self._american(
            domains, sizes, spots, Sightings.blank(self.market, sizes.elements * sizes.degree + 1)
        )
        coarse = self.for_check().values(
            grid, self.default_scheme(), self.coarser(sizes), self.resolution.for_check(spots)
        )
        option, market, _ = self.frozen().placement()
        boundary = seen.boundary(option, market, domains[0].walls, self.resolution.tol * option.scale(market.spot))
        estimate = self.doubted(self.compared(not_negative(fine, self.option), coarse))
        return estimate._replace(price=estimate.price + kinks_share(TwoFactor._today, self), boundary=boundary)

    def with_exercise(self) -> Advance:
        """What takes an American over a stretch."""
        return functools.partial(_splitting.advance, self.option)

    def _today(self) -> tuple[Array, Array]:
        sizes = self.sizes()
        return self._american(self.domains(SpectralElements(), sizes), sizes, self.market.spot, None)[:2]

    def on_domains(self, domains: list[Domain], scheme: Scheme, sizes: Sizes, spots: Array) -> Array:
        if not self.option.is_american:
            return super().on_domains(domains, scheme, sizes, spots)
        return self._american(domains, sizes, spots, None)[0]

    def _american(
        self, domains: list[Domain], sizes: Sizes, spots: Array, seen: Sightings | None
    ) -> tuple[Array, Array, Any]:
        """The values at `spots`, whether each is exercised, and what more was `seen` of the boundary."""
        option, market = self.option, self.market
        today = march(
            option, market, self.route(iter(domains), self.default_scheme(), sizes), self.with_exercise(), seen
        )
        equations: list[Any] = today.equations
        exercised = _splitting.exercised(*jax.lax.stop_gradient((option, today.profiles[0], spots)), equations[0])
        return or_exercised(today.value(option, spots), option, spots, exercised), exercised, today.notes
