"""First-passage times, as times to absorption in a sink that the ending edges lead to."""

import math

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph._support.caching import cached_property
from relgraph.engines.hazard import hazard
from relgraph.engines.rewards import RewardVectors
from relgraph.engines.state_space.far_hazard import far_hazard
from relgraph.engines.state_space.processes import MarkovSolver, ProcessSolver
from relgraph.engines.state_space.variance import by_total_variance
from relgraph.engines.times import long_run_solution, over_time
from relgraph.errors import UnsupportedError
from relgraph.numerics.reachability import classes, reachable
from relgraph.query import Statistic
from relgraph.solvers.solution import LONG_RUN_ERROR, SMALL_QUANTITY_ERROR, Accuracy, Mode, Solution
from relgraph.solvers.stationary import balance

# The hazard's limit takes the eigenvalues of a dense matrix.
_MOST_STATES_FOR_DECAY = 2000
# A probability that starts above this needs no relative accuracy: the absolute one gives it.
_NOT_SMALL = 0.01
# The variance is found without subtraction unless this much of the promised error is to spare.
_MARGIN = 10
# A standard deviation below this fraction of the mean is rounding.
_MEAN_ROUNDING = 1e-15


@attrs.frozen(eq=False, slots=False)
class FirstPassage:
    """A process whose last state is a sink. `already` is the chance of starting there."""

    solver: ProcessSolver
    already: float
    tol: float

    @cached_property
    def _sink(self) -> Bools:
        return np.asarray(np.arange(self.solver.structure.size) == self.solver.structure.size - 1)

    @cached_property
    def _ending(self) -> Bools:
        return np.asarray(self.solver.structure.dst == self.solver.structure.size - 1)

    @property
    def small(self) -> Accuracy:
        """The accuracy of a quantity that may be tiny."""
        return Accuracy(self.tol, SMALL_QUANTITY_ERROR)

    @cached_property
    def _endings(self) -> tuple[float, float]:
        """The chance of ending, and of never ending."""
        arriving = self.solver.absorption.arriving[0]
        in_sink = self.solver.nodes_in(self.solver.structure.size - 1)
        return float(arriving[in_sink].sum()), float(arriving[~in_sink].sum())

    def _limit(self, value: float) -> Solution:
        return long_run_solution(value, self.solver.before_absorption.error)

    def statistic(self, name: Statistic, t: Floats, accuracy: Accuracy) -> Solution:
        """A function of the flat times `t`, or a moment."""
        if name == "sf":
            return self.survival(t, accuracy)
        if name in ("mean", "var"):
            return self.mean() if name == "mean" else self.variance()
        return self.completion(t) if name == "cdf" else self.density(t) if name == "pdf" else self.hazard(t)

    def survival(self, t: Floats, accuracy: Accuracy | None = None) -> Solution:
        """The chance that it has not ended by each of the flat times."""
        wanted = accuracy or Accuracy(self.tol)
        reward = RewardVectors(state=~self._sink)
        return over_time(
            t, lambda x: self.solver.transient(reward, x, wanted), lambda: self._limit(self._endings[1])
        )

    def completion(self, t: Floats, edges: Bools | None = None) -> Solution:
        """The chance that it has ended, or ended by one of `edges`."""
        reward = RewardVectors(edge=self._ending if edges is None else edges)
        already = self.already if edges is None else 0.0

        def finite(x: Floats) -> Solution:
            if edges is None and isinstance(self.solver, MarkovSolver):
                return self.solver.transient(RewardVectors(state=self._sink), x, self.small)
            found = self.solver.transient(
                reward, x, Accuracy(self.tol) if already > _NOT_SMALL else self.small, Mode.TOTAL
            )
            return attrs.evolve(found, values=found.values + already)

        return over_time(
            t, finite, lambda: self._limit(already + self.solver.before_absorption.earned(reward))
        )

    def density(self, t: Floats, edges: Bools | None = None, accuracy: Accuracy | None = None) -> Solution:
        """The density of ending, or of ending by one of `edges`."""
        reward = RewardVectors(edge=self._ending if edges is None else edges)
        wanted = accuracy or self.small
        return over_time(t, lambda x: self.solver.transient(reward, x, wanted), lambda: self._limit(0.0))

    def hazard(self, t: Floats) -> Solution:
        """The density over the survival."""

        def finite(x: Floats) -> Solution:
            # The two relative errors add up to the one that is promised.
            survival = self.survival(x, Accuracy(self.tol, SMALL_QUANTITY_ERROR / 4))
            density = self.density(x, accuracy=Accuracy(self.tol, SMALL_QUANTITY_ERROR * 3 / 4))
            return hazard(density, survival, x, lambda late: far_hazard(self.solver, self._ending, late))

        return over_time(t, finite, lambda: self._limit(0.0 if self._endings[1] else self._decay_rate()))

    def _decay_rate(self) -> float:
        """The rate at which a Markov chain's survival dies in the end: that of its most lasting class."""
        rates = self.solver.structure.rates
        is_markov = isinstance(self.solver, MarkovSolver)
        alive = np.flatnonzero(reachable(rates, self.solver.nodes != 0) & ~self._sink if is_markov else [])
        if not is_markov or len(alive) > _MOST_STATES_FOR_DECAY:
            raise UnsupportedError(
                f"The hazard's limit is solved for Markov models of up to {_MOST_STATES_FOR_DECAY} states.",
                remedy="Give a large, finite time, as in model.hazard(t)",
            )
        label, slowest = classes(rates)[0], math.nan
        for members in (np.flatnonzero(label == index) for index in np.unique(label[alive])):
            exits = rates[members] @ (label != label[members[0]]).astype(float)
            times = balance.visits(rates[members][:, members], exits, np.eye(len(members)))[0]
            slowest = np.fmin(slowest, 1 / np.abs(np.linalg.eigvals(times)).max())
        return float(slowest)

    def mean(self) -> Solution:
        """The mean, which is infinite unless the end is certain."""
        return self._limit(math.inf if self._endings[1] else float(self.solver.before_absorption.time.sum()))

    def variance(self) -> Solution:
        """The variance."""
        mean = float(self.mean().values[0, 0])
        square = math.inf if mean == math.inf else self.solver.mean_square_time()
        if square == math.inf:
            return self._limit(math.inf)
        variance, error = square - mean * mean, 3 * self.solver.before_absorption.error * square
        if error > LONG_RUN_ERROR / _MARGIN * variance:
            variance, error = by_total_variance(self.solver)
        # Fixed times that add up alike but for their rounding have no spread.
        if abs(variance) <= (_MEAN_ROUNDING * mean) ** 2:
            return self._limit(0.0)
        return long_run_solution(variance, error / abs(variance) + self.solver.variance_error)
