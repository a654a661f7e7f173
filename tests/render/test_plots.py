import io
import math
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import relgraph as rg


def markov_unit(failure, repair, time_unit="h"):
    return rg.compile(
        rg.System(
            rg.State("up", up=True),
            rg.State("down", up=False),
            rg.Transition("up", "down", rg.Exponential(rate=failure)),
            rg.Transition("down", "up", rg.Exponential(rate=repair)),
            time_unit=time_unit,
        )
    )


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_times_are_drawn_in_order_and_the_long_run_as_a_level():
    ax = markov_unit(1, 3).curve("availability", [[2, 0], [math.inf, 1]]).plot(color="red")
    curve, level = ax.lines
    assert list(curve.get_xdata()) == [0, 1, 2]
    assert curve.get_ydata() == pytest.approx(0.75 + 0.25 * np.exp([0, -4, -8]))
    assert level.get_ydata() == pytest.approx([0.75, 0.75])
    assert curve.get_color() == level.get_color() == "red"


@pytest.mark.parametrize(
    ("measure", "failure", "times", "scales"),
    [
        ("availability", 0.1, np.linspace(0, 10, 1001), ("linear", "linear")),
        ("unavailability", 0.1, np.linspace(0, 10, 1001), ("linear", "linear")),
        ("availability", 0.1, np.geomspace(1e-3, 1e3, 50), ("log", "linear")),
        ("unreliability", 1e-9, [0, *np.geomspace(1e-3, 1e3, 50)], ("log", "log")),
        ("unreliability", 1e-9, np.linspace(0, 10, 50), ("linear", "log")),
        ("reliability", 1, np.linspace(0, 50, 50), ("linear", "linear")),
    ],
)
def test_axes_are_logarithmic_where_that_suits(measure, failure, times, scales):
    ax = markov_unit(failure, 1).curve(measure, times).plot()
    assert (ax.get_xscale(), ax.get_yscale()) == scales


def test_ticks_near_one_show_whole_values():
    ax = markov_unit(1e-7, 1).curve("availability", np.linspace(0, 10, 50)).plot()
    ax.figure.canvas.draw()
    assert ax.yaxis.get_offset_text().get_text() == ""
    shown = [float(label.get_text()) for label in ax.get_yticklabels()]
    assert shown == pytest.approx(ax.get_yticks(), rel=1e-12)


def test_labels_carry_the_unit_as_plain_text():
    ax = markov_unit(1, 1, time_unit=r"$\bad{$").curve("rocof", [0, 1]).plot()
    ax.figure.canvas.draw()
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"time ($\bad{$)", r"rocof (per $\bad{$)")


def test_a_second_curve_keeps_the_scales_and_gets_a_legend():
    ax = markov_unit(1, 1).curve("availability", [0, 1]).plot()
    assert markov_unit(1, 1).curve("unreliability", np.geomspace(1e-6, 1, 20)).plot(ax) is ax
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "linear")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["availability", "unreliability"]


def test_an_error_large_enough_to_see_is_a_band():
    times, values = np.array([0.0, 1.0]), np.array([1.0, 0.5])
    assert not rg.Curve("reliability", times, values, np.full(2, 1e-9), "").plot().collections
    (band,) = rg.Curve("reliability", times, values, np.array([0, 0.1]), "").plot().collections
    assert band.get_paths()[0].vertices[:, 1].min() == pytest.approx(0.4)


@pytest.mark.parametrize(("times", "points"), [([], 0), (5, 1), (math.inf, 0)])
def test_a_curve_of_one_point_or_none_can_be_drawn(times, points):
    ax = markov_unit(1, 1).curve("unavailability", times).plot()
    ax.figure.canvas.draw()
    assert len(ax.lines[0].get_xdata()) == points
    assert (ax.lines[0].get_marker() == "o") == (points == 1)


DOLLARS = r"cost $x^$ pump"


def priced(**sizes):
    (life,) = sizes.values() or [90]
    laws = {"life": rg.Exponential(mean=life), "repair": rg.Exponential(mean=10)}
    parts = (rg.Component(name, **laws, cost=life**2) for name in (DOLLARS, "valve"))
    return rg.Assembly(parts, name=DOLLARS, time_unit=DOLLARS)


def fitted_log():
    starts = np.cumsum(np.random.default_rng(1).exponential(100, 30) + 5)
    log = pd.DataFrame({"start": starts, "end": starts + np.linspace(1, 4, 30), "cause": DOLLARS})
    return rg.fit(rg.read_log(log, cause="cause", time_unit=DOLLARS))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "draw",
    [
        lambda model: model.importance().plot(),
        lambda model: model.importance().plot.barh(y="raw"),
        lambda model: model.importance().T.plot(y=[DOLLARS]),
        lambda model: model.sensitivity("mttf").plot(),
        lambda model: model.sensitivity("mttf").plot.bar(),
        lambda model: model.simulate(300, runs=3, seed=1).plot(),
        lambda model: rg.minimize(priced, "cost_rate", **{DOLLARS: range(5, 8)}).plot(),
        lambda model: fitted_log().plot().axes[0],
    ],
)
def test_dollar_signs_in_names_are_drawn_as_they_are(draw):
    figure, picture = draw(rg.compile(priced())).figure, io.StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(picture, format="svg")
    assert DOLLARS in " ".join(ElementTree.fromstring(picture.getvalue()).itertext())


def test_one_column_of_a_ranking_plots_names_with_dollar_signs():
    from matplotlib.figure import Figure

    part = rg.Component("$a_b_c$", life=rg.Exponential(mean=90), repair=rg.Exponential(mean=10))
    model = rg.compile(part)
    for column in (model.importance()["raw"], model.sensitivity("mtbf")["elasticity"]):
        for plot in (column.plot, column.sort_values().plot.barh):
            figure = Figure()
            plot(ax=figure.subplots())
            figure.draw_without_rendering()
        assert all(name.startswith("$a_b_c$") for name in column.index)
