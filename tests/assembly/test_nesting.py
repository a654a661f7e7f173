"""Subsystems that hold the same part, and subsystems within many others."""

import pickle
import sys

import pytest

import relgraph as rg
from relgraph import Assembly, Parallel, Series, Subsystem
from tests.support.assertions import close


def part(name, life=9.0):
    return rg.Component(name, life=rg.Exponential(mean=life), repair=rg.Exponential(mean=1))


POWER, X, Y = part("power"), part("x"), part("y")
# Each of these is down a tenth of the time.
SUPPLIES = {
    "component": POWER,
    "block": Series(POWER),
    "event": rg.Event("power", probability=0.1),
    "subsystem": Subsystem("power", Series(part("cable"))),
    "bare assembly": Assembly(part("cable"), name="power"),
}


@pytest.mark.parametrize("supply", SUPPLIES.values(), ids=SUPPLIES)
@pytest.mark.parametrize(
    "plant",
    [
        lambda supply: Parallel(Assembly(supply, X), Assembly(supply, Y)),
        lambda supply: Parallel(Subsystem("A", Series(supply, X)), Subsystem("B", Series(supply, Y))),
        lambda supply: Parallel(Assembly(supply, X, crews=1), Series(supply, Y)),
        lambda supply: Parallel(Assembly(Assembly(Assembly(supply), X)), Assembly(supply, Y)),
        lambda supply: Parallel(Subsystem("A", rg.compile(Series(supply, X))), Series(supply, Y)),
        lambda supply: Subsystem("site", Parallel(Assembly(supply, X), Assembly(supply, Y))),
    ],
)
def test_a_part_cannot_be_on_both_sides_of_the_boundary_of_a_subsystem(plant, supply):
    with pytest.raises(rg.ModelError, match=r"'(power|cable)' cannot be both .* Series\(\.\.\.\)"):
        rg.compile(plant(supply))


def test_subsystems_that_arrange_the_same_parts_differently_are_no_copies():
    votes = [Subsystem(f"{k} of 3", rg.KOutOfN(k, POWER, X, Y)) for k in (1, 2)]
    with pytest.raises(rg.ModelError, match="'power', 'x', 'y' cannot be both in the subsystem '1 of 3'"):
        rg.compile(Series(votes))


def test_the_remedies_give_one_supply_or_two():
    assert rg.compile(Parallel(Series(POWER, X), Series(POWER, Y))).availability() == close(0.9 * 0.99)
    two = Parallel(Assembly(Subsystem("A", POWER), X), Assembly(Subsystem("B", POWER), Y))
    assert rg.compile(two).unavailability() == close(0.19**2)


TRAIN = Assembly(POWER, X)


@pytest.mark.parametrize(
    "trains",
    [
        [Subsystem(name, TRAIN) for name in "AB"],
        [Subsystem(name, Series(POWER, X)) for name in "AB"],
        [Assembly(POWER, X, name=name) for name in "AB"],
        [Subsystem("A", TRAIN), Assembly(Subsystem("B", TRAIN))],
    ],
)
def test_named_subsystems_of_one_template_are_independent(trains):
    assert rg.compile(Parallel(trains)).unavailability() == close(0.19**2)


def nested(depth):
    inner = part("core", 1e4)
    for level in range(depth):
        inner = Subsystem(f"level {level}", Assembly(inner, part("valve", 1e4)))
    return inner


def test_subsystems_deeper_than_python_recurses_are_solved():
    limit = sys.getrecursionlimit()
    try:
        model = pickle.loads(pickle.dumps(rg.compile(nested(140))))
        assert model.availability() == close((1 + 1e-4) ** -141)
        assert model.mttf() == close(1e4 / 141)
    finally:
        sys.setrecursionlimit(limit)


def test_subsystems_past_the_limit_are_refused():
    with pytest.raises(rg.ModelError, match="'level 4599' lies within 400 others"):
        rg.compile(nested(5000))
