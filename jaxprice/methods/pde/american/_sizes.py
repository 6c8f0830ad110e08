"""How many cells and steps an American needs, and how its error is estimated from three meshes."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods._base import Resolution
from jaxprice.methods.pde.american._mesh import barrier_levels
from jaxprice.models import OneFactorModel

GENERAL_TOL = 1e-5
SPLITS = (4, 2, 1)  # of the coarsest solve's cells and steps. That solve serves only to estimate the error.

# The coarsest solve at `GENERAL_TOL`. What extrapolation leaves is of the third order in the cells, and of about order
# 2.5 in the steps, so other tolerances scale them by those roots.
# `benchmarks/audit.py --set NAME=VALUE American` shows how many problems another figure would leave flagged.
CELLS = 48.0  # for a call or a put
LEAN_CELLS, LEAN_STEPS = 2 / 3, 3 / 4  # the shares that suffice for a listed chain with dividends
LADDER_CELLS = 12  # to cover any spot as closely as one
FEATURE_CELLS = 16  # for each further kink, and each barrier
JUMP_CELLS, LOCAL_VOL_CELLS = 28, 24  # each widens the mesh
BUMP_CELLS = 2  # for each bump in the vol, which gamma feels
MONITORING_CELLS = 10  # for each doubling of the dates, which thins the barrier's layer
WINDOW_CHECKS = 7  # a window's two ends leave layers as thin as this many dates do
DIVIDEND_CELLS, USUAL_DIVIDENDS = 8, 13  # for each doubling past that many, which take years to pay
STEPS = 8.0  # for a stretch as long as the life; one of a quarter of that takes half as many
JUMP_STEPS, LOCAL_VOL_STEPS, FEATURE_STEPS = 4, 4, 2
USUAL_SIZE, MOST_GROWTH = 0.5, 3.0  # steps grow with a life's spread and interest past this size, up to this factor
LEFTOVER = 1 / 70  # it falls in step with the cells, and only the root of that is relied on
IRREGULAR = 0.15  # about twice the most that was seen


class Sizes(NamedTuple):
    """The cells and steps of the coarsest solve."""

    cells: int
    steps: float
    fewest_steps: int  # in a stretch that ends on an event
    first_share: float  # of `steps`, the least before the first event: a boundary may be racing past today's spot
    digits: float
    slack: float  # the share of the contract's scale under which a gain from exercise is not told from rounding
    leftover: float  # the share of the two finer solves' gap that extrapolation may leave unseen

    @staticmethod
    def of(
        option: Option, model: OneFactorModel, market: Market, resolution: Resolution, ladder: bool, lean: bool
    ) -> "Sizes":
        tol = min(max(resolution.tol, 1e-9, 300 * epsilon()), 1e-3)
        in_space, in_time = (max((GENERAL_TOL / tol) ** root, 0.4) * 2**resolution.effort for root in (1 / 3, 0.4))
        features = max(len(option.payoff.breakpoints()) - (option.vanilla_leg is not None), 0)
        features += len(barrier_levels(option))
        jumps, local = model.jumps is not None, model.spot_dependent or model.time_dependent
        checks = 0 if option.monitoring_times is None else option.monitoring_times.size
        checks += WINDOW_CHECKS * option.has_window
        cells = CELLS + LADDER_CELLS * ladder + FEATURE_CELLS * features + JUMP_CELLS * jumps
        cells += LOCAL_VOL_CELLS * model.spot_dependent + MONITORING_CELLS * math.log2(1 + checks)
        cells += BUMP_CELLS * model.bumps
        if market.dividends is not None:
            cells += DIVIDEND_CELLS * math.log2(max(market.dividends.times.size / USUAL_DIVIDENDS, 1))
        steps = STEPS + JUMP_STEPS * jumps + LOCAL_VOL_STEPS * local + FEATURE_STEPS * (features > 0)
        if lean := lean and not (features or jumps or local or ladder):
            cells, steps = LEAN_CELLS * cells, LEAN_STEPS * steps
        # The jump integral is a dense matrix.
        most = 640 if jumps else 4096
        return Sizes(
            max(min(round(cells * in_space), most), 4 * features + 12),
            steps * in_time,
            max(1, round((2 if checks else 1) * in_time)),
            0.0 if lean else 1.0 if market.dividends is None else 1.5,
            math.log(1 / tol) + 1 + resolution.effort,
            max(1e-4 * tol, 2 * epsilon()),
            LEFTOVER / max(in_space, 1.0) ** 0.5,
        )

    @property
    def most_steps(self) -> int:
        return max(math.ceil(MOST_GROWTH * self.steps), self.fewest_steps)

    def steps_for(self, spread: Array, interest: Array, may_meet: Array) -> Array:
        """The steps for a life over which the log spot has this `spread`, and rates and yields add up to `interest`."""
        growth = jnp.clip((spread + 3 * interest) / USUAL_SIZE, 1.0, MOST_GROWTH**2) ** 0.5
        # Where two boundaries meet within a step, the Greeks are only of the first order in its length.
        return self.steps * jnp.where(may_meet, MOST_GROWTH, growth)

    def irregular(self, spread: Array, interest: Array) -> Array:
        """The error left by where a still boundary falls between nodes, which all three meshes may share by chance."""
        return IRREGULAR * jnp.minimum(interest, 1.0) * (spread / self.cells) ** 3
