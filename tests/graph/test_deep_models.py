"""Models whose states lie in a long line: very many spares, and rules that add to a count."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pytest

import relgraph as rg
from relgraph import Exponential, Transition
from relgraph.assembly.states.vectorised import generate
from relgraph.graph import rules

ONCE = Exponential(rate=1)


def spares(count, life=ONCE, repair=None, **options):
    return rg.Standby(rg.Component("unit", life=life, repair=repair, count=count), **options)


def test_very_many_spares_last_as_long_as_their_lives_add_up_to():
    count = 100_000
    model = rg.compile(spares(count, dormant=Exponential(rate=1e-4)))
    assert model.mttf() == pytest.approx((1 / (1 + 1e-4 * np.arange(count))).sum(), rel=1e-9)


@pytest.mark.parametrize(
    "system",
    [
        spares(400, switch=0.9, repair=ONCE),
        rg.Series(spares(300), rg.Component("valve", life=ONCE, repair=ONCE)),
        rg.Assembly(
            spares(300, repair=ONCE),
            rg.Component("valve", life=ONCE, repair=ONCE),
            crews=1,
            discipline="priority",
        ),
        rg.Standby(rg.Component("a", life=ONCE, count=260), rg.Component("b", life=ONCE, count=90)),
    ],
    ids=["switch", "series", "crew", "two kinds"],
)
def test_looking_ahead_finds_the_states_and_jumps_of_a_plain_search(system, monkeypatch):
    def jumps(first_look):
        monkeypatch.setattr(generate, "_FIRST_LOOK_AHEAD", first_look)
        return sorted((a, b, law.rate) for a, b, law in rg.compile(system).graph.edges(data="law"))

    assert jumps(10) == jumps(10**9)


def test_a_million_wearing_spares_are_refused_with_the_limit_that_takes_them():
    with pytest.raises(rg.UnsupportedError, match=r"'unit' has 1,000,000 copies.*max_states=4_000_000"):
        rg.compile(spares(10**6, rg.Weibull(shape=2, scale=1))).mttf()


class Tally(NamedTuple):
    failures: int
    is_up: bool


@dataclasses.dataclass(frozen=True)
class Queues:
    first: int
    second: int


def queue(n):
    yield Transition(n, n + 1, ONCE)
    yield Transition(n, max(n - 1, 0), Exponential(rate=0.5 * n))


def counting(s):
    yield Transition(s, Tally(s.failures + s.is_up, not s.is_up), rg.Weibull(shape=2, scale=1))


def two_queues(s):
    yield Transition(s, dataclasses.replace(s, first=s.first + 1), Exponential(rate=1 / (1 + s.first)))
    if s.first:
        yield Transition(s, Queues(s.first - 1, s.second + 1), ONCE)


@pytest.fixture
def early_tests(monkeypatch):
    monkeypatch.setattr(rules, "_FIRST_TEST_FOR_AN_END", 200)


@pytest.mark.parametrize(
    ("initial", "moves"), [(0, queue), (Tally(0, True), counting), (Queues(0, 0), two_queues)]
)
@pytest.mark.usefixtures("early_tests")
def test_a_count_that_grows_for_good_is_refused_long_before_the_limit(initial, moves):
    with pytest.raises(rg.ModelError, match=r"max_states=2,000,000 states.*they go from .* to .*, and so on"):
        rg.explore(initial, moves, up=lambda _: True)


def from_a_table(n):
    try:
        return {1500: 0}[n]
    except Exception:
        return 1


@pytest.mark.parametrize(
    "rate",
    [
        lambda n: n < 1500,
        lambda n: n != 1500,
        lambda n: 1500 - n,
        lambda n: 1 - n / 1500,
        lambda n: n * n != 1500**2,
        lambda n: n not in {1500},
        lambda n: n not in range(1500, 1501),
        lambda n: str(n) != "1500",
        lambda n: (n + 1) % 1501 != 0,
        lambda n: not (isinstance(n, int) and n == 1500),
        lambda n: np.sign(1500 - n),
        from_a_table,
    ],
)
@pytest.mark.usefixtures("early_tests")
def test_rules_that_end_late_are_followed_to_their_end(rate):
    def moves(n):
        yield Transition(n, n + 1, Exponential(rate=rate(n) * 1.0))

    assert rg.explore(0, moves, up=lambda n: n < 1500).size == 1501
