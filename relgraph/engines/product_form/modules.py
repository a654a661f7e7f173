"""The transient solution of one module: the probability of each level, and the rate of each move.

`Module` defines outcomes, changes, levels and moves. One copy is solved, and the levels of several follow
from the binomial distribution. The first axis of a result holds the values, and then their upper bounds: the
values plus their errors. Sums and products of such pairs bound their own error.
"""

import copy
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np
from scipy import special

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph.assembly.independence.modules import Module
from relgraph.compiled import Compiled
from relgraph.engines.product_form.aims import Aims
from relgraph.engines.product_form.periodicity import periodicity
from relgraph.engines.protocol import Solve
from relgraph.laws import Law
from relgraph.query import (
    DEFAULT_START,
    FOREVER,
    STATIONARY_START,
    Firings,
    Query,
    Reward,
    RewardQuery,
    TimeIn,
)
from relgraph.solvers.solution import Accuracy, Mode, Solution, joined

# Up to this many copies, no binomial coefficient overflows a float.
_FEW_COPIES = 1000
# The relative error allowed for a distribution's own formulas.
_LAW_ERROR = 1e-14
# A total that steps by less than this fraction shows only its rounding.
_ROUNDING_OF_A_TOTAL = 1e-11
# The upper bound of a probability that has underflowed to 0.
_UNDERFLOW = 1e-300
# A calendar's solver allows for rounding over all its times. So a date's eve is before it by these fractions
# of the date and of the period.
_BEFORE_A_DATE, _BEFORE_IN_A_PERIOD = 1e-9, 1e-12

# For a reward, what was last asked of it, and the answer.
_Answers: TypeAlias = dict[Hashable, tuple[Hashable, Solution]]


class Phases(NamedTuple):
    """Instants at which each module is at a time of its own cycle. One without `times` is in its long run.

    `weights` has the share of a module's dates at which the others are at those times. `doubts` has
    the relative error that stands for a module's ties to others, where those were left out.
    """

    times: Mapping[Module, Floats]
    weights: Floats | None = None
    doubts: Mapping[Module, float] | None = None


class Use(NamedTuple):
    """What values are wanted for, as in the fields of a `RewardQuery` with these names.

    With `phases`, a time is the number of one of those instants.
    """

    integrated_to: float = 0.0
    in_cycle: bool = False
    phases: Phases | None = None


AS_THEY_ARE = Use()


class ModuleSolver:
    """Solves one copy of `module` from new, by `solve` and to the `wanted` accuracy.

    Solvers of like modules have one dict of `shared` answers, which keeps the last for each reward.
    """

    def __init__(
        self, module: Module, wanted: Accuracy, solve: Solve, shared: _Answers | None = None
    ) -> None:
        self.module, self._wanted, self._solve, self._shared = module, wanted, solve, shared
        self.is_fitted = False
        self._counted: Bools | None = None
        self._life_without_repair = life_without_repair(module)

    @property
    def is_periodic(self) -> bool:
        """Whether its curves repeat for ever, so that it may change at the dates of a late cycle."""
        return bool(periodicity(self.module).periods)

    def _reward(self, reward: Reward, t: Floats, use: Use, mode: Mode = Mode.RATE) -> Solution:
        place: Ints | slice = slice(None)
        doubt = use.phases.doubts.get(self.module, 0.0) if use.phases and use.phases.doubts else 0.0
        if use.in_cycle and not (
            self.is_periodic and (use.phases is None or self.module in use.phases.times)
        ):
            t, place, use = FOREVER, np.zeros(len(t), dtype=np.intp), Use()
        elif use.phases is not None:
            t, place = np.unique(use.phases.times[self.module][t.astype(int)], return_inverse=True)
        found = self._solved_once(
            RewardQuery(
                reward=reward,
                t=t,
                accuracy=self._wanted,
                mode=mode,
                integrated_to=use.integrated_to,
                in_cycle=use.in_cycle,
            )
        )
        if doubt:
            found = attrs.evolve(found, error=found.error + doubt * np.abs(found.values))
        return joined([found], found.values.shape[1], place)

    def _solved_once(self, query: RewardQuery) -> Solution:
        if self._shared is None:
            return self._solved(query)
        reward: Hashable = query.reward
        if isinstance(reward, TimeIn | Firings):
            reward = (
                type(reward),
                (reward.states if isinstance(reward, TimeIn) else reward.transition).tobytes(),
            )
        asked = query.t.tobytes(), query.mode, query.integrated_to, query.in_cycle
        if reward not in self._shared or self._shared[reward][0] != asked:
            self._shared[reward] = asked, self._solved(query)
        found = self._shared[reward][1]
        self.is_fitted = self.is_fitted or found.is_fitted
        return found

    def _solved(self, query: Query) -> Solution:
        found = self._solve(with_accuracy(self.module, self._wanted), query)
        self.is_fitted = self.is_fitted or found.is_fitted
        return found

    def _having(self, outcome: int) -> Reward:
        """A reward by its name where it has one. An engine is then free not to list the states."""
        return (
            ("up", "down")[outcome] if self.module.outcome is None else TimeIn(self.module.outcome == outcome)
        )

    def by_way_of(self, edges: Bools) -> "ModuleSolver":
        """The same, where only a mask of edges count as changes."""
        other = copy.copy(self)
        other._counted = edges
        return other

    def _making(self, change: int) -> Reward:
        if self._counted is not None:
            return Firings(self.module.edges(change) & self._counted)
        if self.module.outcome is None:
            return "repairs" if self.module.changes[0, change] else "failures"
        return Firings(self.module.edges(change))

    def new(self) -> Floats:
        """The probability of each outcome before anything has happened."""
        return np.tile(self.module.first_chances[:, None], (2, 1, 1))

    def outcomes(self, t: Floats, use: Use = AS_THEY_ARE) -> Floats:
        """The probability of each outcome of one copy. Only one over 1/2 is taken as 1 minus the rest."""
        if self.module.is_constant:
            return np.full((2, self.module.outcomes, len(t)), self.module.first_chances[:, None])
        if self._life_without_repair is not None:
            times = np.full(len(t), np.inf) if use.in_cycle else t
            return _from_formula(
                np.array([self._life_without_repair.sf(times), self._life_without_repair.cdf(times)])
            )
        first, outcomes = int(np.argmax(self.module.first_chances)), range(self.module.outcomes)
        found = _stacked([None if k == first else self._reward(self._having(k), t, use) for k in outcomes], t)
        values, upper = found
        error, values[first] = (upper - values).sum(axis=0), 1 - values.sum(axis=0)
        upper[first] = values[first] + error
        if (small := values[first] < 0.5).any():
            directly = _stacked([self._reward(self._having(first), t[small], use)], t[small])
            found[:, first, small] = directly[:, 0]
        return found

    def changes(self, t: Floats, wanted: Bools, use: Use = AS_THEY_ARE) -> Floats:
        """The rate of each of one copy's changes that is `wanted`, and 0 for the others."""
        if self._life_without_repair is not None and wanted.all():
            return _from_formula(
                np.array([self._life_without_repair.pdf(np.full(len(t), np.inf) if use.in_cycle else t)])
            )
        return _stacked(
            [
                self._reward(self._making(k), t, use) if is_wanted else None
                for k, is_wanted in enumerate(wanted)
            ],
            t,
        )

    def changes_at(self, dates: Floats, before: Floats, wanted: Bools, use: Use) -> Floats:
        """The chance of each of those changes at some dates, from their totals just `before` and at each.

        The total also drifts between the two times. That drift is measured over an equal time just before,
        and taken off.
        """
        if use.in_cycle and not self.is_periodic:
            return np.zeros((len(wanted), len(dates)))
        if use.phases is not None:
            return self._changes_at_phases(dates.astype(int), before.astype(int), wanted, use, use.phases)
        t = np.concatenate([2 * before - dates, before, dates])
        totals = [
            self._reward(self._making(k), t, use, Mode.TOTAL) if is_wanted else None
            for k, is_wanted in enumerate(wanted)
        ]
        first, second, last = _stacked(totals, t)[0].reshape(len(wanted), 3, -1).transpose(1, 0, 2)
        jump, drift = last - second, np.abs(second - first)
        return np.where(jump > 2 * drift + _ROUNDING_OF_A_TOTAL * last, jump - drift, 0.0)

    def _changes_at_phases(
        self, dates: Ints, before: Ints, wanted: Bools, use: Use, phases: Phases
    ) -> Floats:
        chances, times = np.zeros((len(wanted), len(dates))), phases.times.get(self.module)
        if times is not None and (due := times[dates] > times[before]).any():
            distinct, first, place = np.unique(times[dates[due]], return_index=True, return_inverse=True)
            eves = times[before[due]][first]
            chances[:, due] = self.changes_at(distinct, eves, wanted, use._replace(phases=None))[:, place]
        return chances if phases.weights is None else chances * phases.weights[dates]

    def levels(self, outcomes: Floats) -> Floats:
        """The chance of each level of all copies, from those of one copy's `outcomes`."""
        return outcomes if self.module.copies == 1 else _binomial(self.module.copies, outcomes)

    def others(self, outcomes: Floats) -> Floats:
        """The chance of each level of all copies but one."""
        copies = self.module.copies
        return _binomial(copies - 1, outcomes) if copies > 1 else np.ones((2, 1, outcomes.shape[2]))

    def moves(self, changes: Floats, outcomes: Floats, before: Floats | None = None) -> Floats:
        """The rate of each move of the level.

        At a fixed instant the copies change one after another, and those yet to change have the outcomes
        `before`.
        """
        copies = self.module.copies
        if copies == 1:
            return changes
        if before is None:
            others = copies * self.others(outcomes)
        else:
            others = np.ones((2, 1, outcomes.shape[2]))
            for earlier in range(1, copies):
                failed, working = before[:, 1:] * others, before[:, :1] * others
                others = _binomial(earlier, outcomes)
                others[:, 1:] += failed
                others[:, :-1] += working
        return np.reshape(
            changes[:, :, None] * others[:, None], (2, changes.shape[1] * copies, outcomes.shape[2])
        )

    def in_logarithms(self, t: Floats, wanted: Bools) -> tuple[Floats, Floats]:
        """The logarithms of `levels` and of `moves`. Without a repair they stay accurate past underflow."""
        life, copies = self._life_without_repair, self.module.copies
        if life is None:
            outcomes = self.outcomes(t)
            outcomes[1] += _UNDERFLOW
            return np.log(self.levels(outcomes)), np.log(self.moves(self.changes(t, wanted), outcomes))
        works, fails = life._log_sf(t), life._cdf(t)

        def binomial(count: int) -> Floats:
            failed = np.arange(count + 1)[:, None]
            ways = -math.log(count + 1) - special.betaln(failed + 1, count - failed + 1)
            working = np.where(failed < count, (count - failed) * works, 0.0)
            return np.asarray(ways + special.xlogy(failed, fails) + working)

        density = np.where(works > -np.inf, np.log(copies * life._hazard(t)) + works, -np.inf)
        return np.array([binomial(copies)] * 2), np.array([density + binomial(copies - 1)] * 2)

    def total(self, query: RewardQuery) -> Solution:
        """The sum over all copies of something that each has, such as a cost."""
        start = STATIONARY_START if query.start.stationary else DEFAULT_START
        found = self._solved(attrs.evolve(query, start=start, accuracy=self._wanted))
        copies = self.module.copies
        return attrs.evolve(found, values=copies * found.values, error=copies * found.error)


class StaysNew(ModuleSolver):
    """Stands for a module in which nothing ever happens."""

    def outcomes(self, t: Floats, use: Use = AS_THEY_ARE) -> Floats:
        return self.new().repeat(len(t), axis=2)


def life_without_repair(module: Module) -> Law | None:
    """Its life, if that is all there is to one copy, which then needs no solver."""
    plant = module.plant
    if not plant or module.prefix or module.outcome is not None or not (plant.is_plain and plant.is_monotone):
        return None
    return plant.timings[0].law if len(plant.timings) == 1 == plant.leaves[0].count else None


def with_accuracy(module: Module, wanted: Accuracy) -> Compiled:
    """One copy, as the system that keeps the work done to that accuracy."""
    if wanted.absolute not in module.work:
        module.work[wanted.absolute] = module.system.with_tol(wanted.absolute)
    system: Compiled = module.work[wanted.absolute]
    return system


def solvers_for(modules: Sequence[Module], aims: Aims, solve: Solve) -> list[ModuleSolver]:
    """A solver for each module."""
    shared = {group[0].likeness: _Answers() for group in like_groups(modules) if len(group) > 1}
    return [
        ModuleSolver(module, aims.of(module), solve, shared.get(module.likeness) if shared else None)
        for module in modules
    ]


def like_groups(modules: Sequence[Module]) -> list[list[Module]]:
    """The modules that need a solver, in groups that one solution serves."""
    solved = [module for module in modules if not module.is_constant and life_without_repair(module) is None]
    groups: dict[Hashable, list[Module]] = {}
    for module in solved:
        groups.setdefault(module.likeness if len(solved) > 1 else module, []).append(module)
    return list(groups.values())


def eves_of(dates: Floats, period: float) -> Floats:
    """Times just before some dates, but not so close that a solver would take them for the same."""
    return dates - np.minimum(np.maximum(_BEFORE_A_DATE * dates, _BEFORE_IN_A_PERIOD * period), dates / 2)


def _from_formula(values: Floats) -> Floats:
    return np.array([values, values * (1 + _LAW_ERROR)])


def _stacked(parts: Sequence[Solution | None], t: Floats) -> Floats:
    """A row for each solution, and zeros for each None."""
    found = np.zeros((2, len(parts), len(t)))
    for row, part in enumerate(parts):
        if part is not None:
            values, error = part.values[:, 0], np.broadcast_to(part.error, part.values.shape)[:, 0]
            found[:, row] = np.maximum(values, 0)
            # A value below 0 is wrong by at least that much, whatever its estimate.
            found[1, row] += np.maximum(error, -values)
    return found


def _binomial(copies: int, outcomes: Floats) -> Floats:
    """The chance of each number of failed copies. Their upper bounds sum to more than 1."""
    failed, works, fails = np.arange(copies + 1)[:, None], outcomes[:, :1], outcomes[:, 1:]
    if copies <= _FEW_COPIES:
        ways = np.log([float(math.comb(copies, k)) for k in range(copies + 1)])[:, None]
        return np.asarray(np.exp(ways + special.xlogy(failed, fails) + special.xlogy(copies - failed, works)))
    from scipy import stats

    total, rarer = works + fails, np.minimum(works, fails)
    chances = stats.binom.pmf(np.where(fails <= works, failed, copies - failed), copies, rarer / total)
    return np.asarray(chances * (total / total[:1]) ** copies)
