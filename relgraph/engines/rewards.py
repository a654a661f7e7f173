"""A symbolic reward as arrays on the states and edges of a structure."""

import math
from collections.abc import Callable

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph.assembly.logic.structure_function import rounded_outputs
from relgraph.graph.naming import Names
from relgraph.query import Firings, OutputIs, Reward, RewardQuery, TimeIn
from relgraph.solvers.solution import Mode, Solution

# Costs and gains are each solved this much more closely, as their difference is smaller than either.
_MARGIN_FOR_A_BALANCE = 30


@attrs.frozen(eq=False)
class RewardVectors:
    """What is earned per unit time in each state, and per firing of each edge."""

    state: Floats | Bools | None = None
    edge: Floats | Bools | None = None


def as_vectors(reward: Reward, names: Names) -> RewardVectors:
    """Any reward but "states", on the structure of `names`."""
    structure = names.structure
    if isinstance(reward, TimeIn):
        return RewardVectors(state=reward.states)
    if isinstance(reward, Firings):
        is_mask = isinstance(reward.transition, np.ndarray)
        return RewardVectors(edge=reward.transition if is_mask else names.edges(reward.transition))
    if reward in ("up", "down"):
        return RewardVectors(state=structure.up if reward == "up" else ~structure.up)
    if isinstance(reward, OutputIs):
        assert structure.capacity is not None
        return RewardVectors(state=rounded_outputs(structure.capacity) == reward.level)
    if reward == "production":
        assert structure.capacity is not None
        assert structure.demand is not None
        return RewardVectors(state=np.minimum(structure.capacity / structure.demand, 1))
    if reward == "cost":
        return RewardVectors(structure.cost, structure.edge_cost)
    return RewardVectors(edge=structure.failures if reward == "failures" else structure.repairs)


def net_of_gains(
    costs: RewardVectors, query: RewardQuery, earned: Callable[[RewardVectors, RewardQuery], Solution]
) -> Solution:
    """A reward of either sign, from a function that takes only those that are not negative."""
    state, edge = np.asarray(costs.state, dtype=float), np.asarray(costs.edge, dtype=float)
    if min(state.min(), edge.min(initial=0)) >= 0:
        return earned(costs, query)
    closer = attrs.evolve(query.accuracy, absolute=query.accuracy.absolute / _MARGIN_FOR_A_BALANCE)
    spent, gained = (
        earned(
            RewardVectors(np.maximum(sign * state, 0), np.maximum(sign * edge, 0)),
            attrs.evolve(query, accuracy=closer),
        )
        for sign in (1.0, -1.0)
    )
    endless = np.isinf(spent.values) & np.isinf(gained.values)
    values = spent.values - np.where(endless, 0, gained.values)
    if endless.any():
        rate = net_of_gains(costs, attrs.evolve(query, t=np.array([math.inf]), mode=Mode.RATE), earned)
        values[endless] = math.copysign(math.inf, rate.values[0, 0]) if rate.values[0, 0] else math.nan
    # In the long run the promise is relative to the turnover: no method keeps digits of a balance near 0.
    with np.errstate(invalid="ignore"):
        fraction = np.nan_to_num(np.abs(values) / (spent.values + gained.values))
    error = (spent.error + gained.error) * np.where(np.isinf(query.t)[:, None], fraction, 1.0)
    return attrs.evolve(spent, values=values, error=error)
