"""Total missions where one repair runs on through a long queue, against a Markov chain of its phases."""

import numpy as np
import pytest
from scipy import linalg, sparse, stats

import relgraph as rg
from relgraph.solvers.renewal import alternation

# The shape is too far from 2 to be given phases, and too near to matter.
NEARLY_ERLANG = rg.Gamma(shape=2 + 1e-11, rate=0.5)


def chance_of_up_time(rates, up, start, window, required):
    """By uniformisation (de Souza e Silva and Gail, 1986): k of n + 1 spacings add up to a beta variable."""
    leaving = rates.sum(axis=1)
    speed = leaving.max()
    step = (rates / speed + sparse.diags_array(1 - leaving / speed)).T.tocsr()
    steps = int(stats.poisson.isf(1e-15, speed * window)) + 1
    chances, total = np.zeros((len(up), steps + 2)), 0.0
    chances[:, 0] = start
    for n, weight in enumerate(stats.poisson.pmf(np.arange(steps + 1), speed * window)):
        chances[up] = np.roll(chances[up], 1, axis=1)
        total += weight * (
            chances.sum(axis=0) @ stats.binom.cdf(np.arange(steps + 2) - 1, n, required / window)
        )
        chances = step @ chances
    return total


def as_phases(count, needed, failure, stages, speed):
    """Units with one crew and an Erlang repair. State 0 has no failure, and then come the stages for each."""
    rates = sparse.lil_array((1 + count * stages,) * 2)
    rates[0, 1] = count * failure
    for failed in range(1, count + 1):
        for stage in range(stages):
            state = 1 + (failed - 1) * stages + stage
            rates[state, state + 1 if stage + 1 < stages else max(state - 2 * stages + 1, 0)] = speed
            if failed < count:
                rates[state, state + stages] = (count - failed) * failure
    return rates.tocsr(), np.arange(rates.shape[0]) <= (count - needed) * stages


def one_crew(count, needed, failure, repair):
    units = rg.Component("unit", life=rg.Exponential(rate=failure), repair=repair, count=count)
    return rg.compile(rg.Assembly(rg.KOutOfN(needed, units), crews=1))


@pytest.mark.parametrize(
    ("count", "needed", "failure", "required"),
    [(100, 98, 1e-3, 97), (100, 95, 2e-3, 70), (14, 6, 0.05, 60)],
    ids=["short queue", "long outages", "overloaded crew"],
)
def test_the_chance_of_enough_up_time_is_that_of_the_phases(count, needed, failure, required):
    rates, up = as_phases(count, needed, failure, 2, 0.5)
    exact = chance_of_up_time(rates, up, np.eye(1, len(up))[0], 100, required)
    solved = one_crew(count, needed, failure, NEARLY_ERLANG)
    assert solved.mission_reliability(100, total=required) == pytest.approx(exact, abs=1e-9)


def test_a_mission_in_the_long_run_starts_from_the_balance_of_the_phases():
    rates, up = as_phases(5, 3, 0.03, 2, 0.5)
    start = linalg.null_space((rates.toarray() - np.diag(rates.sum(axis=1))).T)[:, 0]
    exact = chance_of_up_time(rates, up, start / start.sum(), 50, 46)
    solved = one_crew(5, 3, 0.03, NEARLY_ERLANG)
    assert solved.mission_reliability(50, total=46, start=rg.STATIONARY) == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize("repair", [rg.Deterministic(4), rg.Uniform(3, 4.5)], ids=repr)
def test_a_repair_with_breaks_gives_the_same_on_a_grid_as_by_parlett_s_formula(repair, monkeypatch):
    found = []
    for least_work in (0, np.inf):
        monkeypatch.setattr(alternation, "_LEAST_WORK_WITH_BREAKS", least_work)
        found.append(one_crew(4, 3, 0.02, repair).mission_reliability(100, total=98.3))
    assert found[0] == pytest.approx(found[1], abs=1e-9)
