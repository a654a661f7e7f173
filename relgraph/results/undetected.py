"""The long-run frequency of the system failures that only a test would find, solved or estimated."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from relgraph._support.caching import cached_property
from relgraph.assembly.plant import Plant
from relgraph.compiled import Compiled
from relgraph.engines.evaluation import evaluate
from relgraph.engines.undetected import all_are_undetected, solve_undetected, undetected_labels
from relgraph.measures import MEASURES
from relgraph.query import DEFAULT_START, FOREVER
from relgraph.simulation.estimate import Estimate, Z
from relgraph.solvers.solution import Solution

if TYPE_CHECKING:
    from relgraph.simulation.estimation.measures import Estimation

_UNDETECTED = "undetected"


def solved_undetected(system: Compiled) -> Solution:
    """Per unit of the model's time, and held to the promise of `rocof`."""
    return evaluate(system, MEASURES["rocof"], FOREVER, DEFAULT_START, "pfh_undetected", solve_undetected)


class _ByDetection(Plant):
    """A plant whose undetected failures, wherever they are, count as those of one culprit."""

    @cached_property
    def culprits(self) -> dict[str, str]:
        return dict.fromkeys(undetected_labels(self), _UNDETECTED)


def estimated_undetected(
    system: Compiled, failures: Estimate, estimation: Callable[[Compiled], "Estimation"]
) -> Estimate:
    """The frequency of all `failures` times a simulated share. The ends of their intervals multiply."""
    plant = system.plant
    assert plant is not None
    if all_are_undetected(plant) or not failures.value:
        return failures
    regrouped = Compiled(_ByDetection(plant.assembly, plant.stretch, plant.cause_labels), system.tol)
    share = estimation(regrouped).failure_shares([_UNDETECTED], math.inf)[0]
    # Runs that saw no failure leave the share open.
    value, low, high = (
        float(np.nan_to_num(end, nan=otherwise))
        for end, otherwise in ((share.value, 1), (share.low, 0), (share.high, 1))
    )
    value, low, high = value * float(failures.value), low * float(failures.low), high * float(failures.high)
    return Estimate(value, (high - low) / (2 * Z), low, high)
