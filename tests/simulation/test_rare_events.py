"""`Model.estimate` where its runs would not meet by themselves what matters most."""

import math
import types
import warnings

import numpy as np
import pytest
from scipy import stats

import relgraph as rg
from relgraph import Assembly, Component, Deterministic, Parallel, Series, Weibull
from relgraph.engines.guard import checked_estimate
from relgraph.engines.simulated import as_solution
from relgraph.simulation.estimation import sampling
from tests.support.stiff_plants import QUESTIONS, verdict

YEAR = 8760


def exponential(mean):
    return rg.Exponential(mean=mean)


def part(name, life, repair, **options):
    return Component(name, life=exponential(life), repair=exponential(repair), **options)


def down(life, repair):
    return repair / (life + repair)


def in_series(*chances):
    return -math.expm1(sum(math.log1p(-chance) for chance in chances))


def assert_estimated(source, exact, *question, rtol=0.1, **options):
    """Within twice an interval that is as narrow as was asked, on the small side of a probability."""
    found = rg.compile(source).estimate(*question, rtol=rtol, seed=1, **options)
    half = (found.high - found.low) / 2
    assert abs(found.value - exact) <= 2 * half, (found, exact)
    assert half <= 1.3 * rtol * (min(exact, 1 - exact) if exact < 1 else exact), (found, exact)


TRIP, FIRE = part("trip", 400, 0.003, cost=20), part("fire", 3e8, 9000, cost=4e8)
TRIP_DOWN, FIRE_DOWN = down(400, 0.003), down(3e8, 9000)
BOTH = in_series(TRIP_DOWN, FIRE_DOWN)


@pytest.mark.parametrize(
    ("question", "options", "exact"),
    [
        (("unavailability",), {}, BOTH),
        (("unavailability", 2e4), {}, in_series(TRIP_DOWN, FIRE_DOWN * -math.expm1(-2e4 / 9000))),
        (("mdt",), {}, BOTH * 400),
        (("cost_rate",), {}, 20 / 400 + 4e8 / 3e8),
        (("cost_rate", 100), {}, 20 / 400 + 4e8 / 3e8),
        (("expected_cost", 720), {"start": rg.STATIONARY}, 720 * (20 / 400 + 4e8 / 3e8)),
        (("frequency", "fire fails"), {}, 1 / 3e8),
        (("interval_reliability", math.inf, 0.002), {}, (1 - BOTH) * math.exp(-0.002 / 400)),
        (("mttr",), {"start": rg.STATIONARY}, (FIRE_DOWN * 9000 + TRIP_DOWN * 0.003) / BOTH),
        (("mission_reliability", 720), {"total": 719, "start": rg.STATIONARY}, 1 - FIRE_DOWN - 720 / 3e8),
    ],
)
def test_frequent_trips_do_not_hide_a_rare_fire(question, options, exact):
    assert_estimated(Series(TRIP, FIRE), exact, *question, **options)


def test_nor_in_a_state_graph_or_under_a_rule():
    graph = rg.compile(Series(TRIP, FIRE)).graph
    assert_estimated(graph, BOTH, "unavailability")
    assert_estimated(Assembly(TRIP, FIRE, up=lambda w: w["trip"] and w["fire"]), BOTH, "unavailability")
    model = rg.compile(graph)
    working = model.estimate("state_probabilities", rtol=0.1, seed=1)[model.states[0]]
    assert 1 - working.value == pytest.approx(BOTH, rel=0.2)


@pytest.mark.parametrize("long_job", [exponential(5000), Deterministic(5000)])
def test_a_rare_and_very_long_repair(long_job):
    repair = rg.Mixture([exponential(0.02), long_job], weights=[1 - 1e-5, 1e-5])
    assert_estimated(Component("p", life=exponential(200), repair=repair), down(200, 0.07), "unavailability")


def test_repairs_with_a_heavy_tail():
    life, repair = Weibull(shape=2, scale=1e4), rg.LogNormal(mu=1, sigma=2)
    pair = Parallel(Component("p", life=life, repair=repair, count=2))
    assert_estimated(pair, down(life.mean(), math.exp(3)) ** 2, "unavailability")


def test_a_rare_and_very_long_life():
    life = rg.Mixture([exponential(100), exponential(1e7)], weights=[1 - 1e-4, 1e-4])
    assert_estimated(Component("p", life=life), 1099.99, "mttf")


def test_a_product_of_events_that_are_each_not_rare():
    events = rg.And([rg.Event(f"e{k}", probability=0.1) for k in range(5)])
    assert_estimated(
        rg.FaultTree(rg.Or(TRIP, events)), in_series(TRIP_DOWN, 1e-5), "mean_unavailability", YEAR
    )


def test_a_tree_of_many_small_events_with_a_shared_one():
    supply = rg.Event("supply", probability=1e-9)
    trains = [rg.Or(supply, [rg.Event(f"e{j}{k}", probability=2e-4) for k in range(9)]) for j in range(3)]
    assert_estimated(rg.FaultTree(rg.And(trains)), 1e-9 + in_series(*[2e-4] * 9) ** 3, "unavailability", 0)


def test_a_fast_unit_beside_a_slow_one():
    pair = Parallel(part("fast", 100, 0.05), part("slow", 3e7, 6000))
    assert_estimated(
        Series(part("trip", 1e4, 1e-3), pair), 1e-7 + down(100, 0.05) * down(3e7, 6000), "unavailability"
    )


def test_a_harmless_disaster_that_holds_the_only_crew():
    """From the first trip on, the plant is down until the crew is free."""
    plant = Assembly(TRIP, Parallel(FIRE, part("wall", 1e12, 1)), crews=1)
    assert_estimated(plant, TRIP_DOWN + FIRE_DOWN * 9000 / 9400, "unavailability")


def test_a_shelf_that_is_rarely_empty():
    """The orders of a unit that is hardly ever down are Poisson, and it is down while there are three."""
    pump = Component(
        "pump", life=exponential(2e4), repair=Deterministic(0), spares=rg.Stock(2, lead_time=exponential(500))
    )
    weights = stats.poisson.pmf(range(4), 500 / 2e4)
    assert_estimated(
        Series(part("trip", 1e3, 1e-3), pump), 1e-6 + weights[3] / weights.sum(), "unavailability"
    )


def test_a_main_unit_that_rarely_waits_while_a_smaller_one_serves():
    main, spare = part("main", 1e8, 10, capacity=100), part("spare", 2e3, 1, capacity=50)
    assert_estimated(
        Series(rg.Standby(main, spare), TRIP), 1 - TRIP_DOWN - 0.5 * 2e3 / 1e8, "production_availability"
    )


def test_a_failure_that_matters_only_just_before_a_planned_outage():
    serviced = part("a", 1e12, 1, maintenance=rg.BlockReplacement(YEAR, duration=Deterministic(8)))
    plant = Series(part("trip", 5e4, 0.002), Parallel(serviced, part("b", 1e5, 8)))
    assert_estimated(plant, 4e-8 + 8 / YEAR * down(1e5, 8), "unavailability")


def replaced(life, age=500, name="pump", **options):
    policy = rg.AgeReplacement(age, duration=Deterministic(10))
    return Component(name, life=life, repair=exponential(24), maintenance=policy, **options)


def test_copies_that_start_in_step_drift_apart_in_the_long_run():
    pair = Parallel(replaced(Weibull(shape=4, scale=1e5), count=2))
    assert_estimated(
        Series(part("trip", 1e4, 1), pair), in_series(down(1e4, 1), down(500, 10) ** 2), "unavailability"
    )


def test_copies_that_cannot_fail_stay_in_step():
    found = rg.compile(Parallel(replaced(rg.Uniform(600, 900), count=2))).estimate("unavailability", seed=1)
    assert down(500, 10) in found


def test_a_long_mttf_waits_for_planned_outages_to_meet():
    life = Weibull(shape=3, scale=4e4)
    pair = rg.compile(Parallel(replaced(life, 7000, "a"), replaced(life, 6003.123, "b")))
    runs = pair.simulate(3e7, runs=500, seed=2)
    times = np.linspace(0, 3e7, 301)
    assert pair.estimate("mttf", rtol=0.1, seed=1).value == pytest.approx(
        np.trapezoid(runs.reliability(times).value, times), rel=0.25
    )


def test_a_service_level_from_the_long_run():
    life, repair = Weibull(shape=1.4, scale=5000), rg.LogNormal(mu=0, sigma=0.5)
    residual = stats.gamma.sf((800 / 5000) ** 1.4, 1 / 1.4) * (1 - down(life.mean(), repair.mean()))
    unit = Component("balancer", life=life, repair=repair)
    assert_estimated(
        unit, residual, "mission_reliability", 800, total=800 - 1e-6, start=rg.STATIONARY, rtol=0.05
    )


def test_a_tiny_chance_of_lasting():
    assert_estimated(Component("p", life=Weibull(shape=2, scale=100)), math.exp(-36), "reliability", 600)


def test_partial_tests_of_a_voted_function():
    test = rg.ProofTest(YEAR, coverage=0.9, full_every=10 * YEAR)
    sensors = part("sensor", 2e6, 8, count=3, test=test)
    model = rg.compile(Assembly(rg.KOutOfN(2, sensors), common_cause=[rg.BetaFactor(0.1, sensors)]))
    assert_estimated(model, model.unavailability(), "unavailability", rtol=0.05)


def test_a_rare_cost_is_ranked_and_summarised_by_simulation(monkeypatch):
    monkeypatch.setattr("relgraph.engines.registry.ENGINES", ())
    model = rg.compile(Series(TRIP, FIRE))
    table = model.sensitivity("cost_rate", simulate=True, rtol=0.02, seed=1)
    assert table.index[0] == "fire fails"
    assert table["elasticity"].iloc[0] == pytest.approx(-(4 / 3) / (4 / 3 + 0.05), abs=0.1)
    summary = model.summary(simulate=True)
    assert (summary["unavailability"], summary["cost_rate"]) == pytest.approx((BOTH, 4 / 3 + 0.05), rel=0.1)


def test_failures_that_come_in_rare_bursts_get_their_share(monkeypatch):
    monkeypatch.setattr("relgraph.engines.registry.ENGINES", ())
    model = rg.compile(
        Series(part("trip", 1e6, 1), Parallel(part("fast", 100, 0.05), part("slow", 3e7, 6000)))
    )
    shares = model.importance(simulate=True, rtol=0.03, seed=1)["failure_share"]
    assert shares["fast"] == pytest.approx(2 / 3, abs=0.06)


def test_a_seeded_estimate_is_the_same_at_any_deadline_or_warns(monkeypatch):
    model, ticks = rg.compile(Series(TRIP, FIRE)), iter(range(10**9))
    whole = model.estimate("unavailability", rtol=0.05, seed=1)
    clock = types.SimpleNamespace(monotonic=lambda: next(ticks))
    monkeypatch.setattr(sampling, "time", clock)
    monkeypatch.setattr("relgraph.simulation.options.time", clock)
    monkeypatch.setattr("relgraph.policy.time", clock)
    warned = []
    for deadline in 2 ** np.arange(12):
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = model.estimate("unavailability", rtol=0.05, seed=1, max_seconds=float(deadline))
        warned.append(bool(caught))
        assert warned[-1] or found == whole
    assert warned[0]
    assert not warned[-1]


def test_an_estimate_passes_the_guard():
    def estimate(*values, half):
        column = np.array(values)[:, None]
        return as_solution(rg.Estimate(column, 0 * column + half / 2, column - half, column + half))

    assert checked_estimate("mttf", np.array([math.inf]), estimate(5.0, half=9), math.inf).interval.low == 0
    with pytest.warns(rg.AccuracyWarning, match="cannot rise"):
        checked_estimate("reliability", np.array([1.0, 2.0]), estimate(0.5, 0.9, half=0.01), 1.0, trend=-1)


@pytest.mark.parametrize("seed", range(len(QUESTIONS)))
def test_random_stiff_plants(seed):
    outcome, line = verdict(seed, max_seconds=math.inf)
    assert outcome in ("covered", "just missed"), line


OK, OTHER = rg.State("ok", up=True), rg.State("other", up=True)
TRIPPED, OUT = rg.State("tripped", up=False), rg.State("out", up=False)


def graph(*transitions):
    """Frequent short trips, and more transitions."""
    trips = rg.Transition(OK, TRIPPED, exponential(2000)), rg.Transition(TRIPPED, OK, exponential(0.01))
    return rg.System(*trips, *(rg.Transition(*transition) for transition in transitions))


def test_a_battery_that_rarely_runs_out():
    mains = Weibull(shape=3, scale=10)
    source = graph(
        (OK, OTHER, exponential(500)),
        (OTHER, OK, mains),
        (OTHER, OUT, Deterministic(24)),
        (OUT, OK, Deterministic(9000)),
    )
    lost = 0.01 / 2000 + math.exp(-(2.4**3)) * 9000 / 500
    assert_estimated(source, lost / (1 + mains.mean() / 500), "unavailability")


def test_a_costly_replacement_that_a_part_rarely_lives_to_see():
    life = Weibull(shape=3, scale=1000)
    unit = Component(
        "x", life=life, repair=Deterministic(0), cost=1, maintenance=rg.AgeReplacement(2300, cost=3e6)
    )
    assert_estimated(unit, (1 + 3e6 * math.exp(-(2.3**3))) / life.mean(), "cost_rate")


def test_a_rare_share_that_depends_on_the_age():
    life, shares = Weibull(shape=2, scale=1000), {TRIPPED: lambda t: 1 - 1e-10 * t, OUT: lambda t: 1e-10 * t}
    back = [
        rg.Transition(state, OK, Deterministic(1), cost=cost) for state, cost in ((TRIPPED, 1), (OUT, 1e8))
    ]
    assert_estimated(
        rg.System(rg.Transition(OK, shares, life), back),
        (1 + 0.01 * life.mean()) / (life.mean() + 1),
        "cost_rate",
    )


def test_a_slow_clock_in_a_graph_is_not_new_in_the_long_run():
    wear = Weibull(shape=3, scale=1e7)
    worn = [rg.Transition(state, OUT, wear, clock="wear") for state in (OK, TRIPPED)]
    trips = rg.Transition(OK, TRIPPED, exponential(5000)), rg.Transition(TRIPPED, OK, exponential(0.1))
    source = rg.System(trips, worn, rg.Transition(OUT, OK, Deterministic(5000)))
    alone = in_series(down(5000, 0.1), down(wear.mean(), 5000))
    assert_estimated(source, alone, "unavailability")
    relay = rg.Component("relay", life=exponential(5000), repair=exponential(0.01))
    plant = rg.Series(relay, rg.Subsystem("vessel", source))
    assert_estimated(plant, in_series(down(5000, 0.01), alone), "unavailability")


def test_a_rare_regime_of_many_short_stays():
    source = graph(
        (OK, OTHER, exponential(1e9)),
        (OTHER, OK, exponential(1e5)),
        (OTHER, OUT, exponential(1000)),
        (OUT, OTHER, exponential(100)),
    )
    assert_estimated(source, 0.01 / 2000 + 1e-4 * 0.1, "unavailability")


def test_a_rare_move_to_a_state_that_lasts_for_long_or_for_ever():
    rare = OK, OTHER, exponential(2e9)
    assert_estimated(graph(rare, (OTHER, TRIPPED, exponential(1e10))), 2000 + 1e-6 * 1e10, "mttf")
    assert rg.compile(graph(rare)).estimate("mttf", seed=1).value == math.inf


@pytest.mark.parametrize(
    "lost",
    [
        part("valve", 5e5, 8, test=rg.ProofTest(YEAR, coverage=0.9999)),
        Component("vessel", life=rg.Weibull(shape=2, scale=1e9)),
    ],
)
def test_a_part_that_is_lost_at_last_is_lost_in_the_long_run(lost):
    assert rg.compile(Series(TRIP, lost)).estimate("unavailability", seed=1).low == 1
    pair = rg.compile(Parallel(TRIP, lost))
    assert_estimated(pair, TRIP_DOWN, "unavailability")
    assert_estimated(pair, -math.expm1(-10 / 400), "unreliability", 10, start=rg.STATIONARY)


def test_a_loss_that_is_too_slow_to_wait_for_is_doubted(monkeypatch):
    monkeypatch.setattr("relgraph.simulation.estimation.trials._MOST_BURN_IN", 2e4)
    valve = part("valve", 5e5, 8, test=rg.ProofTest(YEAR, coverage=0.9999))
    with pytest.warns(rg.AccuracyWarning, match="forgets its start too slowly"):
        rg.compile(Assembly(TRIP, valve, stop_when_down=True)).estimate(
            "unavailability", seed=1, max_seconds=0.3
        )


@pytest.mark.parametrize(("every", "duration"), [(YEAR + 1, None), (YEAR * 2**0.5, Deterministic(4))])
def test_calendars_that_the_runs_see_only_in_part_are_doubted(every, duration):
    valves = [
        part(name, 5e5, 8, test=rg.ProofTest(interval, duration=duration))
        for name, interval in zip("ab", (YEAR, every), strict=True)
    ]
    with pytest.warns(rg.AccuracyWarning, match="no short common period"):
        rg.compile(Parallel(valves)).estimate("unavailability", rtol=0.3, seed=1, max_seconds=1)


def test_the_long_run_waits_for_a_regime_that_lasts_ten_thousand_cycles():
    good, fix = rg.State("good", up=True), rg.State("fix", up=False)
    damaged, patch = rg.State("damaged", up=True), rg.State("patch", up=False)
    machine = rg.System(
        rg.Transition(good, fix, exponential(1000)),
        rg.Transition(fix, {good: 1 - 1e-4, damaged: 1e-4}, exponential(2)),
        rg.Transition(damaged, patch, exponential(100)),
        rg.Transition(patch, {damaged: 1 - 1e-4, good: 1e-4}, exponential(2)),
    )
    assert_estimated(machine, 2 / (1002 + 102), "rocof", rtol=0.2)


def test_a_replacement_that_ties_with_another_part_s_stop_is_doubted():
    def plant(first):
        hidden = part("a", 30, 2, test=rg.ProofTest(1000), maintenance=rg.BlockReplacement(24))
        stop = rg.BlockReplacement(24, duration=Deterministic(1), first=first)
        return Series(hidden, part("c", 1e4, 2, maintenance=stop))

    with pytest.warns(UserWarning, match="'a' is put right at once on a date on which 'c'"):
        rg.compile(plant(None))
    with warnings.catch_warnings(action="error"):
        rg.compile(plant(12))


def test_a_rare_regime_that_lasts_counts_within_a_finite_time():
    good, fix = rg.State("good", up=True), rg.State("fix", up=False)
    damaged, patch = rg.State("damaged", up=True), rg.State("patch", up=False)
    machine = rg.System(
        rg.Transition(good, fix, exponential(1000)),
        rg.Transition(fix, {good: 1 - 2e-4, damaged: 2e-4}, exponential(2)),
        rg.Transition(damaged, patch, exponential(1)),
        rg.Transition(patch, damaged, exponential(2)),
    )
    plant = Series(rg.Subsystem("machine", machine), part("trip", 500, 0.5))
    assert_estimated(plant, rg.compile(plant).mean_unavailability(YEAR), "mean_unavailability", YEAR)
