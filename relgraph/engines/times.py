"""From the times of a query, in any order and with the long run among them, to those that a solver takes."""

from collections.abc import Callable

import numpy as np

from relgraph._support.arrays import Floats
from relgraph.laws import Law
from relgraph.query import MissionQuery, Query, RewardQuery
from relgraph.solvers.solution import Mode, Solution, joined
from relgraph.structure import Structure


def long_run_solution(
    values: float | Floats, relative_error: float, method: str = "balance equations"
) -> Solution:
    """Values that have the same relative error. A flat array is one row."""
    row = np.array(values, dtype=float, ndmin=2)
    return Solution(row, np.where(np.isfinite(row), np.abs(row), 0.0) * relative_error, method)


def discounted_time(t: Floats, discount: float) -> Floats:
    """What a constant rate of 1 earns by each time."""
    return -np.expm1(-discount * t) / discount if discount else t


def at_a_steady_rate(query: Query, rate: float, error: float) -> tuple[Floats, Floats]:
    """The values and errors at a query's times, from a long-run value that holds at all of them."""
    spans = np.ones((len(query.t), 1))
    if isinstance(query, RewardQuery) and query.mode is Mode.TOTAL:
        spans = discounted_time(query.t, query.discount)[:, None]
    return rate * spans if rate else np.zeros(spans.shape), error * np.nan_to_num(spans, posinf=0)


def over_time(
    t: Floats,
    finite: Callable[[Floats], Solution],
    limit: Callable[[], Solution],
    columns: int = 1,
) -> Solution:
    """A row for each of the flat times `t`. `finite` gets the distinct finite ones in order."""
    times, place = (t, slice(None)) if (t[1:] > t[:-1]).all() else np.unique(t, return_inverse=True)
    count = int(np.isfinite(times).sum())
    parts = [finite(times[:count])] if count else []
    return joined([*parts, limit()] if count < len(times) else parts, columns, place)


def over_requirements(
    query: MissionQuery,
    structure: Structure,
    within: Callable[[Floats], Solution],
    throughout: Callable[[], Solution],
) -> Solution:
    """A mission's chance for each requirement.

    `within` gets those inside the window, in order. `throughout` is the chance of no failure in all of it.
    """
    window, (distinct, place) = query.length, np.unique(query.t, return_inverse=True)
    # Passing through a down state in no time breaks a spell, but costs no up time.
    laws = (timer.law for timers in structure.timers.values() for timer in timers)
    is_unbroken = query.kind == "continuous" or not any(map(_may_take_no_time, laws))
    inner = distinct[(distinct > 0) & ((distinct < window) if is_unbroken else (distinct <= window))]
    parts = [Solution(np.ones((int((distinct == 0).sum()), 1)), np.zeros(1), "")]
    if len(inner):
        parts.append(within(inner))
    if is_unbroken and window and window in distinct:
        parts.append(throughout())
    parts.append(Solution(np.zeros((int((distinct > window).sum()), 1)), np.zeros(1), ""))
    return joined(parts, 1, place)


def _may_take_no_time(law: Law) -> bool:
    return law._start() == 0 and 0 in law._atoms()[0]
