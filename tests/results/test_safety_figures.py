"""PFH with and without detected failures, and the SIL bands, against the standard's formulas."""

import math

import pytest

import relgraph as rg
from relgraph import Assembly, BetaFactor, Component, Exponential, Parallel, ProofTest, Series, Subsystem
from relgraph.engines.simulated import as_solution
from relgraph.report import gather
from relgraph.results.safety import band, margin_of

YEAR, FIX = 8760, Exponential(mean=8)
DU, DD = 2.5e-7, 2.25e-6


def hidden(name, rate, repair=FIX, **options):
    return Component(name, life=Exponential(rate=rate), repair=repair, test=ProofTest(YEAR), **options)


def seen(name, rate, repair=FIX):
    return Component(name, life=Exponential(rate=rate), repair=repair)


def channels(count, **options):
    du, dd = [hidden(f"DU {k}", DU) for k in range(count)], [seen(f"DD {k}", DD) for k in range(count)]
    causes = [BetaFactor(0.1, du), BetaFactor(0.05, dd)] if count > 1 else []
    return Assembly(Parallel(map(Series, du, dd)), common_cause=causes, time_unit="h", **options)


def one_out_of_two():
    """IEC 61508-6, B.3.3.2.2."""
    down_time = (DU * (YEAR / 2 + 8) + DD * 8) / (DU + DD)
    return 2 * (0.95 * DD + 0.9 * DU) * 0.9 * DU * down_time + 0.1 * DU


def safety_rows(system, **options):
    return {row.name: row for row in rg.compile(system).summary(**options).rows}


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        (channels(1), DU),
        (channels(2), one_out_of_two()),
        (channels(2, crews=1), one_out_of_two()),
        (
            Assembly(Subsystem("sensors", channels(2)), hidden("valve", 1e-8), seen("fuse", 1e-6)),
            one_out_of_two() + 1e-8,
        ),
    ],
)
def test_undetected_failures_match_the_standard(system, expected):
    # The formulas are of first order in the PFDavg of a channel, which is 1e-3.
    assert rg.compile(system).summary()["pfh_undetected"] == pytest.approx(expected, rel=3e-3, abs=0)


def test_in_a_series_each_kind_fails_the_function_at_its_rate_while_it_is_up():
    graph = rg.System(
        rg.State("up", up=True),
        rg.State("stuck", up=False),
        rg.Transition("up", "stuck", Exponential(rate=3e-5)),
        rg.Transition("up", "up", rg.Deterministic(365), clock="test"),
        rg.Transition("stuck", "up", rg.Deterministic(365), clock="test"),
    )
    valve = Component("valve", life=Exponential(rate=2e-5), repair=rg.Deterministic(0), test=ProofTest(365))
    plant = Assembly(valve, Subsystem("relay", graph), seen("fuse", 1e-3), time_unit="days")
    summary, up = rg.compile(plant).summary(), -math.expm1(-5e-5 * 365) / (5e-5 * 365) / 1.008
    assert summary["pfh_undetected"] == pytest.approx(5e-5 * up / 24, rel=1e-6, abs=0)
    assert summary["pfh"] == pytest.approx(105e-5 * up / 24, rel=1e-6, abs=0)


def test_undetected_failures_are_simulated_where_no_solver_answers():
    repair = rg.LogNormal.from_moments(mean=8, sd=4)
    pairs = [(hidden(f"DU {k}", 1e-6, repair), seen(f"DD {k}", 3e-6, repair)) for k in range(6)]
    plant = Assembly(Subsystem("loop", Assembly(pairs, crews=1)), time_unit="h")
    assert safety_rows(plant)["pfh_undetected"].value is None
    rows = safety_rows(plant, simulate=True)
    up = -math.expm1(-6e-6 * YEAR) / (6e-6 * YEAR)
    found = rows["pfh_undetected"].estimate
    assert found.low < 6e-6 * up < found.high < 1.2 * found.low
    assert rows["pfh_undetected"].note.startswith("SIL 1 band")
    assert rows["pfh"].note.startswith("no SIL band")


def test_each_figure_says_what_it_assumes():
    model = rg.compile(channels(1))
    page = gather(model)
    for text in (str(model.summary()), " ".join(page.caveats)):
        assert "runs on unprotected" in text
        assert "leads to the safe state" in text
    assert [entry.value for entry in page.headline[2:]] == ["2.50e-6", "SIL 1", "2.50e-7", "SIL 2"]


@pytest.mark.parametrize(("name", "first"), [("pfd_avg", 1), ("pfh", 5), ("pfh_undetected", 5)])
@pytest.mark.parametrize("sil", [1, 2, 3])
def test_a_value_at_an_edge_goes_to_the_safe_side(name, first, sil):
    edge = float(f"1e-{first + sil}")
    assert band(name, edge, 0) == f"SIL {sil} band"
    assert band(name, edge * (1 - 1e-9), 0) == f"SIL {sil} band, on the safe side of an edge"
    assert band(name, edge * 0.999, edge * 0.002).startswith(f"SIL {sil} band")
    assert band(name, edge * 0.999, 0) == f"SIL {sil + 1} band"
    estimate = rg.Estimate(0.9 * edge, 0.05 * edge, 0.8 * edge, 0.997 * edge)
    assert band(name, estimate.value, margin_of(as_solution(estimate))).startswith(f"SIL {sil} band")


@pytest.mark.parametrize(
    ("pfh", "text", "sil"), [(1e-6, "1.00e-6", "SIL 1"), (9.9996e-7, "9.9996e-7", "SIL 2")]
)
def test_a_printed_figure_agrees_with_its_band(pfh, text, sil):
    # With instant repairs, the function fails in each interval with the chance 1 - exp(-rate * interval).
    valve = hidden("valve", -math.log1p(-pfh * YEAR) / YEAR, rg.Deterministic(0))
    assert safety_rows(valve)["pfh"].note.startswith(sil)
    assert [entry.value for entry in gather(rg.compile(valve)).headline[2:4]] == [text, sil]


def test_a_function_that_ends_up_down_for_good_has_no_band_for_its_pfh_of_0():
    valve = Component("valve", life=Exponential(rate=1e-6), repair=FIX, test=ProofTest(YEAR, coverage=0.9))
    rows = safety_rows(valve)
    assert [(rows[name].value, rows[name].note[:7]) for name in ("pfh", "pfh_undetected")] == [
        (0, "no band")
    ] * 2
