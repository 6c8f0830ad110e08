"""Prices under a stochastic variance, each with its distance from a coarser solve."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice._core.batching import map_batch
from jaxprice.contracts import Option
from jaxprice.grids import Grid, SpectralElements
from jaxprice.market import Market
from jaxprice.methods._base import Estimate, Resolution
from jaxprice.methods.pde._domain import Domain
from jaxprice.methods.pde._profile import Profile
from jaxprice.methods.pde.american import exercise_today
from jaxprice.methods.pde.american._treatments import Restart, Treatment
from jaxprice.methods.pde.problem import _events
from jaxprice.methods.pde.problem._legs import from_unit_put, has_legs, not_negative
from jaxprice.methods.pde.two_factor import _american
from jaxprice.methods.pde.two_factor._domain import around_spot, around_strike
from jaxprice.methods.pde.two_factor._dynamics import Dynamics
from jaxprice.methods.pde.two_factor._march import march, today
from jaxprice.methods.pde.two_factor._sizes import Sizes, sizes_for
from jaxprice.methods.pde.two_factor._spread import variance_axis, widths
from jaxprice.models import Heston
from jaxprice.schemes import Etdrk4, Scheme, Talbot
from jaxprice.schemes._real_pole import RealPole

# The error is compared at these multiples of the sharpest width from the spot, since at one point it may cross zero.
_PROBES = (0.0, -0.2, 0.2)


def refusal(model: Heston, grid: Grid | None, scheme: Scheme | None, treatment: Treatment | None) -> str | None:
    """Why these choices cannot price the model; None if they can."""
    name = type(model).__name__
    if grid is not None and not (isinstance(grid, SpectralElements) and grid.coordinate == "log"):
        kind = type(grid).__name__ + (" in the spot" if isinstance(grid, SpectralElements) else "")
        return f"{name} on the grid {kind}: two factors need SpectralElements in the log spot"
    if isinstance(grid, SpectralElements) and (grid.elements == 1 or len(grid.edges or ()) == 2):
        return f"{name} on SpectralElements with one element, which would make one dense matrix of the whole grid"
    if model.jumps is not None and isinstance(scheme, Talbot | Etdrk4):
        return (
            f"{name} with the scheme {type(scheme).__name__}, on whose contour the jumps cannot be iterated (Pade can)"
        )
    if treatment is not None and not isinstance(treatment, Restart):
        return f"{name} by {type(treatment).__name__} (Restart can)"
    return None


def solve(
    option: Option,
    model: Heston,
    market: Market,
    resolution: Resolution,
    grid: Grid | None,
    scheme: Scheme | None,
    treatment: Treatment | None,
) -> Estimate:
    """Price a batch. A grid, scheme or treatment of the user's choosing is measured against the default solve."""
    treatment = treatment if option.is_american else None
    default = grid in (None, SpectralElements()) and scheme is None and treatment is None
    shared = _shares_solve(option, market, grid or SpectralElements())

    def one(option: Option, model: Heston, market: Market) -> Estimate:
        if default:
            return _estimate(option, model, market, resolution)
        price = _as_chosen(option, model, market, resolution, grid or SpectralElements(), scheme, treatment)
        best = _estimate(*jax.lax.stop_gradient((option, model, market)), resolution)
        return Estimate(price, jnp.abs(price - best.price) + best.error)

    # The factors of one solve fill a core's cache, so a CPU gains nothing from taking several at once.
    chunk = 1 if jax.default_backend() == "cpu" else 8
    return map_batch(one, option, model, market, chunk=chunk, cheap=(option.payoff, market) if shared else ())


def _estimate(option: Option, model: Heston, market: Market, resolution: Resolution) -> Estimate:
    grid, frozen = SpectralElements(), jax.lax.stop_gradient((option, model, market))
    sizes = sizes_for(option, model, market, resolution, _shares_solve(option, market, grid))
    spots = market.spot * jnp.exp(jnp.array(_PROBES) * widths(frozen[1], frozen[0].maturity).sharp)
    fine = values(option, model, market, grid, _default_scheme(), sizes, spots)
    coarse = values(*frozen, grid, _default_scheme(), sizes.coarser(), jax.lax.stop_gradient(spots))
    return Estimate(fine[0], jnp.max(jnp.abs(fine - coarse)) + 100 * epsilon() * option.scale(market.spot))


def _default_scheme() -> Scheme:
    # The weights of a higher degree cancel too many digits for float32.
    return RealPole(8 if epsilon() < 1e-10 else 6)


def _as_chosen(
    option: Option,
    model: Heston,
    market: Market,
    resolution: Resolution,
    grid: Grid,
    scheme: Scheme | None,
    treatment: Treatment | None,
) -> Array:
    """The price by the user's choices. A scheme knows nothing of exercise, so with one an American is restarted."""

    def price(option: Option) -> Array:
        sizes = sizes_for(option, model, market, resolution, _shares_solve(option, market, grid))
        return values(option, model, market, grid, scheme or _default_scheme(), sizes, market.spot)

    if not option.is_american or (scheme is None and treatment is None):
        return price(option)
    restart = treatment if isinstance(treatment, Restart) else Restart()
    held = restart.extrapolated(option, market, price, 32)
    return _or_exercised(held, jnp.asarray(False), option, market.spot)


def _or_exercised(held: Array, exercised: Array, option: Option, spots: Array) -> Array:
    paid, alive = exercise_today(option, spots)
    return jnp.where(alive & jnp.isfinite(paid) & (exercised | (paid > held)), paid, held)


def _shares_solve(option: Option, market: Market, grid: Grid) -> bool:
    """Whether strike, spot and rates enter at read-out only."""
    return has_legs(option, market) and grid.follows_layout


def values(
    option: Option, model: Heston, market: Market, grid: Grid, scheme: Scheme, sizes: Sizes, spots: Array
) -> Array:
    """The value at `spots`, which are near today's, from one solve."""

    def unit_put(put: Option, no_rates: Market, spots: Array) -> Array:
        domain = around_strike(model, put.maturity, grid, sizes)
        return _on_domains(put, model, no_rates, [domain], scheme, sizes, spots)

    if _shares_solve(option, market, grid):
        return from_unit_put(option, market, spots, unit_put)
    domains = [around_spot(option, model, market, layer, grid, sizes) for layer in _events.layers(option)]
    return not_negative(_on_domains(option, model, market, domains, scheme, sizes, spots), option)


def _on_domains(
    option: Option, model: Heston, market: Market, domains: list[Domain], scheme: Scheme, sizes: Sizes, spots: Array
) -> Array:
    axis = variance_axis(*jax.lax.stop_gradient((model, option.maturity)), sizes)
    dynamics = [Dynamics.build(model, market, domain, axis, option.maturity, sizes) for domain in domains]

    def advance(profiles: list[Profile], start: Array, stop: Array) -> list[Profile]:
        if option.is_american:
            return _american.advance(option, dynamics, profiles, start, stop)
        return [each.advance(scheme, profile, start, stop) for each, profile in zip(dynamics, profiles, strict=True)]

    profiles = march(option, market, dynamics, advance)
    held = today(profiles, option, dynamics, spots)
    if not option.is_american:
        return held
    exercised = _american.exercised(*jax.lax.stop_gradient((option, profiles[0], spots)), dynamics[0])
    return _or_exercised(held, exercised, option, spots)
