import inspect
import math
import pickle

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import relgraph as rg
from relgraph import Deterministic, Exponential, GeometricRenewal, State, System, Transition, Weibull
from tests.support.models import Unit, model, system

RATE = Exponential(rate=1)


class Pump(System, time_unit="h"):
    up = State(up=True)
    down = State(up=False, cost=500)
    check = Transition(up, down, Exponential(rate=0.01))
    repair = Transition(down, up, Deterministic(25))


def test_a_class_body_names_its_declarations():
    pump = rg.compile(Pump)
    assert (pump.name, pump.time_unit, pump.states) == ("Pump", "h", ("up", "down"))
    assert pump.frequency(Pump.repair) == pump.frequency("repair") == pytest.approx(1 / 125)
    assert pump.mttr(start=Pump.down) == pytest.approx(25)
    assert not [name for name in dir(System) if not name.startswith("_")]


def test_a_subclass_adds_overrides_and_removes():
    class Better(Pump):
        down = State(up=False, cost=5)
        repair = Transition("down", "up", Deterministic(100 / 9))

    class Disposable(Pump):
        repair = None

    better = rg.compile(Better)
    assert (better.time_unit, better.cost_rate()) == ("h", pytest.approx(0.5))
    assert rg.compile(Disposable).availability() == 0
    assert rg.compile(Pump()).availability() == pytest.approx(0.8)


def test_a_call_takes_lists_and_unlisted_unnamed_states():
    a, b = State(up=True), State(up=False)
    declared = System([[Transition(a, b, RATE)], (Transition(b, a, Exponential(rate=3)) for _ in range(1))])
    assert rg.compile(declared).states == rg.compile(declared).states == ("s0", "s1")
    assert rg.compile(declared).mttr(start=b) == pytest.approx(1 / 3)


def test_initial_may_be_a_probability():
    declared = System(State("a", up=True, initial=0.25), State("b", up=False, initial=0.75))
    assert rg.compile(declared).availability(3) == pytest.approx(0.25)


def test_the_graph_is_frozen_and_carries_the_declarations():
    graph = rg.compile(Pump).graph
    assert isinstance(graph, nx.MultiDiGraph)
    assert nx.is_frozen(graph)
    assert graph.nodes["down"] == {"up": False, "initial": 0, "cost": 500}
    edge = graph["down"]["up"][0]
    assert (edge["law"], edge["p"], edge["clock"], edge["cost"], edge["name"]) == (
        Deterministic(25),
        None,
        None,
        0,
        "repair",
    )


def test_a_plain_networkx_graph_compiles():
    graph = nx.DiGraph()
    graph.add_nodes_from([(0, {"up": True}), (1, {"up": False})])
    graph.add_edges_from([(0, 1, {"law": stats.weibull_min(2, scale=10)}), (1, 0, {"law": RATE})])
    assert rg.compile(graph).mttf() == pytest.approx(5 * math.sqrt(math.pi))


def test_a_model_is_immutable_and_survives_pickling_with_its_lambdas():
    shares = {"b": lambda t: math.exp(-t), "a": lambda t: -math.expm1(-t)}
    original = model("a+ b-", ("a", shares, RATE), ("b", "a", RATE))
    with pytest.raises(AttributeError):
        original.tol = 1
    assert pickle.loads(pickle.dumps(original)).mttf() == pytest.approx(2)


def test_with_up_changes_only_the_idea_of_working():
    assert rg.compile(Pump).with_up(["down"]).availability() == pytest.approx(0.2)
    unit = rg.compile(Unit)
    assert unit.with_up([Unit.in_repair]).availability() == pytest.approx(unit.unavailability())


def test_every_fault_is_listed_at_once():
    declared = system(
        "good+ degraded+ failed- good+",
        ("good", "degarded", Weibull(shape=-2, scale=math.nan), {"name": "wear"}),
        ("degraded", "failed", RATE, {"p": 0.5}),
        ("degraded", "good", RATE, {"p": 0.4}),
        ("failed", "good", 0.1, {"p": 1, "name": "fix"}),
        ("failed", "degraded", stats.norm(5, 1), {"cost": math.inf}),
    )
    with pytest.raises(rg.ModelError) as caught:
        rg.compile(declared)
    for expected in (
        "State 'good' is declared twice",
        "no state 'degarded'. Did you mean 'degraded'?",
        "Transition 'wear': Weibull: shape is -2",
        "scale is nan",
        "State 'degraded': the probabilities p of its transitions sum to 0.9",
        "Exponential(rate=0.1), Exponential(mean=0.1) or Deterministic(0.1)",
        "it can be negative",
        "cost is inf",
        "p is given for 'fix' but not for 'failed->degraded'",
    ):
        assert expected in str(caught.value)
    assert pickle.loads(pickle.dumps(caught.value)).faults == caught.value.faults


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        (System(), "empty"),
        (System("pump"), "name="),
        (System(State("a", up="yes")), "up is 'yes'"),
        (System(State("a", up=True, initial=True), State("b", up=True, initial=True)), "sum to 2"),
        (system("a+ b-", ("a", {"a": 0.5, "b": 0.6}, RATE)), "sum to 1.1"),
        (system("a+ b-", ("a", {"a": lambda t: 0.5, "b": lambda t: min(t, 0.5)}, RATE)), "at time"),
        (
            system("a+ b-", ("a", "b", Deterministic(0)), ("b", "a", Deterministic(0))),
            "cycle of instant jumps",
        ),
        (system("a+ b-", ("a", "b", Deterministic(5)), ("a", "a", rg.Empirical([1, 5, 9]))), "tie at 5"),
        (
            system("a+ b-", ("a", "b", RATE, {"clock": "c"}), ("b", "a", Deterministic(1), {"clock": "c"})),
            "one law",
        ),
        (
            system("a+ b-", ("a", "b", RATE, {"clock": "c"}), ("a", "a", RATE, {"clock": "c"})),
            "fire together",
        ),
        (system("a+ b-", ("a", "b", rg.PhaseType(alpha=[1, 0], T=[[-1, 1], [1, -1]]))), "never ends"),
        (system("a+ b-", ("a", "b", rg.Uniform(-1, 2))), "low is -1"),
        (System(State("a", up=True), GeometricRenewal(0, 1, 2.5)), "(?s)a is 0.*N is 2.5"),
        (System(State("a", up=True), GeometricRenewal(1, 1, 10**9)), "Lower N"),
        (System(State("a", up=True), GeometricRenewal(1, 1, 2, external=["shock"])), "'shock', which is no"),
        (lambda: Pump, "Call it"),
    ],
)
def test_a_model_without_meaning_is_refused(declared, message):
    with pytest.raises(rg.ModelError, match=message):
        rg.compile(declared)


def test_rounding_in_probabilities_is_evened_out():
    rounded = model("a+ b-", ("a", "a", RATE, {"p": 0.5}), ("a", "b", Deterministic(1), {"p": 0.5 + 1e-9}))
    assert rounded.kernel.P[0].sum() == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.availability(-1), "t is -1"),
        (lambda m: m.reliability([[1, 2], [3, np.nan]]), r"t\[1, 1\] is nan"),
        (lambda m: m.rocof("soon"), "'soon'"),
        (lambda m: m.mttf(start="dwon"), "Did you mean 'down'"),
        (lambda m: m.mttf(start={"up": 0.5}), "sum to 0.5"),
        (lambda m: m.mttr(start="up", age=-1), "age is -1"),
        (lambda m: m.mttf(start=rg.STATIONARY, age=1), "not one state"),
        (lambda m: m.frequency("repiar"), "Did you mean 'repair'"),
        (lambda m: m.curve("mttf", [1]), "availability, unavailability"),
        (lambda m: m.mission_reliability(10), "exactly one"),
        (lambda m: m.mission_reliability(10, total=1, continuous=1), "exactly one"),
        (lambda m: m.mission_reliability(np.inf, total=1), "window is inf"),
        (lambda m: m.expected_cost(1, discount=-0.1), "discount is -0.1"),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises(rg.RelgraphError, match=message):
        call(rg.compile(Pump))


def test_a_declared_state_finds_its_probability():
    assert rg.compile(Pump).state_probabilities()[Pump.down] == pytest.approx(0.2)
    with pytest.raises(KeyError, match="Each generation"):
        rg.compile(Unit).state_probabilities()[Unit.working]


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: Weibull(beta=2, eta=100), r"beta=2, eta=100.*Weibull\(shape=..., scale=...\)"),
        (lambda: Weibull(shape=2, scale=9, loc=5), "location="),
        (lambda: Weibull.from_moments(mean=2, std=1), "deviation of the time is sd="),
        (lambda: Weibull.from_moments(2, 1), r"Write Weibull.from_moments\(mean=..., sd=...\)"),
        (lambda: Exponential(MTBF=100), "The mean time is mean="),
        (lambda: rg.Gamma(k=2, theta=3), "the scale theta"),
        (lambda: rg.LogNormal(mean=24, sd=8), "use LogNormal.from_moments"),
        (lambda: rg.LogNormal(s=1, scale=8), r"mu=log\(median\)"),
        (lambda: rg.Uniform(a=1, b=2), "low= and high="),
        (lambda: Deterministic(), r"Write Deterministic\(value\)"),
        (lambda: rg.Empirical(data=[1]), "samples="),
        (lambda: rg.PhaseType(alpha=[1], S=[[-1]]), "sub-generator is T="),
        (lambda: rg.Mixture([RATE], probs=[1]), "chances are weights="),
        (lambda: rg.Component("a", mtbf=100), r"life=Exponential\(mean=...\)"),
        (lambda: rg.Component("a", RATE, RATE), r"Write Component\(name, life=..."),
        (lambda: rg.Parallel(crews=1), r"^Parallel .*Assembly\(block, crews=1\)"),
        (lambda: rg.KOutOfN(k=2, n=3), "count=3"),
        (lambda: rg.Standby(coverage=0.9), "is switch="),
        (lambda: rg.Assembly(disciplin="fifo"), "Did you mean discipline="),
        (lambda: State("a"), "missing a required .*'up'"),
        (lambda: Transition("a", "b", rate=0.1), r"Exponential\(rate=...\)"),
        (lambda: GeometricRenewal(1, 1, n=3), "Did you mean N="),
        (lambda: System(states=[]), "by position"),
        (lambda: type("Plant", (System,), {}, unit="h"), "is time_unit="),
        (lambda: rg.from_generator([[0]], up_states=[0]), "as up="),
        (lambda: rg.compile(Pump, crews=1), "Assembly"),
    ],
)
def test_another_tools_spelling_is_told_what_to_write(call, advice):
    with pytest.raises(rg.ModelError, match=advice) as caught:
        call()
    assert isinstance(caught.value, TypeError)


def test_explaining_a_call_hides_neither_its_signature_nor_a_users_error():
    assert list(inspect.signature(Weibull.from_moments).parameters) == ["mean", "sd"]
    assert list(inspect.signature(rg.Uniform).parameters) == ["low", "high"]
    with pytest.raises(TypeError, match="has no len") as caught:
        rg.explore(0, len, up=bool)
    assert not isinstance(caught.value, rg.RelgraphError)
