"""A module: a part of an assembly that runs independently of the rest."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph._support.caching import cached_property
from relgraph.assembly.independence.likeness import MOST_STATES_COMPARED, process_key
from relgraph.assembly.machine import Role
from relgraph.assembly.plant import Plant
from relgraph.dsl.components import Leaf, Node
from relgraph.laws import Law
from relgraph.structure import Structure

# Up to this size a module is listed just to see what can happen in it.
_FEW_STATES = 64
# Between the outcomes 0 and 1: a row of sources over a row of targets.
_FAILURE_AND_REPAIR = np.array([[0, 1], [1, 0]])


@attrs.frozen(eq=False, slots=False)
class Module:
    """Identical `copies` of `system`, which is a `Compiled`. `prefix` opens the names of its transitions.

    It stands for some `leaves` of the whole, or for some of the copies of one.

    A copy's *outcome* is all that the structure function needs of its state. Without an `outcome` for each
    state, it is 0 while the copy is up and 1 while it is down. The module's *level* is the sum of its copies'
    outcomes. A *change* is a transition between outcomes, and a *move* one between levels.

    `working` has, for some parts of the whole, how many of them work at each level; `delivering` has their
    output, where that was asked for.
    """

    # A `Compiled`, which lies above this package and so cannot be named here.
    system: Any
    name: str
    leaves: Sequence[Leaf]
    copies: int
    working: Mapping[Node, Ints]
    delivering: Mapping[Node, Floats] = attrs.field(factory=dict)
    outcome: Ints | None = None
    prefix: str = ""

    # A cache for engines. A study reuses a module, and so its solutions, in models that do not change it.
    work: dict[Any, Any] = attrs.field(factory=dict)

    @property
    def plant(self) -> Plant | None:
        """What one copy is, unless that is a graph."""
        plant: Plant | None = self.system.plant
        return plant

    @property
    def structure(self) -> Structure:
        """The states of one copy."""
        structure: Structure = self.system.structure
        return structure

    @property
    def is_constant(self) -> bool:
        """Whether it stays as it starts, as a basic event does."""
        return self.plant is None and not len(self.structure.src)

    @cached_property
    def has_one_fate(self) -> bool:
        """Whether every history ends in the same closed class of states. A basic event has two."""
        graphs = self.plant.graphs if self.plant else [self.structure]
        return all(graph.recurring[1] for graph in graphs)

    @property
    def levels(self) -> int:
        """The number of levels."""
        return len(next(iter(self.working.values())))

    @property
    def outcomes(self) -> int:
        """The number of outcomes."""
        return 2 if self.outcome is None else self.levels

    @cached_property
    def outcome_of(self) -> Ints:
        """The outcome of each state."""
        return 1 - self.structure.up.astype(np.intp) if self.outcome is None else self.outcome

    @cached_property
    def first_chances(self) -> Floats:
        """The probability of each outcome at the start."""
        if self.outcome is None and self.plant is not None:
            return np.array(self.system.first_chances[::-1], dtype=float)
        return np.bincount(self.outcome_of, self.structure.initial, self.outcomes).astype(float)

    @property
    def first_levels(self) -> Floats:
        """The probability of each level at the start."""
        if self.copies == 1:
            return self.first_chances
        levels = np.ones(1)
        for _ in range(self.copies if self.first_chances.all() else 0):
            levels = np.convolve(levels, self.first_chances)
        return (
            levels
            if len(levels) > 1
            else np.eye(1, self.levels, 0 if self.first_chances[0] else self.copies)[0]
        )

    @cached_property
    def changes(self) -> Ints:
        """The outcomes between which one copy can move, as a row of sources over a row of targets."""
        if self.is_constant:
            return _FAILURE_AND_REPAIR[:, :0]
        if (
            self.outcome is None
            and self.plant is not None
            and (self._is_aged or not self.system.fits(_FEW_STATES))
        ):
            return _FAILURE_AND_REPAIR[:, : 1 + self.plant.is_ever_restored]
        ends = self.outcome_of[np.array([self.structure.src, self.structure.dst])]
        return np.unique(ends[:, ends[0] != ends[1]], axis=1)

    @cached_property
    def moves(self) -> Ints:
        """The same for the level: each of `changes`, from each level of the other copies."""
        if self.copies == 1:
            return self.changes
        return np.reshape(self.changes[:, :, None] + np.arange(self.copies), (2, -1))

    def edges(self, change: int) -> Bools:
        """A mask of the edges that make one of `changes`."""
        src, dst = self.changes[:, change]
        return np.asarray(
            (self.outcome_of[self.structure.src] == src) & (self.outcome_of[self.structure.dst] == dst)
        )

    @cached_property
    def timed(self) -> dict[str | None, Law]:
        """The distribution of each non-exponential timer of one copy, by its clock or its transition."""
        if self.is_constant:
            return {}
        if not self.system.fits(_FEW_STATES) and self.plant is not None:
            return {timing.label: timing.law for timing in self.plant.timings if timing.law._rate() is None}
        structure = self.structure
        timers = (timer for timers in structure.timers.values() for timer in timers)
        return {timer.clock or structure.edge_name(timer.edges[0]): timer.law for timer in timers}

    @cached_property
    def cycles(self) -> list[list[Law]]:
        """Each component's life, with its repair and the waits for that; then all other distributions."""
        if self.plant is None:
            return [[law] for law in self.system.laws]
        cycles: dict[Leaf | str, list[Law]] = {}
        for timing in self.plant.timings:
            if timing.role in (Role.FAILURE, Role.REPAIR, Role.WAIT):
                cycles.setdefault(timing.components[0], []).append(timing.law)
            elif timing.role is not Role.DORMANT_FAILURE:
                cycles.setdefault(timing.label, []).append(timing.law)
        return list(cycles.values())

    @property
    def _is_aged(self) -> bool:
        """Whether it is one item with several modes and ages, which is solved sooner than listed."""
        if self.plant is None or len(self.plant.leaves) > 1 or not self.plant.has_present_ages:
            return False
        return any(len(machine.lives) > 1 for machine in self.plant.machines.values())

    @cached_property
    def likeness(self) -> Hashable:
        """Equal for modules whose single copies have the same outcomes and changes at all times."""
        if self.is_constant or self._is_aged or not self.system.fits(MOST_STATES_COMPARED):
            return self
        return process_key(self.system.unfolded), None if self.outcome is None else self.outcome.tobytes()

    @property
    def labels(self) -> list[str]:
        """The names of its transitions in the whole."""
        return [self.prefix + label for label in self.system.transition_names]

    @property
    def states(self) -> int:
        """The factor that it adds to the number of the assembly's states."""
        size: int = self.system.size
        if self.copies == 1 or self.timed or (self.prefix and self.plant is not None):
            return int(size**self.copies)
        return math.comb(size + self.copies - 1, size - 1)
