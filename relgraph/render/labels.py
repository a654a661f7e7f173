"""The words on a state diagram, as lines of plain text."""

import re
import textwrap
from collections.abc import Collection

from relgraph.graph.findings import counted
from relgraph.laws.base import short
from relgraph.render.excerpt import Arrow, Excerpt
from relgraph.render.law_words import law_label
from relgraph.render.text import printable

# Limits on a label, in arrows, characters and lines, so that one label does not dwarf the diagram.
_MOST_IN_BUNDLE = 6
_PHRASE_WIDTH = 22
_WRAPPED_WIDTH = 40
_LONGEST_LINE = 60
_MOST_LINES = 8


def state_lines(name: str, hidden_exits: int) -> list[str]:
    """A state's name. A list of parts breaks after a comma, and other text only if it is long."""
    lines: list[str] = []
    for paragraph in printable(name).split("\n"):
        lines.append("")
        for phrase in re.split(r"(?<=[,;] )", paragraph):
            if lines[-1] and len(lines[-1] + phrase) > _PHRASE_WIDTH:
                lines[-1:] = [lines[-1].rstrip(), ""]
            lines[-1] += phrase
    lines = [
        part
        for line in lines
        for part in (textwrap.wrap(line, _WRAPPED_WIDTH) if len(line) > _LONGEST_LINE else [line])
    ]
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES - 2 : -1] = ["…"]
    return [*lines, f"(+{counted(hidden_exits, 'exit')})"] if hidden_exits else lines


def bundle_lines(bundle: list[Arrow], source: str, running: Collection[str]) -> list[str]:
    """The arrows drawn as one line from the state `source`. `running` has the clocks worth naming."""
    described = [(_given_name(arrow, source), _facts(arrow, running)) for arrow in bundle[:_MOST_IN_BUNDLE]]
    if len(bundle) == 1:
        name, facts = described[0]
        return [name, *facts] if name else facts
    lines = [(f"{name}: " if name else "") + ", ".join(facts) for name, facts in described]
    return [*lines, f"and {len(bundle) - len(lines):,} more"] if len(bundle) > len(lines) else lines


def legend_lines(shown: Excerpt, time_unit: str | None) -> list[str]:
    """The key, and what was left out."""
    key = ["○ up", "■ down"]
    if any(arrow.carried for arrow in shown.arrows):
        key.append("- - - a timer keeps its age")
    if time_unit:
        key.append(f"times in {_clipped(time_unit)}")
    return ["", "  ·  ".join(key), *shown.note.splitlines()]


def chance_text(value: float) -> str:
    """A probability in a few digits, and never as 1 unless it is."""
    return f"1 − {short(1 - value)}" if value < 1 and short(value) == "1" else short(value)


def _given_name(arrow: Arrow, source: str) -> str:
    """An arrow's name, unless that only repeats its ends."""
    without_generation = re.sub(r"\[\d+\]$", "", source)
    return "" if arrow.name.startswith((f"{source}->", f"{without_generation}->")) else _clipped(arrow.name)


def _facts(arrow: Arrow, running: Collection[str]) -> list[str]:
    facts = [(f"{arrow.copies} × " if arrow.copies > 1 else "") + law_label(arrow.law)]
    if arrow.p is not None and arrow.p != 1:
        facts.append(f"p = {chance_text(arrow.p)}")
    if arrow.share != 1:
        facts.append("share by time spent" if callable(arrow.share) else f"share {chance_text(arrow.share)}")
    if arrow.clock in running and arrow.clock != arrow.name:
        facts.append(f"clock: {_clipped(arrow.clock)}")
    if running_on := [clock for clock in arrow.carried if clock not in arrow.paused]:
        facts.append(f"runs on: {_clipped(', '.join(running_on))}")
    if arrow.paused:
        facts.append(f"age kept: {_clipped(', '.join(arrow.paused))}")
    return facts


def _clipped(text: object) -> str:
    line = printable(text).replace("\n", " ")
    return line if len(line) <= _LONGEST_LINE else f"{line[: _LONGEST_LINE - 1]}…"
