"""Text at the borders: the encoding of what comes in, and the safety of what goes out."""

import codecs
import os
import re
from collections.abc import Collection

from dmot_ray.errors import InputError

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_SECRET_NAME = re.compile(r"(TOKEN|PASSWORD|SECRET|SECRET_KEY|ACCESS_KEY)$")
_USER_INFO = re.compile(r"(\w://)[^\s/@:]{1,200}(?::\S{0,500}|(?:@[^\s/@]{0,200}){0,9})@")
# The share key names a view in MLflow's pages, and gives no access.
_SECRET_QUERY = re.compile(
    r"(?i)([?&](?!viewStateShareKey=)\w*(?:token|password|secret|key|sig)\w*=)[^&\s]+"
)
_COMMENT = re.compile(r"(?:^|\s)#.*")
_NON_ASCII_RUN = re.compile(r"[^\x00-\x7f]{3,}")
_UNDECODED = re.compile(r"[\udc80-\udcff]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Read a byte that is not UTF-8 as Windows-1252. Different bytes stay different."""
    if not isinstance(error, UnicodeDecodeError):
        raise error
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error("dmot-windows-1252", _as_windows_1252)


def decoder_for(head: bytes, encoding: str | None = None) -> codecs.IncrementalDecoder:
    """Return a decoder for a file that starts with `head`.

    A byte-order mark decides, then `encoding`, then the zero bytes of UTF-16. Otherwise the file
    is UTF-8, in which any other byte is read as Windows-1252.
    """
    name = next((name for mark, name in _MARKS if head.startswith(mark)), encoding)
    even, odd = head[0:2000:2], head[1:2000:2]
    if name is None and max(even.count(0), odd.count(0)) > len(even) / 2:
        name = "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    try:
        b"".decode(name or "utf-8")
        "".encode(name or "utf-8")
        lenient = name in (None, "utf-8-sig")
        return codecs.getincrementaldecoder(name or "utf-8")(
            "dmot-windows-1252" if lenient else "strict"
        )
    except LookupError as error:
        raise InputError(f"unknown encoding '{encoding}'; try cp1250, cp1251 or cp932.") from error


def foreign_line(content: bytes) -> int | None:
    """Return the first line of a config with words in neither Unicode nor Windows-1252.

    Western words have accents one or two at a time; other code pages give longer runs of bytes
    that are not UTF-8. Comments do not count.
    """
    if b"\0" in content or content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return None
    for number, line in enumerate(content.splitlines(), 1):
        text = _COMMENT.sub("", line.decode("utf-8-sig", "surrogateescape"))
        if any(_UNDECODED.search(run) for run in _NON_ASCII_RUN.findall(text)):
            return number
    return None


def printable(text: str) -> str:
    """Return text with no control character but the line feed, and no password of a URL."""
    return _CONTROL.sub("\ufffd", redact(text))


def redact(text: str) -> str:
    """Hide the credentials in URLs, and the value of any secret in the environment."""
    for name, value in os.environ.items():
        if len(value) >= 6 and _SECRET_NAME.search(name):
            text = text.replace(value, "***")
    return _SECRET_QUERY.sub(r"\1***", _USER_INFO.sub(r"\1***@", text))


def span_text(counts: Collection[int]) -> str:
    """Return the least and the most of some counts, as in "4 to 1,200"; or the only one."""
    return " to ".join(f"{count:,}" for count in sorted({min(counts), max(counts)}))
