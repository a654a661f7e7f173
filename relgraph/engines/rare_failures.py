"""Answers that rest on a chance smaller than the error of the fitted timers that give it."""

import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph.compiled import Compiled
from relgraph.engines.query_kinds import is_mean_time
from relgraph.errors import UnsupportedError
from relgraph.query import PassageQuery, Query, RewardQuery
from relgraph.solvers.solution import Mode, Solution

# With a larger relative error than this, one over a value may be off by any factor.
_NO_DIGIT = 0.5
# Over this many of a model's longest times, the first fits' error in the chance of a failure adds up to 1.
_FAR = 1e7


def lost_in_error(found: Solution) -> Bools:
    """Which fitted values may be 0 for all that their errors show, so that nothing can be divided by them."""
    return np.asarray(found.is_fitted & (found.error > _NO_DIGIT * np.fmax(found.values, 0)))


def is_divisor(query: Query) -> Bools:
    """As a column, which of the values asked for are a whole system's long-run rate of failures."""
    is_rate = isinstance(query, RewardQuery) and query.reward == "failures" and query.mode is Mode.RATE
    return np.asarray(np.isinf(query.t)[:, None] & (is_rate and not query.accuracy.is_aim))


def is_far(system: Compiled, t: Floats) -> Bools:
    """Which times are finite, and very many lives long."""
    is_finite = np.isfinite(t)
    return is_finite & (t > _FAR * system.prepared(_longest_time)) if is_finite.any() else is_finite


def with_a_digit(system: Compiled, query: Query, found: Solution) -> Solution:
    """A solution, unless it is a mean time, or the rate that mean times divide by, and is lost in its error.

    No finite error would be true of such a time, so it is refused.
    """
    lost, sizes = lost_in_error(found), np.abs(found.values)
    if is_mean_time(query):
        if lost.any():
            is_squared = isinstance(query, PassageQuery) and query.statistic == "var"
            raise _refusal(
                system, "leave not one digit of it known", sizes[lost] ** (0.5 if is_squared else 1)
            )
    elif (lost := lost & is_divisor(query)).any():
        most = (sizes + found.error)[lost]
        raise _refusal(
            system, f"show only that the rate of failures is below about {most.max():.0e}", 1 / most
        )
    return found


def _refusal(system: Compiled, finding: str, times: Floats) -> UnsupportedError:
    """`times` are the fits' guesses at the time to a failure."""
    reason = f"The fits of the timers that run together {finding}."
    if not is_far(system, times).any():
        return UnsupportedError(reason)
    return UnsupportedError(
        f"Failures are too rare. {reason}",
        remedy="For a bound on the risk, see the value and the stated error of model.unavailability()",
    )


def _longest_time(system: Compiled) -> float:
    return max([*system.periods, *(float(law.ppf(0.5)) for law in system.laws)])
