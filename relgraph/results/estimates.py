"""`Model.estimate` and a simulated `sensitivity`. The model's own methods read the arguments."""

import inspect
import math
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import attrs
import numpy as np
import numpy.typing as npt

from relgraph._support.user_warnings import collecting, pass_on
from relgraph._support.validation import as_time, as_times, is_number
from relgraph.compiled import Compiled
from relgraph.engines.evaluation import require_capacities
from relgraph.errors import ArgumentError, suggestion
from relgraph.graph.naming import ByState, StartLike
from relgraph.measures import MEASURES
from relgraph.query import FOREVER, InitialCondition
from relgraph.results.sensitivity import Sensitivity, resolved, scalings_of
from relgraph.simulation.estimate import Estimate, Z, joined
from relgraph.simulation.estimation.measures import Estimation, as_settings
from relgraph.simulation.estimation.sampling import Settings

_NAMES = [
    *(name for name in MEASURES if not name.endswith(("failure_rate", "repair_rate"))),
    "transition_probabilities",
    "equivalent_rates",
]
# Times are stretched by exp(± this) for a simulated elasticity. A smaller step would drown in the noise.
_STEP = 0.2


def estimate(model: Any, measure: Any, args: tuple[Any, ...], options: dict[str, Any], *settings: Any) -> Any:
    """A measure by name. `settings` are the arguments of `as_settings`."""
    name = getattr(measure, "__name__", measure)
    if not isinstance(name, str) or name not in _NAMES:
        hint = suggestion(name, _NAMES) if isinstance(name, str) else ""
        raise ArgumentError(
            f"estimate() cannot take the measure {name!r}. {hint} "
            "It takes the name of a method that gives numbers."
        )
    try:
        inspect.signature(getattr(model, name)).bind(*args, **options)
    except TypeError as misfit:
        raise ArgumentError(
            f"The arguments do not fit {name}: {misfit}. Give them as to model.{name}, after its name."
        ) from None
    return getattr(Estimating(model, as_settings(*settings)), name)(*args, **options)


class Estimating:
    """Stands in for a model. Its measures take the model's arguments, and give estimates."""

    def __init__(self, model: Any, settings: Settings) -> None:
        self._model, self._system, self._estimation = (
            model,
            model._system,
            Estimation(model._system, settings),
        )

    def __getattr__(self, name: str) -> Any:
        # The plain measures only pass their arguments on, so the model's own methods serve.
        return (
            getattr(type(self._model), name).__get__(self) if name in _NAMES else getattr(self._model, name)
        )

    def _rows(self, measure: str, times: Any, start: StartLike, age: float, **options: Any) -> Estimate:
        options |= {name: as_time(options[name], name) for name in options.keys() & {"duration", "discount"}}
        if "production" in measure or "capacity" in measure:
            require_capacities(self._system, measure)
        if "production" in measure:
            self._system.require_demand()
        condition = self._model._initial_condition(start, age)
        if not np.size(times):
            return Estimate(*np.zeros((4, 0, 1)))
        return self._estimation.measure(MEASURES[measure], np.ravel(times), condition, measure, **options)

    def _values(
        self, measure: str, t: npt.ArrayLike, start: StartLike, age: float, **options: Any
    ) -> Estimate:
        times = as_times(t)
        return self._rows(measure, times, start, age, **options)._reshaped(times.shape)

    def _number(self, measure: str, start: StartLike, age: float = 0) -> Estimate:
        return self._rows(measure, FOREVER, start, age)._reshaped(())

    def _columns(
        self, measure: str, t: npt.ArrayLike, start: StartLike, age: float, **options: Any
    ) -> list[Estimate]:
        times = as_times(t)
        found = self._rows(measure, times, start, age, **options)
        return [found[:, k]._reshaped(times.shape) for k in range(np.shape(found.value)[1])]

    def state_probabilities(
        self, t: npt.ArrayLike = math.inf, *, start: StartLike = None, age: float = 0
    ) -> Any:
        """As `Model.state_probabilities`."""
        return ByState(
            zip(self._model.states, self._columns("state_probabilities", t, start, age), strict=True),
            self._system.aliases,
        )

    def capacity_probabilities(
        self, t: npt.ArrayLike = math.inf, *, start: StartLike = None, age: float = 0
    ) -> Any:
        """As `Model.capacity_probabilities`."""
        columns = self._columns("capacity_probabilities", t, start, age, level=0.0)
        return dict(zip(self._system.outputs.tolist(), columns, strict=True))

    def transition_probabilities(self, t: npt.ArrayLike) -> Estimate:
        """As `Model.transition_probabilities`."""
        times, size, measure = as_times(t), len(self._model.states), MEASURES["state_probabilities"]
        starts = [InitialCondition(np.eye(1, size, state)[0]) for state in range(size)]
        rows = self._estimation.from_each(measure, times.ravel(), starts, "transition_probabilities")
        stacked = Estimate(
            *(np.stack(parts, axis=1) for parts in zip(*map(attrs.astuple, rows), strict=True))
        )
        return stacked._reshaped((*times.shape, size, size))

    def interval_reliability(
        self, t: npt.ArrayLike, duration: npt.ArrayLike, *, start: StartLike = None, age: float = 0
    ) -> Estimate:
        """As `Model.interval_reliability`."""
        times, durations = self._model._intervals(t, duration)
        each = zip(times.ravel(), durations.ravel(), strict=True)
        return joined(
            [self._rows("interval_reliability", a, start, age, duration=b) for a, b in each]
        )._reshaped(times.shape)

    def mission_reliability(
        self,
        window: float,
        *,
        continuous: Any = None,
        total: Any = None,
        start: StartLike = None,
        age: float = 0,
    ) -> Estimate:
        """As `Model.mission_reliability`."""
        required, options = self._model._requirement(window, continuous, total)
        return self._rows("mission_reliability", required, start, age, **options)._reshaped(required.shape)

    def equivalent_rates(self, *, start: StartLike = None) -> Any:
        """As `Model.equivalent_rates`."""
        kind = inspect.get_annotations(type(self._model).equivalent_rates, eval_str=True)["return"]
        found = self._estimation.together(
            kind._fields, self._model._initial_condition(start, 0), "equivalent_rates"
        )
        return kind(found[0, 0], found[0, 1])

    def sojourn_times(self, states: Any) -> Estimate:
        """As `Model.sojourn_times`."""
        return self._rows("sojourn_times", FOREVER, None, 0, states=self._system.names.states(states))


def estimated_elasticities(
    system: Compiled,
    measure: Any,
    make_model: Callable[[Compiled], Any],
    rtol: float,
    seed: int | np.random.Generator | None,
    max_seconds: float,
    executor: Executor | None,
) -> Sensitivity:
    """Central differences of independent estimates. Their curvature bounds the error of so large a step."""
    name, function = resolved(measure, type(make_model(system)))
    scalings, settings = scalings_of(system), as_settings(rtol, seed, max_seconds, executor)
    systems = [system, *(scaled(math.exp(step)) for scaled in scalings.values() for step in (-_STEP, _STEP))]
    logs = np.zeros((2, len(systems)))
    with collecting() as caught:
        for k, stretched in enumerate(systems):
            each = settings.shared(len(systems) - k)._replace(seed=settings.seed + k)
            logs[:, k] = _logarithm(function(Estimating(make_model(stretched), each)), name)
    pass_on(
        caught,
        lambda count, first: (
            f"{count} of the {len(systems)} estimates behind the elasticities fell short, "
            f"which their intervals show. {first}"
        ),
    )
    (shorter, longer), errors = logs[0, 1:].reshape(-1, 2).T, np.hypot(*logs[1, 1:].reshape(-1, 2).T)
    curvature = np.maximum(
        np.abs(shorter + longer - 2 * logs[0, 0]) - Z * np.hypot(errors, 2 * logs[1, 0]), 0
    )
    values, half = (longer - shorter) / (2 * _STEP), Z * errors / (2 * _STEP) + curvature / 3
    order = np.argsort(-np.abs(values), kind="stable")
    columns = {"elasticity": values, "low": values - half, "high": values + half}
    table = Sensitivity(
        {key: column[order] for key, column in columns.items()},
        index=np.array(list(scalings))[order].tolist(),
    )
    table.index.name = "transition"
    table.attrs["measure"] = name
    return table


def _logarithm(found: Any, name: str | None) -> tuple[float, float]:
    """That of a measure's size, and its standard error."""
    if (not isinstance(found, Estimate) and not is_number(found)) or np.ndim(getattr(found, "value", found)):
        raise ArgumentError(
            f"The measure returned {found!r}. "
            "It must return one number, as lambda model: model.reliability(1000) does."
        )
    if not isinstance(found, Estimate):
        raise ArgumentError(
            "The measure returned a plain number, so its interval is lost. "
            "Return the model's measure itself, "
            "scaled or shifted if need be, as in lambda model: 8760 * model.unavailability()."
        )
    if not 0 < abs(found.value) < math.inf:
        raise ArgumentError(
            f"{name or 'The measure'} is estimated as {found.value:g}, so it has no elasticities. "
            "Give a larger max_seconds, or choose a measure that is finite and not 0."
        )
    return math.log(abs(found.value)), float((found.high - found.low) / (2 * Z * abs(found.value)))
