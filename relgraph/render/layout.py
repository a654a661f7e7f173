"""Where the states of a diagram belong, and how well a finished layout reads."""

import json
import math
from collections.abc import Collection
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from relgraph._support.arrays import Floats
from relgraph.render.engine import rendered
from relgraph.render.excerpt import Excerpt

# The room for a figure on a printed page, in points.
_PAGE = np.array([560.0, 440.0])
# A crossed label counts as much as shrinking the diagram by exp(-0.35), to 70%.
_COLLISION_PENALTY = 0.35
# Each piece of an edge is tested for collisions at these points.
_ALONG = np.linspace(0, 1, 40)[:, None]
_BEZIER = np.hstack(
    [(1 - _ALONG) ** 3, 3 * _ALONG * (1 - _ALONG) ** 2, 3 * _ALONG**2 * (1 - _ALONG), _ALONG**3]
)
# Of two layouts that fit, the lower leaves more room for the text around it.
_HEIGHT_PENALTY = 0.05
# How far letters reach below and above their baseline, as fractions of the font size.
_DESCENT, _ASCENT = 0.2, 0.7


def layers(shown: Excerpt, starts: Collection[int], down: Collection[int]) -> list[list[int]]:
    """The states in rows: by generation, then by distance from the start. No arrow joins two of a row."""
    links = nx.DiGraph()
    links.add_nodes_from(shown.states)
    links.add_edges_from((arrow.src, arrow.dst) for arrow in shown.arrows)
    links.add_edges_from((gap.src, gap.dst) for gap in shown.gaps)
    depth: dict[int, int] = {}
    roots = list(starts) or shown.states[:1]
    while roots:
        for distance, layer in enumerate(nx.bfs_layers(links.subgraph(links.nodes - depth.keys()), roots)):
            depth.update(dict.fromkeys(layer, distance))
        roots = [state for state in shown.states if state not in depth][:1]
    after_all = max(shown.generations.values(), default=-1) + 1
    generation = {state: shown.generations.get(state, after_all) for state in shown.states}
    row: dict[int, int] = {}
    for state in sorted(shown.states, key=lambda state: (generation[state], depth[state], state in down)):
        neighbours = set(nx.all_neighbors(links, state))
        before = (other for other in row if other in neighbours or generation[other] < generation[state])
        row[state] = max((row[other] + 1 for other in before), default=0)
    return [[state for state in row if row[state] == number] for number in range(max(row.values()) + 1)]


class LayoutScore(NamedTuple):
    """`penalty` is the log of how far a layout shrinks to fit a page, plus a term for `collisions`."""

    penalty: float
    collisions: int


def scored(source: str) -> LayoutScore:
    """Lay out DOT source, and judge the result."""
    layout = json.loads(rendered(source, "json"), strict=False)
    width, height = (np.array(layout["bb"].split(","), dtype=float)[2:] / _PAGE).tolist()
    crossed = collisions(layout)
    return LayoutScore(
        math.log(max(width, height, 1.0)) + _HEIGHT_PENALTY * height + _COLLISION_PENALTY * crossed, crossed
    )


def collisions(layout: dict[str, Any]) -> int:
    """How many edge labels of a layout in Graphviz's JSON are touched by a line or by another label."""
    edges = layout.get("edges", [])
    curves = [step["points"] for edge in edges for step in edge.get("_draw_", []) if step["op"] == "b"]
    pieces = [_BEZIER @ np.array(curve[i : i + 4]) for curve in curves for i in range(0, len(curve) - 1, 3)]
    points = np.vstack([np.zeros((0, 2)), *pieces])
    labels = [_line_boxes(edge["_ldraw_"]) for edge in edges if "_ldraw_" in edge]
    count = 0
    for label in labels:
        others = np.vstack([np.hstack([points, points]), *(other for other in labels if other is not label)])
        meeting = (label[:, None, :2] < others[:, 2:]) & (label[:, None, 2:] > others[:, :2])
        count += bool(meeting.all(axis=2).any())
    return count


def _line_boxes(steps: list[dict[str, Any]]) -> Floats:
    """The left, bottom, right and top of each line of a label, with a point to spare either side."""
    height = next(step["size"] for step in steps if step["op"] == "F")
    lines = [(*step["pt"], step["width"]) for step in steps if step["op"] == "T"]
    return np.array(
        [[x - 1, y - _DESCENT * height, x + width + 1, y + _ASCENT * height] for x, y, width in lines]
    )
