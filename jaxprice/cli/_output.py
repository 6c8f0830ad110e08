"""Results go to standard output; notes, progress and failures to standard error."""

import contextlib
import json
import math
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from jaxprice.chains._values import clean

_QUIET_SECONDS = 10.0


def tell(message: str) -> None:
    print(" ".join(clean(message).split()), file=sys.stderr)


def tell_notes(notes: Iterable[str]) -> None:
    for note in notes:
        tell(f"note: {note}")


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
    """Print a table at its full width, so that no number is ever cut short. Columns with nothing in them are left out."""
    cells = [[clean(cell) for cell in row] for row in rows]
    used = [i for i in range(len(header)) if any(row[i] for row in cells)]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for i in used:
        table.add_column(Text(clean(header[i])), justify="left" if i in left else "right")
    for row in cells:
        table.add_row(*(Text(row[i]) for i in used))
    print()
    Console(width=10_000, highlight=False).print(table)


@contextlib.contextmanager
def progress(first: str) -> Iterator[Callable[[str], None]]:
    """Show the current stage of long work: as a spinner on a terminal, and otherwise as a line now and then."""
    stage, start, finished = [first], time.monotonic(), threading.Event()
    console = Console(stderr=True)
    spinner = console.status(Text(first)) if console.is_terminal else None

    def report() -> None:
        while not finished.wait(0.5 if spinner else _QUIET_SECONDS):
            line = f"{stage[-1]} ({time.monotonic() - start:.0f} s)"
            spinner.update(Text(line)) if spinner else tell(line)

    thread = threading.Thread(target=report, daemon=True)
    with spinner or contextlib.nullcontext():
        thread.start()
        try:
            yield stage.append
        finally:
            finished.set()
            thread.join()
