"""The `Solver` of a two-factor model whose coefficients read the spot or the time, and its sizes."""

import dataclasses
import functools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import date_slack
from jaxprice.contracts import Option
from jaxprice.grids import Grid, SpectralElements
from jaxprice.grids._elements.panels import interpolate
from jaxprice.grids._elements.space import ElementSpace
from jaxprice.methods._base import Estimate
from jaxprice.methods.pde._domain import Domain, Sizes
from jaxprice.methods.pde._equation import Equation
from jaxprice.methods.pde._march import Advance
from jaxprice.methods.pde.two_factor._solver import TwoFactor
from jaxprice.methods.pde.two_factor.varying import _american, _blind, _escape, _forward, _steps, _terrain
from jaxprice.methods.pde.two_factor.varying._equation import VaryingEquation
from jaxprice.methods.pde.two_factor.varying._steps import Calendar, Steps
from jaxprice.methods.pde.two_factor.varying._terrain import SurveyedElements, Terrain
from jaxprice.methods.problem._facts import Facts
from jaxprice.methods.problem._timeline import event_dates, same_date
from jaxprice.schemes import Scheme

BUMPY_TOL = 5e-5  # a leverage that follows quotes is smooth to a low order only, so each digit costs more

# The error model: the extrapolated steps are of order 3. `benchmarks/audit.py --set NAME=VALUE` on the rows of
# `audit_two_factor.py` shows how many problems another figure would leave flagged.
STEPS, STEP_DECADES = 16, 5.0  # for one smooth stretch, at that many digits
AMERICAN_STEP_SHARE = 0.6  # of the two-stage steps of constant coefficients; each is then cut in four
AMERICAN_MARGIN = 1.5  # its error falls so slowly with the sizes that the gap is, on average, only just above it
SMOOTH_ELEMENTS = 2.0  # for a volatility that varies smoothly with the spot
BREAK_ELEMENTS = 1.0  # for each break that is listed or looked for
BUMP_ELEMENTS = 1.0
EFFORT_GROWTH = 1.4  # of the elements for smoothness and bumps at each refinement, beyond what its digits add
MOST_FACTORED = 4  # changes of rate; with more, steps are cheaper than a factorisation for each

# Theta is what the first step changes by. One that lasts this share of the life sees today's coefficients alone.
_INSTANT = 1e-7
_NEAR_SHARE = 0.2  # of the element that the volatility asks for at today's spot


class VaryingTwoFactor(TwoFactor):
    """Its meshes and steps come from a survey of the coefficients, which is made once for a solve and its check."""

    survey: tuple[Calendar, Terrain | None] | None = None
    stepping: bool | None = eqx.field(static=True, default=None)  # what `takes_steps` says, if it is not to choose

    @property
    def takes_steps(self) -> bool:
        """Whether to take alternating steps. If not, each stretch is one steady system, which costs a factorisation."""
        if self.model.time_dependent or self.stepping is not None:
            return self.model.time_dependent or bool(self.stepping)
        return self.model.jumps is None and sum(times.size for times in self.market.rate_changes) > MOST_FACTORED

    def footprint(self) -> float:
        sizes = self.static_sizes()
        if not self.takes_steps:
            return super().footprint()
        # An element's factors, and what reverse mode keeps of a block of steps.
        return 8 * 200 * sizes.elements * sizes.degree * sizes.nodes

    def surveyed(self, first: Array | None = None) -> tuple[Calendar, Terrain | None]:
        """For a solution that is read at maturity, or at any time from `first` on."""
        if self.survey is not None:
            return self.survey
        frozen, effort = self.frozen(), self.resolution.effort
        maturity, found = frozen.option.maturity, None
        if self.model.spot_dependent:
            spread: Any = frozen.spread(self.origin(), self.sizes().digits)
            ends = jnp.stack(spread.interval(frozen.market, 0.0, jnp.zeros(())))
            found = _terrain.terrain(spread, ends, maturity if first is None else first, effort)
        return _steps.calendar(self.model, self.origin(), maturity, effort), found

    def for_option(self, option: Any) -> Any:
        return dataclasses.replace(super().for_option(option), survey=None)

    def marches_forward(self) -> bool:
        """Whether the options of a batch that share a model and a market share one march, whatever their terms."""
        return _forward.applies(self)

    def batch(self, grid: Grid, scheme: Scheme | None, facts: Facts) -> Estimate:
        if grid == SpectralElements() and scheme is None and self.marches_forward() and _forward.is_shared(self):
            return _forward.solve(dataclasses.replace(self, stepping=True))
        return super().batch(grid, scheme, facts)

    def values(self, grid: Grid, scheme: Scheme, sizes: Sizes, spots: Array) -> Array:
        # A scheme of the user's own needs a system to advance.
        solver = self if scheme == self.default_scheme() else dataclasses.replace(self, stepping=False)
        return TwoFactor.values(solver, grid, scheme, sizes, spots)

    def estimate(self) -> Estimate:
        solver = dataclasses.replace(self, survey=self.surveyed())
        estimate, frozen = TwoFactor.estimate(solver), solver.frozen()
        missed = frozen.escaped(self.option)
        if self.model.known_breaks() is None:
            maturity, sizes = frozen.option.maturity, self.sizes()
            steps = frozen.steps().over(jnp.zeros(()), maturity, maturity)
            domain = frozen.domains(SpectralElements(), sizes)[0] if self.model.spot_dependent else None
            missed += frozen.unseen(self.option, domain, steps, sizes)
        return estimate._replace(error=estimate.error + missed * self.option.scale(self.market.spot))

    def escaped(self, option: Option) -> Array | float:
        """What the paths that leave the domain may be worth to `option`, over its scale."""
        return _escape.escaped(self, _is_steep(option)) if self.model.time_dependent else 0.0

    def unseen(self, option: Option, domain: Domain | None, steps: Array, sizes: Sizes) -> Array:
        """What the breaks that were neither listed nor found may be worth to `option`, over its scale."""
        model, origin, maturity, found = self.model, self.origin(), self.option.maturity, self.surveyed()[1]
        spread = model.scales_at(origin, maturity).widths().diffusive * jnp.sqrt(option.maturity / maturity)
        missed = jnp.zeros(())
        if model.time_dependent:
            shares = _blind.in_time(_steps.through_time(model, origin, maturity), steps, sizes.cuts)
            missed += spread * shares[jnp.sum(steps[1:-1] < option.maturity * (1 - date_slack()))]
        if found is not None and domain is not None:
            assert isinstance(domain.space, ElementSpace)
            missed += _blind.in_space(model, found, domain.space, jnp.log(origin / domain.frame.start), maturity) / 2
        # A call at the money gains a fifth of the spread for each share more of variance.
        return 0.3 * missed / (jnp.minimum(spread, 1.0) if _is_steep(option) else 1.0)

    def sizes(self, shared: bool = False) -> Sizes:
        sizes, model, extra = super().sizes(shared), self.model, 0.0
        if model.spot_dependent:
            known = jax.eval_shape(lambda: model.known_breaks())
            breaks = _terrain.SEARCHED_SPOTS if known is None else known[0].size
            extra = (SMOOTH_ELEMENTS + BUMP_ELEMENTS * model.bumps) * self.decades() / STEP_DECADES
            extra *= EFFORT_GROWTH**self.resolution.effort
            extra += BREAK_ELEMENTS * breaks
        return sizes._replace(elements=sizes.elements + math.ceil(extra), cuts=2)

    def coarser(self, sizes: Sizes) -> Sizes:
        return super().coarser(sizes)._replace(cuts=sizes.cuts - 1)

    def steps(self) -> Steps:
        dates, (option, market) = self.surveyed()[0], jax.lax.stop_gradient((self.option, self.market))
        changes = jnp.concatenate([jnp.zeros(0), *market.rate_changes])
        smooth = jnp.where(jnp.any(same_date(changes[:, None], event_dates(option, market)), axis=1), -1.0, changes)
        density = math.ceil(STEPS * 10 ** ((self.decades() - STEP_DECADES) / 3))
        if self.option.is_american:
            density = math.ceil(AMERICAN_STEP_SHARE * self.sizes().steps)
        breaks = _steps.breaks_in_time(self.model, dates)
        if self._reads_today() and not self.option.is_american:
            breaks = jnp.append(breaks, _steps.on_calendar(self.model, _INSTANT * option.maturity))
        # A ladder is solved by the transpose, and an American's second derivatives take gradients.
        plain = self.resolution.compact and self.model.time_dependent and not (self.ladder or self.option.is_american)
        return Steps(dates, breaks, density, smooth, not plain)

    def _reads_today(self) -> bool:
        """Whether Greeks are wanted of a volatility that may be rough, near today's spot, in its first instants."""
        return self.resolution.with_gaps and self.model.spot_dependent and self.model.time_dependent

    def compared_spots(self) -> Array:
        spots, found = super().compared_spots(), self.surveyed()[1]
        if found is None or not self._reads_today():
            return spots
        # Gamma is rough there too, and only the elements at the spot follow it. So its gaps are taken within those.
        near = _NEAR_SHARE * interpolate(jnp.zeros(()), found.bounds[1:], found.spacing)
        today, beside = spots[:1], jax.lax.stop_gradient(jnp.log(spots[1:] / spots[0]))
        return jnp.concatenate([today, today * jnp.exp(jnp.clip(beside, -near, near)), spots[1:]])

    def compared(self, fine: Array, coarse: Array, unseen: Array | float = 0.0) -> Estimate:
        if self.option.is_american:
            coarse = fine + AMERICAN_MARGIN * (coarse - fine)
        estimate = super().compared(fine, coarse, unseen)
        return estimate._replace(gaps=estimate.gaps[:3]) if self._reads_today() else estimate

    def grid(self) -> Grid:
        """The default one."""
        if (found := self.surveyed()[1]) is None:
            return SpectralElements()
        known = self.model.known_breaks()
        return SurveyedElements("log", found, found.breaks if known is None else jnp.asarray(known[0], float))

    def domains(self, grid: Grid, sizes: Sizes) -> list[Domain]:
        return super().domains(self.grid() if grid == SpectralElements() else grid, sizes)

    def with_exercise(self) -> Advance:
        return functools.partial(_american.advance, self.option) if self.takes_steps else super().with_exercise()

    def equation(self, domain: Domain, sizes: Sizes) -> Equation:
        if not (self.takes_steps or domain.rides):
            return super().equation(domain, sizes)
        return VaryingEquation(self.model, self.market, domain, self.option.maturity, sizes, self.steps())


def _is_steep(option: Option) -> bool:
    return option.barrier is not None or bool(option.all_events) or option.may_jump
