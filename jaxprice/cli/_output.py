"""Results go to standard output; notes, progress and failures to standard error."""

import contextlib
import json
import math
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from rich.cells import cell_len

from jaxprice.chains._tables.values import clean

_QUIET_SECONDS = 5.0


def tell(message: str) -> None:
    print(" ".join(clean(message).split()), file=sys.stderr)


def tell_notes(notes: Iterable[str]) -> None:
    for note in notes:
        tell(f"{getattr(note, 'label', 'note')}: {note}")


def print_json(document: Any) -> None:
    print(json.dumps(_plain(document), indent=2, default=str))


def _plain(value: Any) -> Any:
    """JSON has no NaN, and knows nothing of NumPy."""
    if isinstance(value, dict):
        return {name: _plain(member) for name, member in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(member) for member in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def figure(value: float | None, style: str) -> str:
    return "" if value is None or math.isnan(value) else format(value + 0.0, style)


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]], left: Sequence[int] = (0,)) -> None:
    """Print a table at its full width, so that no number is cut short. Empty columns are left out."""
    columns = [
        [clean(name), "", *cells]
        for name, cells in zip(header, zip(*(map(clean, row) for row in rows), strict=True), strict=True)
    ]
    for i, column in enumerate(columns):
        width = max(map(cell_len, column)) if any(column[2:]) else 0
        column[1] = "-" * width
        gaps = (" " * (width - cell_len(cell)) for cell in column)
        columns[i] = [
            (f"{cell}{gap}  " if i in left else f"{gap}{cell}  ") * bool(width)
            for cell, gap in zip(column, gaps, strict=True)
        ]
    print()
    for cells in zip(*columns, strict=True):
        print("".join(cells).rstrip())


@contextlib.contextmanager
def progress(first: str) -> Iterator[Callable[[str], None]]:
    """Show the current stage of long work: as a spinner on a terminal, and otherwise as a line now and then."""
    from jaxprice._core.compiling import is_compiling

    stage, start, finished = [first], time.monotonic(), threading.Event()
    spinner = None
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        spinner = Console(stderr=True).status(Text(first))

    def report() -> None:
        while not finished.wait(0.5 if spinner else _QUIET_SECONDS):
            line = (
                f"{stage[-1]}{'; compiling, which later runs skip' * is_compiling()} ({time.monotonic() - start:.0f} s)"
            )
            spinner.update(Text(line)) if spinner else tell(line)

    thread = threading.Thread(target=report, daemon=True)
    with spinner or contextlib.nullcontext():
        thread.start()
        try:
            yield stage.append
        finally:
            finished.set()
            thread.join()
