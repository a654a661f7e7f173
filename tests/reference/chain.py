"""The exact Markov chain of a plant with Erlang times. A timer's progress is the stages that it has passed.

Between dates the chain moves by a matrix exponential, and at a date by a matrix of jumps. Both are a `Step`,
and steps are joined by sums of products of non-negative numbers, so a chance of 1e-15 keeps its digits.
"""

import math
from collections import defaultdict
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from tests.reference.laws import Exponential, Fixed
from tests.reference.layout import Calendar, Layout, dates
from tests.reference.plant import BlockReplacement
from tests.reference.rules import State, keeps_age

# The matrices are dense, and past this size a plant takes seconds.
MAX_STATES = 400
# Uniformisation starts from a step with at most 2^-6 jumps on average. Ten terms then leave out 1e-26.
HALVINGS, TERMS = 6, 10
# 2^90 periods outlast a mean time to failure of 1e24 periods.
DOUBLINGS = 90

# The columns of rewards.
UP, DOWN, FAILURES, COST, PRODUCTION = range(5)


class NoChain(Exception):
    """The plant has a time that a chain cannot follow, or too many states."""


class Step(NamedTuple):
    """From each state: the chance of ending in each state, and the mean of each reward on the way."""

    chances: np.ndarray
    rewards: np.ndarray

    def then(self, other):
        chances = self.chances @ other.chances
        # Far below any promise, and products of such numbers are subnormal, which is slow.
        chances[chances < 1e-150] = 0
        # Without this, rounding in the row sums would double at each doubling.
        chances /= chances.sum(axis=1, keepdims=True)
        return Step(chances, self.rewards + self.chances @ other.rewards)

    def doubled(self, times):
        return reduce(lambda step, _: step.then(step), range(times), self)


def fixed_endings(layout):
    """Calendars for the fixed times that always start on a date, and so end on one."""
    for cause in layout.causes:
        if isinstance(cause.law, Fixed) and not cause.site.description.stop_when_down:
            yield Calendar(cause.law.mean, cause.law.mean, "strike", cause)
    for first, every, event, copy in layout.calendars:
        if event == "rotate":
            continue
        component = copy.component
        testing = component.test and component.test.duration
        if event == "test" and isinstance(testing, Fixed) and testing.mean < every:
            yield Calendar(first + testing.mean, every, "end_test", copy)
        if component.renewal or component.modes or (testing and event == "replace"):
            continue
        if isinstance(component.maintenance, BlockReplacement) and event == "replace":
            law, ending = component.maintenance.duration, "end_replacement"
        elif not (component.spares or copy.site.description.crews or component.test.full_every):
            law, ending = component.repair, "end_repair"
        else:
            continue
        if isinstance(law, Fixed) and law.mean < every:
            yield Calendar(first + law.mean, every, ending, copy)


def starts(layout):
    """Each state at time 0 with its chance. The stages that an aged life has passed are a Poisson count."""
    state, choices = State(layout), []
    running = {timer.subject: timer for timer in state.timers()}
    for life in layout.lives:
        standbys = [block.description for block, _ in life.copy.standbys]
        carried = [standby.dormant for standby in standbys if standby.dormant and keeps_age(standby)]
        wears = not all(isinstance(law, Exponential) for law in (life.law, *carried))
        if wears and (life.copy.kijima or carried or not life.law.stages):
            raise NoChain("an age that is no count of stages")
        if wears and life.present_age:
            if life not in running:
                raise NoChain("a spare whose age holds only for its first run")
            mean = life.present_age * life.law.stages / life.law.mean
            weights = [mean**done / math.factorial(done) for done in range(life.law.stages)]
            choices.append([(running[life], done, w / sum(weights)) for done, w in enumerate(weights)])
    for choice in product(*choices):
        start = state.clone()
        start.progress = {timer: done for timer, done, _ in choice if done}
        yield start, math.prod(chance for *_, chance in choice)


def outcomes(state, events):
    """Each way that the events can turn out: its chance, its cost and the next state."""
    scripts = [()]
    while scripts:
        script, made = scripts.pop(), []

        # Follows the script, then takes the first outcome and leaves the others for later.
        def choose(chances, script=script, made=made):
            if len(made) < len(script):
                index = script[len(made)]
            else:
                index, *others = [i for i, chance in enumerate(chances) if chance > 0]
                scripts.extend((*(i for i, _ in made), other) for other in others)
            made.append((index, chances[index]))
            return index

        after = state.clone()
        cost = after.fire(events, choose)
        timers = after.timers()
        after.progress = {timer: done for timer, done in after.progress.items() if done and timer in timers}
        yield math.prod(chance for _, chance in made), cost, after


class Chain:
    """With `absorbing`, the plant stays in the first state in which it is down."""

    def __init__(self, plant, absorbing=False):
        layout = Layout(plant)
        endings = list(fixed_endings(layout))
        self.absorbing, self.endings = absorbing, {(c.event, c.subject) for c in endings}
        self.calendars = layout.calendars + endings
        # After `lead_in` every calendar has begun, and the dates repeat. Periods are whole numbers.
        self.period = math.lcm(*(int(c.every) for c in self.calendars))
        assert all(c.every == int(c.every) for c in self.calendars)
        self.lead_in = self.period * math.ceil(
            max((c.first for c in self.calendars), default=0) / self.period
        )
        kinds = {tuple(events): None for _, events in dates(self.calendars, self.lead_in + self.period)}

        self.states, self.index, self.flows = [], {}, {}
        self.start = {self._number(state): chance for state, chance in starts(layout)}
        moves = defaultdict(list)
        for i, state in enumerate(self.states):
            if state is not None:
                moves["timers"] += [(i, *move) for move in self._timer_moves(state)]
            for events in kinds:
                moves[events] += [(i, *move) for move in self._date_moves(state, events)]

        self.jumps = {events: Step(*self._arrays(moves[events])) for events in kinds}
        self.rates, self.reward_rates = self._arrays(moves["timers"])
        for rewards, state in zip(self.reward_rates, self.states, strict=True):
            rewards[UP if state and state.is_up() else DOWN] = 1
            if state:
                rewards[COST] += state.cost_rate()
                rewards[PRODUCTION] = state.production()

    # Listing the states. None is the absorbing one.

    def _number(self, state):
        if self.absorbing and state and not state.is_up():
            state = None
        key = state and (state.key(), frozenset(state.progress.items()))
        if key not in self.index:
            if len(self.states) == MAX_STATES:
                raise NoChain("too many states")
            self.index[key] = len(self.states)
            self.states.append(state)
        return self.index[key]

    def _moves(self, state, events, weight):
        for chance, cost, after in outcomes(state, events):
            failures = after.failures(state.is_up(), after.is_up())
            if self.absorbing and failures:
                after, failures = None, 1
            yield self._number(after), weight * chance, failures, cost

    def _timer_moves(self, state):
        for timer, speed in state.timers().items():
            event, subject, law = timer
            if not speed or (event, subject) in self.endings:
                continue
            if not law.stages:
                raise NoChain(f"{law} has no stages")
            after = state.clone()
            done = after.progress.pop(timer, 0) + 1
            if done < law.stages:
                after.progress[timer] = done
                yield self._number(after), speed * law.stages / law.mean, False, 0
            else:
                if event == "deliver":
                    # The other orders must keep their places when they close ranks.
                    after.progress = {t: state.progress.get(t, 0) for t in state.timers() if t != timer}
                yield from self._moves(after, [(event, subject)], speed * law.stages / law.mean)

    def _date_moves(self, state, events):
        if state is None:
            return [(self._number(None), 1, False, 0)]
        running = {(timer.event, timer.subject) for timer in state.timers()}
        return list(self._moves(state, [e for e in events if e in running or e not in self.endings], 1))

    def _arrays(self, moves):
        size = len(self.states)
        weights, rewards = np.zeros((size, size)), np.zeros((size, 5))
        for source, target, weight, fails, cost in moves:
            weights[source, target] += weight
            rewards[source, FAILURES] += weight * fails
            rewards[source, COST] += weight * cost
        return weights, rewards

    # Moving through time.

    def _flow(self, span):
        """A span without dates, by uniformisation and doubling."""
        if span not in self.flows:
            leaving = self.rates.sum(axis=1)
            # Twice the greatest rate, so that the one subtraction cannot cancel.
            rate = 2 * leaving.max() + 1 / span
            jump = (self.rates + np.diag(rate - leaving)) / rate
            halvings = HALVINGS + math.ceil(math.log2(rate * span))
            mean = rate * span / 2**halvings
            power, chances, rewards = np.eye(len(jump)), 0, 0
            for k in range(TERMS):
                chances += math.exp(-mean) * mean**k / math.factorial(k) * power
                rewards += special.gammainc(k + 1, mean) / rate * (power @ self.reward_rates)
                power = power @ jump
            self.flows[span] = Step(chances, rewards).doubled(halvings)
        return self.flows[span]

    def _through(self, step, start, end):
        """A step that ends at `start`, carried on to `end`, with the events of that date."""
        for date, events in dates(self.calendars, end):
            if date > start:
                step, start = step.then(self._flow(date - start)).then(self.jumps[tuple(events)]), date
        return step.then(self._flow(end - start)) if end > start else step

    def until(self, t):
        start = np.array([[self.start.get(i, 0.0) for i in range(len(self.states))]])
        return self._through(Step(start, np.zeros((1, 5))), 0, t)

    def ages(self):
        """The step over 2^DOUBLINGS periods, from `lead_in`."""
        still = Step(np.eye(len(self.states)), np.zeros((len(self.states), 5)))
        return self._through(still, self.lead_in, self.lead_in + self.period).doubled(DOUBLINGS)


def values(plant, times):
    """The value of each measure, by its name and time. Raises `NoChain`."""
    chain, passage, found = Chain(plant), Chain(plant, absorbing=True), {}
    for t in times:
        step = chain.until(t)
        now, total = step.chances[0] @ chain.reward_rates, step.rewards[0]
        found |= {
            ("unavailability", t): now[DOWN],
            ("rocof", t): now[FAILURES],
            ("cost_rate", t): now[COST],
            ("production_availability", t): now[PRODUCTION],
            ("mean_unavailability", t): total[DOWN] / t,
            ("expected_failures", t): total[FAILURES],
            ("expected_cost", t): total[COST],
            ("mean_production_availability", t): total[PRODUCTION] / t,
            ("unreliability", t): passage.until(t).rewards[0, FAILURES],
        }

    # The first run of periods forgets the start, and the second is averaged.
    ages = chain.ages()
    total = chain.until(chain.lead_in).then(ages).chances[0] @ ages.rewards
    mean = total / (total[UP] + total[DOWN])
    life = passage.until(passage.lead_in).then(passage.ages())
    survives = life.chances[0] @ passage.reward_rates[:, UP] > 0
    return found | {
        ("unavailability", math.inf): mean[DOWN],
        ("rocof", math.inf): mean[FAILURES],
        ("cost_rate", math.inf): mean[COST],
        ("production_availability", math.inf): mean[PRODUCTION],
        ("mttf", None): math.inf if survives else life.rewards[0, UP],
    }
