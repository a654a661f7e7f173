import html
import json
import math
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner

import relgraph as rg
from relgraph import Deterministic, Exponential, State, System, Transition, Weibull
from relgraph.cli import main
from relgraph.render.numbers import margin, number
from relgraph.render.page import as_html
from relgraph.report import gather
from relgraph.report.horizons import choose_horizons
from relgraph.report.sources import Sources

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
MARKUP = "<img src=x onerror=alert(1)></svg>{{ 7*7 }} & $x^$"


def unit_system(life, repair, down="down", **options):
    return System(
        State("up", up=True),
        State(down, up=False),
        Transition("up", down, life, name=down),
        Transition(down, "up", repair),
        **options,
    )


def markov(failure, repair, **options):
    return rg.compile(unit_system(Exponential(rate=failure), Exponential(rate=repair), **options))


def entries(page):
    return {entry.label: entry for table in page.tables.values() for entry in table}


def interval(entry):
    return [float(end) for end in entry.error.removeprefix("95%: ").split(" to ")]


@pytest.fixture(scope="module")
def marked_up():
    system = unit_system(Exponential(rate=1), Exponential(rate=3), down=MARKUP, name=MARKUP, time_unit=MARKUP)
    loop = Transition(MARKUP, MARKUP, Exponential(rate=1))
    model = rg.compile(System(system._system_arguments, loop, name=MARKUP, time_unit=MARKUP))
    return as_html(gather(model, source=MARKUP))


def test_measures_and_curves_match_the_closed_forms_with_units_methods_and_errors():
    page = gather(markov(0.01, 0.09, time_unit="h"), horizon=50)
    found = entries(page)
    assert (found["Availability"].value, found["Mean time to failure (MTTF)"].value) == ("0.9", "100")
    assert (found["Mean time to failure (MTTF)"].unit, found["Failure frequency (ROCOF)"].unit) == (
        "h",
        "per h",
    )
    assert found["Reliability"].value == f"{math.exp(-0.5):.6g}"
    assert all(entry.method and float(entry.error.removeprefix("± ")) < 1e-6 for entry in found.values())
    availability, reliability, rocof = page.figures
    times = availability.times
    assert times[-1] == reliability.times[-1] == 50
    assert availability.values == pytest.approx(0.9 + 0.1 * np.exp(-0.1 * times))
    assert reliability.values == pytest.approx(np.exp(-0.01 * times))
    assert rocof.values == pytest.approx(0.009 + 0.001 * np.exp(-0.1 * times))
    assert (availability.limit, page.simulation) == (pytest.approx(0.9), "")


@pytest.mark.parametrize("seed", range(8))
def test_horizons_show_the_settling_and_the_decay_at_any_scale(seed):
    repair, ratio = 10 ** np.random.default_rng(seed).uniform([-6, -9], [6, 0])
    horizons = choose_horizons(Sources(markov(repair * ratio, repair)))
    assert 3 < horizons.availability * repair * (1 + ratio) < 10
    assert 3 < horizons.reliability * repair * ratio < 6


def test_curves_that_are_flat_at_one_are_shown_by_their_complements():
    unavailability, unreliability, _ = gather(markov(1e-15, 1), horizon=10).figures
    assert unavailability.values == pytest.approx(-1e-15 * np.expm1(-unavailability.times), rel=1e-6, abs=0)
    assert unreliability.values == pytest.approx(1e-15 * unreliability.times, rel=1e-6, abs=0)


def test_every_short_planned_outage_shows():
    figure = gather(rg.compile(unit_system(Deterministic(1000), Deterministic(0.5))), horizon=5500).figures[0]
    assert np.count_nonzero(np.diff(figure.values.round()) < 0) == 5


def test_only_what_has_no_exact_solver_is_simulated():
    life, repair = Weibull(shape=2, scale=1), rg.LogNormal(mu=-2, sigma=0.5)
    units = [rg.Component(name, life=life, repair=repair) for name in "abcdefghi"]
    page = gather(rg.compile(rg.Parallel(units)), horizon=2, runs=500)
    assert [figure.band is not None for figure in page.figures] == [False, True, False]
    assert float(entries(page)["Unavailability"].value) == pytest.approx(
        (repair.mean() / (life.mean() + repair.mean())) ** 9, rel=1e-6, abs=0
    )
    assert as_html(page).count('<span class="tag">simulated</span>') == 2  # the MTTF, and R(t)


def test_simulated_intervals_hold_the_known_reliability():
    # The system is up until any unit fails, whatever the crew does. A rule hides that it is a series.
    life = Weibull(shape=2, scale=4.5**0.5)
    units = [rg.Component(name, life=life, repair=rg.Uniform(0.1, 0.2)) for name in "abcdefghi"]
    line = rg.Assembly(units, crews=1, discipline="preemptive", up=lambda w: sum(w.values()) == 9)
    page = gather(rg.compile(line), horizon=0.5, runs=40_000)
    low, high = interval(entries(page)["Reliability"])
    assert low < math.exp(-0.5) < high < low + 0.04
    assert "95% interval" in page.simulation
    assert all(figure.band is not None and "40,000 runs" in figure.method for figure in page.figures)


def test_a_vast_assembly_is_drawn_as_blocks_alone():
    law = Weibull(shape=2, scale=100)
    fans = rg.Component("fan", life=law, repair=rg.LogNormal(mu=0, sigma=0.5), count=40)
    page = gather(rg.compile(rg.KOutOfN(38, fans)), horizon=10)
    assert (page.picture.title, page.state_diagram) == ("Block diagram", None)
    assert "Availability" in entries(page)


@pytest.mark.parametrize(
    "system",
    [
        System(State("up", up=True)),
        System(State("down", up=False)),
        unit_system(Weibull(shape=0.5, scale=1), Deterministic(0)),
        System(State("up", up=True), State("end", up=False), Transition("up", "end", Deterministic(3))),
    ],
)
def test_degenerate_models_get_a_whole_page(system):
    page = gather(rg.compile(system))
    text = as_html(page)
    assert text.count("<svg") == 1 + len(page.figures) >= 3
    assert not re.search(r"\b(nan|inf)\b", text)


def test_an_accuracy_warning_is_on_the_page():
    page = gather(
        rg.compile(unit_system(Weibull(shape=2, scale=1), Exponential(rate=1)), tol=1e-19), horizon=1
    )
    assert "more than the 1.0e-19 promised" in " ".join(page.warnings)
    assert "less accurate than promised" in as_html(page)


def test_users_text_is_escaped_and_the_page_needs_no_other_file(marked_up):
    assert "<img" not in marked_up
    assert MARKUP in html.unescape(re.findall("<h1>(.*)</h1>", marked_up)[0])
    assert not re.search(r"https?:|<script|<link|@import|href=\"[^#]|url\([^#]", marked_up)
    ids = re.findall(r' id="([^"]*)"', marked_up)
    assert len(ids) == len(set(ids))


def test_the_command_writes_the_same_page_each_time(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "models").mkdir()
    (tmp_path / "models/fan.py").write_text(
        "import relgraph as rg\nfan = rg.from_generator([[-1, 1], [3, -3]], up=[True, False])"
    )
    assert "Availability: 75%" in CliRunner().invoke(main, ["report", "models/fan.py"]).stdout
    again = CliRunner().invoke(main, ["report", "models/fan.py", "-o", "again.html", "--json"])
    assert json.loads(again.stdout)["output"] == str(tmp_path / "again.html")
    assert (tmp_path / "fan.html").read_bytes() == (tmp_path / "again.html").read_bytes()


def test_numbers_are_grouped_and_errors_never_rounded_down():
    assert [number(x, 4) for x in (3308.056, 1e22, 1.23456e-7, math.inf)] == [
        "3,308",
        "1e22",
        "1.235e-7",
        "∞",
    ]
    assert number(0.98, 4, zeros=True) == "0.9800"
    assert [margin(x) for x in (1.1e-9, 2e-3, 0, math.inf)] == ["2e-9", "0.002", "0", "unknown"]


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")
def test_a_browser_shows_the_page_at_desktop_and_phone_width(marked_up, tmp_path):
    # Frames give exact widths, where a window has a least one.
    frames = "".join(f'<iframe width="{w}" srcdoc="{html.escape(marked_up)}"></iframe>' for w in (1200, 360))
    probe = """onload = () => document.body.textContent = JSON.stringify([...Array(2).keys()].map(i => {
        const page = frames[i].document, root = page.documentElement;
        return {overflow: root.scrollWidth - root.clientWidth, images: page.images.length,
                title: page.querySelector("h1").textContent,
                pictures: [...page.querySelectorAll("svg")].map(svg => svg.getBoundingClientRect().width)};
    }))"""
    (tmp_path / "frames.html").write_text(f"<meta charset=utf-8><script>{probe}</script>{frames}", "utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " --no-sandbox"
    command = [CHROMIUM, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    done = subprocess.run([*command, (tmp_path / "frames.html").as_uri()], capture_output=True, timeout=120)
    views = json.loads(html.unescape(re.findall("<body>(.*)</body>", done.stdout.decode())[0]))
    assert [(view["overflow"], view["images"], view["title"]) for view in views] == [(0, 0, MARKUP)] * 2
    assert [[width > 250 for width in view["pictures"]] for view in views] == [[True] * 4] * 2
