"""What one cell says: a missing value, or a number in any of the ways that people write one."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

MISSING_WORDS = (
    *("", "NA", "N/A", "n.a.", "n.a", "NaN", "-nan", "NaT", "<NA>", "null", "\\N", "None", "nil", "missing", "(NA)"),
    *("n/d", "n.d.", "nd", "k.A.", "s/o", "no data", "not available", "undefined", "#N/A N/A"),
    *("-", "--", "---", "–", "—", "−", ".", "..", "...", "…", ":", "?", "*", "**", "***", "****", "*****"),
    *("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!", "#NV", "#N/D", "#NAAM?", "#N/B"),
)
_MISSING = frozenset(word.casefold() for word in MISSING_WORDS)
# Spreadsheet errors in any language, a column too narrow to show its number, and Eurostat's flagged missing values.
_ODD_MISSING = re.compile(r"#[¡¿]?[^\W\d][\w/]*[!?]|#{3,}|err:\d{3}|: [a-z@]{1,3}|[$€£]\s*-|-\s*[$€£]|-{4,}|\*{6,}")
_INFINITY = re.compile(r"[+-]?(inf|infinity|∞)", re.IGNORECASE)
_TRUTHS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0, "wahr": 1.0, "falsch": 0.0, "vrai": 1.0, "faux": 0.0}

_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–‒‐‑－", "-")
    | dict.fromkeys("\xa0\u202f\u2009\u2007\u3000", " ")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff", "")
    | {"’": "'", "．": ".", "，": ",", "＋": "+", "％": "%", "￥": "¥"}
)
_CURRENCY = (
    r"[A-Z]{0,2}\$|[€£¥₹₽₩₺₪฿₫₴₦¢]|USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|INR|SEK|NOK|DKK|PLN|kr\.?|zł|Kč|Ft|Fr\.|Rs\.?"
)
UNIT = (
    r"%|‰|[°º] ?[CFK]?|℃|[kMGT]?Wh?|[km]?VAr?h?|[mk]?V|mA|[kM]?Hz|[hkM]?Pa|m?bar|psi|pp[mb]|dBm?|rpm|[kmµ]g|lbs?|[kcm]m"
    r"|m[23²³](?:/[sh])?|m/s|km/h|mph|m[lL]|ms|[kMGT]B|[µμum]g/m[3³]|W/m[2²]"
)
_POWERS = {
    **dict.fromkeys(("k", "K", "Tsd", "Tsd.", "thousand"), 3),
    **dict.fromkeys(("M", "mn", "mln", "Mio", "Mio.", "million"), 6),
    **dict.fromkeys(("B", "bn", "bln", "Mrd", "Mrd.", "billion"), 9),
    **dict.fromkeys(("T", "tn", "trillion"), 12),
}
_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_DECORATED = re.compile(
    rf"""(?:(?P<bound>[<>]=?|[≤≥])|(?P<early_note>[*~≈]))?
    (?P<bracket>\()?\ *(?P<sign>[+-])?\ *(?P<before>{_CURRENCY}|%)?\ *(?P<late_sign>[+-])?
    (?P<digits>[.,]?\d(?:[\d.,'\ ]*\d)?\.?)(?:[eED](?P<power>[+-]?\d+))?
    (?P<last_sign>-)?(?P<scale>\ ?(?:{"|".join(map(re.escape, _POWERS))}|(?(before)m|(?!)))(?![A-Za-z]))?
    \ *(?P<after>{_CURRENCY}|{UNIT.replace(" ", "[ ]")})?(?(bracket)\))
    (?P<note>\ [bdeprsu]{{1,3}}|\ ?[(\[][a-zA-Z][)\]]|\ ?[*\#†‡§^ᵖᵉʳ]{{1,3}}
    |\ ?\[\d\d?\]|\ ?[¹²³⁴⁵⁶⁷⁸⁹]⁾  # a footnote; without its bracket, 12³ may be a power
    |(?:(?<=[.,]\d)|(?<=[.,]\d\d))[eprEPR])?""",
    re.VERBOSE,
)
_DIGITS = {
    decimal: re.compile(
        rf"(?P<whole>\d*|[1-9]\d{{0,2}}(?P<group>[{group}' ])(?:\d{{3}}(?P=group))*\d{{3}}|[1-9]\d?(?:,\d\d)+,\d{{3}})"
        rf"(?:[{decimal}](?P<fraction>\d*))?"
    )
    for decimal, group in (".,", ",.")
}
_COMPLEX = re.compile(r"\(?[\d.eE+\- ]*[\d.] ?\*?(?:[ijIJ]|im)\)?")
_LONGEST = 80  # no number is longer, and the patterns above need not face longer text


class Number(NamedTuple):
    value: float | complex
    unit: str = ""  # a currency, a percent sign or a unit that stood beside the digits
    note: str = ""  # a statistician's flag, such as "p" for provisional
    scale: str = ""  # a suffix such as K or M, as it was written, which the value already allows for
    bound: str = ""  # < or >, if the cell gives only a limit


class Markers(NamedTuple):
    """The user's own signs for a missing value."""

    words: frozenset[str] = frozenset()
    numbers: tuple[float | complex, ...] = ()

    @classmethod
    def of(cls, markers: Iterable[object]) -> "Markers":
        words = [str(marker).strip() for marker in markers]
        numbers = [number(word, ".") or number(word, ",") for word in words]
        return cls(frozenset(word.casefold() for word in words), tuple(found.value for found in numbers if found))


def is_missing(text: str, missing: Markers) -> bool:
    folded = text.casefold()
    return folded in _MISSING or folded in missing.words or _ODD_MISSING.fullmatch(folded) is not None


def truth(text: str) -> float | None:
    return _TRUTHS.get(text.casefold())


def number(text: str, decimal: str) -> Number | None:
    """The number in a trimmed cell whose decimal mark is `decimal`, or None if there is none."""
    if len(text) > _LONGEST:
        return None
    if decimal == "." and _PLAIN.fullmatch(text):
        return Number(float(text))
    text = (text if text.isascii() else text.translate(_TYPOGRAPHY)).removeprefix("'")
    if decorated := _DECORATED.fullmatch(text):
        return _decorated_number(decorated, decimal)
    if _INFINITY.fullmatch(text):
        return Number(math.inf)
    return _complex(text, decimal)


def _decorated_number(parts: re.Match[str], decimal: str) -> Number | None:
    digits = _DIGITS[decimal].fullmatch(parts["digits"])
    signs = [sign for sign in parts.group("bracket", "sign", "late_sign", "last_sign") if sign]
    if digits is None or len(signs) > 1:
        return None
    whole = re.sub(r"\D", "", digits["whole"])
    scale = parts["scale"] or ""
    power = int(parts["power"] or 0) + (_POWERS.get(scale.strip(), 6) if scale else 0)  # $5m has millions
    size = float(f"{whole or 0}.{digits['fraction'] or 0}e{power}")
    value = -size if signs and signs != ["+"] else size
    bound = parts["bound"] or ""
    # The middle of the range from zero, which is the custom for readings under a limit of detection.
    if bound[:1] in ("<", "≤") and value > 0:
        value /= 2
    unit = (parts["before"] or "") + (parts["after"] or "")
    return Number(value, unit, (parts["note"] or parts["early_note"] or "").strip(), scale, bound)


def _complex(text: str, decimal: str) -> Number | None:
    if decimal == ",":
        text = text.translate({ord(","): ".", ord("."): ","})
    if not _COMPLEX.fullmatch(text):
        return None
    try:
        return Number(complex(re.sub(r" ?\*?(im|[iIJj])", "j", re.sub(r" *([+-]) *", r"\1", text)).replace("+-", "-")))
    except ValueError:
        return None


def either_number(text: str) -> float:
    """The real number in a cell under whichever mark reads it, or NaN: good enough to judge what a column is."""
    found = number(text, ".") or number(text, ",")
    return found.value.real if found else math.nan


def decimal_mark(text: str) -> str | None:
    """The mark that the cell proves; "?" if it reads both ways, as 1,234 does; None if it says nothing."""
    if "." not in text and "," not in text:
        return None
    point = number(text, ".")
    comma = number(text, ",")
    if point and comma:
        return "?" if point.value != comma.value else None
    return "." if point else "," if comma else None
