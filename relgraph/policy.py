"""When a model may simulate, and how precise and how long that may be."""

import enum
import math
import time
from concurrent.futures import Executor

import attrs

# With simulate=True a measure gives up after a minute. The work runs out a little sooner on a usual machine,
# so that even a number which falls short is the same each time.
MOST_SECONDS, MOST_WORK = 60.0, 50.0


class Simulates(enum.Enum):
    """When a measure is simulated."""

    NEVER = enum.auto()
    IF_REFUSED = enum.auto()  # as in summary(simulate=True)
    IF_QUICKER = enum.auto()  # as in compile(simulate=True)
    ALWAYS = enum.auto()  # as in estimate


@attrs.frozen(eq=False, kw_only=True)
class Policy:
    """How a model gets its answers. Work is in the unit of `_support.work`, about a second.

    Attributes
    ----------
    rtol, seed, executor
        As for `Model.estimate`.
    patience
        A solver that needs no more work than this is used at its full accuracy, even if it is not quickest.
    most_work, seconds
        The limits of one query.
    deadline, queries
        In place of `seconds`: a time on the monotonic clock, and how many queries share the time until then.
    shares_runs
        Whether all long-run measures of outages come from the same runs, as those of a summary do.
    shows_intervals
        Whether the user sees each interval, so that one which is merely wide needs no warning.
    is_for_the_eye
        Whether all values of a curve are held only to the error that its largest may have, as in a plot.
    """

    simulates: Simulates = Simulates.NEVER
    rtol: float = 0.01
    seed: int = 0
    executor: Executor | None = None
    patience: float = 1.0
    most_work: float = math.inf
    seconds: float = MOST_SECONDS
    deadline: float | None = None
    queries: int = 1
    shares_runs: bool = False
    shows_intervals: bool = False
    is_for_the_eye: bool = False

    @property
    def may_simulate(self) -> bool:
        """Whether an answer may come from a simulation."""
        return self.simulates is not Simulates.NEVER

    @property
    def takes_the_quickest(self) -> bool:
        """Whether `rtol` is all that is promised, by a solver too."""
        return self.simulates is Simulates.IF_QUICKER

    def with_part_of_the_time(self, parts: int) -> "Policy":
        """With the first of so many equal parts of the time until its deadline, if it has one."""
        if self.deadline is None:
            return self
        now = time.monotonic()
        return attrs.evolve(self, deadline=now + (self.deadline - now) / parts)


SOLVE_ONLY = Policy()
