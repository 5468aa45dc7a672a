"""Text as editors and spreadsheets save it."""

import codecs

from ...errors import check_limit
from ...limits import Limits
from .variables import Upload

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and len(data) > 3 and data[:4].count(0) == 2:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if encoding:
        return data.decode(encoding, "replace")
    try:
        return data.decode().lstrip("\ufeff")
    except UnicodeDecodeError:
        # Numbers are ASCII in every legacy code page; only titles can differ.
        return data.decode("cp1252", "replace")


def looks_like_text(head: bytes) -> bool:
    return all(character >= " " or character in "\t\r\n\f\x1a" for character in decode(head))


def check_size(size: int, limits: Limits, field: str) -> None:
    check_limit(field, "bytes of text", size, limits.max_text_bytes, "max_text_bytes")


def read_bytes(upload: Upload, limits: Limits, field: str) -> bytes:
    check_size(upload.size, limits, field)
    return upload.head(upload.size)
