"""Each entry of the gallery against a value from outside the package."""

import functools
import math
import re

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import integrate, linalg, optimize, stats

import relgraph as rg
from gallery import build
from relgraph.cli import main
from tests.reference import laws, plant, simulator
from tests.support.assertions import close
from tests.support.known_answers import CASES

NAMES = [name for names in build.SECTIONS.values() for name in names]
entry = functools.cache(build.load)


def area(function, end=np.inf):
    return integrate.quad(function, 0, end, epsabs=0, epsrel=1e-12, limit=200)[0]


def known_value(case, measure):
    return next(row[3] for row in CASES[case]["expect"] if row[:3] == [measure, [], {}])


def test_every_script_is_in_the_index():
    assert sorted(NAMES) == sorted({path.stem for path in build.HERE.glob("*.py")} - {"build"})


@pytest.mark.parametrize("name", NAMES)
def test_an_entry_imports_in_silence_and_the_index_is_current(name, tmp_path, capsys):
    loaded = build.load(name)
    assert capsys.readouterr().out == ""
    written, index = build.section(name, loaded, tmp_path), (build.HERE / "README.md").read_text("utf-8")
    # The last digit shown may differ between machines.
    first_digits = functools.partial(re.sub, r"(\d\.0*\d\d)\d+", r"\1")
    assert first_digits(written) in first_digits(index)
    assert sorted(path.name for path in tmp_path.iterdir()) == [f"{name}.png", f"{name}.svg"]


@pytest.mark.parametrize("name", NAMES)
def test_the_command_takes_an_entry(name):
    done = CliRunner().invoke(main, ["check", str(build.HERE / f"{name}.py")])
    assert (done.exit_code, "states" in done.output or "1 state" in done.output) == (0, True)


def test_two_pumps():
    found, script = entry("two_pumps").table().loc["unavailability"], entry("two_pumps")
    load = script.REPAIR.mean() / script.LIFE.mean()
    assert found["all exponential"] == close(2 * load**2 / (1 + 2 * load + 2 * load**2))
    # From a separate program that fits by balanced truncation.
    assert found["real laws"] == close(3.187597204189911e-05, 1e-6)


def test_cooling_loop():
    """The exchanger by renewal-reward. A failed switch-over stops the loop for one overhaul."""
    life, cleaned = 3000 * math.gamma(1 + 1 / 2.2), area(lambda t: math.exp(-((t / 20_000) ** 3)), 8760)
    fouling = -16 * math.expm1(-((8760 / 20_000) ** 3))
    exchanger = np.array([16 / (16 + 20_000 * math.gamma(4 / 3)), fouling / (fouling + cleaned)] * 2)
    pumps = np.repeat([0.02, 0.002], 2) * 48 / life
    # This leaves out a second failure during an overhaul, which adds under 1e-6.
    found = entry("cooling_loop").table()["hours down a year"] / 8760
    assert found.tolist() == pytest.approx(1 - (1 - exchanger) * (1 - pumps), abs=2e-6)


def test_bridge():
    lines = entry("bridge").LINES.values()
    a, b, c, d, e = (repair / (repair + scale * math.gamma(1 + 1 / 1.8)) for *_, scale, repair in lines)
    # With the tie down there are two paths, and with it up two stages.
    if_down, if_up = (a + d - a * d) * (b + e - b * e), a * b + d * e - a * b * d * e
    assert entry("bridge").table().loc["tie", "rrw"] == close((c * if_down + (1 - c) * if_up) / if_up)


def test_pump():
    running = area(lambda t: math.exp(-((t / 4000) ** 2.5) - 1e-4 * t), 40_000)
    mttf = running + (1 - 1e-4 * running) * 600 * math.gamma(1 + 1 / 1.2)
    found = entry("pump").table()["real laws"]
    assert (found["MTTF (h)"], found["unavailability"]) == close((mttf, 12 / (mttf + 12)))


def test_jump_probabilities():
    script = entry("jump_probabilities")
    means = np.array([400 * math.gamma(1.4), 120, 2, 36])
    visits = linalg.null_space(script.P.T - np.eye(4))[:, 0]
    failures = visits[2:].sum()
    paper, found = script.table()["paper"], script.table()["relgraph"]
    assert found[:"MTTF (17)"].tolist() == close(paper[:"MTTF (17)"].tolist())
    assert found["MUT (22)"] == close(visits[:2] @ means[:2] / failures)
    assert found["MCT (24)"] == close(visits @ means / failures)


@pytest.mark.parametrize("name", ["geometric_weibull", "geometric_phase_type"])
def test_geometric_renewal(name):
    found = entry(name).table()["relgraph"]
    for measure in entry(name).PRINTED:
        assert found[measure] == close(known_value(name, measure))


def test_container_terminal():
    script = entry("container_terminal")
    found = script.table()
    assert found["exponential"].tolist() == pytest.approx(found["printed (11)"].tolist(), abs=1e-5)
    for family in ("Weibull", "gamma"):
        model = script.rg.compile(script.system(family))
        for _, times, _, value, *_ in (
            row for row in CASES[f"terminal_{family.lower()}"]["expect"] if row[0] == "availability"
        ):
            assert model.availability(*times) == pytest.approx(value, abs=1e-8)


def test_cycle_times():
    script = entry("cycle_times")
    failure, repair = np.array(list(script.RATES.values())).T
    up, down = repair / (failure + repair), failure / (failure + repair)
    one_down = np.prod(up) * down / up
    rocof = one_down @ (failure.sum() - failure)
    found = script.table()
    assert found.loc["MTBF"].tolist() == close([1 / rocof] * 2)
    assert found.loc["MUT"].tolist() == close([(np.prod(up) + one_down.sum()) / rocof] * 2)


def test_missions():
    unit, standby = entry("one_unit_mission").table(), entry("cold_standby").table()
    assert unit["relgraph"].tolist() == pytest.approx(unit["printed"].tolist(), abs=1.3e-3)
    assert unit["relgraph"]["total 60 h, from working"] == pytest.approx(0.952770, abs=1e-6)
    for kind in ("continuous", "total"):
        assert standby[kind].tolist() == pytest.approx(standby[f"{kind}, printed"].tolist(), abs=1e-3)


def test_replacement_age():
    best = entry("replacement_age").optimum()
    assert (best.best["age"], best.value) == close((493.04696, 0.003462042738789), 1e-6)


def test_number_of_repairs():
    script = entry("number_of_repairs")
    lives, repairs = 500 * math.sqrt(math.pi) / 1.1 ** np.arange(26), 20 / 0.9 ** np.arange(25)
    costs = (500 * np.arange(1, 26) + 40 * repairs.cumsum() + 20_000) / (
        lives.cumsum()[1:] + repairs.cumsum()
    )
    assert (script.optimum().best["N"], script.optimum().value) == close((1 + costs.argmin(), costs.min()))
    assert script.table()["cost_rate"].tolist() == close(script.table()["Lam"].tolist())


@pytest.mark.parametrize("repair", ["fixed", "exponential", "lognormal, sd 40 h"])
def test_two_out_of_three(repair):
    """The chain watched at the start of each repair. g is the chance that one or two pumps outlast it."""
    rate, sigma = 1e-3, math.sqrt(math.log(1 + (40 / 24) ** 2))
    law = (
        stats.expon(scale=24)
        if repair == "exponential"
        else stats.lognorm(sigma, 0, 24 / math.exp(sigma**2 / 2))
    )
    g1, g2 = (
        math.exp(-24 * s) if repair == "fixed" else 1 - s * area(lambda t, s=s: math.exp(-s * t) * law.sf(t))
        for s in (rate, 2 * rate)
    )
    up, whole = (1 - g2) / (2 * rate) + g2 / (3 * rate), 24 + g2 / (3 * rate) + 24 * (1 - 2 * g1 + g2) / g1
    found = entry("two_out_of_three").table().loc[repair]
    assert found["unavailability"] == close(1 - up / whole, 1e-8)
    assert found["mttf"] == close(1 / (2 * rate) + 1 / (3 * rate * (1 - g2)))


def test_safety_function():
    def failed(t):
        return 1 - math.exp(-5e-8 * t) * (1 - math.expm1(-9.5e-7 * t) ** 2)

    for years, found in entry("safety_function").table()["PFDavg over 20 years"].items():
        assert found == close(area(failed, 8760 * years) / (8760 * years), 1e-6)


def test_rejuvenation():
    def running(t):
        return (720 * math.exp(-t / 720) - 240 * math.exp(-t / 240)) / 480

    def unavailability(interval):
        down = 5 * (1 - running(interval)) + running(interval) / 6
        return down / (down + area(running, interval))

    best = optimize.minimize_scalar(unavailability, bracket=(50, 150, 500), tol=1e-10)
    assert entry("rejuvenation").table().loc["best"].tolist() == close([best.x, best.fun], 1e-6)


def test_service_level():
    """Takács: the outages that begin within the required up time must fit into the rest of the year."""
    counts = np.arange(1, 100)
    for target, found in entry("service_level").table()["chance of meeting it"].items():
        outages, spare = stats.poisson(8.76 * target / 100), 8760 * (1 - target / 100)
        fitting = stats.gamma.cdf(spare, counts * 16 / 25, scale=25 / 4)
        assert found == pytest.approx(outages.pmf(0) + outages.pmf(counts) @ fitting, abs=1e-8)


def test_triad():
    low, ours, high = entry("triad").table()["failure within 6 h"]
    assert low < ours < high
    assert ours == close(1.003862044619e-14, 1e-6)


def test_generating_system():
    found = entry("generating_system").table().loc[2850]
    assert (found["chance"], found["per year"]) == close((0.08457806082601, 8760 * 0.00223356199257))


def test_log_to_model():
    found = entry("log_to_model").fitted().table.set_index(["src", "dst"])
    assert entry("log_to_model").table().eval("`true law` == fitted").all()
    for pair, parameter, true in [
        (("up", "bearing"), "shape", 2.5),
        (("up", "bearing"), "scale", 2000),
        (("up", "trip"), "rate", 1 / 3000),
        (("bearing", "up"), "mu", 3.5),
        (("trip", "up"), "sigma", 1.0),
    ]:
        assert found.loc[pair, f"{parameter}_low"] < true < found.loc[pair, f"{parameter}_high"]


@pytest.mark.parametrize("name", NAMES)
def test_no_number_of_the_gallery_looks_mistyped(name):
    result = CliRunner().invoke(main, ["check", entry(name).__file__])
    assert result.exit_code == 0
    assert "implausible-number" not in result.output


def test_voted_sensors():
    model = rg.compile(entry("voted_sensors").system())
    found = model.estimate("mean_unavailability", 10 * 8760, rtol=0.1, seed=1)
    # The first ten years differ from later ones only by repairs that are under way at the start.
    assert abs(found.value - model.unavailability()) < 4.5 * found.stderr


def test_three_trains():
    script = entry("three_trains")
    down = script.REPAIR.mean() / (script.LIFE.mean() + script.REPAIR.mean())
    lost = script.table()["output lost"]
    assert lost[3] == close(down**3 + 1.5 * down**2 * (1 - down))
    # From a separate program that fits by sums of exponentials.
    assert lost[1] == close(0.0012663185565096316, 1e-6)


def test_forty_components():
    model = rg.compile(entry("forty_components").system())
    for name in ("unavailability", "rocof"):
        found = model.estimate(name, rtol=0.02, seed=1)
        assert abs(found.value - getattr(model, name)()) < 4.5 * found.stderr


def test_minimal_repair_has_barlow_and_hunters_best_age():
    age = 3000 * (8000 / (1200 * 1.4)) ** (1 / 2.4)
    found = entry("minimal_repair").table()["value"]
    assert found["best age (h)"] == close(age, 1e-3)
    assert found["cost per hour"] == close((8000 + 1200 * (age / 3000) ** 2.4) / age, 1e-6)


def test_the_ageing_fleet_fits_the_plain_simulator():
    fleet = entry("ageing_fleet")
    modes = (
        plant.FailureMode("seal", laws.Exponential(30_000), cost=2500),
        plant.FailureMode("bearing", laws.Weibull(50_000 * math.gamma(4 / 3), 3), cost=18_000),
    )
    pumps = plant.Component("pump", None, laws.Exponential(48), 3, modes=modes, age=tuple(fleet.AGES))
    costs = simulator.simulate(plant.Plant((pumps,)), [8760, 5 * 8760], 2000, seed=1).cost
    so_far = fleet.table()["cost as it stands"].cumsum()[[1, 5]]
    assert np.all(np.abs(so_far - costs.mean(axis=1)) < 4 * stats.sem(costs, axis=1))
