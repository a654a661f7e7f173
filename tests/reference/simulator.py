"""Histories of a plant, event by event. A timer's progress is the time that it has left."""

import math
import random
from typing import NamedTuple

import numpy as np

from tests.reference.layout import Layout, dates
from tests.reference.rules import State

# Times this close, as a share of the horizon, differ only by rounding: they are one instant.
INSTANT = 1e-12
# The spans at the start of a long run that are left out.
BURN_IN = 5


class Reading(NamedTuple):
    """A history at one time: whether the plant is down, and its totals so far."""

    down: bool
    down_time: float
    failures: int
    cost: float
    production: float


def history(layout, times, rng, seen):
    """A reading at each of the times, which rise. `seen` keeps what has been worked out for each state."""

    def look():
        if (key := state.key()) not in seen:
            seen[key] = state.is_up(), state.cost_rate(), state.production(), state.timers()
        return seen[key]

    def choose(chances):
        return 0 if chances[0] == 1 else rng.choices(range(len(chances)), chances)[0]

    def time_left(timer):
        return state.progress.get(timer) or timer.law.sample_beyond(state.age_of(timer), rng)

    state, readings = State(layout), []
    agenda = dates(layout.calendars, times[-1]) + [(time, None) for time in times]
    now = down_time = failures = cost = production = 0
    up, cost_rate, share, speeds = look()
    instant = INSTANT * times[-1]
    for date, planned in sorted(agenda, key=lambda entry: entry[0]):
        arrived = False
        while not arrived:
            timers = [(timer, speed, time_left(timer)) for timer, speed in speeds.items()]
            step = min(
                [date - now] + [left and left / speed for _, speed, left in timers if speed or not left]
            )

            now += step
            down_time += step * (not up)
            cost += step * cost_rate
            production += step * share

            state.progress, events = {}, []
            for timer, speed, left in timers:
                state.advance(timer, step * speed)
                if left <= (step + instant) * speed:
                    events.append((timer.event, timer.subject))
                else:
                    state.progress[timer] = left - step * speed
            if arrived := date - now <= instant:
                # "Tests come first, then block replacements, and then any other time that ends" on the date.
                now, events = date, (planned or []) + events
            cost += state.fire(events, choose)
            was_up = up
            up, cost_rate, share, speeds = look()
            failures += state.failures(was_up, up)
        if planned is None:
            readings.append(Reading(not up, down_time, failures, cost, production))
    return readings


def simulate(plant, times, runs, seed):
    """A `Reading` of arrays, with a row for each time and a column for each run."""
    layout, rng, seen = Layout(plant), random.Random(seed), {}
    histories = np.array([history(layout, times, rng, seen) for _ in range(runs)], dtype=float)
    return Reading(*histories.T)


def samples(plant, t, runs, seed):
    """For each measure at the time t, its value in each run."""
    down, down_time, failures, cost, production = (row[0] for row in simulate(plant, [t], runs, seed))
    return {
        ("unavailability", t): down > 0,
        ("unreliability", t): failures > 0,
        ("mean_unavailability", t): down_time / t,
        ("expected_failures", t): failures,
        ("expected_cost", t): cost,
        ("mean_production_availability", t): production / t,
    }


def long_run_samples(plant, span, batches, seed):
    """For each long-run measure, its mean over each span of one history, after a burn-in."""
    readings = simulate(plant, span * (BURN_IN + np.arange(batches + 1)), 1, seed)
    _, down_time, failures, cost, production = (np.diff(totals[:, 0]) / span for totals in readings)
    return {
        ("unavailability", math.inf): down_time,
        ("rocof", math.inf): failures,
        ("cost_rate", math.inf): cost,
        ("production_availability", math.inf): production,
    }
