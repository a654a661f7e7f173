"""Closed forms and quadratures for independent copies with any laws. They use none of `rules.py`.

Each copy has a `Course`: its chance of being down, and its rate of going down, as functions of time. The
plant's are sums of products of those over all sets of copies, so nothing small is found by subtraction.
The renewal arguments are in Barlow and Proschan, Mathematical Theory of Reliability, chapters 3 and 4.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, is_dataclass
from itertools import compress, product
from typing import NamedTuple

import numpy as np
from scipy import stats

from tests.reference.laws import Exponential, Fixed, Gamma, Law, Shifted, Uniform
from tests.reference.layout import Layout, demand, output, works
from tests.reference.plant import (
    AgeReplacement,
    BlockReplacement,
    Component,
    FailureMode,
    KOutOfN,
    MinimalRepair,
    Parallel,
    Plant,
    ProofTest,
    Series,
    Subsystem,
)

# A life is followed until its survival is below this.
TAIL = 1e-18
# More panels, or tests in a life, than this would take seconds.
MOST_TERMS = 3000

# The options under which a copy is not as new at the start, or after a repair.
AGEING = ("modes", "age", "renewal")
# The options that the formulas allow for. Any other is refused, so that a new one is never ignored.
COVERED = {
    Plant: {"parts", "down_cost", "demand"},
    Subsystem: {"name", "source", "count", "capacity"},
    Series: {"parts"},
    Parallel: {"parts"},
    KOutOfN: {"k", "parts"},
    Component: {"name", "life", "repair", "count", "cost", "maintenance", "test", "capacity"} | set(AGEING),
    FailureMode: {"name", "life", "repair", "cost"},
    MinimalRepair: set(),
    AgeReplacement: {"age", "duration", "cost"},
    BlockReplacement: {"every", "duration", "cost"},
    ProofTest: {"every", "first", "staggered", "cost"},
}


class NoClosedForm(Exception):
    """None of the formulas here holds for the plant."""


class Course(NamedTuple):
    down: Callable
    # The rate of going down, and of costs, apart from what happens on dates.
    failing: Callable
    spending: Callable
    # Where the functions jump or bend.
    breaks: tuple = ()
    # The dates on which the copy is sure to go down.
    stops: tuple = ()
    # The cost of all dates.
    lump: float = 0


def quadrature(breaks, end):
    """Nodes and weights on [0, end]: the tanh-sinh rule in each panel, which bears singular ends."""
    edges = np.unique([0, end, *(x for x in breaks if 0 < x < end)])
    k = np.arange(-36, 37) / 12
    share = 1 / (1 + np.exp(-np.pi * np.sinh(k)))
    weight = np.pi / 12 * np.cosh(k) * share * share[::-1]
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * share).ravel(), (widths * weight).ravel()


def landmarks(law):
    """Quantiles that cut a law into pieces on which it is smooth and changes little."""
    if isinstance(law, Uniform):
        return law.ends
    return (
        law.scipy().support()[0],
        *law.scipy().ppf([1e-9, 1e-6, 1e-3, 0.1, 0.5]),
        *law.scipy().isf([0.1, 1e-3, 1e-6, 1e-10, TAIL]),
    )


def density(law, x):
    """That of a SciPy law, but 0 at 0, where a node may fall by rounding and the density be infinite."""
    return np.where(x > 0, law.pdf(np.where(x > 0, x, 1)), 0)


# One copy.


def in_step(component):
    """Whether it cannot fail before its replacement age, and is then down for a fixed time."""
    plan = component.maintenance
    return (
        isinstance(plan, AgeReplacement)
        and isinstance(plan.duration, Fixed)
        and not component.modes
        and component.life.scipy().cdf(plan.age) == 0
    )


def period(component):
    if in_step(component):
        return component.maintenance.age + component.maintenance.duration.mean
    return component.test.every if component.test else 1


def clockwork(component, end):
    """A copy that is `in_step`."""
    plan, cycle = component.maintenance, period(component)
    stops = np.arange(plan.age, end, cycle)
    breaks = (*stops, *(stops + plan.duration.mean))
    never = np.zeros_like
    return Course(
        lambda t: 1.0 * (t % cycle >= plan.age), never, never, breaks, tuple(stops), plan.cost * len(stops)
    )


def renewal_reward(component):
    """The long run of a copy, with or without a replacement age: a cycle's rewards over its mean length."""
    plan, life = component.maintenance, component.life
    up_time, fails, down_time, outages, cost = life.mean, 1, 0, 0, 0
    if plan:
        nodes, weights = quadrature(landmarks(life), plan.age)
        up_time, fails = weights @ life.scipy().sf(nodes), life.scipy().cdf(plan.age)
        survives = life.scipy().sf(plan.age)
        cost = survives * plan.cost
        if plan.duration:
            down_time, outages = survives * plan.duration.mean, survives
    down_time += fails * component.repair.mean
    rewards = np.array([down_time, outages + fails, cost + fails * component.cost]) / (up_time + down_time)
    return Course(*(lambda t, value=value: np.full_like(t, value) for value in rewards))


def alternating_renewal(component, end):
    """A gamma life and a fixed repair, from new. The sum of n lives is gamma too."""
    life, repair = component.life, component.repair.mean
    n = np.arange(1, 30 + 4 * end / life.mean)[:, None]
    lives = stats.gamma(n * life.shape, scale=life.mean / life.shape)

    def down(t):
        return (lives.cdf(t - (n - 1) * repair) - lives.cdf(t - n * repair)).sum(axis=0)

    def failing(t):
        return density(lives, t - (n - 1) * repair).sum(axis=0)

    # The bend after n repairs is of the order of n times the shape, so the later ones are smooth enough.
    breaks = (*(repair * np.arange(1, 9)), *landmarks(life))
    return Course(down, failing, lambda t: component.cost * failing(t), breaks)


def proof_tested(copy, end, long_run):
    """Hidden failures and a fixed repair, which is over before the next test."""
    component, every = copy.component, copy.component.test.every
    life, repair = component.life.scipy(), component.repair.mean
    first = copy.first_date(component.test)
    tests = np.arange(first % every if long_run else first, end + every, every)
    if long_run:
        # Every test starts a repair with one chance: one over the mean number of tests in a cycle.
        past = math.ceil(life.isf(TAIL) / every) + 1
        if past > MOST_TERMS:
            raise NoClosedForm
        chance = 1 / life.sf(every * np.arange(past) - repair).sum()
        ago = every * np.arange(past)[:, None] - repair

        def lives(t):
            since = (t - tests[0]) % every
            return chance, ago, ago + since, chance * (since < repair)
    else:
        # The first life starts at 0, and another after each test, with the chance that it found a failure.
        births, looks, chances = np.append(0, tests + repair), np.append(0, tests), np.ones(len(tests) + 1)
        for k in range(1, len(looks)):
            chances[k] = chances[:k] @ between(life, looks[k - 1] - births[:k], looks[k] - births[:k])

        def lives(t):
            last = np.searchsorted(looks, t, side="right") - 1
            repairing = chances[last] * (t < births[last])
            return chances[:, None], looks[last] - births[:, None], t - births[:, None], repairing

    def down(t):
        weights, age_at_test, age, repairing = lives(t)
        return repairing + (weights * between(life, age_at_test, age)).sum(axis=0)

    def failing(t):
        weights, _, age, _ = lives(t)
        return (weights * density(life, age)).sum(axis=0)

    lump = component.test.cost * np.count_nonzero((tests > 0) & (tests <= end))
    breaks = (*tests, *(tests + repair))
    return Course(down, failing, lambda t: component.cost * failing(t), breaks, lump=lump)


def between(law, low, high):
    """The chance that a time is in (low, high], from the tail that keeps its digits."""
    return np.where(low < law.median(), law.cdf(high) - law.cdf(low), law.sf(low) - law.sf(high))


def log_survival(copy, t):
    """Of all its lives, each from its present age."""
    laws = [(life.law.scipy(), life.present_age) for life in copy.lives]
    return sum(law.logsf(age + t) - law.logsf(age) for law, age in laws)


def unrepaired(copy):
    """The first of its lives to end brings it down for good."""

    def failing(t, price=lambda mode: 1):
        laws = [(life.law.scipy(), life.present_age + t, price(life.mode)) for life in copy.lives]
        alive = log_survival(copy, t)
        with np.errstate(all="ignore"):
            rates = [cost * np.exp(law.logpdf(age) - law.logsf(age) + alive) for law, age, cost in laws]
        return np.where(np.isfinite(alive), sum(rates), 0)

    def spending(t):
        return failing(t, lambda mode: copy.option("cost", mode))

    return Course(lambda t: -np.expm1(log_survival(copy, t)), failing, spending, life_landmarks(copy))


def life_landmarks(copy):
    return tuple(x - life.present_age for life in copy.lives for x in landmarks(life.law))


def in_operating_time(copy):
    """The long run from the failures of each mode in an hour of service. Present ages are forgotten."""
    plan, down_time, outages, cost = copy.component.maintenance, 0, 0, 0
    if isinstance(plan, AgeReplacement) and copy.kijima:
        # Under minimal repair, the mean number of failures is the cumulative hazard.
        rates = [life.law.hazard(plan.age) / plan.age for life in copy.lives]
        cost = plan.cost / plan.age
        if plan.duration:
            down_time, outages = plan.duration.mean / plan.age, 1 / plan.age
    elif not (plan or copy.kijima):
        rates = [1 / life.law.mean for life in copy.lives]
    else:
        raise NoClosedForm
    for life, rate in zip(copy.lives, rates, strict=True):
        down_time += rate * copy.option("repair", life.mode).mean
        cost += rate * copy.option("cost", life.mode)
    rewards = np.array([down_time, outages + sum(rates), cost]) / (1 + down_time)
    return Course(*(lambda t, value=value: np.full_like(t, value) for value in rewards))


def ageing_course(copy, long_run):
    component, repairs = copy.component, [copy.option("repair", life.mode) for life in copy.lives]
    if long_run and all(repairs) and not component.test:
        return in_operating_time(copy)
    if not (long_run or any(repairs) or component.maintenance):
        return unrepaired(copy)
    raise NoClosedForm


def course(copy, end, long_run):
    component = copy.component
    if any(getattr(component, option) for option in AGEING):
        return ageing_course(copy, long_run)
    life, repair, plan, test = component.life, component.repair, component.maintenance, component.test
    if in_step(component) and not test:
        return clockwork(component, end)
    if test:
        if (
            not (plan or isinstance(life, Uniform | Shifted))
            and isinstance(repair, Fixed)
            and repair.mean < test.every
        ):
            return proof_tested(copy, end, long_run)
    elif long_run:
        if repair and (plan is None or isinstance(plan, AgeReplacement)):
            return renewal_reward(component)
    elif not (plan or repair):
        law = life.scipy()
        return Course(law.cdf, law.pdf, lambda t: component.cost * law.pdf(t), landmarks(life))
    elif not plan and isinstance(life, Exponential | Gamma) and isinstance(repair, Fixed):
        return alternating_renewal(component, end)
    raise NoClosedForm


def first_outage(copy, t):
    """The logarithm of the chance that a copy has not been down by t."""
    if not (plan := copy.component.maintenance):
        return log_survival(copy, t)
    if copy.component.age:
        raise NoClosedForm
    every = plan.age if isinstance(plan, AgeReplacement) else plan.every
    if plan.duration:
        return np.where(t < every, log_survival(copy, t), -np.inf)
    return np.where(t < every, 0, np.maximum(t // every, 1) * log_survival(copy, every)) + log_survival(
        copy, t % every
    )


# The plant.


def subsets(layout):
    """Each set of copies that can be down together, with a flag for each copy."""
    for flags in product([False, True], repeat=len(layout.copies)):
        yield set(compress(layout.copies, flags)), np.array(flags)[:, None]


def rates(layout, courses, t):
    """At the times t: the unavailability, the rocof, the cost rate and the production."""
    downs, failing = np.array([c.down(t) for c in courses]), [c.failing(t) for c in courses]
    unavailability, rocof, cost, production = np.zeros((4, len(t)))
    cost += sum(c.spending(t) for c in courses)
    for down, flags in subsets(layout):
        factors = np.where(flags, downs, 1 - downs)
        chance = factors.prod(axis=0)
        cost += chance * sum(s.description.down_cost for s in layout.sites if not works(s, down, {}))
        if not works(layout.top, down, {}):
            unavailability += chance
            continue
        if demand(layout) < math.inf:
            production += chance * min(output(layout.top, down, {}) / demand(layout), 1)
        for i, copy in enumerate(layout.copies):
            if not works(layout.top, down | {copy}, {}):
                rocof += failing[i] * np.delete(factors, i, axis=0).prod(axis=0)
    return np.array([unavailability, rocof, cost, production])


def totals(layout, courses, end):
    """The integrals of `rates` over [0, end], with what happens on dates."""
    nodes, weights = quadrature([x for c in courses for x in c.breaks], end)
    down_time, failures, cost, production = rates(layout, courses, nodes) @ weights
    for date in {date for c in courses for date in c.stops}:
        stopping = {copy for copy, c in zip(layout.copies, courses, strict=True) if date in c.stops}
        before = np.array([c.down(np.nextafter([date], 0)) for c in courses])
        for down, flags in subsets(layout):
            if works(layout.top, down, {}) and not works(layout.top, down | stopping, {}):
                failures += np.where(flags, before, 1 - before).prod()
    return np.array([down_time, failures, cost + sum(c.lump for c in courses), production])


def from_new(layout, t):
    courses = [course(copy, t, long_run=False) for copy in layout.copies]
    now = rates(layout, courses, np.array([t]))[:, 0]
    total = totals(layout, courses, t) / [t, 1, 1, t]
    names = ["unavailability", "rocof", "cost_rate", "production_availability"]
    names += ["mean_unavailability", "expected_failures", "expected_cost", "mean_production_availability"]
    return {(name, t): value for name, value in zip(names, [*now, *total], strict=True)}


def long_run(layout):
    periods = [period(copy.component) for copy in layout.copies]
    if any(length != int(length) for length in periods):
        raise NoClosedForm
    end = float(math.lcm(*map(int, periods)))
    means = totals(layout, [course(copy, end, long_run=True) for copy in layout.copies], end) / end
    names = ["unavailability", "rocof", "cost_rate", "production_availability"]
    return {(name, math.inf): value for name, value in zip(names, means, strict=True)}


def first_failure(layout, times):
    """For a series, or where no copy comes back: the plant has failed once enough copies have been down."""
    components = [copy.component for copy in layout.copies]
    series = not any(works(layout.top, {copy}, {}) for copy in layout.copies)
    is_repaired = any(life.copy.option("repair", life.mode) for life in layout.lives)
    if not series and (is_repaired or any(c.maintenance and c.maintenance.duration for c in components)):
        raise NoClosedForm

    def chance(t, up):
        logs = np.array([first_outage(copy, t) for copy in layout.copies])
        flagged = [flags for down, flags in subsets(layout) if works(layout.top, down, {}) == up]
        return sum(np.where(flags, -np.expm1(logs), np.exp(logs)).prod(axis=0) for flags in flagged)

    found = {("unreliability", t): chance(np.array([t]), up=False)[0] for t in times}
    ends = min(life.law.mean for life in layout.lives) * 2.0 ** np.arange(40)
    ends = ends[chance(ends, up=True) < TAIL]
    plans = [c.maintenance for c in components if c.maintenance]
    steps = {plan.age if isinstance(plan, AgeReplacement) else plan.every for plan in plans}
    if len(ends) and all(ends[0] / step < MOST_TERMS for step in steps):
        breaks = [x for copy in layout.copies for x in life_landmarks(copy)]
        for life in [life for life in layout.lives if life.copy.component.maintenance]:
            plan = life.copy.component.maintenance
            starts = np.arange(0, ends[0], plan.age if isinstance(plan, AgeReplacement) else plan.every)
            bends = [x for x in life.law.scipy().support() if x < math.inf]
            breaks += list(np.add.outer(starts, [0, *bends]).ravel())
        nodes, weights = quadrature(breaks, ends[0])
        found["mttf", None] = weights @ chance(nodes, up=True)
    return found


def is_covered(described):
    """Whether a description uses only the options in `COVERED`."""
    if isinstance(described, tuple):
        return all(map(is_covered, described))
    if isinstance(described, Law) or not is_dataclass(described):
        return True
    used = [f.name for f in fields(described) if getattr(described, f.name) != f.default]
    covered = COVERED.get(type(described), ())
    return all(name in covered and is_covered(getattr(described, name)) for name in used)


def values(plant, times):
    """The value of each measure that has a closed form, by its name and time."""
    layout, found = Layout(plant), {}
    if not is_covered(plant) or any(isinstance(life.law, Fixed) for life in layout.lives):
        return found
    for formula, *arguments in [*((from_new, t) for t in times), (long_run,), (first_failure, times)]:
        with suppress(NoClosedForm):
            found |= formula(layout, *arguments)
    return found
