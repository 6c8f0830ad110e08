"""Cen, Le and Xu (2012): central differences on a piecewise uniform mesh, under a volatility vol(S, t)."""

import jax.numpy as jnp
import numpy as np
from common import draw, heading, prices, row, run, spots_around, worst_error
from jax.tree_util import Partial

import jaxprice as jp
from jaxprice.grids import FiniteDifference
from jaxprice.schemes import ImplicitEuler, RationalExponential

MARKET = jp.Market(spots_around(25.0), 0.06)
SIZES = [(16, 64), (32, 128), (64, 256)]  # steps, cells


def volatility(test, elapsed, spot, time):
    """Both tests in one function, so that they share compiled code. The paper's 1 - t is `elapsed + time`."""
    first = (spot / 25 - 1.2) ** 2 / ((spot / 25) ** 2 + 1.44)
    return 0.2 + 0.2 * (elapsed + time) * jnp.where(test == 1, first, 0.1 * spot / (1 + spot))


TABLES = {
    1: {RationalExponential: [1.25e-1, 2.93e-2, 1.57e-2], ImplicitEuler: [1.78e-1, 8.96e-2, 4.68e-2]},
    2: {RationalExponential: [1.07e-1, 2.47e-2, 1.58e-2], ImplicitEuler: [1.74e-1, 8.95e-2, 4.78e-2]},
}


def error(test, scheme, cells, left):
    """The error with `left` years to run, against the default solve."""
    problem = jp.Option(jp.Call(25.0), left), jp.LocalVol(Partial(volatility, float(test), 1.0 - left)), MARKET
    # Epsilon is 1e-4, and the ratio is the least variance over the rate.
    grid = FiniteDifference(cells, smoothing=1e-6 * cells, ratio=0.04 / 0.06, lower=0, upper=100, coordinate="spot")
    return worst_error(jp.PDE(grid, scheme), *problem, truth=prices(None, *problem))


def tables(args):
    panels, sizes = {}, SIZES[:1] if args.quick else SIZES
    for test, columns in list(TABLES.items())[: 1 if args.quick else 2]:
        # The published error is the largest over all time levels, and the first is the hardest.
        heading(f"Table {test}: call, the larger of the errors after one step and after all")
        curves = panels[f"Table {test}"] = {}
        for kind, published in list(columns.items())[: 1 if args.quick else 2]:
            final = [error(test, kind(steps), cells, 1.0) for steps, cells in sizes]
            largest = np.maximum(final, [error(test, kind(1), cells, 1 / steps) for steps, cells in sizes])
            for i, (steps, cells) in enumerate(sizes):
                note = f"after all {final[i]:.1e}" + (f", order {np.log2(final[i - 1] / final[i]):.2f}" if i else "")
                row(f"{kind.__name__}, {cells} x {steps}", largest[i], published[i], note)
            counts = [cells for _, cells in sizes]
            curves[kind.__name__] = counts, largest, published[: len(sizes)]
            curves[f"{kind.__name__}, after all steps"] = counts, final
    draw(args, "cen_tables", "cells, with a quarter as many steps", panels, log_x=True)


PARTS = [tables]

if __name__ == "__main__":
    run(__doc__, PARTS)
