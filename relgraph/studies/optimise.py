"""`minimize` and `maximize`: the best parameters of a family of models."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import attrs

from relgraph._support.parallel import mapped
from relgraph._support.user_warnings import warn
from relgraph.errors import ArgumentError
from relgraph.measures import NUMBERS
from relgraph.model import Model
from relgraph.render.numbers import digits_for, margin
from relgraph.studies import family, noisy, search
from relgraph.studies.family import Build, Measure
from relgraph.studies.objective import Objective, Point
from relgraph.studies.ranges import sorted_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@attrs.frozen(eq=False, repr=False)
class Optimum:
    """What `minimize` and `maximize` return.

    Attributes
    ----------
    best : dict
        The best value of each parameter.
    value : float
        The measure there.
    model : Model
        The model that those parameters build.
    on_bound : dict
        "low" or "high" for each parameter that is best at that end of its range, or no better anywhere else.
        It is empty if the optimum is inside every range.

    Examples
    --------
    >>> import relgraph as rg
    >>> def pump(life):
    ...     lasts, swap = rg.Exponential(mean=life), rg.Deterministic(0)
    ...     return rg.Component("pump", life=lasts, repair=swap, cost=100 + life**2)
    >>> optimum = rg.minimize(pump, "cost_rate", life=range(5, 15))
    >>> optimum.best, optimum.on_bound
    ({'life': 10}, {})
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
        error = self._objective.margins.get(self._point, 0.0)
        value = f"{self.value:.{digits_for(self.value, error, 9)}g}" + f" ± {margin(error)}" * bool(error)
        heading = f"{extreme} {self._measure}: {value} at {family.written(self.best)}"
        return "\n".join([heading, *self._bound_notes(), *self._notes_on_ties(error)])

    def _notes_on_ties(self, error: float) -> list[str]:
        """The ranges of the points that were tried and cannot be told from the best."""
        objective = self._objective
        as_good = objective(*self._point) + error
        ties = [objective.parameters(point) for point in objective.refined() if objective(*point) <= as_good]
        spans = {name: (min(tie[name] for tie in ties), max(tie[name] for tie in ties)) for name in ties[0]}
        words = [f"{name} from {low:.4g} to {high:.4g}" for name, (low, high) in spans.items() if low < high]
        return [f"Within that error, points with {' and '.join(words)} were as good."] * bool(error and words)

    def plot(self, parameter: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the measure against a parameter, with the others at their best.

        Parameters
        ----------
        parameter
            Its name. With no `parameter` and no `ax`, each searched parameter gets a panel.
        ax
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            Those of the first panel.

        Examples
        --------
        >>> from matplotlib.figure import Figure
        >>> import relgraph as rg
        >>> def pump(life):
        ...     lasts, swap = rg.Exponential(mean=life), rg.Deterministic(0)
        ...     return rg.Component("pump", life=lasts, repair=swap, cost=100 + life**2)
        >>> ax = rg.minimize(pump, "cost_rate", life=range(5, 15)).plot("life", Figure().subplots())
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
                f"nothing inside beats {name}={end:.8g} by more than "
                f"{'its error' if self._objective.is_costly else 'rounding'}. A wider range may do better."
            )
        return notes


def minimize(build: Build, measure: Measure, **ranges: object) -> Optimum:
    """Find the parameters that make a measure least.

    A warning says if the best lies on a bound, or if some points failed and were skipped.

    Parameters
    ----------
    build
        A function of the parameters that returns a system, an assembly or a model.
    measure
        The name of a method of `Model`, or a function of the model that gives one number.
    **ranges
        For each parameter: ``(low, high)`` if it is real, a `range` if it is whole, or one value to hold.

    Returns
    -------
    Optimum
        The `best` parameters, the measure's `value` there, and their `model`.

    Raises
    ------
    ArgumentError
        If a range is malformed, or no point gives a finite value.

    Examples
    --------
    >>> import relgraph as rg
    >>> def pump(life):
    ...     lasts, swap = rg.Exponential(mean=life), rg.Deterministic(0)
    ...     return rg.Component("pump", life=lasts, repair=swap, cost=100 + life**2)
    >>> optimum = rg.minimize(pump, "cost_rate", life=(2, 18))  # The rate is 100 / life + life.
    >>> round(optimum.best["life"], 3), round(optimum.value, 6)
    (10.0, 20.0)
    """
    return _optimum(build, measure, 1, ranges)


def maximize(build: Build, measure: Measure, **ranges: object) -> Optimum:
    """Find the parameters that make a measure greatest.

    A warning says if the best lies on a bound, or if some points failed and were skipped.

    Parameters
    ----------
    build
        A function of the parameters that returns a system, an assembly or a model.
    measure
        The name of a method of `Model`, or a function of the model that gives one number.
    **ranges
        For each parameter: ``(low, high)`` if it is real, a `range` if it is whole, or one value to hold.

    Returns
    -------
    Optimum
        The `best` parameters, the measure's `value` there, and their `model`.

    Raises
    ------
    ArgumentError
        If a range is malformed, or no point gives a finite value.

    Examples
    --------
    >>> import relgraph as rg
    >>> def line(x):  # Ten spares, of which x are pumps and the rest valves.
    ...     life = rg.Exponential(mean=1)
    ...     counts = {"pump": x, "valve": 10 - x}
    ...     return rg.Series([rg.Parallel(rg.Component(k, life=life, count=n)) for k, n in counts.items()])
    >>> rg.maximize(line, "mttf", x=range(1, 10)).best
    {'x': 5}
    """
    return _optimum(build, measure, -1, ranges)


def _optimum(build: Build, measure: Measure, sign: int, ranges: dict[str, object]) -> Optimum:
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
    if is_noisy := noisy.is_needed(objective):
        objective.expected_points = noisy.expected_points(objective)
    best = noisy.best_point(objective) if is_noisy else search.best_point(objective)
    if objective(*best) < math.inf:
        return (best, _ends_reached(objective, best)) if is_noisy else search.settled(objective, best)
    first = next(iter(objective.failures), best)
    reason = objective.failures.get(first, f"the measure is {objective.sign * math.inf}")
    raise ArgumentError(
        f"None of the {len(objective.values):,} points tried gave a finite value. "
        f"At {family.written(objective.parameters(first))}: {reason}"
    ) from objective.first_error


def _ends_reached(objective: Objective, best: Point) -> dict[str, search.Side]:
    """The parameters whose best value is an end of a range that has more than one."""
    ends: dict[str, tuple[float, float]] = {name: (r[0], r[-1]) for name, r in objective.whole.items()}
    ends |= {name: (interval.low, interval.high) for name, interval in objective.real.items()}
    values = objective.parameters(best)
    return {
        name: "low" if values[name] == low else "high"
        for name, (low, high) in ends.items()
        if low < high and values[name] in (low, high)
    }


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
    for point in objective.refined():
        for category, message in objective.warnings.get(point, []):
            if category not in issued:
                issued.add(category)
                warn(f"{place(point)}, which is not the best point: {message}", category)
