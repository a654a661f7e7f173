"""Units that are tested or replaced at fixed intervals, against renewal theory, phases and transforms."""

import math

import numpy as np
import pytest
from numpy.polynomial import legendre
from scipy import linalg, stats

import relgraph as rg
from relgraph._support.work import Meter, metered
from relgraph.engines import registry
from relgraph.engines.periodic.engine import PeriodicMesh
from relgraph.measures import MEASURES
from relgraph.solvers.solution import Accuracy

YEAR = 8760.0
MESH = "collocation on a periodic mesh"
NODES, WEIGHTS = legendre.leggauss(24)


def gauss(edges):
    low, widths = np.array(edges[:-1])[:, None], np.diff(edges)[:, None]
    return (low + widths * (NODES + 1) / 2).ravel(), (widths * WEIGHTS / 2).ravel()


def assert_within_its_error(curve, expected, promised=1e-6):
    assert np.all(np.abs(curve.values - expected) <= curve.error + 1e-13 * np.abs(expected))
    assert np.all(curve.error <= promised * np.abs(expected))


@pytest.mark.parametrize(
    ("life", "repair"),
    [
        (stats.weibull_min(0.8, scale=9e5), 72.0),
        (stats.weibull_min(3, scale=6e5), 8.0),
        (stats.weibull_min(8, scale=2e4), 5000.0),
        (stats.lognorm(0.7, scale=3e3), 24.0),
    ],
)
def test_a_tested_unit_renews_at_the_test_that_finds_it_failed(life, repair):
    every = 4380.0
    cycle = every * math.fsum(life.sf(every * np.arange(40_000) - repair))
    name, (shape,), scale = life.dist.name, life.args, life.kwds["scale"]
    law = (
        rg.LogNormal(mu=math.log(scale), sigma=shape)
        if name == "lognorm"
        else rg.Weibull(shape=shape, scale=scale)
    )
    model = rg.compile(
        rg.Component("valve", life=law, repair=rg.Deterministic(repair), test=rg.ProofTest(every))
    )
    assert model.curve("unavailability", [math.inf]).method == MESH
    assert_within_its_error(model.curve("unavailability", [math.inf]), 1 - life.mean() / cycle)
    assert_within_its_error(model.curve("rocof", [math.inf]), 1 / cycle)


def test_the_curve_of_a_tested_unit_is_a_sum_over_the_tests_that_renew_it():
    every, repair, life = 4380.0, 72.0, stats.weibull_min(0.8, scale=5e4)
    dates = every * np.arange(61)
    # The chance that a life begins after each test. The first begins at 0.
    begun, starts = np.eye(1, len(dates))[0], np.append(0, dates[1:] + repair)
    for k in range(1, len(dates)):
        begun[k] = begun[:k] @ (life.cdf(dates[k] - starts[:k]) - life.cdf(dates[k - 1] - starts[:k]))
    t = np.array([1.0, 4000, every, every + 71.9, every + repair, 7.5 * YEAR + 100, 29.9 * YEAR])
    expected = 1 - (life.sf(t[:, None] - starts) * (t[:, None] >= starts)) @ begun
    law = rg.Weibull(shape=0.8, scale=5e4)
    unit = rg.Component("valve", life=law, repair=rg.Deterministic(repair), test=rg.ProofTest(every))
    curve = rg.compile(unit).curve("unavailability", t)
    assert curve.method == MESH
    assert_within_its_error(curve, expected)


class Phases:
    """A unit under block replacement as a Markov chain: three phases of life, two of repair, two of work."""

    def __init__(self, life, repair, work, every):
        self.every, self.down = every, np.arange(7) >= 3
        rates = np.repeat([3 / life, 2 / repair, 2 / work], [3, 2, 2])
        self.generator = rates[:, None] * (np.eye(7)[[1, 2, 3, 4, 0, 6, 0]] - np.eye(7))
        self.date = np.eye(7)[[5, 5, 5, 3, 4, 5, 6]]
        self.step = linalg.expm(self.generator * every) @ self.date
        self.offsets, self.weights = gauss([0, *np.geomspace(min(work, repair), every, 12)])
        self.within = linalg.expm(self.generator * self.offsets[:, None, None])
        laws = {"life": rg.Gamma(shape=3, scale=life / 3), "repair": rg.Gamma(shape=2, scale=repair / 2)}
        policy = rg.BlockReplacement(every, duration=rg.Gamma(shape=2, scale=work / 2), cost=7)
        self.options = {**laws, "maintenance": policy, "cost": 100}

    def chances(self, periods):
        return np.linalg.matrix_power(self.step, periods)[0] @ self.within


@pytest.mark.parametrize("seed", range(3))
def test_a_pair_under_block_replacement_agrees_with_its_phases(seed):
    rng = np.random.default_rng(seed)
    life = 10 ** rng.uniform(3.3, 5)
    phases = Phases(life, life / 10 ** rng.uniform(1, 3.5), rng.uniform(2, 20), YEAR)
    model = rg.compile(rg.Parallel(rg.Component("pump", count=2, **phases.options)))
    by_period = [(phases.chances(k) @ phases.down) ** 2 @ phases.weights / YEAR for k in (*range(20), 500)]
    means = np.cumsum(by_period[:-1]) / np.arange(1, 21)
    assert_within_its_error(model.curve("mean_unavailability", [YEAR, 20 * YEAR]), means[[0, -1]])
    assert_within_its_error(model.curve("unavailability", [math.inf]), by_period[-1])


def test_costs_at_dates_and_between_them_are_discounted():
    phases, rate = Phases(9000, 300, 8, YEAR), 1e-5
    expected, state = 0.0, np.eye(7)[0]
    for k in range(3):
        failing = (state @ phases.within)[:, 2] * phases.generator[2, 3]
        expected += 100 * failing * np.exp(-rate * (k * YEAR + phases.offsets)) @ phases.weights
        expected += (
            7 * (state @ linalg.expm(phases.generator * YEAR))[:3].sum() * math.exp(-rate * (k + 1) * YEAR)
        )
        state = state @ phases.step
    curve = rg.compile(rg.Component("pump", **phases.options)).curve(
        "expected_cost", [3 * YEAR], discount=rate
    )
    assert curve.method == MESH
    assert_within_its_error(curve, expected)


def test_the_replacements_of_a_pair_drift_apart_over_decades():
    # No life ends before the replacement, so the k-th is under way while k - 1 durations have passed.
    age, work, horizon = 4380.0, 8.0, 30 * YEAR
    policy = rg.AgeReplacement(age, duration=rg.Exponential(mean=work))
    pump = rg.Component(
        "pump", life=rg.Uniform(2 * age, 3 * age), repair=rg.Exponential(mean=24), maintenance=policy, count=2
    )
    # The integral of a squared Poisson probability over its mean.
    expected = work * sum(math.comb(2 * k, k) / 2 ** (2 * k + 1) for k in range(59)) / horizon
    assert_within_its_error(rg.compile(rg.Parallel(pump)).curve("mean_unavailability", [horizon]), expected)


@pytest.mark.parametrize(
    ("repair", "duration"),
    [
        (rg.LogNormal(mu=3, sigma=1), None),
        (rg.Deterministic(48), rg.Deterministic(8)),
        (rg.Exponential(mean=24), rg.LogNormal(mu=2, sigma=0.4)),
    ],
)
def test_means_under_age_replacement_agree_with_laplace_inversion(repair, duration):
    policy = rg.AgeReplacement(2190, duration=duration)
    options = {"life": rg.Weibull(shape=2.5, scale=6000), "repair": repair, "maintenance": policy}
    pumps = rg.Component("pump", count=2, **options)
    alone, either, both = (
        rg.compile(source).curve("mean_unavailability", [YEAR / 2, YEAR])
        for source in (rg.Component("pump", **options), rg.Series(pumps), rg.Parallel(pumps))
    )
    assert alone.method.startswith("Laplace")
    # The mean number of pumps that are down, in two ways.
    gap = either.values + both.values - 2 * alone.values
    assert np.all(np.abs(gap) <= either.error + both.error + 2 * alone.error)


def test_fixed_times_pass_on_no_growing_error_over_a_hundred_periods():
    policy = rg.AgeReplacement(2190, duration=rg.Deterministic(8))
    options = {
        "life": rg.Weibull(shape=2, scale=5900),
        "repair": rg.Exponential(mean=4),
        "maintenance": policy,
    }
    pumps = rg.Component("pump", count=2, **options)
    with metered(Meter()) as meter:
        either, both = (
            rg.compile(block(pumps)).mean_unavailability(30 * YEAR) for block in (rg.Series, rg.Parallel)
        )
    alone = rg.compile(rg.Component("pump", **options)).mean_unavailability(30 * YEAR)
    assert either + both == pytest.approx(2 * alone, rel=1e-6)
    assert meter.spent < 2


def assert_agrees_with_phases(source, measure, t, monkeypatch):
    ours = rg.compile(source).curve(measure, t)
    with monkeypatch.context() as patch:
        others = tuple(engine for engine in registry.ENGINES if not isinstance(engine, PeriodicMesh))
        patch.setattr(registry, "ENGINES", others)
        by_phases = rg.compile(source).curve(measure, t)
    assert ours.method == MESH != by_phases.method
    assert ours.values == pytest.approx(by_phases.values, rel=2e-7, abs=0)


def test_calendars_that_share_a_date_fire_in_their_order(monkeypatch):
    test = rg.ProofTest(1000, first=0, coverage=0.8, full_every=2000, cost=3)
    unit = rg.Component(
        "valve", life=rg.Gamma(shape=2, scale=4000), repair=rg.Gamma(shape=2, scale=300), test=test, cost=50
    )
    assert_agrees_with_phases(unit, "expected_cost", [0, 1000, 2000, 6500], monkeypatch)


@pytest.mark.parametrize(
    ("test", "life", "repair"),
    [
        (rg.ProofTest(YEAR, cost=2), 1e6, 24),
        (rg.ProofTest(1000, cost=2), 3000, 400),
        (rg.ProofTest(1000, staggered=True, cost=2), 5e4, 100),
    ],
)
def test_tested_sensors_with_a_common_cause_agree_with_their_phases(test, life, repair, monkeypatch):
    laws = {"life": rg.Exponential(mean=life), "repair": rg.Gamma(shape=2, scale=repair / 2)}
    sensors = rg.Component("sensor", **laws, test=test, count=2 if test.staggered else 3, cost=30)
    system = rg.Assembly(rg.KOutOfN(sensors.count - 1, sensors), common_cause=[rg.BetaFactor(0.05, sensors)])
    t = test.every * np.array([0.01, 1, 2.001, 30.5])
    assert_agrees_with_phases(system, "unavailability", [*t, math.inf], monkeypatch)
    assert_agrees_with_phases(system, "expected_cost", t, monkeypatch)


def test_repairs_of_different_ages_run_together():
    # The joint states of independent units have known ages. Each unit alone is a renewal process.
    laws = {"life": rg.Exponential(mean=4000), "repair": rg.LogNormal(mu=5.3, sigma=0.5)}
    apart = rg.compile(rg.Parallel(rg.Component("valve", **laws, test=rg.ProofTest(500), count=2)))
    together = rg.compile(apart.graph).curve("mean_unavailability", [1200, 20_000, math.inf])
    expected = apart.curve("mean_unavailability", [1200, 20_000, math.inf])
    assert together.method == MESH != expected.method
    assert np.all(np.abs(together.values - expected.values) <= together.error + expected.error)
    assert np.all(together.error < 1e-6 * together.values)


def test_a_unit_that_keeps_to_two_periods_is_left_to_another_method():
    # Every life ends in the second period, so the curve never settles into a cycle of one.
    unit = rg.Component(
        "valve", life=rg.Uniform(110, 180), repair=rg.Deterministic(5), test=rg.ProofTest(100)
    )
    system = rg.compile(unit)._system
    query = MEASURES["unavailability"].query(accuracy=MEASURES["unavailability"].accuracy(1e-8))
    with pytest.raises(rg.UnsupportedError, match="settle"):
        PeriodicMesh().solve(system, query)


def test_a_rough_mean_has_an_honest_error():
    phases = Phases(20_000, 24, 8, YEAR)
    expected = np.mean([(phases.chances(k) @ phases.down) ** 2 @ phases.weights / YEAR for k in range(5)])
    system = rg.compile(rg.Parallel(rg.Component("pump", count=2, **phases.options)), tol=1e-2)._system
    rough = Accuracy(1e-2, 1e-2, fitted=1e-2)
    found = registry.solve(
        system, MEASURES["mean_unavailability"].query(t=np.array([5 * YEAR]), accuracy=rough)
    )
    assert abs(found.values[0, 0] - expected) <= found.error[0, 0] < 1e-2 * expected
