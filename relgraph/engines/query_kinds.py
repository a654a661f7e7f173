"""Kinds of query that several engines treat apart."""

from relgraph.query import PassageQuery, Query, SojournQuery

# The rewards that name no state and no transition, so that an engine need not list the states.
WHOLE_SYSTEM_REWARDS = ("up", "down", "failures", "repairs", "cost")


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
