"""Turn text in any common encoding into UTF-8."""

import codecs
import io
import re
from itertools import islice

from lagwise.core.errors import InputError, log
from lagwise.files.messages import flag

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Left to choose among all encodings, charset-normalizer misreads short files.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "cp950"]
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{3}|[^\x00-\x7f]{4}|[^\W\d][¹³¿¡£¥¯¾¼±][a-zà-ÿ]|[a-z][¹Ÿ]|\ufffd|[ƒˆ‰‹›‚„†‡][^\x00-\x7f]"
)
_STRAY = re.compile("[\udc80-\udcff]")
_BEYOND_ASCII = re.compile(r"[^\x00-\x7f]")


def marked_encoding(start: bytes) -> str | None:
    """The encoding that the first bytes show: by a byte-order mark, or by the zero bytes of UTF-16."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even = start[0:200:2]
    odd = start[1:200:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros) and 0 not in letters:
            return encoding
    return None


def code_page(data: bytes) -> str:
    """The likeliest legacy encoding of bytes that are not UTF-8."""
    sample = b"\n".join(islice((line[:2000] for line in io.BytesIO(data) if not line.isascii()), 200))
    encoding = "cp1252"
    if _NOT_WESTERN.search(sample.decode(encoding, "replace")):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        encoding = encoding if best is None else best.encoding
    log.info(f"The text is not UTF-8, and is read as {encoding}. If names look wrong, pass {flag('encoding')}.")
    return encoding


def as_utf8(data: bytes, encoding: str | None) -> bytes:
    """The text in UTF-8, without a byte-order mark or the padding that loggers and DOS leave at the end."""
    marked = marked_encoding(data[:200])
    if marked and (encoding is None or encoding.startswith("utf")):
        encoding = marked
    if encoding is not None:
        data = _recoded(data, encoding)
    elif not data.isascii() and not _is_utf8(data):
        _refuse_binary(data.rstrip(b"\0"))
        data = _from_legacy(data)
    if codecs.BOM_UTF8[:1] in data:  # files that were joined have a mark at each seam
        data = data.replace(codecs.BOM_UTF8, b"")
    data = data.rstrip(b"\0\x1a")
    _refuse_binary(data)
    return data


def _from_legacy(data: bytes) -> bytes:
    text = data.decode(errors="surrogateescape")
    strays = len(_STRAY.findall(text, 0, 2**22))
    if len(_BEYOND_ASCII.findall(text, 0, 2**22)) > 2 * strays:
        log.info("The text is UTF-8 but for some bytes, which are read as cp1252.")
        return _STRAY.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text).encode()
    return _recoded(data, code_page(data))


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _recoded(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"line {line} is not {encoding} text. Pass the right {flag('encoding')}.") from None


def _refuse_binary(data: bytes) -> None:
    if (at := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, at) + 1
        raise InputError(
            f"line {line} holds a zero byte, so the file is damaged or is not text. "
            f"Save it again as CSV, or pass {flag('encoding')}."
        )
