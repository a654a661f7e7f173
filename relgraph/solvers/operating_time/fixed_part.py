"""The part of a curve in which all earlier outages had fixed lengths, summed exactly in time.

It holds every jump. What remains has passed through a random outage, and is smooth enough to invert.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.work import spend
from relgraph.laws import Law
from relgraph.numerics.cumulative import cumulative
from relgraph.numerics.piecewise import Mesh, distinct
from relgraph.solvers.operating_time.line import Factor, LineTables
from relgraph.solvers.operating_time.outages import Earning, Outage, fixed_length
from relgraph.solvers.operating_time.precision import SAME_TIME, OutOfReach

# The most sums of fixed lengths that matter at one time.
_MOST_SUMS = 20_000
# The most pairs of a time and a sum in one array.
_PAIRS_IN_A_BATCH = 200_000
# The relative error of the integral over one random outage.
_QUADRATURE_ERROR = 1e-11
_WORK_OF_A_TERM, _WORK_OF_A_NUMBER, _WORK_OF_A_PAIR = 1e-5, 5e-9, 2e-8


class Delayed(NamedTuple):
    """Functions of operating time, a row for each of the `delays` by which the calendar is then ahead."""

    delays: Floats
    rows: Floats

    def __mul__(self, other: "Delayed") -> "Delayed":  # type: ignore[override]
        """The delays add, and the functions multiply."""
        few, many = sorted((self, other), key=lambda factor: len(factor.delays))
        sums = np.add.outer(few.delays, many.delays)
        spend(len(sums) * (_WORK_OF_A_TERM + _WORK_OF_A_NUMBER * many.rows.size))
        if len(sums) == 1:
            return Delayed(sums[0], few.rows * many.rows)
        delays = distinct(sums.ravel())
        if len(delays) > _MOST_SUMS:
            raise OutOfReach("Its fixed repair times add up in too many ways.")
        rows = np.zeros((len(delays), self.rows.shape[1]))
        for row, places in zip(few.rows, np.searchsorted(delays, sums, side="right") - 1, strict=True):
            rows[places] += row * many.rows
        return Delayed(delays, rows)


def _merged(parts: Sequence[Delayed], negligible: float) -> Delayed:
    """Their sum, with each delay once, and without those that do not matter."""
    every, rows = np.concatenate([part.delays for part in parts]), np.vstack([part.rows for part in parts])
    if len(every) > 1:
        order, delays = np.argsort(every), distinct(every)
        every, rows = delays, np.add.reduceat(rows[order], np.searchsorted(every[order], delays))
    sizes = np.abs(rows).max(axis=1, initial=0)
    # A rate that is infinite or unknown must not be dropped.
    kept = ~(sizes <= negligible * sizes[np.isfinite(sizes)].max(initial=0))
    return Delayed(every[kept], rows[kept])


def _weighted(
    factors: Sequence[Factor],
    outages: Sequence[Outage],
    lumps: Sequence[tuple[int, float, float]],
    cut: float,
) -> Delayed:
    """The rate of `lumps`: each is a kind, a time since its outage began, and an amount."""
    lengths = np.array([fixed_length(outage) for outage in outages], dtype=float)
    times = len(factors[0].tables)
    chance, rate = Delayed(np.zeros(1), np.ones((1, times))), Delayed(np.zeros(0), np.zeros((0, times)))
    first = 0
    for numbers, tables in factors:
        own = lengths[first : first + numbers.shape[1]]
        is_fixed = ~numbers[:, np.isnan(own)].any(axis=1)
        delays, rows = numbers[is_fixed] @ np.nan_to_num(own), tables[:, :, is_fixed].transpose(1, 2, 0)
        chances = _merged([Delayed(delays, rows[0])], cut)
        earned = [
            Delayed(delays + since, amount * rows[1 + kind - first])
            for kind, since, amount in lumps
            if first <= kind < first + len(own)
        ]
        rate = _merged([rate * chances, *([chance * _merged(earned, cut)] if earned else [])], cut)
        first += len(own)
        if first < len(outages):
            chance = _merged([chance * chances], cut)
    return rate


class FixedPart:
    """That of some `earnings`. A rate in a stage of fixed length is a step up, and later a step down."""

    def __init__(self, tables: LineTables, earnings: Sequence[Earning]) -> None:
        self._tables, outages = tables, tables.line.outages
        lumps: list[tuple[int, float, float]] = []
        steps: list[tuple[int, float, float]] = []
        # Work that is due at exact times: of a fixed length, with its times and amounts; and of a random one.
        self._lasting: list[tuple[float, Floats, Floats]] = []
        self._random: list[tuple[Earning, Law]] = []
        for earning in earnings:
            kind, outage = earning.kind, outages[earning.kind]
            if (since := fixed_length(outage[: earning.stages])) is None:
                if len(outage) == 1 and outage[0].law is not None:
                    self._random.append((earning, outage[0].law))
                continue
            lumps += [(kind, since, earning.lump)] * bool(earning.lump)
            if not earning.rate:
                continue
            if (length := outage[earning.stages].length) is not None:
                if not length:
                    continue
                self._lasting.append((length, *self._dated([(kind, since, earning.rate)])))
                steps += [(kind, since, earning.rate)]
                steps += [(kind, since + length, -earning.rate)] * (length < math.inf)
            elif len(outage) == 1 and outage[0].law is not None:
                self._random.append((earning._replace(lump=0.0), outage[0].law))
        self._dense = [
            (
                is_step,
                Mesh(tables.mesh.edges[first : last + 1], tables.mesh.order),
                self._of(factors, amounts),
            )
            for is_step, amounts in ((False, lumps), (True, steps))
            for first, last, factors in (tables.blocks if amounts else ())
        ]
        self._amounts, self.lumps = lumps, self._dated(lumps)
        self._beginnings = [self._dated([(earning.kind, 0.0, 1.0)]) for earning, _ in self._random]

    def _of(self, factors: Sequence[Factor], amounts: Sequence[tuple[int, float, float]]) -> Delayed:
        return _weighted(factors, self._tables.line.outages, amounts, self._tables.precision.negligible)

    def _dated(self, amounts: Sequence[tuple[int, float, float]]) -> tuple[Floats, Floats]:
        """The calendar times at which outages that are due at exact times earn, and how much."""
        tables = self._tables
        if not amounts or not len(tables.dated):
            return np.zeros(0), np.zeros(0)
        delays, rows = self._of(tables.at_dates, amounts)
        times = np.add.outer(delays, tables.mesh.edges[tables.dated])
        return times[rows != 0], rows[rows != 0]

    def at(self, t: Floats, is_total: bool) -> Floats:
        """The rate, or the discounted total so far."""
        values, discount = np.zeros(len(t)), self._tables.discount
        for is_step, mesh, delayed in self._dense:
            for rows in _batches(len(t), len(delayed.delays)):
                values[rows] += _dense(mesh, delayed, t[rows], is_step, is_total, discount)
        if not is_total:
            values += self._at_breaks(t)
        return values + self.on_dates(t, is_total)

    def _at_breaks(self, t: Floats) -> Floats:
        """What must be added where a rate is asked for at the very start of a panel that follows a break."""
        added, breaks = np.zeros(len(t)), self._tables.breaks[1:]
        for is_step, mesh, delayed in self._dense:
            for edge in () if is_step else breaks[(breaks >= mesh.edges[0]) & (breaks < mesh.edges[-1])]:
                starts, first = edge + delayed.delays, np.searchsorted(t, edge * (1 - SAME_TIME))
                row, column = np.nonzero(np.abs(t[first:, None] - starts) <= SAME_TIME * starts)
                if len(row):
                    exact = self._of(self._tables.just_after(edge), self._amounts)
                    is_same = np.abs(starts[column, None] - edge - exact.delays) <= SAME_TIME * edge
                    fitted = mesh.entries(delayed.rows.T, np.full(len(row), edge), column, integrate=False)
                    np.add.at(added, first + row, is_same @ exact.rows[:, 0] - fitted)
        return added

    def on_dates(self, t: Floats, is_total: bool) -> Floats:
        """The same from the outages that are due at exact operating times."""
        values, discount = np.zeros(len(t)), self._tables.discount
        times, amounts = self.lumps
        for rows in _batches(len(t), len(times) * is_total):
            values[rows] += _since(t[rows], times)[1] @ (amounts * np.exp(-discount * times))
        for length, times, amounts in self._lasting:
            for rows in _batches(len(t), len(times)):
                since, has_begun = _since(t[rows], times)
                is_under_way = has_begun & ~_since(t[rows], times + length)[1]
                earned = _discounted(np.minimum(since, length), discount) if is_total else is_under_way
                values[rows] += earned @ (amounts * np.exp(-discount * times))
        for (earning, law), (times, chances) in zip(self._random, self._beginnings, strict=True):
            for rows in _batches(len(t), len(times)):
                since, is_past = _since(t[rows], times)
                since[is_past] = _within(earning, law, since[is_past], is_total, discount)
                values[rows] += since @ (chances * np.exp(-discount * times))
        return values


def _batches(times: int, columns: int) -> list[slice]:
    spend(_WORK_OF_A_PAIR * times * columns)
    size = max(_PAIRS_IN_A_BATCH // max(columns, 1), 1)
    return [slice(first, first + size) for first in range(0, times if columns else 0, size)]


def _since(t: Floats, times: Floats) -> tuple[Floats, np.ndarray]:
    """How long ago each of some times was, or 0; and whether it has come, to within rounding."""
    return np.maximum(t[:, None] - times, 0.0), t[:, None] * (1 + SAME_TIME) >= times


def _discounted(span: Floats, discount: float) -> Floats:
    return -np.expm1(-discount * span) / discount if discount else span


def _dense(mesh: Mesh, delayed: Delayed, t: Floats, is_step: bool, is_total: bool, discount: float) -> Floats:
    """What the outages earn that begin in the operating times of a mesh."""
    table, (low, high) = np.ascontiguousarray(delayed.rows.T), mesh.edges[[0, -1]]
    u, nudge = t[:, None] - delayed.delays, SAME_TIME * t[:, None]
    is_past = u + nudge >= high
    has_begun = u > low if is_step or is_total else u + nudge >= low
    row, column = np.nonzero(has_begun & ~is_past)
    values = np.zeros(u.shape)
    if is_step and is_total:
        later = _discounted(np.maximum(u - high, 0.0), discount) * math.exp(-discount * high)
        values += later * (mesh.weights @ table)
        table = mesh.integrated(table)
    if is_total:
        table = table * np.exp(-discount * mesh.nodes)[:, None]
    if is_step or is_total:
        values += is_past * (mesh.weights @ table)
        values[row, column] = mesh.entries(table, u[row, column], column, integrate=True)
    else:
        values[row, column] = mesh.entries(table, (u + nudge)[row, column], column, integrate=False)
    return np.asarray(values @ np.exp(-discount * delayed.delays))


def _within(earning: Earning, law: Law, x: Floats, is_total: bool, discount: float) -> Floats:
    """What an outage of one random stage earns, so long after it began."""

    def lasting(y: Floats) -> tuple[Floats, Floats]:
        return law._sf(y) * np.exp(-discount * y), np.zeros(len(y))

    if not is_total:
        return earning.lump * law._pdf(x) if earning.lump else earning.rate * law._sf(x)
    ordered, place = np.unique(x, return_inverse=True)
    spent = np.zeros(len(ordered))
    if (later := ordered > 0).any():
        marks = law._ppf(np.array([0.01, 0.5, 0.99]))
        spent[later] = cumulative(lasting, ordered[later], law._breaks(), marks, _QUADRATURE_ERROR)[0]
    # The discounted chance of having ended, by parts.
    ended = law._cdf(x) - law._sf(x) * np.expm1(-discount * x) - discount * spent[place]
    return np.asarray(earning.lump * ended + earning.rate * spent[place])
