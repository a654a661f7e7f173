"""Solve with ever finer bases until the change between two of them is within the promise."""

import contextlib
import functools
import itertools
import math
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.parallel import checkpoint
from relgraph._support.progress import progress
from relgraph._support.work import spend
from relgraph.engines.concurrent_timers.approximation import Approximation
from relgraph.engines.concurrent_timers.fits import LEVEL_FACTOR, Focus, Ladder, TimerFits
from relgraph.engines.concurrent_timers.pools import TimerGraph
from relgraph.errors import UnsupportedError
from relgraph.solvers.timers.axes import axis_of
from relgraph.solvers.timers.evolution import Earnings
from relgraph.solvers.timers.expansion import unknowns

# Three levels are the fewest that show how fast the answer converges.
_FIRST_LEVELS, _MOST_LEVELS = 3, 9
# An answer may be accepted so many levels before that of a usual model.
_LEVELS_TO_SPARE = 2
# The error of an answer at level 0, in a usual model.
_USUAL_FIRST_ERROR = 3e-4
# The same with coarse bases, and the factor by which each of their levels lowers it.
_COARSE_FIRST_ERROR, _COARSE_FACTOR = 1e-2, 10.0
# A timer that takes no time is this many times faster than any other.
_INSTANT = 1e100
# Approximations are kept for later questions up to this many entries. Each counts the second more.
_MOST_ENTRIES_KEPT, _OVERHEAD_OF_ONE_KEPT = 400_000, 2000
# The work of laying out an approximation, for each entry and for each jump.
LAYOUT_PER_ENTRY, LAYOUT_PER_JUMP = 6e-7, 2e-4
# The usual number of passes in a long run at one level, which paces the progress bar.
_PASSES_OF_A_LEVEL = 30
# No further level is begun after this much work, of about a minute. A pass counts its unknowns and overhead.
_MOST_WORK, _OVERHEAD_OF_A_PASS = 1.5e9, 30_000
# Refinement has stalled when so many levels lower no change by this factor.
_LEVELS_IN_A_STALL, _LEAST_GAIN = 2, 2.5
# A level is trusted to lower the error by the first factor. Changes that shrink by less than the second are
# on a plateau, where they are noise; and none is extrapolated with a ratio above the third.
_USUAL_GAIN, _PLATEAU, _SLOWEST_RATIO = 20.0, 2.0, 0.8
# Fixed times in turn see a short gap between them only with many moments, and creep towards that for long.
_SLOWEST_RATIO_IN_TURN = 0.95
# Near a kink the fits converge slowly, and a level is trusted to gain only this much.
_GAIN_AT_A_KINK = 3.0
# A time that is this many times as long as a kink smooths it out.
_SMOOTHING = 16
# Where no level met the aim, the smallest estimated error is taken. By luck it may be this much too small.
_LUCK = 4.0
# Bases that grow by two phases at a time serve relative errors from this up, and gain about so much each.
LEAST_COARSE_GOAL, _COARSE_GAIN = 1e-4, 5.0


class Question(NamedTuple):
    """`answer` gives values from one approximation, and `allowed` the error that each may have.

    `budget` is the most entries that the states' tensors may have, and `passes` is roughly the work in
    units of a long run. `horizon`, `early` and `age` are as in a `Focus`. `aged` is the state that has
    the age. The answer `is_exact` if it does not depend on the fits. It `is_reciprocal` if it is about
    one over a chance that the fits give, as a mean time to failure is.
    """

    answer: Callable[[Approximation], Earnings]
    allowed: Callable[[Floats], Floats]
    budget: float
    passes: float = 1.0
    horizon: float = math.inf
    early: float = math.inf
    age: float = 0.0
    aged: int | None = None
    is_exact: bool = False
    is_reciprocal: bool = False


class Refinement:
    """The approximations of one graph. `goal` is the relative error that is aimed at."""

    def __init__(self, graph: TimerGraph, fits: dict[Hashable, TimerFits], goal: float) -> None:
        self.graph, self.goal = graph, goal
        self._fits = [
            fits.setdefault((pool.key, number in graph.in_turn), TimerFits(pool, number in graph.in_turn))
            for number, pool in enumerate(graph.pools)
        ]
        scales = graph.time_scales
        self._focus = Focus(_octave(scales.min()), _octave(scales.max()), _INSTANT / _octave(scales.min()))
        self._kept: OrderedDict[Hashable, Approximation] = OrderedDict()
        self._on_pass: Callable[[], None] = lambda: None
        self._work = 0.0

    def foci(self, question: Question, relative: bool = False) -> tuple[Focus, ...]:
        """The focus of each pool. With `relative`, it includes times as short as any timer's."""
        early = min(question.early, self._focus.shortest) if relative else question.early
        focus = attrs.evolve(self._focus, horizon=question.horizon, early=early, age=question.age)
        running = dict(self.graph.states[question.aged]) if question.aged is not None else {}
        foci = tuple(fits.narrowed(focus, pool in running) for pool, fits in enumerate(self._fits))
        if self.goal >= LEAST_COARSE_GOAL and self._past(question.budget, foci, self.goal):
            return _coarse(foci)
        return foci

    def size(self, foci: tuple[Focus, ...], level: int) -> int:
        """The entries of the states' tensors at a level."""
        return unknowns(
            self.graph.states, [axis_of(ladder.basis(level)).size for ladder in self._ladders(foci)]
        )

    def _past(self, budget: float, foci: tuple[Focus, ...], goal: float) -> int:
        """The first size past a budget among the levels that a usual model needs for `goal`, or 0."""
        is_coarse = goal >= LEAST_COARSE_GOAL and any(focus.is_coarse for focus in foci)
        sizes = (self.size(foci, level) for level in range(level_for(goal, is_coarse) + 1))
        return next((size for size in sizes if size > budget), 0)

    def require_within_budget(self, question: Question) -> None:
        """Refuse, before any work but the fits, a question whose usual level is past its budget."""
        foci, budget = self.foci(question), question.budget
        if not (size := self._past(budget, foci, self.goal)):
            return
        most = max(sum(copies for _, copies in counts) for counts in self.graph.states)
        reason = (
            f"Up to {most} non-exponential timers run together in its {len(self.graph.states):,} states. "
            f"That takes over {size:,} unknowns, and the limit for this measure is {budget:,.0f}."
        )
        raise UnsupportedError(reason)

    def solve(self, question: Question) -> Earnings:
        """The finest answer that was needed or could be afforded, with its estimated error."""
        self.require_within_budget(question)
        self._work = 0.0
        plain, relative = self.foci(question), self.foci(question, relative=True)
        if question.is_exact or all(ladder.is_exact for ladder in self._ladders(plain)):
            return self._answer(question, plain, 0)
        climbs = [_Climb(question, self._answers(question, plain), self._pace(question, plain))]
        while True:
            best, first = functools.reduce(_better, (climb.best for climb in climbs)), climbs[0]
            if excess(question, best).max(initial=0) <= 1:
                return best
            if self._work > _MOST_WORK or first.is_futile:
                break
            levels_left = level_for(self.goal) + 2 - first_level(self.goal) - first.level
            is_behind = first.is_over or first.excess > LEVEL_FACTOR**levels_left
            if is_behind and len(climbs) == 1 and relative != plain:
                # The answer may depend on a life that is shorter than a repair, as a cold standby's does.
                climbs.append(_Climb(question, self._answers(question, relative), first.pace))
            elif going := [climb for climb in climbs if not climb.is_over]:
                min(going, key=lambda climb: climb.excess).step()
            else:
                break
        return Earnings(best.values, best.error * np.where(excess(question, best) > 1, _LUCK, 1.0))

    def coarsest(self, question: Question) -> Approximation:
        """The approximation at level 0."""
        return self._approximation(question, self.foci(question), 0)

    def _ladders(self, foci: tuple[Focus, ...]) -> list[Ladder]:
        return [fits.ladder(focus) for fits, focus in zip(self._fits, foci, strict=True)]

    def _pace(self, question: Question, foci: tuple[Focus, ...]) -> "_Pace":
        """Answers at a time swing about a kink. The moments of timers in turn grow as coarse bases do."""
        slowest = _SLOWEST_RATIO_IN_TURN if self.graph.in_turn else _SLOWEST_RATIO
        if question.early < math.inf and self._has_lasting_kinks(foci, question.early):
            return _Pace(_GAIN_AT_A_KINK, slowest)
        is_slow = self.graph.in_turn or any(focus.is_coarse for focus in foci)
        return _Pace(_COARSE_GAIN if is_slow else _USUAL_GAIN, slowest)

    def _has_lasting_kinks(self, foci: tuple[Focus, ...], early: float) -> bool:
        """Whether kinks show after the time `early`. One short fixed time between long lives is smoothed."""
        kinks = {pool: kink for pool, ladder in enumerate(self._ladders(foci)) if (kink := ladder.last_kink)}
        long = _SMOOTHING * max(kinks.values(), default=0.0)
        together = max(sum(k for pool, k in counts if pool in kinks) for counts in self.graph.states)
        return bool(kinks) and (together > 1 or early < long or self.graph.recurs_within(kinks.keys(), long))

    def _answers(self, question: Question, foci: tuple[Focus, ...]) -> Iterator[Earnings]:
        for level in range(first_level(self.goal), _MOST_LEVELS):
            if level and self.size(foci, level) > question.budget:
                return
            yield self._answer(question, foci, level)

    def _answer(self, question: Question, foci: tuple[Focus, ...], level: int) -> Earnings:
        with self._showing(question, foci, level):
            return question.answer(self._approximation(question, foci, level))

    def _approximation(self, question: Question, foci: tuple[Focus, ...], level: int) -> Approximation:
        key = foci, level, question.age
        if key not in self._kept:
            spend(self.size(foci, level) * LAYOUT_PER_ENTRY + len(self.graph.jumps) * LAYOUT_PER_JUMP)
            bases = [ladder.basis(level) for ladder in self._ladders(foci)]
            self._kept[key] = Approximation(
                self.graph, bases, question.age, self.goal, self._focus.instant, lambda: self._on_pass()
            )
        self._kept.move_to_end(key)
        found = self._kept[key]
        while (
            self._kept
            and sum(kept.expansion.size + _OVERHEAD_OF_ONE_KEPT for kept in self._kept.values())
            > _MOST_ENTRIES_KEPT
        ):
            self._kept.popitem(last=False)
        return found

    @contextlib.contextmanager
    def _showing(self, question: Question, foci: tuple[Focus, ...], level: int) -> Iterator[None]:
        """A bar for one level. Its passes are not known beforehand, so it slows as it nears its end."""
        passes, size = 0, self.size(foci, level)
        with progress(f"Solving with {size:,} unknowns") as show:

            def on_pass() -> None:
                nonlocal passes
                passes, self._work = passes + 1, self._work + size + _OVERHEAD_OF_A_PASS
                show(-math.expm1(-passes / (_PASSES_OF_A_LEVEL * question.passes)))
                if not passes % _PASSES_OF_A_LEVEL:
                    checkpoint(0.0)

            self._on_pass = on_pass
            yield


def level_for(goal: float, is_coarse: bool = False) -> int:
    """The level at which a usual model is seen to be within a relative error."""
    first, factor = (_COARSE_FIRST_ERROR, _COARSE_FACTOR) if is_coarse else (_USUAL_FIRST_ERROR, LEVEL_FACTOR)
    return max(math.ceil(math.log(first / goal, factor) - 1e-9) + 1, _FIRST_LEVELS - 1)


def first_level(goal: float) -> int:
    """The level to begin with. Many models are within a relative error well before a usual one is."""
    return max(level_for(goal) + 1 - _FIRST_LEVELS - _LEVELS_TO_SPARE, 0)


def _coarse(foci: tuple[Focus, ...]) -> tuple[Focus, ...]:
    return tuple(attrs.evolve(focus, is_coarse=True) for focus in foci)


@functools.cache
def _octave(time: float) -> float:
    """A time rounded to a power of 2, so that a small change in a model changes none of its fits' weights."""
    return float(2.0 ** round(math.log2(time)))


def excess(question: Question, found: Earnings) -> Floats:
    """Each estimated error over the error that is allowed."""
    with np.errstate(all="ignore"):
        ratio = np.where(found.error == 0, 0.0, found.error / question.allowed(found.values))
    return np.asarray(np.nan_to_num(ratio, nan=np.inf))


class _Pace(NamedTuple):
    """The `gain` that a level is trusted to make, and the `slowest` ratio of changes that is extrapolated."""

    gain: float
    slowest: float


class _Climb:
    """The `best` answer so far from one sequence of levels, and its largest `excess`."""

    def __init__(self, question: Question, answers: Iterator[Earnings], pace: _Pace) -> None:
        self._question, self._coming, self.pace = question, answers, pace
        self._answers = list(itertools.islice(answers, _FIRST_LEVELS))
        self.is_over = len(self._answers) < _FIRST_LEVELS
        last = self._answers[-1].values
        self.best = Earnings(last, np.full(last.shape, np.inf)) if self.is_over else self._latest()
        self.is_over |= self.is_futile

    @property
    def level(self) -> int:
        """The last level, counted from the first that was solved."""
        return len(self._answers) - 1

    @property
    def excess(self) -> float:
        """The largest error over what is allowed."""
        return float(excess(self._question, self.best).max(initial=0))

    @property
    def is_futile(self) -> bool:
        """Whether most of each error that is too large is one that the last two fits have in common."""
        common = np.min([answer.error for answer in self._answers[-2:]], axis=0)
        missed = excess(self._question, self.best) > 1
        is_lasting = (excess(self._question, Earnings(self.best.values, common)) > 1) & np.isfinite(common)
        return bool(missed.any() and (is_lasting & (2 * common > self.best.error))[missed].all())

    def _latest(self) -> Earnings:
        """The last answer. One over a chance that may be 0 has no bound, however little it changes."""
        values, error = _with_error(self._answers, self.pace)
        is_unbounded = self._question.is_reciprocal & (_LUCK * error > values) & (error > 0)
        return Earnings(values, np.where(is_unbounded, np.inf, error))

    def step(self) -> None:
        """Go a level further. It `is_over` when there is none, or when the last two were of little use."""
        if (answer := next(self._coming, None)) is None:
            self.is_over = True
            return
        self._answers.append(answer)
        self.best = _better(self.best, self._latest())
        if len(self._answers) > 2 * _LEVELS_IN_A_STALL:
            changes = np.abs(np.diff([answer.values for answer in self._answers], axis=0))
            lately, earlier = (
                changes[-_LEVELS_IN_A_STALL:],
                changes[-2 * _LEVELS_IN_A_STALL : -_LEVELS_IN_A_STALL],
            )
            is_gaining = ~(_LEAST_GAIN * lately.min(axis=0) >= earlier.max(axis=0))
            self.is_over = not is_gaining[excess(self._question, self.best) > 1].any()
        self.is_over |= self.is_futile


def _better(one: Earnings, other: Earnings) -> Earnings:
    """For each value, the one with the smaller error. Where the two contradict each other, that grows."""
    values, error = np.where(other.error > one.error, one, other)
    gap = np.nan_to_num(np.abs(one.values - other.values), posinf=0)
    return Earnings(values, np.where(gap > one.error + other.error, gap, error))


def _with_error(answers: list[Earnings], pace: _Pace) -> Earnings:
    """The last answer, with its change from the one before as its error, which is usually far too large.

    Two answers can agree by chance, so the change before counts too, over the gain that a level is trusted
    to make. Where the changes hardly shrink, many more of them are still to come.
    """
    first, second, last = (answer.values for answer in answers[-3:])
    with np.errstate(all="ignore"):
        changes = [
            np.where(a.values == b.values, 0.0, np.abs(a.values - b.values))
            for a, b in itertools.pairwise(answers[-4:])
        ]
        before, change = changes[-2:]
        ratio = np.minimum(np.nan_to_num(change / before), pace.slowest)
        error = np.maximum(change * np.maximum(ratio / (1 - ratio), 1), before / pace.gain)
        if len(changes) > 2:
            error = np.where(_PLATEAU * before > changes[0], np.maximum(error, 2 * before), error)
        error = np.where(ratio > 1 / _PLATEAU, np.maximum(error, before + change), error)
    undefined = np.isnan(first) & np.isnan(second) & np.isnan(last) & (answers[-1].error == 0)
    return Earnings(
        last, np.where(undefined, 0.0, np.nan_to_num(error + answers[-1].error, nan=np.inf, posinf=np.inf))
    )
