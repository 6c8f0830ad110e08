"""The `PDE` method: checks a pairing, and sends each kind of problem to its solver."""

import functools
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxprice._core.batching import map_batch
from jaxprice._core.compiling import Program
from jaxprice._core.modules import replaced
from jaxprice._core.pieces import Outline, Pieces
from jaxprice._core.tiling import Tiling
from jaxprice._core.tracing import is_ordinary
from jaxprice.contracts import European, Option
from jaxprice.grids import Grid, SpectralElements
from jaxprice.market import Market
from jaxprice.methods._base import Estimate, Method, Resolution
from jaxprice.methods.closed_form import ClosedForm
from jaxprice.methods.exercise_boundary import ExerciseBoundary
from jaxprice.methods.pde._domain import with_barrier_in_reach
from jaxprice.methods.pde._doubt import outrun
from jaxprice.methods.pde._following import FollowingPDE
from jaxprice.methods.pde._solver import Solver, measured_against
from jaxprice.methods.pde._tiling import tiling_of
from jaxprice.methods.pde.american import _limit, _obstacle
from jaxprice.methods.pde.american._sizes import GENERAL_TOL
from jaxprice.methods.pde.american._treatments import Restart, Treatment
from jaxprice.methods.pde.one_factor._solver import OneFactor
from jaxprice.methods.pde.one_factor.local_vol._solver import LocalVolatility
from jaxprice.methods.pde.two_factor._solver import EUROPEAN_TOL, EXERCISE_TOL, TwoFactor, refusal
from jaxprice.methods.pde.two_factor.varying._solver import BUMPY_TOL, VaryingTwoFactor
from jaxprice.methods.problem._events import or_exercised
from jaxprice.methods.problem._expiring import with_expiring
from jaxprice.methods.problem._facts import Facts
from jaxprice.methods.problem._others import descendants
from jaxprice.methods.problem._timeline import has_events
from jaxprice.models import Model, OneFactorModel, TwoFactorModel
from jaxprice.schemes import Pade, Scheme, Talbot

_BUMPY_TOL = 1e-6  # a vol that follows quotes is smooth to a low order only, so each digit costs more


class PDE(Method):
    """Solve the pricing equation, for any model and contract. Whatever is left out follows from the problem.

    A choice of your own is measured against the default solve, and `Solution.error` reports the difference.

    Args:
        grid: The discretisation in space, from `jaxprice.grids`.
        scheme: The discretisation in time, from `jaxprice.schemes`.
        exercise: `Restart()` or `Penalty()`, for an American option.

    Examples:
        >>> print(f"{jp.price(call, model, market, method=jp.PDE()):.6f}")
        10.450584
    """

    grid: Grid | None = eqx.field(static=True, default=None)
    scheme: Scheme | None = eqx.field(static=True, default=None)
    exercise: Treatment | None = eqx.field(static=True, default=None)
    _facts: Facts = eqx.field(static=True, default=Facts(), repr=False)

    def __check_init__(self) -> None:
        for name, value, kind in (("grid", self.grid, Grid), ("scheme", self.scheme, Scheme)):
            if value is not None and not isinstance(value, kind):
                raise ValueError(f"PDE.{name} must be an instance of a class in jaxprice.{name}s, got {value!r}")
        if not isinstance(self.exercise, Treatment | None):
            raise ValueError(f"PDE.exercise must be Penalty() or Restart(), got {self.exercise!r}")

    @property
    def reads_coefficients(self) -> bool:
        return True

    def refusal(self, option: Option, model: Model, market: Market) -> str | None:
        if option.on is not None and option.inner is None:
            return f"a payoff on {type(option.on).__name__}"
        if reason := _refusal_of_parts(option, self):
            return reason
        if not isinstance(model, OneFactorModel | TwoFactorModel):
            return f"{type(model).__name__}, which is neither a OneFactorModel nor a TwoFactorModel"
        if isinstance(model, TwoFactorModel) and (reason := refusal(model, self.grid, self.scheme)):
            return reason
        if model.time_dependent and self.scheme is not None and not self.scheme.handles_varying:
            return f"a volatility that depends on time with the scheme {type(self.scheme).__name__}"
        if option.is_american and self.exercise is not None:
            return self.exercise.refusal(option, model, market, self.scheme)
        return None

    def default_tol(self, option: Option, model: Model, market: Market) -> float:
        if _limit.applies(option):
            return EXERCISE_TOL if isinstance(model, TwoFactorModel) else GENERAL_TOL
        if isinstance(model, TwoFactorModel):
            return max(EUROPEAN_TOL if option.is_european else EXERCISE_TOL, BUMPY_TOL * bool(model.bumps))
        if option.is_american:
            simple = ExerciseBoundary().refusal(option, model, market) is None
            return ExerciseBoundary().default_tol(option, model, market) if simple else GENERAL_TOL
        if isinstance(model, OneFactorModel) and model.bumps:
            return _BUMPY_TOL
        return 1e-7 if has_events(option, market) or option.others or model.time_dependent else 1e-8

    def most_effort(self) -> int:
        # Sizes that the user chose are not ours to change.
        if self.exercise is not None:
            return 0
        return 2 if self.grid in (None, SpectralElements()) and self.scheme in (None, Talbot(), Pade()) else 0

    def for_values(self, option: Option, model: Model, market: Market) -> Method:
        return self if option.is_european else replaced(self, _facts=Facts.of(option, model, market))

    def for_any_values(self) -> Method:
        return replaced(self, _facts=Facts())

    def tiling(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Tiling:
        solver = solver_for(model)(option, model, market, resolution)
        default = self.grid in (None, SpectralElements()) and self.scheme is None and self.exercise is None
        if _limit.applies(option):
            return Tiling(((1, 1),), 0, 1e5, threads=False)
        return tiling_of(solver, self._facts, default)

    def fallback(self, option: Option, model: Model, market: Market) -> Method | None:
        following = FollowingPDE(solver_for(model))
        if option.is_american and isinstance(model, OneFactorModel):
            following = _FollowingAmerican(following.kind)
        usable = (
            self.most_effort() > 0 and not _limit.applies(option) and following.refusal(option, model, market) is None
        )
        return following if usable and _any_outrun(option, model, market) else None

    def estimate(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Estimate:
        model = model.in_market(market)
        option = with_barrier_in_reach(option, model, market)
        return with_expiring(option, market.spot, lambda each: self._estimate(each, model, market, resolution))

    def _estimate(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Estimate:
        solver, grid = solver_for(model)(option, model, market, resolution), self.grid or SpectralElements()
        if _limit.applies(option):
            return _limit.solve(solver)
        if not option.is_american:
            # The default scheme, given by name, is no choice of the user's own.
            named = not isinstance(solver, LocalVolatility) and self.scheme == solver.default_scheme()
            return solver.batch(grid, None if named else self.scheme, self._facts)
        if self.scheme is None and self.exercise is None:
            if not isinstance(model, OneFactorModel):
                return solver.batch(grid, None, self._facts)
            if self.grid is None:
                return _obstacle.solve(option, model, market, resolution, self._facts, self)

        # A grid or a scheme knows nothing of exercise, so with one of the user's an American is restarted.
        def one(solver: Solver) -> Array:
            held = (self.exercise or Restart()).held_value(solver, grid, self.scheme)
            return or_exercised(held, solver.option, solver.market.spot)

        price = map_batch(one, solver, chunk=max(1, solver.chunk() // 4), footprint=4 * solver.footprint())
        option, model, market = resolution.for_check((option, model, market))
        return measured_against(price, PDE().estimate(option, model, market, resolution))


class _FollowingAmerican(FollowingPDE):
    """The usual early-exercise premium, added to a European from meshes that follow the forward."""

    def refusal(self, option: Option, model: Model, market: Market) -> str | None:
        plain = replaced(option, exercise=European()), model, market
        return "what has a closed form" if ClosedForm().refusal(*plain) is None else super().refusal(*plain)

    def estimate(self, option: Option, model: Any, market: Market, resolution: Resolution) -> Estimate:
        return _obstacle.solve(option, model, market, resolution, Facts(), FollowingPDE(self.kind))


def _refusal_of_parts(option: Option, method: PDE) -> str | None:
    grid = method.grid
    for other in descendants(option):
        if other.on is not None and other.inner is None:
            return f"an option that reads one on {type(other.on).__name__}"
    if _limit.applies(option) and any(choice is not None for choice in (grid, method.scheme, method.exercise)):
        return f"American exercise beside {_parts(option)}, with a grid, scheme or exercise of your own"
    own_grid = grid is not None and not (isinstance(grid, SpectralElements) and grid.edges is None)
    if own_grid and (option.has_window or option.others):
        return f"{_parts(option)} on the grid {type(grid).__name__} with a layout of its own"
    return None


def _parts(option: Option) -> str:
    names = [f"the event {type(event).__name__}" for event in option.all_events]
    return " and ".join(names + ["a window"] * option.has_window + ["a payoff on Option"] * (option.inner is not None))


def solver_for(model: Model) -> type[Solver]:
    if isinstance(model, TwoFactorModel):
        return VaryingTwoFactor if model.spot_dependent or model.time_dependent else TwoFactor
    return LocalVolatility if model.spot_dependent or model.time_dependent else OneFactor


def _outrun(option: Option, model: Model, market: Market) -> dict[str, Array]:
    model = model.in_market(market)
    fast, _ = map_batch(functools.partial(outrun, solver_for(model).spread_type), option, model, market, chunk=1024)
    return {"fast": fast}


_OUTRUN = Program(_outrun, static=0)


def _any_outrun(*problem: Any) -> bool:
    if not is_ordinary():
        return bool(_OUTRUN(*problem)["fast"].any())
    outline = Outline.of(problem, lambda _: Tiling(((32, 1),), 100, 10))
    pieces = Pieces(outline, [np.asarray(value) for value in jax.tree.leaves(problem)])
    return bool(np.any(np.asarray(pieces.run(pieces.bound(_OUTRUN, (), lambda: None))["fast"])))
