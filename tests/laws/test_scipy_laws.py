"""SciPy's distributions in a law's place. Expected values are closed forms, or mpmath's integrals."""

import math
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
from scipy import special, stats

import relgraph as rg
from relgraph import Deterministic, Exponential, State, System, Transition
from relgraph.graph.likeness import law_key
from relgraph.laws import as_law
from tests.support.assertions import close, very_close
from tests.support.models import unit

REPAIR = Exponential(mean=10)
WEIBULL = stats.make_distribution(stats.weibull_min)
COUNTS, EDGES = np.array([1, 0, 3, 4]), np.array([2.0, 3, 5, 6, 10])


def named(value):
    return repr(as_law(value))[:60] if hasattr(value, "support") else ""


def histogram():
    return stats.rv_histogram((COUNTS, EDGES), density=False)


def from_raw(first, second):
    return first, second - first**2


def beta_moments(a, b):
    return a / (a + b), a * b / (a + b) ** 2 / (a + b + 1)


@pytest.mark.parametrize(
    ("given", "moments"),
    [
        (stats.invweibull(0.8), (math.inf, math.inf)),
        (stats.invweibull(1.5), (math.gamma(1 / 3), math.inf)),
        (stats.invweibull(2.01), from_raw(math.gamma(1 - 1 / 2.01), math.gamma(1 - 2 / 2.01))),
        (stats.gengamma(0.9, -0.6), (math.inf, math.inf)),
        (stats.halfcauchy(), (math.inf, math.inf)),
        (stats.lomax(2, scale=3), (3, math.inf)),
        (stats.pareto(1.001), (1001, math.inf)),
        (stats.fisk(3), from_raw(1 / np.sinc(1 / 3), 1 / np.sinc(2 / 3))),
        (stats.lognorm(6, loc=1), (1 + math.exp(18), math.exp(36) * math.expm1(36))),
        (stats.gamma(0.02, loc=5), (5.02, 0.02)),
        (stats.truncnorm(-1e4, np.inf, loc=1e4), (1e4, 1)),
        (stats.beta(2, 0.05), beta_moments(2, 0.05)),
        (stats.rdist(0.4, loc=0.5, scale=0.5), beta_moments(0.2, 0.2)),
    ],
    ids=named,
)
def test_moments_come_from_the_density(given, moments):
    assert (unit(given, REPAIR).mttf(), as_law(given).var()) == close(moments, 1e-9)


def test_an_infinite_mean_life_is_always_available():
    assert unit(stats.invweibull(0.8, scale=1e4), REPAIR).availability() == 1


def test_a_variance_that_scipy_integrates_loosely():
    def moment(order):
        weighted = lambda x: order * x ** (order - 1) * mpmath.exp(-1e-5 * mpmath.expm1(x))  # noqa: E731
        return mpmath.quad(weighted, range(18))

    exact = 1e8 * float(moment(2) - moment(1) ** 2)
    assert unit(stats.gompertz(1e-5, scale=1e4), REPAIR).time_to_failure().var() == very_close(exact)


@pytest.mark.parametrize(
    ("given", "t", "survival"),
    [
        (stats.fisk(6), 1e4, 1 / (1 + 1e24)),
        (stats.burr(3, 2), 1e7, -math.expm1(-2 * math.log1p(1e-21))),
        (stats.mielke(4, 2), 1e60, 2e-120),
        (stats.halflogistic(), 300, 2 * math.exp(-300)),
        (stats.rice(0), 20, math.exp(-200)),
        (stats.triang(0.5), 1 - 2.0**-30, 2.0**-59),
        (stats.truncate(stats.Normal(), lb=0), 30, 2 * special.ndtr(-30)),
    ],
    ids=named,
)
def test_the_upper_tail_keeps_its_digits(given, t, survival):
    law = as_law(given)
    assert law.sf(t) == close(survival, 1e-8)
    assert law._isf(np.array([survival])) == very_close(t)


@pytest.mark.parametrize(
    ("given", "t", "chance"),
    [
        (stats.foldnorm(2), 1e-14, 2e-14 * math.exp(-2) / math.sqrt(2 * math.pi)),
        (stats.truncnorm(-2, np.inf, loc=2), 1e-14, 1e-14 * stats.norm.pdf(2) / special.ndtr(2)),
        (stats.halfgennorm(0.135), 1e-20, special.gammainc(1 / 0.135, 1e-20**0.135)),
        (stats.halfgennorm(0.135), 1e-5, special.gammainc(1 / 0.135, 1e-5**0.135)),
        (stats.semicircular(loc=1), 1e-12, 4 * math.sqrt(2) / (3 * math.pi) * 1e-18),
    ],
    ids=named,
)
def test_the_lower_tail_keeps_its_digits(given, t, chance):
    assert as_law(given).cdf(t) == close(chance, 1e-6)
    assert unit(given, REPAIR).unreliability(t) == close(chance, 1e-6)


def test_a_rare_race_is_decided_by_the_far_tail():
    on, waiting, off = State("on", up=True), State("grace", up=True), State("off", up=False)
    system = System(
        Transition(on, waiting, Exponential(mean=1e3)),
        Transition(waiting, on, stats.fisk(6, scale=4)),
        Transition(waiting, off, Deterministic(200)),
    )
    stay = float(mpmath.quad(lambda x: 1 / (1 + (x / 4) ** 6), [0, 2, 4, 8, 30, 200]))
    assert rg.compile(system).mttf() == very_close((1e3 + stay) * (1 + 50**6))


def half_normal_hazard(t):
    return 1 / (special.erfcx(t / math.sqrt(2)) * math.sqrt(math.pi / 2))


@pytest.mark.parametrize(
    ("given", "times", "hazard"),
    [
        (stats.gompertz(0.1), [5, 9, 12, 15, 100], lambda t: 0.1 * np.exp(t)),
        (stats.weibull_min(3, loc=2), [5, 10.8, 12, 40, 1e4], lambda t: 3 * (t - 2) ** 2),
        (stats.halfnorm(), [30, 37, 39, 400, 500, 1e6], half_normal_hazard),
        (stats.foldnorm(0), [30, 39, 1e3], half_normal_hazard),
        (stats.rice(0), [30, 39, 1e3], lambda t: t),
        (stats.lomax(5), [1e40, 1e70, 1e200], lambda t: 5 / t),
        (stats.fisk(20), [1e3, 1e16, 1e100], lambda t: 20 / t),
    ],
    ids=named,
)
def test_the_hazard_outlasts_underflow(given, times, hazard):
    assert as_law(given).hazard(times) == close(hazard(np.array(times)), 1e-8)


def test_the_log_survival_outlasts_underflow():
    times = np.array([1, 8, 9, 20])
    assert as_law(stats.gompertz(0.1))._log_sf(times) == very_close(-0.1 * np.expm1(times))


@pytest.mark.parametrize(
    ("given", "breaks"),
    [
        (stats.triang(0.25, loc=1, scale=8), [1, 3, 9]),
        (stats.trapezoid(0.25, 0.5, scale=8), [0, 2, 4, 8]),
        (stats.loglaplace(3, scale=5), [0, 5, math.inf]),
        (histogram(), EDGES),
        (abs(stats.Uniform(a=-1, b=3)), [0, 1, 3]),
    ],
    ids=named,
)
def test_kinks_are_announced(given, breaks):
    assert as_law(given)._breaks() == very_close(breaks)


SPELLINGS = [
    (lambda: 100 * WEIBULL(c=2.0) + 5, 5 + 50 * math.sqrt(math.pi)),
    (lambda: stats.truncate(stats.Normal(mu=4, sigma=2), lb=4), 4 + 2 * math.sqrt(2 / math.pi)),
    (lambda: stats.Normal(mu=3, sigma=2) ** 2, 13),
    (lambda: 1 / WEIBULL(c=3.0), math.gamma(2 / 3)),
    (lambda: 7 - stats.Uniform(a=1, b=3), 5),
    (lambda: stats.order_statistic(stats.Uniform(a=0, b=4), r=1, n=3), 1),
    (lambda: stats.Mixture([stats.Uniform(a=0, b=2), WEIBULL(c=1.0) + 2], weights=[0.25, 0.75]), 2.5),
    (histogram, 51 / 8),
    (lambda: histogram()(scale=2), 51 / 4),
    (lambda: stats.halfnorm, math.sqrt(2 / math.pi)),
]


@pytest.mark.parametrize(("make", "mean"), SPELLINGS, ids=[named(make()) for make, _ in SPELLINGS])
class TestEverySpelling:
    def test_solves(self, make, mean):
        model = rg.compile(rg.Component("unit", life=make(), repair=REPAIR))
        assert model.availability() == very_close(mean / (mean + 10))
        assert model.unreliability(float(make().median())) == close(0.5, 1e-8)

    def test_pickles_and_scales(self, make, mean):
        assert pickle.loads(pickle.dumps(as_law(make()))).scaled(3).mean() == very_close(3 * mean)

    def test_samples_by_seed(self, make, mean):
        law = as_law(make())
        drawn = law.sample(2000, seed=1)
        assert drawn.tolist() == law.sample(2000, seed=1).tolist()
        assert abs(drawn.mean() - mean) < 4 * math.sqrt(law.var() / 2000)

    def test_is_known_when_built_again(self, make, mean):
        keys = [law_key(as_law(other())) for other, _ in SPELLINGS]
        assert keys.count(law_key(as_law(make()))) == 1

    def test_reads_well(self, make, mean):
        law = as_law(make())
        assert f"(mean {mean:.4g})" in law._label()
        assert not any(clutter in repr(law) for clutter in ("np.float64", "\n", " at 0x"))


def test_variables_that_differ_deep_inside_are_told_apart():
    laws = [stats.truncate(stats.Normal(mu=mu, sigma=1) ** k, lb=0) for mu in (1, 2) for k in (2, 4)]
    assert len({law_key(as_law(law)) for law in laws}) == 4


@pytest.mark.parametrize(
    ("given", "native"),
    [
        (100 * WEIBULL(c=2.0), rg.Weibull(shape=2, scale=100)),
        (stats.exp(2 * stats.Normal()), rg.LogNormal(mu=0, sigma=2)),
        (stats.Uniform(a=1, b=3) * 2, rg.Uniform(2, 6)),
        (stats.chi2(4), rg.Gamma(shape=2, scale=2)),
        (stats.rayleigh(), rg.Weibull(shape=2, scale=math.sqrt(2))),
        (stats.expon, Exponential(rate=1)),
    ],
)
def test_our_own_families_are_preferred(given, native):
    assert as_law(given) == native


class Doubled(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * np.exp(-x)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (stats.poisson(3), "poisson, which is discrete"),
        (stats.Normal(mu=10, sigma=2), r"Normal\(mu=10.*can be negative"),
        (stats.Mixture([stats.Normal(), WEIBULL(c=2.0)]), "part 0.*can be negative"),
        (stats.gamma, "gamma, without its parameters.*values for a"),
        (stats.fisk(-1), "not valid"),
        (stats.fisk(2, scale=-1), "not valid"),
        (stats.fisk([2, 3]), "are arrays"),
        (stats.fisk(2, loc=[2, 3]), "are arrays"),
        (WEIBULL(c=[1.0, 2.0]), "are arrays"),
        (Doubled(a=0), "integrates to 2"),
    ],
)
def test_what_cannot_be_a_time_is_refused(given, message):
    with pytest.raises(rg.ModelError, match=message):
        unit(given, REPAIR)


def test_a_density_that_is_slightly_off_warns():
    class Off(stats.rv_continuous):
        def _pdf(self, x):
            return 1.00001 * np.exp(-x)

    with pytest.warns(rg.AccuracyWarning):
        unit(Off(a=0), REPAIR).mttf()


def test_a_narrow_second_mode_is_found():
    class TwoModes(stats.rv_continuous):
        def _pdf(self, x):
            return (np.exp(-x) + stats.norm.pdf(x, 5000)) / 2

        def _cdf(self, x):
            return (-np.expm1(-x) + special.ndtr(x - 5000)) / 2

    assert unit(TwoModes(a=0), REPAIR).mttf() == very_close(2500.5)


def test_a_distribution_with_only_a_cdf():
    class OnlyCdf(stats.rv_continuous):
        def _cdf(self, x):
            return -np.expm1(-x * x)

    assert unit(OnlyCdf(a=0)(scale=1e-3), REPAIR).hazard(1e-3) == close(2e3, 1e-7)


@pytest.mark.parametrize(
    "measure", [lambda m: m.availability(10), lambda m: len(m.sensitivity(lambda n: n.availability(10)))]
)
def test_threads_keep_their_warnings(measure):
    def build(shape):
        return rg.compile(rg.Component("unit", life=stats.lomax(shape), repair=REPAIR), tol=1e-15)

    def warned(executor):
        with warnings.catch_warnings(record=True, action="always") as seen:
            filters = list(warnings.filters)
            rg.sweep(build, measure, shape=[3, 4, 5, 6], executor=executor)
            assert warnings.filters == filters
        return [str(warning.message) for warning in seen]

    with ThreadPoolExecutor(2) as executor:
        assert warned(executor) == warned(None) != []
