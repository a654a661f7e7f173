"""The check of the options that every call which may estimate has in common."""

from concurrent.futures import Executor

import numpy as np

from relgraph._support.parallel import require_executor
from relgraph._support.validation import is_number
from relgraph.errors import ArgumentError
from relgraph.simulation.seeds import as_seed


def require_options(
    rtol: float, seed: int | np.random.Generator | None, max_seconds: float, executor: Executor | None
) -> None:
    """Refuse a bad one, without loading the simulator or drawing from a generator."""
    if not is_number(rtol) or not 0 < rtol < 1:
        raise ArgumentError(f"rtol is {rtol!r}. It must be between 0 and 1, such as 0.01.")
    if not is_number(max_seconds) or not max_seconds > 0:
        raise ArgumentError(
            f"max_seconds is {max_seconds!r}. It must be a number above 0, or inf for no limit."
        )
    require_executor(executor)
    if not isinstance(seed, np.random.Generator):
        as_seed(seed)
