"""A cheap test of whether a system forgets its start within a given time, from means and variances.

A part may be slow: its first life is not over, or it has not yet failed for good. Or several parts that start
together may stay in step: after n cycles of mean m and variance v they have drifted apart by sqrt(n v).
"""

import math
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

import numpy as np

from relgraph.assembly.independence.series import in_series
from relgraph.assembly.machine import Machine, Role
from relgraph.assembly.options.base import declared_lives
from relgraph.assembly.plant import Plant
from relgraph.dsl.components import Component, Leaf, Subsystem, components_of
from relgraph.errors import listed
from relgraph.laws import Law
from relgraph.numerics.panels import gauss_nodes
from relgraph.results.plausibility import mean_stays
from relgraph.structure import Structure

# A part that settles within this share of the time cannot move the mean by a factor of 2.
_SETTLED = 1 / 3
# A part that fails for good is always down in the long run, so even a short first life makes a difference.
_WEIGHT_IF_FOR_GOOD = 3.0
# A calendar has settled once most of one period has passed.
_WEIGHT_OF_A_PERIOD = 0.5
# Planned outages that coincide matter if they add this share to the overlap that chance gives.
_NOTABLE_OVERLAP = 0.5
# A graph of up to so many states may pass through them all, so their stays are added up.
_FEW_STATES = 200
# Panels for the moments of a life that is cut short. Two digits are enough.
_PANELS = 4
# This quantile stands in for a mean or a deviation that is infinite.
_FAR_QUANTILE = 0.99
# A life is integrated up to this quantile, so that the panels lie where it has weight.
_LAST_QUANTILE = 1 - 1e-9
# Two calendars share a period if their ratio is this near to a fraction with so small a denominator.
_SAME_RATIO, _MOST_DATES = 1e-12, 10_000
_PARTS_OF_AN_OUTAGE = (Role.REPAIR, Role.WAIT)


class Cycle(NamedTuple):
    """The life and repair of `copies` of a part, which all begin at time 0.

    `planned` is the chance that it ends in a planned outage, and `outage` the mean length of that. It
    `is_sharp` if the part goes down at the end of each.
    """

    name: str
    copies: int
    mean: float
    variance: float
    is_sharp: bool = True
    planned: float = 0.0
    outage: float = 0.0

    def keeps_step(self, span: float) -> bool:
        """Whether two copies would be down together far more often than by chance, up to the time `span`."""
        if not 0 < self.mean < _SETTLED * span:
            return False
        # Both reach the next planned outage with the chance p², and so a geometric number of them.
        both = self.planned**2
        outages_coincide = both * self.mean**2 > _NOTABLE_OVERLAP * (1 - both) * self.outage * span
        # After span / mean cycles they have still drifted apart by less than a cycle.
        drifts_little = self.mean**3 > math.pi * span * self.variance
        return drifts_little or outages_coincide


class Doubt(NamedTuple):
    """Why the long run may be far. It `is_strong` if that is worth saying even without a figure."""

    reason: str
    is_strong: bool


class Settling:
    """The time that each part of a system takes to settle, and the `cycles` of those that wear.

    `mttf` is the system's, or 0 if it is not known. It tells how soon a graph ends in a state for good.
    """

    def __init__(self, source: Plant | Structure, mttf: float) -> None:
        self._times: dict[str, float] = {}
        self.cycles: list[Cycle] = []
        periods = source.periods if isinstance(source, Plant) else source.periods.values()
        self._periods, self._has_redundancy = sorted(set(periods)), False
        self._add(source, "", 1, mttf)

    def doubt(self, span: float) -> Doubt | None:
        """Why the mean up to the time `span` may differ from the long run, if it may."""
        steady = [cycle for cycle in self.cycles if cycle.keeps_step(span)]
        alike = Counter[float]()
        for cycle in steady:
            alike[cycle.mean] += cycle.copies * cycle.is_sharp
        together = [cycle for cycle in steady if alike[cycle.mean] > 1]
        slow = [name for name, time in self._times.items() if time > _SETTLED * span]
        slowest = [name for name in slow if span < self._times[name] < math.inf]
        if together:
            return Doubt(_in_step(together), True)
        if slow:
            names = slowest or slow
            subject = listed(names, 3) if all(names) else "the system"
            return Doubt(f"{subject} will not have settled by then", bool(slowest))
        if not self._has_redundancy:
            return None
        if steady and sum(cycle.copies for cycle in steady) + bool(self._periods) > 1:
            return Doubt(_in_step(steady), False)
        for short, long in combinations(self._periods, 2):
            if not _recur_together(short, long, _SETTLED * span):
                return Doubt(f"the calendars of every {short:.12g} and {long:.12g} drift apart slowly", False)
        return None

    def _add(self, source: Plant | Structure, name: str, copies: int, mttf: float) -> None:
        if isinstance(source, Structure):
            self._add_graph(source, name, copies, mttf)
            return
        prefix = f"{name}: " * bool(name)
        self._has_redundancy |= not all(isinstance(part, Leaf) for part in in_series(source.assembly))
        self._has_redundancy |= source.assembly.up is not None
        for component in source.components:
            self._times[prefix + component.name] = max(_times_of(source, component))
            # Parts that serve one at a time do not start together.
            takes_turns = any(
                block.running == 1 and component in components_of(block) for block in source.standbys
            )
            if cycle := _cycle(source, component, prefix + component.name, 0 if takes_turns else copies):
                self.cycles.append(cycle)
        for cause in source.causes:
            self._times[prefix + cause.label] = _memory(cause.law)
        for leaf, inner in zip(source.leaves, source.names, strict=True):
            if isinstance(leaf, Subsystem):
                self._add(source.inner[leaf], prefix + inner, copies * int(leaf.count), 0.0)

    def _add_graph(self, structure: Structure, name: str, copies: int, mttf: float) -> None:
        first = int(np.argmax(structure.initial))
        timers = [timer for timer in structure.timers.get(first, ()) if timer.clock not in structure.periods]
        stays, recurs = mean_stays(structure), structure.recurring[0]
        later = np.delete(stays, first)
        later = later[np.isfinite(later)]
        times = [later.sum() if structure.size <= _FEW_STATES else later.max(initial=0)]
        times += [_WEIGHT_OF_A_PERIOD * period for period in structure.periods.values()]
        # A timer that outlasts the first stay matters only if it runs on in other states.
        times += [
            _memory(timer.law) if timer.clock else min(_memory(timer.law), stays[first]) for timer in timers
        ]
        if not recurs[first]:
            times.append(_WEIGHT_IF_FOR_GOOD * (mttf or math.inf))
        self._times[name] = float(max(times))
        self._has_redundancy |= structure.kind == "general"
        # Timers that only race in one state belong to one cycle.
        apart = (
            timers if structure.kind == "general" else sorted(timers, key=lambda timer: timer.law.var())[:1]
        )
        self.cycles += [
            Cycle(name or timer.clock or structure.edge_name(timer.edges[0]), copies, *_moments(timer.law))
            for timer in apart
        ]


def _recur_together(short: float, long: float, time: float) -> bool:
    """Whether two calendars have shown, within a time, every way in which their dates can lie."""
    ratio = Fraction(long / short).limit_denominator(max(1, int(min(time / long, _MOST_DATES))))
    return math.isclose(ratio, long / short, rel_tol=_SAME_RATIO)


def _in_step(cycles: list[Cycle]) -> str:
    names = list(dict.fromkeys(cycle.name for cycle in cycles))
    copies = "the copies of " * (len(names) == 1 and sum(cycle.copies for cycle in cycles) > 1)
    others = " and the calendars" * (len(names) == 1 and not copies)
    return f"{copies}{listed(names, 3)}{others} start together and stay in step"


def _times_of(plant: Plant, component: Component) -> Iterator[float]:
    """How long each feature of a component takes to settle."""
    machine = plant.machines[component]
    for failure_mode, life in declared_lives(component):
        yield from _times_of_life(plant, component, failure_mode, life)
    yield from (_moments(timer.law)[0] for timer in machine.timers if timer.role in _PARTS_OF_AN_OUTAGE)
    yield from (_memory(timer.law) for timer in machine.timers if timer.role is Role.OTHER)
    yield from (_moments(stock.lead_time)[0] for stock in machine.stocks)
    yield from (_WEIGHT_OF_A_PERIOD * max(dates.every, dates.first) for dates in machine.calendars)
    if not machine.is_renewed_by_repair and (age := _replacement_age(machine)) < math.inf:
        yield age


def _times_of_life(
    plant: Plant, component: Component, failure_mode: str | None, life: Law
) -> Iterator[float]:
    """The same for one of its lives."""
    machine = plant.machines[component]
    age = min([_replacement_age(machine), *_replacement_intervals(machine)])
    mean = _moments(life, age)[0]
    if not machine.is_restored:
        edges = [edge for timer in machine.lives for edge in timer.edges if edge.failure_mode == failure_mode]
        for_good = sum(edge.share for edge in edges if edge.dst in machine.lost_modes) if edges else 1.0
        lost = for_good * (float(life.cdf(age)) if age < math.inf else 1.0)
        turns = component.count if plant.dormant[component] else 1
        yield _WEIGHT_IF_FOR_GOOD * turns * mean / lost if lost else 0.0
    # Even with exponential lives, the count of repairs and the standby part in service take time to settle.
    if (generations := len(machine.working_modes)) > 1:
        yield generations * mean
    if any(component in (parts := components_of(block)) and len(parts) > 1 for block in plant.standbys):
        yield mean
    yield mean if age < math.inf else _memory(life)
    # Each repair keeps the same share of a virtual age, which so remembers that many lives.
    for wear in machine.wears if age == math.inf else ():
        yield _memory(life) / (1 - wear.of_age) if wear.of_age < 1 else math.inf


def _replacement_age(machine: Machine) -> float:
    due = machine.law_of(Role.PLANNED_STOP)
    return math.inf if due is None else due.mean()


def _replacement_intervals(machine: Machine) -> list[float]:
    return [calendar.every for calendar in machine.calendars if calendar.role is Role.PLANNED_STOP]


def _cycle(plant: Plant, component: Component, name: str, copies: int) -> Cycle | None:
    """None if it fails at most once, or keeps to a calendar in the long run as well."""
    machine = plant.machines[component]
    life = min((life for _, life in declared_lives(component)), key=lambda life: _moments(life)[0])
    age, duration = _replacement_age(machine), machine.law_of(Role.PLANNED_WORK)
    has_fixed_age = age < math.inf
    if _replacement_intervals(machine) or not (has_fixed_age or machine.is_ever_restored):
        return None
    if life._rate() is not None and not duration:
        return None
    mean, variance = _moments(life, age)
    planned = float(life.sf(age)) if has_fixed_age else 0.0
    if has_fixed_age and not machine.is_renewed_by_repair:
        # A failure only puts the replacement off by the length of its outage.
        mean, variance = age, 0.0
    outage, outage_variance = _moments(duration) if duration else (0.0, 0.0)
    repair_variance = sum(
        _moments(timer.law)[1] for timer in machine.timers if timer.role in _PARTS_OF_AN_OUTAGE
    )
    return Cycle(
        name,
        copies=copies * int(component.count),
        # Parts that mostly reach the same replacement age keep step, however their lives differ.
        mean=age if planned > 0.5 else mean,
        variance=variance + (planned * outage_variance + (1 - planned) * repair_variance),
        is_sharp=not has_fixed_age or outage > 0,
        planned=planned * (outage > 0),
        outage=outage,
    )


def _memory(law: Law) -> float:
    """How long a renewal process remembers that it began at 0. A heavy tail makes that longer."""
    if law._rate() is not None:
        return 0.0
    mean, variance = _moments(law)
    return max(mean, variance / mean) if mean else 0.0


def _moments(law: Law, age: float = math.inf) -> tuple[float, float]:
    """The mean and variance of a time that is cut short at an age. A far quantile stands in for inf."""
    if age >= law._end():
        mean = law.mean() if law.mean() < math.inf else float(law.ppf(_FAR_QUANTILE))
        return mean, law.var() if law.var() < math.inf else float(law.ppf(_FAR_QUANTILE)) ** 2
    end = min(age, float(law.ppf(_LAST_QUANTILE)))
    edges = np.linspace(0, end, _PANELS + 1)
    times, weights = (rows.ravel() for rows in gauss_nodes(edges[:-1], edges[1:]))
    # Work with the age minus the life, whose moments keep their digits where a failure is rare.
    failed = weights * law.cdf(times)
    lost, squared = float(failed.sum()), float(2 * failed @ (end - times))
    return end - lost, max(squared - lost**2, 0.0)
