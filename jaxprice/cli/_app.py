"""The commands, and the one place where a failure becomes a line of text."""

import os
import sys
import warnings
from typing import Annotated, Any

import typer

import jaxprice as jp
from jaxprice.cli._commands import calibrate, chain, price, warm

app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})
for command in (chain, calibrate, price, warm):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"jaxprice {jp.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Read option chains, fit models to them and price contracts. Start with: jaxprice calibrate"""


def tell(message: str) -> None:
    from jaxprice.cli import _output  # which help does not need

    _output.tell(message)


def _show_warning(message: Any, *where: Any) -> None:
    tell(f"warning: {message}")


def run(arguments: list[str]) -> int:
    """Run one command and return its exit code."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning  # type: ignore[assignment]
            code = app(arguments or ["--help"], prog_name="jaxprice", standalone_mode=False)
        sys.stdout.flush()
        return code or 0
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # the reader has gone, as `head` does
        return 141
    except Exception as error:
        if os.environ.get("JAXPRICE_DEBUG"):
            raise
        if hasattr(error, "format_message"):  # a usage error, whose class moves between Typer's releases
            tell(f"jaxprice: {error.format_message()}")
            return 2
        if isinstance(error, ValueError | OSError):
            tell(f"jaxprice: {error}")
        else:
            tell(f"jaxprice: unexpected {type(error).__name__}: {error}; JAXPRICE_DEBUG=1 shows the traceback")
        return 1
