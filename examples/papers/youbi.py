"""Youbi, Pindza and Mare (2017): four ways to treat a kink, each with the Krylov exponential in time."""

from common import draw, heading, row, run, spots_around, worst_error

import jaxprice as jp
from jaxprice.grids import Chebyshev, SpectralElements, SplitNodes, Stretched
from jaxprice.schemes import Krylov

DOMAIN = {"lower": 0, "upper": 200, "coordinate": "spot"}
PAYOFFS = {"call": (jp.Call, [50]), "bull spread": (jp.BullSpread, [30, 70]), "butterfly": (jp.Butterfly, [30, 50, 70])}
# The paper gives one order of magnitude for each grid, at 100 nodes, for all three payoffs.
PUBLISHED = {"plain": 1e-2, "stretched": 1e-8, "split nodes": 1e-5, "subdomains": 1e-11}


def grids(nodes, strikes):
    each = nodes // (len(strikes) + 1)
    return {
        "plain": Chebyshev(nodes, **DOMAIN),
        "stretched": Stretched(nodes, 1e-4, **DOMAIN),
        "split nodes": SplitNodes(each, **DOMAIN),
        "subdomains": SpectralElements([0, *strikes, 200], each, coordinate="spot"),
    }


def error(grid, scheme, name):
    payoff, strikes = PAYOFFS[name]
    problem = jp.Option(payoff(*strikes), 0.5), jp.BlackScholes(0.2), jp.Market(spots_around(50.0), 0.05)
    return worst_error(jp.PDE(grid, scheme), *problem)


def four_ways(args):
    panels, sizes = {}, [40, 72, 100] if args.figures and not args.quick else [100]
    for name in ["call"] if args.quick else PAYOFFS:
        heading(f"Section 4.3: {name}, N = 100")
        panels[name] = {}
        for kind, published in PUBLISHED.items():
            errors = [error(grids(nodes, PAYOFFS[name][1])[kind], Krylov(), name) for nodes in sizes]
            row(kind, errors[sizes.index(100)], published)
            panels[name][kind] = sizes, errors
    draw(args, "youbi_figure_4_3", "nodes", panels)


def as_published(args):
    if args.quick:
        return
    heading("Split nodes joined by one polynomial: call")
    for nodes in (20, 40, 100):
        grid = SplitNodes(nodes // 2, blend=None, **DOMAIN)
        row(f"N = {nodes}", error(grid, Krylov(), "call"), 1e-5 if nodes == 100 else None)
    heading("Arnoldi on the operator and on its shifted inverse: call, subdomains, N = 100")
    for dimension in (20, 40, 80):
        for name, inverted in (("plain", False), ("shift-and-invert", True)):
            scheme = Krylov(dimension, inverted)
            row(f"{name}, dimension {dimension}", error(grids(100, [50])["subdomains"], scheme, "call"))


PARTS = [four_ways, as_published]

if __name__ == "__main__":
    run(__doc__, PARTS)
