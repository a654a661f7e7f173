"""Failure modes, present ages, kept ages, rotation and shared loads: what they mean, and what is refused."""

import pickle
import warnings

import numpy as np
import pytest
from scipy import integrate, linalg, stats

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
    Series,
    Standby,
    Stock,
    Weibull,
)
from relgraph.assembly.equivalents import as_new, without_hot_standby
from relgraph.report.inputs import _Words
from tests.support.assertions import close

WEAR, TWIN = Weibull(shape=2, scale=100), stats.weibull_min(2, scale=100)
REPAIR = LogNormal(mu=1, sigma=0.5)


def mean(time):
    return rg.Exponential(mean=time)


def long_run(rates):
    """Of the chain with these rates between its states."""
    rates = np.asarray(rates, dtype=float)
    chances = linalg.null_space((rates - np.diag(rates.sum(axis=1))).T)[:, 0]
    return chances / chances.sum()


def pump(name="pump", **options):
    modes = [
        FailureMode("seal", life=mean(100), repair=mean(2), delay=mean(3), cost=0),
        FailureMode("motor", life=mean(400)),
    ]
    return Component(name, modes=modes, **{"repair": mean(20), "cost": 7} | options)


def worn(name="unit", **options):
    return Component(name, life=WEAR, **{"repair": mean(5)} | options)


def wearing_modes(**options):
    modes = [FailureMode("seal", life=WEAR), FailureMode("shaft", life=Weibull(shape=3, scale=300))]
    return Component("pump", modes=modes, **{"repair": mean(5)} | options)


# Failure modes.


def test_a_mode_has_its_own_repair_delay_and_cost_or_else_the_components():
    model, cycle = rg.compile(pump(delay=mean(10))), 1 + (2 + 3) / 100 + (20 + 10) / 400
    assert model.kind == "markov"
    assert model.availability() == close(1 / cycle)
    assert model.frequency("pump seal fails") == close(1 / 100 / cycle)
    assert model.cost_rate() == close(7 / 400 / cycle)
    assert {"pump seal fails", "pump motor repaired", "pump seal ready for repair"} < set(
        model.sensitivity("availability").index
    )


def test_each_mode_draws_on_its_own_stock():
    modes = [
        FailureMode("seal", life=mean(100), spares=Stock(0, lead_time=mean(8), cost=5)),
        FailureMode("motor", life=mean(400)),
    ]
    model = rg.compile(Component("pump", modes=modes, repair=mean(2), spares=Stock(0, lead_time=mean(50))))
    cycle = 1 + 10 / 100 + 52 / 400
    assert model.availability() == close(1 / cycle)
    assert model.frequency("spare for pump seal delivered") == close(1 / 100 / cycle)
    assert model.frequency("spare for pump delivered") == close(1 / 400 / cycle)


def test_a_repair_renews_only_the_mode_that_failed():
    model = rg.compile(Assembly(wearing_modes(), crews=1))
    down = 5 / TWIN.mean() + 5 / stats.weibull_min(3, scale=300).mean()
    assert model.unavailability() == close(down / (1 + down), 2e-6)


def test_a_repair_of_a_mode_does_not_reset_the_replacement_age():
    """So there is one replacement for each 150 hours in service."""
    model = rg.compile(pump(maintenance=AgeReplacement(150)))
    assert model.frequency("pump replaced") == close(model.availability() / 150, 2e-6)


def test_a_common_cause_takes_the_components_repair():
    model = rg.compile(Assembly(pump(), common_cause=[(mean(50), "pump")]))
    assert model.availability() == close(1 / (1 + 5 / 100 + 20 / 400 + 20 / 50))
    thinned = rg.compile(Assembly(pump(), common_cause=[rg.BetaFactor(0.2, "pump")]))
    assert thinned.availability() == close(
        1 / (1 + 0.8 * (5 / 100 + 20 / 400) + 0.2 * 20 * (1 / 100 + 1 / 400))
    )


def test_a_mode_without_a_repair_is_final():
    modes = [FailureMode("seal", life=mean(100), repair=mean(10)), FailureMode("casing", life=mean(500))]
    model = rg.compile(Component("pump", modes=modes))
    assert model.availability() == 0
    assert model.expected_failures(np.inf) == close(1 + 500 / 100)


# Present ages.


def test_copies_of_different_ages_are_not_pooled():
    """They share a crew, so they are solved together."""
    ages, t = [90, 10], 40
    left = [TWIN.sf(age + t) / TWIN.sf(age) for age in ages]
    series = rg.compile(Assembly(worn(count=2, age=ages), crews=1))
    assert series.reliability(t) == close(left[0] * left[1], 2e-6)
    pair = Assembly(Parallel(worn(count=2, age=ages, repair=mean(1e9))), crews=1)
    assert rg.compile(pair).unavailability(t) == close((1 - left[0]) * (1 - left[1]), 2e-6)


def test_each_cut_set_has_the_probability_of_its_own_copies():
    ages, t = [90, 40, 0], 30
    down = {f"unit {k}": 1 - TWIN.sf(age + t) / TWIN.sf(age) for k, age in enumerate(ages, 1)}
    plant = Assembly(rg.KOutOfN(2, worn(count=3, age=ages, repair=None)), common_cause=[(mean(1e12), "unit")])
    sets = rg.compile(plant).cut_sets(t=t)
    rows = sets._rows(None)
    assert [names for names, *_ in rows] == [("unit 1", "unit 2"), ("unit 1", "unit 3"), ("unit 2", "unit 3")]
    assert [chance for *_, chance in rows] == close([down[a] * down[b] for (a, b), *_ in rows], 1e-5)
    assert len(sets._kinds(5)) == 3


def test_a_report_says_what_belongs_to_each_mode():
    row = " | ".join(_Words(None).part("pump", pump(age={"seal": 30}), None))
    for words in (
        "motor: exponential, mean 400",
        "otherwise: exponential, mean 20",
        "seal: delay",
        "seal 30",
    ):
        assert words in row


def test_modes_that_are_not_named_are_new():
    shaft = stats.weibull_min(3, scale=300)
    model = rg.compile(wearing_modes(age={"shaft": 400}))
    assert model.reliability(50) == close(TWIN.sf(50) * shaft.sf(450) / shaft.sf(400), 2e-6)


def test_a_replacement_counts_from_the_present_age_and_is_due_at_once_if_past():
    def costs(age, t):
        belt = Component("belt", life=rg.Uniform(500, 600), age=age, maintenance=AgeReplacement(100, cost=1))
        return rg.compile(belt).expected_cost(t)

    assert [costs(70, 25), costs(70, 35), costs(70, 135), costs(170, 5), costs(170, 105)] == pytest.approx(
        [0, 1, 2, 1, 2], abs=1e-7
    )


def test_a_spare_begins_its_first_life_at_its_age():
    def left(age):
        return integrate.quad(TWIN.sf, age, np.inf)[0] / TWIN.sf(age)

    for keeps_age in (True, False):
        model = rg.compile(Standby(worn(count=2, age=[20, 150], repair=None), keeps_age=keeps_age))
        assert model.mttf() == close(left(20) + left(150), 1e-7)


def test_the_long_run_forgets_present_ages_unless_they_set_a_fixed_cycle():
    def fleet(**age):
        return rg.compile(Assembly(rg.KOutOfN(4, worn(count=6, **age)), crews=1))

    aged, new = fleet(age=[0, 20, 40, 60, 80, 100]), fleet()
    assert (aged.unavailability(), aged.mut()) == close((new.unavailability(), new.mut()))
    assert not rg.compile(worn(age=50)).check().findings
    planned = AgeReplacement(100, duration=Deterministic(10))
    in_turn = Parallel(
        Component("belt", life=rg.Uniform(500, 600), repair=REPAIR, count=2, age=[0, 50], maintenance=planned)
    )
    assert as_new(rg.compile(in_turn)._system.plant) is None


def test_the_ages_of_exponential_lives_leave_a_plain_chain():
    options = {
        "life": mean(100),
        "repair": mean(5),
        "count": 3,
        "age": [1, 20, 300],
        "renewal": MinimalRepair(),
    }
    block = Standby(Component("unit", **options), dormant=mean(400), keeps_age=True)
    model = rg.compile(Assembly(block, crews=1))
    assert (model.kind, len(model.states)) == ("markov", 4)
    rates = np.diag([1 / 100 + 2 / 400, 1 / 100 + 1 / 400, 1 / 100], 1) + np.diag([1 / 5] * 3, -1)
    assert model.unavailability() == close(long_run(rates)[-1])


# Standby and shared loads.


@pytest.mark.parametrize("running", [1, 2])
def test_hot_standby_equals_parts_that_all_run(running):
    hot = rg.compile(Standby(worn(count=4, repair=REPAIR), dormant=WEAR, keeps_age=True, running=running))
    down = REPAIR.mean() / (REPAIR.mean() + TWIN.mean())
    assert hot.unavailability() == close(stats.binom(4, down).sf(4 - running))


def test_a_hot_standby_whose_switch_may_fail_is_listed_with_one_life_for_each_part():
    model = rg.compile(Standby(worn(count=2, repair=None), dormant=WEAR, keeps_age=True, switch=0.7))
    assert without_hot_standby(model._system.plant) is None
    assert model.reliability(80) == close(TWIN.sf(80) * (1 + 0.7 * TWIN.cdf(80)), 2e-6)


def test_a_life_pauses_while_its_part_waits():
    """The trains take turns as their exponential parts fail, so the worn part ages only in its own turns."""
    first = Series(worn("a", repair=mean(1e-6)), Component("trip", life=mean(30), repair=mean(1e-6)))
    model = rg.compile(Standby(first, Component("b", life=mean(60), repair=mean(1e-6)), keeps_age=True))
    turn = 1 / (1 / 30 + 1 / TWIN.mean())
    assert model.frequency("a fails") == close(turn / (turn + 60) / TWIN.mean(), 1e-5)


def test_rotation_passes_the_duty_on_in_cyclic_order():
    parts = [
        Component(name, life=mean(1e9), capacity=output)
        for name, output in zip("abc", (10, 5, 2), strict=True)
    ]
    model = rg.compile(Standby(parts, rotate=10, name="pumps"))
    assert model.production_availability([5, 15, 25, 35]) == close([1, 0.5, 0.2, 1], 1e-6)
    assert model.frequency("pumps rotated") == close(0.1)


def test_rotation_skips_a_failed_part_and_does_not_mend_a_failed_switch_over():
    a, b = Component("a", life=mean(20)), Component("b", life=mean(50))
    sure, never = (rg.compile(Standby(a, b, rotate=10, switch=switch)) for switch in (1, 0))
    assert never.reliability(25) == close(np.exp(-15 / 20 - 10 / 50), 1e-7)
    # The two lives are spent one after the other, in whatever order.
    assert sure.mttf() == close(70, 1e-7)


def test_a_shared_load_is_a_chain_with_faster_rates():
    units = Component("unit", life=mean(3000), repair=mean(4), count=4)
    model = rg.compile(Assembly(LoadSharing(2, units, exponent=1.5), crews=1))
    failing = [j * (4 / j) ** 1.5 / 3000 for j in (4, 3, 2, 1)]
    weights = np.cumprod([1, *(4 * np.array(failing))])
    assert (model.kind, len(model.states)) == ("markov", 5)
    assert model.unavailability() == close(weights[3:].sum() / weights.sum())
    assert "ctmc" in model.to_prism()


def test_a_shared_load_holds_when_its_parts_also_serve_elsewhere():
    a, b = (Component(name, life=mean(100), repair=mean(10)) for name in "ab")
    other = worn("other")
    model = rg.compile(Series(Parallel(LoadSharing(1, a, b, exponent=2), a), other))
    both = long_run([[0, 2 / 100, 0], [1 / 10, 0, 4 / 100], [0, 2 / 10, 0]])[-1]
    assert model.availability() == close((1 - both) * TWIN.mean() / (TWIN.mean() + 5))


# What no list of states can hold.


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        (Parallel(worn(count=2, renewal=Kijima(0.5, type=2))), "virtual age"),
        (LoadSharing(1, worn(count=2)), "share of the load"),
        (Standby(worn(count=2), dormant=mean(500), keeps_age=True), "carries its wear"),
    ],
)
def test_a_continuous_age_is_never_solved_on_states(source, reason):
    model = rg.compile(Series(rg.Subsystem("group", Assembly(source, crews=1)), worn("other")))
    assert model.kind == "general"
    with pytest.raises(rg.UnsupportedError, match=f"{reason}.*model.estimate"):
        model.unavailability(50)
    with pytest.raises(rg.ModelError, match=reason):
        model.to_prism()


def test_declarations_keep_their_meaning_in_a_pickle():
    block = Series(
        Standby(pump(count=2), rotate=24, name="duty"), LoadSharing(1, pump("fan", count=2), name="fans")
    )
    again = pickle.loads(pickle.dumps(rg.compile(block)))
    assert again.unavailability() == close(rg.compile(block).unavailability())
    assert [part.name for part in pickle.loads(pickle.dumps(block)).parts] == ["duty", "fans"]


def test_every_block_takes_a_name():
    unit = worn()
    blocks = [
        *(kind(unit, name="x") for kind in (Series, Parallel, Standby, rg.FaultTree)),
        *(kind(1, unit, name="x") for kind in (rg.KOutOfN, LoadSharing)),
        rg.Network([("in", "out", unit)], source="in", target="out", name="x"),
    ]
    assert [block.name for block in blocks] == ["x"] * 7
    assert [rg.compile(block).mttf() for block in blocks] == close([TWIN.mean()] * 7)


def test_wear_that_a_switch_over_takes_away_is_warned_of():
    with pytest.warns(UserWarning, match="wear of 'unit' as a spare.*keeps_age=True"):
        rg.compile(Standby(worn(count=2), dormant=WEAR))
    with pytest.warns(UserWarning, match="all failure modes of 'pump'"):
        rg.compile(Standby(wearing_modes(count=2)))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        rg.compile(Standby(worn(count=2), dormant=WEAR, keeps_age=False))
        rg.compile(Standby(worn(count=2), dormant=mean(300)))


SEAL, SHARED = FailureMode("seal", life=WEAR), Component("fan", life=mean(9), count=2)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (Component("x"), "it has no life"),
        (Component("x", life=WEAR, modes=[SEAL]), "both life and modes"),
        (Component("x", modes=[]), "modes is empty"),
        (Component("x", modes={"seal": WEAR}, age=3), r"modes has \{'seal'"),
        (Component("x", modes=[SEAL, SEAL]), "2 of its failure modes are named 'seal'"),
        (Component("x", modes=[FailureMode("seal", life=5)]), "FailureMode 'seal': life: .*bare number"),
        (Component("x", modes=[FailureMode("seal", life=WEAR, spares=2)]), "spares is 2. Write spares=Stock"),
        (
            Component("x", modes=[FailureMode("seal", life=WEAR, delay=REPAIR)]),
            "'seal': delay .* has no repair",
        ),
        (Series(Component("x", modes=[SEAL]), worn("x seal")), "would fail as 'x seal fails'"),
        (wearing_modes(renewal=rg.GeometricRenewal(1.1, 1, 2)), "or renewal=Kijima"),
        (
            Assembly(pump(repair=None), common_cause=[(mean(9), "pump")]),
            "a common cause is none of its failure modes",
        ),
        (worn(age=-1), "age is -1"),
        (worn(age="old"), "age is 'old'"),
        (worn(age=[1, 2], count=3), "age has 2 entries, but count is 3"),
        (worn(age=[1, np.nan], count=2), r"age\[1\] is nan"),
        (worn(age={"seal": 1}), "it has no failure modes"),
        (wearing_modes(age={"sael": 1}), "age names 'sael'.*'seal'"),
        (Component("x", life=rg.Uniform(0, 9), age=9), "does not last that long"),
        (worn(renewal=Kijima(1.5)), "q is 1.5"),
        (worn(renewal=Kijima(0.5, type=3)), "type is 3"),
        (worn(renewal=MinimalRepair(), repair=None), "it has no repair"),
        (Component("x", life=rg.Uniform(0, 9), repair=REPAIR, renewal=MinimalRepair()), "fails without end"),
        (Standby(SHARED, rotate=0), "rotate is 0"),
        (Standby(SHARED, rotate=5, running=2), "running is 2"),
        (Standby(SHARED, rotate=5, keeps_age=False), "Leave keeps_age out"),
        (Standby(SHARED, keeps_age="yes"), "keeps_age is 'yes'"),
        (Standby(wearing_modes(count=2), dormant=WEAR, keeps_age=True), "one of its failure modes"),
        (Standby(worn(count=2), dormant=Deterministic(9), keeps_age=True), "continuous distributions"),
        (LoadSharing(3, SHARED), "k is 3"),
        (LoadSharing(1, SHARED, exponent=-1), "exponent is -1"),
        (LoadSharing(1, Series(SHARED), worn()), "only components share a load"),
        (Series(LoadSharing(1, SHARED), LoadSharing(2, SHARED, worn())), "cannot share two loads"),
        (
            Assembly(LoadSharing(1, SHARED), common_cause=[rg.BetaFactor(0.1, SHARED)]),
            "changes with the shared",
        ),
        (Parallel(SHARED, name=3), "name is 3"),
    ],
)
def test_a_declaration_without_a_meaning_is_refused(source, message):
    with pytest.raises(rg.ModelError, match=message):
        rg.compile(source)
