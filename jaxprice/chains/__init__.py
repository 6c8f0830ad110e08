"""Option chains as they are downloaded, fits as files, and books of contracts. Needs the `cli` extra."""

import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Any

if importlib.util.find_spec("pandas") is None:
    raise ImportError("jaxprice.chains needs pandas; install it with pip install 'jaxprice[cli]'")

if TYPE_CHECKING:
    from jaxprice.chains._books.book import Book, price_book
    from jaxprice.chains._fits.fit import ChainFit, fit
    from jaxprice.chains._fits.saved import SavedFit, load
    from jaxprice.chains._quotes.prepare import Quotes, prepare
    from jaxprice.chains._reading.chain import Chain
    from jaxprice.chains._reading.read import read
    from jaxprice.chains._tables.sheets import FileError

# Each name is imported when first used: pricing one contract from the command line needs no pandas.
_HOMES = {
    "_books.book": ("Book", "price_book"),
    "_fits.fit": ("ChainFit", "fit"),
    "_fits.saved": ("SavedFit", "load"),
    "_quotes.prepare": ("Quotes", "prepare"),
    "_reading.chain": ("Chain",),
    "_reading.read": ("read",),
    "_tables.sheets": ("FileError",),
}

SAMPLE = Path(__file__).with_name("synthetic_sample.csv")

__all__ = [
    "SAMPLE",
    "Book",
    "Chain",
    "ChainFit",
    "FileError",
    "Quotes",
    "SavedFit",
    "fit",
    "load",
    "prepare",
    "price_book",
    "read",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
