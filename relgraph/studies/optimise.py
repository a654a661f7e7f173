"""`minimize` and `maximize`: the best parameters of a family of models."""

import math
from typing import TYPE_CHECKING, Any

import attrs

from relgraph._support.parallel import mapped
from relgraph._support.user_warnings import warn
from relgraph.errors import ArgumentError
from relgraph.measures import NUMBERS
from relgraph.model import Model
from relgraph.studies import family, search
from relgraph.studies.family import Build, Measure
from relgraph.studies.objective import Objective, Point
from relgraph.studies.ranges import sorted_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@attrs.frozen(eq=False, repr=False)
class Optimum:
    """The `best` parameters, the measure's `value` there, and the `model` that they build.

    `on_bound` has "low" or "high" for each parameter that is best at that end of its range, or no better
    anywhere than there. It is empty if the optimum is inside every range.
    """

    best: dict[str, Any]
    value: float
    model: Model
    on_bound: dict[str, search.Side]
    _measure: str
    _objective: Objective
    _point: Point

    def __repr__(self) -> str:
        extreme = "Least" if self._objective.sign > 0 else "Greatest"
        heading = f"{extreme} {self._measure}: {self.value:.9g} at {family.written(self.best)}"
        return "\n".join([heading, *self._bound_notes()])

    def plot(self, parameter: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the measure against a parameter, with the others at their best. Returns the axes.

        With no `parameter` and no `ax`, each searched parameter gets a panel, and the first is returned.
        """
        from relgraph.studies.plot import plot_objective

        return plot_objective(self._objective, self._point, self._measure, parameter, ax)

    def _bound_notes(self) -> list[str]:
        notes = []
        for name, side in self.on_bound.items():
            if name in self._objective.whole:
                end: float = self._objective.whole[name][0 if side == "low" else -1]
            else:
                end = getattr(self._objective.real[name], side)
            notes.append(
                f"The best {name} lies on the {'lower' if side == 'low' else 'upper'} bound of its range: "
                f"nothing inside beats {name}={end:.8g} by more than rounding. A wider range may do better."
            )
        return notes


def minimize(build: Build, measure: Measure, **ranges: Any) -> Optimum:
    """The parameters that make a measure least.

    Parameters
    ----------
    build
        A function of the parameters that returns a system, an assembly or a model.
    measure
        A method's name, or a function of the model that gives one number.
    **ranges
        `(low, high)` for a real parameter, a `range` for a whole one, or one value to hold.

    A warning says if the best lies on a bound, or if some points failed and were passed over.
    """
    return _optimum(build, measure, 1, ranges)


def maximize(build: Build, measure: Measure, **ranges: Any) -> Optimum:
    """The parameters that make a measure greatest. The arguments are those of `minimize`."""
    return _optimum(build, measure, -1, ranges)


def _optimum(build: Build, measure: Measure, sign: int, ranges: dict[str, Any]) -> Optimum:
    family.require_parameters(build, ranges)
    objective = Objective(build, family.as_function(measure, NUMBERS), sign, *sorted_out(ranges))
    objective.expected_points = search.expected_points(objective)
    [(point, sides)] = mapped(_searched, [objective], None, "Searching")
    parameters = objective.fixed | objective.parameters(point)
    best, value = {name: parameters[name] for name in ranges}, sign * objective(*point)
    optimum = Optimum(best, value, objective.model(point), sides, family.name_of(measure), objective, point)
    _warn_of_points(objective, point)
    if sides:
        warn(" ".join(optimum._bound_notes()))
    return optimum


def _searched(objective: Objective) -> tuple[Point, dict[str, search.Side]]:
    best = search.best_point(objective)
    if objective(*best) < math.inf:
        return search.settled(objective, best)
    first = next(iter(objective.failures), best)
    reason = objective.failures.get(first, f"the measure is {objective.sign * math.inf}")
    raise ArgumentError(
        f"None of the {len(objective.values):,} points tried gave a finite value. "
        f"At {family.written(objective.parameters(first))}: {reason}"
    ) from objective.first_error


def _warn_of_points(objective: Objective, best: Point) -> None:
    """Pass on the warnings of the best point, and the first of each other category; and name failures."""

    def place(point: Point) -> str:
        return f"At {family.written(objective.parameters(point))}"

    ends = [(interval.low, interval.high) for interval in objective.real.values()]
    failed = [p for p in objective.failures if not any(map(tuple.__contains__, ends, p.reals))]
    if failed:
        warn(
            f"{len(failed):,} of the {len(objective.values):,} points tried failed and were passed over. "
            f"{place(failed[0])}: {objective.failures[failed[0]]}"
        )
    issued = {category for category, _ in objective.warnings.get(best, [])}
    for category, message in objective.warnings.get(best, []):
        warn(f"{place(best)}, the best point: {message}", category)
    for point, caught in objective.warnings.items():
        for category, message in caught:
            if category not in issued:
                issued.add(category)
                warn(f"{place(point)}, which is not the best point: {message}", category)
