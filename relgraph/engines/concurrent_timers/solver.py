"""Each kind of query on a general model, as a question for ever finer approximations."""

import math
from collections.abc import Callable, Hashable, Mapping

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph.engines.concurrent_timers import missions
from relgraph.engines.concurrent_timers.approximation import Approximation, StartVector, by_small_side
from relgraph.engines.concurrent_timers.calendars import calendars_of
from relgraph.engines.concurrent_timers.coincidences import first_coincidence
from relgraph.engines.concurrent_timers.fits import TimerFits
from relgraph.engines.concurrent_timers.forecast import usual_work
from relgraph.engines.concurrent_timers.passages import Passage, first_passage
from relgraph.engines.concurrent_timers.pools import TimerGraph
from relgraph.engines.concurrent_timers.refinement import Question, Refinement, excess
from relgraph.engines.concurrent_timers.synchrony import Synchrony, synchrony_of
from relgraph.engines.fitted_promise import allowed_if_fitted, allowed_in_an_integrand
from relgraph.engines.query_kinds import is_mean_outage, is_mean_time
from relgraph.engines.rewards import RewardVectors, as_vectors, net_of_gains
from relgraph.engines.times import discounted_time, over_requirements, over_time
from relgraph.errors import ArgumentError, UnsupportedError, listed
from relgraph.graph.naming import Names
from relgraph.graph.overdue import overdue
from relgraph.kernel.lowering import LEAST_SURVIVAL
from relgraph.laws import Law
from relgraph.query import (
    FOREVER,
    InitialCondition,
    MissionQuery,
    PassageQuery,
    Query,
    RewardQuery,
    SojournQuery,
)
from relgraph.solvers.solution import Mode, Solution, joined
from relgraph.solvers.timers.calendar import Calendar, NoLongRun
from relgraph.solvers.timers.evolution import Earnings, Output
from relgraph.structure import Structure

METHOD = "phase expansion of concurrent timers"
# The most entries of the states' tensors, for each kind of work. They keep it within minutes and 4 GB.
BUDGETS = {"long run": 4e6, "curve": 1.5e6, "calendar": 1e5, "mission": 2e4}
# Times within this factor share their bases and their Krylov space. A steep start takes the second.
_SPAN, _NARROW_SPAN = 8.0, 1.4
# A span may end at any of so many times within each factor of `_SPAN`.
_RUNGS_IN_A_SPAN = 6
# The work of a curve and of a mission, in units of a long run.
_CURVE, _MISSION = 15.0, 300.0
# The part of the promise that an answer may use. The rest is for ratios such as the mean down time.
_MARGIN = 0.5
# An answer is not given if what no fit can see may change it by more than this share.
_MOST_UNSEEN = 0.1
# Times this far from the model's own still give powers that neither overflow nor underflow.
_TIME_RANGE = 1e25
# A time that ends a span must not pass into the next by the rounding of its logarithm.
_POWER_ROUNDING = 1e-12

_Over = Callable[[Approximation, Floats, float], Earnings]


class TimerSolver:
    """Answers queries on one structure, to the relative error `goal`. `limits` are as in a `TimerGraph`."""

    def __init__(
        self, structure: Structure, aliases: Mapping[Hashable, str], goal: float, limits: Mapping[str, Law]
    ) -> None:
        self._limits = limits
        self.structure, self._names, self._goal = structure, Names(structure, aliases), goal
        self._fits: dict[Hashable, TimerFits] = {}
        self._refinements: dict[tuple[tuple[Calendar, ...], bytes], Refinement] = {}
        self._synchronies: dict[TimerGraph, Synchrony | None] = {}
        self._calendars = {from_new: tuple(calendars_of(structure, from_new)) for from_new in (False, True)}

    # A coarse fit can overflow. Its answer then has an infinite error, and a finer one is tried.
    @np.errstate(all="ignore")
    def solve(self, query: Query) -> Solution:
        """The answer to any query."""
        self._require_possible(query.start)
        self._require_no_coincidence(query)
        if isinstance(query, RewardQuery):
            found = self._reward(query)
        elif isinstance(query, PassageQuery):
            found = self._first_passage(query)
        elif isinstance(query, SojournQuery):
            found = self._sojourn_times(query)
        else:
            assert isinstance(query, MissionQuery)
            found = self._interval(query) if query.kind == "interval" else self._mission(query)
        return attrs.evolve(found, is_fitted=True)

    def cost(self, query: Query) -> float:
        """The work that `solve` is expected to take, or inf if it can be told that it will refuse."""
        is_mission = isinstance(query, MissionQuery) and query.kind != "interval"
        at_any_phase = is_mission or (query.start.stationary and not isinstance(query, RewardQuery))
        try:
            self._require_no_coincidence(query)
            graph = self._refinement_for(query, at_any_phase).graph
        except UnsupportedError:
            return math.inf
        work = "mission" if is_mission else "curve" if np.isfinite(query.t).any() else "long run"
        return usual_work(graph, query, _budget(graph, work))

    def _require_possible(self, start: InitialCondition) -> None:
        if start.chances is None or not start.age:
            return
        for state in np.flatnonzero(start.chances).tolist():
            timers, at = self.structure.timers.get(state, ()), np.array([start.age])
            lasting = [
                timer.law._sf(at)[0] > LEAST_SURVIVAL or timer.law._start() == timer.law._end()
                for timer in timers
            ]
            overdue(self.structure, state, start.age)
            if timers and not (all if timers[0].p is None else any)(lasting):
                raise ArgumentError(
                    f"age is {start.age:g}, but a stay in {self.structure.names[state]!r} does not last that "
                    "long. Give a smaller age, or start in the state that follows."
                )

    def _require_no_coincidence(self, query: Query) -> None:
        """Every fit would miss the overlap of two short outages, so that refining them shows no error."""
        start, t = query.start, query.t
        if isinstance(query, RewardQuery):
            t = t if query.mode is Mode.TOTAL and query.discount else t[np.isfinite(t)]
        elif isinstance(query, PassageQuery) and query.passage == "time_to_failure":
            t = t if query.statistic in ("mean", "var") else t[np.isfinite(t)]
        elif isinstance(query, MissionQuery):
            t = t[np.isfinite(t)] + query.length if query.kind == "interval" else np.array([query.length])
        else:
            return
        if start.stationary or not len(t):
            return
        found = first_coincidence(self._refinement(start).graph, self._begun(start))
        if found and t.max() + start.age >= found[0]:
            raise UnsupportedError(
                f"The fixed times {listed(found[1])} start together and can end together at {found[0]:g}. "
                "Where timers run together they are fitted, which would miss how the outages then overlap."
            )

    def _begun(self, start: InitialCondition) -> Bools:
        return (self.structure.initial if start.chances is None else start.chances) > 0

    def _refinement_for(self, query: Query, at_any_phase: bool = False) -> Refinement:
        """The one that follows no more states than the query depends on."""
        whole = self._refinement(query.start, at_any_phase)
        if at_any_phase or not (isinstance(query, PassageQuery) and query.passage == "time_to_failure"):
            return whole
        passing, closed = whole.graph.fate(
            self._begun(query.start) & self.structure.up, self.structure.failures
        )
        return self._refinement(query.start, followed=np.any([passing, *closed], axis=0))

    def _refinement(
        self, start: InitialCondition, at_any_phase: bool = False, followed: Bools | None = None
    ) -> Refinement:
        """With `at_any_phase` a start may lie between dates, so a calendar is fitted like any timer."""
        calendars = self._calendars[start.chances is None and not at_any_phase]
        if at_any_phase and (
            len(calendars) > 1 or any(calendar.first != calendar.every for calendar in calendars)
        ):
            names = listed([calendar.name for calendar in calendars])
            raise UnsupportedError(f"It does not keep to the dates of the calendars {names}.")
        calendars = () if at_any_phase else calendars
        key = calendars, b"" if followed is None else followed.tobytes()
        if key not in self._refinements:
            graph = TimerGraph(self.structure, calendars, followed, self._limits)
            if followed is not None and graph.idle_calendars:
                # A test that finds nothing before the first failure need not be stepped through.
                graph = TimerGraph(self.structure, calendars, followed, self._limits, graph.idle_calendars)
            self._refinements[key] = Refinement(graph, self._fits, self._goal)
        return self._refinements[key]

    def _start(self, model: Approximation, condition: InitialCondition) -> StartVector:
        return model.entering(self.structure.initial if condition.chances is None else condition.chances)

    def _question(
        self,
        query: Query,
        refinement: Refinement,
        answer: Callable[[Approximation], Earnings],
        work: str,
        t: Floats = FOREVER,
    ) -> Question:
        """The question for values at the times `t`. `work` names its entry in `BUDGETS`."""

        def allowed(values: Floats) -> Floats:
            if query.integrated_to:
                return allowed_in_an_integrand(query, t, values) * _MARGIN
            return allowed_if_fitted(query, t, values) * _MARGIN

        start = query.start
        aged = int(np.argmax(start.chances)) if start.age and start.chances is not None else None
        return Question(answer, allowed, _budget(refinement.graph, work), age=start.age, aged=aged)

    def _limit(
        self,
        query: Query,
        answer: Callable[[Approximation], Earnings],
        at_any_phase: bool = False,
        t: Floats = FOREVER,
        is_exact: bool = False,
    ) -> Solution:
        """An answer about all time: one column, or one for each time in the calendars' late cycle."""
        _require_a_long_run(self._refinement(query.start, at_any_phase).graph)
        refinement = self._refinement_for(query, at_any_phase)
        question = self._question(query, refinement, answer, "long run", t)
        found = refinement.solve(question._replace(is_reciprocal=is_mean_time(query), is_exact=is_exact))
        return Solution(found.values.T, found.error.T, METHOD)

    def _long_run(
        self, query: Query, outputs: list[Output], combined: Callable[[Earnings], Earnings]
    ) -> Solution:
        """The long-run rates of some outputs, as they are `combined`."""
        synchrony = self._synchrony(query.start)

        def rates(model: Approximation) -> Earnings:
            start = self._start(model, query.start)
            if synchrony is None:
                return combined(model.long_run(start, outputs))
            found = synchrony.long_run(model, start, outputs)
            if (found.error > _MOST_UNSEEN * np.abs(found.values)).any():
                raise _in_step(synchrony)
            return combined(found)

        return self._limit(query, rates)

    def _synchrony(self, start: InitialCondition) -> Synchrony | None:
        if (graph := self._refinement(start).graph) not in self._synchronies:
            self._synchronies[graph] = synchrony_of(graph)
        return self._synchronies[graph]

    def _require_no_synchrony(self, start: InitialCondition) -> None:
        if synchrony := self._synchrony(start):
            raise _in_step(synchrony)

    def _curve(
        self, query: Query, t: Floats, over: _Over, from_long_run: bool = False, later: float = 0.0
    ) -> Solution:
        """An answer at finite times in order. It may depend on what happens for a time `later` after each."""
        refinement = self._refinement_for(query, from_long_run)
        if from_long_run:
            _require_a_long_run(refinement.graph)
        _require_within_range(refinement.graph, np.maximum(t, query.integrated_to))
        # An integrand's early times share one span. Its end is added, to show the size of the integrand.
        wanted, first_span = len(t), query.integrated_to / _SPAN
        t, place = np.unique(np.append(t, [first_span] if t[0] < first_span else []), return_inverse=True)

        def question(times: Floats, span: float, early: float) -> Question:
            asked = self._question(query, refinement, lambda m: over(m, times, span), "curve", times)
            return asked._replace(
                passes=_CURVE,
                horizon=math.inf if from_long_run or not span + later else span + later,
                early=min(early or math.inf, later or math.inf),
                is_exact=not (span or later or from_long_run),
            )

        def solved(rows: Ints, ratio: float) -> list[tuple[Ints, Question, Earnings]]:
            """The times at `rows`, in groups that each lie within a factor of `ratio`."""
            spans, earliest = _spans(np.maximum(t[rows], first_span), ratio, is_integrand=bool(first_span))
            groups: dict[Hashable, list[float]] = {}
            for span, early in dict(zip(spans.tolist(), earliest.tolist(), strict=True)).items():
                # With calendars one map over a period serves all times that have the same bases.
                same = refinement.foci(question(t, span, early)) if refinement.graph.calendars else span
                groups.setdefault(same, []).append(span)
            questions = []
            for group in groups.values():
                batch, early = rows[np.isin(spans, group)], earliest[spans == group[-1]][0]
                questions.append((batch, question(t[batch], group[-1], float(early))))
            for _, asked in questions:
                refinement.require_within_budget(asked)
            return [(batch, asked, refinement.solve(asked)) for batch, asked in questions]

        parts = solved(np.arange(len(t)), _SPAN)
        values, error = np.zeros((2, len(parts[0][2].values), len(t)))
        steep = [np.zeros(0, dtype=int)]
        for batch, asked, found in parts:
            values[:, batch], error[:, batch] = found
            if not first_span and any(focus.horizon < math.inf for focus in refinement.foci(asked)):
                steep.append(batch[(excess(asked, found) > 1).any(axis=0)])
        # A curve that rises steeply is tiny early in its span. Times that missed are tried in narrower spans.
        for batch, _, found in solved(np.concatenate(steep), _NARROW_SPAN):
            so_far = [values[:, batch], error[:, batch]]
            values[:, batch], error[:, batch] = np.where(found.error < error[:, batch], found, so_far)
        return Solution(values.T[place[:wanted]], error.T[place[:wanted]], METHOD)

    # Rewards.

    def _reward(self, query: RewardQuery) -> Solution:
        size, no_edges = self.structure.size, np.zeros(len(self.structure.src))
        if query.reward == "states":
            return self._earned([Output(row, no_edges) for row in np.eye(size)], query, "states")

        def earned(reward: RewardVectors, asked: RewardQuery) -> Solution:
            states = np.zeros(size) if reward.state is None else reward.state.astype(float)
            outputs = [Output(states, no_edges if reward.edge is None else reward.edge.astype(float))]
            outputs += [Output(1 - states, no_edges)] if query.is_probability else []
            return self._earned(
                outputs, asked, (outputs[0].states.tobytes(), outputs[0].edges.tobytes(), len(outputs))
            )

        vectors = as_vectors(query.reward, self._names)
        return net_of_gains(vectors, query, earned) if query.reward == "cost" else earned(vectors, query)

    def _earned(self, outputs: list[Output], query: RewardQuery, key: Hashable) -> Solution:
        condition, mode, discount = query.start, query.mode, query.discount
        combined = by_small_side if query.is_probability and query.reward != "states" else lambda found: found

        def rate() -> Solution:
            return self._long_run(query, outputs, combined)

        def over(model: Approximation, t: Floats, span: float) -> Earnings:
            start, order = self._start(model, condition), int(mode is not Mode.RATE)
            evolution = model.evolution(model.reached(start), discount=discount)
            found = Earnings(*np.zeros((2, len(outputs), len(t))))
            if (later := t > 0).any():
                earnings = evolution.over(start.vector, outputs, t[later], span, order, (key, condition))
                found.values[:, later], found.error[:, later] = np.divide(
                    earnings, t[later] if mode is Mode.AVERAGE else 1
                )
            if not later.all():
                found.values[:, 0] = model.at_start(
                    start, outputs, counted=mode is Mode.TOTAL, known_ages=True
                )
            return combined(found)

        if query.in_cycle:
            self._require_no_synchrony(condition)
            order = int(mode is Mode.TOTAL)
            return self._limit(
                query,
                lambda m: combined(m.in_cycle(self._start(m, condition), outputs, query.t, order)),
                t=query.t,
            )
        if condition.stationary:
            steady, t = rate(), query.t[:, None]
            spans = discounted_time(t, discount) if mode is Mode.TOTAL else np.ones(t.shape)
            values = np.where(steady.values == 0, 0.0, steady.values * np.where(steady.values == 0, 0, spans))
            return Solution(values, steady.error * np.nan_to_num(spans, posinf=0), METHOD)

        def total() -> Solution:
            return self._limit(query, lambda m: m.total(self._start(m, condition), outputs[0], discount))

        columns = len(outputs) if query.reward == "states" else 1
        return over_time(
            query.t, lambda t: self._curve(query, t, over), total if mode is Mode.TOTAL else rate, columns
        )

    # First passages.

    def _first_passage(self, query: PassageQuery) -> Solution:
        condition, name, statistic = query.start, query.passage, query.statistic
        graph, failures = self._refinement(condition).graph, self.structure.failures
        if is_mean_outage(query):
            closed = graph.fate(self.structure.initial > 0)[1]
            if len(closed) == 1 and (failures & closed[0][self.structure.src]).any():
                return self._mean_outage(query)
        is_steady = condition.stationary or name not in ("time_to_failure", "time_to_repair")
        from_long_run = is_steady or (name == "time_to_repair" and condition.is_default)

        if from_long_run:
            self._require_no_synchrony(condition)

        def passage(model: Approximation) -> Passage:
            return first_passage(model, name, condition, self._start(model, condition), statistic == "mean")

        def limit() -> Solution:
            # A failure that is sure to come needs no fit to say so.
            is_sure = name == "time_to_failure" and not is_steady and statistic in ("sf", "cdf", "pdf")
            is_sure = is_sure and not graph.fate(self._begun(condition), failures)[1]
            return self._limit(query, lambda m: passage(m).limit(statistic), from_long_run, is_exact=is_sure)

        def over(model: Approximation, t: Floats, span: float) -> Earnings:
            return passage(model).over(
                statistic, t, span, (name, condition), not from_long_run, bool(query.integrated_to)
            )

        if not len(query.t):
            # The states alone show whether the distribution exists, so the coarsest approximation will do.
            refinement = self._refinement_for(query, from_long_run)
            asked = self._question(query, refinement, lambda m: Earnings(query.t, query.t), "curve")
            refinement.require_within_budget(asked)
            passage(refinement.coarsest(asked))
        return over_time(query.t, lambda t: self._curve(query, t, over, from_long_run), limit)

    def _mean_outage(self, query: PassageQuery) -> Solution:
        """By Little's law. Each term is refined, as their ratio can settle while both are all error."""
        down, failing = (~self.structure.up).astype(float), self.structure.failures.astype(float)
        found = self._long_run(query, [Output(down, 0 * failing), Output(0 * down, failing)], lambda f: f)
        (down, failures), (down_error, error) = found.values[0], found.error[0]
        mean = np.full((1, 1), down / failures)
        return Solution(mean, (down_error + np.abs(mean) * error) / abs(failures), METHOD)

    def _sojourn_times(self, query: SojournQuery) -> Solution:
        size, states = self.structure.size, query.states
        inside = np.isin(np.arange(size), states)
        query = attrs.evolve(query, start=InitialCondition(inside / inside.sum()))
        leaving = inside[self.structure.src] & ~inside[self.structure.dst]

        def answer(model: Approximation) -> Earnings:
            outputs, rows = [model.in_states(np.arange(size) == state) for state in states], []
            for state in states.tolist():
                start = model.entering(np.eye(1, size, state)[0])
                rows.append(model.until_closed(start, outputs, leaving))
                for closed in model.graph.fate(start.states, leaving)[1]:
                    rows[-1].values[closed[states]] = np.inf
            return Earnings(*(np.vstack(part) for part in zip(*rows, strict=True)))

        found = self._limit(query, answer)
        return Solution(found.values.reshape(len(states), -1), found.error.reshape(len(states), -1), METHOD)

    # Missions.

    def _mission_start(self, model: Approximation, condition: InitialCondition, steady: bool) -> StartVector:
        start = self._start(model, condition)
        if steady:
            self._require_no_synchrony(condition)
        return model.tensors(model.stationary(start)) if steady else start

    def _interval(self, query: MissionQuery) -> Solution:
        def solved(t: Floats, steady: bool) -> Solution:
            def over(model: Approximation, times: Floats, span: float) -> Earnings:
                start = self._mission_start(model, query.start, steady)
                return missions.interval(model, start, times, span, query.length)

            return self._curve(query, t, over, steady, later=query.length)

        t = np.full(len(query.t), np.inf) if query.start.stationary else query.t
        return over_time(t, lambda x: solved(x, False), lambda: solved(np.zeros(1), True))

    def _mission(self, query: MissionQuery) -> Solution:
        window, steady = query.length, query.start.stationary

        def solved(required: Floats, chance: Callable[[Approximation, StartVector], Earnings]) -> Solution:
            # Up time and down time are not the calendar's time, so a calendar is fitted like any timer.
            refinement = self._refinement(query.start, at_any_phase=True)
            question = self._question(
                query, refinement, lambda m: chance(m, self._mission_start(m, query.start, steady)), "mission"
            )
            horizon = math.inf if steady else window
            found = refinement.solve(
                question._replace(passes=_MISSION, horizon=horizon, early=window / _SPAN)
            )
            return Solution(found.values.T, found.error.T, METHOD)

        def within(required: Floats) -> Solution:
            if query.kind == "total":
                return solved(required, lambda m, start: missions.total(m, start, window, required))
            return joined([unbroken(x) for x in required.tolist()])

        def unbroken(required: float) -> Solution:
            return solved(
                np.array([required]), lambda m, start: missions.continuous(m, start, window, required)
            )

        def throughout() -> Solution:
            return self._interval(attrs.evolve(query, kind="interval", t=np.zeros(1)))

        return over_requirements(query, self.structure, within, throughout)


def _in_step(synchrony: Synchrony) -> UnsupportedError:
    return UnsupportedError(
        f"The fixed times of {listed(synchrony.names)} can start close together, as after a wait for a crew, "
        "and then keep step. Where timers run together they are fitted, which would miss that."
    )


def _budget(graph: TimerGraph, work: str) -> float:
    return min(BUDGETS[work], BUDGETS["calendar"] if graph.calendars else math.inf)


def _spans(t: Floats, ratio: float, is_integrand: bool) -> tuple[Floats, Floats]:
    """For times in order, the end and the beginning of the span that each is solved in.

    A span is the cheaper the closer it fits its times, but its ends are rounded so that later questions can
    use it again. An integrand is asked for at ever more times, so its spans are the powers of `ratio`.
    """
    rungs = 1 if is_integrand or ratio < 2 else _RUNGS_IN_A_SPAN
    with np.errstate(divide="ignore"):
        places = np.ceil(np.log(t) / math.log(ratio) * rungs - _POWER_ROUNDING)
    ends, beginnings = np.zeros((2, len(t)))
    while len(left := np.flatnonzero((ends == 0) & (t > 0))):
        last = places[left[-1]]
        within = left[places[left] > last - rungs]
        ends[within], beginnings[within] = ratio ** (last / rungs), ratio ** ((places[within[0]] - 1) / rungs)
    return ends, beginnings


def _require_within_range(graph: TimerGraph, t: Floats) -> None:
    first, last = graph.time_scales.min() / _TIME_RANGE, graph.time_scales.max() * _TIME_RANGE
    if len(outside := t[(t > 0) & ((t < first) | (t > last))]):
        raise UnsupportedError(
            f"The time {outside[0]:g} is out of all proportion to the model's own.",
            remedy=f"Give 0, inf, or a time from {first:.0e} to {last:.0e}, as in model.availability(t)",
        )


def _require_a_long_run(graph: TimerGraph) -> None:
    if graph.in_step:
        raise NoLongRun(graph.in_step)
    for pool in graph.pools:
        if any(law.mean() == math.inf for law in pool.laws):
            raise UnsupportedError(f"The timer {pool.name!r} has an infinite mean, and others run beside it.")
