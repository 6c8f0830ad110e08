"""Ngounda (2012): Chebyshev subdomains joined at the strike, and Laplace inversion on Talbot's contour."""

import numpy as np
from american_tables import restart
from common import draw, heading, prices, row, run, spots_around, worst_error
from heston_tables import heston_put

import jaxprice as jp
from jaxprice.grids import FiniteDifference, SpectralElements, SplitNodes
from jaxprice.schemes import CrankNicolson, Etdrk4, Talbot

CONTOUR = Talbot(20)
CALL = jp.Option(jp.Call(10.0), 0.25), jp.BlackScholes(0.3), jp.Market(np.linspace(0.5, 29.5, 59), 0.05)
MERTON = jp.Option(jp.Call(10.0), 0.25), jp.Merton(0.2, 0.1, 0.0, 0.3), jp.Market(spots_around(10.0), 0.02)

# Nodes, and the published errors of Crank-Nicolson, ETDRK4 and the contour.
TABLE_2_5_1 = [
    (20, 7.10e-3, 7.40e-3, 7.40e-3),
    (30, 1.30e-3, 1.00e-3, 1.00e-3),
    (40, 1.93e-4, 1.22e-4, 1.18e-4),
    (50, 9.67e-5, 4.85e-5, 1.07e-5),
    (60, 9.73e-5, 4.86e-5, 3.52e-6),
    (80, 9.80e-5, 4.89e-5, 5.80e-7),
]
# Nodes, Crank-Nicolson's steps and published error, and the contour's published error.
TABLE_3_5_1 = [
    (10, 100, 4.13e-2, 4.51e-2),
    (70, 200, 2.00e-3, 1.30e-3),
    (250, 280, 1.72e-4, 1.06e-4),
    (400, 400, 1.22e-4, 4.17e-5),
    (700, 600, 8.20e-5, 1.37e-5),
    (1000, 1000, 4.94e-5, 6.73e-6),
]
TABLE_3_5_2 = [
    (10, 50, 1.27e-2, 1.27e-2),
    (20, 100, 1.20e-3, 1.27e-2),
    (40, 200, 6.17e-4, 1.23e-5),
    (50, 400, 3.09e-4, 3.00e-7),
    (60, 800, 1.54e-4, 1.42e-8),
    (80, 1500, 8.23e-5, 2.64e-11),
]
TABLE_5_5_2 = [
    (5, 200, 2.49e-1, 6.20e-1),
    (10, 200, 6.30e-2, None),
    (20, 300, 1.30e-3, 1.30e-3),
    (35, 380, 1.31e-4, 1.31e-5),
    (50, 400, 1.24e-4, 2.68e-8),
    (70, 650, 7.65e-5, 3.19e-10),
]


def call_subdomains(nodes):
    """Chapter 3 counts the nodes of both subdomains together."""
    return SpectralElements([0, 10, 30], nodes // 2, coordinate="spot")


def merton_subdomains(nodes):
    """Chapter 5 counts the nodes of each subdomain."""
    return SpectralElements(10 * np.exp([-3, 0, 1.5]), nodes)


def differences(nodes, lower=0, upper=30):
    return FiniteDifference(nodes - 1, "uniform", smoothing=0, lower=lower, upper=upper, coordinate="spot")


def split_nodes(args):
    if args.quick:
        return
    problem = jp.Option(jp.Call(15.0), 0.25), jp.BlackScholes(0.2), jp.Market(spots_around(15.0), 0.05)
    schemes = {"Crank-Nicolson": CrankNicolson(1000, rannacher=0), "ETDRK4": Etdrk4(), "contour": CONTOUR}
    nodes, *published = zip(*TABLE_2_5_1, strict=True)

    def column(name, grid, scheme, theirs):
        errors = (worst_error(jp.PDE(grid(n // 2), scheme), *problem) for n in nodes)
        return [row(f"{name}, N = {n}", *pair) for n, *pair in zip(nodes, errors, theirs, strict=True)]

    def split(blend):
        return lambda degree: SplitNodes(degree, blend, lower=0, upper=45, coordinate="spot")

    heading("Table 2.5.1: call, nodes split at the strike, rational interpolant")
    ours = [column(name, split(2), schemes[name], theirs) for name, theirs in zip(schemes, published, strict=True)]
    heading("Table 2.5.1: the same nodes and the contour, joined in other ways")
    curves = {
        "one rational interpolant": (nodes, ours[2], published[2]),
        "one polynomial, as published": (nodes, column("one polynomial", split(None), CONTOUR, published[2])),
        "two subdomains": (
            nodes,
            column("subdomains", lambda n: SpectralElements([0, 15, 45], n, coordinate="spot"), CONTOUR, published[2]),
        ),
    }
    draw(args, "ngounda_split_nodes", "nodes", {"Call (Table 2.5.1)": curves})


def both_schemes(args, title, grid, problem, rows):
    """Print a table of Crank-Nicolson and the contour on one kind of grid, and return its curves."""
    heading(title)
    curves = {}
    for nodes, steps, stepped, inverted in rows[-1:] if args.quick else rows:
        runs = [
            ("contour", CONTOUR, inverted, ""),
            ("Crank-Nicolson", CrankNicolson(steps, rannacher=0), stepped, f"{steps} steps"),
        ]
        for name, scheme, published, note in runs[:1] if args.quick else runs:
            error = row(f"{name}, N = {nodes}", worst_error(jp.PDE(grid(nodes), scheme), *problem), published, note)
            curves.setdefault(name, []).append((nodes, error, published or np.nan))
    return {name: np.transpose(points) for name, points in curves.items()}


def call(args):
    panels = {
        "Differences (Table 3.5.1)": both_schemes(
            args, "Table 3.5.1: call, differences", differences, CALL, TABLE_3_5_1
        ),
        "Subdomains (Table 3.5.2)": both_schemes(
            args, "Table 3.5.2: call, subdomains", call_subdomains, CALL, TABLE_3_5_2
        ),
    }
    draw(args, "ngounda_call", "nodes", panels)


def merton(args):
    curves = both_schemes(args, "Table 5.5.2: Merton call, subdomains", merton_subdomains, MERTON, TABLE_5_5_2)
    draw(args, "ngounda_merton", "nodes in each subdomain", {"Merton call (Table 5.5.2)": curves})


def barriers(args):
    if args.quick:
        return
    plain, model = jp.Option(jp.Call(10.0), 0.5), jp.BlackScholes(0.2)
    option, market = (
        jp.Option(plain.payoff, 0.5, barrier=jp.Barrier(lower=9.0)),
        jp.Market(np.arange(11.0, 20, 2), 0.02),
    )
    spectral = jp.PDE(SpectralElements([9, 10, 30], 40, coordinate="spot"), CONTOUR)
    heading("Table 6.4.1: down-and-out call at spots 11 to 19 (the thesis gives no sizes)")
    for name, method, published in [
        ("subdomains and contour, N = 80", spectral, 6.7e-13),
        ("differences and contour, N = 400", jp.PDE(differences(400, 9), CONTOUR), 5.1e-5),
        ("differences and Crank-Nicolson, N = 400", jp.PDE(differences(400, 9), CrankNicolson(400, 0)), 8.6e-4),
    ]:
        row(name, worst_error(method, option, model, market), published)
    barred, unbarred = prices(spectral, option, model, market, 1e-11)[0], jp.price(plain, model, market)[0]
    print(f"  At 11 the option is worth {barred:.7f}. The published 1.294595 is the plain call, {unbarred:.7f}.")

    option = jp.Option(jp.Call(100.0), 0.5, barrier=jp.Barrier(95.0, 110.0, monitoring_times=np.arange(1, 6) / 10))
    problem = option, jp.BlackScholes(0.25), jp.Market(np.array([95.0, 110.0]), 0.05)
    heading("Table 6.4.2: double knock-out call with five monitoring dates, at spots 95 and 110")
    for name, edges, values, published in [
        ("cut at 90 and 115, as published", [90, 95, 100, 110, 115], [0.0969796, 0.081481], 9.2e-8),
        ("wide domain, against the true values", [55, 95, 100, 110, 190], [0.1744976, 0.1673928], None),
    ]:
        ours = np.asarray(prices(jp.PDE(SpectralElements(edges, 24, coordinate="spot"), CONTOUR), *problem))
        row(name, np.abs(ours - values).max(), published, f"values {ours[0]:.7f}, {ours[1]:.7f}")


PARTS = [split_nodes, call, restart, merton, barriers, heston_put]

if __name__ == "__main__":
    run(__doc__, PARTS)
