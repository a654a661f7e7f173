"""Measures at many points, as a table. `sweep` and `propagate` differ only in how they choose the points."""

from __future__ import annotations

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import attrs

from relgraph._support.parallel import mapped
from relgraph._support.user_warnings import Caught, collecting, warn
from relgraph.errors import ArgumentError
from relgraph.measures import NUMBERS
from relgraph.model import Model
from relgraph.simulation import Estimate
from relgraph.studies import family
from relgraph.studies.family import Build

if TYPE_CHECKING:
    import pandas as pd

# A table is held in memory, with a dict for each point.
MOST_POINTS = 1_000_000

_ERROR = "error"
_MOST_POINTS_NAMED = 5
# A thousand draws may each raise the same warning.
_MOST_WARNINGS_SHOWN = 50


@attrs.define
class _Outcome:
    """The cells of one point by measure and column, and what went wrong there."""

    cells: dict[str, dict[str, object]] = attrs.field(factory=dict)
    errors: list[str] = attrs.field(factory=list)
    warnings: Caught = attrs.field(factory=list)


def tabulated(
    build: Build,
    functions: Mapping[str, Callable[[Model], object]],
    labels: list[dict[str, object]],
    points: list[dict[str, object]],
    executor: Executor | None,
    doing: str,
) -> pd.DataFrame:
    """A row for each point. `labels` are the points as shown, and `doing` titles the progress bar."""
    evaluate = functools.partial(_evaluated, build, functions)
    outcomes = list(mapped(evaluate, points, executor, doing, _lost))
    _report(labels, outcomes)
    return _table(labels, list(functions), outcomes)


def by_column(measures: Any, parameters: Iterable[str]) -> dict[str, Callable[[Model], object]]:
    """Each measure as a function of the model, under the name of its column."""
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


def _evaluated(
    build: Build, functions: Mapping[str, Callable[[Model], object]], point: Mapping[str, object]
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


def _cells(column: str, value: object) -> dict[str, object]:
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


def _report(labels: list[dict[str, object]], outcomes: list[_Outcome]) -> None:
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
        warn("\n".join([heading, *_first_few(failed, _MOST_POINTS_NAMED)]))
    for category, messages in raised.items():
        warn("\n".join(_first_few(messages, _MOST_WARNINGS_SHOWN)), category)


def _first_few(lines: list[str], most: int) -> list[str]:
    return lines if len(lines) <= most else [*lines[:most], f"And {len(lines) - most:,} more."]


def _table(labels: list[dict[str, object]], measures: list[str], outcomes: list[_Outcome]) -> pd.DataFrame:
    import pandas as pd

    columns = {name: [label[name] for label in labels] for name in labels[0]}
    for measure in measures:
        rows = [outcome.cells.get(measure, {}) for outcome in outcomes]
        for column in dict.fromkeys(itertools.chain(*rows)) or [measure]:
            columns[column] = [row.get(column, math.nan) for row in rows]
    if any(outcome.errors for outcome in outcomes):
        columns[_ERROR] = ["; ".join(outcome.errors) or None for outcome in outcomes]
    return pd.DataFrame(columns)
