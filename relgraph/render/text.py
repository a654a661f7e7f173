"""Users' text, and numbers, as they appear in a picture or a page."""

import unicodedata

_UNPRINTABLE = {"Cc", "Cs", "Cn"}


def printable(text: object) -> str:
    """`text` with the characters that no font has and XML forbids spelled as escapes. Line breaks stay."""
    return "".join(
        ascii(char)[1:-1] if char != "\n" and unicodedata.category(char) in _UNPRINTABLE else char
        for char in str(text).replace("\r\n", "\n")
    )


def counted(count: int, noun: str) -> str:
    """Such as "1 state" or "1,024 states"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
