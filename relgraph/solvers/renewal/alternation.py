"""The double transform of a total mission, from a process that is reduced to its up spells and outages.

Solving the whole renewal equation at each pair of points would repeat most of the work. What happens within
an up spell depends only on the variable of up time, and within an outage only on that of down time. So each
side is solved once for each of its own points. At each pair there remains a small equation, for the periods
with which an up spell can begin.
"""

import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Complexes, Floats, Ints
from relgraph.kernel.bivariate import UP, BivariatePeriod, OneSidedPeriod, OneWayPeriod
from relgraph.kernel.crossing import GridTooFine, Outage, suits_a_grid
from relgraph.numerics.fourier import BromwichLine, blocks
from relgraph.numerics.panels import ORDER, gauss_nodes
from relgraph.solvers.renewal.equation import RenewalEquation

# The equation at each pair of points is dense, so with more ways to begin an up spell it gains nothing.
_MOST_BEGINNINGS = 12
# A break makes the grid dear, so it pays only where Parlett's formula takes this much work at each pair.
_LEAST_WORK_WITH_BREAKS = 200
# Bounds the memory of the transforms at all ages, which are complex, at about 300 MB.
_MOST_NUMBERS = 2e7
# So many multiplications in a matrix product cost as much as one update of an elimination.
_PRODUCTS_IN_AN_UPDATE = 40
# The cost of the equation at one pair of points, for each of its entries, in such updates.
_WORK_OF_AN_ENTRY = 20
# The relative rounding error of one cycle of an up spell and an outage.
_CYCLE_ROUNDING = 1e-15
# Damping counts only the cycles in a sixth of the horizon on each axis, so there may be this many times more.
_CYCLES_OVER_DAMPED = 15


@attrs.frozen(eq=False)
class _Failure:
    """The way from the one-way `period` of this `index` into one outage, at `rates` from its up states."""

    index: int
    period: OneWayPeriod
    rates: Floats


@attrs.frozen(eq=False)
class _OutageEntry:
    """An `outage` with the `columns` that it has in the process, and all the ways into it."""

    outage: Outage
    columns: Ints
    failures: list[_Failure]

    def grid(self, up_line: BromwichLine, down_line: BromwichLine) -> tuple[Floats, Floats]:
        return self.outage.grid([failure.period.near_chain for failure in self.failures], up_line, down_line)


class Alternation:
    """`equation` rewards being up. `error` is the largest that the cycles' own errors have added up to."""

    def __init__(self, equation: RenewalEquation, periods: Sequence[OneSidedPeriod | OneWayPeriod]) -> None:
        self._equation, self._process, self._periods, self.error = equation, equation.process, periods, 0.0
        self._is_up = np.array([period.axis == UP for period in periods])
        in_up = self._is_up[self._process.period_of]
        # Periods that have one timer and enter one down state go on alike, so they share an entry.
        entries: dict[tuple[int, int], _OutageEntry] = {}
        for index, period in enumerate(periods):
            if isinstance(period, OneWayPeriod):
                columns, holding = self._process.bounds[index] + period.crossed, period.period.holding
                in_up[columns] = False
                for state in np.flatnonzero(period.across.any(axis=0)).tolist():
                    outage = Outage(holding, period.far_chain, state, period.owners, period.crossed_timing)
                    key = id(holding), int(period.period.states[~period.is_near][state])
                    entry = entries.setdefault(key, _OutageEntry(outage, columns, []))
                    entry.failures.append(_Failure(index, period, period.across[:, state]))
        column, target, _ = self._process.entries
        self._beginnings = np.unique(target[~in_up[column] & self._is_up[target]])
        self._entries = list(entries.values())

    @classmethod
    def of(cls, equation: RenewalEquation, periods: Sequence[BivariatePeriod]) -> "Alternation | None":
        """None unless some timers run on into outages, those suit a grid, and none runs on out of one."""
        fitting = [
            period
            for period in periods
            if isinstance(period, OneSidedPeriod)
            or (
                isinstance(period, OneWayPeriod) and period.axis == UP and suits_a_grid(period.period.holding)
            )
        ]
        if len(fitting) < len(periods):
            return None
        one_way = [period for period in fitting if isinstance(period, OneWayPeriod)]
        has_breaks = any(len(period.period.holding.delays) for period in one_way)
        if has_breaks and sum(period.work for period in one_way) < _LEAST_WORK_WITH_BREAKS:
            return None
        found = cls(equation, fitting)
        return found if found._entries and 0 < len(found._beginnings) <= _MOST_BEGINNINGS else None

    def cost(self, up_line: BromwichLine, down_line: BromwichLine) -> float:
        """Roughly the arithmetic on these lines, in updates of an elimination; inf if memory would not do."""
        count, products, numbers = len(self._beginnings), 0.0, 0.0
        for entry in self._entries:
            try:
                ages, later = (ORDER * len(cuts) for cuts in entry.grid(up_line, down_line))
            except GridTooFine:
                return math.inf
            numbers += (ages + later * entry.outage.holding.columns) * count * down_line.count
            around_breaks = entry.outage.nodes_of_each_age() * len(entry.outage.chain.leak)
            products += (
                ages * count * down_line.count * (later + around_breaks + 2 * (count + 1) * up_line.count)
            )
        at_pairs = 2 * up_line.count * down_line.count * _WORK_OF_AN_ENTRY * (count + 1) ** 2
        on_lines = (up_line.count + down_line.count) * self._equation.work
        return (
            products / _PRODUCTS_IN_AN_UPDATE + at_pairs + on_lines if numbers < _MOST_NUMBERS else math.inf
        )

    def transforms(self, up_line: BromwichLine, down_line: BromwichLine) -> Iterator[tuple[slice, Complexes]]:
        """Runs of up points, each with a row over the down points and then their mirrors."""
        begun, earned = self._up_spells(up_line)
        ending = self._outages(down_line)
        onward, crossings, missed = [ending[~self._is_up]], [], _CYCLE_ROUNDING
        for entry in self._entries:
            age_cuts, cuts = entry.grid(up_line, down_line)
            ages, weights = (rows.ravel() for rows in gauss_nodes(age_cuts[:-1], age_cuts[1:]))
            worth = self._process.jumps[entry.columns] @ ending.reshape(len(ending), -1)
            later, lost = entry.outage.transform(ages, cuts, down_line, worth.reshape(-1, *ending.shape[1:]))
            rates = np.array(
                [
                    failure.period.near_chain.at(0, ages) @ failure.rates * weights
                    for failure in entry.failures
                ]
            )
            entered = rates @ entry.outage.holding.values(ages)[:, 0]
            missed = max(missed, float((rates @ np.abs(lost) / np.maximum(entered, 1e-280)).max()))
            onward.append(later)
            crossings.append((begun[[failure.index for failure in entry.failures]], rates, ages))
        after, count = np.concatenate(onward), len(self._beginnings)
        for part in blocks(up_line.count, (count + 1) * (len(after) + 4 * count * down_line.count)):
            before = [begun[~self._is_up, :, part].T]
            for failing, rates, ages in crossings:
                before.append(
                    failing[:, :, part].T @ rates * np.exp(-np.outer(up_line.points[part], ages))[:, None]
                )
            rows = np.concatenate(before, axis=2)
            flat, right = rows.reshape(-1, len(after)), after.reshape(len(after), -1)
            halves = [(flat @ right), (flat.conj() @ right).conj()]
            cycle = np.concatenate([half.reshape(*rows.shape[:2], count, -1) for half in halves], axis=3)
            yield part, self._over_cycles(cycle.transpose(0, 3, 1, 2), earned[:, part].T[:, None], missed)

    def _over_cycles(self, cycle: Complexes, earned: Complexes, missed: float) -> Complexes:
        """The reward of all cycles, from the transform and the reward of the first and of each later kind."""
        count = len(self._beginnings)
        repeated = np.swapaxes(np.eye(count) - cycle[..., 1:, :], -1, -2)
        cycles = np.linalg.solve(repeated, cycle[..., 0, :, None])[..., 0]
        self.error = max(self.error, _CYCLES_OVER_DAMPED * missed * float(np.abs(cycles).sum(axis=-1).max()))
        return np.asarray(earned[..., 0] + (cycles * earned[..., 1:]).sum(axis=-1))

    def _kernel(self, side: Bools, line: BromwichLine) -> tuple[Complexes, Complexes]:
        """The columns and leaks of the periods of one `side` while they stay on it. Others lead nowhere."""
        process = self._process
        columns = np.zeros((len(process.period_of), line.count), dtype=complex)
        leak, done = np.ones((len(side), line.count), dtype=complex), {}
        for index in np.flatnonzero(side).tolist():
            period = self._periods[index]
            if isinstance(period, OneWayPeriod):
                columns[process.columns_of(index)], leak[index] = period.before_crossing(line)
                continue
            if id(period.profile) not in done:
                done[id(period.profile)] = period.profile.transform(line)
            columns[process.columns_of(index)], leak[index] = done[id(period.profile)]
        return columns, leak

    def _up_spells(self, line: BromwichLine) -> tuple[Complexes, Complexes]:
        """From the start and from each beginning until an outage: how each period begins, and the reward."""
        columns, leak = self._kernel(self._is_up, line)
        starts = np.column_stack([self._process.start.astype(complex), self._at_beginnings])
        begun = self._equation.entries_into(columns, leak, starts[:, :, None].repeat(line.count, axis=2))[0]
        return begun, self._equation.earned(columns, begun)[0]

    def _outages(self, line: BromwichLine) -> Complexes:
        """From each period, the transform of the down time until each beginning."""
        ends = self._at_beginnings[:, :, None].repeat(line.count, axis=2)
        return self._equation.worth_of(*self._kernel(~self._is_up, line), ends)

    @property
    def _at_beginnings(self) -> Complexes:
        return np.asarray(np.arange(len(self._is_up))[:, None] == self._beginnings, dtype=complex)
