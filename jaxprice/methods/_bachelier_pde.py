"""`PDE` under `Bachelier`.

If F is normal, exp(F / unit) is exactly lognormal, with a drift of half its variance. So each contract on F is one on
a Black-Scholes spot, with a payoff that reads the logarithm, and needs no solver of its own.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice._core.fields import parameter
from jaxprice._core.modules import replaced
from jaxprice._core.tiling import Tiling
from jaxprice.contracts import Option, Payoff
from jaxprice.market import Market
from jaxprice.methods._base import Boundary, Estimate, Method, Resolution
from jaxprice.methods.pde import PDE
from jaxprice.models import Bachelier, BlackScholes, Model

_DEVIATION = 0.25  # of the logarithm at maturity: an ordinary problem, such as the solvers' sizes were set on
_FAR = 15.0  # a level is held within this logarithm, which is 60 deviations


class _OfLogarithm(Payoff):
    """`payoff` of origin + unit * log(spot)."""

    payoff: Payoff
    origin: Array = parameter()
    unit: Array = parameter(0.0, strict=True)
    size: Array = parameter(0.0, strict=True)

    def __call__(self, spot: Any) -> Array:
        return self.payoff(self.origin + self.unit * jnp.log(jnp.maximum(spot, jnp.exp(-2 * _FAR))))

    def spot_at(self, level: Array, far: float = _FAR) -> Array:
        return jnp.exp(jnp.clip((level - self.origin) / self.unit, far - 2 * _FAR, far))

    def breakpoints(self) -> list[Array]:
        return [self.spot_at(level) for level in self.payoff.breakpoints()]

    def scale(self, spot: Array) -> Array:
        return self.payoff.scale(self.size)


class _Growing(Market):
    """A spot that grows at minus its `dividend_yield`, whatever the rate. The rate may be a curve, and that a batch."""

    def carry(self, time: Any) -> Array:
        return -self.dividend_yield * time  # type: ignore[operator]

    def rates_at(self, time: Any) -> tuple[Array, Array]:
        rate, dividend_yield = super().rates_at(time)
        return rate, rate + dividend_yield


def _lognormal(option: Option, model: Any, market: Market) -> tuple[Option, Model, Market]:
    time, barrier = option.maturity, option.barrier
    forward = market.spot if market.is_futures else market.forward(time)
    origin, deviation, size = jax.lax.stop_gradient((forward, model.vol * jnp.sqrt(time), model.level(forward, time)))
    unit = jnp.maximum(deviation, epsilon() ** 0.5 * size) / _DEVIATION
    payoff, vol = _OfLogarithm(option.payoff, origin, unit, size), model.vol / unit
    if barrier is not None:
        # Two levels that are far off on one side stay apart.
        lower = None if barrier.lower is None else payoff.spot_at(barrier.lower, _FAR - 1)
        upper = None if barrier.upper is None else payoff.spot_at(barrier.upper)
        barrier = replaced(barrier, lower=lower, upper=upper)
    growing = _Growing(jnp.exp((forward - origin) / unit), market.rate, -(vol**2) / 2)
    return replaced(option, payoff=payoff, barrier=barrier), BlackScholes(vol), growing


class NormalPDE(Method):
    """What `pde` becomes under `Bachelier`."""

    pde: PDE = eqx.field(static=True)

    def refusal(self, option: Option, model: Model, market: Market) -> str | None:
        if option.on is not None:
            return f"a payoff on {type(option.on).__name__}"
        name = type(model).__name__
        if option.all_events:
            return f"the event {type(option.all_events[0]).__name__} under {name}"
        if market.dividends is not None:
            return f"dividend dates under {name} (give the forward, as Market.futures(forward, rate))"
        if not option.is_plain and not market.is_futures:
            what = "a barrier" if option.is_european else f"{type(option.exercise).__name__} exercise"
            return f"{what} under {name}, except on a futures price (use Market.futures(price, rate))"
        reason = self.pde.refusal(*_lognormal(option, model, market))
        by_treatment = reason is not None and self.pde.exercise is not None
        return f"by {type(self.pde.exercise).__name__} under {name}" if by_treatment else reason

    def estimate(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Estimate:
        problem = _lognormal(option, model, market)
        found, payoff = self.pde.estimate(*problem, resolution), problem[0].payoff
        if found.boundary is None:
            return found
        assert isinstance(payoff, _OfLogarithm)
        times, *ends = jax.lax.stop_gradient(jax.tree.leaves(found.boundary))
        levels = (payoff.origin[..., None] + payoff.unit[..., None] * jnp.log(end) for end in ends)
        return found._replace(boundary=Boundary(times, *levels))

    def default_tol(self, option: Option, model: Model, market: Market) -> float:
        return self.pde.default_tol(*_lognormal(option, model, market))

    def most_effort(self) -> int:
        return self.pde.most_effort()

    def for_any_values(self) -> Method:
        return self.pde

    def tiling(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Tiling:
        return self.pde.tiling(*_lognormal(option, model, market), resolution)


def suited_to(model: Model, method: Method) -> Method:
    return NormalPDE(method) if isinstance(model, Bachelier) and isinstance(method, PDE) else method
