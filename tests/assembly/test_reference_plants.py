"""The solvers and `simulate` agree with the plain reference on random plants.

The seeds are chosen to solve quickly and to cover the options. `python -m tests.reference` tries others.
"""

import math
from itertools import combinations

import pytest

from tests.reference import product
from tests.reference.comparison import RIGHT, UNANSWERED, WRONG, Comparison
from tests.reference.generator import EXCLUSIVE, OPTIONS, Case, options_of, random_case
from tests.reference.laws import Exponential, Weibull
from tests.reference.plant import Component, Parallel, Plant
from tests.support.agreement import assert_agreement

SOLVED_EXACTLY = [
    *(106, 114, 120, 126, 127, 146, 152, 154, 164, 170, 176, 180, 185, 188, 194, 198, 200),
    *(204, 208, 216, 218, 226, 234, 239, 248, 252, 257, 260, 262, 265, 282, 285, 288, 293),
    *(310, 313, 314, 317, 326, 337, 344, 356, 360, 366, 368, 376, 384, 392, 413, 414),
    *(10068, 10160, 10208, 10302),
    *(20009, 20013, 20016, 20038, 20042, 20046, 20060, 20074, 20076, 20084, 20093, 20094, 20200, 20212),
]
SOLVED_AND_SAMPLED = [131, 137, 151, 230, 239, 289, 309]
SIMULATED = [463, 1067, 1103, 1159, 1339, 1855, 2187, 351, 3599, 4079, 4667, 5019, 5675, 185, 194]
# With a delay, and then with a fixed cause on the date of a test.
SIMULATED += [10195, 10280, 10235, 10314, 10671, 116]
# Large plants that have the options of equipment in every pair. The plain simulator is slow on them.
MIXED = [
    *(41239, 23139, 30583, 43071, 41171, 23519, 24687, 23367, 28631, 24087),
    *(26207, 34151, 26867, 21743, 27219, 34795, 39491, 25527, 39951, 20055),
]


@pytest.mark.parametrize("seed", SOLVED_EXACTLY)
def test_solved_values_keep_their_promise(seed):
    assert_agreement(Comparison(random_case(seed), seed).solved_against_exact())


@pytest.mark.parametrize("seed", SOLVED_AND_SAMPLED)
def test_solved_values_fit_the_plain_simulator(seed):
    assert_agreement(Comparison(random_case(seed), seed).solved_against_sampled())


@pytest.mark.parametrize("seed", SIMULATED)
def test_simulated_values_fit_the_reference(seed):
    assert_agreement(Comparison(random_case(seed), seed).simulated())


@pytest.mark.parametrize("seed", MIXED)
def test_simulated_equipment_fits_the_reference(seed):
    findings = Comparison(random_case(seed), seed, runs=150).simulated()
    assert RIGHT in [finding.verdict for finding in findings]
    assert [finding for finding in findings if finding.verdict in (WRONG, UNANSWERED)] == []


def test_every_pair_of_options_is_tried():
    seeds = SOLVED_EXACTLY + SOLVED_AND_SAMPLED + SIMULATED + MIXED
    tried = [options_of(random_case(seed).plant) for seed in seeds]
    pairs = [set(pair) for pair in combinations(OPTIONS, 2) if set(pair) not in EXCLUSIVE]
    assert [pair for pair in pairs if not any(pair <= options for options in tried)] == []


def test_every_option_and_every_decade_of_lives_is_solved_exactly():
    cases = [random_case(seed) for seed in SOLVED_EXACTLY]
    assert set().union(*(options_of(case.plant) for case in cases)) == set(OPTIONS)
    for family in ("erlang", "independent"):
        assert {int(math.log10(case.ratio)) for case in cases if case.family == family} == {1, 2, 3, 4}


@pytest.mark.parametrize(
    ("method", "repair", "factor"),
    [
        ("solved_against_exact", Exponential(20), 1 + 1e-8),
        ("solved_against_sampled", Weibull(20, 2), 1.15),
        ("simulated", Exponential(20), 1.1),
        ("simulated", Weibull(20, 2), 1.25),
    ],
)
def test_a_slightly_slower_repair_is_noticed(method, repair, factor):
    def plant(law):
        return Plant((Parallel((Component("pump", Exponential(100), law, count=2),)),), crews=1)

    comparison = Comparison(Case(plant(repair), "general", 5, (30.0, 500.0), 1), seed=0)
    assert_agreement(getattr(comparison, method)())
    comparison.model = product.compile_plant(plant(repair.scaled(factor)))
    assert WRONG in [finding.verdict for finding in getattr(comparison, method)()]
