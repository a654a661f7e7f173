"""Small plants whose answers turn on the meeting of two options, which a large random plant dilutes."""

import pytest

from tests.reference.comparison import Comparison
from tests.reference.generator import Case
from tests.reference.laws import Exponential, Shifted, Weibull
from tests.reference.plant import (
    AgeReplacement,
    BlockReplacement,
    Component,
    FailureMode,
    Kijima,
    MinimalRepair,
    Plant,
    ProofTest,
    Series,
    Standby,
)
from tests.support.agreement import assert_agreement

LIFE = Weibull(100, 3)
MODES = (FailureMode("seal", Weibull(120, 3), Exponential(5), cost=3), FailureMode("shaft", Weibull(200, 3)))
SLOW_TEST, BY_AGE = ProofTest(48, duration=Exponential(12)), AgeReplacement(90.3, cost=7)


def unit(name="a", life=LIFE, **options):
    return Component(name, life, Exponential(15), cost=10, **options)


PARTS = {
    "a hidden failure keeps the hours": unit(
        renewal=Kijima(0.7), test=ProofTest(48, coverage=0.6), maintenance=BY_AGE, age=40
    ),
    "a test pauses every mode": unit(life=None, modes=MODES, test=SLOW_TEST, age={"shaft": 100}),
    "a replacement waits for a test": unit(
        renewal=MinimalRepair(), age=70, test=SLOW_TEST, maintenance=BlockReplacement(96, cost=7, first=54)
    ),
    "a spare is replaced while its failure is hidden": Standby(
        (unit(count=2, test=ProofTest(48, coverage=0.3), maintenance=BY_AGE),), dormant=Exponential(200)
    ),
    "the hours start anew with the life": Standby(
        (Series((unit(maintenance=BY_AGE), unit("b", Exponential(40)))), unit("c"))
    ),
    "tests on one date each need a switch-over": Standby(
        (unit(test=SLOW_TEST), unit("b", test=SLOW_TEST), unit("c")), switch=0.6
    ),
    "a spare uses up its location": Standby(
        (unit(life=Shifted(100, 0.5, LIFE), count=2),), dormant=Shifted(80, 0.5, Exponential(1)), rotate=24
    ),
}


@pytest.mark.parametrize("name", PARTS)
def test_simulated_values_fit_the_reference(name):
    case = Case(Plant((PARTS[name],)), "general", 5, (50.0, 333.7), 48)
    assert_agreement(Comparison(case, seed=1, runs=400).simulated())
