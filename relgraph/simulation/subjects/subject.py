"""A system and a start, as the tables and the `Simulator` of the event loop."""

import copy
from collections.abc import Callable
from typing import TypeVar, cast

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph._support.caching import cached_property
from relgraph.assembly.plant import NO_LONG_RUN
from relgraph.assembly.runtime.tables import Tables
from relgraph.assembly.wiring.plants import graph_tables, plant_tables
from relgraph.assembly.wiring.units import GraphMachine
from relgraph.compiled import Compiled
from relgraph.errors import ArgumentError, UndefinedError, suggestion
from relgraph.graph.naming import Names, TransitionLike
from relgraph.query import InitialCondition
from relgraph.simulation.event_loop.simulator import Simulator
from relgraph.simulation.subjects.ages import at_age, require_reached
from relgraph.simulation.subjects.chains import edges_in_order, is_chain
from relgraph.simulation.subjects.forgetting import Forgetting, forgetting
from relgraph.simulation.subjects.losses import Losses
from relgraph.simulation.subjects.stays import Stays
from relgraph.simulation.subjects.ties import TieJudge
from relgraph.simulation.subjects.warming import WarmStart
from relgraph.structure import Structure

# More copies than this are simulated on the states, which count them, if those can be listed.
_MOST_COPIES = 20_000
# Ages that take so many burn-ins to settle hardly change within a run of the usual length.
_FAR_LONGER = 20

_Work = TypeVar("_Work")


class Subject:
    """A system to simulate from `start`.

    An assembly is followed unit by unit, unless its start needs its states or it is put `on_states`. Then, as
    for any graph, it has a `structure`.
    """

    def __init__(self, system: Compiled, start: InitialCondition, on_states: bool = False) -> None:
        self.system, self.start = system, start
        self.structure: Structure | None = None
        self._prepared: dict[object, object] = {}
        plant = system.plant
        if start.stationary:
            self._require_long_run()
        if plant is not None and start.is_from_new and not on_states:
            is_vast = sum(component.count for component in plant.components) > _MOST_COPIES
            if not (is_vast and system.is_size_exact and system.fits()):
                return
        self._use(system.unfolded)

    @classmethod
    def of_structure(cls, system: Compiled, structure: Structure, start: InitialCondition) -> "Subject":
        """The same for a structure that was derived from the system's."""
        subject = cls.__new__(cls)
        subject.system, subject.start, subject._prepared = system, start, {}
        subject._use(structure)
        return subject

    def _require_long_run(self) -> None:
        if self.system.plant and (reason := self.system.plant.endless_wear):
            raise UndefinedError(reason, remedy=NO_LONG_RUN)

    def _use(self, structure: Structure) -> None:
        chances, age = self.start.chances, self.start.age
        self.structure = structure if chances is None else attrs.evolve(structure, initial=chances)
        if age:
            require_reached(self.structure, age)

    @cached_property
    def _wired(self) -> tuple[Tables, GraphMachine | None]:
        if self.structure is not None:
            return graph_tables(self.structure, self.start.age)
        assert self.system.plant is not None
        return plant_tables(self.system.plant, with_diagrams=True), None

    @property
    def tables(self) -> Tables:
        """Its units. They are made on first use, as the plain runs of a chain need none."""
        return self._wired[0]

    @property
    def machine(self) -> GraphMachine | None:
        """The one unit of a structure."""
        return self._wired[1]

    @cached_property
    def simulator(self) -> Simulator:
        """From the start itself."""
        if self.structure is None or self.machine is None:
            return Simulator(self.tables)
        simulator = Simulator(self.tables, TieJudge(self.structure, self.machine.edge_of))
        if self.start.age:
            return at_age(simulator, self.structure, self.machine, self.start.age)
        return simulator

    @cached_property
    def stays(self) -> Stays:
        """The lengths of the stays in its modes."""
        return Stays(self.tables)

    @cached_property
    def losses(self) -> Losses:
        """The parts of an assembly that can be lost for good."""
        return Losses(self.tables)

    @cached_property
    def _warm_start(self) -> WarmStart:
        return WarmStart(self.stays, is_graph=self.structure is not None)

    @cached_property
    def warmed(self) -> "Subject":
        """The same from a start that is near the long run."""
        other = copy.copy(self)
        other.simulator = self._warm_start.applied(self.simulator)
        if self.structure is None and (lost := self.losses.certain):
            other.simulator = other.simulator.starting_in({unit: {mode: 1.0} for unit, mode in lost.items()})
        return other

    @cached_property
    def memory(self) -> Forgetting:
        """How long its runs remember their start."""
        units, certain = self.tables.units, self.losses.certain if self.structure is None else {}
        others = {unit.first_mode for number, unit in enumerate(units) if number not in certain}
        lost = {units[number].first_mode for number in certain} - others
        return forgetting(self._warm_start, self.system.periods, lost)

    def keeps_its_ages(self, burn_in: float) -> bool:
        """Whether a failure mode far outlives a burn-in, so that many runs do better than long ones."""
        plant = self.system.plant
        machines = (machine for inner in plant.plants for machine in inner.machines.values()) if plant else ()
        has_modes = any(machine.has_ages and len(machine.lives) > 1 for machine in machines)
        return has_modes and self.memory.with_ages > _FAR_LONGER * burn_in

    @cached_property
    def spans(self) -> Floats:
        """By timer, the mean time that is left of a long stay."""
        return np.array([self.stays.law_spans[timer.law] * timer.scale for timer in self.tables.timers])

    def prepared(self, prepare: "Callable[[Subject], _Work]") -> _Work:
        """`prepare(self)`, called once for this subject and its warmed copy."""
        if prepare not in self._prepared:
            self._prepared[prepare] = prepare(self)
        return cast(_Work, self._prepared[prepare])

    def counted(self, transition: TransitionLike) -> Bools:
        """A mask of the edges of a transition."""
        if self.structure is not None:
            chosen = Names(self.structure, self.system.aliases).edges(transition)
            if is_chain(self.structure):
                start_edges = np.zeros(np.count_nonzero(self.structure.initial), bool)
                return np.append(chosen[edges_in_order(self.structure)], start_edges)
            assert self.machine is not None
            mask = np.zeros(len(self.tables.edges), bool)
            mask[list(self.machine.edge_of)] = chosen[list(self.machine.edge_of.values())]
            return mask
        names = self.system.transition_names
        if not isinstance(transition, str) or transition not in names:
            raise ArgumentError(f"There is no transition {transition!r}. {suggestion(transition, names)}")
        return self.simulator.edges_named(transition)

    @property
    def state_of(self) -> Ints:
        """The state that each mode belongs to."""
        if self.structure is not None and is_chain(self.structure):
            return np.arange(self.structure.size)
        assert self.machine is not None
        return np.array(self.machine.state_of)

    @property
    def recurring(self) -> tuple[Bools, bool]:
        """Which states of its structure recur, and whether they are one closed class."""
        assert self.structure is not None
        return self.structure.recurring

    @property
    def ends_down(self) -> bool:
        """Whether it is an assembly that is sure to end up down for good."""
        plant = self.system.plant
        return bool(self.structure is None and plant and plant.is_monotone and self.losses.leave_it_down)

    @property
    def may_have_several_fates(self) -> bool:
        """Whether runs may end in different closed classes of states."""
        if self.structure is None:
            return bool(self.losses.units) or self.simulator.has_basic_events
        return not self.recurring[1]

    def in_the_long_run(self) -> "Subject":
        """One with the same long run, which begins among the states that recur if that is sure to hold."""
        if self.structure is None:
            self._require_long_run()
            return self
        recurs, is_one_class = self.recurring
        if not is_one_class or recurs[self.structure.initial > 0].all():
            return self
        first = np.eye(1, self.structure.size, int(np.argmax(recurs)))[0]
        return Subject.of_structure(self.system, self.structure, InitialCondition(first))
