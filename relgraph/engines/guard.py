"""The guard that every result passes: a warning if it is impossible, or misses its promise."""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph._support.user_warnings import warn_inaccurate
from relgraph.solvers.solution import LONG_RUN_ERROR, NEGLIGIBLE, Accuracy, Solution

# What a few operations may add to a value beyond its estimated error.
_ROUNDING = 1e-14
_UNDERFLOW = 1e-300
# A simulated value is impossible only if it is so many of its margins past what can be.
_MARGINS_TO_ALARM = 2.0


def checked(
    measure: str,
    t: Floats,
    found: Solution,
    accuracy: Accuracy,
    top: float | None = np.inf,
    *,
    trend: int = 0,
    exempt: Callable[[Bools], Bools] | None = None,
    allowed: Floats | None = None,
) -> Solution:
    """The one way out for every result: it warns of values that are impossible or not accurate enough.

    Values lie from 0 to `top`, unless that is None. A `trend` of 1 says that they never fall over time, and
    of -1 that they never rise. `exempt` gets a mask of the times that lack only relative accuracy, and says
    which of them need none. The errors that are `allowed` are by default those `promised`.
    """
    if np.shape(found.error) != found.values.shape:
        found = attrs.evolve(found, error=np.broadcast_to(found.error, found.values.shape))
    if _is_possible(measure, t, found, top, trend):
        allowed = promised(t, found.values, accuracy) if allowed is None else allowed
        _warn_of_misses(measure, t, found, allowed, accuracy.absolute, exempt)
    return found if top is None else attrs.evolve(found, values=np.clip(found.values, 0, top))


def promised(t: Floats, values: Floats, accuracy: Accuracy, exact_limit: bool = True) -> Floats:
    """The error that each value may have. With `exact_limit`, those at t = inf are held to nine digits."""
    allowed = accuracy.allowed(values)
    if exact_limit:
        allowed[np.isinf(t)] = LONG_RUN_ERROR * np.abs(values[np.isinf(t)]) + _UNDERFLOW
    return allowed


def checked_estimate(measure: str, t: Floats, found: Solution, top: float | None, trend: int = 0) -> Solution:
    """The same for simulated values, whose precision has been judged. Intervals keep to what is possible."""
    assert found.interval is not None
    alarming = attrs.evolve(found, values=np.nan_to_num(found.values), error=_MARGINS_TO_ALARM * found.error)
    _is_possible(measure, t, alarming, top, trend)
    if found.interval.caveat:
        warn_inaccurate(f"The estimate of {measure} {found.interval.caveat}")
    if top is None:
        return found
    values, low, high = (
        np.clip(part, 0, top) for part in (found.values, found.interval.low, found.interval.high)
    )
    return attrs.evolve(found, values=values, interval=found.interval._replace(low=low, high=high))


def _is_possible(measure: str, t: Floats, found: Solution, top: float | None, trend: int) -> bool:
    """It warns if not."""
    if breach := _out_of_range(t, found, top) or _against_trend(t, found, trend):
        warn_inaccurate(f"{measure}{breach} So its error is larger than was estimated.")
    return not breach


def check_each(names: Sequence[str], t: float, found: Solution, accuracy: Accuracy) -> None:
    """One warning for the worst of several small probabilities that miss the promise of a finite time.

    `found` has a row for each of `names`. One that is NaN is left to the caller to explain.
    """
    values, error = found.values[:, 0], found.error[:, 0]
    allowed = (
        np.maximum(accuracy.fitted * values, NEGLIGIBLE) if found.is_fitted else accuracy.allowed(values)
    )
    excess = np.where(np.isnan(values), 0.0, np.nan_to_num(error, nan=np.inf) / allowed)
    if missed := int((excess > 1).sum()):
        worst = int(np.argmax(excess))
        warn_inaccurate(
            _miss(names[worst], t, values[worst], error[worst], allowed[worst])
            + (f"; so are the errors of {missed - 1} more." if missed > 1 else ".")
        )


def _miss(measure: str, t: float, value: float, error: float, allowed: float) -> str:
    return (
        f"{measure}{_at(t)} is {value:.10g} with an estimated error of {error:.1e}, "
        f"more than the {allowed:.1e} promised"
    )


def _at(t: float) -> str:
    return "" if np.isinf(t) else f" at {t:.12g}"


def _out_of_range(t: Floats, found: Solution, top: float | None) -> str | None:
    if top is None:
        return None
    above = found.values > top * (1 + _ROUNDING) + found.error
    outside = above | (found.values < -found.error - _UNDERFLOW)
    if not outside.any():
        return None
    row, column = np.argwhere(outside)[0]
    bound = f"above {top:g}" if above[row, column] else "below 0"
    return f"{_at(t[row])} came out as {found.values[row, column]:.15g}, but it cannot be {bound}."


def _against_trend(t: Floats, found: Solution, trend: int) -> str | None:
    if not trend or len(t) < 2:
        return None
    order = np.argsort(t, kind="stable")
    values = trend * found.values[order, 0]
    slack = found.error[order, 0] + _ROUNDING * np.nan_to_num(np.abs(values), posinf=0) + _UNDERFLOW
    with np.errstate(invalid="ignore"):
        least = values - slack
        wrong = np.flatnonzero(values + slack < np.fmax.accumulate(least))
    if not len(wrong):
        return None
    earlier, later = order[np.nanargmax(least[: wrong[0]])], order[wrong[0]]
    return (
        f" goes from {found.values[earlier, 0]:.15g} at {t[earlier]:.12g} to {found.values[later, 0]:.15g} "
        f"at {t[later]:.12g}, but it cannot {'fall' if trend > 0 else 'rise'}."
    )


def _warn_of_misses(
    measure: str,
    t: Floats,
    found: Solution,
    allowed: Floats,
    tol: float,
    exempt: Callable[[Bools], Bools] | None,
) -> None:
    missed = ~(found.error <= allowed) & ~((found.error == 0) & np.isnan(found.values))
    if exempt is not None and missed.any():
        within_tol = missed[:, 0] & np.isfinite(t) & (found.error[:, 0] <= tol)
        if within_tol.any():
            missed[:, 0] &= ~exempt(within_tol)
    if not missed.any():
        return
    with np.errstate(all="ignore"):
        worst = np.argmax(np.where(missed, found.error / allowed, 0))
    row, column = np.unravel_index(worst, missed.shape)
    others, value = int(missed.any(axis=1).sum()) - 1, found.values[row, column]
    if np.isnan(value):
        more = f", nor at {others} more times" if others else ""
        warn_inaccurate(f"{measure}{_at(t[row])} could not be computed{more}. It is given as NaN.")
        return
    warn_inaccurate(
        _miss(measure, t[row], value, found.error[row, column], allowed[row, column])
        + (f"; so are the errors at {others} more times." if others else ".")
    )
