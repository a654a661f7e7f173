"""A Markov renewal process, as the solvers see it."""

import itertools
from collections.abc import Sequence

import attrs
import numpy as np
from scipy import sparse

from relgraph._support.arrays import Bools, Floats, Ints, Sparse
from relgraph._support.caching import cached_property
from relgraph.kernel.joint import tabulated_together
from relgraph.kernel.profile import Profile, memoryless
from relgraph.numerics.compressed import entries_of, from_rows, places_of, renumbered
from relgraph.numerics.reachability import reachable


def _as_csr(matrix: Sparse) -> Sparse:
    return matrix.tocsr()


@attrs.frozen(eq=False, slots=False)
class Process:
    """Periods that follow one another, each forgetting all before it.

    The columns of all `profiles` are numbered in one run. `jumps[c, r]` times column c is the density with
    which period r begins next. `start` holds the chance of beginning with each period.
    """

    profiles: Sequence[Profile]
    jumps: Sparse = attrs.field(converter=_as_csr)
    start: Floats

    @cached_property
    def bounds(self) -> Ints:
        """Period r has the columns from `bounds[r]` up to `bounds[r + 1]`."""
        return np.array([0, *itertools.accumulate(profile.columns for profile in self.profiles)])

    def columns_of(self, period: int) -> slice:
        """The columns of one period."""
        return slice(int(self.bounds[period]), int(self.bounds[period + 1]))

    @cached_property
    def period_of(self) -> Ints:
        """The period that each column belongs to."""
        return np.arange(len(self.profiles)).repeat(self.bounds[1:] - self.bounds[:-1])

    def by_period(self, column_values: Floats) -> Sparse:
        """The matrix that sums each period's columns with these weights."""
        count = len(column_values)
        return sparse.csr_array(
            (column_values, np.arange(count), self.bounds), shape=(len(self.profiles), count)
        )

    @cached_property
    def entries(self) -> tuple[Ints, Ints, Floats]:
        """The column, the next period and the factor of each entry of `jumps`."""
        return entries_of(self.jumps)

    @cached_property
    def atomic(self) -> Bools:
        """Which columns have atoms."""
        return np.concatenate([profile.atom_mass.any(axis=0) for profile in self.profiles])

    @cached_property
    def totals(self) -> Floats:
        """The integral of every column."""
        return np.concatenate([profile.totals for profile in self.profiles])

    @cached_property
    def links(self) -> Sparse:
        """A non-zero entry wherever one period may lead to another."""
        count = len(self.profiles)
        present = np.ones(self.jumps.nnz)
        return from_rows(present, self.jumps.indices.copy(), self.jumps.indptr[self.bounds], (count, count))

    @cached_property
    def for_absolute_error(self) -> "Process":
        """The same process, which may be quicker to solve but does not keep the digits of tiny values."""
        profiles = tabulated_together(self.profiles)
        return self if profiles is self.profiles else attrs.evolve(self, profiles=profiles)

    def restricted_to_reached(self) -> tuple["Process", Ints]:
        """The process of the periods that can occur, and each old column's new number or -1."""
        periods = np.flatnonzero(reachable(self.links, self.start != 0))
        if len(periods) == len(self.profiles):
            return self, np.arange(len(self.period_of))
        places, numbers, count = self._numbering(periods)
        jumps = renumbered(self.entries, numbers, places, (count, len(periods)))
        return Process([self.profiles[r] for r in periods.tolist()], jumps, self.start[periods]), numbers

    def ending_outside(self, periods: Ints) -> tuple["Process", Ints]:
        """These periods and an endless one for all others; and each old column's new number or -1."""
        places, numbers, count = self._numbering(periods)
        places[places < 0] = len(periods)
        jumps = renumbered(self.entries, numbers, places, (count + 1, len(periods) + 1))
        profiles = [*(self.profiles[r] for r in periods), memoryless(0.0)]
        return Process(profiles, jumps, np.bincount(places, self.start, len(profiles)).astype(float)), numbers

    def _numbering(self, periods: Ints) -> tuple[Ints, Ints, int]:
        """With only these periods kept: each period's and each column's new number or -1, and the columns."""
        places = places_of(periods, len(self.profiles))
        columns = np.flatnonzero(places[self.period_of] >= 0)
        return places, places_of(columns, len(self.period_of)), len(columns)
