"""Values that once escaped their error estimates, and the guard that every result passes."""

import math
import warnings

import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats

import relgraph as rg
from relgraph import Component, Deterministic, Exponential, Gamma, LogNormal, Weibull
from relgraph.engines.guard import checked
from relgraph.solvers.solution import Accuracy, Solution
from tests.support.models import model, parallel_one_crew, unit


def relative(value, error=1e-6):
    return pytest.approx(value, rel=error, abs=0)


@pytest.mark.parametrize(
    ("first", "second", "rate", "t", "duration"),
    [
        (Weibull(shape=2, scale=2e4), Weibull(shape=3, scale=4), 1e-8, 1000, 8760),
        (Weibull(shape=2, scale=2e4), Exponential(mean=0.25), 1e-5, 0, 8760),
        (Weibull(shape=0.5, scale=1000), Exponential(mean=50), 1e-4, 0, 24),
        (Gamma(shape=0.2, scale=1000), Exponential(mean=50), 1e-4, 1e-9, 24),
        (stats.weibull_min(0.5, loc=200, scale=1000), Exponential(mean=50), 1e-4, 100, 200),
        (stats.weibull_min(0.5, loc=200, scale=1000), Exponential(mean=50), 1e-4, 200, 200),
        (Weibull(shape=60, scale=3000), LogNormal(mu=0, sigma=0.1), 1e-5, 500, 8760),
        (Deterministic(100), Weibull(shape=0.4, scale=0.01), 1e-3, 50, 250),
    ],
)
def test_interval_reliability_where_all_up_states_fail_at_one_rate(first, second, rate, t, duration):
    fails = [(state, "off", Exponential(rate=rate)) for state in "ab"]
    solved = model(
        "a+ b+ off-", ("a", "b", first), ("b", "a", second), *fails, ("off", "a", Exponential(mean=24))
    )
    both = rate + 1 / 24
    expected = (1 + rate / both * math.expm1(-both * t)) * math.exp(-rate * duration)
    assert solved.interval_reliability(t, duration) == pytest.approx(expected, abs=1e-8)


def test_interval_reliability_through_a_stay_of_no_length():
    solved = model("a+ b+ c-", ("a", "b", Deterministic(0)), ("b", "c", Deterministic(2)))
    assert solved.interval_reliability([0, 1.5], 1) == pytest.approx([1, 0], abs=1e-8)


@pytest.mark.parametrize("shape", [0.5, 0.25])
def test_maintainability_where_the_density_of_a_running_repair_is_infinite(shape):
    rate, t, repair = 0.01, 1.5, stats.gamma(shape, loc=2, scale=10)

    def outlasting(x):
        """The chance that the second unit fails with over x of the repair left."""
        rest = integrate.quad(
            lambda u: rate * math.exp(-rate * u) * repair.sf(u + x), 2 - x, 500, epsabs=1e-14
        )
        return rest[0] - math.expm1(-rate * (2 - x))

    found = parallel_one_crew(rate, repair).maintainability(t)
    assert found == pytest.approx(1 - outlasting(t) / outlasting(0), abs=1e-8)


def decay_of_a_pair(rate, repair):
    """The pole of the transform of the time to failure of two units with one crew and a fixed repair."""
    return float(mpmath.findroot(lambda s: 2 * rate * mpmath.exp((s - rate) * repair) - (2 * rate - s), 0))


def test_the_hazard_of_a_pair_settles_at_its_decay_rate():
    solved, decay = parallel_one_crew(1e-3, Deterministic(8)), decay_of_a_pair(1e-3, 8)
    for t in [*np.linspace(20, 35, 16), 200, 700, 1e4]:
        assert solved.hazard(t / decay) == relative(decay)


@pytest.mark.parametrize(
    "life", [Weibull(shape=3, scale=1000), Gamma(shape=2.5, scale=10), Gamma(shape=3, scale=10)]
)
@pytest.mark.parametrize("t", [8760, 1e5])
def test_the_hazard_of_a_unit_past_underflow(life, t):
    if isinstance(life, Weibull):
        expected = 3e-3 * (t / 1000) ** 2
    else:
        x = mpmath.mpf(t) / 10
        expected = float(x ** (life.shape - 1) * mpmath.exp(-x) / mpmath.gammainc(life.shape, x) / 10)
    assert unit(life, Exponential(mean=10)).hazard(t) == relative(expected)
    assert unit(life, LogNormal(mu=1, sigma=1)).hazard(t - 20, age=20) == relative(expected)


def test_the_hazard_of_independent_parts_past_underflow():
    a = Component("a", life=Weibull(shape=3, scale=1000), count=2)
    b = Component("b", life=Weibull(shape=2, scale=300))
    hazards = 3e-3 * 20**2, 2 / 300 * 2e4 / 300
    assert rg.compile(rg.Series(a, b)).hazard(2e4) == relative(2 * hazards[0] + hazards[1])
    assert rg.compile(rg.Parallel(a, b)).hazard(2e4) == relative(hazards[1])


@pytest.mark.parametrize("t", [12, 25, 40, 400])
def test_the_hazard_of_two_wearing_stages_past_underflow(t):
    wear = Weibull(shape=2, scale=1)
    solved = model("new+ worn+ off-", ("new", "worn", wear), ("worn", "off", wear))
    # The survival is exp(-t²) + t √(π/2) exp(-t²/2) erf(t/√2), of which the last term alone is left here.
    assert solved.hazard(t) == relative(t - 1 / t)


def test_the_hazard_of_a_markov_chain_past_underflow():
    pair = [[-2, 2, 0], [10, -11, 1], [0, 0, 0]]
    assert rg.compile(rg.from_generator(pair, up=[0, 1])).hazard(1e6) == relative((13 - math.sqrt(161)) / 2)
    size = 400
    ring = np.roll(np.eye(size), 1, axis=1) * 5
    rates = np.block([[ring - 5.5 * np.eye(size), np.full((size, 1), 0.5)], [np.zeros((1, size + 1))]])
    assert rg.compile(rg.from_generator(rates, up=range(size))).hazard(1e4) == relative(0.5)


def test_a_hazard_that_does_not_exist_is_said_to_be_unknown():
    with pytest.warns(rg.AccuracyWarning, match="hazard at 7 could not be computed"):
        assert math.isnan(unit(rg.Uniform(1, 5), Exponential(mean=1)).hazard(7))


@pytest.mark.parametrize(
    ("life", "t"),
    [
        (stats.lognorm(0.5, loc=5000, scale=1000), 5005),
        (stats.lognorm(0.5, loc=5000, scale=1000), 5020),
        (stats.weibull_min(1.75, loc=1000, scale=1e7), 1001),
        (stats.weibull_min(1.75, loc=1000, scale=1e7), 1012),
        (stats.gamma(7.3, loc=100, scale=1e4), 100.5),
        (stats.invweibull(3, scale=1000), 250),
    ],
)
def test_tiny_values_just_after_a_life_can_first_end(life, t):
    solved = unit(life, Deterministic(8))
    assert solved.unreliability(t) == relative(life.cdf(t))
    assert solved.unavailability(t) == relative(life.cdf(t) - life.cdf(t - 8))


def test_the_heavy_tail_of_a_running_repair_counts_in_full():
    rate, power, scale = mpmath.mpf("1e-6"), 3.5, 10

    def moment(order):
        """E[(R - U)^order; U < R] for the repair R and the second failure U."""
        left = math.factorial(order) * scale**order / math.prod(power - k for k in range(1, order + 1))
        tail = lambda u: rate * mpmath.exp(-rate * u) * (1 + u / scale) ** (order - power)  # noqa: E731
        return left * mpmath.quad(tail, [0, *(10**k for k in range(9))])

    solved = parallel_one_crew(1e-6, stats.lomax(power, scale=scale))
    mean, square = (float(moment(order) / moment(0)) for order in (1, 2))
    assert solved.down_time().var() == relative(square - mean**2, 1e-9)
    assert solved.mttr(start=rg.STATIONARY) == relative(square / 2 / mean, 1e-9)


def test_what_is_left_of_a_heavy_tail_has_one_moment_fewer():
    def variance(power):
        return unit(stats.lomax(power), Exponential(mean=1)).time_to_failure(start=rg.STATIONARY).var()

    assert variance(2.5) == math.inf
    assert variance(3.2) == relative(stats.lomax(2.2).var(), 1e-9)


@pytest.mark.parametrize(
    ("life", "variance"),
    [
        (Deterministic(1e7), 0),
        (rg.Uniform(1e5, 1e5 + 1), 1 / 12),
        (Weibull(shape=400, scale=1e4), 1e8 * float(mpmath.gamma(1.005) - mpmath.gamma(1.0025) ** 2)),
        (rg.Empirical([1e4, 1e4 + 1]), 0.25),
        (stats.lomax(2.2, loc=1e4), stats.lomax(2.2).var()),
    ],
)
def test_a_small_variance_beside_a_large_mean(life, variance):
    assert unit(life, Exponential(mean=0.5)).cycle_time().var() == relative(variance + 0.25, 1e-9)


def test_the_variance_of_fixed_times_is_zero():
    assert unit(Deterministic(0.1), Deterministic(0.2)).cycle_time().var() == 0


def test_the_variance_of_a_long_row_of_states():
    def moves(n):
        return [rg.Transition(n, n + 1, Exponential(rate=2))] if n < 20_000 else []

    solved = rg.compile(rg.explore(0, moves, up=lambda n: n < 20_000))
    assert solved.time_to_failure().var() == relative(5000, 1e-9)


@pytest.mark.parametrize("t", [30, 300])
def test_a_folded_law_keeps_its_tail(t):
    exits = ("a", "b", Exponential(mean=4)), ("a", "c", Exponential(mean=4 / 3))
    minimal = model("a+ b- c-", ("a", "a", Weibull(shape=2, scale=1)), *exits).minimal()
    for *_, law in minimal.graph.edges(data="law"):
        assert law.sf(t / 10) == relative(math.exp(-t / 10))
        assert law.hazard(t / 10) == relative(1, 2e-6)
    alone = model("a+ b-", ("a", "a", Weibull(shape=2, scale=1)), ("a", "b", Exponential(mean=1))).minimal()
    assert alone.graph["a"]["b"][0]["law"].hazard(t) == relative(1, 2e-6)


def test_a_true_trough_needs_no_six_digits():
    # The sums of these gamma laws are gamma laws, and the trough lies between the first two outages.
    found = unit(Gamma(shape=900.5, rate=1), Gamma(shape=9.5, rate=1)).unavailability(1330)
    assert found == pytest.approx(special.gammaincc(910, 1330), abs=1e-12)


def test_a_value_that_a_long_life_makes_small_is_right_or_warns():
    life = Weibull(shape=2, scale=1e11)
    solved = unit(life, Weibull(shape=3, scale=10))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = solved.unavailability(1000, start="off")
    mean, square = 10 * math.gamma(4 / 3), 100 * math.gamma(5 / 3)
    assert caught or found == relative((2 * (1000 - mean) * mean - square) / 1e22)


def solution(*values, error=1e-12):
    return Solution(np.array(values)[:, None], np.full((len(values), 1), error), "")


@pytest.mark.parametrize(
    ("values", "trend", "words"),
    [
        ((0.5, 1.001), 0, "at 2 came out as 1.001, but it cannot be above 1"),
        ((-1e-9, 0.5), 0, "at 1 came out as -1e-09, but it cannot be below 0"),
        ((0.5, 0.6), -1, "from 0.5 at 1 to 0.6 at 2, but it cannot rise"),
        ((0.6, 0.5), 1, "cannot fall"),
    ],
)
def test_an_impossible_value_is_never_clipped_in_silence(values, trend, words):
    with pytest.warns(rg.AccuracyWarning, match=words):
        checked("reliability", np.array([1.0, 2.0]), solution(*values), Accuracy(1e-8), 1.0, trend=trend)


def test_a_breach_within_the_error_is_clipped():
    found = checked(
        "reliability", np.array([2.0, 1.0]), solution(1 + 1e-13, 1.0), Accuracy(1e-8), 1.0, trend=-1
    )
    assert found.values.tolist() == [[1], [1]]


def test_a_negative_mean_warns():
    with pytest.warns(rg.AccuracyWarning, match="mttf came out as -49017"):
        checked("mttf", np.array([np.inf]), solution(-49017.0), Accuracy(1e-8))
