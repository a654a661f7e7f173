"""A yearly rate that is given per hour gets a warning, and an honest rate gets none."""

import json
import math
import re

import pytest
from click.testing import CliRunner

import relgraph as rg
from relgraph._support.user_warnings import collecting
from relgraph.cli import main

YEARLY = r"For 8% a year, give discount=math\.log1p\(0\.08\) / 8760"
TWENTY_YEARS = 20 * 8760


def pump(life=1000, repair=10, time_unit="h"):
    laws = {"life": rg.Exponential(mean=life), "repair": rg.Exponential(mean=repair)}
    return rg.Assembly(rg.Component("pump", **laws, cost=5000), time_unit=time_unit)


@pytest.mark.parametrize(
    ("unit", "year"),
    [("s", 31_536_000), ("min", 525_600), ("hours", 8760), ("d", 365), ("month", 12), (None, 8760)],
)
def test_the_conversion_in_the_warning_gives_the_present_value(unit, year):
    model = rg.compile(pump(year / 4, year / 1000, unit))
    with pytest.warns(UserWarning, match="For 8% a year") as seen:
        model.expected_cost(20 * year, discount=0.08)
    remedy = re.search(r"discount=(math\S+ / \d+)", str(seen[0].message))[1]
    with collecting() as caught:
        found = model.expected_cost(20 * year, discount=eval(remedy))
    annuity = (1 - 1.08**-20) / math.log(1.08)
    assert (found, caught) == (pytest.approx(5000 / 0.251 * annuity, rel=1e-5), [])


def cost(model):
    return model.expected_cost(TWENTY_YEARS, discount=0.08)


@pytest.mark.parametrize("unit", ["h", None])
@pytest.mark.parametrize(
    "call",
    [
        lambda model: model.curve("expected_cost", [100, math.inf], discount=0.08),
        lambda model: model.estimate("expected_cost", 500, discount=0.08, rtol=0.5, seed=1),
        lambda model: model.simulate(500, runs=10, seed=1).expected_cost(discount=0.08),
        lambda model: model.sensitivity(cost),
        lambda model: rg.sweep(lambda life: pump(life, 10, model.time_unit), {"cost": cost}, life=[900]),
        lambda model: rg.minimize(lambda life: pump(life, 10, model.time_unit), cost, life=range(900, 902)),
    ],
)
def test_every_call_that_discounts_warns(call, unit):
    with collecting() as caught:
        call(rg.compile(pump(time_unit=unit)))
    assert any(re.search(YEARLY, message) for _, message in caught)


@pytest.mark.parametrize(
    ("system", "t", "discount", "advice"),
    [
        (pump(4, 0.01, "years"), 20, 8, r"For 8% a year, give discount=math\.log1p\(0\.08\)\.$"),
        (pump(), TWENTY_YEARS, 0.08 / 365, r"math\.log1p\(r\) / 8760"),
        (pump(400, 0.1, None), 20 * 365, 0.08, "for days, divide by 365"),
        (pump(time_unit="Stunden"), math.inf, 0.08, YEARLY),
    ],
)
def test_other_slips_of_the_unit_warn(system, t, discount, advice):
    with pytest.warns(UserWarning, match=advice):
        rg.compile(system).expected_cost(t, discount=discount)


@pytest.mark.parametrize(
    ("system", "t", "discount"),
    [
        (pump(4, 0.01, "year"), 5000, 0.5),
        (pump(40, 1, None), math.inf, 0.04),
        (pump(40, 1, None), 1000, 0.15),
        (pump(5000, 0.02, None), math.inf, 0.08),
        (pump(120, 1, None), 240, 0.0064),
        (pump(30, 1, "months"), 240, 0.02),
        (pump(), math.inf, 1e-3),
        (pump(), TWENTY_YEARS, 0),
    ],
)
def test_honest_rates_pass_in_silence(system, t, discount):
    with collecting() as caught:
        rg.compile(system).expected_cost(t, discount=discount)
    assert caught == []


def test_the_command_shows_the_warning_of_a_script(tmp_path):
    (tmp_path / "fan.py").write_text(
        "import relgraph as rg\n"
        "blade = rg.Component('blade', life=rg.Exponential(mean=9), cost=1)\n"
        "fan = rg.compile(rg.Assembly(blade, time_unit='h'))\n"
        "fan.expected_cost(8760, discount=0.08)"
    )
    answer = json.loads(CliRunner().invoke(main, ["check", str(tmp_path / "fan.py"), "--json"]).stdout)
    assert re.search(YEARLY, answer["warnings"][0])
