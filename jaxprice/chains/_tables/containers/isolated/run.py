"""Starting a reader's process."""

import os
import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

from jaxprice.chains._tables.containers.base import FileError

_FRUGAL = {"ARROW_DEFAULT_MEMORY_POOL": "system", "MALLOC_ARENA_MAX": "1"}  # others reserve gigabytes of addresses


def in_a_process(reader: str, seconds: float, memory: int, *arguments: Any) -> Any:
    """What that file's `read` returns, or None if it fails or passes a limit."""
    command = [sys.executable, "-P", "-S", str(Path(__file__).with_name("main.py")), reader]
    variables = {**os.environ, **_FRUGAL, "PYTHONPATH": os.pathsep.join(str(folder) for folder in sys.path if folder)}
    task = pickle.dumps((round(seconds), memory, arguments))
    try:
        # The process limits its own CPU time. The clock serves where it cannot, and allows for a busy machine.
        done = subprocess.run(command, input=task, capture_output=True, timeout=10 * seconds, env=variables)
    except subprocess.TimeoutExpired:
        return None
    except OSError as error:
        raise FileError(f"cannot start Python to read the file: {error.strerror}; save it as CSV") from None
    return None if done.returncode else pickle.loads(done.stdout)
