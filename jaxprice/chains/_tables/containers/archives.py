"""One file, packed with zip, gzip, bzip2 or xz."""

import importlib
import io
import re
import zipfile
from pathlib import PurePosixPath
from typing import IO

from jaxprice.chains._tables.containers.base import FileError, too_large

_STREAMS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9]1AY&SY", "lzma": rb"\xfd7zXZ\x00"}
_NOT_A_TABLE = re.compile(r"(^|/)(\.[^./]|__macosx|read_?me|licen[cs]e)|\.(pdf|md|docx?|png|jpe?g)$|/$", re.IGNORECASE)
_UNPACK = "if it is genuine, unpack it first"


def zip_members(data: bytes) -> list[zipfile.ZipInfo] | None:
    """What a zip file holds, or None if this is not one."""
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    try:
        return zipfile.ZipFile(io.BytesIO(data)).infolist()
    except Exception:  # damage can raise nearly anything
        raise FileError("the file is a damaged workbook or zip archive; download or save it again") from None


def is_archive(data: bytes) -> bool:
    return any(re.match(mark, data) for mark in _STREAMS.values()) or zip_members(data) is not None


def unpack(data: bytes, name: str, allowed: int) -> tuple[bytes, str]:
    """The one file in an archive called `name`, and that file's own name."""
    try:
        if (members := zip_members(data)) is not None:
            member = _the_table(members, allowed)
            return _read(zipfile.ZipFile(io.BytesIO(data)).open(member), allowed), PurePosixPath(member.filename).name
        module = next(module for module, mark in _STREAMS.items() if re.match(mark, data))
        inner = _read(importlib.import_module(module).open(io.BytesIO(data)), allowed)
    except FileError:
        raise
    except Exception:
        raise FileError("the archive is damaged, cut short or packed in an unusual way; unpack it first") from None
    if module == "gzip" and data[3] & 0b1100 == 0b1000:  # the header has a name, and nothing before it
        name = data[10:266].partition(b"\0")[0].decode("latin-1")
    return inner, re.sub(r"(?i)\.(gz|bz2|xz)$", "", name)


def _the_table(members: list[zipfile.ZipInfo], allowed: int) -> zipfile.ZipInfo:
    tables = [member for member in members if not _NOT_A_TABLE.search(member.filename)]
    if not tables:
        raise FileError("the zip archive holds no table")
    if len(tables) > 1:
        names = ", ".join(repr(member.filename[-60:]) for member in tables[:4]) + ", ..." * (len(tables) > 4)
        raise FileError(f"the zip archive holds {len(tables)} files ({names}); unpack the one to read")
    if tables[0].flag_bits & 1:
        raise FileError("the zip archive has a password; unpack it first")
    if tables[0].file_size > allowed:
        raise too_large(allowed, _UNPACK)
    if tables[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        # zipfile unpacks the other kinds without a bound, whatever size the archive claims.
        raise FileError("the zip archive is packed in an unusual way; unpack it first")
    return tables[0]


def _read(stream: IO[bytes], allowed: int) -> bytes:
    with stream:
        found = io.BytesIO()
        while piece := stream.read(1 << 22):
            if found.write(piece) and found.tell() > allowed:
                raise too_large(allowed, _UNPACK)
    return found.getvalue()
