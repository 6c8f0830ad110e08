"""How a column moves with the strike. A call's price falls ever more slowly, and never faster than the strike rises."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxprice.chains._reading.columns.contents import Column

_LADDERS, _RUNGS = 12, 120  # enough of a file to judge it by
_SPANS = 6  # slopes are taken over a sixth of a ladder, which outweighs ticks and stale trades


class Shape(NamedTuple):
    rungs: int = 0  # in the longest ladder; the rest means little with fewer than three
    rise: float = 0.0  # the net move over the sum of all moves: 1 if always up, and for known calls if always down
    steepest: float = 0.0
    flattens: bool = False  # toward the cheap end
    fades: bool = False  # to a small share of its greatest
    roughness: float = 0.0  # the sum of the falls in slope from strike to strike, of which a price has none
    parity: float = 0.0  # the mean slope of the puts less that of the calls, which for prices is the discount factor


@dataclasses.dataclass
class Ladders:
    """Some runs of rows that differ only in their strike."""

    rows: np.ndarray
    strikes: np.ndarray
    runs: list[np.ndarray]  # of places in `rows`, by rising strike
    signs: list[int]  # -1 for calls, 1 for puts, 0 if unknown
    further: "tuple[int, Ladders] | None" = None  # those of the columns past some position

    @staticmethod
    def of(strikes: np.ndarray, signs: np.ndarray, keys: list[np.ndarray]) -> "Ladders":
        frame = pd.DataFrame(dict(enumerate([signs, *keys]))).assign(strike=strikes)
        frame = frame[frame["strike"] > 0].drop_duplicates().sort_values("strike")
        frame["run"] = frame.groupby(list(frame.columns[:-1])).ngroup()
        sizes = frame.groupby([0, "run"]).size().sort_values(ascending=False)
        longest = sizes.groupby(level=0).head(_LADDERS // 2).head(_LADDERS).index
        picked = [frame.index[frame["run"] == run].to_numpy() for _, run in longest]
        picked = [rows[:: 1 + len(rows) // _RUNGS] for rows in picked]
        rows = np.concatenate([np.zeros(0, int), *picked])
        runs = np.split(np.arange(len(rows)), np.cumsum([len(each) for each in picked]))[:-1]
        return Ladders(rows, strikes[rows], runs, [sign for sign, _ in longest])

    def values(self, column: Column) -> list[tuple[np.ndarray, np.ndarray, int]]:
        """The strikes, the column's values that are above zero, and the sign of each ladder."""
        if self.further and column.position > self.further[0]:
            return self.further[1].values(column)
        values = column.numbers(self.rows)
        runs = [(run[values[run] > 0], sign) for run, sign in zip(self.runs, self.signs, strict=True)]
        return [(self.strikes[run], values[run], sign) for run, sign in runs if len(run) > 1]

    def shape(self, column: Column) -> Shape:
        facts = []
        paces: dict[int, list[float]] = {}
        for strikes, values, sign in self.values(column):
            step = max(1, len(values) // _SPANS)
            moves, bends = values[step:] - values[:-step], np.diff(np.diff(values) / np.diff(strikes))
            if np.abs(moves).sum() == 0:
                continue
            slopes = np.abs(moves) / (strikes[step:] - strikes[:-step])
            cheap, dear = slopes[[0, -1]] if moves.sum() > 0 else slopes[[-1, 0]]
            rise, rough = (sign or 1) * moves.sum() / np.abs(moves).sum(), -bends[bends < 0].sum()
            paces.setdefault(sign, []).append(slopes.mean())
            facts.append((len(values), rise, slopes.max(), cheap < 0.8 * dear, 4 * values.min() < values.max(), rough))
        if not facts:
            return Shape()
        rungs, rise, steepest, flattens, fades, rough = np.array(facts, float).T
        rise, flattens, fades, rough = (np.average(each, weights=rungs) for each in (rise, flattens, fades, rough))
        parity = float(np.mean(paces[1]) + np.mean(paces[-1])) if paces.keys() >= {1, -1} else 0.0
        return Shape(int(rungs.max()), rise, float(np.median(steepest)), flattens > 0.6, fades > 0.5, rough, parity)

    def level(self, column: Column) -> float | None:
        """The column's value, if it stays put along each ladder, among the strikes, as a spot does."""
        each = self.values(column)
        if not each or any(np.ptp(values) > min(0.01 * values[0], 0.1 * np.ptp(k)) for k, values, _ in each):
            return None
        for unit in (1, 1000):  # OptionMetrics' strikes are in thousandths
            if all(strikes[0] / 2 < unit * values[0] < 2 * strikes[-1] for strikes, values, _ in each):
                return float(each[0][1][0])
        return None

    def spot_range(self, prices: list[tuple[Column, int]]) -> tuple[float, float]:
        """Roughly where the spot lies: above any strike less its put, and below any strike plus its call."""
        bounds: dict[int, list[float]] = {1: [], -1: []}
        for column, side in prices:
            for strikes, values, sign in self.values(column):
                if sign := sign or side:
                    bounds[sign].append(sign * np.max(sign * strikes - values))
        low, high = (float(np.median(bounds[sign])) if bounds[sign] else np.nan for sign in (1, -1))
        return 0.97 * low, 1.03 * high

    def peaks(self, column: Column) -> bool:
        """Whether a column fades to both sides, as the prices of options out of the money do."""
        runs = [values for _, values, _ in self.values(column) if len(values) >= 5]
        return 2 * sum(max(values[0], values[-1]) < 0.6 * values.max() for values in runs) > len(runs)

    def bulges(self, low: Column, high: Column) -> bool:
        """Whether two prices part most at the money, as two days' do. A spread is as wide where the option is dear."""
        under, over = low.numbers(self.rows), high.numbers(self.rows)
        runs = [run[(under[run] > 0) & (over[run] > 0)] for run in self.runs]
        gaps = [(over - under)[run[np.argsort(over[run])]] for run in runs if len(run) > 2]
        return 2 * sum(gap[-1] < 0.6 * gap.max() for gap in gaps) > len(gaps)

    def gap(self, low: Column, high: Column) -> float | None:
        """How far one column stays above another, as an ask does above a bid; None if it does not."""
        under, over = low.numbers(self.rows), high.numbers(self.rows)
        gaps = ((over - under) / (over + under + 1e-300))[(under > 0) & (over > 0)]
        if gaps.size and np.mean(gaps >= 0) > 0.97 and np.mean(gaps > 0) > 0.5 and np.median(gaps) < 0.25:
            return float(np.median(gaps))
        return None
