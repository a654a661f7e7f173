"""A checked system as the engines see it: its parts, and its joint states only on demand."""

import contextlib
import copy
import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

import networkx as nx
import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.caching import ThreadCache, cached_property
from relgraph.assembly.independence.decomposition import Decomposition, decompose
from relgraph.assembly.logic.outputs import demand_of, possible_outputs, rounded_outputs
from relgraph.assembly.plant import CALENDARS, Plant
from relgraph.assembly.states.listing import Listing, counted_states, least_states, list_states, looks_general
from relgraph.errors import UndefinedError
from relgraph.graph.convert import to_structure
from relgraph.graph.limits import TooManyStates
from relgraph.graph.naming import Names
from relgraph.graph.scaling import structure_scalings
from relgraph.graph.unfolding import unfolded
from relgraph.laws import Exponential, Law
from relgraph.policy import SOLVE_ONLY, Policy
from relgraph.solvers.solution import Solution
from relgraph.structure import Structure

# A checked graph, generated arrays, or an assembly.
Source: TypeAlias = "nx.MultiDiGraph | Structure | Plant"
_Work = TypeVar("_Work")

# Up to this size the joint states of independent parts are solved as fast as the parts are.
_FEW_STATES = 64
# No engine takes more states than this where general timers run together, so more are listed only on request.
MOST_GENERAL_STATES = 3000


class _GivenUp(NamedTuple):
    """A listing that was stopped at `most` states, or at the assembly's own limit."""

    most: float
    error: TooManyStates


class Compiled:
    """`aliases` has the names of the user's declarations and state values. `tol` is that of `compile`.

    Its `policy` is not that of its parts and variants, which are only solved unless they are given one.
    """

    def __init__(self, source: Source, tol: float, aliases: Mapping[Any, str] | None = None) -> None:
        self.source, self.tol, self.aliases = source, tol, aliases or {}
        self.plant = source if isinstance(source, Plant) else None
        self.declared_graph = source if isinstance(source, nx.Graph) else None
        self._prepared = ThreadCache()
        self.policy = SOLVE_ONLY
        # By the key of their query. They are kept only under a policy that may simulate.
        self.answers: dict[Hashable, Solution] = {}
        # By whether copies are counted. None if they cannot be.
        self._listings: dict[bool, Listing | _GivenUp | None] = {}

    def prepared(self, prepare: "Callable[[Compiled], _Work]") -> _Work:
        """`prepare(self)`, called once in each thread. Here an engine keeps its work between queries.

        Solvers refine their tables and reuse their buffers as they answer, so no two threads may share one.
        """
        known = self._prepared.entries
        if prepare not in known:
            known[prepare] = prepare(self)
        return cast(_Work, known[prepare])

    def with_tol(self, tol: float) -> "Compiled":
        """The same system, whose states are not listed again."""
        other = copy.copy(self)
        other.tol, other._prepared, other.answers = tol, ThreadCache(), {}
        return other

    def with_policy(self, policy: Policy) -> "Compiled":
        """The same system, whose solvers keep their work."""
        other = copy.copy(self)
        other.policy, other.answers = policy, {}
        return other

    def stretched(self, factors: Mapping[str, float]) -> "Compiled":
        """The system with the times of some of its `labels` multiplied. Other parts are shared."""
        if self.plant is None:
            structure = self.unfolded
            for label in factors.keys() - {CALENDARS}:
                structure = structure_scalings(structure)[label](factors[label])
            return Compiled(structure, self.tol, self.aliases)
        other = Compiled(self.plant.stretched_by(factors), self.tol, self.aliases)
        assert other.plant is not None
        other.decomposition = self.decomposition and self.decomposition.stretched(other.plant)
        return other

    # What the declaration shows.

    @property
    def name(self) -> str | None:
        """The system's name."""
        return (self.plant.assembly if self.plant else self.structure).name

    @property
    def time_unit(self) -> str | None:
        """The unit of every time."""
        return (self.plant.assembly if self.plant else self.structure).time_unit

    @cached_property
    def labels(self) -> dict[str, None]:
        """The transitions, or groups of them, whose times can be stretched."""
        if self.plant is None:
            return dict.fromkeys(structure_scalings(self.unfolded))
        return dict.fromkeys(
            [*(timing.label for timing in self.plant.timings), *[CALENDARS] * self.plant.has_calendars]
        )

    @cached_property
    def transition_names(self) -> dict[str, None]:
        """The names of the transitions whose firings can be counted."""
        return dict.fromkeys(
            self.plant.transition_names() if self.plant else self.structure.transition_names()
        )

    @cached_property
    def laws(self) -> list[Law]:
        """The distributions of its times. Of a graph's rates, only the extremes are given."""
        if self.plant:
            return [timing.law for timing in self.plant.timings]
        structure = self.unfolded
        rates = structure.rate[structure.rate > 0]
        timed = {id(timer.law): timer.law for timers in structure.timers.values() for timer in timers}
        return [
            *timed.values(),
            *(Exponential(rate=r) for r in ({rates.min(), rates.max()} if len(rates) else ())),
        ]

    @property
    def periods(self) -> list[float]:
        """The interval of each calendar."""
        return self.plant.periods if self.plant else list(self.unfolded.periods.values())

    @property
    def has_costs(self) -> bool:
        """Whether any cost was declared."""
        if self.plant:
            return self.plant.has_costs
        return bool(self.structure.cost.any() or self.structure.edge_cost.any())

    @property
    def has_capacities(self) -> bool:
        """Whether any capacity was declared."""
        return self.plant.has_capacities if self.plant else self.structure.capacity is not None

    @cached_property
    def demand(self) -> float | None:
        """The output that is wanted, where there are capacities."""
        return demand_of(self.plant) if self.plant else self.structure.demand

    def require_demand(self) -> None:
        """Refuse a default demand of which no fraction can be taken."""
        if self.demand is not None and not 0 < self.demand < math.inf:
            raise UndefinedError(
                f"The demand is by default the output of the new system, which is {self.demand:g}.",
                remedy="Give the states finite capacities above 0, or state a demand: "
                "rg.compile(rg.Assembly(rg.Subsystem('plant', model), demand=...))",
            )

    @cached_property
    def outputs(self) -> Floats:
        """The outputs that it may have, in order. There must be capacities."""
        if self.plant is None:
            assert self.structure.capacity is not None
            return np.unique(rounded_outputs(self.structure.capacity))
        return possible_outputs(self.plant)

    @cached_property
    def first_chances(self) -> Floats:
        """The probabilities of being down and up at the start."""
        if self.plant and self.plant.is_monotone and not self.plant.inner:
            return np.array([0.0, 1.0])
        if self.decomposition and (function := self.decomposition.structure_function):
            modules = self.decomposition.modules
            levels = {v: modules[v].first_levels[:, None] for v in function.variables}
            return function.chances(1, levels)[:, 0]
        return np.asarray(np.bincount(self.structure.up, self.structure.initial, 2), dtype=float)

    # Its independent parts.

    @cached_property
    def decomposition(self) -> Decomposition | None:
        """The parts that run independently, if there are several."""
        plant = self.plant
        if plant is None:
            return None
        # One chain is solved as fast as its parts would be, where crews or causes make those large.
        is_a_chain = plant.is_plain and (plant.crews or plant.causes) and not self._has_timers
        if is_a_chain and least_states(plant) <= plant.assembly.max_states:
            return None
        return decompose(plant, self._part)

    @cached_property
    def decomposition_of_output(self) -> Decomposition | None:
        """The same with each part's output."""
        plant = self.plant
        return (
            decompose(plant, self._part, with_outputs=True) if plant and plant.assembly.up is None else None
        )

    @cached_property
    def finest_decomposition(self) -> Decomposition | None:
        """The same even where it saves no work, down to a single component."""
        return self.decomposition or (
            decompose(self.plant, self._part, even_one=True) if self.plant else None
        )

    def part_named(self, name: str) -> "Compiled":
        """One copy of a subsystem, with what is known of it already."""
        assert self.plant is not None
        leaf = self.plant.leaves[self.plant.names.index(name)]
        modules = self.decomposition.modules if self.decomposition else ()
        known = (module.system for module in modules if module.prefix and leaf in module.leaves)
        return next(known, None) or self._part(self.plant.inner[leaf])

    def _part(self, source: Plant | Structure) -> "Compiled":
        return Compiled(source, self.tol)

    @cached_property
    def is_solved_in_parts(self) -> bool:
        """Whether there are independent parts, and their joint states are not few and easy."""
        parts = self.decomposition
        if parts is None:
            return False
        if not parts.plant.is_static and self.fits(_FEW_STATES) and self.structure.kind != "general":
            return False
        return parts.structure_function is not None

    @property
    def parts(self) -> list[Structure]:
        """The structure of each independent part, or of the whole if that is what is solved."""
        if self.decomposition and self.is_solved_in_parts:
            return [part for module in self.decomposition.modules for part in module.system.parts]
        return [self.pictured] if self.is_listed else []

    # Its states.

    @cached_property
    def _has_timers(self) -> bool:
        return bool(self.periods) or any(law._rate() is None for law in self.laws)

    def _listing(self, counts_copies: bool, most: float) -> Listing | None:
        assert self.plant is not None
        known = self._listings.get(counts_copies)
        if counts_copies not in self._listings or (isinstance(known, _GivenUp) and known.most < most):
            try:
                known = (
                    counted_states(self.plant, most) if counts_copies else list_states(self.plant, most=most)
                )
            except TooManyStates as error:
                known = _GivenUp(most, error)
            # Another thread may have listed them meanwhile, and may be using its listing.
            if isinstance(self._listings.setdefault(counts_copies, known), _GivenUp):
                self._listings[counts_copies] = known
            else:
                known = self._listings[counts_copies]
        if isinstance(known, _GivenUp):
            raise known.error.with_traceback(None)
        return known

    @property
    def listing(self) -> Listing:
        """An assembly's states, or `TooManyStates`."""
        if False not in self._listings and self.decomposition:
            self.decomposition.require_room()
        listing = self._listing(False, math.inf)
        assert listing is not None
        return listing

    @cached_property
    def counted(self) -> Listing | None:
        """An assembly's states with identical copies counted, if that differs and leaves few enough."""
        if self.plant is None or not self._has_timers or not self.plant.has_copies:
            return None
        with contextlib.suppress(TooManyStates):
            listing = self._listing(True, MOST_GENERAL_STATES)
            timers = listing.structure.timers.values() if listing else ()
            return listing if any(timer.copies > 1 for running in timers for timer in running) else None
        return None

    def fits(self, states: float = math.inf) -> bool:
        """Whether the joint states are at most so many, and within the assembly's limit."""
        if self.plant is None:
            return self.structure.size <= states
        if self.decomposition:
            if least_states(self.plant) > states:
                return False
            is_exact = all(module.system.is_size_exact for module in self.decomposition.modules)
            return is_exact and self.decomposition.size <= min(states, self.plant.assembly.max_states)
        try:
            listing = self._listing(False, states)
        except TooManyStates:
            return False
        return listing is not None and listing.structure.size <= states

    @cached_property
    def is_listed(self) -> bool:
        """Whether its states are worth listing, if only with identical copies counted."""
        return self.counted is not None or self._is_listed_in_full

    @property
    def _is_listed_in_full(self) -> bool:
        return self.fits(MOST_GENERAL_STATES if self.plant and looks_general(self.plant) else math.inf)

    @property
    def is_size_exact(self) -> bool:
        """Whether `size` is more than a lower bound."""
        if self.decomposition:
            return all(module.system.is_size_exact for module in self.decomposition.modules)
        return self._is_listed_in_full

    @property
    def size(self) -> int:
        """The number of states, or a lower bound if they are too many to list."""
        if self.decomposition:
            return self.decomposition.size
        return least_states(self.plant) if self.plant and not self._is_listed_in_full else self.structure.size

    @cached_property
    def kind(self) -> str:
        """The narrowest class of process."""
        if self.plant is None:
            return self.structure.kind
        if not self._has_timers:
            return "markov"
        if self.decomposition and not self.fits(_FEW_STATES):
            return self.decomposition.kind
        return self.pictured.kind if self.is_listed else "general"

    @cached_property
    def structure(self) -> Structure:
        """The states as declared. For an assembly this lists them, or raises `TooManyStates`."""
        if self.plant:
            return self.listing.structure
        return self.source if isinstance(self.source, Structure) else to_structure(self.source)

    @cached_property
    def unfolded(self) -> Structure:
        """The structure that is solved and simulated: with the loops back that `minimal` folded."""
        graph = None if self.declared_graph is None else unfolded(self.declared_graph)
        return self.structure if graph is None else to_structure(graph)

    @property
    def pictured(self) -> Structure:
        """The structure that is drawn: with identical copies counted, and their timers not told apart."""
        return self.structure if self.counted is None else self.counted.structure

    @cached_property
    def names(self) -> Names:
        """Looks up the states and transitions that a caller names."""
        return Names(self.unfolded, self.aliases)
