"""The state of a plant, the timers that run in it, and what each event does. Quotations are the manual's.

Nothing here knows the time, or draws a number. The simulator and the chain do that, each in its own way.
"""

import math
from copy import copy as shallow_copy
from itertools import groupby, pairwise
from typing import NamedTuple

from tests.reference.laws import Fixed, Law
from tests.reference.layout import demand, output, works
from tests.reference.plant import AgeReplacement

# Why a copy is down.
HIDDEN = "failed, until a test"
MISSED = "failed, until a full test"
BROKEN = "failed for good"
DELAYED = "waiting until work can begin"
NO_SPARE = "waiting for a spare"
QUEUED = "waiting for a crew"
IN_REPAIR = "in repair"
PLANNED = "in planned replacement"
TESTED = "under test"
DUE = "under test, and to be replaced after it"


def keeps_age(standby):
    """`rotate` "implies `keeps_age`"."""
    return standby.keeps_age or bool(standby.rotate)


class Timer(NamedTuple):
    # The method of `State` that is called when it fires, and its argument.
    event: str
    subject: object
    law: Law


class State:
    # Each is a dict of immutable values, so that a state is easy to copy and to compare.
    FIELDS = ("down", "failed_by", "generation", "in_service", "queue", "shelf", "backorders")

    def __init__(self, layout):
        self.layout = layout
        self.demand = demand(layout)
        self.down = {}
        # The failure mode of each copy that is down by one.
        self.failed_by = {}
        self.generation = dict.fromkeys(layout.copies, 0)
        self.in_service = {b: tuple(b.parts[: b.description.running]) for b in layout.standbys}
        # The copies that have a crew or wait for one, in order of arrival.
        self.queue = dict.fromkeys(layout.sites, ())
        self.shelf = {store: store.stock.size for store in layout.stores}
        self.backorders = dict.fromkeys(layout.stores, ())
        # How far each timer has come, in the caller's terms. One without an entry starts anew.
        self.progress = {}
        # The age of each life, and that from which its present run began. Only the simulator moves them on.
        self.age = {life: life.present_age for life in layout.lives}
        self.virtual = dict(self.age)
        # The age of a spare by its dormant law, which its hazard does not tell before that law's location.
        self.waited = dict.fromkeys(layout.copies, 0)
        # "Hours in service since the last replacement, from the greatest present age."
        self.hours = {copy: max(life.present_age for life in copy.lives) for copy in layout.copies}

    def clone(self):
        twin = shallow_copy(self)
        for name in (*self.FIELDS, "progress", "age", "virtual", "waited", "hours"):
            setattr(twin, name, dict(getattr(self, name)))
        return twin

    def key(self):
        """All but the ages, and the progress of the timers."""
        return tuple(frozenset(getattr(self, name).items()) for name in self.FIELDS)

    # What can be seen.

    def works(self, node):
        return works(node, self.down, self.in_service)

    def is_up(self):
        return self.works(self.layout.top)

    def production(self):
        if self.demand == math.inf:
            return 0.0
        return min(output(self.layout.top, self.down, self.in_service) / self.demand, 1.0)

    def cost_rate(self):
        sites = [site for site in self.layout.sites if site.description.down_cost]
        return sum(site.description.down_cost for site in sites if not self.works(site))

    # Timers.

    def timers(self):
        """The speed of each timer. One at speed 0 keeps its age, and one that is left out loses it."""
        # "Lives pause and nothing else fails while the system is down. Repairs and calendars go on."
        pace = {s: 0 if s.description.stop_when_down and not self.works(s) else 1 for s in self.layout.sites}
        speeds = {}
        for copy in self.layout.copies:
            if copy not in self.down:
                speeds.update(self._lives(copy, pace[copy.site]))
                continue
            speeds.update(self._paused_lives(copy))
            if self.down[copy] in (HIDDEN, MISSED):
                # "Its replacement age runs on meanwhile."
                speeds.update(self._replacement_age(copy, pace[copy.site]))
            elif timer := self._work(copy):
                speeds[timer] = 1
        for cause in self.layout.causes:
            speeds[Timer("strike", cause, cause.law)] = pace[cause.site]
        for store in self.layout.stores:
            speeds.update(dict.fromkeys(self._orders(store), 1))
        return speeds

    def _lives(self, copy, pace):
        standby = self._waits_in(copy)
        for life in copy.lives:
            if not standby:
                yield self._running(life), pace * self._load(copy)
            elif keeps_age(standby) and not standby.dormant:
                # "With no `dormant` its life pauses."
                yield self._running(life), 0
        if standby and standby.dormant:
            # "Renewal does not shorten a dormant life."
            yield Timer("fail_worn" if keeps_age(standby) else "fail_waiting", copy, standby.dormant), pace
        yield from self._replacement_age(copy, 0 if standby else pace)

    def _paused_lives(self, copy):
        """Of a copy that is down. "The others pause", and under test it has "its life paused"."""
        is_tested = self.down[copy] in (TESTED, DUE)
        standby = self._waits_in(copy)
        if (is_tested or copy.component.modes) and (not standby or keeps_age(standby)):
            yield from ((self._running(life), 0) for life in copy.lives)
        for block, _ in copy.standbys if is_tested else ():
            if (standby := block.description).dormant and not keeps_age(standby):
                yield Timer("fail_waiting", copy, standby.dormant), 0

    def _running(self, life):
        renewal = life.copy.geometric
        return Timer(
            "fail", life, life.law.scaled(renewal.a ** -self.generation[life.copy] if renewal else 1)
        )

    def _replacement_age(self, copy, speed):
        if isinstance(plan := copy.component.maintenance, AgeReplacement):
            yield Timer("replace", copy, Fixed(plan.age)), speed

    def _waits_in(self, copy):
        """The innermost standby in which it is not in service."""
        blocks = (block for block, part in copy.standbys if part not in self.in_service[block])
        return next((block.description for block in blocks), None)

    def _load(self, copy):
        """Its pace: "with j working, each ages (n / j) ** exponent times as fast"."""
        if not (block := copy.load):
            return 1
        return (len(block.parts) / sum(map(self.works, block.parts))) ** block.description.exponent

    def _work(self, copy):
        component, why, mode = copy.component, self.down[copy], self.failed_by.get(copy)
        if why == IN_REPAIR and self._is_worn_out(copy):
            return Timer("end_repair", copy, component.renewal.replacement_time)
        if why == IN_REPAIR:
            ageing = copy.geometric.b ** -self.generation[copy] if copy.geometric else 1
            return Timer("end_repair", copy, copy.option("repair", mode).scaled(ageing))
        if why == DELAYED:
            return Timer("end_delay", copy, copy.option("delay", mode))
        if why == PLANNED:
            return Timer("end_replacement", copy, component.maintenance.duration)
        if why in (TESTED, DUE):
            return Timer("end_test", copy, component.test.duration)
        return None

    def _is_worn_out(self, copy):
        return copy.geometric and self.generation[copy] == copy.geometric.N

    def _store(self, copy):
        return copy.store(self.failed_by.get(copy))

    def _orders(self, store):
        """A timer for each spare on order, oldest first: one for each gap on the shelf and each backorder."""
        count = store.stock.size - self.shelf[store] + len(self.backorders[store])
        return [Timer("deliver", (store, i), store.stock.lead_time) for i in range(count)]

    # Ages. A spare that wears "carries its cumulative hazard between waiting and running".

    def age_of(self, timer):
        """The age beyond which a timer that has no progress is drawn."""
        event, subject, law = timer
        if event == "fail_worn" and not subject.component.modes:
            life = self._running(subject.lives[0])
            return max(law.age_like(life.law, self.age[life.subject]), self.waited[subject])
        return self.age[subject] if event == "fail" else self.hours[subject] if event == "replace" else 0

    def advance(self, timer, time):
        event, subject, law = timer
        if event == "fail":
            self.age[subject] += time
            self.waited[subject.copy] *= not time
        elif event == "replace":
            self.hours[subject] += time
        elif event == "fail_worn" and not subject.component.modes:
            life = self._running(subject.lives[0])
            self.waited[subject] = self.age_of(timer) + time
            self.age[life.subject] = life.law.age_like(law, self.waited[subject])

    # Events.

    def fire(self, events, choose):
        """Apply the events of one instant, and return their cost.

        `choose(chances)` gives the index of one of several outcomes.
        """
        self.choose, self.spent, self.restored = choose, 0.0, set()
        # Whether the plant is up between the steps of a date. An outage or an up time of no length counts.
        self.between = []
        for step, (_, together) in enumerate(groupby(sorted(events, key=self._turn), key=self._sender)):
            if step:
                self.between.append(self.is_up())
            for event, subject in together:
                getattr(self, event)(subject)
            for block in self.layout.standbys:
                self._switch_over(block)
            self.restored.clear()
        for copy in self.layout.copies:
            if copy.standbys:
                self._start_waiting_anew(copy)
        for site in self.layout.sites:
            self._assign_crews(site)
        return self.spent

    def failures(self, was_up, is_up):
        """Those of the plant at the instant that was fired last."""
        return sum(before and not after for before, after in pairwise([was_up, *self.between, is_up]))

    @staticmethod
    def _sender(event):
        """Components that share a date "go out one after another, each with its switch-over"."""
        name, subject = event
        return (name, subject.component) if name in ("test", "replace") else name == "rotate"

    def _turn(self, event):
        """Tests come first. Copies that one date finds queue "in the order of their failure modes"."""
        name, copy = event
        if name not in ("test", "full_test"):
            return (math.inf,)
        modes = [*(copy.component.modes or ()), None]
        return copy.rank, name == "full_test", self.generation[copy], modes.index(self.failed_by.get(copy))

    def fail(self, life):
        self._fail_together([life.copy], life.mode)

    def fail_waiting(self, copy):
        self._fail_together([copy])

    fail_worn = fail_waiting

    def rotate(self, block):
        """The "next working part in cyclic order takes over, without fail", if one is in service."""
        for part in self.in_service[block]:
            place = block.parts.index(part) + 1
            self.in_service[block] = (next(filter(self.works, block.parts[place:] + block.parts[:place])),)

    def strike(self, cause):
        self._fail_together(cause.copies)

    def test(self, copy):
        self.spent += copy.component.test.cost
        if self.down.get(copy) == HIDDEN:
            self._report(copy)
        elif copy not in self.down and copy.component.test.duration:
            self.down[copy] = TESTED

    def end_test(self, copy):
        is_due = self.down[copy] == DUE
        self.end_replacement(copy)
        if is_due:
            self._begin_replacement(copy)

    def full_test(self, copy):
        if self.down.get(copy) in (HIDDEN, MISSED):
            self._report(copy)

    def replace(self, copy):
        # It takes "no crew and no spare", and "also renews a copy whose failure is hidden".
        if self.down.get(copy) in (None, HIDDEN, MISSED, TESTED):
            self.spent += copy.component.maintenance.cost
            if self.down.get(copy) == TESTED:
                self.down[copy] = DUE
            else:
                self._begin_replacement(copy)

    def _begin_replacement(self, copy):
        self._renew(copy)
        if copy.component.maintenance.duration:
            self.down[copy] = PLANNED
            self.restored.discard(copy)

    def end_replacement(self, copy):
        del self.down[copy]
        self.failed_by.pop(copy, None)
        self.restored.add(copy)

    def end_repair(self, copy):
        self.end_replacement(copy)
        self.queue[copy.site] = tuple(other for other in self.queue[copy.site] if other is not copy)
        if copy.geometric:
            self.generation[copy] = 0 if self._is_worn_out(copy) else self.generation[copy] + 1

    def end_delay(self, copy):
        # "The copy joins the crews' queue once the delay is over and the spare is there."
        if copy in self.backorders.get(self._store(copy), ()):
            self.down[copy] = NO_SPARE
        else:
            self._join_queue(copy)

    def deliver(self, order):
        store, _ = order
        # The orders that are left close ranks.
        orders = self._orders(store)
        left = [self.progress.pop(timer) for timer in orders if timer in self.progress]
        self.progress.update(zip(orders, left, strict=False))
        if self.backorders[store]:
            copy, self.backorders[store] = self.backorders[store][0], self.backorders[store][1:]
            if self.down[copy] != DELAYED:
                self._join_queue(copy)
        else:
            self.shelf[store] += 1

    # The steps that events are made of.

    def _fail_together(self, copies, mode=None):
        copies = [copy for copy in copies if copy not in self.down]
        # "One draw serves all failures of one common cause": a uniform one, cut at the coverages.
        cuts = sorted({0, 1, *(copy.component.test.coverage for copy in copies if copy.component.test)})
        draw = cuts[self.choose([high - low for low, high in pairwise(cuts)])]
        # "They queue in declared order", and "those with fewer repairs behind them go first".
        for copy in sorted(copies, key=lambda copy: (copy.rank, self.generation[copy])):
            self.spent += copy.option("cost", mode)
            if mode:
                self.failed_by[copy] = mode
            # "A repair renews only the mode that failed." A failure that is no mode's counts for all.
            for life in copy.lives:
                if mode in (None, life.mode):
                    self._wear(life)
            if self._is_worn_out(copy):
                # It "is paid at the failure, even at a hidden one".
                self.spent += copy.component.renewal.replacement_cost
            if test := copy.component.test:
                self.down[copy] = HIDDEN if draw < test.coverage else MISSED
            else:
                self._report(copy)

    def _report(self, copy):
        """The copy's failure becomes known."""
        component, mode = copy.component, self.failed_by.get(copy)
        if not (component.modes or copy.kijima):
            self.hours[copy] = 0
        self._forget("replace", copy)
        # "A `replacement_time` needs a crew and a spare, as a repair does."
        if self._is_worn_out(copy) and not component.renewal.replacement_time:
            self._renew(copy)
        elif not copy.option("repair", mode):
            self.down[copy] = BROKEN
        else:
            # "A spare is taken from the shelf, and another ordered, at the failure."
            if self._store(copy):
                self._claim_spare(copy)
            self.down[copy] = DELAYED
            if not copy.option("delay", mode):
                self.end_delay(copy)

    def _claim_spare(self, copy):
        store = self._store(copy)
        self.spent += store.stock.cost
        if self.shelf[store]:
            self.shelf[store] -= 1
            return
        self.backorders[store] += (copy,)
        if copy.site.description.discipline != "fifo":
            # "Spares go out by the crews' discipline."
            self.backorders[store] = tuple(sorted(self.backorders[store], key=lambda c: c.rank))

    def _renew(self, copy):
        self.generation[copy] = self.hours[copy] = 0
        for life in copy.lives:
            self._restart(life, 0)
        self._forget("replace", copy)
        self._forget("fail_waiting", copy)
        if copy in self.down:
            self.end_replacement(copy)

    def _wear(self, life):
        """After a run of x from virtual age v, "a repair leaves v + qx (type 1) or q(v + x) (type 2)"."""
        rule, v, x = life.copy.kijima, self.virtual[life], self.age[life] - self.virtual[life]
        self._restart(life, 0 if not rule else v + rule.q * x if rule.type == 1 else rule.q * (v + x))

    def _restart(self, life, age):
        self.age[life] = self.virtual[life] = age
        self.waited[life.copy] = 0
        self._forget("fail", life)
        self._forget("fail_worn", life.copy)

    def _forget(self, event, subject):
        self.progress = {t: done for t, done in self.progress.items() if t[:2] != (event, subject)}

    def _start_waiting_anew(self, copy):
        """Out of service, a copy that does not keep its age loses its run. A present age waits for one."""
        if (standby := self._waits_in(copy)) and not keeps_age(standby):
            for life in copy.lives:
                if self.age[life] != self.virtual[life]:
                    self._restart(life, self.virtual[life] if copy.kijima else 0)
            if not (copy.component.modes or copy.kijima or self.down.get(copy) in (HIDDEN, MISSED)):
                # "The replacement age starts anew with the life, unless a repair would not reset it."
                self.hours[copy] = min(self.hours[copy], self.age[copy.lives[0]])
                self._forget("replace", copy)

    def _join_queue(self, copy):
        self.down[copy] = QUEUED
        self.queue[copy.site] += (copy,)

    def _assign_crews(self, site):
        plant, queue = site.description, self.queue[site]
        if plant.crews is None:
            # The order means nothing here, and would only add states to the chain.
            queue = sorted(queue, key=lambda copy: (copy.rank, copy.number))
        elif plant.discipline == "priority":
            queue = sorted(queue, key=lambda copy: (self.down[copy] != IN_REPAIR, copy.rank))
        elif plant.discipline == "preemptive":
            queue = sorted(queue, key=lambda copy: copy.rank)
            # "A copy whose repair is broken off waits behind the other copies of its component."
            broken_off = [copy for copy in queue[plant.crews :] if self.down[copy] == IN_REPAIR]
            queue.sort(key=lambda copy: (copy.rank, copy in broken_off))
        self.queue[site] = tuple(queue)
        for place, copy in enumerate(queue):
            self.down[copy] = IN_REPAIR if place < (plant.crews or math.inf) else QUEUED

    def _switch_over(self, block):
        standby = block.description
        serving = [part for part in self.in_service[block] if self.works(part)]
        lost = len(self.in_service[block]) - len(serving)
        spares = [part for part in block.parts if part not in serving and self.works(part)]
        # A repaired part "goes into service with no switch-over".
        for part in [part for part in spares if self.restored.intersection(part.copies)]:
            if len(serving) < standby.running:
                serving.append(part)
                spares.remove(part)
        # "The first working part in declared order takes over. That succeeds with chance `switch`."
        # "Each part that is lost has its try, even if an earlier one failed."
        for _ in range(min(lost, standby.running - len(serving))):
            if spares and self.choose([standby.switch, 1 - standby.switch]) == 0:
                serving.append(spares.pop(0))
        self.in_service[block] = tuple(part for part in block.parts if part in serving)
