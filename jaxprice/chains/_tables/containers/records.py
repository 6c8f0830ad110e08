"""JSON: finding the records in a document, wherever they are nested, and laying them out as rows."""

import collections
import itertools
import json
import re
from collections.abc import Iterator, Sequence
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

Path = tuple[str, ...]
Members = dict[Path, Any]
Found = dict[Path, list[tuple[Members, Members]]]  # by place: each record's surroundings, and its own members

# What lies between documents: space, and the comments and code fences that come with a pasted one.
_SPACE = re.compile(r"(?:\s+|(?://|```).*)*+")
_START = re.compile(_SPACE.pattern + r'(\{\s*["}]|\[\s*[\[{\]])')  # a CSV file may start with [QUOTE_DATE]
_DIGIT = re.compile(r"\d")
_SIDE = re.compile(r"(call|put)s?(?:[_ ]?(?:options|data|chain|expdatemap))?", re.IGNORECASE)
# Without these parents, a member such as "price" would pass for something else.
_TELLING = re.compile(r"calls?|puts?|[cp]e?|bid|ask|last\w*|underlying\w*|stock\w*|prev\w*", re.IGNORECASE)
_MOST_CHARACTERS = 500_000_000  # parsed, JSON takes ten times its size in memory


def is_json(start: str) -> bool:
    return bool(_START.match(start))


def json_sheet(text: str, allowed: int, notes: list[str]) -> Sheet:
    if len(text) > _MOST_CHARACTERS:
        raise FileError(f"the file is larger than the limit for JSON, {_MOST_CHARACTERS / 1e6:g} MB; save it as CSV")
    # Every object or list may be a row, and a row is cheaper to count than to parse.
    check_unpacked(max(text.count("{"), text.count("[")) - 1, allowed)
    found: Found = collections.defaultdict(list)
    try:
        document = _parse(text)
        if _is_grid(document):
            return Sheet(_grid_rows(document))
        _Search(found, allowed).visit(document, (), {})
    except json.JSONDecodeError as error:
        raise FileError(f"line {error.lineno}, column {error.colno} is not valid JSON: {error.msg}") from None
    except RecursionError:
        raise FileError("the JSON is nested too deeply to hold a table") from None
    sizes = {place: sum(len(own) for _, own in records) for place, records in found.items()}
    if not any(sizes.values()):
        raise FileError("the JSON holds no records")
    # An outer object may have more members than a short list inside it, but it is not the table.
    leaves = [place for place in sizes if len(found[place]) > 1] or [place for place in sizes if sizes[place]]
    best = max(leaves, key=sizes.__getitem__)
    if others := [place for place in leaves if best[: len(place)] != place and place[: len(best)] != best]:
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


def _is_grid(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and all(_is_plain(row, list) for row in node)


def _is_plain(node: Any, kind: type) -> bool:
    members = node.values() if isinstance(node, dict) else node
    return isinstance(node, kind) and not any(isinstance(member, list | dict) for member in members)


def _grid_rows(grid: list[list[Any]]) -> Iterator[Row]:
    for line, values in enumerate(grid, 1):
        check_size(0, len(values))
        yield line, [_cell(value) for value in values]


class _Search:
    """A walk through a document, which files every object of a list under its place, with what surrounds it."""

    def __init__(self, found: Found, allowed: int) -> None:
        self.found, self.allowed, self.left = found, allowed, allowed

    def visit(self, node: Any, place: Path, around: Members) -> None:
        if isinstance(node, list):
            for member in node:
                self.visit(member, place, around)
        elif isinstance(node, dict):
            own: Members = {}
            inner = self._split(node, (), own)
            self.found[place].append((around, own))
            outer = {(*place, *path): value for path, value in own.items()} if inner else {}
            for path, labels, child in inner:
                self._spend(len(around) + len(outer))
                self.visit(child, (*place, *path, "*"), {**around, **outer, **labels})

    def _spend(self, cells: int) -> None:
        self.left -= CELL_BYTES * cells
        if self.left < 0:
            raise too_large(self.allowed)

    def _split(self, node: dict[str, Any], path: Path, own: Members) -> list[tuple[Path, Members, Any]]:
        """Put an object's plain members in `own`, and return the tables inside it, each with what its key says."""
        nested = {name: value for name, value in node.items() if isinstance(value, list | dict)}
        own.update({(*path, name): value for name, value in node.items() if name not in nested})
        if not nested:
            return []
        if (records := self._transposed(nested)) is not None:
            return [(path, {}, records)]
        inner: list[tuple[Path, Members, Any]] = []
        keyed = _keyed(nested)
        for name, value in nested.items():
            side = _SIDE.fullmatch(name)
            if side and (isinstance(value, list) or _holds_table(value)):
                inner.append((path, {("type",): side[1].lower()}, value))
            elif keyed:
                inner.append((path, {(*path, "key"): name}, value))
            elif isinstance(value, dict):
                inner += self._split(value, (*path, name), own)
            elif value and isinstance(value[0], list | dict):
                inner.append(((*path, name), {}, value))
        return inner

    def _transposed(self, node: dict[str, Any]) -> list[dict[str, Any]] | None:
        """The records of a table that is stored by columns, or as names and rows: pandas' columns and split."""
        names = node.get("columns")
        rows = next((node[name] for name in ("data", "rows", "values") if _is_grid(node.get(name))), None)
        if rows and _is_plain(names, list) and all(len(row) == len(names or ()) for row in rows):
            labels = node["index"] if _is_plain(node.get("index"), list) else []
            return _labelled(labels, [f"{name:.15g}" if type(name) is float else str(name) for name in names], rows)  # type: ignore[union-attr]
        columns = list(node.values())
        if len(columns) < 2:
            return None
        if all(_is_plain(column, list) and len(column) == len(columns[0]) > 1 for column in columns):
            check_unpacked(len(columns[0]), self.allowed)
            return _labelled([], list(node), list(zip(*columns, strict=True)))
        if all(_is_plain(column, dict) for column in columns) and columns[0] and all(map(_DIGIT.search, columns[0])):
            labels = list(dict.fromkeys(itertools.chain(*columns)))
            self._spend(len(labels) * len(columns))
            if all(map(_DIGIT.search, labels)):
                return _labelled(labels, list(node), [[column.get(label) for column in columns] for label in labels])
        return None


def _holds_table(node: dict[str, Any]) -> bool:
    """Whether the object under "call" holds many calls, not the quote of one."""
    return (
        bool(node)
        and all(isinstance(member, list | dict) for member in node.values())
        and (
            _keyed(node)
            or all(member and isinstance(member, list) for member in node.values())
            or all(member and all(map(_DIGIT.search, map(str, member))) for member in node.values())
        )
    )


def _keyed(node: dict[str, Any]) -> bool:
    """Whether the keys are data (expiries, strikes, symbols), not the names of fields."""
    if all(_DIGIT.search(name) for name in node):
        return True
    firsts = [value[0] if isinstance(value, list) and value else None for value in node.values()]
    return len(node) > 1 and all(isinstance(first, dict) and first.keys() == firsts[0].keys() for first in firsts)  # type: ignore[union-attr]


def _labelled(labels: list[Any], names: list[str], rows: Sequence[Sequence[Any]]) -> list[dict[str, Any]]:
    """Records, led by their labels unless those only count the rows."""
    check_size(len(rows), len(names))
    if len(set(names)) < len(names):  # as a bid for the calls and one for the puts
        seen = collections.Counter[str]()
        for i, name in enumerate(names):
            names[i] = f"{name}.{seen[name]}" if seen[name] else name
            seen[name] += 1
    if len(labels) != len(rows) or all(label in (i, str(i)) for i, label in enumerate(labels)):
        return [dict(zip(names, row, strict=True)) for row in rows]
    return [{"": label, **dict(zip(names, row, strict=True))} for label, row in zip(labels, rows, strict=True)]


def _table(records: list[tuple[Members, Members]], allowed: int) -> Sheet:
    own = list(dict.fromkeys(itertools.chain.from_iterable(members for _, members in records)))
    surroundings = {id(around): around for around, _ in records}.values()
    outer = list(dict.fromkeys(itertools.chain.from_iterable(surroundings)))
    check_size(len(records), len(own) + len(outer))
    if CELL_BYTES * len(records) * (len(own) + len(outer)) > allowed:
        raise too_large(allowed)
    names = short_names(own)
    if len(own) > 1 and all(_DIGIT.search(name) for name in names if name):
        outer = [path for path in outer if path[-1] == "key"]  # a matrix has no room for more columns
    # What is said beside the records under one of their own names, such as "bid", is not about each of them.
    outer_names = [f"outer {name}" if name in names else name for name in short_names(outer)]

    def rows() -> Iterator[Row]:
        yield 1, [_cell(name) for name in (*names, *outer_names)]
        for line, (around, members) in enumerate(records, 2):
            yield line, [_cell(members.get(path)) for path in own] + [_cell(around.get(path)) for path in outer]

    labels = [i for i, path in enumerate(outer) if path[-1] == "key" or path == ("type",)]
    return Sheet(within(rows(), allowed), shared=tuple(len(own) + i for i in range(len(outer)) if i not in labels))


def short_names(paths: list[Path]) -> list[str]:
    """A header for each nested member: its own name, after its parents' where they tell it from another."""
    steps = [[step for step in path if step != "*"] or ["*"] for path in paths]
    short = [" ".join([*(step for step in path[:-1] if _TELLING.fullmatch(step)), path[-1]]) for path in steps]
    counts = collections.Counter(short)
    return [name if counts[name] == 1 else " ".join(path) for name, path in zip(short, steps, strict=True)]


def _cell(value: Any) -> Any:
    if type(value) is float:
        return value if value == value else ""
    if type(value) is str:
        return value if value.isascii() else value.encode(errors="replace").decode()  # JSON allows half a character
    return "" if value is None else str(value)
