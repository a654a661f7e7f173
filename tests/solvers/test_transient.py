import math

import numpy as np
import pytest
from scipy import integrate, stats

import relgraph as rg
from relgraph import Deterministic, Empirical, Exponential, Gamma, LogNormal, Mixture, Uniform, Weibull
from tests.support import oracles
from tests.support.models import model, unit


def gamma(shape, rate):
    return Gamma(shape=shape, rate=rate)


def assert_honest(solved, measure, times, exact):
    """The true error is within the estimate, and that within the tolerance."""
    curve = solved.curve(measure, times)
    error = np.abs(curve.values - [exact(t) for t in times])
    assert (error <= curve.error + 1e-13).all()
    assert curve.error.max() <= solved.tol


@pytest.mark.parametrize(
    ("life", "repair", "rate", "times"),
    [
        (0.02, 0.02, 1, np.geomspace(1e-3, 1e3, 7)),
        (0.3, 2.5, 0.1, np.geomspace(1e-3, 1e5, 9)),
        (665.3, 9.1, 180, np.linspace(0, 160, 161)),
    ],
    ids=["singular", "spread", "nearly periodic"],
)
def test_gamma_units_have_their_series(life, repair, rate, times):
    solved = unit(gamma(life, rate), gamma(repair, rate))
    assert_honest(
        solved, "unavailability", times, lambda t: oracles.gamma_unit_unavailability(life, repair, rate, t)
    )


@pytest.mark.parametrize("seed", range(12))
def test_the_error_estimate_is_honest_on_random_units(seed):
    rng = np.random.default_rng(seed)
    (life, repair), rate = 10 ** rng.uniform(-1, 2, 2), 10 ** rng.uniform(-3, 3)
    cycle = (life + repair) / rate
    fixed = tuple(cycle * rng.uniform(0, 1, 2) * rng.integers(2, size=2))
    laws = [
        stats.gamma(shape, loc=delay, scale=1 / rate)
        for shape, delay in zip((life, repair), fixed, strict=True)
    ]
    times = cycle * 10 ** rng.uniform(-2, 2, 12)
    solved = unit(*laws, tol=10.0 ** -rng.integers(4, 10))
    assert_honest(
        solved,
        "availability",
        times,
        lambda t: 1 - oracles.gamma_unit_unavailability(life, repair, rate, t, fixed),
    )


@pytest.mark.parametrize("shape", [0.033, 0.046, 0.19])
def test_an_infinite_density_after_a_delay_does_not_drift_over_many_cycles(shape):
    solved = unit(gamma(236.7, 300), stats.gamma(shape, loc=0.72, scale=1 / 300))
    exact = oracles.gamma_unit_unavailability
    assert_honest(solved, "availability", [30, 55.26], lambda t: 1 - exact(236.7, shape, 300, t, (0, 0.72)))


def test_ringing_is_seen_after_a_thousand_cycles():
    solved = unit(gamma(9999.5, 1e3), gamma(100.5, 1e3))
    assert_honest(
        solved, "unavailability", [1e4], lambda t: oracles.gamma_unit_by_residues(9999.5, 100.5, 1e3, t)
    )


@pytest.mark.parametrize("shape", [1, 0.5, 0.02])
def test_a_fixed_time_just_before_at_and_after_its_jumps(shape):
    times, law = [0, 5, 10 - 1e-9, 10, 10 + 1e-9, 10.01, 20, 30, 1000], gamma(shape, 0.01)
    exact = oracles.gamma_unit_unavailability
    assert_honest(
        unit(law, Deterministic(10)), "unavailability", times, lambda t: exact(shape, 0, 0.01, t, (0, 10))
    )
    assert_honest(
        unit(Deterministic(10), law), "unavailability", times, lambda t: exact(0, shape, 0.01, t, (10, 0))
    )


def test_fixed_times_with_no_common_step():
    repairs = {500: 0.2, 3.7: 0.5, math.pi: 0.3}
    solved = unit(gamma(0.5, 0.005), Mixture([Deterministic(time) for time in repairs], repairs.values()))
    times = [math.pi, 3.7, 3.7 + math.pi, 499.999, 500, 503.7, 500 + math.pi + 3.7]
    assert_honest(
        solved,
        "unavailability",
        times,
        lambda t: oracles.fixed_repairs_unavailability(0.5, 0.005, repairs, t),
    )


def test_fixed_times_add_as_the_decimals_they_were_written_as():
    solved = unit(Deterministic(0.1), Deterministic(0.2))
    assert solved.availability([0.1, 0.29999, 0.3, 0.1 + 0.2, 0.4, 300, 300.1]).tolist() == [
        0,
        0,
        1,
        1,
        0,
        1,
        0,
    ]
    assert solved.expected_failures([0.39999, 0.4]).tolist() == [1, 2]
    assert unit(Deterministic(500), Deterministic(4)).reliability([np.nextafter(500, 0), 500]).tolist() == [
        1,
        0,
    ]


@pytest.mark.parametrize(("rate", "low", "high"), [(0.05, 2, 10), (1, 0, 1), (0.5, 9.9, 10.1)])
def test_a_uniform_repair_at_its_kinks(rate, low, high):
    solved, times = (
        unit(Exponential(rate=rate), Uniform(low, high)),
        [0.5, low, high, 2 * low, low + high, 3 * high],
    )
    assert_honest(
        solved, "availability", times, lambda t: oracles.uniform_repair_availability(rate, low, high, t)
    )


def test_observed_repair_times():
    repairs = {1.0: 0.5, 2.5: 0.25, 7.25: 0.25}
    solved = unit(Exponential(rate=0.1), Empirical([1, 2.5, 7.25, 1]))
    assert_honest(
        solved,
        "unavailability",
        [1, 3.5, 8, 20],
        lambda t: oracles.fixed_repairs_unavailability(1, 0.1, repairs, t),
    )


def test_a_tiny_value_has_six_digits_far_into_the_left_tail():
    times = np.linspace(0.5, 12, 24)
    exact = [oracles.gamma_unit_unavailability(30.5, 1.5, 1, t) for t in times]
    assert exact[0] < 1e-40
    assert unit(gamma(30.5, 1), gamma(1.5, 1)).unavailability(times) == pytest.approx(exact, rel=1e-6, abs=0)


@pytest.mark.parametrize("few_phases", [0, 200], ids=["inversion", "phases"])
def test_repairs_a_million_times_shorter_than_lives(few_phases, monkeypatch):
    monkeypatch.setattr("relgraph.engines.state_space.preparation._FEW_PHASES", few_phases)
    failures = [(f"f{i}", f"f{i + 1}", Exponential(rate=(3 - i) * 1e-6)) for i in range(3)]
    solved = model("f0+ f1+ f2+ f3-", *failures, *((f"f{i + 1}", f"f{i}", gamma(2, 4)) for i in range(3)))
    Q = np.zeros((7, 7))
    Q[[0, 1, 2, 3, 4], [1, 3, 3, 5, 5]] = 3e-6, 2e-6, 2e-6, 1e-6, 1e-6
    Q[[1, 2, 3, 4, 5, 6], [2, 0, 4, 1, 6, 3]] = 4
    times = [1e-3, 1, 87600, 1e7]
    exact = [oracles.exact_exponential(Q, t)[0, 5:].sum() for t in times]
    assert exact[-1] < 1e-18
    assert solved.unavailability(times) == pytest.approx(exact, rel=1e-6, abs=0)
    Q[5] = 0
    exact = [oracles.exact_exponential(Q, t)[0, 5] for t in times]
    assert solved.unreliability(times) == pytest.approx(exact, rel=1e-6, abs=0)


def test_a_stiff_markov_unit_over_ten_years():
    solved, total = unit(Exponential(rate=1e-4), Exponential(rate=60)), 60.0001
    t = np.array([1e-3, 1, 87600])
    down = 1e-4 / total * -np.expm1(-total * t)
    assert solved.unavailability(t) == pytest.approx(down, rel=1e-11, abs=0)
    assert solved.mean_unavailability(t) == pytest.approx(1e-4 / total - down / (total * t), rel=1e-10, abs=0)
    assert solved.interval_reliability(t, 500) == pytest.approx((1 - down) * math.exp(-0.05), rel=1e-11)
    assert solved.hazard([*t, np.inf]) == pytest.approx(1e-4, rel=1e-9)


def test_times_of_any_shape_and_order():
    solved = unit(Weibull(shape=0.3, scale=100), LogNormal(mu=1, sigma=2))
    times = np.array([[1e7, 0, 3], [3, np.inf, 1e-3]])
    values = solved.availability(times)
    assert values == pytest.approx(np.vectorize(solved.availability)(times), abs=2e-8)
    assert values[0, 1] == 1
    assert isinstance(solved.availability(3), float)
    assert solved.availability([]).shape == solved.hazard([]).shape == (0,)
    assert solved.transition_probabilities(times).shape == (2, 3, 2, 2)
    assert solved.mean_availability(0) == 1


def test_a_curve_carries_its_error_and_method():
    curve = unit(Weibull(shape=2, scale=100), Deterministic(5)).curve("rocof", [1, 5, 50])
    assert "Laplace" in curve.method
    assert list(curve.to_frame().columns) == ["time", "rocof", "error"]
    assert curve.values[0] == pytest.approx(stats.weibull_min(2, scale=100).pdf(1))


def test_a_promise_that_cannot_be_met_is_a_warning_with_the_error():
    solved = unit(Weibull(shape=2, scale=100), Deterministic(5), tol=1e-16)
    with pytest.warns(rg.AccuracyWarning, match="availability at 50 is .* estimated error of") as caught:
        solved.availability(50)
    assert caught[0].filename == __file__


def test_a_period_too_short_to_follow_is_a_warning():
    with pytest.warns(rg.AccuracyWarning):
        unit(Deterministic(1), Deterministic(0.5)).availability(1e7 + 0.2)


def test_the_hazard_far_beyond_any_likely_life():
    stages = model("a+ b+ c-", ("a", "b", gamma(1.5, 1)), ("b", "c", gamma(2.2, 1)))
    t, life = np.array([0.01, 3, 40, 150]), stats.gamma(3.7)
    assert stages.hazard(t) == pytest.approx(life.pdf(t) / life.sf(t), rel=1e-6)
    distribution, chances = stages.time_to_failure(), [1e-9, 0.5, 1 - 1e-9]
    assert distribution.ppf(chances) == pytest.approx(life.ppf(chances), rel=1e-6)
    assert (distribution.mean(), distribution.var()) == pytest.approx((3.7, 3.7), rel=1e-10)


def test_quantiles_at_a_jump_and_beyond_the_chance_of_failing():
    forked = model("a+ b- c+", ("a", {"b": 0.6, "c": 0.4}, Deterministic(4.2)))
    assert forked.time_to_failure().ppf([0, 0.3, 0.7]).tolist() == [0, 4.2, np.inf]


def test_the_cycle_time_is_not_the_convolution_of_its_parts():
    paired = model(
        "a+ b+ x- y-",
        ("a", "x", gamma(1.5, 1)),
        ("b", "y", gamma(6.5, 1)),
        ("x", {"a": 0.5, "b": 0.5}, gamma(0.5, 1)),
        ("y", {"a": 0.5, "b": 0.5}, gamma(3.5, 1)),
    )
    t = np.array([1, 6, 15])
    assert paired.cycle_time().sf(t) == pytest.approx(
        (stats.gamma(2).sf(t) + stats.gamma(10).sf(t)) / 2, abs=1e-8
    )


def test_starting_at_an_age_or_a_random_instant():
    life, t = stats.weibull_min(2.5, scale=40), np.array([0, 10, 50])
    worn = unit(Weibull(shape=2.5, scale=40), Deterministic(4))
    assert worn.reliability(t, age=30) == pytest.approx(life.sf(t + 30) / life.sf(30), abs=1e-12)
    left = np.array([integrate.quad(life.sf, x, 300, epsabs=1e-12)[0] for x in t])
    assert worn.reliability(t, start=rg.STATIONARY) == pytest.approx(left / life.mean(), abs=1e-10)
    assert worn.interval_reliability(np.inf, t) == pytest.approx(left / (life.mean() + 4), abs=1e-10)
    assert worn.expected_failures(t, start=rg.STATIONARY) == pytest.approx(t / (life.mean() + 4))
    assert worn.maintainability([0.99, 1], start="off", age=3).tolist() == [0, 1]
    assert worn.maintainability(1, start=rg.STATIONARY) == pytest.approx(0.25)


def test_interval_reliability_across_several_up_states():
    """Splitting a life into two stages changes nothing, and the whole life has a series."""
    stages = model(
        "a+ b+ c-", ("a", "b", gamma(1.5, 1)), ("b", "c", gamma(2.2, 1)), ("c", "a", Deterministic(2))
    )
    life = stats.gamma(3.7)

    def exact(t):
        def begun(n):
            return integrate.quad(
                lambda u: stats.gamma.pdf(u, 3.7 * n) * life.sf(t - 2 * n - u + 3), 0, t - 2 * n
            )[0]

        return life.sf(t + 3) + sum(begun(n) for n in range(1, int(t / 2) + 1))

    assert stages.interval_reliability([0, 2, 9], 3) == pytest.approx([exact(t) for t in (0, 2, 9)], abs=1e-8)
