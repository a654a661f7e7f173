"""Rates and totals of a line, on finer and finer meshes until two agree."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Floats
from relgraph.laws import Law
from relgraph.solvers.operating_time.epochs import MOST_FAILURES, TOO_MANY_FAILURES, cumulative_hazard
from relgraph.solvers.operating_time.fixed_part import FixedPart
from relgraph.solvers.operating_time.inversion import FURTHEST_FELT, REACH, Inversion
from relgraph.solvers.operating_time.line import Line, LineTables
from relgraph.solvers.operating_time.outages import Earning, fixed_length
from relgraph.solvers.operating_time.precision import OutOfReach, Precision
from relgraph.solvers.operating_time.streams import (
    MOST_REPLACEMENTS,
    TOO_MANY_REPLACEMENTS,
    Failures,
    ReplacedAtAge,
    Schedule,
)

# The nodes of a panel and the relative misfit, at each level. The last is for the long run.
LEVELS = ((7, 2e-3), (8, 2e-4), (10, 1e-5), (12, 2e-7), (14, 3e-8), (16, 1e-9), (16, 3e-11))
# A mesh's error is below its misfit. So refinement begins at a misfit of up to so many times the error.
_MISFIT_TO_ERROR = 2.0
# The share of its misfit that is counted as error even where two levels happen to agree.
_LEAST_ERROR = 0.5
# Tables are made anew for times this much earlier than their horizon, or than the earliest they resolve.
_REUSE = 16.0
# A time is solved apart from a later one if it is below this fraction of that, or if the chance of a failure
# grows by more than this factor within its series, whose rounding would then swamp it.
_WIDEST_SPAN, _MOST_GROWTH = 1e-6, 3e4
# Early values are taken as if no outage had ended, while that has at most this chance and this share of the
# error allowed.
_SELDOM_ENDED, _EARLY_SHARE = 1e-2, 0.5
# The relative rounding error of a sum.
_ROUNDING = 1e-14
# A curve that rings through fewer radians than this has no peak that a few Gauss panels could miss.
_SMOOTH_RADIANS = 60.0
# The forecast of work, for each stream at the finest level: its long run, its curve, and each failure in it.
_WORK_OF_A_LONG_RUN, _WORK_OF_A_STREAM, _WORK_OF_A_FAILURE = 5e-3, 0.03, 2e-3
# Each replacement adds this share to that, and as much again for exp(so many) times, as some lie near it.
_PANELS_OF_A_REPLACEMENT, _TIMES_THAT_DOUBLE = 0.35, 2.0


class Question(NamedTuple):
    """The rate of some `earnings` at ordered finite times, or their discounted total up to them.

    The times from `earliest` to `latest` need the `relative` error, or what `allowed` says of some values.
    """

    earnings: tuple[Earning, ...]
    t: Floats
    is_total: bool
    discount: float
    earliest: float
    latest: float
    relative: float
    allowed: Callable[[Floats], Floats]
    is_integrated: bool  # whether the values are totals, or serve only for integrals


def first_level(relative: float) -> int:
    """The coarser of the first two levels that are compared."""
    return min(sum(goal > _MISFIT_TO_ERROR * relative for _, goal in LEVELS), len(LEVELS) - 2)


def _is_smooth(life: Law) -> bool:
    return life._breaks().tolist() == [0, math.inf] and life._noise(np.ones(1)) is None


class _Level:
    """The tables of one level, and what has been made from them."""

    def __init__(
        self, line: Line, quiet: float, latest: float, precision: Precision, discount: float
    ) -> None:
        self.latest, self.tables = latest, LineTables(line, REACH * latest, precision, discount)
        self._inversion = Inversion(self.tables, quiet, latest) if quiet < latest else None
        self._fixed: dict[tuple[Earning, ...], FixedPart] = {}

    def serves(self, question: Question) -> bool:
        return (
            question.latest <= self.latest <= _REUSE * question.latest
            and self.tables.precision.earliest <= question.earliest
            and self.tables.discount == question.discount
        )

    def fixed_part(self, earnings: tuple[Earning, ...]) -> FixedPart:
        if earnings not in self._fixed:
            self._fixed[earnings] = FixedPart(self.tables, earnings)
        return self._fixed[earnings]

    def answer(self, question: Question) -> tuple[Floats, Floats]:
        exact = self.fixed_part(question.earnings).at(question.t, question.is_total)
        if self._inversion is None:
            return exact, np.zeros(len(exact))
        rest, error = self._inversion.at(
            question.t, question.earnings, question.is_total, lambda guess: question.allowed(exact + guess)
        )
        return exact + rest, error


class LineSolver:
    """It keeps its tables between questions."""

    def __init__(self, line: Line) -> None:
        self.line = line
        self._levels: dict[int, _Level] = {}
        self._for_instants: _Level | None = None
        self._long_runs: dict[int, Floats] = {}
        self._first_runs = [stream.first_run() for stream in line.streams]
        starts = [run._start() for run in self._first_runs if run is not None]
        self._quiet = min([*starts, *(due for _, due in self._first_dates())], default=math.inf)
        lives = [
            stream.life for stream in line.streams if isinstance(stream, Failures) and not stream.schedule
        ]
        self._is_smooth = len(lives) == len(line.streams) and all(map(_is_smooth, lives))

    def _first_dates(self) -> Iterator[tuple[int, float]]:
        """The kind of each replacement, and the operating time at which the first is due."""
        kind = -1
        for stream in self.line.streams:
            kind += 1 + isinstance(stream, ReplacedAtAge)
            if isinstance(stream, Schedule):
                yield kind, stream.first
            elif isinstance(stream, ReplacedAtAge):
                yield kind, max(stream.limit - stream.age, 0.0)

    @property
    def time_scale(self) -> float:
        """A time by which some outage may have come, but not many."""
        return min(float(run._ppf(np.array([0.1]))[0]) for run in self._first_runs if run is not None)

    def first_in_span(self, t: Floats) -> int:
        """The first of some ordered times that keeps its relative accuracy in one question with the last."""
        ahead = np.minimum(FURTHEST_FELT * t, REACH * t[-1])
        now, later = (sum(run._cdf(x) for run in self._first_runs if run is not None) for x in (t, ahead))
        is_lost = (t < _WIDEST_SPAN * t[-1]) | ((later > _MOST_GROWTH * now) & (t > self._quiet))
        return int(np.flatnonzero(is_lost[:-1]).max(initial=-1)) + 1

    def obstacle(self, latest: float | None) -> str | None:
        """Why it cannot answer up to a time, or with None in the long run, if that shows beforehand."""
        forgetting = [
            stream for stream in self.line.streams if isinstance(stream, Failures) and stream.forgets
        ]
        if any(latest is not None or stream.schedule or not _is_smooth(stream.life) for stream in forgetting):
            return "Under Kijima's type 2 the virtual age depends on the length of every earlier run."
        if not latest:
            return None
        failures, replacements = self._expected_numbers(latest)
        if max(failures) > MOST_FAILURES / 2:
            return TOO_MANY_FAILURES
        return TOO_MANY_REPLACEMENTS if max(replacements) > MOST_REPLACEMENTS else None

    def _expected_numbers(self, latest: float) -> tuple[list[float], list[float]]:
        """About how many failures, and how many replacements, each stream has within the tables."""
        with np.errstate(all="ignore"):
            failures, replacements = zip(
                *(s.expected(REACH * latest) for s in self.line.streams), strict=True
            )
        return list(failures), list(replacements)

    def expected_work(self, t: Floats, is_steady: bool, relative: float) -> float:
        """That of a first question at some finite times, and perhaps of the long run."""
        streams, nodes = len(self.line.streams), LEVELS[first_level(relative)][0] / LEVELS[-1][0]
        work = _WORK_OF_A_LONG_RUN * streams * is_steady
        if len(t := t[t > 0]):
            failures, replacements = map(sum, self._expected_numbers(float(t.max())))
            of_a_stream = _WORK_OF_A_STREAM + _WORK_OF_A_FAILURE * failures
            panels = 1 + _PANELS_OF_A_REPLACEMENT * replacements * (1 + math.log(len(t)) / _TIMES_THAT_DOUBLE)
            # The integrals of a smooth line take one mesh, where all else takes two.
            work += streams * of_a_stream * panels * nodes**2 / (1 + self._is_smooth)
        return work

    def _level(self, level: int, question: Question) -> _Level:
        if level not in self._levels or not self._levels[level].serves(question):
            precision = Precision(*LEVELS[level], question.earliest)
            self._levels[level] = _Level(
                self.line, self._quiet, question.latest, precision, question.discount
            )
        return self._levels[level]

    def solve(self, question: Question) -> tuple[Floats, Floats]:
        """Values and their errors, or `OutOfReach`."""
        if question.is_total or not (question.is_integrated and self._is_smooth):
            return self._refined(question)
        # An integrand has many early times, each fourfold range of which would take a series of its own.
        values, errors = self._before_any_repair(question)
        early = int(np.argmin(np.append((errors <= _EARLY_SHARE * question.allowed(values))[:-1], False)))
        early = min(early, int(np.searchsorted(question.t, question.earliest)))

        def allowed(later: Floats) -> Floats:
            return question.allowed(np.append(values[:early], later))[early:]

        values[early:], errors[early:] = self._refined(
            question._replace(t=question.t[early:], allowed=allowed)
        )
        return values, errors

    def _before_any_repair(self, question: Question) -> tuple[Floats, Floats]:
        """Rates as long as no stage of an outage can have ended, and the error that the chance of that gives.

        They are the chance of being down, or lumps at a failure. Any other has an infinite error.
        """
        runs, outages = [run for run in self._first_runs if run is not None], self.line.outages
        t, values, errors = question.t, np.zeros(len(question.t)), np.full(len(question.t), np.inf)
        laws = [outage[0].law for outage in outages if outage and outage[0].law is not None]
        if len(laws) < len(outages):
            return values, errors
        ended = np.max([law._cdf(t) for law in laws], axis=0)
        x = t[: np.searchsorted(ended, _SELDOM_ENDED)]
        so_far = np.sum([cumulative_hazard(run, x) for run in runs], axis=0)
        down = [Earning(kind, k, rate=1.0) for kind, outage in enumerate(outages) for k in range(len(outage))]
        if list(question.earnings) == down:
            found = -np.expm1(-so_far)
        elif all(earning.lump > 0 and not (earning.stages or earning.rate) for earning in question.earnings):
            hazards = (earning.lump * runs[earning.kind]._hazard(x) for earning in question.earnings)
            found = sum(hazards, np.zeros(len(x))) * np.exp(-so_far)
        else:
            return values, errors
        values[: len(x)], errors[: len(x)] = found, found * (ended[: len(x)] + _ROUNDING)
        return values, errors

    def _refined(self, question: Question) -> tuple[Floats, Floats]:
        start = first_level(question.relative)
        if question.is_integrated and self._is_smooth and (question.is_total or question.t[0]):
            # Every panel has then been brought within its misfit, and an integral is far closer than that.
            level = min(start + (LEVELS[start][1] > question.relative), len(LEVELS) - 2)
            values, errors = self._level(level, question).answer(question)
            errors += LEVELS[level][1] * np.abs(values)
            if (errors <= question.allowed(values)).all():
                return values, errors
        values, errors = self._level(start, question).answer(question)
        for level in range(start + 1, max(start + 2, len(LEVELS) - 1)):
            try:
                finer, inverting = self._level(level, question).answer(question)
            except OutOfReach:
                if level == start + 1:
                    raise
                break
            meshing = np.abs(finer - values) + _LEAST_ERROR * LEVELS[level][1] * np.abs(finer)
            values, errors = finer, meshing + inverting
            if not question.is_total and question.t[0] == 0:
                values[0], errors[0], meshing[0] = self._first_rate(question, level), 0.0, 0.0
            # A finer mesh does not help where the inversion is what falls short.
            if not ((errors > question.allowed(values)) & (meshing > inverting)).any():
                break
        return values, errors

    def _first_rate(self, question: Question, level: int) -> float:
        """That at time 0, where a density may be 0 or infinite, and no polynomial is near it."""
        outages, zero = self.line.outages, np.zeros(1)
        rate = float(self._level(level, question).fixed_part(question.earnings).on_dates(zero, False)[0])
        if any(due == 0 and fixed_length(outages[kind]) != 0 for kind, due in self._first_dates()):
            return rate
        kind = 0
        for stream, run in zip(self.line.streams, self._first_runs, strict=True):
            at_once = (
                e
                for e in question.earnings
                if e.kind == kind and fixed_length(outages[kind][: e.stages]) == 0
            )
            if run is not None and (lump := sum(earning.lump for earning in at_once)):
                rate += lump * float(run._pdf(zero)[0])
            kind += 1 + isinstance(stream, ReplacedAtAge)
        return rate

    def instants(
        self, earnings: Sequence[tuple[Earning, ...]], latest: float
    ) -> tuple[Floats, Floats, list[tuple[Floats, Floats]]]:
        """Its breaks; edges that miss no peak; and for some earnings the exact times and mean lumps."""
        has_peaks = any(stream.frequency(latest) * latest > _SMOOTH_RADIANS for stream in self.line.streams)
        if not (has_peaks or any(self._first_dates())):
            breaks = [0.0, *(time for run in self._first_runs if run for time in run._breaks())]
            return np.unique(breaks), np.zeros(0), [(np.zeros(0), np.zeros(0))] * len(earnings)
        if self._for_instants is None or self._for_instants.latest < latest:
            precision = Precision(*LEVELS[-2], latest)
            self._for_instants = _Level(self.line, self._quiet, latest, precision, 0.0)
        level = self._for_instants
        return (
            level.tables.breaks,
            level.tables.mesh.edges,
            [level.fixed_part(each).lumps for each in earnings],
        )

    def long_run(self, relative: float) -> tuple[Floats, Floats]:
        """The outages of each kind per unit of operating time, and their errors."""
        level = first_level(relative) + 1
        for each in {level - 1, level} - self._long_runs.keys():
            precision = Precision(*LEVELS[each], math.inf)
            rates = {id(stream): stream for stream in self.line.streams}
            found = {key: stream.long_run(precision) for key, stream in rates.items()}
            self._long_runs[each] = np.concatenate([found[id(stream)] for stream in self.line.streams])
        rates_, coarser = self._long_runs[level], self._long_runs[level - 1]
        return rates_, np.abs(rates_ - coarser) + _ROUNDING * rates_
