"""Sweeps and optimisers against closed forms."""

import math
import warnings

import numpy as np
import pytest
from scipy import integrate, optimize

import relgraph as rg
from relgraph import Exponential, Gamma, State, System, Transition, Weibull
from relgraph.errors import ArgumentError
from tests.support.simulated_models import age_replacement, unit_with_costs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def two_rates(failure, repair=2.0):
    return unit_with_costs(Exponential(rate=failure), Exponential(rate=repair))


def best_of(function, **ranges):
    """Minimise a plain function of the parameters, to test the search on shapes that are known."""
    model, point = two_rates(1), {}
    return rg.minimize(lambda **given: point.update(given) or model, lambda _: function(**point), **ranges)


def test_sweep_has_a_row_for_each_combination():
    measures = ["availability", rg.Model.mttf, lambda model: model.reliability(1), lambda model: model.mdt()]
    table = rg.sweep(two_rates, measures, failure=np.array([1, 2]), repair=(r for r in (3, 4, 5)))
    assert list(table) == ["failure", "repair", "availability", "mttf", "measure", "measure_2"]
    assert table[["failure", "repair"]].values.tolist() == [[f, r] for f in (1, 2) for r in (3, 4, 5)]
    f, r = table.failure, table.repair
    np.testing.assert_allclose(table.iloc[:, 2:].T, [r / (f + r), 1 / f, np.exp(-f), 1 / r], rtol=1e-7)


def test_sweep_takes_labels_fixed_values_assemblies_and_estimates():
    def build(life, count):
        return rg.Parallel(rg.Component("pump", life=life, count=count))

    measures = {"life": "mttf", "sim": lambda model: model.simulate(1, runs=50, seed=0).reliability()}
    with pytest.raises(ArgumentError, match="'life' names both"):
        rg.sweep(build, measures, life=Exponential(mean=2), count=2)
    measures["mean"] = measures.pop("life")
    table = rg.sweep(
        build, measures, life={"cheap": Exponential(mean=2), "dear": Exponential(mean=4)}, count=2
    )
    assert list(table) == ["life", "count", "sim", "sim[stderr]", "sim[low]", "sim[high]", "mean"]
    assert table["life"].tolist() == ["cheap", "dear"]
    assert table["mean"].tolist() == pytest.approx([3, 6])


def test_failed_points_are_named_and_lose_nothing_else():
    measures = {"mttf": "mttf", "odd": lambda model: 1 / (round(model.mttf(), 6) - 0.5)}
    with pytest.warns(UserWarning, match=r"(?s)2 of 3 points failed.*failure=-1: ModelError") as caught:
        table = rg.sweep(two_rates, measures, failure=[1, -1, 2])
    assert [warning.filename for warning in caught] == [__file__]
    np.testing.assert_allclose(table[["mttf", "odd"]], [[1, 2], [math.nan] * 2, [0.5, math.nan]])
    assert table["error"].isna().tolist() == [True, False, False]
    assert "odd: ZeroDivisionError" in table["error"][2]


@pytest.mark.parametrize("study", [rg.sweep, rg.minimize])
@pytest.mark.parametrize(
    ("build", "measure", "values", "said"),
    [
        (two_rates, "availabilty", {"failure": (1, 2)}, "Did you mean 'availability'.*'cost_rate'.*'mtbf'"),
        (two_rates, "reliability", {"failure": (1, 2)}, r"lambda model: model.reliability\("),
        (two_rates, "mttf", {"failur": (1, 2)}, "no parameter 'failur'.*'failure', 'repair'"),
        (two_rates, "mttf", {"repair": (1, 2)}, "missing.*'failure'"),
        (two_rates, "mttf", {"failure": range(0)}, r"failure is range\(0, 0\)"),
        (two_rates(1), "mttf", {"failure": (1, 2)}, "must be a function"),
        (two_rates, 3, {"failure": (1, 2)}, "measure is 3"),
    ],
)
def test_unknown_measures_and_parameters_list_the_valid_ones(study, build, measure, values, said):
    with pytest.raises(ArgumentError, match=said):
        study(build, measure, **values)


@pytest.mark.parametrize("given", [(2, 1), (0, math.inf), (1, 2, 3), ("a", "b"), 5])
def test_bad_ranges_are_refused(given):
    with pytest.raises(ArgumentError, match=r"failure is|nothing to search"):
        rg.minimize(two_rates, "mttf", failure=given)


@pytest.mark.parametrize("ages", [(100, 2000), (0, 1e9)])
def test_best_age_solves_barlow_and_proschans_equation(ages):
    life = Weibull(shape=2.5, scale=1000)

    def excess(age):
        return life.hazard(age) * integrate.quad(life.sf, 0, age, epsrel=1e-13)[0] - life.cdf(age) - 1 / 4

    exact = optimize.brentq(excess, 100, 1000)
    result = rg.minimize(age_replacement, "cost_rate", age=ages)
    assert exact == pytest.approx(493.04696, abs=1e-5)
    assert result.best == {"age": pytest.approx(exact, rel=1e-9)}
    assert result.value == result.model.cost_rate() == pytest.approx(4 * life.hazard(exact), rel=1e-9, abs=0)
    assert not result.on_bound


@pytest.mark.parametrize("shape", [0.8, 1])
def test_replacement_that_never_pays_is_on_the_bound(shape):
    with pytest.warns(UserWarning, match="age lies on the upper bound"):
        result = rg.minimize(age_replacement, "cost_rate", age=(1, 1e6), shape=shape)
    assert (result.best["age"], result.on_bound) == (1e6, {"age": "high"})
    assert "upper bound" in str(result)
    assert result.value == pytest.approx(5 / Weibull(shape=shape, scale=1000).mean(), rel=1e-9, abs=0)


def test_best_number_of_repairs_matches_lams_cost_rate():
    a, b, life, repair, swap = 1.1, 0.9, Weibull(shape=2, scale=100), Gamma(shape=2, scale=2), 8
    per_repair, per_hour_down, per_replacement = 30, 20, 1500

    def build(N):
        return System(
            State("working", up=True),
            State("failed", up=False, cost=per_hour_down),
            Transition("working", "failed", life),
            Transition("failed", "working", repair, cost=per_repair),
            rg.GeometricRenewal(
                a, b, N, replacement_time=Exponential(mean=swap), replacement_cost=per_replacement
            ),
        )

    def lam(N):
        up = life.mean() * (1 - a ** -(N + 1)) / (1 - 1 / a)
        down = repair.mean() * (1 - b**-N) / (1 - 1 / b)
        return (per_hour_down * down + per_repair * N + per_replacement) / (up + down + swap)

    best = min(range(16), key=lam)
    result = rg.minimize(build, "cost_rate", N=range(16))
    assert 0 < best < 15
    assert (result.best, result.value) == ({"N": best}, pytest.approx(lam(best), rel=1e-9))
    table = rg.sweep(build, "cost_rate", N=range(4))
    assert table["cost_rate"].tolist() == pytest.approx([lam(N) for N in range(4)], rel=1e-9)


def test_maximize_reports_the_measure_itself():
    result = rg.maximize(lambda x: two_rates(1 + (x - 0.3) ** 2), "availability", x=(-1, 1))
    assert (result.best["x"], result.value) == pytest.approx((0.3, 2 / 3), rel=1e-8)


@pytest.mark.parametrize(
    ("function", "ranges", "exact"),
    [
        (lambda x: 1 - 1e-8 * math.exp(-(math.log(x / 37) ** 2)), {"x": (1e-3, 1e9)}, {"x": 37}),
        (lambda x: (x - 7.7) ** 2 / 500 - math.cos(5 * (x - 7.7)), {"x": (1, 9)}, {"x": 7.7}),
        (lambda x: max(3 * (2.2 - x), x - 2.2) + 1, {"x": (1, 9)}, {"x": 2.2}),
        (lambda x: 1 + (x + 3e-4) ** 2, {"x": (-5e3, -1e-6)}, {"x": -3e-4}),
        (
            lambda x, y: 1 + (2 - x) ** 2 + 50 * (y - x * x) ** 2,
            {"x": (-3, 3), "y": (0, 9)},
            {"x": 2, "y": 4},
        ),
        (lambda n, x: 1 + (n - 6.2) ** 2 + (x - n / 2) ** 2, {"n": range(12), "x": (1, 9)}, {"n": 6, "x": 3}),
        (lambda n, x: 1 + abs(n - 777) + (x - 2) ** 2, {"n": range(5000), "x": (1, 9)}, {"n": 777, "x": 2}),
        (lambda n: abs(n - 123_456), {"n": range(10**9, 0, -2)}, {"n": 123_456}),
        (lambda n, k: 9 * (n - k) ** 2 + (k - 61) ** 2, {"n": range(99), "k": range(99)}, {"n": 61, "k": 61}),
    ],
    ids=["flat", "many dips", "kink", "negative", "valley", "mixed", "long mixed", "long", "diagonal"],
)
def test_search_finds_the_known_minimum(function, ranges, exact):
    result = best_of(function, **ranges)
    assert result.best == pytest.approx(exact, rel=1e-5)
    assert [type(value) for value in result.best.values()] == [
        int if isinstance(given, range) else float for given in ranges.values()
    ]


def test_each_parameter_on_a_bound_is_named():
    with pytest.warns(UserWarning, match="bound"):
        result = best_of(lambda n, x, y: max(4 - n, 0) + x + (y - 2) ** 2, n=range(9), x=(1, 3), y=(1, 3))
    assert result.best == {"n": 4, "x": 1, "y": pytest.approx(2, rel=1e-9)}
    assert result.on_bound == {"n": "high", "x": "low"}


def test_optimiser_passes_over_failures_and_says_so():
    with pytest.warns(UserWarning, match="failed and were passed over.*ValueError"):
        assert best_of(lambda x: x - 3 * math.log(x), x=(-5, 9)).best["x"] == pytest.approx(3, rel=1e-8)
    with pytest.raises(ArgumentError, match=r"None of the .* points.*ModelError"):
        rg.minimize(two_rates, "mttf", failure=(-2, -1))
    with pytest.raises(ArgumentError, match="one number"):
        rg.minimize(two_rates, lambda model: model.availability([1, 2]), failure=(1, 2))


def test_optimiser_passes_on_the_warning_of_the_best_point_once():
    def doubtful(n):
        warnings.warn("rough", rg.AccuracyWarning, stacklevel=1)
        return abs(n - 3)

    with pytest.warns(rg.AccuracyWarning) as caught:
        best_of(doubtful, n=range(9))
    assert [str(warning.message) for warning in caught] == ["At n=3, the best point: rough"]


def test_plot_draws_the_objective_and_marks_the_best():
    from matplotlib.figure import Figure

    result = best_of(lambda n, x: (n - 2) ** 2 + (x - 4) ** 2, n=range(5), x=(1, 9))
    curve, mark = result.plot("x", Figure().subplots()).lines
    np.testing.assert_allclose(curve.get_ydata(), (curve.get_xdata() - 4) ** 2)
    assert mark.get_xdata()[0] == pytest.approx(4)
    assert [ax.get_xlabel() for ax in result.plot().figure.axes] == ["n", "x"]
    with pytest.raises(ArgumentError, match="'n', 'x'"):
        result.plot("y")
