"""Gather the messages of many fits, so that each kind is given once."""

import re
from collections.abc import Iterable
from typing import Any, TypeVar

_Category = TypeVar("_Category")
_NUMBERS = re.compile(r"[-+]?\d[\d,.e+-]*|s\b")  # with the plurals that go with them
_NAMES = re.compile(r"(?<!\w)'[^']*'(, '[^']*')*( and '[^']*')?")
_MOST_VARIANTS = 3  # of a message that differ in the names they quote; ten inputs could make a thousand


def alike(messages: Iterable[tuple[Any, _Category, str]]) -> list[tuple[_Category, dict[Any, str]]]:
    """Group (source, category, text) by all but the text's numbers. Each group maps its sources to their texts.

    Where many groups would differ only in the names that they quote, they are one.
    """
    kinds: dict[tuple[_Category, str], dict[str, dict[Any, str]]] = {}
    for source, category, text in messages:
        variants = kinds.setdefault((category, _NUMBERS.sub("", _NAMES.sub("", text))), {})
        variants.setdefault(_NUMBERS.sub("", text), {}).setdefault(source, text)
    groups = []
    for (category, _), variants in kinds.items():
        if len(variants) <= _MOST_VARIANTS:
            groups += [(category, texts) for texts in variants.values()]
        else:
            merged: dict[Any, str] = {}
            for texts in variants.values():
                merged |= {source: text for source, text in texts.items() if source not in merged}
            groups.append((category, merged))
    return groups
