"""An XML file as elements that know their lines. No entity is expanded, and no other file is opened."""

import codecs
import contextlib
import math
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

from relgraph.errors import ArgumentError, ModelError, suggestion

# The largest published trees have under 1 MB. As elements, a file takes about twenty times its size.
_MOST_BYTES = 50_000_000
# So many gates and events take most of a minute to read and solve. Published trees have a few thousand.
MOST_EVENTS = 200_000
_INPUT = re.compile(r"""<!--.*?(?:-->|\Z)|<(?:gate|basic-event|event)\s+name=["']([^"']+)""", re.DOTALL)
# A file begins with a byte order mark or with "<". Those of UTF-32 begin as those of UTF-16 do, so they go
# first.
_BEGINNINGS = (
    ((codecs.BOM_UTF32_LE, b"<\0\0\0"), "utf-32-le"),
    ((codecs.BOM_UTF32_BE, b"\0\0\0<"), "utf-32-be"),
    ((codecs.BOM_UTF16_LE, b"<\0"), "utf-16-le"),
    ((codecs.BOM_UTF16_BE, b"\0<"), "utf-16-be"),
)
# How gzip and zip files begin.
_PACKED = (b"\x1f\x8b", b"PK\x03\x04")
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.:-]+)""")
_DECLARATION = re.compile(r"\A[\s\ufeff]*<\?xml\s[^>]*\?>")
_ENTITY = re.compile(
    r"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:]]>|\Z)|&(?!(?:lt|gt|amp|quot|apos);|#)([^\s;&]+);", re.DOTALL
)
# Bytes that are not UTF-8, in a file that names no other encoding.
_AS_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_DOCUMENTATION = ("label", "attributes")


class Element(NamedTuple):
    """Its `children` are those that have a meaning: free attributes are left out, and a `label` is apart."""

    tag: str
    attributes: dict[str, str]
    children: list["Element"]
    file: str
    line: int
    label: str = ""

    def __str__(self) -> str:
        return (
            f"<{self.tag} name={self.attributes['name']!r}>" if "name" in self.attributes else f"<{self.tag}>"
        )

    @property
    def place(self) -> str:
        """Its file and line."""
        return f"{self.file}, line {self.line}"

    def fault(self, text: str) -> ModelError:
        """An error that opens with the element and its place."""
        return ModelError(f"{self.place}: {self} {text}")

    def required(self, attribute: str) -> str:
        """The value of an attribute that it must have."""
        if not self.attributes.get(attribute):
            raise self.fault(f'has no {attribute}. Add {attribute}="...".')
        return self.attributes[attribute]

    def require(self, attributes: Collection[str] = (), least: int = 0, most: float = 0) -> None:
        """Refuse any other attributes, and another number of children."""
        for name in self.attributes.keys() - attributes:
            if not name.startswith(("xmlns", "xsi:", "xml:")):
                hint = suggestion(name, attributes) if attributes else "Remove it."
                raise self.fault(f"has the attribute {name!r}, which the format does not have there. {hint}")
        if not least <= len(self.children) <= most:
            if least == most:
                wanted = str(least)
            else:
                wanted = f"at least {least}" if len(self.children) < least else f"at most {most}"
            raise self.fault(f"has {len(self.children)} elements in it, and must have {wanted}.")

    def truth(self) -> bool:
        """The value of a constant."""
        self.require(["value"])
        if (value := self.required("value").lower()) not in ("true", "false", "1", "0"):
            raise self.fault(f'has the value {value!r}. It must be "true" or "false".')
        return value in ("true", "1")

    def descendants(self) -> Iterator["Element"]:
        """Itself and all in it, each after its children."""
        waiting = [(self, False)]
        while waiting:
            element, is_done = waiting.pop()
            if is_done or not element.children:
                yield element
            else:
                waiting += [(element, True), *((child, False) for child in reversed(element.children))]


def read_document(path: Path, most_inputs: float = math.inf) -> Element:
    """The root of a file, whose gates may have at most so many different inputs."""
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise ArgumentError(
            f"Cannot read {str(path)!r}: {error.strerror}. Give the path of an XML file."
        ) from None
    if len(data) > _MOST_BYTES:
        raise ArgumentError(
            f"{path.name} has over {_MOST_BYTES:,} bytes, the limit. Leave out the trees that are not wanted."
        )
    if data.startswith(_PACKED):
        raise ArgumentError(f"{path.name} is compressed. Unpack it, and give the XML file.")
    # The declaration's lines are kept, but not the encoding that it names.
    text = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), _decoded(data, path.name))
    text = text.lstrip("\ufeff")
    if "&" in text:
        for found in _ENTITY.finditer(text):
            if entity := found[1]:
                raise _entity_error(path.name, text.count("\n", 0, found.start()) + 1, entity)
    # Counting inputs takes a tenth as long as parsing, so a tree that is too large is refused early.
    if (inputs := len(set(_INPUT.findall(text)) - {""})) > most_inputs:
        raise too_many_events(path.name, inputs)
    return _parsed(text, path.name)


def too_many_events(files: str, count: int) -> ModelError:
    """The refusal of a tree with more than `MOST_EVENTS`."""
    return ModelError(
        f"{files}: the tree has {count:,} gates and events, and the limit is {MOST_EVENTS:,}. Read the "
        "branches one at a time, by naming a lower gate in top=."
    )


def _decoded(data: bytes, name: str) -> str:
    """A file's text. UTF-8 is tried before the declared encoding, as an editor may have saved it anew."""
    wide = [encoding for beginnings, encoding in _BEGINNINGS if data.startswith(beginnings)]
    declared = [found[1].decode() for found in [_DECLARED.match(data)] if found]
    narrow = [
        codec for codec in declared if not codec.lower().startswith(("utf", "ucs", "unicode", "us-", "ascii"))
    ]
    for encoding in (choices := wide[:1] or ["utf-8", *narrow]):
        with contextlib.suppress(UnicodeError, LookupError):
            return data.decode(encoding)
    if wide or narrow:
        raise ModelError(f"{name} is not text in the encoding {choices[-1]!r}. Save it as UTF-8.")
    return data.decode("utf-8", "surrogateescape").translate(_AS_WESTERN)


def _entity_error(name: str, line: int, entity: str) -> ModelError:
    return ModelError(
        f"{name}, line {line}: the XML entity {entity!r} is not expanded. Write its text in its place."
    )


def _parsed(text: str, name: str) -> Element:
    parser, path = expat.ParserCreate(), [Element("", {}, [], name, 0)]
    pieces: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        trimmed = {key: value.strip() for key, value in attributes.items()}
        path.append(Element(tag.rpartition(":")[2], trimmed, [], name, parser.CurrentLineNumber))

    def end(_: str) -> None:
        if (element := path.pop()).tag not in _DOCUMENTATION:
            path[-1].children.append(element)
        elif element.tag == "label":
            path[-1] = path[-1]._replace(label=" ".join("".join(pieces).split()))
            pieces.clear()

    def characters(content: str) -> None:
        if "label" in (path[-1].tag, path[-2].tag):
            pieces.append(content)
        elif not content.isspace() and not any(element.tag in _DOCUMENTATION for element in path[-3:]):
            raise path[-1].fault(
                f"has the text {content.strip()[:40]!r} in it. Put that in a <label>, or remove it."
            )

    def entity(entity_name: str, *_: object) -> None:
        raise _entity_error(name, parser.CurrentLineNumber, entity_name)

    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, characters
    parser.EntityDeclHandler = parser.SkippedEntityHandler = entity
    parser.buffer_text = True
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise ModelError(
            f"{name}, line {error.lineno}: it is not well-formed XML ({expat.ErrorString(error.code)}). "
            "Mend it there, or export it again."
        ) from None
    root = next(iter(path[0].children), Element("label", {}, [], name, 1))
    if root.tag not in ("opsa-mef", "open-psa"):
        raise root.fault("is its root. An Open-PSA model begins with <opsa-mef>.")
    return root
