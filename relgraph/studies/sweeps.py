"""`sweep`: measures for every combination of some parameters."""

from __future__ import annotations

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from relgraph._support.parallel import mapped, require_executor
from relgraph._support.user_warnings import Caught, collecting, warn
from relgraph.errors import ArgumentError
from relgraph.measures import NUMBERS
from relgraph.model import Model
from relgraph.simulation import Estimate
from relgraph.studies import family
from relgraph.studies.family import Build, Measure

if TYPE_CHECKING:
    import pandas as pd

_ERROR = "error"
_MOST_POINTS = 1_000_000
_MOST_POINTS_NAMED = 5


@attrs.define
class _Outcome:
    """The cells of one point by measure and column, and what went wrong there."""

    cells: dict[str, dict[str, Any]] = attrs.field(factory=dict)
    errors: list[str] = attrs.field(factory=list)
    warnings: Caught = attrs.field(factory=list)


def sweep(
    build: Build,
    measures: Measure | Iterable[Measure] | Mapping[str, Measure],
    *,
    executor: Executor | None = None,
    **values: object,
) -> pd.DataFrame:
    """Compute measures for every combination of some parameters.

    Parameters
    ----------
    build
        A function of the parameters that returns a system, an assembly or a model.
    measures
        The name of a method of `Model`, or a function of the model; a list of those; or a mapping from column
        name to one.
    executor
        Any `concurrent.futures.Executor`. The table is the same as without one.
    **values
        The values of each parameter, the last varying fastest. A single value is held fixed, and the keys of
        a mapping stand for its values in the table.

    Returns
    -------
    pandas.DataFrame
        A row for each combination, and a column for each parameter and measure. A point that fails has NaN
        for its measures and the reason in the column "error", and one warning names such points.

    Raises
    ------
    ArgumentError
        If `build` does not take these parameters, or a measure is unknown.

    Examples
    --------
    >>> import relgraph as rg
    >>> def pumps(count):
    ...     return rg.Parallel(rg.Component("pump", life=rg.Exponential(mean=60), count=count))
    >>> rg.sweep(pumps, "mttf", count=[1, 2, 3]).round(4)
       count   mttf
    0      1   60.0
    1      2   90.0
    2      3  110.0
    """
    family.require_parameters(build, values)
    functions = _by_column(measures, values)
    require_executor(executor)
    levels = [_levels(name, given) for name, given in values.items()]
    if math.prod(map(len, levels)) > _MOST_POINTS:
        raise ArgumentError(f"That makes over {_MOST_POINTS:,} combinations. Give fewer values.")
    labels, points = (
        [dict(zip(values, (level[side] for level in row), strict=True)) for row in itertools.product(*levels)]
        for side in (0, 1)
    )
    evaluate = functools.partial(_evaluated, build, functions)
    outcomes = list(mapped(evaluate, points, executor, "Sweeping", _lost))
    _report(labels, outcomes)
    return _table(labels, list(functions), outcomes)


def _by_column(measures: Any, parameters: Iterable[str]) -> dict[str, Callable[[Model], Any]]:
    if not isinstance(measures, Mapping):
        several = isinstance(measures, Iterable) and not isinstance(measures, str)
        given, measures = list(measures) if several else [measures], {}
        for measure in given:
            name = family.name_of(measure)
            candidates = itertools.chain([name], (f"{name}_{k}" for k in itertools.count(2)))
            measures[next(column for column in candidates if column not in measures)] = measure
    if not measures:
        raise ArgumentError("measures is empty. Give at least one, such as 'availability'.")
    functions = {c: family.as_function(m, NUMBERS + family.TABLES) for c, m in measures.items()}
    if _ERROR in (*parameters, *functions):
        raise ArgumentError(f"The column {_ERROR!r} is kept for points that fail. Choose another name.")
    if both := [name for name in parameters if name in functions]:
        raise ArgumentError(
            f"{both[0]!r} names both a parameter and a measure. Give the measure a column of its own, as in "
            f"measures={{'system_{both[0]}': ...}}."
        )
    return functions


def _levels(name: str, given: Any) -> list[tuple[Any, Any]]:
    """Each value of a parameter as the table shows it, and as `build` gets it."""
    if isinstance(given, Mapping):
        levels = list(given.items())
    else:
        several = np.iterable(given) and not isinstance(given, str | bytes)
        items = itertools.islice(given, _MOST_POINTS + 1) if several else [given]
        levels = [(value, value) for value in (v.item() if isinstance(v, np.number) else v for v in items)]
    if not levels:
        raise ArgumentError(f"{name} is {given!r}, which has no values. Give at least one.")
    return levels


def _evaluated(
    build: Build, functions: Mapping[str, Callable[[Model], Any]], point: Mapping[str, Any]
) -> _Outcome:
    with collecting() as caught:
        outcome = _Outcome(warnings=caught)
        try:
            model = family.built(build, point)
        except Exception as error:
            return _Outcome(errors=[family.described(error)], warnings=caught)
        for column, function in functions.items():
            try:
                outcome.cells[column] = _cells(column, function(model))
            except Exception as error:
                outcome.errors.append(f"{column}: {family.described(error)}")
    return outcome


def _lost(error: Exception) -> _Outcome:
    return _Outcome(errors=[family.described(error)])


def _cells(column: str, value: Any) -> dict[str, Any]:
    """One cell, or one for each part of an estimate, a mapping or a named tuple."""
    if isinstance(value, Estimate):
        parts = attrs.asdict(value)
        return {column: parts.pop("value"), **_cells(column, parts)}
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {
            c: cell for key, part in value.items() for c, cell in _cells(f"{column}[{key}]", part).items()
        }
    return {column: value}


def _report(labels: list[dict[str, Any]], outcomes: list[_Outcome]) -> None:
    """Issue one warning for the points that failed, and one for each category that points raised."""
    raised = defaultdict(list)
    failed = []
    for label, outcome in zip(labels, outcomes, strict=True):
        for category, message in outcome.warnings:
            raised[category].append(f"At {family.written(label)}: {message}")
        if outcome.errors:
            failed.append(f"At {family.written(label)}: {'; '.join(outcome.errors)}")
    if failed:
        heading = f"{len(failed):,} of {len(outcomes):,} points failed; the column {_ERROR!r} says why."
        rest = [f"And {len(failed) - _MOST_POINTS_NAMED:,} more."] if len(failed) > _MOST_POINTS_NAMED else []
        warn("\n".join([heading, *failed[:_MOST_POINTS_NAMED], *rest]))
    for category, messages in raised.items():
        warn("\n".join(messages), category)


def _table(labels: list[dict[str, Any]], measures: list[str], outcomes: list[_Outcome]) -> pd.DataFrame:
    import pandas as pd

    columns = {name: [label[name] for label in labels] for name in labels[0]}
    for measure in measures:
        rows = [outcome.cells.get(measure, {}) for outcome in outcomes]
        for column in dict.fromkeys(itertools.chain(*rows)) or [measure]:
            columns[column] = [row.get(column, math.nan) for row in rows]
    if any(outcome.errors for outcome in outcomes):
        columns[_ERROR] = ["; ".join(outcome.errors) or None for outcome in outcomes]
    return pd.DataFrame(columns)
