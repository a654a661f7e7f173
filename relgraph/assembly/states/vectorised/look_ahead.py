"""States far ahead of a deep and narrow search, as that of a standby block with very many copies is.

Breadth-first search takes a step for each failed copy. But the latest states then repeat earlier ones with
one more failure, and the pattern can be carried on. A guess is kept only if a kept state has a jump to it.
"""

import numpy as np

from relgraph._support.arrays import Bools, Ints
from relgraph.assembly.states.vectorised.events import Events
from relgraph.assembly.states.vectorised.numbering import HashIndex

# The most states in one repeat of the pattern. A wider search takes few enough steps as it is.
_LONGEST_PATTERN = 256
# A pattern is trusted after it has come this many times.
_REPEATS = 3


def rows_ahead(events: Events, states: HashIndex, done: int, most: int) -> Ints:
    """Up to `most` rows that can be reached. The states from number `done` on are still to be followed."""
    layout = events.layout
    latest = states.rows(max(states.size - _REPEATS * _LONGEST_PATTERN, 0), states.size)
    guesses = _carried_on(latest, most)
    # Only counts of failures may leave the range that has been met, or the rules might not apply to a guess.
    least, top = latest.min(axis=0), latest.max(axis=0)
    least[layout.failed], top[layout.failed] = 0, layout.counts
    guesses = _leading(guesses, ((least <= guesses) & (guesses <= top)).all(axis=1)).astype(layout.dtype)
    if not len(guesses):
        return guesses
    rows = np.vstack([states.rows(done, states.size), guesses])
    jumps, index = events.jumps(rows), HashIndex(rows[:1])
    numbers, entered = index.numbers(rows), index.numbers(jumps.rows)
    first_source = np.full(index.size, len(rows))
    np.minimum.at(first_source, entered, jumps.src)
    return _leading(guesses, (first_source[numbers] < np.arange(len(rows)))[-len(guesses) :])


def _leading(rows: Ints, is_good: Bools) -> Ints:
    """The rows before the first that is not good."""
    return rows[: np.argmin(np.append(is_good, False))]


def _carried_on(rows: Ints, count: int) -> Ints:
    """The next `count` rows, if the last ones each differ by the same step from one some way before."""
    rows = rows.astype(np.int64)
    for length in range(1, len(rows) // _REPEATS + 1):
        steps = rows[-(_REPEATS - 1) * length :] - rows[-_REPEATS * length : -length]
        if (steps == steps[0]).all():
            repeats, place = np.divmod(np.arange(count), length)
            return np.asarray(rows[-length:][place] + (1 + repeats[:, None]) * steps[0])
    return rows[:0]
