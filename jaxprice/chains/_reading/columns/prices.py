"""Which columns hold the prices, and of which side: by name where their shape agrees, and else by shape alone."""

import dataclasses
import itertools
import math
import re

from jaxprice.chains._reading.columns.contents import Column
from jaxprice.chains._reading.columns.ladders import Ladders, Shape
from jaxprice.chains._reading.columns.meanings import QUOTED, Meanings
from jaxprice.chains._reading.notes import Doubt
from jaxprice.chains._tables.values import key

Chosen = dict[tuple[str, str], Column]  # by side (or "") and meaning

_EVIDENCE = 5  # strikes in one ladder, before a shape counts for more than a name
_WIDE = 0.03  # half a spread over the mid; a low and a high, or two days' prices, are usually wider
_TICKS = 0.05  # of `Shape.roughness`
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
        if any(column.hint.given for column in self.found["bid_vol"]):
            return {}
        by_side: dict[str, dict[str, list[Column]]] = {}
        for meaning in QUOTED:
            for column in self.found[meaning]:
                by_side.setdefault(self._side(column, meaning), {}).setdefault(meaning, []).append(column)
        if self.typed and "" in by_side:
            by_side = {"": by_side[""]}
        elif by_side.keys() - {""}:
            by_side.pop("", None)
        unnamed = self.shaped_like_prices(
            self.found[""] + [each for each in self.found["price"] if not each.hint.usual]
        )
        chosen: Chosen = {}
        for side in sorted({*by_side, *unnamed} - ({""} if by_side.keys() - {""} else set())):
            picks = self._with_unnamed(self._best(by_side.get(side, {})), unnamed.get(side, []), side)
            chosen |= {(side, meaning): column for meaning, column in picks.items()}
        return chosen

    def _side(self, column: Column, meaning: str) -> str:
        if column.hint.side or self.typed:
            return column.hint.side
        shape = self.shape(column)
        twins = [each for each in self.found[meaning] if each.hint == column.hint]
        # A lone column that neither fades nor falls as fast as a price may be a skew.
        telling = (
            shape.rungs >= 3 if len(twins) == 2 else shape.rungs >= _EVIDENCE and (shape.fades or shape.steepest > 0.3)
        )
        if telling and abs(shape.rise) > _CLEAR:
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
        if not column.hint.usual and not shape.rungs:
            return True
        return not column.hint.given and shape.rungs >= _EVIDENCE and abs(shape.rise) < _CLEAR / 2

    def _best(self, named: dict[str, list[Column]]) -> dict[str, Column]:
        def distrust(column: Column) -> tuple[bool, ...]:
            steepest = self.shape(column).steepest
            other_unit = self.shape(column).rungs > 2 and not 0.02 < steepest < 3
            blank = not (column.numbers(slice(5_000)) > 0).any()
            return not column.hint.given, blank, self._is_shapeless(column), other_unit

        picks = {meaning: min(each, key=distrust) if len(each) > 1 else each[0] for meaning, each in named.items()}
        if {"bid", "ask"} <= picks.keys():
            # Of several levels of an order book, or several times of day, the closest pair that goes together.
            alike = [[each for each in named[name] if each.hint == picks[name].hint] for name in ("bid", "ask")]
            gaps = {pair: self.ladders.gap(*pair) for pair in itertools.product(*alike) if _go_together(*pair)}
            if len(gaps) > 1 and (sound := [pair for pair in gaps if distrust(pair[0]) == distrust(picks["bid"])]):
                picks["bid"], picks["ask"] = min(sound, key=lambda pair: gaps[pair] or math.inf)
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
            if not column.holds("price") or (shape := self.shape(column)).rungs < _EVIDENCE:
                continue
            if not (shape.flattens or 0.7 < shape.parity < 1.05):
                continue
            both = self.typed and {-1, 1} <= set(self.ladders.signs)
            in_coin = both and 0.2 < shape.steepest * self.ladders.strikes.mean() < 2
            # A skew falls like a call too, but it neither fades away nor turns round for the puts.
            if (0.2 < shape.steepest < 1.2 or in_coin) and (shape.fades or both):
                if (shape.rise if self.typed else abs(shape.rise)) > _SURE:
                    side = "" if self.typed else "put" if shape.rise > 0 else "call"
                    sides.setdefault(side, []).append(column)
        return {side: sorted(each, key=self._grade) for side, each in sides.items()}

    def _with_unnamed(self, picks: dict[str, Column], unnamed: list[Column], side: str) -> dict[str, Column]:
        unnamed = [column for column in unnamed if column not in picks.values()]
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
        note = f"read as the {' and '.join(wanted)}, from how it moves with the strike: {names}"
        others = ", ".join(column.name for column in unnamed[:8] if column not in wanted.values())
        if len(unnamed) > 3:
            note = Doubt(f"{note}; --column can name any of {others}")
        elif pair and ((self.ladders.gap(*pair) or 0) > _WIDE or self.ladders.bulges(*pair)):
            note = Doubt(f"{note}; their spread is odd, so if one is the price, give --column price=HEADER")
        self.notes.append(note)
        return wanted

    def _grade(self, column: Column) -> int:
        """Roughness in steps of a factor of three, above what ticks alone would give."""
        return int(math.log(1 + self.shape(column).roughness / _TICKS, 3))

    def _smoother(self, column: Column, than: Column) -> bool:
        return 3 * self.shape(column).roughness + _TICKS < self.shape(than).roughness

    def _bid_and_ask(self, bids: list[Column], asks: list[Column]) -> tuple[Column, Column] | None:
        """Of the smoothest pairs in which one stays under the other: wider than bid to mid, closer than low to high."""
        pairs = itertools.product(bids[:8], asks[:8])
        gaps = {pair: gap for pair in pairs if (gap := self.ladders.gap(*pair)) is not None}
        grade = min((max(map(self._grade, pair)) for pair in gaps), default=0)
        gaps = {pair: gap for pair, gap in gaps.items() if max(map(self._grade, pair)) == grade}
        close = [pair for pair, gap in gaps.items() if gap <= 4 * min(gaps.values())]
        return max(close, key=lambda pair: gaps[pair], default=None)


def _go_together(bid: Column, ask: Column) -> bool:
    return re.sub("ask|offer", "bid", key(ask.cells.name)) == key(bid.cells.name)


def other_side(side: str) -> str:
    return "put" if side == "call" else "call"
