"""Times for many timers at once, whatever their laws."""

import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph.simulation.tables import EXPONENTIAL, FIRST_LAW, NO_TIME, Tables

# Finite, so that it can be subtracted from.
NEVER = 1e300
_MOST_IN_STOCK = 2**20
_MOST_IN_STOCK_PER_LAW = 2048


class Draws:
    """Draws from one stream. Each law keeps a stock, as some take as long for one time as for a thousand."""

    def __init__(self, tables: Tables, rng: np.random.Generator) -> None:
        self._tables, self._rng = tables, rng
        self._stock: dict[int, Floats] = {}
        self._least = min(_MOST_IN_STOCK_PER_LAW, _MOST_IN_STOCK // max(len(tables.laws), 1))

    def times(self, timer: Ints) -> Floats:
        """A new time for each timer."""
        flat = timer.ravel()
        times = np.empty(len(flat))
        for source, own in self._by_source(flat):
            if source == NO_TIME:
                times[own] = NEVER
            elif source == EXPONENTIAL:
                rate = self._tables.rate.take(flat[own])
                times[own] = self._rng.standard_exponential(len(rate)) / rate
            else:
                times[own] = self._from_law(source - FIRST_LAW, len(flat[own]))
        return times.reshape(timer.shape)

    def are_fixed(self, timer: Ints, times: Floats) -> Bools:
        """Whether each time is one of the fixed values of its timer's law."""
        flat, fixed = times.ravel(), np.zeros(times.size, dtype=bool)
        for source, own in self._by_source(timer.ravel()):
            if source >= FIRST_LAW and len(atoms := self._tables.atoms[source - FIRST_LAW]):
                fixed[own] = atoms.take(np.searchsorted(atoms, flat[own]), mode="clip") == flat[own]
        return fixed.reshape(times.shape)

    def _by_source(self, timer: Ints) -> list[tuple[int, Ints | slice]]:
        source = self._tables.source.take(timer)
        lowest, highest = int(source.min()), int(source.max())
        if lowest == highest:
            return [(lowest, slice(None))]
        if highest - lowest < 6:
            return [(number, (source == number).nonzero()[0]) for number in range(lowest, highest + 1)]
        order, counts = np.argsort(source, kind="stable"), np.bincount(source)
        ends = np.cumsum(counts)
        return [(n, order[ends[n] - counts[n] : ends[n]]) for n in np.flatnonzero(counts).tolist()]

    def _from_law(self, number: int, count: int) -> Floats:
        law = self._tables.laws[number]
        if count >= self._least:
            return law._sample(count, self._rng)
        stock = self._stock.get(number)
        if stock is None or len(stock) < count:
            stock = law._sample(self._least, self._rng)
        self._stock[number] = stock[count:]
        return stock[:count]
