"""The event loop: its source against its machine code, the primitives of its rules, and its cache."""

import math
import sys
import textwrap

import attrs
import numpy as np
import pytest
from scipy import stats

import relgraph as rg
from relgraph import Assembly, Component, Deterministic, Exponential, LogNormal, Parallel, Weibull
from relgraph.assembly.runtime import tables as t
from relgraph.query import DEFAULT_START
from relgraph.simulation.estimation import sampling
from relgraph.simulation.event_loop import records as r
from relgraph.simulation.event_loop.jobs import Job
from relgraph.simulation.event_loop.machine_code import cache, library
from relgraph.simulation.event_loop.machine_code.translation import Program
from relgraph.simulation.event_loop.simulator import Simulator
from relgraph.simulation.subjects.subject import Subject
from tests.support.simulated_models import random_ring
from tests.support.stiff_plants import stiff_plant

WEAR, REPAIR = Weibull(shape=2, scale=100), LogNormal(mu=2, sigma=0.5)


def busy_plant():
    """Each rule of the runtime has something to do in it."""
    stock, planned = rg.Stock(1, lead_time=REPAIR, cost=3), rg.AgeReplacement(70, duration=Deterministic(2.1))
    pumps = Component("pump", life=WEAR, repair=REPAIR, count=3, spares=stock, capacity=5, cost=7)
    fans = Component("fan", life=WEAR, repair=REPAIR, count=2, maintenance=planned)
    valve = Component(
        "valve",
        life=Exponential(mean=300),
        repair=REPAIR,
        test=rg.ProofTest(45, coverage=0.7, full_every=135),
    )
    standby = rg.Standby(pumps, dormant=Weibull(shape=3, scale=400), switch=0.9, keeps_age=False)
    parts = standby, Parallel(fans), Parallel(valve, rg.Event("bypass shut", probability=0.3))
    options = {"discipline": "preemptive", "stop_when_down": True, "down_cost": 2}
    return Assembly(parts, crews=2, common_cause=[(Exponential(mean=500), [fans])], **options)


def compiled_and_not(monkeypatch, work):
    compiled = work()
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    return compiled, work()


@pytest.mark.parametrize("source", [busy_plant(), random_ring(3, clocks=True, fixed=True)])
def test_histories_are_the_same_uncompiled(monkeypatch, source):
    def work():
        runs = rg.compile(source).simulate(300, runs=20, seed=1)
        return runs.mean_unavailability(), runs.expected_cost(), runs.reliability(50)

    compiled, interpreted = compiled_and_not(monkeypatch, work)
    assert compiled == interpreted
    assert compiled[0].value > 0


@pytest.mark.parametrize(
    ("source", "question"),
    [
        (busy_plant(), ("expected_cost", 200)),
        (busy_plant(), ("unavailability", 100)),
        (stiff_plant(14)[0], ("mean_unavailability", 2000)),
        (Parallel(Component("pump", life=WEAR, repair=REPAIR, count=3)), ("hazard", 40)),
        (Component("pump", life=WEAR), ("reliability", 250)),
    ],
)
def test_each_call_of_an_estimate_is_the_same_uncompiled(monkeypatch, source, question):
    """The first work of each call is replayed, as all of it would take minutes."""
    calls, run = [], Simulator.run
    monkeypatch.setattr(sampling, "_MOST_PLAIN_WORK", 0)
    monkeypatch.setattr(Simulator, "run", lambda *call: calls.append(call) or run(*call))
    rg.compile(source).estimate(*question, rtol=0.3, seed=1)
    branching = [call for call in calls if call[1].branches]
    assert branching

    def work():
        return [
            run(simulator, attrs.evolve(job, most_work=2500), *rest).rows
            for simulator, job, *rest in branching[-3:]
        ]

    for compiled, interpreted in zip(*compiled_and_not(monkeypatch, work), strict=True):
        np.testing.assert_allclose(compiled, interpreted, rtol=1e-12)


def test_uncompiled_rules_check_their_indices(monkeypatch):
    tables = tables_of(Component("pump", life=WEAR, repair=REPAIR))
    tables.units[0].node = -1
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    with pytest.raises(IndexError, match=r"works\[-1\]"):
        Simulator(tables).run(Job(grid=np.array([500.0])), 1, 1, 1, ())


def tables_of(source):
    return Subject(rg.compile(source)._system, DEFAULT_START).tables


def assert_mean(tables, job, channel, exact):
    rows = Simulator(tables).run(job, 64, 500, 1, ()).until(channel)[:, -1]
    assert abs(rows.mean() - exact) < 4 * stats.sem(rows)
    assert stats.sem(rows) < 0.01 * exact


def test_a_block_signals_its_partner():
    """Each of a pair fails the other, so the first failure ends both."""
    tables = tables_of(Parallel(Component("a", life=WEAR), Component("b", life=WEAR)))
    for unit, partner in ((0, 1), (1, 0)):
        mode = tables.units[unit].first_mode
        struck = tables.response(mode, t.STRIKE)
        responses = [struck if signal == t.BLOCK_FAILED else -1 for signal in range(t.SIGNALS)]
        tables.modes[mode].first_response = tables.linked(responses)[0]
        tables.add_trigger(tables.units[partner].node, t.BLOCK_FAILED, [unit])
    exact = 1 - stats.weibull_min(2, scale=100).sf(70) ** 2
    assert_mean(tables, Job(grid=np.array([70.0]), absorbs=r.AT_FAILURE), r.ENDED, exact)


def test_what_cannot_be_compiled_is_named_with_its_line(tmp_path, monkeypatch):
    source = """
        def rule(p: object) -> None:
            total = 0
            total = 0.5
    """
    (tmp_path / "faulty_rule.py").write_text(textwrap.dedent(source))
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(SyntaxError, match="cannot be compiled") as error:
        Program(r.FIELDS, r.SINGLE, (), {}, ()).add_entry("rule", __import__("faulty_rule").rule)
    assert (error.value.lineno, error.value.text) == (4, "total = 0.5")


def test_machine_code_is_kept_where_it_can_be_and_never_read_damaged(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    # No folder can be made within a file, whoever asks.
    monkeypatch.setattr(cache, "__file__", str(tmp_path / "file" / "cache.py"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    cache.write("code.o", b"instructions")
    assert cache.read("code.o") == b"instructions"
    kept = tmp_path / "user" / "relgraph" / "code.o"
    kept.write_bytes(kept.read_bytes()[:-1])
    assert cache.read("code.o") is None


@pytest.mark.skipif(sys.platform == "win32", reason="It has no user ids.")
def test_a_temporary_folder_serves_only_if_it_is_private(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(cache, "__file__", str(tmp_path / "file" / "cache.py"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    monkeypatch.setattr(cache.tempfile, "gettempdir", lambda: str(tmp_path))
    cache.write("code.o", b"instructions")
    assert cache.read("code.o") == b"instructions"
    next(tmp_path.glob("relgraph-*")).chmod(0o777)
    assert cache.read("code.o") is None


def test_a_terminal_is_told_of_the_compilation(monkeypatch, capsys):
    library.compiled_loop()
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(cache, "read", lambda name: None)
    monkeypatch.setattr(library, "_compiled", lambda machine: math.sqrt(-1))
    with pytest.raises(ValueError, match="domain"):
        library._loaded.__wrapped__()
    assert "Compiling the simulator" in capsys.readouterr().err
