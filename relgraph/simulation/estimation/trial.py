"""A trial: what to simulate for one question, and how its answer follows from the sums."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import attrs
import numpy as np
import numpy.typing as npt

from relgraph._support.arrays import Bools, Floats
from relgraph.simulation.event_loop.jobs import Job, Sums
from relgraph.simulation.subjects.subject import Subject

# Real or complex, as a derivative is taken by a step along the imaginary axis.
Numbers: TypeAlias = npt.NDArray[np.inexact[Any]]


@attrs.frozen(eq=False, kw_only=True)
class Trial:
    """What to simulate, and how to read it.

    Attributes
    ----------
    job, most_stretch
        The job for runs of so many times the least length; and how far that goes, unless there is a bias.
    features, statistic
        An array for each row, linear in its sums; and the values, from their mean. It must take complex
        numbers and stacks.
    bias
        The part of each value that may still be due to the start.
    are_chances, scale
        Whether the values lie from 0 to 1; and how much one event in every run would add to each.
    are_reciprocals
        Whether they are about one over a rate of rare events, as a long mean time is.
    channels, first_time
        The channels of the sums that the values are made of, and from when. They guide the splitting.
    divisor
        The feature that the values are divided by, if it counts rare events. A ratio would hide how few.
    floor
        A value below this is held only to the error that one of this size may have.
    small_beside
        Without a `floor`, it is this share of the largest value.
    holds_each
        Whether the floor is only for values whose event no run has had.
    is_certain
        Whether rows that all agree show that there is nothing else to see.
    """

    subject: Subject
    job: Callable[[float], Job]
    features: Callable[[Sums], Floats]
    statistic: Callable[[Numbers], Numbers]
    bias: Callable[[Floats], Floats] | None = None
    are_chances: bool | Bools = False
    scale: float | Floats = math.inf
    are_reciprocals: bool | Bools = False
    channels: tuple[int, ...] = ()
    first_time: Callable[[Job], float] = lambda job: 0.0
    most_stretch: float = 1.0
    divisor: int | None = None
    floor: float = 0.0
    is_certain: bool = False
    small_beside: float = 1e-3
    holds_each: bool = False
