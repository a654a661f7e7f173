"""When two spellings are one name."""

import re
import unicodedata

PLAINLY_UP = {"up", "working", "running", "operating", "ok"}
# Words that show that a column holds the states of a unit, and not the causes of its outages.
LIKELY_UP = PLAINLY_UP | {
    *("run", "operational", "operation", "in operation", "in service", "available", "online", "uptime"),
    *("production", "producing", "productive", "betrieb", "in betrieb", "produktion", "marche", "en marche"),
}
WARNING = re.compile(r"warn(ing|ung)?|info(rmation(al)?)?")

_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")
_STROKES = str.maketrans("łøđı", "lodi")
_INVISIBLE = dict.fromkeys([0, 0x200B, 0xFEFF])


def tidy(value: object) -> str:
    """A cell as a name: trimmed, with plain spaces and composed accents. The number 1.0 is "1"."""
    text = str(int(value) if isinstance(value, float) and value.is_integer() else value)
    if not (text.isascii() and text.isprintable()):
        text = _COLOUR_CODE.sub("", text).translate(_INVISIBLE).replace("\xa0", " ")
        text = unicodedata.normalize("NFC", text)
    return text.strip()


def state_key(value: object) -> str:
    """A key for comparing states, which ignores case, width, spacing and a closing full stop."""
    key = " ".join(unicodedata.normalize("NFKC", tidy(value)).casefold().split())
    return key.removesuffix(".") or key


def header_key(value: object) -> str:
    """The same for a column, in whose name an underscore is a space."""
    return state_key(str(value).replace("_", " "))


def unaccented(text: str) -> str:
    """`text` in lower case and without accents, which exports often lose."""
    letters = unicodedata.normalize("NFKD", text.casefold().translate(_STROKES))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
