"""Interval reliability: the probability of being up throughout [t, t + duration] (Barlow and Hunter, 1961).

The reliability over `duration`, from each state and age, is treated as a reward that is read at t.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import attrs
import numpy as np
from scipy import sparse

from relgraph._support.arrays import Floats
from relgraph.engines.rewards import RewardVectors
from relgraph.engines.state_space.processes import SolverFactory
from relgraph.kernel.derived import FIT_ERROR, OVER_A_FIT, aged, fitted, weighted
from relgraph.kernel.lowering import LEAST_SURVIVAL, AgedState, InitialDistribution, Period
from relgraph.kernel.process import Process
from relgraph.kernel.profile import Profile
from relgraph.numerics.compressed import as_column
from relgraph.numerics.correlation import Weight
from relgraph.solvers.renewal.transient import InterpolatedSolution, RenewalSolver
from relgraph.solvers.solution import Accuracy, Mode, Solution, joined

# The mean that checks a fit is solved this much more accurately than the answer.
_CHECK_MARGIN = 20
# Absolute levels below which the added column, and the fit that it is made of, are only noise.
_COLUMN_NOISE = 1e-13
_FIT_NOISE = 1e-12


def interval_reliability(
    solvers: SolverFactory,
    failing: SolverFactory,
    start: InitialDistribution,
    t: Floats,
    duration: float,
    tol: float,
) -> Solution:
    """At finite times in order. `failing` is `solvers` with its failures diverted to a sink."""
    if solvers.structure.timers:
        return _IntervalReliability(solvers, failing, duration, tol).solve(start, t)
    accuracy, up = Accuracy(tol / 2), failing.structure.up
    solver, length = solvers.from_start(start), np.array([duration])

    def lasts(chances: Floats) -> Solution:
        return failing.from_start(InitialDistribution(chances * up)).transient(
            RewardVectors(state=up), length, accuracy
        )

    if len(t) > up.sum():
        by_state = joined([lasts(np.eye(1, len(up), state)[0]) for state in np.flatnonzero(up).tolist()])
        reward = np.zeros(len(up) - 1)
        reward[up[:-1]] = by_state.values[:, 0]
        found = solver.transient(RewardVectors(state=reward), t, accuracy)
        return attrs.evolve(found, error=found.error + by_state.error.max(initial=0))
    there = solver.transient(None, t, accuracy)
    found = joined([lasts(np.append(np.maximum(chances, 0), 0)) for chances in there.values])
    return attrs.evolve(found, error=found.error + there.error.sum(axis=1, keepdims=True))


class _Lasting(NamedTuple):
    """By the age of a period's timers, the chance that they reach it and that no failure follows in time."""

    # From the ages, and whether each value must be accurate by itself and not only in an integral.
    chance: Callable[[Floats, bool], Floats]
    breaks: Floats
    landmarks: Floats


class _IntervalReliability:
    """Gives each period one more column: the chance of being in it at an age, and up for `duration` more.

    That column is then a reward like any other, so one solution gives every t.
    """

    def __init__(self, solvers: SolverFactory, failing: SolverFactory, duration: float, tol: float) -> None:
        self.solvers, self.failing, self.duration, self.tol = solvers, failing, duration, tol
        self.error = 0.0
        self._reliability = cache(self._fit_reliability)

    def solve(self, start: InitialDistribution, t: Floats) -> Solution:
        lowered = self.solvers.lowering.lower(start)
        process = lowered.process
        ages = [part.age for part in start.underway]
        ages += [0.0] * (len(lowered.periods) - len(ages))
        profiles = [self._extended(period, age) for period, age in zip(lowered.periods, ages, strict=True)]
        old = np.arange(process.bounds[-1])
        count = len(old) + len(profiles)
        moved = sparse.csr_array((np.ones(len(old)), (old + process.period_of, old)), shape=(count, len(old)))
        extended = Process(profiles, moved @ process.jumps, process.start)
        rewards = np.zeros(count)
        rewards[extended.bounds[1:] - 1] = 1
        found = RenewalSolver(extended, as_column(rewards), t[-1]).solve(t, Accuracy(self.tol / 2))
        return attrs.evolve(found, error=found.error + self.error)

    def _fit_reliability(self, state: int) -> InterpolatedSolution:
        structure = self.failing.structure
        lowered = self.failing.lowering.lower(InitialDistribution(np.eye(1, structure.size, state)[0]))
        working = as_column(lowered.occupancy @ structure.up.astype(float))
        renewal = RenewalSolver(lowered.process, working, self.duration)
        fit = renewal.fitted()
        # A feature that hid between the nodes of the fit would show in its mean.
        mean = renewal.solve(np.array([self.duration]), Accuracy(self.tol / _CHECK_MARGIN), Mode.AVERAGE)
        hidden = max(abs(fit.means[0] - mean.values[0, 0]) - mean.error[0, 0], 0)
        self.error = max(self.error, fit.error() + hidden)
        return fit

    def _extended(self, period: Period, age: float | Weight | None) -> Profile:
        profile, up = period.profile, self.solvers.structure.up
        parts = {
            k: self._lasting(self.failing.lowering.underway(AgedState(state, 1.0, age)))
            for k, state in enumerate(period.states.tolist())
            if up[state]
        }

        def function(x: Floats, pointwise: bool = False) -> Floats:
            chances = period.chances(x)
            lasting = sum((chances[:, k] * part.chance(x, pointwise) for k, part in parts.items()), 0 * x)
            return np.column_stack([profile.values(x), lasting])

        def sliver(low: float, high: float) -> Floats:
            assert profile.sliver is not None
            lasting = function(np.array([(low + high) / 2]))[0, -1]
            return np.append(profile.sliver(low, high), lasting * (high - low))

        return Profile(
            sliver=None if profile.sliver is None else sliver,
            function=function,
            pointwise=partial(function, pointwise=True),
            columns=profile.columns + 1,
            held=profile.held,
            atom_times=profile.atom_times,
            atom_mass=np.column_stack([profile.atom_mass, np.zeros(len(profile.atom_times))]),
            breaks=np.unique(np.concatenate([profile.breaks, *(part.breaks for part in parts.values())])),
            landmarks=np.concatenate([profile.landmarks, *(part.landmarks for part in parts.values())]),
            end=profile.end,
            scale=profile.scale,
            tolerance=attrs.evolve(OVER_A_FIT, noise=np.append(np.zeros(profile.columns), _COLUMN_NOISE)),
            error=profile.error + FIT_ERROR,
        )

    def _lasting(self, period: Period) -> _Lasting:
        """The chance that no failure follows within the duration, for a period of `failing`."""
        structure, holding, duration = self.failing.structure, period.holding, self.duration
        at_end, none = np.array([duration]), np.zeros(0)
        if not holding.end:
            # Nothing is under way at any instant in a period of no length.
            return _Lasting(lambda x, pointwise: 0 * x, none, none)
        if not period.draws:
            chance = self._reliability(int(period.states[0])).pointwise(at_end)[0, 0]
            return _Lasting(lambda x, pointwise: np.full(len(x), chance), none, none)
        unbroken = holding.at(at_end)[0, 0] * period.chances(at_end)[0, : len(period.states)].sum()
        later = aged(holding, duration) if unbroken > LEAST_SURVIVAL else None

        def stays(x: Floats, pointwise: bool) -> Floats:
            return 0 * x if later is None else unbroken * (later.at if pointwise else later.values)(x)[:, 0]

        breaks, marks = (none, none) if later is None else (later.breaks, later.landmarks)
        onward = [
            (column, factor, self._reliability(int(structure.dst[edge])))
            for column, factor, edge in period.moves
            if edge not in structure.carried and structure.up[structure.dst[edge]]
        ]
        if not onward:
            return _Lasting(stays, breaks, marks)

        def goes_on(x: Floats, pointwise: bool = False) -> Floats:
            chances, left = period.chances(x), np.maximum(duration - x, 0)
            weights = np.zeros((len(x), holding.columns))
            for column, factor, reliability in onward:
                lasts = reliability.pointwise(left) if pointwise else reliability.function(left)
                weights[:, period.timing[column]] += factor * chances[:, column] * lasts[:, 0]
            return weights

        bends = np.unique(np.concatenate([fit.breaks for *_, fit in onward]))
        cuts = np.concatenate([duration - fit.cuts(duration) for *_, fit in onward])
        cuts = np.append(cuts, period.chance_landmarks())
        weight = Weight(goes_on, cuts, duration, duration - bends, partial(goes_on, pointwise=True))
        fit = fitted(
            lambda x: weighted(holding, weight, x).sum(axis=1, keepdims=True),
            holding,
            weight,
            noise=_FIT_NOISE,
        )
        self.error = max(self.error, holding.table_error + float(fit.error[0] / period.profile.totals[0]))

        def lasts(x: Floats, pointwise: bool) -> Floats:
            return np.asarray(
                stays(x, pointwise) + (fit.pointwise(x, FIT_ERROR) if pointwise else fit(x))[:, 0]
            )

        return _Lasting(lasts, np.union1d(breaks, fit.breaks), np.append(marks, fit.cuts))
