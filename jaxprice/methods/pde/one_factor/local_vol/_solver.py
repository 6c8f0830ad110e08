"""The `Solver` of a volatility that depends on the spot or on time."""

from jaxprice._core.batching import map_batch
from jaxprice.grids import Grid, SpectralElements
from jaxprice.methods._base import Estimate
from jaxprice.methods.pde.one_factor._solver import OneFactor
from jaxprice.methods.pde.one_factor.local_vol import _backward, _forward
from jaxprice.schemes import Pade, Radau, Scheme


class LocalVolatility(OneFactor):
    """Its default meshes and steps come from a survey of the volatility."""

    rounding = 200

    def default_scheme(self) -> Scheme:
        # A drift that varies with the spot can leave the spectrum outside any contour.
        return Radau() if self.model.time_dependent else Pade()

    def batch(self, grid: Grid, scheme: Scheme | None) -> Estimate:
        if grid != SpectralElements() or scheme is not None:
            return super().batch(grid, scheme)
        if _forward.applies(self):
            return _forward.solve(self)
        return map_batch(_backward.solve, self, chunk=16 if self.model.jumps is None else 2)

    def estimate(self) -> Estimate:
        return (_forward.solve if _forward.applies(self) else _backward.solve)(self)
