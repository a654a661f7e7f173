"""The fitted system, as objects and as Python source that declares the same."""

import keyword
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import attrs

from relgraph.data.remarks import printable
from relgraph.dsl.declarations import State, Transition
from relgraph.dsl.system import System
from relgraph.laws import Deterministic, Law

# The default of Python's formatters, so that they leave the written source as it is.
_WIDTH = 88
# In bytes. A string literal is broken after this, so that each piece fits on an indented line.
_LONGEST_PIECE = 48
_LONGEST_IDENTIFIER = 24
_INDENT = "    "
_IMPORTED = {"Deterministic", "Exponential", "Gamma", "LogNormal", "State", "System", "Transition", "Weibull"}


class FittedJump(NamedTuple):
    """A transition: the share of each destination, and sentences to go above it."""

    src: str
    dst: Mapping[str, float]
    law: Law
    parameters: Mapping[str, float]
    comments: Sequence[str]


@attrs.frozen
class Declaration:
    """`up` has every state, the initial one first."""

    title: str | None
    time_unit: str | None
    up: Mapping[str, bool]
    jumps: Sequence[FittedJump]

    def system(self) -> System:
        """The system."""
        states = [State(name, up=up, initial=i == 0) for i, (name, up) in enumerate(self.up.items())]
        transitions = [
            Transition(jump.src, jump.dst if len(jump.dst) > 1 else next(iter(jump.dst)), jump.law, name=name)
            for jump, name in zip(self.jumps, self._attributes()[1], strict=True)
        ]
        return System(states, transitions, name=self._class_name(), time_unit=self.time_unit)

    def source(self, comments: Iterable[str]) -> str:
        """A module with one `System` class. Text from the log is only ever in strings and comments."""
        states, transitions = self._attributes()
        imported = sorted(
            {"State", "System", "Transition", *(type(jump.law).__name__ for jump in self.jumps)}
        )
        unit = [f"time_unit={_literal(self.time_unit)}"] if self.time_unit else []
        lines = ['"""A system fitted to a log. Edit it freely."""', ""]
        lines += [f"from relgraph import {', '.join(imported)}", "", *_commented(comments, ""), "", ""]
        lines += _call(f"class {self._class_name()}", ["System", *unit], "", ":")
        for i, (name, up) in enumerate(self.up.items()):
            arguments = [_literal(name)] * (states[name] != name) + [f"up={up}"] + ["initial=True"] * (i == 0)
            lines += _call(f"{states[name]} = State", arguments, _INDENT)
        for jump, name in zip(self.jumps, transitions, strict=True):
            shares = ", ".join(f"{states[dst]}: {share!r}" for dst, share in jump.dst.items())
            dst = f"{{{shares}}}" if len(jump.dst) > 1 else states[next(iter(jump.dst))]
            values = ", ".join(f"{key}={value!r}" for key, value in jump.parameters.items())
            law = f"{type(jump.law).__name__}({'0' if isinstance(jump.law, Deterministic) else values})"
            lines += ["", *_commented(jump.comments, _INDENT)]
            lines += _call(f"{name} = Transition", [states[jump.src], dst, law], _INDENT)
        return "\n".join(lines) + "\n"

    def _class_name(self) -> str:
        name = "".join(word.capitalize() for word in _identifier(self.title or "").split("_"))
        return (
            name
            if name[:1].isalpha() and name not in _IMPORTED and not _is_reserved(name)
            else f"Fitted{name}"
        )

    def _attributes(self) -> tuple[dict[str, str], list[str]]:
        """A distinct attribute for each state, by name, and for each jump."""
        taken: set[str] = set()

        def fresh(stem: str) -> str:
            stem = stem if stem[:1].isalpha() and not _is_reserved(stem) else f"state_{stem}".rstrip("_")
            name, number = stem, 1
            while name in taken:
                number += 1
                name = f"{stem}_{number}"
            taken.add(name)
            return name

        states = {name: fresh(_identifier(name)) for name in self.up}
        ends = [states[next(iter(jump.dst))] if len(jump.dst) == 1 else "next" for jump in self.jumps]
        return states, [
            fresh(f"{states[jump.src]}_to_{end}") for jump, end in zip(self.jumps, ends, strict=True)
        ]


def _identifier(text: str) -> str:
    """The ASCII letters and digits of `text`, in lower case, so that it hides no imported name."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return "_".join(re.findall(r"[a-z0-9]+", plain.lower()))[:_LONGEST_IDENTIFIER].rstrip("_")


def _is_reserved(name: str) -> bool:
    """Keywords, the letters that linters take for digits, and the one public method of a class."""
    return keyword.iskeyword(name) or name in ("l", "I", "O", "mro")


def _literal(text: str) -> str:
    """A string literal, in pieces on separate lines if it is long."""
    pieces = [""]
    for letter in text:
        if len(printable(pieces[-1]).encode()) > _LONGEST_PIECE:
            pieces.append("")
        pieces[-1] += letter
    return f"\n{2 * _INDENT}".join(map(_quoted, pieces))


def _quoted(text: str) -> str:
    """In double quotes, unless single ones need fewer escapes."""
    quote = "'" if text.count('"') > text.count("'") else '"'
    escaped = text.replace("\\", "\\\\").replace(quote, f"\\{quote}")
    return f"{quote}{printable(escaped)}{quote}"


def _call(head: str, arguments: Sequence[str], indent: str, tail: str = "") -> list[str]:
    line = f"{indent}{head}({', '.join(arguments)}){tail}"
    if len(line.encode()) <= _WIDTH and "\n" not in line:
        return [line]
    return [
        f"{indent}{head}(",
        *(f"{indent}{_INDENT}{argument}," for argument in arguments),
        f"{indent}){tail}",
    ]


def _commented(sentences: Iterable[str], indent: str) -> list[str]:
    lines = []
    for sentence in sentences:
        # A wide letter takes two columns.
        wide = any(unicodedata.east_asian_width(letter) in "WF" for letter in sentence)
        wrapped = textwrap.wrap(
            printable(sentence), (_WIDTH - len(indent) - 4) // (1 + wide), subsequent_indent="  "
        )
        lines += [f"{indent}# {line}" for line in wrapped]
    return lines
