"""A phase expansion with fixed calendars, such as inspections, stepped exactly from date to date.

Calendars with a common period are one. The map over that period is linear, so Arnoldi's method on it gives
the long run and every later period from a few dozen applications.
"""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Complexes, Floats, Ints, Sparse
from relgraph._support.work import spend
from relgraph.errors import ModelError, UnsupportedError
from relgraph.solvers.timers.evolution import Earnings, Evolution, Output
from relgraph.solvers.timers.expansion import Entries
from relgraph.solvers.timers.krylov import STEPS_IN_A_SPAN, Arnoldi, SmallModel, Trajectory, converged
from relgraph.solvers.timers.resolvent import assembled

# The most dates in a common period, each of which is stepped through dozens of times.
MOST_DATES = 1000
# The most in one pass, where there is no such period.
_MOST_STEPPED = 20 * MOST_DATES
# Up to the first number of entries the whole exponential between two dates is formed at once, and used in
# every period. Up to the second it is formed when Krylov spaces have cost as much as it would.
_ALWAYS_DENSE, _MOST_DENSE = 120, 600
# A dense exponential costs the cube of its size. In those terms a direction of a Krylov space costs the
# first, and as much again for each so many times within the interval.
_CUBE_OF_A_DIRECTION, _TIMES_OF_A_DIRECTION = 30_000, 25
# The map is costly, so its space is first checked after the first number of applications, and then after each
# second number. It is not worth checking where the third number gives the exact answer.
_FIRST_APPLICATIONS, _APPLICATIONS_BETWEEN_CHECKS, _FEW_APPLICATIONS = 3, 2, 5
# Times this close, relatively, are one instant.
_SAME_DATE = 4e-14
# Two orders of jumps at one date that differ by less than this differ only by rounding.
_SAME_RESULT = 1e-9
# That is relative to what the date earns, or to this where it earns next to nothing.
_LEAST_TURNOVER = 1e-12
# The relative rounding error that the map over one period adds.
_ROUNDING_PER_PERIOD = 2e-15
# Arnoldi's method itself rounds about as much as this many periods do.
_ROUNDING_OF_THE_SPACE = 100
# The error that the steps between dates leave, as a fraction of the error aimed at.
_ERROR_OF_THE_STEPS = 1e-3
# A space in which more than this fraction of the probability never ends has not yet found the slow modes.
_MOST_UNENDED = 0.1
# The work of a date, beside that of the flow up to it.
_WORK_OF_A_DATE = 2e-4
# The relative spacing of floats.
_TIME_ROUNDING = 2e-16


class NoLongRun(UnsupportedError):
    """Fixed times keep to a cycle that cannot be averaged over."""


class Calendar(NamedTuple):
    """The timer `name` fires at `first`, and each `every` after that."""

    name: str
    first: float
    every: float


def as_fraction(time: float) -> Fraction:
    """The simplest fraction that a time may have been rounded from, so that a third of a year fits thrice."""
    exact = Fraction(time)
    simple = (exact.limit_denominator(10**digits) for digits in range(16))
    return next((near for near in simple if abs(near - exact) <= _SAME_DATE * exact), exact)


def common_period(calendars: Sequence[Calendar]) -> float | None:
    """The time after which all calendars repeat, or None if it holds too many dates."""
    calendars = list({calendar[1:]: calendar for calendar in calendars}.values())
    unit = min(calendar.every for calendar in calendars)
    ratios = [as_fraction(calendar.every / unit) for calendar in calendars]
    multiple = Fraction(math.lcm(*(r.numerator for r in ratios)), math.gcd(*(r.denominator for r in ratios)))
    return float(multiple) * unit if sum(multiple / ratio for ratio in ratios) <= MOST_DATES else None


def period_of(intervals: Sequence[float]) -> float | None:
    """The `common_period` of calendars with these intervals."""
    return common_period([Calendar("", every, every) for every in intervals])


class _Stepped(NamedTuple):
    """The outcome of stepping through some dates."""

    # The tensors at the end.
    vector: Complexes
    # A row for each output: its total, the integral of that, its rate at each offset, and its total by each.
    record: Complexes


class CalendarEvolution:
    """An `Evolution` with dates at which the calendars' jumps happen. Time 0 is a start, not a date.

    Calendars that are due together fire in their order if that `is_given`. Otherwise it must not matter.
    """

    def __init__(self, between: Evolution, calendars: Sequence[Calendar], is_given: bool = False) -> None:
        self._between, self._calendars, self.expansion = between, calendars, between.expansion
        self._order_is_given, self._is_late = (
            is_given,
            any(calendar.first > calendar.every for calendar in calendars),
        )
        self._period = common_period(calendars)
        # The sizes of the last two intervals' Krylov spaces. The next will need about the smaller.
        self._dimensions: list[int] = []
        # The cost of all Krylov spaces so far, in directions.
        self._directions = 0.0
        self._dense: dict[tuple[Hashable, float], tuple[SmallModel, Trajectory]] = {}

    def long_run(self, start: Complexes, outputs: Sequence[Output]) -> Earnings:
        """Each output's mean rate over a period, in the long run."""
        period = self._require_period()
        return Earnings(*np.divide(self.in_cycle(start, outputs, np.array([period]), 1), period))

    def in_cycle(self, start: Complexes, outputs: Sequence[Output], t: Floats, order: int) -> Earnings:
        """As `over`, but with time counted from the end of very many periods."""
        if self._is_late:
            begun = [
                calendar._replace(first=calendar.first % calendar.every or calendar.every)
                for calendar in self._calendars
            ]
            return CalendarEvolution(self._between, begun, self._order_is_given).in_cycle(
                start, outputs, t, order
            )
        period = self._require_period()
        counts = np.floor(t / period * (1 + _SAME_DATE))
        offsets, place = _offsets(t, counts, period)
        space, masses = self._space(start, outputs, period, offsets)[::2]

        def answer() -> Complexes:
            equations = np.vstack([np.eye(space.dimension) - space.matrix, masses() * space.norm])
            steady = np.linalg.lstsq(equations, np.eye(len(equations))[-1] * space.norm)[0]
            earned = space.records[:-1] @ steady
            return np.asarray(earned[:, 2 + order * len(offsets) + place] + order * counts * earned[:, :1])

        return self._converged(space, answer, 1.0)

    def until_end(self, start: Complexes, outputs: Sequence[Output], timed: bool = False) -> Earnings:
        """As for an `Evolution`."""
        period = self._require_period()
        if self._is_late:
            return self._after_lead_in(start, outputs, timed)
        space, at_start, masses = self._space(start, outputs, period, np.zeros(0))
        entered = (masses() @ space.start)[0]

        def visits(entering: Complexes) -> Complexes:
            return np.asarray(np.linalg.solve(np.eye(space.dimension) - space.matrix, entering))

        def answer() -> Complexes:
            begun, (total, twice) = visits(space.start), space.records[:-1].transpose(1, 0, 2)
            # What is earned in period k counts k + 1 periods, less the time that is left of that period.
            timed_total = period * total @ visits(begun) - twice @ begun
            values = np.hstack([total @ begun + at_start[:, None], timed_total][: 1 + timed])
            # Small spaces can agree with one another on little more than the first period's earnings.
            is_short = abs(space.records[-1, 0] @ begun[:, 0] - entered) > _MOST_UNENDED * abs(entered)
            can_grow = space.dimension < space.most and not space.is_exact
            return np.full_like(values, np.nan) if is_short and can_grow else values

        found = self._converged(space, answer, 0.0)
        periods = float(abs(masses() @ visits(space.start))[0])
        return Earnings(found.values, found.error + _ROUNDING_PER_PERIOD * periods * np.abs(found.values))

    def _after_lead_in(self, start: Complexes, outputs: Sequence[Output], timed: bool) -> Earnings:
        """The same where a calendar begins late: step until all have begun, and go on from there."""
        lead = max(calendar.first for calendar in self._calendars)
        functionals = self._functionals(outputs)
        start, at_start = self._begun(start, functionals)
        vector, record = self._stepped(start, functionals, 0.0, lead, np.zeros(0), _SAME_DATE * lead)
        begun = [
            calendar._replace(first=calendar.every - (lead - calendar.first) % calendar.every)
            for calendar in self._calendars
        ]
        values, error = CalendarEvolution(self._between, begun, self._order_is_given).until_end(
            vector, outputs, timed
        )
        total, twice = record[:-1, :2].real.T
        earlier = np.column_stack([total + at_start[:-1].real, lead * (total + values[:, 0]) - twice])
        return Earnings(
            values + earlier[:, : 1 + timed],
            error + np.abs(earlier[:, : 1 + timed]) * self._between.goal / 10,
        )

    def over(
        self, start: Complexes, outputs: Sequence[Output], t: Floats, span: float, order: int, key: Hashable
    ) -> Earnings:
        """As for an `Evolution`. A rate at a date is that just after it."""
        last = float(t.max())
        repeats = self._period is not None and self._period <= last and not self._is_late
        period = (self._period if repeats else last) or 1.0
        counts = np.floor(t / period * (1 + _SAME_DATE)) if repeats else np.zeros(len(t))
        offsets, place = _offsets(t, counts, period)
        # So many applications of the map give the answer exactly. A total at a period's end needs no more.
        needed = int(counts.max()) + bool(offsets.any() or not order)
        space, at_start, _ = self._space(start, outputs, period, offsets, _SAME_DATE * last)

        def answer() -> Complexes:
            states, sums = _powers(space.matrix, space.start, counts)
            records = space.records[:-1]
            within = np.einsum("qtd,dt->qt", records[:, 2 + order * len(offsets) + place], states)
            return np.asarray(within + order * (records[:, 0] @ sums + at_start[:, None]))

        if needed <= _FEW_APPLICATIONS:
            space.extend(max(needed, 1))
            values = answer()
            return Earnings(
                values.real, self._between.allowed(values) + self._between.residual * np.abs(values)
            )
        return self._converged(space, answer, float(counts.max()))

    def through(self, start: Complexes, outputs: Sequence[Output], begin: float, end: float) -> _Stepped:
        """The tensors at `end` from those at `begin`, and each output's total on the way."""
        functionals = self._functionals(outputs)
        vector, at_start = self._begun(start, functionals) if begin < 0 else (start, 0.0)
        found = self._stepped(vector, functionals, max(begin, 0.0), end, np.zeros(0), _SAME_DATE * end)
        return _Stepped(found.vector, found.record[:, 0] + at_start)

    def _require_period(self) -> float:
        if self._period is None:
            names = ", ".join(repr(calendar.name) for calendar in self._calendars)
            raise NoLongRun(
                f"The calendars {names} do not repeat together within {MOST_DATES:,} dates, so they have no "
                "period to average over."
            )
        return self._period

    def _converged(self, space: Arnoldi, answer: Callable[[], Complexes], periods: float) -> Earnings:
        values, change = converged(
            space, answer, self._between.allowed, _FIRST_APPLICATIONS, _APPLICATIONS_BETWEEN_CHECKS
        )
        rounding = _ROUNDING_PER_PERIOD * (periods + _ROUNDING_OF_THE_SPACE)
        doubt = rounding + self._between.residual + _ERROR_OF_THE_STEPS * self._between.goal
        return Earnings(values.real, change + doubt * np.abs(values))

    def _functionals(self, outputs: Sequence[Output]) -> Complexes:
        """Between dates, and then for each calendar: a row for each output, and one for ending."""
        between, generator = self._between, self._between.generator
        jumps = [reading.jump for reading in self.expansion.readings]
        nothing = np.zeros(len(generator.alive))
        rows = [np.vstack([between.functionals(outputs), generator.exit])]
        for number in range(len(self._calendars)):
            is_due = np.array([jump.calendar == number and generator.alive[jump.src] for jump in jumps])
            weights = [output.edges[[jump.edge for jump in jumps]] for output in outputs] + [generator.ends]
            rows.append(np.array([self.expansion.observing(nothing, is_due * weight) for weight in weights]))
        return np.array(rows)

    def _space(
        self, start: Complexes, outputs: Sequence[Output], period: float, offsets: Floats, slack: float = 0.0
    ) -> tuple[Arnoldi, Complexes, Callable[[], Complexes]]:
        """The space of the map over a period, what is earned at time 0, and the mass of each direction.

        Its records have a row for each output, and a last one for the chance of ending.
        """
        functionals, mass = self._functionals(outputs), self.expansion.mass
        start, at_start = self._begun(start, functionals)
        images: list[Complexes] = []

        def apply(vector: Complexes) -> tuple[Complexes, Complexes]:
            image, record = self._stepped(
                vector, functionals, 0.0, period, offsets, slack or _SAME_DATE * period
            )
            if not images:
                images.append(image)
            # Probability that a step lost or gained by its error would pass for a rare ending. It is put back
            # in the shape of the first image, unless most of that has ended and such an error is harmless.
            if abs(held := mass @ images[0]) > 0.5:
                image = image + images[0] * ((mass @ vector - record[-1, 0] - mass @ image) / held)
            return image, record

        # Some states are first reached after several periods.
        space = Arnoldi(apply, start, self.expansion.firsts, rescales=True)
        return space, at_start[:-1], lambda: space.vectors(np.eye(space.dimension, dtype=complex)) @ mass

    def _begun(self, start: Complexes, functionals: Complexes) -> tuple[Complexes, Complexes]:
        """The start after all that happens at time 0, as where a calendar is overdue; and what that earns."""
        start, passing = self._between.settled(start)
        due = [number for number, calendar in enumerate(self._calendars) if not calendar.first]
        start, earned = self._at_date(start, functionals, due, 0.0)
        return start, earned + functionals[0] @ passing

    def _dates(self, begin: float, end: float, slack: float) -> list[tuple[float, list[int]]]:
        """The dates after `begin` and up to `end`, each with the calendars that are due."""
        if sum((end - begin) / calendar.every for calendar in self._calendars) > _MOST_STEPPED:
            raise UnsupportedError(f"The calendars have over {_MOST_STEPPED:,} dates to step through.")
        due = sorted(
            (calendar.first + k * calendar.every, number)
            for number, calendar in enumerate(self._calendars)
            for k in range(
                max(math.floor((begin + slack - calendar.first) / calendar.every) + 1, 0),
                math.floor((end + slack - calendar.first) / calendar.every) + 1,
            )
        )
        dates: list[tuple[float, list[int]]] = []
        for date, number in due:
            if dates and date - dates[-1][0] <= slack:
                dates[-1][1].append(number)
                dates[-1][1].sort()
            else:
                dates.append((end if date >= end - slack else date, [number]))
        return dates if dates and dates[-1][0] == end else [*dates, (end, [])]

    def _stepped(
        self,
        vector: Complexes,
        functionals: Complexes,
        begin: float,
        end: float,
        offsets: Floats,
        slack: float,
    ) -> _Stepped:
        total, twice = np.zeros((2, functionals.shape[1]), dtype=complex)
        within = np.zeros((2, len(total), len(offsets)), dtype=complex)
        now = begin

        def note_the_present() -> None:
            if (here := np.abs(offsets - now) <= slack).any():
                rates = self._between.at_once(vector, functionals[0])
                within[:, :, here] = np.array([rates, total])[..., None]

        for date, due in self._dates(begin, end, slack):
            note_the_present()
            inside = (offsets > now + slack) & (offsets < date - slack)
            spend(_WORK_OF_A_DATE)
            if date > now and vector.any():
                vector, earned = self._flowed(vector, functionals[0], date - now, offsets[inside] - now)
                within[0][:, inside], within[1][:, inside] = (
                    earned[0, :, :-1],
                    total[:, None] + earned[1, :, :-1],
                )
                total, twice = total + earned[1, :, -1], twice + (date - now) * total + earned[2, :, -1]
            else:
                within[1][:, inside], twice = total[:, None], twice + (date - now) * total
            vector, jumped = self._at_date(vector, functionals, due, date)
            total, now = total + jumped, date
        note_the_present()
        return _Stepped(vector, np.column_stack([total, twice, *within]))

    def _flowed(self, vector: Complexes, functionals: Complexes, length: float, inside: Floats) -> Trajectory:
        """The tensors after `length`, and the outputs at the times `inside` and at the end."""
        between, times = self._between, np.append(inside, length)
        entries = between.lasting
        has_paid = (
            len(entries) <= _MOST_DENSE and len(entries) ** 3 <= _CUBE_OF_A_DIRECTION * self._directions
        )
        if len(entries) <= _ALWAYS_DENSE or has_paid:
            model, whole = self._dense_model(functionals, length)
            after, before = np.zeros_like(vector), vector[entries]
            after[entries], earned = whole.states @ before, (whole.outputs @ before)[..., None]
            early = model.at(before[:, None], inside).outputs if len(inside) else earned[..., :0]
            return Trajectory(after, np.concatenate([early, earned], axis=2))
        # The shift is rounded, so that intervals of like length share one solver.
        space, small = between.space(vector, functionals, 2.0 ** np.ceil(np.log2(length)), rescales=True)
        states, earned = between.followed(space, small, times, min(self._dimensions, default=0))
        self._dimensions = [*self._dimensions[-1:], space.dimension]
        self._directions += space.dimension * (1 + len(inside) / _TIMES_OF_A_DIRECTION)
        return Trajectory(space.vectors(states)[0], earned)

    def _dense_model(self, functionals: Complexes, length: float) -> tuple[SmallModel, Trajectory]:
        key = functionals.tobytes(), float(f"{length:.13g}")
        if key not in self._dense:
            entries, shift = self._between.lasting, STEPS_IN_A_SPAN / length
            identity = np.zeros((self.expansion.size, len(entries)), dtype=complex)
            identity[entries, np.arange(len(entries))] = 1
            typical = self.expansion.entering(self._between.generator.alive.astype(float))
            images = shift * self._between.resolvent(shift, typical, len(entries)).solve(identity)
            model = SmallModel(images[entries], functionals @ images, 1 / shift)
            self._dense[key] = model, model.at(identity[entries], np.full(len(entries), length))
        return self._dense[key]

    def _at_date(
        self, vector: Complexes, functionals: Complexes, due: list[int], date: float
    ) -> tuple[Complexes, Complexes]:
        """The tensors after the calendars `due` have fired, in any order, and what that earns."""
        after, earned = self._in_turn(vector, functionals, due)
        if len(due) > 1 and not self._order_is_given:
            other, other_earned = self._in_turn(vector, functionals, due[::-1])
            turnover = np.abs(functionals[1:]).sum(0) @ np.abs(vector) + np.abs(earned) + _LEAST_TURNOVER
            states_differ = (np.abs(other - after) / np.abs(vector).max() > _SAME_RESULT).any()
            if states_differ or (np.abs(other_earned - earned) > _SAME_RESULT * turnover).any():
                first, second = (self._calendars[number].name for number in due[:2])
                raise ModelError(
                    f"The fixed times of {first!r} and {second!r} tie at {date:g}, and it matters which is "
                    "first. Make them differ, or write one transition that does both."
                )
        return after, earned

    def _in_turn(
        self, vector: Complexes, functionals: Complexes, due: list[int]
    ) -> tuple[Complexes, Complexes]:
        earned = np.zeros(functionals.shape[1], dtype=complex)
        for number in due:
            slots = vector + self._dropping @ vector
            vector, passing = self._between.settled(self._jumping[number] @ slots)
            earned += functionals[1 + number] @ slots + functionals[0] @ passing
        return vector, earned

    @functools.cached_property
    def _dropping(self) -> Sparse:
        return assembled(self.expansion.drops, (self.expansion.size,) * 2)

    @functools.cached_property
    def _jumping(self) -> list[Sparse]:
        expansion, generator = self.expansion, self._between.generator
        going_on = [r for r, ends in zip(expansion.readings, generator.ends, strict=True) if not ends]
        matrices = []
        for number in range(len(self._calendars)):
            feeds = [expansion.feed(r) for r in going_on if r.jump.calendar == number]
            # A state that lacks the calendar's timer stays as it is.
            having = np.zeros(len(generator.alive) + 1, dtype=bool)
            having[[-1, *(r.jump.src for r in expansion.readings if r.jump.calendar == number)]] = True
            idle = np.flatnonzero(~having[expansion.state_of])
            feeds.append(Entries(idle, idle, np.ones(len(idle), dtype=complex), (expansion.size,) * 2))
            matrices.append(assembled(feeds, (expansion.size,) * 2))
        return matrices


def _offsets(t: Floats, counts: Floats, period: float) -> tuple[Floats, Ints]:
    """The distinct times since so many periods, and the place of each among them."""
    offsets, place = np.unique(np.maximum(t - counts * period, 0), return_inverse=True)
    # A quadrature has the same nodes in every period, but for rounding.
    grains = np.floor(offsets / (_TIME_ROUNDING * (t.max() or 1.0)))
    is_new = np.diff(grains, prepend=-1) > 0
    return offsets[is_new], (np.cumsum(is_new) - 1)[place]


def _powers(matrix: Complexes, start: Complexes, counts: Floats) -> tuple[Complexes, Complexes]:
    """For each count k, as columns: the k-th power of `matrix` times `start`, and the sum of those before."""
    states = np.repeat(start, len(counts), axis=1)
    sums, partial = np.zeros_like(states), np.eye(len(matrix), dtype=complex)
    while counts.any():
        odd = counts % 2 == 1
        sums[:, odd] += partial @ states[:, odd]
        states[:, odd] = matrix @ states[:, odd]
        matrix, partial, counts = matrix @ matrix, partial + partial @ matrix, counts // 2
    return states, sums
