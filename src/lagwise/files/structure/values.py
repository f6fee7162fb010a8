"""Turn a table's columns into numbers: settle the decimal mark, leave out text, and report what is suspect."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd

from lagwise.core.errors import DataWarning, InputError, listing, log, plural, warn
from lagwise.core.types import Array
from lagwise.files.cells import Markers, Number, decimal_mark, is_missing, number, truth
from lagwise.files.kinds import MISSING, TEXT, has_digit, kind
from lagwise.files.messages import flag, quoted
from lagwise.files.options import Options
from lagwise.files.table import Table, is_empty, is_text
from lagwise.files.write import unguarded

_NOT_PLAIN = {decimal: re.compile(rf"[^0-9eE+\-{decimal}\n]") for decimal in ".,"}
_SENTINEL = re.compile(
    r"-9{2,}(\.9+)?|9{3,}(\.9+)?|99\.9+|-(8{3,}|7{3,}|[67]9{3,}|3276[78]|9{3,}\.25)|32767|65535|1e\+20|.*e\+3\d+"
)
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
# A name under which 293K is a temperature.
_KELVIN = re.compile(r"(?i:(?<![a-z])temp|kelvin)|[(\[]K[)\]]|^T(\d*|min|max|_.+)$")
_SUFFIX_STEP = 1000  # from one suffix to the next: real abbreviations skip no whole step
_LEAST_PLAIN = 3  # different numbers, which show the size of a column's values
_VOTES = 15  # cells that prove a decimal mark: enough to outvote a few typed the other way


class Numbers:
    """Reads columns of one table as numbers, and says each guess once."""

    def __init__(self, table: Table, options: Options) -> None:
        self._table = table
        self._options = options
        self._said: set[str] = set()

    def of(self, names: Sequence[str], needed: bool) -> dict[str, Array]:
        """The columns that hold numbers. Unless `needed`, those that are text or empty are left out."""
        found = {}
        wordy = []
        empty = []
        for name in names:
            values = self.column(name, needed)
            if values is None:
                wordy.append(name)
            elif np.isnan(values[0]) and np.isnan(values).all():
                empty.append(name)
            else:
                found[name] = values
        if needed and empty:
            raise InputError(f"the column {quoted(empty[0])} has no values. Name another.")
        for left_out, reason in (
            (wordy, "text"),
            ([name for name in empty if name not in self._table.unnamed], "empty"),
        ):
            if left_out:
                log.info(f"Left out as {reason}: {listing(left_out, 8)}.")
        return found

    def column(self, name: str, needed: bool = True) -> Array | None:
        """One column as numbers. A word among them is refused; a column of words is None unless it is needed."""
        cells = self._table[name]
        if cells.dtype.kind == "M":
            if needed:
                raise InputError(f"the column {quoted(name)} holds times, not values. Name it with {flag('time')}.")
            return None
        values = self._from_text(name, cells, needed) if is_text(cells) else np.asarray(cells, float)
        if values is None:
            return None
        if self._options.missing.numbers:
            values = np.where(np.isin(values, self._options.missing.numbers), np.nan, values)
        if (infinite := np.isinf(values)).any():
            where = self._table.place(infinite.argmax())
            warn(
                DataWarning,
                f"{quoted(name)} has {plural(infinite.sum(), 'infinite value')}, the first on {where}, "
                "read as missing.",
            )
            values = np.where(infinite, np.nan, values)
        return values

    def categories(self, name: str) -> tuple[Array, tuple[str, ...]] | None:
        """The codes and the labels of a column that names categories. An empty cell, or a missing value, has code 0.

        A column with more different numbers than words is one of numbers with faults, and gives None.
        """
        cells = self._table[name]
        if not is_text(cells):
            return None
        codes, distinct = pd.factorize(cells)
        texts = ["" if is_missing(cell, self._options.missing) else unguarded(cell) for cell in distinct]
        filled = [text for text in texts if text]
        decimal = self._options.decimal or ("," if _vote(filled) == "," else ".")
        readings = _readings(name, np.array(filled, object), decimal, Markers())
        words = [text for text, reading in zip(filled, readings, strict=True) if reading is None]
        if not words or 2 * len(words) < len(filled) or None not in map(truth, filled):
            return None
        texts = _spelt_alike(name, texts, np.bincount(codes))
        labels = ("", *sorted(set(texts) - {""}))
        return pd.Index(labels).get_indexer(pd.Index(texts)).astype(float)[codes], labels

    def presence(self, name: str) -> Array:
        """1 where a column has anything, and NaN where it has a missing value: all that counting needs."""
        cells = self._table[name]
        if not is_text(cells):
            return np.where(is_empty(cells) | np.isin(cells, self._options.missing.numbers), np.nan, 1.0)
        codes, distinct = pd.factorize(cells)
        return np.array([np.nan if is_missing(cell, self._options.missing) else 1.0 for cell in distinct])[codes]

    def _from_text(self, name: str, cells: Array, needed: bool) -> Array | None:
        joined = "\n".join(cells)
        decimal = self._decimal(name, cells, joined)
        if not _NOT_PLAIN[decimal].search(joined):
            try:
                plain = joined.replace(",", ".").split("\n") if decimal == "," else cells
                return np.array([cell or "nan" for cell in plain], float).reshape(cells.shape)
            except ValueError:
                pass
        codes, distinct = pd.factorize(cells)
        readings = _readings(name, distinct, decimal, self._options.missing)
        # Labels such as <18 or 5K look like numbers, but do not show that their column holds any.
        sure = np.array([_is_plain(reading) for reading in readings])[codes]
        if not needed and not sure.any() and any(reading and reading.bound for reading in readings):
            return None
        words = np.array([reading is None for reading in readings])[codes]
        if words.any():
            truths = [np.nan if is_missing(cell, self._options.missing) else truth(cell) for cell in distinct]
            if None not in truths:
                log.info(f"{quoted(name)} is read as 1 for true or yes, and 0 for false or no.")
                return np.array(truths)[codes]
        values = np.array([np.nan if reading is None else reading.value for reading in readings])[codes]
        if words.any():
            self._refuse_words(name, words, int(sure.sum()), needed)
            return None
        self._check_marks(name, readings, codes)  # type: ignore[arg-type]
        return values

    def _refuse_words(self, name: str, words: Array, numbers: int, needed: bool) -> None:
        """Raise, unless the column is text that nobody asked for."""
        cells = self._table[name]
        row = int(words.argmax())
        # One marker for a missing value, such as "offline", may outnumber the readings.
        if needed or numbers >= min(words.sum(), 3 * len(set(cells[words]))):
            remedy = "Name a column of numbers."
            if numbers or decimal_mark(cells[row]):
                remedy = remedy_for(cells[row], self._is_among_words(name, row))
            raise InputError(
                f"{self._table.place(row)} has {quoted(cells[row])} in the column {quoted(name)}, "
                f"which is not a number. {remedy}"
            )
        if numbers:
            where = self._table.place(row)
            warn(
                DataWarning,
                f"{quoted(name)} has some numbers but is left out for its text: {quoted(cells[row])} on {where}.",
            )

    def _is_among_words(self, name: str, row: int) -> bool:
        """Whether the cell's row has other cells, and none of them is a value or the same word."""
        others = [self._table[other][row] for other in self._table.names if other != name]
        return bool(others) and all(
            isinstance(cell, str) and kind(cell) in (TEXT, MISSING) and cell != self._table[name][row]
            for cell in others
        )

    def _check_marks(self, name: str, readings: Sequence[Number], codes: Array) -> None:
        marks = [reading.unit for reading in readings]
        if any(unit[-1:] == "B" for unit in marks):  # beside 3 MB, 512B is no number of billions
            marks = [reading.unit or reading.scale for reading in readings]
        units = list(dict.fromkeys(filter(None, marks)))
        if len(units) > 1:
            row = np.argmax(codes == marks.index(units[1]))
            raise InputError(
                f"the column {quoted(name)} is in {units[0]}, but {self._table.place(row)} is in {units[1]}. "
                "Convert the values to one unit."
            )
        if units == ["%"] and any(not reading.unit and reading.value == reading.value != 0 for reading in readings):
            warn(DataWarning, f"Only some cells of {quoted(name)} have a percent sign. 5% and 5 are both read as 5.")
        elif units:
            self._say(f"Numbers are read as they stand, without the {units[0]} beside them.")
        if any(reading.note for reading in readings):
            self._say("Flags beside numbers, such as p for provisional, are ignored.")
        if any(reading.scale for reading in readings):
            self._say("K, M, B and T after a number stand for thousands, millions, billions and trillions.")
            self._check_suffixes(name, readings, codes)
        if any(reading.bound for reading in readings):
            self._say("Values under a limit, such as <1, are read as half of it, and those over one as the limit.")

    def _check_suffixes(self, name: str, readings: Sequence[Number], codes: Array) -> None:
        """Warn of a letter that lifts its number far above all the plain ones, as a gauge's flag B for ice would."""
        sizes = np.abs([reading.value for reading in readings])
        plain = np.array([not reading.scale for reading in readings]) & (sizes > 0)
        lettered = np.array([len(reading.scale.strip()) == 1 for reading in readings]) & (sizes > 0)
        if plain.sum() >= _LEAST_PLAIN and lettered.any() and sizes[lettered].min() > _SUFFIX_STEP * sizes[plain].max():
            row = int(lettered[codes].argmax())
            warn(
                DataWarning,
                f"{quoted(self._table[name][row])} on {self._table.place(row)} is read as "
                f"{readings[codes[row]].value:,.0f}, far from the plain numbers of {quoted(name)}. "
                "If the letter is a flag and no multiplier, delete it.",
            )

    def _decimal(self, name: str, cells: Array, joined: str) -> str:
        if self._options.decimal:
            return self._options.decimal
        usual = self._table.sep in (",", None) and not self._has_commas and not points_may_group(cells)
        if "," not in joined and ("." not in joined or usual):
            return "."
        mark = _vote(cells)
        if mark == "?":
            mark = self._proven_elsewhere or self._by_custom(name, cells)
        if mark == ",":
            self._say("The decimal mark is a comma.")
        return mark or "."

    @cached_property
    def _has_commas(self) -> bool:
        return any("," in "".join(column[:2000]) for column in self._table.columns if is_text(column))

    @cached_property
    def _proven_elsewhere(self) -> str | None:
        marks = {_vote(column[:2000]) for column in self._table.columns if is_text(column)} | {self._table.decimal}
        marks -= {None, "?"}
        if self._table.sep is None and "," in marks:  # a workbook's true numbers say nothing of its text
            return ","
        return marks.pop() if len(marks) == 1 else None

    def _by_custom(self, name: str, cells: Array) -> str:
        """The mark where each number reads both ways, as 1,234 does: by the separator, unless the sizes disagree."""
        row = next(row for row, cell in enumerate(cells) if decimal_mark(cell) == "?")
        cell = cells[row]
        sep = self._table.sep
        written, other = (",", ".") if "," in cell else (".", ",")
        # Beside 987, 1.012 is likely a thousand; a column of three decimals would have 987.000.
        grouped = any(re.fullmatch(r"\D*\d{3}\D*", cell) and not decimal_mark(cell) for cell in cells)
        if written == "," and (sep == "," or (grouped and sep != ";")):
            self._say(f"Commas group thousands, as in {quoted(cell)}. If not, pass {flag('decimal', ',')}.")
            return other
        if written == "." and sep == ",":
            grouped = points_may_group(cells)  # points are so usual here that it takes more evidence to overrule them
        if not grouped and (written == ",") == (sep == ";"):
            self._say(f"{quoted(cell)} is read as a number with decimals. If not, pass {flag('decimal', other)}.")
            return written
        raise InputError(
            f"{self._table.place(row)} has {quoted(cell)} in the column {quoted(name)}, and nothing shows whether "
            f"{written!r} marks decimals or thousands. Pass the decimal mark, '.' or ',', as {flag('decimal')}."
        )

    def _say(self, guess: str) -> None:
        if guess[:12] not in self._said:
            self._said.add(guess[:12])
            log.info(guess)


def remedy_for(cell: str, among_words: bool = False) -> str:
    """What to do about a cell that is no number, among others that are. Only a short word can mean "missing"."""
    if decimal_mark(cell):
        return f"Write all the numbers with one decimal mark, or pass {flag('decimal')}."
    if among_words or len(cell.split()) > 2:
        return f"If it is a title or a note, delete it; if another table starts there, name one with {flag('header')}."
    if has_digit(cell):
        return "Write it as a plain number."
    return f"Correct it, or if it marks a missing value, pass {flag('missing', cell[:40])}."


def _spelt_alike(name: str, texts: list[str], counts: Array) -> list[str]:
    """Texts that differ only in letter case, spaces or a full stop, each in the commonest of those spellings."""
    keys = [" ".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip(".") for text in texts]
    spellings = {keys[position]: texts[position] for position in np.argsort(counts, kind="stable")}
    if changed := [text for text, key in zip(texts, keys, strict=True) if spellings[key] != text]:
        log.info(f"In {quoted(name)}, the commonest spelling is taken for {listing(changed, 4)}.")
    return [spellings[key] for key in keys]


def _is_plain(reading: Number | None) -> bool:
    return reading is not None and reading.value == reading.value and not (reading.scale or reading.bound)


def _readings(name: str, cells: Array, decimal: str, missing: Markers) -> list[Number | None]:
    """Each cell's number, NaN for a missing value, or None for a word. A word that follows every number is its unit."""
    readings = [Number(np.nan) if is_missing(cell, missing) else number(cell, decimal) for cell in cells]
    odd = [position for position, reading in enumerate(readings) if reading is None or reading.scale]
    if not odd:
        return readings
    suffix = "K" if _KELVIN.search(name) else " " + cells[odd[0]].rpartition(" ")[2]
    unit = suffix.strip()
    usual = len(odd) > max(len(cells) / 2, 2) or suffix == "K"
    if usual and unit[:1].isalpha() and all(cells[position].endswith(suffix) for position in odd):
        for position in odd:
            found = number(cells[position].removesuffix(unit).rstrip(), decimal)
            readings[position] = found and found._replace(unit=unit)
    return readings


def points_may_group(cells: Sequence[str] | Array) -> bool:
    """Whether the sizes of the first cells agree only if points group thousands, as with 1.023 beside 976."""
    pointed = [cell for cell in cells[:2000] if "." in cell and cell.strip(".")]
    if not pointed or not all(map(_THOUSANDS.fullmatch, pointed)):
        return False
    plain = [int(cell) for cell in cells[:2000] if len(cell) == 3 and cell.isdecimal() and cell != "999"]
    return bool(plain) and max(plain) > 30 * np.median([abs(float(cell)) for cell in pointed])


def _vote(cells: Iterable[str]) -> str | None:
    """The decimal mark that most of the first telling cells prove; "?" if all read both ways; None if none has one."""
    marks = (mark for mark in map(decimal_mark, cells) if mark)
    first = next(marks, None)
    votes = Counter(islice((mark for mark in marks if mark != "?"), _VOTES))
    if first in (".", ","):
        votes[first] += 1
    return votes.most_common(1)[0][0] if votes else first


def warn_of_sentinels(columns: dict[str, Array]) -> None:
    """Warn of a value such as -999 that lies far from all others, and so likely marks a missing value."""
    suspects: dict[str, list[str]] = {}
    for name, values in columns.items():
        if values.dtype.kind == "c":
            continue
        for extreme in {np.fmin.reduce(values), np.fmax.reduce(values)}:
            if _SENTINEL.fullmatch(text := f"{extreme:.10g}") and _stands_apart(extreme, values):
                suspects.setdefault(text if float(text) == extreme else str(extreme), []).append(name)
    for text, names in suspects.items():
        warn(
            DataWarning,
            f"{text} lies far from the other values of {listing(names, 4)}. "
            f"If it marks a missing value, pass --missing={text} (missing={text} in Python).",
        )


def _stands_apart(extreme: float, values: Array) -> bool:
    others = values[(values != extreme) & (values == values)]
    if len(others) < 2:
        return False
    low = others.min()
    high = others.max()
    return bool(extreme < 0 <= low or max(low - extreme, extreme - high) > (high - low) / (2 if extreme < 0 else 1))
