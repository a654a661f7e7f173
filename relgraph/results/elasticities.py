"""`Model.sensitivity`: exact elasticities where they can be had, and otherwise differences of estimates."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from relgraph._support.parallel import mapped
from relgraph._support.user_warnings import collecting, pass_on, warn_inaccurate
from relgraph._support.work import Meter, foresee
from relgraph.compiled import Compiled
from relgraph.engines.choice import limited
from relgraph.errors import ArgumentError, UndefinedError, UnsupportedError
from relgraph.policy import Policy
from relgraph.results.estimates import with_margin
from relgraph.results.sensitivity import Sensitivity, as_number, elasticities, resolved, scalings_of
from relgraph.simulation.estimate import Estimate
from relgraph.simulation.options import Options

# Times are stretched by exp(± these) in turn. The first is large, as a small step drowns in the noise.
_STEPS = (0.2, 0.1, 0.05, 0.025, 0.0125)
# Two steps agree if their slopes differ by this share, however little noise they have.
_AGREEMENT = 0.01
# An exact elasticity takes about so many solutions. So many quick ones are worth their time in any case.
_SOLUTIONS_EACH, _WORK_IN_ANY_CASE = 6, 10.0

ModelType = Callable[[Compiled], Any]


class _Rough(NamedTuple):
    """A value, and the half-width of its 95% interval."""

    value: float
    margin: float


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
            table = None if caught else elasticities(solving, measure, model_type)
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
    """Central differences, all from one seed."""
    scalings = scalings_of(system)
    # About so many values are still to come, and share the time. Some rows take more than two.
    asked, left = 0, 1 + 3 * len(scalings)

    def logarithm(variant: Compiled) -> _Rough:
        nonlocal asked
        share, asked = policy.with_part_of_the_time(max(left - asked, 3)), asked + 1
        return _logarithm(name, functools.partial(function, model_type(variant.with_policy(share))))

    def slope(row: str) -> _Rough:
        return _slope(row, lambda step: logarithm(scalings[row](math.exp(step))), base)

    with collecting() as caught:
        base = logarithm(system)
        values, half = np.reshape(list(mapped(slope, list(scalings), None, "Ranking the times")), (-1, 2)).T
    pass_on(
        caught,
        lambda count, first: (
            f"{count} of the {asked} estimates behind the elasticities fell short, "
            f"which their intervals show. {first}"
        ),
    )
    order = np.argsort(-np.abs(values), kind="stable")
    columns = {"elasticity": values, "low": values - half, "high": values + half}
    table = Sensitivity(
        {key: column[order] for key, column in columns.items()},
        index=np.array(list(scalings))[order].tolist(),
    )
    table.index.name = "transition"
    table.attrs["measure"] = name
    return table


def _slope(row: str, logarithm: Callable[[float], _Rough], base: _Rough) -> _Rough:
    """The step is halved until two agree within their noise, as a large one may span a peak or a date.

    One seed makes the errors go together, so that they partly cancel. Taking them as independent is safe.
    """
    before: float | None = None
    for step in _STEPS:
        shorter, longer = logarithm(-step), logarithm(step)
        spread = math.hypot(shorter.margin, longer.margin)
        value, noise = (longer.value - shorter.value) / (2 * step), spread / (2 * step)
        bend = abs(shorter.value + longer.value - 2 * base.value) - math.hypot(spread, 2 * base.margin)
        change = abs(value - (before or 0.0))
        # A first step is final only if the time has no effect that can be seen.
        is_final = change <= max(noise, _AGREEMENT * abs(value)) and (before is not None or bend <= 0)
        if is_final:
            return _Rough(value, noise + max(bend, 0.0) / 3 + change / 3 * (before is not None))
        before = value
    warn_inaccurate(f"The elasticity to {row!r} changes with the step. The measure may jump or bend there.")
    return _Rough(value, noise + change)


def _logarithm(name: str | None, function: Callable[[], object]) -> _Rough:
    """That of a measure's size, and its margin."""
    result, margin = with_margin(function)
    size = abs(as_number(result.value if isinstance(result, Estimate) else result))
    if not 0 < size < math.inf:
        raise ArgumentError(
            f"{name or 'The measure'} is estimated as {size:g}, so it has no elasticities. "
            "Give a larger max_seconds, or choose a measure that is finite and not 0."
        )
    return _Rough(math.log(size), margin / size)
