"""The walk through a JSON document that finds its records, wherever they are nested."""

import collections
import itertools
import re
from collections.abc import Sequence
from typing import Any

from jaxprice.chains._tables.containers.base import CELL_BYTES, check_size, check_unpacked, too_large

Path = tuple[str, ...]  # names, with "*" for each step into a list or a map
Members = dict[Path, Any]
Inner = tuple[Path, str | None, str | None, Any]  # a table inside an object: its path, its side, its key and itself

SIDE: Path = ("type",)
_DIGIT = re.compile(r"\d")
_DATUM = re.compile(r"\d|(\D*\d){4}")  # a key such as an expiry, a strike or a symbol, unlike "v2" or "sha256"
_SIDE = re.compile(r"(call|put)s?(?:[_ ]?(?:options|data|chain|expdatemap))?", re.IGNORECASE)


class Search:
    """Files every object under its place in `found`, as what surrounds it and its own members."""

    def __init__(self, allowed: int) -> None:
        self.found: dict[Path, list[tuple[Members, Members]]] = collections.defaultdict(list)
        self.allowed, self.left = allowed, allowed

    def visit(self, node: Any, place: Path, around: Members) -> None:
        if isinstance(node, list):
            for member in node:
                self.visit(member, place, around)
        elif isinstance(node, dict):
            own: Members = {}
            inner = self._split(node, (), own)
            self.found[place].append((around, own))
            outer = {**around, **{(*place, *path): value for path, value in own.items()}} if inner else {}
            for path, side, key, child in inner:
                self._spend(len(outer))
                labels = {SIDE: side} if side else {} if key is None else {_key_column(around): key}
                self.visit(child, (*place, *path, "*"), {**outer, **labels})

    def _spend(self, cells: int) -> None:
        self.left -= CELL_BYTES * cells
        if self.left < 0:
            raise too_large(self.allowed)

    def _split(self, node: dict[str, Any], path: Path, own: Members) -> list[Inner]:
        """Put an object's plain members in `own`, and return the tables inside it."""
        nested = {name: value for name, value in node.items() if isinstance(value, list | dict)}
        own.update({(*path, name): value for name, value in node.items() if name not in nested})
        if not nested:
            return []
        if (records := self._from_rows(nested) or self._from_labelled_columns(nested)) is not None:
            return [(path, None, None, records)]
        inner: list[Inner] = []
        alike = _alike(nested)
        for name, value in nested.items():
            side = _SIDE.fullmatch(name)
            if side and _holds_table(value):
                inner.append((path, side[1].lower(), None, value))
            elif alike or _DATUM.match(name):
                inner.append((path, None, name, value))
            elif isinstance(value, dict):
                inner += self._split(value, (*path, name), own)
            elif value and isinstance(value[0], list | dict):
                inner.append(((*path, name), None, None, value))
        if records := self._from_lists(nested):
            inner.append(((*path, "columns"), None, None, records))
        return inner

    def _from_rows(self, node: dict[str, Any]) -> list[dict[str, Any]] | None:
        """Rows under a list of names, as in pandas' split orient, or under a first row of names."""
        rows = next((node[name] for name in ("data", "rows", "values") if is_grid(node.get(name))), None)
        if rows is None:
            return None
        if _is_plain(node.get("columns"), list):
            names = node["columns"]
        elif all(isinstance(name, str) for name in rows[0]):
            names, *rows = rows
        else:
            return None
        if any(len(row) != len(names) for row in rows):
            return None
        labels = node["index"] if _is_plain(node.get("index"), list) else []
        return _labelled(labels, [f"{name:.15g}" if type(name) is float else str(name) for name in names], rows)

    def _from_labelled_columns(self, node: dict[str, Any]) -> list[dict[str, Any]] | None:
        """A map from row labels to values for each column, which is pandas' default."""
        columns = list(node.values())
        if len(columns) < 2 or not all(_is_plain(column, dict) for column in columns):
            return None
        labels = list(dict.fromkeys(itertools.chain(*columns)))
        if not labels or not all(map(_DIGIT.search, labels)):
            return None
        self._spend(len(labels) * len(columns))
        return _labelled(labels, list(node), [[column.get(label) for column in columns] for label in labels])

    def _from_lists(self, node: dict[str, Any]) -> list[dict[str, Any]] | None:
        """The most lists of one length, as columns."""
        by_length = collections.defaultdict(list)
        for name, value in node.items():
            if _is_plain(value, list) and len(value) > 1:
                by_length[len(value)].append(name)
        if len(names := max(by_length.values(), key=len, default=[])) < 2:
            return None
        check_unpacked(len(node[names[0]]), self.allowed)
        return _labelled([], names, list(zip(*(node[name] for name in names), strict=True)))


def is_label(path: Path) -> bool:
    """Whether a column holds what the keys above the records say."""
    return path == SIDE or path[0] == "**"


def _key_column(around: Members) -> Path:
    count = sum(map(is_label, around.keys() - {SIDE}))
    return "**", f"key {count + 1}" if count else "key"


def is_grid(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and all(_is_plain(row, list) for row in node)


def _is_plain(node: Any, kind: type) -> bool:
    members = node.values() if isinstance(node, dict) else node
    return isinstance(node, kind) and not any(isinstance(member, list | dict) for member in members)


def _holds_table(node: list[Any] | dict[str, Any]) -> bool:
    """Whether what stands under "call" is many calls, not the quote of one."""
    if isinstance(node, list):
        return not node or not _is_plain(node, list)
    if node and all(map(_DATUM.match, node)):
        return True
    return bool(node) and all(
        isinstance(member, list) or isinstance(member, dict) and all(map(_DIGIT.search, member))
        for member in node.values()
    )


def _alike(node: dict[str, Any]) -> bool:
    """Whether an object holds several lists of the same kind of record, as one for each underlying."""
    firsts = [value[0] if isinstance(value, list) and value else None for value in node.values()]
    names = [first.keys() if isinstance(first, dict) else None for first in firsts]
    return len(node) > 1 and names[0] is not None and all(each == names[0] for each in names)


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
