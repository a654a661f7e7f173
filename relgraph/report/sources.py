"""Where a report's numbers come from: the quickest method, within limits that keep the whole page quick."""

import contextlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.caching import cached_property
from relgraph._support.user_warnings import collecting, pass_on
from relgraph.assembly.plant import Plant
from relgraph.compiled import Compiled
from relgraph.engines.choice import by_solvers, limited
from relgraph.engines.evaluation import evaluate
from relgraph.engines.simulated import as_solution
from relgraph.errors import UnsupportedError
from relgraph.graph.findings import Report
from relgraph.measures import MEASURES
from relgraph.policy import SOLVE_ONLY, Simulates
from relgraph.query import DEFAULT_START
from relgraph.report.reported import Reported
from relgraph.report.safety import is_safety_function
from relgraph.report.units import Units
from relgraph.results.curve import Curve
from relgraph.results.safety import margin_of
from relgraph.results.summary import Summary, summarise
from relgraph.simulation import Simulation
from relgraph.solvers.solution import Solution

# The work that a solver gets for a number at the full accuracy, and that any other method then gets.
_PATIENCE, _MOST_WORK = 0.6, 0.8
# The long run opens the page, and gets more. A slow machine gives up on a number after so many seconds.
_WORK_OF_THE_LONG_RUN, _SECONDS = 1.5, 20.0
# The work that a solver gets for a picture, and the error of a simulated one beside its largest value.
WORK_OF_A_PICTURE, _CURVE_RTOL = 1.0, 0.02
# Each digit of a general model costs time, so its default `tol` is loosened for numbers and for pictures.
_DEFAULT_TOL, _TOL_OF_NUMBERS, _TOL_OF_PICTURES = 1e-8, 1e-5, 1e-3
# An availability below this is 0 but for rounding.
_NEVER = 1e-12


class Quantity(NamedTuple):
    """A value, with the ends of its 95% interval if it was simulated. It may be too low by `margin`."""

    value: float
    interval: tuple[float, float] | None = None
    margin: float = 0.0

    @classmethod
    def of(cls, found: Solution) -> "Quantity":
        """That of a single value."""
        ends = found.interval and (found.interval.low.item(), found.interval.high.item())
        return cls(found.values.item(), ends, margin_of(found))

    def per(self, span: float) -> "Quantity":
        """The same divided by a length of time."""
        interval = self.interval and (self.interval[0] / span, self.interval[1] / span)
        return Quantity(self.value / span, interval, self.margin / span)


@contextlib.contextmanager
def warning_of(subject: str) -> Iterator[None]:
    """Warnings of accuracy become one, which says what part of the page rests on those results."""
    with collecting() as caught:
        yield
    pass_on(
        caught, lambda count, first: f"{subject}: {first}" + f" There are {count - 1} more." * (count > 1)
    )


class Sources:
    """Solves or simulates one `Model`, with its `rtol` and seed. `model_of` makes one of a part."""

    def __init__(self, model: Reported, runs: int | None = None) -> None:
        self.model_of: Callable[[Compiled], Reported] = type(model)
        given: Compiled = model._system
        self.policy = attrs.evolve(
            given.policy,
            simulates=Simulates.IF_QUICKER,
            patience=_PATIENCE,
            most_work=_MOST_WORK,
            seconds=_SECONDS,
            shows_intervals=True,
        )
        self.system = _loosened(given, _TOL_OF_NUMBERS).with_policy(self.policy)
        self.model = self.model_of(self.system)
        # The same, only solved, with the accuracy that a picture needs.
        self.rough_model = self.model_of(_loosened(given, _TOL_OF_PICTURES).with_policy(SOLVE_ONLY))
        self.units, self._runs, self.has_simulated = Units(self.system.time_unit), runs, False
        # The kinds of query that had to be simulated over time. The solvers are not tried on them again.
        self._simulated_kinds: set[type] = set()
        self._simulations: dict[float, Simulation] = {}

    @cached_property
    def checks(self) -> Report:
        """The result of `check`."""
        return self.model.check()

    @cached_property
    def summary(self) -> Summary:
        """The long run and the mean times."""
        system = self.system.with_policy(
            attrs.evolve(self.policy, patience=1.0, most_work=_WORK_OF_THE_LONG_RUN)
        )
        found = summarise(system, self.checks, left_out=("mttf", "mttr") * self.is_safety_function)
        self.has_simulated |= any(row.estimate is not None for row in found.rows)
        return found

    def long_run(self, name: str) -> Quantity | None:
        """A row of the summary, if it has that."""
        found = self.summary._solutions.get(name)
        return Quantity.of(found) if found else None

    @cached_property
    def wears_out(self) -> bool:
        """Whether some failures are never mended, or wear never ends. The long run is then of no use."""
        plant, up = self.system.plant, self.long_run("availability")
        if up is None:
            return True
        if plant and self.is_safety_function:
            plants = (inner for inner in plant.nested() if isinstance(inner, Plant))
            return not all(inner.is_restored(component) for inner in plants for component in inner.components)
        return bool(up.value < _NEVER < self.system.first_chances[1])

    @cached_property
    def is_safety_function(self) -> bool:
        """Whether its reader asks for PFDavg."""
        return is_safety_function(self.model)

    def curve(self, measure: str, times: Floats) -> Curve | None:
        """The solved curve, if that is quick."""
        if _kind_of(measure) not in self._simulated_kinds:
            with contextlib.suppress(UnsupportedError), limited(WORK_OF_A_PICTURE):
                return self.rough_model.curve(measure, times)
        return None

    def value(self, measure: str, t: float) -> Solution:
        """A measure at one time. A simulation has the `runs` that were given, if any."""
        times = np.array([t])
        if _kind_of(measure) in self._simulated_kinds:
            return self.simulated(measure, times)
        if self._runs is None:
            found = self.noted(_evaluated(self.system, measure, times))
            self._simulated_kinds |= {_kind_of(measure)} if found.interval else set()
            return found
        with contextlib.suppress(UnsupportedError):
            return by_solvers(self.system, lambda system: _evaluated(system, measure, times))
        return self.simulated(measure, times)

    def simulated(self, measure: str, times: Floats) -> Solution:
        """A measure at rising times, by simulation."""
        horizon, is_curve = float(times[-1]), len(times) > 1
        self._simulated_kinds.add(_kind_of(measure))
        if self._runs is None or not hasattr(Simulation, measure):
            rtol = max(self.policy.rtol, _CURVE_RTOL * is_curve)
            policy = attrs.evolve(self.policy, simulates=Simulates.ALWAYS, rtol=rtol, is_for_the_eye=is_curve)
            return self.noted(_evaluated(self.system.with_policy(policy), measure, times))
        if horizon not in self._simulations:
            self._simulations[horizon] = self.model.simulate(horizon, runs=self._runs, seed=self.policy.seed)
        found = as_solution(getattr(self._simulations[horizon], measure)(times[:, None]))
        return self.noted(attrs.evolve(found, method=f"{found.method}, {self._runs:,} runs"))

    def noted(self, found: Solution) -> Solution:
        """An answer for the page, which has a note on simulation if any was simulated."""
        self.has_simulated |= found.interval is not None
        return found


def _kind_of(measure: str) -> type:
    return type(MEASURES[measure].query(accuracy=MEASURES[measure].accuracy(_DEFAULT_TOL)))


def _evaluated(system: Compiled, measure: str, times: Floats) -> Solution:
    return evaluate(system, MEASURES[measure], times, DEFAULT_START)


def _loosened(system: Compiled, tol: float) -> Compiled:
    return system.with_tol(tol) if system.kind == "general" and system.tol == _DEFAULT_TOL else system
