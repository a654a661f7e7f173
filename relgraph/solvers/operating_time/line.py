"""The tables of all streams on one mesh, and the product over them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Bools, Complexes, Floats, Ints
from relgraph._support.work import spend
from relgraph.numerics.piecewise import NARROWEST, Mesh, distinct, powers, refined, times_complex
from relgraph.solvers.operating_time.outages import Outage
from relgraph.solvers.operating_time.precision import OutOfReach, Precision
from relgraph.solvers.operating_time.streams import JUST_AFTER, Counts, Stream

# Stand-ins for the transform of an outage. A mesh that resolves the product at these does so at all.
_PROBES = np.append(np.exp(1j * np.array([0.0, 0.1, 0.3, 0.9, np.pi])), 0.0)
# The streams' own meshes are this much finer, so that their misfits are not taken for features.
_MARGIN = 2.0
# Panels are multiplied so many at a time, since few terms matter within a short time.
_PANELS_IN_A_BLOCK = 16
# The most numbers in all tables, which bounds their memory.
_MOST_ENTRIES = 4e7
# A discount factor is a polynomial over two of its time scales, and is negligible after twenty such panels.
_DISCOUNT_EDGES = 2.0 * np.arange(1, 21)
# The work of a stream in a product: its overhead, each node at each point, and each term of those.
_WORK_OF_A_STREAM, _WORK_OF_A_VALUE, _WORK_OF_A_TERM = 6e-5, 1.8e-8, 2e-10
_WORK_OF_AN_ENTRY = 1e-8


class Line(NamedTuple):
    """Independent `streams`, and the `outages` of each kind in the order of the streams."""

    streams: Sequence[Stream]
    outages: Sequence[Outage]


class Factor(NamedTuple):
    """The `tables` of a stream at some times, for the terms with these `numbers`. See `streams.Tables`."""

    numbers: Ints
    tables: Floats

    def pruned(self, negligible: float) -> "Factor":
        """The same without the terms that do not matter at any of its times."""
        sizes = np.abs(self.tables).max(axis=0)
        kept = (sizes > negligible * sizes.max(axis=1, keepdims=True)).any(axis=0)
        kept[0] |= not kept.any()
        return Factor(self.numbers[kept], self.tables[:, :, kept])


class Block(NamedTuple):
    """The factors at the nodes of the panels from `first` to before `last`."""

    first: int
    last: int
    factors: list[Factor]


def products(factors: Sequence[Factor], multipliers: Complexes) -> Iterator[Complexes]:
    """For each kind its rate at each time and point, where each earlier outage counts by its multiplier.

    `multipliers` has a row for each kind and a column for each point.
    """
    values, kind = [], 0
    for numbers, tables in factors:
        times, count, terms = tables.shape
        size = times * count * multipliers.shape[1]
        spend(_WORK_OF_A_STREAM + size * (_WORK_OF_A_VALUE / 2 + _WORK_OF_A_TERM * terms))
        weights = powers(multipliers[kind], numbers[:, 0].max() + 1)[numbers[:, 0]]
        for other in range(1, count - 1):
            weights *= powers(multipliers[kind + other], numbers[:, other].max() + 1)[numbers[:, other]]
        values.append(times_complex(tables.reshape(-1, terms), weights).reshape(times, count, -1))
        kind += count - 1
    after: list[Complexes | float] = [1.0]
    for value in values[:0:-1]:
        after.append(after[-1] * value[:, 0])
    before: Complexes | float = 1.0
    for value in values:
        others = before * after.pop()
        yield from (others * value[:, table] for table in range(1, value.shape[1]))
        before = before * value[:, 0]


class LineTables:
    """A line up to the operating time `end`, on a `mesh` that has an edge at each of its `breaks`.

    Outages that come at exact times are at the edges `dated`, with a row each in `at_dates`.
    """

    def __init__(self, line: Line, end: float, precision: Precision, discount: float) -> None:
        self.line, self.precision, self.discount = line, precision, discount
        finer = precision._replace(goal=precision.goal / _MARGIN)
        known = {id(stream): stream for stream in line.streams}
        made = {key: stream.counts(end, finer) for key, stream in known.items()}
        self._counts = [made[id(stream)] for stream in line.streams]
        breaks = distinct(np.concatenate([[0.0], *(counts.breaks for counts in made.values())]))
        self.breaks = breaks[breaks < end * (1 - NARROWEST)]
        marks = np.append(precision.ladder(end), _DISCOUNT_EDGES / discount if discount else [])
        self._panels: dict[tuple[float, float], tuple[list[Floats], Floats]] = {}
        mesh = Mesh(_with_marks(np.append(self.breaks, end), marks), precision.order)
        self.mesh = refined(mesh, self.breaks, self._find_rough)
        self.blocks = self._in_blocks()
        self.dated, self.at_dates = self._on_dates()
        del self._panels

    def just_after(self, edge: float) -> list[Factor]:
        """The factors at a break, from the streams themselves. A density may rise like a root from there."""
        u = np.array([edge * (1 + JUST_AFTER)])
        return [Factor(counts.numbers, counts.at(u)) for counts in self._counts]

    def _spans(self, mesh: Mesh) -> list[tuple[float, float]]:
        return list(zip(mesh.edges[:-1].tolist(), mesh.edges[1:].tolist(), strict=True))

    def _find_rough(self, mesh: Mesh) -> Bools:
        spans = self._spans(mesh)
        self._panels = {span: self._panels[span] for span in spans if span in self._panels}
        new = [panel for panel, span in enumerate(spans) if span not in self._panels]
        entries = mesh.order * sum(len(c.numbers) * (1 + c.numbers.shape[1]) for c in self._counts)
        if entries * len(spans) > _MOST_ENTRIES:
            raise OutOfReach("Its parts fail or are replaced too often by then.")
        spend(_WORK_OF_AN_ENTRY * entries * len(new))
        tables, probed = self._sampled(mesh.by_panel(mesh.nodes)[new].ravel())
        for place, panel in enumerate(new):
            rows = slice(place * mesh.order, (place + 1) * mesh.order)
            self._panels[spans[panel]] = [table[rows] for table in tables], probed[rows]
        probed = np.vstack([self._panels[span][1] for span in spans])
        of_rates, of_chances = np.hsplit(mesh.misfits(probed), [2 * len(_PROBES)])
        return self.precision.rough(mesh, probed[:, 0], of_rates.max(axis=1), of_chances.max(axis=1))

    def _sampled(self, u: Floats) -> tuple[list[Floats], Floats]:
        """Each stream's tables; and the total rate at the probes, then each stream's chances at one."""
        made = {key: counts.at(u) for key, counts in {id(c): c for c in self._counts}.items()}
        tables = [made[id(counts)] for counts in self._counts]
        factors = [Factor(c.numbers, table) for c, table in zip(self._counts, tables, strict=True)]
        rate = np.sum(list(products(factors, np.tile(_PROBES, (len(self.line.outages), 1)))), axis=0)
        # A peak that lies between the nodes shows as a step in the chance of an even number of outages.
        parity = [table[:, 0] @ (1 - numbers.sum(axis=1) % 2) for numbers, table in factors]
        return tables, np.column_stack([rate.view(float), *parity])

    def _in_blocks(self) -> list[Block]:
        spans, blocks = self._spans(self.mesh), []
        for first in range(0, len(spans), _PANELS_IN_A_BLOCK):
            panels = [self._panels[span][0] for span in spans[first : first + _PANELS_IN_A_BLOCK]]
            factors = [
                Factor(counts.numbers, np.concatenate(tables)).pruned(self.precision.negligible)
                for counts, tables in zip(self._counts, zip(*panels, strict=True), strict=True)
            ]
            blocks.append(Block(first, first + len(panels), factors))
        return blocks

    def _on_dates(self) -> tuple[Ints, list[Factor]]:
        """Outages that are due together come one after another, in the order of the streams."""
        edges = self.mesh.edges
        due = [counts.dates < edges[-1] * (1 - NARROWEST) for counts in self._counts]
        owners = np.repeat(np.arange(len(due)), [kept.sum() for kept in due])
        if not len(owners):
            return owners, []
        dates = np.concatenate([counts.dates[kept] for counts, kept in zip(self._counts, due, strict=True)])
        dated = np.searchsorted(edges, dates * (1 - 2 * NARROWEST))
        factors = []
        for stream, counts in enumerate(self._counts):
            tables = np.zeros((len(dated), 1 + counts.numbers.shape[1], len(counts.numbers)))
            tables[:, 0] = _beside(counts, edges[dated], is_after=stream < owners)
            own = np.flatnonzero(owners == stream)
            tables[own, -1, counts.before[: len(own)]] = counts.chances[: len(own)]
            factors.append(Factor(counts.numbers, tables).pruned(self.precision.negligible))
        return dated, factors


def _beside(counts: Counts, times: Floats, is_after: Bools) -> Floats:
    """The chances of a stream's terms just before or just after some times."""
    chances = counts.at(times * (1 + 4 * NARROWEST * np.where(is_after, 1, -1)))[:, 0]
    is_moved = is_after & (0 in counts.dates)
    for row in np.flatnonzero(times == 0):
        chances[row] = np.round(chances[row]) if is_moved[row] else np.eye(1, len(counts.numbers))
    return chances


def _with_marks(edges: Floats, marks: Floats) -> Floats:
    """The edges, and the marks between them that are not so close to one as to make a sliver."""
    marks = marks[marks < edges[-1]]
    after = np.searchsorted(edges, marks)
    return np.union1d(edges, marks[np.minimum(marks - edges[after - 1], edges[after] - marks) > marks / 8])
