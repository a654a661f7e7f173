"""Runs and estimates with kept, paced and virtual ages, against closed forms and plain recursions."""

import numpy as np
import pytest
from scipy import integrate, stats

import relgraph as rg
from relgraph import (
    AgeReplacement,
    Assembly,
    Component,
    Deterministic,
    FailureMode,
    Kijima,
    LoadSharing,
    LogNormal,
    MinimalRepair,
    Parallel,
    Standby,
    Weibull,
)

WEAR, TWIN = Weibull(shape=2, scale=100), stats.weibull_min(2, scale=100)
REPAIR, AT_ONCE = LogNormal(mu=1, sigma=0.5), Deterministic(0)


def assert_estimates(source, question, exact, rtol=0.03):
    found = rg.compile(source).estimate(*question, rtol=rtol, seed=1)
    assert abs(found.value - exact) < 4 * found.stderr < 3 * rtol * exact


def failures_by_recursion(q, kind, horizon, age=0.0, scale=100):
    """The mean count of a life like WEAR under Kijima's rule, with repairs of no length."""
    rng, virtual, now, count = np.random.default_rng(0), np.full(100_000, age), 0.0, 0.0
    while np.min(now) < horizon:
        run = np.hypot(virtual, scale * rng.standard_exponential(len(virtual)) ** 0.5) - virtual
        now, virtual = now + run, virtual + q * run if kind == 1 else q * (virtual + run)
        count += np.mean(now <= horizon)
    return count


@pytest.mark.parametrize("kind", [1, 2])
def test_kijimas_rule_goes_on_from_the_present_age(kind):
    unit = Component("unit", life=WEAR, repair=AT_ONCE, age=150.0, renewal=Kijima(0.4, type=kind))
    assert_estimates(unit, ("expected_failures", 300), failures_by_recursion(0.4, kind, 300, 150.0), 0.01)


def test_each_mode_has_its_own_virtual_age_and_run():
    modes = [FailureMode("seal", life=WEAR), FailureMode("shaft", life=WEAR.scaled(3))]
    pump = Component("pump", modes=modes, repair=AT_ONCE, renewal=Kijima(0.5, type=2))
    exact = failures_by_recursion(0.5, 2, 600, scale=300)
    assert_estimates(pump, ("expected_firings", "pump shaft fails", 600), exact, 0.01)


def test_minimal_repair_follows_the_hazard_far_past_the_life_of_a_new_part():
    unit = Component("unit", life=REPAIR, repair=AT_ONCE, renewal=MinimalRepair())
    assert_estimates(unit, ("expected_failures", 3e4), -stats.lognorm(0.5, scale=np.e).logsf(3e4), 0.005)


def test_replacements_drift_apart_by_the_repairs_between_them():
    planned = AgeReplacement(200, duration=Deterministic(2))
    pair = Component("unit", life=WEAR, repair=REPAIR, count=2, renewal=MinimalRepair(), maintenance=planned)
    down = 2**2 * REPAIR.mean() + 2
    assert_estimates(Parallel(pair), ("unavailability",), (down / (200 + down)) ** 2, 0.02)


def test_parts_that_pause_together_keep_their_replacements_together():
    """The second falls due just as its train is called back. Staggered starts would hide that."""
    planned = AgeReplacement(80, duration=REPAIR)
    train = Component("unit", life=WEAR, repair=REPAIR, count=2, renewal=MinimalRepair(), maintenance=planned)
    block = Standby(rg.Series(train), Component("spare", life=WEAR, repair=REPAIR), keeps_age=True)
    plain = rg.compile(block).simulate(5e5, runs=20, seed=1).mean_unavailability()
    assert_estimates(block, ("unavailability",), plain.value, 0.05)


def test_many_modes_at_a_rare_outage():
    modes = [FailureMode(f"mode {k}", life=Weibull(shape=1 + k / 4, scale=2e4 * k)) for k in range(1, 9)]
    down = sum(REPAIR.mean() / mode.life.mean() for mode in modes)
    pair = Parallel(Component("unit", modes=modes, repair=REPAIR, count=2, age=[0, 3e4]))
    assert_estimates(pair, ("unavailability",), (down / (1 + down)) ** 2, 0.05)


@pytest.mark.parametrize("t", [1.0, 70.0])
def test_a_survivor_keeps_its_age_and_wears_faster(t):
    exact = integrate.quad(
        lambda x: 2 * TWIN.pdf(x) * (TWIN.cdf(x + 4 * (t - x)) - TWIN.cdf(x)), 0, t, epsabs=0
    )[0]
    assert_estimates(
        LoadSharing(1, Component("fan", life=WEAR, count=2), exponent=2), ("unreliability", t), exact
    )


def test_a_replacement_counts_plain_hours_under_a_shared_load():
    lasting = Component("lasting", life=rg.Uniform(1e3, 2e3), maintenance=AgeReplacement(100, cost=1))
    block = LoadSharing(1, lasting, Component("brief", life=rg.Uniform(1, 2)), exponent=2)
    assert rg.compile(block).simulate(350, runs=20, seed=1).expected_cost().value == 3


def test_a_spare_carries_its_cumulative_hazard_from_its_present_age():
    """Its age is a hazard of 1/4. Waiting adds x / 200, and it runs on from the age with that sum."""

    def fails_by(t, x):
        taken_over = 100 * (0.25 + x / 200) ** 0.5
        return 1 - TWIN.sf(taken_over + t - x) / TWIN.sf(50)

    exact = integrate.quad(lambda x: TWIN.pdf(x) * fails_by(90, x), 0, 90)[0]
    units = Component("unit", life=WEAR, count=2, age=[0, 50])
    block = Standby(units, dormant=rg.Exponential(mean=200), keeps_age=True)
    assert_estimates(block, ("unreliability", 90), exact, 0.01)


def test_hot_standby_under_imperfect_repair_is_as_parallel():
    units = Component("unit", life=WEAR, repair=AT_ONCE, count=3, cost=1, renewal=Kijima(0.6, type=2))
    block = Standby(units, dormant=WEAR, keeps_age=True)
    assert_estimates(block, ("expected_cost", 400), 3 * failures_by_recursion(0.6, 2, 400), 0.01)


def test_rotation_shares_the_wear():
    """Under minimal repair of no length a part fails by its running time, and only a failure adds a turn."""
    units = Component("unit", life=WEAR, repair=AT_ONCE, count=2, cost=1, renewal=MinimalRepair())
    assert_estimates(Standby(units, rotate=0.5), ("expected_cost", 40), 2 * (20 / 100) ** 2)


def test_an_overdue_spare_is_replaced_at_once():
    units = Component(
        "unit", life=rg.Uniform(500, 600), count=2, age=[0, 150], maintenance=AgeReplacement(100, cost=1)
    )
    assert rg.compile(Standby(units)).simulate(1, runs=5, seed=1).expected_cost().value == 1


def test_runs_are_seen_in_the_states_of_first_lives():
    model = rg.compile(
        Assembly(Parallel(Component("unit", life=WEAR, repair=REPAIR, count=2, age=[90, 0])), crews=1)
    )
    seen = model.simulate(30, runs=4000, seed=1).state_probabilities(30)["all working"]
    assert TWIN.sf(120) / TWIN.sf(90) * TWIN.sf(30) > 0.4
    assert seen.value == pytest.approx(model.state_probabilities(30)["all working"], abs=4 * seen.stderr)


@pytest.mark.parametrize("renewal", [MinimalRepair(), Kijima(0.2)])
def test_a_long_run_that_does_not_exist_is_not_estimated(renewal):
    model = rg.compile(
        Assembly(Parallel(Component("unit", life=WEAR, repair=REPAIR, count=2, renewal=renewal)), crews=1)
    )
    for ask in (
        lambda: model.estimate("unavailability"),
        lambda: model.estimate("mdt"),
        lambda: model.estimate("reliability", 10, start=rg.STATIONARY),
        lambda: model.simulate(10, start=rg.STATIONARY),
    ):
        with pytest.raises(rg.UnsupportedError, match=r"'unit' grows without end.*AgeReplacement"):
            ask()


def test_the_rules_of_ages_are_the_same_uncompiled(monkeypatch):
    """Uncompiled, every index is checked too."""
    modes = [
        FailureMode("seal", life=WEAR, spares=rg.Stock(1, lead_time=REPAIR)),
        FailureMode("shaft", life=WEAR),
    ]
    planned = AgeReplacement(130, duration=REPAIR)
    pumps = Component(
        "pump", modes=modes, repair=REPAIR, count=2, age=[140, 20], renewal=Kijima(0.5), maintenance=planned
    )
    fans = Component("fan", life=WEAR, repair=REPAIR, count=2, age=30, renewal=Kijima(0.5, type=2))
    spare = Component("spare", life=WEAR, repair=REPAIR)
    blocks = (
        Standby(pumps, rotate=17, switch=0.9),
        Standby(LoadSharing(1, fans), spare, dormant=WEAR.scaled(2), keeps_age=True),
    )
    plant = Assembly(
        blocks, crews=1, stop_when_down=True, common_cause=[(rg.Exponential(mean=200), [pumps, fans])]
    )

    def work():
        return rg.compile(plant).simulate(300, runs=5, seed=1).mean_unavailability().value

    compiled = work()
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert work() == pytest.approx(compiled, rel=1e-9)
    assert compiled > 0


def test_a_delivery_whose_length_has_raised_the_level_is_not_split_again():
    """The spare's lead time is far longer than the outages of the others, whose failures are forced."""
    mean = rg.Exponential
    others = Component("a", life=mean(mean=600), repair=mean(mean=20), count=2)
    stocked = Component(
        "b", life=mean(mean=1000), repair=mean(mean=20), spares=rg.Stock(1, lead_time=mean(mean=400))
    )
    block = Parallel(others, stocked)
    assert_estimates(block, ("unavailability",), rg.compile(block).unavailability(), 0.04)
