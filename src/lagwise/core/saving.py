"""The model file: a zip of `model.json` and `.npy` arrays. `storage/schema.py` says what it may hold."""

import io
import json
import math
import os
import zipfile
from collections import defaultdict
from collections.abc import Mapping
from functools import cache, partial
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.lib import format as npy

import lagwise
from lagwise.core.errors import InputError
from lagwise.core.limits import MAX_MODEL_BYTES, MAX_MODEL_JSON_BYTES
from lagwise.core.storage import codec
from lagwise.core.storage.atomic import replacing
from lagwise.core.storage.schema import schema_of
from lagwise.core.types import Array

FORMAT_VERSION = 2  # of the container; each kind inside has a version of its own


def save(value: Any, path: str | os.PathLike[str]) -> None:
    encoder = codec.Encoder()
    content = encoder.encode(value)
    arrays = encoder.arrays
    header = {"format": "lagwise", "version": FORMAT_VERSION, "written_by": lagwise.__version__}
    document = json.dumps(header | {"kinds": encoder.versions, "content": content}, allow_nan=False)
    if len(document) > MAX_MODEL_JSON_BYTES or sum(array.nbytes for array in arrays) > 0.99 * MAX_MODEL_BYTES:
        raise InputError("The fit holds too much data for a model file. Save fit.apply(...) of the latest rows.")
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo("model.json"), document)  # ZipInfo's fixed date: equal fits, equal bytes
        for position, array in enumerate(arrays):
            with archive.open(zipfile.ZipInfo(f"{position}.npy"), "w") as member:
                npy.write_array(member, np.asarray(array, order="C"), version=(1, 0), allow_pickle=False)


def load(path: str | os.PathLike[str]) -> Any:
    """Open a fit or a tracker that its `save` method wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path
        The model file.

    Examples
    --------
    >>> import lagwise as lw, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "model.lw")
    ...     lw.ARMAX(ar=1, ma=0).fit([1, 3, 2, 5, 4, 6, 5, 8]).save(path)
    ...     lw.load(path).model.ar
    1
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is {path!r:.60}. Pass the name of a model file.")
    try:
        file = open(path, "rb")  # noqa: SIM115  (opened apart, to tell a missing file from a damaged one)
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}. Check the path.") from None
    try:
        with file, zipfile.ZipFile(file) as archive:
            document = _document(archive, path)
            value = codec.decode(document["content"], cache(partial(_array, archive)), _versions(document, path))
        if not isinstance(value, _Saveable):
            raise ValueError("it holds neither a fit nor a tracker")
    except _Refusal as refusal:
        raise InputError(str(refusal)) from None
    except Exception as error:  # damage can surface as nearly any error of zipfile, json, NumPy or pandas
        raise InputError(
            f"{path} is damaged, or is not a lagwise model file ({str(error) or type(error).__name__:.200}). "
            "Restore it from a copy, or fit and save the model again."
        ) from error
    return value


@runtime_checkable
class _Saveable(Protocol):
    def save(self, path: str | os.PathLike[str]) -> None: ...


class _Refusal(Exception):
    """The file may be sound, but this version will not open it."""


def _document(archive: zipfile.ZipFile, path: str | os.PathLike[str]) -> Any:
    members = archive.infolist()
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise ValueError("unknown compression")
    size = archive.getinfo("model.json").file_size
    if size > MAX_MODEL_JSON_BYTES or sum(member.file_size for member in members) > MAX_MODEL_BYTES:
        raise _Refusal(f"{path} unpacks to more than a model file may hold. Check that lagwise saved it.")
    with archive.open("model.json") as member:
        document = json.loads(member.read(size))
    if document["format"] != "lagwise" or type(document["version"]) is not int or document["version"] < 1:
        raise ValueError("unknown format")
    if document["version"] > FORMAT_VERSION:
        raise _Refusal(
            f"{path} has format version {document['version']}, from a newer lagwise; this one reads up to "
            f"version {FORMAT_VERSION}. Upgrade lagwise."
        )
    return document


def _versions(document: Any, path: str | os.PathLike[str]) -> Mapping[str, int]:
    """The version of each kind in the file. Format 1 lists none, as all were at their first."""
    if document["version"] == 1:
        return defaultdict(lambda: 1)
    versions: dict[str, int] = document["kinds"]
    for kind, version in versions.items():
        if type(version) is not int or version < 1:
            raise ValueError("unknown version")
        schema = schema_of(kind)
        if schema is None or version > schema.version:
            raise _Refusal(f"{path} holds version {version} of {kind:.60}, from a newer lagwise. Upgrade lagwise.")
    return versions


def _array(archive: zipfile.ZipFile, position: int) -> Array:
    """Read one array, believing its header only as far as the bytes bear it out."""
    info = archive.getinfo(f"{position:d}.npy")
    with archive.open(info) as member:
        content = io.BytesIO(member.read(info.file_size))
    if npy.read_magic(content) != (1, 0):
        raise ValueError("unknown array format")
    shape, fortran, dtype = npy.read_array_header_1_0(content)
    if fortran or dtype.kind not in "biufc" or math.prod(shape) * dtype.itemsize != info.file_size - content.tell():
        raise ValueError("an array does not match its header")
    return (
        np.frombuffer(content.getbuffer(), dtype, offset=content.tell()).reshape(shape).astype(dtype.newbyteorder("="))
    )
