"""The states of a plant, listed by whichever generator suits it, and bounds on their number beforehand."""

import math
from typing import Protocol

import numpy as np

from relgraph._support.arrays import Floats, Ints
from relgraph._support.caching import cached_property
from relgraph._support.work import spend
from relgraph.assembly.logic.outputs import demand_of
from relgraph.assembly.machine import Role
from relgraph.assembly.plant import Plant
from relgraph.assembly.states.general import CannotCount, Exploration
from relgraph.assembly.states.vectorised.generate import generate, require_room
from relgraph.assembly.states.vectorised.layout import Layout
from relgraph.assembly.wiring.plants import plant_tables
from relgraph.dsl.components import (
    Component,
    Leaf,
    Node,
    leaves_of,
    walk,
    width_of,
)
from relgraph.dsl.redundancy import Standby
from relgraph.graph.limits import CannotList, TooManyStates
from relgraph.structure import Structure

# States are explored one at a time where they are more than counts. So many take about a minute.
MOST_EXPLORED = 100_000
# Every state holds each order that has a timer with an age. So many take ten seconds and a gigabyte.
_MOST_TIMED_ORDERS = 1500
# A bound on the number of states is kept below 2 to this power.
_MOST_BITS = 1000
# The work of exploring a state, and what each unit adds to it.
_WORK_OF_A_STATE, _WORK_OF_A_UNIT = 2.5e-4, 8e-6


class Listing(Protocol):
    """The `structure` of a plant, and for each of its states what the parts do."""

    structure: Structure

    def working(self, part: Node) -> Ints:
        """How many copies of a leaf work, or 1 if a block does."""

    def seen_working(self, component: Leaf) -> Ints:
        """The same as an `up=` rule sees it."""

    def delivering(self, part: Node) -> Floats:
        """The output of each copy of a leaf, or of a block, as columns."""


class RowListing:
    """The states of a plain assembly, which are rows of counts and are generated many at a time."""

    def __init__(self, plant: Plant, counts_copies: bool, most: float) -> None:
        self.layout = Layout(plant, counts_copies)
        self.structure, self.states = generate(self.layout, most)

    @cached_property
    def _rows(self) -> Ints:
        return self.states.rows(0, self.states.size)

    def working(self, part: Node) -> Ints:
        """How many copies of a leaf work, or 1 if a block does."""
        if isinstance(part, Component):
            return np.asarray(part.count - self._rows[:, self.layout.number[part]].astype(np.int64))
        return self.layout.part_works(part, self._rows).astype(np.int64)

    def seen_working(self, component: Leaf) -> Ints:
        """The same as an `up=` rule sees it."""
        assert isinstance(component, Component)
        return self.layout.working(self._rows)[:, self.layout.number[component]].astype(np.int64)

    def delivering(self, part: Node) -> Floats:
        """Without a capacity, a part that works is no limit."""
        return np.where(self.working(part) > 0, np.inf, 0.0)[:, None]


def list_states(plant: Plant, counts_copies: bool = False, most: float = math.inf) -> Listing:
    """Raises `TooManyStates` past `most` or the assembly's own limit, and `CannotCount`."""
    assembly = plant.assembly
    if reason := plant.obstacle_to_listing:
        raise CannotList(f"{reason} model.estimate and model.simulate need no states.")
    require_room(assembly, least_states(plant, counts_copies), most)
    if plant.is_plain:
        return RowListing(plant, counts_copies, most)

    def within_limits(states: int) -> None:
        require_room(assembly, states, most)
        if states > MOST_EXPLORED:
            raise TooManyStates(
                f"The assembly has over {MOST_EXPLORED:,} states, the most that are listed where it has "
                "subsystems, maintenance, tests, spares, capacities or stops. model.estimate needs no states."
            )

    within_limits(least_states(plant, counts_copies))
    _require_few_timed_orders(plant)
    tables = plant_tables(plant, counts_orders=True)

    def before_a_state(states: int) -> None:
        spend(_WORK_OF_A_STATE + _WORK_OF_A_UNIT * len(tables.units))
        within_limits(states)

    return Exploration(tables, counts_copies, before_a_state, assembly, demand_of(plant))


def _require_few_timed_orders(plant: Plant) -> None:
    stocks = (item for inner in plant.plants for item in inner.stocks.items())
    for stock, users in stocks:
        if stock.size > _MOST_TIMED_ORDERS and stock.lead_time._rate() is None:
            raise TooManyStates(
                f"The stock of {users[0].name!r} has {stock.size:,} spares. Where the lead time is not "
                f"exponential, states are listed for at most {_MOST_TIMED_ORDERS:,}. model.estimate needs no "
                "states."
            )


def counted_states(plant: Plant, most: float = math.inf) -> Listing | None:
    """The states with identical copies counted; None where it matters which of several timers is stopped."""
    try:
        listing = list_states(plant, True, most)
    except CannotCount:
        return None
    return None if plant.is_plain and _stops_some(listing.structure) else listing


def _stops_some(structure: Structure) -> bool:
    copies = {state: {t.clock: t.copies for t in timers} for state, timers in structure.timers.items()}
    fired = {edge: t.clock for timers in structure.timers.values() for t in timers for edge in t.edges}
    return any(
        copies[int(structure.dst[edge])][clock]
        < copies[int(structure.src[edge])][clock] - (clock == fired.get(edge))
        for edge, clocks in structure.carried.items()
        for clock in clocks
    )


def least_states(plant: Plant, counts_copies: bool = False) -> int:
    """A lower bound on the number of states, from the declaration alone."""
    if plant.assembly.stop_when_down:
        return 1 + len(plant.leaves) * (not plant.standbys)
    bound = 1
    for part in walk(plant.assembly, closed=Standby):
        if isinstance(part, Standby):
            bound *= width_of(part) + 1
        elif isinstance(part, Component):
            lives = plant.machines[part].lives
            is_told_apart = not counts_copies and any(life.law._rate() is None for life in lives)
            bound *= 1 << min(int(part.count), _MOST_BITS) if is_told_apart else int(part.count) + 1
        elif isinstance(part, Leaf):
            if isinstance(inner := plant.inner[part], Plant):
                bound *= least_states(inner, counts_copies) ** min(int(part.count), _MOST_BITS)
            else:
                bound *= min(inner.size, 2)
    return max(bound, _orders_of_waiting(plant), _states_of_stocks(plant, counts_copies))


def _states_of_stocks(plant: Plant, counts_copies: bool) -> int:
    """Any number of spares can be on order. Where their timers are told apart, so can any set of them."""
    bound, waiting = 1, {leaf for standby in plant.standbys for leaf in leaves_of(standby)}
    for stock, users in plant.stocks.items():
        machines = [plant.machines[user] for user in users if user not in waiting]
        if any(machine.is_restored and machine.only_fails for machine in machines):
            is_told_apart = not counts_copies and stock.lead_time._rate() is None and stock.lead_time._end()
            bound *= 1 << min(int(stock.size), _MOST_BITS) if is_told_apart else int(stock.size) + 1
    return bound


def _orders_of_waiting(plant: Plant) -> int:
    """Under "fifo", each order of all failed copies is a state, but for the order of those in repair."""
    if plant.crews is None or plant.assembly.discipline != "fifo":
        return 1
    counts = [int(c.count) for c in plant.repaired if len(plant.machines[c].working_modes) == 1]
    orders = math.lgamma(sum(counts) + 1) - sum(math.lgamma(count + 1) for count in counts)
    bits = (orders - math.lgamma(plant.crews + 1)) / math.log(2)
    return 1 if len(counts) < 2 else int(2 ** min(bits * (1 - 1e-9), _MOST_BITS))


def wearing_at_first(plant: Plant) -> list[int]:
    """For each life that is not of phase type, at least how many copies run in a new system."""
    waiting = {leaf for standby in plant.standbys for leaf in leaves_of(standby)}
    copies = [
        int(c.count)
        for c, machine in plant.machines.items()
        for life in machine.lives
        if c not in waiting and life.law._phase_count() is None
    ]
    for leaf, inner in plant.inner.items():
        copies += (
            wearing_at_first(inner) * min(int(leaf.count), _MOST_BITS) if isinstance(inner, Plant) else []
        )
    return copies


def looks_general(plant: Plant) -> bool:
    """Whether two timers that are not of phase type can be expected to run together."""

    def copies_without_phases(role: Role) -> int:
        return sum(
            c.count
            for c, machine in plant.machines.items()
            if any(t.role is role and t.law._end() and t.law._phase_count() is None for t in machine.timers)
        )

    repairs = copies_without_phases(Role.REPAIR)
    while_down = max(min(repairs, plant.crews or repairs), copies_without_phases(Role.WAIT))
    return sum(wearing_at_first(plant)) > 1 or (while_down > 1 and not plant.assembly.stop_when_down)
