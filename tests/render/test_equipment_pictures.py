"""Each option of a piece of equipment shows in its pictures."""

import pytest

import relgraph as rg
from relgraph import Component, Exponential, FailureMode, Weibull

LIFE, FIX = Weibull(shape=2, scale=900), Exponential(mean=9)
MODES = [FailureMode("seal", life=LIFE), FailureMode("<b>shaft", life=LIFE)]


@pytest.fixture(scope="module")
def plant():
    pump = Component("pump", modes=MODES, repair=FIX, age={"seal": 200}, renewal=rg.Kijima(0.4, type=2))
    fans = Component("fan", life=LIFE, repair=FIX, count=2, age=[100, 700])
    plan = rg.BlockReplacement(500, staggered=True)
    feed = Component("feed", life=LIFE, repair=FIX, count=2, renewal=rg.MinimalRepair(), maintenance=plan)
    inlet = rg.Series(pump, name="inlet")
    return rg.compile(
        rg.Series(inlet, rg.LoadSharing(1, fans, exponent=1.5, name="cooling"), rg.Standby(feed, rotate=336))
    )


@pytest.mark.parametrize(
    "text",
    [
        *("inlet", "modes: seal,", "age 0 to 200", "Kijima 2, q = 0.4", "age 100", "age 700"),
        *("cooling: shared load, exponent 1.5", "cold standby, rotates every 336", "minimal repair"),
    ],
)
def test_the_block_diagram_shows(plant, text):
    assert text in plant.diagram().source


def test_the_tree_names_blocks(plant):
    assert all(f"{name} down" in plant.diagram("tree").source for name in ("inlet", "cooling", "standby"))


@pytest.mark.parametrize(
    ("part", "text"),
    [
        ("pump", "age becomes 0.4(v + x)"),
        ("pump", "present age 200"),
        ("fan", "paced by the load"),
        ("feed", "age becomes v + x"),
        ("feed", "age kept as a spare"),
        ("feed", "staggered"),
    ],
)
def test_the_machine_shows(plant, part, text):
    assert any(text in label for *_, label in plant.machine(part).edges(data="label"))


def test_a_paused_life_is_not_said_to_run_on():
    source = rg.compile(Component("pump", modes=MODES, repair=FIX)).diagram("states").source
    assert "age kept: life (seal) of pump" in source
    assert "runs on" not in source
