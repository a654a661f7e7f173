"""A time-dependent reward of a Markov chain, and the best answer that any method has given so far."""

import attrs
import numpy as np
from scipy import sparse

from relgraph._support.arrays import Bools, Floats, Ints, Sparse
from relgraph._support.caching import cached_property
from relgraph.numerics.compressed import assembled, entries_of
from relgraph.numerics.reachability import reachable
from relgraph.solvers.solution import Accuracy, Mode, Solution

# Steps a little shorter than the shortest stay keep the stepped chain from being periodic.
_RATE_MARGIN = 1.02
# A method may use this much of the error allowed. The rest is a margin for its estimate of that error.
_FRACTION_OF_ALLOWED = 0.5


@attrs.frozen(eq=False, slots=False)
class TransientProblem:
    """The arguments of `transient`. Methods work on integrals, and a mean is divided out here."""

    rates: Sparse
    start: Floats
    rewards: Floats | None
    t: Floats
    accuracy: Accuracy
    mode: Mode

    @cached_property
    def leaving(self) -> Floats:
        """The total rate out of each state."""
        return np.asarray(self.rates @ np.ones(len(self.start)))

    @cached_property
    def uniform_rate(self) -> float:
        """The rate of uniformisation, which is above all of `leaving`."""
        return _RATE_MARGIN * float(self.leaving.max()) or 1.0

    @cached_property
    def inward(self) -> Sparse:
        """The transpose of the matrix of one step of uniformisation: a row has the ways into a state."""
        inward = sparse.csr_array(self.rates.T) + sparse.diags_array(
            self.uniform_rate - self.leaving, format="csr"
        )
        inward.data /= self.uniform_rate
        return inward

    def with_final_states_merged(self) -> "TransientProblem":
        """The same with one absorbing state for all that earn the least for good, and one for the most."""
        if self.rewards is None or self.columns > 1:
            return self
        reward, size = self.rewards[:, 0], len(self.start)
        first, is_final = np.arange(size), np.zeros(size, dtype=bool)
        for level in {reward.min(), reward.max()}:
            final = ~reachable(self.inward, reward != level)
            first[final], is_final = final.argmax(), is_final | final
        if not self.leaving[is_final].any():
            return self
        kept, merged = np.unique(first, return_inverse=True)
        src, dst, rate = entries_of(self.rates)
        live = ~is_final[src]
        rates = assembled(merged[src[live]], merged[dst[live]], rate[live], (len(kept), len(kept)))
        return attrs.evolve(
            self, rates=rates, start=np.bincount(merged, self.start).astype(float), rewards=self.rewards[kept]
        )

    @property
    def columns(self) -> int:
        """The number of rewards."""
        return len(self.start) if self.rewards is None else self.rewards.shape[1]

    @property
    def integrates(self) -> bool:
        """Whether rewards add up over time."""
        return self.mode is not Mode.RATE

    def earned(self, chances: Floats) -> Floats:
        """The rate of each reward under a distribution."""
        return chances if self.rewards is None else chances @ self.rewards

    @cached_property
    def _top(self) -> Floats:
        return np.asarray(
            self.start.sum() * (np.ones(1) if self.rewards is None else self.rewards.max(axis=0))
        )

    def upper_bound(self, rows: Ints) -> Floats:
        """The largest value that there can be at each of these times."""
        return self._top * (self.t[rows, None] if self.integrates else np.ones((len(rows), 1)))

    def divisor(self, rows: Ints) -> Floats:
        """What turns a value at each of these times into the one asked for."""
        return self.t[rows, None] if self.mode is Mode.AVERAGE else np.ones((len(rows), 1))

    def excess(self, rows: Ints, values: Floats, error: Floats) -> Floats:
        """The error at each of these times over what is allowed. State probabilities' errors are summed."""
        values, error = np.broadcast_arrays(values / self.divisor(rows), error / self.divisor(rows))
        excess = (error / self.accuracy.allowed(values)).max(axis=1)
        if self.rewards is None:
            excess = np.maximum(excess, error.sum(axis=1) / self.accuracy.absolute)
        return np.asarray(excess / _FRACTION_OF_ALLOWED)


class BestSolution:
    """Keeps for each time the most accurate of the answers offered."""

    def __init__(self, problem: TransientProblem) -> None:
        self._problem, count = problem, len(problem.t)
        self._values, self._error = np.zeros((2, count, problem.columns))
        self._error[:] = np.inf
        self._excess, self._method = np.full(count, np.inf), np.full(count, "", dtype=object)

    @property
    def unmet(self) -> Bools:
        """Which times have no answer that is accurate enough."""
        return self._excess > 1

    def offer(self, rows: Ints, values: Floats, error: Floats, method: str) -> None:
        """Take the values at the times `rows`, where they are better than those held."""
        values, error, _ = np.broadcast_arrays(values, error, rows[:, None])
        excess = self._problem.excess(rows, values, error)
        better = excess < self._excess[rows]
        rows = rows[better]
        divisor = self._problem.divisor(rows)
        self._values[rows], self._error[rows] = values[better] / divisor, error[better] / divisor
        self._excess[rows], self._method[rows] = excess[better], method

    def solution(self) -> Solution:
        """The answers held."""
        return Solution(self._values, self._error, "; ".join(dict.fromkeys(self._method)))
