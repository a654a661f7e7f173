"""A structure as look-up tables, so that many runs take a jump at once.

The exponential edges of a state act as one timer, whose number is the state's. Then comes `idle`, a timer
that never fires, and then the others. A state holds its timers in slots; a branch fills only the first.
"""

import contextlib
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from relgraph._support.arrays import Floats, Ints
from relgraph._support.validation import ROUNDING
from relgraph.errors import ModelError
from relgraph.laws import Law
from relgraph.numerics.callables import vectorised
from relgraph.structure import Share, Structure, Timer

# The numbers of the two sources of times that are no law of the model. The laws follow.
NO_TIME, EXPONENTIAL, FIRST_LAW = 0, 1, 2


def shares_at(transition: str, given: Sequence[Share], age: Floats) -> Floats:
    """A row for each outcome of a timer that fires at these ages. They must be probabilities."""
    shares = np.array([vectorised(s)(age) if callable(s) else np.full(len(age), s) for s in given])
    sound = (np.abs(shares.sum(axis=0) - 1) <= ROUNDING) & (shares >= -ROUNDING).all(axis=0)
    if not sound.all():
        wrong = np.argmin(sound)
        raise ModelError(
            f"Transition {transition!r}: at time {age[wrong]:g} the shares of its outcomes are "
            f"{shares[:, wrong].tolist()}. They must be probabilities that sum to 1."
        )
    return shares


def shares_at_one_age(transition: str, given: Sequence[Share], age: float) -> list[float]:
    """The same for one age, without the cost of arrays if the functions take numbers."""
    with contextlib.suppress(Exception):
        shares = [float(cast(Any, own)(age) if callable(own) else own) for own in given]
        if abs(sum(shares) - 1) <= ROUNDING and min(shares) >= -ROUNDING:
            return shares
    return list(shares_at(transition, given, np.array([age]))[:, 0])


class Choices:
    """Weighted options in rows. `rows` says which row each option is in, and does not decrease."""

    def __init__(self, rows: Ints, weights: Floats, count: int) -> None:
        sizes = np.bincount(rows, minlength=count)
        self._last = np.cumsum(sizes) - 1
        self._first = self._last - sizes + 1
        self._depth = int(max(sizes.max(initial=1) - 1, 0)).bit_length()
        if self._depth:
            reached = np.append(0.0, np.cumsum(weights / np.bincount(rows, weights, count)[rows]))
            self._below = reached[:-1] - reached[self._first][rows]

    def pick(self, rows: Ints, rng: np.random.Generator) -> Ints:
        """One option from each of these rows, by bisection within the row."""
        picked: Ints = self._first.take(rows)
        if self._depth:
            chance, last = rng.random(len(rows)), self._last.take(rows)
            for level in reversed(range(self._depth)):
                further = np.minimum(picked + (1 << level), last)
                picked += (further - picked) * (self._below.take(further) <= chance)
        return picked


class Tables:
    """What a jump needs. Tables by edge have one more entry, `no_edge`, for a stay that the horizon cuts."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.idle, self.no_edge = structure.size, len(structure.src)
        self._timers = [timer for timers in structure.timers.values() for timer in timers]
        self.dst = np.append(structure.dst, 0).astype(np.intp)
        self.failure = np.append(structure.up[structure.src] > structure.up[structure.dst], False)
        self.rate = np.bincount(structure.src, structure.rate, structure.size).astype(float)
        self._number_laws()
        self._fill_slots()
        self._list_outcomes()
        self.carried_from = self._carried_from() if structure.carried else None

    def timer(self, number: int) -> Timer:
        """The timer with this number, which is above `idle`."""
        return self._timers[number - self.idle - 1]

    def entered(self, state: Ints, rng: np.random.Generator) -> Ints:
        """The timers, by slot and run, of runs that enter these states."""
        timer: Ints = self.slots.take(state, axis=1)
        if self._branches is not None:
            runs = np.flatnonzero(self._is_branch.take(state))
            timer[0, runs] = self._branch_timers.take(self._branches.pick(state.take(runs), rng))
        return timer

    def outcome(self, timer: Ints, age: Floats, rng: np.random.Generator) -> Ints:
        """The edge that each of these timers takes as it fires at this age."""
        edge: Ints = self._outcome_edges.take(self._outcomes.pick(timer, rng))
        if self.shares_vary:
            runs = np.flatnonzero(self._varies.take(timer))
            for number in np.unique(timer[runs]).tolist():
                own = runs[timer[runs] == number]
                fired = self.timer(number)
                reached = shares_at(self.structure.edge_name(fired.edges[0]), fired.shares, age[own]).cumsum(
                    axis=0
                )
                passed = (reached[:-1] <= rng.random(len(own)) * reached[-1]).sum(axis=0)
                edge[own] = np.take(self.timer(number).edges, passed)
        return edge

    def _number_laws(self) -> None:
        numbers: dict[Law, int] = {}
        distinct = {id(timer.law): timer.law for timer in self._timers}
        by_id = {key: numbers.setdefault(law, FIRST_LAW + len(numbers)) for key, law in distinct.items()}
        self.laws = list(numbers)
        self.atoms = [law._atoms()[0] for law in self.laws]
        self.has_fixed_times = any(len(atoms) for atoms in self.atoms)
        timed = [NO_TIME, *(by_id[id(timer.law)] for timer in self._timers)]
        sources = np.append(np.full(self.idle, EXPONENTIAL), timed)
        self.source = sources.astype(np.min_scalar_type(FIRST_LAW + len(numbers)))

    def _fill_slots(self) -> None:
        size, timers = self.structure.size, self.structure.timers
        counts, first = np.zeros(size, dtype=np.intp), np.zeros(size, dtype=np.intp)
        self._is_branch = np.zeros(size, dtype=bool)
        number = self.idle + 1
        for state, own in timers.items():
            counts[state], first[state] = len(own), number
            self._is_branch[state] = bool(own) and own[0].p is not None
            number += len(own)
        filled = np.where(self._is_branch, 1, counts)
        slot = np.arange(max(1, (filled + (self.rate > 0)).max()))[:, None]
        rest = np.where((slot == filled) & (self.rate > 0), np.arange(size), self.idle)
        self.slots = np.where(slot < filled, first + slot, rest)
        self._branches = None
        if self._is_branch.any():
            branching = np.flatnonzero(self._is_branch)
            self._branch_timers = np.concatenate([first[s] + np.arange(counts[s]) for s in branching])
            chances = np.array([self.timer(number).p for number in self._branch_timers.tolist()])
            self._branches = Choices(np.repeat(branching, counts[branching]), chances, size)

    def _list_outcomes(self) -> None:
        owner, weight = np.append(self.structure.src, self.idle), np.append(self.structure.rate, 1.0)
        self._varies = np.zeros(len(self.source), dtype=bool)
        for number, timer in enumerate(self._timers, self.idle + 1):
            self._varies[number] = varies = any(callable(share) for share in timer.shares)
            for edge, share in zip(timer.edges, timer.shares, strict=True):
                owner[edge], weight[edge] = number, 1.0 if varies else share
        self.shares_vary = bool(self._varies.any())
        self._outcome_edges = order = np.argsort(owner, kind="stable")
        self._outcomes = Choices(owner[order], weight[order], len(self.source))

    def _carried_from(self) -> Ints:
        """By slot and edge, the slot that a timer which runs on had before the jump, or else -1."""
        structure = self.structure
        slot_of = {s: {t.clock: k for k, t in enumerate(own)} for s, own in structure.timers.items()}
        before = np.full((len(self.slots), self.no_edge + 1), -1, dtype=np.int16)
        src, dst = structure.src.tolist(), structure.dst.tolist()
        for edge, clocks in structure.carried.items():
            for clock in clocks:
                before[slot_of[dst[edge]][clock], edge] = slot_of[src[edge]][clock]
        return before
