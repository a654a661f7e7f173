"""State diagrams. Shape, shade and line style carry the meaning, so they print in black and white."""

import html
import os
import re
from collections import defaultdict

import graphviz
import networkx as nx

from relgraph.errors import ArgumentError
from relgraph.render.canvas import FONT, literal
from relgraph.render.engine import Digraph, rendered
from relgraph.render.excerpt import Arrow, Excerpt, excerpt
from relgraph.render.files import save, writable
from relgraph.render.labels import bundle_lines, chance_text, legend_lines, state_lines
from relgraph.render.layout import LayoutScore, layers, scored
from relgraph.structure import Structure

_SOURCE_SUFFIXES = (".dot", ".gv")
_PICTURE_SUFFIXES = (".svg", ".png", ".pdf")
_PLAIN_NAME = re.compile(r"\w[\w \[\](),.=+-]{0,80}")

_GRAPH = {**FONT, "fontsize": "9", "fontcolor": "#444444", "pad": "0.12"}
_NODE = {**FONT, "fontsize": "12", "style": "filled", "height": "0.45"}
_EDGE = {**FONT, "fontsize": "10", "arrowsize": "0.7", "penwidth": "0.9"}
_UP = {"shape": "ellipse", "fillcolor": "white", "margin": "0.06,0.04"}
_DOWN = {"shape": "box", "fillcolor": "#d0d0d0", "penwidth": "1.8", "margin": "0.14,0.07"}
_START = {"shape": "point", "width": "0.09", "height": "0.09"}
_GAP = {"style": "dotted", "penwidth": "1.6"}
# Inches between states. The wider is tried only if labels are crossed.
_SPACINGS = ("0.3", "0.6")
# For each direction of the rows, where loops may go: on Graphviz's own side, or on the other.
_LOOP_PORTS = {
    "LR": [{}, {"tailport": "sw", "headport": "se"}],
    "TB": [{}, {"tailport": "nw", "headport": "sw"}],
}
# The weight of an edge that Graphviz should keep straight. The default is 1.
_STRAIGHT = "8"
# A run of more single states than this reads best in a straight line.
_SHORT_CHAIN = 3


def diagram(structure: Structure, graph: nx.MultiDiGraph | None) -> graphviz.Digraph:
    """The diagram of a model. `graph` is its declared graph, or None if it was generated as arrays."""
    drawing = _StateDrawing(structure, excerpt(structure, graph))
    has_loops = any(arrow.src == arrow.dst for arrow in drawing.shown.arrows)
    tried: dict[Digraph, LayoutScore] = {}
    for spacing in _SPACINGS:
        for direction, sides in _LOOP_PORTS.items():
            for ports in sides if has_loops else sides[:1]:
                picture = drawing.picture(direction, spacing, ports)
                tried[picture] = scored(picture.source)
        best = min(tried, key=lambda picture: tried[picture].penalty)
        if not tried[best].collisions:
            break
    return best


def write(picture: graphviz.Digraph, path: str | os.PathLike[str]) -> None:
    """Write a diagram in the format that the suffix of `path` names."""
    target = writable(path)
    suffix = target.suffix.lower()
    if suffix not in _SOURCE_SUFFIXES + _PICTURE_SUFFIXES:
        raise ArgumentError(
            f"Cannot draw {str(target)!r}: the suffix names no format. End it in .svg, .png, .pdf or .dot."
        )
    source = picture.source
    save(target, source.encode() if suffix in _SOURCE_SUFFIXES else rendered(source, suffix[1:]))


def as_svg(picture: graphviz.Digraph) -> str:
    """A diagram as an `<svg>` element, to go inside a page."""
    document = rendered(picture.source, "svg").decode()
    return re.sub(r"<!--.*?-->\n?", "", document[document.index("<svg") :], flags=re.DOTALL)


class _StateDrawing:
    def __init__(self, structure: Structure, shown: Excerpt) -> None:
        self.structure, self.shown = structure, shown
        self.names = dict(zip(shown.states, structure.names_of(shown.states), strict=True))
        # No plain name has a "#", so the other nodes cannot collide with one.
        self.ids = {i: name if _PLAIN_NAME.fullmatch(name) else f"#{i}" for i, name in self.names.items()}
        self.starts = [state for state in shown.states if structure.initial[state]]
        self.layers = layers(shown, self.starts, {state for state in shown.states if not structure.up[state]})
        self.is_chain = len(self.layers) == len(shown.states) > _SHORT_CHAIN

    def picture(self, direction: str, spacing: str, loop_ports: dict[str, str]) -> Digraph:
        name, legend = str(self.structure.name or ""), legend_lines(self.shown, self.structure.time_unit)
        layout = {"rankdir": direction, "nodesep": spacing, "ranksep": spacing}
        picture = Digraph(
            name=name if _PLAIN_NAME.fullmatch(name) else "model",
            graph_attr={**_GRAPH, **layout, "label": literal(legend)},
            node_attr=_NODE,
            edge_attr=_EDGE,
        )
        for state in self.starts:
            chance = float(self.structure.initial[state])
            picture.node(f"#start {state}", "", **_START)
            picture.edge(
                f"#start {state}", self.ids[state], _beside([chance_text(chance)]) if chance < 1 else None
            )
        for layer in self.layers:
            self._add_states(picture, layer)
        self._add_arrows(picture, loop_ports)
        return picture

    def _add_states(self, picture: Digraph, layer: list[int]) -> None:
        line = {"group": "line"} if self.is_chain else {}
        for state in layer:
            lines = state_lines(self.names[state], self.shown.hidden_exits.get(state, 0))
            look = _UP if self.structure.up[state] else _DOWN
            picture.node(self.ids[state], literal(lines), **look, **line)
        if len(layer) > 1:
            with picture.subgraph(graph_attr={"rank": "same"}) as row:
                for state in layer:
                    row.node(self.ids[state])

    def _add_arrows(self, picture: Digraph, loop_ports: dict[str, str]) -> None:
        """Parallel arrows are drawn as one line, as the labels of several loops would collide."""
        bundles: dict[tuple[int, int], list[Arrow]] = defaultdict(list)
        for arrow in self.shown.arrows:
            bundles[arrow.src, arrow.dst].append(arrow)
        running = {clock for arrow in self.shown.arrows for clock in arrow.carried}
        row = {state: number for number, layer in enumerate(self.layers) for state in layer}
        for (src, dst), bundle in bundles.items():
            look = dict(loop_ports) if src == dst else {}
            if any(arrow.carried for arrow in bundle):
                look["style"] = "dashed"
            if self.is_chain and row[dst] == row[src] + 1 and (dst, src) not in bundles:
                look["weight"] = _STRAIGHT
            label = _beside(bundle_lines(bundle, self.names[src], running))
            picture.edge(self.ids[src], self.ids[dst], label, **look)
        for gap in self.shown.gaps:
            picture.edge(self.ids[gap.src], self.ids[gap.dst], _beside([gap.text]), weight=_STRAIGHT, **_GAP)


def _beside(lines: list[str]) -> str:
    """An edge's label. Only a table can have the padding that keeps it off the line."""
    text = "<br/>".join(html.escape(line.replace("\\", "\\\\"), quote=False) for line in lines)
    return f'<<table border="0" cellspacing="0" cellpadding="3"><tr><td>{text}</td></tr></table>>'
