"""Reliability block diagrams, after IEC 61078. The system works while a path leads from left to right."""

from collections import Counter
from collections.abc import Sequence
from typing import TypeGuard

from relgraph.assembly.options import options_of
from relgraph.assembly.plant import Plant
from relgraph.dsl.components import (
    Assembly,
    Block,
    Component,
    Leaf,
    is_negated,
    leaves_of,
    needed_by,
    walk,
    width_of,
)
from relgraph.dsl.fault_trees import Event, FaultTree, Gate
from relgraph.dsl.networks import Network
from relgraph.dsl.redundancy import LoadSharing, Standby
from relgraph.graph.findings import counted
from relgraph.laws.base import short
from relgraph.render.canvas import GREY, PAGE_WIDTH, SMALL, Canvas, extent, wrapped
from relgraph.render.engine import Digraph
from relgraph.render.labels import chance_text
from relgraph.render.network_layout import network_piece

# The lead between blocks, and the gap between branches, in points.
_LEAD, _GAP = 14.0, 9.0
# Past these, copies and branches are counted and not drawn, and a block is one box.
_MOST_COPIES, _MOST_BRANCHES, _MOST_BOXES, _DEEPEST, _MOST_LINKS = 4, 12, 300, 24, 60
# Enough for "age 20000 to 45000" or "Kijima 2, q = 0.125" on one line.
_CAPTION_LETTERS = 22
_SHARED_FILL = "#dddddd"
_KEY = {
    "shared": "A grey block stands in several places, and is one piece of equipment.",
    "vote": "k/n: at least k of the n branches must work.",
    "standby": "A branch behind an open switch waits as a spare.",
    "load": "Under a shared load, with j of the n working, each ages (n / j) ^ exponent times as fast.",
    "event": "A rounded block is an event that is settled at the start, with the probability p.",
    "left out": "A dotted block stands for parts that are left out to keep the picture readable.",
}


def block_diagram(plant: Plant) -> Digraph:
    """The diagram of an assembly."""
    drawing = _BlockDrawing(plant, set())
    whole, sheet = drawing.whole(PAGE_WIDTH, 0), Canvas()
    sheet.place(whole, _LEAD + 2, 0)
    for dot, end, y in (
        (2.0, _LEAD + 2, whole.entry),
        (whole.width + 2 * _LEAD + 2, whole.width + _LEAD + 2, whole.exit),
    ):
        sheet.line((dot, y), (end, y))
        sheet.dot((dot, y))
    sheet.add_key([text for key, text in _KEY.items() if key in drawing.symbols])
    return sheet.as_dot("blocks")


class _BlockDrawing:
    """Draws the blocks of one plant. `symbols` collects the symbols used, for the key."""

    def __init__(self, plant: Plant, symbols: set[str], boxes: int = 0) -> None:
        self._plant, self.symbols, self._boxes = plant, symbols, boxes
        self._names = dict(zip(plant.leaves, plant.names, strict=True))
        blocks = (part for part in walk(plant.assembly) if not isinstance(part, Leaf))
        uses = Counter(
            part
            for block in blocks
            for part in (block._places() if isinstance(block, Network) else block.parts)
        )
        self._shared = set(walk(Assembly([part for part, times in uses.items() if times > 1])))

    def whole(self, room: float, depth: int) -> Canvas:
        assembly = self._plant.assembly
        if assembly.up is None:
            return self._piece(assembly, room, depth)
        pieces = self._copies(assembly.parts, room - 2 * _LEAD, depth, _MOST_BOXES)
        return _framed(
            _in_rows(pieces, room - 2 * _LEAD, is_wired=False), "combined by the rule up=", is_wired=False
        )

    def _piece(self, part: Leaf | Block | Assembly, room: float, depth: int) -> Canvas:
        """A part, in a frame if it has a title."""
        while _is_wrapper(part):
            part = part.parts[0]
        if depth <= _DEEPEST and self._boxes <= _MOST_BOXES and (title := _title(part)):
            return _framed(self._unframed(part, room - 2 * _LEAD, depth), title)
        return self._unframed(part, room, depth)

    def _unframed(self, part: Leaf | Block | Assembly, room: float, depth: int) -> Canvas:
        if isinstance(part, Leaf):
            return self._leaf(part, self._names[part], room, depth, 0)
        if (
            depth > _DEEPEST
            or self._boxes > _MOST_BOXES
            or (isinstance(part, Network) and len(part._links) > _MOST_LINKS)
        ):
            kind = "network" if isinstance(part, Network) else "block"
            return self._left_out(
                getattr(part, "name", None) or f"{kind} of {counted(len(leaves_of(part)), 'part')}"
            )
        inside = room - 3 * _LEAD
        if isinstance(part, Network):
            return network_piece(part, lambda link: self._piece(link, room / 3, depth + 1))
        if is_negated(part):
            return _framed(self._piece(part.parts[0], inside, depth + 1), "NOT: passes while this is down")
        if isinstance(part, Standby):
            return self._standby(part, room - _LEAD, depth)
        needed, width = needed_by(part), width_of(part)
        if isinstance(part, LoadSharing):
            self.symbols.add("load")
        if needed == width:
            return _in_rows(self._copies(_opened(part), room, depth, _MOST_BOXES), room)
        pieces = self._copies(part.parts, inside, depth, _MOST_BRANCHES)
        if needed == 1 and len(pieces) == width:
            return _side_by_side(pieces)
        self.symbols.add("vote")
        return _voted(_side_by_side(pieces), f"{needed}/{width}")

    def _standby(self, block: Standby, room: float, depth: int) -> Canvas:
        self.symbols.add("standby")
        pieces = self._copies(block.parts, room - 2 * _LEAD, depth, _MOST_BRANCHES)
        counts = _drawn_counts(block.parts)
        first_spare = next((k for k in range(len(counts)) if sum(counts[:k]) >= block.running), len(counts))
        return _side_by_side(pieces, first_spare)

    def _copies(self, parts: Sequence[Leaf | Block], room: float, depth: int, most: int) -> list[Canvas]:
        pieces: list[Canvas] = []
        for place, part in enumerate(parts):
            if (len(pieces) >= most - 1 or self._boxes > _MOST_BOXES) and place < len(parts) - 1:
                return [*pieces, self._left_out(f"{len(parts) - place:,} more")]
            if not isinstance(part, Leaf) or part.count == 1:
                pieces.append(self._piece(part, room, depth + 1))
                continue
            name, count = self._names[part], int(part.count)
            if count <= _MOST_COPIES:
                pieces += [self._leaf(part, f"{name} {k + 1}", room, depth + 1, k) for k in range(count)]
            else:
                pieces.append(self._leaf(part, f"{count:,} × {name}", room, depth + 1, None))
        return pieces

    def _leaf(self, leaf: Leaf, name: str, room: float, depth: int, copy: int | None) -> Canvas:
        """The box of one copy, numbered from 0, or with None of all."""
        self._boxes += 1
        look = {"fillcolor": _SHARED_FILL} if leaf in self._shared else {}
        self.symbols |= {"shared"} if look else set()
        inner = self._plant.inner.get(leaf)
        if isinstance(inner, Plant) and not look and depth < _DEEPEST and self._boxes < _MOST_BOXES:
            drawing = _BlockDrawing(inner, self.symbols, self._boxes)
            piece, self._boxes = drawing.whole(room - 2 * _LEAD, depth + 1), drawing._boxes
            return _framed(piece, name)
        if isinstance(leaf, Event):
            self.symbols.add("event")
            return _box(
                [*wrapped(name), f"p = {chance_text(leaf.probability)}"], style="filled,rounded", **look
            )
        captions = (
            [option.caption(copy) for option in options_of(leaf)] if isinstance(leaf, Component) else []
        )
        notes = [line for caption in captions if caption for line in wrapped(caption, _CAPTION_LETTERS)]
        return _box([*wrapped(name), *notes], **look)

    def _left_out(self, text: str) -> Canvas:
        self._boxes += 1
        self.symbols.add("left out")
        return _box(wrapped(text), style="filled,dotted")


def _is_wrapper(part: Leaf | Block | Assembly) -> TypeGuard[Block | Assembly]:
    """Whether it is a block that only passes on its one part, and has no name to show."""
    if isinstance(part, Leaf | Network) or is_negated(part):
        return False
    return width_of(part) == 1 and not _given_name(part)


def _given_name(part: Leaf | Block | Assembly) -> str | None:
    """That of a block. The names of gates are drawn in the tree."""
    return None if isinstance(part, Leaf | Assembly | Gate | FaultTree) else part.name


def _title(part: Leaf | Block | Assembly) -> str:
    """A block's name, and how its parts depend on one another."""
    notes = _standby_notes(part) if isinstance(part, Standby) else []
    if isinstance(part, LoadSharing):
        notes = [f"shared load, exponent {short(part.exponent)}"]
    return ": ".join(filter(None, [_given_name(part), ", ".join(notes)]))


def _standby_notes(block: Standby) -> list[str]:
    notes = [f"{'cold' if block.dormant is None else 'warm'} standby"]
    if block.running > 1 or sum(_drawn_counts(block.parts)[:-1]) < block.running:
        notes.append(f"{block.running} of {width_of(block)} run")
    if block.switch < 1:
        notes.append(f"switch-over {chance_text(block.switch)}")
    if block.rotate is not None:
        notes.append(f"rotates every {short(block.rotate)}")
    elif block._keeps_age:
        notes.append("ages kept")
    return notes


def _drawn_counts(parts: Sequence[Leaf | Block]) -> list[int]:
    """How many copies each branch stands for."""
    counts = [int(part.count) if isinstance(part, Leaf) else 1 for part in parts]
    return [copies for count in counts for copies in ([1] * count if count <= _MOST_COPIES else [count])]


def _opened(series: Block | Assembly) -> list[Leaf | Block]:
    """The parts of a series, and of the series in it."""
    parts, waiting = list[Leaf | Block](), list(reversed(series.parts))
    while waiting and len(parts) < 10 * _MOST_BOXES:
        part = waiting.pop()
        if (
            isinstance(part, Leaf | Network)
            or _title(part)
            or is_negated(part)
            or needed_by(part) < width_of(part)
        ):
            parts.append(part)
        else:
            waiting += reversed(part.parts)
    return [*parts, *waiting]


def _box(lines: list[str], **look: str) -> Canvas:
    width, height = extent(lines)
    piece = Canvas(max(width + 14, 48), max(height + 10, 26))
    piece.shape("box", (piece.width / 2, piece.height / 2), (piece.width, piece.height), lines, **look)
    return piece


def _in_rows(pieces: list[Canvas], room: float, is_wired: bool = True) -> Canvas:
    """One after another. A row that is full leads back to the left, and on to the next."""
    rows: list[list[Canvas]] = [[]]
    for piece in pieces:
        if rows[-1] and sum(placed.width + _LEAD for placed in rows[-1]) + piece.width + 2 * _LEAD > room:
            rows.append([])
        rows[-1].append(piece)
    margin = _LEAD if len(rows) > 1 and is_wired else 0.0
    whole, end = Canvas(), (0.0, 0.0)
    for row in (_row(members, is_wired) for members in rows):
        top = whole.height + (2 * _LEAD if is_wired else _GAP) * bool(whole.height)
        start = (margin, top + row.entry)
        if not top:
            whole.entry = row.entry
            whole.line((0, row.entry), start)
        elif is_wired:
            turn, back = end[0] + _LEAD / 2, top - _LEAD
            whole.line(end, (turn, end[1]), (turn, back), (margin / 2, back), (margin / 2, start[1]), start)
        whole.place(row, margin, top)
        end = (margin + row.width, top + row.exit)
    whole.exit = end[1]
    if is_wired:
        whole.line(end, (whole.width, end[1]))
    return whole


def _row(pieces: list[Canvas], is_wired: bool) -> Canvas:
    tops, y = [], 0.0
    for piece in pieces:
        tops.append(y - piece.entry)
        y = tops[-1] + piece.exit
    row, highest = Canvas(), min(tops)
    for piece, top in zip(pieces, tops, strict=True):
        left, y = row.width + _LEAD * bool(row.width), top - highest + piece.entry
        if row.width and is_wired:
            row.line((row.width, y), (left, y))
        row.place(piece, left, top - highest)
    row.entry, row.exit = -highest, tops[-1] - highest + pieces[-1].exit
    return row


def _side_by_side(pieces: list[Canvas], first_spare: int | None = None) -> Canvas:
    """Branches between two rails. Those from `first_spare` on have an open switch."""
    whole, switch = Canvas(), 0.0 if first_spare is None else 1.6 * _LEAD
    widest, entries, exits = max(piece.width for piece in pieces), [], []
    right = switch + widest + 2 * _LEAD
    for number, piece in enumerate(pieces):
        left, top = _LEAD + switch + (widest - piece.width) / 2, whole.height + _GAP * bool(number)
        whole.place(piece, left, top)
        entries.append(y := top + piece.entry)
        exits.append(top + piece.exit)
        if first_spare is not None and number >= first_spare:
            _add_open_switch(whole, y, left)
        else:
            whole.line((0, y), (left, y))
        whole.line((left + piece.width, exits[-1]), (right, exits[-1]))
    whole.line((0, entries[0]), (0, entries[-1]))
    whole.line((right, exits[0]), (right, exits[-1]))
    whole.entry, whole.exit = (entries[0] + entries[-1]) / 2, (exits[0] + exits[-1]) / 2
    return whole


def _add_open_switch(whole: Canvas, y: float, end: float) -> None:
    """A wire from the left rail to `end`, broken by a raised blade."""
    hinge, blade_tip, contact = (9, y), (23, y - 8), (26, y)
    whole.line((0, y), hinge, blade_tip)
    whole.dot(hinge)
    whole.shape("circle", contact, (4, 4))
    whole.line(contact, (end, y))


def _voted(piece: Canvas, text: str) -> Canvas:
    width = max(extent([text], SMALL)[0] + 8, 24)
    piece.line((piece.width, piece.exit), (piece.width + _LEAD, piece.exit))
    piece.shape(
        "ellipse",
        (piece.width + width / 2 - _LEAD / 2, piece.exit),
        (width, 24),
        [text],
        fontsize=f"{SMALL:g}",
    )
    return piece


def _framed(piece: Canvas, title: str, is_wired: bool = True) -> Canvas:
    lines = wrapped(title, 60)
    title_width, title_height = extent(lines, SMALL)
    top = title_height + _GAP
    whole = Canvas(max(piece.width, title_width) + 2 * _GAP + _LEAD / 2, top + piece.height + _GAP)
    left, width, height = (whole.width - piece.width) / 2, whole.width, whole.height
    whole.line(
        (0, 0), (width, 0), (width, height), (0, height), (0, 0), style="dashed", color=GREY, penwidth="0.6"
    )
    whole.text(5, 3 + title_height / 2, lines)
    whole.place(piece, left, top)
    if is_wired:
        whole.entry, whole.exit = top + piece.entry, top + piece.exit
        whole.line((0, whole.entry), (left, whole.entry))
        whole.line((left + piece.width, whole.exit), (width, whole.exit))
    return whole
