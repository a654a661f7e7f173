"""Mean up and down times and their rates, each as the ratio of two rates in the long run."""

import attrs
import numpy as np

from relgraph.compiled import Compiled
from relgraph.engines.protocol import Solve
from relgraph.query import RatioQuery, RewardQuery
from relgraph.solvers.solution import SMALL_QUANTITY_ERROR, Solution

_WORDS = {None: "1", "up": "availability", "down": "unavailability", "failures": "ROCOF"}


def rates_of(query: RatioQuery) -> list[RewardQuery]:
    """The queries that it rests on, as the measures of the same names ask them."""
    relative = query.accuracy.relative or SMALL_QUANTITY_ERROR
    return [
        RewardQuery(
            reward=reward,
            start=query.start,
            accuracy=attrs.evolve(query.accuracy, relative=None if reward == "up" else relative),
        )
        for reward in (query.numerator, query.denominator)
        if reward is not None
    ]


def solve_ratio(system: Compiled, query: RatioQuery, solve: Solve) -> Solution:
    """With nothing under the line it is infinite, or NaN for 0 over 0."""
    rates = [solve(system, rate) for rate in rates_of(query)]
    relative_error = sum(rate.error.item() / rate.values.item() for rate in rates if rate.values.item())
    with np.errstate(all="ignore"):
        ratio = (1.0 if query.numerator is None else rates[0].values) / rates[-1].values
    return Solution(
        ratio,
        np.nan_to_num(np.abs(ratio), posinf=0) * relative_error,
        f"{_WORDS[query.numerator]} / {_WORDS[query.denominator]}",
        rates[-1].engine,
        any(rate.is_fitted for rate in rates),
    )
