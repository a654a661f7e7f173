"""Time-dependent rewards of large chains, against their small independent parts and closed forms."""

import functools

import numpy as np
import pytest
from scipy import sparse, stats

import relgraph as rg
from relgraph.numerics.propagator import Propagator
from relgraph.solvers.ctmc import transient
from relgraph.solvers.solution import Accuracy, Mode
from tests.support import chains
from tests.support.chains import independent, queue

SMALL = Accuracy(1e-8, 1e-6)


def first(size):
    return np.eye(1, size)[0]


def with_bystander(rates, reward, bystander, t, mode):
    """A chain solved beside an independent one, and the exact values from the chain alone."""
    whole, _ = independent((rates, np.ones(1)), bystander)
    rewards = np.repeat(reward, len(bystander[1]))[:, None]
    found = transient.transient(whole, first(len(rewards)), rewards, t, SMALL, mode)
    alone, start = Propagator(rates.toarray()), first(len(reward))
    if mode is Mode.RATE:
        return found, alone.at(start, t) @ reward[:, None]
    return found, alone.integral(start, t, reward[:, None]) / (t[:, None] if mode is Mode.AVERAGE else 1)


def down_chances(failures, repairs, t):
    """Of independent units that start new, with a row for each time."""
    return -np.expm1(-np.outer(t, failures + repairs)) * failures / (failures + repairs)


def assert_kept_promise(found, exact):
    assert (np.abs(found.values - exact) <= found.error + 1e-11 * exact + 1e-200).all()
    assert (found.error <= SMALL.allowed(found.values)).all()


@pytest.mark.parametrize("mode", Mode)
def test_a_tiny_reward_keeps_its_digits_until_long_after_settling(mode):
    t = np.geomspace(1e-3, 1e9, 40)
    found, exact = with_bystander(queue(7, 1e-4, 1)[0], np.eye(7)[6], chains.well_mixed(300, 1), t, mode)
    assert_kept_promise(found, exact)
    assert "settled" in found.method


@pytest.mark.parametrize("mode", Mode)
@pytest.mark.parametrize("failure", [1e-2, 1e-7])
@pytest.mark.parametrize("reward", [[0, 0, 0, 1.0], [1.0, 1, 1, 0]])
def test_quasi_stationary_decay_is_followed_to_any_time(mode, failure, reward):
    rates = sparse.diags_array([[failure] * 3, [1.0, 1.0, 0.0]], offsets=[1, -1], format="csr")
    bystander = chains.well_mixed(600, 1)[0]
    whole = sparse.csr_array(independent((rates, np.ones(1)), (bystander, np.ones(1)))[0])
    whole = sparse.csr_array(sparse.diags_array((np.arange(2400) < 1800) * 1.0) @ whole)
    whole.eliminate_zeros()
    t, reward = np.geomspace(1, 1e7, 15), np.array(reward)
    found = transient.transient(whole, first(2400), np.repeat(reward, 600)[:, None], t, SMALL, mode)
    assert_kept_promise(found, transient.transient(rates, first(4), reward[:, None], t, SMALL, mode).values)
    assert "settled" in found.method


@pytest.mark.parametrize("mode", [Mode.RATE, Mode.AVERAGE])
def test_a_stiff_band_that_mixes_slowly_is_solved(mode):
    t = np.array([1e-2, 1e4, 1e6])
    found, exact = with_bystander(queue(100, 1e-5, 1e-6)[0], np.eye(100)[8], queue(8, 1e3, 1e2), t, mode)
    assert_kept_promise(found, exact)
    assert "implicit" in found.method


def test_long_steps_do_not_smooth_an_oscillation_away_in_silence(monkeypatch):
    monkeypatch.setattr(transient, "_MOST_SECONDS", 1.0)
    monkeypatch.setattr(transient, "_MOST_DENSE_STATES", 0)
    ring = chains.ring(np.full(400, 1e-2))[0]
    found, exact = with_bystander(ring, first(400), queue(2, 1e2, 1e2), np.array([1e6]), Mode.RATE)
    assert abs(exact[0, 0] - 1 / 400) > 1e-4
    assert abs(found.values - exact) <= found.error


def test_a_time_out_of_reach_gets_an_honest_error(monkeypatch):
    monkeypatch.setattr(transient, "_MOST_SECONDS", 0.0)
    slow, t = queue(2, 1e-9, 1e-9)[0], np.array([1e9])
    found, exact = with_bystander(slow, np.eye(2)[1], chains.well_mixed(1000, 1), t, Mode.RATE)
    assert 1e-3 < abs(found.values - exact) <= found.error


def test_all_state_probabilities_are_products_for_independent_units():
    failures, repairs, t = np.linspace(1e-3, 2e-3, 11), np.linspace(0.5, 2, 11), np.array([0, 0.5, 20, 1e6])
    found = transient.transient(chains.units(failures, repairs)[0], first(2048), None, t, Accuracy(1e-8))
    down = down_chances(failures, repairs, t)
    exact = [functools.reduce(np.kron, np.column_stack([1 - row, row])) for row in down]
    assert np.abs(found.values - exact).sum(axis=1).max() < 1e-8
    assert found.error.sum(axis=1).max() < 1e-8


def test_both_tails_of_a_long_erlang_keep_their_digits():
    rates = sparse.diags_array(np.ones(3000), offsets=1, shape=(3001, 3001))
    model, t = rg.compile(rg.from_generator(rates, up=np.arange(3001) < 3000)), np.array([2200, 3000, 3900])
    assert model.unreliability(t) == pytest.approx(stats.gamma(3000).cdf(t), rel=1e-6, abs=0)
    assert model.hazard(t) == pytest.approx(
        stats.gamma(3000).pdf(t) / stats.gamma(3000).sf(t), rel=1e-6, abs=0
    )


def test_the_plant_has_its_known_values():
    rates, up = chains.plant_rates(14, 3)
    found = rg.compile(rg.from_generator(rates, up=up)).unavailability
    assert found(100) == pytest.approx(1.85860518617e-05, rel=1e-8, abs=0)
    assert found(8760) == pytest.approx(1.879586319216e-05, rel=1e-8, abs=0)


@pytest.mark.parametrize("rarity", [1, 1e-3])
def test_the_chebyshev_series_keeps_the_digits_of_a_rare_failure(rarity):
    failures, repairs, t = rarity * np.linspace(1e-2, 2e-2, 11), np.geomspace(0.02, 5, 11), np.array([20, 90])
    three_down = (np.arange(2048) % 8 == 7)[:, None] * 1.0
    found = transient.transient(chains.units(failures, repairs)[0], first(2048), three_down, t, SMALL)
    assert_kept_promise(found, down_chances(failures, repairs, t)[:, -3:].prod(axis=1, keepdims=True))
    assert found.method == "Chebyshev series"


@pytest.mark.parametrize("mode", Mode)
@pytest.mark.parametrize("seed", range(4))
def test_the_chebyshev_series_is_right_or_gives_way_on_any_chain(mode, seed):
    random = np.random.default_rng(seed)
    rates = chains.well_mixed(12, seed, cycles=1 + seed)[0]
    rates.data *= 10 ** random.uniform(-4, 0, rates.nnz)
    found, exact = with_bystander(rates, np.eye(12)[5], queue(150, 0.01, 2), np.array([30, 400.0]), mode)
    assert_kept_promise(found, exact)


@pytest.mark.parametrize("mode", Mode)
def test_a_stiff_chain_with_lasting_faults_is_solved_a_class_at_a_time(mode):
    wear = sparse.diags_array(np.full(59, 1e-5), offsets=1, shape=(60, 60), format="csr")
    fast = chains.well_mixed(30, 1)
    found, exact = with_bystander(wear, np.arange(60) // 30 * 1.0, fast, np.array([1e6, 4e6]), mode)
    assert_kept_promise(found, exact)
    assert found.method == "implicit steps"


def test_a_million_times_are_interpolated_within_the_promise():
    """300 independent units, counted. The number that are down is binomial."""
    rates = chains.birth_death(0.01 * np.arange(300, 0, -1), 0.2 * np.arange(1, 301))[0]
    t = np.linspace(0, 400, 1_000_000)
    curve = rg.compile(rg.from_generator(rates, up=np.arange(301) < 20)).curve("unavailability", t)
    sample = np.append(np.arange(500), np.arange(500, len(t), 997))
    exact = stats.binom.sf(19, 300, down_chances(np.array([0.01]), 0.2, t[sample])[:, 0])
    assert (np.abs(curve.values[sample] - exact) <= curve.error[sample] + 1e-13 * exact).all()
    assert curve.values[sample] == pytest.approx(exact, rel=1e-9, abs=0)
    assert "interpolation" in curve.method


def test_interpolation_misses_no_narrow_peak():
    rates, t = sparse.diags_array(np.ones(2000), offsets=1, shape=(2001, 2001)), np.linspace(0, 9000, 30_000)
    found = transient.transient(rates.tocsr(), first(2001), np.eye(2001, 1, -1900), t, Accuracy(1e-8))
    assert found.values[:, 0] == pytest.approx(stats.poisson.pmf(1900, t), abs=1e-11)


def test_the_far_end_of_a_long_chain_is_left_out_while_it_cannot_be_reached():
    """With a repairer for each failure, the number that are down is Poisson."""
    size, t = 50_000, np.array([0.3, 1000])
    rates = chains.birth_death(np.full(size - 1, 2.0), np.arange(1.0, size))[0]
    model = rg.compile(rg.from_generator(rates, up=np.arange(size) < 40))
    assert model.unavailability(t) == pytest.approx(stats.poisson.sf(39, -2 * np.expm1(-t)), rel=1e-8, abs=0)
