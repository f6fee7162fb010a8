"""Fetch a file's bytes, unpack them, and tell which kind of file they are."""

import io
import os
import re
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from importlib import import_module
from typing import IO, Any

from lagwise.core.errors import InputError, listing
from lagwise.files import limits

_PACKERS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY&SY": "bz2", rb"\xfd7zXZ\x00": "lzma"}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_FOREIGN = {
    b"%PDF": "a PDF document",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"MATLAB ": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
    b"CDF\x01": "a NetCDF file",
    b"\x93NUMPY": "a NumPy file",
    b"ARROW1": "an Arrow file",
    b"SQLite format": "an SQLite database",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard",
    b"7z\xbc\xaf": "packed with 7-Zip",
}
_BLOCK = 2**22  # bytes read between two checks of the size
_TRUSTED_BYTES = 2**25  # more than this is counted before it is kept


def name_of(path: Any) -> str:
    """What to call the source in a message."""
    if isinstance(path, str | os.PathLike):
        return "standard input" if path == "-" else os.fsdecode(path)
    name = getattr(path, "name", None)
    return name if isinstance(name, str) else "the file"


def fetch(path: Any) -> tuple[bytes, bool]:
    """The bytes, unpacked, and whether they came from text that was already decoded and so are UTF-8."""
    if isinstance(path, str) and path == "-":
        path = getattr(sys.stdin, "buffer", sys.stdin)
    try:
        data = _from_disk(path) if isinstance(path, str | os.PathLike) else _from_stream(path)
    except InputError:
        raise
    except UnicodeDecodeError:
        raise InputError("it was opened with the wrong encoding. Pass its path, or open it with mode 'rb'.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{getattr(error, 'strerror', None) or error}. Check the name and the permissions.") from None
    return (data.encode(errors="replace"), True) if isinstance(data, str) else (_unpacked(data), False)


def kind_of(data: bytes) -> str:
    """One of "workbook", "parquet" and "text"."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "workbook"
    if data.startswith(b"PAR1") and not data[4:5].isalnum() and b"\0" in data:
        return "parquet"
    for start, kind in _FOREIGN.items():
        if data.startswith(start) and (not start.isascii() or start == b"%PDF" or b"\0" in data[:1000]):
            raise InputError(f"it is {kind}. Save the table as CSV, a workbook or Parquet.")
    return "text"


def too_large(how: str = "") -> InputError:
    return InputError(
        f"it is larger than the limit of {limits.MAX_FILE_BYTES / 2**20:,.0f} MiB{how}. "
        "Split it, or load it with pandas and pass the frame to the model."
    )


def _from_disk(path: str | os.PathLike[str]) -> bytes | str:
    if os.path.isdir(path):
        raise InputError("it is a folder. Name a file in it.")
    if not os.path.exists(path):
        if "://" in str(path):
            raise InputError("it is an address, not a file. Download it first.")
        raise InputError(f"there is no such file. Check the name; the current folder is {os.getcwd()}.")
    if os.path.getsize(path) > limits.MAX_FILE_BYTES:
        raise too_large()
    with open(path, "rb") as file:
        return file.read() if os.path.isfile(path) else _from_stream(file)


def _from_stream(stream: Any) -> bytes | str:
    if not hasattr(stream, "read"):
        raise InputError(f"path is of type {type(stream).__name__}. Pass a path, '-' or an open file.")
    blocks = []
    size = 0
    while block := stream.read(_BLOCK):
        blocks.append(block)
        if (size := size + len(block)) > limits.MAX_FILE_BYTES:
            raise too_large()
    return "".join(blocks) if blocks and isinstance(blocks[0], str) else b"".join(blocks)


def _unpacked(data: bytes) -> bytes:
    try:
        for start, module in _PACKERS.items():
            if re.match(start, data):
                return _inflated(lambda: import_module(module).open(io.BytesIO(data)))  # noqa: B023 (called at once)
        return _unzipped(data) if data.startswith(b"PK\x03\x04") else data
    except InputError:
        raise
    except Exception as error:  # each unpacker has errors of its own
        raise InputError(f"it cannot be unpacked ({error!s:.80}). Fetch or save it again.") from None


def _unzipped(data: bytes) -> bytes:
    """A workbook as it is; otherwise the one file in the archive."""
    import zipfile

    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > limits.MAX_FILE_BYTES:
        raise too_large(" once unpacked")
    if _WORKBOOK_PARTS.intersection(archive.namelist()):
        return data
    names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith(("__MACOSX", "."))]
    if len(names) != 1:
        raise InputError(f"it is an archive of {listing(names, 5)}. Unpack it, and name the file with the table.")
    return _inflated(lambda: archive.open(names[0]))


def _inflated(opened: Callable[[], AbstractContextManager[IO[bytes]]]) -> bytes:
    with opened() as stream:
        data = stream.read(min(_TRUSTED_BYTES, limits.MAX_FILE_BYTES))
        size = len(data)
        while block := stream.read(_BLOCK):
            if (size := size + len(block)) > limits.MAX_FILE_BYTES:
                raise too_large(" once unpacked")
    if size == len(data):
        return data
    with opened() as stream:
        return stream.read()
