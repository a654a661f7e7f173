"""An option is one class, and all else follows from the machine. Two are added here, and `delay` is held to
closed forms."""

import math

import attrs
import networkx as nx
import numpy as np
import pytest

import relgraph as rg
from relgraph import Assembly, Component, Deterministic, Parallel, Series, Stock
from relgraph.assembly.machine import WORKING, Edge, Mode, Role, Timer
from relgraph.assembly.options.base import Option, Stage
from relgraph.assembly.runtime.tables import IN_SERVICE
from relgraph.laws import law_faults


def E(mean):
    return rg.Exponential(mean=mean)


def assert_fits(estimate, exact):
    assert 0 < estimate.stderr < 0.05 * exact
    assert abs(estimate.value - exact) < 4 * estimate.stderr


def long_run(rates):
    """The stationary distribution of a chain, from its rates by pair of states."""
    states = list(dict.fromkeys(state for pair in rates for state in pair))
    generator = np.array([[rates.get((a, b), 0.0) for b in states] for a in states])
    generator -= np.diag(generator.sum(axis=1))
    equations = np.vstack([generator.T[1:], np.ones(len(states))])
    return dict(zip(states, np.linalg.solve(equations, np.eye(len(states))[-1]), strict=True))


@attrs.frozen(eq=False, repr=False)
class Unit(Component):
    stalls: rg.Law | None = attrs.field(default=None, kw_only=True)
    fouls: rg.Law | None = attrs.field(default=None, kw_only=True)


class Stalls(Option):
    """A second way down, which ends by itself after a mean of 2, and costs 7."""

    keyword, stage = "stalls", Stage.PLANNING

    def faults(self):
        return [f"stalls: {fault}" for fault in law_faults(self.value)]

    def words(self, wording):
        return f"stalls after: {wording.law(self.value)}"

    def extended(self, machine):
        stall = Edge("stalled", machine.part, Role.OTHER, "stalls", cost=7)
        restart = Timer("restart", E(2), (Edge(WORKING, machine.part, Role.OTHER, "restarts"),))
        timer = Timer("run", self.value, (stall,), IN_SERVICE, "run of {} between stalls")
        return machine.while_working(timer).adding(Mode("stalled", False, (restart,)))


class Fouls(Option):
    """A second mode that works, at half the output, until the next repair."""

    keyword, stage = "fouls", Stage.OUTPUT

    def faults(self):
        return law_faults(self.value)

    def extended(self, machine):
        clean = machine[WORKING]
        fouling = Timer(
            "fouling", self.value, (Edge("fouled", machine.part, Role.OTHER, "fouls"),), IN_SERVICE
        )
        return machine.while_working(fouling).adding(
            clean._replace(condition="fouled", capacity=clean.capacity / 2)
        )


def stalling(name="a", **options):
    """For each unit of running time it is down 10 / 100 in repair and 2 / 20 stalled."""
    return Unit(name, life=E(100), repair=E(10), stalls=E(20), **options)


def other():
    return Component("b", life=E(90), repair=E(10))


@pytest.mark.parametrize(
    ("declare", "measure", "expected"),
    [
        (stalling, "availability", 1 / 1.2),
        (stalling, "cost_rate", 7 / 20 / 1.2),
        (lambda: Parallel(stalling(count=12)), "unavailability", 6.0**-12),
        (lambda: Series(stalling(count=30), other()), "mttf", 1 / (30 * 0.06 + 1 / 90)),
        (lambda: Assembly(stalling(count=30), stop_when_down=True), "availability", 1 / 7),
        (lambda: Series(rg.Subsystem("s", stalling(), count=2)), "availability", 1 / 1.44),
        (lambda: Unit("a", life=E(100), stalls=E(20)), "mttf", 1 / 0.06),
        (lambda: stalling(delay=E(30)), "availability", 1 / 1.5),
    ],
)
def test_no_fast_path_passes_over_a_new_option(declare, measure, expected):
    assert getattr(rg.compile(declare()), measure)() == pytest.approx(expected, rel=1e-8, abs=0)


def test_a_new_option_shares_a_crew():
    # A state is how many copies are stalled and how many have failed.
    rates = {}
    for stalled, failed in ((s, f) for s in range(3) for f in range(3 - s)):
        state, working = (stalled, failed), 2 - stalled - failed
        moves = {
            (1, 0): working / 20,
            (0, 1): working / 100,
            (-1, 0): stalled / 2,
            (0, -1): bool(failed) / 10,
        }
        rates |= {(state, (stalled + s, failed + f)): rate for (s, f), rate in moves.items() if rate}
    down = sum(chance for state, chance in long_run(rates).items() if sum(state) == 2)
    model = rg.compile(Assembly(Parallel(stalling(count=2)), crews=1))
    assert model.unavailability() == pytest.approx(down, rel=1e-9)
    assert_fits(model.estimate("unavailability", rtol=0.03, seed=1), down)
    assert model.to_prism().count("[] s=") == len(long_run(rates))


def test_a_new_option_is_checked_simulated_ranked_and_reported(tmp_path):
    with pytest.raises(rg.ModelError, match="'a': stalls: the law is the bare number 5"):
        rg.compile(Unit("a", life=E(1), stalls=5))
    model = rg.compile(Series(stalling(), other()))
    assert_fits(model.simulate(10, runs=4000, seed=1).reliability(10), math.exp(-10 * (0.06 + 1 / 90)))
    assert model.importance()["failure_share"]["a"] == pytest.approx(0.06 / (0.06 + 1 / 90))
    assert model.sensitivity("availability")["elasticity"]["a stalls"] == pytest.approx(0.1 / 1.2, rel=1e-5)
    assert model.frequency("a restarts") == pytest.approx(0.05 / 1.2)
    rg.compile(stalling()).report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "stalls after: exponential, mean 20" in page
    assert "run of a between stalls" in page


def test_a_new_option_changes_the_output():
    def filters(count):
        return Unit("filter", life=E(90), repair=E(10), capacity=10, fouls=E(90), count=count)

    # A copy is clean and fouled 45% of the time each.
    pair = rg.compile(Parallel(filters(2)))
    assert pair.capacity_probabilities() == pytest.approx(
        {0: 0.01, 5: 0.09, 10: 0.2925, 15: 0.405, 20: 0.2025}
    )
    assert rg.compile(Parallel(filters(30))).production_availability() == pytest.approx(0.675)
    line = rg.compile(Assembly(filters(1), stop_when_down=True))
    assert line.production_availability() == pytest.approx(0.675)


def test_a_keyword_that_no_option_reads_is_an_error():
    @attrs.frozen(eq=False, repr=False)
    class Painted(Component):
        colour: str | None = attrs.field(default=None, kw_only=True)

    with pytest.raises(NotImplementedError, match="colour="):
        rg.compile(Painted("a", life=E(1), colour="red"))


def test_a_machine_is_a_graph_of_modes():
    test = rg.ProofTest(60, coverage=0.9)
    pump = Component("pump", life=E(100), repair=E(10), delay=E(5), test=test, cost=3)
    model = rg.compile(Series(rg.Subsystem("skid", Assembly(pump, common_cause=[(E(500), [pump])]))))
    machine = model.machine("skid: pump")
    assert [mode for mode, works in machine.nodes(data="works") if works] == ["working"]
    edges = {
        (a, b, edge["role"], round(edge["share"], 9), edge["cost"]) for a, b, edge in machine.edges(data=True)
    }
    assert edges == {
        ("working", "failed unseen", "failure", 0.9, 3),
        ("working", "failed past its tests", "failure", 0.1, 3),
        ("working", "failed unseen", "common cause", 1, 3),
        ("working", "failed past its tests", "common cause", 1, 3),
        ("failed unseen", "delayed", "test", 1, 0),
        ("delayed", "down", "wait", 1, 0),
        ("down", "working", "repair", 1, 0),
    }
    assert b"ready for repair" in nx.nx_agraph.to_agraph(machine).draw(format="svg", prog="dot")
    with pytest.raises(rg.ArgumentError, match=r"no component 'pump'.*'skid: pump'"):
        model.machine("pump")
    with pytest.raises(rg.ArgumentError, match=r"Use model\.graph"):
        rg.compile(rg.from_generator([[-1, 1], [1, -1]], up=[0])).machine("pump")


# The delay.


def delayed(name="a", **options):
    return Component(name, **{"life": E(80), "repair": E(10), "delay": E(10), **options})


# A tested cycle starts anew a fixed 5 + 10 after a test, and so lasts a whole number of intervals.
TESTED_CYCLE = 60 * (1 + math.exp(-45 / 80) / -math.expm1(-60 / 80))
# With a replacement at the age 40, a cycle has a failure with this chance.
FAILS = -math.expm1(-0.5)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, 0.2),
        ({"life": rg.Weibull(shape=2, scale=80 / math.gamma(1.5)), "delay": rg.Uniform(5, 15)}, 0.2),
        ({"delay": Deterministic(0)}, 1 / 9),
        # The longer of two exponential times has the mean 10 + 10 - 5.
        ({"spares": Stock(0, lead_time=E(10))}, 25 / 105),
        ({"renewal": rg.GeometricRenewal(2, 0.5, 1, replacement_time=E(30))}, 60 / 180),
        ({"maintenance": rg.AgeReplacement(40, duration=E(2))}, 1 - 80 * FAILS / (98 * FAILS + 2)),
        (
            {"test": rg.ProofTest(60), "delay": Deterministic(5), "repair": Deterministic(10)},
            1 - 80 / TESTED_CYCLE,
        ),
    ],
)
def test_a_delay_lengthens_each_outage(options, expected):
    model = rg.compile(delayed(**options))
    assert model.unavailability() == pytest.approx(expected, rel=1e-6)
    assert_fits(model.estimate("unavailability", rtol=0.02, seed=1), expected)


def test_a_delay_takes_no_crew():
    # The stations of a closed network have a product form: lives and delays side by side, and one crew.
    weights = {
        (waiting, queued): 80.0 ** (3 - waiting - queued)
        / math.factorial(3 - waiting - queued)
        * 30.0**waiting
        / math.factorial(waiting)
        * 10.0**queued
        for waiting in range(4)
        for queued in range(4 - waiting)
    }
    down = sum(weight for state, weight in weights.items() if sum(state) > 1) / sum(weights.values())
    model = rg.compile(Assembly(rg.KOutOfN(2, delayed(count=3, delay=E(30))), crews=1))
    assert model.unavailability() == pytest.approx(down, rel=1e-9)
    assert_fits(model.estimate("unavailability", rtol=0.02, seed=1), down)


def test_a_delay_runs_while_the_line_is_stopped():
    line = rg.compile(Assembly(delayed(delay=Deterministic(30)), other(), stop_when_down=True))
    assert line.availability() == pytest.approx(1 / (1 + 40 / 80 + 10 / 90))


def test_a_delay_is_named_drawn_ranked_and_reported(tmp_path):
    model = rg.compile(Series(delayed(), other()))
    assert "a delayed" in model.states
    assert "a ready for repair" in model.diagram().source
    assert model.frequency("a ready for repair") == pytest.approx(0.01)
    assert model.importance()["birnbaum"].to_dict() == pytest.approx({"a": 0.9, "b": 0.8})
    assert model.sensitivity("availability")["elasticity"]["a ready for repair"] == pytest.approx(
        -0.1, rel=1e-5
    )
    rg.compile(delayed()).report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "delay before a repair: exponential, mean 10" in page
    assert "delay of a" in page


def test_a_delay_that_looks_mistyped_is_pointed_out():
    assert "the mean delay of 'a' takes 1e+05" in str(rg.compile(delayed(delay=E(1e5))).check())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delay": 24}, "delay: the law is the bare number 24"),
        ({"delay": E(-1)}, "delay: Exponential"),
        ({"repair": None}, "delay is the wait before a repair, but it has no repair"),
        (
            {"renewal": rg.GeometricRenewal(2, 1, 1)},
            "wait for its delay. Give the renewal a replacement_time",
        ),
    ],
)
def test_a_delay_without_a_meaning_is_refused(options, message):
    with pytest.raises(rg.ModelError, match=message):
        rg.compile(delayed(**options))


# Options that meet on one date.


def struck_on_its_test():
    unit = Component("a", life=E(1e12), repair=E(10), test=rg.ProofTest(60))
    return Assembly(unit, common_cause=[(Deterministic(60), [unit])])


def lasting(life, repair, **options):
    return Component("a", life=Deterministic(life), repair=Deterministic(repair), **options)


@pytest.mark.parametrize(
    ("declare", "t", "is_down"),
    [
        # The test comes first, so the failure stays hidden until the next.
        (struck_on_its_test, 100, True),
        (lambda: Parallel(rg.Subsystem("s", struck_on_its_test(), count=2)), 100, True),
        (lambda: lasting(60, 5, test=rg.ProofTest(60)), 100, True),
        # The replacement comes first: it forestalls a failure, and passes over a copy in repair.
        (lambda: lasting(60, 100, maintenance=rg.BlockReplacement(60)), 100, False),
        (lambda: lasting(50, 10, maintenance=rg.BlockReplacement(60, duration=Deterministic(5))), 62, False),
    ],
)
def test_calendars_come_first_on_their_date(declare, t, is_down):
    assert rg.compile(declare()).simulate(t, runs=50, seed=1).unavailability(t).value == is_down


def test_the_solver_puts_a_test_before_a_fixed_cause():
    assert rg.compile(struck_on_its_test()).unavailability(100) == pytest.approx(1)


def test_a_repair_of_no_length_is_over_before_a_replacement_of_its_date():
    planned = rg.BlockReplacement(60, duration=Deterministic(5))
    unit = Component("a", life=E(50), repair=Deterministic(0), test=rg.ProofTest(60), maintenance=planned)
    model = rg.compile(Assembly(unit, Component("b", life=E(1e12), repair=E(1)), crews=1))
    assert model.unavailability(62) == pytest.approx(1)
    assert model.simulate(62, runs=200, seed=1).unavailability(62).value == 1


def test_a_timed_renewal_goes_with_a_block_replacement():
    renewal = rg.GeometricRenewal(1, 1, 0, replacement_time=Deterministic(24))
    unit = Component("a", life=E(100), repair=E(10), maintenance=rg.BlockReplacement(100), renewal=renewal)
    # Replacing an exponential life changes nothing.
    assert rg.compile(unit).unavailability() == pytest.approx(24 / 124, rel=1e-6)


def test_an_instant_replacement_after_a_test_needs_no_crew():
    unit = Component(
        "a", life=E(100), repair=E(10), test=rg.ProofTest(60), renewal=rg.GeometricRenewal(1.4, 0.8, 1)
    )
    model = rg.compile(Assembly(Parallel(unit, Component("b", life=E(100), repair=E(10))), crews=1))
    # From the chain of tests/reference.
    assert model.unavailability(250.3) == pytest.approx(0.024404, abs=5e-7)
