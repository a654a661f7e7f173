"""The sources of random times, and the tables of them that the event loop reads."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Floats, Ints
from relgraph._support.caching import cached_property
from relgraph.assembly.runtime.tables import UNIFORM
from relgraph.laws import Deterministic, Empirical, Exponential, Gamma, Law, LogNormal, Uniform, Weibull
from relgraph.simulation.event_loop import records as r
from relgraph.simulation.event_loop.hazards import atom_table, hazard_table
from relgraph.simulation.event_loop.records import Array

# Draws so many times, or so many rows of numbers that belong together.
Sampler = Callable[[int, np.random.Generator], Floats]

_THREAD_SAFE = (Deterministic, Empirical, Exponential, Gamma, LogNormal, Uniform, Weibull)
# Marks an atom at 0, which has no sign of its own.
_TINY = 1e-300


class Hazards(NamedTuple):
    """The tables of all laws one after another, and where each ends."""

    log_times: Floats
    log_hazards: Floats
    stops: Ints


def with_atoms_marked(times: Floats, atoms: Floats) -> Floats:
    """The times, with a minus sign on those that are atoms."""
    return np.where(np.isin(times, atoms), -times - _TINY, times) if len(atoms) else times


class LawTables:
    """Samplers by number, each with its law and the `widths` of its rows.

    `ageing` has the laws that need hazards, and for each whether a time can start at an age.
    """

    def __init__(
        self, laws: list[Law], samplers: list[Sampler], widths: list[int], ageing: Mapping[int, bool]
    ) -> None:
        self.laws, self.samplers, self.widths, self._ageing = laws, samplers, widths, ageing

    @classmethod
    def of(cls, laws: Sequence[Law], timers: Array) -> "LawTables":
        """Those of a system's laws."""
        timed = timers[timers["rate"] == 0]
        ageing = dict.fromkeys(timed["law"].tolist(), False)
        ageing |= dict.fromkeys(timed["law"][timed["is_lasting"] > 0].tolist(), True)
        return cls(list(laws), [law._sample_quickly for law in laws], [1] * len(laws), ageing)

    def with_times(self, added: Mapping[Sampler, Law]) -> "LawTables":
        """The same with further samplers of times, each with the law whose atoms it has."""
        return self._extended(list(added.values()), list(added), [1] * len(added))

    def with_rows(self, added: Mapping[Sampler, int]) -> "LawTables":
        """The same with samplers of rows of these widths. They mark their atoms, so their law has none."""
        return self._extended([self.laws[UNIFORM]] * len(added), list(added), list(added.values()))

    def _extended(self, laws: list[Law], samplers: list[Sampler], widths: list[int]) -> "LawTables":
        if not laws:
            return self
        return LawTables(self.laws + laws, self.samplers + samplers, self.widths + widths, self._ageing)

    def drawn(self, law: int, count: int, rng: np.random.Generator) -> Floats:
        """As many whole rows as `count` numbers hold, and at least one."""
        numbers = self.samplers[law](max(count // self.widths[law], 1), rng)
        return with_atoms_marked(numbers.ravel(), self._atoms[law])

    @cached_property
    def is_thread_safe(self) -> bool:
        """Whether all laws are known to be safe on several threads."""
        return all(type(law) in _THREAD_SAFE for law in self.laws)

    @cached_property
    def _atoms(self) -> list[Floats]:
        return [law._atoms()[0] for law in self.laws]

    @cached_property
    def rows(self) -> Array:
        """A `LawRow` for each. A fixed time needs no draws."""
        rows = np.zeros(len(self.laws), r.FIELDS["laws"])
        start, end = np.array([(law._start(), law._end()) for law in self.laws]).T
        is_plain = [
            sampler == law._sample_quickly for sampler, law in zip(self.samplers, self.laws, strict=True)
        ]
        rows["start"], rows["width"] = start, self.widths
        rows["fixed"] = np.where((start == end) & is_plain, -start - _TINY, 0.0)
        return rows

    @cached_property
    def hazards(self) -> Hazards:
        """The cumulative hazards."""
        return self._tabulated(is_rough=False)

    @cached_property
    def rough_hazards(self) -> Hazards:
        """Those for pilots, which take a tenth of the time to make."""
        return self._tabulated(is_rough=True)

    def _tabulated(self, is_rough: bool) -> Hazards:
        tables = [
            hazard_table(law, is_rough, self._ageing[number])
            if number in self._ageing
            else (np.zeros(0),) * 2
            for number, law in enumerate(self.laws)
        ]
        times, hazards = (np.concatenate(column) for column in zip(*tables, strict=True))
        return Hazards(times, hazards, np.cumsum([len(knots) for knots, _ in tables]))

    @cached_property
    def atom_rows(self) -> list[Array]:
        """For each law, a row for each `Atom`."""
        return [atom_table(law) for law in self.laws]
