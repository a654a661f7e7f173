"""`Model.estimate`, and the error of any function of a model's measures.

A model that may simulate keeps its answers. So a call can be repeated at no cost with other numbers in their
place, such as the ends of their intervals.
"""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from relgraph._support.user_warnings import collecting, pass_on
from relgraph._support.validation import is_number
from relgraph.compiled import Compiled
from relgraph.engines.evaluation import observing
from relgraph.errors import ArgumentError, suggestion
from relgraph.graph.naming import ByState
from relgraph.measures import MEANS, MEASURES
from relgraph.simulation.estimate import Estimate
from relgraph.simulation.options import Options
from relgraph.solvers.solution import Solution

_NAMES = [
    *(name for name in MEASURES if not name.endswith(("failure_rate", "repair_rate"))),
    "transition_probabilities",
    "equivalent_rates",
]
# Up to so many values of one answer are moved one at a time, so that their errors cannot cancel.
_MOST_MOVED_ALONE = 16


def as_estimate(found: Solution) -> Estimate | None:
    """A single value with its interval, if it was simulated."""
    if found.interval is None:
        return None
    return Estimate(found.values.item(), *(part.item() for part in found.interval[:3]))


def estimate(
    system: Compiled,
    model_type: Callable[[Compiled], object],
    measure: object,
    args: tuple[object, ...],
    keywords: dict[str, object],
    options: Options,
) -> Any:
    """What the method of a model gives, with an `Estimate` in place of each number or array."""
    name = getattr(measure, "__name__", measure)
    if not isinstance(name, str) or name not in _NAMES:
        hint = suggestion(name, _NAMES) if isinstance(name, str) else ""
        hint = f"Its mean is {MEANS[name]!r}." if isinstance(name, str) and name in MEANS else hint
        raise ArgumentError(
            f"estimate() cannot take the measure {name!r}. {hint} "
            "It takes the name of a method that gives numbers."
        )
    try:
        inspect.signature(getattr(model_type(system), name)).bind(*args, **keywords)
    except TypeError as misfit:
        raise ArgumentError(
            f"The arguments do not fit {name}: {misfit}. Give them as to model.{name}, after its name."
        ) from None
    policy = attrs.evolve(
        options.from_now(),
        queries=system.structure.size if name == "transition_probabilities" else 1,
        shares_runs=name == "equivalent_rates",
    )
    method = getattr(model_type(system.with_policy(policy)), name)
    with collecting() as caught, observing(None):
        value = method(*args, **keywords)
    pass_on(caught, lambda count, first: first)

    def repeated(part: str) -> object:
        with collecting(), observing(lambda found: attrs.evolve(found, values=getattr(found.interval, part))):
            return method(*args, **keywords)

    return _zipped(system, value, *map(repeated, ("stderr", "low", "high")))


def _zipped(system: Compiled, *parts: Any) -> object:
    """Estimates from their values, standard errors and ends, each in the same container."""
    first = parts[0]
    if isinstance(first, Mapping):
        pairs = zip(first, map(Estimate, *(part.values() for part in parts)), strict=True)
        return ByState(pairs, system.aliases) if isinstance(first, ByState) else dict(pairs)
    return first._make(map(Estimate, *parts)) if hasattr(first, "_make") else Estimate(*parts)


class Uncertain(NamedTuple):
    """What a function of measures gave, and about how far off that may be, with 95% confidence."""

    result: Any
    margin: float


def with_margin(function: Callable[[], object]) -> Uncertain:
    """Each answer that it rests on is moved by its error in turn, and the effects are added up.

    Its models must keep their answers. The margin is NaN unless it gives one number.
    """
    answers: list[Solution] = []

    def noted(found: Solution) -> Solution:
        answers.append(found)
        return found

    with observing(noted):
        result = function()
    if isinstance(result, Estimate):
        return Uncertain(result, float(np.max(result.high - result.low)) / 2)
    if np.size(result) != 1 or not is_number(np.asarray(result).item()):  # type: ignore[arg-type]
        return Uncertain(result, math.nan)
    margin = 0.0
    for place, found in enumerate(answers):
        error = np.broadcast_to(found.error, found.values.shape)
        masks = np.eye(error.size).reshape(-1, *error.shape) if error.size <= _MOST_MOVED_ALONE else [1.0]
        for shift in (np.where(mask, error, 0.0) for mask in masks):
            if shift.any():
                margin += abs(_moved(function, place, shift) - np.asarray(result).item())
    return Uncertain(result, math.inf if math.isnan(margin) else margin)


def _moved(function: Callable[[], object], place: int, shift: Any) -> float:
    """The result where the answer at one place in the order of its calls is higher."""
    places = iter(range(-place, 2**62))

    def moved(found: Solution) -> Solution:
        return found if next(places) else attrs.evolve(found, values=found.values + shift)

    try:
        with collecting(), observing(moved):
            return float(np.asarray(function()).item())
    except (ArithmeticError, ValueError):
        # As where a probability was moved past 1.
        return math.inf
