"""Models whose answers were computed by other programs, each twice: at two resolutions or by two methods.

A row of `expect` is the measure, its arguments and keywords, the value, and relative and absolute tolerance.
"""

import numpy as np
import pytest

import relgraph as rg
from tests.support.known_answers import CASES, known


@pytest.mark.parametrize("name", CASES)
def test_every_measure_has_its_known_value(name):
    solved = known(name)
    for measure, arguments, keywords, value, rtol, atol in CASES[name]["expect"]:
        keywords = {
            key: rg.STATIONARY if given == "<stationary>" else given for key, given in keywords.items()
        }
        method, _, of_distribution = measure.partition(".")
        if of_distribution:
            got = getattr(getattr(solved, method)(**keywords), of_distribution)(*arguments)
        else:
            got = getattr(solved, method)(*arguments, **keywords)
        assert abs(got - value) <= atol + rtol * abs(value), (measure, arguments, keywords)


def test_equation_11_of_zajac_and_budny():
    t = np.linspace(0, 30, 61)
    terms = {0: 0.4966, 0.856: -0.0087, 0.262: 0.0002, 0.539: 0.5033, 1.873: 0.0086}
    printed = sum(weight * np.exp(-rate * t) for rate, weight in terms.items())
    assert known("terminal_exponential").transition_probabilities(t)[:, 0, 0] == pytest.approx(
        printed, abs=1e-5
    )


@pytest.mark.parametrize(
    ("start", "requirement", "printed"),
    [
        ("working", "continuous", [0.9486, 0.5334, 0.2361]),
        ("failed", "continuous", [0.9219, 0.4779, 0.1448]),
        ("working", "total", [0.9985, 0.9515, 0.5119]),
        ("failed", "total", [0.9935, 0.8758, 0.2520]),
    ],
)
def test_table_2_of_wu_and_hillston(start, requirement, printed):
    ours = known("one_unit").mission_reliability(100, start=start, **{requirement: [30, 60, 90]})
    assert ours == pytest.approx(printed, abs=1.3e-3)


@pytest.mark.parametrize(
    ("start", "continuous", "total"),
    [
        ("s1", 0.865, 0.996),
        ("s2", 0.675, 0.978),
        ("s4", 0.712, 0.991),
        ("s5", 0.457, 0.979),
        ("s3", 0.414, 0.917),
    ],
)
def test_table_3_of_wu_and_hillston(start, continuous, total):
    standby = known("cold_standby")
    assert standby.mission_reliability(100, continuous=60, start=start) == pytest.approx(continuous, abs=1e-3)
    assert standby.mission_reliability(100, total=60, start=start) == pytest.approx(total, abs=1e-3)
