"""`sweep`: measures for every combination of some parameters."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING

import numpy as np

from relgraph._support.parallel import require_executor
from relgraph.errors import ArgumentError
from relgraph.studies import family
from relgraph.studies.family import Build, Measure
from relgraph.studies.tables import MOST_POINTS, by_column, tabulated

if TYPE_CHECKING:
    import pandas as pd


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
    functions = by_column(measures, values)
    require_executor(executor)
    levels = [_levels(name, given) for name, given in values.items()]
    if math.prod(map(len, levels)) > MOST_POINTS:
        raise ArgumentError(f"That makes over {MOST_POINTS:,} combinations. Give fewer values.")
    labels, points = (
        [dict(zip(values, (level[side] for level in row), strict=True)) for row in itertools.product(*levels)]
        for side in (0, 1)
    )
    return tabulated(build, functions, labels, points, executor, "Sweeping")


def _levels(name: str, given: object) -> list[tuple[object, object]]:
    """Each value of a parameter as the table shows it, and as `build` gets it."""
    if isinstance(given, Mapping):
        levels = list(given.items())
    else:
        values: Iterable[object] = [given]
        if np.iterable(given) and not isinstance(given, str | bytes):
            values = itertools.islice(given, MOST_POINTS + 1)
        plain = (value.item() if isinstance(value, np.number) else value for value in values)
        levels = [(value, value) for value in plain]
    if not levels:
        raise ArgumentError(f"{name} is {given!r}, which has no values. Give at least one.")
    return levels
