"""Threads that share a model, and the warnings of threads that collect their own."""

import pickle
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import relgraph as rg
from relgraph._support.caching import cached_property
from relgraph._support.user_warnings import collecting, warn
from tests.support.assertions import close

# Only a deadlock waits so long.
PATIENCE = 60


@pytest.fixture
def restless():
    """Threads take turns so often that a race shows."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


def wearing_pair():
    life, repair = rg.Weibull(shape=2.2, scale=12_000), rg.LogNormal(mu=3.65, sigma=0.67)
    return rg.compile(
        rg.Assembly(rg.Parallel(rg.Component("pump", life=life, repair=repair, count=2)), crews=1)
    )


def test_threads_that_share_a_model_get_what_each_gets_alone(restless):
    times, model = [5000.0, 6000.0, 7000.0], wearing_pair()
    alone = wearing_pair().unavailability(times)
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(model.unavailability, times)) == close(alone, 2e-6)
    assert model.unavailability(times) == close(alone, 2e-6)


def test_threads_read_one_listing_of_states(restless):
    stock = rg.Stock(150, lead_time=rg.Exponential(mean=50))
    pump = rg.Component("pump", life=rg.Exponential(mean=1), repair=rg.Exponential(mean=1), spares=stock)
    system = rg.compile(pump)._system
    listing = system.listing
    with ThreadPoolExecutor(4) as threads:
        for working in threads.map(listing.seen_working, [pump] * 8):
            assert working.tolist() == ["pump down" not in name for name in system.structure.names]


def test_a_model_and_its_results_pickle_after_threads_have_used_them():
    model = rg.compile(rg.Component("pump", life=rg.Exponential(mean=90), repair=rg.Exponential(mean=10)))
    with ThreadPoolExecutor(2) as threads:
        life = threads.submit(model.time_to_failure).result()
        assert threads.submit(life.mean).result() == close(90)
    assert pickle.loads(pickle.dumps(model)).availability() == close(0.9)
    assert pickle.loads(pickle.dumps(life)).mean() == close(90)


def test_threads_work_out_a_cached_value_side_by_side_and_all_get_the_same():
    both = threading.Barrier(2, timeout=PATIENCE)

    class Holder:
        @cached_property
        def value(self):
            both.wait()
            return object()

    holder = Holder()
    with ThreadPoolExecutor(2) as threads:
        first, second = threads.map(lambda _: holder.value, range(2))
    assert first is second is holder.value


def test_a_sweep_leaves_the_filters_of_other_threads_in_force():
    inside, go = threading.Event(), threading.Event()

    def build(mean):
        inside.set()
        go.wait(PATIENCE)
        return rg.Component("a", life=rg.Exponential(mean=mean), repair=rg.Exponential(mean=1))

    with warnings.catch_warnings(action="error"), ThreadPoolExecutor(1) as thread:
        before, show = list(warnings.filters), warnings.showwarning
        sweep = thread.submit(rg.sweep, build, "availability", mean=[9.0])
        inside.wait(PATIENCE)
        try:
            with pytest.raises(rg.AccuracyWarning):
                warn("probe", rg.AccuracyWarning)
            warnings.filterwarnings("ignore", "added meanwhile")
        finally:
            go.set()
        assert sweep.result()["availability"].tolist() == close([0.9])
        assert warnings.filters[0][1].pattern == "added meanwhile"
        assert (warnings.filters[1:], warnings.showwarning) == (before, show)


def test_a_thread_collects_foreign_warnings_and_obeys_filters_that_are_set_inside():
    with warnings.catch_warnings(action="error"), collecting() as caught:
        np.log(np.zeros(1))
        with warnings.catch_warnings(action="ignore"):
            warn("hidden")
        assert pickle.loads(pickle.dumps(warnings.filters))[0][1].match("anything") is None
    assert [category for category, _ in caught] == [RuntimeWarning]
