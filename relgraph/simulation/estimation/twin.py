"""A rough twin of a system: each unit alone, as a Markov chain with the rates that pilot runs have seen.

It says how rare each mode is, and what follows from it. Only the speed of an estimate rests on its accuracy.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph._support.caching import cached_property
from relgraph.assembly.runtime import tables as t
from relgraph.simulation.estimation.diagram import diagram_of
from relgraph.simulation.estimation.races import rare_races, varying_shares
from relgraph.simulation.subjects.subject import Subject

# A machine with more modes is not solved, and only its likeliest paths count.
_MOST_MODES_SOLVED = 600
# "After a time" is after so many exponential steps. With fewer, a short outage would seem to linger.
_STEPS = 3
# A time of 0 is taken to be this fraction of the horizon.
_INSTANT = 1e-14
_TINY = 1e-300


class _Moves(NamedTuple):
    """Changes of mode. Each happens at the rate of an `edge`, its own or a sender's, times a `factor`."""

    src: Ints
    dst: Ints
    edge: Ints
    factor: Floats
    is_strike: Bools


class Machines:
    """What the twin needs of the tables, as arrays. Identical copies share their modes.

    By timer, `lengths` has its mean time, and `spans` the mean time that is left of a long one. One that
    `is_ageing` can start at an age, pause or change its pace.
    """

    def __init__(self, subject: Subject) -> None:
        tables, plant = subject.tables, subject.system.plant
        self.tables, self.spans, count = tables, subject.spans, len(tables.modes)
        means = [mean if (mean := law.mean()) < math.inf else float(law.ppf(0.5)) for law in tables.laws]
        self.lengths = np.array([means[timer.law] * timer.scale for timer in tables.timers])
        self.is_ageing = np.array([timer.is_lasting or timer.is_paced for timer in tables.timers], dtype=bool)
        self.diagram = diagram_of(tables, has_networks=bool(plant and plant.networks))
        self.is_down = np.array([not mode.works for mode in tables.modes])
        self.first_mode, self.copies, self.start = np.arange(count), np.zeros(count), np.zeros(count)
        for unit in tables.units:
            if not self.copies[unit.first_mode]:
                self.first_mode[unit.first_mode : unit.stop_mode] = unit.first_mode
                self.start[unit.first_mode] = not unit.stop_start
                for edge in tables.edges[unit.first_start : unit.stop_start]:
                    self.start[edge.dst] += edge.share
            self.copies[unit.first_mode] += 1
        self.copies = self.copies[self.first_mode]
        self.in_a_graph = np.isin(
            self.first_mode, [unit.first_mode for unit in tables.units if unit.is_graph]
        )
        self.is_order = np.zeros(count, dtype=bool)
        self.is_order[[tables.units[stock.first_order].first_mode + 1 for stock in tables.stocks]] = True
        self.mode_of_timer = np.arange(count).repeat([m.stop_timer - m.first_timer for m in tables.modes])
        timed = [
            (k, e) for k, timer in enumerate(tables.timers) for e in range(timer.first_edge, timer.stop_edge)
        ]
        self.timer_of, self.timed_edges = np.array(timed, dtype=np.intp).reshape(-1, 2).T
        self.dst = np.array([edge.dst for edge in tables.edges], dtype=np.intp)
        self.share, self.most_share = varying_shares(tables)
        self.races = rare_races(tables, self.lengths, set(np.flatnonzero(self.in_a_graph).tolist()))
        self.times_away = subject.stays.times_away
        self.moves, self.later_pace = self._moves(), self._later_pace()

    def _later_pace(self) -> Floats:
        """By edge, the typical pace on the way to the failure of a shared load, over that after one loss.

        Pilots see little but the first loss.
        """
        tables, factors = self.tables, np.ones(len(self.dst))
        for unit in {unit.first_mode: unit for unit in tables.units if unit.load >= 0}.values():
            block = tables.nodes[unit.load]
            if len(working := np.arange(block.needed, block.stop_input - block.first_input)):
                factor = np.exp(block.exponent * np.log(working[-1] / working).mean())
                for mode in tables.modes[unit.first_mode : unit.stop_mode]:
                    for timer in tables.timers[mode.first_timer : mode.stop_timer]:
                        factors[timer.first_edge : timer.stop_edge] = factor if timer.is_paced else 1.0
        return factors

    def _moves(self) -> _Moves:
        tables, edges = self.tables, self.timed_edges
        timed = [
            self.mode_of_timer[self.timer_of],
            self.dst[edges],
            edges,
            np.ones(len(edges)),
            np.zeros(len(edges)),
        ]
        signalled = [
            move
            for timer, edge in zip(self.timer_of.tolist(), edges.tolist(), strict=True)
            for move in self._responses(tables.timers[timer], edge)
        ]
        src, dst, edge, factor, is_strike = np.hstack([timed, np.reshape(signalled, (-1, 5)).T])
        return _Moves(src.astype(np.intp), dst.astype(np.intp), edge.astype(np.intp), factor, is_strike > 0)

    def _responses(self, timer: t.TimerRow, edge: int) -> list[tuple[float, ...]]:
        """The moves that an edge's signals order. A wait for a date lasts half of the interval."""
        tables, row, moves = self.tables, self.tables.edges[edge], list[tuple[float, ...]]()
        for link in tables.links[row.first_signal : row.stop_signal]:
            unit = tables.units[link.to]
            is_first = link.to == unit.first_copy or tables.units[link.to - 1].first_mode != unit.first_mode
            for mode in range(unit.first_mode, unit.stop_mode if is_first else 0):
                if (answer := tables.response(mode, link.detail)) >= 0:
                    is_dated = timer.first_date >= 0
                    moves.append(
                        (mode, self.dst[answer], edge, 1 + (is_dated and self.is_down[mode]), not is_dated)
                    )
        return moves

    def by_machine(self, values: Floats) -> Floats:
        """For each mode, the sum of some rows over the modes of its machine."""
        sums = np.zeros(values.shape)
        np.add.at(sums, self.first_mode, values)
        return np.asarray(sums[self.first_mode])


class Twin:
    """`exposure` has, by edge, the firings and the time that pilots saw: before a switch-over, and after."""

    def __init__(self, machines: Machines, horizon: float, exposure: Floats) -> None:
        self.machines, self.horizon = machines, horizon
        prior = np.full(len(machines.dst), _TINY)
        lengths = np.maximum(machines.lengths[machines.timer_of], _INSTANT * horizon)
        prior[machines.timed_edges] = np.maximum(machines.share[machines.timed_edges] / lengths, _TINY)
        exposure = exposure.copy()
        for timer in (timer for timer in machines.tables.timers if timer.varies):
            # Pilots count such an edge by the bound on its share.
            edges = slice(timer.first_edge, timer.stop_edge)
            exposure[edges, :, 0] *= (machines.share / machines.most_share)[edges, None]
        for race in machines.races:
            # Pilots force its wins, so they cannot tell how rare those are.
            edges = slice(
                machines.tables.timers[race.late].first_edge, machines.tables.timers[race.late].stop_edge
            )
            prior[edges], exposure[edges] = (
                machines.share[edges] * race.chance / machines.lengths[race.early],
                0,
            )
        self.edge_rate = self._seen(prior, *exposure.sum(axis=1).T)
        # A spare starts new, so it may fail far more slowly, or quickly, than a part does on average.
        self.rate_ahead = self._seen(self.edge_rate, *exposure[:, 1].T) * machines.later_pace
        self._count, moves = len(machines.is_down), machines.moves
        self._is_change = moves.src != moves.dst
        self._steps: dict[float, Callable[[Floats], Floats]] = {}

    def _seen(self, prior: Floats, firings: Floats, time: Floats) -> Floats:
        rates = firings / np.maximum(time, _INSTANT * self.horizon * firings + _TINY)
        return np.maximum(np.where(firings > 0, rates, prior / (1 + prior * time)), _TINY)

    def _generator(self, rates: Floats, chosen: Bools) -> sparse.csr_array:
        """The rates between different modes."""
        moves, chosen = self.machines.moves, chosen & self._is_change
        entries = (rates[moves.edge] * moves.factor)[chosen]
        return sparse.csr_array((entries, (moves.src[chosen], moves.dst[chosen])), (self._count,) * 2)

    @cached_property
    def _usual(self) -> sparse.csr_array:
        return self._generator(self.edge_rate, self._is_change)

    @cached_property
    def _ahead(self) -> sparse.csr_array:
        # The diagram counts common causes apart, as they fail their targets together.
        return self._generator(self.rate_ahead, ~self.machines.moves.is_strike)

    @cached_property
    def leaving(self) -> Floats:
        """The rate at which each mode is left."""
        return np.asarray(self._usual.sum(axis=1))

    @cached_property
    def stay(self) -> Floats:
        """The mean stay in each mode, within the horizon."""
        return 1 / (self.leaving + 1 / self.horizon)

    @cached_property
    def occupancy(self) -> Floats:
        """The share of the horizon that a unit spends in each mode of its machine."""
        machines = self.machines
        visits = self._resolvent(self._usual, self.horizon, forward=True)(machines.start[:, None])
        return np.asarray(visits / np.maximum(machines.by_machine(visits), _TINY))[:, 0]

    @cached_property
    def usual_mode(self) -> Ints:
        """For each mode, the likeliest of its machine."""
        first = self.machines.first_mode
        order = np.lexsort((self.occupancy, first))
        likeliest = np.zeros(self._count, dtype=np.intp)
        likeliest[first[order]] = order
        return np.asarray(likeliest[first])

    @cached_property
    def is_unusual(self) -> Bools:
        """The modes that can be reached, but for the likeliest of each machine."""
        return np.asarray((self.occupancy > 0) & (self.usual_mode != np.arange(self._count)))

    @cached_property
    def event_rate(self) -> float:
        """That of the whole system, with the end of a run as one more event."""
        rates = self.rate_of(np.ones(len(self.edge_rate)))
        return float(rates @ (self.occupancy * self.machines.copies)) + 1 / self.horizon

    @cached_property
    def lasting(self) -> Floats:
        """The time from each mode until its machine is back to its usual one, within the horizon."""
        return np.maximum(self.stay, self.machines.times_away(self.usual_mode, self.horizon))

    @property
    def is_passing(self) -> Bools:
        """The modes whose stays matter to a branch: the unusual ones, and those of a spare on order."""
        return self.is_unusual | self.machines.is_order

    def rate_of(self, per_edge: Floats) -> Floats:
        """By mode, the rate at which its timers earn what each edge is worth."""
        machines, edges = self.machines, self.machines.timed_edges
        modes = machines.mode_of_timer[machines.timer_of]
        return np.bincount(modes, (self.edge_rate * per_edge)[edges], self._count).astype(float)

    def after(self, time: float, values: Floats) -> Floats:
        """The mean of some columns of values by mode, after about a time, from each mode."""
        if time not in self._steps:
            self._steps[time] = self._resolvent(self._ahead, time / _STEPS, forward=False)
        for _ in range(_STEPS):
            values = self._steps[time](values)
        return values

    @cached_property
    def failure_rate(self) -> Floats:
        """The rate at which each working mode leads straight to one that is down."""
        is_down = self.machines.is_down
        return np.asarray(self._ahead @ is_down.astype(float) * ~is_down)

    @cached_property
    def strikes(self) -> list[tuple[int, float, float]]:
        """For each edge of a common cause: the cause's mode, its rate, and how long a target stays down."""
        machines, moves, outages = self.machines, self.machines.moves, dict[int, float]()
        for edge, dst in zip(
            moves.edge[moves.is_strike].tolist(), moves.dst[moves.is_strike].tolist(), strict=True
        ):
            outages[edge] = max(outages.get(edge, 0.0), self.stay[dst])
        return [(machines.dst[edge], self.edge_rate[edge], outage) for edge, outage in outages.items()]

    def _resolvent(self, rates: sparse.csr_array, time: float, forward: bool) -> Callable[[Floats], Floats]:
        """What takes columns of values, or `forward` of chances, over an exponential time of this mean."""
        leaving = np.asarray(rates.sum(axis=1)) + 1 / time
        if np.bincount(self.machines.first_mode).max() > _MOST_MODES_SOLVED:
            return _by_likeliest_paths(rates, leaving, time, forward)
        # Without pivoting, the elimination of such a matrix keeps the digits of small values.
        matrix = sparse.csc_array((sparse.diags_array(leaving) - rates) * time)
        options = {"SymmetricMode": True}
        factors = linalg.splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
        return lambda values: np.maximum(factors.solve(values, "T" if forward else "N"), 0.0)


def _by_likeliest_paths(
    rates: sparse.csr_array, leaving: Floats, time: float, forward: bool
) -> Callable[[Floats], Floats]:
    """The same with the largest term in place of each sum over paths."""
    jumps, count = sparse.coo_array(rates), len(leaving)
    lengths = -np.log(np.maximum(jumps.data / leaving[jumps.row], _TINY))
    tails, heads = (jumps.row, jumps.col) if forward else (jumps.col, jumps.row)
    ends = 1 / (time * leaving)

    def column(values: Floats) -> Floats:
        given = values if forward else values * ends
        (sources,) = given.nonzero()
        if not len(sources):
            return values
        # One more vertex leads to all sources. No length may be 0, which would be no edge.
        entries = np.append(lengths, -np.log(given[sources] / given.max())) + _INSTANT
        places = np.append(tails, np.full(len(sources), count)), np.append(heads, sources)
        graph = sparse.csr_array((entries, places), (count + 1, count + 1))
        found = np.exp(-csgraph.dijkstra(graph, indices=count)[:count]) * given.max()
        return np.asarray(found * ends if forward else found)

    return lambda values: np.column_stack([column(each) for each in values.T])
