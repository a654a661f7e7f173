"""Elasticities: by what share a measure changes when one transition's times are stretched by a share."""

import contextlib
import math
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import pandas as pd

from relgraph._support.user_warnings import collecting, pass_on, warn_inaccurate
from relgraph._support.validation import is_number
from relgraph.compiled import Compiled, Source
from relgraph.engines.evaluation import observing
from relgraph.errors import ArgumentError, listed, suggestion
from relgraph.graph.scaling import graph_scalings, require_few_enough, structure_scalings
from relgraph.graph.unfolding import unfolded
from relgraph.measures import MEASURES, NUMBERS
from relgraph.numerics.slopes import Slope
from relgraph.results.table_plots import Column, TablePlots
from relgraph.solvers.solution import Solution

# The probabilities can round to 1. Where one has a complement, that keeps the digits of the rest.
_COMPLEMENTS = {
    name: measure.complement
    for name, measure in MEASURES.items()
    if measure.is_probability and name != "state_probabilities"
}
# An elasticity is promised to this fraction of the largest one. Smaller ones are refined to `_FLOOR` of it.
_PROMISE = 1e-6
_FLOOR = 1e-9
# Differences of fitted solutions lose this factor on their relative error.
_LOSS_IF_FITTED = 100.0
# Elasticities that are all below this are those of a measure that no time scale changes.
_FLAT = 1e-10
# A logarithm is taken to be right to this share of its size: a few roundings.
_ROUNDING = 4 * sys.float_info.epsilon
# However rough a fitted solution is, an elasticity is refined to this fraction of the largest.
_LOOSEST_PROMISE = 0.1


_Model = TypeVar("_Model")


class _TornadoPlots(TablePlots):
    """Pandas' plots, with a tornado plot where no kind is asked for."""

    def __call__(self, *args: Any, **options: Any) -> Any:
        from relgraph.render.tornado import plot_tornado

        table = self._table
        if options.keys() & {"kind", "x", "y"} or "elasticity" not in table:
            return super().__call__(*args, **options)
        values = table["elasticity"].to_numpy(dtype=float)
        return plot_tornado(list(table.index), values, table.attrs.get("measure"), *args, **options)


class Sensitivity(pd.DataFrame):  # type: ignore[misc]
    """A DataFrame indexed by transition, with the column "elasticity". `Model.sensitivity` makes one.

    Examples
    --------
    >>> import relgraph as rg
    >>> pump = rg.Component("pump", life=rg.Exponential(mean=90), repair=rg.Exponential(mean=10))
    >>> rg.compile(pump).sensitivity("mtbf").index[0]
    'pump fails'
    """

    @property
    def _constructor(self) -> type["Sensitivity"]:
        return Sensitivity

    _constructor_sliced = Column

    @property
    def plot(self) -> _TornadoPlots:
        """``plot(ax=None, most=25, **style)`` draws a tornado plot and returns the axes.

        Examples
        --------
        >>> from matplotlib.figure import Figure
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Exponential(mean=90), repair=rg.Exponential(mean=10))
        >>> ax = rg.compile(pump).sensitivity("mtbf").plot(ax=Figure().subplots())
        """
        return _TornadoPlots(self)

    def to_frame(self) -> pd.DataFrame:
        """A copy as a plain DataFrame.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Exponential(mean=90), repair=rg.Exponential(mean=10))
        >>> rg.compile(pump).sensitivity("mtbf").to_frame().shape
        (2, 1)
        """
        return pd.DataFrame(self, copy=True)


class _Measured(NamedTuple):
    """A measure's `value` and the `log` of its magnitude, whose rounding errors are relative to `size`.

    It `is_near_one` if it was computed from a probability near 1, whose changes may be lost to rounding.
    It `is_fitted` if a solver approximated the distributions.
    """

    value: float
    log: float
    size: float
    is_near_one: bool
    is_fitted: bool


def elasticities(
    system: Compiled, measure: str | Callable[[_Model], float], make_model: Callable[[Compiled], _Model]
) -> Sensitivity:
    """d ln(measure) / d ln(time scale) for each transition, largest magnitude first."""
    model = make_model(system)
    name, function = resolved(measure, type(model))
    scalings = scalings_of(system)
    base = _measured(function, model)
    if not math.isfinite(base.log):
        raise ArgumentError(
            f"{name or 'The measure'} is {base.value:g} in this model, so it has no elasticities. "
            "Choose a measure that is finite and not 0."
        )

    def slope(scaled: Callable[[float], Compiled]) -> Slope:
        rounding = _ROUNDING * base.size
        return Slope(lambda x: _measured(function, make_model(scaled(math.exp(x)))).log, base.log, rounding)

    with collecting() as caught:
        slopes = {row: slope(scaled) for row, scaled in scalings.items()}
        allowed = _refine(list(slopes.values()), base, system.tol)
    pass_on(caught, _of_scaled_models)
    _warn_of_misses(slopes, allowed, base)
    values = {row: 0.0 if abs(s.value) <= s.error <= allowed else s.value for row, s in slopes.items()}
    # Magnitudes that are equal up to their error keep the declared order.
    rows = sorted(values, key=lambda row: -np.nan_to_num(abs(float(f"{values[row]:.8g}")), nan=np.inf))
    index = pd.Index(rows, name="transition")
    table = Sensitivity({"elasticity": [values[row] for row in rows]}, index=index, dtype=float)
    table.attrs["measure"] = name
    return table


def scalings_of(system: Compiled) -> dict[str, Callable[[float], Compiled]]:
    """For each transition, the function from a factor to the system with its times so scaled."""
    if system.plant and (
        system.is_solved_in_parts
        or not system.plant.is_plain
        or system.kind == "general"
        or not system.is_listed
    ):
        require_few_enough(len(labels := system.labels))
        return {label: partial(_stretched, system, label) for label in labels}
    # A structure no longer knows the branches and clocks of exponential laws, but a graph does.
    graph = system.declared_graph
    scalings = (
        structure_scalings(system.structure) if graph is None else graph_scalings(unfolded(graph) or graph)
    )
    return {row: partial(_recompiled, system, scaled) for row, scaled in scalings.items()}


def _stretched(system: Compiled, label: str, factor: float) -> Compiled:
    return system.stretched({label: factor})


def _recompiled(system: Compiled, scaled: Callable[[float], Source], factor: float) -> Compiled:
    return Compiled(scaled(factor), system.tol, system.aliases)


def resolved(measure: object, model_type: object) -> tuple[str | None, Callable[[Any], Any]]:
    """The measure's name if it has one, and the measure as a function of a model."""
    name = getattr(measure, "__name__", measure)
    method = getattr(model_type, name, None) if isinstance(name, str) else None
    if callable(measure) and getattr(measure, "__func__", measure) is not method:
        return None, measure
    if isinstance(name, str) and name in NUMBERS:
        return name, lambda model: getattr(model, name)()
    hint = "" if method or not isinstance(name, str) else suggestion(name, NUMBERS)
    raise ArgumentError(
        f"sensitivity() cannot take the measure {name!r}. {hint + ' ' if hint.endswith('?') else ''}"
        f"Choose among {', '.join(NUMBERS)}, or give a function of the model that returns one number, "
        "such as lambda model: model.reliability(1000)."
    )


class _WatchedCall(NamedTuple):
    """A probability that a measure asked of its model, and the same call of its complement if it has one."""

    result: object
    complement: Callable[[], float] | None


@contextlib.contextmanager
def _watching(model: object) -> Iterator[tuple[list[_WatchedCall], list[Solution]]]:
    """Record the probabilities that a model is asked for, and the solutions that it finds."""
    calls: list[_WatchedCall] = []
    solutions: list[Solution] = []

    def watched(name: str, complement: str | None) -> Callable[..., object]:
        method = getattr(model, name)
        opposite = getattr(model, complement) if complement else None

        def call(*args: object, **options: object) -> object:
            result = method(*args, **options)
            calls.append(_WatchedCall(result, partial(opposite, *args, **options) if opposite else None))
            return result

        call.__name__ = method.__name__
        return call

    def recorded(found: Solution) -> Solution:
        solutions.append(found)
        return found

    watchers = {name: watched(name, complement) for name, complement in _COMPLEMENTS.items()}
    vars(model).update(watchers)
    try:
        with observing(recorded):
            yield calls, solutions
    finally:
        # The watchers refer to the model, and would keep its arrays alive until the next collection.
        for name in _COMPLEMENTS:
            del vars(model)[name]


def _measured(function: Callable[[_Model], float], model: _Model) -> _Measured:
    """Apply a measure to a model made for this one use.

    Where the measure returns a probability near 1 unchanged, as `lambda m: m.reliability(t)` does, its
    logarithm comes from the complement, which keeps its digits.
    """
    with _watching(model) as (calls, solutions):
        value = function(model)
    is_fitted = any(solution.is_fitted for solution in solutions)
    for result, complement in calls:
        if result is value and complement and is_number(value) and value > 0.5:
            log = math.log1p(-complement())
            return _Measured(value, log, abs(log), False, is_fitted)
    number = as_number(value)
    log = math.log(abs(number)) if number else -math.inf
    is_near_one = any(np.any(np.asarray(result) > 1 - _PROMISE) for result, _ in calls) or abs(log) < _PROMISE
    return _Measured(number, log, max(abs(log), 1), is_near_one, is_fitted)


def as_number(value: object) -> float:
    """The one number that a measure must return."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if not is_number(value):
        raise ArgumentError(
            f"The measure returned {value!r}. It must return one number, as "
            "lambda model: model.reliability(1000) does."
        )
    return float(cast(float, value))


def _refine(slopes: list[Slope], base: _Measured, tol: float) -> float:
    """Halve the steps as long as that is needed, or still of use. Returns the error allowed to each."""

    def largest() -> float:
        return max((abs(s.value) - s.error for s in slopes if abs(s.value) > s.error), default=0.0)

    flat, promise, floor = _FLAT * base.size, _PROMISE, _FLOOR
    if base.is_fitted:
        promise = floor = min(_LOSS_IF_FITTED * max(tol, _PROMISE), _LOOSEST_PROMISE)
        flat = max(tol, _PROMISE) * base.size
    if not base.is_near_one and all(abs(slope.value) + slope.error <= flat for slope in slopes):
        return flat
    for slope in slopes:
        scale, improving = largest(), True
        while not slope.exhausted and not slope.error <= max(floor * scale, promise * abs(slope.value)):
            if not improving and slope.error <= promise * scale:
                break
            improving = slope.refine()
    return promise * largest()


def _of_scaled_models(count: int, first: str) -> str:
    return (
        f"The elasticities rest on solutions of scaled models, of which {count} were less "
        f"accurate than promised. In the first, {first}"
    )


def _warn_of_misses(slopes: dict[str, Slope], allowed: float, base: _Measured) -> None:
    missed = sorted(
        (row for row in slopes if slopes[row].error > allowed), key=lambda row: -slopes[row].error
    )
    if missed:
        worst = slopes[missed[0]]
        cause = (
            "The measure rests on a probability near 1; use its complement, such as unreliability."
            if base.is_near_one
            else "The measure may have a kink or a jump there, as where a fixed time meets another time."
        )
        warn_inaccurate(
            f"The elasticity to {missed[0]!r} is {worst.value:.6g} with an estimated error of "
            f"{worst.error:.1e}, more than the {allowed:.1e} promised"
            + (f"; so is the error for {listed(missed[1:])}. " if missed[1:] else ". ")
            + cause
        )
