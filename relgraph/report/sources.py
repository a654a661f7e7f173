"""Where a report's numbers come from: a solver if there is one, and otherwise a simulation."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.caching import cached_property
from relgraph._support.user_warnings import collecting, pass_on, warn
from relgraph.assembly.plant import Plant
from relgraph.compiled import Compiled
from relgraph.errors import UnsupportedError
from relgraph.query import FOREVER
from relgraph.report.reported import Reported
from relgraph.report.safety import is_safety_function
from relgraph.report.units import Units
from relgraph.results.curve import Curve
from relgraph.results.safety import margin_of
from relgraph.results.summary import SEED, Summary, summarise
from relgraph.simulation import Estimate, Simulation

# The relative error to which a number is estimated, and the most seconds that it may take.
NUMBER_RTOL, NUMBER_SECONDS = 0.01, 3.0
# The same for a curve, whose error only has to be small to the eye.
_CURVE_RTOL, _CURVE_SECONDS = 0.03, 3.0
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
    def of(cls, estimate: Estimate) -> "Quantity":
        """That of a single estimate."""
        return cls(float(estimate.value), (float(estimate.low), float(estimate.high)), margin_of(estimate))

    @classmethod
    def solved(cls, curve: Curve) -> "Quantity":
        """That of a curve at one time."""
        return cls(float(curve.values[0]), margin=float(curve.error[0]))

    def per(self, span: float) -> "Quantity":
        """The same divided by a length of time."""
        interval = self.interval and (self.interval[0] / span, self.interval[1] / span)
        return Quantity(self.value / span, interval, self.margin / span)


@contextlib.contextmanager
def showing_intervals() -> Iterator[None]:
    """The page shows the interval that was reached, so only a doubt about that needs a warning."""
    with collecting() as caught:
        yield
    for category, message in caught:
        if "its 95% half-width is" not in message or "forgets its start" in message:
            warn(message, category)


@contextlib.contextmanager
def warning_of(subject: str) -> Iterator[None]:
    """Warnings of accuracy become one, which says what part of the page rests on those results."""
    with collecting() as caught:
        yield
    pass_on(
        caught, lambda count, first: f"{subject}: {first}" + f" There are {count - 1} more." * (count > 1)
    )


class Sources:
    """Solves or simulates one `Model`. `reasons` say why it had to simulate.

    `model_of` makes another model, of a part or a variant.
    """

    def __init__(self, model: Reported, runs: int | None = None) -> None:
        self.model_of: Callable[[Compiled], Reported] = lambda system: type(model)(system, system.tol)
        given: Compiled = model._system
        if given.kind == "general" or given.periods:
            # A report allows these solvers less work, and the user's model must not keep the rougher values.
            model = self.model_of(Compiled(given.source, given.tol, given.aliases))
        self._given: Compiled = model._system
        self.model = self._loosened(_TOL_OF_NUMBERS) or model
        # The same with only the accuracy that a picture needs.
        self.rough_model = self._loosened(_TOL_OF_PICTURES) or model
        self.system: Compiled = self.model._system
        self.units, self._runs, self.has_simulated = Units(self.system.time_unit), runs, False
        self.reasons: dict[str, None] = {}
        self._simulations: dict[float, Simulation] = {}

    @cached_property
    def summary(self) -> Summary:
        """The long run and the mean times."""
        with showing_intervals():
            found = summarise(
                self.model,
                simulate=True,
                seconds=2 * NUMBER_SECONDS,
                left_out=("mttf", "mttr") * self.is_safety_function,
            )
        self.has_simulated |= any(row.estimate is not None for row in found.rows)
        return found

    def long_run(self, name: str) -> Quantity | None:
        """A row of the summary, if it has that."""
        row = next((row for row in self.summary.rows if row.name == name and row.value is not None), None)
        if row is None:
            return None
        if row.estimate is not None:
            return Quantity.of(row.estimate)
        solution = self.summary._solutions.get(name)
        return Quantity(self.summary[name], margin=solution.error.item() if solution else 0.0)

    def with_error(self, name: str) -> Quantity:
        """A long-run measure that has a curve, with its margin."""
        found = self.long_run(name)
        assert found is not None
        curve = None if found.interval else self.curve(name, FOREVER)
        return Quantity.solved(curve) if curve else found

    @cached_property
    def wears_out(self) -> bool:
        """Whether some failures are never mended, so that the long run says nothing useful."""
        plant, up = self.system.plant, self.long_run("availability")
        if plant and self.is_safety_function:
            plants = (inner for inner in plant.nested() if isinstance(inner, Plant))
            return not all(inner.is_restored(component) for inner in plants for component in inner.components)
        return up is not None and up.value < _NEVER < self.system.first_chances[1]

    @cached_property
    def is_safety_function(self) -> bool:
        """Whether its reader asks for PFDavg."""
        return is_safety_function(self.model)

    def _loosened(self, tol: float) -> Reported | None:
        is_costly = self._given.kind == "general" and self._given.tol == _DEFAULT_TOL
        return self.model_of(self._given.with_tol(tol)) if is_costly else None

    def curve(self, measure: str, times: Floats) -> Curve | None:
        """The solved curve, if there is one."""
        try:
            found: Curve = (self.model if np.isinf(times).all() else self.rough_model).curve(measure, times)
        except UnsupportedError as error:
            self.reasons[error.explanation] = None
            return None
        return found

    def estimate(self, measure: str, times: Floats) -> tuple[Estimate, str]:
        """A simulated measure at rising times, and its method in words. It uses `runs` if given."""
        horizon, self.has_simulated = float(times[-1]), True
        if self._runs is not None and hasattr(Simulation, measure) and horizon < math.inf:
            if horizon not in self._simulations:
                self._simulations[horizon] = self.model.simulate(horizon, runs=self._runs, seed=SEED)
            return getattr(self._simulations[horizon], measure)(times), f"simulation, {self._runs:,} runs"
        rtol, seconds = (_CURVE_RTOL, _CURVE_SECONDS) if np.size(times) > 1 else (NUMBER_RTOL, NUMBER_SECONDS)
        with showing_intervals():
            estimate = self.model.estimate(measure, times, rtol=rtol, seed=SEED, max_seconds=seconds)
        return estimate, "simulation"
