"""The public names, their arguments and the command's flags are a promise. `public.txt` lists them.

After adding to them, run `python -m tests.test_public > tests/public.txt`. No line of a release may go or change,
except to gain arguments with defaults at its end.
"""

import inspect
import re
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import pytest
import typer.main

import lagwise as lw
from lagwise.cli.app import app
from lagwise.core.registry import FAMILIES
from lagwise.core.responses import Comparison
from lagwise.core.summary import Summary

PACKAGES = (*dict.fromkeys(family.package for family in FAMILIES if family.package != "workflow"), "workflow")


def exported():
    yield from ((f"lagwise.{name}", getattr(lw, name)) for name in sorted(lw.__all__))
    for package in PACKAGES:
        module = import_module(f"lagwise.{package}")
        yield from ((f"{module.__name__}.{name}", getattr(module, name)) for name in sorted(module.__all__))
    yield "Summary", Summary
    yield "Comparison", Comparison


def arguments(function):
    kept = [p for p in inspect.signature(function).parameters.values() if p.name != "self" and p.name[0] != "_"]
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in kept]))


def is_made_by_users(cls):
    return is_dataclass(cls) and (issubclass(cls, lw.Model) or cls is lw.ARMAXProcess)


def members(cls):
    names = {*dir(cls), *(field.name for field in (fields(cls) if is_dataclass(cls) else ()))}
    foreign = {name for base in cls.__mro__ if not base.__module__.startswith("lagwise") for name in dir(base)}
    hidden = {field.name for field in fields(cls)} if is_made_by_users(cls) else set()
    return sorted(name for name in names - foreign - hidden if name[0] != "_")


def surface():
    seen = {}
    for path, value in exported():
        if value in seen:
            yield f"{path} is {seen[value]}"
        elif not inspect.isclass(value):
            yield path + arguments(value)
        else:
            yield path + (arguments(value) if is_made_by_users(value) else "")
            for name in members(value):
                member = getattr(value, name, None)
                yield f"{path}.{name}" + (arguments(member) if inspect.isfunction(member) else "")
        seen.setdefault(value, path)
    for name, command in sorted(typer.main.get_command(app).commands.items()):
        yield from sorted(f"lagwise {name} {flag}" for p in command.params for flag in (*p.opts, *p.secondary_opts))


def callables():
    for path, value in exported():
        if not inspect.isclass(value) or is_made_by_users(value):
            yield path, value
        if inspect.isclass(value):
            yield from (
                (f"{path}.{name}", getattr(value, name))
                for name in members(value)
                if inspect.isfunction(getattr(value, name, None))
            )


def test_the_public_surface_is_the_pinned_one():
    assert list(surface()) == Path(__file__).with_name("public.txt").read_text("utf-8").splitlines()


def test_the_reference_lists_every_public_name_and_says_where_it_is_imported_from():
    page = (Path(__file__).parent.parent / "docs/api.md").read_text("utf-8")
    paths = re.findall(r"^::: (\S+)$", page, re.MULTILINE)
    listed = [resolve_name(path) for path in paths if not path.startswith("lagwise.adapters.")]
    assert [path for path, value in exported() if value not in listed] == []
    top_level = re.findall(r"`(\w+)`", "".join(re.findall(r"^\| `lagwise`, .*?\|(.*)", page, re.MULTILINE)))
    assert set(top_level) == {name for name in lw.__all__ if not name.endswith(("Error", "Warning"))}


def test_every_argument_is_documented():
    missing = []
    for path, function in callables():
        documented = re.findall(r"^([\w, *]+?)(?: :.*)?$", inspect.getdoc(function) or "", re.MULTILINE)
        names = {name.strip(" *") for line in documented for name in line.split(",")}
        missing += [
            f"{path}: {name}" for name in inspect.signature(function).parameters if name not in {"self", *names}
        ]
    assert missing == []


def test_type_checkers_see_every_name():
    source = Path(lw.__file__).read_text("utf-8")
    assert [name for name in lw.__all__ if f" {name} as {name}" not in source] == []


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="ARIMA"):
        _ = lw.ARIMA


if __name__ == "__main__":
    print("\n".join(surface()))
