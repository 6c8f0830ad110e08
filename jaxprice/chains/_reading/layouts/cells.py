"""What every layout of table comes to: a column of raw cells for each meaning, with one entry an option."""

import dataclasses

import pandas as pd

from jaxprice.chains._reading.columns.contents import Column, split_strike

Cells = dict[str, pd.Series]
OUT_OF_THE_MONEY = "either"  # a side that the strike and the spot settle

# Every meaning but the prices.
TERMS = (
    *("symbol", "underlying", "root", "type", "strike", "moneyness", "delta", "exercise", "morning", "adjusted"),
    *("expiry", "tenor", "days", "years", "time", "date", "hour", "last_trade"),
    *("vol", "bid_vol", "ask_vol", "bid_size", "quote"),
    *("spot", "spot_bid", "spot_ask", "underlying_price", "forward", "rate", "dividend_yield", "discount"),
)


def tells_sides(cells: Cells) -> bool:
    marked = "strike" in cells and any(split_strike(cell)[1] for cell in cells["strike"][:20])
    return marked or bool(cells.keys() & {"type", "side", "symbol"})


@dataclasses.dataclass
class Layout:
    cells: Cells
    used: dict[str, str]  # the header that served for each meaning
    unused: list[Column]
    price_flags: str = ""  # where no prices were found: those that would use columns shaped like prices
    is_matrix: bool = False
    spot: float | None = None  # as a matrix's line of strikes gives it

    def drop(self, meaning: str) -> None:
        for each in ("bid", "ask") if meaning in ("bid", "ask") else (meaning,):
            self.cells.pop(each, None)
            for name in (each, f"call_{each}", f"put_{each}"):
                self.used.pop(name, None)
