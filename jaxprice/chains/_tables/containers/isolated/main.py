"""A reader's process: its limits and arguments come pickled on standard input, and its result leaves likewise."""

import contextlib
import pickle
import runpy
import sys
from pathlib import Path


def _limit(seconds: int, memory: int) -> None:
    with contextlib.suppress(ImportError):  # Windows has no such limits
        import resource

        for kind, most in ((resource.RLIMIT_CORE, 0), (resource.RLIMIT_CPU, seconds), (resource.RLIMIT_AS, memory)):
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(kind, (most, most))


if __name__ == "__main__":
    seconds, memory, arguments = pickle.load(sys.stdin.buffer)
    _limit(seconds, memory)
    # The readers can do without these, which are slow to import and reserve much memory.
    sys.modules["numpy"] = sys.modules["pandas"] = None  # type: ignore[assignment]
    read = runpy.run_path(str(Path(__file__).with_name(f"{sys.argv[1]}.py")))["read"]
    pickle.dump(read(*arguments), sys.stdout.buffer)
