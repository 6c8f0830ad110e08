"""American options under a one-factor model: the obstacle solver, or the treatment that the user chose."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.batching import map_batch
from jaxprice.contracts import Option
from jaxprice.grids import Grid, SpectralElements
from jaxprice.market import Market
from jaxprice.methods._base import Estimate, Method, Resolution
from jaxprice.methods.pde import american as _obstacle
from jaxprice.methods.pde.american._treatments import Restart, Treatment
from jaxprice.models import OneFactorModel
from jaxprice.schemes import Scheme


def solve(
    option: Option,
    model: OneFactorModel,
    market: Market,
    resolution: Resolution,
    default: Method,
    grid: Grid | None,
    scheme: Scheme | None,
    treatment: Treatment | None,
) -> Estimate:
    """Price a batch. `default` is the PDE with no choices made; whatever was chosen is measured against it."""
    if grid is None and scheme is None and treatment is None:
        return _obstacle.solve(option, model, market, resolution, default)

    def one(option: Option, model: OneFactorModel, market: Market) -> Array:
        held = (treatment or Restart()).held_value(
            option, model, market, resolution, grid or SpectralElements(), scheme
        )
        paid, alive = _obstacle.exercise_today(option, market.spot)
        return jnp.where(alive & (paid > held), paid, held)

    price = map_batch(one, option, model, market, chunk=16 if model.jumps is None else 2)
    best = _obstacle.solve(*jax.lax.stop_gradient((option, model, market)), resolution, default)
    return best._replace(price=price, error=jnp.abs(price - best.price) + best.error)
