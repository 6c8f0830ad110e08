"""Flags that more than one command takes."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

FILE_PANEL = "How the file is written"


def flag(text: str, panel: str | None = None, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, metavar=metavar, show_default=False)


Json = Annotated[bool, flag("Print JSON instead of tables.", None, "--json")]
Column = Annotated[
    list[str] | None, flag("Say what a column holds, as in strike=Basis.", FILE_PANEL, metavar="MEANING=HEADER")
]
DateOrder = Annotated[str | None, flag("How to read 01/02/2025.", FILE_PANEL, metavar="dmy|mdy|ymd")]
Decimal = Annotated[str | None, flag("The decimal mark.", FILE_PANEL, metavar="point|comma")]
Encoding = Annotated[str | None, flag("The code page, such as cp1251.", FILE_PANEL, metavar="NAME")]
Sheet = Annotated[str | None, flag("The worksheet to read.", FILE_PANEL, metavar="NAME")]


def assignments(name: str, items: Any, example: str) -> dict[str, str]:
    for item in items or ():
        if not all(item.partition("=")):
            raise ValueError(f"{name} takes a pair such as {example}, got {item!r}")
    return {left.strip(): right for left, right in (item.split("=", 1) for item in items or ())}


def paths(flags: dict[str, Any], *names: str) -> list[Path | None]:
    return [None if flags[name] is None else Path(flags[name]) for name in names]


def file_options(flags: dict[str, Any]) -> dict[str, Any]:
    """The keywords that the readers of chains and books share."""
    shared = {name: flags[name] for name in ("date_order", "decimal", "encoding", "sheet", "underlying")}
    return {**shared, "columns": assignments("--column", flags["column"], "strike=Basis")}


def check_target(name: str, target: Path | None, *sources: Path | None) -> None:
    """Refuse an output path before the work starts, not after it."""
    if target is None:
        return
    if not target.parent.is_dir():
        raise ValueError(f"{name}: there is no folder {target.parent}")
    if target.is_dir():
        raise ValueError(f"{name}: {target} is a folder")
    if any(source and os.path.realpath(source) == os.path.realpath(target) for source in sources):
        raise ValueError(f"{name} would overwrite {target}, which this command also uses; choose another name")
