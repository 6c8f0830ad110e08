"""The American puts of Abdi-Mazraeh and Khani (2018), by penalty, and of Ngounda (2012), by restarts."""

import numpy as np
from common import draw, heading, prices, row, run, worst_error

import jaxprice as jp
from jaxprice.grids import SpectralElements
from jaxprice.schemes import AdaptiveTrapezoid, CrankNicolson, Talbot

# Subdomains, degree, epsilon, Tol, and the published error.
TABLE_8 = [
    (3, 8, 1e-4, 1e-2, 5.87e-2),
    (4, 8, 1e-4, 1e-3, 4.91e-2),
    (5, 8, 1e-4, 1e-3, 2.49e-2),
    (7, 8, 1e-4, 1e-4, 3.32e-3),
    (8, 8, 1e-4, 1e-5, 5.11e-4),
    (10, 8, 1e-4, 1e-6, 7.85e-5),
]
TABLE_9 = [
    (16, 2, 1e-4, 1e-3, 3.29e-2),
    (16, 4, 1e-4, 1e-4, 6.32e-3),
    (16, 6, 1e-4, 1e-6, 7.68e-4),
    (16, 7, 1e-4, 1e-5, 7.19e-4),
    (16, 10, 1e-4, 1e-7, 2.43e-5),
]
TABLE_10 = [
    (8, 9, 1e-1, 1e-5, 4.01e-1),
    (8, 9, 1e-2, 1e-5, 1.29e-2),
    (8, 9, 1e-3, 1e-5, 2.72e-3),
    (8, 9, 1e-4, 1e-5, 4.97e-4),
    (8, 9, 10**-4.2, 1e-5, 4.67e-4),
]
TABLE_11 = [(6, 8, 1e-4, 1e-5, 1.282e-2), (8, 9, 1e-4, 1e-6, 5.069e-4)]
TABLE_11_FIXED = [(6, 8, 5000, 1.288e-2), (8, 9, 10000, 5.072e-4)]

# The true terms (vol, rate and yield, all with half a year to run), and the values published at `SPOTS`.
SPOTS = np.arange(80.0, 121.0, 10.0)
CHAPTER_4 = {
    "4.4.1": (0.2, 0.05, 0.0, [20.0, 10.6658, 4.6554, 1.6679, 0.4976]),
    "4.4.2": (0.3, 0.1, 0.05, [20.2576, 12.5981, 7.2769, 3.9231, 1.9901]),
}


def penalty(args):
    """Abdi-Mazraeh and Khani, Tables 8 to 11. Their errors are from a binomial tree; ours are from the true price."""
    problem = jp.Option(jp.Put(1.0), 1.0, jp.American()), jp.BlackScholes(0.3), jp.Market(np.linspace(0.6, 1.4, 5), 0.1)
    truth = prices(jp.ExerciseBoundary(), *problem)

    def error(count, degree, epsilon, scheme):
        # Equal subdomains from zero to about three strikes, with the strike on an edge.
        grid = SpectralElements(np.arange(count + 1) / round(count / 3), degree, coordinate="spot")
        return worst_error(jp.PDE(grid, scheme, jp.Penalty(epsilon)), *problem, truth)

    def table(title, rows):
        heading(title)
        errors = []
        for count, degree, epsilon, tolerance, published in rows:
            label = f"m = {count}, N = {degree}, epsilon = {epsilon:.2g}, Tol = {tolerance:g}"
            errors.append(
                (row(label, error(count, degree, epsilon, AdaptiveTrapezoid(tolerance)), published), published)
            )
        return np.transpose(errors)

    by_epsilon = TABLE_10[2:3] if args.quick else TABLE_10
    curve = [settings[2] for settings in by_epsilon], *table("Table 10: American put, by penalty", by_epsilon)
    draw(args, "abdi_mazraeh_american", "epsilon", {"American put (Table 10)": {"m = 8, N = 9": curve}}, log_x=True)
    if args.quick:
        return
    table("Table 8: American put, by subdomains", TABLE_8)
    table("Table 9: American put, by degree", TABLE_9)
    table("Table 11: variable steps", TABLE_11)
    heading("Table 11: equal steps")
    for count, degree, steps, published in TABLE_11_FIXED:
        row(f"m = {count}, N = {degree}, {steps} steps", error(count, degree, 1e-4, CrankNicolson(steps)), published)


def restart(args):
    """Ngounda, Tables 4.4.1 and 4.4.2, on two subdomains of 50 nodes. The thesis does not give its number of dates."""
    grid = SpectralElements([0.0, 100.0, 300.0], 49, coordinate="spot")
    for name, (vol, rate, dividend_yield, values) in CHAPTER_4.items():
        problem = (
            jp.Option(jp.Put(100.0), 0.5, jp.American()),
            jp.BlackScholes(vol),
            jp.Market(SPOTS, rate, dividend_yield),
        )
        truth = np.asarray(prices(jp.ExerciseBoundary(), *problem))
        heading(f"Table {name}: American put with T = 0.5, worth {truth[2]:.7f} at the money")
        for dates in [64] if args.quick else [None, 64, 256]:
            error = worst_error(jp.PDE(grid, Talbot(), jp.Restart(dates)), *problem, truth)
            row(f"{dates} dates" if dates else "64 and 128 dates, extrapolated", error, np.abs(values - truth).max())


if __name__ == "__main__":
    run(__doc__, [penalty, restart])
