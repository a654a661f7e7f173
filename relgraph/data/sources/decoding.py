"""From the bytes of a file to text."""

import codecs
import re

from relgraph.data.remarks import Remarks
from relgraph.errors import ArgumentError

# The mark of little-endian UTF-32 begins with that of UTF-16, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# A byte that is not UTF-8 is decoded to one of these surrogates, and then read as Windows-1252.
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
_AS_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
# Enough for a header and a row or two.
_BYTES_EXAMINED = 400


def decoded(data: bytes, encoding: str | None, remarks: Remarks) -> str:
    """The text in `data`. With no mark and no `encoding` it is UTF-8, or else Windows-1252 with a note."""
    chosen = next((name for mark, name in _MARKS if data.startswith(mark)), encoding or _unmarked_utf16(data))
    try:
        return data.decode(chosen or "utf-8")
    except (LookupError, TypeError):
        raise ArgumentError(f"encoding is {encoding!r}. Name one such as 'utf-8' or 'cp1250'.") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(chosen or "utf-8", "replace").count("\n") + 1
        if chosen:
            raise ArgumentError(
                f"Line {line} of the file is not {chosen}. Give its code page in encoding=, "
                "or save it as UTF-8."
            ) from None
    text = data.decode("utf-8", "surrogateescape")
    word = next(word for word in re.finditer(r"[^\s,;]+", text) if _ESCAPED_BYTE.search(word[0]))
    remarks.note(
        f"The file is not UTF-8, and was read as Windows-1252: line {line} has "
        f"{word[0].translate(_AS_WESTERN)[:40]!r}. If that is wrong, give the code page, "
        "as in encoding='cp1251'."
    )
    return text.translate(_AS_WESTERN)


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and separators in UTF-16 leave every other byte zero."""
    even, odd = data[0:_BYTES_EXAMINED:2], data[1:_BYTES_EXAMINED:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None
