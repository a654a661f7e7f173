import math
import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import relgraph as rg
from relgraph import Deterministic, LogNormal, Weibull
from relgraph.errors import ArgumentError
from tests.support.models import (
    Unit,
    model,
    parallel_one_crew,
    random_regenerative,
    random_semi_markov,
    rate,
    unit,
)

WEAR = Weibull(shape=2, scale=100)


def by_graph(subject, measure):
    return rg.compile(subject.graph).sensitivity(measure)


def by_structure(subject, measure):
    return rg.compile(subject._system.unfolded).sensitivity(measure)


def assert_close(table, expected, rel=1e-8):
    assert table["elasticity"].to_dict() == pytest.approx(expected, rel=rel, abs=0)


BOTH = pytest.mark.parametrize("solve", [by_graph, by_structure])


@pytest.mark.parametrize("life", [WEAR, rate(1e-23)])
def test_one_unit_matches_the_closed_forms_however_stiff(life):
    repair = LogNormal(mu=1, sigma=0.5)
    subject, down = unit(life, repair), repair.mean() / (life.mean() + repair.mean())
    assert_close(subject.sensitivity("availability"), {"on->off": down, "off->on": -down})
    assert_close(subject.sensitivity(lambda m: m.availability()), {"on->off": down, "off->on": -down})
    assert_close(subject.sensitivity("unavailability"), {"on->off": down - 1, "off->on": 1 - down})
    assert_close(subject.sensitivity(subject.mttf), {"on->off": 1, "off->on": 0})
    assert_close(subject.sensitivity(rg.Model.mdt), {"on->off": 0, "off->on": 1})


@pytest.mark.parametrize("t", [1e-9, 50, 400])
def test_reliability_matches_the_closed_form_near_1_and_near_0(t):
    table = unit(WEAR, rate(1)).sensitivity(lambda m: m.reliability(t))
    assert_close(table, {"on->off": 2 * (t / 100) ** 2, "off->on": 0}, rel=1e-6)


@BOTH
def test_transitions_with_one_clock_make_one_row(solve):
    fails, second = 0.01, 1 - math.exp(-0.1)
    # MTTF = (1 / 2λ + q / λ) / q, where q is the chance of a second failure during a repair.
    idle = 1 / (2 * fails * second) / (1 / (2 * fails * second) + 1 / fails)
    repair = -idle * 0.1 * (1 - second) / second
    table = solve(parallel_one_crew(fails, Deterministic(10)), "mttf")
    assert_close(table, {"f0->f1": idle, "repair": repair, "f1->f2": 1 - idle - repair})
    assert list(table.index) == ["f1->f2", "f0->f1", "repair"]


def test_exponential_transitions_with_one_clock_make_one_row_too():
    assert set(by_graph(parallel_one_crew(0.01, rate(1)), "mttf").index) == {"f0->f1", "f1->f2", "repair"}


@pytest.mark.parametrize("law", [rate(0.1), Weibull(shape=2, scale=10 / math.gamma(1.5))])
def test_scaling_a_branch_leaves_the_chances_of_the_branches(law):
    edges = ("a", "b", law, {"p": 0.2}), ("a", "c", law, {"p": 0.8}), ("b", "c", Deterministic(50))
    assert_close(by_graph(model("a+ b+ c-", *edges), "mttf"), {"a->b": 0.1, "a->c": 0.4, "b->c": 0.5})


@BOTH
def test_a_share_is_stretched_with_its_timer(solve):
    shares = {"b": lambda t: np.exp(-t), "c": lambda t: -np.expm1(-t)}
    subject = model("a+ b+ c-", ("a", shares, rate(1), {"name": "first"}), ("b", "c", Deterministic(6)))
    assert_close(solve(subject, "mttf"), {"first": 0.25, "b->c": 0.75})


@BOTH
def test_generations_are_scaled_together_also_after_folding(solve):
    for subject in (rg.compile(Unit), rg.compile(Unit).minimal()):
        assert_close(solve(subject, "mttf"), {"shock": 1, "wear": 0, "fatal": 0, "fix": 0})


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([random_semi_markov, random_regenerative]))
def test_elasticities_sum_to_the_power_of_time_in_the_measure(seed, family):
    names, transitions = family(np.random.default_rng(seed))
    subject = model(names, *transitions)
    for measure, power in (("mttf", 1), ("rocof", -1), ("unavailability", 0)):
        if 0 < getattr(subject, measure)() < (math.inf if power else 1):
            values = by_graph(subject, measure)["elasticity"]
            assert values.sum() == pytest.approx(power, abs=1e-7)
            assert (np.diff(values.abs()) < 1e-7).all()


def test_a_negative_cost_rate_has_elasticities():
    subject = model("on+ off-", ("on", "off", rate(1 / 3), {"cost": -5}), ("off", "on", rate(1)))
    assert_close(subject.sensitivity("cost_rate"), {"on->off": -0.75, "off->on": -0.25})


def test_edges_without_a_name_go_by_their_ends_and_too_many_are_refused():
    small = rg.compile(rg.from_generator([[0, 1], [3, 0]], up=[0]))
    assert_close(small.sensitivity("mtbf"), {"0->1": 0.75, "1->0": 0.25})
    for Q in (sparse.eye_array(100_000, k=1), 1 - np.eye(40)):
        with pytest.raises(rg.UnsupportedError, match="over 500 transitions"):
            rg.compile(rg.from_generator(Q, up=[0])).sensitivity("mttf")


def test_an_assembly_has_a_row_for_each_failure_and_repair():
    pumps = rg.Component("pump", life=rate(0.1), repair=rate(0.9), count=3)
    values = rg.compile(rg.Parallel(pumps)).sensitivity("unavailability")["elasticity"]
    assert sorted(values) == pytest.approx([-2.7, 2.7], rel=1e-8)


def test_a_kink_gets_a_warning_and_a_nearby_one_does_not_mislead():
    subject = unit(rate(0.1), rate(1))
    with pytest.warns(rg.AccuracyWarning, match="'on->off'.*kink"):
        subject.sensitivity(lambda m: min(m.mttf(), 10))
    assert_close(subject.sensitivity(lambda m: min(m.mttf(), 10.05)), {"on->off": 1, "off->on": 0})
    with pytest.warns(rg.AccuracyWarning, match="'repair'"):
        parallel_one_crew(0.01, Deterministic(10)).sensitivity(lambda m: m.availability(10))


@pytest.mark.parametrize("measure", [lambda m: m.availability() ** 2, lambda m: 5 * m.availability()])
def test_changes_that_are_lost_to_rounding_get_a_warning(measure):
    with pytest.warns(rg.AccuracyWarning, match="near 1"):
        unit(rate(1e-20), rate(1)).sensitivity(measure)


def test_a_measure_that_no_time_scale_changes_gets_zeros():
    table = unit(WEAR, rate(1)).sensitivity(lambda m: 7 * m.mut() / m.mttf())
    assert_close(table, {"on->off": 0, "off->on": 0})


def test_the_warnings_of_scaled_models_come_as_one():
    def shaky(subject):
        if subject.mttf() != 1:
            warnings.warn(f"mttf is {subject.mttf()}", rg.AccuracyWarning, stacklevel=1)
        return subject.mtbf()

    with pytest.warns(rg.AccuracyWarning, match="scaled models") as caught:
        unit(rate(1), rate(1)).sensitivity(shaky)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ("mtff", "Did you mean 'mttf'.*availability, unavailability"),
        ("reliability", r"lambda model: model.reliability\(1000\)"),
        (3, "Choose among availability"),
        (lambda m: m.availability([1, 2]), "must return one number"),
        ("cost_rate", "cost_rate is 0"),
        (lambda m: math.inf, "is inf"),
    ],
)
def test_a_measure_without_elasticities_is_refused(measure, message):
    with pytest.raises(ArgumentError, match=message):
        unit(rate(1), rate(1)).sensitivity(measure)


def test_the_table_is_a_data_frame_that_draws_a_tornado():
    table = model("a+ b-", ("a", "b", rate(1), {"name": r"$\bad{$"}), ("b", "a", rate(0.25))).sensitivity(
        "rocof"
    )
    assert isinstance(table, pd.DataFrame)
    assert list(table.reset_index().columns) == ["transition", "elasticity"]
    assert pickle.loads(pickle.dumps(table)).equals(table)
    ax = table.plot()
    ax.figure.canvas.draw()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b->a", r"$\bad{$"]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([-0.8, -0.2])
    assert ax.yaxis_inverted()
    assert "rocof" in ax.get_xlabel()
    assert len(table.head(1).plot().patches) == len(table.plot(most=1).patches) == 1
    assert table.head(1).plot.bar().patches[0].get_height() == pytest.approx(-0.8)
    plt.close("all")


@pytest.mark.parametrize("option", [{"rtol": 5}, {"seed": -1}, {"max_seconds": 0}, {"executor": 4}])
def test_the_options_of_a_simulation_are_checked_where_a_solver_answers(option):
    solved = rg.compile(rg.Component("pump", life=rg.Exponential(mean=9), repair=rg.Exponential(mean=1)))
    with pytest.raises(rg.ArgumentError, match=f"{next(iter(option))} is"):
        solved.importance(simulate=True, **option)
    with pytest.raises(rg.ArgumentError, match=f"{next(iter(option))} is"):
        solved.sensitivity("mttf", simulate=True, **option)
