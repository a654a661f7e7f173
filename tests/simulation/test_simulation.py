"""The simulator against closed forms and the solvers."""

import math
import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import sparse, stats

import relgraph as rg
from relgraph import Deterministic, Exponential, Gamma, State, System, Transition, Uniform, Weibull
from relgraph.errors import ArgumentError
from tests.support.assertions import assert_agrees
from tests.support.simulated_models import pair, random_ring, unit_with_costs

MARKOV = unit_with_costs(Exponential(rate=1), Exponential(rate=3), down_cost=4, failure_cost=2)


def test_markov_unit_matches_closed_forms_at_any_times():
    sim, t = MARKOV.simulate(5, runs=40_000, seed=1), np.array([[5, 0.137], [math.e, 0.137]])
    down_time = t / 4 - -np.expm1(-4 * t) / 16
    assert_agrees(sim.availability(t), 0.75 + 0.25 * np.exp(-4 * t))
    assert_agrees(sim.unavailability(t), -np.expm1(-4 * t) / 4)
    assert_agrees(sim.state_probabilities(t)["down"], -np.expm1(-4 * t) / 4)
    assert_agrees(sim.reliability(t), np.exp(-t))
    assert_agrees(sim.unreliability(t), -np.expm1(-t))
    assert_agrees(sim.mean_availability(t), 1 - down_time / t)
    assert_agrees(sim.expected_failures(t), t - down_time)
    assert_agrees(sim.expected_firings("fix", t), 3 * down_time)
    assert_agrees(sim.cost_rate(t), (4 * down_time + 2 * (t - down_time)) / t)
    assert_agrees(sim.interval_reliability(1, [0, 0.5]), (0.75 + 0.25 * math.exp(-4)) * np.exp([0, -0.5]))
    discounted = 2.5 * -np.expm1(-0.3 * t) / 0.3 - 0.5 * -np.expm1(-4.3 * t) / 4.3
    assert_agrees(sim.expected_cost(t, discount=0.3), discounted)


@pytest.mark.parametrize("seed", range(9))
def test_random_models_agree_with_the_solvers(seed):
    model = random_ring(seed, clocks=seed % 3 == 2, fixed=seed in (1, 3, 5))
    begin = [{}, {"start": rg.STATIONARY}, {"start": "s1", "age": 0.4}][(seed + seed // 3) % 3]
    begin = {} if model.kind == "markov-regenerative" and "age" not in begin else begin
    sim, t = model.simulate(6, runs=20_000, seed=seed, **begin), [2.2, 6]
    for measure in ("availability", "reliability", "expected_failures", "mean_availability", "expected_cost"):
        assert_agrees(getattr(sim, measure)(t), getattr(model, measure)(t, **begin))


def test_missions_agree_with_the_solvers():
    model = unit_with_costs(Weibull(shape=2, scale=10), Gamma(shape=2, scale=1))
    sim = model.simulate(40, runs=20_000, seed=2)
    assert_agrees(sim.mission_reliability(total=[30, 34]), model.mission_reliability(40, total=[30, 34]))
    assert_agrees(sim.mission_reliability(25, continuous=12), model.mission_reliability(25, continuous=12))
    for kind in ("total", "continuous"):
        assert sim.mission_reliability(8, **{kind: [0, 8, 9]}).value.tolist() == [
            1,
            sim.reliability(8).value,
            0,
        ]


def test_two_running_clocks_match_the_product_of_their_units():
    lives = [Weibull(shape=2, scale=3), Weibull(shape=1.5, scale=2)]
    repairs = [rg.LogNormal(mu=0, sigma=0.5), Deterministic(1)]
    model, t = pair(lives, repairs), [2.5, 7.3]
    assert model.kind == "general"
    each = [
        unit_with_costs(life, repair).unavailability(t) for life, repair in zip(lives, repairs, strict=True)
    ]
    assert_agrees(model.simulate(8, runs=30_000, seed=3).unavailability(t), each[0] * each[1])


def test_replacement_restarts_a_clock_that_would_run_on():
    wear = Transition("a", "a", Deterministic(1), clock="wear", name="wear")
    swap = Transition("a", "a", Exponential(rate=1), name="swap")
    system = System(State("a", up=True), wear, swap, rg.GeometricRenewal(1, 1, 0, replacements=[swap]))
    sim = rg.compile(system).simulate(1, runs=20_000, seed=4)
    assert_agrees(sim.expected_firings("wear"), math.exp(-1))


def test_large_sparse_chain_is_a_poisson_count():
    size = 50_000
    generator = sparse.diags([np.ones(size - 1), np.append(-np.ones(size - 1), 0)], [1, 0])
    model = rg.compile(rg.from_generator(generator, up=np.arange(size) < 50))
    assert_agrees(model.simulate(50, seed=5).reliability(), stats.poisson(50).cdf(49))


def test_chain_with_edges_out_of_order_a_final_state_and_a_mixed_start():
    states = [
        State("c", up=False, cost=2, initial=0.2),
        State("end", up=False),
        State("a", up=True, initial=0.8),
    ]
    rates = [("a", "c", 1), ("c", "end", 0.5), ("a", "a", 2), ("c", "a", 3), ("a", "end", 0.1)]
    jumps = [
        Transition(src, dst, Exponential(rate=rate), cost=rate, name=src + dst) for src, dst, rate in rates
    ]
    model, t = rg.compile(System(states, jumps)), [0.3, 2]
    sim = model.simulate(2, runs=20_000, seed=1)
    assert_agrees(sim.expected_cost(t), model.expected_cost(t))
    for state, chance in sim.state_probabilities(t).items():
        assert_agrees(chance, model.state_probabilities(t)[state])
    for jump in jumps:
        assert_agrees(sim.expected_firings(jump, t), model.expected_firings(jump, t))
        assert_agrees(
            model.estimate("expected_firings", jump, 2, rtol=0.1, seed=1), model.expected_firings(jump, 2)
        )


def test_stationary_start_is_part_way_through_a_stay():
    sim = unit_with_costs(Deterministic(3), Uniform(0, 2)).simulate(
        2, runs=20_000, seed=6, start=rg.STATIONARY
    )
    assert_agrees(sim.reliability([0, 1, 2]), [1, 2 / 3, 1 / 3])
    assert_agrees(sim.availability([0, 0.7, 2]), 0.75)
    assert_agrees(sim.interval_reliability(0, 1), 0.5)


def test_stationary_start_draws_a_branch_by_the_time_that_it_takes_up():
    ways = (
        Transition("up", "down", Deterministic(1), p=0.9, name="short"),
        Transition("up", "down", Deterministic(91), p=0.1, name="long"),
    )
    back = Transition("down", "up", Deterministic(10))
    model = rg.compile(System(State("up", up=True), State("down", up=False), *ways, back))
    sim = model.simulate(1, runs=20_000, seed=1, start=rg.STATIONARY)
    # A cycle takes 20, and has 0.9 short stays and 0.1 long ones.
    assert_agrees(sim.expected_firings("short"), 0.9 / 20)
    assert_agrees(sim.expected_firings("long"), 0.1 / 20)
    assert_agrees(sim.availability([0, 1]), 0.5)


def test_stationary_start_needs_no_burn_in_however_slowly_the_model_forgets():
    flicker = Transition("up", "up", Deterministic(1), name="flicker")
    slow = [
        Transition(a, b, Exponential(mean=mean))
        for a, b, mean in [("up", "down", 3e12), ("down", "up", 1e12)]
    ]
    model = rg.compile(System(State("up", up=True), State("down", up=False), flicker, *slow))
    sim = model.simulate(0.5, seed=1, start=rg.STATIONARY)
    assert_agrees(sim.availability(), 0.75)
    assert_agrees(sim.expected_firings("flicker"), 0.75 * 0.5)


def test_of_two_overdue_timers_the_earlier_fires():
    states = State("up", up=True), State("late", up=False), State("early", up=False)
    jumps = Transition("up", "late", Deterministic(3)), Transition("up", "early", Deterministic(2))
    model = rg.compile(System(states, jumps, Transition("up", "up", Weibull(shape=2, scale=9))))
    assert model.simulate(1, runs=5, age=4).state_probabilities(0)["early"].value == 1


def test_shares_are_taken_at_the_age_of_the_timer_that_wins():
    shares = {"a": lambda t: t / 100, "b": lambda t: 1 - t / 100}
    race = Transition("new", shares, Uniform(0, 100)), Transition("new", "b", Deterministic(40))
    model = rg.compile(System(State("new", up=True), State("a", up=False), State("b", up=True), race))
    assert_agrees(model.simulate(99, seed=1).unreliability(), 40**2 / 2 / 100**2)
    assert_agrees(model.simulate(99, seed=1, age=20).unreliability(), (40**2 - 20**2) / 2 / 100 / 80)


def test_a_stationary_start_has_clocks_under_way():
    ring = random_ring(2, clocks=True)
    sim = ring.simulate(1, runs=20_000, seed=1, start=rg.STATIONARY)
    assert_agrees(sim.availability([0, 1]), ring.availability())
    assert_agrees(sim.reliability(1), ring.reliability(1, start=rg.STATIONARY))


def test_age_conditions_the_timer_and_must_be_reachable():
    sim = unit_with_costs(Weibull(shape=2, scale=1), Deterministic(1)).simulate(
        0.1, seed=7, start="up", age=4
    )
    assert_agrees(sim.reliability(), math.exp(4**2 - 4.1**2))
    with pytest.raises(ArgumentError, match="does not last that long"):
        unit_with_costs(Uniform(1, 3), Deterministic(1)).simulate(1, start="up", age=3)


def test_race_of_tiny_times_is_fair_late_in_a_run():
    tiny = Gamma(shape=0.04, rate=1)
    states = [State("wait", up=True), State("race", up=True), State("a", up=True), State("b", up=False)]
    jumps = [Transition("wait", "race", Deterministic(1e6)), *(Transition("race", end, tiny) for end in "ab")]
    sim = rg.compile(System(states, jumps)).simulate(2e6, seed=8)
    assert_agrees(sim.availability(), 0.5)
    assert sim.state_probabilities(1e6)["race"].value == 1


def test_sums_of_fixed_times_do_not_drift_across_a_query():
    sim = unit_with_costs(Deterministic(0.1), Deterministic(0.2)).simulate(1500, runs=2, seed=0)
    t = [0.1, 0.3, 1499.8 - 1e-9, 1499.8, 1500 - 1e-9, 1500]
    assert sim.availability(t).value.tolist() == [0, 1, 1, 0, 0, 1]
    assert sim.mission_reliability(total=[500, 500 + 1e-8]).value.tolist() == [1, 0]
    assert sim.mission_reliability(continuous=[0.1, 0.1 + 1e-8]).value.tolist() == [1, 0]


def test_a_failure_at_the_end_of_a_window_spoils_a_mission_that_needs_all_of_it():
    model = unit_with_costs(Deterministic(2), Deterministic(1))
    for need in ({"total": 2}, {"continuous": 2}):
        assert model.simulate(5, runs=3).mission_reliability(2, **need).value == 0
        assert model.mission_reliability(2, **need) == 0


def test_instant_pass_through_a_down_state_is_a_failure_without_down_time():
    sim = unit_with_costs(Deterministic(2), Deterministic(0)).simulate(10, runs=3, seed=0)
    assert sim.expected_failures([1.9, 2, 10]).value.tolist() == [0, 1, 5]
    assert (sim.availability(2).value, sim.reliability(2).value, sim.mean_availability().value) == (1, 0, 1)
    assert sim.mission_reliability(continuous=[2, 2.1]).value.tolist() == [1, 0]
    assert sim.interval_reliability([1, 2], 1).value.tolist() == [0, 1]


@pytest.mark.parametrize("works", [any, all])
def test_independent_units_with_equal_fixed_times_fail_together(works):
    sim = pair([Deterministic(0.7)] * 2, [Deterministic(0.1)] * 2, works).simulate(80, runs=2, seed=0)
    assert sim.expected_failures().value == 100
    assert sim.mean_availability().value == pytest.approx(7 / 8, rel=1e-12)
    with pytest.raises(rg.ModelError, match=r"tie at 0\.7"):
        sim.expected_firings("life0 in 11")


def test_tie_that_decides_a_failure_is_an_error_once_it_is_reached():
    model = pair([Deterministic(0.1), Deterministic(0.3)], [Deterministic(0.2), Deterministic(1)])
    assert model.simulate(0.29, runs=2).reliability().value == 1
    with pytest.raises(rg.ModelError, match=r"'repair0 in 01' and 'life1 in 01' tie at 0\.3"):
        model.simulate(1, runs=2)


def test_intervals_cover_about_95_percent():
    rare = unit_with_costs(Exponential(rate=0.004), Exponential(rate=3))
    exact = [0.75 + 0.25 * math.exp(-8), 1.5 - math.expm1(-8) / 16, rare.mean_unavailability(2)]
    covered = []
    for seed in range(300):
        sim = MARKOV.simulate(2, runs=400, seed=seed)
        few = rare.simulate(2, runs=400, seed=seed).mean_unavailability()
        found = sim.availability(), sim.expected_failures(), few
        covered.append([value in estimate for value, estimate in zip(exact, found, strict=True)])
    chance, count, seldom_seen = np.mean(covered, axis=0)
    assert 0.92 <= chance <= 0.985
    assert 0.92 <= count <= 0.985
    assert seldom_seen >= 0.92


def test_no_failure_seen_gives_an_upper_bound():
    sim = unit_with_costs(Exponential(rate=1e-12), Exponential(rate=1), failure_cost=50).simulate(
        1, runs=1000, seed=0
    )
    bound = 1 - 0.025 ** (1 / 1000)
    for estimate in (sim.unreliability(), sim.mean_unavailability(), sim.expected_failures()):
        assert (estimate.value, estimate.low, estimate.high) == (0, 0, pytest.approx(bound))
        assert estimate.stderr > 0
        assert "±" not in repr(estimate)
    assert sim.expected_cost().high == pytest.approx(50 * bound)
    assert (sim.availability().low, sim.availability().high) == (pytest.approx(1 - bound), 1)


def test_unseen_failure_widens_a_cost_that_varies_for_other_reasons():
    routine = Transition("up", "up", Exponential(rate=1), cost=1)
    disaster = Transition("up", "down", Exponential(rate=1e-6), cost=1e7)
    model = rg.compile(System(State("up", up=True), State("down", up=False), routine, disaster))
    estimate = model.simulate(1, runs=1000, seed=0).expected_cost()
    assert estimate.value < 2
    assert 11 in estimate


def test_replays_see_the_same_histories_as_the_first_pass():
    sim = random_ring(0).simulate(9, runs=12_000)
    again = pickle.loads(pickle.dumps(sim))
    assert random_ring(0).simulate(9, runs=12_000, seed=sim.seed).expected_cost(4) == again.expected_cost(4)
    assert sim.availability([1, 9])[1] == sim.availability()
    many = sim.mean_unavailability(np.linspace(0, 9, 400))[-1]
    assert (many.value, many.high) == pytest.approx(
        (sim.mean_unavailability().value, sim.mean_unavailability().high)
    )


def test_runs_too_many_to_keep_give_the_same_answers(monkeypatch):
    kept = MARKOV.simulate(2, runs=500, seed=1)
    monkeypatch.setattr("relgraph.simulation.histories.replays._MOST_RUNS_KEPT", 10)
    replayed = MARKOV.simulate(2, runs=500, seed=1)
    assert (replayed.reliability(1), replayed.cost_rate()) == (kept.reliability(1), kept.cost_rate())


def test_memory_does_not_grow_with_jumps():
    peaks = []
    for horizon in (5, 300):
        tracemalloc.start()
        MARKOV.simulate(horizon, runs=2000, seed=0).mean_availability([1, horizon])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.parametrize(("horizon", "runs", "said"), [(1e8, 10_000, r"1\.5e\+12"), (1e10, 1, r"1\.5e\+10")])
def test_absurd_number_of_jumps_is_refused_with_the_estimate(horizon, runs, said):
    with pytest.raises(ArgumentError, match=f"about {said} jumps.*pass max_jumps="):
        MARKOV.simulate(horizon, runs=runs, seed=0)


def test_burst_of_jumps_that_ends_is_not_refused():
    flicker = Transition("up", "up", Exponential(rate=500))
    end = Transition("up", "down", Exponential(rate=1))
    model = rg.compile(System(State("up", up=True), State("down", up=False), flicker, end))
    assert model.simulate(1e12, runs=200, seed=0).reliability().value == 0


def test_endless_runs_that_the_pilot_misses_are_refused():
    states = State("calm", up=True, initial=0.9995), State("busy", up=True, initial=0.0005)
    model = rg.compile(System(states, Transition("busy", "busy", Exponential(rate=1e9))))
    with pytest.raises(ArgumentError, match="max_jumps"):
        model.simulate(1e3, seed=0)


@pytest.mark.parametrize("share", [1.0, 0.002])
def test_time_that_stands_still_is_refused(share):
    states = State("calm", up=True), State("stuck", up=True), State("safe", up=True)
    later = Transition("calm", {"stuck": share, "safe": 1 - share}, Deterministic(5))
    model = rg.compile(System(states, later, Transition("stuck", "stuck", Exponential(rate=1e200))))
    with pytest.raises(ArgumentError, match="time stands still"):
        model.simulate(6, runs=1 if share == 1 else 5000, seed=0)


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: MARKOV.simulate(1, runs=0), "runs is 0"),
        (lambda: MARKOV.simulate(1, runs=2.5), "runs is 2.5"),
        (lambda: MARKOV.simulate(1, seed=-1), "seed is -1"),
        (lambda: MARKOV.simulate(1, executor=4), "executor is 4"),
        (lambda: MARKOV.simulate(1, max_jumps=0), "max_jumps is 0"),
        (lambda: MARKOV.simulate(1, runs=5).availability([0.5, 2]), "t is 2, past the horizon of 1"),
        (lambda: MARKOV.simulate(1, runs=5).interval_reliability(0.5, 0.6), "duration is 1.1"),
        (lambda: MARKOV.simulate(1, runs=5).mission_reliability(), "exactly one"),
        (lambda: MARKOV.simulate(1, runs=5).cost_rate(0), "above 0"),
        (lambda: MARKOV.simulate(1, runs=5).expected_firings("fx"), "'fix'"),
        (lambda: MARKOV.simulate(1, runs=5).plot(0), "runs is 0"),
    ],
)
def test_bad_arguments_are_named(call, said):
    with pytest.raises(ArgumentError, match=said):
        call()


def test_plot_shows_each_stay_and_failure():
    from matplotlib.figure import Figure

    ax = unit_with_costs(Deterministic(3), Deterministic(1)).simulate(6, runs=9).plot(2, Figure().subplots())
    assert sorted((bar.get_x(), bar.get_width()) for bar in ax.patches) == sorted(
        [(0, 3), (3, 1), (4, 2)] * 2
    )
    assert ax.lines[0].get_xdata().tolist() == [3, 3]


@pytest.mark.parametrize("maintenance", [None, rg.AgeReplacement(50)])
def test_plot_names_the_states_of_a_small_assembly(maintenance):
    from matplotlib.figure import Figure

    a = rg.Component("a", life=Deterministic(1), repair=Deterministic(4), maintenance=maintenance)
    model = rg.compile(rg.Parallel(a, rg.Component("b", life=Uniform(2, 3), repair=Deterministic(9))))
    ax = model.simulate(4, runs=2, seed=1).plot(ax=Figure().subplots())
    both = "a down, b down" if maintenance else "a, b down"
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "all working (up)",
        "a down (up)",
        f"{both} (down)",
        "failure",
    ]


def test_a_measure_that_is_not_simulated_names_one_that_is():
    with pytest.raises(AttributeError, match=r"model.estimate\('mttf'\)"):
        MARKOV.simulate(1, runs=10, seed=1).mttf()
