"""What each method becomes for a payoff that reads the path: its refusals, and the route that each problem takes."""

import functools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxprice._core.arithmetic import in_float64
from jaxprice._core.batching import batch_shape, map_batch
from jaxprice._core.modules import replaced
from jaxprice._core.tiling import Tiling
from jaxprice._core.trees import leaves
from jaxprice.contracts import Average, Call, Cash, DigitalCall, DigitalPut, Option, Put, Return, Vanilla
from jaxprice.contracts._readings import Extreme, Reading
from jaxprice.market import Market
from jaxprice.methods._base import Estimate, Method, Resolution
from jaxprice.methods.closed_form import ClosedForm
from jaxprice.methods.fourier import Fourier
from jaxprice.methods.paths import _exchange, _extremes, _formulas, _reduced, _running
from jaxprice.methods.pde import PDE
from jaxprice.models import Bachelier, Model, OneFactorModel
from jaxprice.models._base import LevyModel

ONE_VARIABLE_TOL, TWO_VARIABLE_TOL = 1e-7, 1e-5  # the defaults
_ONE = ((1, 1),)
_STRUCK = Call, Put, Vanilla, DigitalCall, DigitalPut  # payoffs whose strikes are fields, and so can be seen


def along_path(option: Option, method: Method) -> Method:
    """`method`, in the form that suits what the option reads."""
    if not isinstance(option.on, Reading):
        return method
    if isinstance(method, ClosedForm | Fourier):
        return PathFormula(method)
    return PathPDE(method) if isinstance(method, PDE) else method


def _unless_european(option: Option) -> str | None:
    name = f"a payoff on {type(option.on).__name__}"
    if not option.is_european:
        return f"{name} with {type(option.exercise).__name__} exercise"
    if option.barrier is not None:
        return f"{name} with a Barrier"
    return f"{name} with {type(option.all_events[0]).__name__}" if option.all_events else None


class PathFormula(Method):
    """What `ClosedForm` and `Fourier` become."""

    method: Method = eqx.field(static=True)

    def refusal(self, option: Option, model: Model, market: Market) -> str | None:
        on, name = option.on, type(model).__name__
        if reason := _unless_european(option):
            return reason
        if self._route(option, model, market) is None:
            kind = "a " * isinstance(on, Extreme | Return)
            if isinstance(on, Average):
                kind = "a geometric " if on.geometric else "an arithmetic "
            dated = " with dates" * (isinstance(on, Extreme) and on.times is not None)
            return f"{kind}{'floating ' * getattr(on, 'floating', False)}{type(on).__name__}{dated} under {name}"
        if not isinstance(on, Extreme):
            return self.method.refusal(replaced(option, on=None), model, market)
        if market.rate_changes:
            return f"a {type(on).__name__} with a rate or yield curve"
        # With a fixed strike the formula gives the law of the extreme, which serves any payoff.
        plain = replaced(option, on=None) if on.floating else Option(Cash(1.0), option.maturity)
        return self.method.refusal(plain, model, market)

    def _route(self, option: Option, model: Model, market: Market) -> Callable[..., Estimate] | None:
        on, closed = option.on, isinstance(self.method, ClosedForm)
        lognormal = isinstance(model, LevyModel) and model.jumps is None
        known = isinstance(model, LevyModel) if closed else model.has_path_characteristic
        if isinstance(on, Return):
            return _formulas.forward_start if known else None
        if isinstance(on, Extreme):
            return _extremes.by_levels if closed and lognormal and on.times is None else None
        assert isinstance(on, Average)
        if not on.geometric:
            return _formulas.normal_mean if closed and isinstance(model, Bachelier) and market.is_futures else None
        if closed and lognormal:
            return _exchange.floating_mean if on.floating else _formulas.lognormal_mean
        return _formulas.geometric_mean if known and not (closed or on.floating) else None

    def estimate(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Estimate:
        route: Any = self._route(option, model, market)
        one = functools.partial(route, self.method, resolution=resolution)
        return map_batch(one, option, model, market, chunk=256, cheap=option.payoff, cheap_chunk=1024)

    def default_tol(self, option: Option, model: Model, market: Market) -> float:
        return ONE_VARIABLE_TOL

    def most_effort(self) -> int:
        return 1

    def for_any_values(self) -> Method:
        return self.method

    def tiling(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Tiling:
        if (
            isinstance(self.method, ClosedForm)
            and not isinstance(option.on, Extreme)
            and not getattr(option.on, "floating", False)
        ):
            return Tiling((*_ONE, (64, 1), (4096, 1)), 70, 0.2)
        return Tiling((*_ONE, (32, 1), (1, 32), (8, 32)), 250, 50, 5, option.payoff)


class PathPDE(Method):
    """What `PDE` becomes. A bare call can see facts in its values that spare a variable; a traced one cannot."""

    method: PDE = eqx.field(static=True)
    no_cash: bool = eqx.field(static=True, default=False)  # every dividend is proportional
    no_strike: bool = eqx.field(static=True, default=False)  # a floating payoff's strikes are all zero
    by_levels: Method | None = eqx.field(static=True, default=None)  # for an extreme whose drift outruns a mesh

    @property
    def reads_coefficients(self) -> bool:
        return True

    def refusal(self, option: Option, model: Model, market: Market) -> str | None:
        name, method = type(option.on).__name__, self.method
        if reason := _unless_european(option):
            return reason
        if isinstance(model, Bachelier):
            return f"a payoff on {name} under Bachelier (ClosedForm prices an arithmetic Average in Market.futures)"
        if method.grid is not None or method.scheme is not None:
            return f"a payoff on {name} with a grid or a scheme of your own"
        return method.refusal(replaced(option, on=None), model, market)

    def _is_reduced(self, option: Option, model: Model, market: Market) -> bool:
        """Whether the running figure needs no variable of its own."""
        on, legs = option.on, option.payoff.legs()
        if model.spot_dependent or self.by_levels or not (market.dividends is None or self.no_cash):
            return False
        if not getattr(on, "floating", False) or _extremes.is_linear(option, market):
            return True
        if isinstance(on, Extreme):
            return bool(legs) and self.no_strike and not any(leg.digital for leg in legs or ())
        return bool(legs) and (self.no_strike or not getattr(on, "geometric", False))

    def route_tol(self, option: Option, model: Model, market: Market) -> float:
        single = self._is_reduced(option, model, market) and isinstance(model, OneFactorModel)
        least = ONE_VARIABLE_TOL if single else TWO_VARIABLE_TOL
        return max(least, self.method.default_tol(Option(option.payoff, option.maturity), model, market))

    def default_tol(self, option: Option, model: Model, market: Market) -> float:
        return replaced(self, no_cash=True, no_strike=True).route_tol(option, model, market)

    def resolved(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Resolution:
        if not (resolution.by_default and in_float64()):
            return resolution
        return resolution._replace(tol=replaced(self, by_levels=None).route_tol(option, model, market))

    def for_values(self, option: Option, model: Model, market: Market) -> Method:
        paid, floating = market.dividends, getattr(option.on, "floating", False)
        strikes = [leaf.value for leaf in leaves(option.payoff) if leaf.name.endswith(".strike")]
        return replaced(
            self,
            no_cash=paid is not None and not np.any(np.asarray(paid.cash)),
            no_strike=floating and type(option.payoff) in _STRUCK and not any(map(np.any, map(np.asarray, strikes))),
        )

    def for_any_values(self) -> Method:
        return self.method

    def most_effort(self) -> int:
        return 2

    def fallback(self, option: Option, model: Model, market: Market) -> Method | None:
        if not isinstance(option.on, Extreme):
            return None
        near = np.asarray(market.spot) * (1 + 1e-9 * option.on.side)
        found = self.method.fallback(_extremes.knock_out(option, Cash(1.0), near), model, market)
        return found and replaced(self, by_levels=found)

    def _shared(self, option: Option, model: Model, market: Market) -> Any:
        """The fields that do not enter the solve."""
        on, reduced = option.on, self._is_reduced(option, model, market)
        if getattr(on, "floating", False) and (reduced or isinstance(on, Extreme)):
            return ()
        return (option.payoff, market.spot) if reduced and isinstance(on, Average) else option.payoff

    def tiling(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Tiling:
        shared = self._shared(option, model, market)
        ladders = [(1, 32), (1, 256)] if shared != () else []
        if self._is_reduced(option, model, market) and isinstance(model, LevyModel) and model.jumps is None:
            return Tiling((*_ONE, (8, 1), *ladders), 800, 800, 5, shared)
        return Tiling(
            (*_ONE, *ladders), 0, 50000, 30, shared, threads=isinstance(model, OneFactorModel) and model.jumps is None
        )

    def estimate(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Estimate:
        resolution = self.resolved(option, model, market, resolution)
        if self.by_levels:
            resolution = resolution._replace(effort=1)  # the law of the extreme is then a sharp front too
        reduced, one = self._is_reduced(option, model, market), self._route(option, model, market, resolution)
        light = reduced and isinstance(model, OneFactorModel) and model.jumps is None
        found = map_batch(
            functools.partial(one, resolution=resolution),
            option,
            model,
            market,
            chunk=32 if light else 1,
            cheap=self._shared(option, model, market),
            cheap_chunk=1024,
        )
        return found._replace(tol=jnp.asarray(resolution.tol))

    def _route(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Callable[..., Estimate]:
        reduced = self._is_reduced(option, model, market)
        if isinstance(option.on, Extreme):
            by_levels = functools.partial(_extremes.by_levels, self.by_levels or self.method)
            return _extremes.by_one_solve if reduced else by_levels
        solves, prices = (
            math.prod(batch_shape((each, model, market))) for each in (replaced(option, payoff=None), option)
        )
        return functools.partial(
            _reduced.solve if reduced else _running.solve, ladder=resolution.mapped_payoff or prices > solves
        )
