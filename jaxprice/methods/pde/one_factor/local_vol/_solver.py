"""The `Solver` of a volatility that depends on the spot or on time."""

import functools
from typing import Any

from jaxprice._core.batching import map_batch
from jaxprice.contracts import Option
from jaxprice.grids import Grid, SpectralElements
from jaxprice.market import Market
from jaxprice.methods._base import Estimate, Resolution
from jaxprice.methods.pde.one_factor._solver import OneFactor
from jaxprice.methods.pde.one_factor.local_vol import _backward, _forward
from jaxprice.schemes import Pade, Radau, Scheme


class LocalVolatility(OneFactor):
    """Its default meshes and steps come from a survey of the volatility."""

    rounding = 200

    def default_scheme(self, model: Any) -> Scheme:
        # A drift that varies with the spot can leave the spectrum outside any contour.
        return Radau() if model.time_dependent else Pade()

    def batch(
        self,
        option: Option,
        model: Any,
        market: Market,
        resolution: Resolution,
        grid: Grid | None,
        scheme: Scheme | None,
    ) -> Estimate:
        if grid not in (None, SpectralElements()) or scheme is not None:
            return super().batch(option, model, market, resolution, grid, scheme)
        if _forward.applies(option, model, market):
            return _forward.solve(self, option, model, market, resolution)
        one = functools.partial(self.estimate, resolution=resolution)
        return map_batch(one, option, model, market, chunk=16 if model.jumps is None else 2)

    def estimate(self, option: Option, model: Any, market: Market, resolution: Resolution) -> Estimate:
        solve = _forward.solve if _forward.applies(option, model, market) else _backward.solve
        return solve(self, option, model, market, resolution)
