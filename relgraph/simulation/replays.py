"""Questions about any times, answered by replaying a batch. Times are distinct and in order."""

from collections.abc import Iterator

import attrs
import numpy as np

from relgraph._support.arrays import Floats, Ints
from relgraph.simulation.batches import Batch
from relgraph.simulation.estimate import Moments
from relgraph.simulation.walk import Stays

# A value is held for each run and time, so many times take several replays.
_MOST_CELLS = 2**21


@attrs.frozen(eq=False)
class PathReward:
    """Earned per unit time in each state and per firing of each edge; time u counts exp(-discount u)."""

    state: Floats
    edge: Floats
    discount: float = 0.0

    def duration(self, began: Floats | float, length: Floats) -> Floats:
        """The discounted length of these intervals."""
        if not self.discount:
            return length
        return np.asarray(np.exp(-self.discount * began) * -np.expm1(-self.discount * length) / self.discount)


def occupancy(batch: Batch, times: Floats, classes: Ints, count: int) -> Ints:
    """By time and class, how many runs are in a state of that class."""
    changes = np.zeros((len(times) + 1) * count, dtype=np.int64)
    for stays, seen, first, end in _crossings(batch, times):
        own = classes.take(stays.state.take(seen))
        np.add.at(changes, first * count + own, 1)
        np.add.at(changes, end * count + own, -1)
    return changes.reshape(-1, count)[:-1].cumsum(axis=0)


def earnings(batch: Batch, times: Floats, reward: PathReward) -> Moments:
    """The moments of what a run has earned by each time."""
    parts = _parts(len(times), _MOST_CELLS // batch.size)
    return Moments.side_by_side([Moments.of(_earned(batch, times[part], reward)) for part in parts])


def up_throughout(batch: Batch, starts: Floats, ends: Floats) -> Ints:
    """How many runs are up throughout each interval. These need not be distinct or in order."""
    counts = []
    for part in _parts(len(starts), _MOST_CELLS // batch.size):
        times, place = np.unique([starts[part], ends[part]], return_inverse=True)
        first, last = _spell_numbers(batch, times)[place.reshape(2, -1)]
        counts.append(((first > 0) & (first == last)).sum(axis=1))
    return np.concatenate(counts)


def _parts(count: int, size: int) -> list[slice]:
    return [slice(first, first + size) for first in range(0, count, size)]


def _crossings(batch: Batch, times: Floats) -> Iterator[tuple[Stays, Ints, Ints, Ints]]:
    """Each step up to the last time, which of its stays are seen, and the range of times that see each."""
    passed, upcoming = np.zeros(batch.size, dtype=np.intp), np.append(times, np.inf)
    everyone = np.arange(batch.size)
    for stays in batch.stays():
        first = passed[stays.runs]
        if first.min() == len(times):
            return
        seen = (upcoming.take(first) < stays.until).nonzero()[0]
        end = np.searchsorted(times, stays.until.take(seen))
        yield stays, seen, first.take(seen), end
        passed[everyone[stays.runs].take(seen)] = end


def _pairs(seen: Ints, first: Ints, end: Ints) -> tuple[Ints, Ints]:
    """A stay and a time for each time that sees a stay."""
    counts = end - first
    return np.repeat(seen, counts), np.arange(counts.sum()) + np.repeat(end - np.cumsum(counts), counts)


def _earned(batch: Batch, times: Floats, reward: PathReward) -> Floats:
    values, so_far = np.zeros((len(times), batch.size)), np.zeros(batch.size)
    everyone, per_firing = np.arange(batch.size), np.append(reward.edge, 0.0)
    for stays, *crossed in _crossings(batch, times):
        rate, (stay, time) = reward.state.take(stays.state), _pairs(*crossed)
        run, began = everyone[stays.runs].take(stay), stays.began.take(stay)
        part = reward.duration(began, np.maximum(times.take(time) - began, 0.0))
        values[time, run] = so_far.take(run) + rate.take(stay) * part
        length = np.minimum(stays.length, 2 * times[-1])
        firing = per_firing.take(stays.edge)
        if reward.discount:
            firing *= np.exp(-reward.discount * (stays.began + length))
        so_far[stays.runs] += rate * reward.duration(stays.began, length) + firing
    return values


def _spell_numbers(batch: Batch, times: Floats) -> Ints:
    """By time and run, the number of the up spell from 1, or 0 if the run is down."""
    numbers, current = np.zeros((len(times), batch.size), dtype=np.int32), np.ones(batch.size, dtype=np.int32)
    everyone, tables = np.arange(batch.size), batch.tables
    for stays, *crossed in _crossings(batch, times):
        stay, time = _pairs(*crossed)
        run = everyone[stays.runs].take(stay)
        numbers[time, run] = current.take(run) * tables.structure.up.take(stays.state.take(stay))
        current[stays.runs] += tables.failure.take(stays.edge)
    return numbers
