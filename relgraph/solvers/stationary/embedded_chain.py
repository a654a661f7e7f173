"""The embedded jump chain of a process: its long-run frequencies, and its visits before absorption.

The chain may be reducible, and "absorption" is entering any closed class (Kemeny and Snell, 1960).
Periodicity does not matter, as only mean frequencies are taken.
"""

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints, Sparse
from relgraph._support.caching import cached_property
from relgraph.errors import UndefinedError
from relgraph.numerics.compressed import closed_part
from relgraph.numerics.reachability import classes, reachable
from relgraph.solvers.stationary import balance

# Above this size it pays to find the classes of only those nodes that are reached.
_MANY_NODES = 5000


@attrs.frozen(eq=False)
class Absorption:
    """The mean `visits` to each transient node, and the chance of `arriving` at each recurrent one first.

    Each has a row for each start. `error` is relative.
    """

    visits: Floats
    arriving: Floats
    error: float


@attrs.frozen(eq=False, slots=False)
class EmbeddedChain:
    """Nodes with `weights` between distinct ones, each visit lasting `duration` on average.

    Weights are jump probabilities, or else rates with every duration 1: a visit is then a unit of time.
    """

    weights: Sparse
    duration: Floats

    @cached_property
    def _classes(self) -> tuple[Ints, Bools]:
        return classes(self.weights)

    @property
    def recurrent(self) -> Bools:
        """Which nodes are in a closed class."""
        label, closed = self._classes
        return closed[label]

    @property
    def closed_classes(self) -> int:
        """The number of closed classes."""
        return int(self._classes[1].sum())

    def absorb(self, start: Floats) -> Absorption:
        """Follow each row of `start` until it is in a closed class."""
        reached = np.flatnonzero(reachable(self.weights, (start != 0).any(axis=0)))
        if not len(reached) or len(self.duration) <= max(_MANY_NODES, 2 * len(reached)):
            return self._absorb(start, reached)
        part = EmbeddedChain(closed_part(self.weights, reached), self.duration[reached])
        found = part._absorb(start[:, reached], np.arange(len(reached)))
        visits, arriving = np.zeros((2, *start.shape))
        visits[:, reached], arriving[:, reached] = found.visits, found.arriving
        return Absorption(visits, arriving, found.error)

    def _absorb(self, start: Floats, reached: Ints) -> Absorption:
        visits, recurrent = np.zeros_like(start), self.recurrent
        arriving, passing = start * recurrent, reached[~recurrent[reached]]
        if not len(passing):
            return Absorption(visits, arriving, 0.0)
        leaving = self.weights[passing]
        exits = leaving @ recurrent.astype(float)
        visits[:, passing], error = balance.visits(leaving[:, passing], exits, start[:, passing])
        entering = np.where(recurrent, (leaving.T @ visits[:, passing].T).T, 0.0)
        return Absorption(visits, arriving + entering, error)

    def frequencies(self, start: Floats) -> tuple[Floats, Floats, float]:
        """Long-run visits per unit time, the chance of being stuck in each endless node, and the error."""
        if np.isfinite(self.duration).all() and (found := self._stationary_if_irreducible()):
            vector, error = found
            return vector * (start.sum() / (vector * self.duration).sum()), np.zeros(len(vector)), error
        label, closed = self._classes
        if self.closed_classes == 1:
            chances, error = closed * start.sum(), 0.0
        else:
            absorption = self.absorb(start[None])
            chances, error = np.bincount(label, absorption.arriving[0], len(closed)), absorption.error
        vector, worst = self._stationary_by_class((chances > 0) & (np.bincount(label) > 1))
        endless = np.isinf(self.duration) & (chances[label] > 0)
        if np.bincount(label[endless], minlength=1).max() > 1:
            raise UndefinedError(
                "Several states that recur have an infinite mean stay, so there is no long run.",
                remedy="Give a finite time, as in model.availability(t)",
            )
        cycle = np.bincount(label, vector * np.where(np.isinf(self.duration), 0, self.duration))
        cycle[label[endless]] = np.inf
        speed = np.divide(chances, cycle, out=np.zeros(len(cycle)), where=chances > 0)
        return vector * speed[label], endless * chances[label], error + worst

    def _stationary_if_irreducible(self) -> tuple[Floats, float] | None:
        if found := balance.stationary_if_plainly_irreducible(self.weights):
            return found
        label, closed = self._classes
        return balance.stationary(self.weights) if len(closed) == 1 < len(label) else None

    def _stationary_by_class(self, solved: Bools) -> tuple[Floats, float]:
        """Each node's fraction of the visits to its class, or 1 if that is not `solved`; and the error."""
        label = self._classes[0]
        vector, nodes = np.ones(len(label)), np.flatnonzero(solved[label])
        if not len(nodes):
            return vector, 0.0
        inside = self.weights if len(nodes) == len(label) else self.weights[nodes][:, nodes]
        vector[nodes], error = balance.stationary_by_class(inside, (np.cumsum(solved) - 1)[label[nodes]])
        return vector, error
