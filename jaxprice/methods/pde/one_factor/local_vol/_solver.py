"""The `Solver` of a volatility that depends on the spot or on time."""

from jaxprice.grids import Grid, SpectralElements
from jaxprice.methods._base import Estimate
from jaxprice.methods.pde.one_factor._solver import OneFactor
from jaxprice.methods.pde.one_factor.local_vol import _backward, _forward
from jaxprice.methods.problem._facts import Facts
from jaxprice.schemes import Pade, Radau, Scheme

_SURVEY_BYTES = 2e6  # the samples of the volatility, and the factors of each time step


class LocalVolatility(OneFactor):
    """Its default meshes and steps come from a survey of the volatility."""

    rounding = 200

    def default_scheme(self) -> Scheme:
        # A drift that varies with the spot can leave the spectrum outside any contour.
        return Radau() if self.model.time_dependent else Pade()

    def chunk(self) -> int:
        return 16 if self.model.jumps is None else 2

    def footprint(self) -> float:
        return super().footprint() + _SURVEY_BYTES

    def batch(self, grid: Grid, scheme: Scheme | None, facts: Facts) -> Estimate:
        if grid == SpectralElements() and scheme is None and _forward.applies(self):
            return _forward.solve(self)
        if grid == SpectralElements() and scheme is None and self.shares_solve(grid):
            return self.each(_backward.solve)  # a surveyed mesh lies round the spot, not round a unit strike
        return super().batch(grid, scheme, facts)

    def estimate(self) -> Estimate:
        return (_forward.solve if _forward.applies(self) else _backward.solve)(self)
