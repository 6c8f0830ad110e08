"""The shapes to which a bare call pads each kind of PDE problem. `benchmarks/tiles.py` gives the times."""

from typing import Any

from jaxprice._core.tiling import Tiling
from jaxprice.contracts import Vanilla
from jaxprice.grids import SpectralElements
from jaxprice.methods.pde._solver import Solver
from jaxprice.methods.pde.one_factor.local_vol import _forward
from jaxprice.methods.pde.one_factor.local_vol._solver import LocalVolatility
from jaxprice.methods.pde.two_factor.varying._solver import VaryingTwoFactor
from jaxprice.methods.problem._facts import Facts
from jaxprice.methods.problem._ladders import BINARIES, scales_with_strike
from jaxprice.models import OneFactorModel

_ONE = ((1, 1),)


def tiling_of(solver: Solver, facts: Facts, default: bool) -> Tiling:
    """`default` says that the grid, the scheme and the treatment of exercise are not the user's own."""
    option, model, market = solver.option, solver.model, solver.market
    # Dense solves call LAPACK, one matrix at a time and on threads of its own.
    dense = not isinstance(model, OneFactorModel) or model.jumps is not None
    local = isinstance(solver, LocalVolatility)
    if local and default and _forward.applies(solver):
        # Each piece is a solve, so the few elements that are refined are not cut into narrow ones.
        tiles = ((1, 1024),) if solver.resolution.effort else (*_ONE, (1, 64), (1, 512), (1, 4096))
        return Tiling(tiles, call=0, solve=3000 + 3000 * model.bumps, read=1, cheap=option)
    if isinstance(solver, VaryingTwoFactor) and default and solver.marches_forward():
        return Tiling((*_ONE, (1, 64), (1, 4096)), call=0, solve=1e5, read=5, cheap=option)
    if solver.shares_solve(SpectralElements()) and not local:
        if dense or not default:
            return Tiling(
                (*_ONE, (1, 64), (1, 1024)), call=0, solve=3000, read=1, cheap=(option.payoff, market), threads=False
            )
        return Tiling((*_ONE, (52, 1), (4, 16), (10, 52)), call=200, solve=35, read=0.3, cheap=(option.payoff, market))
    if not default:
        return Tiling((*_ONE, (8, 1)), call=1000, solve=1000, threads=False)

    cheap: Any = ()
    if solver.resolution.effort == 0 and option.is_linear:
        cheap = option.payoff
    elif solver.resolution.effort == 0 and scales_with_strike(option, model, market, facts):
        if type(option.payoff) in (Vanilla, *BINARIES):
            cheap = vars(option.payoff)["strike"], market.spot
    shared = cheap != ()
    if option.is_american and isinstance(model, OneFactorModel) and not dense:
        if solver.resolution.effort:
            # Each effort is four times the work. Narrow tiles do it sooner, and spread a few options over the cores.
            return Tiling(((2, 1),), call=1500, solve=150 * 4**solver.resolution.effort)
        larger = [(4, 64)] if shared else []
        alone = [(8, 1), (104, 1)] if shared else [(8, 1), (32, 1), *[(104, 1)] * facts.lean]
        return Tiling((*_ONE, *alone, *larger), call=1500, solve=150, read=1, cheap=cheap)
    ladders = [(1, 32), (1, 256)] if shared else []
    if dense:
        return Tiling((*_ONE, *ladders), call=0, solve=20000, read=30, cheap=cheap, threads=False)
    return Tiling((*_ONE, (8, 1), *ladders), call=800, solve=800, read=20, cheap=cheap)
