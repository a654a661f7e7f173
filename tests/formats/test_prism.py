import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import relgraph as rg
from relgraph import Exponential, Gamma, State, System, Transition, Weibull
from relgraph.formats import prism
from tests.support.models import (
    model,
    parallel_one_crew,
    phase_type_law,
    random_regenerative,
    random_semi_markov,
    unit,
)

RATE = Exponential(rate=1)
SPREAD = rg.Mixture([Exponential(rate=0.1), Gamma(shape=2, rate=3)], weights=[0.3, 0.7])


@pytest.fixture(scope="module")
def storm(tmp_path_factory):
    """Storm's values of some properties, in rational arithmetic unless they have a time bound."""
    stormpy = pytest.importorskip("stormpy")
    path = tmp_path_factory.mktemp("prism") / "model.prism"

    def check(subject, *formulas, exact=True):
        path.write_text(subject.to_prism(), encoding="utf-8")
        program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
        chain = stormpy.build_model[stormpy.Rational if exact else float](program)
        (start,) = chain.initial_states
        properties = stormpy.parse_properties("; ".join(formulas), program)
        return [float(stormpy.model_checking(chain, one).get_value(start)) for one in properties]

    return check


def assert_agrees_with_storm(storm, subject):
    ours = subject.unavailability(), subject.availability(), subject.mttf()
    theirs = storm(subject, 'LRA=? ["down"]', 'LRA=? ["up"]', 'T=? [F "down"]')
    assert theirs == pytest.approx(ours, rel=1e-11, abs=0)


def assert_agrees_over_time(storm, subject):
    theirs = storm(subject, 'P=? [F<=2 "down"]', 'P=? [F[2,2] "up"]', exact=False)
    assert theirs == pytest.approx([subject.unreliability(2), subject.availability(2)], abs=2e-6)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([random_semi_markov, random_regenerative]))
def test_storm_agrees_on_random_phase_type_models(storm, seed, family):
    names, transitions = family(np.random.default_rng(seed), phase_type_law)
    subject = model(names, *transitions)
    assert_agrees_with_storm(storm, subject)
    assert_agrees_over_time(storm, subject)
    assert storm(subject, 'R{"cost"}=? [LRA]') == pytest.approx([subject.cost_rate()], rel=1e-11)


def test_storm_agrees_on_a_very_stiff_model(storm):
    subject = parallel_one_crew(1e-12 / 3, Gamma(shape=3, rate=1 / 7))
    assert subject.unavailability() < 1e-22
    assert_agrees_with_storm(storm, subject)


def test_storm_agrees_on_an_assembly_and_on_rewritten_models(storm):
    units = [rg.Component(name, life=Exponential(rate=0.01), repair=Gamma(shape=2, rate=1)) for name in "abc"]
    subject = rg.compile(rg.Assembly(rg.KOutOfN(2, *units), crews=1))
    assert_agrees_with_storm(storm, subject)
    assert_agrees_with_storm(storm, subject.lumped())
    assert_agrees_with_storm(
        storm, model("a+ b-", ("a", "a", RATE), ("a", "b", SPREAD), ("b", "a", RATE)).minimal()
    )


def test_an_initial_distribution_is_exact(storm):
    states = (
        State("a", up=True, initial=0.25, cost=8),
        State("b", up=True, initial=0.75),
        State("c", up=False),
    )
    edges = ("a", "c", Exponential(rate=3)), ("b", "c", SPREAD), ("c", "a", RATE)
    subject = rg.compile(System(states, [Transition(*edge, cost=2) for edge in edges]))
    assert storm(subject, 'T=? [F "down"]') == pytest.approx([0.25 / 3 + 0.75 * (3 + 1.4 / 3)], rel=1e-14)
    assert_agrees_over_time(storm, subject)
    costs = storm(subject, 'R{"cost"}=? [C<=0.5]', 'R{"cost"}=? [C<=3]', exact=False)
    assert costs == pytest.approx(subject.expected_cost([0.5, 3]), rel=1e-5)


def test_a_start_that_may_be_up_or_down_is_refused():
    subject = rg.compile(rg.from_generator([[0, 1], [1, 0]], up=[0], initial=[0.5, 0.5]))
    with pytest.raises(rg.UnsupportedError, match="one initial state"):
        subject.to_prism()


def test_absorbing_states_and_a_later_initial_state(storm):
    Q = [[0, 0, 0], [0, 0, 0], [1, 3, 0]]
    assert storm(rg.compile(rg.from_generator(Q, up=[0, 2], initial=2)), 'LRA=? ["up"]') == [0.25]
    assert storm(rg.compile(rg.from_generator(Q, up=[0, 1], initial=[0.5, 0.5, 0])), 'LRA=? ["up"]') == [1]
    assert storm(model("only-"), 'LRA=? ["down"]') == [1]


def test_numbers_keep_every_digit():
    assert f"{math.pi * 1e-9!r} :" in unit(Exponential(rate=math.pi * 1e-9), RATE).to_prism()


def test_names_stay_in_comments(storm):
    hostile = 'x\nendmodule\rlabel "up" = true;\u2028\\ */ \x00 насос'
    on, off = State(hostile, up=True), State("module", up=False)
    edges = Transition(on, off, RATE, name=hostile), Transition(off, on, Exponential(rate=3))
    subject = rg.compile(System(edges, name=hostile, time_unit=hostile))
    assert storm(subject, 'LRA=? ["up"]') == [0.75]
    lines = [line for line in subject.to_prism().splitlines() if "насос" in line]
    assert [line.split()[0] for line in lines] == ["//"] * 3


@pytest.mark.parametrize("law", [Weibull(shape=2, scale=1), rg.Deterministic(1), Gamma(shape=1.5, rate=1)])
def test_another_law_is_refused_by_name(law):
    with pytest.raises(rg.UnsupportedError, match=f"'off->on' has the law {type(law).__name__}"):
        unit(RATE, law).to_prism()


def test_shares_that_depend_on_time_are_refused():
    shares = {"a": lambda t: np.exp(-t), "b": lambda t: -np.expm1(-t)}
    with pytest.raises(rg.UnsupportedError, match="depend on time"):
        model("a+ b-", ("a", shares, RATE)).to_prism()


def test_too_large_a_model_is_refused(monkeypatch):
    with pytest.raises(rg.UnsupportedError, match="too many phases"):
        unit(RATE, Gamma(shape=10**7, rate=1)).to_prism()
    monkeypatch.setattr(prism, "_MOST_EDGES", 1)
    with pytest.raises(rg.UnsupportedError, match="2 transitions"):
        unit(RATE, RATE).to_prism()
