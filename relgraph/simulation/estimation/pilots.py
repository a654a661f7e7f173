"""Short runs that tune the splitting of a job, so that the user need not, and that serve as its audit."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from relgraph._support import work as work_meter
from relgraph._support.arrays import Bools, Floats
from relgraph._support.caching import cached_property
from relgraph.simulation.estimate import Z
from relgraph.simulation.estimation import forcing
from relgraph.simulation.estimation.twin import Machines, Twin
from relgraph.simulation.estimation.valuation import Stake, Valuation
from relgraph.simulation.event_loop import records as r
from relgraph.simulation.event_loop.jobs import CALL_WORK, EVENT_WORK, Effort, Job, Splitting, Sums
from relgraph.simulation.seeds import generator
from relgraph.simulation.subjects.phases import least_drift_rate
from relgraph.simulation.subjects.subject import Subject

BANDS = 14
# The independent rows of a pilot that splits, and of one that only learns.
_ROWS, _LEARNING_ROWS = 8, 2
# The work of a pilot that only learns, and the most stays that it looks at.
_LEARNING_WORK, _LEARNING_STAYS = 1e5, 400
# No pilot looks at fewer stays, however large the system.
_LEAST_STAYS = 64
# An audit is run again if it falls short by more than this factor.
_WORTH_A_REPEAT = 2.0
# Past this growth the power is not raised, as the original runs would be too few.
_AMPLE_GROWTH = 8.0
# Each of so many phases counts as one more stay of a run.
_PHASES_WITH_A_STAY = 3
# Rates whose logarithms differ by less than this give the same splitting.
_SAME_RATE = 1.5
# Visits to a rare event take about so many times as many as equal, independent ones would for the same error.
_UNEVEN_VISITS = 2.0
# The work of a pilot is expected to be so many times that of its original runs, and is cut off at the second.
_USUAL_GROWTH, _MOST_GROWTH = 3.0, 60.0
# Each forced mode that plain runs seldom meet should have about so many branches, within this much work.
_FORCED_BRANCHES, _MOST_WORK = 8.0, 1e7
# A mode that plain runs are expected to enter so often needs no branches of its own.
_OFTEN = 50.0
# Planned outages that matter together should have coincided in so many runs.
_COINCIDENCES = 8.0
# The branches that add to the measure should be this share of those that split from the original runs.
_HITS_AIMED_AT = 0.5
_POWERS, _POWER_STEP = (0.2, 4.0), 1.25
# The power matters only if the logarithm of the levels at which the measure accrues is over this.
_DEEP = 4.0
_MOST_ATTEMPTS, _TUNING_PILOTS = 6, 3
# A smaller correction of the power is noise.
_SAME_POWER = 0.05
# The least value is lowered by at most this factor at a time.
_MOST_LOWERING = 8.0
# Tells the pilots' random streams from all others.
_KEY = 1
_TINY = 1e-100


class Pilot(NamedTuple):
    """Rows of split runs, each as sums by band. A row stands for so many `runs`, or for a fraction of one."""

    rows: list[Sums]
    runs: float
    coverage: float
    splitting: Splitting

    @property
    def is_complete(self) -> bool:
        """Whether no row was cut off."""
        return all(row.effort.is_complete for row in self.rows)

    @property
    def work(self) -> int:
        """In units of a plain event."""
        return sum(row.effort.work for row in self.rows)

    @property
    def harm(self) -> Floats:
        """What each band adds to the measure in all its runs, in the unit of the values."""
        return self._total(r.HARM)

    @property
    def visits(self) -> Floats:
        """The number of equal visits to each band that would give its harm, and as much spread."""
        return self.harm**2 / np.maximum(self._total(r.SQUARED_HARM), np.finfo(float).tiny)

    @property
    def growth(self) -> float:
        """Its events for each stay of an original run."""
        return sum(row.effort.events for row in self.rows) / max(
            sum(row.effort.root_stays for row in self.rows), 1
        )

    def work_to_reach(self, rtol: float) -> float:
        """About the work in which such runs give a relative error; 0 if the pilot cannot tell."""
        squares = self._total(r.SQUARED_HARM)[1:].sum()
        if not (self.is_complete and squares):
            return 0.0
        return float(_UNEVEN_VISITS * (Z / rtol) ** 2 * squares / self.harm[1:].sum() ** 2 * self.work)

    def _total(self, column: int) -> Floats:
        return np.asarray(np.sum([row.rows[:, column] * row.effort.runs for row in self.rows], axis=0))


def band_levels() -> Floats:
    """A typical level of each band."""
    return np.asarray(r.BAND_RATIO ** np.maximum(np.arange(BANDS) - 0.5, 0))


class Pilots:
    """For a job without splitting, whose `plain` runs took some effort."""

    def __init__(
        self, subject: Subject, job: Job, stake: Stake, plain: Effort, seed: int, key: tuple[int, ...]
    ) -> None:
        self._subject, self._job, self._stake, self._seed, self._key = subject, job, stake, seed, key
        span = job.burn_in + job.jitter / 2 + float(job.grid[-1])
        self._is_endless = span > subject.memory.with_ages * 1e30
        self._horizon = ((plain.reached or subject.memory.needs) if self._is_endless else span) or 1.0
        self._events_a_run = plain.events / plain.runs + 1
        self._work_a_run = plain.work / plain.runs
        self._work_a_stay = 4.0 + subject.simulator.slots
        self._exposure = np.zeros((len(subject.tables.edges), 2, 2))
        self._number = 0
        self._build()

    def _build(self) -> None:
        """The twin, by the rates that have been seen so far."""
        self._twin = Twin(self._subject.prepared(Machines), self._horizon, self._exposure)
        self._valuation = Valuation(self._twin, self._job, self._stake)

    def untuned(self) -> Splitting:
        """The splitting by the present twin, in which no value raises a level yet."""
        twin, valuation, subject, stake = self._twin, self._valuation, self._subject, self._stake
        times, stages = valuation.phases
        # A warmed start has edges of its own.
        added = len(subject.simulator.arrays["edges"]) - len(twin.edge_rate)
        return Splitting(
            choices=twin.machines.diagram.choices,
            top_risk=twin.machines.diagram.top,
            mode_risk=np.vstack(
                [valuation.mode_risk, *[valuation.risk_without_spares] * bool(subject.tables.stocks)]
            ),
            stages=valuation.stages,
            weights=valuation.weights,
            mode_value=valuation.mode_value,
            edge_value=np.append(valuation.edge_value, np.zeros(added)),
            phase_times=times,
            phase_stages=np.array(stages),
            start_stage=stages[0] if stake.is_instant else valuation.window_stage,
            probe_stage=valuation.window_stage,
            splits_starts=subject.simulator.has_several_starts,
            most_value=1.0 if r.ENDED in stake.channels else math.inf,
            forcing=forcing.SHARE,
            edge_rate=twin.edge_rate,
            most_boost=forcing.most_boosts(twin),
            idle_boost=forcing.idle_boosts(twin),
            shelf_boost=forcing.shelf_boosts(twin),
            long_time=forcing.long_times(twin, counts_lives=self._is_endless),
            race_boost=forcing.race_boosts(twin),
            most_share=np.append(twin.machines.most_share, np.ones(added)),
            is_watched=forcing.watched_timers(twin),
            event_rate=forcing.rate_of_other_events(twin, counts_lives=self._is_endless),
            longest=math.inf if self._is_endless else self._horizon,
            is_announced=forcing.announced_timers(twin),
            notice=valuation.notice,
            notice_risk=valuation.notice_risk,
        )

    # Running them.

    def _stretch_split(self, splitting: Splitting) -> tuple[float, float]:
        """The times of the record between which a run is split."""
        return max(float(splitting.phase_times[0]), -self._job.burn_in), float(self._job.grid[-1])

    def _stays_a_run(self, splitting: Splitting) -> float:
        begin, end = self._stretch_split(splitting)
        phases = min(int((splitting.phase_times > begin).sum()), _PHASES_WITH_A_STAY)
        return max(self._events_a_run * min((end - begin) / self._horizon, 1) + phases, 1.0)

    def _stays_for(self, work: float, most: float = math.inf) -> float:
        return float(np.clip(work / _USUAL_GROWTH / self._work_a_stay, _LEAST_STAYS, most))

    def _run(self, splitting: Splitting, stays: float, rows: int, bands: int = 1) -> Pilot:
        """Rows that split about so many stays in all. If a run has more, each row splits a window of one."""
        self._number += 1
        key, simulator = (*self._key, _KEY, self._number), self._subject.simulator
        runs = stays / rows / self._stays_a_run(splitting)
        begin, end = self._stretch_split(splitting)
        ends_at_its_start = splitting.splits_starts and self._job.absorbs != r.NEVER and not self._job.burn_in
        is_whole = runs > 0.5 or self._is_endless or self._stake.is_instant or ends_at_its_start
        count, width = max(round(runs), 1), (end - begin) * runs
        work = count * (
            self._work_a_run + self._stays_a_run(splitting) * self._work_a_stay * (is_whole or runs)
        )
        slowest = min(self._longest_stay(self._twin.is_passing) / self._horizon, 1) * self._events_a_run
        most = _MOST_GROWTH * (work + slowest * self._work_a_stay) + simulator.slots * len(splitting.choices)
        job = attrs.evolve(
            self._job, is_learning=True, bands=bands, harm_weights=self._harm_weights, most_work=most
        )
        # The windows are spread evenly, and every instant is as likely to lie in one.
        ends = begin + (np.arange(rows) + generator(self._seed, key).random()) / rows * (end - begin + width)
        found: list[Sums] = []
        for row, last in enumerate(ends.tolist()):
            windowed = splitting if is_whole else splitting.within(last - width, last)
            found.append(
                simulator.run(attrs.evolve(job, splitting=windowed), 1, count, self._seed, (*key, row))
            )
            work_meter.count(CALL_WORK + EVENT_WORK * found[-1].effort.work)
            if not found[-1].effort.is_complete:
                break
            self._exposure = self._exposure + found[-1].exposure[: len(self._exposure)]
        coverage = 1.0 if is_whole else width / (end - begin + width)
        return Pilot(found, count * coverage, coverage, splitting)

    def _flow(self, pilot: Pilot) -> float:
        """The value that the original runs could have risen by, for each stay's worth of their work."""
        stays = sum(row.effort.root_stays for row in pilot.rows)
        unsplit = self._work_a_run * pilot.runs * len(pilot.rows) / self._work_a_stay
        return sum(row.flow for row in pilot.rows) / max(stays + unsplit, 1)

    def _with_least_value(self, power: float = 1.0) -> Splitting:
        """The least value at which the first branches take about as much work as the original runs."""
        splitting = self.untuned()
        pilot = self._run(
            splitting.at_level_one(), self._stays_for(_LEARNING_WORK, _LEARNING_STAYS), _LEARNING_ROWS
        )
        stays = sum(row.effort.root_stays for row in pilot.rows)
        if pilot.coverage == 1 and stays:
            unsplit = self._work_a_run * sum(row.effort.runs for row in pilot.rows)
            self._work_a_stay = max(self._work_a_stay, (pilot.work - unsplit) / stays)
        stays_a_branch = 1 + self._events_a_run * min(self._valuation.lifetime / self._horizon, 1)
        return attrs.evolve(
            splitting, least_value=self._flow(pilot) * stays_a_branch or math.inf, power=power
        )

    @cached_property
    def _first(self) -> Splitting:
        """By the mean times, unless the first pilot sees quite other rates, as early in a wearing life."""
        splitting, assumed = self._with_least_value(), self._twin
        seen = Twin(assumed.machines, self._horizon, self._exposure)
        if (
            np.abs(np.log(np.append(seen.edge_rate, seen.rate_ahead) / np.tile(assumed.edge_rate, 2))).max(
                initial=0
            )
            < _SAME_RATE
        ):
            return splitting
        self._build()
        return self._with_least_value()

    def _longest_stay(self, modes: Bools) -> float:
        """That in some modes, or in the heavy tail of any outage."""
        twin = self._twin
        return float(
            np.append(twin.lasting[modes], twin.machines.spans[forcing.heavy_timers(twin, False)]).max(
                initial=0
            )
        )

    @property
    def _window(self) -> float:
        """How long the measure accrues for."""
        return (
            0.0
            if self._stake.is_instant
            else min(float(self._job.grid[-1]) - self._stake.begins, self._horizon)
        )

    def least_runs(self, pilot: Pilot, plain_runs: float = 0.0) -> float:
        """The runs like a pilot's that give branches to all that so many plain runs seldom meet."""
        plain, split = forcing.encounters(self._twin, self._window)
        runs = _FORCED_BRANCHES / split[plain < _OFTEN / max(plain_runs, _TINY)].min(initial=math.inf)
        return float(min(runs, _MOST_WORK / pilot.work * pilot.runs * len(pilot.rows)))

    def runs_for_coincidences(self, least_share: float) -> float:
        """The runs in which the planned outages that matter have come just when they do.

        Nothing can force a fixed time to end at another date. So only some runs have one within a short
        window, or have several together where staggered units keep their distance.
        """
        twin, subject, window = self._twin, self._subject, self._window
        is_planned = forcing.planned_modes(twin)
        if not is_planned.any():
            return 0.0
        order = np.flatnonzero(self._valuation.shares_by_coincidence(is_planned) >= least_share).max(
            initial=0
        )
        chances = twin.occupancy[is_planned]
        chance = min(float((chances * (1 + window / twin.stay[is_planned])).min()), 1.0) if order else 1.0
        if order and (staggers := subject.simulator.arrays["stagger"]).any():
            # A calendar is one more cycle to coincide with.
            together = (2 * chances.min()) ** (order - 1 + bool(subject.memory.period))
            chance *= min(together * max(window * least_drift_rate(subject.tables, staggers), 1.0), 1.0)
        return _COINCIDENCES / chance

    def runs_for_regimes(self) -> float:
        """The plain runs in which a graph has entered each rare regime that lasts for much of a run.

        A branch into one is so long that an audit can afford too few of them to tell what it adds.
        """
        twin = self._twin
        is_regime = twin.is_unusual & (
            twin.lasting > np.maximum(self._horizon, _OFTEN**2 * twin.stay) / _OFTEN
        )
        by_machine = np.bincount(twin.machines.first_mode, twin.occupancy * is_regime)
        return float(_COINCIDENCES / by_machine[by_machine > 0].min(initial=math.inf))

    def audit(self, work: float, plain_runs: float) -> Pilot:
        """A pilot of about this much work, or more where so many plain runs leave much unmet."""
        pilot = self._settled(self._first, stays := self._stays_for(work))
        lack = self.least_runs(pilot, plain_runs) / (pilot.runs * len(pilot.rows))
        return (
            self._settled(pilot.splitting, stays * lack)
            if pilot.is_complete and lack > _WORTH_A_REPEAT
            else pilot
        )

    def _settled(self, splitting: Splitting, stays: float) -> Pilot:
        """The first pilot that neither branches without end nor dies out before it adds to the measure."""
        best: Pilot | None = None
        step = _POWER_STEP
        for _ in range(_MOST_ATTEMPTS):
            pilot = self._run(splitting, stays, _ROWS, BANDS)
            if not pilot.is_complete:
                step = math.sqrt(step) if best else step
                splitting = attrs.evolve(
                    splitting,
                    power=max(splitting.power / step, _POWERS[0]),
                    least_value=splitting.least_value * (1 if best else 2),
                    forcing=splitting.forcing / (1 if best else 2),
                    shelf_boost=splitting.shelf_boost ** (1 if best else 1 / step),
                )
                continue
            best = pilot
            if pilot.harm.any() or splitting.least_value == math.inf:
                break
            splitting = attrs.evolve(splitting, power=min(splitting.power * step, _POWERS[1]))
        return best or pilot

    # Tuning.

    @property
    def _harm_weights(self) -> Floats:
        """What a unit in each channel adds to the measure, in the unit of the values."""
        weights = np.zeros(r.CHANNELS)
        weights[list(self._stake.channels)] = 1.0
        weights[r.FAILURES] *= self._valuation.worth.failure
        return weights

    def _corrected_power(self, pilot: Pilot) -> float:
        """The values are right at the end of a way, but may misjudge how likely it is. The power makes up."""
        harm, power = pilot.harm[1:], pilot.splitting.power
        flow = sum(row.flow for row in pilot.rows)
        if not (harm.any() and flow):
            return power
        depth = float(np.log(band_levels()[1:]) @ harm / harm.sum()) / power
        if harm[-1] > harm.sum() / 2:
            # The last band has no upper end.
            top = min(pilot.splitting.most_value, float(np.abs(pilot.splitting.weights[-1]).max()) or 1.0)
            depth = max(depth, math.log(top / pilot.splitting.least_value))
        if depth < _DEEP:
            return 1.0
        return float(np.clip(1 + math.log(_HITS_AIMED_AT * flow / harm.sum()) / depth, *_POWERS))

    def _branches_lacking(self, pilot: Pilot) -> float:
        """The factor by which the branches fall short of their usual part of the work."""
        lacking = (_USUAL_GROWTH - 1) / max(pilot.growth - 1, _TINY)
        return min(lacking, _MOST_LOWERING) if pilot.coverage == 1 else 1.0

    def tuned(self, audit: Pilot, work: float) -> Pilot:
        """A pilot by the rates that the `audit` saw near a failure, and with the power corrected."""
        best, stays = audit, self._stays_for(work)
        stays = max(stays, audit.runs * _ROWS * self._stays_a_run(audit.splitting) / 8)
        self._build()
        splitting = attrs.evolve(
            self._with_least_value(audit.splitting.power), forcing=audit.splitting.forcing
        )
        for number in range(_TUNING_PILOTS):
            pilot = self._run(splitting, stays, _ROWS, BANDS) if number else self._settled(splitting, stays)
            if not pilot.is_complete or (best.harm.any() and not pilot.harm.any()):
                break
            best, power = pilot, self._corrected_power(pilot)
            if power > pilot.splitting.power and pilot.growth > _AMPLE_GROWTH:
                break
            splitting = attrs.evolve(pilot.splitting, power=power)
            if abs(power - pilot.splitting.power) < _SAME_POWER:
                if (shortfall := self._branches_lacking(pilot)) < 2:
                    break
                splitting = attrs.evolve(splitting, least_value=splitting.least_value / shortfall)
        return best
