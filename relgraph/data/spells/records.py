"""Changes of state and spells as arrays, and how changes are cut into spells."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints

# In a log of outages, the state between them.
BETWEEN = 0
# In place of the next state, for a spell that was still running when observation ended.
CENSORED = -1
# In place of a state, before a unit's first row. Only `fit` knows which states are up.
UNSTATED = -2
# In place of a state, while a unit is not observed.
UNSEEN = -3


class Changes(NamedTuple):
    """Each unit enters a state at a time."""

    unit: Ints
    time: Floats
    state: Ints


class Spells(NamedTuple):
    """Spells by unit and time. A `first` spell was under way when observation began."""

    unit: Ints
    state: Ints
    start: Floats
    length: Floats
    # The next state, or `CENSORED`.
    following: Ints
    first: Bools

    def where(self, kept: Bools) -> Spells:
        """Some of the spells."""
        return self if kept.all() else self.rows(np.flatnonzero(kept))

    def rows(self, positions: slice | Ints) -> Spells:
        """The spells at these positions."""
        return Spells._make(values[positions] for values in self)

    def opening(self) -> Bools:
        """Which spells are the earliest of their unit."""
        return np.asarray(np.diff(self.unit, prepend=-1) != 0)

    def counts(self) -> dict[str, int]:
        """The numbers of the spells that need special treatment."""
        censored = self.following == CENSORED
        return {
            "zero-length spells": int(((self.length == 0) & ~censored).sum()),
            "censored spells": int(censored.sum()),
            "first spells": int(self.first.sum()),
        }


class Window(NamedTuple):
    """Each unit's start and end of observation, and those in words."""

    since: Floats
    until: Floats
    words: str


def spells_of(changes: Changes, window: Window, before: int | None) -> Spells:
    """Cut ordered changes to each unit's window. `before` is the state until a unit's first change."""
    (unit, time, state), since, until = changes, window.since, window.until
    if before is not None:
        everyone = np.arange(len(since))
        at = np.searchsorted(unit, everyone)
        unit, time, state = (
            np.insert(unit, at, everyone),
            np.insert(time, at, -np.inf),
            np.insert(state, at, before),
        )
    end = np.where(np.append(unit[1:] == unit[:-1], False), np.roll(time, -1), np.inf)
    since, until = since[unit], until[unit]
    start = np.maximum(time, since)
    following = np.where(end <= until, np.roll(state, -1), CENSORED)
    length, first = np.minimum(end, until) - start, (time <= since) & (end > since)
    kept = ((end > since) | (time >= since)) & (time <= until)
    if (unseen := state == UNSEEN).any():
        # A gap in observation censors the spell before it, and the spell after it was under way when met.
        first |= np.roll(unseen & (length > 0) & (end < np.inf), 1) & (length > 0)
        kept &= ~unseen & ((following != UNSEEN) | (length > 0))
        following[following == UNSEEN] = CENSORED
    return Spells(unit, state, start, length, following, first).where(kept)


def visits_of(changes: Changes, window: Window) -> Spells:
    """The stretches from each visit in the window to the unit's next, with the states that the two found."""
    inside = (changes.time >= window.since[changes.unit]) & (changes.time <= window.until[changes.unit])
    unit, time, state = changes.unit[inside], changes.time[inside], changes.state[inside]
    pairs = Spells(unit[:-1], state[:-1], time[:-1], np.diff(time), state[1:], np.zeros_like(unit[1:], bool))
    return pairs.where(unit[1:] == unit[:-1])
