"""A start at an age that a fixed timer has already reached, as with an asset past its replacement age.

A fixed time is a schedule, and can be missed: the timer then fires at once. A random time that has been
outlasted shows that its distribution is wrong, and is refused.
"""

from typing import NamedTuple

import numpy as np

from relgraph._support.validation import number_faults, sum_faults
from relgraph.errors import ArgumentError
from relgraph.numerics.callables import vectorised
from relgraph.structure import Structure, Timer


class Overdue(NamedTuple):
    """The place, among its state's timers, of the one that fires at once; and its shares at that age."""

    place: int
    shares: tuple[float, ...]


def overdue(structure: Structure, state: int, age: float) -> Overdue | None:
    """The fixed timer that was due first, or None if the state's timers can all have lasted `age`."""
    timers = structure.timers.get(state, ())
    if not age or not timers:
        return None
    with np.errstate(all="ignore"):
        ended = [timer for timer in timers if not timer.law._sf(np.array([age]))[0] > 0]
    branching = timers[0].p is not None
    if not ended or (branching and len(ended) < len(timers)):
        return None

    def name(timer: Timer) -> str:
        return repr(structure.edge_name(timer.edges[0]))

    def refusal(reason: str) -> ArgumentError:
        return ArgumentError(
            f"age is {age:g}, but a stay in {structure.names[state]!r} does not last that long: {reason}. "
            "Give a smaller age, or start in the state that follows."
        )

    if branching:
        raise refusal("every branch is over by then, so the one that was drawn is unknown")
    for timer in ended:
        if timer.law._start() != timer.law._end():
            raise refusal(f"{name(timer)} is over by then, by its law {timer.law!r}")
    first, *later = sorted(ended, key=lambda timer: timer.law._end())
    running_on = {clock for edge in first.edges for clock in structure.carried.get(edge, ())}
    for timer in later:
        if timer.clock in running_on or timer.law._end() == first.law._end():
            raise refusal(f"both {name(first)} and {name(timer)} are overdue, and would fire together")
    shares = _shares_at(first, age)
    faults = [fault for share in shares for fault in number_faults("a share", share, "probability")]
    if faults := faults or sum_faults("the shares of its outcomes", sum(shares)):
        raise ArgumentError(
            f"age is {age:g}, so {name(first)} fires at once, but at that time {faults[0]} "
            "Mend its shares, or give a smaller age."
        )
    place = next(k for k, timer in enumerate(timers) if timer is first)
    return Overdue(place, tuple(share / sum(shares) for share in shares))


def _shares_at(timer: Timer, age: float) -> list[float]:
    return [float(vectorised(s)(np.array([age]))[0] if callable(s) else s) for s in timer.shares]
