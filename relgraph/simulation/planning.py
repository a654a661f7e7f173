"""Whether a system is simulated on its listed states, many runs at a time, or by the compiled loop."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any, Protocol

import attrs
import numpy as np

from relgraph._support.arrays import Floats, Ints
from relgraph._support.user_warnings import warn_inaccurate
from relgraph.compiled import Compiled
from relgraph.errors import UnsupportedError
from relgraph.graph.naming import Names
from relgraph.query import InitialCondition
from relgraph.simulation.batches import Batches
from relgraph.simulation.estimate import Moments
from relgraph.simulation.estimation.trials import burn_in
from relgraph.simulation.event_loop.jobs import Job
from relgraph.simulation.histories import Histories
from relgraph.simulation.pace import Budget
from relgraph.simulation.plot import Stretches, walked_stretches
from relgraph.simulation.recorded import RecordedHistories
from relgraph.simulation.replays import PathReward
from relgraph.simulation.start import RunStart
from relgraph.simulation.starts import Subject
from relgraph.simulation.tables import Tables
from relgraph.structure import Structure

# Up to this size the states of an assembly are listed, which is quicker than loading the compiled loop.
_MOST_STATES_WALKED = 256
# Up to this size the states of independent parts are named by a simulation.
_MOST_STATES_NAMED = 4096
_MOST_CHANGES_DRAWN = 1000
# The relative error that a start in the long run may leave.
_START_ERROR = 5e-4


@attrs.frozen
class Costs:
    """The least and the largest cost of any kind; the largest of one jump; and the spread of the rates.

    `outage` is the most that the jumps of one outage cost, and `outage_rate` what it adds per unit time.
    """

    least: float
    most: float
    jump: float
    spread: float
    outage: float
    outage_rate: float


class Runs(Protocol):
    """The histories of a `Simulation`. Times are distinct and in order."""

    name: str | None
    time_unit: str | None
    costs: Costs
    histories: Histories | RecordedHistories

    def down(self, times: Floats) -> Ints:
        """How many runs are down at each time."""

    def states(self) -> tuple[Names, Callable[[Floats], Ints]]:
        """The states, and what gives how many runs are in each by time and state."""

    def earnings(
        self, times: Floats, entry: str | None, transition: Any = None, discount: float = 0.0
    ) -> Moments:
        """The moments of "down_time", "failures" or "cost" up to each time, or for None of some firings."""

    def stretches(self, runs: int) -> Stretches:
        """What a picture shows of the first runs."""


def planned(
    system: Compiled,
    start: InitialCondition,
    horizon: float,
    budget: Budget,
    seed: int,
    executor: Executor | None,
    long_run: Callable[[Compiled], Floats],
) -> Runs:
    """Carry out the runs. `long_run` gives the long-run chance of each state of a system."""
    plant, settings = system.plant, (horizon, budget, seed, executor)
    is_small = plant is None or not start.is_from_new or (plant.is_plain and system.fits(_MOST_STATES_WALKED))
    structure = system.unfolded if is_small else None
    if structure is None or structure.paused or structure.calendars:
        return _Compiled(Subject(system, start), *settings)
    chances = structure.initial if start.chances is None else start.chances
    if not start.stationary:
        return _Walked(structure, system.aliases, RunStart(chances, start.age), *settings)
    # Without timers that run on, a start in the long run can be drawn exactly.
    try:
        first = RunStart(long_run(system), None) if structure.kind in ("markov", "semi-markov") else None
        if first is not None:
            return _Walked(structure, system.aliases, first, *settings)
    except UnsupportedError:
        pass
    return _Compiled(Subject(system, start), *settings)


def _costs_of(structure: Structure) -> Costs:
    costs, down = np.append(structure.cost, structure.edge_cost), ~structure.up
    outage = sum(structure.edge_cost[down[end]].max(initial=0) for end in (structure.dst, structure.src))
    rate = structure.cost[down].max(initial=structure.cost.min()) - structure.cost.min()
    return Costs(
        costs.min(),
        costs.max(),
        np.abs(structure.edge_cost).max(initial=0),
        np.ptp(structure.cost),
        outage,
        rate,
    )


class _Walked:
    def __init__(
        self,
        structure: Structure,
        aliases: Mapping[Any, str],
        start: RunStart,
        horizon: float,
        budget: Budget,
        seed: int,
        executor: Executor | None,
    ) -> None:
        tables = Tables(structure)
        start.require_possible(tables)
        self._structure, self._aliases, self.costs = structure, aliases, _costs_of(structure)
        self.name, self.time_unit = structure.name, structure.time_unit
        self._walks = Histories(Batches(tables, start, horizon, budget, seed).planned(), executor)
        self.histories: Histories | RecordedHistories = self._walks

    def down(self, times: Floats) -> Ints:
        return self._walks.occupancy(times, self._structure.up.astype(np.intp), 2)[:, 0]

    def states(self) -> tuple[Names, Callable[[Floats], Ints]]:
        size = self._structure.size
        return Names(self._structure, self._aliases), lambda times: self._walks.occupancy(
            times, np.arange(size), size
        )

    def earnings(
        self, times: Floats, entry: str | None, transition: Any = None, discount: float = 0.0
    ) -> Moments:
        structure, counted = self._structure, None
        if entry == "cost":
            reward = PathReward(structure.cost, structure.edge_cost, discount)
        elif entry == "down_time":
            reward = PathReward((~structure.up).astype(float), np.zeros(len(structure.src)))
        else:
            counted = structure.failures if entry else Names(structure, self._aliases).edges(transition)
            reward = PathReward(np.zeros(structure.size), counted.astype(float))
        return self._walks.earnings(times, reward, None if discount else entry, counted)

    def stretches(self, runs: int) -> Stretches:
        return walked_stretches(self._walks.batches.batch(0), runs, self._walks.horizon)


class _Compiled:
    """What needs the states of an assembly is answered by further runs on those, from the same seed."""

    def __init__(
        self, subject: Subject, horizon: float, budget: Budget, seed: int, executor: Executor | None
    ) -> None:
        system, simulator, job = subject.system, subject.simulator, Job(grid=np.array([horizon]))
        if subject.start.stationary:
            subject = subject.in_the_long_run()
            settling = burn_in(subject, seed, _START_ERROR)
            if settling.is_short:
                warn_inaccurate(
                    "The model forgets its start too slowly to simulate, "
                    "so these runs do not quite begin in the long run."
                )
            simulator = subject.warmed.simulator
            job = attrs.evolve(job, burn_in=settling.time, jitter=subject.memory.period or settling.time / 2)
        self._subject, self._budget, self.name, self.time_unit = (
            subject,
            budget,
            system.name,
            system.time_unit,
        )
        self._recorded = RecordedHistories(simulator, job, budget, seed, executor)
        self.histories: Histories | RecordedHistories = self._recorded
        jumps = simulator.arrays["edges"]["cost"]
        rates = np.concatenate([simulator.arrays["modes"]["cost"], simulator.arrays["groups"]["down_cost"]])
        costs, largest = (
            np.concatenate([jumps, rates, simulator.arrays["stocks"]["cost"]]),
            np.abs(jumps).max(initial=0),
        )
        self.costs = Costs(
            costs.min(), costs.max(), largest, np.ptp(rates), jumps.max(initial=0), np.ptp(rates)
        )
        self._on_states: _Compiled | None = self if subject.structure is not None else None

    def __getstate__(self) -> bytes:
        from relgraph._support.pickling import dumps

        system, start = self._subject.system, self._subject.start
        source = system.source if system.plant else system.unfolded
        own = {name: value for name, value in vars(self).items() if name not in ("_subject", "_on_states")}
        return dumps((own, source, system.tol, system.aliases, start, self._subject.structure is not None))

    def __setstate__(self, state: bytes) -> None:
        import pickle

        own, source, tol, aliases, start, on_states = pickle.loads(state)
        vars(self).update(own, _subject=Subject(Compiled(source, tol, aliases), start, on_states))
        self._on_states = self if on_states else None

    def _with_states(self) -> "_Compiled":
        if self._on_states is None:
            subject, runs = Subject(self._subject.system, self._subject.start, on_states=True), self._recorded
            self._on_states = _Compiled(subject, runs.horizon, self._budget, runs.seed, None)
        return self._on_states

    def down(self, times: Floats) -> Ints:
        return self._recorded.down(times)

    def states(self) -> tuple[Names, Callable[[Floats], Ints]]:
        system = self._subject.system
        is_apart = system.decomposition is not None and not system.plant.crews  # type: ignore[union-attr]
        if self._on_states is None and not system.fits(_MOST_STATES_NAMED if is_apart else np.inf):
            sides = attrs.evolve(_SIDES, name=self.name)
            return Names(sides, {}), lambda times: np.column_stack(
                [self._recorded.runs - (down := self.down(times)), down]
            )
        own = self._with_states()
        return system.names, lambda times: own._recorded.occupancy(times, own._subject.state_of)

    def earnings(
        self, times: Floats, entry: str | None, transition: Any = None, discount: float = 0.0
    ) -> Moments:
        if entry:
            return self._recorded.earnings(times, entry, None, discount)
        is_a_name = isinstance(transition, str) and (
            "->" not in transition or transition in self._subject.system.transition_names
        )
        own = self if is_a_name else self._with_states()
        return own._recorded.earnings(times, None, own._subject.counted(transition))

    def stretches(self, runs: int) -> Stretches:
        changes, horizon = self._recorded.changes(runs, _MOST_CHANGES_DRAWN), self._recorded.horizon
        is_cut = sum(map(len, changes)) == runs * _MOST_CHANGES_DRAWN
        shown = (
            min(float(own[min(len(own), _MOST_CHANGES_DRAWN) - 1, 0]) for own in changes)
            if is_cut
            else horizon
        )
        run = np.concatenate([np.full(len(own), k) for k, own in enumerate(changes)])
        began, state = np.concatenate(changes).T
        ended = np.concatenate([np.append(own[1:, 0], np.inf) for own in changes])
        kept = began <= shown
        return Stretches(
            _SIDES,
            run[kept],
            state[kept].astype(int),
            began[kept],
            ended[kept],
            ((state == 0) & (ended <= shown))[kept],
            shown,
        )


_NO_EDGES = np.zeros(0, dtype=np.int32)
_SIDES = Structure(
    names=("up", "down"),
    up=np.array([True, False]),
    initial=np.array([1.0, 0.0]),
    cost=np.zeros(2),
    src=_NO_EDGES,
    dst=_NO_EDGES,
    rate=np.zeros(0),
    edge_cost=np.zeros(0),
    label=_NO_EDGES,
)
