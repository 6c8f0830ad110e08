"""How far a Greek may be wrong: `ROOM` times the tolerance, in units of its natural size."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice._core.batching import map_batch
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.models import Bachelier, Model, OneFactorModel, TwoFactorModel
from jaxprice.models._base import LevyModel
from jaxprice.models._jumps import jump_cumulants

ROOM = 100.0


def natural_sizes(option: Option, model: Model, market: Market) -> dict[str, Array]:
    """Each Greek's size over the contract's scale."""
    spot, time = market.spot, jnp.where(option.maturity > 0, option.maturity, 1.0)
    if isinstance(model, Bachelier):
        # Those of a lognormal spot with the same level and the same spread.
        level = model.level(spot, time)
        sizes = _lognormal(option, time, level, (model.vol / level) ** 2 * time)
        return sizes | {name: sizes[name] / level**power for name, power in (("vega", 1), ("vanna", 1), ("volga", 2))}
    variance = (
        _variance(time, model, spot)
        if isinstance(model, LevyModel)
        else map_batch(_variance, time, model, spot, chunk=4096)
    )
    return _lognormal(option, time, spot, variance)


def _lognormal(option: Option, time: Array, spot: Array, variance: Array) -> dict[str, Array]:
    spread, root = jnp.fmax(jnp.sqrt(variance), _least_spread()), jnp.sqrt(time)
    return {
        "delta": 1 / spot,
        "gamma": 1 / (spot**2 * spread),
        "theta": spread / time,
        "rho": jnp.maximum(time, option.paid_at),
        "vega": root,
        "vanna": root / (spot * spread),
        "volga": time / spread,
        "charm": 1 / (spot * time),
        "speed": 1 / (spot**3 * spread**2),
        "dividend_rho": time,
    }


def is_certain(sizes: dict[str, Array], maturity: Array) -> Array:
    """Whether the spot has no spread to speak of, so that the true size of a Greek such as gamma is unbounded."""
    return sizes["theta"] * maturity < 2 * _least_spread()


def _least_spread() -> float:
    # With no volatility at all, theta would have no room even for rounding.
    return epsilon() ** 0.4


def _variance(time: Array, model: Model, spot: Array) -> Array:
    """Roughly that of the log spot at maturity."""
    if isinstance(model, LevyModel):
        return model.cumulants(time)[1]
    if isinstance(model, OneFactorModel):
        vols = jax.vmap(model.local_vol, (None, 0))(spot, time * np.linspace(1 / 16, 15 / 16, 8))
        return time * (jnp.mean(vols**2) + jump_cumulants(model.jumps)[1])
    if isinstance(model, TwoFactorModel) and type(model).cumulants is Model.cumulants:
        return model.scales_at(spot, time).widths().diffusive ** 2 + time * jump_cumulants(model.jumps)[1]
    if type(model).cumulants is not Model.cumulants:
        return model.cumulants(time)[1]
    return -8 * model.log_characteristic(jnp.asarray(-0.5j), time).real if model.has_characteristic else time
