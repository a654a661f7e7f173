"""From a measure to its estimate: choose the trials for its query, run them, and warn of what fell short."""

import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.user_warnings import warn_inaccurate
from relgraph.compiled import Compiled
from relgraph.engines.guard import checked
from relgraph.errors import ArgumentError
from relgraph.measures import MEASURES, Measure
from relgraph.query import (
    DEFAULT_START,
    FOREVER,
    Firings,
    InitialCondition,
    MissionQuery,
    PassageQuery,
    Query,
    RewardQuery,
    SojournQuery,
)
from relgraph.simulation.estimate import Estimate, joined
from relgraph.simulation.estimation import survival, trials
from relgraph.simulation.estimation.intervals import Outcome
from relgraph.simulation.estimation.sampling import Result, Settings, sample
from relgraph.simulation.estimation.trial import Numbers, Trial
from relgraph.simulation.event_loop import records as r
from relgraph.simulation.event_loop.simulator import event_loop
from relgraph.simulation.options import require_options
from relgraph.simulation.seeds import as_seed
from relgraph.simulation.subjects.subject import Subject
from relgraph.solvers.solution import Accuracy, Mode, Solution

# Times within this factor are estimated from the same runs.
_SPAN = 4.0
# A value is impossible only if it is so many of its margins past what can be.
_MARGINS_TO_ALARM = 2.0
# The share of the error allowed that a start near the long run may leave.
_START_ERROR = 0.05
# An endless discounted total is cut off where the discount factor is exp(-this).
_DISCOUNTED_AWAY = 30.0
# The long-run measures that follow from the unavailability and the frequency of failure.
# An outage that never ends has no time to repair, so `ending` is the unavailability without those.
_OF_CYCLES: dict[str | None, Callable[..., Numbers]] = {
    None: lambda down, ending, failures: 1 + 0 * down,
    "availability": lambda down, ending, failures: 1 - down,
    "unavailability": lambda down, ending, failures: down,
    "rocof": lambda down, ending, failures: failures,
    "mttr": lambda down, ending, failures: np.where(failures.real > 0, ending, down) / failures,
}
_SHORT_BURN_IN = (
    "The model forgets its start too slowly to simulate, so the interval may not cover that bias."
)


def as_settings(
    rtol: float, seed: int | np.random.Generator | None, max_seconds: float, executor: Executor | None
) -> Settings:
    """Check the arguments of `Model.estimate`. The time for compiling the simulator does not count."""
    require_options(rtol, seed, max_seconds, executor)
    event_loop()
    return Settings(float(rtol), as_seed(seed), time.monotonic() + max_seconds, executor)


class Estimation:
    """Estimates measures of one system. A result has a row for each time and a column for each quantity."""

    def __init__(self, system: Compiled, settings: Settings) -> None:
        self._system, self._settings = system, settings
        self._results: list[Result] = []
        self._doubts: list[str] = []

    def measure(
        self, measure: Measure, t: Floats, start: InitialCondition, asked: str, **options: object
    ) -> Estimate:
        """One measure at flat times."""
        if measure.ratio is not None:
            return self.together([measure.name], start, asked)
        assert measure.query is not None
        query = measure.query(t=t, start=start, accuracy=measure.accuracy(self._system.tol), **options)
        return self._reported(asked, guarded(measure, t, self._answer(query)))

    def from_each(
        self, measure: Measure, t: Floats, starts: Sequence[InitialCondition], asked: str
    ) -> list[Estimate]:
        """One measure from several starts, which share the time."""
        assert measure.query is not None
        whole, accuracy, rows = self._settings, measure.accuracy(self._system.tol), list[Estimate]()
        for k, start in enumerate(starts):
            if k and time.monotonic() > whole.deadline:
                nothing = np.zeros(np.shape(rows[0].value))
                rows.append(Estimate(nothing + np.nan, nothing + 1, nothing, nothing + 1))
                self._results.append(Result(Outcome(rows[-1], math.inf, "Some starts had no run."), True))
                continue
            self._settings = whole.shared(len(starts) - k)
            rows.append(guarded(measure, t, self._answer(measure.query(t=t, start=start, accuracy=accuracy))))
        self._settings = whole
        self._reported(asked, rows[0])
        return rows

    def together(self, names: Sequence[str], start: InitialCondition, asked: str) -> Estimate:
        """Long-run measures of outages, as columns, from the same runs."""
        found = self._cycles(names, start)
        columns = [guarded(MEASURES[name], FOREVER, found[:, [k]])[0] for k, name in enumerate(names)]
        return self._reported(asked, joined(columns)._reshaped((1, -1)))

    def failure_shares(self, names: Sequence[str], t: float) -> Estimate:
        """The share of the system's failures up to a time that each part or common cause sets off."""
        subject, plant = Subject(self._system, DEFAULT_START), self._system.plant
        assert plant is not None
        places = {name: place for place, name in enumerate(names)}
        by_label = [places.get(plant.culprits.get(label, ""), len(names)) for label in subject.tables.labels]
        class_of = np.array([*by_label, len(names)])[subject.simulator.arrays["edges"]["label"]]
        settling = self._settling(subject) if math.isinf(t) else None
        trial = trials.failure_shares(subject, np.append(class_of, len(names)), t, settling)
        return self._reported("failure_share", self._run(trial))[0]

    def _reported(self, asked: str, found: Estimate) -> Estimate:
        results, doubts, self._results, self._doubts = self._results, self._doubts, [], []
        doubts = list(dict.fromkeys(filter(None, [*doubts, *(result.outcome.doubt for result in results)])))
        if late := [result.outcome for result in results if result.is_late]:
            worst = max(late, key=lambda outcome: outcome.need)
            reached = self._settings.rtol * math.sqrt(worst.need)
            width = (
                f"its 95% half-width is {reached:.2g} of its size"
                if reached < 1 and not worst.doubt
                else "it is still rough"
            )
            remedy = "Give a larger max_seconds or rtol, or an executor."
            text = (
                f"The estimate of {asked} ran out of time after {worst.runs:,} runs: "
                f"{width}, where rtol is {self._settings.rtol:g}."
            )
            warn_inaccurate(" ".join([text, *doubts, remedy]))
        elif doubts:
            warn_inaccurate(f"The estimate of {asked} is in doubt. {' '.join(doubts)}")
        return found

    def _run(self, trial: Trial, rows: int = 1, still_to_come: int = 0) -> Estimate:
        """A trial gets its part of the time that is left."""
        settings = self._settings.shared(1 + still_to_come)
        self._results.append(sample(trial, settings, (len(self._results),)))
        return self._results[-1].outcome.estimate._reshaped((rows, -1))

    def _settling(self, subject: Subject, from_new: bool = False) -> float:
        if any(law.mean() == math.inf for law in self._system.laws):
            self._doubts.append("A time has an infinite mean, so no run is long enough to show the long run.")
        tolerance = None if from_new else _START_ERROR * self._settings.rtol
        found = trials.burn_in(subject, self._settings.seed, tolerance)
        self._doubts += [_SHORT_BURN_IN] if found.is_short else []
        return found.time

    def _cycles(self, names: Sequence[str], start: InitialCondition) -> Estimate:
        def formula(name: str) -> Callable[..., Numbers]:
            if (ratio := MEASURES[name].ratio) is None:
                return _OF_CYCLES[name]
            return lambda *rates: _OF_CYCLES[ratio[0]](*rates) / _OF_CYCLES[ratio[1]](*rates)

        subject = Subject(self._system, start).in_the_long_run()
        chances = [MEASURES[name].is_probability for name in names]
        times = [MEASURES[name].ratio in ((None, "rocof"), ("availability", "rocof")) for name in names]
        return self._run(
            trials.cycles(subject, [formula(name) for name in names], chances, times, self._settling(subject))
        )

    def _answer(self, query: Query) -> Estimate:
        if isinstance(query, SojournQuery):
            return self._sojourn_times(query)
        times, place = np.unique(query.t, return_inverse=True)
        if isinstance(query, RewardQuery):
            parts = self._reward(query, times)
        elif isinstance(query, PassageQuery):
            parts = self._passage(query, times)
        else:
            assert isinstance(query, MissionQuery)
            parts = self._mission(query, times)
        return joined(parts)[place]

    def _by_span(self, times: Floats, trial: Callable[[Floats], Trial]) -> list[Estimate]:
        """Each span of times gets runs of its own, as an early value may be far rarer than a late one."""
        spans: list[Floats] = []
        while len(times):
            is_late = times > times[-1] / _SPAN if times[-1] else times == 0
            spans, times = [*spans, times[is_late]], times[~is_late]
        return [self._run(trial(span), len(span), len(spans) - 1 - k) for k, span in enumerate(spans)][::-1]

    def _reward(self, query: RewardQuery, times: Floats) -> list[Estimate]:
        reward, start, discount = query.reward, query.start, query.discount
        on_states = reward == "states" or (
            isinstance(reward, Firings) and not self._is_a_name(reward.transition)
        )
        subject, is_total = Subject(self._system, start, on_states), query.mode is Mode.TOTAL

        def rate() -> Estimate:
            settled = subject.in_the_long_run()
            return self._run(
                trials.reward_in_the_long_run(settled, reward, query.is_probability, self._settling(settled))
            )

        def over(t: Floats) -> Trial:
            return trials.reward_over_time(subject, attrs.evolve(query, t=t))

        if start.stationary:
            spans = -np.expm1(-discount * times) / discount if discount else times
            return [rate()[np.zeros(len(times), dtype=int)] * (spans[:, None] if is_total else 1.0)]
        finite = times[np.isfinite(times)]
        parts = self._by_span(finite, over)
        if len(finite) == len(times):
            return parts
        if not is_total:
            return [*parts, rate()]
        if discount:
            return [*parts, self._run(over(np.array([_DISCOUNTED_AWAY / discount])))]
        raise ArgumentError(
            "t is inf, but a total is simulated only up to a finite time. Give one, or ask for its rate."
        )

    def _is_a_name(self, transition: object) -> bool:
        return isinstance(transition, str) and (
            "->" not in transition or transition in self._system.transition_names
        )

    def _passage(self, query: PassageQuery, times: Floats) -> list[Estimate]:
        start, subject = query.start, Subject(self._system, query.start)
        finite, is_failure = times[np.isfinite(times)], query.passage == "time_to_failure"
        if not is_failure and start.chances is None:
            return self._outage(query, subject.in_the_long_run(), times)
        settled = self._settling(subject) if start.stationary else None
        absorbs = r.AT_FAILURE if is_failure else r.AT_REPAIR
        if query.statistic == "mean":
            if is_failure and self._is_certain_to_last(subject):
                return [_exactly(math.inf)]
            drift = trials.time_out_of_step(subject)
            settling = max(trials.burn_in(subject, self._settings.seed, None).time, drift)
            # Runs that start differently need not settle to one hazard, and nor need units that stay in step.
            settles = not subject.simulator.has_basic_events and drift < math.inf
            if is_failure and settles and trials.lasts_long(subject, settling, self._settings.seed):
                settling = max(self._settling(subject, True), drift)
                return [self._run(trials.extrapolated_life(subject, settling, start.stationary))]
            return [self._run(trials.until_absorbed(subject, absorbs, settled))]
        parts = self._passage_over_time(query, subject, finite, settled)
        if len(finite) < len(times):
            if query.statistic not in ("sf", "cdf"):
                raise ArgumentError(
                    "t is inf, but a hazard is simulated only at a finite time. Give a large one."
                )
            ended = self._run(trials.until_absorbed(subject, absorbs, settled, wants_chance=True))
            parts.append(ended if query.statistic == "cdf" else 1 - ended)
        return parts

    def _passage_over_time(
        self, query: PassageQuery, subject: Subject, times: Floats, settled: float | None
    ) -> list[Estimate]:
        """At times that few runs last until, the rare event is to last."""
        is_chance, seed = (
            query.passage == "time_to_failure" and query.statistic in ("sf", "cdf"),
            self._settings.seed,
        )
        early = times[: survival.times_often_reached(subject, times, settled, seed)] if is_chance else times
        parts = self._by_span(
            early, lambda t: trials.passage_over_time(subject, attrs.evolve(query, t=t), settled)
        )
        if len(late := times[len(early) :]):
            doublings = survival.doublings(subject, float(late[-1]), settled, seed)
            found = self._run(trials.survival(subject, late, settled, doublings), len(late))
            parts.append(found if query.statistic == "sf" else 1 - found)
        return parts

    @staticmethod
    def _is_certain_to_last(subject: Subject) -> bool:
        """Whether a graph has no down state at all."""
        return subject.structure is not None and bool(subject.structure.up.all())

    def _outage(self, query: PassageQuery, subject: Subject, times: Floats) -> list[Estimate]:
        is_under_way = query.start.stationary
        if query.statistic == "mean" and not is_under_way:
            return [self._cycles(["mttr"], query.start)]
        if query.statistic == "mean":
            return [self._run(trials.outage_lengths(subject, None, True, self._settling(subject)))]
        finite = times[np.isfinite(times)]
        parts = [_exactly(1.0)] * (len(finite) < len(times))
        if len(finite):
            parts.insert(
                0,
                self._run(
                    trials.outage_lengths(subject, finite, is_under_way, self._settling(subject)), len(finite)
                ),
            )
        return parts

    def _mission(self, query: MissionQuery, times: Floats) -> list[Estimate]:
        subject, is_interval, parts = Subject(self._system, query.start), query.kind == "interval", []
        for k, t in enumerate(times.tolist()):
            if not is_interval and not 0 < t <= query.length:
                parts.append(_exactly(float(not t)))
                continue
            is_late = query.start.stationary or t == math.inf
            begun = subject.in_the_long_run() if is_late else subject
            parts.append(
                self._run(
                    trials.mission(begun, query, t, self._settling(begun) if is_late else None),
                    1,
                    len(times) - 1 - k,
                )
            )
        return parts

    def _sojourn_times(self, query: SojournQuery) -> Estimate:
        structure, states = self._system.unfolded, query.states
        inside = attrs.evolve(structure, up=np.isin(np.arange(structure.size), states))
        rows = []
        for k, state in enumerate(states.tolist()):
            subject = Subject.of_structure(
                self._system, inside, InitialCondition(np.eye(1, structure.size, state)[0])
            )
            rows.append(self._run(trials.sojourns(subject), 1, len(states) - 1 - k)[:, states])
        return joined(rows)


def _exactly(value: float) -> Estimate:
    values = np.full((1, 1), value)
    return Estimate(values, np.zeros((1, 1)), values, values)


def guarded(measure: Measure, t: Floats, found: Estimate) -> Estimate:
    """The guard of all results warns of an impossible estimate. Its interval keeps to what is possible."""
    value, low, high = (np.asarray(part) for part in (found.value, found.low, found.high))
    with np.errstate(invalid="ignore"):
        error = np.nan_to_num(
            _MARGINS_TO_ALARM * np.fmax(high - value, value - low), nan=np.inf, posinf=np.inf
        )
    # The precision has been judged already.
    solution, any_error = Solution(np.nan_to_num(value), error, "simulation"), np.full(value.shape, np.inf)
    times = t if len(t) == len(value) else np.full(len(value), np.inf)
    checked(
        measure.name, times, solution, Accuracy(np.inf), measure.top, trend=measure.trend, allowed=any_error
    )
    if measure.top is None:
        return found
    value, low, high = (np.clip(part, 0, measure.top) for part in (value, low, high))
    return Estimate(value, found.stderr, low, high)
