"""Heston's model in Pindza, Patidar and Ngounda (2013), section 7, and in Ngounda (2012), chapter 7."""

import time

import numpy as np
from common import draw, heading, prices, row, run

import jaxprice as jp
from jaxprice.grids import SpectralElements
from jaxprice.schemes import ImexPC, Talbot

# For each variance today: the table, and its "exact" and computed values at spots 8 to 12.
NGOUNDA = {
    0.0625: ("7.4.1", [2.0000, 1.1080, 0.5316, 0.2261, 0.0907], [2.0984, 1.1523, 0.5422, 0.1502, 0.0788]),
    0.25: ("7.4.2", [2.0733, 1.3290, 0.7992, 0.4536, 0.2502], [2.0930, 1.3460, 0.6974, 0.4699, 0.2611]),
}


def heston_call(args):
    """Pindza's Figure 7.2. The paper gives neither v0 nor xi, so they are chosen here."""
    problem = jp.Option(jp.Call(100.0), 0.5), jp.Heston(0.01, 2.0, 0.01, 0.1, 0.5), jp.Market(100.0, 0.1)
    truth = float(prices(jp.Fourier(), *problem, 1e-11))
    heading("Figure 7.2: Heston call by ImexPC(3) with steps of 0.001, relative error")
    nodes, found, seconds = [], [], []
    for degree in (4,) if args.quick else (2, 3, 4, 6, 8):
        method = jp.PDE(SpectralElements(elements=8, degree=degree), ImexPC(3, 500))
        nodes.append(8 * degree + 1)
        found.append(abs(prices(method, *problem, 1e-7) / truth - 1))
        start = time.perf_counter()
        prices(method, *problem, 1e-7).block_until_ready()
        seconds.append(time.perf_counter() - start)
        row(f"{nodes[-1]} nodes in the spot", found[-1], note=f"{seconds[-1]:.2f} s")
    title = "Heston call, relative error (Figure 7.2)"
    draw(args, "pindza_figure_7_2_nodes", "nodes in the spot", {title: {"elements": (nodes, found)}})
    draw(args, "pindza_figure_7_2_time", "seconds", {title: {"elements": (seconds, found)}}, log_x=True)


def heston_put(args):
    """Ngounda's Tables 7.4.1 and 7.4.2, whose "exact" values are rough American ones. The thesis omits kappa = 5."""
    spots = np.arange(8.0, 13.0)
    european, market = jp.Option(jp.Put(10.0), 0.25), jp.Market(spots, 0.1)
    for v0, (table, exact, computed) in list(NGOUNDA.items())[: 1 if args.quick else 2]:
        model = jp.Heston(v0, 5.0, 0.16, 0.9, 0.1)
        truth = np.asarray(prices(jp.Fourier(), european, model, market, 1e-11))
        ours = np.abs(np.asarray(prices(jp.PDE(scheme=Talbot()), european, model, market, 1e-7)) - truth)
        heading(f"Table {table}: Heston put by the contour, v0 = {v0:g}, both against the true European")
        for spot, error, theirs, value in zip(spots, ours, computed, truth, strict=True):
            row(f"spot {spot:g}", error, abs(theirs - value), f"value {value:.7f}")
        if not args.quick:
            american = prices(jp.PDE(), jp.Option(european.payoff, 0.25, jp.American()), model, market, 1e-5)
            print("  The published 'exact' values:", *(f"{value:.4f} " for value in exact))
            print("  The American put:            ", *(f"{value:.5f}" for value in american))


if __name__ == "__main__":
    run(__doc__, [heston_call, heston_put])
