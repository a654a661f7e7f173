"""The model of an assembly, which for independent components does without the joint state space."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from relgraph.arrays import Floats
from relgraph.dsl.components import Assembly
from relgraph.errors import ArgumentError, UnsupportedError, listed, suggestion
from relgraph.graph.assembly.generate import generate, require_room
from relgraph.graph.assembly.layout import Layout
from relgraph.graph.assembly.modules import Module, dependence, joint_kind, joint_size, module_of, modules_of
from relgraph.graph.limits import TooManyStates
from relgraph.measures.independent import IndependentAnalysis, is_new
from relgraph.measures.modules import ModuleSolver, solvers_for
from relgraph.measures.setting import Begin
from relgraph.model import Model, StartLike
from relgraph.numerics.decisions import Crossings
from relgraph.plausibility import implausible_components
from relgraph.solvers.solution import Solution
from relgraph.structure import Structure, StructureBuilder

if TYPE_CHECKING:
    from relgraph.graph.checks import Finding, Report
    from relgraph.sensitivity import Sensitivity
    from relgraph.simulation.result import Plan
    from relgraph.summary import Summary

# Up to this size the joint model is solved as fast as its components.
_FEW_STATES = 64
# Up to this size the joint states are generated for a check or a simulation, which could do without.
_MOST_STATES_GENERATED = 4096


def assembly_model(assembly: Assembly, tol: float) -> Model:
    """The model of an assembly without faults."""
    model = IndependentModel(Layout(assembly), tol)
    if sum(module.copies for module in model._modules) > 1:
        if model._within(_FEW_STATES) and model.kind != "general":
            return model._joint()
        if model._crossings is not None:
            return model
        if model._size > assembly.max_states:
            raise TooManyStates(
                f"The assembly has more than max_states={assembly.max_states:,} states. Whether it is up "
                "depends on its independent components in too many ways to follow. Write up= with sums and "
                "comparisons in brackets, as in (w['a'] + w['b'] >= 2) & (w['c'] > 0), in place of "
                "if, and, or; or use blocks; or raise Assembly(..., max_states=)."
            )
    return model._joint()


@attrs.frozen(eq=False, slots=False, kw_only=True, repr=False)
class Assembled(Structure):
    """The joint states of an assembly, with the `layout` that they were made from."""

    layout: Layout


class JointModel(Model):
    """A `Model` of an assembly that is solved on its joint states."""

    _source: Assembled

    def _implausible(self) -> "Iterable[Finding]":
        return implausible_components(self._source.layout)

    def _plan(self, begin: Begin) -> "Plan":
        if begin.stationary and self._structure.carried:
            apart = IndependentModel(self._source.layout, self.tol)
            if apart._timers_run_on and apart._crossings is not None:
                return apart._plan(begin)
        return super()._plan(begin)


class IndependentModel(Model):
    """A `Model` whose source is an assembly's layout. Its states are generated only for what needs them."""

    _source: Layout

    def __repr__(self) -> str:
        size = f"{self._size:,}" if self._size < 10**15 else f"over 1e{math.floor(math.log10(self._size))}"
        return f"<Model {self.name or 'without a name'}: {self.kind}, {size} states>"

    @property
    def name(self) -> str | None:
        """The system's name."""
        return self._source.assembly.name

    @property
    def time_unit(self) -> str | None:
        """The unit of every time, if one was declared."""
        return self._source.assembly.time_unit

    @property
    def kind(self) -> str:
        """One of "markov", "semi-markov", "markov-regenerative" and "general"."""
        return self._structure.kind if self._within(_FEW_STATES) else joint_kind(self._modules)

    def check(self) -> "Report":
        """Whether the model is irreducible and minimal, and anything suspicious in it.

        Of a large model, the report says only what its components show.
        """
        from relgraph.graph.assembly.outline import report

        if self._within(math.inf if self.kind == "markov" else _MOST_STATES_GENERATED):
            return super().check()
        return report(self._modules, self.name).extended(self._implausible())

    def _implausible(self) -> "Iterable[Finding]":
        return implausible_components(self._source)

    def _joint(self) -> JointModel:
        return JointModel(
            Assembled(**attrs.asdict(self._structure, recurse=False), layout=self._source), self.tol
        )

    def summary(self) -> "Summary":
        """The long-run measures and mean times, as a printable table with the findings of `check`."""
        from relgraph.summary import summarise

        return summarise(_Outline(self))

    def sensitivity(self, measure: str | Callable[[Model], float]) -> "Sensitivity":
        """The elasticity of a measure to each transition's time scale, largest first."""
        from relgraph.sensitivity import elasticities

        # Only times are varied, so one state with a loop at rate 1 for each transition can carry the scales.
        builder = StructureBuilder()
        for label in self._labels:
            builder.add_edge(0, 0, 1.0, 0.0, label)
        scales = builder.finish(names=("",), up=np.ones(1, dtype=bool), initial=np.ones(1), cost=np.zeros(1))
        return elasticities(scales, measure, self._stretched)

    def _stretched(self, scales: Structure) -> "IndependentModel":
        """The model with each transition's times divided by its rate in `scales`, sharing the rest."""
        rates = zip(scales.labels, scales.rate.tolist(), strict=True)
        stretch = {label: 1 / rate for label, rate in rates if rate != 1}
        model = IndependentModel(Layout(self._source.assembly, stretch), self.tol)
        solvers = [
            ModuleSolver(module_of(solver.module.part, model._source), solver.wanted)
            if stretch.keys() & solver.module.structure.labels
            else solver
            for solver in self._solvers
        ]
        vars(model).update(_solvers=solvers, _modules=[s.module for s in solvers], _crossings=self._crossings)
        return model

    def _plan(self, begin: Begin) -> "Plan":
        from relgraph.simulation.merging import merging
        from relgraph.simulation.start import Start

        apart = not self._within(_MOST_STATES_GENERATED) or (begin.stationary and self._timers_run_on)
        if not apart or not is_new(begin):
            return super()._plan(begin)
        starts = [Start(module.structure.initial, 0.0) for module in self._modules]
        if begin.stationary:
            forever = np.array([math.inf])
            # This refuses components that stay in step, whose ages are not independent.
            self._analysis.availability(forever, begin)
            starts = [Start(s.analysis.state_probabilities(forever, begin)[0], None) for s in self._solvers]
        assert self._crossings is not None
        return merging(self._source.assembly, self._modules, self._crossings.diagram, starts)

    def _within(self, states: float) -> bool:
        return self._size <= min(states, self._source.assembly.max_states)

    @property
    def _timers_run_on(self) -> bool:
        """Whether a timer runs on across other modules' jumps, so that no joint state tells its age."""
        timed = any(law._end() for module in self._modules for law in module.timed.values())
        return timed and sum(module.copies for module in self._modules) > 1

    @property
    def _labels(self) -> list[str]:
        return [label for module in self._modules for label in module.structure.labels]

    @cached_property
    def _solvers(self) -> list[ModuleSolver]:
        return solvers_for(self._modules, self.tol)

    @cached_property
    def _modules(self) -> list[Module]:
        return modules_of(self._source)

    @cached_property
    def _crossings(self) -> Crossings | None:
        return dependence(self._source, self._modules)

    @cached_property
    def _size(self) -> int:
        return joint_size(self._modules)

    @cached_property
    def _structure(self) -> Structure:
        self._require_room()
        return generate(self._source)[0]

    def _require_room(self) -> None:
        # On average each copy has its share of timers in a state.
        timers = sum(
            module.copies
            * self._size
            * sum(map(len, module.structure.timers.values()))
            // module.structure.size
            for module in self._modules
        )
        require_room(self._source.assembly, self._size, timers)

    @cached_property
    def _analysis(self) -> IndependentAnalysis:
        assert self._crossings is not None
        return IndependentAnalysis(
            self._solvers, self._crossings, float(self._source.assembly.down_cost), self._solvable, self.tol
        )

    def _solvable(self) -> Structure:
        """The joint structure, unless it is plain beforehand that it cannot be solved."""
        rigid = {
            module: [
                clock for clock, law in module.timed.items() if law._phase_count() is None and law._end()
            ]
            for module in self._modules
        }
        reasons = []
        if sum(module.copies for module, clocks in rigid.items() if clocks) > 1:
            reasons.append(
                f"The non-exponential timers {listed([c for clocks in rigid.values() for c in clocks])} run "
                "together, each running on across the jumps of other components. No exact solver takes that."
            )
        try:
            self._require_room()
        except TooManyStates as error:
            reasons.append(f"It needs the joint states. {error}")
        if reasons:
            raise UnsupportedError(
                " ".join(["This does not follow from the components' own solutions.", *reasons])
            )
        return self._structure

    def _solution(
        self, measure: str, times: Floats, start: StartLike, age: float, **options: Any
    ) -> Solution:
        name, begin = options.get("transition"), self._begin(start, age)
        counts_firings = measure in ("frequency", "expected_firings") and len(options) == 1
        if counts_firings and isinstance(name, str) and is_new(begin):
            if name in self._labels:
                with self._solving(measure):
                    return self._analysis.curve(measure, times.ravel(), begin, edges=name)
            if "->" not in name:
                raise ArgumentError(f"There is no transition {name!r}. {suggestion(name, self._labels)}")
        return super()._solution(measure, times, start, age, **options)


class _Outline:
    """A model as a summary reads it, with the time unit and the costs but without the joint structure."""

    def __init__(self, model: IndependentModel) -> None:
        self._model, structure = model, model._modules[0].structure
        priced = model._source.assembly.down_cost or any(
            module.structure.edge_cost.any() for module in model._modules
        )
        self._structure = attrs.evolve(
            structure, time_unit=model.time_unit, cost=np.full(structure.size, float(bool(priced)))
        )

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)
