"""Simulate until the 95% intervals are narrow enough, or until the time is up.

Runs are summed in rows, which are independent. The first are plain. An audit then says what those have not
seen, and runs are split if that is quicker than waiting for it. How much is run depends on the seed and on
what was seen, not on the clock. Rows are added in rounds, and only whole rounds count: one that the deadline
cut has lost its longest runs, which may be just those with the event.
"""

import contextlib
import math
import time
from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.parallel import checkpoint, watched
from relgraph._support.progress import progress
from relgraph._support.work import Meter, count, foresee, metered
from relgraph.errors import UnsupportedError
from relgraph.simulation.estimate import Estimate
from relgraph.simulation.estimation.audit import Audit
from relgraph.simulation.estimation.intervals import (
    FEW_EVENTS,
    SELDOM_MET,
    Margins,
    Outcome,
    Sample,
    are_apart,
    are_at_odds,
    outcome_of,
)
from relgraph.simulation.estimation.pilots import Pilot, Pilots
from relgraph.simulation.estimation.trial import Trial
from relgraph.simulation.estimation.valuation import Stake
from relgraph.simulation.event_loop.jobs import CALL_WORK, EVENT_WORK, Effort, Job, Splitting, Sums
from relgraph.simulation.event_loop.simulator import Simulator

_FIRST_ROWS = 32
# Longer rows are not begun if the work that is left would give fewer than this.
_FEWEST_ROWS = 16
# The work of a first row, of the longest row, and of a batch. The unit is a plain event.
_FIRST_WORK, _MOST_WORK_A_ROW, _WORK_A_BATCH = 5e3, 4e6, 3e6
# A round that is longer than this at most doubles the work, so that a deadline loses at most half of it.
_WORK_A_ROUND = 5e6
# An audit takes this share of the work that plain runs seem to need, within the bounds that follow.
_AUDIT_SHARE, _AUDIT_WORK = 0.05, (6e4, 2e6)
# The work of a pilot that tunes the splitting.
_PILOT_WORK = 3e5
# Splitting is tried where plain runs would take more work than this, and more than the audit foresees for it.
_MOST_PLAIN_WORK = 4e6
# Either kind gives way if it would take so many times the work of the other.
_WORSE_THAN_THE_OTHER = 2.0
# With more rows than the first number, longer rows are begun, as many as the second.
_MOST_ROWS, _FRESH_ROWS = 512, 128
# The most by which the work grows in a step: from a rough estimate, and from a trusted one.
_ROUGH_GROWTH, _GROWTH = 8.0, 300.0
# A step aims this far past what seems needed, so that another is seldom called for.
_MARGIN = 1.15
# A part of the measure below this share of the error allowed need not be met.
_NEGLIGIBLE = 0.25
# An event that no run has had, split or plain, is likely to be impossible. It gets this share of the work.
_SHARE_WITHOUT_AN_EVENT = 0.08
# With no result yet, runs go on for this many seconds, however little time was given.
_GRACE = 5.0

_AT_ODDS = "Its plain runs and its split runs disagree."
_UNAUDITED = "It was not checked for rare events that its runs have missed."


class Settings(NamedTuple):
    """The arguments of `Model.estimate`. `deadline` is by the monotonic clock, `most_work` by the meter."""

    rtol: float
    seed: int
    deadline: float
    executor: Executor | None
    most_work: float = math.inf

    def shared(self, parts: int) -> "Settings":
        """With the first of so many equal parts of the time and the work that are left."""
        now = time.monotonic()
        return self._replace(deadline=now + (self.deadline - now) / parts, most_work=self.most_work / parts)


class Result(NamedTuple):
    """The best outcome, whether a limit came before the goal was reached, and the work by the meter."""

    outcome: Outcome
    is_late: bool
    work: float


class _TimeIsUp(Exception):
    pass


class _Plan(NamedTuple):
    """Rows of so many runs, each `stretch` times the least length. A row takes about so much `work`."""

    runs: int
    stretch: float
    splitting: Splitting | None
    number: int
    work: float = 0.0


class _SetAside(NamedTuple):
    """The plain or the split rows while the others have their turn, and the `work` that they would need."""

    plan: _Plan
    outcome: Outcome
    rows: list[Floats]
    efforts: list[Effort]
    work: float


def sample(trial: Trial, settings: Settings, key: tuple[int, ...]) -> Result:
    """The best estimate by the deadline. Even then, there is a first one unless that takes long in itself."""
    return _Sampling(trial, settings, key).carry_out()


class _Sampling:
    def __init__(self, trial: Trial, settings: Settings, key: tuple[int, ...]) -> None:
        self._trial, self._settings, self._key = trial, settings, key
        self._simulator = trial.subject.simulator
        self._meter = Meter()
        self._rows: list[Floats] = []
        self._efforts: list[Effort] = []
        self._best: Outcome | None = None
        self._audit: Audit | None = None
        self._is_audited = self._has_tried_splitting = False
        # The last estimate from plain runs, once split ones have begun.
        self._plain: Estimate | None = None
        # Split runs that disagree with it get one more step, after which the doubt stands.
        self._work_when_at_odds = 0
        # What guides the probes of plain runs.
        self._guide: Splitting | None = None
        # Split runs are too few to have met every rare mode while they are fewer than this.
        self._least_runs = 0.0
        # Any runs are too few for planned outages to have coincided while they are fewer than this.
        self._runs_for_coincidences = 0.0
        # Plain runs of the least length are too few to have met a rare, lasting regime below this.
        self._runs_for_regimes = 0.0

    def carry_out(self) -> Result:
        with progress("Estimating") as show, metered(self._meter), contextlib.suppress(_TimeIsUp):
            began = time.monotonic()

            def look_at_clock(_: float) -> None:
                now, need = time.monotonic(), self._best.need if self._best else math.inf
                show(
                    min(
                        max(1 / max(need, 1), (now - began) / max(self._settings.deadline - began, 1e-9)), 1.0
                    )
                )
                if now > self._settings.deadline and (self._is_audited or now > began + _GRACE):
                    raise _TimeIsUp

            with watched(look_at_clock):
                return Result(self._refined(), False, self._meter.spent)
        return Result(self._best or self._unbounded(), True, self._meter.spent)

    def _unbounded(self) -> Outcome:
        """The value of the rows of a first round that was cut, or NaN. No interval can be given for it."""
        trial = self._trial
        blank = self._simulator.run(attrs.evolve(trial.job(1.0), probes=False), 0, 1, 0, ()).blank()
        with np.errstate(all="ignore"):
            rows = np.concatenate(self._rows or [trial.features(blank) * np.nan])
            value = np.asarray(trial.statistic(rows.mean(axis=0)), dtype=float) * (
                1 if self._rows else np.nan
            )
        top = np.where(trial.are_chances, 1.0, np.full(len(value), np.inf))
        runs = sum(effort.runs for effort in self._efforts)
        return Outcome(
            Estimate(value, top, np.fmin(value, 0), top), math.inf, "No round of runs was finished.", runs
        )

    # The choice between plain and split runs.

    def _refined(self) -> Outcome:
        if self._trial.job(1.0).probes:
            self._guide = self._pilots(1.0, self._effort_of_a_run()).untuned().switched_off()
        plan = self._first_plan(None, 0)
        now = self._add_round(plan, _FIRST_ROWS)
        if not self._needs_audit():
            self._is_audited = True
            return self._to_the_goal(plan, self._judged(plan))[1]
        pilots = self._pilots(plan.stretch, _total(self._efforts), is_short=True)
        pilot = self._audited(pilots, plan, now)
        most_plain_work = max(_MOST_PLAIN_WORK, pilot.work_to_reach(self._settings.rtol))
        now = self._judged(plan)
        if (
            now.doubt
            and self._runs_for_coincidences > _FIRST_ROWS
            and self._work_done() < _WORK_A_ROUND / _ROUGH_GROWTH
        ):
            # No split makes planned outages coincide, so plain runs get a fairer trial than their first rows.
            now = self._add_round(plan, int(_ROUGH_GROWTH) * _FIRST_ROWS)
        plan, now = self._to_the_goal(plan, now, most_plain_work)
        if now.need <= 1:
            return now
        plain, self._plain = self._set_aside(plan, now), now.estimate
        pilot = pilots.tuned(pilot, _PILOT_WORK)
        split = self._first_plan(pilot.splitting, plan.number + 1) if pilot.is_complete else None
        # Among hundreds of parts, even the first split rows may take longer than all the plain ones.
        most_first_work = min(_WORSE_THAN_THE_OTHER * plain.work, self._work_left() / EVENT_WORK)
        self._has_tried_splitting = True
        if split is None or _FIRST_ROWS * split.work >= most_first_work:
            return self._to_the_goal(plan, now)[1]
        self._least_runs, self._rows, self._efforts = pilots.least_runs(pilot), [], []
        return self._by_turns(split, self._add_round(split, _FIRST_ROWS), plain)

    def _by_turns(self, plan: _Plan, now: Outcome, other: _SetAside) -> Outcome:
        """Go on with one kind of run until the other seems far quicker. Either's forecast may prove wrong."""
        while True:
            plan, now = self._to_the_goal(plan, now, _WORSE_THAN_THE_OTHER * other.work)
            present = self._set_aside(plan, now)
            may_refute = plan.splitting is None and other.outcome.doubt in ("", FEW_EVENTS)
            if may_refute and are_apart(now.estimate, other.outcome.estimate):
                # The split runs may have met what the plain ones have not.
                present, self._best = present._replace(work=math.inf), other.outcome
            elif now.need <= 1:
                return now
            plan, now = other.plan._replace(number=plan.number + 1), other.outcome
            self._rows, self._efforts, other = other.rows, other.efforts, present

    def _set_aside(self, plan: _Plan, now: Outcome) -> _SetAside:
        return _SetAside(plan, now, self._rows, self._efforts, self._whole_work(plan, now))

    def _needs_audit(self) -> bool:
        """Runs that are doubled are split already, towards the one event that their measure counts."""
        return _total(self._efforts).is_random and not len(self._trial.job(1.0).doublings)

    def _pilots(self, stretch: float, plain: Effort, is_short: bool = False) -> Pilots:
        """Pilots are runs of the least length. `plain` is the effort of runs that may be longer."""
        trial, job = self._trial, self._trial.job(1.0)
        if is_short and (ratio := trial.job(stretch).grid[-1] / (job.grid[-1] or 1)) > 1:
            plain = plain._replace(runs=round(plain.runs * ratio))
        stake = Stake(trial.channels, trial.first_time(job))
        return Pilots(trial.subject, job, stake, plain, self._settings.seed, self._key)

    def _effort_of_a_run(self) -> Effort:
        job = attrs.evolve(self._trial.job(1.0), probes=False, most_work=_MOST_WORK_A_ROW)
        return self._simulator.run(job, 1, 1, self._settings.seed, (*self._key, 3)).effort

    def _audited(self, pilots: Pilots, plan: _Plan, now: Outcome) -> Pilot:
        multiple = 1.0 if now.doubt else max(now.need, 1.0)
        work = float(np.clip(_AUDIT_SHARE * multiple * self._work_done(), *_AUDIT_WORK))
        # Plain runs that have had no event will not do in any case, so what they miss need not be found yet.
        pilot = pilots.audit(
            work, multiple * now.runs * self._lengthening(plan) if now.need < math.inf else math.inf
        )
        self._audit = Audit(self._trial, pilot) if pilot.is_complete else None
        self._runs_for_coincidences = pilots.runs_for_coincidences(_NEGLIGIBLE * self._settings.rtol)
        self._runs_for_regimes = pilots.runs_for_regimes()
        self._is_audited, self._best = True, None
        return pilot

    def _lengthening(self, plan: _Plan) -> float:
        """How many runs of the least length one of a plan is worth."""
        return float(self._trial.job(plan.stretch).grid[-1] / (self._trial.job(1.0).grid[-1] or 1)) or 1.0

    def _whole_work(self, plan: _Plan, now: Outcome) -> float:
        """The work at which a plan's runs reach the goal. Plain ones must also meet what the audit found."""
        if plan.splitting is not None:
            return (now.need if now.need < math.inf else 1) * self._work_done()
        multiple, mean = now.need, self._sample().rows.mean(axis=0)
        runs = now.runs * self._lengthening(plan)
        while (
            self._audit
            and multiple < 1e30
            and (self._audit.margins(mean, multiple * runs).half > now.allowed).any()
        ):
            multiple *= 4
        return multiple * self._work_done() if self._audit and not now.doubt.startswith("No ") else math.inf

    # Rounds.

    def _job(self, plan: _Plan) -> Job:
        job, splitting = self._trial.job(plan.stretch), plan.splitting
        if splitting is None:
            return attrs.evolve(job, splitting=self._guide)
        # The phases were laid out for runs of the least length.
        later = self._trial.first_time(job) - self._trial.first_time(self._trial.job(1.0))
        return attrs.evolve(job, splitting=attrs.evolve(splitting, phase_times=splitting.phase_times + later))

    def _first_plan(self, splitting: Splitting | None, number: int) -> _Plan:
        """A plan whose rows take a little work each."""
        plan = _Plan(1, 1.0, splitting, number)
        job = attrs.evolve(self._job(plan), most_work=4 * _FIRST_WORK)
        effort = self._simulator.run(job, 1, 10**9, self._settings.seed, (*self._key, 0, number)).effort
        done = max(effort.runs - 1, min(effort.reached / (job.burn_in + job.grid[-1] or 1), 1), 1e-3)
        plan = plan._replace(work=effort.work / done)
        return self._longer(plan, max(_FIRST_WORK / plan.work, 1.0))._replace(number=number)

    def _longer(self, plan: _Plan, factor: float, is_biased: bool = False) -> _Plan:
        """Rows with so many times the work: in longer runs as far as that goes, and then in more of them."""
        stretch = plan.stretch * factor
        if not is_biased:
            stretch = max(min(stretch, self._trial.most_stretch), plan.stretch)
        runs = round(plan.runs * factor * plan.stretch / stretch)
        return _Plan(runs, stretch, plan.splitting, plan.number + 1, plan.work * factor)

    def _work_done(self) -> int:
        return sum(effort.work for effort in self._efforts)

    def _work_left(self) -> float:
        """By the meter."""
        has_no_event = self._has_tried_splitting and self._best is not None and self._best.need == math.inf
        most = self._settings.most_work * (_SHARE_WITHOUT_AN_EVENT if has_no_event else 1.0)
        return max(most - self._meter.spent, 0.0)

    def _to_the_goal(self, plan: _Plan, now: Outcome, most_work: float = math.inf) -> tuple[_Plan, Outcome]:
        """Add rows until the goal is reached, or until it seems to take more than some work."""
        while now.need > 1:
            if most_work < math.inf and self._whole_work(plan, now) > most_work:
                break
            have = sum(len(rows) for rows in self._rows)
            if now.need < math.inf:
                foresee(min((now.need - 1) * self._work_done() * EVENT_WORK, self._work_left()))
            plan = plan._replace(work=self._work_done() / have)
            wanted = have * min(max(now.need, 1.05) * _MARGIN, _ROUGH_GROWTH if now.doubt else _GROWTH)
            wanted = min(wanted, have + self._work_left() / (plan.work * EVENT_WORK))
            if wanted < have + 1:
                raise _TimeIsUp
            factor = min(max(wanted / _FRESH_ROWS, 4.0), _MOST_WORK_A_ROW / plan.work)
            if now.is_biased or (wanted > _MOST_ROWS and factor > 2):
                factor = max(factor, 4.0) if now.is_biased else factor
                plan, wanted = self._longer(plan, factor, now.is_biased), max(wanted / factor, _FIRST_ROWS)
                have, self._rows, self._efforts = 0, [], []
            wanted = min(math.ceil(wanted), have + 20 * _MOST_ROWS)
            while have < wanted:
                affordable = self._work_left() / (plan.work * EVENT_WORK)
                if affordable < (1 if have else _FEWEST_ROWS):
                    raise _TimeIsUp
                rows = int(min(wanted - have, max(have, _FIRST_ROWS, _WORK_A_ROUND / plan.work), affordable))
                now, have = self._add_round(plan, rows), have + rows
                # The step was planned on fewer rows, and may be longer than is needed.
                wanted = wanted if now.doubt else math.ceil(min(wanted, have * now.need * _MARGIN))
                if most_work < math.inf and self._whole_work(plan, now) > most_work:
                    break
        return plan, now

    def _add_round(self, plan: _Plan, rows: int) -> Outcome:
        first, most = len(self._efforts), max(rows // 4, 1) if rows * plan.work > _WORK_A_BATCH else rows
        size = int(np.clip(_WORK_A_BATCH / plan.work, 1, most))
        batch = _Batch(self._simulator, self._job(plan), self._trial.features, plan.runs, self._settings.seed)
        items = [
            ((*self._key, 2, plan.number, first + k), min(size, rows - k * size))
            for k in range(math.ceil(rows / size))
        ]
        executor = self._settings.executor if len(items) > 1 else None
        foresee(rows * plan.work * EVENT_WORK)
        before = self._work_done()
        with contextlib.closing(self._simulator.spread(batch, items, executor, "Estimating")) as results:
            for features, effort in results:
                if not effort.is_complete:
                    raise UnsupportedError("Its runs branch more deeply than the simulator has room for.")
                self._rows.append(features)
                self._efforts.append(effort)
        now = self._judged(plan)
        count(CALL_WORK * len(items) + EVENT_WORK * (self._work_done() - before))
        if now.need > 1:
            checkpoint(0.0)
        return now

    # Outcomes.

    def _sample(self) -> Sample:
        trial, effort = self._trial, _total(self._efforts)
        # A long run that ended with no timer left shows all that is to come.
        is_certain = (
            trial.is_certain or not effort.is_random or (trial.most_stretch > 1 and effort.is_at_rest)
        )
        is_certain = is_certain and not self._simulator.has_basic_events
        # A cycle takes two events of each unit, and a fifth of a run is not measured.
        cycles = (
            math.inf
            if effort.is_at_rest
            else max(effort.events / effort.runs / len(trial.subject.tables.units) / 4, 1)
        )
        return Sample(np.concatenate(self._rows), effort.runs, effort.is_random, is_certain, cycles)

    def _judged(self, plan: _Plan) -> Outcome:
        """The outcome of the present rows. It is kept if it is the best so far."""
        audit, lengthening = self._audit if plan.splitting is None else None, self._lengthening(plan)

        def seldom_met(mean: Floats, runs: float) -> Margins:
            assert audit is not None
            return audit.margins(mean, runs * lengthening)

        now = outcome_of(self._trial, self._sample(), self._settings.rtol, seldom_met if audit else None)
        if plan.splitting is not None:
            now = now._replace(need=max(now.need, self._least_runs / (now.runs * lengthening)))
            if self._plain is not None and are_at_odds(self._plain, now.estimate, self._trial.are_chances):
                self._work_when_at_odds = self._work_when_at_odds or self._work_done()
                growth = _ROUGH_GROWTH * self._work_when_at_odds / self._work_done()
                now = now._replace(need=max(now.need, growth), doubt=_AT_ODDS)
        elif audit is None and self._needs_audit():
            now = now._replace(doubt=now.doubt or _UNAUDITED)
        if plan.splitting is None and (lack := self._runs_for_regimes / (now.runs * lengthening)) > 1:
            now = now._replace(need=max(now.need, lack), doubt=SELDOM_MET)
        if self._runs_for_coincidences > now.runs:
            now = now._replace(need=max(now.need, self._runs_for_coincidences / now.runs), doubt=SELDOM_MET)
        if self._best is None or now.need <= max(self._best.need, 1):
            self._best = now
        return now


def _total(efforts: list[Effort]) -> Effort:
    """The effort of several batches. The time that is `reached` is the latest."""
    work, events, stays, runs, reached, complete, random, at_rest = zip(*efforts, strict=True)
    return Effort(
        sum(work), sum(events), sum(stays), sum(runs), max(reached), all(complete), any(random), all(at_rest)
    )


@attrs.frozen(eq=False)
class _Batch:
    """Simulates some rows wherever it is sent, and gives their features."""

    simulator: Simulator
    job: Job
    features: Callable[[Sums], Floats]
    runs: int
    seed: int

    def __call__(self, item: tuple[tuple[int, ...], int]) -> tuple[Floats, Effort]:
        key, rows = item
        sums = self.simulator.run(self.job, rows, self.runs, self.seed, key)
        return self.features(sums), sums.effort
