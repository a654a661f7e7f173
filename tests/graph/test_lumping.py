import itertools
import math
import pickle
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

import relgraph as rg
from relgraph import Deterministic, Exponential, Gamma, State, System, Transition, Uniform, Weibull
from relgraph.graph.lumping import blocks
from tests.support.models import Unit, any_law, model, random_regenerative, random_semi_markov, rate

SEEDS = st.integers(0, 10**6)
WEAR = Weibull(shape=2, scale=3)


def merged_into(subject):
    """The state of the lumped model that each state is part of."""
    block = blocks(subject._system.structure, math.inf)
    return dict(zip(subject.states, np.array(subject.lumped().states)[block].tolist(), strict=True))


def assert_same_measures(subject, curves=False):
    small = subject.lumped()
    for state, merged in [(None, None), *merged_into(subject).items()]:
        for name in ("unavailability", "rocof", "mttf", "mttr", "cost_rate"):
            expected = getattr(subject, name)(start=state)
            assert getattr(small, name)(start=merged) == pytest.approx(expected, rel=1e-9, abs=0, nan_ok=True)
    for name in small._system.unfolded.labels:
        assert small.frequency(name) == pytest.approx(subject.frequency(name), rel=1e-9, abs=0)
    assert rg.compile(small.graph).rocof() == pytest.approx(subject.rocof(), rel=1e-9, abs=0)
    for name in ("availability", "reliability", "expected_cost") if curves else ():
        assert getattr(small, name)(1.7) == pytest.approx(getattr(subject, name)(1.7), rel=1e-7, abs=1e-7)
    assert small.lumped() is small


def planted(rng, names, transitions, flawed=False):
    """Two copies of each state. Each copy spreads its jumps over the copies of their ends in its own way.

    If `flawed`, one transition of one copy differs in its cost, law or clock.
    """
    states = [
        State(f"{word[:-1]}{copy}", up=word[-1] == "+", cost=number % 3)
        for number, word in enumerate(names.split())
        for copy in "ab"
    ]
    copies, clocked = [], any("clock" in t[3] for t in transitions if t[3:])
    for (number, (src, dst, law, *options)), copy in itertools.product(enumerate(transitions), "ab"):
        options, split = {"name": f"t{number}", **(options[0] if options else {})}, rng.random()
        if "clock" in options:
            options["clock"] += copy
        elif clocked:
            split = float(copy == "a")
        shares = {
            end + other: share * part
            for end, share in (dst if isinstance(dst, dict) else {dst: 1}).items()
            for other, part in (("a", split), ("b", 1 - split))
        }
        copies.append([src + copy, shares, law, options])
    if flawed:
        odd = copies[rng.integers(len(copies))]
        if "clock" in odd[3]:
            del odd[3]["clock"]
        elif rng.random() < 0.5:
            odd[3]["cost"] = 7.0
        else:
            odd[2] = odd[2].scaled(1.01)
    for word in names.split():
        own = [t for t in transitions if t[0] == word[:-1]]
        if all(isinstance(t[2], Exponential) and (not t[3:] or t[3].get("p") is None) for t in own):
            copies.append([word[:-1] + "a", word[:-1] + "b", rate(rng.random()), {}])
    return rg.compile(System(states, [Transition(*t[:3], **t[3]) for t in copies]))


@settings(max_examples=12)
@given(SEEDS, st.sampled_from([random_semi_markov, random_regenerative]))
def test_planted_copies_are_merged_and_no_measure_changes(seed, family):
    rng = np.random.default_rng(seed)
    names, transitions = family(rng)
    subject = planted(rng, names, transitions)
    assert len(subject.lumped().states) <= len(names.split())
    assert_same_measures(subject)


@settings(max_examples=12)
@given(SEEDS, st.sampled_from([random_semi_markov, random_regenerative]))
def test_copies_with_one_difference_keep_every_measure_too(seed, family):
    rng = np.random.default_rng(seed)
    assert_same_measures(planted(rng, *family(rng), flawed=True))


@settings(max_examples=6)
@given(SEEDS, st.sampled_from([random_semi_markov, random_regenerative]))
def test_measures_over_time_do_not_change(seed, family):
    def smooth(rng, decades):
        return Gamma(shape=rng.choice([1, 2, 2.5]), scale=any_law(rng, 0.3).mean())

    rng = np.random.default_rng(seed)
    assert_same_measures(planted(rng, *family(rng, smooth)), curves=True)


def naive_partition(Q, up):
    block = up.astype(int).tolist()
    while True:
        marks = []
        for own, row in zip(block, Q.tolist(), strict=True):
            flows = Counter()
            for other, value in zip(block, row, strict=True):
                flows[other] += value * (other != own)
            marks.append((own, frozenset((+flows).items())))
        numbers = {mark: number for number, mark in enumerate(dict.fromkeys(marks))}
        if len(numbers) == len(set(block)):
            return [numbers[mark] for mark in marks]
        block = [numbers[mark] for mark in marks]


@settings(max_examples=150)
@given(SEEDS)
def test_the_partition_of_a_markov_chain_is_the_coarsest(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 60))
    Q = np.eye(size, k=1, dtype=int) * rng.integers(2) + (
        rng.random((size, size)) < rng.uniform(0, 1.5) / size
    )
    np.fill_diagonal(Q, 0)
    up = rng.random(size) < rng.uniform(0.6, 1)
    assert blocks(rg.from_generator(Q, up=up), math.inf).tolist() == naive_partition(Q, up)


def test_sixteen_identical_units_lump_to_their_count():
    units, size = 16, 2**16
    src, bit = np.repeat(np.arange(size), units), np.tile(1 << np.arange(units), size)
    Q = sparse.csr_array((np.where(src & bit, 0.7, 0.1), (src, src ^ bit)))
    small = rg.compile(rg.from_generator(Q, up=np.bitwise_count(np.arange(size)) < 9)).lumped()
    assert small.states == tuple(str(2**failed - 1) for failed in range(17))
    assert small.unavailability() == pytest.approx(stats.binom.sf(8, units, 1 / 8), rel=1e-10, abs=0)


@pytest.mark.parametrize("hub", [False, True])
def test_a_long_chain_takes_only_a_few_passes(hub):
    size = 100_000
    Q = sparse.diags_array([np.ones(size - 1)] * 2, offsets=[1, -1])
    up = np.abs(np.arange(size) - (size - 1) / 2) > 1
    if hub:
        Q, up = (
            sparse.block_array([[Q, np.ones((size, 1))], [np.ones((1, size)), None]]),
            np.append(up, False),
        )
    block = blocks(rg.from_generator(Q, up=up), most_work=20 * Q.nnz)
    assert (block[:size] == np.minimum(np.arange(size), np.arange(size)[::-1])).all()


def twins(x, y, extra="", *others):
    """Whether two up states with these exits are merged, having checked that no measure changes."""
    subject = model(
        f"new+ x+ y+ down- {extra}",
        *[("new", "x", rate(1)), ("new", "y", rate(2)), ("new", "down", rate(9)), ("down", "new", rate(1))],
        *[("x", *edge) for edge in x],
        *[("y", *edge) for edge in y],
        *others,
    )
    assert_same_measures(subject)
    return merged_into(subject)["y"] == "x"


def test_rates_are_compared_up_to_rounding_and_for_each_block():
    assert twins([("down", rate(0.1)), ("down", rate(0.2))], [("down", rate(0.3))])
    assert not twins([("down", rate(0.3 + 1e-10))], [("down", rate(0.3))])
    assert not twins([("new", rate(1)), ("down", rate(1e-20))], [("new", rate(1)), ("down", rate(2e-20))])
    late = ("z", "new", rate(5)), ("w", "new", rate(5)), ("w", "down", rate(1))
    assert not twins([("z", rate(1)), ("w", rate(1e-30))], [("z", rate(1))], "z+ w+", *late)


def test_many_tiny_differences_do_not_add_up_to_a_merge():
    size = 5000
    rates = 1 + 5e-13 * np.arange(size)
    Q = sparse.csr_array((rates, (np.arange(size), np.full(size, size))), (size + 1, size + 1))
    block = blocks(rg.from_generator(Q, up=np.arange(size + 1) < size), math.inf)[:-1]
    assert max(np.ptp(rates[block == own]) for own in set(block)) < 2e-12


def test_jumps_inside_a_block_matter_only_for_their_cost_or_beside_a_timer():
    fails = ("down", rate(1))
    assert twins([fails, ("y", rate(5)), ("x", rate(2))], [fails])
    assert not twins([fails, ("y", rate(5), {"cost": 2})], [fails])
    assert twins([fails, ("y", rate(5), {"cost": 2})], [fails, ("y", rate(2), {"cost": 5})])
    assert not twins([("down", WEAR), ("y", rate(5))], [("down", WEAR)])
    assert twins([("down", WEAR), ("y", rate(5))], [("down", WEAR), ("y", rate(5))])
    assert twins([("down", WEAR, {"clock": "w"}), ("y", rate(5))], [("down", WEAR, {"clock": "w"})])


def test_costs_keep_states_apart():
    assert not twins([("down", WEAR, {"cost": 1})], [("down", WEAR, {"cost": -1})])
    assert not twins([("down", rate(1), {"cost": 1})], [("down", rate(1))])
    dear, free = {"cost": 1}, {}
    both = [[("down", WEAR, a), ("down", Uniform(1, 2), b)] for a, b in ((dear, free), (free, dear))]
    assert not twins(*both)


def test_races_branches_and_outcomes_are_told_apart():
    half = {"p": 0.5}
    assert not twins([("down", WEAR), ("new", WEAR)], [({"down": 0.5, "new": 0.5}, WEAR)])
    assert twins([("down", WEAR), ("new", WEAR)], [({"down": 0.5, "new": 0.5}, WEAR)] * 2)
    assert twins([("down", WEAR, half), ("new", WEAR, half)], [({"down": 0.5, "new": 0.5}, WEAR)])
    assert not twins([("down", WEAR, half), ("new", rate(1), half)], [("down", WEAR), ("new", rate(1))])
    assert not twins(
        *([("down", a, half), ("new", b, half)] for a, b in itertools.permutations([WEAR, rate(1)]))
    )


def test_shares_that_are_functions_must_be_the_same_function():
    def by_age(scale):
        return [({"down": lambda t: np.exp(-t / scale), "new": lambda t: -np.expm1(-t / scale)}, WEAR)]

    assert twins(by_age(2.0), by_age(2.0))
    assert not twins(by_age(2.0), by_age(2.001))


def test_scipy_laws_are_compared_by_their_parameters():
    assert twins([("down", stats.fisk(4, scale=2))], [("down", stats.fisk(4, scale=2))])
    assert not twins([("down", stats.fisk(4, scale=2))], [("down", stats.fisk(4, scale=2.001))])


def test_a_clock_still_restarts_where_a_merged_state_did_not_have_it():
    subject = model(
        "a+ x+ y+ down-",
        *[("a", "x", rate(1)), ("a", "y", rate(2)), ("a", "down", WEAR, {"clock": "w"})],
        *[("x", "down", WEAR, {"clock": "w"}), ("y", "down", WEAR), ("down", "a", rate(1))],
    )
    assert subject.lumped().states == ("a", "x", "down")
    assert_same_measures(subject, curves=True)


def test_a_replacement_still_restarts_the_clock():
    def renewed(*second):
        edges = [("a", "b", WEAR, "wear"), ("b", "a", rate(1), "fix"), ("a", "a", rate(1), "fatal"), *second]
        transitions = [
            Transition(s, d, law, name=n, clock="w" if law is WEAR else None) for s, d, law, n in edges
        ]
        states = State("a", up=True), State("b", up=False), State("c", up=False)
        return rg.compile(System(states, transitions, rg.GeometricRenewal(1.2, 1, 2, replacements=["fatal"])))

    subject = renewed(("a", "c", rate(0.3), "shock"), ("c", "a", rate(1), "reset"))
    assert len(subject.lumped().states) == len(subject.states) - 2
    assert_same_measures(subject)


def test_twin_units_with_clocks_of_their_own_are_merged():
    units = [rg.Component(name, life=rate(0.01), repair=Deterministic(10)) for name in "ab"]
    small = rg.compile(rg.Assembly(rg.Parallel(*units), crews=1)).lumped()
    assert (len(small.states), small.kind) == (3, "markov-regenerative")
    # A cycle is a repair, after an idle time of 50 if the other unit has survived it.
    survives = math.exp(-0.1)
    assert small.unavailability() == pytest.approx(
        (10 - 100 * (1 - survives)) / (10 + 50 * survives), rel=1e-9
    )


def test_timers_of_one_law_that_run_together_keep_their_own_ages():
    units = [rg.Component(name, life=rate(0.1), repair=Gamma(shape=2, rate=1)) for name in "abc"]
    spare = (
        rg.Component("d", life=rate(0.2), repair=rate(1)),
        rg.Component("e", life=rate(0.2), repair=rate(1)),
    )
    assert_same_measures(
        rg.compile(rg.Assembly(rg.Series(rg.Parallel(*units[:2]), rg.Parallel(*spare)), crews=4))
    )


def test_a_name_stays_only_where_its_frequency_does():
    subject = model(
        "ok+ x- y-",
        *[("ok", "x", rate(1), {"name": "x fails"}), ("ok", "y", rate(2), {"name": "y fails"})],
        *[("x", "ok", WEAR, {"name": "x mended"}), ("y", "ok", WEAR, {"name": "y mended"})],
        *[("x", "ok", rate(3), {"name": "reset"}), ("y", "ok", rate(3), {"name": "reset"})],
        ("ok", "ok", rate(4), {"name": "inspect"}),
    )
    small = subject.lumped()
    assert small.states == ("ok", "x")
    for name in ("x fails", "y fails", "reset", "inspect"):
        assert small.frequency(name) == pytest.approx(subject.frequency(name), rel=1e-12)
    with pytest.raises(rg.RelgraphError, match="no transition 'x mended'"):
        small.frequency("x mended")


def test_initial_chances_add_up_and_the_result_travels():
    Q = [[0, 0, 1], [0, 0, 1], [2, 3, 0]]
    small = rg.compile(rg.from_generator(Q, up=[0, 1], initial=[0.2, 0.3, 0.5])).lumped()
    assert pickle.loads(pickle.dumps(small)).state_probabilities(0) == {"0": 0.5, "2": 0.5}


def test_a_model_without_failures_lumps_to_one_state():
    small = model("a+ b+", ("a", "b", rate(1)), ("b", "a", rate(2))).lumped()
    assert (small.states, small.availability(3), small.mttf()) == (("a",), 1, math.inf)


def test_a_folded_model_lumps_to_a_folded_one():
    edges = [(s, end, law) for s in "xy" for end, law in ((s, WEAR), ("down", Uniform(1, 4)))]
    subject = model("x+ y+ down-", *edges, ("down", {"x": 0.5, "y": 0.5}, rate(1)))
    small = subject.minimal().lumped()
    assert (small.states, small.check().minimal) == (("x", "down"), True)
    assert small.availability() == pytest.approx(subject.availability(), rel=1e-10)
    assert len(rg.compile(Unit).lumped().states) == 7
