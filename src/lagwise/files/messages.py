"""Phrases that the reader's messages share."""

from collections.abc import Sequence

from lagwise.core.types import IntArray


def flag(keyword: str, value: object = None) -> str:
    """Name an option for users of the command and of the library alike."""
    dashed = f"--{keyword.replace('_', '-')}"
    if value is None:
        return f"{dashed} ({keyword}= in Python)"
    typed = str(value) if str(value).replace("_", "").isalnum() else repr(str(value))
    return f"{dashed} {typed} ({keyword}={value!r} in Python)"


def quoted(cell: object) -> str:
    """A cell in quotes, cut short, with its control characters spelled out."""
    text = str(cell)
    return repr(text if len(text) <= 40 else f"{text[:37]}...")


def span(unit: str, numbers: Sequence[int] | IntArray) -> str:
    """Name rising line numbers: 'line 4', 'lines 1 to 3', 'line 4 and 7 more'."""
    if len(numbers) == 1:
        return f"{unit} {numbers[0]}"
    if numbers[-1] - numbers[0] == len(numbers) - 1:
        return f"{unit}s {numbers[0]} to {numbers[-1]}"
    return f"{unit} {numbers[0]} and {len(numbers) - 1:,} more"
