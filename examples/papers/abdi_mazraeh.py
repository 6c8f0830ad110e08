"""Abdi-Mazraeh and Khani (2018): equal Chebyshev subdomains in the spot, and a variable-step trapezoidal rule."""

import jax
import numpy as np
from american_tables import penalty
from common import draw, heading, row, run, spots_around, worst_error

import jaxprice as jp
from jaxprice.grids import SpectralElements
from jaxprice.schemes import AdaptiveTrapezoid, CrankNicolson

MODEL, MATURITY = jp.BlackScholes(0.2), 0.5
CALL = jp.Option(jp.Call(10.0), MATURITY), MODEL, jp.Market(spots_around(10.0, 11), 0.05)
BARRIER = (
    jp.Option(jp.Call(100.0), MATURITY, barrier=jp.Barrier(upper=120.0)),
    MODEL,
    jp.Market(np.linspace(69.0, 119.0, 11), 0.05),
)

# Subdomains, degree, Tol, first step, and the published error and number of steps.
TABLE_1 = [
    (4, 10, 1e-3, 1e-1, 3.30e-4, 157),
    (7, 10, 1e-5, 1e-3, 2.37e-6, 629),
    (12, 10, 1e-7, 1e-4, 8.47e-8, 4232),
    (15, 10, 1e-8, 1e-4, 2.51e-9, 13400),
]
TABLE_2 = [
    (12, 5, 1e-2, 1e-2, 2.97e-3, 99),
    (12, 7, 1e-4, 1e-2, 2.51e-5, 385),
    (12, 9, 1e-6, 1e-3, 2.17e-7, 1580),
    (12, 11, 1e-7, 1e-4, 1.04e-8, 4537),
]
TABLE_3 = [
    (6, 7, 1e-3, 1e-2, 3.30e-4, 469),
    (12, 7, 1e-4, 1e-3, 1.13e-5, 1811),
    (24, 7, 1e-4, 1e-4, 1.46e-6, 2896),
    (6, 9, 1e-4, 1e-4, 9.20e-6, 1690),
    (12, 9, 1e-5, 1e-4, 6.91e-7, 6388),
    (24, 9, 1e-6, 1e-4, 1.20e-8, 23738),
]
TABLE_4 = [
    (10, 9, 1e-2, 1e-2, 1.22e-3, 643),
    (10, 9, 1e-3, 1e-2, 2.20e-4, 648),
    (10, 9, 1e-4, 1e-2, 1.61e-5, 673),
    (10, 9, 1e-5, 1e-2, 1.36e-6, 789),
    (10, 9, 1e-6, 1e-2, 7.79e-7, 1382),
    (10, 9, 1e-7, 1e-2, 5.12e-7, 4076),
    (10, 9, 1e-8, 1e-2, 5.11e-7, 12871),
]
TABLE_5 = [(4, 7, 1e-2, 1e-2, 3.35e-3, 38), (7, 11, 1e-5, 1e-3, 2.49e-6, 832), (9, 12, 1e-6, 1e-4, 1.44e-8, 3297)]
TABLE_5_FIXED = [(4, 7, 500, 3.36e-3), (7, 11, 5000, 2.53e-6), (9, 12, 10000, 1.83e-8)]


def subdomains(problem, count, degree):
    """Equal subdomains from zero, with the strike on an edge."""
    top = 120.0 if problem is BARRIER else 10.0 * count / (count // 2)
    return SpectralElements(np.linspace(0, top, count + 1), degree, coordinate="spot")


def table(title, problem, rows):
    """Print one table, and return our errors and the published ones."""
    heading(title)
    results = []
    for count, degree, tolerance, first_step, published, steps in rows:
        # The paper's Tol is absolute and ours is relative to the state, whose 2-norm is about sqrt(nodes) times 4.
        counts = []
        scheme = AdaptiveTrapezoid(
            tolerance / (4 * np.sqrt(count * degree)), first_step / MATURITY, report=counts.append
        )
        error = worst_error(jp.PDE(subdomains(problem, count, degree), scheme), *problem)
        jax.effects_barrier()
        note = f"{counts[0].accepted} steps and {counts[0].rejected} rejected; published {steps}"
        results.append((row(f"m = {count}, N = {degree}, Tol = {tolerance:g}", error, published, note), published))
    return np.transpose(results)


def call(args):
    by_count = TABLE_1[1:2] if args.quick else TABLE_1
    curves = {"degree 10 (Table 1)": ([m * n for m, n, *_ in by_count], *table("Table 1: call", CALL, by_count))}
    if not args.quick:
        curves["12 subdomains (Table 2)"] = [m * n for m, n, *_ in TABLE_2], *table("Table 2: call", CALL, TABLE_2)
    draw(args, "abdi_mazraeh_call", "nodes", {"European call": curves})


def barrier(args):
    rows = TABLE_3[:1] if args.quick else TABLE_3
    errors = table("Table 3: up-and-out call", BARRIER, rows)
    counts, degrees = np.transpose(rows)[:2]
    curves = {f"degree {n:g}": (counts[degrees == n], *errors[:, degrees == n]) for n in np.unique(degrees)}
    draw(args, "abdi_mazraeh_barrier", "subdomains", {"Up-and-out call (Table 3)": curves})


def steps(args):
    if args.quick:
        return
    curve = [settings[2] for settings in TABLE_4], *table("Table 4: call, by tolerance", CALL, TABLE_4)
    draw(args, "abdi_mazraeh_tolerance", "Tol", {"European call (Table 4)": {"m = 10, N = 9": curve}}, log_x=True)
    table("Table 5: variable steps", CALL, TABLE_5)
    heading("Table 5: equal steps")
    for count, degree, total, published in TABLE_5_FIXED:
        method = jp.PDE(subdomains(CALL, count, degree), CrankNicolson(total, rannacher=0))
        row(f"m = {count}, N = {degree}, {total} steps", worst_error(method, *CALL), published)


PARTS = [call, barrier, steps, penalty]

if __name__ == "__main__":
    run(__doc__, PARTS)
