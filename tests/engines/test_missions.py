import math
import re

import numpy as np
import pytest
from scipy import stats

import relgraph as rg
from relgraph import Deterministic, Exponential, Gamma, LogNormal, Uniform, Weibull
from tests.support.models import model, parallel_one_crew, unit
from tests.support.oracles import gamma_cdf


def gamma_total(life, repair, rate, window, required, fixed=(0, 0)):
    """Sum over the number of failures before the required up time is reached."""
    n = np.arange(2000)
    failed = gamma_cdf(n * life, rate * (required - n * fixed[0]) - (0 if life else 1e-12))
    repaired = gamma_cdf(n * repair, rate * (window - required - n * fixed[1]) + (0 if repair else 1e-10))
    return float(-np.diff(failed) @ repaired[:-1])


@pytest.mark.parametrize(
    ("life", "repair", "rate", "window"),
    [(0.3, 0.02, 1, 10), (2.5, 0.5, 0.1, 300), (665.3, 9.1, 180, 40), (100.5, 0.5, 0.25, 8760)],
)
def test_the_whole_distribution_of_up_time(life, repair, rate, window):
    required = window * np.array([0.001, 1 / math.e, 0.985, 0.995, 0.9999])
    exact = [gamma_total(life, repair, rate, window, x) for x in required]
    solved = unit(Gamma(shape=life, rate=rate), Gamma(shape=repair, rate=rate))
    assert solved.mission_reliability(window, total=required) == pytest.approx(exact, abs=1e-8)


def test_a_yearly_service_level_with_a_fixed_repair():
    required = 8760 - np.array([43.8, 40, 39.999])
    exact = [gamma_total(1, 0, 5e-4, 8760, x, (0, 8)) for x in required]
    solved = unit(Exponential(rate=5e-4), Deterministic(8))
    assert solved.mission_reliability(8760, total=required) == pytest.approx(exact, abs=1e-8)


def test_up_time_that_is_reached_just_as_a_fixed_life_ends():
    required = [8, 16, 16.1]
    exact = [gamma_total(0, 1.5, 0.2, 30, x, (8, 0)) for x in required]
    solved = unit(Deterministic(8), Gamma(shape=1.5, rate=0.2))
    assert solved.mission_reliability(30, total=required) == pytest.approx(exact, abs=1e-8)


def test_kinks_on_both_axes():
    solved = unit(stats.gamma(1, loc=20, scale=5), stats.gamma(1.5, loc=1, scale=5))
    exact = [gamma_total(1, 1.5, 0.2, 100, x, (20, 1)) for x in (60, 80, 97)]
    assert solved.mission_reliability(100, total=[60, 80, 97]) == pytest.approx(exact, abs=1e-8)
    periodic = unit(Deterministic(10), Deterministic(2))
    assert periodic.mission_reliability(36, total=[30, 30.5]) == pytest.approx([1, 0], abs=1e-8)
    assert periodic.mission_reliability(36, continuous=[10, 10.001]) == pytest.approx([1, 0], abs=1e-8)


@pytest.mark.parametrize("requirement", ["continuous", "total"])
def test_requirements_of_nothing_of_everything_and_of_too_much(requirement):
    solved = unit(Weibull(shape=2, scale=100), LogNormal(mu=1, sigma=1))
    values = solved.mission_reliability(50, **{requirement: [[51, 0], [50, np.inf]]})
    assert values == pytest.approx(np.array([[0, 1], [math.exp(-0.25), 0]]))
    assert solved.mission_reliability(0, **{requirement: 0}, start="off") == 1


@pytest.mark.parametrize("requirement", ["continuous", "total"])
def test_a_spell_through_several_up_states_counts_as_one(requirement):
    repair, given = Uniform(1, 3), {requirement: [2, 7.7]}
    stages = model(
        "a+ b+ c-",
        ("a", "b", Gamma(shape=0.5, rate=1)),
        ("b", "c", Gamma(shape=3.2, rate=1)),
        ("c", "a", repair),
    )
    whole = unit(Gamma(shape=3.7, rate=1), repair)
    assert stages.mission_reliability(12, **given) == pytest.approx(
        whole.mission_reliability(12, **given), abs=2e-8
    )


@pytest.mark.parametrize("required", [30, 45, 60])
def test_an_unbroken_spell_with_a_fixed_repair_has_its_series(required):
    """Inclusion and exclusion over the failed spells, each an exponential life cut at the requirement."""
    rate, repair, window = 0.02, 5, 100
    lasts = math.exp(-rate * required)
    exact = lasts * sum(
        math.comb(n, k) * (-lasts) ** k * gamma_cdf(n, rate * (window - required - n * repair - k * required))
        for n in range(21)
        for k in range(n + 1)
    )
    solved = unit(Exponential(rate=rate), Deterministic(repair))
    assert solved.mission_reliability(window, continuous=required) == pytest.approx(exact, abs=1e-8)


def test_failure_that_is_not_certain():
    solved = model(
        "a+ safe+ lost-", ("a", "safe", Exponential(rate=0.3)), ("a", "lost", Exponential(rate=0.1))
    )
    exact = 1 + 0.25 * math.expm1(-0.4 * 6)
    assert solved.mission_reliability(10, continuous=6) == pytest.approx(exact, abs=1e-8)
    assert solved.mission_reliability(10, total=6) == pytest.approx(exact, abs=1e-8)


def test_an_instant_outage_breaks_a_spell_but_costs_no_up_time():
    blink = unit(Exponential(rate=0.1), Deterministic(0))
    assert blink.mission_reliability(10, total=10) == pytest.approx(1, abs=1e-8)
    assert blink.mission_reliability(10, continuous=8) == pytest.approx(math.exp(-0.8) * 1.2, abs=1e-8)


@pytest.mark.parametrize("repair", [Deterministic(10), Uniform(5, 15)], ids=repr)
def test_a_repair_that_runs_on_into_the_outage_agrees_with_simulation(repair):
    pair = parallel_one_crew(0.03, repair)
    simulated = pair.simulate(100, runs=200_000, seed=4)
    for requirement, required in (("total", 90), ("total", 97), ("continuous", 60)):
        estimate = simulated.mission_reliability(**{requirement: required})
        assert (
            abs(pair.mission_reliability(100, **{requirement: required}) - estimate.value)
            < 4 * estimate.stderr
        )


def test_a_mission_across_a_calendar_warns_with_an_error_that_holds():
    inspection = {"clock": "inspection"}
    inspected = model(
        "on+ off-",
        ("on", "off", Exponential(rate=1)),
        ("off", "on", Exponential(rate=1)),
        ("on", "on", Deterministic(3), inspection),
        ("off", "on", Deterministic(3), inspection),
    )
    with pytest.warns(rg.AccuracyWarning, match="estimated error") as caught:
        value = inspected.mission_reliability(10, continuous=2)
    error = float(re.search(r"estimated error of (\S+),", str(caught[0].message))[1])
    simulated = inspected.estimate("mission_reliability", 10, continuous=2, rtol=0.005, seed=1)
    assert abs(value - simulated.value) < error + 4 * simulated.stderr
