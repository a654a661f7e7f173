import json
import pickle
import subprocess
import sys
from xml.etree import ElementTree

import graphviz
import numpy as np
import pygraphviz
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import relgraph as rg
from relgraph import (
    Deterministic,
    Exponential,
    GeometricRenewal,
    LogNormal,
    State,
    System,
    Transition,
    Weibull,
)
from relgraph.render.diagram import as_svg, diagram
from relgraph.render.layout import collisions
from relgraph.structure import LazyNames, Structure

SVG = "{http://www.w3.org/2000/svg}"


class Pump(System, time_unit="h"):
    running = State(up=True)
    worn = State(up=True)
    failed = State(up=False)

    wear = Transition(running, worn, Weibull(shape=2.5, scale=4000))
    shock = Transition(running, failed, Exponential(rate=1e-4))
    seize = Transition(worn, failed, Weibull(shape=1.2, scale=600))
    repair = Transition(failed, running, LogNormal.from_moments(mean=12, sd=8))


class Unit(System):
    working = State(up=True)
    in_repair = State(up=False)

    wear = Transition(working, working, Weibull(shape=1.5, scale=1))
    fatal = Transition(working, working, Exponential(rate=0.0026))
    shock = Transition(working, in_repair, Exponential(rate=0.0174))
    fix = Transition(in_repair, working, Weibull(shape=0.9, scale=1))

    ageing = GeometricRenewal(1.25, 0.9, 3, external=[fatal, shock], replacements=[wear, fatal])


class OneCrew(System):
    both = State(up=True)
    one = State(up=True)
    none = State(up=False)

    first = Transition(both, one, Exponential(rate=0.02))
    second = Transition(one, none, Exponential(rate=0.01))
    mended = Transition(one, both, Deterministic(10), clock="repair")
    restored = Transition(none, one, Deterministic(10), clock="repair")


def drawn(source):
    return ElementTree.fromstring(as_svg(rg.compile(source).diagram()))


def parts(svg, kind):
    return {g.find(f"{SVG}title").text: g for g in svg.iter(f"{SVG}g") if g.get("class") == kind}


def lines(element):
    return [text.text.replace("\xa0", " ") for text in element.iter(f"{SVG}text")]


def ring(*names, **options):
    ends = zip(names, [*names[1:], names[0]], strict=True)
    return System(
        [State(name, up=name != names[-1]) for name in names],
        [Transition(src, dst, Exponential(rate=1), name=src) for src, dst in ends],
        **options,
    )


def generator(rates):
    rates = sparse.csr_array(rates)
    return rates - sparse.diags_array(rates.sum(axis=1))


def test_up_and_down_differ_in_shape_and_the_start_is_marked():
    svg = drawn(Pump)
    nodes = parts(svg, "node")
    assert [nodes[name].find(f"{SVG}ellipse") is not None for name in ("running", "worn", "failed")] == [
        True,
        True,
        False,
    ]
    assert [title.partition("->")[2] for title in parts(svg, "edge") if title.startswith("#")] == ["running"]


def test_an_arrow_has_its_name_and_law_and_points_the_way_of_the_jump():
    edges = parts(drawn(Pump), "edge")
    assert lines(edges["running->worn"]) == ["wear", "Weibull(β=2.5, η=4000)"]
    assert lines(edges["failed->running"])[0] == "repair"


def test_chances_of_starts_branches_and_outcomes_are_shown():
    law = Weibull(shape=2, scale=1)
    system = System(
        State("a", up=True, initial=0.25),
        State("b", up=True, initial=0.75),
        State("c", up=False),
        Transition("a", "b", law, p=1 - 1e-7),
        Transition("a", "c", Deterministic(2), p=1e-7),
        Transition("b", {"a": 0.9, "c": 0.1}, law),
        Transition("c", {"a": lambda t: np.exp(-t), "b": lambda t: -np.expm1(-t)}, law),
    )
    edges = {title: lines(edge) for title, edge in parts(drawn(system), "edge").items()}
    assert (edges["#start 0->a"], edges["#start 1->b"]) == (["0.25"], ["0.75"])
    assert edges["a->c"] == ["after 2", "p = 1e-7"]
    assert edges["a->b"][1] == "p = 1 − 1e-7"
    assert (edges["b->c"][1], edges["c->a"][1]) == ("share 0.1", "share by time spent")


@pytest.mark.parametrize("generated", [False, True])
def test_only_the_jump_that_a_timer_runs_across_is_dashed(generated):
    edges = parts(drawn(rg.compile(OneCrew)._system.structure if generated else OneCrew), "edge")
    dashed = [title for title, edge in edges.items() if edge.find(f"{SVG}path").get("stroke-dasharray")]
    assert dashed == ["one->none"]
    assert "runs on: repair" in lines(edges["one->none"])
    assert "clock: repair" in lines(edges["none->one"])


def test_generations_follow_one_another():
    nodes = parts(drawn(Unit), "node")
    order = [f"{state}[{i}]" for i in range(4) for state in ("working", "in_repair")][:-1]
    places = np.array([[float(nodes[name].find(f"{SVG}text").get(axis)) for axis in "xy"] for name in order])
    assert (np.diff(places, axis=0) > 20).all(axis=0).any()


@pytest.mark.parametrize("system", [Pump, Unit, OneCrew])
def test_no_label_is_crossed(system):
    assert collisions(json.loads(rg.compile(system).diagram().pipe("json"))) == 0


def test_a_line_through_a_label_counts_as_a_collision():
    label = [{"op": "F", "size": 10}, {"op": "T", "pt": [0, 0], "width": 40}]
    for height, expected in ((3, 1), (30, 0)):
        line = [{"op": "b", "points": [[x, height] for x in (-10, 10, 30, 50)]}]
        assert collisions({"edges": [{"_ldraw_": label}, {"_draw_": line}]}) == expected


@pytest.mark.parametrize(
    "name",
    [
        'say "no"',
        "C:\\new\\",
        '\\"',
        "\\N \\G \\E",
        "<b>x</b>",
        "<x>",
        "&amp; &#65;",
        "a:b:n",
        "node",
        "a -- b",
        "泵 насос",
    ],
)
def test_names_stay_plain_text(name):
    svg = drawn(ring(name, "other", name=name, time_unit=name))
    assert [name] in [lines(node) for node in parts(svg, "node").values()]
    assert [name, "Exp(λ=1)"] in [lines(edge) for edge in parts(svg, "edge").values()]
    assert any(line.endswith(f"times in {name}") for line in lines(svg))
    assert len(parts(svg, "node")) == 3


def test_line_breaks_are_kept_and_control_characters_spelled_out():
    labels = [lines(node) for node in parts(drawn(ring("two\nlines", "bell\x07\x00")), "node").values()]
    assert ["two", "lines"] in labels
    assert ["bell\\x07\\x00"] in labels


@given(
    st.lists(
        st.text("\\\"'<>&;#:{}|%[]-N \n\té", min_size=1, max_size=8), min_size=2, max_size=3, unique=True
    )
)
def test_any_names_give_a_node_and_an_arrow_each(names):
    svg = drawn(ring(*names))
    assert len(parts(svg, "node")) == len(parts(svg, "edge")) == len(names) + 1


def test_a_very_long_name_is_cut():
    assert float(drawn(ring("x" * 50_000, "y")).get("width").removesuffix("pt")) < 2000


@pytest.mark.parametrize(
    ("suffix", "opening"), [("svg", b"<?xml"), ("PNG", b"\x89PNG"), ("pdf", b"%PDF"), ("dot", b"digraph")]
)
def test_each_format_is_written_without_a_dot_program(suffix, opening, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    rg.compile(Pump).draw(tmp_path / f"pump.{suffix}")
    assert (tmp_path / f"pump.{suffix}").read_bytes().startswith(opening)


def test_the_digraph_renders_itself_without_a_dot_program(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    picture = pickle.loads(pickle.dumps(rg.compile(Pump).diagram())).copy()
    assert isinstance(picture, graphviz.Digraph)
    picture.node("added")
    assert "added" in picture._repr_mimebundle_()["image/svg+xml"]
    assert picture.pipe(format="png").startswith(b"\x89PNG")
    picture.render("pump", tmp_path, format="pdf", cleanup=True)
    picture.render(outfile=tmp_path / "other.svg")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["other.gv", "other.svg", "pump.pdf"]


def test_drawing_prints_nothing(tmp_path):
    script = "import relgraph as rg; rg.compile(rg.System(rg.State('a', up=True))).draw('a.png')"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, timeout=120)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.txt", r"\.svg, \.png"), ("a", r"\.svg, \.png"), ("no/a.svg", "no folder"), ("", "is a folder")],
)
def test_a_bad_path_is_refused_and_nothing_is_written(name, message, tmp_path):
    with pytest.raises(rg.RelgraphError, match=message):
        rg.compile(Pump).draw(tmp_path / name)
    assert list(tmp_path.iterdir()) == []


def test_a_million_states_are_cut_to_the_start_and_the_failure_and_only_those_are_named():
    size, asked = 1_000_000, set()
    steps = np.arange(size - 1, dtype=np.int32)
    structure = Structure(
        names=LazyNames(size, lambda i: asked.add(i) or f"s{i}"),
        up=np.arange(size) < size - 1,
        initial=np.eye(1, size)[0],
        cost=np.zeros(size),
        src=steps,
        dst=steps + 1,
        rate=np.ones(size - 1),
        edge_cost=np.zeros(size - 1),
        label=np.full(size - 1, -1),
    )
    svg = ElementTree.fromstring(as_svg(diagram(structure, None)))
    assert sorted(asked) == [0, 1, 2, 3, size - 2, size - 1]
    assert lines(parts(svg, "edge")["s3->s999998"]) == ["999,995 jumps"]
    assert any(line.startswith("Showing 6 of 1,000,000 states") for line in lines(svg))


def test_a_long_renewal_keeps_its_first_and_last_generations():
    svg = drawn(System(ring("up", "down")._system_arguments, GeometricRenewal(1.01, 0.99, 200)))
    states = [title for title in parts(svg, "node") if title[0] != "#"]
    assert states == ["up[0]", "down[0]", "up[1]", "down[1]", "up[199]", "down[199]", "up[200]"]
    assert lines(parts(svg, "edge")["down[1]->up[199]"]) == ["generations 2 to 198"]


@pytest.mark.parametrize("size", [12, 35])
def test_a_dense_model_keeps_a_way_to_failure_and_counts_what_is_left_out(size):
    rates = np.random.default_rng(0).random((size, size)) * (1 - np.eye(size))
    rates[:, -1] *= 1e-9
    svg = drawn(rg.from_generator(generator(rates), up=np.arange(size) < size - 1))
    arrows = [title for title in parts(svg, "edge") if title[0] != "#"]
    assert f"0->{size - 1}" in arrows
    assert any(f"{len(arrows)} of {size * (size - 1):,} transitions" in line for line in lines(svg))
    hidden = size - 1 - sum(title.startswith("1->") for title in arrows)
    assert lines(parts(svg, "node")["1"]) == ["1", f"(+{hidden} exits)"]


def test_many_parallel_transitions_share_one_arrow():
    causes = [Transition("a", "b", Exponential(rate=i + 1), name=f"cause {i}") for i in range(20)]
    edge = parts(drawn(System(State("a", up=True), State("b", up=False), causes)), "edge")["a->b"]
    assert lines(edge)[0] == "cause 0: Exp(λ=1)"
    assert lines(edge)[-1] == "and 14 more"


@given(st.integers(1, 7), st.integers(0, 2**32))
def test_a_small_model_is_drawn_whole(size, seed):
    rng = np.random.default_rng(seed)
    rates = (rng.random((size, size)) < 0.3) * (1 - np.eye(size))
    model = rg.compile(rg.from_generator(generator(rates), up=rng.random(size) < 0.7))
    edges = pygraphviz.AGraph(string=model.diagram().source).edges()
    assert sorted([int(a), int(b)] for a, b in edges if a[0] != "#") == np.argwhere(rates).tolist()
