"""What never changes in a plant: its copies, each told apart, the blocks over them, and its calendars."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from tests.reference.laws import Exponential, Law
from tests.reference.plant import (
    BetaFactor,
    BlockReplacement,
    Component,
    KOutOfN,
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
    # The component's life, less what beta factors take from it.
    life: Law
    # The standby blocks around it, innermost first, each with its part that holds the copy.
    standbys: list = field(default_factory=list)

    @property
    def copies(self):
        return [self]

    @property
    def store(self):
        return Store(self.site, self.component.spares) if self.component.spares else None

    @property
    def first_test(self):
        test = self.component.test
        if test.staggered:
            return self.number * test.every / self.component.count
        return test.every if test.first is None else test.first


@dataclass(eq=False)
class Block:
    description: Series | Parallel | KOutOfN | Standby | Plant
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
        self.stores = list(dict.fromkeys(copy.store for copy in self.copies if copy.store))
        # "Tests come before replacements."
        self.calendars = [*self._tests(), *self._replacements()]

    def _site(self, plant, capacity=None):
        site, placed = Block(plant, capacity=capacity), {}
        site.parts = self._parts(plant, site, placed)
        for cause in plant.common_cause:
            copies = [c for c in site.copies if c.site is site and c.component in cause.components]
            if isinstance(cause, BetaFactor):
                mean = cause.components[0].life.mean
                self.causes.append(Cause(Exponential(mean / cause.beta), copies, site))
                for copy in copies:
                    copy.life = Exponential(mean / (1 - cause.beta))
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
            self.copies += [Copy(part, j + 1, rank, site, part.life) for j in range(part.count)]
            return self.copies[rank:]
        if isinstance(part, Subsystem):
            return [self._site(part.source, part.capacity) for _ in range(part.count)]
        block = Block(part, self._parts(part, site, placed))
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
                yield Calendar(copy.first_test, test.every, "test", copy)
                if test.full_every:
                    yield Calendar(test.full_every, test.full_every, "full_test", copy)

    def _replacements(self):
        for copy in self.copies:
            if isinstance(plan := copy.component.maintenance, BlockReplacement):
                yield Calendar(plan.every, plan.every, "replace", copy)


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
        case KOutOfN(k=needed) | Standby(running=needed):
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
