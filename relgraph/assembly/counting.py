"""The states of an assembly with its identical copies counted, and their timers not told apart."""

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph.assembly.generate import generate
from relgraph.assembly.layout import Layout
from relgraph.assembly.numbering import HashIndex, MixedRadixIndex
from relgraph.structure import Structure


@attrs.frozen(eq=False)
class Counted:
    """The `structure` of `layout`, which counts copies, and the rows of its `states`."""

    layout: Layout
    structure: Structure
    states: MixedRadixIndex | HashIndex

    def gathered(self, chances: Floats, labelled: Layout | None) -> Floats:
        """The chances of these states, from those of the states of a layout that tells timers apart."""
        assert labelled is not None
        states, possible = generate(labelled)[1], np.flatnonzero(chances)
        rows = np.vstack([states.rows(state, state + 1) for state in possible.tolist()])
        numbers = self.states.numbers(np.ascontiguousarray(rows[:, : self.layout.width]))
        return np.bincount(numbers, chances[possible], self.structure.size).astype(float)


def counted(layout: Layout) -> Counted | None:
    """None if no timers are told apart, or if a solver must do so.

    It must where some of several timers are stopped, as by pre-emption: their place decides which.
    """
    if not layout.slots:
        return None
    own = Layout(layout.assembly, layout.stretch, counts_copies=True)
    structure, states = generate(own)
    return Counted(own, structure, states) if not _stops_some(structure) else None


def _stops_some(structure: Structure) -> bool:
    copies = {state: {t.clock: t.copies for t in timers} for state, timers in structure.timers.items()}
    fired = {edge: t.clock for timers in structure.timers.values() for t in timers for edge in t.edges}
    return any(
        copies[int(structure.dst[edge])][clock]
        < copies[int(structure.src[edge])][clock] - (clock == fired.get(edge))
        for edge, clocks in structure.carried.items()
        for clock in clocks
    )
