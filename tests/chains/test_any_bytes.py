"""Whatever a file holds, it gives rows or a book, or a refusal of one line."""

import datetime as dt
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_books import BOOK
from test_brokers import EXPORTS
from test_containers import FORMATS

import jaxprice as jp
from jaxprice import chains
from jaxprice.chains._books import book
from jaxprice.chains._tables.sheets import open_sheets

WORDS = ["", "0", "-1", "1e999", '"', "\n", "\n\n", ",", "call", "1/2/2025", "9" * 30, "\x00", "[]", "{}", "null", "--"]
WORDS += "symbol qty type strike expiry days multiplier side instrument data calls XYZ1250620C5 BTC-1JAN26-5-C".split()
pytestmark = pytest.mark.long


@st.composite
def damaged(draw, seeds):
    pieces = re.split(rb'([,;\r\n"\0])', draw(st.sampled_from(seeds)))
    for _ in range(draw(st.integers(1, 4))):
        new = st.one_of(st.binary(max_size=4), st.sampled_from(WORDS).map(str.encode), st.sampled_from(pieces))
        pieces[draw(st.integers(0, len(pieces) - 1))] = draw(new)
    return b"".join(pieces)


def result_or_refusal(folders, content, reader):
    (path := folders.getbasetemp() / "any").write_bytes(content)
    try:
        return reader(path)
    except chains.FileError as error:
        assert 10 < len(str(error)) < 1000 and "\n" not in str(error)


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(damaged(list(FORMATS.values())))
def test_every_format(tmp_path_factory, content):
    def cells(path):
        return [cell for sheet in open_sheets(path, None, []) for _, row in sheet.rows for cell in row]

    found = result_or_refusal(tmp_path_factory, content, cells)
    assert all(isinstance(cell, str | float | dt.datetime) for cell in found or ())


@pytest.mark.filterwarnings("ignore::jaxprice.InputWarning")
@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.one_of(st.binary(), *[damaged([text.encode() for text in (BOOK, *EXPORTS.values())])] * 3))
def test_books(tmp_path_factory, content):
    def unpriced(*arguments):
        raise ValueError("only the reading is tested")

    def reader(path):
        return chains.price_book(path, jp.BlackScholes(0.2), jp.Market(100.0), date=dt.date(2025, 3, 4))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(book, "find_greeks", unpriced)
        found = result_or_refusal(tmp_path_factory, content, reader)
    if found is not None:
        assert (found.table["value"].notna() != (found.table["reason"] != "")).all()
