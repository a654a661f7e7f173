"""Choose the states and arrows of a diagram: all of them, or as many as can be read."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator

import attrs
import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from relgraph._support.arrays import Ints
from relgraph.graph.findings import counted
from relgraph.laws import Exponential, Law
from relgraph.structure import Share, Structure

# A model within both limits is drawn whole.
MOST_STATES = 40
_MOST_ARROWS = 90
# An excerpt is smaller, since it is there to give an idea.
_EXCERPT_STATES = 12
_EXCERPT_ARROWS = 28
# A longer path to failure would take most of an excerpt, so its middle is left out.
_MOST_STEPS_TO_FAILURE = 7
_STEPS_BEFORE_GAP = 4
# Whole generations show a repeating pattern, which is worth a somewhat larger excerpt.
_GENERATION_STATES = 1.5 * _EXCERPT_STATES


@attrs.frozen(eq=False)
class Arrow:
    """One outcome of a transition, of which `copies` run side by side.

    `carried` names the clocks that keep their age across it. Those in `paused` stand still at one end.
    """

    src: int
    dst: int
    name: str
    law: Law
    p: float | None
    share: Share
    clock: str | None
    carried: tuple[str, ...]
    copies: int = 1
    paused: tuple[str, ...] = ()

    @property
    def rough_rate(self) -> float:
        """Roughly how often it fires while its source is occupied."""
        chance = (1.0 if self.p is None else self.p) * (1.0 if callable(self.share) else self.share)
        return self.copies * chance / max(self.law.mean(), 1e-300)


@attrs.frozen
class Gap:
    """A way from `src` to `dst` through states that are not drawn."""

    src: int
    dst: int
    text: str


@attrs.frozen
class Excerpt:
    """What is drawn. `hidden_exits` counts each state's arrows that are not, and `note` says so in words."""

    states: list[int]
    arrows: list[Arrow]
    generations: dict[int, int]
    gaps: list[Gap]
    hidden_exits: dict[int, int]
    note: str


def excerpt(structure: Structure, graph: nx.MultiDiGraph | None) -> Excerpt:
    """The part of a model to draw. `graph`, if it was declared as one, has the distributions as written."""
    total = len(structure.src) if graph is None else graph.number_of_edges()
    nodes = () if graph is None else graph.nodes(data="generation")
    generations = {i: number for i, (_, number) in enumerate(nodes) if isinstance(number, int)}
    whole = structure.size <= MOST_STATES and total <= _MOST_ARROWS
    states, gaps, which = (
        (list(range(structure.size)), [], "")
        if whole or structure.size <= _EXCERPT_STATES
        else _outer_generations(structure, generations) or _near_the_start(structure)
    )
    arrows = list(_generated(structure, states) if graph is None else _declared(structure, graph, states))
    thinned = not whole and len(arrows) > _EXCERPT_ARROWS
    if thinned:
        arrows = _main_arrows(structure, arrows)
    exits = np.bincount(structure.src, minlength=structure.size)
    drawn = Counter([arrow.src for arrow in arrows] + [gap.src for gap in gaps])
    hidden = {state: int(exits[state]) - drawn[state] for state in states if exits[state] > drawn[state]}
    lines = [f"Showing {len(states)} of {counted(structure.size, 'state')}: {which}."] if which else []
    if not whole:
        choice = ": a way into each state, then the fastest" if thinned else ""
        lines.append(f"Showing {len(arrows)} of {counted(total, 'transition')}{choice}.")
    generations = {state: generations[state] for state in states if state in generations}
    return Excerpt(states, arrows, generations, gaps, hidden, "\n".join(lines))


def _outer_generations(
    structure: Structure, generations: dict[int, int]
) -> tuple[list[int], list[Gap], str] | None:
    """The first two generations and the last two, or failing that one of each, if they are few enough."""
    last = max(generations.values(), default=0)
    for kept in (2, 1):
        left_out = range(kept, last - kept + 1)
        states = [state for state in range(structure.size) if generations.get(state, -1) not in left_out]
        if not left_out or len(states) > _GENERATION_STATES:
            continue
        inside = np.isin(np.arange(structure.size), states)
        leaving = structure.src[inside[structure.src] & ~inside[structure.dst]].tolist()
        entered = structure.dst[~inside[structure.src] & inside[structure.dst]].tolist()
        entered = [state for state in entered if generations.get(state, -1) == left_out.stop]
        span = f"generations {left_out[0]} to {left_out[-1]}" if left_out[1:] else f"generation {kept}"
        gaps = [Gap(src, dst, span) for src, dst in zip(leaving[:1], entered[:1], strict=False)]
        return states, gaps, f"all but {span}"
    return None


def _near_the_start(structure: Structure) -> tuple[list[int], list[Gap], str]:
    """A shortest way to failure, cut in the middle if it is long, and the states nearest the start."""
    order, before = _search(structure)
    failures = order[~structure.up[order]]
    way = [int(failures[0])] if len(failures) else []
    while way and before[way[-1]] < structure.size:
        way.append(int(before[way[-1]]))
    way.reverse()
    gaps, room = [], _EXCERPT_STATES
    if len(way) > _MOST_STEPS_TO_FAILURE + 1:
        head, skipped, tail = way[:_STEPS_BEFORE_GAP], way[_STEPS_BEFORE_GAP:-2], way[-2:]
        gaps = [Gap(head[-1], tail[0], counted(len(skipped) + 1, "jump"))]
        way, nearest = head + tail, order[:room]
        # States beyond the cut would hang loose.
        cut = np.flatnonzero(nearest == skipped[0])
        order = nearest[: cut[0]] if len(cut) else nearest
    states = list(dict.fromkeys(way + order[:room].tolist()))[:room]
    which = "those nearest the start" + (", and a shortest way to failure" if way else "")
    return sorted(states), gaps, which


def _search(structure: Structure) -> tuple[Ints, Ints]:
    """The reachable states in breadth-first order, and each one's predecessor; `size` for a start."""
    size = structure.size
    starts = np.flatnonzero(structure.initial)
    starts = starts[np.argsort(-structure.initial[starts], kind="stable")[:_EXCERPT_STATES]]
    src = np.append(structure.src, np.full(len(starts), size, dtype=structure.src.dtype))
    dst = np.append(structure.dst, starts.astype(structure.dst.dtype))
    links = sparse.csr_array((np.ones(len(src), dtype=bool), (src, dst)), shape=(size + 1, size + 1))
    order, before = csgraph.breadth_first_order(links, size)
    return order[1:], before


def _generated(structure: Structure, states: list[int]) -> Iterator[Arrow]:
    timed = {
        edge: (timer.law, timer.p, share, timer.clock, timer.copies)
        for state in states
        for timer in structure.timers.get(state, ())
        for edge, share in zip(timer.edges, timer.shares, strict=True)
    }
    inside = np.zeros(structure.size, dtype=bool)
    inside[states] = True
    for edge in np.flatnonzero(inside[structure.src] & inside[structure.dst]).tolist():
        ends = int(structure.src[edge]), int(structure.dst[edge])
        law, p, share, clock, copies = timed.get(edge) or (
            Exponential(rate=structure.rate[edge]),
            None,
            1.0,
            None,
            1,
        )
        carried = structure.carried.get(edge, ())
        still = {timer.clock for end in ends for timer in structure.paused.get(end, ())}
        paused = tuple(name for name in carried if name in still)
        yield Arrow(*ends, structure.edge_name(edge), law, p, share, clock, carried, copies, paused)


def _declared(structure: Structure, graph: nx.MultiDiGraph, states: list[int]) -> Iterator[Arrow]:
    generated = {(arrow.src, arrow.dst, arrow.name): arrow for arrow in _generated(structure, states)}
    numbers = {structure.names[state]: state for state in states}
    for src, dst, data in graph.out_edges(numbers, data=True):
        if dst in numbers:
            key = (numbers[src], numbers[dst], data["name"])
            carried, paused = (twin.carried, twin.paused) if (twin := generated.get(key)) else ((), ())
            yield Arrow(*key, data["law"], data["p"], data["share"], data["clock"], carried, paused=paused)


def _main_arrows(structure: Structure, arrows: list[Arrow]) -> list[Arrow]:
    """An arrow into each state on a shortest way from the start, then each state's fastest exits in turn."""
    exits = defaultdict(list)
    for arrow in sorted(arrows, key=lambda arrow: -arrow.rough_rate):
        exits[arrow.src].append(arrow)
    reached = [state for state in exits if structure.initial[state]]
    kept = []
    for state in reached:
        for arrow in exits[state]:
            if arrow.dst not in reached:
                reached.append(arrow.dst)
                kept.append(arrow)
    in_turn = [arrow for turn in itertools.zip_longest(*exits.values()) for arrow in turn if arrow]
    chosen = set(list(dict.fromkeys(kept + in_turn))[:_EXCERPT_ARROWS])
    return [arrow for arrow in arrows if arrow in chosen]
