"""`Model.estimate` against closed forms and the exact engines."""

import _thread
import math
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats

import relgraph as rg
from relgraph import (
    Assembly,
    Component,
    Deterministic,
    Exponential,
    KOutOfN,
    LogNormal,
    Parallel,
    Standby,
    Weibull,
)
from tests.support.models import model, past_every_engine, unit
from tests.support.simulated_models import random_ring

WEAR, REPAIR = Weibull(shape=2, scale=100), LogNormal(mu=2, sigma=0.5)
PAIR = rg.compile(
    Assembly(Parallel(Component("pump", life=WEAR, repair=REPAIR, count=2, cost=5)), crews=1, down_cost=9)
)
ALONE = unit(WEAR, REPAIR)
LONG_RUN = ["availability", "rocof", "cost_rate", "mttf", "mttr", "mut", "mdt", "mtbf"]


def crew(needed, count, life, repair):
    return rg.compile(
        Assembly(KOutOfN(needed, Component("u", life=life, repair=repair, count=count)), crews=1)
    )


def assert_near(estimate, exact, rtol):
    """Within twice the interval, which is as narrow as was asked."""
    half = (estimate.high - estimate.low) / 2
    assert np.all(np.abs(estimate.value - exact) <= 2 * half), (estimate, exact)
    assert np.all(half <= 1.2 * rtol * np.abs(exact))


@pytest.mark.parametrize(
    ("subject", "name", "arguments", "options"),
    [
        *((PAIR, name, (), {}) for name in LONG_RUN),
        *((PAIR, name, ([60, 200],), {}) for name in ["unavailability", "unreliability", "hazard", "rocof"]),
        (PAIR, "mean_unavailability", (200,), {}),
        (PAIR, "expected_failures", (200,), {}),
        (PAIR, "expected_cost", (math.inf,), {"discount": 0.01}),
        (PAIR, "frequency", ("pump fails",), {}),
        (PAIR, "expected_firings", ("pump repaired", 200), {}),
        (PAIR, "maintainability", ([2, 6],), {}),
        (PAIR, "interval_reliability", (100, 50), {}),
        (PAIR, "mttf", (), {"start": rg.STATIONARY}),
        (PAIR, "unreliability", (50,), {"start": rg.STATIONARY}),
        (ALONE, "mttr", (), {"start": rg.STATIONARY}),
        (ALONE, "reliability", (20,), {"age": 80}),
        (ALONE, "availability", (8,), {"start": ALONE.states[1]}),
        (ALONE, "interval_reliability", (math.inf, 30), {}),
        (ALONE, "mission_reliability", (200,), {"total": 185}),
        (ALONE, "mission_reliability", (200,), {"continuous": 100}),
        (ALONE, "transition_probabilities", (30,), {}),
        (ALONE, "sojourn_times", (ALONE.states[:1],), {}),
    ],
)
def test_every_measure_agrees_with_its_solver(subject, name, arguments, options):
    found = subject.estimate(name, *arguments, rtol=0.02, seed=1, **options)
    assert_near(found, np.asarray(getattr(subject, name)(*arguments, **options)), 0.02)


@pytest.mark.parametrize("options", [{}, {"clocks": True}, {"fixed": True}, {"clocks": True, "fixed": True}])
@pytest.mark.parametrize("seed", range(3, 6))
def test_random_graphs_agree_with_their_solvers_alone_and_as_subsystems(seed, options):
    ring = random_ring(seed, **options)
    for subject in (ring, rg.compile(Parallel(rg.Subsystem("ring", ring.graph, count=2)))):
        for question in [("unavailability",), ("cost_rate",), ("expected_failures", 9.7)]:
            found = subject.estimate(*question, rtol=0.05, seed=seed)
            assert abs(found.value - getattr(subject, question[0])(*question[1:])) < 4.5 * found.stderr


def test_mappings_and_pairs_have_an_estimate_for_each_value():
    chances = ALONE.estimate("state_probabilities", seed=1)
    assert_near(chances[ALONE.states[1]], REPAIR.mean() / (REPAIR.mean() + WEAR.mean()), 0.01)
    assert_near(ALONE.estimate("equivalent_rates", seed=1).repair_rate, 1 / REPAIR.mean(), 0.01)


@pytest.mark.parametrize(
    "repair",
    [Deterministic(50), LogNormal(mu=3.5, sigma=0.9), rg.Empirical([20, 30, 100]), stats.fisk(6, scale=40)],
)
def test_a_chance_of_1e_12_has_two_percent(repair):
    life = Weibull(shape=1.3, scale=4e5)
    down = repair.mean() / (life.mean() + repair.mean())
    disks = rg.compile(Parallel(Component("disk", life=life, repair=repair, count=3)))
    assert_near(disks.estimate("unavailability", rtol=0.02, seed=1), down**3, 0.02)


def test_a_rare_failure_of_a_standby_and_of_a_graph():
    quick = Component("a", life=Exponential(mean=1e5), repair=Deterministic(2), count=3)
    for source in (Assembly(Standby(quick, switch=1 - 1e-6), crews=1), Assembly(Parallel(quick), crews=1)):
        exact = rg.compile(source)
        for subject in (exact, rg.compile(exact.graph)):
            assert_near(
                subject.estimate("unreliability", 1e4, rtol=0.04, seed=1), exact.unreliability(1e4), 0.04
            )


@pytest.mark.parametrize(
    ("subject", "question"),
    [
        (crew(1, 3, Exponential(mean=3e4), LogNormal(mu=1, sigma=0.6)), ("unavailability",)),
        (crew(1, 3, Exponential(mean=3e4), LogNormal(mu=1, sigma=0.6)), ("unreliability", 1e4)),
        (crew(1, 2, Weibull(shape=2.2, scale=12_000), LogNormal(mu=3.65, sigma=0.67)), ("mttf",)),
        (PAIR, ("mttf",)),
        (PAIR, ("unavailability",)),
    ],
)
def test_the_intervals_cover_95_times_in_100(subject, question):
    exact, trials = getattr(subject, question[0])(*question[1:]), 60
    found = [subject.estimate(*question, rtol=0.2, seed=seed) for seed in range(trials)]
    assert sum(exact in own for own in found) >= stats.binom.ppf(0.002, trials, 0.95)
    # Nor are they needlessly wide.
    assert 0.55 < np.std([(own.value - exact) / own.stderr for own in found]) < 1.35


def test_a_start_that_is_slowly_forgotten_does_not_bias_the_long_run():
    subject = model(
        "new+ on+ off-",
        ("new", "on", Weibull(shape=3, scale=1e4)),
        ("on", "off", Exponential(mean=9)),
        ("off", "on", Deterministic(1)),
    )
    assert_near(subject.estimate("unavailability", seed=1), 0.1, 0.01)


def test_the_long_run_waits_for_a_spare_that_is_seldom_used_to_wear_out():
    main = Component("main", life=Exponential(mean=100), repair=Exponential(mean=1))
    plant = rg.compile(Standby(main, Component("spare", life=Exponential(mean=10))))
    assert_near(
        plant.estimate("mttf", start=rg.STATIONARY, rtol=0.03, seed=1), plant.mttf(start=rg.STATIONARY), 0.03
    )


@pytest.mark.filterwarnings("ignore:The estimate of mttr")
def test_an_outage_that_never_ends_counts_in_the_long_run():
    rate = Exponential(mean=1)
    subject = model(
        "new+ on+ off- lost-",
        ("new", {"on": 0.5, "lost": 0.5}, rate),
        ("on", "off", rate),
        ("off", "on", rate),
    )
    assert subject.estimate("mttr", start=rg.STATIONARY, seed=1, max_seconds=0.2).value == math.inf
    found = subject.estimate("maintainability", 1, start=rg.STATIONARY, rtol=0.1, seed=1)
    assert_near(found, -math.expm1(-1) / 3, 0.1)


def test_a_rate_counts_a_fixed_time_that_began_at_random():
    worn = model("new+ worn+ off-", ("new", "worn", Exponential(mean=10)), ("worn", "off", Deterministic(5)))
    t = np.array([8, 12])
    assert_near(worn.estimate("rocof", t, rtol=0.03, seed=1), np.exp((5 - t) / 10) / 10, 0.03)
    assert_near(worn.estimate("hazard", t, rtol=0.03, seed=1), 0.1, 0.03)


def test_a_rare_fate_counts_in_the_long_run():
    quick = Exponential(mean=1)
    subject = model(
        "new+ on+ off- lost-",
        ("new", {"on": 0.998, "lost": 0.002}, quick),
        ("on", "off", Exponential(mean=49)),
        ("off", "on", quick),
    )
    assert_near(subject.estimate("unavailability", rtol=0.03, seed=1), 0.002 + 0.998 / 50, 0.03)


def test_a_small_chance_of_surviving_is_not_left_to_splitting():
    found = PAIR.estimate("reliability", 2000, rtol=0.01, seed=1)
    assert_near(found, PAIR.reliability(2000), 0.01)


def test_a_mean_outage_is_not_taken_from_the_first_few_that_are_seen():
    plant = rg.compile(Parallel(Component("u", life=Exponential(mean=300), repair=REPAIR, count=3)))
    for seed in range(5):
        assert_near(plant.estimate("mdt", rtol=0.1, seed=seed), REPAIR.mean() / 3, 0.1)


def test_the_long_run_of_a_standby_waits_for_the_lives_in_service():
    units = Component("u", life=rg.Gamma(shape=2, scale=2000), repair=Exponential(mean=3), count=2)
    plant = rg.compile(Standby(units, dormant=Exponential(mean=50)))
    found = plant.estimate("unreliability", 900, start=rg.STATIONARY, rtol=0.05, seed=1)
    assert_near(found, plant.unreliability(900, start=rg.STATIONARY), 0.05)


def test_a_common_cause_may_call_for_a_switch_over_that_fails():
    a, b, c = (Component(name, life=Exponential(mean=4e4), repair=Exponential(mean=3)) for name in "abc")
    cause = [(Exponential(mean=1e4), ["a"])]
    plant = rg.compile(Assembly(Parallel(Standby(a, b, switch=0.8), c), common_cause=cause))
    assert_near(plant.estimate("rocof", rtol=0.03, seed=1), plant.rocof(), 0.03)


def test_planned_outages_count_among_the_ways_to_a_rare_failure():
    planned = rg.BlockReplacement(6, duration=Exponential(mean=0.5))
    serviced = Component("a", life=Exponential(mean=1e5), repair=Exponential(mean=1), maintenance=planned)
    plant = rg.compile(
        Parallel(serviced, Component("b", life=Exponential(mean=1e7), repair=Deterministic(1)))
    )
    assert_near(
        plant.estimate("mean_unavailability", 40, rtol=0.05, seed=1), plant.mean_unavailability(40), 0.05
    )


def test_runs_that_all_agree_leave_room_for_a_rare_one_that_does_not():
    limited = model("on+ off-", ("on", "off", Deterministic(6)), ("on", "off", Exponential(mean=1e7)))
    assert -1e7 * math.expm1(-6e-7) in limited.estimate("mttf", seed=1)


def test_a_thousand_components_with_one_crew():
    units = [Component(f"u{i}", life=Exponential(mean=2e4), repair=Exponential(mean=10)) for i in range(1000)]
    plant = rg.compile(Assembly(KOutOfN(997, units), crews=1))
    weights = np.cumprod([1, *((1000 - k) * 10 / 2e4 for k in range(1000))])
    assert plant.check().findings == ()
    assert_near(plant.estimate("unavailability", rtol=0.05, seed=1), weights[4:].sum() / weights.sum(), 0.05)


def test_a_seed_gives_one_answer_on_any_executor():
    subject = crew(1, 2, Weibull(shape=2, scale=1e4), REPAIR)
    alone = subject.estimate("unavailability", seed=3)
    assert alone != subject.estimate("unavailability", seed=4)
    for executor in (ThreadPoolExecutor(1), ProcessPoolExecutor(1, get_context("spawn"))):
        with executor:
            assert subject.estimate("unavailability", seed=3, executor=executor) == alone


def test_running_out_of_time_warns_and_gives_what_there_is():
    with pytest.warns(rg.AccuracyWarning, match="ran out of time.*max_seconds"):
        found = PAIR.estimate("unavailability", rtol=1e-6, seed=1, max_seconds=0.2)
    assert abs(found.value - PAIR.unavailability()) < 5 * found.stderr


def test_ctrl_c_stops_it():
    # A process that was started in the background ignores the signal.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    PAIR.estimate("availability", 1000, rtol=0.5)
    threading.Timer(0.2, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        PAIR.estimate("unavailability", rtol=1e-7, max_seconds=30)


@pytest.mark.parametrize(
    ("arguments", "options", "text"),
    [
        (("mtf",), {}, "Did you mean 'mttf'"),
        (("reliability",), {}, "do not fit reliability"),
        (("mttf",), {"rtol": 2}, "rtol is 2"),
        (("mttf",), {"max_seconds": -1}, "max_seconds is -1"),
        (("frequency", "pump fail"), {}, "Did you mean 'pump fails'"),
    ],
)
def test_bad_arguments_are_named(arguments, options, text):
    with pytest.raises(rg.ArgumentError, match=text):
        PAIR.estimate(*arguments, **options)


def test_an_estimate_is_scaled_and_shifted():
    found = PAIR.estimate("availability", seed=1)
    lost = 100 * (1 - found)
    assert (float(lost), lost.low, lost.stderr) == pytest.approx(
        (100 - 100 * found.value, 100 - 100 * found.high, 100 * found.stderr)
    )


def test_a_summary_marks_what_it_simulates():
    summary = rg.compile(past_every_engine()).summary(simulate=True)
    assert summary["mdt"] == pytest.approx(summary["unavailability"] / summary["rocof"], rel=0.05)
    assert str(summary).count("simulated: ") == len(summary.rows)


def test_simulated_elasticities_hold_the_solved_ones(monkeypatch):
    exact = PAIR.sensitivity("unavailability")["elasticity"]
    monkeypatch.setattr("relgraph.engines.registry.ENGINES", ())
    table = rg.compile(PAIR).sensitivity("unavailability", simulate=True, seed=1).loc[exact.index]
    half = (table["high"] - table["low"]) / 2
    assert ((table["elasticity"] - exact).abs() < 2 * half).all()
    assert (half < 0.1).all()
