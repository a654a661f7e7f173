"""The long-run frequency of the system failures that only a test would find, solved or estimated."""

import math

import attrs
import numpy as np

from relgraph._support.caching import cached_property
from relgraph.assembly.plant import Plant
from relgraph.compiled import Compiled
from relgraph.engines.choice import by_solvers
from relgraph.engines.evaluation import evaluate
from relgraph.engines.guard import checked_estimate
from relgraph.engines.simulated import failure_shares
from relgraph.engines.undetected import all_are_undetected, solve_undetected, undetected_labels
from relgraph.measures import MEASURES
from relgraph.query import DEFAULT_START, FOREVER
from relgraph.simulation.estimate import Z
from relgraph.solvers.solution import Interval, Solution

_UNDETECTED = "undetected"


def solved_undetected(system: Compiled) -> Solution:
    """Per unit of the model's time, and held to the promise of `rocof`."""

    def solved(solving: Compiled) -> Solution:
        return evaluate(
            solving, MEASURES["rocof"], FOREVER, DEFAULT_START, "pfh_undetected", solve_undetected
        )

    return by_solvers(system, solved)


class _ByDetection(Plant):
    """A plant whose undetected failures, wherever they are, count as those of one culprit."""

    @cached_property
    def culprits(self) -> dict[str, str]:
        return dict.fromkeys(undetected_labels(self), _UNDETECTED)


def estimated_undetected(system: Compiled, failures: Solution) -> Solution:
    """The frequency of all `failures` times a simulated share. The ends of their intervals multiply."""
    plant = system.plant
    assert plant is not None
    if all_are_undetected(plant) or not failures.values.item():
        return failures
    regrouped = Compiled(_ByDetection(plant.assembly, plant.stretch, plant.cause_labels), system.tol)
    found = failure_shares(regrouped.with_policy(system.policy), [_UNDETECTED], math.inf)
    share = checked_estimate("pfh_undetected", FOREVER, found, 1.0)
    assert share.interval is not None
    rate = failures.values
    lowest, highest = (
        failures.interval[1:3] if failures.interval else (rate - failures.error, rate + failures.error)
    )
    # Runs that saw no failure leave the share open.
    value = rate * np.nan_to_num(share.values, nan=1)
    low, high = (
        lowest * np.nan_to_num(share.interval.low),
        highest * np.nan_to_num(share.interval.high, nan=1),
    )
    error, interval = np.maximum(high - value, value - low), Interval((high - low) / (2 * Z), low, high)
    return attrs.evolve(share, values=value, error=error, interval=interval)
