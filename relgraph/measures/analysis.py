"""Every measure of one structure, by state number.

Time-dependent measures take flat times and return a row for each. `PROMISES` says how accurate each
must be; `Analysis.curve` holds it to that.
"""

import math
from typing import Any

import attrs
import numpy as np

from relgraph.arrays import Bools, Floats, Ints
from relgraph.errors import ArgumentError, UnsupportedError
from relgraph.measures.course import Course, Reward
from relgraph.measures.interval import interval_reliability
from relgraph.measures.missions import continuous_mission, total_mission
from relgraph.measures.passage import Passage
from relgraph.measures.reporting import checked, checked_mean, long_run_solution, over_time
from relgraph.measures.setting import Begin, Setting
from relgraph.solvers.solution import LONG_RUN_ERROR, SMALL_QUANTITY_ERROR, Accuracy, Mode, Solution, joined

_MOST_MATRIX_STATES = 5000
# A jump this unlikely counts as a rare failure, which may be all that a tiny value consists of.
_RARE = 1e-3
_FAR_LARGER = 100.0


@attrs.frozen
class Promise:
    """Whether a measure keeps six digits however small it is, and its largest value; None if signed.

    `trend` is 1 if it never falls over time, and -1 if it never rises. For a rate or a chance that may have
    troughs, `integral` names its mean or total over [0, t].
    """

    small: bool
    top: float | None
    trend: int = 0
    integral: str | None = None


PROMISES = {
    "availability": Promise(False, 1.0),
    "unavailability": Promise(True, 1.0, integral="mean_unavailability"),
    "reliability": Promise(False, 1.0, -1),
    "unreliability": Promise(True, 1.0, 1),
    "hazard": Promise(True, math.inf),
    "maintainability": Promise(False, 1.0, 1),
    "rocof": Promise(True, math.inf, integral="expected_failures"),
    "expected_failures": Promise(True, math.inf, 1),
    "mean_availability": Promise(False, 1.0),
    "mean_unavailability": Promise(True, 1.0),
    "interval_reliability": Promise(False, 1.0),
    "frequency": Promise(True, math.inf, integral="expected_firings"),
    "expected_firings": Promise(True, math.inf, 1),
    "cost_rate": Promise(False, None),
    "expected_cost": Promise(False, None),
}


class Analysis(Setting):
    """Each measure as a reward or a passage time."""

    def accuracy(self, small: bool) -> Accuracy:
        """The error allowed to a probability, or to a small quantity."""
        return Accuracy(self.tol, SMALL_QUANTITY_ERROR if small else None)

    def curve(self, measure: str, t: Floats, begin: Begin, **options: Any) -> Solution:
        """One of `PROMISES` at flat times, after a warning if it is not as accurate as promised."""
        promise = PROMISES[measure]
        found = getattr(self, measure)(t, begin, **options)
        # The hazard is a ratio of two small quantities, and has their six digits whatever its unit.
        ratio = Accuracy(SMALL_QUANTITY_ERROR, SMALL_QUANTITY_ERROR)
        accuracy = ratio if measure == "hazard" else self.accuracy(promise.small)

        def exempt(missed: Bools) -> Bools:
            exempted = np.zeros(len(t), dtype=bool)
            if promise.integral is not None:
                most = (np.abs(found.values) + found.error)[missed, 0]
                exempted[missed] = self._in_trough(measure, promise.integral, t[missed], most, begin, options)
            return exempted

        return checked(measure, t, found, accuracy, promise.top, trend=promise.trend, exempt=exempt)

    def _in_trough(
        self, measure: str, integral: str, t: Floats, most: Floats, begin: Begin, options: dict[str, Any]
    ) -> Bools:
        """Which values, known to be at `most`, lie in a trough or a decaying tail after far larger ones."""
        forever = np.array([np.inf])
        try:
            limit = float(getattr(self, measure)(forever, begin, **options).values[0, 0])
            longest, rarest = self._extremes(begin)
            if rarest < _RARE:
                return np.zeros(len(t), dtype=bool)
            both = getattr(self, integral)(np.append(t, _FAR_LARGER * t), begin, **options).values[:, 0]
        except UnsupportedError:
            return np.zeros(len(t), dtype=bool)
        if integral == "mean_unavailability":
            both = both * np.append(t, _FAR_LARGER * t)
        so_far, in_the_end = np.split(both, 2)
        if limit:
            # A curve that swings about its limit has had a mean near it since its first peak.
            recurring = np.abs(np.log(np.abs(so_far) / t / limit + 1e-300)) < math.log(_FAR_LARGER) / 2
            lower = recurring & (_FAR_LARGER * most < limit)
        else:
            lower = in_the_end - so_far < SMALL_QUANTITY_ERROR * so_far
        return np.asarray(lower & (_FAR_LARGER * most < so_far / t) & (longest < _FAR_LARGER * t))

    def _extremes(self, begin: Begin) -> tuple[float, float]:
        """The longest mean stay that ends, and the least chance of any jump."""
        return self._course(begin).extremes()

    # Measures of the state at an instant, and their integrals.

    def availability(self, t: Floats, begin: Begin) -> Solution:
        return self._earned(Reward(state=self.structure.up), t, begin, accuracy=self.accuracy(small=False))

    def unavailability(self, t: Floats, begin: Begin) -> Solution:
        return self._earned(Reward(state=~self.structure.up), t, begin)

    def mean_availability(self, t: Floats, begin: Begin) -> Solution:
        return self._earned(
            Reward(state=self.structure.up), t, begin, Mode.AVERAGE, self.accuracy(small=False)
        )

    def mean_unavailability(self, t: Floats, begin: Begin) -> Solution:
        return self._earned(Reward(state=~self.structure.up), t, begin, Mode.AVERAGE)

    def rocof(self, t: Floats, begin: Begin) -> Solution:
        return self._earned(Reward(edge=self._failures), t, begin)

    def expected_failures(self, t: Floats, begin: Begin) -> Solution:
        return self._earned(Reward(edge=self._failures), t, begin, Mode.TOTAL)

    def frequency(self, t: Floats, begin: Begin, edges: Bools) -> Solution:
        return self._earned(Reward(edge=self._lifted(edges)), t, begin)

    def expected_firings(self, t: Floats, begin: Begin, edges: Bools) -> Solution:
        return self._earned(Reward(edge=self._lifted(edges)), t, begin, Mode.TOTAL)

    def cost_rate(self, t: Floats, begin: Begin) -> Solution:
        return self._cost(t, begin, Mode.RATE, 0.0)

    def expected_cost(self, t: Floats, begin: Begin, discount: float = 0.0) -> Solution:
        return self._cost(t, begin, Mode.TOTAL, discount)

    def state_probabilities(self, t: Floats, begin: Begin) -> Floats:
        """A row for each time and a column for each declared state."""
        course, accuracy = self._course(begin), self.accuracy(small=False)
        times = np.full(len(t), np.inf) if begin.stationary else t
        found = over_time(
            times,
            lambda x: course.transient(None, x, accuracy),
            lambda: long_run_solution(course.long_run.time, course.long_run.error),
            self.structure.size,
        )
        # The chances sum to 1, so whatever they miss of it is an error of at least one of them.
        missing = np.abs(1 - found.values.sum(axis=1, keepdims=True))
        unseen = missing > found.error.sum(axis=1, keepdims=True) + LONG_RUN_ERROR
        found = attrs.evolve(found, error=found.error + missing * unseen)
        return self._merged(checked("state_probabilities", times, found, accuracy, 1.0).values)

    def transition_probabilities(self, t: Floats) -> Floats:
        """The axes are time, starting state and state reached."""
        size = self._require_matrix("transition_probabilities", self.declared.size)
        return np.stack([self.state_probabilities(t, Begin(row)) for row in np.eye(size)], axis=1)

    # Measures of passage times.

    def reliability(self, t: Floats, begin: Begin) -> Solution:
        return self.time_to_failure(begin).survival(t)

    def unreliability(self, t: Floats, begin: Begin) -> Solution:
        return self.time_to_failure(begin).completion(t)

    def hazard(self, t: Floats, begin: Begin) -> Solution:
        return self.time_to_failure(begin).hazard(t)

    def maintainability(self, t: Floats, begin: Begin) -> Solution:
        passage = self._time_to_repair(begin)
        if passage is None:
            raise UnsupportedError("The system never goes down, so it has no maintainability. Give a start=.")
        return passage.completion(t)

    def mttf(self, begin: Begin) -> float:
        if begin.stationary and not self._own_course.long_run.time[self.structure.up].any():
            return math.nan
        return self.time_to_failure(begin).mean("mttf")

    def mttr(self, begin: Begin) -> float:
        if begin.is_default and self._keeps_failing:
            # By Little's law, which needs neither a second solution nor the age of a timer at each failure.
            return self.spell_means(begin)[1]
        passage = self._time_to_repair(begin)
        if passage is None:
            # Outages that never begin in the long run, in a system that is down then, have no finite mean.
            return (
                math.inf
                if begin.is_default and self.unavailability(np.array([np.inf]), begin).values[0, 0]
                else math.nan
            )
        return passage.mean("mttr")

    def time_to_failure(self, begin: Begin) -> Passage:
        if begin.is_default:
            return self._first_failure
        start = self._start(begin).given(self.structure.up) if begin.stationary else self._start(begin)
        if start is None:
            raise ArgumentError(
                "In the long run the system is never up, so start=STATIONARY has no meaning here."
            )
        return self._passage(self._failing, start, ~self.structure.up)

    def spell(self, name: str, begin: Begin) -> Passage:
        """The long-run "up_time", "down_time" or "cycle_time"."""
        course = self._course(begin)
        first = self._failures if name == "down_time" else self._repairs
        start = course.start_after(first, course.long_run).given(np.ones(self.structure.size, dtype=bool))
        if start is None:
            raise UnsupportedError(
                f"In the long run the system no longer fails and recovers, so it has no {name}(). "
                "time_to_failure() gives the first up time."
            )
        return self._passage(self._failing if name == "up_time" else self._repairing, start, None)

    def spell_means(self, begin: Begin) -> tuple[float, float, float]:
        """MUT, MDT and MTBF. With no failures in the long run each is infinite, or NaN for 0 over 0."""
        forever = np.array([np.inf])
        up, down, rate = (
            getattr(self, name)(forever, begin) for name in ("availability", "unavailability", "rocof")
        )
        error = sum(
            float(part.error[0, 0] / part.values[0, 0]) for part in (up, down, rate) if part.values[0, 0]
        )
        with np.errstate(all="ignore"):
            mut, mdt, mtbf = np.array([up.values[0, 0], down.values[0, 0], 1.0]) / rate.values[0, 0]
        return (
            checked_mean("mut", float(mut), 0.0),
            checked_mean("mdt", float(mdt), 0.0),
            checked_mean("mtbf", float(mtbf), error / 1.5),
        )

    def sojourn_times(self, states: Ints) -> Floats:
        """Mean times in each of `states` before leaving them all, with a row for each start."""
        self._require_matrix("sojourn_times", len(states))
        inside = np.isin(np.arange(self.declared.size), states)
        within = inside if self._phased is None else inside[self._phased.origin]
        leaving = self._courses.with_sink(within[self.structure.src] & ~within[self.structure.dst])
        starts = [
            self._start(Begin(np.eye(1, len(inside), state)[0])).with_sink() for state in states.tolist()
        ]
        times, error = leaving.total_times(starts)
        checked_mean("sojourn_times", float(times.min() if times.min() < 0 else times.max()), error)
        return np.asarray(self._merged(times[:, :-1])[:, states])

    def interval_reliability(self, t: Floats, begin: Begin, duration: float) -> Solution:
        if not duration:
            return self.availability(t, begin)

        def limit() -> Solution:
            start = self._course(begin).stationary_start()
            found = self._passage(self._failing, start, ~self.structure.up).survival(np.array([duration]))
            # Its duration is finite, so it is held to `tol` here, and not to nine digits.
            accuracy = self.accuracy(small=False)
            found = checked("interval_reliability", np.array([duration]), found, accuracy, 1.0)
            return attrs.evolve(found, error=np.minimum(found.error, 1e-9 * found.values))

        def finite(x: Floats) -> Solution:
            return interval_reliability(
                self._courses, self._failing, self._start(begin), x, duration, self.tol
            )

        return over_time(np.full(len(t), np.inf) if begin.stationary else t, finite, limit)

    def mission_reliability(self, window: float, required: Floats, begin: Begin, continuous: bool) -> Floats:
        if self._phased is not None and self.declared.kind == "semi-markov":
            # Missions go through transforms, where phases only add states.
            return Analysis(self.declared, self.tol, prefer_phases=False).mission_reliability(
                window, required, begin, continuous
            )
        start, courses = self._start(begin), self._courses
        distinct, place = np.unique(required, return_inverse=True)
        # Passing through a down state in no time breaks a spell, but costs no up time.
        plain = continuous or not any(
            t.law._start() == 0 in t.law._atoms()[0] for ts in self.structure.timers.values() for t in ts
        )
        inner = distinct[(distinct > 0) & ((distinct < window) if plain else (distinct <= window))]
        parts = [Solution(np.ones((int((distinct == 0).sum()), 1)), np.zeros(1), "")]
        if continuous:
            parts += [
                continuous_mission(courses, self._failing, start, window, x, self.tol) for x in inner.tolist()
            ]
        elif len(inner):
            parts.append(total_mission(courses, start, window, inner, self.tol))
        if plain and window and window in distinct:
            parts.append(self._passage(self._failing, start, ~self.structure.up).survival(np.array([window])))
        parts.append(Solution(np.zeros((int((distinct > window).sum()), 1)), np.zeros(1), ""))
        found = joined(parts, 1, place)
        accuracy, finite = self.accuracy(small=False), np.minimum(required, 2 * window + 1)
        return checked("mission_reliability", finite, found, accuracy, 1.0, trend=-1).values

    # Shared by several measures.

    @staticmethod
    def _require_matrix(measure: str, size: int) -> int:
        if size > _MOST_MATRIX_STATES:
            raise ArgumentError(
                f"{measure} would be a matrix of {size:,} by {size:,}, over the limit of "
                f"{_MOST_MATRIX_STATES:,}. "
                "Use state_probabilities(t, start=...) or mttf(start=...) for the rows that you need."
            )
        return size

    def _earned(
        self,
        reward: Reward,
        t: Floats,
        begin: Begin,
        mode: Mode = Mode.RATE,
        accuracy: Accuracy | None = None,
        course: Course | None = None,
    ) -> Solution:
        followed, accuracy = course or self._course(begin), accuracy or self.accuracy(small=True)

        def rate() -> Solution:
            return long_run_solution(followed.long_run.earned(reward), followed.long_run.error)

        def finite(x: Floats) -> Solution:
            if begin.stationary:
                steady, span = rate(), (x[:, None] if mode is Mode.TOTAL else np.ones((len(x), 1)))
                return Solution(steady.values * span, steady.error * span, steady.method)
            if mode is not Mode.AVERAGE or x[0]:
                return followed.transient(reward, x, accuracy, mode)
            later = [followed.transient(reward, x[1:], accuracy, mode)] if len(x) > 1 else []
            return joined([followed.transient(reward, x[:1], accuracy), *later])

        def total() -> Solution:
            if rate().values[0, 0]:
                return long_run_solution(math.inf, 0.0)
            passing = followed.before_settling
            return long_run_solution(0.0 if begin.stationary else passing.earned(reward), passing.error)

        return over_time(t, finite, total if mode is Mode.TOTAL else rate)

    def _cost(self, t: Floats, begin: Begin, mode: Mode, discount: float) -> Solution:
        """Costs and gains are solved apart, as solvers take no negative rewards."""
        structure, course = self.structure, None
        if discount and begin.stationary:
            return self._cost(-np.expm1(-discount * t) / discount, begin, mode, 0.0)
        if discount:
            # Discounting is stopping the clock of costs at an exponential time.
            courses = self._courses.with_sink(rate=discount)
            structure, course = courses.structure, courses.from_start(self._start(begin).with_sink())
        signs = [1.0, -1.0] if min(structure.cost.min(), structure.edge_cost.min(initial=0)) < 0 else [1.0]
        rewards = [
            Reward(np.maximum(s * structure.cost, 0), np.maximum(s * structure.edge_cost, 0)) for s in signs
        ]
        accuracy = self.accuracy(small=False)
        if len(signs) > 1:
            # Their difference is smaller than either, and has the errors of both.
            accuracy = attrs.evolve(accuracy, absolute=accuracy.absolute / 30)
        parts = [self._earned(reward, t, begin, mode, accuracy, course) for reward in rewards]
        if len(parts) == 1:
            return parts[0]
        costs, gains = parts
        endless = np.isinf(costs.values) & np.isinf(gains.values)
        values = costs.values - np.where(endless, 0, gains.values)
        if endless.any():
            values[endless] = {1: math.inf, -1: -math.inf, 0: math.nan}[
                int(np.sign(self.cost_rate(t[endless[:, 0]], begin).values[0, 0]))
            ]
        # The promise is relative to the turnover: no method keeps digits of a balance that is near 0.
        with np.errstate(invalid="ignore"):
            share = np.nan_to_num(np.abs(values) / (costs.values + gains.values))
        return Solution(
            values, (costs.error + gains.error) * np.where(np.isinf(t)[:, None], share, 1.0), costs.method
        )
