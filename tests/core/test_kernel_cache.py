"""Whatever happens to the cache of compiled kernels, the kernel still runs."""

import errno

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from lagwise.core.numerics.jit import kernel


def doubled(x):
    return 2 * x


def run():
    """Call the kernel as a new process would, and return whether it came from the cache."""
    compiled = kernel(doubled)
    assert compiled(21) == 42
    return bool(compiled.stats.cache_hits)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def flipped(content):
    code = content.index(b"\x7fELF") + 64 if b"\x7fELF" in content else len(content) // 2
    return content[:code] + bytes(255 - byte for byte in content[code : code + 32]) + content[code + 32 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda content: b"", lambda content: content[: len(content) // 2], flipped])
def test_a_damaged_file_is_compiled_again_and_replaced(folder, suffix, damage):
    assert not run()
    (file,) = folder.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [run(), run()] == [False, True]


def test_an_index_never_leads_to_the_code_of_an_older_source(folder, monkeypatch):
    def fail(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    run()
    next(folder.rglob("*.nbi")).unlink()  # as numba disregards it once the source has changed
    monkeypatch.setattr(IndexDataCacheFile, "_save_data", fail)
    assert [run(), run()] == [False, False]
