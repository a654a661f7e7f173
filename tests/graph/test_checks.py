import json
import pickle

import attrs
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

import relgraph as rg
from relgraph import Deterministic, Exponential, Uniform, Weibull
from relgraph.graph import checks
from relgraph.structure import LazyNames
from tests.support.models import Unit, model, parallel_one_crew, random_semi_markov, unit

RATE = Exponential(rate=1)
WEAR = Weibull(shape=2, scale=100)


def found(subject, code):
    return [finding for finding in subject.check().findings if finding.code == code]


def states(subject, code):
    return [set(finding.states) for finding in found(subject, code)]


def two_units(first, second, **names):
    """One crew, with a repair that starts again when the second unit fails."""
    return model(
        "both+ one+ none-",
        ("both", "one", Exponential(rate=0.02)),
        ("one", "none", Exponential(rate=0.01)),
        ("one", "both", first, names.get("a", {})),
        ("none", "one", second, names.get("b", {})),
    )


@pytest.mark.parametrize(
    ("subject", "kind"),
    [
        (unit(RATE, RATE), "markov"),
        (unit(WEAR, WEAR), "semi-markov"),
        (parallel_one_crew(0.01, Deterministic(10)), "markov-regenerative"),
    ],
)
def test_a_clean_model_has_no_findings(subject, kind):
    report = subject.check()
    assert (report.irreducible, report.minimal, report.kind, report.findings) == (True, True, kind, ())
    report.require()


def test_the_report_says_which_timer_runs_on_across_which_jump():
    assert "'repair' runs on across the jump from 'f1' to 'f2'" in str(parallel_one_crew(1, WEAR).check())
    general = model(
        "a+ b+ c-",
        ("a", "b", WEAR, {"name": "ageing"}),
        ("a", "c", Uniform(0, 300), {"clock": "life"}),
        ("b", "c", Uniform(0, 300), {"clock": "life"}),
        ("c", "a", RATE),
    ).check()
    assert general.kind == "general"
    assert "'ageing', 'life' run together" in str(general)
    assert "from 'a' to 'b'" in str(general)


def test_a_reducible_model_names_its_transient_states_and_closed_classes():
    subject = model(
        "new+ on+ off- scrap-",
        ("new", "on", RATE),
        ("new", "scrap", RATE),
        ("on", "off", RATE),
        ("off", "on", RATE),
    )
    assert not subject.check().irreducible
    assert states(subject, "reducible") == [{"new"}]
    assert states(subject, "closed-class") == [{"on", "off"}, {"scrap"}]
    with pytest.raises(rg.ModelError, match=r"(?s)'new' is transient.*'scrap' is absorbing"):
        subject.check().require()


def test_states_that_the_start_does_not_lead_to_are_unreachable():
    subject = model("a+ b- c+ d-", ("a", "b", RATE), ("b", "a", RATE), ("c", "d", WEAR), ("d", "c", RATE))
    assert states(subject, "unreachable") == [{"c", "d"}]
    assert states(subject, "closed-class") == [{"a", "b"}, {"c", "d"}]


def test_self_transitions_are_found_until_they_are_folded():
    subject = rg.compile(Unit)
    assert [(f.code, f.states) for f in subject.check().findings] == [("self-transition", ("working[0]",))]
    with pytest.raises(rg.ModelError, match=r"minimal\(\)"):
        subject.check().require()
    subject.minimal().check().require()


def test_a_system_that_cannot_fail_or_cannot_work_is_pointed_out():
    assert states(model("a+ b+", ("a", "b", RATE)), "no-down-state") == [{"a", "b"}]
    assert states(model("a-"), "no-up-state") == [{"a"}]


def test_states_that_behave_alike_are_named():
    edges = [("ok", "x", RATE), ("ok", "y", WEAR), ("x", "ok", Uniform(1, 2)), ("y", "ok", Uniform(1, 2))]
    assert states(model("ok+ x- y-", *edges), "mergeable") == [{"x", "y"}]


@pytest.mark.parametrize(
    ("winner", "rival", "fires"),
    [
        (Deterministic(5), Deterministic(10), False),
        (Deterministic(5), Uniform(5, 6), False),
        (Uniform(1, 5), Deterministic(5), False),
        (Deterministic(0), RATE, False),
        (Deterministic(0), WEAR, False),
        (rg.Empirical([1, 4]), stats.expon(loc=4.5), False),
        (Deterministic(5), Uniform(4.999, 6), True),
        (Deterministic(5), rg.Empirical([4, 6]), True),
        (Exponential(rate=1e6), Deterministic(10), True),
    ],
)
def test_a_transition_that_always_loses_its_race_does_not_connect_states(winner, rival, fires):
    subject = model(
        "a+ b- c-",
        ("a", "b", winner),
        ("a", "c", rival, {"name": "late"}),
        ("b", "a", RATE),
        ("c", "a", WEAR),
    )
    assert subject.check().irreducible == fires
    assert states(subject, "unreachable") == ([] if fires else [{"c"}])
    dead = found(subject, "never-fires")
    assert ["'late'" in f.message and "'a->b' always fires first" in f.message for f in dead] == [True] * (
        not fires
    )


def test_branches_do_not_race():
    edges = [("a", "b", Deterministic(5), {"p": 0.5}), ("a", "b", Deterministic(10), {"p": 0.5})]
    assert model("a+ b-", *edges, ("b", "a", RATE)).check().findings == ()


@pytest.mark.parametrize(("before", "fires"), [(Uniform(0, 4), False), (Uniform(0, 7), True), (RATE, True)])
def test_a_timer_that_runs_on_may_be_old_enough_to_win(before, fires):
    subject = model(
        "a+ b+ c-",
        ("a", "b", before),
        ("a", "c", Deterministic(10), {"clock": "limit"}),
        ("b", "c", Deterministic(10), {"clock": "limit", "name": "late"}),
        ("b", "c", Deterministic(5)),
        ("c", "a", RATE),
    )
    assert ({"b"} not in states(subject, "never-fires")) == fires


def test_a_timer_that_runs_on_round_a_cycle_can_fire():
    clock = {"clock": "limit"}
    subject = model(
        "a+ b+ c-",
        *[("a", "b", Uniform(0, 1)), ("b", "a", Uniform(0, 2)), ("c", "a", RATE)],
        *[("a", "c", Deterministic(1000), clock), ("b", "c", Deterministic(1000), clock)],
    )
    assert subject.check().findings == ()


@pytest.mark.parametrize(("law", "fires"), [(Deterministic(10), False), (Uniform(6, 9), False), (WEAR, True)])
def test_an_outcome_whose_share_is_0_whenever_its_timer_fires_is_dead(law, fires):
    shares = {"b": lambda t: float(t >= 5), "c": lambda t: float(t < 5)}
    subject = model("a+ b- c-", ("a", shares, law), ("b", "a", RATE), ("c", "a", WEAR))
    assert subject.check().irreducible == fires
    assert ["share is 0" in f.message for f in found(subject, "never-fires")] == [True] * (not fires)


@pytest.mark.parametrize(
    "subject",
    [
        two_units(Deterministic(10), Deterministic(10)),
        two_units(stats.fisk(3, scale=2), stats.fisk(3, scale=2)),
        two_units(WEAR, WEAR, a={"clock": "repair"}),
        two_units(WEAR, Uniform(1, 2), a={"name": "repair"}, b={"name": "repair"}),
        two_units(WEAR, WEAR.scaled(2), a={"name": "repair_1"}, b={"name": "repair_2"}),
    ],
)
def test_a_repair_that_restarts_is_pointed_out(subject):
    (finding,) = subject.check().findings
    assert (finding.code, finding.states) == ("timer-restarts", ("one", "none"))
    assert "clock=" in finding.remedy


def test_a_loop_that_restarts_wear_is_pointed_out():
    subject = model("a+ b-", ("a", "a", RATE), ("a", "b", WEAR), ("b", "a", RATE))
    assert states(subject, "timer-restarts") == [{"a"}]


@pytest.mark.parametrize(
    "subject",
    [
        two_units(RATE, RATE),
        two_units(Weibull(shape=1, scale=3), Weibull(shape=1, scale=3)),
        two_units(WEAR, Uniform(1, 2)),
        two_units(WEAR, WEAR, a={"clock": "first crew"}, b={"clock": "second crew"}),
        # The jump is the timer's own firing.
        model("a+ b+ c-", ("a", "b", WEAR), ("b", "c", WEAR), ("c", "a", RATE)),
        model("a+ b+ c-", ("a", {"a": 0.5, "b": 0.5}, WEAR), ("b", "c", WEAR), ("c", "a", RATE)),
        # The other branch never ran.
        model("a+ b+ c-", ("a", "b", RATE, {"p": 0.5}), ("a", "c", WEAR, {"p": 0.5}), ("b", "c", WEAR)),
        # A failure and a repair are not one activity.
        model("a+ b-", ("a", "b", RATE), ("a", "b", WEAR), ("b", "a", WEAR)),
        rg.compile(Unit),
        rg.compile(rg.Standby(*(rg.Component(name, life=WEAR, repair=WEAR) for name in "ab"))),
    ],
)
def test_a_restart_that_is_meant_or_harmless_is_not(subject):
    assert found(subject, "timer-restarts") == []


@given(st.integers(0, 10**6))
def test_classes_agree_with_networkx_on_the_embedded_chain(seed):
    rng = np.random.default_rng(seed)
    names, transitions = random_semi_markov(rng)
    cut = f"s{rng.integers(6)}"
    subject = model(names, *(t for t in transitions if t[0] != cut))
    P = subject.kernel.P
    chain = nx.relabel_nodes(nx.DiGraph(P > 0), dict(enumerate(subject.states)))
    report = subject.check()
    assert report.irreducible == nx.is_strongly_connected(chain)
    if not report.irreducible:
        assert set(map(frozenset, states(subject, "closed-class"))) == set(
            map(frozenset, nx.attracting_components(chain))
        )
    for finding in report.findings:
        assert finding.remedy
        assert all(repr(state) in str(finding) for state in finding.states)


def test_the_report_keeps_names_as_text_and_travels():
    report = rg.compile(rg.System(rg.State("<b>&", up=True), name="<i>")).check()
    page = report._repr_html_()
    assert "&lt;b&gt;&amp;" in page
    assert "<b>" not in page
    assert "<i>" not in page
    assert json.loads(json.dumps(report.to_dict()))["findings"][0]["states"] == ["<b>&"]
    assert pickle.loads(pickle.dumps(report)) == report


def test_many_findings_of_a_kind_are_gathered_and_names_are_not_written_out():
    size, asked = 50_000, []
    star = sparse.csr_array((np.ones(size - 1), (np.zeros(size - 1, int), np.arange(1, size))), (size, size))
    structure = rg.from_generator(star, up=[0])
    report = checks.check(
        attrs.evolve(structure, names=LazyNames(size, lambda i: asked.append(i) or f"s{i}"))
    )
    closed = [finding for finding in report.findings if finding.code == "closed-class"]
    assert "49,999 closed classes" in str(report)
    assert len(closed) < 10
    assert sum(len(finding.states) for finding in closed) == size - 1
    assert closed[-1].states[-1] == "s49999"
    assert len(asked) < 100


@pytest.mark.parametrize("limit", ["_MOST_EDGES_TO_MERGE", "_MOST_MERGING_WORK"])
def test_a_skipped_search_for_merges_is_said(monkeypatch, limit):
    subject = model("a+ b+ c-", ("a", "b", RATE), ("b", "c", RATE), ("c", "a", RATE))
    assert "skipped" not in str(subject.check())
    monkeypatch.setattr(checks, limit, -1)
    assert "skipped" in str(subject.check())
    assert "skipped" in str(subject.summary())


def implausible(source):
    subject = source if isinstance(source, rg.Model) else rg.compile(source)
    return [str(finding) for finding in subject.check().findings if finding.code == "implausible-number"]


def among(count, life, repair, **options):
    sound = [rg.Component(f"c{i}", life=WEAR, repair=Exponential(mean=8)) for i in range(count)]
    return rg.Assembly(rg.Parallel(rg.Component("odd", life=life, repair=repair), sound), **options)


@pytest.mark.parametrize(
    "build",
    [
        unit,
        lambda *laws: among(0, *laws),
        lambda *laws: among(2, *laws, crews=1),
        lambda *laws: among(30, *laws),
    ],
    ids=["states", "component", "one crew", "independent"],
)
@pytest.mark.parametrize(
    ("life", "repair", "remedy"),
    [
        (Exponential(rate=50_000), Exponential(mean=8), "Exponential(mean=...)"),
        (Exponential(mean=1e-4), Deterministic(8), "Exponential(mean=...)"),
        (WEAR, rg.LogNormal(mu=24, sigma=2), "from_moments"),
        (rg.LogNormal(mu=400, sigma=1), Exponential(mean=8), "from_moments"),
        (WEAR, rg.LogNormal(mu=2, sigma=8), "from_moments"),
        (Weibull(shape=1000, scale=2), Exponential(mean=8), "Weibull(shape=2, scale=1000)"),
    ],
)
def test_a_mistyped_number_is_found_in_any_kind_of_model(build, life, repair, remedy):
    assert remedy in implausible(build(life, repair))[0]


def test_a_mistyped_number_is_found_without_repairs_and_in_a_large_chain():
    assert "other components live for 88.6" in implausible(among(2, Exponential(rate=1e6), None))[0]
    rates = sparse.diags_array([np.full(299, 5e4), np.full(299, 0.1)], offsets=[1, -1])
    assert "only about 2e-06" in implausible(rg.from_generator(rates, up=range(299)))[0]


@pytest.mark.parametrize("unit_of_time", [1e-6, 1, 3.6e6])
def test_sound_numbers_are_plausible_in_any_unit(unit_of_time):
    def mean(time):
        return Exponential(mean=time * unit_of_time)

    life = rg.LogNormal.from_moments(mean=1e6 * unit_of_time, sd=1e6 * unit_of_time)
    assert implausible(unit(life, mean(1))) == []
    assert implausible(unit(mean(1), mean(9))) == []
    switching = ("a", "b", mean(1e-6)), ("b", "a", mean(1e-6)), ("b", "c", mean(1e4)), ("c", "a", mean(100))
    assert implausible(model("a+ b+ c-", *switching)) == []
    assert implausible(rg.Series(rg.Component("a", life=mean(10), repair=mean(1), count=500))) == []
