"""The manual's table of what combines with what is what the library does. Nothing is compiled."""

import dataclasses
import functools
from pathlib import Path

import jax
import pytest

import jaxprice as jp
from jaxprice.methods._choice import choose

PAGE = Path(__file__).parents[2] / "docs" / "methods.md"
DATES, HESTON = [0.5, 1.0], jp.Heston(0.04, 2.0, 0.04, 0.5, -0.7)
FLAT, FUTURES = jp.Market(100.0, 0.03), jp.Market.futures(100.0, 0.03)
FULL = jp.Market(100.0, jp.Curve(DATES, [0.02, 0.03]), 0.01, jp.Dividends([0.3], 1.0, 0.01))


class Coupons(jp.contracts.Event):
    amount: jax.Array = jp.models.parameter()

    def before(self, held, index):
        return held + self.amount


def either_way(kind, **terms):
    """Discrete and continuous, with a fixed and a floating strike."""
    return [{"on": kind(times, floating=floating, **terms)} for times in (DATES, None) for floating in (False, True)]


# Each row's variants, and the word by which a refusal names it.
ROWS = {
    "Any payoff": ([{}, {"payoff": jp.AssetCall(100.0)}, {"payoff": jp.CustomPayoff(jax.numpy.sqrt)}], ""),
    "Barrier, with a rebate for each side": ([{"barrier": jp.Barrier(80.0, 120.0, upper_rebate=1.0)}], "arrier"),
    "Barrier in a window": ([{"barrier": jp.Barrier(80.0, window=(0.2, 0.7))}], "window"),
    "`Autocall`": ([{"redemption": jp.Autocall(DATES, 100.0, 5.0)}], "Autocall"),
    "Your own event": ([{"events": Coupons(DATES, 1.0)}], "Coupons"),
    "On another `Option`": ([{"on": jp.Option(jp.Put(100.0), 2.0)}], "Option"),
    "On a `Return`": ([{"on": jp.Return(0.5, in_shares)} for in_shares in (False, True)], "Return"),
    "On an arithmetic `Average`": (either_way(jp.Average), "Average"),
    "On a geometric `Average`": (either_way(jp.Average, geometric=True), "Average"),
    "On a `Maximum` or `Minimum`": (either_way(jp.Maximum) + either_way(jp.Minimum), "imum"),
}
PARTS = {
    "Bermudan": {"exercise": jp.Bermudan(DATES)},
    "American": {"exercise": jp.American()},
    "Barrier": {"barrier": jp.Barrier(70.0, knock="in")},
    "Autocall": {"redemption": jp.Autocall(DATES, 100.0, 5.0)},
}


@functools.cache
def models():
    surface = jp.VolSurface(DATES, [[0.22], [0.2]], FLAT)
    return {
        "Black-Scholes": [jp.BlackScholes(0.2)],
        "Jumps": [jp.Merton(0.2, 0.5, -0.1, 0.15), jp.Kou(0.2, 0.5, 0.4, 10.0, 5.0)],
        "Local vol": [jp.CEV(2.0, 0.5), jp.LocalVol(lambda spot, time: 0.2 + time / spot), surface],
        "Two factors": [
            HESTON,
            jp.Bates(0.04, 2.0, 0.04, 0.5, -0.7, 0.5, -0.1, 0.15),
            jp.PiecewiseHeston(0.04, DATES, [2.0, 1.0], [0.04, 0.05], [0.5, 0.4], [-0.7, -0.6]),
            jp.SABR(2.0, 0.5, 0.4, -0.3),
            jp.LocalStochasticVol(HESTON, lambda spot, time: 1 + time / spot),
        ],
        "Bachelier": [jp.Bachelier(20.0)],
    }


def problems(row, column):
    for terms in ROWS[row][0]:
        option = jp.Option(**{"payoff": jp.Call(100.0), "maturity": 1.0, **terms})
        if column not in PARTS:
            markets = [FUTURES] if column == "Bachelier" else [FLAT, FULL]
            yield from ((option, model, market) for model in models()[column] for market in markets)
        elif not terms.keys() & PARTS[column].keys():
            yield dataclasses.replace(option, **PARTS[column]), jp.BlackScholes(0.2), FLAT


def verdict(row, column):
    found = set()
    for problem in problems(row, column):
        try:
            choose(None, None, *problem)
            found.add("yes")
        except ValueError as refusal:
            assert ROWS[row][1] in str(refusal), refusal
            found.add("no")
    return " and ".join(sorted(found))


def table():
    lines = PAGE.read_text().split("## What combines with what")[1].split("\n## ")[0].splitlines()
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines if line.startswith("|"))
    return {row[0]: dict(zip(header[1:], row[1:], strict=True)) for row in rows}


@pytest.mark.parametrize("row", ROWS)
def test_a_row_says_what_is_priced_and_what_is_refused_by_name(row):
    assert list(table()) == list(ROWS)
    assert table()[row] == {column: verdict(row, column) for column in (*models(), *PARTS)}
