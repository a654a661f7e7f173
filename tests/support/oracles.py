"""Answers that share no mathematics with the solvers."""

import itertools
import math

import mpmath
import numpy as np
from scipy import special, stats


def gamma_cdf(shape, z):
    """The CDF of a gamma law of rate 1, where shape 0 is the time 0."""
    return np.where(
        z >= 0, np.where(shape > 0, special.gammainc(np.maximum(shape, 1e-9), np.maximum(z, 0)), 1), 0
    )


def gamma_unit_unavailability(life, repair, rate, t, fixed=(0.0, 0.0)):
    """Life and repair are gamma laws of one rate plus fixed times, so their sums are such laws too."""
    n = np.arange(int((rate * t + 40 * math.sqrt(rate * t) + 60) / (life + repair)) + 2)
    failed = n * (life + repair) + life, rate * (t - n * sum(fixed) - fixed[0])
    repaired = failed[0] + repair, rate * (t - (n + 1) * sum(fixed))
    return float(np.sum(gamma_cdf(*failed) - gamma_cdf(*repaired)))


def fixed_repairs_unavailability(life, rate, repairs, t):
    """A gamma life, and a repair whose fixed time is drawn from the mapping `repairs` of time to chance."""
    times, chances = np.array(list(repairs.items())).T
    total = 0.0
    for counts in itertools.product(*(range(int(min(t / d, (rate * t + 25) / life + 5)) + 1) for d in times)):
        left, n = t - np.dot(counts, times), sum(counts)
        if left >= 0:
            weight = math.exp(
                special.gammaln(n + 1) + np.sum(counts * np.log(chances) - special.gammaln(np.add(counts, 1)))
            )
            shape = (n + 1) * life
            total += weight * (
                gamma_cdf(shape, rate * left) - chances @ gamma_cdf(shape, rate * (left - times))
            )
    return float(total)


def uniform_repair_availability(rate, low, high, t):
    """An exponential life: up at t after n repairs is a Poisson chance, averaged over an Irwin-Hall law."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    total = math.exp(-rate * t)
    for n in range(1, int(min(t / low if low else 1e9, rate * t + 10 * math.sqrt(rate * t) + 20)) + 1):
        cuts = np.minimum(np.arange(n + 1), (t - n * low) / (high - low))
        x = cuts[:-1, None] + np.diff(cuts)[:, None] * (nodes + 1) / 2
        chance = stats.poisson.pmf(n, rate * np.maximum(t - n * low - x * (high - low), 0))
        total += np.sum(np.diff(cuts)[:, None] * weights / 2 * stats.irwinhall.pdf(x, n) * chance)
    return float(total)


def exact_exponential(Q, t):
    """exp(Q t) in 60 digits. The diagonal is rebuilt, so that rows sum to exactly 0."""
    with mpmath.workdps(60):
        matrix = mpmath.matrix(np.asarray(Q, dtype=float).tolist())
        for i in range(matrix.rows):
            matrix[i, i] = -sum(matrix[i, j] for j in range(matrix.cols) if j != i)
        return np.array(mpmath.expm(matrix * t).tolist(), dtype=float)


def gamma_unit_by_residues(life, repair, rate, t):
    """The same for whole life + repair, from the transform's poles: SciPy's gamma fails at huge shapes."""
    with mpmath.workdps(30):
        cycle, total = mpmath.mpf(life) + repair, mpmath.mpf(0)
        for k in range(1, int(cycle / 2)):
            angle = 2j * mpmath.pi * k / cycle
            s = rate * mpmath.expm1(angle)
            total += (
                2 * (mpmath.exp(s * t + angle) * (mpmath.exp(-life * angle) - 1) * rate / (s * cycle)).real
            )
            if s.real * t < -45:
                break
        return float(total + repair / cycle)
