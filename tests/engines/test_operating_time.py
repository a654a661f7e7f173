"""Items with modes, ages and imperfect repair, and lines that stop, against other methods."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import relgraph as rg
from relgraph._support.work import Meter, metered
from relgraph.engines.operating_time.engine import OperatingTime
from relgraph.engines.state_space.engine import StateSpace
from relgraph.errors import UndefinedError
from relgraph.measures import MEASURES
from relgraph.query import DEFAULT_START

YEAR = 8760.0
D = rg.Deterministic


def weibull(shape, scale):
    return rg.Weibull(shape=shape, scale=scale)


def lognormal(mu, sigma):
    return rg.LogNormal(mu=mu, sigma=sigma)


def erlang(phases, mean):
    return rg.Gamma(shape=phases, scale=mean / phases)


def line(*parts, **options):
    return rg.Assembly(*parts, stop_when_down=True, **options)


def solved_by(engine, source, name, t, **options):
    measure, system = MEASURES[name], rg.compile(source, tol=1e-10)._system
    query = measure.query(
        t=np.array(t, float), start=DEFAULT_START, accuracy=measure.accuracy(1e-10), **options
    )
    found = engine.solve(system, query)
    return found.values[:, 0], np.broadcast_to(found.error, found.values.shape)[:, 0]


def assert_within_its_error(found, expected, slack=0.0):
    values, error = found
    assert (np.abs(values - expected) <= error + slack).all(), (values, expected, error)
    assert (error <= 1e-6 * np.abs(expected)).all(), (error, expected)


CURVES = [
    ("unavailability", {}),
    ("mean_unavailability", {}),
    ("rocof", {}),
    ("expected_failures", {}),
    ("expected_cost", {"discount": 1e-4}),
]


@pytest.mark.parametrize("seed", range(2))
def test_a_line_of_phases_agrees_with_its_markov_chain(seed):
    """Three lives of two phases each, of which the first has an age, and a delay before its repair."""
    rng = np.random.default_rng(seed)
    lives, repairs, delay = rng.uniform(3e3, 3e4, 3), 10 ** rng.uniform(0, 2, 3), 20
    times = [
        {"life": erlang(2, life), "repair": rg.Exponential(mean=repair), "cost": k + 1}
        for k, (life, repair) in enumerate(zip(lives, repairs, strict=True))
    ]
    modes = [
        rg.FailureMode("seal", **times[0], delay=rg.Exponential(mean=delay)),
        rg.FailureMode("shaft", **times[1]),
    ]
    pump = rg.Component("pump", modes=modes, age={"seal": 2000})
    plant = line(pump, rg.Component("fan", **times[2]), down_cost=0.5)

    # A state is 8 times the condition (up, delayed, or one of three repairs), plus a bit for each phase.
    rates, failing, costs = np.zeros((40, 40)), np.zeros(40), np.repeat([0, 0.5], [8, 32])
    for phases in range(8):
        rates[8 + phases, 16 + phases] = 1 / delay
        for k, bit in enumerate([1, 2, 4]):
            rates[8 * (2 + k) + phases, phases] = 1 / repairs[k]
            fails = bool(phases & bit)
            rates[phases, fails * 8 * [1, 3, 4][k] + (phases ^ bit)] = 2 / lives[k]
            failing[phases] += fails * 2 / lives[k]
            costs[phases] += fails * 2 / lives[k] * (k + 1)
    rates -= np.diag(rates.sum(axis=1))
    start = np.append([1, 4000 / lives[0]], np.zeros(38)) / (1 + 4000 / lives[0])
    t, down = np.array([0.5, 40, 3000, 5 * YEAR]), np.arange(40) >= 8

    def total(reward, discount=0.0):
        extended = np.block([[rates - discount * np.eye(40), reward[:, None]], [np.zeros((1, 41))]])
        return np.array([start @ linalg.expm(extended * time)[:40, 40] for time in t])

    chances = np.array([start @ linalg.expm(rates * time) for time in t])
    seal_repaired = (np.arange(40) // 8 == 2) / repairs[0]
    for (name, options), expected in zip(
        [*CURVES, ("frequency", {"transition": "pump seal repaired"})],
        [
            chances @ down,
            total(down) / t,
            chances @ failing,
            total(failing),
            total(costs, 1e-4),
            chances @ seal_repaired,
        ],
        strict=True,
    ):
        assert_within_its_error(solved_by(OperatingTime(), plant, name, t, **options), expected)


@pytest.mark.parametrize(
    ("life", "repair", "work", "age", "curves"),
    [
        (weibull(1.8, 9000), lognormal(3, 1.0), D(4), 0, [0]),
        (weibull(3, 7000), D(24), rg.Exponential(mean=6), 1500, [3, 4]),
        (weibull(2.5, 40_000), D(4), D(4), 5000, [1, 2]),
        (weibull(1.5, 6000), rg.Uniform(10, 50), None, 0, [2]),
    ],
)
def test_a_unit_under_age_replacement_agrees_with_its_renewal_equation(life, repair, work, age, curves):
    """The other machine of the line all but never fails. The times lie on, in and just after the pulses."""
    unit = rg.Component(
        "unit",
        life=life,
        repair=repair,
        cost=7,
        age=age,
        maintenance=rg.AgeReplacement(4000, duration=work, cost=2),
    )
    plant = line(unit, rg.Component("frame", life=weibull(4, 1e9), repair=D(4)))
    t = [2502, 4000, 4002, 4030, 8007]
    for name, options in [CURVES[k] for k in curves]:
        expected, of_expected = solved_by(StateSpace(), unit, name, t, **options)
        assert_within_its_error(
            solved_by(OperatingTime(), plant, name, t, **options), expected, of_expected + 1e-18
        )


def test_minimal_repair_of_a_fixed_length_has_a_poisson_series():
    model = rg.compile(
        rg.Component("a", life=weibull(2, 1000), repair=D(50), age=500, renewal=rg.MinimalRepair())
    )
    t, n = np.array([30.0, 50, 100, 777, 4000]), np.arange(81)[:, None]
    u = np.maximum(t - 50 * n, 0)
    mean = ((500 + u) ** 2 - 500**2) / 1000**2
    np.testing.assert_allclose(model.unavailability(t), 1 - stats.poisson.pmf(n, mean).sum(axis=0), rtol=1e-8)
    np.testing.assert_allclose(model.expected_failures(t), stats.poisson.sf(n, mean).sum(axis=0), rtol=1e-8)


def test_kijima_lies_between_renewal_and_minimal_repair_and_meets_both():
    def failures(renewal):
        unit = rg.Component("a", life=weibull(2.2, 3000), repair=lognormal(3, 0.6), renewal=renewal)
        return rg.compile(unit).expected_failures(YEAR)

    assert failures(rg.Kijima(1e-9)) == pytest.approx(failures(None), rel=1e-7)
    assert failures(rg.Kijima(1 - 1e-9)) == pytest.approx(failures(rg.MinimalRepair()), rel=1e-7)


def test_kijima_type_1_agrees_with_its_integral_equation_on_a_grid():
    def by_trapezoids(steps):
        u = np.linspace(0, 3, steps + 1)
        rate = np.zeros(steps + 1)
        for k, now in enumerate(u):
            virtual = 0.5 + 0.4 * u[: k + 1]
            kernel = 2 * (virtual + now - u[: k + 1]) * np.exp(virtual**2 - (virtual + now - u[: k + 1]) ** 2)
            earlier = u[1] * (rate[:k] @ kernel[:k] - rate[0] * kernel[0] / 2)
            rate[k] = (kernel[0] + earlier) / (1 - (k > 0) * u[1] * kernel[k] / 2)
        return rate[-1]

    unit = rg.Component("a", life=weibull(2, 1), repair=D(0), age=0.5, renewal=rg.Kijima(0.4))
    assert rg.compile(unit).rocof(3) == pytest.approx(
        (4 * by_trapezoids(1200) - by_trapezoids(600)) / 3, rel=1e-7
    )


@pytest.mark.parametrize("q", [0.1, 0.6, 0.9])
def test_kijima_type_2_has_the_long_run_of_a_series_of_exponentials(q):
    """With a Weibull of shape 2, the squared age at a failure is a sum of those, weighted by q ** (2 k)."""
    weights = q ** (2 * np.arange(400))

    def root(s):
        return -np.expm1(-np.log1p(s * s * weights).sum()) / (s * s) / math.sqrt(math.pi)

    run = (1 - q) * 1000 * integrate.quad(root, 0, math.inf, epsabs=0, epsrel=1e-12)[0]
    unit = rg.Component("a", life=weibull(2, 1000), repair=lognormal(3, 0.5), renewal=rg.Kijima(q, type=2))
    assert rg.compile(unit).mut() == pytest.approx(run, rel=1e-9)


def test_minimal_repair_between_replacements_has_the_cost_rate_of_barlow_and_hunter():
    def unit(policy):
        return rg.Component(
            "a", life=weibull(2.4, 3000), repair=D(0), cost=12, renewal=rg.MinimalRepair(), maintenance=policy
        )

    failures = (5000 / 3000) ** 2.4
    for policy in (
        rg.AgeReplacement(5000, duration=D(48), cost=80),
        rg.BlockReplacement(5048, duration=D(48), cost=80),
    ):
        assert rg.compile(unit(policy)).cost_rate() == pytest.approx((12 * failures + 80) / 5048, rel=1e-12)
    model = rg.compile(unit(rg.AgeReplacement(5000, duration=D(48), cost=80)))
    assert model.unavailability([4999, 5000, 5047, 5048]).tolist() == pytest.approx(
        [0, 1, 1, 0], rel=1e-9, abs=0
    )
    assert model.expected_cost(2 * 5048 + 3000) == pytest.approx(2 * (12 * failures + 80) + 12, rel=1e-9)


def test_modes_under_age_replacement_renew_by_themselves_until_it():
    """An Erlang life of two phases has the renewal function u / m - (1 - exp(-4 u / m)) / 4."""
    means, every = np.array([900.0, 4000.0]), 1500
    modes = [rg.FailureMode(f"mode {k}", life=erlang(2, mean)) for k, mean in enumerate(means)]

    def renewals(u):
        return (u / means + np.expm1(-4 * u / means) / 4).sum()

    model = rg.compile(rg.Component("a", modes=modes, repair=D(0), maintenance=rg.AgeReplacement(every)))
    assert model.expected_failures(3 * every + 200) == pytest.approx(
        3 * renewals(every) + renewals(200), rel=1e-8
    )
    assert model.rocof() == pytest.approx(renewals(every) / every, rel=1e-9)


def test_work_that_is_due_together_and_a_failure_for_good_agree_with_simulation():
    modes = [
        rg.FailureMode("seal", life=weibull(2, 150), repair=lognormal(2, 0.5)),
        rg.FailureMode("case", life=weibull(3, 900)),
    ]
    plant = line(
        rg.Component("a", modes=modes, age=20, maintenance=rg.AgeReplacement(80, duration=D(6))),
        rg.Component(
            "b",
            life=weibull(1.5, 200),
            repair=D(9),
            count=2,
            maintenance=rg.AgeReplacement(60, duration=D(5)),
        ),
    )
    model, t = rg.compile(plant), [63, 72, 140]
    for name in "unavailability", "expected_failures":
        simulated = model.estimate(name, t, rtol=0.05, seed=1)
        assert (np.abs(getattr(model, name)(t) - simulated.value) < 4 * simulated.stderr).all()


def test_infant_mortality_agrees_with_its_renewal_equation_alone_and_in_a_series():
    """The density is infinite at 0, where an integral over time asks for it at ever earlier times."""
    unit = rg.Component("unit", life=weibull(0.6, 2700), repair=rg.Exponential(mean=30))
    frame = rg.Component("frame", life=weibull(4, 1e9), repair=D(4))
    expected, plant = rg.compile(unit, tol=1e-10).expected_failures(YEAR), line(unit, frame)
    for source in plant, rg.Assembly(rg.Subsystem("line", plant), rg.Component("base", life=frame.life)):
        curve = rg.compile(source).curve("expected_failures", [YEAR])
        assert_within_its_error((curve.values, curve.error), expected)


def test_early_times_of_steep_lives_keep_their_digits():
    life, repair = lognormal(9, 0.5), lognormal(3, 0.5)
    modes = [rg.FailureMode("x", life=life), rg.FailureMode("y", life=lognormal(10, 0.3))]
    found = rg.compile(rg.Component("a", modes=modes, repair=repair)).unavailability([10, 500, YEAR])
    expected = [area(lambda u, t=t: life.pdf(u) * repair.sf(t - u), t) for t in (10, 500)]
    np.testing.assert_allclose(found[:2], expected, rtol=1e-6)


def test_a_long_line_settles_to_its_closed_form():
    machines = [
        rg.Component(f"m{k}", life=weibull(1.5, 1e4 + 500 * k), repair=lognormal(0, 0.8)) for k in range(8)
    ]
    down = sum(machine.repair.mean() / machine.life.mean() for machine in machines)
    assert rg.compile(line(machines)).unavailability(2e5) == pytest.approx(down / (1 + down), rel=1e-7)


def test_independent_items_combine_over_time():
    def item(name, age):
        policy = rg.AgeReplacement(1000, duration=D(30))
        return rg.Component(
            name, life=weibull(2, 700), repair=D(20), age=age, renewal=rg.MinimalRepair(), maintenance=policy
        )

    first, second = item("a", 300), item("b", 320)
    grid = np.arange(0, 1001, 10.0)
    x, w = np.polynomial.legendre.leggauss(4)
    t, weights = (grid[:-1, None] + 5 * (1 + x)).ravel(), np.tile(5 * w, 100)
    both = rg.compile(first).unavailability(t) * rg.compile(second).unavailability(t)
    assert rg.compile(rg.Parallel(first, second)).mean_unavailability(1000) == pytest.approx(
        weights @ both / 1000, rel=1e-6
    )


@pytest.mark.parametrize("needed", [1, 2])
def test_copies_that_are_stopped_at_one_instant_fail_their_block_once(needed):
    """Until then, a copy that has failed is down for good, as its repair outlasts the horizon."""
    life, policy = weibull(2, 200), rg.AgeReplacement(90, duration=D(10))
    unit = rg.Component(
        "a", life=life, repair=D(1e4), renewal=rg.MinimalRepair(), maintenance=policy, count=2
    )
    assert rg.compile(rg.KOutOfN(needed, unit)).expected_failures(95) == pytest.approx(1, rel=1e-7)


def test_items_that_stay_in_step_are_not_multiplied():
    policy = rg.AgeReplacement(1000, duration=D(30))
    pair = rg.Component(
        "a", life=weibull(2, 700), repair=D(0), renewal=rg.MinimalRepair(), maintenance=policy, count=2
    )
    with pytest.raises(rg.UnsupportedError):
        rg.compile(rg.Parallel(pair)).unavailability()


@pytest.mark.parametrize("renewal", [rg.MinimalRepair(), rg.Kijima(0.3)])
@pytest.mark.parametrize("measure", ["availability", "rocof", "mtbf", "mttr"])
def test_a_part_that_grows_ever_older_has_no_long_run(renewal, measure):
    pumps = rg.Component("pump", life=weibull(2, 100), repair=D(1), renewal=renewal, count=2)
    with pytest.raises(UndefinedError, match=r"pump.* grows without end"):
        getattr(rg.compile(rg.Assembly(rg.Parallel(pumps), crews=1)), measure)()


def test_a_horizon_of_too_many_failures_is_refused_before_any_work():
    unit = rg.Component("a", life=weibull(3, 100), repair=D(1), renewal=rg.MinimalRepair())
    with metered(Meter()) as meter, pytest.raises(rg.UnsupportedError, match="may fail over 2,000 times"):
        rg.compile(unit).unavailability(1e4)
    assert meter.spent < 0.01


def area(survival, end, points=()):
    return integrate.quad(survival, 0, end, points=points or None, epsabs=0, epsrel=1e-12, limit=200)[0]


@pytest.mark.parametrize("work", [None, D(3)])
def test_the_first_outage_of_modes_under_replacement(work):
    lives = weibull(2, 900), weibull(3, 1200)
    modes = [rg.FailureMode(name, life=life) for name, life in zip("xy", lives, strict=True)]
    policy = rg.AgeReplacement(800, duration=work)
    model = rg.compile(rg.Component("a", modes=modes, repair=D(5), age={"x": 300}, maintenance=policy))

    def survival(t):
        if t < 500:
            return lives[0].sf(300 + t) / lives[0].sf(300) * lives[1].sf(t)
        periods, rest = divmod(t - 500, 800)
        later = math.prod(life.sf(800) ** periods * life.sf(rest) for life in lives)
        return 0.0 if work else survival(500 - 1e-11) * later

    dates = tuple(range(500, 30_000, 800))
    np.testing.assert_allclose(
        model.reliability([200, 600, 2500]), [survival(t) for t in (200, 600, 2500)], rtol=1e-10
    )
    mean = area(survival, 30_000, dates)
    assert model.mttf() == pytest.approx(mean, rel=1e-9)
    square = area(lambda t: 2 * t * survival(t), 30_000, dates)
    assert model.time_to_failure().var() == pytest.approx(square - mean**2, rel=1e-9)


def test_a_series_of_aged_items_multiplies_their_survivals():
    lives, ages = [weibull(1.5 + k / 2, 9000) for k in range(4)], [1000, 4000, 9000, 20_000]
    parts = [
        rg.Component(
            f"p{k}",
            modes=[rg.FailureMode("x", life=life), rg.FailureMode("y", life=life)],
            repair=D(8),
            age=age,
        )
        for k, (life, age) in enumerate(zip(lives, ages, strict=True))
    ]

    def survival(t):
        return math.prod(
            (life.sf(age + t) / life.sf(age)) ** 2 for life, age in zip(lives, ages, strict=True)
        )

    assert rg.compile(rg.Assembly(parts)).mttf() == pytest.approx(area(survival, 2e4), rel=1e-9)


def test_a_warm_spare_with_an_age_and_a_switch():
    """With lives of one shape, waiting is running at half the pace."""
    life = weibull(1.5, 1000)
    units = rg.Component("u", life=life, count=2, age=[0, 400])
    block = rg.Standby(units, dormant=weibull(1.5, 2000), switch=0.9, keeps_age=True)

    def survival(t):
        return life.sf(t) + 0.9 * area(lambda x: life.pdf(x) * life.sf(400 + t - x / 2) / life.sf(400), t)

    model = rg.compile(block)
    assert model.reliability(1200) == pytest.approx(survival(1200), rel=1e-10)
    assert model.unreliability(30) == pytest.approx(1 - survival(30), rel=1e-9)
    slope = (survival(699.9) - survival(700.1)) / 0.2
    assert model.hazard(700) == pytest.approx(slope / survival(700), rel=1e-7)
    valve = rg.Component("valve", life=weibull(2, 3000))
    assert rg.compile(rg.Parallel(block, valve)).unreliability(1200) == pytest.approx(
        (1 - survival(1200)) * valve.life.cdf(1200), rel=1e-9
    )


@pytest.mark.parametrize(("count", "shape"), [(2, 0.8), (3, 2)])
def test_a_shared_load_stretches_the_gap_between_two_order_statistics(count, shape):
    life = weibull(shape, 1000)
    block = rg.LoadSharing(count - 1, rg.Component("fan", life=life, count=count), exponent=1.5)
    first = life.mean() / count ** (1 / shape)
    second = count * life.mean() / (count - 1) ** (1 / shape) - (count - 1) * first
    expected = first + (second - first) / (count / (count - 1)) ** 1.5
    assert rg.compile(block).mttf() == pytest.approx(expected, rel=1e-9)
    assert rg.compile(rg.Parallel(block, rg.Component("b", life=D(1e-3)))).mttf() == pytest.approx(
        expected, rel=1e-6
    )
