"""The long run of a queue for one exponential repair time, against methods without its product form."""

from fractions import Fraction

import numpy as np
import pytest

import relgraph as rg
from relgraph import Assembly, Component, Deterministic, Exponential, KOutOfN, LogNormal, Parallel, Weibull
from relgraph.engines import registry
from relgraph.engines.shared_crews.engine import METHOD, SharedCrews
from tests.support.assertions import close

REPAIR = Exponential(mean=8)
MEASURES = ("unavailability", "rocof", "mttr", "cost_rate", "production_availability")


def without_the_engine(monkeypatch):
    others = tuple(engine for engine in registry.ENGINES if not isinstance(engine, SharedCrews))
    monkeypatch.setattr(registry, "ENGINES", others)


def is_taken(source):
    """Whether the engine accepts the long run."""
    system = rg.compile(source)._system
    query = rg.measures.MEASURES["unavailability"].query(accuracy=rg.solvers.solution.Accuracy(1e-8))
    return SharedCrews(registry.solve).refusal(system, query) is None


def random_plant(rng):
    """Lives of two phases and delays of one, so that the joint states give an exact answer."""

    def unit(name, count):
        life = rg.Gamma(shape=2, scale=10 ** rng.uniform(1, 4))
        delay = Exponential(mean=rng.uniform(1, 30)) if name == "b" and rng.random() < 0.6 else None
        cost, capacity = rng.uniform(-1, 9), float(rng.integers(1, 4))
        return Component(
            name, life=life, repair=REPAIR, delay=delay, count=count, cost=cost, capacity=capacity
        )

    a, b, c = unit("a", 2), unit("b", 1), unit("c", 1)
    blocks = [KOutOfN(2, a, b, c), [Parallel(a, b), c], Parallel(rg.Series(Parallel(a), b), c)]
    return Assembly(blocks[rng.integers(3)], crews=int(rng.integers(1, 3)), down_cost=3, demand=3)


@pytest.mark.parametrize("seed", range(6))
def test_it_agrees_with_the_joint_states(seed, monkeypatch):
    def answers():
        model = rg.compile(random_plant(np.random.default_rng(seed)))
        return [*(getattr(model, measure)() for measure in MEASURES), model.frequency("a fails")]

    assert is_taken(random_plant(np.random.default_rng(seed)))
    found = answers()
    without_the_engine(monkeypatch)
    assert found == close(answers(), 1e-9)


def test_a_rule_by_which_a_repair_can_fail_the_system_agrees_with_the_joint_states(monkeypatch):
    lives = {"a": rg.Gamma(shape=2, scale=20), "b": rg.Gamma(shape=3, scale=9)}
    units = [Component(name, life=life, repair=REPAIR, count=2) for name, life in lives.items()]
    plant = Assembly(units, up=lambda n: n["a"] == n["b"], crews=1)
    assert is_taken(plant)
    found = rg.compile(plant).rocof()
    without_the_engine(monkeypatch)
    assert found == close(rg.compile(plant).rocof(), 1e-9)


@pytest.mark.parametrize("discipline", ["fifo", "priority", "preemptive"])
def test_wearing_copies_agree_with_fitted_timers(discipline, monkeypatch):
    pump = Component("pump", life=Weibull(shape=3, scale=40), repair=REPAIR, count=3)
    plant = Assembly(KOutOfN(2, pump), crews=1, discipline=discipline)
    model = rg.compile(plant)
    assert model.curve("unavailability", np.inf).method == METHOD
    found = model.unavailability(), model.rocof()
    without_the_engine(monkeypatch)
    assert found == close((rg.compile(plant).unavailability(), rg.compile(plant).rocof()), 1e-6)


@pytest.mark.parametrize(("copies", "needed", "crews"), [(1000, 900, 2), (1000, 500, 1), (300, 295, 7)])
def test_a_large_fleet_has_the_machine_repair_formula(copies, needed, crews):
    life = LogNormal.from_moments(mean=4096, sd=3000)
    weights = [Fraction(1)]
    for down in range(1, copies + 1):
        weights.append(weights[-1] * (copies - down + 1) * Fraction(8, 4096) / min(down, crews))
    spare, total = copies - needed, sum(weights)
    # Told apart, the two halves queue in too many orders for any list of states.
    halves = [Component(name, life=life, repair=REPAIR, count=copies // 2) for name in "ab"]
    model = rg.compile(Assembly(KOutOfN(needed, halves), crews=crews))
    assert model.unavailability() == close(float(sum(weights[spare + 1 :]) / total), 1e-9)
    assert model.rocof() == close(float(weights[spare] / total * needed / 4096), 1e-9)


def test_age_replacement_and_a_rule_agree_with_the_simulator():
    planned = rg.AgeReplacement(60, duration=Deterministic(3), cost=1)
    pump = Component(
        "pump", life=Weibull(shape=2, scale=70), repair=REPAIR, count=5, maintenance=planned, cost=9
    )
    fan = Component("fan", life=Weibull(shape=4, scale=90), repair=REPAIR, delay=Deterministic(5), count=2)
    model = rg.compile(Assembly(pump, fan, up=lambda n: n["pump"] + 2 * n["fan"] >= 6, crews=2))
    for measure in ("unavailability", "rocof", "cost_rate"):
        simulated = model.estimate(measure, rtol=0.02, seed=1)
        assert getattr(model, measure)() == pytest.approx(simulated.value, rel=0, abs=4 * simulated.stderr)


def test_a_stationary_start_earns_the_long_run_rate():
    pump = Component("pump", life=Weibull(shape=2, scale=900), repair=REPAIR, count=40)
    model = rg.compile(Assembly(KOutOfN(38, pump), crews=1))
    assert model.expected_failures([0, 50], start=rg.STATIONARY) == close([0, 50 * model.rocof()], 1e-12)
    assert sum(model.sensitivity("unavailability")["elasticity"]) == pytest.approx(0, abs=1e-4)


def unit(name="a", **options):
    return Component(name, **{"life": Weibull(shape=2, scale=90), "repair": REPAIR, "count": 2} | options)


@pytest.mark.parametrize(
    "plant",
    [
        Assembly(Parallel(unit(repair=LogNormal(mu=2, sigma=0.5))), crews=1),
        Assembly(Parallel(unit(), unit("b", repair=Exponential(mean=9))), crews=1),
        Assembly(Parallel(unit(), unit("b")), crews=1, discipline="priority"),
        Assembly(Parallel(unit()), crews=1, stop_when_down=True),
        Assembly(Parallel(unit()), crews=1, common_cause=[(Exponential(rate=1e-3), ["a"])]),
        Assembly(Parallel(unit(spares=rg.Stock(1, lead_time=REPAIR))), crews=1),
        Assembly(Parallel(unit(maintenance=rg.BlockReplacement(50))), crews=1),
        Assembly(Parallel(unit(test=rg.ProofTest(50))), crews=1),
        Assembly(Parallel(unit(renewal=rg.GeometricRenewal(a=1.1, b=0.9, N=2))), crews=1),
        Assembly(Parallel(unit(renewal=rg.MinimalRepair())), crews=1),
        Assembly(rg.Standby(unit()), crews=1),
        Assembly(rg.LoadSharing(1, unit()), crews=1),
    ],
)
def test_anything_else_that_ties_the_copies_is_left_to_other_engines(plant):
    assert is_taken(Assembly(Parallel(unit()), crews=1))
    assert not is_taken(plant)


@pytest.mark.parametrize("kind", ["modes", "imperfect repair"])
def test_ages_that_outlast_a_repair_agree_with_the_simulator(kind):
    lives = {"seal": Weibull(shape=3, scale=90), "bearing": Weibull(shape=1.5, scale=200)}
    if kind == "modes":
        modes = [rg.FailureMode(name, life=life) for name, life in lives.items()]
        pump = Component("pump", modes=modes, repair=REPAIR, count=4)
    else:
        pump = Component("pump", life=lives["seal"], repair=REPAIR, count=4, renewal=rg.Kijima(0.5, type=2))
    model = rg.compile(Assembly(KOutOfN(3, pump), crews=1))
    assert model.curve("unavailability", np.inf).method == METHOD
    for measure in ("unavailability", "rocof"):
        simulated = model.estimate(measure, rtol=0.02, seed=1)
        assert getattr(model, measure)() == pytest.approx(simulated.value, rel=0, abs=4 * simulated.stderr)
