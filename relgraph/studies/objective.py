"""A measure as a function to make small, which remembers every point that it was asked about."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np

from relgraph._support.parallel import checkpoint
from relgraph._support.user_warnings import Caught, collecting
from relgraph._support.work import Meter, metered
from relgraph.errors import ArgumentError
from relgraph.model import Model
from relgraph.results.estimates import with_margin
from relgraph.solvers.solution import SMALL_QUANTITY_ERROR
from relgraph.studies import family
from relgraph.studies.ranges import Interval

# A scan asks for so many times a model's error, up to the second, and gives a measure the third in work.
_SCAN_ROUGHNESS, _ROUGHEST_SCAN, _SCAN_WORK = 3.0, 0.1, 1.0
# A search can afford hundreds of values that each take this much work.
_QUICK = 0.1

Wholes = tuple[int, ...]
Reals = tuple[float, ...]


class Point(NamedTuple):
    """The values of the whole parameters and of the real ones."""

    wholes: Wholes
    reals: Reals


@attrs.define(eq=False)
class Objective:
    """`sign` times the measure. Where that fails or is NaN it is inf, and `failures` has the reason.

    A value that was simulated, or solved only roughly, has its error in `margins`.
    """

    build: family.Build
    measure: Callable[[Model], Any]
    sign: int
    whole: dict[str, range]
    real: dict[str, Interval]
    fixed: dict[str, object]
    values: dict[Point, float] = attrs.field(factory=dict)
    failures: dict[Point, str] = attrs.field(factory=dict)
    warnings: dict[Point, Caught] = attrs.field(factory=dict)
    margins: dict[Point, float] = attrs.field(factory=dict)
    first_error: Exception | None = None
    expected_points: int = 1
    # Whether its models ask only for `rtol`; and whether one of them gave a rough value, or was slow.
    takes_the_quickest: bool = False
    is_costly: bool = False
    # While this holds, such a model gives its values more roughly still, and is not waited for.
    is_scanning: bool = False
    _scanned: set[Point] = attrs.field(factory=set)

    def parameters(self, point: Point) -> dict[str, Any]:
        """The searched parameters by name."""
        return dict(zip([*self.whole, *self.real], [*point.wholes, *point.reals], strict=True))

    def model(self, point: Point) -> Model:
        """The model at a point."""
        return family.built(self.build, self.fixed | self.parameters(point))

    def __call__(self, wholes: Wholes, reals: Reals) -> float:
        point = Point(wholes, tuple(map(float, reals)))
        if point not in self.values:
            checkpoint(math.tanh(len(self.values) / self.expected_points))
            with collecting() as caught:
                self.values[point] = self._evaluated(point)
            if caught:
                self.warnings[point] = caught
        return self.values[point]

    def refine(self, point: Point) -> float:
        """The value at the model's own `rtol`, even if it was scanned before."""
        if point in self._scanned:
            self._scanned.discard(point)
            for known in (self.values, self.margins, self.warnings, self.failures):
                known.pop(point, None)
        return self(*point)

    def refined(self) -> list[Point]:
        """The points that were tried, but for those that were only scanned."""
        return [point for point in self.values if point not in self._scanned]

    def _measured(self, point: Point) -> Any:
        model = self.model(point)
        policy = model._system.policy
        if not policy.takes_the_quickest:
            return self.measure(model)
        self.takes_the_quickest = True
        system = model._system
        if self.is_scanning:
            self._scanned.add(point)
            rtol = min(_SCAN_ROUGHNESS * policy.rtol, max(policy.rtol, _ROUGHEST_SCAN))
            scan = attrs.evolve(
                policy, rtol=rtol, patience=_QUICK, most_work=_SCAN_WORK, shows_intervals=True
            )
            # The measure gets the very model that was built, as it may look that up.
            vars(model)["_system"] = system.with_policy(scan)
        try:
            with metered(Meter()) as meter:
                result, margin = with_margin(lambda: self.measure(model))
        finally:
            vars(model)["_system"] = system
        if margin > 0 and margin > SMALL_QUANTITY_ERROR * abs(float(result)):
            self.margins[point] = margin
        self.is_costly |= point in self.margins or meter.spent > _QUICK
        return result

    def _evaluated(self, point: Point) -> float:
        try:
            result = self._measured(point)
        except Exception as error:
            self.first_error = self.first_error or error
            self.failures[point] = family.described(error)
            return math.inf
        if not hasattr(result, "__float__") or np.ndim(getattr(result, "value", result)):
            raise ArgumentError(f"The measure gave {result!r}. It must give one number.")
        if math.isnan(result):
            self.failures[point] = "the measure is NaN"
            return math.inf
        return self.sign * float(result)
