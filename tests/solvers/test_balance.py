"""Long runs and mean times of large chains, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import relgraph as rg
from relgraph.numerics import compressed
from relgraph.solvers.stationary import aggregation, balance, gauss_seidel
from tests.support import chains
from tests.support.chains import independent, joined, queue, two_wells, well_mixed, worst_error

HARD = {
    "no drift": lambda: queue(100_000, 1, 1),
    "drift up": lambda: queue(100_000, 2, 1),
    "drift down": lambda: queue(100_000, 1, 2),
    "small, past the range of floats": lambda: queue(400, 100, 1),
    "barrier past the range of floats": lambda: two_wells(20_001, 0.5),
    "ring": lambda: chains.ring(np.geomspace(1e-6, 1e3, 50_000)),
    "grid": lambda: independent(queue(80, 1, 1.01), queue(80, 1, 1)),
    "grid with an improbable first state": lambda: independent(queue(60, 1e6, 1), queue(60, 1, 1e4)),
    "wide barrier past the range of floats": lambda: independent(two_wells(801, 0.1), queue(5, 1, 1)),
    "periodic": lambda: independent(*[chains.ring(np.ones(8))] * 4),
    "well mixed": lambda: well_mixed(20_000, 1),
    "clusters at 1e-9": lambda: joined([well_mixed(8000, 1), well_mixed(8000, 2)], 1e-9, 3e-9),
    "clusters at 1e-14": lambda: joined([well_mixed(8000, 1), well_mixed(8000, 2)], 1e-14, 3e-14),
    "improbable path": lambda: joined([well_mixed(8000, 1), two_wells(201, 0.3), well_mixed(8000, 2)], 1, 1),
    "many time scales": lambda: chains.units(np.geomspace(1e-9, 1, 14), np.geomspace(3e-9, 3, 14)),
    "rare failures": lambda: chains.units(np.geomspace(1e-9, 1e-5, 13), np.geomspace(1e-3, 1e3, 13)),
}


def model_of(rates, up, **options):
    return rg.compile(rg.from_generator(rates, up=up, **options))


@pytest.mark.parametrize("name", HARD)
def test_every_share_has_nine_digits_and_an_honest_error(name):
    rates, exact = HARD[name]()
    found, error = balance.stationary(rates)
    assert worst_error(found, exact) <= error + 1e-13
    assert error < 1e-9


def test_sweeps_do_not_vouch_for_a_split_that_they_cannot_see():
    rates, _ = joined([well_mixed(2000, 1), well_mixed(2000, 2)], 1e-14, 3e-14)
    assert all(shares.scaled()[1] > 1e-3 for shares in gauss_seidel.attempts(rates))


def test_aggregation_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(aggregation, "_MOST_CYCLES", 2)
    rates, exact = independent(queue(50, 1, 1.1), queue(50, 1, 1))
    leaving = rates.sum(axis=1)
    found, error = aggregation.stationary(sparse.diags_array(1 / leaving) @ rates).scaled()
    assert 1e-9 < min(worst_error(found, exact * leaving / (exact @ leaving)), 1) <= error


def test_a_split_that_no_method_resolves_is_warned_about(monkeypatch):
    monkeypatch.setattr(balance, "_MOST_WIDE_LINKS", 0)
    rates, exact = independent(two_wells(801, 0.1), queue(5, 1, 1))
    with pytest.warns(rg.AccuracyWarning):
        model_of(rates, np.arange(len(exact)) < len(exact) // 2).unavailability()


@pytest.mark.parametrize(("size", "ratio"), [(23, 10.0), (2000, 1.025), (50_000, 1.0)])
def test_mttf_of_a_long_climb_is_the_sum_over_its_steps(size, ratio):
    exact = np.cumsum(ratio ** np.arange(size)).sum()
    model = model_of(queue(size + 1, 1, ratio)[0], np.arange(size + 1) < size)
    assert model.mttf() == pytest.approx(exact, rel=1e-9)


def test_failure_stays_certain_when_the_mttf_overflows():
    model = model_of(queue(5001, 1, 2)[0], np.arange(5001) < 5000)
    assert model.unreliability(np.inf) == pytest.approx(1, rel=1e-9)
    assert model.mttf() == np.inf


def test_the_plant_has_its_known_values():
    model = model_of(*chains.plant_rates(16, 5))
    assert model.unavailability() == pytest.approx(4.238352570715e-07, rel=1e-10, abs=0)
    assert model.mttf() == pytest.approx(19124973.703, rel=1e-10)


@pytest.mark.parametrize(("stages", "inner"), [(200_000, 1), (20_000, 3), (30, 40)])
def test_time_through_many_transient_classes_adds_up(stages, inner):
    speeds = np.linspace(1, 2, stages)
    ageing = sparse.diags_array(speeds, offsets=1, shape=(stages + 1, stages + 1), format="csr")
    rates, _ = independent((ageing, np.ones(1)), queue(inner, 1e3, 2e3)) if inner > 1 else (ageing, None)
    model = model_of(rates, np.arange(rates.shape[0]) < stages * inner)
    assert model.mttf() == pytest.approx((1 / speeds).sum(), rel=1e-9)


def test_many_closed_classes_each_keep_their_own_balance():
    count = 20_000
    failures = np.linspace(1e-9, 1, count)
    pairs = sparse.diags_array(
        [np.kron(failures, [1, 0])[:-1], np.tile([1.0, 0], count)[:-1]], offsets=[1, -1], format="csr"
    )
    large, shares = queue(100, 1, 2)
    rates = sparse.block_diag([pairs, large], format="csr")
    label = np.append(np.repeat(np.arange(count), 2), np.full(100, count))
    exact = np.append((np.column_stack([np.ones(count), failures]) / (1 + failures[:, None])).ravel(), shares)
    assert worst_error(balance.stationary_by_class(rates, label)[0], exact) < 1e-12


@given(st.integers(0, 10**6), st.integers(2, 900), st.floats(0.5, 4))
def test_visits_to_a_random_chain_agree_with_plain_elimination(seed, size, degree):
    random = np.random.default_rng(seed)
    weights = sparse.random_array((size, size), density=min(degree / size, 1), rng=random).toarray()
    np.fill_diagonal(weights, 0)
    exits = random.uniform(0.01, 1, size)
    start = random.random(size) * (random.random(size) < 0.3)
    exact = np.linalg.solve((np.diag(weights.sum(axis=1) + exits) - weights).T, start)
    found, error = balance.visits(sparse.csr_array(weights), exits, start)
    assert found == pytest.approx(exact, rel=1e-9, abs=1e-14)
    assert error < 1e-9


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_mttf_of_a_long_acyclic_chain_whatever_its_index_type(index_type):
    states = np.arange(599, dtype=index_type)
    rates = sparse.csr_array((states + 1.0, (states, states + 1)), shape=(600, 600))
    expected = sum(1 / k for k in range(1, 600))
    assert rg.compile(rg.from_generator(rates, up=range(599))).mttf() == pytest.approx(expected, rel=1e-9)


def test_sweeps_do_not_depend_on_how_the_states_are_numbered():
    rates, exact = chains.units(np.geomspace(1e-6, 1e-2, 11), np.geomspace(0.1, 10, 11))
    order = np.random.default_rng(1).permutation(len(exact))
    found, error = next(gauss_seidel.attempts(rates[order][:, order])).scaled()
    assert worst_error(found, exact[order]) <= error + 1e-13 < 1e-9


def test_the_solvers_do_without_scipy_s_private_product(monkeypatch):
    monkeypatch.setattr(compressed, "_row_by_row_product", lambda: None)
    rates, exact = well_mixed(600, 1)
    assert worst_error(next(gauss_seidel.attempts(rates)).scaled()[0], exact) < 1e-10
    stages = sparse.diags_array(np.arange(1.0, 600), offsets=1, shape=(600, 600))
    assert model_of(stages, range(599)).mttf() == pytest.approx((1 / np.arange(1, 600)).sum(), rel=1e-12)


def test_a_large_chain_with_a_state_that_is_never_entered_is_not_taken_for_irreducible():
    rates, up = chains.plant_rates(14, 3)
    assert balance.stationary_if_plainly_irreducible(rates) is not None
    entered = sparse.csr_array(rates @ sparse.diags_array(1.0 * (np.arange(len(up)) < len(up) - 1)))
    entered.eliminate_zeros()
    entered.sort_indices()
    assert balance.stationary_if_plainly_irreducible(entered) is None
