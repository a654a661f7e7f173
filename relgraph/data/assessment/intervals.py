"""The interval of a measure, from draws of the laws that a log allows."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from relgraph._support.arrays import Floats, Values
from relgraph._support.caching import cached_property
from relgraph._support.parallel import mapped
from relgraph._support.user_warnings import collecting, pass_on, warn
from relgraph._support.validation import is_number
from relgraph.compiler import compile
from relgraph.data.assessment import long_run
from relgraph.data.fitting.declaration import Declaration
from relgraph.data.fitting.draws import FamilyDraws, laws_of
from relgraph.data.fitting.fitted import Fitted
from relgraph.dsl.system import System
from relgraph.errors import ArgumentError, RelgraphError
from relgraph.laws import Law
from relgraph.measures import NUMBERS
from relgraph.model import Model
from relgraph.simulation import Estimate
from relgraph.simulation.seeds import as_seed
from relgraph.studies.family import Measure, as_function, described

_FEWEST_RUNS = 1000
# So many draws lie beyond the two ends together, whatever the level, up to `_MOST_RUNS`.
_RUNS_OUTSIDE = 50
_MOST_RUNS = 10_000
_HIGHEST_LEVEL = 0.999
# A printed fit shows no interval if more than this share of the draws could not be solved quickly.
_MOST_UNSOLVED = 0.02


class Interval(NamedTuple):
    """A measure's `value` in the fitted model, and the ends of its interval."""

    value: Values
    low: Values
    high: Values


@attrs.frozen(eq=False, slots=False)
class _DrawnSystems:
    """The draws of every law, and of the chances of the exits that take no time."""

    fitted: Fitted
    runs: int
    draws: dict[tuple[int, int], Sequence[FamilyDraws]]
    shares: dict[int, Floats]

    @classmethod
    def of(cls, fitted: Fitted, runs: int, seed: int) -> "_DrawnSystems":
        fitted, rng = fitted.with_every_jump(), np.random.default_rng(seed)
        draws: dict[tuple[int, int], Sequence[FamilyDraws]] = {}
        for estimate, jumps in fitted.estimates():
            draws |= zip(jumps, estimate.draws(runs, rng), strict=True)
        shares = {
            src: rng.dirichlet([exit.events for exit in race.exits], runs).T
            for src, race in fitted.races.items()
            if race.exits and not race.exits[0].candidates
        }
        return cls(fitted, runs, draws, shares)

    def without_compiling(self, measure: Measure) -> Floats | None:
        """The measure in each run, or NaN where the run needs a model. None if all do."""
        if measure not in long_run.MEASURES:
            return None
        return long_run.long_run_values(self.fitted, str(measure), self.draws, self.shares, self.runs)

    def system(self, declaration: Declaration, run: int) -> System:
        """The system of one run."""
        number, jumps = {name: i for i, name in enumerate(self.fitted.names)}, []
        for jump in declaration.jumps:
            if (src := number[jump.src]) in self.shares:
                jumps.append(jump._replace(dst=dict(zip(jump.dst, self.shares[src][:, run], strict=True))))
            else:
                jumps.append(jump._replace(law=self._laws[src, number[next(iter(jump.dst))]][run]))
        return attrs.evolve(declaration, jumps=jumps).system()

    @cached_property
    def _laws(self) -> dict[tuple[int, int], list[Law]]:
        return {jump: laws_of(draws) for jump, draws in self.draws.items()}


def interval_of(
    fitted: Fitted,
    declaration: Declaration,
    measure: Measure,
    level: float,
    seed: int | np.random.Generator | None,
) -> Interval:
    """The interval of any measure."""
    function = as_function(measure, NUMBERS)
    if not is_number(level) or not 0 < level <= _HIGHEST_LEVEL:
        raise ArgumentError(
            f"level is {level!r}. It must be above 0 and at most {_HIGHEST_LEVEL}, such as 0.95."
        )
    runs = min(max(_FEWEST_RUNS, round(_RUNS_OUTSIDE / (1 - level))), _MOST_RUNS)
    sample = _DrawnSystems.of(fitted, runs, as_seed(seed))
    value = _number(function, declaration.system())
    values = sample.without_compiling(measure)
    if values is None:
        values = np.full((runs, *value.shape), np.nan)
    failures, declaration = [], sample.fitted.declaration(declaration.title, declaration.time_unit)

    def solve(run: int) -> None:
        try:
            values[run] = _number(function, sample.system(declaration, run))
        except (RelgraphError, ArithmeticError) as error:
            failures.append(described(error))

    with collecting() as caught:
        pending = np.flatnonzero(np.isnan(values).reshape(runs, -1).any(axis=1)).tolist()
        list(mapped(solve, pending, None, "Propagating"))
    pass_on(
        caught, lambda count, first: f"Some draws are inaccurate, with {count:,} warnings. The first: {first}"
    )
    if failures:
        warn(
            f"{len(failures):,} of {runs:,} draws failed, and count as lying beyond both ends of the "
            f"interval. The first: {failures[0]}"
        )
    return _interval(value, values, level)


def quick_interval(fitted: Fitted, measure: str, system: System) -> Interval | None:
    """The 95% interval that a printed fit shows, or None if it would take a model for each draw."""
    values = _DrawnSystems.of(fitted, _FEWEST_RUNS, seed=0).without_compiling(measure)
    if values is None or np.isnan(values).mean() > _MOST_UNSOLVED:
        return None
    return _interval(_number(as_function(measure, NUMBERS), system), values, 0.95)


def _number(function: Callable[[Model], object], system: System) -> Floats:
    value = function(compile(system))
    try:
        if value is None:
            raise TypeError
        return np.asarray(value.value if isinstance(value, Estimate) else value, dtype=float)
    except (TypeError, ValueError):
        raise ArgumentError(
            f"The measure gave a {type(value).__name__}. It must give a number or an array, as "
            "lambda model: model.reliability(100) does."
        ) from None


def _interval(value: Floats, values: Floats, level: float) -> Interval:
    """A draw without a value widens both ends."""
    tail = (1 - level) / 2
    low, high = (
        np.quantile(np.where(np.isnan(values), unknown, values), share, axis=0, method="nearest")
        for unknown, share in ((-math.inf, tail), (math.inf, 1 - tail))
    )
    return Interval(value, low, high) if value.ndim else Interval(float(value), float(low), float(high))
