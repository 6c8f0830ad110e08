"""Compiled programs on disk, between processes.

A program is code, so one is read only from a folder and a file that nobody else can write. The folder is checked and
used through one descriptor, so it cannot be swapped in between. No failure here is an error: the caller compiles.
"""

import contextlib
import functools
import hashlib
import os
import re
import stat
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

VARIABLE = "JAXPRICE_CACHE"
MOST_BYTES = 500e6
_OFF = ("off", "0", "false", "no", "none")
_OURS = re.compile(r"[0-9a-f]{64}\.(program|[0-9a-f]{16}\.part)")  # the folder may hold the user's own files too
_ABANDONED_SECONDS = 3600


def folder() -> Path | None:
    """Where programs are kept, or None if they are not. Only POSIX says who may write to a folder."""
    chosen = os.environ.get(VARIABLE, "").strip()
    if chosen.lower() in _OFF or os.name != "posix":
        return None
    try:
        if chosen:
            return Path(chosen).expanduser()
        base = Path(os.environ.get("XDG_CACHE_HOME", ""))
        return (base if base.is_absolute() else Path.home() / ".cache") / "jaxprice"
    except RuntimeError:  # a user with no home
        return None


def _is_private(found: os.stat_result) -> bool:
    # Root can write anywhere, so an image may hold programs that root compiled for its users.
    return found.st_uid in (os.geteuid(), 0) and not found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


@functools.cache
def _warn_once(path: Path) -> None:
    warnings.warn(
        f"others can write to {path}, so compiled programs are neither read from it nor kept in it. Make it yours "
        f"alone (chmod 700), or set {VARIABLE} to another folder or to off.",
        stacklevel=1,
    )


@contextlib.contextmanager
def _opened(create: bool) -> Iterator[int]:
    """A descriptor of the folder. Raises OSError unless it can be trusted."""
    if (path := folder()) is None:
        raise FileNotFoundError
    if create:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    place = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        if not _is_private(os.fstat(place)):
            _warn_once(path)
            raise PermissionError
        yield place
    finally:
        os.close(place)


def can_write() -> bool:
    with contextlib.suppress(OSError), _opened(create=True) as place:
        return os.access(".", os.W_OK, dir_fd=place)
    return False


def _seal(key: str, content: bytes | memoryview) -> bytes:
    """What shows an entry to be whole, and to be this key's own."""
    digest = hashlib.sha256(key.encode())
    digest.update(content)
    return digest.digest()


def read(key: str) -> memoryview | None:
    """What was written under `key`, a SHA-256 in hexadecimal; None if it is absent, damaged or not to be trusted."""
    with contextlib.suppress(OSError), _opened(create=False) as place:
        flags = os.O_NOFOLLOW | os.O_NONBLOCK
        with open(f"{key}.program", "rb", opener=lambda name, mode: os.open(name, mode | flags, dir_fd=place)) as file:
            found = os.fstat(file.fileno())
            if not stat.S_ISREG(found.st_mode) or not _is_private(found) or found.st_size > MOST_BYTES:
                return None
            entry = memoryview(file.read())
            if entry[:32] != _seal(key, entry[32:]):
                return None
            with contextlib.suppress(OSError):
                os.utime(file.fileno())  # the least recently used go first
            return entry[32:]
    return None


def write(key: str, content: bytes) -> None:
    """Keep `content` under `key`. Another process sees the old entry or the new one, and never a part."""
    part = f"{key}.{os.urandom(8).hex()}.part"
    with contextlib.suppress(OSError), _opened(create=True) as place:
        try:
            with open(part, "xb", opener=lambda name, mode: os.open(name, mode, 0o644, dir_fd=place)) as file:
                file.write(_seal(key, content))
                file.write(content)
            os.replace(part, f"{key}.program", src_dir_fd=place, dst_dir_fd=place)
        finally:
            with contextlib.suppress(FileNotFoundError):
                os.unlink(part, dir_fd=place)
        _make_room(place)


def _make_room(place: int) -> None:
    entries = []
    for name in filter(_OURS.fullmatch, os.listdir(place)):
        with contextlib.suppress(OSError):  # another process may be making room too
            found = os.stat(name, dir_fd=place, follow_symlinks=False)
            if name.endswith(".program"):
                entries.append((found.st_mtime, found.st_size, name))
            elif found.st_mtime < time.time() - _ABANDONED_SECONDS:
                os.unlink(name, dir_fd=place)
    total = 0
    for _, size, name in sorted(entries, reverse=True):
        if (total := total + size) > MOST_BYTES:
            with contextlib.suppress(OSError):
                os.unlink(name, dir_fd=place)
