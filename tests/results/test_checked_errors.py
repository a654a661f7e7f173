"""Importances, cut sets and the parts of a report each warn of their own errors."""

import attrs
import numpy as np
import pytest

import relgraph as rg
from relgraph import Assembly, Component, Exponential, Parallel, Weibull
from relgraph._support.user_warnings import collecting
from relgraph.engines import registry
from relgraph.engines.product_form.sampled_mean import mean_with_error
from relgraph.numerics.panels import gauss_nodes
from relgraph.report import gather


def part(name, life, repair=1):
    return Component(name, life=Exponential(mean=life), repair=Exponential(mean=repair))


@pytest.fixture
def rough_seals(monkeypatch):
    """The solver admits an error of 0.1% in whatever consists of seals alone."""
    engine = next(engine for engine in registry.ENGINES if type(engine).__name__ == "StateSpace")
    solve = type(engine).solve

    def rough(self, system, query):
        found = solve(self, system, query)
        if system.plant and all(name.startswith("seal") for name in system.plant.names):
            return attrs.evolve(
                found, error=found.error + 1e-3 * np.minimum(found.values, np.abs(1 - found.values))
            )
        return found

    monkeypatch.setattr(type(engine), "solve", rough)


@pytest.mark.usefixtures("rough_seals")
@pytest.mark.parametrize("t", [5, np.inf])
def test_a_value_far_below_the_unavailability_has_its_own_check(t):
    model = rg.compile(Assembly(part("pump", 10), Parallel(part("seal 1", 1e6), part("seal 2", 1e6))))
    with collecting() as caught:
        model.unavailability(t)
        model.cut_sets(t=t).to_frame(1)
    assert caught == []
    with pytest.warns(rg.AccuracyWarning, match=r"'(pump|seal \d)'.* error of \S+e-15.* 4 more"):
        model.importance(t)
    with pytest.warns(rg.AccuracyWarning, match=r"cut set 'seal 1', 'seal 2'.* error of 2\.0e-15"):
        model.cut_sets(t=t).to_frame()


@pytest.mark.usefixtures("rough_seals")
def test_a_cut_set_of_parts_that_share_a_cause_is_checked():
    seals = [part("seal 1", 1e9), part("seal 2", 1e9)]
    plant = Assembly(part("pump", 10), Parallel(seals), common_cause=[rg.BetaFactor(0.1, seals)])
    with pytest.warns(rg.AccuracyWarning, match=r"cut set 'seal 1', 'seal 2'.* error of 5\.0e-14"):
        rg.compile(plant).cut_sets().to_frame()


def test_a_mean_over_times_that_do_not_resolve_it_has_an_error():
    times, weights = (rows.ravel() for rows in gauss_nodes(np.array([0, 0.5]), np.array([0.5, 1])))
    value, error = mean_with_error(np.array([np.exp(-400 * times)] * 2), weights)
    assert 1e-6 < abs(400 * value - 1) < 400 * error
    value, error = mean_with_error(np.array([np.exp(-4 * times)] * 2), weights)
    assert (value, error) == pytest.approx((-np.expm1(-4) / 4, 0), abs=1e-14)


@pytest.mark.usefixtures("rough_seals")
def test_a_report_names_the_cut_set_and_the_subsystem_that_are_inaccurate():
    seals = Parallel(part("seal 1", 1e6), part("seal 2", 1e6))
    page = gather(rg.compile(Assembly(part("pump", 10), seals)), horizon=5)
    assert "cut set 'seal 1', 'seal 2'" in " ".join(page.warnings)
    assert ["±" in row[1] for row in page.subsystems.rows] == [False, True]


@pytest.mark.usefixtures("rough_seals")
def test_a_report_keeps_the_warnings_behind_its_bars_and_its_spans():
    page = gather(rg.compile(part("seal", 10)))
    assert {"In the chart of 10% changes", "In choosing the spans of time"} <= {
        warning.partition(":")[0] for warning in page.warnings
    }
    assert "may be off by 0.2 percentage points" in page.paretos[0].caption


def test_a_model_keeps_none_of_the_rougher_values_of_its_report(monkeypatch):
    # With no work allowed, the report solves nothing at the full accuracy.
    monkeypatch.setattr("relgraph.engines.choice._Method.attempt_at_most", lambda *_: None)
    laws = {"life": Weibull(shape=0.7, scale=10), "repair": rg.LogNormal(mu=0, sigma=1)}
    plant = Assembly(Parallel(Component("pump", **laws, count=2)), crews=1)
    reported, fresh = (rg.compile(plant, tol=1e-6) for _ in range(2))
    gather(reported, horizon=0.5)
    assert reported.unavailability() == fresh.unavailability()
