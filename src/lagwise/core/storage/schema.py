"""The kinds of object that a model file can hold: each one's name, version, fields and migrations.

The schema is the format. A class is only today's home of a kind, and may be renamed, moved or split.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from lagwise.core.registry import FAMILIES

_Class = TypeVar("_Class", bound=type)

Fields: TypeAlias = dict[str, Any]
Migration: TypeAlias = Callable[[Fields], Fields]
"""From the fields of one version to those of the next. The objects inside them are already of today's classes."""


class Schema(NamedTuple):
    kind: str
    attributes: Mapping[str, str]  # for each stored field, the argument of `build` that takes it
    build: Callable[..., Any]
    migrations: Sequence[Migration] = ()

    @property
    def version(self) -> int:
        return 1 + len(self.migrations)

    def fields_of(self, value: Any) -> Fields:
        return {field: getattr(value, attribute) for field, attribute in self.attributes.items()}

    def restore(self, fields: Fields, version: int) -> Any:
        for migrate in self.migrations[version - 1 :]:
            fields = migrate(fields)
        if fields.keys() != self.attributes.keys():
            raise ValueError(f"a {self.kind} has the fields {sorted(fields)}, not {sorted(self.attributes)}")
        return self.build(**{self.attributes[field]: item for field, item in fields.items()})


BY_KIND: dict[str, Schema] = {}
BY_CLASS: dict[type, Schema] = {}


def saved(
    kind: str, fields: str, migrations: Sequence[Migration] = (), **attributes: str
) -> Callable[[_Class], _Class]:
    """Let a dataclass be saved as `kind`, "<package>.<Name>". Importing that package must define the class.

    `fields` names what is stored, with spaces between. Each is held in the attribute of its name, with or without a
    leading underscore, unless `attributes` names another. To change the fields, append a migration; that raises the
    kind's version. Loading calls the constructor, and kernels do not check bounds, so `__post_init__` must check
    whatever they rely on.
    """

    def register(cls: _Class) -> _Class:
        own = {field.name for field in dataclasses.fields(cls) if field.init}
        homes = {field: attributes.get(field, field if field in own else f"_{field}") for field in fields.split()}
        if set(homes.values()) != own:
            raise TypeError(f"The schema of {kind} and its class differ in {sorted(own ^ set(homes.values()))}.")
        BY_KIND[kind] = BY_CLASS[cls] = Schema(kind, homes, cls, migrations)
        return cls

    return register


def retired(kind: str, fields: str, build: Callable[..., Any]) -> None:
    """Go on reading a kind that is no longer written. `build` takes its fields, and returns what stands for it now."""
    BY_KIND[kind] = Schema(kind, {field: field for field in fields.split()}, build)


def adding(**defaults: Any) -> Migration:
    """The migration to a version with these further fields, and the values that keep an older object as it was."""
    return lambda fields: fields | defaults


def schema_of(kind: str) -> Schema | None:
    """A kind's schema, after importing the family that it belongs to. A file can name no other module."""
    package = kind.partition(".")[0]
    if package == "core":
        import_module("lagwise.core.model")
    elif package in {family.package for family in FAMILIES}:
        import_module(f"lagwise.{package}")
    return BY_KIND.get(kind)


def require_shape(array: Any, shape: tuple[int | None, ...], kinds: str = "f") -> None:
    """Refuse a field that is not an array of this shape (None is any length) and of one of these dtype kinds."""
    if not (
        isinstance(array, np.ndarray)
        and array.dtype.kind in kinds
        and array.ndim == len(shape)
        and all(wanted in (None, found) for wanted, found in zip(shape, array.shape, strict=True))
    ):
        raise ValueError(f"expected an array of shape {shape} and kind {kinds!r}, found {array!r:.60}")
