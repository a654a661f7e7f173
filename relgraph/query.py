"""What an engine can be asked: a reward, a ratio of two, a first passage, sojourn times or a mission.

Queries are symbolic. They speak of being "up" or of a transition's name, so that an engine can answer
without listing the states of the system.
"""

import math
from collections.abc import Hashable
from typing import Any, Literal, TypeAlias

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph.solvers.solution import Accuracy, Mode

FOREVER = np.array([math.inf])
FOREVER.flags.writeable = False


@attrs.frozen(eq=False, slots=False)
class InitialCondition:
    """The model's own start; or `chances` of its states, with the `age` in one; or the stationary start."""

    chances: Floats | None = None
    age: float = 0.0
    stationary: bool = False

    @property
    def is_default(self) -> bool:
        """Whether nothing was given."""
        return self.chances is None and not self.stationary

    @property
    def is_from_new(self) -> bool:
        """Whether an assembly starts with everything new, or in the long run that follows from that."""
        return self.chances is None or bool(self.chances[0] == 1 and not self.age)


DEFAULT_START = InitialCondition()
STATIONARY_START = InitialCondition(stationary=True)


@attrs.frozen(eq=False)
class Firings:
    """A reward of 1 each time that a transition fires. It is as a user named it, or a mask of edges."""

    transition: Any


@attrs.frozen(eq=False)
class TimeIn:
    """A reward of 1 per unit time in the states of a mask."""

    states: Bools


@attrs.frozen
class OutputIs:
    """A reward of 1 per unit time while the output is at a level."""

    level: float


# "production" is the fraction of the demand that is met. "states" gives a column for each state.
Reward: TypeAlias = (
    Literal["up", "down", "failures", "repairs", "cost", "production", "states"] | Firings | TimeIn | OutputIs
)
PassageTime: TypeAlias = Literal["time_to_failure", "time_to_repair", "up_time", "down_time", "cycle_time"]
Statistic: TypeAlias = Literal["sf", "cdf", "pdf", "hazard", "mean", "var"]


@attrs.frozen(eq=False, kw_only=True)
class Query:
    """The answer has a row for each of the flat times `t`, which are in any order. inf is the long run.

    `integrated_to` says that the values serve only for integrals up to that time or beyond. Values before it
    then need no relative accuracy.
    """

    accuracy: Accuracy
    t: Floats = FOREVER
    start: InitialCondition = DEFAULT_START
    integrated_to: float = 0.0

    @property
    def key(self) -> Hashable:
        """Equal for queries that ask the same, whatever their accuracy."""
        return _as_key(self)


@attrs.frozen(eq=False, kw_only=True)
class RewardQuery(Query):
    """The rate of a reward at t, or its total or mean over [0, t]. Time u counts exp(-discount u).

    With `in_cycle`, time 0 is in the long run, at a date from which all calendars repeat together.
    """

    reward: Reward
    mode: Mode = Mode.RATE
    discount: float = 0.0
    in_cycle: bool = False

    @property
    def is_probability(self) -> bool:
        """Whether the answers lie from 0 to 1."""
        in_states = isinstance(self.reward, TimeIn | OutputIs) or self.reward in (
            "up",
            "down",
            "production",
            "states",
        )
        return in_states and self.mode is not Mode.TOTAL


@attrs.frozen(eq=False, kw_only=True)
class RatioQuery(Query):
    """The long-run rate of one reward over that of another. A `numerator` of None stands for 1."""

    numerator: Literal["up", "down", "failures"] | None
    denominator: Literal["up", "down", "failures"]


@attrs.frozen(eq=False, kw_only=True)
class PassageQuery(Query):
    """A statistic of the time until a failure or a repair. A mean or a variance has the one time inf."""

    passage: PassageTime
    statistic: Statistic


@attrs.frozen(eq=False, kw_only=True)
class SojournQuery(Query):
    """The mean time in each of `states` before leaving them all, with a row for each as the start."""

    states: Ints


@attrs.frozen(eq=False, kw_only=True)
class MissionQuery(Query):
    """The chance of being up throughout [t, t + length], for an "interval".

    Otherwise the chance, within [0, length], of an up time of at least t: "continuous", or in "total".
    """

    kind: Literal["interval", "continuous", "total"]
    length: float


def _as_key(value: object) -> Hashable:
    if isinstance(value, Query | InitialCondition | Firings | TimeIn):
        fields = (field.name for field in attrs.fields(type(value)) if field.name != "accuracy")
        return type(value), *(_as_key(getattr(value, name)) for name in fields)
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.tobytes()
    if isinstance(value, list | tuple):
        return tuple(map(_as_key, value))
    return value if isinstance(value, Hashable) else repr(value)
