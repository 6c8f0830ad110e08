"""Error against time for every grid and every scheme, on one call: python benchmarks/work_precision.py [FIGURE.png]"""

import argparse
from functools import partial

import numpy as np
from harness import time_jax, worst
from matplotlib.figure import Figure

import jaxprice as jp
from jaxprice import grids, schemes

PROBLEM = jp.Option(jp.Call(100.0), 1.0), jp.BlackScholes(0.25), jp.Market(97.0, 0.05, 0.01)
FINE_GRID, FINE_SCHEME = grids.SpectralElements([20, 60, 100, 170, 500], 16), schemes.Talbot(12)

GRIDS = {
    "SpectralElements": (lambda degree: grids.SpectralElements(degree=degree), [5, 9, 17]),
    "Stretched": (grids.Stretched, [40, 64, 112]),
    "SplitNodes": (grids.SplitNodes, [12, 30, 80]),
    "Chebyshev": (grids.Chebyshev, [24, 60, 160]),
    "FiniteDifference": (grids.FiniteDifference, [50, 400, 3200]),
}
SCHEMES = {
    "Talbot": (schemes.Talbot, [3, 6, 12]),
    "Pade": (schemes.Pade, [2, 4, 8]),
    "Radau": (schemes.Radau, [1, 3, 9]),
    "Krylov": (schemes.Krylov, [8, 16, 32]),
    "Etdrk4": (schemes.Etdrk4, [1, 4, 16]),
    "Imex(3)": (partial(schemes.Imex, 3), [10, 100, 1000]),
    "ImexPC(3)": (partial(schemes.ImexPC, 3), [10, 100, 1000]),
    "CrankNicolson": (schemes.CrankNicolson, [10, 200, 4000]),
    "RationalExponential": (schemes.RationalExponential, [10, 200, 4000]),
    "AdaptiveTrapezoid": (schemes.AdaptiveTrapezoid, [1e-3, 1e-5, 1e-7]),
    "ImplicitEuler": (schemes.ImplicitEuler, [10, 200, 4000]),
}


def measure(families, pair, truth):
    """Yield each family's name, and its times in milliseconds and errors."""
    for name, (build, sizes) in families.items():
        points = []
        for size in sizes:
            timing = time_jax(partial(jp.price, method=pair(build(size)), tol=1e-10), *PROBLEM, budget=0.2)
            points.append((timing.seconds * 1e3, worst(timing.result, truth)))
            cost = f"{points[-1][0]:.3g} ms, compile {timing.compile_seconds:.1f} s, {timing.megabytes:.3g} MB"
            print(f"{name} at {size:g}: error {points[-1][1]:.1e}, {cost}", flush=True)
        yield name, np.transpose(points)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", nargs="?", help="where to write the plot")
    path, truth = parser.parse_args().figure, jp.price(*PROBLEM, method=jp.ClosedForm())
    panels = {
        "Grids, with Talbot(12)": measure(GRIDS, lambda grid: jp.PDE(grid, FINE_SCHEME), truth),
        "Schemes, on 4 elements of degree 16": measure(SCHEMES, lambda scheme: jp.PDE(FINE_GRID, scheme), truth),
    }
    figure = Figure(figsize=(11, 5.2), layout="constrained")
    for axes, (title, curves) in zip(figure.subplots(1, 2, sharey=True), panels.items(), strict=True):
        for (name, (times, errors)), marker in zip(curves, "osD^v<>PX*h", strict=False):
            axes.loglog(times, errors, "--" if marker == "h" else "-", marker=marker, markersize=5, label=name)
        axes.set(title=title, xlabel="warm time for one price (ms)", ylabel="error on a strike of 100")
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=4, frameon=False)
        axes.label_outer()
    if path:
        figure.savefig(path, dpi=80)


if __name__ == "__main__":
    main()
