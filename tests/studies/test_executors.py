"""Sweeps and simulations on executors, and their progress bar."""

import io
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import types
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import pytest
from scipy import stats

import relgraph as rg
from relgraph import Exponential, State, System, Transition, Weibull
from relgraph.errors import ArgumentError
from tests.support.log_samples import read


def local_build():
    """A function and a class that plain pickle cannot send."""

    def build(scale):
        class Unit(System):
            up, down = State(up=True), State(up=False, cost=1)
            wear = Transition(
                up, {down: lambda t: t / (1 + t), up: lambda t: 1 / (1 + t)}, Weibull(shape=2, scale=scale)
            )
            fix = Transition(down, up, Exponential(rate=1))

        return Unit

    return build


def simulated(executor):
    sim = rg.compile(local_build()(2)).simulate(5, runs=25_000, seed=1, executor=executor)
    return sim.mean_availability(), sim.reliability(2), sim.expected_cost([1, 3], discount=0.1)


def assert_same_as_serial(executor):
    def doubtful(model):
        if model.mttf() > 4:
            warnings.warn("rough", rg.AccuracyWarning, stacklevel=1)
        return model.availability()

    tables = []
    for used in (None, executor):
        with pytest.warns(UserWarning, match="rough|failed") as caught:
            tables.append(rg.sweep(local_build(), doubtful, scale=[1, -1, 9], executor=used))
        assert [str(w.message) for w in caught if w.category is rg.AccuracyWarning] == ["At scale=9: rough"]
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert simulated(executor) == simulated(None)
    life = rg.fit(read("time\n2\n3\n5\n", duration="time")).laws["up", "down"]
    tables = [
        rg.propagate(
            lambda life, mean: rg.Component("pump", life=life, repair=Exponential(mean=mean)),
            "availability",
            runs=4,
            seed=1,
            executor=used,
            life=life,
            mean=stats.uniform(1, 2),
        )
        for used in (None, executor)
    ]
    pd.testing.assert_frame_equal(*tables, check_exact=True)


def dying_once(marker):
    """A function that ends the first worker to call it."""
    home = os.getpid()

    def die():
        if os.getpid() != home and not marker.exists():
            marker.touch()
            os._exit(1)
        return 0.0

    return die


def assert_survives_lost_workers(sweep_executor, simulation_executor, folder):
    in_sweep, in_run, build = dying_once(folder / "sweep"), dying_once(folder / "run"), local_build()
    tables = [
        rg.sweep(lambda scale: build(scale + in_sweep()), "mttf", scale=[1, 2, 3], executor=executor)
        for executor in (None, sweep_executor)
    ]
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    wear = Transition("up", {"down": lambda t: 0 * t + 0.5 + in_run(), "up": 0.5}, Weibull(shape=2, scale=1))
    model = rg.compile(System(State("up", up=True), State("down", up=False), wear))
    serial, parallel = (
        model.simulate(2, runs=25_000, seed=1, executor=e) for e in (None, simulation_executor)
    )
    assert parallel.mean_availability() == serial.mean_availability()
    assert sorted(path.name for path in folder.iterdir()) == ["run", "sweep"]


@pytest.mark.parametrize(
    "make",
    [
        lambda: ThreadPoolExecutor(3),
        lambda: ProcessPoolExecutor(2),
        lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
    ],
    ids=["threads", "processes", "spawn"],
)
def test_pools_give_the_serial_results(make):
    with make() as executor:
        assert_same_as_serial(executor)


def test_broken_process_pool_is_finished_elsewhere(tmp_path):
    with ProcessPoolExecutor(2) as a, ProcessPoolExecutor(2) as b, pytest.warns(UserWarning, match="lost"):
        assert_survives_lost_workers(a, b, tmp_path)


def test_point_that_always_kills_its_worker_fails_alone():
    def build(rate):
        return os._exit(1) if rate == 2 else rg.from_generator([[-rate, rate], [1, -1]], up=[True, False])

    with (
        ProcessPoolExecutor(2) as executor,
        pytest.warns(UserWarning, match="lost|rate=2: BrokenProcessPool"),
    ):
        table = rg.sweep(build, "mttf", rate=[1, 2, 4], executor=executor)
    assert table["mttf"].fillna(-1).tolist() == pytest.approx([1, -1, 0.25])


def test_dask_gives_the_serial_results_also_when_workers_are_lost(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same_as_serial(client.get_executor())
        assert_survives_lost_workers(client.get_executor(), client.get_executor(), tmp_path)
        with pytest.raises(ArgumentError, match=r"client\.get_executor"):
            simulated(client)
        sim = rg.compile(local_build()(2)).simulate(5, runs=25_000, seed=1, executor=client.get_executor())
    assert sim.expected_cost([1, 3], discount=0.1) == simulated(None)[2]


def test_simulation_outlives_its_executor():
    with ThreadPoolExecutor(2) as executor:
        sim = rg.compile(local_build()(2)).simulate(5, runs=25_000, seed=1, executor=executor)
    assert sim.expected_cost([1, 3], discount=0.1) == simulated(None)[2]
    with pytest.raises(ArgumentError, match="takes no work"):
        simulated(executor)


def test_work_that_cannot_travel_is_refused():
    lock = threading.Lock()
    with ProcessPoolExecutor(1) as executor, pytest.raises(ArgumentError, match="cannot be sent"):
        rg.sweep(lambda scale: lock and local_build()(scale), "mttf", scale=[1], executor=executor)


ENDLESS = """
import concurrent.futures, multiprocessing, signal
import relgraph as rg

def share(t):
    if multiprocessing.parent_process() and not said:
        said.append(print("under way", flush=True))
    return 0 * t + 0.5

said = []
signal.signal(signal.SIGINT, signal.default_int_handler)

class Unit(rg.System):
    up, down = rg.State(up=True), rg.State(up=False)
    wear = rg.Transition(up, {down: share, up: 0.5}, rg.Weibull(shape=2, scale=1))
    fix = rg.Transition(down, up, rg.Exponential(rate=1))

with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
    rg.compile(Unit).simulate(1e9, max_jumps=float("inf"), executor=pool)
"""


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_interrupt_stops_a_script_and_its_workers():
    command = [sys.executable, "-c", ENDLESS]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, **pipes, text=True, start_new_session=True) as script:
        try:
            assert script.stdout.readline() == "under way\n"
            script.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in script.communicate(timeout=120)[1]
        finally:
            if script.poll() is None:
                os.killpg(script.pid, signal.SIGKILL)


@pytest.mark.parametrize("place", ["terminal", "notebook", "file"])
def test_progress_shows_only_where_someone_watches(place, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: place == "terminal"
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr("relgraph._support.progress._SECONDS_BEFORE_SHOWING", 0)
    if place == "notebook":

        def display(data, **_):
            stream.write("\r" + data["text/plain"])
            return types.SimpleNamespace(update=display)

        shell, module = types.SimpleNamespace(kernel=object()), types.SimpleNamespace(display=display)
        ipython = types.SimpleNamespace(get_ipython=lambda: shell, display=module)
        monkeypatch.setitem(sys.modules, "IPython", ipython)
    rg.sweep(local_build(), lambda model: model.simulate(1, runs=9).availability(), scale=[1, 2])
    assert ("Sweeping" in stream.getvalue()) == (place != "file")
    assert "Simulating" not in stream.getvalue()
    assert stream.getvalue().rpartition("\r")[2] == ""
