"""Comparisons with an expected value."""

import numpy as np
import pytest


def close(value, rel=1e-9):
    return pytest.approx(value, rel=rel, abs=0)


def very_close(value):
    return close(value, 1e-10)


def assert_agrees(estimate, exact):
    """Within 4.5 standard errors, which must be small enough for that to mean something."""
    assert np.all(np.abs(estimate.value - exact) <= 4.5 * estimate.stderr), (estimate, exact)
    assert np.all(estimate.stderr <= 0.015 * np.maximum(np.abs(exact), 1))
