"""The promise of a method that fits the distributions: a relative error, on a probability's small side.

A fit has an absolute error too. So each kind of answer has a floor, below which no error is held against it.
"""

import numpy as np

from relgraph._support.arrays import Floats
from relgraph.query import MissionQuery, PassageQuery, Query, RewardQuery

# For what measures a risk, such as an unavailability or an early unreliability.
_RISK = 1e-100
# The same for its complement, of which a float holds no more.
_ROUNDING = 4e-16
# For a tail that decays after far larger values, and for the ends of a mission's or a repair's distribution.
_TAIL = 1e-10
# The errors of an integrand's early octaves add up, so each may use one part in this many of the promise.
_EARLY_OCTAVES = 32


def allowed_if_fitted(query: Query, t: Floats, values: Floats) -> Floats:
    """The largest error of each value. The times `t` must broadcast against them."""
    size, relative = np.abs(values), query.accuracy.fitted
    if (floors := _floors(query)) is not None:
        small_side = np.minimum(size, np.abs(1 - size))
        is_risk = (size < 0.5) == _counts_failure(query)
        small_side = np.maximum(small_side, query.accuracy.beside * is_risk)
        return np.asarray(np.maximum(relative * small_side, np.where(size < 0.5, *floors)))
    if isinstance(query, PassageQuery) and query.statistic == "pdf":
        return np.asarray(np.maximum(relative * size, _TAIL / np.where(t > 0, t, np.inf)))
    return np.asarray(np.maximum(relative * size, _RISK))


def allowed_in_an_integrand(query: Query, t: Floats, values: Floats) -> Floats:
    """The same for values that are only integrated, with time as their last axis.

    An early value counts for as little as the time up to it does. A late survival counts against the area
    that it has had by then, even where it is weighted by the time, as for a variance.
    """
    size = np.fmax(np.abs(values), query.accuracy.beside * _counts_failure(query))
    with np.errstate(divide="ignore"):
        weight = np.where(t < query.integrated_to, query.integrated_to / (_EARLY_OCTAVES * t), 0.0)
    floor = _TAIL if isinstance(query, PassageQuery) else _RISK
    largest = np.nan_to_num(size, posinf=0).max(axis=-1, keepdims=True)
    if isinstance(query, PassageQuery) and query.statistic == "sf":
        size = np.fmax(size, (query.integrated_to / np.fmax(t, query.integrated_to)) ** 2 / _EARLY_OCTAVES)
    return np.asarray(np.fmax(query.accuracy.fitted * np.fmax(size, largest * weight), floor))


def _counts_failure(query: Query) -> bool:
    """Whether a probability is one of having failed, and not its complement."""
    if isinstance(query, PassageQuery):
        return query.statistic == "cdf"
    return isinstance(query, RewardQuery) and query.reward == "down"


def _floors(query: Query) -> tuple[float, float] | None:
    """Those near 0 and near 1, for a probability."""
    if isinstance(query, RewardQuery) and query.is_probability:
        return (_TAIL, _ROUNDING) if query.reward in ("up", "production") else (_RISK, _TAIL)
    if isinstance(query, PassageQuery) and query.statistic in ("sf", "cdf"):
        if query.passage != "time_to_failure" or query.accuracy.is_aim:
            return _TAIL, _TAIL
        return (_TAIL, _ROUNDING) if query.statistic == "sf" else (_RISK, _TAIL)
    if isinstance(query, MissionQuery):
        return _TAIL, _ROUNDING if query.kind == "interval" else _TAIL
    return None
