"""Fold self-transitions away exactly, so that Q_ii = 0.

A self-transition restarts its state's timers. So the time until the state is really left is a geometric
number of loops and then an exit, which is a distribution of its own for each exit. Such a distribution is
defined by the loops that it stands for, and the solvers go back to that definition: folding costs no
accuracy.
"""

from typing import Any

import attrs
import networkx as nx
import numpy as np
from scipy import sparse

from relgraph._support.arrays import Bools, Complexes, Floats
from relgraph._support.caching import cached_property
from relgraph.engines.guard import checked
from relgraph.engines.hazard import hazard, unknown
from relgraph.engines.rewards import RewardVectors
from relgraph.engines.state_space.passage import FirstPassage
from relgraph.engines.state_space.processes import MarkovSolver, RegenerativeSolver, SolverFactory
from relgraph.engines.times import over_time
from relgraph.errors import UnsupportedError
from relgraph.graph.convert import to_structure
from relgraph.graph.unfolding import LoopedLaw
from relgraph.graph.validation import normalised
from relgraph.kernel.lowering import InitialDistribution
from relgraph.kernel.process import Process
from relgraph.kernel.view import Kernel
from relgraph.laws import Exponential, Law
from relgraph.laws.base import short
from relgraph.numerics.compressed import as_column
from relgraph.numerics.roots import first_crossing
from relgraph.solvers.renewal.transient import RenewalSolver
from relgraph.solvers.solution import SMALL_QUANTITY_ERROR, Accuracy, Solution
from relgraph.structure import Structure

# A folded distribution belongs to no model, so it is solved to `compile`'s default tolerance.
_TOL = 1e-8
_NOTHING = Solution(np.zeros((1, 1)), np.zeros((1, 1)), "")


@attrs.frozen(slots=False)
class LoopedStay:
    """The transitions of one state. Each has its networkx attributes as pairs. `exits` says which leave."""

    edges: tuple[tuple[tuple[str, Any], ...], ...]
    exits: tuple[bool, ...]

    @cached_property
    def _structure(self) -> Structure:
        """The state alone, with a state of its own after each exit and each edge named by its place."""
        graph = nx.MultiDiGraph()
        graph.add_node("stay", up=True)
        for place, (edge, leaves) in enumerate(zip(self.edges, self.exits, strict=True)):
            graph.add_node(str(place), up=False)
            graph.add_edge(
                "stay", str(place) if leaves else "stay", **{**dict(edge), "name": str(place), "clock": None}
            )
        return to_structure(normalised(graph))

    @cached_property
    def passage(self) -> FirstPassage:
        """The time until the state is left."""
        structure = self._structure
        solvers = SolverFactory(structure.with_sink(structure.dst != 0), {})
        return FirstPassage(solvers.from_start(InitialDistribution(structure.initial).with_sink()), 0.0, _TOL)

    def edge_mask(self, place: int) -> Bools:
        """One transition's edge in `passage`."""
        structure = self._structure
        return np.array([structure.labels[label] == str(place) for label in structure.label])

    def firings(self, place: int) -> float:
        """The mean number of times that a transition fires before the state is left."""
        return self.passage.solver.before_absorption.earned(RewardVectors(edge=self.edge_mask(place)))

    def leaving_later(self, place: int, t: Floats) -> Solution:
        """The chance of leaving by one exit after each time, with no subtraction."""
        solver = self.passage.solver
        if isinstance(solver, MarkovSolver):
            found = self.passage.survival(t, self.passage.small)
            chance = self.firings(place)
            return Solution(chance * found.values, chance * found.error, found.method)
        assert isinstance(solver, RegenerativeSolver)
        process, lowered = solver.process, solver.lowered
        stay, columns = process.profiles[0], process.columns_of(0)
        loops = process.jumps[columns][:, [0]]
        # A firing later in this loop counts if it is the exit, or by the exit's chance if it is a loop.
        weights = (lowered.firing @ (1.0 * self.edge_mask(place)))[columns]
        weights = weights + self.firings(place) * loops.toarray()[:, 0]
        extended = attrs.evolve(
            stay,
            function=lambda x: np.column_stack([stay.values(x), stay.integral_from(x) @ weights]),
            columns=stay.columns + 1,
            atom_mass=np.column_stack([stay.atom_mass, np.zeros(len(stay.atom_times))]),
            sliver=None,
            pointwise=None,
            known_totals=None,
            known_moments=None,
        )
        loop = Process([extended], sparse.vstack([loops, sparse.csr_array((1, 1))]), np.ones(1))
        reward = as_column(np.eye(1, extended.columns, stay.columns)[0])
        return over_time(
            t, lambda x: RenewalSolver(loop, reward, x[-1]).solve(x, self.passage.small), lambda: _NOTHING
        )

    def transform(self, place: int, s: Complexes) -> Complexes:
        """The transform of leaving by one exit."""
        kernel = Kernel(self._structure).transform(s)
        return np.asarray(kernel[:, 0, place + 1] / (1 - kernel[:, 0, 0]))

    def moments(self, place: int) -> tuple[float, float]:
        """The mean and the variance of the stay, given that it ends by one exit."""
        period = SolverFactory(self._structure, {}).lowering.period(0)
        columns = np.array([period.profile.totals, period.profile.moments, period.profile.second_moments()])
        sums = np.zeros((3, len(self.edges) + 1))
        for column, factor, edge in period.moves:
            sums[:, self._structure.dst[edge]] += factor * columns[:, column]
        loop, leaving = sums[:, 0] / sums[0, 1:].sum(), sums[:, place + 1] / sums[0, place + 1]
        return float(loop[1] + leaving[1]), float(loop[2] + loop[1] ** 2 + leaving[2] - leaving[1] ** 2)


@attrs.frozen(slots=False, repr=False)
class FoldedLaw(LoopedLaw):
    """The whole stay in a state, loops included, given that it ends by the transition at `place`."""

    stay: LoopedStay
    place: int

    def __repr__(self) -> str:
        return f"<law of {dict(self.stay.edges[self.place])['name']!r} with the loops before it>"

    def _given_exit(self, found: Solution, x: Floats, top: float, small: bool = True) -> Floats:
        chance = self.stay.firings(self.place)
        scaled = Solution(found.values / chance, found.error / chance, found.method)
        return checked(
            "A folded law", x, scaled, Accuracy(_TOL, SMALL_QUANTITY_ERROR if small else None), top
        ).values[:, 0]

    def _faults(self) -> list[str]:
        return []

    def _cdf(self, x: Floats) -> Floats:
        return self._given_exit(self.stay.passage.completion(x, self.stay.edge_mask(self.place)), x, 1.0)

    def _sf(self, x: Floats) -> Floats:
        return self._given_exit(self.stay.leaving_later(self.place, x), x, 1.0)

    def _hazard(self, x: Floats) -> Floats:
        passage, edges = self.stay.passage, self.stay.edge_mask(self.place)

        def finite(t: Floats) -> Solution:
            density, survival = passage.density(t, edges), self.stay.leaving_later(self.place, t)
            # With one exit this is the hazard of the whole stay, which is known past underflow.
            return hazard(density, survival, t, passage.hazard if sum(self.stay.exits) == 1 else unknown)

        found, relative = over_time(x, finite, lambda: _NOTHING), 2 * SMALL_QUANTITY_ERROR
        return checked("The hazard of a folded law", x, found, Accuracy(relative, relative)).values[:, 0]

    def _pdf(self, x: Floats) -> Floats:
        return self._given_exit(
            self.stay.passage.density(x, self.stay.edge_mask(self.place)), x, np.inf, False
        )

    def _transform(self, s: Complexes) -> Complexes:
        return self.stay.transform(self.place, s) / self.stay.firings(self.place)

    def _mean(self) -> float:
        return self.stay.moments(self.place)[0]

    def _var(self) -> float:
        return self.stay.moments(self.place)[1]

    def _ppf(self, q: Floats) -> Floats:
        inner = (q > 0) & (q < 1)
        times = np.where(q == 0, 0.0, np.inf)
        times[inner] = first_crossing(
            lambda t: self._cdf(t.ravel()).reshape(t.shape) - q[inner, None],
            np.full(inner.sum(), self._mean()),
        )
        return times

    def _landmarks(self) -> Floats:
        raise UnsupportedError(
            f"The {self!r} can be solved only among the edges that minimal() gave its state. "
            "Make the change in the model before minimal()."
        )

    def _scaled(self, k: float) -> Law:
        edges = [
            tuple((key, value.scaled(k) if key == "law" else value) for key, value in e)
            for e in self.stay.edges
        ]
        return FoldedLaw(LoopedStay(tuple(edges), self.stay.exits), self.place)

    def _label(self) -> str:
        return f"folded(mean {short(self._mean())})"


def folded(graph: nx.MultiDiGraph, structure: Structure) -> nx.MultiDiGraph:
    """The graph without self-transitions. `structure` is its array form."""
    result = nx.MultiDiGraph(graph)
    for state in dict.fromkeys(src for src, _ in nx.selfloop_edges(graph)):
        number = structure.index[state]
        edges = list(graph.out_edges(state, data=True))
        loops = np.flatnonzero((structure.src == number) & (structure.dst == number)).tolist()
        timers = structure.timers.get(number, ())
        if all(structure.rate[e] and len(structure.carried.get(e, ())) == len(timers) for e in loops):
            _drop_idle_loops(result, state, structure, loops)
            continue
        if any(number in (structure.src[edge], structure.dst[edge]) for edge in structure.carried):
            raise UnsupportedError(
                f"State {state!r} has a self-transition that restarts a timer which elsewhere runs on across "
                "jumps. No single law can replace that loop; the model is solved as it is, without minimal()."
            )
        _fold(result, state, edges)
    return result


def _drop_idle_loops(graph: nx.MultiDiGraph, state: str, structure: Structure, loops: list[int]) -> None:
    """Loops that restart nothing only add their cost. The state's exponential exits keep their rates."""
    number = structure.index[state]
    graph.nodes[state]["cost"] += float(structure.rate[loops] @ structure.edge_cost[loops])
    timed = {structure.edge_name(edge) for timer in structure.timers.get(number, ()) for edge in timer.edges}
    old = list(graph.out_edges(state, keys=True, data=True))
    graph.remove_edges_from(
        (state, dst, key) for _, dst, key, data in old if dst == state or data["name"] not in timed
    )
    for edge in (edge for edge in structure.rate_edges(number).tolist() if edge not in loops):
        attributes = {
            "cost": structure.edge_cost[edge],
            "name": structure.edge_name(edge),
            "timer": ("rate", edge),
        }
        law, restarts = Exponential(rate=structure.rate[edge]), structure.restarts.get(edge, ())
        graph.add_edge(state, structure.names[structure.dst[edge]], law=law, restarts=restarts, **attributes)


def _fold(graph: nx.MultiDiGraph, state: str, edges: list[tuple[str, str, dict[str, Any]]]) -> None:
    stay = LoopedStay(
        tuple(tuple(data.items()) for *_, data in edges), tuple(dst != state for _, dst, _ in edges)
    )
    graph.remove_edges_from(list(graph.out_edges(state, keys=True)))
    firings = [stay.firings(place) for place in range(len(edges))]
    if not any(count and leaves for count, leaves in zip(firings, stay.exits, strict=True)):
        graph.nodes[state]["folded"] = stay
    loop_cost = sum(
        count * data["cost"] for count, (_, dst, data) in zip(firings, edges, strict=True) if dst == state
    )
    for place, (_, dst, data) in enumerate(edges):
        if dst != state and firings[place]:
            law, cost = FoldedLaw(stay, place), data["cost"] + loop_cost
            graph.add_edge(state, dst, law=law, p=firings[place], cost=cost, name=data["name"], timer=place)
