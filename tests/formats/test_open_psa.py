"""Reading Open-PSA files, against the format's own formulas and truth tables."""

import gzip
import itertools
import json
import math
from xml.etree import ElementTree

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import linalg

import relgraph as rg
from relgraph.cli import main
from relgraph.formats.open_psa import reader
from tests.support.assertions import close
from tests.support.open_psa_samples import basic, document, element, formula, gate, random_tree
from tests.support.random_structures import peer_tree

CHANCES = {"a": 0.1, "b": 0.25, "c": 0.6}
EVENTS = [basic(name, chance) for name, chance in CHANCES.items()]
TOP = gate("top", formula("or", "a"))


@pytest.fixture
def read(tmp_path):
    def read(*definitions, text=None, **options):
        data = document(*definitions) if text is None else text
        (path := tmp_path / "tree.xml").write_bytes(data if isinstance(data, bytes) else data.encode())
        return rg.compile(rg.read_open_psa(path, **options))

    return read


@pytest.mark.parametrize(
    ("written", "holds"),
    [
        (formula("and", "a", "b", "a"), lambda a, b, c: a and b),
        (formula("or", "a", formula("and", "b", formula("not", "c"))), lambda a, b, c: a or (b and not c)),
        (formula("nand", "a", "b", "c"), lambda *x: not all(x)),
        (formula("nor", "a", "b", "c"), lambda *x: not any(x)),
        (formula("xor", "a", "b", "c"), lambda *x: sum(x) % 2),
        (formula("iff", "a", "b", "c"), lambda a, b, c: (a == b) == c),
        (formula("imply", "a", "b"), lambda a, b, c: b or not a),
        (formula("atleast", "a", "b", "c", min=2), lambda *x: sum(x) >= 2),
        (formula("atleast", "a", "a", "b", "c", min=2), lambda a, b, c: 2 * a + b + c >= 2),
        (formula("cardinality", "a", "b", "c", min=1, max=2), lambda *x: 1 <= sum(x) <= 2),
        (formula("cardinality", "a", "b", "c", min=0, max=1), lambda *x: sum(x) <= 1),
        (formula("atleast", "on", "off", "a", "b", min=2), lambda a, b, c: a or b),
        (formula("and", "off", "a"), lambda *x: False),
        (formula("or", '<constant value="true"/>', "a"), lambda *x: True),
        ('<basic-event name="b"/>', lambda a, b, c: b),
    ],
)
def test_a_formula_has_its_truth_table(read, written, holds):
    houses = [
        element("define-house-event", '<constant value="true"/>', name="on"),
        '<define-house-event name="off"/>',
    ]
    q = np.array(list(CHANCES.values()))
    expected = sum(np.where(x, q, 1 - q).prod() for x in itertools.product([0, 1], repeat=3) if holds(*x))
    assert read(gate("top", written), *EVENTS, *houses).unavailability() == close(expected, 1e-14)


def glm(gamma, rate, mu, t):
    return (rate - (rate - gamma * (rate + mu)) * math.exp(-(rate + mu) * t)) / (rate + mu)


def periodic(rate, mu, tau, theta, t):
    """Working, failed unseen and in repair, stepped from test to test."""
    generator, chances, now = np.array([[-rate, rate, 0], [0, 0, 0], [mu, 0, -mu]]), np.eye(3)[0], 0
    for date in np.arange(theta, t, tau):
        working, failed, repair = chances @ linalg.expm(generator * (date - now))
        chances, now = np.array([working, 0, failed + repair]), date
    return 1 - (chances @ linalg.expm(generator * (t - now)))[0]


MODELS = [
    (element("exponential", 1e-4, "t"), lambda t: -math.expm1(-1e-4 * t)),
    (element("exponential", 1e-4, 24), lambda t: -math.expm1(-24e-4)),
    (element("exponential", 1e-4, element("div", "t", 2)), lambda t: -math.expm1(-5e-5 * t)),
    (element("exponential", 0, "t"), lambda t: 0),
    (
        element("sub", 1, element("exp", element("mul", element("neg", 1e-4), "t"))),
        lambda t: -math.expm1(-1e-4 * t),
    ),
    (element("mul", 1e-6, "t"), lambda t: 1e-6 * t),
    (element("mul", 0.3, element("exponential", 1e-3, "t")), lambda t: -0.3 * math.expm1(-1e-3 * t)),
    (element("GLM", 0, 1e-3, 0.01, "t"), lambda t: glm(0, 1e-3, 0.01, t)),
    (element("GLM", 0.02, 1e-3, 0.01, "t"), lambda t: glm(0.02, 1e-3, 0.01, t)),
    (element("GLM", 0.02, 1e-3, 0, "t"), lambda t: glm(0.02, 1e-3, 0, t)),
    (element("GLM", 0.02, 0, 1e-3, "t"), lambda t: glm(0.02, 0, 1e-3, t)),
    (element("GLM", 0.02, 1e-3, 0.01, 50), lambda t: glm(0.02, 1e-3, 0.01, 50)),
    (element("Weibull", 900, 2.5, 0, "t"), lambda t: -math.expm1(-((t / 900) ** 2.5))),
    (element("Weibull", 900, 2.5, 20, "t"), lambda t: -math.expm1(-(((t - 20) / 900) ** 2.5))),
    (element("periodic-test", 1e-4, 400, 100, "t"), lambda t: -math.expm1(-1e-4 * min(t, (t - 100) % 400))),
    (element("periodic-test", 1e-4, 0.02, 400, 100, "t"), lambda t: periodic(1e-4, 0.02, 400, 100, t)),
    (
        element("periodic-test", 1e-4, 9, 0.02, 400, 100, 0, 0, 1, 1, 0, "t"),
        lambda t: periodic(1e-4, 0.02, 400, 100, t),
    ),
]


@pytest.mark.parametrize(("written", "expected"), MODELS)
def test_a_failure_model_follows_its_formula(read, written, expected):
    assert read(TOP, basic("a", written)).unavailability([50, 950]) == close(
        [expected(50), expected(950)], 1e-6
    )


@pytest.mark.parametrize(
    ("written", "total"), [(0.1, lambda t: 0.1), *(MODELS[k] for k in (0, 8, 9, 12, 15))]
)
def test_a_beta_factor_splits_the_probability(read, written, total):
    members = element("members", '<basic-event name="a"/><basic-event name="b"/>')
    factor = element("factor", 0.2, level=2)
    group = element(
        "define-CCF-group", members, element("distribution", written), factor, name="g", model="beta-factor"
    )
    model, q = read(gate("top", formula("and", "a", "b")), group), total(950)
    assert model.unavailability(950) == close(1 - (1 - 0.2 * q) * (1 - (0.8 * q) ** 2), 1e-6)
    assert set(model.cut_sets()) == {frozenset("ab"), frozenset(["g (common cause)"])}


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (element("div", element("sub", 9, 2, 1), 4, 5), 0.3),
        (element("mean", element("pow", 0.5, 2), element("mod", 7.25, 1), element("min", 0.1, 3)), 0.2),
        (element("mul", '<parameter name="p"/>', '<int value="2"/>'), 0.5),
        (element("ite", element("lt", 1, 2), 0.3, element("div", 1, 0)), 0.3),
        (
            element(
                "switch",
                element("case", '<bool value="false"/>', 0.1),
                element("case", element("eq", 1, 1), 0.2),
                0.3,
            ),
            0.2,
        ),
        (element("lognormal-deviate", 0.01, 3, 0.95), 0.01),
        (element("beta-deviate", 1, 3), 0.25),
    ],
)
def test_arithmetic(read, written, expected):
    parameters = [
        element("define-parameter", '<parameter name="q"/>', name="p"),
        element("define-parameter", 0.25, name="q"),
    ]
    assert read(TOP, basic("a", written), *parameters).unavailability() == close(expected)


def test_private_names_belong_to_their_component(read):
    trains = [
        element(
            "define-component",
            gate("down", formula("or", "a", "c")),
            basic("a", q),
            name=name,
            role="private",
        )
        for name, q in (("x", 0.1), ("y", 0.2))
    ]
    model = read(
        gate("top", formula("and", "x.down", "tree.y.down")), *trains, basic("a", 0.9), basic("c", 0.5)
    )
    assert model.unavailability() == close(0.5 + 0.5 * 0.02)
    assert frozenset(["tree.x.a", "tree.y.a"]) in set(model.cut_sets())


GROUP = element("members", '<basic-event name="a"/>') + element("distribution", 0.1) + element("factor", 0.1)


@pytest.mark.parametrize(
    ("definitions", "message"),
    [
        ([TOP], "line 3: <event name='a'> is not defined"),
        ([TOP, '<define-basic-event name="a"/>'], "line 4: .* has no probability"),
        ([TOP, basic("a", 0.1), basic("a", 0.2)], "line 5: .* defines 'a', as tree.xml, line 4 does"),
        ([TOP, basic("a", 1.5)], "line 4: .* a probability of 1.5"),
        ([TOP, basic("a", '<float value="0,1"/>')], "line 4: <float> has the value '0,1'"),
        ([TOP, basic("a", '<float value="nan"/>')], "line 4: <float> has the value 'nan'"),
        ([TOP, basic("a", element("log", -1))], "line 4: <log> has no value for -1"),
        ([TOP, basic("a", element("exponential", -1, "t"))], "line 4: <exponential> has lambda = -1"),
        ([TOP, basic("a", element("exponential", 1))], "line 4: <exponential> has 1 arguments"),
        ([TOP, basic("a", element("sin", "t"))], "line 4: <sin> depends on the mission time"),
        (
            [TOP, basic("a", element("histogram", 0, element("bin", 1, 2)))],
            "line 4: <histogram> is not supported",
        ),
        (
            [TOP, basic("a", element("periodic-test", 1, 1, 1, 9, 9, 0, 2, 1, 1, 0, "t"))],
            "line 4: .* has pi = 2",
        ),
        (
            [
                TOP,
                basic("a", element("exponential", '<parameter name="p"/>', "t")),
                element("define-parameter", 5, name="p", unit="fit"),
            ],
            "line 5: .* is in fit",
        ),
        (
            [
                TOP,
                basic("a", '<parameter name="p"/>'),
                element("define-parameter", '<parameter name="p"/>', name="p"),
            ],
            "line 5: .* depends on itself: p -> p",
        ),
        ([TOP, element("define-CCF-group", GROUP, name="g", model="MGL")], "line 4: .* has the model 'MGL'"),
        (
            [TOP, *EVENTS, '<define-substitution name="s"/>'],
            "line 7: <define-substitution name='s'> is not supported",
        ),
        ([TOP, *EVENTS, '<include file="more.xml"/>'], "line 7: <include> is not supported"),
        ([TOP, *EVENTS, '<define-event-tree name="s"/>'], "line 7: .* belongs to an event tree"),
        ([gate("top", formula("pand", "a", "b")), *EVENTS], "line 3: <pand> is not supported"),
        ([gate("top", formula("not", "a", "b")), *EVENTS], "line 3: <not> has 2 elements"),
        ([gate("top", formula("atleast", "a", "b", min=3)), *EVENTS], "line 3: <atleast> has min=3"),
        ([gate("top", '<event name="a" negated="true"/>'), *EVENTS], "line 3: .* the attribute 'negated'"),
        ([gate("top", '<gate name="a"/>'), *EVENTS], "line 3: .* is defined as a basic-event"),
        ([TOP, gate("other", formula("or", "b")), *EVENTS], r"ambiguous.*top \(tree.xml, line 3\), other"),
        (
            [TOP, gate("x", formula("or", "y")), gate("y", formula("or", "x")), *EVENTS],
            "line 4: .* x -> y -> x",
        ),
        ([TOP, "<oops>"], "line 5: it is not well-formed"),
    ],
)
def test_what_would_change_the_answer_is_refused_by_name_and_line(read, definitions, message):
    with pytest.raises(rg.ModelError, match=message):
        read(*definitions)


def test_a_named_top_needs_only_what_is_below_it(read):
    others = [
        gate("other", formula("or", "z")),
        basic("z", element("histogram", 0)),
        '<define-event-tree name="s"/>',
    ]
    assert read(TOP, *EVENTS, *others, top="top").unavailability() == 0.1
    with pytest.raises(rg.ArgumentError, match="Did you mean 'top'"):
        read(TOP, *EVENTS, top="tpo")


@pytest.mark.parametrize(
    "doctype",
    [
        '<!DOCTYPE opsa-mef [<!ENTITY x "5">]>',
        '<!DOCTYPE opsa-mef [<!ENTITY x SYSTEM "five.txt">]>',
        '<!DOCTYPE opsa-mef SYSTEM "five.dtd">',
    ],
)
def test_no_entity_is_expanded_or_dropped(read, tmp_path, doctype):
    (tmp_path / "five.txt").write_text("5")
    (tmp_path / "five.dtd").write_text('<!ENTITY x "5">')
    text = document(TOP, basic("a", '<float value="0.&x;1"/>')).replace("<opsa-mef>", f"{doctype}<opsa-mef>")
    with pytest.raises(rg.ModelError, match="entity 'x' is not expanded"):
        read(text=text)


@pytest.mark.parametrize(
    ("encoding", "declared"),
    [
        *((own, "UTF-8") for own in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *((own, own) for own in ("cp1251", "shift_jis", "koi8-r")),
        ("utf-8", "UTF-16"),
    ],
)
def test_other_encodings_read_alike(read, encoding, declared):
    text = document(gate("top", "<label>R&amp;D</label>" + formula("or", "насос")), basic("насос", 0.1))
    text = text.replace("?>", f' encoding="{declared}"?><!DOCTYPE opsa-mef SYSTEM "mef.dtd">').replace(
        "\n", "\r\n"
    )
    assert list(read(text=text.encode(encoding)).cut_sets()) == [{"насос"}]


def test_a_file_may_be_nested_deeper_than_python_recurses(read):
    depth = 3000
    nested = (
        '<and><event name="c"/><or><event name="b"/>' * depth + '<event name="a"/>' + "</or></and>" * depth
    )
    chain = [gate(f"g{k}", formula("or", f"g{k + 1}")) for k in range(depth)]
    assert read(*chain, gate(f"g{depth}", nested), *EVENTS).unavailability() == close(0.6 * (1 - 0.75 * 0.9))


@pytest.mark.parametrize("seed", range(4))
def test_random_trees_agree_with_repyability(seed, tmp_path):
    peer_class = pytest.importorskip("repyability").FaultTree
    (path := tmp_path / "tree.xml").write_text(random_tree(np.random.default_rng(seed), 30))
    model, peer = rg.compile(tree := rg.read_open_psa(path)), peer_class(*peer_tree(tree))
    assert model.unavailability() == close(peer.top_event_probability())
    assert set(model.cut_sets()) == set(peer.minimal_cut_sets())
    found = model.importance()
    for column, method in {
        "birnbaum": peer.birnbaum_importance,
        "fussell_vesely": peer.criticality_importance,
        "raw": peer.risk_achievement_worth,
        "rrw": peer.risk_reduction_worth,
    }.items():
        expected = method()
        assert found[column].to_dict() == pytest.approx(expected, rel=1e-7, abs=1e-13)


def test_the_command_takes_a_tree_in_two_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tree.xml").write_text(
        document(gate("top", formula("or", "a", "w")), gate("other", formula("or", "b")))
    )
    data = element("model-data", *EVENTS, basic("w", element("exponential", 1e-5, "t")))
    (tmp_path / "data.xml").write_text(element("opsa-mef", data))

    def run(*words):
        return CliRunner().invoke(
            main, [words[0], "tree.xml:top", "data.xml", *words[1:]], catch_exceptions=False
        )

    solved = json.loads(run("solve", "--json").stdout)
    assert solved["at"]["unavailability"]["values"] == close([1 - 0.9 * math.exp(-0.0876)])
    assert [own["parts"] for own in solved["cut_sets"]["likeliest"]] == [["a"], ["w"]]
    assert run("check", "--strict").exit_code == 0
    assert (run("draw", "-o", "t.svg").exit_code, run("report", "-o", "t.html").exit_code) == (0, 0)
    assert all("p = 0.1" in (tmp_path / name).read_text("utf-8") for name in ("t.svg", "t.html"))
    refused = CliRunner().invoke(main, ["solve", "tree.xml", "data.xml"])
    assert (refused.exit_code, "FILE.xml:top" in refused.stderr) == (1, True)


@pytest.mark.parametrize(
    ("deviate", "message"),
    [
        (element("uniform-deviate", 0.3, 0.1), "min = 0.3 above max = 0.1"),
        (element("normal-deviate", 0.1, -0.01), "sigma = -0.01"),
        (element("lognormal-deviate", -3.0, -1.0), "sigma = -1"),
        (element("lognormal-deviate", 0.0, 3.0, 0.95), "mean = 0"),
        (element("lognormal-deviate", 0.1, 0.5, 0.95), "error factor = 0.5"),
        (element("lognormal-deviate", 0.1, 3.0, 95.0), "level = 95"),
        (element("gamma-deviate", -2.0, -0.1), "k = -2"),
        (element("gamma-deviate", 2.0, 0.0), "theta = 0"),
        (element("beta-deviate", -1.0, -3.0), "alpha = -1"),
        (element("beta-deviate", 1.0, 0.0), "beta = 0"),
    ],
)
def test_an_impossible_deviate_is_refused(read, deviate, message):
    with pytest.raises(rg.ModelError, match=f"line 4: <.*-deviate> has {message}"):
        read(TOP, basic("a", deviate))


def test_a_rate_times_the_time_warns_where_it_passes_one(read):
    model = read(
        gate("top", formula("and", "a", "b")), basic("a", element("mul", 1e-3, "t")), basic("b", 0.5)
    )
    assert model.unavailability([100, 1000]) == close([0.05, 0.5])
    for ask in (model.unavailability, model.unreliability, model.mean_unavailability):
        with pytest.warns(UserWarning, match="'a' is written as 0.001 times .* over 1 after t = 1000"):
            ask(10_000)


@pytest.mark.parametrize("two", ["+2", "02", " +0000000002 "])
def test_a_bound_may_have_a_sign_and_leading_zeros(read, two):
    model = read(gate("top", formula("atleast", "a", "b", "c", min=two)), *EVENTS)
    assert model.unavailability() == close(0.1 * 0.25 + 0.1 * 0.6 + 0.25 * 0.6 - 2 * 0.1 * 0.25 * 0.6)


@pytest.mark.parametrize(("shape", "shift"), [(2.0, -300.0), (0.5, -7.0), (3.0, -0.1), (2.0, -1e5)])
def test_a_negative_weibull_shift_is_an_age(read, shape, shift):
    times = np.array([0, 1, 500, 2000])
    expected = -np.expm1(-(((times - shift) / 1000) ** shape))
    model = read(TOP, basic("a", element("Weibull", 1000.0, shape, shift, "t")))
    assert model.unavailability(times) == close(expected, 1e-6)
    fixed = read(TOP, basic("a", element("Weibull", 1000.0, shape, shift, 500.0)))
    assert fixed.unavailability() == close(expected[2])


def test_labels_reach_the_tree_and_its_picture_as_text(tmp_path):
    top = gate("top", "<label>No\n   flow</label>" + formula("or", "a", "b"))
    leak = basic("a", '<label>&lt;b&gt;R&amp;D \\N "leak"</label><float value="0.1"/>')
    (path := tmp_path / "tree.xml").write_text(document(top, leak, basic("b", 0.2)))
    tree = rg.read_open_psa(path)
    assert tree.labels == {"top": "No flow", "a": '<b>R&D \\N "leak"'}
    rg.compile(tree).draw(tmp_path / "tree.svg")
    assert {*tree.labels.values(), "top", "a"} <= set(
        ElementTree.parse(tmp_path / "tree.svg").getroot().itertext()
    )


def test_a_tree_past_the_limits_is_refused_and_its_branches_are_not(read, monkeypatch):
    monkeypatch.setattr(reader, "MOST_EVENTS", 3)
    monkeypatch.setattr(reader, "_MOST_FAILURE_MODELS", 1)
    gates = gate("top", formula("or", "branch", "c")), gate("branch", formula("and", "a", "b"))
    for top in (None, "top"):
        with pytest.raises(rg.ModelError, match=r"has [45] gates and events, and the limit is .* top="):
            read(*gates, *EVENTS, top=top)
    assert read(*gates, *EVENTS, top="branch").unavailability() == close(0.025)
    with pytest.raises(rg.ModelError, match="over 1 basic events depend on the mission time"):
        read(gates[1], *(basic(name, element("exponential", 1e-3, "t")) for name in "ab"))


def test_a_compressed_file_is_to_be_unpacked(read):
    with pytest.raises(rg.ArgumentError, match="Unpack it"):
        read(text=gzip.compress(document(TOP, *EVENTS).encode()))
