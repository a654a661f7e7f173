import math
import pickle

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
    Parallel,
    Series,
    Standby,
    Weibull,
)
from relgraph.graph.validation import graph_faults
from tests.support.assertions import close
from tests.support.labelled_copies import (
    Labelled,
    exponential_law,
    law_near_mean,
    often_erlang,
    random_assembly,
)
from tests.support.large_models import plant


def markov_component(name, fails=0.01, mended=0.1, **options):
    repair = Exponential(rate=mended) if mended else None
    return Component(name, life=Exponential(rate=fails), repair=repair, **options)


def faults_of(assembly):
    with pytest.raises(rg.ModelError) as caught:
        rg.compile(assembly)
    return caught.value.faults


def test_a_fixed_repair_runs_on_while_the_second_unit_fails():
    pump = Component("pump", life=Exponential(rate=0.01), repair=Deterministic(10), count=2)
    model = rg.compile(Assembly(Parallel(pump), crews=1))
    survives = math.exp(-0.1)
    assert model.states == ("all working", "1 x pump down", "2 x pump down")
    assert model.kind == "markov-regenerative"
    assert model.unavailability() == close(1 - (2 - survives) / (survives + 0.2))
    assert round(model.unavailability(), 6) == 0.008757
    assert model.frequency("pump fails") == close(model.frequency("pump repaired"))


def test_the_cold_standby_of_wu_and_hillston_gives_their_table():
    a = Component("A", life=Weibull(shape=2, scale=60), repair=Exponential(mean=10))
    model = rg.compile(Standby(a, Component("B", life=Exponential(mean=30))))
    table = {
        "all working": (0.865, 0.996),
        "A down": (0.675, 0.978),
        "all working; B in service": (0.712, 0.991),
        "B down": (0.457, 0.979),
        "A, B down": (0.414, 0.917),
    }
    assert set(model.states) == set(table)
    assert model.kind == "semi-markov"
    for state, printed in table.items():
        found = [
            model.mission_reliability(100, start=state, **{kind: 60}) for kind in ("continuous", "total")
        ]
        assert found == pytest.approx(printed, abs=2e-3)


@pytest.mark.parametrize("discipline", ["fifo", "priority", "preemptive"])
def test_a_hundred_copies_make_the_machine_repairman_chain(discipline):
    model = rg.compile(
        Assembly(KOutOfN(90, markov_component("m", 0.002, count=100)), crews=3, discipline=discipline)
    )
    weights = np.cumprod([1, *((100 - k) * 0.02 / min(k + 1, 3) for k in range(100))])
    assert len(model.states) == 101
    assert model.unavailability() == close(weights[11:].sum() / weights.sum())


@pytest.mark.parametrize(("discipline", "states"), [("fifo", 65), ("priority", 33), ("preemptive", 16)])
def test_only_the_order_that_matters_is_kept(discipline, states):
    model = rg.compile(Assembly([markov_component(name) for name in "abcd"], crews=1, discipline=discipline))
    assert len(set(model.states)) == states


def test_copies_are_counted_under_several_crews_with_any_repair():
    machines = Component("m", life=Exponential(rate=0.01), repair=Deterministic(10), count=12)
    assert len(rg.compile(Assembly(machines, crews=2)).states) == 14


def test_a_preempted_repair_starts_anew():
    slow = Component("slow", life=Exponential(rate=0.02), repair=Deterministic(10))
    assembly = Assembly(
        markov_component("first", 0.05, 0.5), slow, up=lambda w: w["slow"], crews=1, discipline="preemptive"
    )
    # A job of length d, restarted after each break, takes (exp(rate d) - 1) (1 / rate + mean break).
    repair = math.expm1(0.05 * 10) * (1 / 0.05 + 1 / 0.5)
    assert rg.compile(assembly).mttr(start="slow down") == close(repair)


def test_standby_reliabilities_match_the_textbook():
    t, rate = np.array([10.0, 100, 400]), 0.01
    x, spares = rate * t, markov_component("u", rate, None, count=3)
    assert rg.compile(Standby(spares)).reliability(t) == close(stats.poisson.cdf(2, x))
    switched = np.exp(-x) * (1 + 0.9 * x + (0.9 * x) ** 2 / 2)
    assert rg.compile(Standby(spares, switch=0.9)).reliability(t) == close(switched)
    warm = Standby(
        markov_component("a", rate, None),
        markov_component("b", rate, None),
        dormant=Exponential(rate=0.004),
        switch=0.9,
    )
    assert rg.compile(warm).reliability(t) == close(np.exp(-x) * (1 - 0.9 * 2.5 * np.expm1(-0.004 * t)))


def test_a_spare_does_not_inherit_the_age_of_the_copy_before_it():
    life = Weibull(shape=3, scale=100)
    assert rg.compile(Standby(Component("u", life=life, count=3))).mttf() == close(3 * life.mean())


def test_a_train_on_standby_is_idle_as_a_whole():
    life = Weibull(shape=2, scale=100)
    trains = [Series(Component(f"{kind} {k}", life=life) for kind in ("pump", "motor")) for k in (1, 2)]
    model = rg.compile(Standby(trains))
    assert model.kind == "semi-markov"
    assert model.mttf() == close(2 * life.mean() / math.sqrt(2))


def test_spares_cut_off_by_a_failed_switch_over_do_not_count_as_working():
    block = Standby(markov_component("a"), markov_component("b"), switch=0.7)
    by_rule = rg.compile(Assembly(block, up=lambda w: w["a"] + w["b"] > 0))
    assert "a down; switch-over failed" in by_rule.states
    assert by_rule.unavailability() == close(rg.compile(block).unavailability())


SHOCK, A, B = Exponential(rate=0.002), markov_component("a", mended=None), markov_component("b", mended=None)


@pytest.mark.parametrize(
    "cause",
    [
        [(SHOCK, ["a", "b"])],
        [((A, B), SHOCK)],
        [(SHOCK, A, "b")],
        (SHOCK, Parallel(A, B)),
        {("a", "b"): SHOCK},
        {SHOCK: [A, B]},
        [{"law": stats.expon(scale=500), "components": ["a", "b"]}],
    ],
)
def test_a_common_cause_gives_the_beta_factor_model(cause):
    model = rg.compile(Assembly(Parallel(A, B), common_cause=cause))
    assert model.reliability(50) == close(math.exp(-0.1) * (1 - math.expm1(-0.5) ** 2))


def test_costs_count_each_failed_copy_and_the_down_time():
    cause = [(Exponential(rate=0.03), "u")]
    model = rg.compile(
        Assembly(Parallel(markov_component("u", count=2, cost=7)), common_cause=cause, down_cost=100)
    )
    assert model.cost_rate() == close(7 * 2 * 0.04 * 0.1 / 0.14 + 100 * model.unavailability())


@pytest.mark.parametrize(
    "rule",
    [
        lambda w: (w["a"] > 0) + (w["b"] > 0) + (w["c"] > 0) >= 2,
        lambda w: (w["a"] and w["b"]) or (w["c"] and max(w["a"], w["b"])),
        lambda w: sum(1 for name in w if w[name]) >= 2,
        lambda w: np.sum(list(w.values())) >= 2,
        lambda w: ~(sum(w.values()).astype(float) < 2),
        lambda w: 100 * w["a"] + 100 * w["b"] + 100 * w["c"] > 150,
    ],
)
def test_up_may_be_written_for_numbers_or_for_arrays(rule):
    parts = [markov_component("a"), markov_component("b", 0.02), markov_component("c", 0.03)]
    expected = rg.compile(Assembly(KOutOfN(2, parts), crews=1)).unavailability()
    assert rg.compile(Assembly(parts, up=rule, crews=1)).unavailability() == close(expected)


def test_instant_repairs_are_failures_without_down_time():
    parts = [Component(name, life=Exponential(rate=0.1), repair=Deterministic(0)) for name in "ab"]
    model = rg.compile(Series(parts))
    assert not graph_faults(model.graph)
    assert (model.unavailability(), model.rocof()) == (0, close(0.2))


def test_awkward_names_give_distinct_states():
    parts = [
        markov_component("a"),
        markov_component("b", count=2),
        markov_component("a, 1 x b"),
        markov_component("1 x b"),
    ]
    assert len(set(rg.compile(Assembly(parts, crews=1, discipline="preemptive")).states)) == 24


@pytest.mark.parametrize(("law", "seeds"), [(exponential_law, range(40)), (often_erlang, range(20))])
def test_random_assemblies_agree_with_their_labelled_copies(law, seeds):
    for seed in seeds:
        assembly = random_assembly(seed, law, law)
        model, labelled = rg.compile(assembly), rg.compile(Labelled(assembly).system())
        again = rg.compile(pickle.loads(pickle.dumps(model)).graph)
        for measure in ("unavailability", "rocof", "cost_rate"):
            expected = pytest.approx(getattr(labelled, measure)([7, np.inf]), rel=1e-8, abs=1e-15)
            assert getattr(model, measure)([7, np.inf]) == expected, seed
            assert getattr(again, measure)([7, np.inf]) == expected, seed


@pytest.mark.parametrize("seed", range(6))
def test_random_assemblies_with_any_laws_agree_with_an_event_simulation(seed):
    assembly, rng = random_assembly(100 + seed, law_near_mean, law_near_mean), np.random.default_rng(seed)
    labelled = Labelled(assembly)
    runs = np.array([labelled.history(40, rng) for _ in range(300)]) / [40, 1]
    simulation = rg.compile(assembly).simulate(40, runs=4000, seed=seed)
    for own, estimate in zip(
        runs.T, (simulation.mean_unavailability(), simulation.expected_failures()), strict=True
    ):
        assert abs(own.mean() - estimate.value) <= 4 * estimate.stderr * math.sqrt(1 + 4000 / 300)


def test_the_plant_has_a_state_for_each_set_of_failed_units():
    model = rg.compile(plant(14, 3))
    assert repr(model) == "<Model plant: markov, 16,384 states>"
    assert model.unavailability() == close(1.879586319216e-05)


def test_every_fault_is_listed_at_once():
    twice = markov_component("pump")
    faults = faults_of(
        Assembly(
            KOutOfN(5, twice, markov_component("valve", cost="high"), markov_component("valve")),
            Standby(twice, Component("fan", life=100, repair=Weibull(shape=-1, scale=1), count=0), switch=2),
            Series(),
            "motor",
            up=lambda w: w["pumb"] + w["fann"] > 0,
            crews=0,
            discipline="fifi",
            common_cause=[(SHOCK, ["vlave"])],
            max_states=-1,
        )
    )
    expected = [
        "k is 5",
        "cost is 'high'",
        "2 components are named 'valve'",
        "bare number 100",
        "shape is -1",
        "count is 0",
        "switch is 2",
        "it has no parts",
        "it was given 'motor'",
        "Did you mean 'pump'?",
        "Did you mean 'fan'?",
        "crews is 0",
        "Did you mean 'fifo'?",
        "Did you mean 'valve'?",
        "max_states is -1",
    ]
    assert [sum(text in fault for fault in faults) for text in expected] == [1] * len(faults)


@pytest.mark.parametrize(
    ("rule", "text"),
    [(lambda w: None, "gave None"), (lambda: True, "raised TypeError"), (True, "a function")],
)
def test_a_rule_that_gives_no_verdict_is_refused(rule, text):
    assert text in faults_of(Assembly(markov_component("a"), up=rule))[0]


@pytest.mark.parametrize(
    "assembly",
    [
        plant(60, 3),
        Assembly(markov_component("u", count=10**12), crews=1),
        Assembly(Component("u", life=Weibull(shape=2, scale=1), repair=SHOCK, count=10**9), crews=1),
        Assembly([markov_component(f"u{i}") for i in range(12)], crews=1, max_states=10_000),
    ],
)
def test_too_many_states_are_refused_with_the_way_to_raise_the_limit(assembly):
    with pytest.raises(rg.RelgraphError, match="max_states="):
        _ = rg.compile(assembly).states


def test_the_limit_itself_is_allowed():
    parts = [markov_component(name) for name in "abcd"]
    assert len(rg.compile(Assembly(parts, crews=1, max_states=65)).states) == 65
    with pytest.raises(rg.RelgraphError, match="max_states="):
        _ = rg.compile(Assembly(parts, crews=1, max_states=64)).states


def test_a_long_queue_is_numbered_without_loss():
    model = rg.compile(Assembly([markov_component(f"u{i}") for i in range(8)], crews=1))
    orders = sum(math.perm(8, k) for k in range(9))
    assert repr(model).endswith(f"{orders:,} states>")


ANY_PUMP, A_VALVE = 1 - (1 / 101) ** 2, 100 / 101


def pumps_and_valve(up, spectators=0, **options):
    laws = {"life": Exponential(mean=1000), "repair": Exponential(mean=10)}
    parts = [Component("pump", count=2, **laws), Component("valve", **laws)]
    others = [Component(f"other {i}", **laws) for i in range(spectators)]
    return rg.compile(Assembly(parts, others, up=up, **options))


@pytest.mark.parametrize("spectators", [0, 25], ids=["tabulated", "traced"])
@pytest.mark.parametrize(
    ("up", "expected"),
    [
        (lambda w: w["pump"] & w["valve"], ANY_PUMP * A_VALVE),
        (lambda w: (w["valve"] > 0) & w["pump"], ANY_PUMP * A_VALVE),
        (lambda w: any([w["valve"]]) & w["pump"], ANY_PUMP * A_VALVE),
        (lambda w: ~(not w["valve"]) & w["pump"], ANY_PUMP * A_VALVE),
        (lambda w: bool((w["pump"] + w["pump"]) & (3 * w["valve"])), ANY_PUMP * A_VALVE),
        (lambda w: bool(np.minimum(w["pump"], 2) & np.minimum(w["valve"], 2)), ANY_PUMP * A_VALVE),
        (lambda w: ~(~w["pump"] | ~w["valve"]), ANY_PUMP * A_VALVE),
        (lambda w: bool(~(w["pump"] / 2 < 0.5) & w["valve"]), ANY_PUMP * A_VALVE),
        (lambda w: w["pump"] ^ w["valve"], ANY_PUMP * (1 - A_VALVE) + (1 - ANY_PUMP) * A_VALVE),
        (lambda w: 0 | w["pump"] | w["valve"], 1 - (1 - ANY_PUMP) * (1 - A_VALVE)),
        (lambda w: ~w["valve"], 1 - A_VALVE),
    ],
)
def test_operators_on_counts_are_logical(up, expected, spectators):
    assert pumps_and_valve(up, spectators).availability() == close(expected)


@pytest.mark.parametrize(
    "up",
    [
        lambda w: [False, True, True][w["pump"]] and w["valve"],
        lambda w: (w["pump"], w["valve"]) in {(1, 1), (2, 1)},
        lambda w: isinstance(w["pump"], int) and math.comb(w["pump"], 1) * w["valve"] > 0,
        lambda w: f"{w['pump']:d}{w['valve']}" in ("11", "21"),
        lambda w: (w["pump"] > 0) is True and w["valve"],
        lambda w: np.array(list(w.values())).min() > 0,
        lambda w: np.dot([1, 10], list(w.values())) > 10,
        lambda w: np.where(w["valve"], w["pump"], 0) & w["valve"],
        lambda w: (w["pump"] << 1 | w["valve"]) in (0b011, 0b101),
    ],
)
def test_counts_otherwise_serve_as_integers(up):
    assert pumps_and_valve(up).availability() == close(ANY_PUMP * A_VALVE)


@pytest.mark.parametrize(
    "up", [lambda w: w["pump"] >= 2 & w["valve"] >= 1, lambda w: w["pump"] >= 2 & w["valve"]]
)
def test_comparisons_joined_without_brackets_are_refused(up):
    with pytest.raises(rg.ModelError, match=r"write \(a >= 2\) & \(b >= 1\)"):
        pumps_and_valve(up)
