"""numba's cache of compiled kernels, made so that a fault of the disk costs a compilation and never the run.

numba unpickles its files unchecked and hands the machine code to LLVM, which aborts the process if that is damaged.
It has no public hook for this, so these classes extend those of `numba.core.caching`.
"""

import zlib
from collections.abc import Callable
from contextlib import suppress
from glob import escape
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_SEAL = b"\0crc32"  # this and the checksum follow a pickle, where unpickling does not look
_CHECKSUM_BYTES = 4


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES)


class _CheckedFiles(IndexDataCacheFile):
    """The index of one function's compiled forms, and a file for each."""

    def _dump(self, value: Any) -> bytes:
        content = super()._dump(value)
        return content + _SEAL + _checksum(content)

    def _load_data(self, name: str) -> Any:
        stored = Path(self._data_path(name)).read_bytes()
        sealed, checksum = stored[:-_CHECKSUM_BYTES], stored[-_CHECKSUM_BYTES:]
        # A file that has lost its seal has lost the end of its pickle too, and fails to unpickle.
        if sealed.endswith(_SEAL) and _checksum(sealed.removesuffix(_SEAL)) != checksum:
            return None
        return super()._load_data(name)

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:  # a damaged pickle can raise nearly anything; the next save replaces it
            return {}

    def save(self, key: Any, data: Any) -> None:
        # The index is written first. If the process ended there, it would point at the code of an older source.
        if not self._load_index():
            index = Path(self._index_path)
            for stale in index.parent.glob(f"{escape(index.stem)}.*.nbc"):
                stale.unlink(missing_ok=True)
        super().save(key, data)


class TolerantCache(FunctionCache):
    """A cache that answers "not found" for what it cannot read, and skips what it cannot write."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)
