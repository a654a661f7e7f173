"""What a report tells its reader, against closed forms."""

import math

import pytest

import relgraph as rg
from relgraph import Assembly, Component, Exponential, LogNormal, Parallel, Weibull
from relgraph.render.page import as_html
from relgraph.report import gather


def part(name, life, repair, **options):
    return Component(name, life=Exponential(mean=life), repair=Exponential(mean=repair), **options)


def opening(page):
    return {entry.label: entry.value for entry in page.headline}


def value(text):
    return float(text.replace(",", "").removesuffix(" h").removesuffix("%"))


def shown(expected):
    """To the three digits of the first screen."""
    return pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize(("unit", "hours"), [("h", 1), ("days", 24), ("min", 1 / 60)])
def test_the_first_screen_is_per_year_in_any_known_unit(unit, hours):
    mill = part("mill", 990 / hours, 10 / hours, cost=700, capacity=5)
    found = opening(gather(rg.compile(Assembly(mill, down_cost=30 * hours, time_unit=unit))))
    assert value(found["Availability"]) == shown(99)
    assert value(found["Down time a year"]) == shown(87.6)
    assert value(found["Failures a year"]) == shown(8.76)
    assert value(found["Production lost"]) == shown(1)
    assert value(found["Cost a year"]) == shown(8.76 * 700 + 87.6 * 30)


def test_nothing_is_per_year_without_a_unit():
    page = gather(rg.compile(part("mill", 990, 10)))
    assert not [label for label in opening(page) if "year" in label]
    assert "time_unit" in page.description


def test_a_safety_function_opens_with_pfd_and_its_band():
    valve = part("valve", 1e6, 1e-3, test=rg.ProofTest(8760))
    found = opening(gather(rg.compile(Assembly(valve, time_unit="h"))))
    assert list(found)[:2] == ["PFDavg", "SIL band, low demand"]
    pfd = 1 + math.expm1(-8760e-6) / 8760e-6
    assert (value(found["PFDavg"]), value(found["PFH"])) == (shown(pfd), shown(1e-6 * (1 - pfd)))
    assert (found["SIL band, low demand"], found["SIL band, high demand"]) == ("SIL 2", "SIL 2")


def test_a_tree_of_fixed_chances_has_its_top_event_and_cut_sets_and_no_curve():
    a, b, c = (rg.Event(name, probability=p) for name, p in zip("abc", (0.1, 0.2, 0.001), strict=True))
    page = gather(rg.compile(rg.FaultTree(rg.Or(rg.And(a, b), c))))
    assert [value(own) for own in opening(page).values()] == [shown(1 - 0.98 * 0.999), 2, 1]
    assert page.cut_sets.rows == [["a + b", "0.02"], ["c", "0.001"]]
    assert (page.picture.title, page.figures) == ("Fault tree", [])


def test_inputs_are_shown_as_they_were_written():
    life = Weibull(shape=2.2, scale=12_000)
    pump = Component("pump", life=life, repair=LogNormal.from_moments(mean=48, sd=36))
    text = as_html(gather(rg.compile(Assembly(pump, time_unit="h"))))
    assert "mean 48 h, s.d. 36 h" in text
    assert "3.648" not in text


def test_a_subsystem_of_states_shows_its_times_and_every_outage_on_its_calendar():
    up, service = rg.State("up", up=True), rg.State("service", up=False)
    unit = rg.System(
        rg.Transition(up, service, rg.Deterministic(1000), clock="date"),
        rg.Transition(service, service, rg.Deterministic(1000), clock="date"),
        rg.Transition(service, up, Exponential(mean=0.7)),
    )
    plant = Assembly(rg.Subsystem("kiln", unit), part("fan", 1e6, 1), time_unit="h")
    page = gather(rg.compile(plant), horizon=7500)
    assert "exponential, mean 0.7 h" in [cell for row in page.inputs[-1].rows for cell in row]
    is_down = page.figures[0].values < 0.5
    assert (is_down[1:] & ~is_down[:-1]).sum() == 7


def test_parts_are_ranked_and_stages_have_their_totals():
    plant = Assembly(Parallel(part("a", 90, 10), part("b", 80, 20)), part("c", 950, 50), time_unit="h")
    page = gather(rg.compile(plant))
    down = 1 - 0.98 * 0.95
    bars = {bar.name: bar.size for bar in page.paretos[0].bars}
    assert next(iter(bars)) == "c"
    assert bars == pytest.approx({"c": 1 - 0.02 / down, "a": 1 - 0.05 / down, "b": 1 - 0.05 / down})
    totals = {name: [value(cell) for cell in cells] for name, *cells in page.subsystems.rows}
    assert list(totals.values()) == [
        shown([98, 8760 * 0.02, 8760 * 0.02 * (1 / 10 + 1 / 20)]),
        shown([95, 8760 * 0.05, 8.76]),
    ]


def test_a_line_that_stops_ranks_its_machines_by_their_rates_of_failure():
    scales = {"filler": 100, "capper": 300, "packer": 600}
    repair = LogNormal(mu=0, sigma=0.5)
    machines = [Component(name, life=Weibull(shape=2, scale=s), repair=repair) for name, s in scales.items()]
    shares = rg.compile(Assembly(machines, stop_when_down=True)).importance()["failure_share"]
    assert shares.to_dict() == pytest.approx({"filler": 6 / 9, "capper": 2 / 9, "packer": 1 / 9})


def test_a_model_writes_its_report_and_refuses_another_kind_of_file(tmp_path):
    model = rg.compile(part("mill", 990, 10))
    model.report(tmp_path / "mill.html", horizon=50)
    assert "Over the first 50 time units" in (tmp_path / "mill.html").read_text("utf-8")
    with pytest.raises(rg.ArgumentError, match=r"end it in \.html"):
        model.report(tmp_path / "mill.pdf")
    with pytest.raises(rg.ArgumentError, match="horizon"):
        model.report(tmp_path / "mill.html", horizon=-1)
