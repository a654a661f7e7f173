"""A model that may simulate: the choice of method, and all that follows the model."""

import logging
import math
import pickle

import numpy as np
import pytest
from scipy import optimize

import relgraph as rg
from relgraph import Component, Exponential, Weibull
from relgraph._support.work import Meter, foresee, metered, spend
from relgraph.engines import long_solves, registry
from relgraph.measures import MEASURES
from relgraph.report import gather
from relgraph.solvers.solution import Solution
from tests.support.models import ARGUMENTS, past_every_engine

LIFE, REPAIR = 1000.0, 20.0
DOWN = REPAIR / (LIFE + REPAIR)


def pump(name="pump", count=1, **options):
    return Component(
        name, life=Exponential(mean=LIFE), repair=Exponential(mean=REPAIR), count=count, **options
    )


@pytest.fixture
def no_solver(monkeypatch):
    monkeypatch.setattr(registry, "ENGINES", ())


class Scripted:
    """A solver that gives 0.5, with a forecast and a real work and error at each of the two accuracies."""

    name = "scripted"

    def __init__(self, monkeypatch, exact, rough):
        self.plans, self.spent = (exact, rough), 0.0
        monkeypatch.setattr(registry, "ENGINES", (self,))

    def refusal(self, system, query):
        return None

    def cost(self, system, query):
        return self.plans[query.accuracy.fitted > 1e-3][0]

    def solve(self, system, query):
        is_rough = query.accuracy.fitted > 1e-3
        _, work, error = self.plans[is_rough]
        for _ in range(round(work / 0.05)):
            spend(0.05)
            self.spent += 0.05
        return Solution(np.full((1, 1), 0.5), np.full((1, 1), error), "rough" if is_rough else "exact")


@pytest.mark.parametrize(
    ("exact", "rough", "method", "most_spent"),
    [
        ((0.8, 0.8, 0), (0.1, 0.1, 1e-3), "exact", 0.8),
        ((30, 30, 0), (0.1, 0.1, 1e-3), "rough", 0.1),
        ((30, 30, 0), (20, 20, 1e-3), "simulation", 0),
        ((30, 30, 0), (0.1, 0.1, 0.1), "simulation", 0.1),
        # Forecasts that are far too low, and an answer that misses only its own promise.
        ((0.1, 500, 0), (0.1, 500, 1e-3), "simulation", 1.6),
        ((0.1, 0.1, 1e-4), (0.1, 0.1, 1e-3), "exact", 0.1),
    ],
)
def test_the_quickest_method_answers(monkeypatch, exact, rough, method, most_spent):
    solver = Scripted(monkeypatch, exact, rough)
    curve = rg.compile(pump(), simulate=True).curve("unavailability", math.inf)
    assert curve.method == method
    assert curve.values == pytest.approx(DOWN if method == "simulation" else 0.5, rel=0.02)
    assert solver.spent <= most_spent + 1e-9


def test_a_slow_solver_beats_a_slower_simulation(monkeypatch):
    Scripted(monkeypatch, (30, 30, 0), (20, 20, 1e-5))
    monkeypatch.setattr(registry.SIMULATION, "solve", lambda *_: foresee(1000))
    assert rg.compile(pump(), simulate=True).curve("rocof", 500).method == "rough"


def test_a_quick_solver_keeps_its_digits():
    model = rg.compile(rg.Parallel(pump(count=2)), simulate=True)
    assert model.unavailability() == pytest.approx(DOWN**2, rel=1e-12)
    assert "simulated" not in str(model.summary())
    assert list(model.sensitivity("mttf")) == ["elasticity"]
    assert model.importance()["fussell_vesely"].tolist() == pytest.approx([1])


@pytest.mark.usefixtures("no_solver")
@pytest.mark.filterwarnings("ignore:.*chances of states below")
@pytest.mark.parametrize("name", [name for name in MEASURES if hasattr(rg.Model, name)])
def test_every_measure_answers_in_its_usual_form(name):
    plant = rg.Parallel(
        Component(
            name, life=Weibull(shape=2, scale=3), repair=Weibull(shape=1.5, scale=4), cost=1, capacity=1
        )
        for name in "ab"
    )
    names = {"model": rg.compile(plant, simulate=True, rtol=0.3), "relgraph": rg}
    found = eval(f"model.{name}({ARGUMENTS.get(name, '').replace('[1, 4]', '[3, 4]')})", names)
    values = np.array(list(found.values())) if isinstance(found, dict) else found
    assert isinstance(values, float | np.ndarray)
    assert np.isfinite(values).all()


@pytest.mark.usefixtures("no_solver")
def test_simulated_measures_and_distributions_have_their_closed_forms():
    model = rg.compile(pump(), simulate=True, rtol=0.02)
    found = [
        *(model.unavailability(), model.mttf(), model.mdt(), model.mtbf(), *model.equivalent_rates()),
        *(model.up_time().mean(), model.cycle_time().mean(), model.down_time(start="pump down").sf(REPAIR)),
        *(model.time_to_failure().pdf(LIFE), model.time_to_failure().ppf(0.1)),
    ]
    expected = [DOWN, LIFE, REPAIR, LIFE + REPAIR, 1 / LIFE, 1 / REPAIR, LIFE, LIFE + REPAIR, 1 / math.e]
    assert found == pytest.approx([*expected, 1 / math.e / LIFE, -LIFE * math.log(0.9)], rel=0.04)
    with pytest.raises(rg.UnsupportedError, match="variance is not simulated"):
        model.time_to_failure().var()


@pytest.mark.usefixtures("no_solver")
def test_the_same_call_gives_the_same_number():
    model = rg.compile(pump(), simulate=True, rtol=0.05, seed=7)
    first = model.unavailability([100, 200])
    expected, first[:] = first.tolist(), 0
    for again in (
        model,
        pickle.loads(pickle.dumps(model)),
        rg.compile(model, simulate=True, rtol=0.05, seed=7),
    ):
        assert again.unavailability([100, 200]).tolist() == expected
    assert rg.compile(model, simulate=True, rtol=0.05).unavailability([100, 200]).tolist() != expected
    with pytest.raises(rg.UnsupportedError):
        rg.compile(model).unavailability()


@pytest.mark.usefixtures("no_solver")
def test_a_measure_that_runs_out_of_work_warns_and_repeats(monkeypatch):
    monkeypatch.setattr("relgraph.compiler.MOST_WORK", 0.1)
    values = []
    for _ in range(2):
        with pytest.warns(rg.AccuracyWarning, match="ran out of time.*larger rtol"):
            values.append(rg.compile(pump(), simulate=True, rtol=1e-5).unavailability())
    assert values[0] == values[1] == pytest.approx(DOWN, rel=0.03)


@pytest.mark.usefixtures("no_solver")
def test_summary_importance_and_sensitivity_follow_the_model():
    model = rg.compile(rg.Series(pump("a"), pump("b", 3)), simulate=True, rtol=0.02, seed=3)
    summary = model.summary()
    assert summary["unavailability"] == pytest.approx(1 - (1 - DOWN) ** 4, rel=0.04)
    assert "from seed 3" in summary.notes[0]
    assert model.importance()["failure_share"].to_dict() == pytest.approx({"b": 0.75, "a": 0.25}, abs=0.04)
    table = model.sensitivity(lambda model: model.mttf() ** 2 / model.availability())
    exact = 2 * 0.75 - 3 * DOWN
    assert table.at["b fails", "low"] < exact < table.at["b fails", "high"] < exact + 0.4


def test_a_rough_solution_shows_its_error_in_a_summary(monkeypatch):
    Scripted(monkeypatch, (30, 30, 0), (0.1, 0.1, 1e-3))
    row = rg.compile(pump(), simulate=True).summary().rows[0]
    assert (row.digits, row.note) == (3, "± 0.001")


@pytest.mark.usefixtures("no_solver")
def test_the_best_replacement_age_of_a_simulated_part():
    life = Weibull(shape=3, scale=1000)

    def build(age):
        planned = rg.AgeReplacement(age, cost=1)
        part = Component("belt", life=life, repair=rg.Deterministic(0), cost=8, maintenance=planned)
        return rg.compile(part, simulate=True)

    def cost_rate(age):
        times = np.linspace(0, age, 2001)
        return (1 + 7 * life.cdf(age)) / np.trapezoid(life.sf(times), times)

    best, exact = (
        rg.minimize(build, "cost_rate", age=(100.0, 2000.0)),
        optimize.brent(cost_rate, brack=(300, 500)),
    )
    assert best.best["age"] == pytest.approx(exact, rel=0.06)
    assert best.value == pytest.approx(cost_rate(exact), rel=0.02)
    assert " ± " in str(best)


def test_the_best_stock_of_a_simulated_plant(monkeypatch):
    def build(size, simulate):
        units = pump(count=4, spares=rg.Stock(size, lead_time=Exponential(mean=400)))
        plant = rg.Assembly(rg.KOutOfN(3, units), crews=1)
        return rg.compile(plant, simulate=simulate, rtol=0.02)

    def cost(model):
        return 100 * model.unavailability() + model._system.plant.components[0].spares.size

    exact = rg.minimize(build, cost, size=range(9), simulate=False)
    monkeypatch.setattr(registry, "ENGINES", ())
    found = rg.minimize(build, cost, size=range(9), simulate=True)
    assert found.best["size"] == exact.best["size"]
    assert found.value == pytest.approx(exact.value, rel=0.02)


def test_a_long_solve_says_so_at_once_with_a_quicker_call(monkeypatch, caplog):
    solver, model = Scripted(monkeypatch, (40, 40, 0), (0.1, 0.1, 1e-3)), rg.compile(pump())
    monkeypatch.setattr(long_solves, "_ANNOUNCED", set())
    spent_by_then = []
    caplog.handler.addFilter(lambda record: not spent_by_then.append(solver.spent))
    with caplog.at_level(logging.WARNING, "relgraph"):
        assert model.unavailability(100) == 0.5
    [message] = caplog.messages
    assert "about 40 s" in message
    assert spent_by_then[0] < 0.3
    assert eval(message.rpartition(": ")[2], {"relgraph": rg, "model": model}) == 0.5
    assert solver.spent == pytest.approx(40.1)


@pytest.mark.parametrize(
    ("options", "text"),
    [({"simulate": "yes"}, "simulate is 'yes'"), ({"rtol": 0}, "rtol is 0"), ({"seed": -1}, "seed is -1")],
)
def test_bad_options_are_named(options, text):
    with pytest.raises(rg.ArgumentError, match=text):
        rg.compile(pump(), **options)


@pytest.mark.usefixtures("no_solver")
def test_an_impossible_event_is_given_up_early(monkeypatch):
    monkeypatch.setattr("relgraph.compiler.MOST_WORK", 5.0)
    unit = Component("unit", life=Exponential(mean=LIFE), repair=rg.Uniform(1, 2))
    with metered(Meter()) as meter, pytest.warns(rg.AccuracyWarning, match="No run had the event"):
        assert rg.compile(unit, simulate=True).down_time().sf(3) == 0
    assert meter.spent < 1


def test_a_plant_without_a_long_run_has_a_summary_and_a_report():
    life = Weibull(shape=2, scale=1000)
    press = Component("press", life=life, repair=rg.Deterministic(0), renewal=rg.MinimalRepair(), age=3000)
    model = rg.compile(rg.Assembly(press, time_unit="h"), simulate=True)
    assert list(model.summary()) == ["mttf"]
    page = gather(model)
    failures = next(entry for entry in page.headline if entry.label.startswith("Failures in the first"))
    assert float(failures.value) == pytest.approx(11.76**2 - 3**2, rel=0.02)
    assert "grow ever older" in page.description


@pytest.mark.usefixtures("no_solver")
def test_a_rare_output_has_the_same_relative_error_as_a_usual_one():
    for seed in range(2):
        model = rg.compile(rg.Parallel(pump(count=3, capacity=1)), simulate=True, rtol=0.05, seed=seed)
        assert model.capacity_probabilities()[0] == pytest.approx(DOWN**3, rel=0.08)
    with pytest.warns(rg.AccuracyWarning, match="chances of states below"):
        rg.compile(rg.Parallel(pump(name) for name in "abcde"), simulate=True, rtol=0.1).state_probabilities()


def test_no_call_is_advised_that_would_be_refused():
    model = rg.compile(past_every_engine())
    for asked in (model, rg.compile(model, simulate=True)):
        with pytest.raises(rg.UnsupportedError, match=r"Give a large one\.$"):
            asked.hazard(math.inf)


@pytest.mark.usefixtures("no_solver")
def test_a_simulated_elasticity_does_not_step_over_a_peak_or_a_date():
    def elasticity(unit, measure, row):
        table = rg.compile(unit, simulate=True, rtol=0.02).sensitivity(measure)
        return table.loc[row, ["low", "high"]].tolist()

    # The chance 1 - exp(-z), with z = (t / scale) ** 10, has the elasticity -10 z / (exp(z) - 1).
    low, high = elasticity(
        Component("u", life=Weibull(shape=10, scale=1)), lambda m: m.unreliability(1), "u fails"
    )
    assert -7 < low < -10 / math.expm1(1) < high < -5
    low, high = elasticity(pump(test=rg.ProofTest(876)), lambda m: m.unavailability(800), "calendars")
    assert -1 < low <= 0 <= high < 1


@pytest.mark.usefixtures("no_solver")
def test_simulated_shares_at_a_time_are_those_of_that_time():
    old = Component(
        "old", life=Weibull(shape=4, scale=1000), repair=rg.Deterministic(0), renewal=rg.MinimalRepair()
    )
    steady = Component("steady", life=Exponential(mean=250), repair=rg.Deterministic(0))
    shares = rg.compile(rg.Series(old, steady), simulate=True, rtol=0.02).importance(1000)["failure_share"]
    assert shares["old"] == pytest.approx(0.5, abs=0.04)


@pytest.mark.usefixtures("no_solver")
def test_a_plant_with_no_costs_costs_nothing_without_a_doubt():
    model = rg.compile(pump(), simulate=True)
    assert [model.cost_rate(), *model.expected_cost([1, 2])] == [0, 0, 0]


def test_a_solver_that_gives_no_number_is_passed_over(monkeypatch):
    Scripted(monkeypatch, (0.1, 0.1, math.nan), (0.1, 0.1, math.nan))
    monkeypatch.setattr(
        Scripted, "solve", lambda *_: Solution(np.full((1, 1), np.nan), np.full((1, 1), np.inf), "")
    )
    assert rg.compile(pump(), simulate=True).unavailability() == pytest.approx(DOWN, rel=0.02)
