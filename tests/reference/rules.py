"""The state of a plant, the timers that run in it, and what each event does. Quotations are the manual's.

Nothing here knows the time, or draws a number. The simulator and the chain do that, each in its own way.
"""

import math
from copy import copy as shallow_copy
from itertools import pairwise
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


class Timer(NamedTuple):
    # The method of `State` that is called when it fires, and its argument.
    event: str
    subject: object
    law: Law


class State:
    # Each is a dict of immutable values, so that a state is easy to copy and to compare.
    FIELDS = ("down", "generation", "in_service", "queue", "shelf", "backorders")

    def __init__(self, layout):
        self.layout = layout
        self.demand = demand(layout)
        self.down = {}
        self.generation = dict.fromkeys(layout.copies, 0)
        self.in_service = {b: tuple(b.parts[: b.description.running]) for b in layout.standbys}
        # The copies that have a crew or wait for one, in order of arrival.
        self.queue = dict.fromkeys(layout.sites, ())
        self.shelf = {store: store.stock.size for store in layout.stores}
        self.backorders = dict.fromkeys(layout.stores, ())
        # How far each timer has come, in the caller's terms. One without an entry starts anew.
        self.progress = {}

    def clone(self):
        twin = shallow_copy(self)
        for name in (*self.FIELDS, "progress"):
            setattr(twin, name, dict(getattr(self, name)))
        return twin

    def key(self):
        """All but the progress of the timers."""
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
            elif timer := self._work(copy):
                speeds[timer] = 1
        for cause in self.layout.causes:
            speeds[Timer("strike", cause, cause.law)] = pace[cause.site]
        for store in self.layout.stores:
            speeds.update(dict.fromkeys(self._orders(store), 1))
        return speeds

    def _lives(self, copy, pace):
        component = copy.component
        waits_in = [block for block, part in copy.standbys if part not in self.in_service[block]]
        ageing = component.renewal.a ** -self.generation[copy] if component.renewal else 1
        # Two events, since "a life starts anew whenever a component goes into service or starts to wait".
        if not waits_in:
            yield Timer("fail", copy, copy.life.scaled(ageing)), pace
        elif dormant := waits_in[0].description.dormant:
            # "Renewal does not shorten a dormant life."
            yield Timer("fail_waiting", copy, dormant), pace
        if isinstance(component.maintenance, AgeReplacement):
            yield Timer("replace", copy, Fixed(component.maintenance.age)), 0 if waits_in else pace

    def _work(self, copy):
        component, why = copy.component, self.down[copy]
        if why == IN_REPAIR and self._is_worn_out(copy):
            return Timer("end_repair", copy, component.renewal.replacement_time)
        if why == IN_REPAIR:
            ageing = component.renewal.b ** -self.generation[copy] if component.renewal else 1
            return Timer("end_repair", copy, component.repair.scaled(ageing))
        if why == DELAYED:
            return Timer("end_delay", copy, component.delay)
        if why == PLANNED:
            return Timer("end_replacement", copy, component.maintenance.duration)
        return None

    def _is_worn_out(self, copy):
        return copy.component.renewal and self.generation[copy] == copy.component.renewal.N

    def _orders(self, store):
        """A timer for each spare on order, oldest first: one for each gap on the shelf and each backorder."""
        count = store.stock.size - self.shelf[store] + len(self.backorders[store])
        return [Timer("deliver", (store, i), store.stock.lead_time) for i in range(count)]

    # Events.

    def fire(self, events, choose):
        """Apply the events of one instant, and return their cost.

        `choose(chances)` gives the index of one of several outcomes.
        """
        self.choose, self.spent, self.restored = choose, 0.0, set()
        for event, subject in events:
            getattr(self, event)(subject)
        for block in self.layout.standbys:
            self._switch_over(block)
        for site in self.layout.sites:
            self._assign_crews(site)
        return self.spent

    def fail(self, copy):
        self._fail_together([copy])

    fail_waiting = fail

    def strike(self, cause):
        self._fail_together(cause.copies)

    def test(self, copy):
        self.spent += copy.component.test.cost
        if self.down.get(copy) == HIDDEN:
            self._report(copy)

    def full_test(self, copy):
        if self.down.get(copy) in (HIDDEN, MISSED):
            self._report(copy)

    def replace(self, copy):
        # "The copies that work are renewed", with "no crew and no spare".
        if copy not in self.down:
            self.spent += copy.component.maintenance.cost
            self._renew(copy)
            if copy.component.maintenance.duration:
                self.down[copy] = PLANNED

    def end_replacement(self, copy):
        del self.down[copy]
        self.restored.add(copy)

    def end_repair(self, copy):
        self.end_replacement(copy)
        self.queue[copy.site] = tuple(other for other in self.queue[copy.site] if other is not copy)
        if copy.component.renewal:
            self.generation[copy] = 0 if self._is_worn_out(copy) else self.generation[copy] + 1

    def end_delay(self, copy):
        # "The copy joins the crews' queue once the delay is over and the spare is there."
        if copy in self.backorders.get(copy.store, ()):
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

    def _fail_together(self, copies):
        copies = [copy for copy in copies if copy not in self.down]
        # "One draw serves all failures of one common cause": a uniform one, cut at the coverages.
        cuts = sorted({0, 1, *(copy.component.test.coverage for copy in copies if copy.component.test)})
        draw = cuts[self.choose([high - low for low, high in pairwise(cuts)])]
        # "They queue in declared order", and "those with fewer repairs behind them go first".
        for copy in sorted(copies, key=lambda copy: (copy.rank, self.generation[copy])):
            self.spent += copy.component.cost
            if self._is_worn_out(copy):
                # It "is paid at the failure, even at a hidden one".
                self.spent += copy.component.renewal.replacement_cost
            if test := copy.component.test:
                self.down[copy] = HIDDEN if draw < test.coverage else MISSED
            else:
                self._report(copy)

    def _report(self, copy):
        """The copy's failure becomes known."""
        component = copy.component
        # "A `replacement_time` needs a crew and a spare, as a repair does."
        if self._is_worn_out(copy) and not component.renewal.replacement_time:
            self._renew(copy)
        elif not component.repair:
            self.down[copy] = BROKEN
        else:
            # "A spare is taken from the shelf, and another ordered, at the failure."
            if copy.store:
                self._claim_spare(copy)
            self.down[copy] = DELAYED
            if not component.delay:
                self.end_delay(copy)

    def _claim_spare(self, copy):
        store = copy.store
        self.spent += store.stock.cost
        if self.shelf[store]:
            self.shelf[store] -= 1
            return
        self.backorders[store] += (copy,)
        if copy.site.description.discipline != "fifo":
            # "Spares go out by the crews' discipline."
            self.backorders[store] = tuple(sorted(self.backorders[store], key=lambda c: c.rank))

    def _renew(self, copy):
        self.generation[copy] = 0
        self.progress = {timer: done for timer, done in self.progress.items() if timer.subject is not copy}
        if copy in self.down:
            self.end_replacement(copy)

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
