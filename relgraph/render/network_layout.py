"""A network as a piece of a block diagram. Graphviz places its nodes and links."""

import json
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import graphviz
import networkx as nx
import numpy as np

from relgraph.dsl.components import Block, Leaf
from relgraph.dsl.networks import Network
from relgraph.numerics.connectivity import SOURCE, TARGET
from relgraph.render.canvas import POINTS_AN_INCH, Canvas, Point
from relgraph.render.engine import rendered

# The length of an arrowhead, in points.
_ARROW = 6.0


class _Wire(NamedTuple):
    """A line between two nodes of the layout."""

    first: str
    last: str
    # 1 for an arrow towards `last`, -1 for one towards `first`, and 0 for none.
    sense: int = 0
    # Whether it stays within one column.
    is_upright: bool = False


def network_piece(network: Network, piece_of: Callable[[Leaf | Block], Canvas]) -> Canvas:
    """Nodes stand in columns by their distance from the source. A link within a column is drawn upright."""
    depth = _depths(network)
    pieces = {f"n{node}": piece_of(network.parts[k]) for node, k in network._at_nodes.items()}
    columns: dict[int, list[str]] = {}
    for node, column in depth.items():
        columns.setdefault(column, []).append(f"n{node}")
    wires = [_Wire("in", f"n{SOURCE}"), _Wire(f"n{TARGET}", "out")]
    for number, (a, b, part) in enumerate(network._links):
        sense = int(network._is_directed) * (1 if depth[a] <= depth[b] else -1)
        is_upright = depth[a] == depth[b]
        first, last = (f"n{node}" for node in sorted((a, b), key=depth.__getitem__))
        if part is None:
            wires.append(_Wire(first, last, sense, is_upright))
            continue
        link = f"l{number}"
        pieces[link] = piece_of(network.parts[part])
        # Only a single box can be entered from above.
        is_upright = is_upright and pieces[link].is_one_shape
        if is_upright:
            columns[depth[a]].append(link)
        wires += [_Wire(first, link, min(sense, 0), is_upright), _Wire(link, last, max(sense, 0), is_upright)]
    pieces = {name: _levelled(piece) for name, piece in pieces.items()}
    return _drawn(json.loads(rendered(_dot_source(pieces, columns.values(), wires), "json0")), pieces)


def _dot_source(pieces: dict[str, Canvas], columns: Iterable[list[str]], wires: list[_Wire]) -> str:
    """The graph for Graphviz to lay out, with an empty box in the place of each piece."""
    layout = graphviz.Digraph(
        graph_attr={"rankdir": "LR", "splines": "polyline", "nodesep": "0.25", "ranksep": "0.25"}
    )
    layout.attr("node", label="", shape="point", width="0.02")
    layout.attr("edge", dir="none")
    for name, piece in pieces.items():
        size = {"width": f"{piece.width / POINTS_AN_INCH}", "height": f"{piece.height / POINTS_AN_INCH}"}
        layout.node(name, shape="box", fixedsize="true", **size)
    for rank, names in [("source", ["in"]), ("sink", ["out"]), *(("same", nodes) for nodes in columns)]:
        with layout.subgraph(graph_attr={"rank": rank}) as column:
            for name in names:
                column.node(name)
    for first, last, sense, is_upright in wires:
        ports = {"tailport": "e" * (first in pieces), "headport": "w" * (last in pieces)}
        # Links fan out at the two ends, and are straight elsewhere if they can be.
        weight = "1" if {first, last} & {f"n{SOURCE}", f"n{TARGET}"} else "4"
        layout.edge(first, last, comment=str(sense), weight=weight, **({} if is_upright else ports))
    return str(layout.source)


def _depths(network: Network) -> dict[int, int]:
    graph = nx.Graph((a, b) for a, b, _ in network._links)
    graph.add_nodes_from(network._at_nodes)
    depth: dict[int, int] = {}
    for root in [SOURCE, *graph]:
        depth |= {} if root in depth else nx.single_source_shortest_path_length(graph, root)
    # The target stands alone after the nodes that lead to it.
    if depth[TARGET] <= max(distance for node, distance in depth.items() if node != TARGET):
        depth[TARGET] = max(depth.values()) + 1
    return depth


def _levelled(piece: Canvas) -> Canvas:
    """The same with its entry and exit halfway up, where Graphviz attaches the links."""
    if piece.entry == piece.exit == piece.height / 2:
        return piece
    half = max(piece.entry, piece.height - piece.entry)
    whole, top = Canvas(piece.width + 10, 2 * half), half - piece.entry
    whole.place(piece, 0, top)
    turn = piece.width + 5
    whole.line((piece.width, top + piece.exit), (turn, top + piece.exit), (turn, half), (whole.width, half))
    return whole


def _drawn(layout: dict[str, Any], pieces: dict[str, Canvas]) -> Canvas:
    width, height = map(float, layout["bb"].split(",")[2:])

    def point(text: str) -> Point:
        x, y = map(float, text.split(","))
        return x, height - y

    whole = Canvas(width, height)
    centres = {node["name"]: point(node["pos"]) for node in layout["objects"] if "pos" in node}
    for edge in layout["edges"]:
        whole.curve(points := [point(position) for position in edge["pos"].split()])
        if sense := int(edge["comment"]):
            _add_arrow(whole, *(points[-4::3] if sense > 0 else points[3::-3]))
    for name, (x, y) in centres.items():
        if name in pieces:
            whole.place(pieces[name], x - pieces[name].width / 2, y - pieces[name].height / 2)
        elif name not in ("in", "out"):
            whole.dot((x, y))
    whole.entry, whole.exit = centres["in"][1], centres["out"][1]
    for name, edge in (("in", 0.0), ("out", width)):
        x, y = centres[name]
        whole.line((edge, y), (x + (2 if name == "in" else -2), y))
    return whole


def _add_arrow(whole: Canvas, start: Point, end: Point) -> None:
    """Halfway along a straight piece."""
    a, b = complex(*start), complex(*end)
    along = (b - a) / (abs(b - a) or 1.0) * _ARROW
    tip = (a + b + along) / 2
    corners = np.array([tip - along * (1 + 0.45j), tip, tip - along * (1 - 0.45j)])
    whole.line(*zip(corners.real.tolist(), corners.imag.tolist(), strict=True))
