"""Two published treatments of American exercise, which run on any grid of the spectral engine."""

import abc
import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.printing import Printed
from jaxprice._core.settings import require_count, setting
from jaxprice.contracts import Bermudan, Option, Value
from jaxprice.grids import Grid
from jaxprice.market import Market
from jaxprice.methods.pde._domain import around_spot
from jaxprice.methods.pde._profile import Profile, end_ratios, fit, read
from jaxprice.methods.pde._solver import Solver
from jaxprice.methods.problem._events import Layer
from jaxprice.methods.problem._timeline import event_dates
from jaxprice.models import Model, OneFactorModel
from jaxprice.schemes import AdaptiveTrapezoid, Scheme


class Treatment(Printed):
    """Base of the choices for `PDE.exercise`."""

    def refusal(self, option: Option, model: Model, market: Market, scheme: Scheme | None) -> str | None:
        return None

    @abc.abstractmethod
    def held_value(self, solver: Solver, grid: Grid, scheme: Scheme | None) -> Array:
        """The value of one American option that is not exercised today."""


class Restart(Treatment):
    """Solve as for a European, take the greater of value and payoff, and start again (Ngounda 2012, chapter 4).

    Exercise is also allowed before each dividend and each check of a barrier.

    Args:
        dates: The number of evenly spaced restarts. The result is a Bermudan, whose error falls like 1 / dates. With
            None, the prices with 64 and 128 dates are extrapolated, or with 16 and 32 under two factors.

    Examples:
        >>> jp.PDE(exercise=jp.Restart(dates=50)).exercise
        Restart(dates=50)
    """

    dates: int | None = setting(None)

    def __check_init__(self) -> None:
        if self.dates is not None:
            require_count(self, "dates")

    def held_value(self, solver: Solver, grid: Grid, scheme: Scheme | None) -> Array:
        option, model, market, resolution = solver.option, solver.model, solver.market, solver.resolution
        # With two factors each date costs far more, and the default tolerance is far looser.
        most, margin = (128, 10) if isinstance(model, OneFactorModel) else (32, 1)
        resolution = resolution._replace(tol=resolution.tol / margin)
        events = [event_dates(option, market)[1:]]

        def with_dates(dates: int, slots: int) -> Array:
            # Dates past maturity are skipped, so that two counts can share one compiled march.
            return jnp.concatenate([option.maturity * np.arange(1, slots + 1) / dates, *events])

        def bermudan(times: Array) -> Array:
            dated = dataclasses.replace(option, exercise=Bermudan(times))
            return dataclasses.replace(solver, option=dated, resolution=resolution).price(grid, scheme)

        if self.dates is not None:
            return bermudan(with_dates(self.dates, self.dates))
        coarse, fine = jax.lax.map(bermudan, jnp.stack([with_dates(most // 2, most), with_dates(most, most)]))
        return 2 * fine - coarse


class Penalty(Treatment):
    """Add the source epsilon C / (V + epsilon - intrinsic) to the equation (Abdi-Mazraeh and Khani 2018, 2.13).

    C is the most that exercise can gain in a year: r K for a put. Schemes take the source explicitly, so a step must
    be under epsilon / r years. The default scheme, `AdaptiveTrapezoid`, sees to that.

    Args:
        epsilon: A share of the strike. The price is too high by a few times it.

    Examples:
        >>> jp.PDE(exercise=jp.Penalty(1e-3)).exercise
        Penalty(epsilon=0.001)
    """

    epsilon: float = setting(1e-4)

    def __check_init__(self) -> None:
        if not isinstance(self.epsilon, int | float) or not 0 < self.epsilon < math.inf:
            raise ValueError(f"Penalty.epsilon must be a positive number, got {self.epsilon!r}")

    def refusal(self, option: Option, model: Model, market: Market, scheme: Scheme | None) -> str | None:
        if not isinstance(model, OneFactorModel):
            return f"{type(model).__name__} by Penalty (Restart can)"
        if scheme is not None and not scheme.handles_source:
            return f"by Penalty with the scheme {type(scheme).__name__}, which takes no nonlinear term (Restart does)"
        if option.vanilla_leg is None or option.barrier is not None or option.all_events or not market.is_flat:
            return "by Penalty anything but a call or put with flat rates, no barrier and no dates (Restart can)"
        return None

    def held_value(self, solver: Solver, grid: Grid, scheme: Scheme | None) -> Array:
        option, market, resolution = solver.option, solver.market, solver.resolution
        leg, maturity = option.vanilla_leg, option.maturity
        assert leg is not None
        rate, dividend_yield = market.rates_at(maturity)
        # The boundary sweeps the mesh as that of a Bermudan with many dates does.
        like = Option(option.payoff, maturity, Bermudan(maturity * np.arange(1, 17) / 16))
        sizes = dataclasses.replace(
            solver, option=like, resolution=resolution._replace(tol=max(resolution.tol, 1e-5))
        ).sizes()
        domain = around_spot(solver.spread(market.spot, sizes.digits), like, market, Layer(False), grid, sizes)
        frame, space = domain.frame, domain.space
        ends = frame.origin(market, maturity) * end_ratios(domain)
        if not grid.follows_layout:
            # A grid with ends of its own stands still. An end at which exercise pays is held at the payoff.
            gains = leg.sign * (dividend_yield * ends - rate * leg.strike) > 0
            domain = domain._replace(walls=gains & (leg.pays(ends) > 0))

        def source(time: Array, profile: Profile) -> Array:
            origin = frame.origin(market, time)
            spots = origin * frame.ratio(space.test_points)
            excess = read(profile, domain, origin).at(spots) - leg.sign * (spots - leg.strike)
            most = jnp.maximum(-leg.sign * rate, 0) * leg.strike + jnp.maximum(leg.sign * dividend_yield, 0) * spots
            # Below the payoff the penalty is continued along its tangent, so that it never reaches its pole.
            excess /= self.epsilon * leg.strike
            return space.load(most * jnp.where(excess > 0, 1 / (1 + jnp.abs(excess)), 1 - excess))

        payoff = Value(option.payoff, option.kinks)
        profile = fit(payoff, domain, frame.origin(market, maturity), Layer(False, leg.pays(ends)))
        equation = solver.equation(domain, sizes)
        scheme = scheme or AdaptiveTrapezoid(self.epsilon / 100)
        profile = equation.advance(scheme, profile, jnp.zeros(()), maturity, source)
        return read(profile, domain, frame.origin(market, 0.0)).at(market.spot)
