"""Which columns hold the prices, and of which side: by name where their shape agrees, and else by shape alone."""

import dataclasses
import itertools
import math

from jaxprice.chains._reading.contents import Column
from jaxprice.chains._reading.ladders import Ladders, Shape
from jaxprice.chains._reading.meanings import QUOTED, Meanings
from jaxprice.chains._reading.notes import Doubt

Chosen = dict[tuple[str, str], Column]  # by side (or "") and meaning

_EVIDENCE = 5  # strikes in one ladder, before a shape counts for more than a name
_CLEAR, _SURE = 0.5, 0.9  # of `Shape.rise`


@dataclasses.dataclass
class PriceFinder:
    found: Meanings
    ladders: Ladders
    typed: bool  # each row says whether it is a call or a put
    first_side: str  # of two columns with one name, by the labels around them
    notes: list[str]
    shapes: dict[Column, Shape] = dataclasses.field(default_factory=dict)

    def shape(self, column: Column) -> Shape:
        if column not in self.shapes:
            self.shapes[column] = self.ladders.shape(column)
        return self.shapes[column]

    def choose(self) -> Chosen:
        by_side: dict[str, dict[str, list[Column]]] = {}
        for meaning in QUOTED:
            for column in self.found[meaning]:
                by_side.setdefault(self._side(column, meaning), {}).setdefault(meaning, []).append(column)
        if self.typed and "" in by_side:
            by_side = {"": by_side[""]}
        elif by_side.keys() - {""}:
            by_side.pop("", None)
        unnamed = self.shaped_like_prices(self.found[""])
        chosen: Chosen = {}
        for side in {*by_side, *unnamed} - ({""} if by_side.keys() - {""} else set()):
            picks = self._with_unnamed(self._best(by_side.get(side, {})), unnamed.get(side, []), side)
            chosen |= {(side, meaning): column for meaning, column in picks.items()}
        return chosen

    def _side(self, column: Column, meaning: str) -> str:
        if column.hint.side or self.typed:
            return column.hint.side
        shape = self.shape(column)
        twins = [each for each in self.found[meaning] if each.hint == column.hint]
        if shape.rungs >= (3 if len(twins) == 2 else _EVIDENCE) and abs(shape.rise) > _CLEAR:
            return "put" if shape.rise > 0 else "call"
        if len(twins) != 2:
            return ""
        first = self.first_side
        for at, twin in enumerate(twins):  # a side with next to no quotes is the one that its twin is not
            if self.shape(twin).rungs >= 3 and abs(self.shape(twin).rise) > _CLEAR:
                first = "put" if (self.shape(twin).rise > 0) == (at == 0) else "call"
        return first if column is twins[0] else other_side(first)

    def _is_shapeless(self, column: Column) -> bool:
        shape = self.shape(column)
        return not column.hint.given and shape.rungs >= _EVIDENCE and abs(shape.rise) < _CLEAR / 2

    def _best(self, named: dict[str, list[Column]]) -> dict[str, Column]:
        def distrust(column: Column) -> tuple[bool, ...]:
            steepest = self.shape(column).steepest
            other_unit = self.shape(column).rungs > 2 and not 0.02 < steepest < 3
            blank = not (column.numbers(slice(5_000)) > 0).any()
            return not column.hint.given, blank, self._is_shapeless(column), other_unit

        picks = {meaning: min(each, key=distrust) if len(each) > 1 else each[0] for meaning, each in named.items()}
        if "price" in picks and not picks["price"].hint.given:
            own, ask = self.shape(picks["price"]), self.shape(picks["ask"]) if "ask" in picks else Shape()
            other_unit = min(own.rungs, ask.rungs) > 2 and abs(math.log(own.steepest / ask.steepest)) > math.log(4)
            if other_unit and "bid" in picks or self._is_shapeless(picks["price"]) and self.found["vol"]:
                del picks["price"]
        return picks

    def shaped_like_prices(self, columns: list[Column]) -> dict[str, list[Column]]:
        """Those of some columns that move as only prices do, by side, the smoothest first."""
        sides: dict[str, list[Column]] = {}
        for column in columns:
            if not column.holds("price") or (shape := self.shape(column)).rungs < _EVIDENCE or not shape.flattens:
                continue
            both = self.typed and {-1, 1} <= set(self.ladders.signs)
            in_coin = both and 0.2 < shape.steepest * self.ladders.strikes.mean() < 2
            # A skew falls like a call too, but it neither fades away nor turns round for the puts.
            if (0.2 < shape.steepest < 1.2 or in_coin) and (shape.fades or both):
                if (shape.rise if self.typed else abs(shape.rise)) > _SURE:
                    side = "" if self.typed else "put" if shape.rise > 0 else "call"
                    sides.setdefault(side, []).append(column)
        return {side: sorted(each, key=lambda c: round(self.shape(c).roughness, 2)) for side, each in sides.items()}

    def _with_unnamed(self, picks: dict[str, Column], unnamed: list[Column], side: str) -> dict[str, Column]:
        if not unnamed or {"bid", "ask"} <= {meaning for meaning, column in picks.items() if column.common}:
            return picks
        prefix = f"{side}_" if side else ""
        bids, asks = ([picks[name]] if name in picks and picks[name].common else unnamed for name in ("bid", "ask"))
        pair = self._bid_and_ask(bids, asks)
        wanted = dict(zip(QUOTED, pair, strict=False)) if pair else {"price": unnamed[0]}
        names = " and ".join(column.name for column in wanted.values())
        flags = " ".join(column.flag(prefix + meaning) for meaning, column in wanted.items())
        price = picks.get("price")
        named = price is not None and bool(price.common) and not self._is_shapeless(price)
        if named and price and (price.hint.given or not pair and not self._smoother(unnamed[0], price)):
            return picks
        if named or any(column.hint.given for column in self.found["vol"]):
            kind = "a bid and an ask" if pair else "a price"
            self.notes.append(Doubt(f"not used, though by its shape {kind}: {names}; to use that, give {flags}"))
            return picks
        self.notes.append(f"read as the {' and '.join(wanted)}, from how it moves with the strike: {names}")
        return wanted

    def _smoother(self, column: Column, than: Column) -> bool:
        return self.shape(column).roughness < 0.5 * self.shape(than).roughness - 1e-3

    def _bid_and_ask(self, bids: list[Column], asks: list[Column]) -> tuple[Column, Column] | None:
        """The smoothest pair of which one stays under the other, and of those the widest, to pass over a mid."""
        gaps = {pair: self.ladders.gap(*pair) for pair in itertools.product(bids[:8], asks[:8])}
        ranked = [
            (round(sum(self.shape(column).roughness for column in pair), 2), -gap, at, pair)
            for at, (pair, gap) in enumerate(gaps.items())
            if gap is not None
        ]
        return min(ranked)[-1] if ranked else None


def other_side(side: str) -> str:
    return "put" if side == "call" else "call"
