"""A copy of a component as a small state graph: named modes, their timers, and the edges between them.

Each option of the component adds to this value, and all else is computed from it. The first mode is that
of a new copy. An edge starts the timers of the mode that it leaves anew, unless it says which it `renews`.
`ageing` works out where the others go.
"""

from __future__ import annotations

import enum
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import attrs

from relgraph._support.caching import cached_property
from relgraph.assembly.runtime.tables import ALWAYS, IN_SERVICE, STRIKE, STRIKE_PAST_TESTS, WITH_CREW
from relgraph.dsl.policies import Stock
from relgraph.laws import Law

WORKING, DOWN = "working", "down"
# The signals of common causes, which any component may get.
STRIKES = (STRIKE, STRIKE_PAST_TESTS)


class Role(enum.StrEnum):
    """What an edge stands for. A component's times are listed in this order."""

    FAILURE = "failure"
    REPAIR = "repair"
    DORMANT_FAILURE = "failure as a spare"
    RENEWAL = "renewal"
    TEST = "test"
    PLANNED_STOP = "planned stop"
    PLANNED_WORK = "planned work"
    WAIT = "wait"
    COMMON_CAUSE = "common cause"
    DELIVERY = "delivery"
    OTHER = "other"

    @property
    def is_failure(self) -> bool:
        """Whether a copy fails by it, for whatever reason."""
        return self in (Role.FAILURE, Role.DORMANT_FAILURE, Role.COMMON_CAUSE)


ROLE_ORDER = {role: place for place, role in enumerate(Role)}


class Wear(NamedTuple):
    """After a run of x from the virtual age v, a life starts again at ``of_age * v + of_run * x``."""

    of_age: float
    of_run: float


class Edge(NamedTuple):
    """A way into the mode `dst`, which a timer takes with the chance `share`.

    An edge that answers a signal has no `verb`, as the transition is named after the sender.

    Where it names the timers that it `renews`, all but those and the one that fired keep their ages. They run
    on in a mode that has a timer of the same name, and pause in one that has none. With `wear`, the lives
    that it renews do not start from 0. One that `is_replacement` takes every age to 0, paused ones too.
    """

    dst: str
    part: str
    role: Role
    verb: str | None = None
    share: float = 1.0
    cost: float = 0.0
    failure_mode: str | None = None
    renews: frozenset[str] | None = None
    wear: Wear | None = None
    is_replacement: bool = False

    @property
    def label(self) -> str:
        """The name of its transition, such as "pump fails"."""
        return f"{self.part} {self.verb}"


class Timer(NamedTuple):
    """A time that ends with one of its `edges`, which share a verb and a role.

    `runs` is one of the conditions in `runtime.tables`. `noun` is what a report calls the time, with "{}"
    for the part.
    """

    name: str
    law: Law
    edges: tuple[Edge, ...]
    runs: int = ALWAYS
    noun: str = "time until {} moves on"
    # The standby blocks, counted from the inside out, in which its age is kept while the copy waits.
    kept_in: frozenset[int] = frozenset()
    carries: str | None = None  # for a dormant life, the life whose cumulative hazard it takes over
    is_paced: bool = False  # whether it runs faster under a greater share of a load

    @property
    def age(self) -> str:
        """The name of the age that it adds to."""
        return self.carries or self.name

    @property
    def role(self) -> Role:
        """That of its edges."""
        return self.edges[0].role

    @property
    def label(self) -> str:
        """That of its edges."""
        return self.edges[0].label


class Mode(NamedTuple):
    """A state of one copy."""

    condition: str  # such as "down"
    works: bool
    timers: tuple[Timer, ...] = ()
    responses: tuple[tuple[int, Edge], ...] = ()  # the edge that each signal makes it take
    history: str = ""  # what tells it from others in that condition, such as " after 1 repair"
    is_hidden: bool = False  # it has failed, and nobody knows
    is_delayed: bool = False  # it comes before a repair, and claims the spare but no crew
    capacity: float | None = None  # its output, where that is a limit
    cost: float = 0.0  # per unit of time
    failure_mode: str | None = None  # the one that it is down with
    stock: Stock | None = None  # where its repair gets a spare

    @property
    def name(self) -> str:
        """What edges and the names of states call it."""
        return self.condition + self.history

    @property
    def needs_repair(self) -> bool:
        """Whether it waits for a spare and a crew."""
        return any(timer.runs == WITH_CREW for timer in self.timers)

    def worded(self, verb: str) -> str:
        """A verb with the failure mode before it, as in "seal repaired"."""
        return verb if self.failure_mode is None else f"{self.failure_mode} {verb}"

    @property
    def edges(self) -> list[Edge]:
        """Those of its timers, and its responses."""
        return [edge for timer in self.timers for edge in timer.edges] + [edge for _, edge in self.responses]

    def with_edges(self, change: Callable[[Edge], Edge]) -> Mode:
        """The same with each edge changed."""
        return self._replace(
            timers=tuple(timer._replace(edges=tuple(map(change, timer.edges))) for timer in self.timers),
            responses=tuple((signal, change(edge)) for signal, edge in self.responses),
        )


class Calendar(NamedTuple):
    """Dates on which the copies of a component get a `signal`. `cost` is paid for each copy at each date."""

    name: str
    verb: str
    role: Role
    signal: int
    every: float
    first: float
    is_staggered: bool = False
    cost: float = 0.0

    def first_date(self, copy: int, copies: int) -> float:
        """That of a copy, numbered from 0."""
        is_early = self.is_staggered and copy + 1 < copies
        return (copy + 1) * self.every / copies if is_early else float(self.first)


def has_memory(law: Law) -> bool:
    """Whether the age of such a time matters."""
    return law._rate() is None and law._end() > 0


def noun_for(what: str, failure_mode: str | None) -> str:
    """A timer's `noun`, such as "life of {} seal"."""
    own = "" if failure_mode is None else " " + failure_mode.replace("{", "{{").replace("}", "}}")
    return f"{what} of {{}}{own}"


def _any_failure(failure_mode: str | None) -> bool:
    return True


# Whether a step applies to the failures of a failure mode, or with None to those that are no mode's.
Concerns: TypeAlias = Callable[[str | None], bool]


@attrs.frozen(slots=False)
class Machine:
    """The `modes` of one copy of `part`, and the calendars that it is tied to."""

    part: str
    modes: tuple[Mode, ...]
    calendars: tuple[Calendar, ...] = ()
    # The chance that a common cause sends it `STRIKE`, and not `STRIKE_PAST_TESTS`.
    strike_coverage: float = 1.0
    # The ages at time 0 of some timers, by name: one for all copies, or one for each.
    ages: tuple[tuple[str, tuple[float, ...]], ...] = ()
    # Whether a repair counts as a replacement. Later options read it, and it shows in their edges.
    is_renewed_by_repair: bool = attrs.field(default=True, eq=False)

    @classmethod
    def that_fails(cls, part: str, life: Law | None, dormant: Sequence[Law | None] = ()) -> Machine:
        """One that works until it fails for good. Without a `life`, only common causes fail it in service.

        `dormant` has a law or None for each standby block around it, from the inside out.
        """
        timers = []
        if life is not None:
            fails = Edge(DOWN, part, Role.FAILURE, "fails")
            timers.append(Timer("life", life, (fails,), IN_SERVICE, "life of {}"))
        for depth, law in enumerate(dormant):
            if law is not None:
                fails = Edge(DOWN, part, Role.DORMANT_FAILURE, "fails as a spare")
                name = f"{'outer ' * depth}dormant life"
                timers.append(Timer(name, law, (fails,), depth, "life of {} as a spare"))
        struck = Edge(DOWN, part, Role.COMMON_CAUSE)
        responses = tuple((signal, struck) for signal in STRIKES)
        return cls(part, (Mode(WORKING, True, tuple(timers), responses), Mode(DOWN, False)))

    # Steps that options are made of.

    def with_modes(self, modes: Iterable[Mode]) -> Machine:
        """The same part with these modes in place of its present ones."""
        return Machine(
            self.part,
            tuple(modes),
            self.calendars,
            self.strike_coverage,
            self.ages,
            self.is_renewed_by_repair,
        )

    def with_edges(self, change: Callable[[Edge], Edge]) -> Machine:
        """The same with each edge changed."""
        return self.with_modes(mode.with_edges(change) for mode in self.modes)

    def with_timers(self, change: Callable[[Timer], Timer]) -> Machine:
        """The same with each timer changed."""
        return self.with_modes(mode._replace(timers=tuple(map(change, mode.timers))) for mode in self.modes)

    def adding(self, *modes: Mode) -> Machine:
        """The same with more modes."""
        return self.with_modes(self.modes + modes)

    def while_working(self, *timers: Timer, responses: Iterable[tuple[int, Edge]] = ()) -> Machine:
        """The same with more timers or responses in each mode that works."""
        responses = tuple(responses)
        return self.with_modes(
            mode._replace(timers=mode.timers + timers, responses=mode.responses + responses)
            if mode.works
            else mode
            for mode in self.modes
        )

    def with_repair(self, law: Law, concerns: Concerns = _any_failure) -> Machine:
        """The same where a crew makes a failed copy work again."""

        def repaired(mode: Mode) -> Mode:
            if mode.condition != DOWN or not concerns(mode.failure_mode):
                return mode
            done = Edge(
                WORKING, self.part, Role.REPAIR, mode.worded("repaired"), failure_mode=mode.failure_mode
            )
            noun = noun_for("repair", mode.failure_mode)
            return mode._replace(timers=(Timer("repair" + mode.history, law, (done,), WITH_CREW, noun),))

        return self.with_modes(map(repaired, self.modes))

    def with_stock(self, stock: Stock, concerns: Concerns) -> Machine:
        """The same where each repair needs a spare."""
        return self.with_modes(
            mode._replace(stock=stock)
            if (mode.needs_repair or mode.is_delayed) and concerns(mode.failure_mode)
            else mode
            for mode in self.modes
        )

    def with_failure_cost(self, cost: float, concerns: Concerns = _any_failure) -> Machine:
        """The same where each failure costs so much more."""
        if not cost:
            return self
        return self.with_edges(
            lambda edge: (
                edge._replace(cost=edge.cost + cost)
                if edge.role.is_failure and concerns(edge.failure_mode)
                else edge
            )
        )

    def without_waits(self) -> Machine:
        """Where crews and spares are at hand, a test completes a repair of no length itself."""

        def completed(edge: Edge) -> Edge:
            found = self[edge.dst]
            if edge.role is Role.TEST and found.needs_repair and len(found.edges) == 1:
                (repair,) = found.timers
                if not repair.law._end():
                    return edge._replace(dst=repair.edges[0].dst, cost=edge.cost + repair.edges[0].cost)
            return edge

        return self.with_edges(completed) if self.calendars else self

    # What follows from its modes.

    @cached_property
    def numbers(self) -> dict[str, int]:
        """The place of each mode, by its name."""
        return {mode.name: number for number, mode in enumerate(self.modes)}

    def __getitem__(self, name: str) -> Mode:
        return self.modes[self.numbers[name]]

    @property
    def working_modes(self) -> list[Mode]:
        """Those in which it works."""
        return [mode for mode in self.modes if mode.works]

    @property
    def lives(self) -> list[Timer]:
        """The times to failure in service of a new copy: one, or one for each failure mode."""
        return [timer for timer in self.modes[0].timers if timer.role is Role.FAILURE]

    @property
    def life_names(self) -> frozenset[str]:
        """The names of all its times to failure, dormant ones too."""
        return frozenset(timer.name for mode in self.modes for timer in mode.timers if timer.role.is_failure)

    @cached_property
    def stocks(self) -> list[Stock]:
        """Those that its repairs draw on."""
        return list(dict.fromkeys(mode.stock for mode in self.modes if mode.stock))

    def age_of(self, timer: str, copy: int = 0) -> float:
        """The age at time 0 of a timer of a copy, which is numbered from 0."""
        ages = dict(self.ages).get(timer, (0.0,))
        return ages[copy if len(ages) > 1 else 0]

    @cached_property
    def has_ages(self) -> bool:
        """Whether a time that is not exponential can start at an age, outlast an edge, or change its pace."""

        def outlasts(timer: Timer, mode: Mode) -> bool:
            others = (edge for edge in mode.edges if edge not in timer.edges and not edge.is_replacement)
            return any(edge.renews is not None and timer.name not in edge.renews for edge in others)

        return bool(self.ages or self.wears) or any(
            timer.kept_in or (has_memory(timer.law) and (timer.is_paced or outlasts(timer, mode)))
            for mode in self.modes
            for timer in mode.timers
        )

    @property
    def wears(self) -> set[Wear]:
        """The rules by which its repairs leave a virtual age."""
        return {edge.wear for mode in self.modes for edge in mode.edges if edge.wear}

    @property
    def wears_without_end(self) -> bool:
        """Whether its virtual age only ever grows."""
        if not any(wear.of_age == 1 for wear in self.wears) or not self.is_restored:
            return False
        return not any(edge.is_replacement for mode in self.modes for edge in self.exits(mode))

    def dated_edges(self, mode: Mode) -> list[tuple[Calendar, Edge]]:
        """Each calendar that a mode answers, with the answer."""
        return [
            (calendar, edge)
            for calendar in self.calendars
            for signal, edge in mode.responses
            if signal == calendar.signal
        ]

    @property
    def stopping_calendars(self) -> set[Calendar]:
        """Those on whose dates a copy that works goes down."""
        dated = (pair for mode in self.working_modes for pair in self.dated_edges(mode))
        return {calendar for calendar, edge in dated if not self[edge.dst].works}

    def exits(self, mode: Mode) -> Iterator[Edge]:
        """The edges that a mode can take. An answer to a signal that nothing sends is not among them."""
        yield from (edge for timer in mode.timers for edge in timer.edges)
        yield from (edge for signal, edge in mode.responses if signal in STRIKES)
        yield from (edge for _, edge in self.dated_edges(mode))

    def reachable(self, while_it_works: bool = False) -> list[Mode]:
        """The modes that a new copy can get to, if need be without an outage."""
        modes, seen = [self.modes[0]], {self.modes[0].name}
        for mode in modes:
            for edge in self.exits(mode):
                if edge.dst not in seen and (self[edge.dst].works or not while_it_works):
                    seen.add(edge.dst)
                    modes.append(self[edge.dst])
        return modes

    @cached_property
    def lost_modes(self) -> frozenset[str]:
        """The names of the modes from which it never works again."""
        lost, size = {mode.name for mode in self.modes if not mode.works}, -1
        while len(lost) != size:
            size = len(lost)
            lost = {name for name in lost if all(edge.dst in lost for edge in self.exits(self[name]))}
        return frozenset(lost)

    @cached_property
    def timers(self) -> list[Timer]:
        """The first timer of each transition, in the order of their roles. A spare has one for each block."""
        first: dict[tuple[str | None, int], Timer] = {}
        for mode in self.modes:
            for timer in mode.timers:
                block = timer.runs if timer.role is Role.DORMANT_FAILURE else 0
                first.setdefault((timer.edges[0].verb, block), timer)
        return sorted(first.values(), key=lambda timer: ROLE_ORDER[timer.role])

    def law_of(self, role: Role) -> Law | None:
        """That of the first timer with a role, if there is one."""
        return next((timer.law for timer in self.timers if timer.role is role), None)

    def label_of(self, calendar: Calendar) -> str:
        """The name of the transition at a calendar's dates."""
        return f"{self.part} {calendar.verb}"

    @property
    def transition_names(self) -> list[str]:
        """Those whose firings can be counted."""
        possible = {timer.label for mode in self.reachable() for timer in mode.timers}
        labels = [timer.label for timer in self.timers if timer.label in possible]
        return labels + [self.label_of(calendar) for calendar in self.calendars]

    @property
    def labels_while_working(self) -> set[str]:
        """The transitions that can happen to a copy that works, and so may take it down."""
        modes = self.working_modes
        dated = {self.label_of(calendar) for mode in modes for calendar, _ in self.dated_edges(mode)}
        return dated | {timer.label for mode in modes for timer in mode.timers}

    @property
    def needs_crew(self) -> bool:
        """Whether any of its work takes a crew."""
        return any(mode.needs_repair for mode in self.modes)

    @property
    def is_restored(self) -> bool:
        """Whether it works again after every outage."""
        return not self.lost_modes

    @property
    def is_ever_restored(self) -> bool:
        """Whether it can leave any mode in which it is down."""
        return any(mode.timers or mode.responses for mode in self.modes if not mode.works)

    @property
    def only_fails(self) -> bool:
        """Whether nothing but a failure ends a mode in which it works."""
        return all(edge.role.is_failure for mode in self.working_modes for edge in self.exits(mode))

    @property
    def has_hidden_failures(self) -> bool:
        """Whether a failure can go unseen until a test."""
        return any(mode.is_hidden for mode in self.modes)

    @property
    def hidden_labels(self) -> set[str]:
        """The transitions that are such failures."""
        timers = (timer for mode in self.working_modes for timer in mode.timers)
        return {edge.label for timer in timers for edge in timer.edges if self[edge.dst].is_hidden}

    @property
    def hides_every_outage(self) -> bool:
        """Whether it goes down in no other way."""
        entered = (self[edge.dst] for mode in self.working_modes for edge in self.exits(mode))
        return self.has_hidden_failures and all(mode.works or mode.is_hidden for mode in entered)

    @property
    def capacities(self) -> set[float | None]:
        """The outputs that it has while it works. None is no limit."""
        return {mode.capacity for mode in self.working_modes}

    @property
    def has_costs(self) -> bool:
        """Whether anything that it does has a price."""
        return (
            any(mode.cost or any(edge.cost for edge in mode.edges) for mode in self.modes)
            or any(calendar.cost for calendar in self.calendars)
            or any(stock.cost for stock in self.stocks)
        )
