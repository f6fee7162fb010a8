"""A first run shares its compiling with other processes, and does not count it against a time limit."""

import subprocess
import sys
import time
from importlib import import_module

import numba
import numpy as np
import pytest

import lagwise as lw
from lagwise.core import parallel
from lagwise.core.numerics import jit, precompile

KERNEL = """
@common_kernel
def {name}(x: Vector, factor: int) -> float:
    return x[0] * factor
"""
NAMES = ["first", "second", "third"]


@pytest.fixture
def kernels(tmp_path, monkeypatch):
    """A module of common kernels, on a machine with a spare core and an empty cache."""
    source = "from lagwise.core.numerics.jit import Vector, common_kernel\n"
    (tmp_path / "some_kernels.py").write_text(source + "".join(KERNEL.format(name=name) for name in NAMES))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(precompile, "_spare_cores", lambda: 1)
    monkeypatch.setattr(jit, "_common", [])
    yield import_module("some_kernels")
    del sys.modules["some_kernels"]


def start(monkeypatch):
    precompiler = precompile.Precompiler(jit._common, numba.config.CACHE_DIR)
    monkeypatch.setattr(jit._compilations, "precompiler", precompiler)
    return precompiler


def test_what_another_process_has_begun_is_waited_for_and_loaded(kernels, monkeypatch):
    precompiler = start(monkeypatch)
    (process,) = precompiler._processes
    while precompiler._waiting and process.poll() is None:
        time.sleep(0.01)
    assert kernels.third(np.array([21.0]), 2) == 42
    assert kernels.third.stats.cache_hits
    assert not kernels.third.stats.cache_misses
    assert process.wait(60) == 0


@pytest.mark.parametrize("program", [None, "print(flush=True); input()"], ids=["cannot start", "dies at work"])
def test_the_kernels_of_a_process_that_fails_are_compiled_here(kernels, monkeypatch, tmp_path, program):
    popen = subprocess.Popen
    command = [sys.executable, "-c", program] if program else [str(tmp_path / "absent")]
    monkeypatch.setattr(subprocess, "Popen", lambda _, **options: popen(command, **options))
    for process in start(monkeypatch)._processes:
        process.wait(60)
    assert kernels.first(np.array([21.0]), 2) == 42
    assert kernels.first.stats.cache_misses


def test_common_kernels_are_called_with_the_types_that_they_declare():
    y = lw.dataset("elnino").iloc[:120, 0]
    for model in (lw.RobustARIMA(), lw.ETS(), lw.ARMAX(ar=1, ma=1), lw.Structural()):
        fit = model.fit(y)
        assert fit.fittedvalues.notna().any()
        fit.forecast(3)
    assert jit._common
    for name in jit._common:
        module, function = name.split(":")
        compiled = getattr(import_module(module), function)
        assert jit.signature_of(compiled.py_func) in compiled.signatures, name


def test_a_time_limit_does_not_count_compiling(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(parallel, "stopwatch", stopwatch := parallel._Stopwatch())
    monkeypatch.setattr(parallel.time, "monotonic", lambda: now[0])
    with parallel.time_limit(2):
        stopwatch.pause()
        stopwatch.pause()
        now[0] += 5
        stopwatch.resume()
        now[0] += 5
        parallel.stop_if_abandoned()
        stopwatch.resume()
        now[0] += 1.5
        parallel.stop_if_abandoned()
        now[0] += 1
        with pytest.raises(parallel.OutOfTime):
            parallel.stop_if_abandoned()
