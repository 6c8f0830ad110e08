"""Pindza, Patidar and Ngounda (2013): rational collocation on a stretched grid, and IMEX predictor-correctors."""

import numpy as np
from common import canvas, draw, errors, heading, row, run, save, spots_around, worst_error
from heston_tables import heston_call

import jaxprice as jp
from jaxprice.grids import Chebyshev, FiniteDifference, Stretched, sinh_nodes
from jaxprice.schemes import Imex, ImexPC

DOMAIN = {"lower": 0, "upper": 200, "coordinate": "spot"}
MARKETS = [(0.05, 0.2, 0.0), (0.07, 0.04, 0.03), (0.1, 0.3, 0.05)]  # rate, vol, yield
CASES = np.array([(*market, maturity) for market in MARKETS for maturity in (0.5, 1, 2)])
UNIFORM, PIECEWISE = FiniteDifference(80, "uniform", smoothing=0, **DOMAIN), FiniteDifference(80, **DOMAIN)
STRETCHED, TRIPLE = Stretched(80, 5e-5, **DOMAIN), Stretched(80, 5e-4, **DOMAIN)

# Title, payoff, and for each grid the published largest errors in the order of CASES.
TABLES = [
    ("Table 6.1: call", jp.Call(45.0), {
        Chebyshev(80, **DOMAIN): [9.33e-3, 6.30e-3, 4.15e-3, 6.20e-2, 4.43e-2, 2.26e-2, 5.87e-3, 3.92e-3, 2.50e-3],
        UNIFORM: [7.53e-3, 6.23e-3, 5.45e-3, 6.18e-2, 7.29e-2, 8.50e-2, 4.55e-3, 3.28e-3, 2.37e-3],
    }),
    ("Table 6.2: call", jp.Call(45.0), {
        STRETCHED: [8.81e-9, 1.36e-8, 3.67e-8, 1.72e-7, 3.26e-7, 6.54e-7, 1.13e-8, 2.53e-8, 3.90e-8],
        PIECEWISE: [1.48e-3, 2.65e-3, 4.58e-3, 8.21e-3, 7.67e-3, 7.16e-3, 8.19e-4, 1.31e-3, 1.81e-3],
    }),
    ("Table 6.3: put", jp.Put(45.0), {
        STRETCHED: [9.47e-9, 1.09e-8, 3.67e-8, 1.72e-7, 3.26e-7, 6.54e-7, 8.32e-9, 1.12e-8, 1.47e-8],
        PIECEWISE: [3.91e-4, 9.53e-4, 2.16e-3, 7.80e-3, 7.43e-3, 7.47e-3, 5.92e-4, 1.30e-3, 2.28e-3],
    }),
    ("Table 6.4: digital call", jp.DigitalCall(45.0), {
        STRETCHED: [1.35e-5, 1.10e-5, 6.65e-6, 6.27e-5, 4.27e-5, 2.79e-5, 8.14e-6, 2.52e-6, 1.64e-5],
        UNIFORM: [2.91e-2, 1.99e-2, 1.33e-2, 2.46e-1, 1.58e-1, 1.15e-1, 1.82e-2, 1.22e-2, 7.77e-3],
    }),
    ("Table 6.5: butterfly", jp.Butterfly(45.0, 62.5, 80.0), {
        TRIPLE: [5.23e-6, 3.90e-6, 1.31e-4, 3.45e-6, 3.91e-6, 2.49e-4, 2.41e-5, 5.61e-6, 9.26e-5],
        PIECEWISE: [4.31e-2, 3.15e-2, 1.98e-2, 2.90e-1, 2.12e-1, 1.79e-1, 2.85e-2, 1.75e-2, 9.26e-2],
    }),
]  # fmt: skip
FIGURE_CALL = jp.Option(jp.Call(45.0), 0.5), jp.BlackScholes(0.2), jp.Market(spots_around(45.0, 11), 0.1)


def tables(args):
    cases = CASES[:1] if args.quick else CASES
    rate, vol, dividend_yield, maturity = cases.T[..., None]
    for title, payoff, columns in TABLES[1:2] if args.quick else TABLES:
        strikes = np.array([45.0, 62.5, 80.0] if isinstance(payoff, jp.Butterfly) else [45.0])
        option, model, between = jp.Option(payoff, maturity), jp.BlackScholes(vol), spots_around(strikes.mean())
        for grid, published in list(columns.items())[: 1 if args.quick else 2]:
            heading(f"{title}, {type(grid).__name__} {getattr(grid, 'mesh', 'collocation')}, N = 80")
            # The paper measures at the nodes, where a stretched grid is more accurate than between them.
            nodes = np.asarray(sinh_nodes(80, 0, 200, strikes, 100 * grid.width) if grid in (STRETCHED, TRIPLE) else [])
            spots = np.r_[between, nodes[(nodes > between[0]) & (nodes < between[-1])]]
            problem = option, model, jp.Market(spots, rate, dividend_yield)
            off, on = np.split(errors(jp.PDE(grid, ImexPC(3, 1000)), *problem), [len(between)], axis=1)
            for i, case in enumerate(cases):
                ours, note = (on[i].max(), f"between nodes {off[i].max():.1e}") if on.size else (off[i].max(), "")
                row("r = {:g}, vol = {:g}, q = {:g}, T = {:g}".format(*case), ours, published[i], note)


def stability(args):
    z, w = np.meshgrid(np.linspace(-6, 0, 121), np.linspace(-6, 6, 241))
    members = {"order 1, gamma 1/2": {"order": 1, "gamma": 0.5}, "order 2": {"order": 2}, "order 3": {"order": 3}}
    print("\nFigure 5.1: the stable share of -6 <= z <= 0, |Im w| <= 6")
    growth = {
        name: [kind(**member).amplification(z, 1j * w) for kind in (Imex, ImexPC)] for name, member in members.items()
    }
    for name, pair in growth.items():
        plain, corrected = np.array(pair) <= 1 + 1e-9
        lost = plain & ~corrected
        print(f"  {name}: Imex {plain.mean():.1%}, ImexPC {corrected.mean():.1%}, Imex only {lost.mean():.1%}")
    if args.figures:
        figure, all_axes = canvas(3)
        for axes, (name, (plain, corrected)) in zip(all_axes, growth.items(), strict=True):
            axes.contourf(z, w, corrected, [0, 1], colors=["lightsteelblue"])
            axes.contour(z, w, plain, [1], colors=["black"])
            axes.set(title=f"{name}: ImexPC shaded, Imex outlined", xlabel="z (implicit)", ylabel="Im w (explicit)")
        save(args, "pindza_figure_5_1", figure)


def time_convergence(args):
    if args.quick:
        return
    heading("Figure 6.1: call, N = 100, 320 steps (the grid's own error of 1e-7 hides order 3)")
    steps, grid, curves = [20, 80, 320], Stretched(100, 5e-6, **DOMAIN), {}
    for order in (1, 2, 3):
        for kind in (Imex, ImexPC):
            name = f"{kind.__name__}({order})"
            found = [worst_error(jp.PDE(grid, kind(order, count)), *FIGURE_CALL) for count in steps]
            row(name, found[-1], note=f"measured order {np.log2(found[-2] / found[-1]) / 2:.2f}")
            curves[name] = steps, found
    draw(args, "pindza_figure_6_1", "time steps", {"Call (Figure 6.1)": curves}, log_x=True)


def space_convergence(args):
    if args.quick:
        return
    heading("Figure 6.2: call, N = 100")
    sizes, curves = [25, 50, 75, 100], {}
    grids = {
        f"beta = {beta:g}": [Stretched(n, beta, **DOMAIN) for n in sizes] for beta in (5e-2, 5e-3, 5e-4, 5e-5, 5e-6)
    }
    grids["differences"] = [FiniteDifference(n, **DOMAIN) for n in sizes]
    for name, family in grids.items():
        curves[name] = sizes, [worst_error(jp.PDE(grid, ImexPC(3, 1000)), *FIGURE_CALL) for grid in family]
        row(name, curves[name][1][-1])
    draw(args, "pindza_figure_6_2", "nodes", {"Call (Figure 6.2)": curves})


PARTS = [tables, stability, time_convergence, space_convergence, heston_call]

if __name__ == "__main__":
    run(__doc__, PARTS)
