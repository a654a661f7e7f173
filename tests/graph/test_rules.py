import dataclasses
import itertools
import math
import pickle

import pytest

import relgraph as rg
from relgraph import Deterministic, Exponential, Transition, Weibull
from tests.support.large_models import Cluster, cluster

ONE = Exponential(rate=1)


def always(state):
    return True


def pair(failed):
    yield Transition(failed, failed + 1, Exponential(rate=0.01 * (2 - failed)), name="failure", cost=5)
    if failed:
        yield Transition(failed, failed - 1, Deterministic(10), clock="repair")


def test_the_cluster_has_the_published_size_and_unavailability():
    model = rg.compile(cluster(16))
    assert (len(model.states), model.graph.number_of_edges()) == (10_132, 48_160)
    assert model.unavailability() == pytest.approx(2.112648219e-06, rel=1e-9, abs=0)
    assert model.availability(0, start=Cluster(3, 3)) == 0


def test_clocks_costs_and_names_work_and_a_rate_of_zero_is_no_move():
    model = rg.compile(rg.explore(0, pair, up=lambda n: n < 2, cost=lambda n: 100 * (n == 2), time_unit="h"))
    down = 1 - (2 - math.exp(-0.1)) / (math.exp(-0.1) + 0.2)
    assert (model.states, model.kind, model.time_unit) == (("0", "1", "2"), "markov-regenerative", "h")
    assert model.cost_rate() == pytest.approx(100 * down + 5 * model.frequency("failure"), rel=1e-9)
    assert rg.compile(model.graph).unavailability() == pytest.approx(down, rel=1e-9)


def test_branches_and_shares_of_chance_zero_lead_nowhere():
    def moves(state):
        if state == "new":
            yield Transition(state, {"worn": 0.25, "lost": 0.75, "never": 0}, Exponential(mean=4))
        elif state == "worn":
            yield Transition(state, "lost", Deterministic(10), p=0.5)
            yield Transition(state, "lost", Deterministic(30), p=0.5)
            yield Transition(state, "nor", ONE, p=0)

    model = rg.compile(rg.explore({"new": 0.5, "worn": 0.5}, moves, up=lambda state: state != "lost"))
    assert model.states == ("new", "worn", "lost")
    assert model.mttf() == pytest.approx((4 + 20 / 4) / 2 + 20 / 2, rel=1e-12)


def test_state_values_serve_as_starts_after_pickling_and_with_up():
    @dataclasses.dataclass(frozen=True)
    class Stock:
        left: int = dataclasses.field(repr=False)

    def moves(state):
        return [Transition(state, Stock(state.left - 1), ONE)] if state.left else []

    model = pickle.loads(pickle.dumps(rg.compile(rg.explore(Stock(3), moves, up=lambda state: state.left))))
    assert len(set(model.states)) == 4
    assert model.mttf(start=Stock(2)) == pytest.approx(2)
    assert rg.compile(model).with_up([Stock(3), Stock(2)]).mttf(start=Stock(2)) == pytest.approx(1)


def test_a_state_that_is_text_keeps_its_name():
    model = rg.compile(rg.explore(1, lambda s: [Transition(s, "1", ONE)] * (s == 1), up=lambda s: s == 1))
    assert model.states == ("1 #2", "1")
    assert (model.availability(0, start=1), model.availability(0, start="1")) == (1, 0)


def test_every_fault_is_listed_at_once():
    def moves(state):
        if state == 0:
            yield (0, 1)
            yield Transition(7, 1, ONE)
            yield Transition(0, [1], ONE)
            yield Transition(0, 1, Exponential(rate=-2))
            yield Transition(0, {1: 0.5, 2: 0.4}, ONE)
            yield Transition(0, 2, 0.5)
        elif state == 1:
            yield Transition(1, 0, Weibull(shape=2, scale=1), p=0.5)
            yield Transition(1, 2, ONE)

    with pytest.raises(rg.ModelError) as caught:
        rg.explore(0, moves, up=lambda state: None if state == 2 else True)
    texts = [
        "gave (0, 1)",
        "from 7",
        "not hashable",
        "rate is -2",
        "sum to 0.9",
        "bare",
        "p is given",
        "up(2)",
    ]
    faults = caught.value.faults
    assert [sum(text in fault for fault in faults) for text in texts] == [1] * len(faults)


def test_bad_arguments_are_listed():
    with pytest.raises(rg.ModelError, match="3 faults"):
        rg.explore([0], pair, up=True, max_states=0)


@pytest.mark.parametrize(
    ("initial", "moves", "limit"),
    [
        (0, lambda n: [Transition(n, n + 1, ONE)], 1000),
        (0, lambda n: (Transition(n, k, ONE) for k in itertools.count()), 1000),
        (0, lambda n: itertools.repeat(Transition(n, n, ONE)), 1000),
        ((), lambda queue: [Transition(queue, (*queue, "job"), ONE)], 2_000_000),
        ((), lambda nest: [Transition(nest, (nest,), ONE)], 2_000_000),
        (1, lambda n: [Transition(n, 2 * n, ONE)], 2_000_000),
    ],
)
def test_rules_that_never_end_are_refused(initial, moves, limit):
    with pytest.raises(rg.ModelError, match="max_states"):
        rg.explore(initial, moves, up=always, max_states=limit)


def test_an_error_in_the_rules_says_in_which_state():
    with pytest.raises(ZeroDivisionError) as caught:
        rg.explore(2, lambda n: [Transition(n, n - 1, Exponential(rate=1 / n))], up=always)
    assert "state 0" in caught.value.__notes__[0]


def test_a_state_itself_finds_its_probability():
    @dataclasses.dataclass(frozen=True)
    class Local:
        pass

    states = [1, "1", Local()]

    def moves(state):
        place = states.index(state)
        yield Transition(state, states[(place + 1) % 3], Deterministic((1, 2, 7)[place]))

    model = rg.compile(rg.explore(1, moves, up=always))
    chances = model.state_probabilities()
    assert [chances[state] for state in states] == pytest.approx([0.1, 0.2, 0.7])
    assert Local() in chances
    assert (chances.get(1), chances.get(5), 5 in chances) == (pytest.approx(0.1), None, False)
    assert tuple(chances) == model.states
    assert pickle.loads(pickle.dumps(chances)) == chances == dict(chances.items())
    assert model.simulate(5, runs=3).state_probabilities()[Local()].value == 1
    with pytest.raises(KeyError):
        chances[5]
