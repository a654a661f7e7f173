"""`Model`: names in, a solver's numbers, names out."""

import math
import os
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import attrs
import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from relgraph._support.arrays import Floats, Values, shaped_like
from relgraph._support.validation import as_time, as_times
from relgraph.compiled import Compiled, Source
from relgraph.dsl.declarations import State, Transition
from relgraph.engines.evaluation import evaluate
from relgraph.engines.state_space.folding import folded
from relgraph.errors import ArgumentError, UnsupportedError
from relgraph.graph.convert import to_graph
from relgraph.graph.naming import STATIONARY, ByState, Stationary
from relgraph.graph.validation import normalised
from relgraph.kernel.view import Kernel
from relgraph.measures import CURVES, MEASURES
from relgraph.query import DEFAULT_START, FOREVER, STATIONARY_START, InitialCondition
from relgraph.results.curve import Curve
from relgraph.results.distribution import Distribution
from relgraph.solvers.solution import Solution

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import graphviz

    from relgraph.graph.checks import Report
    from relgraph.results.sensitivity import Sensitivity
    from relgraph.results.summary import Summary
    from relgraph.simulation import Simulation

# A state, a mapping of probabilities, STATIONARY, or None for the model's own initial state.
StartLike: TypeAlias = State | str | Mapping[Any, float] | Stationary | Any | None
TransitionLike: TypeAlias = Transition | str | tuple[Any, Any]

# A dense matrix of this many rows takes 200 MB.
_MOST_MATRIX_STATES = 5000


class EquivalentRates(NamedTuple):
    """The rates of the two-state Markov model with the same long-run availability and failure frequency."""

    failure_rate: float
    repair_rate: float


class Model:
    """A compiled system. It is immutable and can be pickled. `compile` makes one.

    A scalar `t` gives a float and an array gives an array of its shape; `t=inf` is the long run.
    `start` is a state, a mapping of probabilities, or `STATIONARY`. With one state, `age` is the time
    already spent in it. A result that cannot be shown to be accurate comes with an `AccuracyWarning`.
    """

    _system: Compiled

    def __init__(
        self, source: "Source | Compiled", tol: float, aliases: Mapping[Any, str] | None = None
    ) -> None:
        vars(self)["_system"] = source if isinstance(source, Compiled) else Compiled(source, tol, aliases)

    def __setattr__(self, name: str, value: object) -> None:
        raise attrs.exceptions.FrozenInstanceError

    def __delattr__(self, name: str) -> None:
        raise attrs.exceptions.FrozenInstanceError

    def __reduce__(self) -> tuple[Any, ...]:
        # Shares and rules are often lambdas, which plain pickle refuses.
        from relgraph._support.pickling import dumps

        graph = self._system.declared_graph
        source = self._system.source if graph is None else nx.MultiDiGraph(graph)
        return _restored, (type(self), dumps((source, self.tol, self._system.aliases)))

    def __repr__(self) -> str:
        count = self._system.size
        size = f"{count:,}" if count < 10**15 else f"over 1e{math.floor(math.log10(count))}"
        return f"<Model {self.name or 'without a name'}: {self.kind}, {size} states>"

    # What the model is.

    @property
    def name(self) -> str | None:
        """The system's name."""
        return self._system.name

    @property
    def time_unit(self) -> str | None:
        """The unit of every time, if one was declared."""
        return self._system.time_unit

    @property
    def tol(self) -> float:
        """The error allowed to a time-dependent probability."""
        return self._system.tol

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The names of the states, in declared order. Every array follows it."""
        return tuple(self._system.structure.names)

    @cached_property
    def graph(self) -> nx.MultiDiGraph:
        """The frozen state graph. Editing a copy of it and compiling that gives a new model."""
        own = self._system.declared_graph
        return nx.freeze(to_graph(self._system.structure) if own is None else nx.MultiDiGraph(own))

    @property
    def kind(self) -> str:
        """One of "markov", "semi-markov", "markov-regenerative" and "general"."""
        return self._system.kind

    @cached_property
    def kernel(self) -> Kernel:
        """The kernel matrices."""
        return Kernel(self._system.structure)

    def check(self) -> "Report":
        """Whether the model is irreducible and minimal, and anything suspicious in it."""
        from relgraph.results.checks import report_on

        return report_on(self._system)

    def summary(self) -> "Summary":
        """The long-run measures and mean times, as a printable table with the findings of `check`."""
        from relgraph.results.summary import summarise

        return summarise(self)

    def minimal(self) -> "Model":
        """The same process with its self-transitions folded away exactly."""
        structure, graph = self._system.structure, self._system.declared_graph
        if not (structure.src == structure.dst).any() and not (graph and nx.number_of_selfloops(graph)):
            return self
        return self._of(normalised(folded(graph or to_graph(structure), structure)))

    def lumped(self) -> "Model":
        """The smallest model in which states that behave alike are merged."""
        from relgraph.graph.lumping import lumped

        system = self._system
        structure = lumped(system.unfolded)
        if structure.size == system.structure.size:
            return self
        return self._of(structure) if system.unfolded is system.structure else self._of(structure).minimal()

    def with_up(self, states: Any) -> "Model":
        """The same process, working in just these states."""
        system = self._system
        up = np.zeros(system.structure.size, dtype=bool)
        up[system.names.states(states)] = True
        if system.declared_graph is None:
            return self._of(attrs.evolve(system.structure, up=up))
        graph = nx.MultiDiGraph(system.declared_graph)
        nx.set_node_attributes(graph, dict(zip(self.states, up.tolist(), strict=True)), "up")
        return self._of(graph)

    def diagram(self) -> "graphviz.Digraph":
        """The state diagram. A model too large to read is reduced to the states nearest its start."""
        from relgraph.render.diagram import diagram

        return diagram(self._system.structure, self._system.declared_graph)

    def draw(self, path: str | os.PathLike[str]) -> None:
        """Write the state diagram as SVG, PNG, PDF or DOT, by the suffix of `path`."""
        from relgraph.render.diagram import write

        write(self.diagram(), path)

    def _repr_svg_(self) -> str:
        from relgraph.render.diagram import as_svg

        return as_svg(self.diagram())

    def to_prism(self) -> str:
        """PRISM source of a Markov or phase-type model, with the labels "up" and "down"."""
        from relgraph.formats.prism import to_prism

        return to_prism(self._system.unfolded)

    # Measures at an instant, and over [0, t].

    def availability(self, t: ArrayLike = math.inf, *, start: StartLike = None, age: float = 0) -> Values:
        """The chance of being up at `t`."""
        return self._values("availability", t, start, age)

    def unavailability(self, t: ArrayLike = math.inf, *, start: StartLike = None, age: float = 0) -> Values:
        """The chance of being down at `t`, with six digits however rare failures make it."""
        return self._values("unavailability", t, start, age)

    def mean_availability(
        self, t: ArrayLike = math.inf, *, start: StartLike = None, age: float = 0
    ) -> Values:
        """The mean share of [0, t] spent up."""
        return self._values("mean_availability", t, start, age)

    def mean_unavailability(
        self, t: ArrayLike = math.inf, *, start: StartLike = None, age: float = 0
    ) -> Values:
        """The mean share of [0, t] spent down: PFDavg."""
        return self._values("mean_unavailability", t, start, age)

    def rocof(self, t: ArrayLike = math.inf, *, start: StartLike = None, age: float = 0) -> Values:
        """The rate of jumps from up to down. At finite `t`, failures at fixed instants are left out."""
        return self._values("rocof", t, start, age)

    def expected_failures(self, t: ArrayLike, *, start: StartLike = None, age: float = 0) -> Values:
        """The mean number of jumps from up to down in [0, t]."""
        return self._values("expected_failures", t, start, age)

    def frequency(
        self, transition: TransitionLike, t: ArrayLike = math.inf, *, start: StartLike = None, age: float = 0
    ) -> Values:
        """The rate at which a transition fires. Give it as itself, by name, or as a (src, dst) pair."""
        return self._values("frequency", t, start, age, transition=transition)

    def expected_firings(
        self, transition: TransitionLike, t: ArrayLike, *, start: StartLike = None, age: float = 0
    ) -> Values:
        """The mean number of times that a transition fires in [0, t]."""
        return self._values("expected_firings", t, start, age, transition=transition)

    def cost_rate(self, t: ArrayLike = math.inf, *, start: StartLike = None, age: float = 0) -> Values:
        """The cost per unit time, of states and transitions."""
        return self._values("cost_rate", t, start, age)

    def expected_cost(
        self, t: ArrayLike, *, discount: float = 0, start: StartLike = None, age: float = 0
    ) -> Values:
        """The mean cost over [0, t], a cost at time u counting exp(-discount u)."""
        return self._values("expected_cost", t, start, age, discount=discount)

    def state_probabilities(
        self, t: ArrayLike = math.inf, *, start: StartLike = None, age: float = 0
    ) -> dict[Any, Values]:
        """The chance of each state at `t`, by name. A state itself finds its entry too."""
        times = as_times(t)
        values = self._solution("state_probabilities", times, start, age).values
        columns = values[0].tolist() if times.ndim == 0 else values.T.reshape(len(self.states), *times.shape)
        return ByState(zip(self.states, columns, strict=True), self._system.aliases)

    def transition_probabilities(self, t: ArrayLike) -> Floats:
        """The matrix of the chances of being in j at `t`, having entered i at 0; one for each time."""
        times = as_times(t)
        size = _require_matrix("transition_probabilities", self._system.structure.size)
        measure, asked = MEASURES["state_probabilities"], "transition_probabilities"
        rows = [
            evaluate(self._system, measure, times.ravel(), InitialCondition(row), asked)
            for row in np.eye(size)
        ]
        values = np.stack([row.values for row in rows], axis=1)
        return values.reshape(*times.shape, *values.shape[1:])

    # Measures of failure and repair.

    def reliability(self, t: ArrayLike, *, start: StartLike = None, age: float = 0) -> Values:
        """The chance of no failure by `t`."""
        return self._values("reliability", t, start, age)

    def unreliability(self, t: ArrayLike, *, start: StartLike = None, age: float = 0) -> Values:
        """The chance of a failure by `t`, with six digits however rare."""
        return self._values("unreliability", t, start, age)

    def hazard(self, t: ArrayLike, *, start: StartLike = None, age: float = 0) -> Values:
        """The failure rate at `t`, given no failure before."""
        return self._values("hazard", t, start, age)

    def maintainability(self, t: ArrayLike, *, start: StartLike = None, age: float = 0) -> Values:
        """The chance that an outage is over within `t`. By default it starts as long-run outages do."""
        return self._values("maintainability", t, start, age)

    def interval_reliability(
        self, t: ArrayLike, duration: ArrayLike, *, start: StartLike = None, age: float = 0
    ) -> Values:
        """The chance of being up throughout [t, t + duration]. The two are broadcast together."""
        times, durations = as_times(t), as_times(duration, "duration", finite=True)
        try:
            times, durations = np.broadcast_arrays(times, durations)
        except ValueError:
            raise ArgumentError(
                f"t has shape {times.shape} and duration {durations.shape}. "
                "Make one a number, or give both one shape."
            ) from None
        values = np.empty(times.shape)
        for length in np.unique(durations):
            own = durations == length
            values[own] = self._values("interval_reliability", times[own], start, age, duration=length)
        return shaped_like(values, times)

    def mission_reliability(
        self,
        window: float,
        *,
        continuous: ArrayLike | None = None,
        total: ArrayLike | None = None,
        start: StartLike = None,
        age: float = 0,
    ) -> Values:
        """The chance, within [0, window], of one up spell at least `continuous` long, or of `total` up time.

        Give one of the two. It may be an array.
        """
        if (continuous is None) == (total is None):
            raise ArgumentError(
                "Give exactly one requirement: continuous=... for one unbroken up spell, "
                "or total=... for up time in all."
            )
        required = as_times(total, "total") if continuous is None else as_times(continuous, "continuous")
        kind, length = "total" if continuous is None else "continuous", as_time(window, "window")
        found = self._solution("mission_reliability", required, start, age, kind=kind, length=length)
        return shaped_like(found.values, required)

    def mttf(self, *, start: StartLike = None, age: float = 0) -> float:
        """The mean time to the first down state; inf if failure is not certain."""
        return self._number("mttf", start, age)

    def mttr(self, *, start: StartLike = None, age: float = 0) -> float:
        """The mean time to the first up state. By default it starts as long-run outages do."""
        return self._number("mttr", start, age)

    def mut(self, *, start: StartLike = None) -> float:
        """The long-run mean up time: availability over rocof."""
        return self._number("mut", start)

    def mdt(self, *, start: StartLike = None) -> float:
        """The long-run mean down time: unavailability over rocof."""
        return self._number("mdt", start)

    def mtbf(self, *, start: StartLike = None) -> float:
        """The long-run mean time from one failure to the next: one over rocof."""
        return self._number("mtbf", start)

    def equivalent_rates(self, *, start: StartLike = None) -> EquivalentRates:
        """The failure and repair rate of the equivalent two-state model: one over MUT and over MDT."""
        return EquivalentRates(
            *(self._number(name, start, asked="equivalent_rates") for name in EquivalentRates._fields)
        )

    def sojourn_times(self, states: Any) -> Floats:
        """Entry (i, j) is the mean time in the j-th of `states` before leaving them all, from the i-th."""
        numbers = self._system.names.states(states)
        if not _require_matrix("sojourn_times", len(numbers)):
            return np.zeros((0, 0))
        return self._solution("sojourn_times", FOREVER, None, 0, states=numbers).values

    def time_to_failure(self, *, start: StartLike = None, age: float = 0) -> Distribution:
        """The distribution of the time to the first down state."""
        return Distribution(self._system, "time_to_failure", self._initial_condition(start, age))

    def up_time(self, *, start: StartLike = None) -> Distribution:
        """The long-run distribution of the time from a repair to the next failure."""
        return Distribution(self._system, "up_time", self._initial_condition(start, 0))

    def down_time(self, *, start: StartLike = None) -> Distribution:
        """The long-run distribution of the time from a failure to the next repair."""
        return Distribution(self._system, "down_time", self._initial_condition(start, 0))

    def cycle_time(self, *, start: StartLike = None) -> Distribution:
        """The long-run distribution of an up time and the down time after it."""
        return Distribution(self._system, "cycle_time", self._initial_condition(start, 0))

    def curve(
        self,
        measure: str | Callable[..., Any],
        t: ArrayLike,
        *,
        start: StartLike = None,
        age: float = 0,
        **options: Any,
    ) -> Curve:
        """A time-dependent measure, by name, with its error and method. `options` are its other arguments."""
        name = getattr(measure, "__name__", measure)
        if not isinstance(name, str) or name not in CURVES:
            raise ArgumentError(f"There is no curve of {name!r}. Choose among {', '.join(CURVES)}.")
        needed, optional = MEASURES[name].options, MEASURES[name].optional
        if set(options) - set(optional) != set(needed):
            raise ArgumentError(
                f"{name} got the options {sorted(options)}. "
                f"Besides start and age it takes {sorted(needed + optional)}."
            )
        times = np.atleast_1d(as_times(t))
        found = self._solution(name, times, start, age, **options)
        values, error = found.values.reshape(times.shape), found.error.reshape(times.shape)
        return Curve(name, times, values, error, found.method, self.time_unit)

    # Studies.

    def sensitivity(self, measure: str | Callable[["Model"], float]) -> "Sensitivity":
        """The elasticity of a measure to each transition's time scale, largest first."""
        from relgraph.results.sensitivity import elasticities

        return elasticities(self._system, measure, lambda system: Model(system, self.tol))

    def simulate(
        self,
        horizon: float,
        *,
        runs: int = 10_000,
        seed: int | None = None,
        start: StartLike = None,
        age: float = 0,
        executor: "Executor | None" = None,
        max_jumps: float = 2e9,
    ) -> "Simulation":
        """Simulate `runs` histories over [0, horizon]. A seed gives the same answer on any executor.

        A simulation that would take more than `max_jumps` jumps in all is refused.
        """
        from relgraph.simulation import simulate
        from relgraph.simulation.planning import plan

        length, condition = as_time(horizon, "horizon"), self._initial_condition(start, age)
        if condition.stationary and self._system.is_solved_in_parts:
            # This refuses components that stay in step, whose ages are not independent.
            self.availability()
        runs_from = plan(self._system, condition, _long_run_chances)
        return simulate(
            runs_from,
            self._system.aliases,
            length,
            runs=runs,
            seed=seed,
            executor=executor,
            max_jumps=max_jumps,
        )

    # From names to queries.

    def _of(self, source: Source) -> "Model":
        return Model(source, self.tol, self._system.aliases)

    def _initial_condition(self, start: StartLike, age: float) -> InitialCondition:
        age, system = as_time(age, "age"), self._system
        if not age and (start is None or start is STATIONARY):
            return DEFAULT_START if start is None else STATIONARY_START
        given = start is not None and start is not STATIONARY
        chances = system.names.chances(start) if given else system.structure.initial
        if age and (start is STATIONARY or np.count_nonzero(chances) > 1):
            raise ArgumentError(
                f"age is {age:g}, but the start is not one state. Give start= one state, or no age."
            )
        state, solved = int(np.argmax(chances)), system.unfolded
        if age and solved is not system.structure and state in solved.src[solved.src == solved.dst]:
            raise UnsupportedError(
                f"The loops of {self.states[state]!r} were folded, so an age there leaves "
                "its timers' ages open. Use the model before minimal()."
            )
        return InitialCondition(chances, age)

    def _solution(
        self,
        measure: str,
        times: Floats,
        start: StartLike,
        age: float,
        asked: str | None = None,
        **options: Any,
    ) -> Solution:
        options |= {name: as_time(options[name], name) for name in options.keys() & {"duration", "discount"}}
        condition = self._initial_condition(start, age)
        return evaluate(self._system, MEASURES[measure], times.ravel(), condition, asked, **options)

    def _values(self, measure: str, t: ArrayLike, start: StartLike, age: float, **options: Any) -> Values:
        times = as_times(t)
        return shaped_like(self._solution(measure, times, start, age, **options).values, times)

    def _number(self, measure: str, start: StartLike, age: float = 0, asked: str | None = None) -> float:
        return float(self._solution(measure, FOREVER, start, age, asked).values[0, 0])


def _long_run_chances(system: Compiled) -> Floats:
    measure = MEASURES["state_probabilities"]
    return np.asarray(evaluate(system, measure, FOREVER, DEFAULT_START, "start=STATIONARY").values[0])


def _require_matrix(measure: str, size: int) -> int:
    if size > _MOST_MATRIX_STATES:
        raise ArgumentError(
            f"{measure} would be a matrix of {size:,} by {size:,}, over the limit of "
            f"{_MOST_MATRIX_STATES:,}. "
            "Use state_probabilities(t, start=...) or mttf(start=...) for the rows that you need."
        )
    return size


def _restored(kind: type[Model], data: bytes) -> Model:
    import pickle

    return kind(*pickle.loads(data))
