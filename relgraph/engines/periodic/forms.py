"""The two forms of structure that a periodic mesh solves, and what their columns earn."""

import math
from abc import ABC, abstractmethod

import attrs
import numpy as np
from scipy import sparse

from relgraph._support.arrays import Floats, Sparse
from relgraph.engines.rewards import RewardVectors
from relgraph.solvers.collocation import known_ages, refinement
from relgraph.solvers.collocation.cohorts import DatedTimers
from relgraph.solvers.collocation.curves import Curves, Earnings, Layout
from relgraph.solvers.collocation.mesh import Mesh, Unsuitable
from relgraph.solvers.collocation.roughness import Aim
from relgraph.solvers.collocation.schedule import Schedule

# The usual work of a mesh for each stay, and the number of periods that cost as much as refining it.
_WORK_OF_A_STAY, _PERIODS_AS_A_MESH = 0.035, 60
# The usual work between two dates where ages are known, and the number of states that double it.
_WORK_OF_A_DATE, _STATES_AS_A_DATE = 0.06, 15


@attrs.frozen(eq=False, kw_only=True)
class Form(ABC):
    """`occupancy` maps the columns of `layout` to a structure's states, and `firing` maps them to its edges.

    Date q fires edge e `firings[q, i, e]` times in state i, and dates at time 0 fire it `at_start[e]` times.
    If it `begins_late`, a calendar skips its first periods, so that they repeat only in the long run.
    """

    period: float
    layout: Layout
    occupancy: Sparse
    firing: Sparse
    firings: Floats
    at_start: Floats
    begins_late: bool

    def earnings(self, reward: RewardVectors | None) -> tuple[Earnings, Floats]:
        """Those of a reward, or with None of being in each state; and what dates at time 0 earn."""
        size = self.occupancy.shape[1]
        states, edges = np.eye(size), np.zeros((len(self.at_start), size))
        if reward is not None:
            states, edges = (
                np.zeros((count, 1)) if values is None else values.astype(float)[:, None]
                for values, count in ((reward.state, size), (reward.edge, len(edges)))
            )
        return Earnings(
            self.occupancy @ states + self.firing @ edges, self.firings @ edges
        ), self.at_start @ edges

    def first_rates(self, earnings: Earnings) -> Floats:
        """The rates at time 0, which no polynomial gives, as a density may be 0 or infinite there."""
        columns, paid = self._first_columns()[:, None], earnings.by_column
        return np.asarray(np.where(paid != 0, paid * columns, 0.0).sum(axis=0))

    @abstractmethod
    def _first_columns(self) -> Floats: ...

    @abstractmethod
    def solved(self, aim: Aim, mesh: Mesh | None) -> Curves:
        """The columns. A `mesh` is a first guess."""

    @abstractmethod
    def expected_work(self, periods: float) -> float:
        """That of so many periods, or with 0 of the long run."""


@attrs.frozen(eq=False, kw_only=True)
class SemiMarkovForm(Form):
    """Every transition between dates restarts all timers. Stay i of the `schedule` is state i."""

    schedule: Schedule

    def _first_columns(self) -> Floats:
        process = self.schedule.process
        if any(not length for profile in process.profiles for length in profile.atom_times):
            raise Unsuitable("A stay may be over at time 0.")
        columns = np.concatenate([profile.at(np.zeros(1))[0] for profile in process.profiles])
        return np.where((chances := process.start[process.period_of]) > 0, chances * columns, 0.0)

    def solved(self, aim: Aim, mesh: Mesh | None) -> Curves:
        return refinement.solved(self.schedule, aim, mesh)

    def expected_work(self, periods: float) -> float:
        schedule = self.schedule
        # The panels grow with the instants, and with the peaks that drift away from them.
        panels = max(len(schedule.instants) / 2, 1) * (1 + bool(schedule.spread) * math.sqrt(periods) / 10)
        return (
            _WORK_OF_A_STAY * len(schedule.process.profiles) * panels**2 * (1 + periods / _PERIODS_AS_A_MESH)
        )


@attrs.frozen(eq=False, kw_only=True)
class KnownAgesForm(Form):
    """Any number of `timers` run together, but only dates start them."""

    timers: DatedTimers

    @staticmethod
    def meaning(timers: DatedTimers) -> tuple[Sparse, Sparse]:
        """The `occupancy` and the `firing` of its columns."""
        structure, timed = timers.structure, timers.timed_edges
        columns, edges = structure.size + len(timed), np.flatnonzero(structure.rate)
        places = np.append(structure.src[edges], np.arange(structure.size, columns)), np.append(edges, timed)
        factors = np.append(structure.rate[edges], np.ones(len(timed)))
        firing = sparse.csr_array((factors, places), shape=(columns, len(structure.src)))
        return sparse.eye_array(columns, structure.size, format="csr"), firing

    def _first_columns(self) -> Floats:
        return np.append(self.timers.structure.initial, np.zeros(len(self.timers.timed_edges)))

    def solved(self, aim: Aim, mesh: Mesh | None) -> Curves:
        return known_ages.solved(self.timers, aim, mesh)

    def expected_work(self, periods: float) -> float:
        # The periods soon repeat, so their number hardly matters.
        return (
            _WORK_OF_A_DATE * len(self.timers.instants) * (1 + self.timers.structure.size / _STATES_AS_A_DATE)
        )
