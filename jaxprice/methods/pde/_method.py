"""The `PDE` method: checks a pairing, and sends each kind of problem to its solver."""

import equinox as eqx

from jaxprice._core.batching import map_batch
from jaxprice.contracts import Option
from jaxprice.grids import Grid, SpectralElements
from jaxprice.market import Market
from jaxprice.methods._base import Estimate, Method, Resolution
from jaxprice.methods.pde import two_factor as _two_factor
from jaxprice.methods.pde.american import _choice as _american
from jaxprice.methods.pde.american._treatments import Treatment
from jaxprice.methods.pde.one_factor import _solve as _one_factor
from jaxprice.methods.pde.one_factor import local_vol as _local
from jaxprice.models import Heston, Model, OneFactorModel
from jaxprice.schemes import Pade, Scheme, Talbot


class PDE(Method):
    """Solve the pricing equation, for any model and contract. Whatever is left out follows from the problem."""

    grid: Grid | None = eqx.field(static=True, default=None)
    scheme: Scheme | None = eqx.field(static=True, default=None)
    exercise: Treatment | None = eqx.field(static=True, default=None)  # Penalty() or Restart(), for Americans

    def __check_init__(self) -> None:
        for name, value, kind in (("grid", self.grid, Grid), ("scheme", self.scheme, Scheme)):
            if value is not None and not isinstance(value, kind):
                raise ValueError(f"PDE.{name} must be an instance of a class in jaxprice.{name}s, got {value!r}")
        if not isinstance(self.exercise, Treatment | None):
            raise ValueError(f"PDE.exercise must be Penalty() or Restart(), got {self.exercise!r}")

    def refusal(self, option: Option, model: Model, market: Market) -> str | None:
        if isinstance(model, Heston):
            return _two_factor.refusal(model, self.grid, self.scheme, self.exercise if option.is_american else None)
        if not isinstance(model, OneFactorModel):
            return f"{type(model).__name__}"
        if model.time_dependent and self.scheme is not None and not self.scheme.handles_varying:
            return f"a volatility that depends on time with the scheme {type(self.scheme).__name__}"
        if option.is_american and self.exercise is not None:
            return self.exercise.refusal(option, market, self.scheme)
        return None

    def most_effort(self) -> int:
        # Sizes that the user chose are not ours to change.
        if self.exercise is not None:
            return 0
        return 2 if self.grid in (None, SpectralElements()) and self.scheme in (None, Talbot(), Pade()) else 0

    def estimate(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Estimate:
        if isinstance(model, Heston):
            return _two_factor.solve(option, model, market, resolution, self.grid, self.scheme, self.exercise)
        assert isinstance(model, OneFactorModel)
        if option.is_american:
            return _american.solve(option, model, market, resolution, PDE(), self.grid, self.scheme, self.exercise)
        if _local.applies(model) and self.grid in (None, SpectralElements()) and self.scheme is None:
            return _local.solve(option, model, market, resolution)
        shared = _one_factor.shares_solve(option, model, market, self.grid)
        return map_batch(
            lambda o, m, k: _one_factor.solve(o, m, k, resolution, self.grid, self.scheme),
            option,
            model,
            market,
            chunk=64 if model.jumps is None else 4,
            cheap=(option.payoff, market) if shared else (),
        )
