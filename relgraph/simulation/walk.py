"""A batch of runs, each taking one jump a step.

Timers hold the time that they have left, not a date, so that a race of very short times is fair however
late it is run. Arrays of timers are by slot and run.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph.simulation.draws import NEVER, Draws
from relgraph.simulation.start import RunStart
from relgraph.simulation.sums import SAME_INSTANT, plus
from relgraph.simulation.tables import Tables
from relgraph.simulation.ties import Ties


class Stays(NamedTuple):
    """One stay of each of `runs`, which `edge` ends unless the horizon does.

    A stay is the one seen at t if `since <= t < until`. Those are its two ends, moved by a rounding so
    that a jump at a fixed date is seen at that date.
    """

    runs: Ints | slice
    state: Ints
    edge: Ints
    began: Floats
    length: Floats
    since: Floats
    until: Floats


class _Timers(NamedTuple):
    """`drawn` is the whole time of each timer. It is `fixed` if that is an atom of the law, and `dated` if
    it also began at a date that is a sum of fixed times. Only models with fixed times have those two.
    """

    number: Ints
    drawn: Floats
    left: Any
    fixed: Any
    dated: Any


class Walk:
    """The histories of `size` runs up to `horizon`. Iterate once. `counted` edges must not hang on a tie."""

    def __init__(
        self,
        tables: Tables,
        start: RunStart,
        horizon: float,
        size: int,
        rng: np.random.Generator,
        counted: Bools | None = None,
    ) -> None:
        self.tables, self.horizon, self.size = tables, horizon, size
        self.time_type = complex if tables.has_fixed_times else float
        self._start, self._rng = start, rng
        self._draws, self._ties = Draws(tables, rng), Ties(tables, counted)

    def __iter__(self) -> Iterator[Stays]:
        tables = self.tables
        runs: Ints | slice = slice(None)
        state = self._start.states(self.size, self._rng)
        timers = self._first_timers(state)
        now, since = np.zeros(self.size, dtype=self.time_type), np.zeros(self.size)
        while True:
            winner = self._winner(timers, state, now.real)
            fired = _Timers(*(_at(part, winner) for part in timers))
            then = plus(now, fired.left)
            until = then
            if tables.has_fixed_times:
                until = np.maximum(then.real * (1 + SAME_INSTANT - 2 * SAME_INSTANT * fired.dated), since)
            going = until <= self.horizon
            everyone = going.all()
            number = fired.number if everyone else np.where(going, fired.number, tables.idle)
            with np.errstate(all="ignore"):
                edge = tables.outcome(number, fired.drawn, self._rng)
            yield Stays(runs, state, edge, now.real, fired.left.real, since, until)
            now, since, length, dated = then, until, fired.left, fired.dated
            kept = None if everyone else going.nonzero()[0]
            if kept is not None:
                if not len(kept):
                    return
                runs = kept if isinstance(runs, slice) else runs.take(kept)
                edge, now, since, dated = (_at(part, kept) for part in (edge, now, since, dated))
            state = tables.dst.take(edge)
            timers = self._next_timers(timers, length, kept, edge, state, dated)

    def _first_timers(self, state: Ints) -> _Timers:
        number = self.tables.entered(state, self._rng)
        with np.errstate(all="ignore"):
            drawn = self._draws.times(number)
            ages = self._start.aged(self.tables, state, number, drawn, self._rng)
        timers = self._begun(number, number, drawn, True)
        if self.tables.has_fixed_times:
            # An overdue timer fires at the fixed date 0, though its age is none of its law's times.
            fixed = timers.fixed | (drawn == ages)
            timers = timers._replace(fixed=fixed, dated=fixed.copy())
        return timers._replace(left=plus(timers.left, -ages))

    def _begun(self, number: Ints, new: Ints, drawn: Floats, dated: Any) -> _Timers:
        if not self.tables.has_fixed_times:
            return _Timers(number, drawn, drawn, None, None)
        fixed = self._draws.are_fixed(new, drawn)
        return _Timers(number, drawn, np.minimum(drawn, NEVER).astype(complex), fixed, fixed & dated)

    def _next_timers(
        self, old: _Timers, length: Any, kept: Ints | None, edge: Ints, state: Ints, dated: Any
    ) -> _Timers:
        """The timers after a jump. `old` and `length` still have the runs that were not `kept`."""
        tables = self.tables
        new = number = tables.entered(state, self._rng)
        if tables.carried_from is not None:
            before = tables.carried_from.take(edge, axis=1)
            running = np.flatnonzero(before >= 0)
            new = number.copy()
            new.ravel()[running] = tables.idle
        with np.errstate(all="ignore"):
            timers = self._begun(number, new, self._draws.times(new), dated)
        if tables.carried_from is None:
            return timers
        run = running % len(state) if kept is None else kept.take(running % len(state))
        source = before.take(running).astype(np.intp) * len(length) + run
        timers = timers._replace(left=timers.left.copy())
        timers.left.ravel()[running] = plus(old.left.take(source), -length.take(run))
        for name in ("drawn", "fixed", "dated") if tables.has_fixed_times else ("drawn",):
            getattr(timers, name).ravel()[running] = getattr(old, name).take(source)
        return timers

    def _winner(self, timers: _Timers, state: Ints, now: Floats) -> Ints | None:
        """The flat place of each run's earliest timer, or None if there is just one slot."""
        if len(timers.left) == 1:
            return None
        left = timers.left.real
        earliest, slot = left.min(axis=0), np.zeros(len(state), dtype=np.intp)
        later = np.ones(len(state), dtype=bool)
        for row in left[:-1]:
            later &= row > earliest
            slot += later
        winner: Ints = slot * len(state) + np.arange(len(state))
        if self.tables.has_fixed_times:
            self._settle_ties(timers, winner, state, now + earliest)
        return winner

    def _settle_ties(self, timers: _Timers, winner: Ints, state: Ints, then: Floats) -> None:
        """Refuse ties whose order may matter, and make the others exact."""
        earliest = timers.left.take(winner)
        due = timers.fixed & (timers.left.real <= earliest.real + SAME_INSTANT * then)
        in_time = then * (1 - SAME_INSTANT) <= self.horizon
        runs = np.flatnonzero((due.sum(axis=0) > 1) & timers.fixed.take(winner) & in_time)
        if not len(runs):
            return
        cases = np.vstack([state[runs], due[:, runs]])
        order = np.lexsort(cases)
        distinct = np.append(True, np.diff(cases[:, order]).any(axis=0))
        for run in runs[order[distinct]].tolist():
            self._ties.require_harmless(int(state[run]), np.flatnonzero(due[:, run]).tolist(), then[run])
        timers.left[:, runs] = np.where(due[:, runs], earliest[runs], timers.left[:, runs])


def _at(values: Any, places: Ints | None) -> Any:
    if values is None:
        return None
    return values[0] if places is None else values.take(places)
