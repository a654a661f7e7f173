"""Subsystems, maintenance, tests, spares and output: against closed forms, RePyability and the simulator."""

import math
import pickle
import re

import numpy as np
import pytest
from scipy import integrate, linalg, optimize

import relgraph as rg
from relgraph import (
    AgeReplacement,
    Assembly,
    BetaFactor,
    BlockReplacement,
    Component,
    Deterministic,
    Exponential,
    KOutOfN,
    LogNormal,
    Parallel,
    ProofTest,
    Series,
    Standby,
    State,
    Stock,
    Subsystem,
    System,
    Transition,
    Weibull,
)
from tests.support.assertions import close
from tests.support.peers import peer, peer_alone
from tests.support.random_plants import random_plant

WEAR, REPAIR, AT_ONCE = Weibull(shape=3, scale=1000), LogNormal(mu=3, sigma=0.5), Deterministic(0)
RATE = 2e-5


def area(function, end):
    return integrate.quad(function, 0, end, epsabs=0, epsrel=1e-12)[0]


def markov(name, life=100, repair=5, **options):
    return Component(name, life=Exponential(mean=life), repair=Exponential(mean=repair), **options)


def valve(test, count=1, name="valve"):
    return Component(name, life=Exponential(rate=RATE), repair=AT_ONCE, count=count, test=test)


def failed_by(t):
    return -math.expm1(-RATE * t)


# Closed forms.


def test_subsystems_keep_their_own_crews():
    load = 5 / 100
    down = 2 * load**2 / (1 + 2 * load + 2 * load**2)
    pair = Assembly(Parallel(markov("pump", count=2)), crews=1)
    assert rg.compile(Series(Subsystem("pair", pair, count=50))).availability() == close((1 - down) ** 50)
    assert rg.compile(Parallel(pair, Assembly(markov("other")))).unavailability() == close(down * 5 / 105)


def test_a_system_is_a_part_and_a_block_around_it_has_a_reliability():
    on, off = State("on", up=True), State("off", up=False)
    once = System(Transition(on, off, WEAR))
    plant = rg.compile(Parallel(Subsystem("unit", once), Component("spare", life=Exponential(mean=500))))
    assert plant.unreliability(800) == close(WEAR.cdf(800) * -math.expm1(-1.6), 1e-6)
    mended = Parallel(Subsystem("unit", markov("a")), markov("b"))
    assert rg.compile(mended).reliability(800) == close(
        rg.compile(Parallel(markov("a"), markov("b"))).reliability(800), 1e-7
    )


def test_a_line_that_stops_has_barlow_and_proschans_long_run():
    machines = [Component(f"m{i}", life=WEAR.scaled(1 + i / 50), repair=REPAIR) for i in range(200)]
    line = rg.compile(Assembly(machines, stop_when_down=True))
    failures = sum(1 / machine.life.mean() for machine in machines)
    assert (line.availability(), line.mut()) == close((1 / (1 + failures * REPAIR.mean()), 1 / failures))


def wearing_with_trips(**options):
    on, tripped, worn = State("on", up=True), State("tripped", up=False, **options), State("worn", up=False)
    return rg.compile(
        System(
            Transition(on, worn, WEAR, clock="wear", name="wears out"),
            Transition(on, tripped, Exponential(mean=200)),
            Transition(tripped, on, Exponential(mean=10)),
            Transition(worn, on, REPAIR),
        )
    )


def test_a_paused_clock_keeps_its_age_and_a_lost_one_is_pointed_out():
    (finding,) = wearing_with_trips().check().findings
    assert (finding.code, "pauses=['wear']" in finding.remedy) == ("clock-lost", True)
    paused = wearing_with_trips(pauses=["wear"])
    with pytest.raises(rg.UnsupportedError, match="'wear' is paused in state 'tripped'"):
        paused.to_prism()
    cycle = WEAR.mean() * (1 + 10 / 200) + REPAIR.mean()
    assert paused.check().findings == ()
    for form in (paused, rg.compile(paused.graph), paused.lumped(), paused.minimal()):
        assert form.availability() == close(WEAR.mean() / cycle, 1e-6)
    assert abs(paused.estimate("frequency", "wears out", seed=1).value * cycle - 1) < 0.02


def test_two_running_units_with_a_standby():
    weights = np.cumprod([1, 2 * 5 / 100, 2 * 5 / 100, 5 / 100])
    plant = rg.compile(Assembly(Standby(markov("pump", count=3), running=2), crews=1))
    assert plant.unavailability() == close(weights[2:].sum() / weights.sum())


def test_a_component_under_geometric_renewal():
    renewal = rg.GeometricRenewal(1.25, 0.8, 2, replacement_time=Deterministic(48))
    gear = rg.compile(Component("gear", life=WEAR, repair=REPAIR, renewal=renewal))
    up, down = WEAR.mean() * (1 + 0.8 + 0.64), REPAIR.mean() * (1 + 1.25) + 48
    assert (gear.availability(), gear.rocof()) == close((up / (up + down), 3 / (up + down)))


def belt(age):
    return Component("belt", life=WEAR, repair=AT_ONCE, cost=900, maintenance=AgeReplacement(age, cost=100))


def test_the_best_replacement_age():
    def cost_rate(age):
        return (900 * WEAR.cdf(age) + 100 * WEAR.sf(age)) / area(WEAR.sf, age)

    best = optimize.minimize_scalar(cost_rate, bounds=(100, 2000), options={"xatol": 1e-3})
    found = rg.minimize(belt, "cost_rate", age=(100.0, 2000.0))
    assert (found.value, found.best["age"]) == (close(best.fun, 1e-8), close(best.x, 1e-3))


def test_block_replacement_follows_the_renewal_function():
    planned = BlockReplacement(150, cost=1)
    lamp = Component("lamp", life=rg.Gamma(shape=2, rate=0.01), repair=AT_ONCE, cost=7, maintenance=planned)
    assert rg.compile(lamp).cost_rate() == close((1 + 7 * (0.75 + math.expm1(-3) / 4)) / 150, 1e-6)


def test_staggered_tests():
    def down(t):
        return failed_by(t) * failed_by(t + 4380)

    pair = rg.compile(Parallel(valve(ProofTest(8760, staggered=True), count=2)))
    assert pair.unavailability() == close(area(down, 4380) / 4380, 1e-7)


def test_partial_tests_leave_the_rest_to_the_full_one():
    found, up, unseen = rg.compile(valve(ProofTest(1000, coverage=0.6, full_every=4000))), 0.0, 0.0
    for _ in range(4):
        up += (1 - unseen) * failed_by(1000) / RATE
        unseen += (1 - unseen) * 0.4 * failed_by(1000)
    assert found.unavailability() == close(1 - up / 4000, 1e-7)


def test_a_beta_factor_and_the_safety_summary():
    def down(t):
        alone, common = failed_by(0.9 * t), failed_by(0.1 * t)
        return common + (1 - common) * alone**2

    valves = valve(ProofTest(8760), count=2)
    summary = rg.compile(Assembly(Parallel(valves), common_cause=[BetaFactor(0.1, valves)])).summary()
    assert (summary["pfd_avg"], summary["pfh"]) == close((area(down, 8760) / 8760, down(8760) / 8760), 1e-7)
    assert [row.note for row in summary.rows[:2]] == ["SIL 1 band", "SIL 1 band"]
    assert "not a certification" in str(summary)


def test_the_best_test_interval():
    def tested(every):
        return Assembly(valve(ProofTest(every, cost=300)), down_cost=50)

    best = optimize.minimize_scalar(lambda t: (300 + 50 * area(failed_by, t)) / t, bounds=(100, 5000))
    assert rg.minimize(tested, "cost_rate", every=(100.0, 5000.0)).value == close(best.fun, 1e-7)


def stocked(size):
    stock = Stock(size, lead_time=Exponential(mean=50), cost=7)
    return Assembly(
        Component("pump", life=Exponential(mean=100), repair=AT_ONCE, spares=stock), down_cost=100
    )


def erlangs_loss(size):
    """The chance that all size + 1 orders are out."""
    weights = [0.5**k / math.factorial(k) for k in range(size + 2)]
    return weights[-1] / sum(weights)


@pytest.mark.parametrize("size", [0, 1, 3])
def test_a_stock_with_instant_fitting_is_erlangs_loss_system(size):
    plant, down = rg.compile(stocked(size)), erlangs_loss(size)
    assert (plant.unavailability(), plant.cost_rate()) == close((down, 100 * down + 0.07 * (1 - down)), 1e-7)


def test_the_best_stock():
    def held(size):
        store = System(State("store", up=True, cost=0.5 * size))
        return Assembly(Subsystem("line", stocked(size)), Subsystem("store", store))

    costs = [0.07 + 99.93 * erlangs_loss(size) + 0.5 * size for size in range(7)]
    found = rg.minimize(held, "cost_rate", size=range(7))
    assert (found.best["size"], found.value) == (np.argmin(costs), close(min(costs), 1e-7))


def test_outputs_add_side_by_side_and_the_least_passes_in_series():
    down = 5 / 105
    plant = rg.compile(
        Series(Parallel(markov("train", count=2, capacity=60)), markov("pipe", capacity=100), markov("power"))
    )
    rest = (1 - down) ** 2
    chances = {60: 2 * down * (1 - down) * rest, 100: (1 - down) ** 2 * rest}
    assert plant.capacity_probabilities() == close({0: 1 - sum(chances.values()), **chances})
    assert plant.summary()["production_availability"] == close(0.6 * chances[60] + chances[100])
    assert plant.estimate("capacity_probabilities", seed=1)[60].value == close(chances[60], 0.02)


# RePyability.


def test_age_replacement_agrees_with_repyability():
    duration = Exponential(mean=4)
    other = peer_alone(
        reliability=WEAR,
        repairability=REPAIR,
        repair_cost=900,
        preventive={"interval": 600, "duration": duration, "cost": 100},
    )
    planned = AgeReplacement(600, duration=duration, cost=100)
    ours = rg.compile(Component("a", life=WEAR, repair=REPAIR, cost=900, maintenance=planned))
    assert ours.unavailability() == close(other.mean_unavailability(), 1e-7)
    assert ours.cost_rate() == close(other.expected_cost_rate(), 1e-7)


def test_inspection_agrees_with_repyability():
    life = Exponential(rate=RATE)
    inspection = {"interval": 1000, "coverage": 0.6, "full_test": 4000}
    other = peer_alone(reliability=life, repairability=AT_ONCE, inspection=inspection)
    ours, t = rg.compile(valve(ProofTest(1000, coverage=0.6, full_every=4000))), np.array([500, 3700, 6100.0])
    assert ours.unavailability() == close(other.mean_unavailability(), 1e-7)
    assert ours.availability(t) == pytest.approx(other.point_availability(t), abs=1e-7)


def test_capacities_agree_with_repyability():
    sizes = {"a": 30, "b": 50, "c": 60}
    other = peer(
        {name: {"reliability": WEAR, "repairability": REPAIR} for name in sizes},
        [("s", "a"), ("s", "b"), ("a", "c"), ("b", "c"), ("c", "t")],
        capacity=sizes,
    ).capacity_distribution()
    a, b, c = (Component(name, life=WEAR, repair=REPAIR, capacity=size) for name, size in sizes.items())
    chances = dict(zip(other.levels.tolist(), other.probabilities.tolist(), strict=True))
    assert rg.compile(Series(Parallel(a, b), c)).capacity_probabilities() == close(chances, 1e-7)


# The simulator.

QUESTIONS = [
    *((name,) for name in ("unavailability", "rocof", "cost_rate", "production_availability", "mttf")),
    *((name, 7.3) for name in ("unavailability", "unreliability", "expected_cost", "expected_failures")),
]


# Of the first seeds, these are the ones whose every measure the solvers give quickly.
@pytest.mark.parametrize(
    "seed", [1, 2, 4, 11, 12, 13, 16, 18, 19, 20, 22, 25, 26, 29, 30, 31, 32, 33, 34, 35]
)
def test_the_solvers_and_the_simulator_agree_on_random_plants(seed):
    plant = pickle.loads(pickle.dumps(rg.compile(random_plant(seed))))
    for name, *arguments in QUESTIONS:
        found = plant.estimate(name, *arguments, rtol=0.03, seed=seed)
        assert abs(found.value - getattr(plant, name)(*arguments)) < 4.5 * found.stderr, name


@pytest.mark.parametrize("block", [Parallel, Standby])
@pytest.mark.parametrize("test", [None, ProofTest(20)])
def test_copies_in_different_generations_are_taken_in_one_order(block, test):
    renewal = rg.GeometricRenewal(1.3, 0.3, 2, replacement_time=Exponential(mean=0.2))
    units = markov("a", 60, 1, count=2, renewal=renewal, test=test)
    plant = rg.compile(Assembly(block(units), crews=1, common_cause=[(Exponential(mean=30), units)]))
    found = plant.estimate("mdt", rtol=0.005, seed=1)
    assert abs(found.value - plant.mdt()) < 4.5 * found.stderr


def test_states_that_are_first_reached_after_several_periods_keep_their_digits():
    # Rounding once set such a state's scale, and the unavailability came out as 0.
    plant = rg.compile(random_plant(30))
    graph, size = plant.graph, len(plant.states)
    rates, test = np.zeros((2, size, size))
    for src, dst, edge in graph.edges(data=True):
        i, j = plant.states.index(src), plant.states.index(dst)
        if edge.get("clock"):
            test[i, j] = 1
        else:
            rates[i, j] += edge["law"].rate
    rates -= np.diag(rates.sum(axis=1))
    chances = np.linalg.matrix_power(linalg.expm(3 * rates) @ test, 10)[0] @ linalg.expm(rates)
    down = [not graph.nodes[state]["up"] for state in plant.states]
    assert plant.unavailability(31) == close(chances[down].sum(), 1e-8)


def test_calendars_of_independent_parts_do_not_tie_where_nothing_is_restored():
    planned = Component("a", life=Weibull(shape=2, scale=9), repair=Exponential(mean=1), test=ProofTest(3))
    plant = rg.compile(Series(planned, markov("b", 12, 1, maintenance=BlockReplacement(6, duration=REPAIR))))
    found = plant.estimate("rocof", seed=1)
    assert abs(found.value - plant.rocof()) < 4.5 * found.stderr


def test_a_paused_fixed_age_beside_a_calendar_does_not_stay_in_step():
    ageing = markov("a", 12, 1, maintenance=AgeReplacement(8))
    plant = rg.compile(Assembly(ageing, markov("b", 9, 1, test=ProofTest(3)), stop_when_down=True))
    # Neither unit's life has a memory, so the replacements change nothing.
    plain = Assembly(markov("a", 12, 1), markov("b", 9, 1, test=ProofTest(3)), stop_when_down=True)
    assert plant.unavailability() == close(rg.compile(plain).unavailability(), 1e-6)


# Declarations.


def test_every_meaningless_combination_is_in_one_error():
    inner, slow = Subsystem("area", markov("pump")), Component("slow", life=WEAR, repair=REPAIR)
    unmended = Component("seal", life=WEAR, spares=Stock(1, lead_time=REPAIR))
    with pytest.raises(rg.ModelError) as caught:
        rg.compile(
            Assembly(
                Standby(inner, markov("spare")),
                KOutOfN(1, slow, unmended),
                stop_when_down=True,
                common_cause=[BetaFactor(0.1, slow)],
                demand=10,
            )
        )
    culprits = [
        "'seal'.*no repair",
        "Standby.*'area'",
        "stop_when_down.*'area'",
        "BetaFactor.*'slow'",
        "demand",
    ]
    assert len(caught.value.faults) == len(culprits)
    assert all(re.search(culprit, str(caught.value)) for culprit in culprits)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"test": ProofTest(-1)}, "every"),
        ({"test": ProofTest(10, coverage=1.5, full_every=20)}, "coverage"),
        ({"maintenance": AgeReplacement(0)}, "age"),
        ({"maintenance": 100}, "maintenance"),
        ({"spares": Stock(1.5, lead_time=REPAIR)}, "size"),
        ({"capacity": -1}, "capacity"),
    ],
)
def test_a_bad_option_is_named(options, text):
    with pytest.raises(rg.ModelError, match=f"'pump'.*{text}"):
        rg.compile(markov("pump", **options))


def test_a_plant_is_drawn_with_readable_names():
    plant = rg.compile(Parallel(valve(ProofTest(100), count=2)))
    assert plant.states[:2] == ("all working", "1 x valve failed unseen")
    assert "valve tested" in plant.diagram().source
