"""Short outages after fixed instants, parts that stay in step, and failures too rare for a fit."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import relgraph as rg
from relgraph import Assembly, Component, Deterministic, Parallel, Series, State, Transition, Weibull
from relgraph.engines.product_form.sampled_mean import mean_with_error
from tests.support import dated_chains as chains
from tests.support.dated_chains import Chain

YEAR = 8760


def close(value, rel=1e-6):
    return pytest.approx(value, rel=rel, abs=0)


def after(mean):
    return rg.Exponential(mean=mean)


def replaced(name, every, duration, count=1, **options):
    policy = rg.BlockReplacement(every, duration=duration)
    return Component(name, life=after(5e4), repair=after(8), count=count, maintenance=policy, **options)


def hidden(name, every, life=1e6, repair=None, count=1, first=None, **options):
    test, repair = rg.ProofTest(every, first=first), after(repair) if repair else Deterministic(0)
    return Component(name, life=after(life), repair=repair, count=count, test=test, **options)


def never_failing(name, age, duration, count=1):
    policy = rg.AgeReplacement(age, duration=duration)
    return Component(
        name, life=rg.Uniform(2 * age, 3 * age), repair=after(24), count=count, maintenance=policy
    )


def assert_long_run(model, chain):
    assert [model.unavailability(), model.rocof()] == close(chain.long_run().tolist())


class TestShortOutages:
    @pytest.mark.parametrize("duration", [4, 2e-6 * YEAR])
    def test_every_measure_sees_a_planned_outage(self, duration):
        pumps = replaced("pump", 2 * YEAR, after(duration), 2, capacity=1)
        model = rg.compile(Assembly(Parallel(pumps), down_cost=100, demand=1))
        parts = [chains.replaced(5e4, 8, 2 * YEAR, duration)] * 2
        chain, discounted = Chain(parts, any), Chain(parts, any, discount=1e-5)
        down = chain.long_run()[0]
        assert_long_run(model, chain)
        assert [model.cost_rate() / 100, 1 - model.production_availability()] == close([down, down])
        assert [model.mean_unavailability(1e5) * 1e5, model.expected_failures(1e5)] == close(
            chain.totals(1e5)
        )
        assert model.expected_cost(1e5, discount=1e-5) == close(100 * discounted.totals(1e5)[0])
        assert model.cut_sets().to_frame()["probability"].iloc[0] == close(down)
        alone = Chain(parts[:1], any).long_run()[0]
        assert model.importance()["raw"]["pump"] == close(alone / down)

    def test_a_test_then_a_delivery_then_a_repair(self):
        parts = [
            hidden(name, YEAR, 5e5, 2, first=first, spares=rg.Stock(0, lead_time=after(1)))
            for name, first in (("a", YEAR - 1), ("b", YEAR))
        ]
        chain = Chain([chains.proof_tested(5e5, YEAR, [1, 2], first) for first in (YEAR - 1, YEAR)], any)
        assert_long_run(rg.compile(Parallel(parts)), chain)

    @pytest.mark.parametrize("order", [1, -1])
    def test_a_date_that_falls_within_another_outage(self, order):
        parts = [replaced("a", YEAR, after(0.5)), hidden("b", YEAR, 1e4, 0.5, first=YEAR - 1)][::order]
        references = [chains.replaced(5e4, 8, YEAR, 0.5), chains.proof_tested(1e4, YEAR, [0.5], YEAR - 1)]
        assert rg.compile(Parallel(parts)).expected_failures(3e5) == close(
            Chain(references, any).totals(3e5)[1]
        )

    def test_a_calendar_in_a_nested_system(self):
        ready, due, out = State("ready", up=True), State("due", up=True), State("out", up=False)
        unit = rg.System(
            Transition(ready, due, Deterministic(YEAR), clock="date"),
            Transition(due, out, after(0.5)),
            Transition(out, ready, after(0.1)),
            [Transition(state, state, Deterministic(YEAR), clock="date") for state in (due, out)],
        )
        train = Series(rg.Subsystem("unit", unit), Component("pipe", life=after(1e6), repair=after(50)))
        part = chains.Part((1, 1, 0), {(1, 2): 2, (2, 0): 10}, ((YEAR, YEAR, {0: 1}),))
        chain = Chain([part, chains.repaired(1e6, 50)] * 2, lambda up: all(up[:2]) or all(up[2:]))
        model = rg.compile(Parallel(rg.Subsystem("train", train, count=2)))
        assert_long_run(model, chain)
        assert model.mean_unavailability(3e4) * 3e4 == close(chain.totals(3e4)[0])

    def test_a_fixed_cause_counts_from_the_start(self):
        x, y = (Component(name, life=after(1e4), repair=after(0.5)) for name in "xy")
        causes = [(Deterministic(YEAR), [x]), (Deterministic(2 * YEAR), [y])]
        model = rg.compile(Assembly(Parallel(x, y), common_cause=causes))
        chain = Chain([chains.struck(1e4, 0.5, YEAR), chains.struck(1e4, 0.5, 2 * YEAR)], any)
        assert [model.mean_unavailability(1e5) * 1e5, model.expected_failures(1e5)] == close(
            chain.totals(1e5)
        )

    def test_fixed_lives_with_short_repairs(self):
        model = rg.compile(Parallel(Component("a", life=Deterministic(YEAR), repair=after(0.05), count=2)))
        # The k-th repair is under way with a Poisson chance, whose square integrates to C(2k, k) / 2 / 4^k.
        overlap = sum(math.comb(2 * k, k) / 2 / 4**k for k in range(2))
        assert model.mean_unavailability(2e4) == close(0.05 * overlap / 2e4)

    def test_the_mean_life_of_a_series_sees_the_drop_after_a_date(self):
        every, duration, rate = YEAR, 2, 0.05
        policy = rg.BlockReplacement(every, duration=after(duration))
        main = Component("main", life=after(1e15), repair=after(1), maintenance=policy)
        backup = Component("backup", life=after(1 / rate), repair=after(1e-3))
        pair = Assembly(Parallel(main, backup))
        exact = rg.compile(Series(pair, Component("z", life=after(1e5)))).mttf()
        wearing = [Component(name, life=Weibull(shape=1 + 1e-12, scale=2e5)) for name in "yz"]
        assert rg.compile(Series(pair, wearing)).mttf() == close(exact, 1e-7)


class TestInStep:
    def test_copies_that_cannot_fail_before_their_replacement(self):
        model = rg.compile(Parallel(never_failing("pump", 4380, Deterministic(8), 2)))
        assert [model.unavailability(), model.rocof()] == close([8 / 4388, 1 / 4388], 1e-9)
        assert model.cut_sets().to_frame()["probability"].iloc[0] == close(8 / 4388)

    def test_copies_in_step_have_their_share_of_the_failures(self):
        pumps = Parallel(never_failing("pump", 4380, Deterministic(8), 2))
        pipe = Component("pipe", life=after(1e4), repair=after(50))
        # Each fails the line at its own rate, while the other is up.
        by_pumps, by_pipe = 1e4 / 10050 / 4388, 4380 / 4388 / 10050
        shares = rg.compile(Series(pumps, pipe)).importance()["failure_share"]
        assert shares["pipe"] == close(by_pipe / (by_pumps + by_pipe))
        assert shares["pump"] == close(by_pumps / (by_pumps + by_pipe))

    def test_a_planned_outage_is_no_undetected_failure(self):
        stop = never_failing("stop", YEAR - 20, Deterministic(10))
        model = rg.compile(Series(stop, hidden("valve", 1750, 1e9)))
        assert model.summary()["pfh_undetected"] == close(1e-9 * (1 - 10 / 8750), 1e-5)

    def test_fixed_causes_beside_a_calendar(self):
        x, y = (Component(name, life=after(1e4), repair=after(8)) for name in "xy")
        causes = [(Deterministic(2 * YEAR), [x]), (Deterministic(3 * YEAR), [y])]
        model = rg.compile(Assembly(rg.KOutOfN(2, x, y, replaced("z", YEAR, after(4))), common_cause=causes))
        parts = [chains.struck(1e4, 8, k * YEAR) for k in (2, 3)] + [chains.replaced(5e4, 8, YEAR, 4)]
        assert_long_run(model, Chain(parts, lambda up: sum(up) >= 2))

    def test_observed_times_on_a_lattice(self):
        # Cycles last 20 or 40, so a copy is down in the last 2 of every 20 with the chance 20 / 30.
        unit = Component("a", life=rg.Empirical([18, 38]), repair=Deterministic(2), count=2)
        assert rg.compile(Parallel(unit)).unavailability() == close((2 / 3) ** 2 / 10, 1e-9)

    def test_a_fixed_stop_beside_wearing_pumps(self):
        policy = rg.BlockReplacement(35040)
        pumps = Component("pump", life=after(3e4), repair=after(24), count=2, maintenance=policy)
        stop = Component("stop", life=Deterministic(34536), repair=Deterministic(504))
        expected = 1 - 34536 / 35040 * (3e4 / 30024) ** 2
        assert rg.compile(Series(stop, pumps)).unavailability() == close(expected)

    def test_a_cycle_with_a_random_start_is_refused_by_name_and_once(self):
        new, on, off = State("new", up=True), State("on", up=True), State("off", up=False)
        cycle = [Transition(on, off, Deterministic(1000)), Transition(off, on, Deterministic(10))]
        timed = rg.Subsystem("timer", rg.System(Transition(new, on, after(3)), cycle))
        with pytest.raises(rg.UnsupportedError, match=r"fixed times of 'timer'.*dates of 'pump'") as caught:
            rg.compile(Parallel(timed, replaced("pump", 1010, after(4)))).unavailability()
        assert str(caught.value).count("in step") == 1

    def test_a_shared_crew_does_not_hide_that_copies_stay_in_step(self):
        model = rg.compile(Assembly(Parallel(never_failing("pump", 4380, Deterministic(8), 2)), crews=1))
        with pytest.raises(rg.UnsupportedError, match="stay in step"):
            model.unavailability()

    def test_fitted_ages_that_end_together_are_refused(self):
        policy = rg.AgeReplacement(4380, duration=after(4))
        pumps = Component("pump", life=after(1e5), repair=after(24), count=2, maintenance=policy)
        with pytest.raises(rg.UnsupportedError, match="end together at 4380"):
            rg.compile(Assembly(Parallel(pumps), crews=1)).mttf()

    @pytest.mark.parametrize(
        ("other", "meeting"),
        [
            (rg.AgeReplacement(8763, duration=Deterministic(8)), 8763),
            (rg.AgeReplacement(4377, duration=Deterministic(8)), 8760),
            (rg.AgeReplacement(YEAR * 6 / 7, duration=after(8)), 6 * YEAR),
            (rg.BlockReplacement(YEAR, duration=after(8)), YEAR),
        ],
    )
    def test_fitted_ages_whose_outages_overlap_are_refused(self, other, meeting):
        pumps = [
            Component(name, life=Weibull(shape=3, scale=4e4), repair=after(24), maintenance=policy)
            for name, policy in (("a", rg.AgeReplacement(YEAR, duration=Deterministic(8))), ("b", other))
        ]
        with pytest.raises(rg.UnsupportedError, match=f"end together at {meeting}"):
            rg.compile(Parallel(pumps)).mttf()
        with pytest.raises(rg.UnsupportedError, match=f"end together at {meeting}"):
            rg.compile(Assembly(Parallel(pumps), crews=1)).mean_unavailability(30 * YEAR)


class TestLateCalendars:
    @pytest.mark.parametrize("first", [150, 200, 450])
    def test_a_failure_that_is_certain_before_all_have_begun(self, first):
        policy = rg.BlockReplacement(200, duration=after(3))
        model = rg.compile(hidden("a", 100, life=100, repair=10, first=first, maintenance=policy))
        # The time to failure is an exponential life, cut off at 200.
        mean, square = 100 * (1 - math.exp(-2)), 2e4 * (1 - 3 * math.exp(-2))
        assert [model.mttf(), model.time_to_failure().var()] == close([mean, square - mean**2])
        assert model.reliability([100, 1000]) == pytest.approx([math.exp(-1), 0], abs=1e-8)

    @pytest.mark.parametrize("power", [1.5, 8])
    def test_a_standby_whose_lives_outlast_the_first_dates(self, power):
        life = stats.pareto(power, scale=900)
        worn = Component("a", life=life, repair=after(300), renewal=rg.GeometricRenewal(a=1.1, b=0.9, N=1))
        tested = Component("b", life=life, repair=after(300), test=rg.ProofTest(500))
        model = rg.compile(rg.Standby(worn, tested), tol=1e-2)
        simulated = model.estimate("mttf", rtol=0.05, seed=1)
        assert model.mttf() == pytest.approx(simulated.value, rel=0, abs=4 * simulated.stderr)


class TestUnrelatedIntervals:
    def test_errors_do_not_cancel_under_weights_of_both_signs(self):
        bounds = np.array([[1.0, 2.0], [1.5, 3.0]])
        assert mean_with_error(bounds, np.array([2.0, -1.0])) == (0.0, 2.0)

    def test_four_intervals_keep_what_their_divisors_tie_together(self):
        intervals, life = (730, 1000, 8761, 2191), 1e15
        model = rg.compile(Parallel([hidden(f"c{every}", every, life) for every in intervals]))
        # At the hour 10 j + x, the age since a test is x plus a multiple of the divisor that it shares.
        nodes, weights = np.polynomial.legendre.leggauss(3)
        x = (np.arange(10)[:, None] + (nodes + 1) / 2).ravel()
        ages = [x % step + (every - step) / 2 for every, step in zip(intervals, (10, 10, 1, 1), strict=True)]
        assert model.unavailability() == close(
            np.prod(ages, axis=0) @ np.tile(weights, 10) / 20 / life**4, 1e-8
        )

    def test_short_outages_that_meet_on_rare_dates(self):
        parts = [replaced("a", 1001, after(0.3)), replaced("b", 4, after(0.01), 2), hidden("c", 2, 1e4, 0.1)]
        references = [chains.replaced(5e4, 8, 1001, 0.3), *[chains.replaced(5e4, 8, 4, 0.01)] * 2]
        chain = Chain([*references, chains.proof_tested(1e4, 2, [0.1])], lambda up: any(up[:3]) and up[3])
        model = rg.compile(Series(Parallel(parts[:2]), parts[2]))
        assert_long_run(model, chain)
        assert model.cut_sets().to_frame()["probability"].iloc[1] == close(
            Chain(references, any).long_run()[0]
        )
        # While the system is up, c fails it at its own rate.
        down, failures = chain.long_run()
        assert model.importance()["failure_share"]["c"] == close((1 - down) / 1e4 / failures)

    def test_nearly_equal_intervals_drift_apart(self):
        model = rg.compile(Parallel(hidden("a", YEAR, 1e15), hidden("b", YEAR + math.pi / 1e3, 1e15)))
        assert model.unavailability() == close(YEAR * (YEAR + math.pi / 1e3) / 4e30, 1e-8)

    def test_too_many_intervals_are_taken_apart_with_a_true_error(self):
        intervals = [2 * k for k in (503, 601, 701, 809, 907, 1009, 1103, 1201, 1301, 1409, 1511)]
        intervals += [2 * k for k in (1601, 1709, 1801, 1901, 2003, 2111, 2203, 2309, 2411, 2503)]
        model = rg.compile(Parallel([hidden(f"c{every}", every, 1e7) for every in intervals]))

        def all_failed(x):
            return math.prod(-np.expm1(-np.arange(x, every, 2) / 1e7).mean() for every in intervals)

        exact = integrate.quad(all_failed, 0, 2, epsabs=0)[0] / 2
        with pytest.warns(rg.AccuracyWarning) as caught:
            value = model.unavailability()
        stated = float(str(caught[0].message).split("error of ")[1].split(",")[0])
        assert abs(value - exact) < stated < 100 * abs(value - exact)


class TestRareFailures:
    @staticmethod
    def standby(life, repair, count=2, name="pump"):
        return Assembly(rg.Standby(Component(name, life=life, repair=repair, count=count)), crews=1)

    def test_a_cold_pair_that_almost_never_loses_the_race(self):
        life, repair = Weibull(shape=6, scale=52657.5), rg.LogNormal(mu=0.5, sigma=0.8)
        # The chance that a life is the shorter is the repair's sixth moment over the scale's sixth power.
        mttf = 52657.5 * special.gamma(7 / 6) * 52657.5**6 / math.exp(6 * 0.5 + 18 * 0.8**2)
        model = rg.compile(self.standby(life, repair))
        assert [model.mttf(), model.time_to_failure().var()] == close([mttf, mttf**2])
        assert model.reliability(mttf) == close(math.exp(-1))
        with pytest.raises(rg.UnsupportedError, match="too rare"):
            model.mtbf()

    def test_a_cold_pair_with_a_fixed_repair(self):
        mttf = 1e4 * special.gamma(1.2) * (1e4 / 8) ** 5
        assert rg.compile(self.standby(Weibull(shape=5, scale=1e4), Deterministic(8))).mttf() == close(mttf)

    def test_a_time_with_no_known_digit_is_refused(self):
        model = rg.compile(self.standby(Weibull(shape=6, scale=4e4), rg.LogNormal(mu=0.5, sigma=0.5), 3))
        for ask in (model.mttf, lambda: model.reliability(1e30)):
            with pytest.raises(rg.UnsupportedError, match=r"too rare.*model.unavailability"):
                ask()
        with pytest.warns(rg.AccuracyWarning):
            assert model.unavailability() < 1e-20


@pytest.mark.parametrize("unit", [1, 0.1, 0.7, 1 / 3, 1 / 8760])
@pytest.mark.parametrize("tests", [3, 7])
def test_a_simulated_failure_on_the_date_of_a_test_waits_for_the_next_in_any_unit(unit, tests):
    life = rg.Deterministic(float(f"{tests * unit:.15g}"))
    valve = rg.Component("valve", life=life, repair=rg.Exponential(mean=unit / 1000), test=rg.ProofTest(unit))
    histories = rg.compile(valve).simulate((tests + 1) * unit, runs=20, seed=1)
    assert histories.unavailability((tests + 0.5) * unit).value == 1
