"""Rough lengths of the stays in each mode, and of each machine's cycle. They set time scales, not answers."""

import contextlib
import math

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph._support.caching import cached_property
from relgraph.assembly.runtime.tables import NEVER, Tables
from relgraph.laws import Law

# These quantiles stand in for a mean, and for a span, that is infinite.
_QUANTILE_FOR_MEAN, _QUANTILE_FOR_SPAN = 0.99, 0.999
# The return times of a machine with more modes would take long to solve.
_MOST_MODES = 600
# Times this many of a machine's longest stays are endless.
_ENDLESS = 1e7
# A way returns if under this share of it leaks away first.
_RETURNS = 1e-4


class Stays:
    """The stays of units that are in service. A spare's may be shorter, or far longer.

    A *span* is the mean time that is left of a long stay, which a heavy tail makes far longer than the mean.
    """

    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        # The modes of each machine. Copies share theirs.
        self.machines = list(dict.fromkeys(range(unit.first_mode, unit.stop_mode) for unit in tables.units))

    @cached_property
    def law_means(self) -> list[float]:
        """The mean of each law."""
        return [_mean(law) for law in self.tables.laws]

    @cached_property
    def law_spans(self) -> list[float]:
        """The span of each law."""
        return [_span(law) for law in self.tables.laws]

    def mean(self, mode: int) -> float:
        """The least mean of a mode's timers, or inf."""
        return self._shortest(mode, self.law_means)

    def span(self, mode: int) -> float:
        """The least span of a mode's timers, or inf."""
        return self._shortest(mode, self.law_spans)

    def _shortest(self, mode: int, by_law: list[float]) -> float:
        row = self.tables.modes[mode]
        timers = self.tables.timers[row.first_timer : row.stop_timer]
        running = (timer for timer in timers if timer.runs != NEVER and timer.runs < 0)
        return min((timer.scale * by_law[timer.law] for timer in running), default=math.inf)

    @cached_property
    def cycles(self) -> dict[int, float]:
        """The sum of each machine's mean stays that end, by its first mode."""
        return {
            modes.start: sum(stay for stay in map(self.mean, modes) if stay < math.inf)
            for modes in self.machines
        }

    def clock(self, modes: range) -> float:
        """The longest mean of a machine's timers that keep their age across a jump, or 0."""
        tables, longest = self.tables, 0.0
        for mode in tables.modes[modes.start : modes.stop]:
            timers = tables.timers[mode.first_timer : mode.stop_timer]
            ageing = [timer for timer in timers if not timer.rate and timer.first_date < 0]
            for timer in timers if ageing else ():
                for edge in tables.edges[timer.first_edge : timer.stop_edge]:
                    cleared = {link.to for link in tables.links[edge.first_cleared : edge.stop_cleared]}
                    longest = max(
                        [longest, *(self.law_means[kept.law] for kept in ageing if kept.slot not in cleared)]
                    )
        return longest

    @cached_property
    def return_times(self) -> Floats:
        """By mode of a small graph, the mean time until its likeliest mode; or else 0.

        A regime of many short stays can last far longer than any of them.
        """
        times = np.zeros(len(self.tables.modes))
        for modes in self._small_graphs:
            rates = self._rates(modes)
            if not (leaving := rates.sum(axis=1)).any():
                continue
            # The leak ends the ways that never return, which are then left out.
            leak = leaving[leaving > 0].min() / _ENDLESS
            matrix = np.diag(leaving + leak) - rates
            with contextlib.suppress(np.linalg.LinAlgError):
                usual = int(np.argmax(np.linalg.solve(matrix.T, np.ones(len(modes)))))
                matrix[usual] = np.eye(1, len(modes), usual)[0]
                found = np.linalg.solve(matrix, np.arange(len(modes)) != usual)
                times[modes.start : modes.stop] = np.where(
                    (found > 0) & (found * leak < _RETURNS), found, 0.0
                )
            works = np.array([mode.works for mode in self.tables.modes[modes.start : modes.stop]], bool)
            times[modes.start : modes.stop] = np.fmax(
                times[modes.start : modes.stop], _times_to_settle(rates, works)
            )
        return times

    def times_away(self, usual_mode: Ints, horizon: float) -> Floats:
        """By mode of a small graph, the mean time within a horizon until its usual mode; or else 0."""
        times = np.zeros(len(self.tables.modes))
        for modes in self._small_graphs:
            rates, is_usual = self._rates(modes), np.array(modes) == usual_mode[modes.start]
            matrix = np.diag(rates.sum(axis=1) + 1 / horizon) - rates
            matrix[is_usual] = is_usual
            with contextlib.suppress(np.linalg.LinAlgError):
                times[modes.start : modes.stop] = np.linalg.solve(matrix, ~is_usual)
        return np.clip(times, 0, horizon)

    @cached_property
    def _small_graphs(self) -> list[range]:
        graphs = {unit.first_mode for unit in self.tables.units if unit.is_graph}
        return [modes for modes in self.machines if modes.start in graphs and 2 < len(modes) <= _MOST_MODES]

    def _rates(self, modes: range) -> Floats:
        """Between a machine's modes, as if every time were exponential."""
        tables, rates = self.tables, np.zeros((len(modes), len(modes)))
        instant = min((stay for stay in map(self.mean, modes) if 0 < stay < math.inf), default=1.0)
        for place, mode in enumerate(tables.modes[modes.start : modes.stop]):
            for timer in tables.timers[mode.first_timer : mode.stop_timer]:
                for edge in tables.edges[timer.first_edge : timer.stop_edge]:
                    rates[place, edge.dst - modes.start] += edge.share / (
                        timer.scale * self.law_means[timer.law] or instant
                    )
        np.fill_diagonal(rates, 0.0)
        return rates


def _times_to_settle(rates: Floats, works: Bools) -> Floats:
    """From each mode, the mean time until the likeliest mode of a closed class, however long that is.

    It is 0 where every closed class is down, as such a machine has no regime to settle into.
    """
    count, classes = csgraph.connected_components(sparse.csr_array(rates > 0), connection="strong")
    is_open = np.bincount(classes, (rates * (classes[:, None] != classes)).sum(axis=1), count) > 0
    if not works[~is_open[classes]].any():
        return np.zeros(len(works))
    matrix, is_target = np.diag(rates.sum(axis=1)) - rates, np.zeros(len(works), bool)
    try:
        for members in (np.flatnonzero(classes == closed) for closed in np.flatnonzero(~is_open)):
            balance = matrix[np.ix_(members, members)].T.copy()
            balance[0] = 1.0
            is_target[members[np.argmax(np.linalg.solve(balance, np.eye(1, len(members))[0]))]] = True
        matrix[is_target] = np.eye(len(works))[is_target]
        return np.asarray(np.abs(np.linalg.solve(matrix, ~is_target)), dtype=float)
    except np.linalg.LinAlgError:
        # Only a way out that is lost to rounding makes it singular.
        return np.full(len(works), 1 / rates[rates > 0].min())


def _mean(law: Law) -> float:
    return law.mean() if law.mean() < math.inf else float(law.ppf(_QUANTILE_FOR_MEAN))


def _span(law: Law) -> float:
    mean = _mean(law)
    if not mean:
        return 0.0
    left = (mean + law.var() / mean) / 2 if law.var() < math.inf else float(law.ppf(_QUANTILE_FOR_SPAN))
    return max(mean, left)
