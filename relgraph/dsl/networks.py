"""A block that works while a path through it does."""

from __future__ import annotations

import contextlib
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import cast

import attrs
import networkx as nx

from relgraph._support.protocols import NetworkxGraph
from relgraph._support.spellings import explained
from relgraph.dsl.components import (
    Assembly,
    AssemblyPart,
    Block,
    Leaf,
    Parallel,
    Parts,
    Series,
    Subsystem,
    as_parts,
    copies_faults,
    is_system,
    leaves_of,
)
from relgraph.dsl.flattening import is_list
from relgraph.errors import ModelError, suggestion
from relgraph.numerics.boolean.table import DiagramTooLarge
from relgraph.numerics.connectivity import SOURCE, TARGET, minimal_cuts, reaching

# Every minimal cut bounds the flow, so each is a block of its own.
_MOST_CUTS = 2000
# About 20 seconds' work, and beyond any network whose diagram could be built.
_MOST_BLOCKS = 500_000


@explained
@attrs.frozen(eq=False, init=False, repr=False)
class Network(Block):
    """A block that works while a path of working parts leads from `source` to `target`.

    Where parts have capacities, its output is the maximum flow.

    Parameters
    ----------
    links
        Triples ``(a, b, part)``, each a link between two nodes that can be used both ways. Or a networkx
        graph, directed or not, with the attribute ``part`` on those of its nodes and edges that can fail.
        One part may serve in several places.
    source, target
        The nodes at the two ends.
    name
        A name for pictures and totals.

    Examples
    --------
    >>> import relgraph as rg
    >>> a, b, c, d, e = (rg.Event(name, probability=0.1) for name in "abcde")
    >>> links = [("in", "x", a), ("in", "y", b), ("x", "y", c), ("x", "out", d), ("y", "out", e)]
    >>> bridge = rg.compile(rg.Network(links, source="in", target="out"))
    >>> round(bridge.availability(), 6)  # 2p² + 2p³ - 5p⁴ + 2p⁵ at p = 0.9
    0.97848
    """

    parts: tuple[Leaf | Block, ...]
    source: Hashable
    target: Hashable
    name: str | None
    # The nodes, with the source and the target first. Links and `_at_nodes` hold numbers of nodes and of
    # parts.
    _nodes: tuple[Hashable, ...]
    _links: tuple[tuple[int, int, int | None], ...]
    _at_nodes: dict[int, int]
    _is_directed: bool
    _mistakes: tuple[str, ...]
    _known: dict[str, object] = attrs.field(factory=dict)

    def __init__(
        self,
        links: Iterable[tuple[Hashable, Hashable, Parts | None]] | NetworkxGraph,
        *,
        source: Hashable,
        target: Hashable,
        name: str | None = None,
    ) -> None:
        read = _Reading(links, source, target)
        fields = tuple(read.nodes), tuple(read.links), read.at_nodes, read.is_directed, tuple(read.mistakes)
        self.__attrs_init__(tuple(read.parts), source, target, name, *fields)

    def _needed(self) -> int:
        return 1

    def _arcs(self) -> list[tuple[int, int, int | None]]:
        return [*self._links, *(() if self._is_directed else ((b, a, part) for a, b, part in self._links))]

    def _places(self) -> list[Leaf | Block]:
        """The part in each place that has one."""
        return [
            self.parts[k]
            for k in (*(part for *_, part in self._links), *self._at_nodes.values())
            if k is not None
        ]

    def _faults(self) -> Iterator[str]:
        yield from self._mistakes
        yield from copies_faults(self.parts)
        if self._mistakes or not self.parts:
            return
        whole, perfect = nx.DiGraph(), nx.DiGraph()
        for graph in (whole, perfect):
            graph.add_nodes_from(range(len(self._nodes)))
        whole.add_edges_from((a, b) for a, b, _ in self._arcs())
        perfect.add_edges_from(
            (a, b) for a, b, part in self._arcs() if part is None and not {a, b} & self._at_nodes.keys()
        )
        ends = f"from {self.source!r} to {self.target!r}"
        if not nx.has_path(whole, SOURCE, TARGET):
            yield (
                f"no path leads {ends}. Check the names of the "
                f"nodes{', and the directions' * self._is_directed}."
            )
        elif nx.has_path(perfect, SOURCE, TARGET):
            yield (
                f"a path {ends} has no part on it, so it never fails. Give a part to one of its links "
                "or nodes."
            )

    def _cuts(self, most: int) -> list[list[Leaf | Block]] | None:
        """The minimal sets of parts that cut every path, unless there are over `most`."""
        with contextlib.suppress(DiagramTooLarge):
            if (cuts := minimal_cuts(self._arcs(), self._at_nodes, most)) is not None:
                return [[self.parts[k] for k in cut] for cut in cuts]
        return None

    def _logic(self) -> Block:
        if "logic" not in self._known:
            has_flows = any(
                leaf.capacity is not None or isinstance(leaf, Subsystem) for leaf in leaves_of(self)
            )
            # Blocks are told apart by identity, so threads that ask at once must all get the same.
            self._known.setdefault("logic", (has_flows and self._logic_of_cuts()) or self._logic_of_paths())
        return cast(Block, self._known["logic"])

    def _is_wide(self) -> bool:
        """Whether so many nodes lie across it that its decision diagram is seldom within reach."""
        self._logic()
        return bool(self._known.get("is_wide"))

    def _logic_of_cuts(self) -> Block | None:
        """The maximum flow is the least capacity of a cut (Ford and Fulkerson, 1956)."""
        blocks = [Parallel(cut) for cut in self._cuts(_MOST_CUTS) or ()]
        self._known["gives_flow"] = bool(blocks)
        return Series(blocks) if blocks else None

    def _flow_faults(self) -> Iterator[str]:
        """For a network that has capacities in it."""
        if self._logic() and not self._known.get("gives_flow"):
            yield (
                f"it has capacities and over {_MOST_CUTS:,} minimal cuts, the most for which a "
                "flow is worked "
                "out. Leave out the capacities, or put parts that are in series or in parallel into blocks."
            )

    def _logic_of_paths(self) -> Block:
        """None stands for a way that is always open."""
        blocks: dict[tuple[type[Block], frozenset[Leaf | Block]], Block] = {}

        def block(kind: type[Series | Parallel], parts: list[Leaf | Block | None]) -> Leaf | Block | None:
            if len(distinct := list(dict.fromkeys(part for part in parts if part is not None))) < 2:
                return distinct[0] if distinct else None
            if (key := (kind, frozenset(distinct))) not in blocks:
                if len(blocks) == _MOST_BLOCKS:
                    raise ModelError(
                        f"Network: its paths take over {_MOST_BLOCKS:,} gates to describe, which "
                        "is the limit. Leave out the links that are furthest from both ends."
                    )
                blocks[key] = kind(distinct)
            return blocks[key]

        path = reaching(
            [(a, b, None if part is None else self.parts[part]) for a, b, part in self._arcs()],
            {node: self.parts[part] for node, part in self._at_nodes.items()},
            lambda parts: block(Series, parts),
            lambda parts: None if None in parts else block(Parallel, parts),
        )
        self._known["is_wide"] = path.is_wide(self._links)
        assert path.condition is not None
        return Series(path.condition)


class _Reading:
    """The links of a network as numbers, and a message for each mistake."""

    def __init__(self, links: object, source: Hashable, target: Hashable) -> None:
        self.parts, self.mistakes, self._numbers = list[Leaf | Block](), list[str](), dict[int, int]()
        self.links, self.at_nodes = list[tuple[int, int, int | None]](), dict[int, int]()
        self.nodes: dict[Hashable, int] = {}
        self.is_directed = isinstance(links, nx.DiGraph)
        if not isinstance(source, Hashable) or not isinstance(target, Hashable) or source == target:
            self.mistakes.append(f"source is {source!r} and target is {target!r}. Give two different nodes.")
            return
        self.nodes = {source: SOURCE, target: TARGET}
        graph: nx.Graph | None = links if isinstance(links, nx.Graph) else None
        if not is_list(links):
            self.mistakes.append(f"links is {links!r}. Give a list of (a, b, part), or a networkx graph.")
            return
        # Parts are known by their identity while this is read, so they must all stay alive.
        triples = list(links if graph is None else graph.edges(data="part"))
        nodes = [] if graph is None else list(graph.nodes(data="part"))
        for node, part in nodes:
            if (
                number := self._part(node if part is None and isinstance(node, AssemblyPart) else part)
            ) is not None:
                self.at_nodes[self._node(node)] = number
        for link in triples:
            self._add_link(link)
        linked = {node for a, b, _ in self.links for node in (a, b)}
        names = [str(node) for node, number in self.nodes.items() if number in linked]
        for role, node in (("source", source), ("target", target)):
            if self.nodes[node] not in linked and not self.mistakes:
                self.mistakes.append(f"no link has the {role} {node!r}. {suggestion(node, names)}")
        if graph is not None and not self.parts:
            self.mistakes.append("nothing in its graph can fail. Write graph.add_edge(a, b, part=component).")

    def _add_link(self, link: object) -> None:
        if not (
            isinstance(link, Sequence)
            and len(link) == 3
            and all(isinstance(node, Hashable) for node in link[:2])
        ):
            self.mistakes.append(f"a link is {link!r}. Each must be (a, b, part), where a and b name nodes.")
            return
        for node in link[:2]:
            if isinstance(node, AssemblyPart) and self._node(node) not in self.at_nodes:
                self.at_nodes[self._node(node)] = self._part(node) or 0
        self.links.append((self._node(link[0]), self._node(link[1]), self._part(link[2])))

    def _node(self, node: Hashable) -> int:
        return self.nodes.setdefault(node, len(self.nodes))

    def _part(self, part: object) -> int | None:
        if part is None:
            return None
        if not (isinstance(part, AssemblyPart | Assembly) or is_system(part)):
            self.mistakes.append(
                f"a part is {part!r}. Give one component or block, such as Series(a, b) for two in a row."
            )
            return None
        if id(part) not in self._numbers:
            self._numbers[id(part)] = len(self.parts)
            self.parts += as_parts(part)
        return self._numbers[id(part)]
