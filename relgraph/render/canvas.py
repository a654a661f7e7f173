"""Pictures with a given position for every line, as DOT that Graphviz only has to draw."""

import itertools
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import TypeAlias

import graphviz

from relgraph.render.engine import Digraph
from relgraph.render.text import printable

# In points, from the top left corner.
Point: TypeAlias = tuple[float, float]

FONT = {"fontname": "Helvetica,Arial,sans-serif"}
SIZE, SMALL = 10.0, 8.5
GREY = "#555555"
# The room for a figure across a page in landscape, or shrunk a little on one in portrait.
PAGE_WIDTH = 700.0
_LINE_SPACING, POINTS_AN_INCH = 1.2, 72
# The widths of Helvetica's letters, in ems. Wide scripts take 1.
_NARROW, _USUAL, _WIDE = 0.32, 0.58, 0.74
_MOST_LINES = 4


def literal(lines: Sequence[str]) -> str:
    """A label that Graphviz shows as written. It would otherwise read escapes, entities and HTML."""
    escaped = (line.replace("\\", "\\\\").replace("&", "&amp;") or " " for line in lines)
    label: str = graphviz.nohtml("\\n".join(escaped))
    return label


def wrapped(text: object, letters: int = 16) -> list[str]:
    """A user's text in a few lines. A word is broken only if it is far too long."""
    words = printable(text).split()
    longest = max(map(len, words), default=0)
    return textwrap.wrap(
        " ".join(words), min(max(letters, longest), 2 * letters), max_lines=_MOST_LINES, placeholder=" …"
    ) or [""]


def extent(lines: Sequence[str], size: float = SIZE) -> Point:
    """About the width and the height of some text."""

    def width(letter: str) -> float:
        if unicodedata.east_asian_width(letter) in "WF" or letter in "mwMW@%—…":
            return 1.0
        return _NARROW if letter in " .,:;!'|()[]-/ijlftI" else _WIDE if letter.isupper() else _USUAL

    return size * max((sum(map(width, line)) for line in lines), default=0), size * _LINE_SPACING * len(lines)


class Canvas:
    """Shapes in a rectangle.

    In a block diagram, a line enters it on the left at the height `entry`, and leaves on the right at `exit`.
    """

    def __init__(self, width: float = 0.0, height: float = 0.0) -> None:
        self.width, self.height = width, height
        self.entry = self.exit = height / 2
        self._shapes: list[tuple[Point, dict[str, str]]] = []
        self._curves: list[tuple[list[Point], dict[str, str]]] = []

    @property
    def is_one_shape(self) -> bool:
        """Whether nothing else is drawn on it."""
        return len(self._shapes) == 1 and not self._curves

    def _cover(self, x: float, y: float) -> None:
        self.width, self.height = max(self.width, x), max(self.height, y)

    def shape(self, kind: str, centre: Point, size: Point, lines: Sequence[str] = (), **look: str) -> None:
        """One of Graphviz's shapes, with text in it."""
        inches = {
            name: f"{length / POINTS_AN_INCH:.4f}"
            for name, length in zip(("width", "height"), size, strict=True)
        }
        self._shapes.append(
            (centre, {"shape": kind, "label": literal(lines) if lines else "", **inches, **look})
        )
        self._cover(centre[0] + size[0] / 2, centre[1] + size[1] / 2)

    def text(
        self, left: float, middle: float, lines: Sequence[str], size: float = SMALL, colour: str = GREY
    ) -> None:
        """Lines that begin at `left`."""
        width, height = extent(lines, size)
        flush = graphviz.nohtml("".join(f"{literal([line])}\\l" for line in lines))
        look = {"label": flush, "fontsize": f"{size:g}", "fontcolor": colour, "style": "solid"}
        self.shape("plaintext", (left + width / 2, middle), (width, height), **look)

    def curve(self, points: Sequence[Point], **look: str) -> None:
        """Cubic Bézier pieces: a first point, and three more for each."""
        self._curves.append((list(points), look))
        self._cover(max(x for x, _ in points), max(y for _, y in points))

    def line(self, *points: Point, **look: str) -> None:
        """Straight pieces."""
        self.curve(
            [points[0], *(point for a, b in itertools.pairwise(points) for point in (a, b, b))], **look
        )

    def dot(self, centre: Point) -> None:
        """A junction."""
        self.shape("circle", centre, (4, 4), fillcolor="black")

    def place(self, other: "Canvas", left: float, top: float) -> None:
        """Copy another canvas into this one."""
        self._shapes += [((x + left, y + top), look) for (x, y), look in other._shapes]
        self._curves += [([(x + left, y + top) for x, y in points], look) for points, look in other._curves]
        self._cover(left + other.width, top + other.height)

    def add_key(self, lines: Sequence[str]) -> None:
        """Notes below all that is drawn."""
        letters = int(max(self.width, PAGE_WIDTH / 2) / SMALL / _USUAL * 1.15)
        if lines := [piece for line in lines for piece in textwrap.wrap(line, letters)]:
            self.text(0, self.height + 12 + extent(lines, SMALL)[1] / 2, lines)

    def as_dot(self, name: str) -> Digraph:
        """The layout "nop2" keeps the positions that are given."""

        def at(point: Point) -> str:
            return f"{point[0]:.1f},{self.height - point[1]:.1f}"

        look = {
            "fontsize": f"{SIZE:g}",
            "fixedsize": "shape",
            "margin": "0",
            "style": "filled",
            "fillcolor": "white",
        }
        picture = Digraph(
            name=name,
            graph_attr={"layout": "nop2", "outputorder": "edgesfirst", "pad": "0.12"},
            node_attr={**FONT, **look, "penwidth": "1.1"},
            edge_attr={"dir": "none", "penwidth": "0.9"},
        )
        picture.node("lines", "", pos=at((0, 0)), shape="point", style="invis", width="0")
        for number, (centre, attributes) in enumerate(self._shapes):
            picture.node(str(number), pos=at(centre), **attributes)
        for points, attributes in self._curves:
            picture.edge("lines", "lines", pos=" ".join(map(at, points)), **attributes)
        return picture
