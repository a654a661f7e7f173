"""Systems given as matrices, and the kernel matrices that a model gives back."""

import math

import numpy as np
import pytest
from scipy import sparse, stats

import relgraph as rg
from relgraph import Deterministic, Exponential, Gamma, LogNormal, Uniform, Weibull
from tests.support.models import model, parallel_one_crew, unit

Q = np.array([[-0.02, 0.02, 0], [0.5, -0.51, 0.01], [0, 0.5, -0.5]])


@pytest.mark.parametrize("matrix", [Q, Q.tolist(), sparse.coo_matrix(Q), Q - np.diag(Q.diagonal())])
@pytest.mark.parametrize("up", [[True, True, False], [0, 1], {"0", "1"}])
def test_a_generator_gives_the_textbook_mttf(matrix, up):
    pair = rg.compile(rg.from_generator(matrix, up=up))
    assert pair.mttf() == pytest.approx((3 * 0.01 + 0.5) / (2 * 0.01**2))
    assert pair.kernel.generator() == pytest.approx(Q)
    assert rg.compile(pair.graph).mttf() == pytest.approx(pair.mttf())


@pytest.mark.parametrize("initial", ["z", {"z": 1}, [0, 0, 1]])
def test_states_and_initial_are_given_by_name(initial):
    assert rg.compile(rg.from_generator(Q, up=["x"], states="xyz", initial=initial)).mttf() == 0


@pytest.mark.parametrize(
    ("matrix", "up", "message"),
    [
        (Q.T, [0], r"row of Q sums to.*Q\.T"),
        (-Q, [0], "from '0' to '1' is -0.02"),
        (Q[:2], [0], r"shape \(2, 3\)"),
        (Q, [1, 1, 0], "mask"),
        (Q, [7], "7, which is no state"),
    ],
)
def test_a_bad_generator_is_refused(matrix, up, message):
    with pytest.raises(rg.ModelError, match=message):
        rg.from_generator(matrix, up=up)


def test_jump_probabilities_take_a_law_per_state_or_per_pair():
    P, life = [[0, 0.25, 0.75], [1, 0, 0], [1, 0, 0]], Deterministic(8)
    per_state = rg.from_matrices(P, [life, Uniform(0, 8), Exponential(mean=4 / 3)], up=[0])
    pairs = {(0, 1): Deterministic(2), (0, 2): Deterministic(10), 1: Deterministic(2), 2: Deterministic(2)}
    nested = [[None, life, life], [Deterministic(2), None, None], [Deterministic(2), None, None]]
    for declared in (per_state, rg.from_matrices(P, pairs, up=[0]), rg.from_matrices(P, nested, up=[0])):
        assert rg.compile(declared).availability() == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("functions", "twin"),
    [
        (
            {("a", "b"): lambda t: 1 - np.exp(-((t / 100) ** 0.5)), ("b", "a"): stats.lognorm(1).cdf},
            unit(Weibull(shape=0.5, scale=100), LogNormal(mu=0, sigma=1)),
        ),
        (
            {
                ("a", "b"): lambda t: 1 - (1 + t / 7) * math.exp(-t / 7),
                ("b", "a"): lambda t: np.clip((t - 2) / 8, 0, 1),
            },
            unit(Gamma(shape=2, scale=7), Uniform(2, 10)),
        ),
        (
            {
                ("a", "b"): lambda t: 1 - math.exp(-min(t, 50) / 100),
                ("a", "a"): lambda t: math.exp(-0.5) * (t >= 50),
                ("b", "a"): lambda t: t > 3.7,
            },
            unit(Exponential(rate=0.01), Deterministic(3.7)),
        ),
    ],
)
def test_kernel_functions_give_what_their_laws_give(functions, twin):
    given, t = rg.compile(rg.from_kernel(functions, up=["a"])), [1, 3.7, 50, 400]
    assert (given.mttf(), given.mdt()) == pytest.approx((twin.mttf(), twin.mdt()), rel=1e-10)
    assert given.unavailability(t) == pytest.approx(twin.unavailability(t), rel=1e-7)


def test_a_kernel_function_whose_tail_rounds_away_is_not_trusted():
    with pytest.warns(rg.AccuracyWarning, match="mttf"):
        mttf = rg.compile(rg.from_kernel({(0, 1): lambda t: 1 - (1 + t) ** -2}, up=[0])).mttf()
    assert mttf == pytest.approx(1, rel=1e-7)


def test_a_density_is_no_kernel_function():
    with pytest.raises(rg.ModelError, match="never falls"):
        rg.from_kernel({(0, 1): lambda t: np.exp(-t)}, up=[0])


def test_the_kernel_of_a_race_has_its_closed_form():
    kernel = model(
        "a+ b+ c-", ("a", "b", Deterministic(2)), ("a", "c", Exponential(rate=0.5)), ("b", "a", Uniform(0, 1))
    ).kernel
    survives = math.exp(-1)
    assert pytest.approx(np.array([[0, survives, 1 - survives], [1, 0, 0], [0, 0, 0]])) == kernel.P
    assert kernel.mean_sojourn == pytest.approx([2 * (1 - survives), 0.5, np.inf])
    assert kernel.Q([1, 2, np.inf])[:, 0, 1] == pytest.approx([0, survives, survives])
    assert kernel.density(1)[0] == pytest.approx([0, 0, 0.5 * math.exp(-0.5)])
    assert kernel.survival(0.5) == pytest.approx([math.exp(-0.25), 0.5, 1])
    s = 0.3 + 40j
    assert kernel.transform(s)[0] == pytest.approx(
        [0, np.exp(-1 - 2 * s), 0.5 * -np.expm1(-1 - 2 * s) / (s + 0.5)]
    )
    assert pytest.approx(np.array([[1 - survives], [0]])) == kernel.block("up", "down").P
    with pytest.raises(rg.UnsupportedError, match="'a'"):
        kernel.generator()


def test_the_kernel_of_a_running_timer_goes_from_regeneration_to_regeneration():
    spared = math.exp(-0.1)
    assert parallel_one_crew(0.01, Deterministic(10)).kernel.P[1] == pytest.approx([spared, 1 - spared, 0])
