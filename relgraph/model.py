"""`Model`: names in, a solver's numbers, names out."""

import contextlib
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import attrs
import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from relgraph.arrays import Floats, Values, shaped_like
from relgraph.curve import Curve
from relgraph.dsl.declarations import State, Transition
from relgraph.errors import ArgumentError, UnsupportedError
from relgraph.folding import folded, unfolded
from relgraph.graph.convert import to_graph, to_structure
from relgraph.graph.faults import normalised
from relgraph.kernel.view import Kernel
from relgraph.measures.analysis import PROMISES, Analysis
from relgraph.measures.passage import Distribution
from relgraph.measures.setting import Begin
from relgraph.naming import STATIONARY, ByState, Names, Stationary
from relgraph.solvers.solution import Solution
from relgraph.structure import Structure
from relgraph.validation import as_time, as_times

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import graphviz

    from relgraph.graph.checks import Finding, Report
    from relgraph.sensitivity import Sensitivity
    from relgraph.simulation import Simulation
    from relgraph.simulation.result import Plan
    from relgraph.summary import Summary

# A state, a mapping of probabilities, STATIONARY, or None for the model's own initial state.
StartLike: TypeAlias = State | str | Mapping[Any, float] | Stationary | Any | None
TransitionLike: TypeAlias = Transition | str | tuple[Any, Any]

_SIMULATED_AS = {
    "mttf": "reliability(t)",
    "time_to_failure": "reliability(t)",
    "hazard": "reliability(t)",
    "mission_reliability": "mission_reliability(total=...) or (continuous=...)",
    "mean_availability": "mean_availability()",
    "mean_unavailability": "mean_unavailability()",
    "expected_cost": "expected_cost()",
    "cost_rate": "expected_cost()",
    "rocof": "expected_failures()",
    "expected_failures": "expected_failures()",
    **{name: f"{name}(t)" for name in ("availability", "unavailability", "reliability", "unreliability")},
}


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

    _source: Any
    _aliases: Mapping[Any, str]
    tol: float

    def __init__(self, source: Any, tol: float, aliases: Mapping[Any, str] | None = None) -> None:
        """`source` is a checked graph, or a `Structure`."""
        vars(self).update(_source=source, tol=tol, _aliases=aliases or {})

    def __setattr__(self, name: str, value: object) -> None:
        raise attrs.exceptions.FrozenInstanceError

    def __delattr__(self, name: str) -> None:
        raise attrs.exceptions.FrozenInstanceError

    def __reduce__(self) -> tuple[Any, ...]:
        # Shares and rules are often lambdas, which plain pickle refuses.
        from relgraph.pickling import dumps

        source = nx.MultiDiGraph(self._source) if isinstance(self._source, nx.Graph) else self._source
        return _restored, (type(self), dumps((source, self.tol, self._aliases)))

    def __repr__(self) -> str:
        return f"<Model {self.name or 'without a name'}: {self.kind}, {self._structure.size:,} states>"

    # What the model is.

    @property
    def name(self) -> str | None:
        """The system's name."""
        return self._structure.name

    @property
    def time_unit(self) -> str | None:
        """The unit of every time, if one was declared."""
        return self._structure.time_unit

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The names of the states, in declared order. Every array follows it."""
        return tuple(self._structure.names)

    @cached_property
    def graph(self) -> nx.MultiDiGraph:
        """The frozen state graph. Editing a copy of it and compiling that gives a new model."""
        own = isinstance(self._source, nx.Graph)
        return nx.freeze(nx.MultiDiGraph(self._source) if own else to_graph(self._structure))

    @property
    def kind(self) -> str:
        """One of "markov", "semi-markov", "markov-regenerative" and "general"."""
        return self._structure.kind

    @cached_property
    def kernel(self) -> Kernel:
        """The kernel matrices."""
        return Kernel(self._structure)

    def check(self) -> "Report":
        """Whether the model is irreducible and minimal, and anything suspicious in it."""
        from relgraph.graph.checks import check

        return check(self._structure).extended(self._implausible())

    def summary(self) -> "Summary":
        """The long-run measures and mean times, as a printable table with the findings of `check`."""
        from relgraph.summary import summarise

        return summarise(self)

    def minimal(self) -> "Model":
        """The same process with its self-transitions folded away exactly."""
        if not (self._structure.src == self._structure.dst).any() and not nx.number_of_selfloops(
            self._declared_graph
        ):
            return self
        graph = self._declared_graph or to_graph(self._structure)
        return Model(normalised(folded(graph, self._structure)), self.tol, self._aliases)

    def lumped(self) -> "Model":
        """The smallest model in which states that behave alike are merged."""
        from relgraph.graph.lumping import lumped

        structure = lumped(self._unfolded)
        if structure.size == self._structure.size:
            return self
        model = Model(structure, self.tol, self._aliases)
        return model if self._unfolded is self._structure else model.minimal()

    def with_up(self, states: Any) -> "Model":
        """The same process, working in just these states."""
        up = np.zeros(self._structure.size, dtype=bool)
        up[self._names.states(states)] = True
        if not self._declared_graph:
            return Model(attrs.evolve(self._structure, up=up), self.tol, self._aliases)
        graph = nx.MultiDiGraph(self._source)
        nx.set_node_attributes(graph, dict(zip(self.states, up.tolist(), strict=True)), "up")
        return Model(graph, self.tol, self._aliases)

    def diagram(self) -> "graphviz.Digraph":
        """The state diagram. A model too large to read is reduced to the states nearest its start."""
        from relgraph.render.diagram import diagram

        return diagram(self._structure, self._declared_graph or None)

    def draw(self, path: str | os.PathLike[str]) -> None:
        """Write the state diagram as SVG, PNG, PDF or DOT, by the suffix of `path`."""
        from relgraph.render.diagram import write

        write(self.diagram(), path)

    def _repr_svg_(self) -> str:
        from relgraph.render.diagram import as_svg

        return as_svg(self.diagram())

    def to_prism(self) -> str:
        """PRISM source of a Markov or phase-type model, with the labels "up" and "down"."""
        from relgraph.graph.prism import to_prism

        return to_prism(self._unfolded)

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
        with self._solving("state_probabilities"):
            values = self._analysis.state_probabilities(times.ravel(), self._begin(start, age))
        columns = values[0].tolist() if times.ndim == 0 else values.T.reshape(len(self.states), *times.shape)
        return ByState(zip(self.states, columns, strict=True), self._aliases)

    def transition_probabilities(self, t: ArrayLike) -> Floats:
        """The matrix of the chances of being in j at `t`, having entered i at 0; one for each time."""
        times = as_times(t)
        with self._solving("transition_probabilities"):
            values = self._analysis.transition_probabilities(times.ravel())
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
        length, begin = as_time(window, "window"), self._begin(start, age)
        with self._solving("mission_reliability"):
            values = self._analysis.mission_reliability(length, required.ravel(), begin, total is None)
        return shaped_like(values, required)

    def mttf(self, *, start: StartLike = None, age: float = 0) -> float:
        """The mean time to the first down state; inf if failure is not certain."""
        with self._solving("mttf"):
            return self._analysis.mttf(self._begin(start, age))

    def mttr(self, *, start: StartLike = None, age: float = 0) -> float:
        """The mean time to the first up state. By default it starts as long-run outages do."""
        with self._solving("mttr"):
            return self._analysis.mttr(self._begin(start, age))

    def mut(self, *, start: StartLike = None) -> float:
        """The long-run mean up time: availability over rocof."""
        return self._spell_means(start)[0]

    def mdt(self, *, start: StartLike = None) -> float:
        """The long-run mean down time: unavailability over rocof."""
        return self._spell_means(start)[1]

    def mtbf(self, *, start: StartLike = None) -> float:
        """The long-run mean time from one failure to the next: one over rocof."""
        return self._spell_means(start)[2]

    def equivalent_rates(self, *, start: StartLike = None) -> EquivalentRates:
        """The failure and repair rate of the equivalent two-state model: one over MUT and over MDT."""
        return EquivalentRates(*(1 / mean if mean else math.inf for mean in self._spell_means(start)[:2]))

    def sojourn_times(self, states: Any) -> Floats:
        """Entry (i, j) is the mean time in the j-th of `states` before leaving them all, from the i-th."""
        numbers = self._names.states(states)
        with self._solving("sojourn_times"):
            return self._analysis.sojourn_times(numbers) if len(numbers) else np.zeros((0, 0))

    def time_to_failure(self, *, start: StartLike = None, age: float = 0) -> Distribution:
        """The distribution of the time to the first down state."""
        with self._solving("time_to_failure"):
            return Distribution("time_to_failure", self._analysis.time_to_failure(self._begin(start, age)))

    def up_time(self, *, start: StartLike = None) -> Distribution:
        """The long-run distribution of the time from a repair to the next failure."""
        return self._spell("up_time", start)

    def down_time(self, *, start: StartLike = None) -> Distribution:
        """The long-run distribution of the time from a failure to the next repair."""
        return self._spell("down_time", start)

    def cycle_time(self, *, start: StartLike = None) -> Distribution:
        """The long-run distribution of an up time and the down time after it."""
        return self._spell("cycle_time", start)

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
        if not isinstance(name, str) or name not in PROMISES:
            raise ArgumentError(f"There is no curve of {name!r}. Choose among {', '.join(PROMISES)}.")
        times = np.atleast_1d(as_times(t))
        found = self._solution(name, times, start, age, **options)
        values, error = found.values.reshape(times.shape), found.error.reshape(times.shape)
        return Curve(name, times, values, error, found.method, self.time_unit)

    # Studies.

    def sensitivity(self, measure: str | Callable[["Model"], float]) -> "Sensitivity":
        """The elasticity of a measure to each transition's time scale, largest first."""
        from relgraph.sensitivity import elasticities

        return elasticities(
            self._unfolded,
            measure,
            lambda source: Model(source, self.tol, self._aliases),
            graph=self._declared_graph or None,
        )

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

        length, plan = as_time(horizon, "horizon"), self._plan(self._begin(start, age))
        return simulate(
            plan, self._aliases, length, runs=runs, seed=seed, executor=executor, max_jumps=max_jumps
        )

    # From names to the analysis.

    @property
    def _declared_graph(self) -> nx.MultiDiGraph:
        """The graph that the model came from, or an empty one if it was generated as arrays."""
        return self._source if isinstance(self._source, nx.Graph) else nx.MultiDiGraph()

    @cached_property
    def _structure(self) -> Structure:
        return self._source if isinstance(self._source, Structure) else to_structure(self._source)

    @cached_property
    def _unfolded(self) -> Structure:
        """The structure that is solved and simulated: with the loops back that `minimal` folded."""
        graph = unfolded(self._declared_graph)
        return self._structure if graph is None else to_structure(graph)

    @cached_property
    def _analysis(self) -> Analysis:
        return Analysis(self._unfolded, self.tol)

    @cached_property
    def _names(self) -> Names:
        return Names(self._unfolded, self._aliases)

    def _implausible(self) -> "Iterable[Finding]":
        from relgraph.plausibility import implausible_states

        return implausible_states(self._unfolded)

    def _begin(self, start: StartLike, age: float) -> Begin:
        age = as_time(age, "age")
        if not age and (start is None or start is STATIONARY):
            return Begin(stationary=start is STATIONARY)
        chances = (
            self._structure.initial if start is None or start is STATIONARY else self._names.chances(start)
        )
        if age and (start is STATIONARY or np.count_nonzero(chances) > 1):
            raise ArgumentError(
                f"age is {age:g}, but the start is not one state. Give start= one state, or no age."
            )
        state = int(np.argmax(chances))
        if (
            age
            and self._unfolded is not self._structure
            and state in self._unfolded.src[self._unfolded.src == self._unfolded.dst]
        ):
            raise UnsupportedError(
                f"The loops of {self.states[state]!r} were folded, so an age there leaves "
                "its timers' ages open. Use the model before minimal()."
            )
        return Begin(chances, age)

    def _plan(self, begin: Begin) -> "Plan":
        from relgraph.simulation.result import walking

        if begin.stationary:
            return walking(
                self._unfolded, self._analysis.state_probabilities(np.array([math.inf]), begin)[0], None
            )
        return walking(
            self._unfolded, self._structure.initial if begin.chances is None else begin.chances, begin.age
        )

    @contextlib.contextmanager
    def _solving(self, measure: str) -> Iterator[None]:
        """Add the simulation that works to an `UnsupportedError` that a simulation can answer."""
        try:
            yield
        except UnsupportedError as error:
            if "simulate(" in str(error):
                raise
            call = _SIMULATED_AS.get(measure, "mean_availability()")
            raise UnsupportedError(
                f"{error} To simulate: model.simulate(horizon, runs=10_000).{call}."
            ) from None

    def _solution(
        self, measure: str, times: Floats, start: StartLike, age: float, **options: Any
    ) -> Solution:
        wanted = {
            "frequency": "transition",
            "expected_firings": "transition",
            "interval_reliability": "duration",
        }
        needed = {wanted[measure]} if measure in wanted else set()
        if set(options) - ({"discount"} if measure == "expected_cost" else set()) != needed:
            raise ArgumentError(
                f"{measure} got the options {sorted(options)}. "
                f"Besides start and age it takes {sorted(needed)}."
            )
        if "transition" in options:
            options = {"edges": self._names.edges(options["transition"])}
        else:
            options = {name: as_time(value, name) for name, value in options.items()}
        begin = self._begin(start, age)
        with self._solving(measure):
            return self._analysis.curve(measure, times.ravel(), begin, **options)

    def _values(self, measure: str, t: ArrayLike, start: StartLike, age: float, **options: Any) -> Values:
        times = as_times(t)
        return shaped_like(self._solution(measure, times, start, age, **options).values, times)

    def _spell_means(self, start: StartLike) -> tuple[float, float, float]:
        with self._solving("mtbf"):
            return self._analysis.spell_means(self._begin(start, 0))

    def _spell(self, name: str, start: StartLike) -> Distribution:
        with self._solving(name):
            return Distribution(name, self._analysis.spell(name, self._begin(start, 0)))


def _restored(kind: type[Model], data: bytes) -> Model:
    import pickle

    return kind(*pickle.loads(data))
