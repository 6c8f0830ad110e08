"""Each format gives the cells that were put in it, and a small file cannot cost much time or memory."""

import bz2
import datetime as dt
import decimal
import gzip
import io
import json
import lzma
import random
import sys
import tarfile
import zipfile

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from jaxprice.chains import FileError, read
from jaxprice.chains._tables.containers import base
from jaxprice.chains._tables.sheets import Days1904, open_sheets

CSV = b"""\
date,expiry,type,strike,bid,ask,spot
2025-01-02,2025-03-21,call,1050,80.5,82,1102.5
2025-01-02,2025-03-21,call,1100,50.5,51.5,1102.5
2025-01-02,2025-03-21,put,1050,20.25,21.5,1102.5
2025-01-02,2025-03-21,put,1100,40.5,41.5,1102.5
"""
FRAME = pd.read_csv(io.BytesIO(CSV))
DATED = FRAME.assign(date=pd.to_datetime(FRAME["date"]), expiry=pd.to_datetime(FRAME["expiry"]))
CELLS = [list(DATED), *DATED.to_numpy().tolist()]
RECORDS = FRAME.to_dict("records")
CALLS, PUTS = (FRAME[FRAME["type"] == kind][["strike", "bid", "ask"]].to_dict("records") for kind in ("call", "put"))
FACTS = {"date": "2025-01-02", "spot": 1102.5}


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(data := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def xlsx(rows=CELLS, epoch=None, **far):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    for place, value in far.items():
        book.active[place] = value
        book.active[place].number_format = "0.00"
    book.save(data := io.BytesIO())
    return data.getvalue()


def xls(rows=CELLS, from_1904=False):
    book, day = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    book.dates_1904, sheet = from_1904, book.add_sheet("quotes")
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            sheet.write(i, j, value, *[day] * isinstance(value, dt.datetime))
    book.save(data := io.BytesIO())
    return data.getvalue()


def ods(more=""):
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    rows = [
        f"<table:table-row>{''.join(map(text.format, line.split(',')))}</table:table-row>"
        for line in CSV.decode().split()
    ]
    table = f'<table:table table:name="q">{"".join(rows)}{more}</table:table>'
    content = f"<office:document-content>{table}</office:document-content>"
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest:manifest/>", "content.xml": content})


def with_parts(**parts):
    """A workbook whose worksheet holds this XML, with these shared strings."""
    archive = zipfile.ZipFile(io.BytesIO(xlsx()))
    members = {name: archive.read(name) for name in archive.namelist()}
    space = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
    members["xl/worksheets/sheet1.xml"] = f"<worksheet {space}><sheetData>{parts['rows']}</sheetData></worksheet>"
    members["xl/sharedStrings.xml"] = f"<sst {space}><si><t>{parts.get('string', 'a')}</t></si></sst>"
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    listed = f'<Override PartName="/xl/sharedStrings.xml" ContentType="{kind}"/></Types>'
    members["[Content_Types].xml"] = members["[Content_Types].xml"].replace(b"</Types>", listed.encode())
    return zipped({**members, "xl/media/noise": random.Random(0).randbytes(parts.get("padding", 0))})


def parquet(table, **options):
    pq.write_table(pa.table(table), data := io.BytesIO(), **options)
    return data.getvalue()


def as_json(document):
    return json.dumps(document).encode()


def by_strike(records):
    return {"2025-03-21:78": {str(record["strike"]): [{**record, "expiry": "2025-03-21"}] for record in records}}


FORMATS = {
    "gzip": gzip.compress(CSV),
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "zip": zipped({"day/": "", "day/q.csv": CSV, "__MACOSX/day/._q.csv": "x", "README.txt": "Synthetic"}),
    "zipped workbook": zipped({"q.xlsx": xlsx()}),
    "xlsx": xlsx(),
    "xlsx from 1904": xlsx(epoch=CALENDAR_MAC_1904),
    "xlsx with a far empty cell": xlsx(XFD1048576=None),
    "xlsx with a far remark": xlsx(BZ1000000="checked"),
    "xls": xls(),
    "xls from 1904": xls(from_1904=True),
    "ods": ods(),
    "Parquet": DATED.to_parquet(),
    "Parquet with an index": DATED.set_index(["expiry", "strike"]).to_parquet(),
    "Parquet of a selection": DATED.set_axis([7, 3, 9, 4]).astype({"type": "category"}).to_parquet(),
    "Parquet of decimals and lists": parquet(
        {**FRAME, "bid": [decimal.Decimal(f"{bid:.3f}") for bid in FRAME["bid"]], "flags": [[1, 2]] * 4}
    ),
    "Parquet of structs": parquet(
        {**FRAME.drop(columns=["bid", "ask"]), "quote": FRAME[["bid", "ask"]].to_dict("records")}
    ),
    **{
        f"pandas' {orient}": FRAME.to_json(orient=orient).encode()
        for orient in ("records", "columns", "split", "index", "table")
    },
    "JSON lines": gzip.compress(FRAME.to_json(orient="records", lines=True).encode()),
    "JSON in UTF-16": json.dumps(RECORDS, indent=1).encode("utf-16"),
    "JSON as pasted": b"```json\n// Synthetic\n" + as_json(RECORDS) + b"\n```\n",
    "JSON rows": as_json([list(FRAME), *FRAME.to_numpy().tolist()]),
    "JSON columns as lists": as_json({"status": "ok", **FRAME.to_dict("list")}),
    "JSON under a key": as_json({"jsonrpc": "2.0", "result": RECORDS, "errors": [], "testnet": False}),
    "JSON of calls and puts": as_json(
        {
            "chain": {
                "result": [
                    {
                        "quote": FACTS,
                        "strikes": [1050, 1100],
                        "options": [{"expiry": "2025-03-21", "calls": CALLS, "puts": PUTS}],
                    }
                ]
            }
        }
    ),
    "JSON keyed by expiry and strike": as_json(
        {**FACTS, "callExpDateMap": by_strike(CALLS), "putExpDateMap": by_strike(PUTS)}
    ),
    "JSON with the underlying's own quote": as_json({"data": {"bid": 1102, "ask": 1103, "options": RECORDS}}),
    "JSON of nested objects": as_json(
        [
            {
                "date": r["date"],
                "details": {name: r[name] for name in ("expiry", "type", "strike")},
                "underlying": {"price": r["spot"]},
            }
            | {side: {"price": r[side], "size": 5} for side in ("bid", "ask")}
            for r in RECORDS
        ]
    ),
    "JSON side by side": as_json(
        {
            **FACTS,
            "data": [
                {"strike": call["strike"], "expiry": "2025-03-21", "CE": call, "PE": put}
                for call, put in zip(CALLS, PUTS, strict=True)
            ],
        }
    ),
}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="download"):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return save


def rows_of(path):
    return [cells for _, cells in open_sheets(path, None, [])[-1].rows]


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_chain(saved, name):
    chain = read(saved(FORMATS[name]))
    assert (chain.spot, chain.date) == (1102.5, dt.date(2025, 1, 2))
    options = chain.options[["strike", "is_call", "bid", "ask"]].to_numpy().tolist()
    assert options == [
        [1050, False, 20.25, 21.5],
        [1050, True, 80.5, 82],
        [1100, False, 40.5, 41.5],
        [1100, True, 50.5, 51.5],
    ]
    assert chain.options["maturity"].tolist() == pytest.approx([78 / 365] * 4)


def test_an_archive_tells_the_name_inside(saved):
    with gzip.GzipFile("chain-21-Mar-2025.csv", "wb", fileobj=(named := io.BytesIO())) as file:
        file.write(CSV)
    cases = [saved(named.getvalue(), "a"), saved(zipped({"x/chain-21-Mar-2025.csv": CSV}), "b")]
    for path in (*cases, saved(FORMATS["xz"], "chain-21-Mar-2025.csv.xz")):
        assert open_sheets(path, None, [])[0].file == "chain-21-Mar-2025.csv"


def test_parquet_keeps_time_zones(saved):
    stamp = pd.Timestamp("2025-01-02 16:00", tz="America/New_York")
    cell = rows_of(saved(FRAME.assign(date=stamp).to_parquet()))[1][0]
    assert cell == stamp and cell.utcoffset() == dt.timedelta(hours=-5)


@pytest.mark.parametrize("orient", ["columns", "split"])
def test_a_pivoted_frame_keeps_its_labels_in_json(saved, orient):
    vols = pd.DataFrame({"6m": [0.25, 0.2], "1y": [0.23, 0.21]}, [90, 100])
    options = read(saved(vols.to_json(orient=orient).encode()), spot=100).options
    assert options[["maturity", "strike", "vol"]].to_numpy().tolist() == [
        [0.5, 90, 0.25],
        [0.5, 100, 0.2],
        [1, 90, 0.23],
        [1, 100, 0.21],
    ]


@pytest.mark.parametrize(
    ("document", "rows"),
    [
        (
            {"meta": {"v": 1}, "2025-06-20": {"90": {"bid": 2}}, "2025-07-18": {"95": {"bid": 3}}},
            [["bid", "v", "key", "key 2"], [2, 1, "2025-06-20", "90"], [3, 1, "2025-07-18", "95"]],
        ),
        (
            {"strike": [90, 95], "bid": [2, 3], "tags": ["a"], "about": {"spot": 5}},
            [["strike", "bid", "spot"], [90, 2, 5], [95, 3, 5]],
        ),
        ({"data": [["strike", "bid"], [90, 2]], "spot": 5}, [["strike", "bid", "spot"], [90, 2, 5]]),
        ([{"last_quote": {"bid": 2}, "last_trade": {"price": 3}}], [["bid", "last_trade price"], [2, 3]]),
    ],
)
def test_json_layouts(saved, document, rows):
    assert rows_of(saved(as_json(document))) == rows


def test_json_says_which_records_it_left_out(saved):
    notes = read(saved(as_json({"near": {"data": RECORDS[:2]}, "all": {"data": RECORDS}}))).notes
    assert any("'all.data' are read" in note and "'near.data' left out" in note for note in notes)


def test_numbers_remember_that_their_workbook_counts_from_1904(saved):
    for content in (xlsx([[44275]], CALENDAR_MAC_1904), xls([[44275]], True)):
        assert isinstance(rows_of(saved(content))[0][0], Days1904)
    for content in (xlsx([[45737]]), xls([[45737]])):
        assert type(rows_of(saved(content))[0][0]) is float


def test_a_worksheet_keeps_its_line_numbers(saved):
    rows = list(open_sheets(saved(xlsx([], C4="a", C9=1)), None, [])[0].rows)
    assert [(line, cells[-1]) for line, cells in rows if cells] == [(4, "a"), (9, 1.0)]


def tarred():
    with tarfile.open(fileobj=(data := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("q.csv"))
    return data.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a.csv": CSV, "b.csv": CSV}), "2 files.*'a.csv', 'b.csv'"),
        (zipped({}), "no table"),
        (gzip.compress(FORMATS["gzip"]), "another archive"),
        (tarred(), "tar archive; unpack"),
        (FORMATS["gzip"][:-20], "cut short"),
        (FORMATS["Parquet"][:-20], "cut short"),
        # A column that is marked as having no gaps, against its statistics, makes pyarrow abort.
        (FORMATS["Parquet"].replace(b"%\x02\x18\x04date", b"%\x00\x18\x04date"), "damaged"),
        (FORMATS["xls"][:900], "damaged"),
        (FORMATS["JSON under a key"][:-20], "line 1, column .* not valid JSON"),
        (b"[" * 100_000, "nested too deeply"),
        (b"[]", "no records"),
        (b"<!DOCTYPE html><title>Sign in</title>", "web page"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(saved, content, message):
    with pytest.raises(FileError, match=message):
        read(saved(content))


def test_parquet_names_its_extra(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(FileError, match=r"pip install 'jaxprice\[parquet\]'"):
        read(saved(FORMATS["Parquet"]))


@pytest.mark.parametrize(("limit", "value"), [("MAX_ROWS", 3), ("MAX_COLUMNS", 6), ("MAX_BYTES", 100)])
@pytest.mark.parametrize("name", ["gzip", "xlsx", "Parquet", "pandas' records"])
def test_limits(saved, monkeypatch, name, limit, value):
    monkeypatch.setattr(base, limit, value)
    with pytest.raises(FileError, match="limit"):
        read(saved(FORMATS[name]))


def repeated(value, count):
    return pa.DictionaryArray.from_arrays(pa.repeat(0, count), [value])


SMALL_BUT_HUGE = {
    "gzip of rows": lambda: gzip.compress(CSV + b"1,1\n" * 6_000_000, 1),
    "gzip of short rows": lambda: gzip.compress(b"symbol,qty\n" + b"XYZ,1\n" * 3_000_000, 1),
    "gzip of one line": lambda: gzip.compress(b"a" * 30_000_000, 1),
    "gzip of wide rows": lambda: gzip.compress((b"1," * 1_900 + b"\n") * 8_000, 1),
    "gzip of a list": lambda: gzip.compress(b"[[" + b"1," * 15_000_000 + b"1]]", 1),
    "gzip of a string": lambda: gzip.compress(b"a" * 2**24) * 200,
    "zip of a string": lambda: zipped({"q.csv": b"a" * 40_000_000}),
    "gzip of empty records": lambda: gzip.compress(b"[" + b"{}," * 6_000_000 + b"{}]", 1),
    "JSON of a repeated string": lambda: as_json({"note": "a" * 100_000, "data": [{"a": 1}] * 10_000}),
    "JSON of scattered members": lambda: as_json([{f"a{'b' * (i % 40)}{'c' * (i % 47)}": 1} for i in range(20_000)]),
    "xlsx of rows": lambda: with_parts(rows="<row><c><v>1</v></c></row>" * 6_000_000, padding=5_000_000),
    "xlsx of fewer rows": lambda: with_parts(rows="<row><c><v>1</v></c></row>" * 1_000_000),
    "xlsx of a repeated string": lambda: with_parts(
        rows='<row><c t="s"><v>0</v></c></row>' * 200_000, string="a" * 30_000
    ),
    "xlsx with a far value": lambda: xlsx(XFD1048576=1),
    "xls with a far value": lambda: xls([*CELLS, *[[]] * 65_000, [*[None] * 255, 1]]),
    "ods of repeated rows": lambda: ods(
        '<table:table-row table:number-rows-repeated="1000000"><table:table-cell office:value-type="float" '
        'office:value="1" table:number-columns-repeated="1000"/></table:table-row>'
    ),
    "Parquet of rows": lambda: parquet({"strike": pa.repeat(1.0, 6_000_000)}),
    "Parquet of cells": lambda: parquet({f"c{i}": pa.repeat(True, 1_000_000) for i in range(20)}),
    "Parquet of a repeated string": lambda: parquet({"a": repeated("a" * 100_000, 500_000)}, store_schema=False),
    "Parquet of a string and its changes": lambda: parquet(
        {"a": pa.repeat("a" * 100_000, 1_000)}, use_dictionary=False, column_encoding="DELTA_BYTE_ARRAY"
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("name", SMALL_BUT_HUGE)
def test_a_small_file_that_unpacks_to_a_huge_one_is_refused(saved, name):
    content = SMALL_BUT_HUGE[name]()
    assert len(content) < 6_000_000
    with pytest.raises(FileError, match="limit"):
        rows_of(saved(content))
