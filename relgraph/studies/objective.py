"""A measure as a function to make small, which remembers every point that it was asked about."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np

from relgraph._support.parallel import checkpoint
from relgraph._support.user_warnings import Caught, collecting
from relgraph.errors import ArgumentError
from relgraph.model import Model
from relgraph.studies import family
from relgraph.studies.ranges import Interval

Wholes = tuple[int, ...]
Reals = tuple[float, ...]


class Point(NamedTuple):
    """The values of the whole parameters and of the real ones."""

    wholes: Wholes
    reals: Reals


@attrs.define(eq=False)
class Objective:
    """`sign` times the measure. Where that fails or is NaN it is inf, and `failures` has the reason."""

    build: family.Build
    measure: Callable[[Model], Any]
    sign: int
    whole: dict[str, range]
    real: dict[str, Interval]
    fixed: dict[str, object]
    values: dict[Point, float] = attrs.field(factory=dict)
    failures: dict[Point, str] = attrs.field(factory=dict)
    warnings: dict[Point, Caught] = attrs.field(factory=dict)
    first_error: Exception | None = None
    expected_points: int = 1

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

    def _evaluated(self, point: Point) -> float:
        try:
            result = self.measure(self.model(point))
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
