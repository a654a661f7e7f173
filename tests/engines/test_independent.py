import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import relgraph as rg
from relgraph import (
    Assembly,
    Component,
    Deterministic,
    Exponential,
    KOutOfN,
    Parallel,
    Series,
    Weibull,
)
from relgraph._support.work import Meter, metered
from relgraph.engines import evaluation
from relgraph.engines.product_form.costly_in_series import costly_in_series
from relgraph.engines.product_form.engine import ProductForm
from relgraph.engines.state_space.engine import StateSpace
from relgraph.measures import MEASURES
from tests.support import oracles
from tests.support.assertions import assert_agrees, close
from tests.support.labelled_copies import law_near_mean, often_erlang, random_assembly
from tests.support.large_models import LIVES, REPAIRS, THIRTY, generating_system_1979

CYCLES = np.array([life.mean() + repair.mean() for life, repair in zip(LIVES, REPAIRS, strict=True)])
DOWN = np.array([repair.mean() for repair in REPAIRS]) / CYCLES


def failed_counts(chances):
    counts = np.ones(1)
    for chance in chances:
        counts = np.convolve(counts, [1 - chance, chance])
    return counts


def test_the_generating_system_of_1979():
    model = rg.compile(generating_system_1979())
    assert repr(model) == "<Model generation 1979: markov, 504,000 states>"
    assert model.unavailability() == close(0.08457806082601)
    assert model.rocof() == close(0.00223356199257)


@pytest.mark.parametrize(
    "assembly",
    [
        Assembly(KOutOfN(18, THIRTY), down_cost=1e9),
        Assembly(THIRTY, up=lambda w: sum(w.values()) >= 18, down_cost=1e9),
    ],
)
def test_thirty_different_components_need_no_joint_states(assembly):
    model = pickle.loads(pickle.dumps(rg.compile(assembly)))
    down = failed_counts(DOWN)[13:].sum()
    rocof = sum(failed_counts(np.delete(DOWN, i))[12] / CYCLES[i] for i in range(30))
    summary = model.summary()
    assert down < 1e-14
    assert model.kind == "general"
    assert [summary[name] for name in ("unavailability", "rocof", "mdt")] == close(
        [down, rocof, down / rocof]
    )
    assert summary["cost_rate"] == close(3 * (1 / CYCLES).sum() + 1e9 * down)
    assert model.frequency("c3 fails") == close(1 / CYCLES[3])
    with pytest.raises(rg.ModelError, match="max_states"):
        _ = model.graph


def test_a_large_rule_may_branch():
    def up(working):
        if working["c0"] and working["c1"]:
            return True
        return min(working[f"c{i}"] for i in range(2, 30))

    rest = [-math.expm1(np.log1p(-own).sum()) for own in (DOWN[:2], DOWN[2:])]
    assert rg.compile(Assembly(THIRTY, up=up)).unavailability() == close(rest[0] * rest[1])


def test_a_large_rule_that_cannot_be_followed_is_simulated():
    model = rg.compile(Assembly(THIRTY, up=lambda w: [str(own) for own in w.values()].count("1") == 30))
    with pytest.raises(rg.UnsupportedError, match=r"model\.estimate"):
        model.unavailability()
    assert_agrees(model.estimate("unavailability", rtol=0.05, seed=1), 1 - np.prod(1 - DOWN))


def test_repairs_can_fail_a_system_that_is_not_monotone():
    model = rg.compile(Assembly(THIRTY[:2], up=lambda w: w["c0"] == w["c1"]))
    assert model.unavailability() == close(DOWN[0] * (1 - DOWN[1]) + DOWN[1] * (1 - DOWN[0]))
    assert model.rocof() == close((1 / CYCLES[:2]).sum())


@pytest.mark.parametrize("seed", range(12))
def test_combined_solutions_agree_with_the_joint_chain_of_phases(seed, monkeypatch):
    monkeypatch.setattr("relgraph.compiled._FEW_STATES", 0)
    engines, solve = [], evaluation.solve

    def recording(system, query):
        solution = solve(system, query)
        engines.append(solution.engine)
        return solution

    def answer(engine, method, *arguments, **options):
        engines.clear()
        value = method(*arguments, **options)
        assert set(engines) == {engine}
        return value

    monkeypatch.setattr(evaluation, "solve", recording)
    assembly = random_assembly(seed, often_erlang, often_erlang, independent=True)
    if isinstance(assembly.parts[0], rg.Standby):
        # A standby block is a single module, and it takes two to combine.
        other = Component("other", life=Exponential(mean=30), repair=Exponential(mean=2), cost=1)
        assembly = Assembly(*assembly.parts, other, down_cost=assembly.down_cost)
    model = rg.compile(assembly)
    joint, t = rg.compile(model.graph), [0, 1e-3, 3, 40, 1e4, np.inf]
    for measure in ("availability", "unavailability", "rocof", "mean_unavailability", "expected_failures"):
        expected = pytest.approx(
            answer(StateSpace.name, getattr(joint, measure), t[:4]), rel=1e-7, abs=1e-100
        )
        assert answer(ProductForm.name, getattr(model, measure), t[:4]) == expected
    for options in (
        {"discount": 0.01},
        {"discount": 0.01, "start": rg.STATIONARY},
        {"start": model.states[1]},
    ):
        # The parts are solved alone only from new, or in the long run.
        engine = ProductForm.name if "discount" in options else StateSpace.name
        expected = close(answer(StateSpace.name, joint.expected_cost, t, **options), 1e-8)
        assert answer(engine, model.expected_cost, t, **options) == expected


@pytest.mark.parametrize("seed", range(3))
def test_combined_solutions_agree_with_simulation(seed):
    rng = np.random.default_rng(seed)
    a, b, c = (
        Component(n, life=law_near_mean(rng, 20), repair=law_near_mean(rng, 4), count=2, cost=1)
        for n in "abc"
    )
    model = rg.compile(Assembly(Parallel(a), KOutOfN(3, b, c), down_cost=3))
    simulation = model.simulate(30, runs=20_000, seed=seed)
    for measure in ("unavailability", "mean_unavailability", "expected_failures", "expected_cost"):
        estimate = getattr(simulation, measure)(30)
        assert abs(getattr(model, measure)(30) - estimate.value) < 4 * estimate.stderr


def test_without_repairs_reliability_is_that_of_the_block_diagram():
    model = rg.compile(Series(Component(f"c{i}", life=Weibull(shape=2, scale=100 + i)) for i in range(30)))
    same = Weibull(shape=2, scale=sum((100 + i) ** -2 for i in range(30)) ** -0.5)
    t = np.array([1e-6, 5, 60])
    assert model.unreliability(t) == close(same.cdf(t))
    assert model.reliability(t) == close(same.sf(t))
    assert model.hazard(t) == close(same.hazard(t))
    assert model.mttf() == close(same.mean())
    assert model.expected_failures([5, np.inf]) == close([same.cdf(5), 1])
    assert model.mean_availability(60) == close(integrate.quad(same.sf, 0, 60)[0] / 60)
    assert [finding.code for finding in model.check().findings] == ["reducible"]


@pytest.mark.parametrize(
    ("life", "mttf"),
    [
        (Weibull(shape=0.3, scale=1), math.gamma(1 + 1 / 0.3) * (2 - 2 ** (-1 / 0.3))),
        (rg.Uniform(2, 5), 4),
        (stats.lomax(1.5), 2 / 0.5 - 1 / 2),
        (stats.lomax(0.9), math.inf),
    ],
)
def test_the_mean_life_of_a_pair_with_awkward_laws(life, mttf):
    assert rg.compile(Parallel(Component("u", life=life, count=2))).mttf() == close(mttf)


def test_a_singular_density_is_integrated():
    model = rg.compile(Series(Component("u", life=Weibull(shape=0.3, scale=1), count=2)))
    assert model.expected_failures(0.01) == close(-math.expm1(-2 * 0.01**0.3), 1e-8)
    assert model.rocof(0) == math.inf


def test_failures_at_fixed_instants_are_counted():
    clockwork = Component("clockwork", life=Deterministic(100), repair=Deterministic(10))
    life = Weibull(shape=2, scale=150)
    model = rg.compile(Parallel(clockwork, Component("other", life=life)))
    failures = [0, life.cdf(100), life.cdf(110), life.cdf(110) + life.cdf(215)]
    assert model.expected_failures([99, 100, 150, 215]) == close(failures, 1e-8)
    down = sum(integrate.quad(life.cdf, a, b)[0] for a, b in [(100, 110), (210, 215)])
    assert model.mean_unavailability(215) == close(down / 215, 1e-8)


@pytest.mark.parametrize("k", [1, 2, 3])
def test_copies_that_fail_at_one_instant_fail_the_system_once(k):
    model = rg.compile(KOutOfN(k, Component("u", life=rg.Empirical([1, 2, 2, 3]), count=3)))
    assert model.expected_failures([1, 2, 3]) == close(stats.binom.sf(3 - k, 3, [0.25, 0.75, 1]))


def test_components_that_stay_in_step_are_not_taken_for_independent():
    first = Component("a", life=Deterministic(100), repair=Deterministic(10))
    model = rg.compile(Parallel(first, Component("b", life=Deterministic(110), repair=Deterministic(110))))
    assert model.unavailability([105, 215]).tolist() == [0, 1]
    assert model.unavailability() == close(10 / 220)
    with pytest.raises(rg.UnsupportedError, match="in step"):
        model.rocof()
    with pytest.raises(rg.ModelError, match="tie at 110"):
        model.expected_failures(200)


def test_thousands_of_copies_follow_the_binomial_law():
    units = Component("u", life=LIVES[0], repair=REPAIRS[0], count=2000)
    assert rg.compile(KOutOfN(1940, units)).unavailability() == close(stats.binom.sf(60, 2000, DOWN[0]))


def test_the_rest_is_refused_with_the_reason_and_a_simulation_that_works():
    model = rg.compile(Parallel(THIRTY))
    with pytest.raises(
        rg.UnsupportedError,
        match=r"30 wearing units run together.*estimate\(.mttf.\)",
    ):
        model.mttf()
    assert model.simulate(10, runs=100, seed=1).reliability(10).value == 1


def test_elasticities_come_from_the_components():
    table = rg.compile(Parallel(THIRTY[:2])).sensitivity("unavailability")["elasticity"]
    assert [table["c0 repaired"], table["c1 fails"]] == close([1 - DOWN[0], DOWN[1] - 1], 1e-6)


def test_an_unknown_transition_gets_a_suggestion():
    with pytest.raises(rg.RelgraphError, match="Did you mean 'c3 fails'"):
        rg.compile(Series(THIRTY)).frequency("c3 fail")


def test_a_bridge_agrees_with_repyability():
    repyability, surpyval = pytest.importorskip("repyability"), pytest.importorskip("surpyval")
    edges = [tuple(edge) for edge in ["sa", "sb", "ac", "bd", "ae", "be", "ec", "ed", "ct", "dt"]]
    lives = {name: (100.0 + 30 * i, 1.5 + i / 4) for i, name in enumerate("abcde")}
    theirs = {name: surpyval.Weibull.from_params(list(life)) for name, life in lives.items()}

    def ours(repair):
        def bridge(w):
            return (w["a"] & w["c"]) | (w["b"] & w["d"]) | ((w["a"] | w["b"]) & w["e"] & (w["c"] | w["d"]))

        parts = [Component(n, life=Weibull(shape=k, scale=s), repair=repair) for n, (s, k) in lives.items()]
        return rg.compile(Assembly(parts, up=bridge))

    t = np.array([20.0, 90, 200])
    assert ours(None).reliability(t) == close(repyability.NonRepairableRBD(edges, theirs).sf(t))
    repair = surpyval.Exponential.from_params([0.2])
    peer = repyability.RepairableRBD(
        edges, {n: {"reliability": law, "repairability": repair} for n, law in theirs.items()}
    )
    model = ours(Exponential(rate=0.2))
    assert model.availability() == close(peer.mean_availability())
    assert model.rocof() == close(peer.system_failure_frequency())
    assert model.mdt() == close(peer.mean_down_time())


def test_failures_are_counted_where_their_rate_is_infinite_after_each_fixed_repair(monkeypatch):
    """Every restart of a before b fails is followed by one more failure, unless the system is still up."""
    monkeypatch.setattr("relgraph.compiled._FEW_STATES", 0)
    shape, rate, other, t, n = 0.3, 0.02, 0.01, 45, np.arange(1, 5)
    a = rg.Component("a", life=rg.Gamma(shape=shape, rate=rate), repair=rg.Deterministic(10))
    curve = rg.compile(rg.Series(a, rg.Component("b", life=rg.Exponential(rate=other)))).curve(
        "expected_failures", t
    )
    restarts = np.exp(-10 * other * n) * (rate / (rate + other)) ** (n * shape)
    restarts *= oracles.gamma_cdf(n * shape, (rate + other) * (t - 10 * n))
    still_up = np.exp(-other * t) * (1 - oracles.gamma_unit_unavailability(shape, 0, rate, t, (0, 10)))
    assert curve.method == "independent components combined"
    assert curve.values[0] == pytest.approx(1 + restarts.sum() - still_up, abs=1e-8)


def test_a_tiny_unavailability_keeps_six_digits_through_its_components():
    lives, t = (30.5, 20.5), np.array([1.0, 3.0, 6.0, 9.0])
    units = [
        Component(f"{k}", life=rg.Gamma(shape=k, rate=1), repair=rg.Gamma(shape=1.5, rate=1)) for k in lives
    ]
    exact = [math.prod(oracles.gamma_unit_unavailability(k, 1.5, 1, x) for k in lives) for x in t]
    assert exact[0] < 1e-50
    assert rg.compile(Parallel(units)).unavailability(t) == pytest.approx(exact, rel=1e-6, abs=0)


def nested(depth, kinds, inner_first):
    """Blocks in blocks, and their availability."""
    laws = {"life": Exponential(mean=9), "repair": Exponential(mean=1)}
    block, chance = Component("core", **laws), 0.9
    for i in range(depth):
        kind, parts = kinds[i % len(kinds)], [block, Component(f"c{i}", **laws)]
        block = kind(parts if inner_first else parts[::-1])
        chance = 0.9 * chance if kind is Series else 1 - 0.1 * (1 - chance)
    return block, chance


@pytest.mark.parametrize(("kinds", "inner_first"), [([Series], True), ([Series, Parallel], False)])
def test_blocks_nest_deeper_than_python_recurses(kinds, inner_first):
    block, chance = nested(1100, kinds, inner_first)
    assert repr(block).count("(parts=(") == 1100
    model = pickle.loads(pickle.dumps(rg.compile(block)))
    assert model.availability() == close(chance)
    assert model.check().irreducible


def test_a_few_components_deep_inside_have_every_study():
    spare = rg.Standby(Component("a", life=Exponential(mean=9), repair=Exponential(mean=1)))
    block = Series(spare, Component("b", life=Exponential(mean=4), repair=Exponential(mean=1)))
    for i in range(1500):
        block = (Series, Parallel)[i % 2](block)
    model = pickle.loads(pickle.dumps(rg.compile(block)))
    assert model.states[:2] == ("all working", "a down")
    assert model.summary()["availability"] == close(0.72)
    assert model.sensitivity("availability").loc["b fails", "elasticity"] == close(0.2, 1e-6)
    estimate = model.simulate(1, seed=1, start=rg.STATIONARY).availability()
    assert abs(estimate.value - 0.72) < 4 * estimate.stderr


def test_lists_of_parts_nest_deeply_but_not_without_end():
    parts = [Component("a", life=Exponential(mean=9))]
    for _ in range(3000):
        parts = [parts]
    assert rg.compile(Series(parts)).mttf() == close(9)
    parts[0] = parts
    with pytest.raises(rg.ModelError, match="nested without end"):
        Series(parts)


def test_a_block_is_written_with_its_options():
    assert repr(KOutOfN(1, Series(), rg.Standby("x"))) == (
        "KOutOfN(parts=(Series(parts=()), Standby(parts=('x',), dormant=None, switch=1.0, running=1)), k=1)"
    )


@pytest.mark.parametrize("seed", range(8))
def test_the_diagram_for_deep_blocks_agrees_with_counting(seed):
    rng, pool = np.random.default_rng(seed), []
    for i in range(12):
        life, count = rng.uniform(1, 5), int(rng.integers(1, 4))
        part = Component(f"c{i}", life=Exponential(mean=life), repair=Exponential(mean=1), count=count)
        pool.append((part, stats.binom.pmf(range(count + 1), count, life / (life + 1))))
    while len(pool) > 1:
        taken = [pool.pop(rng.integers(len(pool))) for _ in range(min(len(pool), rng.integers(2, 4)))]
        working = np.ones(1)
        for _, chances in taken:
            working = np.convolve(working, chances)
        k = int(rng.integers(1, len(working)))
        pool.append((KOutOfN(k, [part for part, _ in taken]), [working[:k].sum(), working[k:].sum()]))
    assert rg.compile(pool[0][0]).availability() == close(pool[0][1][1])


def test_parts_that_differ_only_in_name_are_solved_once():
    def pair(name, scale=9000, first=None):
        laws = {"life": Weibull(shape=2, scale=scale), "repair": Exponential(mean=24)}
        return rg.Parallel(rg.Component(name, **laws, count=2, test=rg.ProofTest(4000, first=first)))

    def solved(*pairs):
        with metered(Meter()) as meter:
            return rg.compile(rg.Series(*pairs)).availability(9000), meter.spent

    (one, work), (many, work_of_many) = solved(pair("a")), solved(*map(pair, "abcdef"))
    assert many == pytest.approx(one**6, rel=1e-7)
    assert work_of_many < 2 * work
    for other in (pair("b", scale=9001), pair("b", first=3999)):
        assert solved(pair("a"), other)[0] == pytest.approx(one * solved(other)[0], rel=1e-7)


def test_a_costly_part_is_solved_only_as_closely_as_the_others_make_it_matter():
    pump = rg.Component(
        "pump", life=Weibull(shape=2, scale=9000), repair=rg.LogNormal(mu=3, sigma=0.6), count=2
    )
    block = rg.Standby(pump, switch=0.99)
    motor = rg.Component("motor", life=Exponential(mean=1000), repair=Exponential(mean=100))
    with metered(Meter()) as alone:
        standby = rg.compile(block).unavailability()
    with metered(Meter()) as together:
        whole = rg.compile(rg.Series(block, motor)).unavailability()
    assert whole == pytest.approx(standby + (1 - standby) / 11, rel=1e-6)
    assert together.spent < alone.spent


def test_the_mean_of_a_standby_block_in_series_is_its_own_mean_and_a_remainder():
    pump = Component("pump", life=Exponential(mean=2000), repair=rg.Deterministic(48), count=2)
    block, horizon = rg.Standby(pump, switch=0.99), 43_800
    # A valve that has failed for good or never will makes the mean a plain product.
    whole = rg.compile(Series(block, rg.Event("valve", probability=0.002)))
    alone = rg.compile(block).mean_unavailability(horizon)
    assert whole.mean_unavailability(horizon) == pytest.approx(alone + (1 - alone) * 0.002, rel=1e-6)
    assert costly_in_series(whole._system.decomposition, mean := mean_query(horizon))
    spare = rg.compile(Parallel(block, rg.Event("valve", probability=0.002)))
    assert not costly_in_series(spare._system.decomposition, mean)


def mean_query(horizon):
    measure = MEASURES["mean_unavailability"]
    return measure.query(t=np.array([float(horizon)]), accuracy=measure.accuracy(1e-8))
