"""JSON: which of a document's records are the table, and their rows and headers."""

import collections
import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

from jaxprice.chains._tables.containers.base import (
    CELL_BYTES,
    FileError,
    Row,
    Sheet,
    check_size,
    check_unpacked,
    too_large,
    within,
)
from jaxprice.chains._tables.containers.nesting import SIDE, Members, Path, Search, is_grid, is_label

# What lies between documents: space, and the comments and code fences that come with a pasted one.
_SPACE = re.compile(r"(?:\s+|(?://|```).*)*+")
_START = re.compile(_SPACE.pattern + r'(\{\s*["}]|\[\s*[\[{\]])')  # a CSV file may start with [QUOTE_DATE]
_DIGIT = re.compile(r"\d")
# Without these parents, a member such as "price" would pass for something else.
_TELLING = re.compile(r"calls?|puts?|[cp]e?|bid|ask|last(?!_?quote)\w*|underlying\w*|stock\w*|prev\w*", re.IGNORECASE)
_MOST_CHARACTERS = 500_000_000  # parsed, JSON takes ten times its size in memory


def is_json(start: str) -> bool:
    return bool(_START.match(start))


def json_sheet(text: str, allowed: int, notes: list[str]) -> Sheet:
    if len(text) > _MOST_CHARACTERS:
        raise FileError(f"the file is larger than the limit for JSON, {_MOST_CHARACTERS / 1e6:g} MB; save it as CSV")
    # Every object or list may be a row, and a row is cheaper to count than to parse.
    check_unpacked(max(text.count("{"), text.count("[")) - 1, allowed, text.count(","))
    search = Search(allowed)
    try:
        document = _parse(text)
        if is_grid(document):
            return Sheet(_grid_rows(document))
        search.visit(document, (), {})
    except json.JSONDecodeError as error:
        raise FileError(f"line {error.lineno}, column {error.colno} is not valid JSON: {error.msg}") from None
    except RecursionError:
        raise FileError("the JSON is nested too deeply to hold a table") from None
    found = search.found
    sizes = {place: size for place, records in found.items() if (size := sum(len(own) for _, own in records))}
    if set(sizes) <= {()} and (
        not sizes or isinstance(document, dict) and any(isinstance(v, list) for v in document.values())
    ):
        raise FileError("the JSON holds no records, such as a list with an object for each option")
    # An outer object may have more members than a short list inside it, but it is not the table.
    outer = {place[:end] for place in sizes for end in range(len(place))}
    leaves = [place for place in sizes if len(found[place]) > 1 or place not in outer]
    best = max(leaves, key=sizes.__getitem__)
    apart = [place for place in leaves if best[: len(place)] != place and place[: len(best)] != best]
    if others := [place for place in apart if place[-2:-1] != ("columns",)]:
        notes.append(f"the records under {_shown(best)} are read, and those under {_shown(others[0])} left out")
    return _table(found[best], allowed)


def _shown(place: Path) -> str:
    return ascii(".".join(step for step in place if step != "*")[-60:])


def _parse(text: str) -> Any:
    """One document, or a list of those that follow one another, as JSON lines do."""
    decoder, documents, at = json.JSONDecoder(parse_int=float, strict=False), [], 0
    while (at := _SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        document, at = decoder.raw_decode(text, at)
        documents.append(document)
    return documents[0] if len(documents) == 1 else documents


def _grid_rows(grid: list[list[Any]]) -> Iterator[Row]:
    for line, values in enumerate(grid, 1):
        check_size(0, len(values))
        yield line, [_cell(value) for value in values]


def _table(records: list[tuple[Members, Members]], allowed: int) -> Sheet:
    own = list(dict.fromkeys(itertools.chain.from_iterable(members for _, members in records)))
    surroundings = {id(around): around for around, _ in records}.values()
    outer = list(dict.fromkeys(itertools.chain.from_iterable(surroundings)))
    check_size(len(records), len(own) + len(outer))
    if CELL_BYTES * len(records) * (len(own) + len(outer)) > allowed:
        raise too_large(allowed)
    names = short_names(own)
    if len(own) > 1 and all(_DIGIT.search(name) for name in names if name):
        outer = [path for path in outer if is_label(path)]  # a matrix has no room for more columns
    # What is said beside the records under one of their own names, such as "bid", is not about each of them.
    outer_names = [f"outer {name}" if name in names else name for name in short_names(outer)]
    if SIDE in outer and "type" in names:
        outer_names[outer.index(SIDE)] = "call put"

    def rows() -> Iterator[Row]:
        yield 1, [_cell(name) for name in (*names, *outer_names)]
        for line, (around, members) in enumerate(records, 2):
            yield line, [_cell(members.get(path)) for path in own] + [_cell(around.get(path)) for path in outer]

    labels = [i for i, path in enumerate(outer) if is_label(path)]
    return Sheet(within(rows(), allowed), shared=tuple(len(own) + i for i in range(len(outer)) if i not in labels))


def short_names(paths: list[Path]) -> list[str]:
    """A header for each nested member: its own name, after its parents' where they tell it from another."""
    steps = [[step for step in path if step not in ("*", "**")] or ["*"] for path in paths]
    short = [" ".join([*(step for step in path[:-1] if _TELLING.fullmatch(step)), path[-1]]) for path in steps]
    counts = collections.Counter(short)
    return [name if counts[name] == 1 else " ".join(path) for name, path in zip(short, steps, strict=True)]


def _cell(value: Any) -> Any:
    if type(value) is float:
        return value if value == value else ""
    if type(value) is str:
        return value if value.isascii() else value.encode(errors="replace").decode()  # JSON allows half a character
    return "" if value is None else str(value)
