"""`Model.sensitivity`: exact elasticities where they can be had, and otherwise differences of estimates."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.parallel import mapped
from relgraph._support.user_warnings import collecting, pass_on
from relgraph._support.work import Meter, foresee
from relgraph.compiled import Compiled
from relgraph.engines.choice import limited
from relgraph.errors import ArgumentError, UndefinedError, UnsupportedError
from relgraph.policy import SOLVE_ONLY, Policy
from relgraph.results.estimates import with_margin
from relgraph.results.sensitivity import Sensitivity, as_number, elasticities, resolved, scalings_of
from relgraph.simulation.estimate import Estimate
from relgraph.simulation.options import Options

# Times are stretched by exp(± this) for a simulated elasticity. A smaller step would drown in the noise.
_STEP = 0.2
# An exact elasticity takes about so many solutions. So many quick ones are worth their time in any case.
_SOLUTIONS_EACH, _WORK_IN_ANY_CASE = 6, 10.0

ModelType = Callable[[Compiled], Any]


def sensitivity(
    system: Compiled, model_type: ModelType, measure: Any, options: Options | None
) -> Sensitivity:
    """With `options`, what no engine solves is estimated."""
    name, function = resolved(measure, model_type)
    if system.policy.takes_the_quickest:
        exact = _if_quick(system, model_type, measure, function)
        return _estimated(system, model_type, name, function, system.policy) if exact is None else exact
    try:
        return elasticities(system, measure, model_type)
    except UnsupportedError as error:
        if isinstance(error, UndefinedError):
            raise
        if options is None:
            raise UnsupportedError(
                error.explanation,
                subject="sensitivity cannot be solved for this model.",
                reasons=error.reasons,
                remedy="To estimate it by simulation: model.sensitivity(measure, simulate=True)",
            ) from None
    return _estimated(system, model_type, name, function, options.from_now())


def _if_quick(
    system: Compiled, model_type: ModelType, measure: Any, function: Callable[[Any], object]
) -> Sensitivity | None:
    """The exact table, if one solution is quick and accurate, and all together are not too slow."""
    rows, first = len(scalings_of(system)), Meter(system.policy.patience)
    # A fresh model does the same work as each variant will.
    solving = Compiled(system.source, system.tol, system.aliases)
    with collecting() as caught, contextlib.suppress(UnsupportedError):
        with limited(first):
            function(model_type(solving))
        with limited(max(_WORK_IN_ANY_CASE, 2 * rows * system.policy.patience)):
            foresee(_SOLUTIONS_EACH * rows * first.spent)
            table = None if caught else elasticities(solving.with_policy(SOLVE_ONLY), measure, model_type)
        if not caught:
            return table
    return None


def _estimated(
    system: Compiled,
    model_type: ModelType,
    name: str | None,
    function: Callable[[Any], object],
    policy: Policy,
) -> Sensitivity:
    """Central differences, all from one seed. Their curvature bounds the error of so large a step."""
    scalings = scalings_of(system)
    variants = [lambda: system] + [
        functools.partial(scaled, math.exp(step)) for scaled in scalings.values() for step in (-_STEP, _STEP)
    ]

    def logarithm(place: int) -> tuple[float, float]:
        share = policy.with_part_of_the_time(len(variants) - place)
        return _logarithm(name, functools.partial(function, model_type(variants[place]().with_policy(share))))

    with collecting() as caught:
        logs, margins = np.array(list(mapped(logarithm, range(len(variants)), None, "Ranking the times"))).T
    pass_on(
        caught,
        lambda count, first: (
            f"{count} of the {len(variants)} estimates behind the elasticities fell short, "
            f"which their intervals show. {first}"
        ),
    )
    values, half = _differences(logs, margins)
    order = np.argsort(-np.abs(values), kind="stable")
    columns = {"elasticity": values, "low": values - half, "high": values + half}
    table = Sensitivity(
        {key: column[order] for key, column in columns.items()},
        index=np.array(list(scalings))[order].tolist(),
    )
    table.index.name = "transition"
    table.attrs["measure"] = name
    return table


def _differences(logs: Floats, margins: Floats) -> tuple[Floats, Floats]:
    """The slopes and their half-widths, from the model's own value and then a shorter and a longer for each.

    One seed makes the errors go together, so that they partly cancel. Taking them as independent is safe.
    """
    (shorter, longer), noise = logs[1:].reshape(-1, 2).T, np.hypot(*margins[1:].reshape(-1, 2).T)
    curvature = np.maximum(np.abs(shorter + longer - 2 * logs[0]) - np.hypot(noise, 2 * margins[0]), 0)
    return (longer - shorter) / (2 * _STEP), noise / (2 * _STEP) + curvature / 3


def _logarithm(name: str | None, function: Callable[[], object]) -> tuple[float, float]:
    """That of a measure's size, and its margin."""
    result, margin = with_margin(function)
    size = abs(as_number(result.value if isinstance(result, Estimate) else result))
    if not 0 < size < math.inf:
        raise ArgumentError(
            f"{name or 'The measure'} is estimated as {size:g}, so it has no elasticities. "
            "Give a larger max_seconds, or choose a measure that is finite and not 0."
        )
    return math.log(size), margin / size
