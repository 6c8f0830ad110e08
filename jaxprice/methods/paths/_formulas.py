"""Returns and geometric means, restated as plain Europeans for the closed forms and the Fourier method.

The logarithm of either is a weighted sum of the spot's log returns, so its law follows from theirs. So does that of an
arithmetic mean of normal prices.
"""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxprice._core.fields import listed
from jaxprice._core.modules import replaced
from jaxprice.contracts import Average, Option, Return
from jaxprice.market import Market
from jaxprice.methods._base import Estimate, Method, Resolution
from jaxprice.methods.paths._fixings import Fixings, fixings_of, in_the_limit, market_dates, model_dates
from jaxprice.models import Bachelier, BlackScholes, Jumps, Model
from jaxprice.models._base import LevyModel

PIECES = 16  # of a continuous mean. They are cheap here, and a variance that moves fast needs many
_EXTRAPOLATED = 10.0  # about how much extrapolation magnifies the errors of its levels


class _Weighted(Model):
    """The exponential of the log returns up to `times`, each times its `exposures`, as a spot at one maturity.

    Paths count in proportion to the exponential of the same returns times their `tilts`, whose mean must be 1.
    """

    model: Model
    times: Array = listed()
    exposures: Array = listed()
    tilts: Array = listed()
    log_mean: Array | float = 0.0  # which is divided out
    whole_jumps: bool = eqx.field(static=True, default=False)  # whether each jump counts in full or not at all

    @property
    def jumps(self) -> Jumps | None:
        return self.model.jumps if self.whole_jumps else None

    def log_characteristic(self, u: Array, time: Array) -> Array:
        each = (slice(None),) + (None,) * u.ndim
        whole = self.model.log_path_characteristic(self.exposures[each] * u - 1j * self.tilts[each], self.times)
        return whole - 1j * u * self.log_mean


def forward_start(method: Method, option: Option, model: Model, market: Market, resolution: Resolution) -> Estimate:
    on, maturity = option.on, option.maturity
    assert isinstance(on, Return)
    alive = on.start < maturity
    start = jnp.where(alive, on.start, 0.0)
    if not isinstance(model, LevyModel):
        times, tilts = jnp.stack([start, maturity]), jnp.array([float(on.in_shares), 0.0])
        model = _Weighted(model, times, jnp.array([0.0, 1.0]), tilts, whole_jumps=True)
    growth = Market(jnp.exp(market.carry(maturity) - market.carry(start)))
    found = method.estimate(Option(option.payoff, maturity - start), model, growth, resolution)
    found = _times(found, alive)._replace(price=jnp.where(alive, found.price, option.payoff(1.0)))
    return _times(found, market.discount(maturity) * (market.forward(on.start) if on.in_shares else 1.0))


def lognormal_mean(method: Method, option: Option, model: Any, market: Market, resolution: Resolution) -> Estimate:
    """A geometric mean under Black-Scholes (Kemna and Vorst 1990)."""
    first, second = exposure_moments(option, market.spot)
    variance = model.vol**2 * second
    forward = jnp.exp(log_forward(option, market) + (variance - model.vol**2 * first) / 2)
    plain = Option(option.payoff, 1.0), BlackScholes(model.vol * _root(second)), Market(forward)
    return _times(method.estimate(*plain, resolution), market.discount(option.maturity))


def normal_mean(method: Method, option: Option, model: Any, market: Market, resolution: Resolution) -> Estimate:
    """An arithmetic mean of a futures price under Bachelier's model."""
    on, (first, second), spot = option.on, exposure_moments(option, market.spot), market.spot
    assert isinstance(on, Average)
    fixings = fixings_of(option, spot)(1)
    mean = fixings.known + fixings.share * spot
    if on.floating:
        mean, second = spot - mean, option.maturity - 2 * first + second
    plain = Option(option.payoff, 1.0), Bachelier(model.vol * _root(second)), Market.futures(mean)
    return _times(method.estimate(*plain, resolution), market.discount(option.maturity))


def geometric_mean(method: Method, option: Option, model: Model, market: Market, resolution: Resolution) -> Estimate:
    """A geometric mean under any model that knows the joint law of its returns."""
    assert isinstance(option.on, Average)
    centre, continuous = log_forward(option, market), option.on.times is None
    inner = resolution._replace(tol=resolution.tol / (_EXTRAPOLATED if continuous else 1.0))

    def value(fixings: Fixings) -> Array:
        exposures = fixings.exposures()[1]
        log_mean = model.log_path_characteristic(-1j * exposures, fixings.times).real
        law = _Weighted(model, fixings.times, exposures, jnp.zeros_like(exposures), log_mean)
        found = method.estimate(Option(option.payoff, 1.0), law, Market(jnp.exp(centre + log_mean)), inner)
        return jnp.stack([found.price, found.error, *found.gaps])

    # The market's part is in `centre`, so the fixings need not heed its dates. Nor need they know the spot.
    unseasoned = replaced(option, on=replaced(option.on, so_far=None))
    (price, error, *gaps), (rougher, *_) = in_the_limit(
        value, unseasoned, jnp.ones(()), model_dates(model), resolution, PIECES
    )
    if continuous:
        error = jnp.abs(price - rougher) + jnp.abs(error) * _EXTRAPOLATED / 2
        gaps = [*gaps, price - rougher] if resolution.with_gaps else []
    return _times(Estimate(price, error, gaps=tuple(gaps)), market.discount(option.maturity))


def log_forward(option: Option, market: Market) -> Array:
    """The logarithm of the geometric mean of the forwards. The midpoint rule is exact between the market's dates."""
    fixings = fixings_of(option, market.spot, market_dates(market))(1)
    return fixings.known + fixings.share * jnp.log(market.spot) + fixings.weights @ market.carry(fixings.times)


def exposure_moments(option: Option, spot: Array) -> tuple[Array, Array]:
    """The integrals over time of the mean's exposure to the spot, and of its square."""
    assert isinstance(option.on, Average)
    fixings = fixings_of(option, spot)(1)
    if option.on.times is None:
        return option.maturity * fixings.share / 2, option.maturity * fixings.share**2 / 3
    lengths, exposures = fixings.exposures()
    return lengths @ exposures, lengths @ exposures**2


def _root(square: Array) -> Array:
    return jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1.0)), 0.0)


def _times(found: Estimate, factor: Array) -> Estimate:
    return Estimate(factor * found.price, factor * found.error, gaps=tuple(factor * gap for gap in found.gaps))
