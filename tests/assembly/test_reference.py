"""The reference's simulator, chain and closed forms agree with one another, and with the textbook."""

import ast
import math
from fractions import Fraction
from pathlib import Path

import pytest

from tests.reference import chain, closed_forms, simulator
from tests.reference.comparison import agrees_with_sample
from tests.reference.laws import Exponential, Fixed, Gamma, LogNormal, Uniform, Weibull
from tests.reference.plant import (
    AgeReplacement,
    BetaFactor,
    BlockReplacement,
    CommonCause,
    Component,
    GeometricRenewal,
    KOutOfN,
    Parallel,
    Plant,
    ProofTest,
    Series,
    Standby,
    Stock,
    Subsystem,
)


def test_only_the_bridge_imports_the_product():
    importers = set()
    for path in Path(chain.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom) and "relgraph" in ast.unparse(node):
                importers.add(path.name)
    assert importers == {"product.py"}


def test_the_chain_keeps_the_digits_of_a_tiny_chance():
    """Four copies and one crew are a birth and death process, which is solved here in fractions."""
    life = 100_000
    plant = Plant((Parallel((Component("a", Exponential(life), Exponential(1), count=4),)),), crews=1)
    weights = [math.perm(4, down) * Fraction(1, life) ** down for down in range(5)]
    mttf = sum(sum(weights[: down + 1]) / weights[down + 1] for down in range(4))

    values = chain.values(plant, [1000.0])

    exact = pytest.approx(float(weights[4] / sum(weights)), rel=1e-13, abs=0)
    assert weights[4] < 1e-18
    assert values["unavailability", math.inf] == exact
    assert values["unavailability", 1000.0] == exact
    assert values["rocof", math.inf] == exact
    assert values["mttf", None] == pytest.approx(float(mttf), rel=1e-13)


def test_the_chain_averages_a_short_outage_over_the_period():
    """Two pumps that all but never fail are replaced together, so both are down for half of the mean."""
    plan = BlockReplacement(17_520, Exponential(4))
    pumps = Component("pump", Exponential(1e18), Exponential(1), count=2, maintenance=plan)
    values = chain.values(Plant((Parallel((pumps,)),)), [])
    assert values["unavailability", math.inf] == pytest.approx(2 / 17_520, rel=1e-12)
    assert values["mttf", None] == pytest.approx(17_520, rel=1e-12)


def proof_tested(life, **options):
    test = ProofTest(120, cost=3, **options)
    return Component("valve", life, Fixed(5.5), count=2, cost=7, test=test, capacity=30)


def pair(life, repair=None, **options):
    return Component("pump", life, repair, count=2, cost=7, capacity=40, **options)


def plant_of(*parts, **options):
    return Plant(parts, down_cost=2, demand=70, **options)


# Plants that have both a chain and closed forms, with the number of values that both give.
EXACT_TWICE = {
    "tested": (plant_of(Parallel((proof_tested(Gamma(900, 2), first=30),))), 12),
    "staggered and rare": (plant_of(Parallel((proof_tested(Gamma(9000, 3), staggered=True),))), 12),
    "unrepaired": (plant_of(KOutOfN(2, (pair(Gamma(500, 2)), Component("b", Exponential(1e6))))), 10),
    "repaired": (plant_of(Parallel((Subsystem("s", plant_of(pair(Gamma(1e5, 2), Gamma(1, 3)))),))), 6),
    "replaced": (plant_of(pair(Gamma(500, 3), Exponential(5), maintenance=BlockReplacement(120))), 2),
}


@pytest.mark.parametrize("name", EXACT_TWICE)
def test_the_chain_and_the_closed_forms_agree(name):
    plant, count = EXACT_TWICE[name]
    by_formula, by_chain = closed_forms.values(plant, [363.3]), chain.values(plant, [363.3])
    assert len(by_formula) == count
    assert by_formula == pytest.approx({key: by_chain[key] for key in by_formula}, rel=1e-11, abs=0)


def dependent_plants():
    store = Stock(1, Gamma(40, 2), cost=11)
    a = Component("a", Exponential(90), Gamma(12, 2), cost=7, spares=store, capacity=70)
    b = Component("b", Exponential(90), Exponential(6), spares=store, capacity=40)
    yield plant_of(
        Standby((a, b), Exponential(300), switch=0.8),
        crews=1,
        discipline="preemptive",
        common_cause=(BetaFactor(0.2, (a, b)),),
    )

    test, plan = ProofTest(60, coverage=0.6, full_every=120, cost=3), BlockReplacement(120, Fixed(9.5), 5)
    c = Component("c", Gamma(150, 2), Exponential(12), test=test, maintenance=plan, capacity=50)
    d = Component(
        "d", Exponential(90), Exponential(6), renewal=GeometricRenewal(1.4, 0.8, 1, Exponential(20), 50)
    )
    yield plant_of(Series((c, d)), stop_when_down=True, common_cause=(CommonCause(Gamma(400, 2), (c, d)),))


AGEING = pair(Weibull(100, 2.5), LogNormal(20, 0.6), maintenance=AgeReplacement(80, Gamma(5, 1.5), 4))
IN_STEP = pair(Uniform(300, 0.5), Fixed(9), maintenance=AgeReplacement(57.5, Fixed(2.5), 4))
SAMPLED = [
    *((plant, chain) for plant in dependent_plants()),
    (plant_of(Parallel((proof_tested(Weibull(300, 0.8), staggered=True),))), closed_forms),
    (plant_of(Parallel((pair(Gamma(100, 1.5), Fixed(30)),))), closed_forms),
    (plant_of(Parallel((AGEING,))), closed_forms),
    (plant_of(Parallel((IN_STEP, Component("b", Gamma(50, 2.5), Fixed(20), capacity=30)))), closed_forms),
]


@pytest.mark.parametrize(("plant", "method"), SAMPLED)
def test_the_simulator_agrees_with_the_exact_values(plant, method):
    exact = method.values(plant, [363.3])
    samples = simulator.long_run_samples(plant, 1200, 250, seed=1)
    if ("unavailability", 363.3) in exact:
        samples |= simulator.samples(plant, 363.3, 600, seed=1)
    keys = samples.keys() & exact.keys()
    assert len(keys) >= 4
    assert [key for key in keys if not agrees_with_sample(exact[key], samples[key])] == []
    # The samples are large enough to tell: each mean's test rejects a value that is half as large again.
    means = [key for key in keys if samples[key].dtype != bool]
    assert [key for key in means if agrees_with_sample(1.5 * exact[key], samples[key])] == []
