"""The sources of outages, and the distribution of their numbers at each operating time."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from scipy import linalg, special

from relgraph._support.arrays import Floats, Ints
from relgraph._support.work import spend
from relgraph.laws import Law
from relgraph.laws.remaining import remaining
from relgraph.solvers.operating_time.epochs import (
    MOST_FAILURES,
    TOO_MANY_FAILURES,
    Run,
    cumulative_hazard,
    epochs,
    resolving,
    spread_of,
)
from relgraph.solvers.operating_time.precision import OutOfReach, Precision
from relgraph.solvers.operating_time.virtual_age import mean_run

# Each replacement is a break, with panels of its own.
MOST_REPLACEMENTS = 150
TOO_MANY_REPLACEMENTS = f"One of its parts is due for over {MOST_REPLACEMENTS} replacements by then."
# A Gaussian peak's spectrum is negligible from so many radians in its quartile range.
_RADIANS_IN_A_SPREAD = 8.0
# So many harmonics of a replacement's interval are enough to show that it still rings.
_HARMONICS = 2
# The work of each entry of a table that is interpolated, for each node of a panel.
_WORK_OF_AN_ENTRY = 2e-9
# A time this fraction after a date is past its rounding, and yet counts as that date.
JUST_AFTER = 4e-15
_NONE = np.zeros(0)

# From operating times to an array with the axes time, table and term. Table 0 has the chance of each term.
# Table 1 + k has the rate of outages of kind k, jointly with the term just before them.
Tables: TypeAlias = Callable[[Floats], Floats]


class Counts(NamedTuple):
    """A stream up to some time. A *term* is a row of `numbers`: how many outages of each kind there were.

    Term 0 has none. The last kind also comes at exactly the `dates`, with `chances`, from the terms `before`.
    """

    numbers: Ints
    at: Tables
    breaks: Floats
    dates: Floats = _NONE
    chances: Floats = _NONE
    before: Ints = np.zeros(0, dtype=np.intp)


class Stream(Protocol):
    """A counting process in operating time, of one or two kinds of outage."""

    def counts(self, end: float, precision: Precision) -> Counts:
        """Its tables up to `end`."""

    def long_run(self, precision: Precision) -> list[float]:
        """The rate of each kind in the long run, which must exist."""

    def expected(self, end: float) -> tuple[float, float]:
        """Roughly how many failures and how many replacements it has up to `end`."""

    def first_run(self) -> Law | None:
        """The time to its first failure from the moment after 0, were nothing replaced later."""

    def frequency(self, u: float) -> float:
        """A bound on the angular frequency at which its rates may ring from `u` on."""


class Schedule(NamedTuple):
    """A replacement at the operating time `first`, and after `every` more. It is a stream by itself."""

    first: float
    every: float

    def dates(self, end: float) -> Floats:
        """Those before `end`."""
        if end - self.first > MOST_REPLACEMENTS * self.every:
            raise OutOfReach(TOO_MANY_REPLACEMENTS)
        return self.first + self.every * np.arange(math.ceil((end - self.first) / self.every), dtype=float)

    def counts(self, end: float, precision: Precision) -> Counts:
        """Its tables up to `end`."""
        dates = self.dates(end)
        terms = np.arange(len(dates) + 1)

        def at(u: Floats) -> Floats:
            tables = np.zeros((len(u), 2, len(terms)))
            tables[np.arange(len(u)), 0, np.searchsorted(dates, u, side="right")] = 1
            return tables

        return Counts(terms[:, None], at, dates, dates, np.ones(len(dates)), terms[:-1])

    def long_run(self, precision: Precision) -> list[float]:
        """Its rate."""
        return [1 / self.every]

    def expected(self, end: float) -> tuple[float, float]:
        """It has only replacements."""
        return 0.0, end / self.every

    def first_run(self) -> None:
        """It has no failures."""

    def frequency(self, u: float) -> float:
        """That of its first harmonics."""
        return _HARMONICS * 2 * math.pi / self.every


class Failures(NamedTuple):
    """Those of one mode, from its present `age`.

    A repair leaves the share `wear` of the run before it, and the share `kept` of the virtual age at which
    that began. Each replacement of a `schedule` makes it new, and no failure moves their dates.
    """

    life: Law
    age: float = 0.0
    wear: float = 0.0
    schedule: Schedule | None = None
    kept: float = 1.0

    def counts(self, end: float, precision: Precision) -> Counts:
        """Its tables up to `end`."""
        if self.schedule is None or self.schedule.first >= end:
            return self._unreplaced(self.age, end, precision)
        (first, every), dates = self.schedule, self.schedule.dates(end)
        new = self._unreplaced(0.0, every, precision)
        old = self._unreplaced(self.age, first, precision) if self.age and first else new
        earlier, in_a_period = [np.ones(1)], new.at(np.array([every]))[0, 0]
        added = old.at(np.array([first]))[0, 0] if first else np.ones(1)
        for _ in dates:
            total, added = np.convolve(earlier[-1], added), in_a_period
            earlier.append(total[: np.flatnonzero(total > precision.negligible)[-1] + 1])
        if (terms := len(earlier[-1]) + max(len(new.numbers), len(old.numbers))) > MOST_FAILURES:
            raise OutOfReach(TOO_MANY_FAILURES)

        def at(u: Floats) -> Floats:
            tables, periods = np.zeros((len(u), 2, terms)), np.searchsorted(dates, u, side="right")
            for period in np.unique(periods).tolist():
                inside = periods == period
                local = new.at(_since(u[inside], dates[period - 1])) if period else old.at(u[inside])
                summed = local @ linalg.convolution_matrix(earlier[period], local.shape[2]).T
                tables[inside, :, : summed.shape[2]] = summed[:, :, :terms]
            return tables

        breaks = np.append(old.breaks[old.breaks < first], np.add.outer(dates, new.breaks))
        return Counts(np.arange(terms)[:, None], at, breaks)

    def _unreplaced(self, age: float, end: float, precision: Precision) -> Counts:
        first = remaining(self.life, age)
        if self._is_poisson:
            return _poisson(first, end, precision)
        later = Run(self.life, age=age, wear=self.wear) if self.wear else Run(self.life)
        mesh, densities = epochs([Run(first)], later, end, precision)
        rates = densities[:, 0]
        table = np.hstack([-np.diff(mesh.integrated(rates), axis=1, prepend=1.0), rates])

        def at(u: Floats) -> Floats:
            spend(_WORK_OF_AN_ENTRY * len(u) * table.shape[1] * mesh.order)
            tables = np.reshape(mesh.interpolation(u) @ table, (len(u), 2, -1))
            tables[:, 1, 0] = first._pdf(u)
            return tables

        breaks = np.add.outer(Run(first).breaks(end), later.breaks(end)).ravel()
        return Counts(np.arange(rates.shape[1])[:, None], at, breaks)

    @property
    def forgets(self) -> bool:
        """Whether its virtual age depends on all its runs, as under Kijima's type 2, and so has no tables."""
        return bool(self.wear) and self.kept < 1

    @property
    def _is_poisson(self) -> bool:
        return self.wear == 1 or self.life._rate() is not None

    def long_run(self, precision: Precision) -> list[float]:
        """One over its mean life, or its failures between two replacements over their interval."""
        if self.forgets:
            return [1 / mean_run(self.life, self.wear, precision)]
        if self.schedule is None or self.life._rate() is not None:
            return [1 / self.life._mean()]
        every = self.schedule.every
        if self._is_poisson:
            return [cumulative_hazard(self.life, np.array([every]))[0] / every]
        later = Run(self.life, wear=self.wear)
        mesh, densities = epochs([Run(self.life)], later, every, precision._replace(earliest=every))
        return [
            float(self.life._cdf(np.array([every]))[0] + (mesh.weights @ densities[:, 0, 1:]).sum()) / every
        ]

    def expected(self, end: float) -> tuple[float, float]:
        """A worn part fails at about the hazard of its virtual age."""
        span = min(end, self.schedule.every) if self.schedule else end
        if not self.wear:
            return end / span * _renewals(self.life, span), 0.0
        worn = (
            np.diff(cumulative_hazard(self.life, self.age + np.array([0.0, self.wear * span])))[0] / self.wear
        )
        return end / span * max(float(worn), _renewals(self.life, span)), 0.0

    def first_run(self) -> Law:
        """What is left of its life."""
        return remaining(self.life, self.age if self.schedule is None or self.schedule.first else 0.0)

    def frequency(self, u: float) -> float:
        """The peaks of later failures are wider."""
        return 0.0 if self._is_poisson else _ringing(self.life, u)


class ReplacedAtAge(NamedTuple):
    """A life that is renewed at a failure, or once it has run for `limit`. Its kinds are those two."""

    life: Law
    age: float
    limit: float

    def counts(self, end: float, precision: Precision) -> Counts:
        """Its tables up to `end`.

        After the first run, n failures and k replacements can come in C(n + k, k) orders, which all take the
        same time: that of the n runs that failed, and k times the limit.
        """
        due = max(self.limit - self.age, 0.0)
        dates, first = Schedule(due, self.limit).dates(end), Run(remaining(self.life, self.age), due)
        later, shifts = Run(self.life, self.limit), Schedule(0.0, self.limit).dates(end)
        lasts = float(self.life._sf(np.array([self.limit]))[0])
        first_lasts = float(first.law._sf(np.array([due]))[0]) if due else 1.0

        def orders(n: int | Ints, k: int | Ints) -> Floats:
            return np.asarray(special.binom(n + k, k) * lasts**k)

        def weights(n: int, u: Floats) -> Floats:
            most = np.maximum.accumulate(orders(n + 1, np.arange(len(shifts))))
            return np.asarray(most[np.searchsorted(shifts, end - u) - 1])

        mesh, densities = epochs([first, later], later, end, precision, weights)
        size = densities.shape[2]
        flat = densities.reshape(len(mesh.nodes), -1)
        table, n = np.hstack([flat, mesh.integrated(flat)]), np.arange(size)

        def shifted(u: Floats, run: int) -> tuple[Floats, Floats]:
            """The densities and distributions of 0, 1, ... later failures after a first run that failed.

            With `run` 1 it was replaced, at 0, so that its own distribution is a step.
            """
            spend(_WORK_OF_AN_ENTRY * len(u) * 4 * size * mesh.order)
            found = np.reshape(mesh.interpolation(u) @ table, (len(u), 2, 2, size))[:, :, run]
            found = np.pad(found, ((0, 0), (0, 0), (run, 1 - run)))
            found[:, 1, 0] += run * (u >= 0)
            found[u >= 0, 0, run] = (first, later)[run].density(u[u >= 0])
            return found[:, 0], found[:, 1]

        def at(u: Floats) -> Floats:
            tables = np.zeros((len(u), 3, size + 1, len(shifts) + 1))
            tables[:, 0, 0, 0] = np.where(u < due, first.law._sf(u), 0.0)
            tables[:, 1, 0, 0] = first.density(u)
            for run, origins, chance in ((0, shifts, 1.0), (1, dates, first_lasts)):
                density, total = shifted(_since(u, run * due), run)
                for k, origin in enumerate(origins[origins <= u.max()]):
                    due_density, due_total = shifted(_since(u, origin + self.limit), run)
                    running = total[:, :-1] - total[:, 1:] - lasts * due_total[:, :-1]
                    found = np.stack([running, density[:, 1:], lasts * due_density[:, :-1]], axis=1)
                    tables[:, :, 1 - run : size + 1 - run, k + run] += chance * orders(n, k) * found
                    density, total = due_density, due_total
            return tables.reshape(len(u), 3, -1)

        numbers = np.indices((size + 1, len(shifts) + 1)).reshape(2, -1).T
        within = np.append(later.breaks(self.limit), [*first.breaks(due), due])
        breaks = np.append(np.add.outer(shifts, within), np.add.outer(dates, later.breaks(self.limit)))
        before = np.arange(len(dates))
        return Counts(numbers, at, breaks, dates, np.asarray(first_lasts * lasts**before), before)

    def long_run(self, precision: Precision) -> list[float]:
        """The chance of each end of a run, over its mean length."""
        at_limit = np.array([self.limit])
        mesh = resolving(self.life, self.limit, precision._replace(earliest=self.limit))
        mean = float(mesh.weights @ self.life._sf(mesh.nodes))
        return [float(self.life._cdf(at_limit)[0]) / mean, float(self.life._sf(at_limit)[0]) / mean]

    def expected(self, end: float) -> tuple[float, float]:
        """A bound on each."""
        return _renewals(self.life, end), end / self.limit

    def first_run(self) -> Law:
        """What is left of its life."""
        return remaining(self.life, self.age if self.age < self.limit else 0.0)

    def frequency(self, u: float) -> float:
        """That of its failures or of its replacements."""
        return max(_ringing(self.life, u), Schedule(0.0, self.limit).frequency(u))


def _since(u: Floats, date: float) -> Floats:
    """It is 0 just after the date, to within rounding, where a density may be 0 and yet very steep."""
    return np.where((u >= date) & (u - date < 4 * JUST_AFTER * date), 0.0, u - date)


def _renewals(life: Law, span: float) -> float:
    return span / life._mean()


def _ringing(life: Law, u: float) -> float:
    median, spread = spread_of(life)
    return _RADIANS_IN_A_SPREAD / (spread * math.sqrt(max(u / median, 1.0)))


def _poisson(law: Law, end: float, precision: Precision) -> Counts:
    """Failures that come at the hazard of a life, whatever went before."""
    mean = float(cumulative_hazard(law, np.array([end]))[0])
    beyond = special.pdtrc(np.arange(MOST_FAILURES), mean) if mean < MOST_FAILURES else np.ones(1)
    if beyond[-1] > precision.negligible:
        raise OutOfReach(TOO_MANY_FAILURES)
    n = np.arange(np.argmax(beyond <= precision.negligible * min(mean, 1.0)) + 2)

    def at(u: Floats) -> Floats:
        spend(_WORK_OF_AN_ENTRY * len(u) * len(n) * precision.order)
        means = cumulative_hazard(law, u)[:, None]
        chances = np.exp(special.xlogy(n, means) - means - special.gammaln(n + 1))
        return np.stack([chances, chances * law._hazard(u)[:, None]], axis=1)

    return Counts(n[:, None], at, Run(law).breaks(end))
