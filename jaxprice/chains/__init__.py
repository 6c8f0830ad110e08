"""Option chains as they are downloaded, fits as files, and books of contracts. Needs the `cli` extra."""

import importlib.util
from pathlib import Path

if importlib.util.find_spec("pandas") is None:
    raise ImportError("jaxprice.chains needs pandas; install it with pip install 'jaxprice[cli]'")

from jaxprice.chains._books.book import Book, price_book
from jaxprice.chains._fits.fit import ChainFit, fit
from jaxprice.chains._fits.saved import SavedFit, load
from jaxprice.chains._quotes.prepare import Quotes, prepare
from jaxprice.chains._reading.read import Chain, read
from jaxprice.chains._tables.sheets import FileError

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
