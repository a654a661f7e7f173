"""What measures are solved on: the structure in its best form, its starts, and its first passages."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from relgraph.arrays import Bools, Floats
from relgraph.errors import ArgumentError, UnsupportedError
from relgraph.graph.clocks import crowding
from relgraph.graph.phases import Phased, fully_expanded, untangled
from relgraph.kernel.lowering import Start, Underway
from relgraph.measures.course import Course, Courses, Reward
from relgraph.measures.passage import Passage
from relgraph.structure import Structure

# Up to this size a chain of phases is solved faster, and to more digits, than the laws themselves.
_FEW_PHASES = 200
_MOST_PHASES = 300_000


@attrs.frozen(eq=False)
class Begin:
    """A start as the caller gave it: the model's own, `chances` with an `age`, or the stationary one."""

    chances: Floats | None = None
    age: float = 0.0
    stationary: bool = False

    @property
    def is_default(self) -> bool:
        """Whether nothing was given."""
        return self.chances is None and not self.stationary


class Setting:
    """Solves `declared`, or the form of it with phases where that is easier or the only way."""

    def __init__(self, declared: Structure, tol: float, prefer_phases: bool = True) -> None:
        self.declared, self.tol, self._prefer_phases = declared, tol, prefer_phases

    @cached_property
    def _phased(self) -> Phased | None:
        declared = self.declared
        if not declared.timers:
            return None
        if declared.kind != "general":
            few = self._prefer_phases and declared.size <= _FEW_PHASES
            return fully_expanded(declared, _FEW_PHASES) if few else None
        phased = fully_expanded(declared, _MOST_PHASES) or untangled(declared, _MOST_PHASES)
        if phased is None:
            raise UnsupportedError(f"{crowding(declared)} Phases would make over {_MOST_PHASES:,} states.")
        if phased.structure.kind == "general":
            raise UnsupportedError(f"{crowding(declared)} No exact solver takes that.")
        return phased

    @cached_property
    def structure(self) -> Structure:
        """The structure that is solved."""
        return self.declared if self._phased is None else self._phased.structure

    def _lifted(self, edges: Bools) -> Bools:
        return edges if self._phased is None else np.append(edges, False)[self._phased.edge_origin]

    def _merged(self, values: Floats) -> Floats:
        if self._phased is None:
            return values
        return np.add.reduceat(
            values, np.searchsorted(self._phased.origin, np.arange(self.declared.size)), axis=1
        )

    @cached_property
    def _courses(self) -> Courses:
        shared: dict[Hashable, Any] = {}
        return Courses(self.structure, shared)

    @cached_property
    def _own_course(self) -> Course:
        return self._courses.from_start(Start(self.structure.initial))

    def _course(self, begin: Begin) -> Course:
        """The course from `begin`; for the stationary start, the one whose long run that is."""
        return self._own_course if begin.chances is None else self._courses.from_start(self._start(begin))

    def _start(self, begin: Begin) -> Start:
        if begin.chances is None:
            return self._stationary if begin.stationary else Start(self.structure.initial)
        fresh = (
            begin.chances.copy() if self._phased is None else self._phased.entered(begin.chances, begin.age)
        )
        if not fresh.any():
            raise ArgumentError(
                f"age is {begin.age:g}, but the stay does not last that long. Give a smaller age."
            )
        aged = (
            [state for state in np.flatnonzero(fresh).tolist() if state in self.structure.timers]
            if begin.age
            else []
        )
        underway = tuple(Underway(state, fresh[state], begin.age) for state in aged)
        fresh[aged] = 0
        return Start(fresh, underway)

    @cached_property
    def _stationary(self) -> Start:
        return self._own_course.stationary_start()

    @cached_property
    def _failures(self) -> Bools:
        return np.asarray(self.structure.up[self.structure.src] > self.structure.up[self.structure.dst])

    @cached_property
    def _repairs(self) -> Bools:
        return np.asarray(self.structure.up[self.structure.src] < self.structure.up[self.structure.dst])

    @property
    def _keeps_failing(self) -> bool:
        """Whether there is one long run, and it has failures."""
        course = self._own_course
        return course.embedded.closed_classes == 1 and course.long_run.earned(Reward(edge=self._failures)) > 0

    @cached_property
    def _failing(self) -> Courses:
        structure = self.structure
        if structure.timers:
            return self._courses.with_sink(self._failures)
        # No down state is reached before the sink, and in a large chain most edges leave one.
        working = structure.with_edges(np.flatnonzero(structure.up[structure.src]))
        return Courses(working.with_sink(~structure.up[working.dst]), {})

    @cached_property
    def _repairing(self) -> Courses:
        return self._courses.with_sink(self._repairs)

    def _passage(self, courses: Courses, start: Start, over: Bools | None) -> Passage:
        start = start.with_sink(over)
        return Passage(courses.from_start(start), float(start.fresh[-1]), self.tol)

    @cached_property
    def _first_failure(self) -> Passage:
        return self._passage(self._failing, Start(self.structure.initial), ~self.structure.up)

    def _time_to_repair(self, begin: Begin) -> Passage | None:
        """By default from where outages begin: in the long run, or failing that before it."""
        course, down = self._own_course, ~self.structure.up
        if not begin.is_default:
            start = self._start(begin).given(down) if begin.stationary else self._start(begin)
        else:
            start = (
                course.start_after(self._failures, course.long_run).given(down)
                or course.start_after(self._failures, course.before_settling).given(down)
                or Start(self.structure.initial).given(down)
            )
        return None if start is None else self._passage(self._repairing, start, self.structure.up)
