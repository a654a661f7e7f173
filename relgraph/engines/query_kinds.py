"""Kinds of query that several engines treat apart."""

import numpy as np

from relgraph.query import Firings, OutputIs, PassageQuery, Query, Reward, RewardQuery, SojournQuery
from relgraph.solvers.solution import Mode

# The rewards that name no state and no transition, so that an engine need not list the states.
WHOLE_SYSTEM_REWARDS = ("up", "down", "failures", "repairs", "cost")


def is_long_run_rate(query: Query) -> bool:
    """Whether it follows from the long-run rate of a reward that names no state."""
    if not isinstance(query, RewardQuery):
        return False
    if not (query.start.stationary or (query.mode is not Mode.TOTAL and np.isinf(query.t).all())):
        return False
    return is_named(query.reward)


def is_named(reward: Reward) -> bool:
    """Whether a reward is of the whole system, of its output, or of a transition by its name."""
    if isinstance(reward, Firings):
        return isinstance(reward.transition, str) and "->" not in reward.transition
    return isinstance(reward, OutputIs) or reward in (*WHOLE_SYSTEM_REWARDS, "production")


def is_mean_outage(query: Query) -> bool:
    """Whether it asks for the mean time to repair, which Little's law gives from two long-run rates."""
    return (
        isinstance(query, PassageQuery)
        and query.passage == "time_to_repair"
        and query.statistic == "mean"
        and query.start.is_default
    )


def is_mean_time(query: Query) -> bool:
    """Whether it asks for sojourn times, or for the mean or the variance of a passage."""
    return isinstance(query, SojournQuery) or (
        isinstance(query, PassageQuery) and query.statistic in ("mean", "var")
    )
