"""A march of this folder's own, on the meshes, equations and checks of the solver that suits the model."""

import abc
import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice._core.batching import any_in_batch
from jaxprice.contracts import Bermudan, Option, Payoff
from jaxprice.market import Market
from jaxprice.methods._base import Estimate, Resolution
from jaxprice.methods.pde._domain import Domain, Sizes
from jaxprice.methods.pde._method import solver_for
from jaxprice.methods.pde._solver import Solver
from jaxprice.methods.problem._timeline import stretches
from jaxprice.models import Model
from jaxprice.schemes import Radau, Scheme

# Two solves that differ by more than this share of the time value have missed a kink. Their errors then fall so slowly
# with the sizes that the gap understates them, by up to this factor.
_CONVERGED, _MOST_UNDERSTATED = 1e-4, 12.0


class Walk(eqx.Module):
    """What a solver is to find once it has laid its mesh. It runs twice, the second time on coarser sizes."""

    @abc.abstractmethod
    def values(self, solver: Solver, domain: Domain, scheme: Scheme, sizes: Sizes) -> Array:
        """One or more values, on the solver's `domain` or on one that is made from it."""

    def sized(self, sizes: Sizes, model: Model) -> Sizes:
        return sizes

    def solve(self, outline: Option, model: Model, market: Market, resolution: Resolution) -> Estimate:
        """The `values`, each with its error and its gap. The mesh is laid for the contract `outline`."""
        if getattr(self, "ladder", False) and model.time_dependent:
            resolution = resolution._replace(compact=False)  # the steps of a compact solve cannot be transposed
        return _walker(solver_for(model))(outline, model, market, resolution, walk=self).estimate()


@functools.cache
def _walker(kind: Any) -> Any:
    class Walker(kind):
        walk: Any = None

        def shares_solve(self, grid: Any) -> bool:
            return False

        def sizes(self, shared: bool = False) -> Sizes:
            return self.walk.sized(super().sizes(), self.model)

        def on_domains(self, domains: list[Domain], scheme: Scheme, sizes: Sizes, spots: Array) -> Array:
            return self.walk.values(self, domains[0], scheme, sizes)

        own_march = kind.on_domains

        def compared(self, fine: Array, coarse: Array, unseen: Array | float = 0.0) -> Estimate:
            gap, scale = jnp.abs(fine - coarse), self.option.scale(self.market.spot)
            time_value = scale * self.spread(self.market.spot, 0.0).total
            gap *= jnp.clip(gap / (_CONVERGED * time_value), 1.0, _MOST_UNDERSTATED)
            return Estimate(fine, gap + (unseen + self.rounding * epsilon()) * scale, gaps=(fine - coarse,))

    return Walker


class Stake(Payoff):
    """Stands for a payoff of this `size` while a mesh is laid. Solvers allow elements for each of `spare` kinks."""

    size: Array
    spare: int = eqx.field(static=True, default=0)

    def __call__(self, spot: Any) -> Array:
        return self.size + jnp.zeros_like(spot)

    def breakpoints(self) -> list[Array]:
        return [jnp.zeros(())] * self.spare

    def scale(self, spot: Array) -> Array:
        return self.size


def walk_back(
    state: Any,
    dates: Array,
    end: Array,
    market: Market,
    cross: Callable[[Any, Array], Any],
    advance: Callable[[Any, Array, Array], Any],
) -> Any:
    """From just after `end` to today. Each stretch between `dates`, or the market's, first crosses its last date."""

    def step(state: Any, stretch: tuple[Array, Array]) -> tuple[Any, None]:
        start, stop = stretch

        def taken() -> Any:
            # In a batch, a contract that has already reached today takes a stretch of its whole life, which is dropped.
            safe = jnp.where(stop > 0, stop, end)
            moved = advance(cross(state, safe), start, safe)
            return jax.tree.map(lambda new, old: jnp.where(stop > 0, new, old), moved, state)

        return jax.lax.cond(any_in_batch(stop > 0), taken, lambda: state), None

    timeline = stretches(Option(Stake(end), end, Bermudan(dates)), market)
    return jax.lax.scan(jax.checkpoint(step, prevent_cse=False), state, timeline)[0]


def for_smooth_values(scheme: Scheme) -> Scheme:
    """A fixing makes no kink, so a stretch needs no steps to damp one: only those that follow the volatility."""
    return Radau(steps=1) if isinstance(scheme, Radau) else scheme


def linear(value: Callable[[Any], Array], inputs: Any, shared: bool) -> Array:
    """`value(inputs)`, which is linear. If many inputs share it, it is transposed, and so runs once for them all."""
    if not shared:
        return value(inputs)
    weights = jax.grad(value)(jax.tree.map(lambda part: jnp.zeros(part.shape, part.dtype), inputs))
    return sum(map(jnp.vdot, jax.tree.leaves(weights), jax.tree.leaves(inputs)), jnp.zeros(()))


def with_rougher(found: Estimate, factor: Array | float, resolution: Resolution) -> Estimate:
    """One price, times `factor`, from a walk whose values are that price and a less accurate one."""
    price, rougher = factor * found.price
    gaps = (factor * found.gaps[0][0], price - rougher) if resolution.with_gaps else ()
    return Estimate(price, factor * found.error[0] + jnp.abs(price - rougher), gaps=gaps)
