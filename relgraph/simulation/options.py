"""The options that every call which may estimate has in common."""

import time
from concurrent.futures import Executor

import attrs
import numpy as np

from relgraph._support.parallel import require_executor
from relgraph._support.validation import is_number
from relgraph.errors import ArgumentError
from relgraph.policy import MOST_SECONDS, Policy, Simulates
from relgraph.simulation.event_loop.simulator import event_loop
from relgraph.simulation.seeds import as_seed


@attrs.frozen(eq=False)
class Options:
    """Those of `Model.estimate`. A bad one is refused, without drawing from a generator."""

    rtol: float
    seed: int | np.random.Generator | None
    max_seconds: float = MOST_SECONDS
    executor: Executor | None = None

    def __attrs_post_init__(self) -> None:
        if not is_number(self.rtol) or not 0 < self.rtol < 1:
            raise ArgumentError(f"rtol is {self.rtol!r}. It must be between 0 and 1, such as 0.01.")
        if not is_number(self.max_seconds) or not self.max_seconds > 0:
            raise ArgumentError(
                f"max_seconds is {self.max_seconds!r}. It must be a number above 0, or inf for no limit."
            )
        require_executor(self.executor)
        if not isinstance(self.seed, np.random.Generator):
            as_seed(self.seed)

    def from_now(self) -> Policy:
        """The policy that simulates all until the time is up. Compiling the simulator does not count."""
        event_loop()
        return Policy(
            simulates=Simulates.ALWAYS,
            rtol=float(self.rtol),
            seed=as_seed(self.seed),
            executor=self.executor,
            deadline=time.monotonic() + self.max_seconds,
        )
