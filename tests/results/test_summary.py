import math
import pickle
from collections.abc import Mapping

import pytest

import relgraph as rg
from relgraph import Deterministic, Exponential
from relgraph.engines.state_space.engine import StateSpace
from tests.support.models import model, past_every_engine, system, unit

LIFE, REPAIR = Exponential(mean=90), Deterministic(10)


def line(summary, label):
    return next(text for text in str(summary).splitlines() if label in text)


def test_the_summary_maps_names_to_the_closed_forms():
    summary = unit(LIFE, REPAIR).summary()
    assert isinstance(summary, Mapping)
    expected = {"availability": 0.9, "unavailability": 0.1, "rocof": 0.01, "mttf": 90, "mttr": 10}
    expected |= {"mut": 90, "mdt": 10, "mtbf": 100, "failure_rate": 1 / 90, "repair_rate": 0.1}
    assert dict(summary) == summary.to_dict() == pytest.approx(expected, rel=1e-12)
    assert summary.to_frame()["value"].to_dict() == summary.to_dict()
    assert pickle.loads(pickle.dumps(summary)) == summary
    with pytest.raises(TypeError):
        summary["mttf"] = 1
    with pytest.raises(KeyError, match="mtbf"):
        summary["mtf"]


def test_costs_add_a_row_and_the_time_unit_gives_units():
    edges = ("on", "off", LIFE, {"cost": 300}), ("off", "on", REPAIR)
    summary = rg.compile(system("on+ off-", *edges, time_unit="h")).summary()
    units = {row.name: row.unit for row in summary.rows}
    assert summary["cost_rate"] == pytest.approx(3)
    assert [units[name] for name in ("availability", "mttf", "rocof", "cost_rate")] == [
        "",
        "h",
        "per h",
        "per h",
    ]
    assert line(summary, "MTTF").endswith("90 h")
    assert repr(summary) == str(summary)


def test_an_availability_that_rounds_to_1_shows_what_is_missing():
    summary = unit(Exponential(rate=1e-24), REPAIR).summary()
    assert "1 - 1e-23" in line(summary, "Availability")
    assert "1 - 1e-23" in summary._repr_html_()


def test_infinite_and_undefined_values_are_explained():
    summary = model("on+ off-", ("on", "off", LIFE)).summary()
    assert (summary["mttr"], math.isnan(summary["mut"])) == (math.inf, True)
    assert "repair is not certain" in line(summary, "MTTR")
    assert "undefined" in line(summary, "MUT")
    assert all(row.note for row in summary.rows if not math.isfinite(row.value))
    assert all(row.note for row in model("on+").summary().rows if not math.isfinite(row.value))
    assert "closed-class" in [finding.code for finding in summary.findings]
    assert "'off' is absorbing" in str(summary)


def test_the_reason_for_unsupported_measures_is_given_once():
    summary = rg.compile(past_every_engine()).summary()
    assert str(summary).count("run together") == str(summary).count("simulate=True") == 1
    assert "unsupported" in line(summary, "MTTF")
    assert "mttf" not in summary
    assert summary.to_frame()["value"].isna().all()


def test_an_unsupported_measure_leaves_the_others(monkeypatch):
    def refusal(self, system, query):
        return "Too hard." if getattr(query, "passage", None) == "time_to_failure" else None

    monkeypatch.setattr(StateSpace, "refusal", refusal)
    monkeypatch.setattr("relgraph.engines.registry.ENGINES", (StateSpace(),))
    summary = unit(LIFE, REPAIR).summary()
    assert summary["mtbf"] == pytest.approx(100)
    assert [row.name for row in summary.rows if row.value is None] == ["mttf"]
    with pytest.raises(KeyError, match="Too hard"):
        summary["mttf"]


def test_names_and_units_stay_text_in_html():
    page = (
        rg.compile(rg.System(rg.State("<b>", up=True), name="<i>", time_unit="<u>")).summary()._repr_html_()
    )
    for tag in "biu":
        assert f"<{tag}>" not in page
        assert f"&lt;{tag}&gt;" in page
