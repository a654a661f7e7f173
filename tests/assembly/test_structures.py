"""Shared parts, networks and fault trees: probabilities, cut sets and importances against second methods."""

import math
import pickle
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from scipy import integrate

import relgraph as rg
from relgraph import (
    And,
    Assembly,
    Component,
    Event,
    FaultTree,
    KOutOfN,
    Network,
    Not,
    Or,
    Parallel,
    Series,
    Standby,
)
from relgraph.engines.product_form import importance
from relgraph.numerics.boolean import construction, table
from tests.support.assertions import assert_agrees
from tests.support.random_structures import Enumeration, random_leaves, random_structure


def near(expected, rel=1e-9):
    return pytest.approx(expected, rel=rel, abs=1e-300, nan_ok=True)


def unit(name, life=90, repair=10, **options):
    return Component(
        name, life=rg.Exponential(mean=life), repair=repair and rg.Exponential(mean=repair), **options
    )


def bridge(a, b, c, d, e):
    links = [("in", "x", a), ("in", "y", b), ("x", "y", c), ("x", "out", d), ("y", "out", e)]
    return Network(links, source="in", target="out")


@pytest.mark.parametrize("seed", range(30))
def test_independent_parts_agree_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    leaves, chances, rates = random_leaves(rng, int(rng.integers(1, 8)))
    block, is_down = random_structure(rng, leaves, negations=seed % 2)
    model, truth = rg.compile(block), Enumeration(leaves, is_down, chances)
    down = truth.chance(truth.down.get)
    assert model.unavailability() == near(down)
    assert model.availability() == near(truth.chance(lambda state: not truth.down[state]))

    given = {leaf.name: truth.given(leaf.name) for leaf in leaves}
    by_failure, by_repair = (
        {c.name: c.count * rates[c.name] * given[c.name][k] for c in leaves} for k in (2, 3)
    )
    failures = sum(by_failure.values()) + sum(by_repair.values())
    assert model.rocof() == near(failures)
    found = model.importance()
    for name, (if_down, if_up, fails, restores) in given.items():
        assert found.loc[name, "birnbaum"] == pytest.approx(fails - restores, abs=1e-9 * (fails + restores))
        assert found.loc[name, "failure_share"] == near(by_failure[name] / failures if failures else math.nan)
        if down:
            removable = chances[name] * (fails + restores) / down
            assert found.loc[name, "fussell_vesely"] == pytest.approx(
                chances[name] * (fails - restores) / down, abs=1e-9 * removable
            )
            assert found.loc[name, "raw"] == near(if_down / down)
            assert found.loc[name, "rrw"] == near(down / if_up if if_up else math.inf)

    sets, expected = model.cut_sets(), truth.cut_sets()
    assert set(sets) == set(expected)
    assert len(sets) == sets.count == len(expected)
    assert set(model.cut_sets(2)) == {own for own in expected if len(own) <= 2}
    assert model.cut_sets(2).count == sum(len(own) <= 2 for own in expected)
    products = [math.prod(chances[name.split()[0]] for name in own) for own in sets]
    assert products == near(sorted(products, reverse=True))
    assert sets.to_frame()["probability"].tolist() == near(products)


def dependent_plant(seed):
    """A structure over parts with crews or a common cause, and the same with a rule in its place."""
    rng = np.random.default_rng(seed)
    leaves = [
        unit(f"p{k}", rng.uniform(3, 9), rng.uniform(1, 2), count=int(rng.choice([1, 1, 1, 2])))
        for k in range(rng.integers(2, 5))
    ]
    leaves += [Event("e", probability=0.2)] * int(rng.integers(2)) + [unit("lasting", 30, None)] * (
        seed % 5 == 0
    )
    block, is_down = random_structure(rng, leaves, negations=seed % 3 == 0)
    options = [
        {"crews": 1, "discipline": "priority"},
        {"crews": 1},
        {"common_cause": [(rg.Exponential(mean=20), ["p0", "p1"])]},
        {"stop_when_down": True},
    ][rng.integers(4)]
    model = rg.compile(Assembly(block, **options))
    order = model._system.plant.leaves

    def up(working):
        return not is_down({c.name: c.count - int(working[c.name]) for c in order})

    return model, rg.compile(rg.compile(Assembly(order, up=up, **options)).graph)


@pytest.mark.parametrize("seed", [*range(14), 135])
def test_dependent_parts_agree_with_the_chain_of_an_equivalent_rule(seed):
    model, chain = dependent_plant(seed)
    for measure, t in [("unavailability", math.inf), ("unavailability", 2), ("rocof", 2), ("reliability", 3)]:
        assert getattr(model, measure)(t) == pytest.approx(getattr(chain, measure)(t), rel=1e-6, abs=1e-12)
    assert model.mttf() == near(chain.mttf(), 1e-6)
    chances, graph, flows = chain.state_probabilities(2), chain.graph, {}
    for a, b, edge in graph.edges(data=True):
        if graph.nodes[a]["up"] > graph.nodes[b]["up"]:
            name = edge["name"].removesuffix(" fails")
            flows[name] = flows.get(name, 0) + chances[a] / edge["law"].mean()
    shares = model.importance(2)["failure_share"]
    expected = [flows.get(name, 0) / sum(flows.values()) if flows else math.nan for name in shares.index]
    assert shares.tolist() == pytest.approx(expected, abs=1e-6, nan_ok=True)


def events(count, probability=0.1):
    return [Event(f"e{k}", probability=probability) for k in range(count)]


def test_a_bridge_of_wearing_units_agrees_with_repyability():
    repyability, surpyval = pytest.importorskip("repyability"), pytest.importorskip("surpyval")
    lives = dict(zip("abcde", [(1.5, 300), (2, 450), (2.5, 600), (1.2, 250), (3, 900)], strict=True))
    model = rg.compile(
        bridge(*(Component(k, life=rg.Weibull(shape=b, scale=s)) for k, (b, s) in lives.items()))
    )
    laws = {name: surpyval.Weibull.from_params([scale, shape]) for name, (shape, scale) in lives.items()}
    cuts = {f"cut {own}": ("and", list(own)) for own in ("ab", "de", "ace", "bcd")}
    peer = repyability.FaultTree({"top": ("or", list(cuts)), **cuts}, laws)
    assert model.unreliability(200) == near(peer.top_event_probability(200))
    assert model.importance(200)["birnbaum"].to_dict() == near(peer.birnbaum_importance(200))
    assert model.mttf() == near(integrate.quad(lambda t: 1 - peer.top_event_probability(t), 0, 3000)[0], 1e-7)


def test_the_cuts_of_a_grid_are_its_partitions():
    grid = nx.grid_2d_graph(3, 4)
    nx.set_edge_attributes(grid, dict(zip(grid.edges, events(17), strict=True)), "part")
    model = rg.compile(Network(grid, source=(0, 0), target=(2, 3)))
    # A minimal cut parts the nodes into two connected sets.
    inner = [node for node in grid if node not in ((0, 0), (2, 3))]
    sides = ({(0, 0), *(node for k, node in enumerate(inner) if bits >> k & 1)} for bits in range(2**10))
    cuts = sum(
        nx.is_connected(grid.subgraph(own)) and nx.is_connected(grid.subgraph(grid.nodes - own))
        for own in sides
    )
    assert model.cut_sets().count == cuts


@pytest.mark.parametrize("is_tied", [False, True])
def test_the_output_of_a_network_is_its_maximum_flow(is_tied):
    sizes, ends = [3, 2, 1, 1, 4], [("in", "x"), ("in", "y"), ("x", "y"), ("x", "out"), ("y", "out")]
    parts = [unit(f"line {k}", capacity=size) for k, size in enumerate(sizes)]
    cause = [(rg.Exponential(mean=1e30), parts[:2])] if is_tied else []
    found, expected = rg.compile(Assembly(bridge(*parts), common_cause=cause)).capacity_probabilities(), {}
    for working in np.ndindex(*[2] * 5):
        graph = nx.Graph(
            [(*pair, {"capacity": size * up}) for pair, size, up in zip(ends, sizes, working, strict=True)]
        )
        flow = nx.maximum_flow_value(graph, "in", "out")
        expected[flow] = expected.get(flow, 0) + np.where(working, 0.9, 0.1).prod()
    assert {flow: chance for flow, chance in found.items() if chance} == near(expected)


def test_tests_on_one_date_are_averaged_together():
    rate, every = 1e-5, 1000
    laws = {"life": rg.Exponential(rate=rate), "repair": rg.Deterministic(0), "test": rg.ProofTest(every)}
    model = rg.compile(Parallel(Component("a", **laws), Component("b", **laws)))
    one, both = (
        integrate.quad(lambda t, k=k: (-math.expm1(-rate * t)) ** k, 0, every)[0] / every for k in (1, 2)
    )
    assert model.cut_sets().to_frame()["probability"].tolist() == near([both], 1e-6)
    assert model.importance().loc["a"].tolist() == near([one, 1, one / both, math.inf, 0.5], 1e-6)


def test_planned_outages_at_dates_count_in_the_shares():
    policy = rg.BlockReplacement(10, duration=rg.Exponential(mean=0.1))
    parts = [unit("a", 50, 1, maintenance=policy), unit("b", 40, 1, test=rg.ProofTest(5, first=2))]
    model = rg.compile(Series(parts))
    chain = rg.compile(
        Assembly(parts, up=lambda w: w["a"] + w["b"] > 1, common_cause=[(rg.Exponential(mean=1e30), parts)])
    )
    shares = model.importance()["failure_share"]
    assert shares.to_dict() == near(chain.importance()["failure_share"].drop("common cause").to_dict(), 1e-5)
    # One planned outage in ten hours, beside a failure in 50 and in about 43.
    assert shares["a"] == pytest.approx(0.12 / (0.12 + 1 / 43.5), abs=0.01)


def test_cut_sets_of_dependent_parts_have_their_joint_probabilities():
    pumps = Component("pump", life=rg.Exponential(rate=1), repair=rg.Exponential(rate=4), count=2)
    model = rg.compile(Assembly(Parallel(pumps), Event("flood", probability=0.06), crews=1))
    # 0, 1 and 2 pumps are down in the ratio 8 : 4 : 1, so that the product of their own would be 0.053.
    assert model.cut_sets().to_frame().to_numpy().tolist() == [
        [("pump 1", "pump 2"), 2, near(1 / 13)],
        [("flood",), 1, 0.06],
    ]
    found = model.importance()
    assert found.loc["pump"].tolist() == near([*[math.nan] * 4, 1])
    assert found.loc["flood", "birnbaum"] == near(12 / 13)
    assert "Only failure_share has a meaning for 'pump'" in repr(found)


def test_a_failed_switch_over_is_a_member_of_cut_sets():
    model = rg.compile(Standby(unit("a"), unit("b"), switch=0.9))
    sets, states = model.cut_sets().to_frame(), model.state_probabilities()
    found = dict(zip(sets["parts"], sets["probability"], strict=True))
    assert found["a", "switch-over of a, b"] == near(states["a down; switch-over failed"])
    assert sum(found.values()) == near(model.unavailability())


def test_what_no_solver_gives_is_estimated_or_left_out():
    life, repair = rg.Weibull(shape=2, scale=100), rg.LogNormal(mu=1, sigma=0.5)
    units = [Component(f"u{k}", life=life, repair=repair) for k in range(12)]
    model = rg.compile(Assembly([Parallel(units[k : k + 2]) for k in range(0, 12, 2)], crews=1))
    with pytest.raises(rg.UnsupportedError, match=r"model.importance\(simulate=True\)$"):
        model.importance()
    shares = model.importance(simulate=True, seed=1, rtol=0.003)
    assert shares["failure_share"].tolist() == pytest.approx([1 / 12] * 12, abs=0.008)
    assert (shares["low"] < shares["failure_share"]).all()
    assert len(model.cut_sets()) == 6
    assert model.cut_sets().to_frame()["probability"].isna().all()


def test_an_estimate_sees_rare_events():
    """The system is down for good with the chance 2e-6, which plain runs would never show."""
    a, b = events(2, 1e-3)
    model = rg.compile(
        FaultTree(Or(And(a, b), Event("c", probability=1e-6), And(unit("pump", 1e3, 1, count=2))))
    )
    found = model.estimate("unavailability", rtol=0.05, seed=1)
    assert_agrees(found * 1e5, 1e5 * (1 - (1 - 1e-6) ** 2 * (1 - 1 / 1001**2)))


@pytest.mark.parametrize("count", [1, 7])
def test_an_outage_that_never_ends_has_no_time_to_repair(count):
    model = rg.compile(Series(Event("flaw", probability=0.2), [unit(f"u{k}", 1e3, 2) for k in range(count)]))
    expected = (1.002**count - 1) / (count / 1e3)
    assert model.mttr() == near(expected)
    assert_agrees(model.estimate("mttr", rtol=0.02, seed=1) / expected, 1)


def test_an_event_can_keep_a_spare_from_starting():
    spare = Series(Event("no start", probability=0.1), unit("generator", 20, None))
    model = rg.compile(Standby(unit("mains", 100, None), spare, switch=0.5))
    assert model.mttf() == near(100 + 0.5 * 0.9 * 20)
    first = rg.compile(Standby(Series(Event("flaw", probability=0.1), unit("a")), unit("b"), switch=0.7))
    assert first.unavailability(0) == near(0.1 * 0.3)


def test_a_model_that_is_never_up_has_no_hazard():
    model = rg.compile(Series(Event("flaw", probability=1), unit("a")))
    with pytest.warns(rg.AccuracyWarning):
        assert math.isnan(model.hazard(1))
    assert model.mttf() == 0


def test_k_out_of_a_thousand():
    chances = np.linspace(1e-3, 1e-2, 1000)
    model, counts = (
        rg.compile(KOutOfN(980, [Event(f"e{k}", probability=q) for k, q in enumerate(chances)])),
        [1],
    )
    for q in chances:
        counts = np.convolve(counts, [1 - q, q])
    assert model.unavailability() == near(counts[21:].sum())
    assert model.cut_sets().count == math.comb(1000, 21)
    assert next(iter(model.cut_sets())) == {f"e{k}" for k in range(979, 1000)}
    with pytest.raises(OverflowError, match=r"Use \.count"):
        len(model.cut_sets())


def test_a_tree_may_be_deeper_than_python_recurses_and_is_pickled_with_its_sharing():
    shared, gate, if_up = Event("shared", probability=0.5), Event("last", probability=0.3), 0.3
    for k, event in enumerate(events(1500, 0.3)):
        gate = Or(event, gate, shared) if k % 2 else And(event, gate)
        if_up = 0.3 + 0.7 * if_up if k % 2 else 0.3 * if_up
    model = pickle.loads(pickle.dumps(rg.compile(FaultTree(gate))))
    assert model.unavailability() == near(0.5 + 0.5 * if_up)
    assert model.importance().loc["shared", "birnbaum"] == near(1 - if_up)
    assert all(len(model.diagram(view).source) < 1e6 for view in ("tree", "blocks"))


def tangled(count=13):
    """Its diagram doubles with each pair, unless the order of the variables keeps each pair together."""
    left, right = events(count), [Event(f"f{k}", probability=0.2) for k in range(count)]
    order = [Or(And(left), And(right))]
    return FaultTree(
        Or(order, [And(pair) for pair in zip(left, right, strict=True)])
    ), 1 - 0.98**count + 0.2**count * 0.9**count + 0.1**count * 0.8**count


def test_nodes_are_collected_and_other_orders_tried(monkeypatch):
    tree, expected = tangled()
    monkeypatch.setattr(table, "_WORTH_COLLECTING", 512)
    table._compiled()
    assert rg.compile(tree).unavailability() == near(expected)
    monkeypatch.setattr(construction, "_ROUNDS", ((10, 10**6),))
    assert rg.compile(tree).unavailability() == near(expected)


def test_a_diagram_past_its_limit_is_refused_and_can_be_estimated(monkeypatch):
    monkeypatch.setattr(table, "MOST_NODES", 64)
    tree, expected = tangled()
    model = rg.compile(tree)
    with pytest.raises(
        rg.UnsupportedError, match=r"decision diagram .* about 1 GB.*model.estimate\('unavailability'\)$"
    ):
        model.unavailability()
    with pytest.raises(rg.UnsupportedError, match="cut_sets cannot be found"):
        model.cut_sets()
    assert_agrees(model.estimate("unavailability", seed=1), expected)


def test_importance_falls_back_on_subtraction(monkeypatch):
    model = rg.compile(
        bridge(*(unit(name, life) for name, life in zip("abcde", [50, 60, 70, 80, 90], strict=True)))
    )
    expected = model.importance()
    monkeypatch.setattr(importance, "_MOST_STEPS", 0)
    assert model.importance().to_numpy() == near(expected.to_numpy())
    assert "birnbaum is a difference" in model.importance().notes[0]


A, B, TWO, SIZED = unit("a"), unit("b"), unit("two", count=2), unit("sized", capacity=5)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (Parallel(A, A), "'a' is used 2 times in it.*count=2"),
        (Standby(Series(A, B), Series(A, TWO)), "'a' cannot both wait as a spare and serve elsewhere"),
        (Series(Standby(A, B), Parallel(A, TWO)), "'a' cannot both wait"),
        (Parallel(Series(SIZED, A), Series(SIZED, B)), "'sized' cannot have a capacity and serve in several"),
        (FaultTree(Event("e", probability=2)), "Event 'e': probability is 2"),
        (rg.AtLeast(3, A, B, name="vote"), "AtLeast 'vote': k is 3.* its 2 inputs"),
        (Not(TWO), "'two' has 2 copies"),
        (FaultTree([A, B]), "it was given 2 inputs"),
        (Or(A, "pump"), "it was given 'pump'"),
        (
            Network([("in", "out", A)], source="in", target="Out"),
            "no link has the target 'Out'. Did you mean 'out'",
        ),
        (Network([(1, 2, A), (3, 4, B)], source=1, target=4), "no path leads from 1 to 4"),
        (Network([(1, 2, A), (1, 2, None)], source=1, target=2), "it never fails"),
        (Network([(1, 2)], source=1, target=2), r"a link is \(1, 2\)"),
        (Network([(1, 2, [A, B])], source=1, target=2), "Give one component or block"),
        (Network(nx.path_graph(3), source=0, target=2), "nothing in its graph can fail"),
        (Network([(1, 2, A)], source=1, target=1), "two different nodes"),
    ],
)
def test_a_mistake_is_named(block, message):
    with pytest.raises(rg.ModelError, match=message):
        rg.compile(block)


def test_a_mistyped_node_is_a_finding():
    model = rg.compile(
        Network([("in", "x", A), ("x", "out", B), ("X", "out", unit("c"))], source="in", target="out")
    )
    assert "No path from 'in' to 'out' needs 'c'." in repr(model.check())
    assert model.importance().loc["c"].tolist() == near([0, 0, 1, 1, 0])


def test_a_graph_of_states_has_no_parts():
    model = rg.compile(rg.from_generator([[-1, 1], [9, -9]], up=[0]))
    for ask in (model.cut_sets, model.importance):
        with pytest.raises(rg.UnsupportedError, match="has no parts"):
            ask()
    with pytest.raises(rg.ArgumentError, match="has no parts"):
        model.diagram("blocks")


@pytest.mark.parametrize("view", ["blocks", "tree"])
@pytest.mark.parametrize("seed", range(4))
def test_a_picture_shows_every_part_and_keeps_text_as_text(view, seed, capfd):
    rng, name = np.random.default_rng(seed), '<b>&amp; "x" \\N'
    leaves = [*random_leaves(rng, 5, most_copies=1)[0], unit(name)]
    block = Series(
        random_structure(rng, leaves, True, view == "blocks")[0],
        Standby(unit("duty"), unit("spare"), switch=0.9),
    )
    drawn = ElementTree.fromstring(rg.compile(block).diagram(view).pipe("svg"))
    assert {own.text for own in drawn.iter()} >= {"duty", "spare", *(leaf.name for leaf in leaves)}
    assert capfd.readouterr().err == ""


def test_cut_sets_warn_where_their_parts_miss_the_promise():
    life, repair = rg.Weibull(shape=2, scale=1), rg.Exponential(rate=1)
    model = rg.compile(rg.Parallel(rg.Component(name, life=life, repair=repair) for name in "ab"), tol=1e-19)
    with pytest.warns(rg.AccuracyWarning):
        model.cut_sets(t=1).to_frame()
