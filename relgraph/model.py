"""`Model`, whose methods turn the names of states and transitions into queries for the engines."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import attrs
import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from relgraph._support.arrays import Floats, Values, shaped_like
from relgraph._support.caching import cached_property
from relgraph._support.validation import as_time, as_times
from relgraph.compiled import Compiled, Source
from relgraph.discounting import TimeScale
from relgraph.engines.evaluation import evaluate, require_capacities
from relgraph.engines.state_space.folding import folded
from relgraph.errors import ArgumentError, UnsupportedError
from relgraph.graph.convert import to_graph
from relgraph.graph.findings import state_count
from relgraph.graph.naming import STATIONARY, ByState, StartLike, StatesLike, TransitionLike
from relgraph.graph.validation import normalised
from relgraph.kernel.view import Kernel
from relgraph.measures import CURVES, MEASURES
from relgraph.policy import SOLVE_ONLY
from relgraph.query import DEFAULT_START, FOREVER, STATIONARY_START, InitialCondition
from relgraph.results.curve import Curve
from relgraph.results.distribution import Distribution
from relgraph.solvers.solution import Solution

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import graphviz

    from relgraph.graph.checks import Report
    from relgraph.render.views import View
    from relgraph.results.cut_sets import CutSets
    from relgraph.results.importance import Importance
    from relgraph.results.sensitivity import Sensitivity
    from relgraph.results.summary import Summary
    from relgraph.simulation import Simulation

# A dense matrix of this many rows takes 200 MB.
_MOST_MATRIX_STATES = 5000


class EquivalentRates(NamedTuple):
    """The rates of the two-state Markov model with the same long-run availability and failure frequency.

    Attributes
    ----------
    failure_rate, repair_rate : float
        1 / MUT and 1 / MDT.
    """

    failure_rate: float
    repair_rate: float


class Model:
    """A compiled system, with a method for each measure.

    `compile` makes one; do not call the class. A model is immutable and can be pickled.

    Notes
    -----
    The measures have these arguments in common.

    `t` is a time or an array of times. A number gives a float, and an array gives an array of its shape.
    ``t=inf`` is the long run.

    `start` is the state that the system has just entered at time 0, as itself or by name; a mapping from
    states to their probabilities; or `STATIONARY`. By default it is the declared initial state.

    `age` is the time already spent in that state, and needs a start in one state.

    A measure raises `ArgumentError` for a bad argument, and `UnsupportedError` if no solver can compute it
    for this model. A result that cannot be shown to be accurate comes with an `AccuracyWarning`.
    In a model compiled with ``simulate=True``, a measure that no solver gives quickly is simulated instead.

    Examples
    --------
    >>> import relgraph as rg
    >>> pump = rg.Component("pump", life=rg.Uniform(80, 100), repair=rg.Deterministic(10))
    >>> model = rg.compile(pump)
    >>> round(model.availability(), 6)  # 90 / (90 + 10)
    0.9
    >>> model.reliability([50, 85, 95]).round(6).tolist()
    [1.0, 0.75, 0.25]
    """

    _system: Compiled

    def __init__(self, system: Compiled) -> None:
        vars(self)["_system"] = system

    def __setattr__(self, name: str, value: object) -> None:
        raise attrs.exceptions.FrozenInstanceError

    def __delattr__(self, name: str) -> None:
        raise attrs.exceptions.FrozenInstanceError

    def __reduce__(self) -> tuple[object, ...]:
        # Time-dependent shares and `up` rules are often lambdas, which plain pickle refuses.
        from relgraph._support.pickling import dumps

        graph = self._system.declared_graph
        source = self._system.source if graph is None else nx.MultiDiGraph(graph)
        return _restored, (type(self), dumps((source, self.tol, self._system.aliases, self._system.policy)))

    def __repr__(self) -> str:
        size = state_count(self._system.size, self._system.is_size_exact)
        may_simulate = ", may simulate" * self._system.policy.may_simulate
        return f"<Model {self.name or 'without a name'}: {self.kind}, {size}{may_simulate}>"

    # What the model is.

    @property
    def name(self) -> str | None:
        """The system's name, or None.

        Examples
        --------
        >>> import relgraph as rg
        >>> rg.compile(rg.from_generator([[-1, 1], [9, -9]], up=[0], name="Pump")).name
        'Pump'
        """
        return self._system.name

    @property
    def time_unit(self) -> str | None:
        """The unit of every time, or None. It labels results, and a known one gives figures per year.

        Examples
        --------
        >>> import relgraph as rg
        >>> rg.compile(rg.from_generator([[-1, 1], [9, -9]], up=[0], time_unit="h")).time_unit
        'h'
        """
        return self._system.time_unit

    @property
    def tol(self) -> float:
        """The absolute error allowed in a time-dependent probability.

        Examples
        --------
        >>> import relgraph as rg
        >>> rg.compile(rg.from_generator([[-1, 1], [9, -9]], up=[0]), tol=1e-6).tol
        1e-06
        """
        return self._system.tol

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The names of the states, in declared order. Every array follows this order.

        Examples
        --------
        >>> import relgraph as rg
        >>> rg.compile(rg.Component("pump", life=rg.Exponential(mean=90))).states
        ('all working', 'pump down')
        """
        return tuple(self._system.structure.names)

    @cached_property
    def graph(self) -> nx.MultiDiGraph:
        """The state graph, frozen. `compile` takes it back, or an edited copy of it.

        Examples
        --------
        >>> import relgraph as rg
        >>> model = rg.compile(rg.from_generator([[-1, 1], [9, -9]], up=["on"], states=["on", "off"]))
        >>> model.graph.edges["off", "on", 0]["law"]
        Exponential(rate=9.0)
        """
        declared = self._system.declared_graph
        return nx.freeze(to_graph(self._system.structure) if declared is None else nx.MultiDiGraph(declared))

    @property
    def kind(self) -> str:
        """The class of the process: "markov", "semi-markov", "markov-regenerative" or "general".

        Examples
        --------
        >>> import relgraph as rg
        >>> rg.compile(rg.Component("pump", life=rg.Weibull(shape=2, scale=100))).kind
        'semi-markov'
        """
        return self._system.kind

    @cached_property
    def kernel(self) -> Kernel:
        """The semi-Markov kernel and the matrices derived from it.

        Raises
        ------
        UnsupportedError
            If the model's `kind` is "general".

        Examples
        --------
        >>> import relgraph as rg
        >>> model = rg.compile(rg.from_generator([[-1, 1], [9, -9]], up=["on"], states=["on", "off"]))
        >>> model.kernel.P.tolist()
        [[0.0, 1.0], [1.0, 0.0]]
        """
        return Kernel(self._system.structure)

    def check(self) -> Report:
        """Look for signs that the model does not mean what was intended.

        Returns
        -------
        Report
            Whether the model is `irreducible` and `minimal`, and a list of `findings`. Print it to read them.

        Examples
        --------
        >>> import relgraph as rg
        >>> report = rg.compile(rg.Component("pump", life=rg.Exponential(mean=90))).check()
        >>> report.irreducible  # The pump is never repaired.
        False
        """
        from relgraph.results.checks import report_on

        return report_on(self._system)

    def summary(self, *, simulate: bool = False) -> Summary:
        """The long-run measures and mean times, with the findings of `check`.

        With proof tests it also has "pfd_avg", "pfh" and "pfh_undetected", each with its SIL band, and with
        capacities the production availability. A note says if the long run is far from the mean over a
        plant's life of 30 years, with that mean if a solver has it quickly, and otherwise the call for it.

        Parameters
        ----------
        simulate
            Whether to estimate what no engine solves. Such rows are marked, and have a 95% interval.
            The mean over a plant's life is then estimated too. Without it nothing is simulated,
            unless the model was compiled with ``simulate=True``.

        Returns
        -------
        Summary
            A table when printed, and a mapping from each measure's name to its value.

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Exponential(mean=90), repair=rg.Exponential(mean=10))
        >>> round(rg.compile(pump).summary()["mtbf"], 6)
        100.0
        """
        from relgraph.results.summary import summarise

        return summarise(self._system, self.check(), simulate)

    def minimal(self) -> Model:
        """The same process without self-transitions, whose time is added to that of the other exits.

        Returns
        -------
        Model
            This model itself, if it has no self-transition.

        Raises
        ------
        UnsupportedError
            If a self-transition restarts a timer that keeps its age across other jumps.

        Examples
        --------
        >>> import relgraph as rg
        >>> on, off, day = rg.State("on", up=True), rg.State("off", up=False), rg.Exponential(mean=1)
        >>> model = rg.compile(rg.System(rg.Transition(on, {on: 0.9, off: 0.1}, day))).minimal()
        >>> model.check().minimal, round(model.mttf(), 6)
        (True, 10.0)
        """
        structure, graph = self._system.structure, self._system.declared_graph
        if not (structure.src == structure.dst).any() and not (graph and nx.number_of_selfloops(graph)):
            return self
        return self._of(normalised(folded(graph or to_graph(structure), structure)))

    def lumped(self) -> Model:
        """The smallest model in which states that behave alike are merged.

        Returns
        -------
        Model
            It has the same up/down process and mean costs. A merged state is named after its first member.

        Examples
        --------
        >>> import relgraph as rg
        >>> pumps = [rg.Component(name, life=rg.Exponential(mean=90)) for name in "abc"]
        >>> model = rg.compile(rg.Parallel(pumps))
        >>> len(model.states), len(model.lumped().states)  # Only the number of failures matters.
        (8, 4)
        """
        from relgraph.graph.lumping import lumped

        system = self._system
        structure = lumped(system.unfolded)
        if structure.size == system.structure.size:
            return self
        return self._of(structure) if system.unfolded is system.structure else self._of(structure).minimal()

    def with_up(self, states: StatesLike) -> Model:
        """The same process with other up states, so that the measures can ask about another event.

        Parameters
        ----------
        states
            The states that count as up, or a boolean mask over all states.

        Returns
        -------
        Model

        Examples
        --------
        >>> import relgraph as rg
        >>> model = rg.compile(rg.from_generator([[-1, 1], [9, -9]], up=["on"], states=["on", "off"]))
        >>> round(model.with_up(["off"]).availability(), 6)  # 1 / (1 + 9)
        0.1
        """
        system = self._system
        up = np.zeros(system.structure.size, dtype=bool)
        up[system.names.states(states)] = True
        if system.declared_graph is None:
            return self._of(attrs.evolve(system.structure, up=up))
        graph = nx.MultiDiGraph(system.declared_graph)
        nx.set_node_attributes(graph, dict(zip(self.states, up.tolist(), strict=True)), "up")
        return self._of(graph)

    def machine(self, name: str) -> nx.MultiDiGraph:
        """The modes of one copy of a component, and the edges that its options put between them.

        Parameters
        ----------
        name
            The component's. One in a subsystem is named as in "pair: pump".

        Returns
        -------
        networkx.MultiDiGraph
            Each mode says whether it ``works``. Each edge has its ``part``, ``role``, ``law``, ``share`` and
            ``cost``. The law is None where a date or a common cause moves the copy. Waits for a crew or a
            spare lie within the mode of the repair. The other attributes are for Graphviz.

        Examples
        --------
        >>> import networkx as nx
        >>> import relgraph as rg
        >>> life, day = rg.Exponential(mean=900), rg.Deterministic(24)
        >>> machine = rg.compile(rg.Component("pump", life=life, repair=day, delay=day)).machine("pump")
        >>> list(machine.edges(data="role"))
        [('working', 'delayed', 'failure'), ('down', 'working', 'repair'), ('delayed', 'down', 'wait')]
        >>> b"<svg" in nx.nx_agraph.to_agraph(machine).draw(format="svg", prog="dot")
        True
        """
        from relgraph.render.machine_graph import machine_graph

        return machine_graph(self._system.plant, name)

    def diagram(self, view: View | None = None) -> graphviz.Digraph:
        """The state diagram, block diagram or fault tree. One that is too large to read is cut down.

        Parameters
        ----------
        view
            "states", or for an assembly also "blocks" or "tree". By default it is the states, unless those
            are too many to list or the model has gates, events or networks.

        Returns
        -------
        graphviz.Digraph
            A notebook displays it, and `source` has its DOT text.

        Examples
        --------
        >>> import relgraph as rg
        >>> model = rg.compile(rg.from_generator([[-1, 1], [9, -9]], up=["on"], states=["on", "off"]))
        >>> "digraph" in model.diagram().source
        True
        """
        from relgraph.render.views import picture

        return picture(self._system, view)

    def draw(self, path: str | os.PathLike[str], view: View | None = None) -> None:
        """Write a diagram to a file.

        Parameters
        ----------
        path
            Its suffix chooses the format: .svg, .png, .pdf or .dot.
        view
            As for `diagram`.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import relgraph as rg
        >>> model = rg.compile(rg.from_generator([[-1, 1], [9, -9]], up=["on"], states=["on", "off"]))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     model.draw(path := pathlib.Path(folder, "states.svg"))
        ...     "<svg" in path.read_text("utf-8")
        True
        """
        from relgraph.render.diagram import write

        write(self.diagram(view), path)

    def report(self, path: str | os.PathLike[str], *, horizon: float | None = None) -> None:
        """Write one self-contained web page with the answers, a picture, the inputs and what to improve.

        What no solver gives is estimated by simulation, and marked so. Warnings go onto the page.

        Parameters
        ----------
        path
            A name that ends in .html.
        horizon
            Where the curves end, and the time that totals are given for. By default the curves go as far as
            they change, and totals are for a year if the `time_unit` is known.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Exponential(mean=990), repair=rg.Exponential(mean=10))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     rg.compile(rg.Assembly(pump, time_unit="h")).report(path := pathlib.Path(folder, "pump.html"))
        ...     "87.6 h" in path.read_text("utf-8")  # The down time a year.
        True
        """
        from relgraph.report import write_report

        write_report(self, path, horizon)

    def _repr_svg_(self) -> str:
        from relgraph.render.diagram import as_svg

        return as_svg(self.diagram())

    def to_prism(self) -> str:
        """The model as a continuous-time Markov chain in the PRISM language.

        Returns
        -------
        str
            Source with the labels "up" and "down", and the reward "cost" if the model has costs.

        Raises
        ------
        UnsupportedError
            If a distribution is neither exponential nor of phase type.

        Examples
        --------
        >>> import relgraph as rg
        >>> model = rg.compile(rg.from_generator([[-1, 1], [9, -9]], up=["on"], states=["on", "off"]))
        >>> 'label "up"' in model.to_prism()
        True
        """
        from relgraph.formats.prism import to_prism

        return to_prism(self._system.unfolded)

    # Measures at an instant, and over [0, t].

    def availability(self, t: ArrayLike = math.inf, *, start: StartLike = None, age: float = 0) -> Values:
        """The probability of being up at time `t`, by default in the long run.

        Parameters
        ----------
        t, start, age
            The times, and the condition at time 0, as described in `Model`.

        Returns
        -------
        float or ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Exponential(mean=90), repair=rg.Exponential(mean=10))
        >>> rg.compile(pump).availability([0, 9]).round(4).tolist()  # 0.9 + 0.1 exp(-t / 9)
        [1.0, 0.9368]
        """
        return self._values("availability", t, start, age)

    def unavailability(self, t: ArrayLike = math.inf, *, start: StartLike = None, age: float = 0) -> Values:
        """The probability of being down at time `t`, to six significant digits however small it is.

        Parameters
        ----------
        t, start, age
            The times, and the condition at time 0, as described in `Model`.

        Returns
        -------
        float or ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Exponential(mean=90), repair=rg.Exponential(mean=10))
        >>> round(rg.compile(pump).unavailability(), 6)  # 10 / (90 + 10)
        0.1
        """
        return self._values("unavailability", t, start, age)

    def mean_availability(
        self, t: ArrayLike = math.inf, *, start: StartLike = None, age: float = 0
    ) -> Values:
        """The expected fraction of [0, t] spent up.

        Parameters
        ----------
        t, start, age
            The times, and the condition at time 0, as described in `Model`.

        Returns
        -------
        float or ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Uniform(0, 100))
        >>> round(rg.compile(pump).mean_availability(200), 6)  # A mean life of 50, out of 200.
        0.25
        """
        return self._values("mean_availability", t, start, age)

    def mean_unavailability(
        self, t: ArrayLike = math.inf, *, start: StartLike = None, age: float = 0
    ) -> Values:
        """The expected fraction of [0, t] spent down, also called PFDavg.

        Parameters
        ----------
        t, start, age
            The times, and the condition at time 0, as described in `Model`.

        Returns
        -------
        float or ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import relgraph as rg
        >>> valve = rg.Component("valve", life=rg.Exponential(rate=1e-6))
        >>> round(rg.compile(valve).mean_unavailability(1000), 6)  # About rate * t / 2.
        0.0005
        """
        return self._values("mean_unavailability", t, start, age)

    def rocof(self, t: ArrayLike = math.inf, *, start: StartLike = None, age: float = 0) -> Values:
        """The rate of occurrence of failures: the expected number of jumps from up to down per unit time.

        At a finite `t`, failures at fixed instants are left out, as they have no rate.

        Parameters
        ----------
        t, start, age
            The times, and the condition at time 0, as described in `Model`.

        Returns
        -------
        float or ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Exponential(mean=90), repair=rg.Exponential(mean=10))
        >>> round(rg.compile(pump).rocof(), 6)  # 1 / (90 + 10)
        0.01
        """
        return self._values("rocof", t, start, age)

    def expected_failures(self, t: ArrayLike, *, start: StartLike = None, age: float = 0) -> Values:
        """The expected number of jumps from up to down in [0, t].

        Parameters
        ----------
        t, start, age
            The times, and the condition at time 0, as described in `Model`.

        Returns
        -------
        float or ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Exponential(mean=90), repair=rg.Exponential(mean=10))
        >>> round(rg.compile(pump).expected_failures(500, start=rg.STATIONARY), 4)  # 500 / (90 + 10)
        5.0
        """
        return self._values("expected_failures", t, start, age)

    def frequency(
        self, transition: TransitionLike, t: ArrayLike = math.inf, *, start: StartLike = None, age: float = 0
    ) -> Values:
        """The expected number of firings of a transition per unit time, at time `t`.

        Parameters
        ----------
        transition
            A `Transition`, its name, or a (src, dst) pair.
        t, start, age
            The times, and the condition at time 0, as described in `Model`.

        Returns
        -------
        float or ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Exponential(mean=90), repair=rg.Exponential(mean=10))
        >>> round(rg.compile(pump).frequency("pump repaired"), 6)  # 1 / (90 + 10)
        0.01
        """
        return self._values("frequency", t, start, age, transition=transition)

    def expected_firings(
        self, transition: TransitionLike, t: ArrayLike, *, start: StartLike = None, age: float = 0
    ) -> Values:
        """The expected number of firings of a transition in [0, t].

        Parameters
        ----------
        transition
            A `Transition`, its name, or a (src, dst) pair.
        t, start, age
            The times, and the condition at time 0, as described in `Model`.

        Returns
        -------
        float or ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Uniform(80, 100), repair=rg.Deterministic(10))
        >>> round(rg.compile(pump).expected_firings("pump repaired", 150), 4)  # One, between 90 and 110.
        1.0
        """
        return self._values("expected_firings", t, start, age, transition=transition)

    def cost_rate(self, t: ArrayLike = math.inf, *, start: StartLike = None, age: float = 0) -> Values:
        """The expected cost per unit time at time `t`, of states and transitions together.

        Parameters
        ----------
        t, start, age
            The times, and the condition at time 0, as described in `Model`.

        Returns
        -------
        float or ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Exponential(mean=90), repair=rg.Exponential(mean=10))
        >>> round(rg.compile(rg.Assembly(pump, down_cost=200)).cost_rate(), 6)  # Down 10% of the time.
        20.0
        """
        return self._values("cost_rate", t, start, age)

    def expected_cost(
        self, t: ArrayLike, *, discount: float = 0, start: StartLike = None, age: float = 0
    ) -> Values:
        """The expected cost over [0, t], of states and transitions together.

        Parameters
        ----------
        t, start, age
            The times, and the condition at time 0, as described in `Model`.
        discount
            The continuous rate per unit of the model's time: a cost at time u is multiplied by
            exp(-discount * u). For 8% a year in a model in hours it is ``math.log1p(0.08) / 8760``. A rate
            that looks like a yearly one in a shorter unit gets a warning.

        Returns
        -------
        float or ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Deterministic(10), cost=1000)
        >>> round(rg.compile(pump).expected_cost(20, discount=0.1), 2)  # 1000 exp(-1)
        367.88
        """
        self._system.prepared(TimeScale.of).check_discount(discount, t)
        return self._values("expected_cost", t, start, age, discount=discount)

    def state_probabilities(
        self, t: ArrayLike = math.inf, *, start: StartLike = None, age: float = 0
    ) -> dict[Any, Values]:
        """The probability of each state at time `t`, by default in the long run.

        Parameters
        ----------
        t, start, age
            The times, and the condition at time 0, as described in `Model`.

        Returns
        -------
        dict
            From each state's name to a float, or an array shaped like `t`. A `State` works as a key too.

        Examples
        --------
        >>> import relgraph as rg
        >>> model = rg.compile(rg.from_generator([[-1, 1], [9, -9]], up=["on"], states=["on", "off"]))
        >>> {state: round(p, 6) for state, p in model.state_probabilities().items()}
        {'on': 0.9, 'off': 0.1}
        """
        times = as_times(t)
        values = self._solution("state_probabilities", times, start, age).values
        columns = values[0].tolist() if times.ndim == 0 else values.T.reshape(len(self.states), *times.shape)
        return ByState(zip(self.states, columns, strict=True), self._system.aliases)

    def production_availability(
        self, t: ArrayLike = math.inf, *, start: StartLike = None, age: float = 0
    ) -> Values:
        """The mean fraction of the demand that is met at `t`: the mean of min(output, demand) / demand.

        Parameters
        ----------
        t
            A time, or an array of times. By default, the long run.
        start, age
            The condition at time 0, as described in `Model`.

        Returns
        -------
        float or ndarray

        Raises
        ------
        ArgumentError
            If nothing in the model has a capacity.

        References
        ----------
        .. [1] ISO 20815, "Production assurance and reliability management", 2018.

        Examples
        --------
        >>> import relgraph as rg
        >>> life, repair = rg.Exponential(mean=90), rg.Exponential(mean=10)
        >>> trains = rg.Component("train", life=life, repair=repair, count=2, capacity=50)
        >>> round(rg.compile(rg.Parallel(trains)).production_availability(), 6)  # Each runs 90% of the time.
        0.9
        """
        return self._values("production_availability", t, start, age)

    def mean_production_availability(
        self, t: ArrayLike, *, start: StartLike = None, age: float = 0
    ) -> Values:
        """The mean fraction of the demand that is met over [0, t].

        Parameters
        ----------
        t
            A time, or an array of times.
        start, age
            The condition at time 0, as described in `Model`.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import relgraph as rg
        >>> well = rg.Component("well", life=rg.Uniform(0, 100), capacity=30)
        >>> round(rg.compile(well).mean_production_availability(100), 6)
        0.5
        """
        return self._values("mean_production_availability", t, start, age)

    def capacity_probabilities(
        self, t: ArrayLike = math.inf, *, start: StartLike = None, age: float = 0
    ) -> dict[float, Values]:
        """The probability of each output at `t`.

        Parameters
        ----------
        t
            A time, or an array of times. By default, the long run.
        start, age
            The condition at time 0, as described in `Model`.

        Returns
        -------
        dict
            From each output that the parts can give, in rising order, to its probability.

        Examples
        --------
        >>> import relgraph as rg
        >>> life, repair = rg.Exponential(mean=90), rg.Exponential(mean=10)
        >>> trains = rg.Component("train", life=life, repair=repair, count=2, capacity=50)
        >>> chances = rg.compile(rg.Parallel(trains)).capacity_probabilities()
        >>> {output: round(chance, 6) for output, chance in chances.items()}
        {0.0: 0.01, 50.0: 0.18, 100.0: 0.81}
        """
        require_capacities(self._system, "capacity_probabilities")
        return {
            level: self._values("capacity_probabilities", t, start, age, level=level)
            for level in self._system.outputs.tolist()
        }

    def transition_probabilities(self, t: ArrayLike) -> Floats:
        """The matrix whose entry (i, j) is the probability of being in j at `t`, having entered i at 0.

        Parameters
        ----------
        t
            A time, or an array of times.

        Returns
        -------
        ndarray
            Its shape is that of `t`, followed by (n, n) for n states.

        Raises
        ------
        ArgumentError
            If the model has over 5,000 states.

        References
        ----------
        .. [1] K. Begain, "Semi-Markov Approach for Determining the Reliability Parameters of Complex
               Systems".

        Examples
        --------
        >>> import relgraph as rg
        >>> model = rg.compile(rg.from_generator([[-1, 1], [9, -9]], up=["on"], states=["on", "off"]))
        >>> model.transition_probabilities(0.1).round(4).tolist()  # First, 0.9 + 0.1 exp(-10 t).
        [[0.9368, 0.0632], [0.5689, 0.4311]]
        """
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
        """The probability of no failure in [0, t]. It is 0 from a down state.

        Parameters
        ----------
        t, start, age
            The times, and the condition at time 0, as described in `Model`.

        Returns
        -------
        float or ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Weibull(shape=2, scale=100))
        >>> round(rg.compile(pump).reliability(100), 4)  # exp(-1)
        0.3679
        """
        return self._values("reliability", t, start, age)

    def unreliability(self, t: ArrayLike, *, start: StartLike = None, age: float = 0) -> Values:
        """The probability of a failure in [0, t], to six significant digits however small it is.

        Parameters
        ----------
        t, start, age
            The times, and the condition at time 0, as described in `Model`.

        Returns
        -------
        float or ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import relgraph as rg
        >>> pumps = rg.Component("pump", life=rg.Exponential(rate=1e-9), count=2)
        >>> print(f"{rg.compile(rg.Parallel(pumps)).unreliability(1):.3e}")  # (1e-9) ** 2
        1.000e-18
        """
        return self._values("unreliability", t, start, age)

    def hazard(self, t: ArrayLike, *, start: StartLike = None, age: float = 0) -> Values:
        """The failure rate at time `t`, given no failure before.

        Parameters
        ----------
        t, start, age
            The times, and the condition at time 0, as described in `Model`.

        Returns
        -------
        float or ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Weibull(shape=2, scale=100))
        >>> round(rg.compile(pump).hazard(50), 6)  # 2 t / 100 ** 2
        0.01
        """
        return self._values("hazard", t, start, age)

    def maintainability(self, t: ArrayLike, *, start: StartLike = None, age: float = 0) -> Values:
        """The probability that an outage is over within `t`.

        Parameters
        ----------
        t, start, age
            As described in `Model`, but by default the outage starts as those of the long run do.

        Returns
        -------
        float or ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Exponential(mean=90), repair=rg.Exponential(mean=10))
        >>> round(rg.compile(pump).maintainability(10), 4)  # 1 - exp(-1)
        0.6321
        """
        return self._values("maintainability", t, start, age)

    def interval_reliability(
        self, t: ArrayLike, duration: ArrayLike, *, start: StartLike = None, age: float = 0
    ) -> Values:
        """The probability of being up throughout [t, t + duration].

        Parameters
        ----------
        t, start, age
            The times, and the condition at time 0, as described in `Model`.
        duration
            The length of the interval, or an array of lengths.

        Returns
        -------
        float or ndarray
            Shaped like `t` and `duration` broadcast together.

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Exponential(mean=90), repair=rg.Exponential(mean=10))
        >>> round(rg.compile(pump).interval_reliability(float("inf"), 90), 4)  # 0.9 exp(-1)
        0.3311
        """
        times, durations = self._intervals(t, duration)
        values = np.empty(times.shape)
        for length in np.unique(durations):
            has_length = durations == length
            values[has_length] = self._values(
                "interval_reliability", times[has_length], start, age, duration=length
            )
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
        """The probability of enough up time within [0, window].

        Give exactly one of `continuous` and `total`. They are the mission types I and II of [1]_.

        Parameters
        ----------
        window
            The time available for the mission.
        continuous
            The length required of one unbroken stretch of up time.
        total
            The up time required in all.
        start, age
            The condition at time 0, as described in `Model`.

        Returns
        -------
        float or ndarray
            Shaped like the requirement.

        References
        ----------
        .. [1] Wu and Hillston, "Mission Reliability of Semi-Markov Systems under Generalized Operational Time
               Requirements", Reliability Engineering and System Safety 140 (2015), 122-129.

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Uniform(0, 100))
        >>> round(rg.compile(pump).mission_reliability(80, continuous=30), 4)  # A life of 30 or more.
        0.7
        """
        required, options = self._requirement(window, continuous, total)
        found = self._solution("mission_reliability", required, start, age, **options)
        return shaped_like(found.values, required)

    def mttf(self, *, start: StartLike = None, age: float = 0) -> float:
        """The mean time to failure: from the start to the first down state.

        Parameters
        ----------
        start, age
            The condition at time 0, as described in `Model`.

        Returns
        -------
        float
            It is inf if failure is not certain.

        Examples
        --------
        >>> import relgraph as rg
        >>> model = rg.compile(rg.Component("pump", life=rg.Uniform(0, 100)))
        >>> round(model.mttf(), 6), round(model.mttf(age=60), 6)
        (50.0, 20.0)
        """
        return self._number("mttf", start, age)

    def mttr(self, *, start: StartLike = None, age: float = 0) -> float:
        """The mean time to repair: from the start to the first up state.

        Parameters
        ----------
        start, age
            As described in `Model`, but by default the outage starts as those of the long run do.

        Returns
        -------
        float

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Uniform(80, 100), repair=rg.Deterministic(10))
        >>> round(rg.compile(pump).mttr(), 6)
        10.0
        """
        return self._number("mttr", start, age)

    def mut(self, *, start: StartLike = None) -> float:
        """The mean up time in the long run: `availability` divided by `rocof`.

        Parameters
        ----------
        start
            As described in `Model`. It matters only if the model is reducible.

        Returns
        -------
        float

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Uniform(80, 100), repair=rg.Deterministic(10))
        >>> round(rg.compile(pump).mut(), 6)
        90.0
        """
        return self._number("mut", start)

    def mdt(self, *, start: StartLike = None) -> float:
        """The mean down time in the long run: `unavailability` divided by `rocof`.

        Parameters
        ----------
        start
            As described in `Model`. It matters only if the model is reducible.

        Returns
        -------
        float

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Uniform(80, 100), repair=rg.Deterministic(10))
        >>> round(rg.compile(pump).mdt(), 6)
        10.0
        """
        return self._number("mdt", start)

    def mtbf(self, *, start: StartLike = None) -> float:
        """The mean time from one failure to the next in the long run: `mut` plus `mdt`.

        Parameters
        ----------
        start
            As described in `Model`. It matters only if the model is reducible.

        Returns
        -------
        float

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Uniform(80, 100), repair=rg.Deterministic(10))
        >>> round(rg.compile(pump).mtbf(), 6)  # 90 + 10
        100.0
        """
        return self._number("mtbf", start)

    def equivalent_rates(self, *, start: StartLike = None) -> EquivalentRates:
        """The rates of the two-state Markov model with the same long-run availability and `rocof`.

        Parameters
        ----------
        start
            As described in `Model`. It matters only if the model is reducible.

        Returns
        -------
        EquivalentRates
            A named tuple of `failure_rate`, 1 / MUT, and `repair_rate`, 1 / MDT.

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Uniform(80, 100), repair=rg.Deterministic(10))
        >>> [round(1 / rate, 6) for rate in rg.compile(pump).equivalent_rates()]
        [90.0, 10.0]
        """
        return EquivalentRates(
            *(self._number(name, start, asked="equivalent_rates") for name in EquivalentRates._fields)
        )

    def sojourn_times(self, states: StatesLike) -> Floats:
        """The mean time spent in each of some states before the process first leaves them all.

        Parameters
        ----------
        states
            Up to 5,000 states.

        Returns
        -------
        ndarray
            Entry (i, j) is the mean time in the j-th of `states`, starting from the i-th.

        References
        ----------
        .. [1] K. Begain, "Semi-Markov Approach for Determining the Reliability Parameters of Complex
               Systems".

        Examples
        --------
        >>> import relgraph as rg
        >>> model = rg.compile(rg.from_generator([[-2, 2, 0], [0, -1, 1], [0, 0, 0]], up=[0, 1]))
        >>> model.sojourn_times(["0", "1"]).round(6).tolist()
        [[0.5, 1.0], [0.0, 1.0]]
        """
        numbers = self._system.names.states(states)
        if not _require_matrix("sojourn_times", len(numbers)):
            return np.zeros((0, 0))
        return self._solution("sojourn_times", FOREVER, None, 0, states=numbers).values

    def time_to_failure(self, *, start: StartLike = None, age: float = 0) -> Distribution:
        """The distribution of the time from the start to the first down state.

        Parameters
        ----------
        start, age
            The condition at time 0, as described in `Model`.

        Returns
        -------
        Distribution
            It has `sf`, `cdf`, `pdf`, `ppf`, `mean` and `var`.

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Exponential(mean=90), repair=rg.Exponential(mean=10))
        >>> round(rg.compile(pump).time_to_failure().ppf(0.5), 2)  # 90 ln 2
        62.38
        """
        return Distribution(self._system, "time_to_failure", self._initial_condition(start, age))

    def up_time(self, *, start: StartLike = None) -> Distribution:
        """The long-run distribution of the time from a repair to the next failure.

        Parameters
        ----------
        start
            As described in `Model`. It matters only if the model is reducible.

        Returns
        -------
        Distribution

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Exponential(mean=90), repair=rg.Exponential(mean=10))
        >>> round(rg.compile(pump).up_time().sf(90), 4)  # exp(-1)
        0.3679
        """
        return Distribution(self._system, "up_time", self._initial_condition(start, 0))

    def down_time(self, *, start: StartLike = None) -> Distribution:
        """The long-run distribution of the time from a failure to the next repair.

        Parameters
        ----------
        start
            As described in `Model`. It matters only if the model is reducible.

        Returns
        -------
        Distribution

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Exponential(mean=90), repair=rg.Exponential(mean=10))
        >>> round(rg.compile(pump).down_time().var(), 4)  # 10 ** 2
        100.0
        """
        return Distribution(self._system, "down_time", self._initial_condition(start, 0))

    def cycle_time(self, *, start: StartLike = None) -> Distribution:
        """The long-run distribution of an up time plus the next down time. The two may be dependent.

        Parameters
        ----------
        start
            As described in `Model`. It matters only if the model is reducible.

        Returns
        -------
        Distribution

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Uniform(80, 100), repair=rg.Deterministic(10))
        >>> round(rg.compile(pump).cycle_time().cdf(95), 4)  # Uniform from 90 to 110.
        0.25
        """
        return Distribution(self._system, "cycle_time", self._initial_condition(start, 0))

    def curve(
        self,
        measure: str | Callable[..., Values],
        t: ArrayLike,
        *,
        start: StartLike = None,
        age: float = 0,
        **options: float | TransitionLike,
    ) -> Curve:
        """A time-dependent measure, with an estimate of its error and the name of the method.

        Parameters
        ----------
        measure
            The name of a method that gives a number for each time, or that method.
        t, start, age
            The times, and the condition at time 0, as described in `Model`.
        **options
            The measure's other arguments: `transition`, `duration` or `discount`.

        Returns
        -------
        Curve

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Exponential(mean=90), repair=rg.Exponential(mean=10))
        >>> curve = rg.compile(pump).curve("reliability", [0, 90])
        >>> curve.values.round(4).tolist(), bool(curve.error.max() < 1e-8)
        ([1.0, 0.3679], True)
        """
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
        if "discount" in options:
            self._system.prepared(TimeScale.of).check_discount(options["discount"], times)
        found = self._solution(name, times, start, age, None, **options)
        values, error = found.values.reshape(times.shape), found.error.reshape(times.shape)
        return Curve(name, times, values, error, found.method, self.time_unit)

    # Studies.

    def cut_sets(self, max_order: int | None = None, *, t: float = math.inf) -> CutSets:
        """The minimal cut sets of an assembly: the least sets of parts whose being down brings it down.

        Parameters
        ----------
        max_order
            Leaves out the sets with more parts than this.
        t
            The time of the probabilities by which the sets are ordered. By default it is the long run.

        Returns
        -------
        CutSets
            It has `count`, `to_frame(limit=1000)` and `notes`. Iterating gives sets of names, likeliest
            first.

        Examples
        --------
        >>> import relgraph as rg
        >>> life, repair = rg.Exponential(mean=90), rg.Exponential(mean=10)
        >>> pumps = rg.Component("pump", life=life, repair=repair, count=2)
        >>> rg.compile(rg.Series(rg.Parallel(pumps), rg.Event("flood", probability=0.001))).cut_sets()
        2 minimal cut sets:
          0.01       pump 1, pump 2
          0.001      flood
        """
        from relgraph.results.cut_sets import CutSets

        return CutSets(self._system, max_order, _one_time(t))

    def importance(
        self,
        t: float = math.inf,
        *,
        simulate: bool = False,
        rtol: float = 0.01,
        seed: int | np.random.Generator | None = None,
        max_seconds: float = 60,
        executor: Executor | None = None,
    ) -> Importance:
        """How much each part of an assembly matters, by five measures.

        With Q the unavailability, and Q1 and Q0 the same with the part always down and always up, "birnbaum"
        is Q1 - Q0, "fussell_vesely" 1 - Q0 / Q, "raw" Q1 / Q, and "rrw" Q / Q0. "failure_share" is the share
        of the system's failures that the part's failure sets off.

        Parameters
        ----------
        t
            One time. By default it is the long run.
        simulate
            Whether to estimate "failure_share" if no engine solves it. That adds the columns "low" and
            "high". A model compiled with ``simulate=True`` does so by itself, with its own `rtol` and `seed`.
        rtol, seed, max_seconds, executor
            As for `estimate`. `rtol` is the half-width that a share may have.

        Returns
        -------
        Importance
            A DataFrame indexed by part, the most important first. A value that has no meaning is NaN, and the
            table's `notes` say why.

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Exponential(mean=90), repair=rg.Exponential(mean=10))
        >>> valve = rg.Component("valve", life=rg.Exponential(mean=270), repair=rg.Exponential(mean=30))
        >>> rg.compile(rg.Series(pump, valve)).importance().round(3)  # doctest: +NORMALIZE_WHITESPACE
               birnbaum  fussell_vesely    raw  rrw  failure_share
        part
        pump        0.9           0.474  5.263  1.9           0.75
        valve       0.9           0.474  5.263  1.9           0.25
        """
        from relgraph.results.importance import importance
        from relgraph.simulation.options import Options

        time, options = _one_time(t), Options(rtol, seed, max_seconds, executor)
        return importance(self._system, time, options if simulate else None)

    def sensitivity(
        self,
        measure: str | Callable[[Model], float],
        *,
        simulate: bool = False,
        rtol: float = 0.01,
        seed: int | np.random.Generator | None = None,
        max_seconds: float = 60,
        executor: Executor | None = None,
    ) -> Sensitivity:
        """The elasticity of a measure to each transition's time scale: d ln(measure) / d ln(scale).

        An elasticity of 0.8 means that times 1% longer raise the measure by about 0.8%.

        Parameters
        ----------
        measure
            The name of a method that needs no argument, or a function of the model that gives one number.
        simulate
            Whether to estimate the elasticities if no engine solves the measure. A model compiled with
            ``simulate=True`` does so by itself, with its own `rtol` and `seed`.
        rtol, seed, max_seconds, executor
            As for `estimate`. `rtol` is for each value of the measure, and `max_seconds` for all together.

        Returns
        -------
        Sensitivity
            A DataFrame indexed by transition, with the largest magnitude first. If it was simulated, it also
            has the columns "low" and "high" of a 95% interval.

        Raises
        ------
        ArgumentError
            If the measure is 0, infinite or undefined.

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Exponential(mean=90), repair=rg.Exponential(mean=10))
        >>> rg.compile(pump).sensitivity("mtbf")["elasticity"].round(4).to_dict()  # 90 and 10 of 100.
        {'pump fails': 0.9, 'pump repaired': 0.1}
        """
        from relgraph.results.elasticities import sensitivity
        from relgraph.simulation.options import Options

        options = Options(rtol, seed, max_seconds, executor)
        return sensitivity(self._system, Model, measure, options if simulate else None)

    def simulate(
        self,
        horizon: float,
        *,
        runs: int = 10_000,
        seed: int | np.random.Generator | None = None,
        start: StartLike = None,
        age: float = 0,
        executor: Executor | None = None,
        max_jumps: float = 2e9,
    ) -> Simulation:
        """Simulate histories of the system. Every model can be simulated.

        Parameters
        ----------
        horizon
            The time at which each history ends.
        runs
            The number of histories.
        seed
            The same seed gives the same histories, on any executor.
        start, age
            The condition at time 0, as described in `Model`.
        executor
            A `concurrent.futures.Executor` to spread the runs over.
        max_jumps
            A simulation that would take more jumps than this in all is refused.

        Returns
        -------
        Simulation
            Its measures each give an `Estimate` with a 95% interval.

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Uniform(0, 100))
        >>> round(rg.compile(pump).simulate(100, seed=1).reliability(30).value, 1)
        0.7
        """
        from relgraph.simulation import simulate

        length, condition = as_time(horizon, "horizon"), self._initial_condition(start, age)
        return simulate(
            self._system,
            condition,
            length,
            _long_run_chances,
            runs=runs,
            seed=seed,
            executor=executor,
            max_jumps=max_jumps,
        )

    def estimate(
        self,
        measure: str | Callable[..., object],
        *args: object,
        rtol: float = 0.01,
        seed: int | np.random.Generator | None = None,
        max_seconds: float = 60,
        executor: Executor | None = None,
        **options: object,
    ) -> Any:
        """Estimate any measure by simulation, the long run, mean times and rare events included.

        Parameters
        ----------
        measure
            The name of a method that gives numbers, such as ``"unavailability"`` or ``"mttf"``.
        *args, **options
            That method's arguments.
        rtol
            The 95% half-width to reach, as a fraction of the value or of a probability's small side.
        seed
            The same seed gives the same answer on any executor, unless `max_seconds` cuts the runs short.
        max_seconds
            After this time it returns what it has, with an `AccuracyWarning`.
        executor
            A `concurrent.futures.Executor` to spread the runs over.

        Returns
        -------
        Estimate
            It is shaped like the method's result. Where that is a mapping or a pair, each value is one.

        References
        ----------
        .. [1] M. and J. Villén-Altamirano, "RESTART: a method for accelerating rare event simulations", 1991.

        Examples
        --------
        >>> import relgraph as rg
        >>> disks = rg.Component("disk", life=rg.Exponential(mean=1e6), repair=rg.Deterministic(10), count=2)
        >>> down = rg.compile(rg.Parallel(disks)).estimate("unavailability", rtol=0.05, seed=1)
        >>> f"{down:.0e}"  # (10 / 1e6) ** 2
        '1e-10'
        """
        from relgraph.results.estimates import estimate
        from relgraph.simulation.options import Options

        return estimate(
            self._system, Model, measure, args, options, Options(rtol, seed, max_seconds, executor)
        )

    # From names to queries.

    def _of(self, source: Source) -> Model:
        return Model(Compiled(source, self.tol, self._system.aliases).with_policy(self._system.policy))

    @staticmethod
    def _intervals(t: ArrayLike, duration: ArrayLike) -> tuple[Floats, ...]:
        times, durations = as_times(t), as_times(duration, "duration", finite=True)
        try:
            return tuple(np.broadcast_arrays(times, durations))
        except ValueError:
            raise ArgumentError(
                f"t has shape {times.shape} and duration {durations.shape}. "
                "Make one a number, or give both one shape."
            ) from None

    @staticmethod
    def _requirement(
        window: float, continuous: ArrayLike | None, total: ArrayLike | None
    ) -> tuple[Floats, dict[str, Any]]:
        if (continuous is None) == (total is None):
            raise ArgumentError(
                "Give exactly one requirement: continuous=... for one unbroken up spell, "
                "or total=... for up time in all."
            )
        required = as_times(total, "total") if continuous is None else as_times(continuous, "continuous")
        return required, {
            "kind": "total" if continuous is None else "continuous",
            "length": as_time(window, "window"),
        }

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
        if "production" in measure:
            require_capacities(self._system, measure)
        return evaluate(self._system, MEASURES[measure], times.ravel(), condition, asked, **options)

    def _values(self, measure: str, t: ArrayLike, start: StartLike, age: float, **options: Any) -> Values:
        times = as_times(t)
        return shaped_like(self._solution(measure, times, start, age, **options).values, times)

    def _number(self, measure: str, start: StartLike, age: float = 0, asked: str | None = None) -> float:
        return float(self._solution(measure, FOREVER, start, age, asked).values[0, 0])


def _one_time(t: float) -> float:
    times = as_times(t)
    if times.ndim:
        raise ArgumentError(f"t has the shape {times.shape}. Give one time, or none for the long run.")
    return float(times)


def _long_run_chances(system: Compiled) -> Floats:
    measure = MEASURES["state_probabilities"]
    found = evaluate(system.with_policy(SOLVE_ONLY), measure, FOREVER, DEFAULT_START, "start=STATIONARY")
    return np.asarray(found.values[0])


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

    source, tol, aliases, policy = pickle.loads(data)
    return kind(Compiled(source, tol, aliases).with_policy(policy))
