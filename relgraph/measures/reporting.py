"""Between a caller's times and a solver's, and the warning when a promise is not met."""

from collections.abc import Callable

import attrs
import numpy as np

from relgraph.arrays import Floats
from relgraph.solvers.solution import LONG_RUN_ERROR, Accuracy, Solution, joined
from relgraph.user_warnings import warn_inaccurate


def long_run_solution(
    values: float | Floats, relative_error: float, method: str = "balance equations"
) -> Solution:
    """One row of values that share a relative error."""
    row = np.array(values, dtype=float, ndmin=2)
    return Solution(row, np.where(np.isfinite(row), np.abs(row), 0.0) * relative_error, method)


def over_time(
    t: Floats,
    finite: Callable[[Floats], Solution],
    limit: Callable[[], Solution],
    columns: int = 1,
) -> Solution:
    """A row for each of the flat times `t`. `finite` gets the distinct finite ones in order."""
    times, place = np.unique(t, return_inverse=True)
    count = int(np.isfinite(times).sum())
    parts = [finite(times[:count])] if count else []
    return joined([*parts, limit()] if count < len(times) else parts, columns, place)


def checked(
    measure: str, t: Floats, found: Solution, accuracy: Accuracy, top: float | None = np.inf
) -> Solution:
    """Warn if any value is less accurate than promised, and keep all from 0 to `top` unless that is None."""
    allowed = np.where(
        found.excused, Accuracy(accuracy.absolute).allowed(found.values), accuracy.allowed(found.values)
    )
    allowed[np.isinf(t)] = LONG_RUN_ERROR * np.abs(found.values[np.isinf(t)]) + 1e-300
    missed = ~(found.error <= allowed) & ~((found.error == 0) & np.isnan(found.values))
    if missed.any():
        with np.errstate(all="ignore"):
            row, column = np.unravel_index(
                np.argmax(np.where(missed, found.error / allowed, 0)), missed.shape
            )
        where = "" if np.isinf(t[row]) else f" at {t[row]:.12g}"
        others = int(missed.any(axis=1).sum()) - 1
        warn_inaccurate(
            f"{measure}{where} is {found.values[row, column]:.10g} with an estimated error of "
            f"{found.error[row, column]:.1e}, more than the {allowed[row, column]:.1e} promised"
            + (f"; so are the errors at {others} more times." if others else ".")
        )
    return found if top is None else attrs.evolve(found, values=np.clip(found.values, 0, top))


def checked_mean(measure: str, value: float, relative_error: float) -> float:
    """A long-run measure or a mean, after a warning if it has fewer than nine digits."""
    found = long_run_solution(value, relative_error)
    return float(checked(measure, np.array([np.inf]), found, Accuracy(LONG_RUN_ERROR), None).values[0, 0])
