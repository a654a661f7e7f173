"""Fault trees in the symbols of IEC 61025. A tree that is too wide for a page goes on in further sections."""

from collections import Counter, deque

import attrs

from relgraph.assembly.plant import Plant
from relgraph.dsl.components import (
    Assembly,
    Block,
    Leaf,
    is_negated,
    leaves_of,
    needed_by,
    walk,
    width_of,
)
from relgraph.dsl.fault_trees import Event, FaultTree, Gate
from relgraph.dsl.networks import Network
from relgraph.dsl.redundancy import Standby
from relgraph.graph.findings import counted
from relgraph.render.canvas import PAGE_WIDTH, SMALL, Canvas, extent, wrapped
from relgraph.render.engine import Digraph
from relgraph.render.labels import chance_text

# Limits on a section, and on their number.
_MOST_COLUMNS, _MOST_LEVELS, _MOST_SECTIONS = 8, 6, 12
_WIDEST = 1.15 * PAGE_WIDTH
# Copies that are drawn one by one, events that stand in a row and in a list, and a network's cuts.
_MOST_COPIES, _MOST_IN_A_ROW, _MOST_LISTED, _MOST_CUTS = 4, 3, 16, 24
# In points: the gap between columns, the stem above a symbol, and half the width and the height of a gate.
_GAP, _STEM, _HALF, _TALL = 10.0, 9.0, 15.0, 30.0
_BETWEEN_SECTIONS = 3 * _GAP
_SHARED_FILL = "#dddddd"
# A label is a sentence, so its lines are longer than a name's.
_LABEL_LETTERS = 22


@attrs.define(eq=False)
class _Node:
    """A gate, or an event if it has no `inputs`.

    `symbol` is "and", "or", "not", "k/n", or an event's shape.
    """

    lines: list[str]
    symbol: str
    inputs: list["_Node"] = attrs.field(factory=list)


def fault_tree(plant: Plant) -> Digraph:
    """The tree of an assembly, whose top event is its being down."""
    drawing, sheet, row = _TreeDrawing(_top_event(plant)), Canvas(), Canvas()
    for section in drawing.sections():
        if row.width and row.width + _BETWEEN_SECTIONS + section.width > PAGE_WIDTH:
            sheet.place(row, 0, sheet.height + _BETWEEN_SECTIONS * bool(sheet.height))
            row = Canvas()
        row.place(section, row.width + _BETWEEN_SECTIONS * bool(row.width), 0)
    sheet.place(row, 0, sheet.height + _BETWEEN_SECTIONS * bool(sheet.height))
    sheet.add_key(drawing.key())
    return sheet.as_dot("tree")


def _top_event(plant: Plant, title: str | None = None) -> _Node:
    """The tree of a plant. A subsystem's has the subsystem's name as its `title`."""
    assembly, nodes = plant.assembly, dict[object, list[_Node]]()
    names = dict(zip(plant.leaves, plant.names, strict=True))
    labels = _labels(plant)
    for part in walk(assembly):
        if isinstance(part, Leaf) and part.count == 1 and isinstance(inner := plant.inner.get(part), Plant):
            nodes[part] = [_top_event(inner, names[part])]
        elif isinstance(part, Leaf):
            nodes[part] = _events(part, names[part])
        elif part is assembly and assembly.up is not None:
            nodes[part] = [_Node([], "rule", [event for leaf in plant.leaves for event in nodes[leaf]])]
        else:
            nodes[part] = [_gate(part, nodes)]
        if part in labels:
            nodes[part][0].lines = [*labels[part], "", *nodes[part][0].lines]
    top = nodes[assembly][0]
    top = top if top.inputs and not (title and top.lines) else _Node([], "or", [top])
    top.lines = wrapped(title) if title else top.lines or wrapped(f"{assembly.name or 'system'} down")
    return top


def _labels(plant: Plant) -> dict[Leaf | Gate, list[str]]:
    """The lines that go above the names of gates and events, where a tree's file has labels for them."""
    return {
        part: wrapped(tree._labels[part.name], _LABEL_LETTERS)
        for tree in walk(plant.assembly)
        if isinstance(tree, FaultTree) and tree._labels
        for part in walk(tree)
        if isinstance(part, Leaf | Gate) and part.name in tree._labels
    }


def _events(leaf: Leaf, name: str) -> list[_Node]:
    """A subsystem that is not drawn is an undeveloped event."""
    if isinstance(leaf, Event):
        return [_Node([*wrapped(name), f"p = {chance_text(leaf.probability)}"], "circle")]
    count, shape = int(leaf.count), "diamond" if hasattr(leaf, "source") else "circle"
    names = (
        [f"{name} {k + 1}" for k in range(count)] if 1 < count <= _MOST_COPIES else [f"{count:,} × {name}"]
    )
    return [_Node(wrapped(label), shape) for label in (names if count > 1 else [name])]


def _gate(block: Assembly | Block, nodes: dict[object, list[_Node]]) -> _Node:
    inputs = [node for part in block.parts for node in nodes[part]]
    if isinstance(block, Network):
        if (cuts := block._cuts(_MOST_CUTS)) is None:
            return _Node(wrapped(f"no path through {counted(len(leaves_of(block)), 'part')}"), "diamond")
        by_cut = [
            nodes[cut[0]][0] if len(cut) == 1 else _Node([], "and", [nodes[part][0] for part in cut])
            for cut in cuts
        ]
        return _Node(wrapped(f"no path from {block.source} to {block.target}"), "or", by_cut)
    lines, width = _heading(block), width_of(block)
    if is_negated(block):
        return _Node(lines, "not", inputs)
    if width == 1 and not lines:
        return inputs[0]
    k = width - (block.running if isinstance(block, Standby) else needed_by(block)) + 1
    gate = _Node(lines, "or" if k == 1 else "and" if k == width else f"{k}/{width}", inputs)
    if isinstance(block, Standby) and block.switch < 1 and k > 1:
        gate.lines = []
        switch = _Node(["switch-over", f"p = {chance_text(1 - block.switch)}"], "circle")
        gate = _Node([], "or", [gate, _Node([], "and", [_Node([], "or", inputs), switch])])
    if isinstance(block, Standby):
        gate.lines = lines or ["standby down"]
    return gate


def _heading(block: Assembly | Block) -> list[str]:
    """A gate is named for its event, and a block for its equipment."""
    if isinstance(block, Assembly | FaultTree) or not block.name:
        return []
    return wrapped(block.name if isinstance(block, Gate) else f"{block.name} down")


class _TreeDrawing:
    def __init__(self, top: _Node) -> None:
        self._top, self._uses, waiting = top, Counter[_Node](), [top]
        while waiting:
            for node in waiting.pop().inputs:
                self._uses[node] += 1
                waiting += [node] if self._uses[node] == 1 else []
        self._numbers: dict[_Node, int] = {}
        self._waiting, self._symbols = deque([top]), set[str]()

    def sections(self) -> list[Canvas]:
        found: list[Canvas] = []
        while self._waiting and len(found) < _MOST_SECTIONS:
            root = self._waiting.popleft()
            found.append(self._subtree(root, self._opened(root), self._numbers.get(root)))
        return found

    def key(self) -> list[str]:
        first = self._numbers[self._waiting[0]] if self._waiting else 0
        notes = {
            "shared": "A grey event is an input of several gates.",
            "vote": "k/n: the gate holds while at least k of its n inputs do.",
            "rule": "The rule up= says when its inputs bring the system down.",
            "diamond": "A diamond is an event that is not developed here.",
            "triangle": "A triangle goes on at the triangle with the same number."
            + f" To keep the picture readable, those from {first} on are not drawn." * bool(first),
        }
        return [text for symbol, text in notes.items() if symbol in self._symbols]

    def _opened(self, root: _Node) -> set[_Node]:
        """The gates of a section, level by level for as long as they fit.

        A shared gate is left for a separate section.
        """
        _split_if_wide(root)
        opened, width, level = {root}, _spread(root), [root]
        for _ in range(_MOST_LEVELS - 1):
            gates, level = [child for node in level for child in node.inputs if child.inputs], []
            for gate in gates:
                more = max(_spread(gate) - _box_width(gate) - _GAP, 0)
                if self._uses[gate] <= 1 and _columns(gate) <= _MOST_COLUMNS and width + more <= _WIDEST:
                    width += more
                    opened.add(gate)
                    level.append(gate)
        return opened

    def _subtree(self, node: _Node, opened: set[_Node], number: int | None = None) -> Canvas:
        """Its stem is at `entry` from the left."""
        head = Canvas()
        head.entry = _box_width(node) / 2
        head.width, x = 2 * head.entry, head.entry
        if number:
            _triangle(head, x, 0, number)
        if node.lines:
            height, top = extent(node.lines)[1] + 8, head.height + _STEM * bool(number)
            head.line((x, head.height), (x, top))
            head.shape("box", (x, top + height / 2), (2 * x, height), node.lines)
        head.line((x, head.height), (x, top := head.height + _STEM))
        if not node.inputs:
            self._event(head, node, (x, top + 10), 20)
        elif node not in opened:
            self._symbols.add("triangle")
            self._waiting += [] if node in self._numbers else [node]
            _triangle(head, x, top, self._numbers.setdefault(node, len(self._numbers) + 1))
        else:
            self._symbols.add("vote" if "/" in node.symbol else node.symbol)
            _gate_symbol(head, x, top, node.symbol)
            events = [child for child in node.inputs if not child.inputs]
            is_listed = _is_listed(node)
            columns = [self._subtree(child, opened) for child in node.inputs if child.inputs or not is_listed]
            return _above(head, [*columns, self._listed(events)] if is_listed else columns)
        return head

    def _event(self, canvas: Canvas, node: _Node, centre: tuple[float, float], size: float) -> None:
        is_shared = self._uses[node] > 1
        self._symbols |= {node.symbol, "shared" if is_shared else ""}
        canvas.shape(node.symbol, centre, (size, size), fillcolor=_SHARED_FILL if is_shared else "white")

    def _listed(self, events: list[_Node]) -> Canvas:
        """Events one below another, beside one stem."""
        if len(events) > _MOST_LISTED:
            events = [
                *events[: _MOST_LISTED - 1],
                _Node([f"{len(events) - _MOST_LISTED + 1:,} more"], "diamond"),
            ]
        column, y = Canvas(), 0.0
        for event in events:
            y = column.height + 6 + max(extent(event.lines, SMALL)[1], 13) / 2
            column.line((0, y), (8, y))
            self._event(column, event, (14, y), 13)
            column.text(24, y, event.lines, colour="black")
        column.line((0, 0), (0, y))
        column.entry = 0
        return column


def _is_listed(gate: _Node) -> bool:
    events = sum(not child.inputs for child in gate.inputs)
    return events > _MOST_IN_A_ROW or (events > 1 and len(gate.inputs) > _MOST_COLUMNS)


def _box_width(node: _Node) -> float:
    return max(extent(node.lines)[0] + 12, 2 * _HALF + 4)


def _spread(gate: _Node) -> float:
    """About the width of a gate's inputs."""
    listed = [child for child in gate.inputs if not child.inputs][:_MOST_LISTED] if _is_listed(gate) else []
    in_a_row = [child for child in gate.inputs if child.inputs or not listed]
    list_width = max((_box_width(child) + _GAP for child in listed), default=0)
    return sum(_box_width(child) + _GAP for child in in_a_row) + list_width


def _columns(gate: _Node) -> int:
    return sum(bool(child.inputs) for child in gate.inputs) + 1 if _is_listed(gate) else len(gate.inputs)


def _split_if_wide(gate: _Node) -> None:
    """The last inputs of "and" and "or" can go to another gate of the same kind."""
    if _columns(gate) > _MOST_COLUMNS:
        gates = [child for child in gate.inputs if child.inputs]
        kept = _MOST_COLUMNS - 1 - (len(gates) < len(gate.inputs))
        if gate.symbol in ("and", "or"):
            rest = _Node([], gate.symbol, gates[kept:])
        else:
            rest = _Node([f"{len(gates) - kept:,} more"], "diamond")
        gate.inputs = [*(child for child in gate.inputs if not child.inputs), *gates[:kept], rest]


def _above(head: Canvas, columns: list[Canvas]) -> Canvas:
    row, stems = Canvas(), list[float]()
    for column in columns:
        left = row.width + _GAP * bool(stems)
        row.place(column, left, 0)
        stems.append(left + column.entry)
    middle = (stems[0] + stems[-1]) / 2
    whole, shift, bar = Canvas(), max(head.entry - middle, 0), head.height + _STEM
    whole.entry = middle + shift
    whole.place(head, whole.entry - head.entry, 0)
    whole.line((whole.entry, head.height), (whole.entry, bar))
    whole.line((stems[0] + shift, bar), (stems[-1] + shift, bar))
    for stem in stems:
        whole.line((stem + shift, bar), (stem + shift, bar + _STEM))
    whole.place(row, shift, bar + _STEM)
    return whole


def _triangle(canvas: Canvas, x: float, top: float, number: int) -> None:
    canvas.line((x, top), (x + _HALF, top + 24), (x - _HALF, top + 24), (x, top), penwidth="1.1")
    canvas.shape("plaintext", (x, top + 16), (20, 10), [str(number)], fontsize=f"{SMALL:g}", style="solid")


def _gate_symbol(canvas: Canvas, x: float, top: float, symbol: str) -> None:
    left, right, bottom, pen = x - _HALF, x + _HALF, top + _TALL, {"penwidth": "1.3"}
    if symbol == "rule":
        canvas.shape("box", (x, top + _TALL / 2), (2 * _HALF, _TALL), ["rule"])
    elif symbol == "not":
        canvas.shape("circle", (x, top + 3.5), (7, 7))
        canvas.line((x, top + 7), (right - 3, bottom), (left + 3, bottom), (x, top + 7), **pen)
    elif symbol == "and":
        # A cubic with its handles at four thirds of the radius is close to a half circle.
        shoulder = top + _HALF
        canvas.curve(
            [(left, shoulder), (left, top - _HALF / 3), (right, top - _HALF / 3), (right, shoulder)], **pen
        )
        canvas.line((left, shoulder), (left, bottom), (right, bottom), (right, shoulder), **pen)
    else:
        sides = [(left, top + 14), (left + 2, top + 7), (x, top), (right - 2, top + 7), (right, top + 14)]
        foot = [(x + 7, bottom - 8), (x - 7, bottom - 8), (left, bottom)]
        canvas.curve([(left, bottom), *sides, (right, bottom), *foot], **pen)
        canvas.line((x, bottom - 6), (x, bottom))
        if symbol != "or" and len(symbol) <= len("10/12"):
            canvas.shape("plaintext", (x, top + 16), (26, 10), [symbol], fontsize=f"{SMALL:g}", style="solid")
        elif symbol != "or":
            canvas.text(right + 3, top + 16, [symbol], colour="black")
