"""The choice of engine, and what a user is told when there is none."""

import pickle

import numpy as np
import pytest

import relgraph as rg
from relgraph import Component, Deterministic, Exponential, Weibull
from relgraph._support.work import Meter, metered
from relgraph.engines import registry
from relgraph.measures import MEASURES
from relgraph.solvers.solution import Solution
from tests.support import large_models
from tests.support.models import ARGUMENTS, model, past_every_engine, unit, with_crew

REFUSED = past_every_engine()
OTHERS = ["transition_probabilities", "equivalent_rates", "time_to_failure", "down_time", "cycle_time"]


@pytest.mark.filterwarnings("ignore:The estimate of .* ran out of time")
@pytest.mark.parametrize("name", [name for name in MEASURES if hasattr(rg.Model, name)] + OTHERS)
def test_a_refusal_opens_with_the_measure_and_ends_with_a_call_that_works(name):
    names = {"model": rg.compile(REFUSED), "relgraph": rg}
    with pytest.raises(rg.UnsupportedError) as refusal:
        eval(f"model.{name}({ARGUMENTS.get(name, '')})", names)
    message = str(refusal.value)
    assert message.startswith(f"{name} cannot be solved")
    assert len(refusal.value.reasons) == len(registry.ENGINES)
    remedy = message[message.rindex(": model.") + 2 : -1] + ", rtol=0.5, max_seconds=0.3)"
    assert isinstance(eval(remedy, names), rg.Estimate | dict | tuple)


def test_a_measure_that_does_not_exist_is_not_sent_to_the_simulator():
    once = model("on+ off-", ("on", "off", Weibull(shape=2, scale=1)))
    with pytest.raises(rg.UnsupportedError, match=r"^down_time is not defined.*model.time_to_failure\(\)$"):
        once.down_time()
    with pytest.raises(
        rg.UnsupportedError, match=r"^hazard cannot be solved.*finite time.*model.hazard\(t\)$"
    ):
        once.hazard(np.inf)


def test_a_refusal_travels_between_processes():
    with pytest.raises(rg.UnsupportedError) as refusal:
        rg.compile(REFUSED).mttf()
    copy = pickle.loads(pickle.dumps(refusal.value))
    assert (str(copy), copy.reasons) == (str(refusal.value), refusal.value.reasons)


def test_one_entry_in_the_registry_adds_an_engine(monkeypatch):
    class Half:
        name = "half"

        def refusal(self, system, query):
            return None

        def cost(self, system, query):
            return 0.0

        def solve(self, system, query):
            return Solution(np.full((len(query.t), 1), 0.5), np.zeros((len(query.t), 1)), "a guess")

    monkeypatch.setattr(registry, "ENGINES", (*registry.ENGINES, Half()))
    assert rg.compile(REFUSED).curve("availability", 3).method == "a guess"
    assert rg.compile(REFUSED).summary()["mut"] == 1
    assert unit(Exponential(mean=9), Deterministic(1)).availability() == pytest.approx(0.9)


def test_every_model_has_the_same_class():
    large = rg.Series(Component(f"c{i}", life=Weibull(shape=2, scale=9)) for i in range(30))
    assert {type(rg.compile(source)) for source in (large, REFUSED, rg.compile(REFUSED).graph)} == {rg.Model}


@pytest.mark.parametrize(
    ("source", "measure", "t"),
    [
        (large_models.plant(12, 3), "unavailability", 100.0),
        (
            with_crew(8, 10, rg.Exponential(mean=5000), rg.LogNormal(mu=3, sigma=0.6)),
            "unavailability",
            8760.0,
        ),
        (
            rg.Series(
                rg.Component(
                    f"pump {i}",
                    life=rg.Weibull(shape=2, scale=9000 + i),
                    repair=rg.LogNormal(mu=3, sigma=0.6),
                    test=rg.ProofTest(8760) if i % 2 else None,
                )
                for i in range(4)
            ),
            "mean_unavailability",
            43_800.0,
        ),
    ],
)
def test_work_is_forecast_and_a_solve_that_is_stopped_can_be_repeated(source, measure, t):
    query = MEASURES[measure].query(t=np.array([t]), accuracy=MEASURES[measure].accuracy(1e-8))
    with metered(Meter()) as whole:
        system = rg.compile(source)._system
        foreseen, expected = registry.forecast(system, query), registry.solve(system, query)
    assert whole.spent / 5 < foreseen < 5 * whole.spent
    system, is_done = rg.compile(source)._system, False
    with metered(Meter(budget=whole.spent / 4)):
        is_done = registry.solve(system, query) is not None
    assert not is_done
    assert registry.solve(system, query).values == pytest.approx(expected.values, rel=1e-9, abs=0)
