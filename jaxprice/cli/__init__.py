"""The `jaxprice` command."""

import gc
import importlib.util
import os
import sys
from pathlib import Path

import jax

__all__ = ["main"]

_EXTRA = ("pandas", "openpyxl", "matplotlib", "rich", "typer")


def main() -> None:
    """Run the command line in float64, with compiled code kept on disk between runs."""
    if missing := [name for name in _EXTRA if importlib.util.find_spec(name) is None]:
        sys.exit(
            f"jaxprice: the command line needs {', '.join(missing)}; install them with pip install 'jaxprice[cli]'"
        )
    jax.config.update("jax_enable_x64", True)
    _keep_compiled_code()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")

    from jaxprice.cli._app import run

    # Tracing makes millions of objects that live on, and the collector would otherwise walk them again and again.
    gc.freeze()
    gc.set_threshold(200_000, 20, 20)
    sys.exit(run(sys.argv[1:]))


def _keep_compiled_code() -> None:
    if not os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxprice"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return  # with nowhere to write, every run compiles
        if not os.access(folder, os.W_OK):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    # Many small compilations add up too.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
