"""From a query to its estimate: choose the trials for it, run them, and say what fell short."""

import math
from collections.abc import Callable, Sequence
from typing import Literal

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph.compiled import Compiled
from relgraph.query import (
    DEFAULT_START,
    Firings,
    InitialCondition,
    MissionQuery,
    OutputIs,
    PassageQuery,
    Query,
    RatioQuery,
    RewardQuery,
    SojournQuery,
)
from relgraph.simulation.estimate import Estimate, joined
from relgraph.simulation.estimation import survival, trials
from relgraph.simulation.estimation.sampling import Result, Settings, sample
from relgraph.simulation.estimation.trial import Numbers, Trial
from relgraph.simulation.event_loop import records as r
from relgraph.simulation.subjects.drift import miss_some_phases
from relgraph.simulation.subjects.subject import Subject
from relgraph.solvers.solution import Mode

# Times within this factor are estimated from the same runs.
_SPAN = 4.0
# The share of the error allowed that a start near the long run may leave.
_START_ERROR = 0.05
# An endless discounted total is cut off where the discount factor is exp(-this).
_DISCOUNTED_AWAY = 30.0
# The long-run rates that follow from the unavailability and the frequency of failure.
_RATES: dict[object, Callable[..., Numbers]] = {
    None: lambda down, ending, failures: 1 + 0 * down,
    "up": lambda down, ending, failures: 1 - down,
    "down": lambda down, ending, failures: down,
    "failures": lambda down, ending, failures: failures,
}
# Their arguments where the system ends up down.
_DOWN_FOR_GOOD = np.array([1.0, 0.0, 0.0])
_UNRELATED_CALENDARS = (
    "Its calendars have no short common period, so the runs have not seen every way in which their dates "
    "fall together. Give intervals that are multiples of one another, or ask for a finite time."
)
_SHORT_BURN_IN = (
    "The model forgets its start too slowly to simulate, so the interval may not cover that bias."
)


def _of_cycles(query: Query) -> Callable[..., Numbers]:
    """A long-run measure of outages as a function of the arguments that `_RATES` take."""
    if isinstance(query, RewardQuery):
        return _RATES[query.reward]
    if isinstance(query, RatioQuery):
        return lambda *rates: _RATES[query.numerator](*rates) / _RATES[query.denominator](*rates)
    # An outage that never ends has no time to repair, so `ending` is the unavailability without those.
    return lambda down, ending, failures: np.where(failures.real > 0, ending, down) / failures


def _may_have_troughs(query: Query) -> bool:
    """Whether it is of instants, at which a curve may fall to next to nothing; or of every state."""
    if isinstance(query, RewardQuery):
        return query.reward == "states" or (
            query.mode is Mode.RATE and not isinstance(query.reward, OutputIs)
        )
    return isinstance(query, PassageQuery) and query.statistic in ("pdf", "hazard")


class Estimation:
    """Estimates for one system. A result has a row for each time and a column for each quantity."""

    def __init__(self, system: Compiled, settings: Settings) -> None:
        self._system, self._settings = system, settings
        self._results: list[Result] = []
        self._doubts: list[str] = []
        self._holds_each = False

    def answer(self, query: Query) -> Estimate:
        """That to any query which the engine accepts."""
        if isinstance(query, RatioQuery):
            return self.cycles([query])
        if isinstance(query, SojournQuery):
            return self._sojourn_times(query)
        times, place = np.unique(query.t, return_inverse=True)
        # Plain numbers show no interval, so none may be far rougher than another.
        shows_none = self._system.policy.takes_the_quickest and not self._system.policy.shows_intervals
        self._holds_each = shows_none and not _may_have_troughs(query)
        if shows_none and isinstance(query, RewardQuery) and query.reward == "states":
            return self._of_states(joined(self._reward(query, times))[place])
        if isinstance(query, RewardQuery):
            parts = self._reward(query, times)
        elif isinstance(query, PassageQuery):
            parts = self._passage(query, times)
        else:
            assert isinstance(query, MissionQuery)
            parts = self._mission(query, times)
        return joined(parts)[place]

    def _of_states(self, found: Estimate) -> Estimate:
        """Most states of a plant are far too rare to be met, so a doubt takes the place of more runs."""
        is_rough = np.asarray(found.high - found.low > 4 * self._settings.rtol * np.asarray(found.value))
        if is_rough.any():
            self._doubts.append(
                f"The chances of states below {np.asarray(found.high)[is_rough].max():.1g} are not right to "
                "rtol. For their intervals: model.estimate('state_probabilities')"
            )
        return found

    def cycles(self, queries: Sequence[Query]) -> Estimate:
        """Long-run measures of outages with one start, as columns, from the same runs."""
        subject = Subject(self._system, queries[0].start).in_the_long_run()
        chances = [isinstance(query, RewardQuery) and query.is_probability for query in queries]
        times = [isinstance(query, RatioQuery) and query.numerator in (None, "up") for query in queries]
        formulas = list(map(_of_cycles, queries))
        if subject.ends_down:
            with np.errstate(all="ignore"):
                return _exactly(*(float(formula(*_DOWN_FOR_GOOD).real) for formula in formulas))
        return self._run(trials.cycles(subject, formulas, chances, times, self._settling(subject)))

    def failure_shares(self, names: Sequence[str], t: float) -> Estimate:
        """The share of the system's failures around a time that each part or common cause sets off."""
        subject, plant = Subject(self._system, DEFAULT_START), self._system.plant
        assert plant is not None
        places = {name: place for place, name in enumerate(names)}
        by_label = [places.get(plant.culprits.get(label, ""), len(names)) for label in subject.tables.labels]
        class_of = np.array([*by_label, len(names)])[subject.simulator.arrays["edges"]["label"]]
        settling = self._settling(subject) if math.isinf(t) else None
        return self._run(trials.failure_shares(subject, np.append(class_of, len(names)), t, settling))

    def caveat(self, remedy: str, may_be_wide: bool) -> str:
        """What fell short so far, as the rest of a sentence on the estimate; or nothing."""
        outcomes = [result.outcome for result in self._results]
        doubts = list(dict.fromkeys(filter(None, [*self._doubts, *(outcome.doubt for outcome in outcomes)])))
        if late := [result.outcome for result in self._results if result.is_late]:
            worst = max(late, key=lambda outcome: outcome.need)
            reached = self._settings.rtol * math.sqrt(worst.need)
            if may_be_wide and reached < 1 and not doubts:
                return ""
            is_rough = worst.doubt or reached >= 1
            width = "it is still rough" if is_rough else f"its 95% half-width is {reached:.2g} of its size"
            text = (
                f"ran out of time after {worst.runs:,} runs: {width}, where rtol is {self._settings.rtol:g}."
            )
            return " ".join([text, *doubts, remedy])
        return " ".join(["is in doubt.", *doubts]) if doubts else ""

    def _run(self, trial: Trial, rows: int = 1, still_to_come: int = 0) -> Estimate:
        """A trial gets its part of the time that is left."""
        work_left = self._settings.most_work - sum(result.work for result in self._results)
        settings = self._settings._replace(most_work=work_left).shared(1 + still_to_come)
        trial = attrs.evolve(trial, holds_each=self._holds_each)
        self._results.append(sample(trial, settings, (len(self._results),)))
        return self._results[-1].outcome.estimate._reshaped((rows, -1))

    def _settling(self, subject: Subject, from_new: bool = False) -> float:
        if any(law.mean() == math.inf for law in self._system.laws):
            self._doubts.append("A time has an infinite mean, so no run is long enough to show the long run.")
        tolerance = None if from_new else _START_ERROR * self._settings.rtol
        found = trials.burn_in(subject, self._settings.seed, tolerance)
        self._doubts += [_SHORT_BURN_IN] if found.is_short else []
        system, period = self._system, subject.memory.period
        if not from_new and miss_some_phases(system.periods, system.plant, period, found.time):
            self._doubts.append(_UNRELATED_CALENDARS)
        return found.time

    def _by_span(self, times: Floats, trial: Callable[[Floats], Trial]) -> list[Estimate]:
        """Each span of times gets runs of its own, as an early value may be far rarer than a late one."""
        if self._system.policy.is_for_the_eye and len(times):
            return [self._run(attrs.evolve(trial(times), small_beside=1.0), len(times))]
        spans: list[Floats] = []
        while len(times):
            is_late = times > times[-1] / _SPAN if times[-1] else times == 0
            spans, times = [*spans, times[is_late]], times[~is_late]
        return [self._run(trial(span), len(span), len(spans) - 1 - k) for k, span in enumerate(spans)][::-1]

    def _reward(self, query: RewardQuery, times: Floats) -> list[Estimate]:
        reward, start, discount = query.reward, query.start, query.discount
        if reward == "cost" and not self._system.has_costs:
            return [_exactly(0.0)] * len(times)
        on_states = reward == "states" or (
            isinstance(reward, Firings) and not self._is_a_name(reward.transition)
        )
        subject, is_total = Subject(self._system, start, on_states), query.mode is Mode.TOTAL

        def rate() -> Estimate:
            settled = subject.in_the_long_run()
            if settled.ends_down and reward in ("up", "down", "failures"):
                return _exactly(float(reward == "down"))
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
        return [*parts, self._run(over(np.array([_DISCOUNTED_AWAY / discount]))) if is_total else rate()]

    def _is_a_name(self, transition: object) -> bool:
        return isinstance(transition, str) and (
            "->" not in transition or transition in self._system.transition_names
        )

    def _passage(self, query: PassageQuery, times: Floats) -> list[Estimate]:
        if query.passage in ("up_time", "cycle_time"):
            top: Literal["up"] | None = "up" if query.passage == "up_time" else None
            mean = RatioQuery(
                numerator=top, denominator="failures", start=query.start, accuracy=query.accuracy
            )
            return [self.cycles([mean])]
        start, subject = query.start, Subject(self._system, query.start)
        finite, is_failure = times[np.isfinite(times)], query.passage == "time_to_failure"
        if query.passage == "down_time" or (not is_failure and start.chances is None):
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
        needs_digits = is_chance and not self._system.policy.is_for_the_eye
        early = (
            times[: survival.times_often_reached(subject, times, settled, seed)] if needs_digits else times
        )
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
        is_under_way = query.start.stationary and query.passage == "time_to_repair"
        if query.statistic == "mean" and not is_under_way:
            return [self.cycles([query])]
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
        return [1 - part for part in parts] if query.statistic == "sf" else parts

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


def _exactly(*columns: float) -> Estimate:
    values = np.array([columns])
    return Estimate(values, np.zeros(values.shape), values, values)
