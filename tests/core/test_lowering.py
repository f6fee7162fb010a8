"""A compiled kernel reads and writes the elements that Python does."""

import numba
import numpy as np
import pytest

from lagwise.core.numerics.jit import kernel


def shuffle(cube, out, back):
    for i in range(len(cube)):
        for j in range(numba.uintp(cube.shape[1])):
            out[j, back - i] += cube[i, j, -1] * cube[back, j, i]
    out[0, 0] = back
    out[1, 1:] = cube[0, 0][1]
    return out[-1, back]


@pytest.mark.parametrize(("dtype", "order"), [(float, "C"), (complex, "C"), (np.int32, "F")])
def test_indexing_keeps_its_meaning(dtype, order, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    cube = np.array(np.arange(24).reshape(2, 3, 4) * (1 + 2j if dtype is complex else 1), dtype, order=order)
    expected, out = np.zeros((2, 3, 5), dtype)
    assert kernel(shuffle)(cube, out, -2) == shuffle(cube, expected, -2)
    np.testing.assert_array_equal(out, expected)
