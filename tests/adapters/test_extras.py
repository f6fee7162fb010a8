import importlib
import sys

import pytest

from lagwise.adapters.extras import needs_extra


@pytest.mark.parametrize("library", ["sktime", "statsforecast", "fev"])
def test_a_missing_library_gives_the_command_that_installs_it(library, monkeypatch):
    for name in [library, *(name for name in sys.modules if name.startswith(f"{library}."))]:
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, f"lagwise.adapters.{library}", raising=False)
    with pytest.raises(ImportError, match=rf"pip install 'lagwise\[{library}\]'"):
        importlib.import_module(f"lagwise.adapters.{library}")


def test_a_broken_library_keeps_its_own_error():
    with pytest.raises(ImportError, match="No module named"), needs_extra("sktime"):
        importlib.import_module("tests.absent")
