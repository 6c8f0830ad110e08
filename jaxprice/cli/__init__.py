"""The `jaxprice` command."""

import gc
import importlib.util
import os
import sys

__all__ = ["main"]

_EXTRA = ("pandas", "openpyxl", "matplotlib", "rich", "typer")


def main() -> None:
    """Run the command line, in float64."""
    if missing := [name for name in _EXTRA if importlib.util.find_spec(name) is None]:
        sys.exit(
            f"jaxprice: the command line needs {', '.join(missing)}; install them with pip install 'jaxprice[cli]'"
        )
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Imports and tracing make millions of objects that live on, and the collector would walk them again and again.
    gc.set_threshold(1_000_000, 20, 20)

    # Its matrices are small, and on a busy machine LAPACK's threads wait for each other far longer than they work.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

    from jaxprice.cli._app import run

    code = run(sys.argv[1:])
    gc.freeze()  # nor need it on the way out
    sys.exit(code)
