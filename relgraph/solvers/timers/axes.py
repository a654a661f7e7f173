"""The axis that a pool of identical timers has in a state's tensor, for each number of them that run."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from relgraph._support.arrays import Complexes, Floats, Ints, Sparse
from relgraph.solvers.timers import symmetric
from relgraph.solvers.timers.basis import Basis


class Endings(NamedTuple):
    """Each way in which a timer of an axis can end, in the order of the `entry` that it ends from.

    It is in the `phase`, as so many `times` timers are, and leaves the entry `rest` of so many `rests`.
    """

    entry: Ints
    phase: Ints
    times: Ints
    rest: Ints
    rests: int


class Axis:
    """A symmetric tensor, with an entry for each multiset of the phases of `basis`."""

    def __init__(self, basis: Basis) -> None:
        self.basis = basis
        self.change = functools.cache(self._change)
        self.mass = functools.cache(self._mass)

    def size(self, copies: int) -> int:
        """The number of entries."""
        return symmetric.count(self.basis.size, copies)

    def endings(self, copies: int) -> Endings:
        """Those of so many timers."""
        rests = symmetric.count(self.basis.size, copies - 1)
        return Endings(*symmetric.removals(self.basis.size, copies), rests)

    def after_an_ending(self, copies: int) -> Sparse | None:
        """The map from the rests of the `endings` to the entries for one timer less, if those differ."""
        return None

    def ageing(self, copies: int) -> Sparse | None:
        """What entries add to later ones per unit of time, beside the flow from phase to phase."""
        return None

    def decay(self, copies: int) -> Complexes:
        """The sum of the rates of each entry's phases."""
        return np.asarray(self.basis.rates[symmetric.multisets(self.basis.size, copies)].sum(axis=1))

    def _mass(self, copies: int, lasting: bool) -> Complexes:
        """The probability that each entry stands for; if `lasting`, only where no timer ends at once."""
        of_one, mass = self.basis.mass * ~(self.basis.instant & lasting), np.ones(1, dtype=complex)
        for count in range(1, copies + 1):
            multiset, phase, _, rest = symmetric.removals(self.basis.size, count)
            mass = np.add.reduceat(of_one[phase] * mass[rest], np.flatnonzero(np.diff(multiset, prepend=-1)))
        return mass

    def _change(self, before: int, after: int, start: int) -> sparse.coo_array:
        """The matrix that drops timers, or adds some with row `start` of the basis's starts."""
        steps = [self._dropping(copies) for copies in range(before, after, -1)]
        steps += [self._adding(copies, start) for copies in range(before + 1, after + 1)]
        if not steps:
            every = np.arange(self.size(before))
            return sparse.coo_array((np.ones(len(every), dtype=complex), (every, every)))
        return functools.reduce(lambda so_far, step: step @ so_far, steps).tocoo()

    def _dropping(self, copies: int) -> Sparse:
        """From so many timers to one less."""
        multiset, phase, _, rest = symmetric.removals(self.basis.size, copies)
        return sparse.coo_array((self.basis.mass[phase], (rest, multiset)))

    def _adding(self, copies: int, start: int) -> Sparse:
        """From one less to so many."""
        multiset, phase, times, rest = symmetric.removals(self.basis.size, copies)
        return sparse.coo_array((self.basis.starts[start, phase] * times / copies, (multiset, rest)))


class AxisInTurn(Axis):
    """That of fixed times, which end in the order in which they began.

    A fit spreads each over a range, so that any could end first, and refining it mends that only slowly.
    So only the earliest has phases. Each later one has an index for the moments of its age, in order, and
    gets its phases when its turn comes.
    """

    def __init__(self, basis: Basis) -> None:
        super().__init__(basis)
        assert basis.later is not None
        self._later, self._moments = basis.later, len(basis.later.new)

    def _of_the_later(self, copies: int) -> int:
        """The number of entries for each phase."""
        return int(self._moments ** (copies - 1))

    def size(self, copies: int) -> int:
        return count_in_turn(self.basis.size, self._moments, copies)

    def endings(self, copies: int) -> Endings:
        entry, rests = np.arange(self.size(copies)), self._of_the_later(copies)
        return Endings(entry, entry // rests, np.ones_like(entry), entry % rests, rests)

    def after_an_ending(self, copies: int) -> Sparse | None:
        # A rate of ending is multiplied by the number of timers, but only one of these can end.
        return (
            _among(1, self._later.phases.T / copies, self._of_the_later(copies - 1)) if copies > 1 else None
        )

    def ageing(self, copies: int) -> Sparse | None:
        each = [
            _among(self.size(place), self._later.ageing, self._of_the_later(copies - place))
            for place in range(1, copies)
        ]
        return sum(each[1:], each[0]) if each else None

    def decay(self, copies: int) -> Complexes:
        return self.basis.rates.repeat(self._of_the_later(copies))

    def _mass(self, copies: int, lasting: bool) -> Complexes:
        return np.kron(self.basis.mass, np.eye(1, self._of_the_later(copies))[0]).astype(complex)

    def _dropping(self, copies: int) -> Sparse:
        mass = np.eye(1, self._moments) if copies > 1 else self.basis.mass[None]
        return _among(self.size(copies - 1), mass, 1)

    def _adding(self, copies: int, start: int) -> Sparse:
        new = self._later.new if copies > 1 else self.basis.starts[start]
        return _among(self.size(copies - 1), new[:, None], 1)


def count_in_turn(phases: int, moments: int, copies: int) -> int:
    """The number of entries for fixed times that end in turn."""
    return int(phases * moments ** (copies - 1)) if copies else 1


def _among(before: int, matrix: Floats | Complexes, after: int) -> Sparse:
    """A matrix that acts on one index, where the indices before and after it have so many values."""
    row, column = np.nonzero(matrix)
    outer, inner = np.arange(before)[:, None, None], np.arange(after)
    rows, columns = (
        (outer * size + index[:, None]) * after + inner
        for size, index in zip(matrix.shape, (row, column), strict=True)
    )
    values = np.broadcast_to(matrix[row, column][:, None].astype(complex), rows.shape)
    shape = tuple(before * size * after for size in matrix.shape)
    return sparse.coo_array((values.ravel(), (rows.ravel(), columns.ravel())), shape)


def axis_of(basis: Basis) -> Axis:
    """That of a pool with this basis."""
    return Axis(basis) if basis.later is None else AxisInTurn(basis)
