"""A plant as streams of outages in operating time, and its rewards as what those outages earn."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from relgraph.assembly.independence.series import in_series
from relgraph.assembly.machine import Calendar, Edge, Machine, Mode, Timer, has_memory
from relgraph.assembly.plant import CALENDARS, Plant
from relgraph.assembly.shapes import Item, as_item, steady_output
from relgraph.compiled import Compiled
from relgraph.dsl.components import Component
from relgraph.engines.protocol import OutOfScope
from relgraph.laws import Law
from relgraph.query import Firings, Reward
from relgraph.solvers.operating_time.line import Line
from relgraph.solvers.operating_time.outages import Earning, Outage, Stage, fixed_length
from relgraph.solvers.operating_time.streams import Failures, ReplacedAtAge, Schedule, Stream

# The work grows with the number of streams, and their tables are all held at once.
_MOST_STREAMS = 1000
_NO_LINE = OutOfScope("The model is neither one item nor a series of items that stops when it is down.")


class Kind(NamedTuple):
    """A kind of outage: the transition and the cost of its beginning, and the `modes` that follow."""

    label: str
    cost: float
    modes: list[Mode]


class Lowered(NamedTuple):
    """A plant's `line`, with the `kinds` of its outages, and what it delivers while it works."""

    plant: Plant
    line: Line
    kinds: list[Kind]
    output: float

    @property
    def is_restored(self) -> bool:
        """Whether every outage ends."""
        return all(machine.is_restored for machine in self.plant.machines.values())

    def earnings(self, reward: Reward) -> tuple[Earning, ...]:
        """Those of "down", "failures", "repairs", "cost" or the firings of a transition."""
        found = (earning for kind in range(len(self.kinds)) for earning in self._earned(kind, reward))
        return tuple(earning for earning in found if earning.lump or earning.rate)

    def _earned(self, kind: int, reward: Reward) -> Iterator[Earning]:
        label, cost, modes = self.kinds[kind]
        ends = [mode.timers[0].edges[0] for mode in modes if mode.timers]
        if isinstance(reward, Firings):
            labels = [label, *(edge.label for edge in ends)]
            yield from (Earning(kind, k, 1.0) for k, name in enumerate(labels) if name == reward.transition)
        elif reward == "down":
            yield from (Earning(kind, k, rate=1.0) for k in range(len(modes)))
        elif reward == "cost":
            down_cost = float(self.plant.assembly.down_cost)
            yield from (Earning(kind, k, lump) for k, lump in enumerate([cost, *(e.cost for e in ends)]))
            yield from (Earning(kind, k, rate=mode.cost + down_cost) for k, mode in enumerate(modes))
        elif modes and (reward == "failures" or len(ends) == len(modes)):
            yield Earning(kind, 0 if reward == "failures" else len(modes), 1.0)


def items_of(plant: Plant | None) -> dict[Component, Item]:
    """Those of a plant that is one copy, or a series that stops and has no other ties. Otherwise none."""
    if plant is None or plant.assembly.up is not None or plant.assembly.common_cause:
        return {}
    if not (plant.assembly.stop_when_down or sum(leaf.count for leaf in plant.leaves) == 1):
        return {}
    if plant.standbys or plant.load_sharings:
        return {}
    if not all(isinstance(part, Component) for part in in_series(plant.assembly)):
        return {}
    items = {part: item for part, machine in plant.machines.items() if (item := as_item(machine))}
    return items if len(items) == len(plant.leaves) else {}


def schedule_of(
    plant: Plant, machine: Machine, due: Timer | Calendar | None, copy: int = 0
) -> Schedule | None:
    """When a copy is replaced, as long as it has not been down."""
    if isinstance(due, Calendar):
        stretch = plant.stretch.get(CALENDARS, 1.0)
        return Schedule(stretch * due.first_date(0, 1), stretch * due.every)
    if due is None:
        return None
    limit = law_of(plant, due)._end()
    return Schedule(max(limit - machine.age_of(due.name, copy), 0.0), limit)


def law_of(plant: Plant, timer: Timer) -> Law:
    """As it is stretched."""
    return plant.stretched(timer.label, timer.law)


def lowered(system: Compiled) -> Lowered | str:
    """Or the reason why it is left to other engines."""
    plant = system.plant
    if plant is None or not (items := items_of(plant)):
        return _NO_LINE
    if sum(part.count * len(item.outages) for part, item in items.items()) > _MOST_STREAMS:
        return f"The curves of a line that stops are solved for up to {_MOST_STREAMS:,} kinds of outage."
    if reason := _obstacle(plant, items):
        return reason
    streams: list[Stream] = []
    outages: list[Outage] = []
    kinds: list[Kind] = []
    for part, item in items.items():
        machine = plant.machines[part]
        own = [
            [Stage(law_of(plant, mode.timers[0]) if mode.timers else None) for mode in modes]
            for modes in item.outages.values()
        ]
        by_ages: dict[tuple[float, ...], list[Stream] | None] = {}
        for copy in range(int(part.count)):
            ages = tuple(machine.age_of(name, copy) for name, _ in machine.ages)
            if (made := by_ages.setdefault(ages, _streams(plant, machine, item, own, copy))) is None:
                return OutOfScope("Dates of replacement do not move with the operating time.")
            streams += made
            outages += own
            kinds += [_kind(machine, item, edge) for edge in item.outages]
    outputs = [
        output for machine in plant.machines.values() if (output := steady_output(machine)) is not None
    ]
    return Lowered(plant, Line(streams, outages), kinds, min(outputs))


def _obstacle(plant: Plant, items: dict[Component, Item]) -> str | None:
    lives = [life for part, item in items.items() for life in item.lives * int(part.count)]
    timers = len(lives) + sum(item.due is not None for item in items.values())
    if not any(life.edges[0].wear for life in lives):
        has_memory_ = any(has_memory(life.law) for life in lives) or timers > len(lives)
        if not has_memory_ or (len(lives) == 1 and all(item.is_renewed_by_repair for item in items.values())):
            return OutOfScope("The model starts afresh at each transition.")
    if any(len(life.law._atoms()[0]) for life in lives):
        return OutOfScope("A life that can end at an exact time has no density.")
    for life in lives:
        wear, breaks = life.edges[0].wear, life.law._breaks()
        if wear and 0 < wear.of_run < 1 and ((breaks > 0) & (breaks < np.inf)).any():
            # The mesh has no panel where the virtual age reaches it, and its error would not show that.
            return (
                f"Under Kijima's repair, the life of {life.edges[0].part!r} has a location or another kink."
            )
    if len(lives) > max(len(item.lives) for item in items.values()) and plant.periods:
        return OutOfScope("Dates of replacement do not move with the operating time.")
    return None


def _kind(machine: Machine, item: Item, edge: Edge) -> Kind:
    if edge is item.replacement and isinstance(item.due, Calendar):
        return Kind(machine.label_of(item.due), edge.cost + item.due.cost, item.outages[edge])
    return Kind(edge.label, edge.cost, item.outages[edge])


def _streams(
    plant: Plant, machine: Machine, item: Item, outages: list[list[Stage]], copy: int
) -> list[Stream] | None:
    """Those of one copy, in the order of its outages."""
    schedule = schedule_of(plant, machine, item.due, copy)
    if isinstance(item.due, Calendar) and schedule:
        # The dates are fixed in operating time too if repairs take no time, and the work a known time.
        *repairs, work = map(fixed_length, outages)
        if any(length != 0 for length in repairs) or work is None or work >= schedule.every:
            return None
        schedule = schedule._replace(every=schedule.every - work)
    elif schedule and item.is_renewed_by_repair:
        (life,) = item.lives
        if life.edges[0].wear:
            return None
        # An exponential life has no age of its own, but its replacement has.
        return [ReplacedAtAge(law_of(plant, life), schedule.every - schedule.first, schedule.every)]
    streams: list[Stream] = []
    for life in item.lives:
        of_age, of_run = life.edges[0].wear or (0.0, 0.0)
        # To the streams no wear means a renewal, so a kept age needs a trace of it, far below the promise.
        of_run = of_run or 1e-9 * of_age
        age = machine.age_of(life.name, copy)
        streams.append(Failures(law_of(plant, life), age, of_run, schedule, of_age))
    return streams + ([schedule] if schedule else [])


def mean_length(stage: Stage) -> float:
    """That of a stage."""
    return math.inf if stage.law is None else stage.law.mean()
