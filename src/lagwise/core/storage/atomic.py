"""Write a file so that it is always either the old one or the whole new one.

The guards look at the file itself, since one file has many names: links, /dev/stdout, a redirection by the shell.
"""

import io
import os
import re
import secrets
import shutil
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from lagwise.core.errors import InputError

_NAME_LETTERS = 50  # of a file's name in its draft's: at four bytes a letter, that stays within the usual 255
_WRITE_BITS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
_DESCRIPTOR_PATH = re.compile(r"/(?:dev|proc/self)/fd/(\d+)")


def identity(file: str | os.PathLike[str] | int) -> tuple[int, int] | None:
    """What all the names and descriptors of one file share. None if it is absent, or keeps nothing, like a terminal."""
    try:
        status = os.stat(file)
    except (OSError, ValueError):
        return None
    return None if stat.S_ISCHR(status.st_mode) or stat.S_ISSOCK(status.st_mode) else (status.st_dev, status.st_ino)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse, before any long work, a path that could not be written, or should not be."""
    target = Path(path)
    try:
        if target.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Name a file in it.")
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {path}: the folder {target.parent} does not exist. Create it first.")
        if target.is_block_device():
            raise InputError(f"Cannot write {path}: it is a disk, not a file. Name a file.")
        if not target.is_file() or _open_descriptor(path) is not None:
            return
        # Replacing a file needs no permission to write to it, so the system would not object.
        if not (target.stat().st_mode & _WRITE_BITS and os.access(path, os.W_OK)):
            raise InputError(f"Cannot write {path}: it is read-only. Make it writable, or choose another name.")
    except OSError as error:
        raise _unwritable(path, error) from error


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of `path` once the block has ended without an error.

    A pipe, a device, or a file that this process was given as an open stream is written to, and never replaced.
    """
    check_writable(path)
    descriptor = _open_descriptor(path)
    try:
        if descriptor is None and (os.path.isfile(path) or not os.path.exists(path)):
            with _drafted(Path(os.path.realpath(path))) as file:  # through a link, so that the link survives
                yield file
            return
        content = io.BytesIO()  # a writer may seek, which a stream that appends would ignore
        yield content
        if descriptor == 1 and sys.stdout is not None:
            sys.stdout.flush()
        with open(path if descriptor is None else os.dup(descriptor), "wb") as stream:
            stream.write(content.getbuffer())
    except OSError as error:
        raise _unwritable(path, error) from error


def _unwritable(path: str | os.PathLike[str], error: OSError) -> InputError:
    return InputError(f"Cannot write {path}: {error.strerror or error}. Choose another place.")


def _open_descriptor(path: str | os.PathLike[str]) -> int | None:
    """The descriptor that the path spells out, or the standard stream that is open on the same file."""
    if spelt := _DESCRIPTOR_PATH.fullmatch(os.path.abspath(path)):
        return int(spelt[1])
    if os.path.abspath(path) == "/dev/stdin":
        return 0
    file = identity(path)
    return next((descriptor for descriptor in (1, 2) if file and identity(descriptor) == file), None)


@contextmanager
def _drafted(target: Path) -> Iterator[BinaryIO]:
    """Write beside the target. A draft is locked while its writer lives, which tells it from one left by a kill."""
    prefix = f".{target.name[:_NAME_LETTERS]}."
    _remove_abandoned(target.parent, prefix)
    while True:
        draft = target.with_name(f"{prefix}{secrets.token_hex(4)}.tmp")
        try:
            with open(draft, "xb") as file:
                if _is_taken(file) or not draft.exists():  # another save found it before it was locked
                    continue
                with suppress(FileNotFoundError):
                    shutil.copymode(target, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
                if sys.platform == "win32":  # which renames no open file
                    file.close()
                os.replace(draft, target)
                return
        finally:
            draft.unlink(missing_ok=True)


def _remove_abandoned(folder: Path, prefix: str) -> None:
    pattern = re.compile(re.escape(prefix) + r"[0-9a-f]{8}\.tmp")
    names = os.listdir(folder) if os.access(folder, os.R_OK) else []
    for name in filter(pattern.fullmatch, names):
        with suppress(OSError):
            if sys.platform == "win32":  # which deletes no file that its writer still holds open
                os.unlink(folder / name)
                continue
            with open(folder / name, "r+b") as file:
                if not _is_taken(file):
                    os.unlink(folder / name)


def _is_taken(file: BinaryIO) -> bool:
    """Lock the file until it is closed, unless another holds the lock."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # some network file systems have no locks
            return isinstance(error, BlockingIOError)
    return False
