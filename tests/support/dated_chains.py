"""Small Markov chains with jumps at dates, stepped on their joint states. It shares no code with relgraph.

There is no quadrature, and nothing is subtracted, so short outages and tiny values keep their digits.
"""

import functools
import itertools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np


class Part(NamedTuple):
    """It starts in state 0. Each of `dates` is a first date, an interval, and where it sends some states."""

    up: tuple
    rates: dict
    dates: tuple = ()


def repaired(life, repair):
    return Part((1, 0), {(0, 1): 1 / life, (1, 0): 1 / repair})


def struck(life, repair, every):
    """A fixed common cause fails it."""
    return repaired(life, repair)._replace(dates=((every, every, {0: 1}),))


def proof_tested(life, every, delays, first=None):
    """A failure that is found goes through exponential `delays`, such as a lead time and a repair."""
    rates = {(2 + k, (3 + k) % (2 + len(delays))): 1 / mean for k, mean in enumerate(delays)}
    date = first or every, every, {1: 2 if delays else 0}
    return Part((1, 0, *[0] * len(delays)), {(0, 1): 1 / life, **rates}, (date,))


def replaced(life, repair, every, duration, is_fixed=False):
    """Block replacement."""
    rates, dates = repaired(life, repair).rates, [(every, every, {0: 2})]
    if is_fixed:
        return Part((1, 0, 0), rates, (*dates, (every + duration, every, {2: 0})))
    return Part((1, 0, 0), {**rates, (2, 0): 1 / duration}, tuple(dates))


def clockwork(up, down):
    return Part((1, 0), {}, ((up, up + down, {0: 1}), (up + down, up + down, {1: 0})))


def _exact(time):
    return Fraction(f"{time:.13g}")


class Chain:
    """The system works while `works` is true of whether each part does."""

    def __init__(self, parts, works, discount=0.0):
        self._parts, self._discount = parts, discount
        self._states = list(itertools.product(*(range(len(part.up)) for part in parts)))
        self._number = {state: k for k, state in enumerate(self._states)}
        verdicts = [works([part.up[x] for part, x in zip(parts, s, strict=True)]) for s in self._states]
        self._up, size = np.array(verdicts, dtype=bool), len(verdicts)
        # Two more columns add up the down time and the failures.
        self._rates = np.zeros((size + 2, size + 2))
        for state, k in self._number.items():
            for p, part in enumerate(parts):
                for (src, dst), rate in part.rates.items():
                    if state[p] == src:
                        self._rates[k, self._number[(*state[:p], dst, *state[p + 1 :])]] += rate
        within = self._rates[:size, :size]
        self._leaving = np.append(within.sum(axis=1) + discount, [0, 0])
        self._rates[:size, -2:] = np.column_stack([~self._up, self._up * (within @ ~self._up)])
        self._flow, self._jump = functools.cache(self._exponential), functools.cache(self._at_date)

    def totals(self, t):
        """The down time and the number of failures up to t."""
        return self._across(Fraction(0), _exact(t))[0, -2:]

    def long_run(self):
        """The unavailability and the rate of failures."""
        intervals = [_exact(every) for part in self._parts for _, every, _ in part.dates]
        ticks = math.lcm(*(every.denominator for every in intervals))
        period = Fraction(math.lcm(*(int(every * ticks) for every in intervals)), ticks)
        step = self._across(2 * period, 3 * period)
        late = step[:-2, :-2]
        for _ in range(60):
            late = late @ late
            late /= late.sum(axis=1, keepdims=True)
        return late[0] @ step[:-2, -2:] / float(period)

    def _across(self, now, end):
        due = {}
        for p, part in enumerate(self._parts):
            for k, (first, every, _) in enumerate(part.dates):
                first, every = _exact(first), _exact(every)
                for n in range(max((now - first) // every + 1, 0), (end - first) // every + 1):
                    due.setdefault(first + n * every, []).append((p, k))
        step = np.eye(len(self._rates))
        for date in sorted(due):
            step, now = step @ self._flow(date - now) @ self._jump(tuple(due[date])), date
        return step @ self._flow(end - now)

    def _at_date(self, due):
        jump = np.diag([0.0] * len(self._states) + [1.0, 1.0])
        for state, k in self._number.items():
            after = list(state)
            for p, date in due:
                after[p] = self._parts[p].dates[date][2].get(after[p], after[p])
            target = self._number[tuple(after)]
            jump[k, target], jump[k, -1] = 1, self._up[k] > self._up[target]
        return jump

    def _exponential(self, time):
        fastest, time = self._leaving.max(), float(time)
        halvings = max(math.ceil(math.log2(max(fastest * time, 1))), 0)
        moves = (self._rates + np.diag(fastest - self._leaving)) * time / 2**halvings
        term = flow = np.eye(len(moves), dtype=np.longdouble)
        for k in range(1, 25):
            term = term @ moves / k
            flow = flow + term
        flow /= flow[-1, -1]
        for _ in range(halvings):
            flow = flow @ flow
        return flow.astype(float)
