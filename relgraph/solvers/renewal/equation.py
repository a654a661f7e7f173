"""The Markov renewal equation of a process (Çinlar, 1969), solved in the Laplace domain.

There it is the linear system x (I - K(s)) = start, where x is the transform of the rate at which each period
begins. A period's *leak* is one minus its row sum of K(s).
"""

import attrs
import numpy as np
from scipy import sparse

from relgraph._support.arrays import Bools, Complexes, Floats, Ints, Sparse
from relgraph._support.caching import cached_property
from relgraph.kernel.process import Process
from relgraph.numerics.fourier import BromwichLine, blocks
from relgraph.solvers.renewal.elimination import EliminationPlan

# Up to this size, making a sparse matrix would cost more than using a dense one.
_MOST_DENSE_ENTRIES = 400
# Well above the error of quadrature, which is all that one minus a row sum suffers from.
_SUBTRACTION_ERROR = 1e-12
# The cost of one column's transform at one point, in updates of the elimination.
_WORK_OF_A_TRANSFORM = 20
# The two forms of the leak are interchangeable if they agree to the error of quadrature.
_LEAKS_AGREE = 2e-14
# Frequencies are far above a period's own where they exceed it by about this factor.
_HIGH_FREQUENCY = 30


def operator(values: Floats, rows: Ints, columns: Ints, shape: tuple[int, int]) -> Sparse:
    """A matrix to multiply by, dense if it is small."""
    if shape[0] * shape[1] > _MOST_DENSE_ENTRIES:
        return sparse.csr_array((values, (rows, columns)), shape=shape)
    dense = np.zeros(shape, dtype=complex)
    np.add.at(dense, (rows, columns), values)
    return dense


@attrs.frozen(eq=False, slots=False)
class RenewalEquation:
    """A process, and `rewards` that map its columns to the quantities wanted."""

    process: Process
    rewards: Sparse

    @cached_property
    def _entries(self) -> tuple[Ints, Ints, Sparse]:
        """The places of the kernel's entries, and the matrix that gives them from the columns."""
        (column, target, factor), count = self.process.entries, len(self.process.profiles)
        places, entry = np.unique(self.process.period_of[column] * count + target, return_inverse=True)
        gather = operator(factor, entry, column, (len(places), len(self.process.period_of)))
        return places // count, places % count, gather

    @cached_property
    def elimination(self) -> EliminationPlan:
        """The plan for solving it."""
        return EliminationPlan(len(self.process.profiles), *self._entries[:2])

    @cached_property
    def _rewarded(self) -> tuple[Ints, Sparse]:
        counts = self.rewards.indptr[1:] - self.rewards.indptr[:-1]
        columns = counts.nonzero()[0]
        place = np.arange(len(columns)).repeat(counts[columns])
        return columns, operator(
            self.rewards.data, self.rewards.indices, place, (self.rewards.shape[1], len(columns))
        )

    @property
    def work(self) -> int:
        """Roughly the arithmetic for one point of a line."""
        distinct = {id(profile): profile.columns for profile in self.process.profiles}
        return (
            self.elimination.updates
            + 2 * len(self.process.period_of)
            + _WORK_OF_A_TRANSFORM * sum(distinct.values())
        )

    def columns(self, line: BromwichLine) -> tuple[Complexes, Complexes]:
        """The transforms of all columns, and each period's leak. Equal profiles are transformed once."""
        distinct = {id(profile): profile for profile in self.process.profiles}
        done = {key: profile.transform(line) for key, profile in distinct.items()}
        parts = [done[id(profile)] for profile in self.process.profiles]
        columns = np.concatenate([period_columns for period_columns, _ in parts])
        leak = np.array([period_leak for _, period_leak in parts])
        # At frequencies far above a period's own, s times its survival has the larger rounding error.
        subtracted = self.leak_by_subtraction(columns)
        agree = np.abs(subtracted[:, :1] - leak[:, :1]) < _LEAKS_AGREE
        high = np.abs(leak[:, :1] * line.points) > _HIGH_FREQUENCY * abs(line.points[0])
        subtract = agree & high
        if line.least_damping < 0:
            # A survival that outlasts the tilt is large where it is cut off, and its two terms cancel.
            apart = np.abs(subtracted - leak) > _SUBTRACTION_ERROR * (1 + np.abs(subtracted))
            subtract = subtract | apart.any(axis=1, keepdims=True)
        return columns, np.where(subtract, subtracted, leak)

    @cached_property
    def _outflow(self) -> Sparse:
        column, _, factor = self.process.entries
        return operator(factor, self.process.period_of[column], column, self.process.jumps.shape[::-1])

    def leak_by_subtraction(self, columns: Complexes) -> Complexes:
        """One minus each row sum of the kernel, for columns that come with no better figure."""
        return np.asarray(1 - self._outflow @ columns)

    def entries_into(self, columns: Complexes, leak: Complexes, start: Complexes) -> tuple[Complexes, Bools]:
        """The transform of the rate at which each period begins; see `EliminationPlan.solve`."""
        return self.elimination.solve(self._entries[2] @ columns, leak, start)

    def worth_of(self, columns: Complexes, leak: Complexes, paid: Complexes) -> Complexes:
        """From the beginning of each period, the transform of all that is `paid` as periods begin."""
        return self.elimination.solve_backward(self._entries[2] @ columns, leak, paid)

    def path_weights(self, weights: Floats) -> Floats:
        """The sum over all histories of the product of their columns' weights; inf where it diverges."""
        count, points = len(self.process.profiles), weights.shape[1]
        start = np.broadcast_to(np.abs(self.process.start)[:, None, None].astype(complex), (count, 1, points))
        unknown = np.full((count, points), np.nan, dtype=complex)
        sums, sound = self.elimination.solve(abs(self._entries[2]) @ weights.astype(complex), unknown, start)
        return np.where(sound, sums.real.sum(axis=(0, 1)), np.inf)

    def earned(self, columns: Complexes, entries: Complexes) -> Complexes:
        """The rewards, with the axes quantity, right-hand side and point."""
        rewarded, rewards = self._rewarded
        products = columns[rewarded, None] * entries[self.process.period_of[rewarded]]
        return np.reshape(
            rewards @ products.reshape(len(rewarded), entries[0].size), (-1, *entries.shape[1:])
        )

    def solve(self, columns: Complexes, leak: Complexes) -> Complexes:
        """The transform of each quantity from the process's start. NaN where a real point is past a pole."""
        result = np.empty((self.rewards.shape[1], columns.shape[1]), dtype=complex)
        for part in blocks(columns.shape[1], (self.elimination.slots + len(columns)) // 2):
            start = self.process.start.astype(complex)[:, None, None].repeat(part.stop - part.start, axis=2)
            entries, sound = self.entries_into(columns[:, part], leak[:, part], start)
            earned = self.earned(columns[:, part], entries)[:, 0]
            result[:, part] = (
                earned if sound.all() else np.where(sound | leak[:, part].imag.any(axis=0), earned, np.nan)
            )
        return result
