"""The dates of one period, and the instants and kinks that they and the fixed times lead to."""

import heapq
import math

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph._support.caching import cached_property
from relgraph.kernel.process import Process
from relgraph.solvers.collocation.curves import Layout
from relgraph.solvers.collocation.mesh import NARROWEST, SAME_INSTANT, Unsuitable
from relgraph.solvers.collocation.roughness import Kinks
from relgraph.solvers.renewal.fixed_times import atom_jumps

# Each instant takes a ladder of panels. More mean that the fixed times do not keep to the period.
_MOST_INSTANTS = 24
# Kinks are only candidates for edges. Each density on the way smooths one, and after so many none shows.
_MOST_KINKS, _MOST_SMOOTHINGS = 600, 6
# A stay that ends with so little chance within this fraction of its time scale passes on no kink at once.
_SLOW_ONSET, _EARLY = 1e-7, 0.5


@attrs.frozen(eq=False, slots=False)
class Schedule:
    """A `process`, whose profiles are here called *stays*, and the `dates` in (0, `period`] that recur.

    At date q, stay i ends and stay j begins with the chance `moves[q, i, j]`. A row of zeros says that the
    stay goes on. One that a date ends must hold a single state.

    Without dates, the period is that of a cycle of stays. Each round of it then ends `drift` later than the
    period on average, with the standard deviation `spread`.
    """

    process: Process
    period: float
    dates: Floats
    moves: Floats
    drift: float = 0.0
    spread: float = 0.0

    @cached_property
    def ends(self) -> Bools:
        """For each date and stay, whether the date ends it."""
        return np.asarray(self.moves.any(axis=2))

    @cached_property
    def layout(self) -> Layout:
        """What its columns are."""
        is_held = np.concatenate(
            [np.arange(profile.columns) < profile.held for profile in self.process.profiles]
        )
        return Layout(is_held, self.dates, self.process.bounds[:-1])

    @cached_property
    def _is_random(self) -> Bools:
        """Which stays can end at a time that has a density."""
        process = self.process
        flows = np.concatenate([profile.table.total for profile in process.profiles]) != 0
        columns = process.entries[0]
        return np.isin(np.arange(len(process.profiles)), process.period_of[columns[flows[columns]]])

    @property
    def is_unbounded(self) -> Bools:
        """Which stays can last any number of periods."""
        has_tail = np.array([profile.end not in profile.declared_breaks for profile in self.process.profiles])
        return np.asarray(has_tail & self._is_random & ~self.ends.any(axis=0))

    @property
    def has_rigid_cycle(self) -> bool:
        """Whether some stays of fixed lengths follow one another until a date ends one."""
        rigid = ~self._is_random
        links = self.process.links.toarray()[rigid][:, rigid]
        return bool(np.linalg.matrix_power(links, len(links)).any())

    def deadlines(self, stay: int, begun: Floats) -> Floats:
        """The first date that ends a stay after each time in [0, period], or inf."""
        dates = self.dates[self.ends[:, stay]]
        dates = np.concatenate([dates, dates + self.period, [np.inf]])
        return np.asarray(dates[np.searchsorted(dates, begun + SAME_INSTANT * self.period)])

    @cached_property
    def arrivals(self) -> list[tuple[float, int]]:
        """The instants in (0, period] at which a stay can begin with a positive chance, and that stay."""
        found = [(self.period, int(stay)) for stay in np.flatnonzero(self.process.start)]
        dated = ((float(self.dates[q]), int(stay)) for q, stay in np.argwhere(self.moves.any(axis=1)))
        found += [arrival for arrival in dated if arrival not in found]
        times = list(dict.fromkeys([self.period, *self.dates.tolist()]))
        for time, stay in found:
            deadline = self.deadlines(stay, np.array(time))
            for length, target, _ in atom_jumps(self.process, stay):
                if time + length > deadline + NARROWEST * self.period:
                    continue
                later = self._among(times, time + length)
                if self.ends[self.dates == later][:, [stay, target]].any():
                    raise Unsuitable("A fixed time ends at a date, and their order may matter.")
                if (later, target) not in found:
                    found.append((later, target))
            if len(times) > _MOST_INSTANTS:
                raise Unsuitable("The fixed times do not keep to one period.")
        return found

    def _among(self, times: list[float], time: float) -> float:
        """A time's place in the period, as one of `times`. A new one is added to them."""
        offset = time % self.period
        for known in times:
            if (gap := abs(math.remainder(offset - known, self.period))) <= SAME_INSTANT * self.period / 2:
                return known
            if gap <= NARROWEST * self.period:
                raise Unsuitable("Two instants are too close to be told apart.")
        times.append(offset)
        return offset

    @cached_property
    def instants(self) -> Floats:
        """The dates, the times of the arrivals and the end of the period, in order."""
        return np.unique([self.period, *self.dates, *(time for time, _ in self.arrivals)])

    @cached_property
    def kinks(self) -> Kinks:
        """The times in the period at which a curve may bend. The sharpest come first."""
        process, grain = self.process, NARROWEST * self.period
        steps = []
        for stay, profile in enumerate(process.profiles):
            targets = process.links.indices[slice(*process.links.indptr[stay : stay + 2])].tolist()
            early = profile.integral_to(np.array([_EARLY * profile.scale]))[0]
            begins = (
                [0.0] if profile.held == profile.columns or early[profile.held :].sum() > _SLOW_ONSET else []
            )
            smoothed = {(age, target, 1) for age in (*begins, *profile.delays.tolist()) for target in targets}
            fixed = {(age, target, 0) for age, target, _ in atom_jumps(process, stay)}
            steps.append(fixed | smoothed if self._is_random[stay] else fixed)
        queue = sorted((0, time % self.period, stay) for time, stay in self.arrivals)
        seen: set[tuple[int, int]] = set()
        found: dict[int, tuple[float, int]] = {}
        while queue and len(seen) < _MOST_KINKS and queue[0][0] <= _MOST_SMOOTHINGS:
            smoothings, time, stay = heapq.heappop(queue)
            if (key := (round(time / grain), stay)) not in seen:
                seen.add(key)
                found.setdefault(key[0], (time, smoothings))
                for age, target, more in steps[stay]:
                    heapq.heappush(queue, (smoothings + more, (time + age) % self.period, target))
        return Kinks(self.instants, *np.array(list(found.values())).T)
