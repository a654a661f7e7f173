"""Models in which several general timers run at once, against other methods."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import relgraph as rg
from relgraph import Assembly, Component, Deterministic, Exponential, LogNormal, Parallel, Standby, Weibull
from relgraph.engines import registry
from relgraph.engines.concurrent_timers.engine import ConcurrentTimers
from relgraph.engines.concurrent_timers.pools import TimerGraph
from tests.support.assertions import assert_agrees, close
from tests.support.models import model, random_regenerative, with_crew

LIFE, REPAIR = Weibull(shape=2, scale=100), LogNormal(mu=2, sigma=0.5)
PUMP = Weibull(shape=2.2, scale=12_000), LogNormal(mu=3.65, sigma=0.67)
SLOW_WEAR = Weibull(shape=1.5, scale=20_000)
METHOD = "phase expansion of concurrent timers"


def area(function, end=np.inf, start=0):
    return integrate.quad(function, start, end, epsabs=0, epsrel=1e-11, limit=300)[0]


def smooth_law(rng, mean):
    match rng.integers(5):
        case 0:
            return LogNormal.from_moments(mean=mean, sd=mean * rng.uniform(0.3, 1.5))
        case 1:
            return rg.Gamma.from_moments(mean=mean, sd=mean * rng.uniform(0.3, 1.2))
        case 2:
            parts = [Weibull(shape=1.2, scale=mean / 4), Weibull(shape=3, scale=mean)]
            return rg.Mixture(parts, weights=[0.2, 0.8])
    return Weibull(shape=rng.uniform(0.7, 4), scale=mean)


def assert_honest(curve, exact):
    """The estimated error covers the true one, and is within the promise."""
    assert curve.method == METHOD
    assert np.all(np.abs(curve.values - exact) <= curve.error + 3e-9 * np.abs(exact))
    assert np.all(curve.error <= 1e-6 * np.abs(exact))


# Unavailability, failure frequency and MTTF, from a separate program that fits by balanced truncation.
KNOWN = [
    (with_crew(1, 2, LIFE, REPAIR), (0.009552033910491486, 0.00177770188649082, 557.3647906773606)),
    (with_crew(1, 2, *PUMP), (3.187597204189911e-05, 8.450590676754492e-07, 1183298.6622774275)),
    (
        with_crew(1, 2, SLOW_WEAR, Deterministic(24)),
        (1.7623336265902662e-06, 1.4686131017687532e-07, 6809404.307130892),
    ),
    (
        with_crew(2, 3, SLOW_WEAR, LogNormal(mu=3, sigma=0.8)),
        (1.3308133342733357e-05, 5.068206603799049e-07, 1978060.945539471),
    ),
    (
        Assembly(Standby(Component("pump", life=PUMP[0], repair=PUMP[1], count=2)), crews=1),
        (3.672138582956331e-08, 9.08923052586822e-10, 1100213730.9750102),
    ),
]


@pytest.mark.parametrize(("system", "expected"), KNOWN)
def test_known_long_runs(system, expected):
    found = rg.compile(system)
    assert (found.unavailability(), found.rocof(), found.mttf()) == close(expected, 1e-6)


def test_a_looser_tol_buys_six_identical_units():
    found = rg.compile(with_crew(4, 6, Weibull(shape=2.5, scale=3000), LogNormal(mu=3, sigma=0.6)), tol=1e-5)
    assert found.unavailability() == close(4.290068937580778e-05, 1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_the_error_is_honest_against_the_product_form(seed):
    # As a plain graph, a model no longer shows that its parts are independent.
    rng = np.random.default_rng(seed)
    ratio = 10 ** rng.uniform(-5, -1)
    units = [
        Component(name, life=smooth_law(rng, mean), repair=smooth_law(rng, ratio * mean))
        for name, mean in zip("ab", rng.uniform(50, 200, 2), strict=True)
    ]
    apart = rg.compile(Parallel(units))
    joint, t = rg.compile(apart.graph), [10 ** rng.uniform(-1, 1), rng.uniform(50, 400), np.inf]
    measure = ["unavailability", "rocof", "mean_unavailability", "unavailability"][seed % 4]
    assert_honest(joint.curve(measure, t), getattr(apart, measure)(t))


@pytest.mark.parametrize("seed", range(8))
def test_the_error_is_honest_against_the_regenerative_solver(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    states, transitions = random_regenerative(rng, lambda rng, _: smooth_law(rng, 10 ** rng.uniform(-3, 0)))
    measure = ["unavailability", "unreliability", "rocof", "hazard"][seed % 4]
    t = [10 ** rng.uniform(-3, -1), rng.uniform(0.5, 5), *([] if seed % 2 else [np.inf])]
    exact = getattr(model(states, *transitions, tol=1e-10), measure)(t)
    monkeypatch.setattr(ConcurrentTimers, "refusal", lambda *_: None)
    monkeypatch.setattr(registry, "ENGINES", (ConcurrentTimers(),))
    assert_honest(model(states, *transitions).curve(measure, t), exact)


@pytest.mark.parametrize("seed", range(6))
def test_random_assemblies_agree_with_the_simulator(seed):
    rng = np.random.default_rng(seed)
    a, b = (Component(name, life=smooth_law(rng, 10), repair=smooth_law(rng, 3), cost=2) for name in "ab")
    block = [
        Parallel(a, b),
        Standby(a, b, switch=0.9),
        Standby(a, b, dormant=Weibull(shape=2, scale=30), keeps_age=False),
    ]
    cause = [(Exponential(rate=0.02), [a, b])] * (seed % 2)
    discipline = ["fifo", "preemptive"][seed // 3]
    found = rg.compile(
        Assembly(block[seed % 3], crews=1, discipline=discipline, common_cause=cause, down_cost=1)
    )
    start = {"start": "a down", "age": 1.0} if seed in (2, 3) else {}
    runs = found.simulate(25, runs=40_000, seed=seed, **start)
    for measure in ("unavailability", "unreliability", "expected_failures", "expected_cost"):
        assert_agrees(getattr(runs, measure)(25), getattr(found, measure)(25, **start))
    assert_agrees(runs.interval_reliability(15, 10), found.interval_reliability(15, 10, **start))


def test_both_missions_agree_with_the_simulator():
    pair = rg.compile(with_crew(1, 2, LIFE, REPAIR), tol=1e-4)
    runs = pair.simulate(600, runs=100_000, seed=1)
    assert_agrees(runs.mission_reliability(total=595), pair.mission_reliability(600, total=595))
    spells = [20, 200, 400]
    assert_agrees(
        runs.mission_reliability(continuous=spells[1:]), pair.mission_reliability(600, continuous=spells[1:])
    )
    # Nearly every history has so short a spell, and the terms for many such spells cancel.
    assert pair.mission_reliability(6000, continuous=spells[0]) == close(1, 1e-9)


def test_a_cold_standby_with_rare_failures_has_its_closed_form():
    # Each life after the first begins with a repair, and the system fails if the life is the shorter.
    life, repair = Weibull(shape=2.5, scale=1e4), LogNormal(mu=1, sigma=0.6)
    shorter = area(lambda x: life.cdf(x) * repair.pdf(x))
    standby = rg.compile(Assembly(Standby(Component("a", life=life, repair=repair, count=2)), crews=1))
    assert shorter < 1e-8
    assert standby.mttf() == close(life.mean() * (1 + 1 / shorter), 1e-6)


@pytest.mark.parametrize("t", [1e-20, 1e-3, 0.1])
def test_before_any_repair_can_end_a_pair_fails_as_two_lives_do(t):
    assert rg.compile(with_crew(1, 2, LIFE, REPAIR)).unreliability(t) == close(LIFE.cdf(t) ** 2, 1e-6)


def test_the_stationary_start_and_the_spells_fit_the_long_run():
    pair = rg.compile(with_crew(1, 2, LIFE, REPAIR))
    down, failures = KNOWN[0][1][:2]
    assert pair.unavailability(30, start=rg.STATIONARY) == close(down, 1e-6)
    assert pair.down_time().mean() == close(down / failures, 1e-6)
    assert pair.cycle_time().mean() == close(1 / failures, 1e-6)
    # The time left of an up spell has the density sf / mean.
    spell = pair.up_time()
    left = pair.time_to_failure(start=rg.STATIONARY)
    assert left.pdf(80) == close(spell.sf(80) * failures / (1 - down), 2e-6)
    assert spell.cdf(spell.ppf(0.3)) == close(0.3, 2e-6)


def test_elasticities_of_a_mean_time_sum_to_one():
    found = rg.compile(with_crew(1, 2, *PUMP)).sensitivity("mttf")["elasticity"]
    assert list(found.index) == ["unit fails", "unit repaired"]
    assert (found.sum(), found["unit repaired"]) == pytest.approx((1, -1), abs=1e-2)
    assert found.sum() == close(1, 1e-4)


def tested_channels(periods, rate):
    def moves(state):
        for i, every in enumerate(periods):
            if not state[i]:
                yield rg.Transition(state, (*state[:i], 1, *state[i + 1 :]), Exponential(rate=rate))
            yield rg.Transition(
                state, (*state[:i], 0, *state[i + 1 :]), Deterministic(every), clock=f"test {i}"
            )

    return rg.compile(rg.explore((0,) * len(periods), moves, up=lambda state: not all(state)))


tested_channels.__test__ = False


def test_several_calendars_are_stepped_exactly():
    rate, found = 1e-5, tested_channels((600, 400), 1e-5)

    def down(t):
        return math.expm1(-rate * (t % 600)) * math.expm1(-rate * (t % 400))

    mean = sum(area(down, a + 200, a) for a in range(0, 1200, 200)) / 1200
    assert found.unavailability([399, 1100, 1e6 + 1]) == close([down(399), down(1100), down(1e6 + 1)], 1e-6)
    assert (found.unavailability(), found.mean_unavailability(12_000)) == close((mean, mean), 1e-6)


def test_age_replacement_written_with_a_clock_has_its_closed_form():
    # The service timer runs on from "new" into "worn".
    wear, seize, due = Weibull(shape=2.5, scale=40), Weibull(shape=1.5, scale=8), Deterministic(30)
    found = model(
        "new+ worn+ failed- service-",
        *[("new", "worn", wear), ("worn", "failed", seize), ("failed", "new", REPAIR)],
        *[(state, "service", due, {"clock": "due"}) for state in ("new", "worn")],
        ("service", "new", Exponential(mean=1)),
    )

    def failed_by(t):
        return area(lambda x: wear.pdf(x) * seize.cdf(t - x), t)

    fails = failed_by(30)
    up = 30 - integrate.fixed_quad(np.vectorize(failed_by), 0, 30, n=24)[0]
    down = fails * REPAIR.mean() + 1 - fails
    assert found.unavailability() == close(down / (up + down), 1e-6)


def test_a_series_is_solved_factor_by_factor_at_any_size():
    lives = [Weibull(shape=2, scale=100 + i) for i in range(60)]
    line = [Component(f"m{i}", life=life, repair=REPAIR) for i, life in enumerate(lives)]
    scale = sum(life.scale**-2 for life in lives) ** -0.5
    found, together = rg.compile(rg.Series(line)), Weibull(shape=2, scale=scale)
    assert (found.reliability(9), found.hazard(9)) == close((together.sf(9), 18 / scale**2))
    assert (found.mttf(), found.time_to_failure().var()) == close((together.mean(), together.var()))


def test_a_repaired_standby_is_a_factor_of_a_series():
    pumps, valve = Standby(Component("pump", life=LIFE, repair=REPAIR, count=2)), Exponential(rate=1e-4)
    alone = rg.compile(pumps)
    found = rg.compile(rg.Series(pumps, Component("valve", life=valve, repair=REPAIR)))
    assert found.reliability(5000) == close(alone.reliability(5000) * valve.sf(5000), 2e-6)
    # Each life after the first is survived if it outlasts a repair. This is the transform of that chain.
    first, survived, lost = (
        area(lambda x, w=weight: math.exp(-1e-4 * x) * LIFE.pdf(x) * w(x), 1000)
        for weight in (lambda x: 1, REPAIR.cdf, REPAIR.sf)
    )
    assert found.mttf() == close((1 - first * lost / (1 - survived)) / 1e-4, 1e-6)


def test_standby_blocks_with_fixed_repairs_are_combined_over_time():
    blocks = [Standby(Component(name, life=LIFE, repair=Deterministic(40), count=2)) for name in "ab"]
    found = rg.compile(rg.Series(blocks), tol=1e-4)
    assert_agrees(
        found.simulate(400, runs=50_000, seed=1).mean_unavailability(), found.mean_unavailability(400)
    )


def test_scipy_and_shifted_distributions_have_the_product_form():
    lives = stats.weibull_min(2, loc=20, scale=100), stats.fisk(5, scale=80)
    repairs = rg.Uniform(2, 9), stats.invgauss(0.5, scale=10)
    units = [Component(n, life=a, repair=b) for n, a, b in zip("ab", lives, repairs, strict=True)]
    down = math.prod(b.mean() / (a.mean() + b.mean()) for a, b in zip(lives, repairs, strict=True))
    assert rg.compile(rg.compile(Parallel(units)).graph).unavailability() == close(down, 1e-6)


def test_a_time_just_after_a_kink_warns_with_its_estimate():
    pair = rg.compile(with_crew(1, 2, Weibull(shape=2, scale=1000), Deterministic(24)))
    with pytest.warns(rg.AccuracyWarning, match="estimated error"):
        found = pair.curve("unreliability", 13.9, start="1 x unit down", age=10)
    # The repair has 14 to go, so only the other life matters.
    assert abs(found.values[0] + math.expm1((10**2 - 23.9**2) / 1e6)) < found.error[0]


def test_work_past_the_budget_is_refused_with_a_call_that_works():
    units = [Component(f"u{i}", life=Weibull(shape=1.5 + i / 5, scale=100), repair=REPAIR) for i in range(5)]
    found = rg.compile(Assembly(rg.KOutOfN(4, units), crews=1, discipline="preemptive"), tol=1e-6)
    with pytest.raises(
        rg.UnsupportedError, match=r"unknowns.*relgraph.compile\(model, simulate=True"
    ) as refusal:
        found.availability([9, 50])
    remedy = str(refusal.value).rpartition(": ")[2]
    assert 0.9 < float(eval(remedy, {"relgraph": rg, "model": found})[-1]) < 1


def test_a_time_out_of_all_proportion_is_refused():
    with pytest.raises(rg.UnsupportedError, match=r"1e\+300 is out of all proportion"):
        rg.compile(with_crew(1, 2, LIFE, REPAIR)).availability(1e300)


def test_a_pair_is_drawn_as_three_states_and_keeps_its_four():
    pair = rg.compile(with_crew(1, 2, LIFE, REPAIR))
    source = pair.diagram().source
    assert (len(pair.states), source.count("fillcolor"), "timer 2" in source) == (4, 3, False)
    assert "2 × Weibull" in source


@pytest.mark.parametrize(("shape", "repair"), [(0.8, 72), (1.5, 900)])
def test_two_fixed_repairs_end_in_the_order_in_which_they_began(shape, repair):
    life = Weibull(shape=shape, scale=9300)
    pumps = Component("pump", life=life, repair=Deterministic(repair), count=2)
    # A cause that never strikes ties the pumps together, though they are as good as independent.
    joint = rg.compile(Assembly(Parallel(pumps), common_cause=[(Exponential(rate=1e-30), ["pump"])]))
    down = repair / (repair + life.mean())
    assert_honest(joint.curve("unavailability", np.inf), down**2)
    assert joint.rocof() == close(2 * down**2 / repair, 1e-6)


@pytest.mark.parametrize("measure", ["unavailability", "mttf"])
def test_fixed_lead_times_in_turn_agree_with_lead_times_in_any_order(measure, monkeypatch):
    stock = rg.Stock(1, lead_time=Deterministic(60))
    pump = Component("pump", life=LIFE, repair=Exponential(mean=20), count=2, spares=stock)
    in_turn = getattr(rg.compile(Parallel(pump)), measure)()
    monkeypatch.setattr(TimerGraph, "in_turn", set())
    assert in_turn == close(getattr(rg.compile(Parallel(pump), tol=1e-5), measure)(), 1e-5)


def test_a_short_repair_beside_a_long_fixed_lead_time_keeps_its_digits():
    # With nothing on the shelf, each pump just waits for its own order, and so they are independent.
    rate, lead = 1 / 5000, 720
    stock = rg.Stock(0, lead_time=Deterministic(lead))
    pump = Component("pump", life=Exponential(rate=rate), repair=Exponential(mean=4), count=3, spares=stock)
    down = (lead + 4) / (lead + 4 + 1 / rate)
    assert_honest(rg.compile(Parallel(pump)).curve("unavailability", np.inf), down**3)
