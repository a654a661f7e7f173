"""What never changes in a plant: its copies, each told apart, the blocks over them, and its calendars."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from tests.reference.laws import Exponential, Law
from tests.reference.plant import (
    BetaFactor,
    BlockReplacement,
    Component,
    FailureMode,
    GeometricRenewal,
    KOutOfN,
    LoadSharing,
    Parallel,
    Plant,
    Series,
    Standby,
    Stock,
    Subsystem,
)


@dataclass(eq=False)
class Copy:
    component: Component
    # From 1 to the component's count.
    number: int
    # The component's place in declared order.
    rank: int
    # The plant or subsystem whose crews and stops it shares.
    site: "Block"
    # One for each failure mode.
    lives: list = field(default_factory=list)
    # The block whose load it shares.
    load: "Block | None" = None
    # The standby blocks around it, innermost first, each with its part that holds the copy.
    standbys: list = field(default_factory=list)

    @property
    def copies(self):
        return [self]

    @property
    def geometric(self):
        return self.component.renewal if isinstance(self.component.renewal, GeometricRenewal) else None

    @property
    def kijima(self):
        return None if self.geometric else self.component.renewal

    def option(self, name, mode):
        """For a failure by a mode, or by none. "What a mode leaves out is the component's"."""
        value = getattr(mode, name, None)
        return getattr(self.component, name) if value is None else value

    def store(self, mode):
        stock = self.option("spares", mode)
        return Store(self.site, stock) if stock else None

    def first_date(self, plan):
        if plan.staggered:
            return self.number * plan.every / self.component.count
        return plan.every if plan.first is None else plan.first


@dataclass(eq=False)
class Life:
    copy: Copy
    mode: FailureMode | None
    # Less what beta factors take from it.
    law: Law

    @property
    def present_age(self):
        age = self.copy.component.age or 0
        if isinstance(age, dict):
            return age.get(self.mode.name, 0)
        return age[self.copy.number - 1] if isinstance(age, tuple) else age


@dataclass(eq=False)
class Block:
    description: Series | Parallel | KOutOfN | LoadSharing | Standby | Plant
    parts: list = field(default_factory=list)
    # Of a subsystem.
    capacity: float | None = None

    @property
    def copies(self):
        return list(dict.fromkeys(copy for part in self.parts for copy in part.copies))


@dataclass(eq=False)
class Cause:
    law: Law
    copies: list
    site: Block


class Store(NamedTuple):
    """Each copy of a subsystem has a stock to itself."""

    site: Block
    stock: Stock


class Calendar(NamedTuple):
    first: float
    every: float
    # The method of `rules.State` that is called at each date, and its argument.
    event: str
    subject: object


class Layout:
    def __init__(self, plant):
        # Inner blocks come before the blocks around them.
        self.copies, self.standbys, self.sites, self.causes = [], [], [], []
        self.top = self._site(plant)
        self.lives = [life for copy in self.copies for life in copy.lives]
        stores = [life.copy.store(mode) for life in self.lives for mode in (life.mode, None)]
        self.stores = list(dict.fromkeys(filter(None, stores)))
        # "Tests come before replacements."
        self.calendars = [*self._tests(), *self._replacements(), *self._rotations()]

    def _site(self, plant, capacity=None):
        site, placed = Block(plant, capacity=capacity), {}
        site.parts = self._parts(plant, site, placed)
        for cause in plant.common_cause:
            copies = [c for c in site.copies if c.site is site and c.component in cause.components]
            if isinstance(cause, BetaFactor):
                mean = cause.components[0].life.mean
                self.causes.append(Cause(Exponential(mean / cause.beta), copies, site))
                for copy in copies:
                    copy.lives[0].law = Exponential(mean / (1 - cause.beta))
            else:
                self.causes.append(Cause(cause.law, copies, site))
        self.sites.append(site)
        return site

    def _parts(self, block, site, placed):
        for part in block.parts:
            if part not in placed:
                placed[part] = self._place(part, site, placed)
        return [node for part in block.parts for node in placed[part]]

    def _place(self, part, site, placed):
        if isinstance(part, Component):
            rank = len(self.copies)
            self.copies += [Copy(part, j + 1, rank, site) for j in range(part.count)]
            for copy in self.copies[rank:]:
                copy.lives = [Life(copy, mode, (mode or part).life) for mode in part.modes or [None]]
            return self.copies[rank:]
        if isinstance(part, Subsystem):
            return [self._site(part.source, part.capacity) for _ in range(part.count)]
        block = Block(part, self._parts(part, site, placed))
        if isinstance(part, LoadSharing):
            for copy in block.parts:
                copy.load = block
        if isinstance(part, Standby):
            self.standbys.append(block)
            for member in block.parts:
                for copy in member.copies:
                    copy.standbys.append((block, member))
        return [block]

    def _tests(self):
        # "The failures that one date finds queue in declared order."
        for copy in self.copies:
            if test := copy.component.test:
                yield Calendar(copy.first_date(test), test.every, "test", copy)
                if test.full_every:
                    yield Calendar(test.full_every, test.full_every, "full_test", copy)

    def _replacements(self):
        for copy in self.copies:
            if isinstance(plan := copy.component.maintenance, BlockReplacement):
                yield Calendar(copy.first_date(plan), plan.every, "replace", copy)

    def _rotations(self):
        for block in self.standbys:
            if every := block.description.rotate:
                yield Calendar(every, every, "rotate", block)


def dates(calendars, end):
    """Each date up to `end`, in order, with its events in the order of the calendars."""
    events = {}
    for first, every, event, subject in calendars:
        for k in range(math.floor((end - first) / every) + 1):
            events.setdefault(first + k * every, []).append((event, subject))
    return sorted(events.items())


def works(node, down, in_service):
    """Whether a copy or a block works, given the copies that are down and each standby's parts in service."""
    if isinstance(node, Copy):
        return node not in down
    working = sum([works(part, down, in_service) for part in in_service.get(node, node.parts)])
    match node.description:
        case Parallel():
            return working >= 1
        case KOutOfN(k=needed) | LoadSharing(k=needed) | Standby(running=needed):
            return working >= needed
    return working == len(node.parts)


def output(node, down, in_service):
    """What a copy or a block delivers. A part without a capacity is no limit."""
    if not works(node, down, in_service):
        return 0.0
    if isinstance(node, Copy):
        return node.component.capacity or math.inf
    outputs = [output(part, down, in_service) for part in in_service.get(node, node.parts)]
    if isinstance(node.description, Series | Plant):
        # "A subsystem's `capacity` is a cap."
        return min(*outputs, node.capacity or math.inf)
    return sum(outputs)


def demand(layout):
    """By default the output of a new plant, which is infinite if it has no capacities."""
    in_service = {block: block.parts[: block.description.running] for block in layout.standbys}
    return layout.top.description.demand or output(layout.top, (), in_service)
