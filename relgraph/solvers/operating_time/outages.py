"""The stages of an outage, their transforms, and what is earned in them."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from relgraph._support.arrays import Bools, Complexes, Floats
from relgraph._support.caching import cached_property
from relgraph._support.work import spend
from relgraph.laws import Law
from relgraph.numerics.piecewise import Frequencies, Mesh, refined, rule, times_complex

# A survival is tabulated once, to this absolute misfit, on panels of so many nodes.
SURVIVAL_MISFIT, _ORDER = 1e-11, 16
# Its table ends where it is this small. The first edges are at these values of it.
_GONE = 1e-17
_LEVELS = np.array([1 - 1e-9, 1 - 1e-4, 0.95, 0.5, 0.05, 1e-3, 1e-6, 1e-10, _GONE])
# On a panel shorter than this fraction of the median, only the integral has to be right.
_BLUR = 1e-3
# A law whose quartile range is below this fraction of its median keeps the sum of several narrow.
_NARROW = 0.4
# The exponent by which a Fourier series damps its aliases. It fixes the shape of its line at every scale.
ALIASING = 24.0
STEP_OVER_DAMPING, _ROUNDING = 2 * math.pi / ALIASING, 1e-15
# In units of one over a series' damping, a mesh on which most repair times are polynomials.
_STANDARD_MESH = Mesh(np.append(0.0, np.geomspace(1e-6, -math.log(_GONE), 44)), _ORDER)
# Each mesh asks for the same transforms, so those of so many sets of points are kept.
_MOST_KNOWN = 500
_WORK_OF_A_PANEL_AT_A_POINT = 2e-7


class Stage:
    """One time within an outage, such as a delay or a repair. Without a `law` it lasts for good."""

    def __init__(self, law: Law | None) -> None:
        self.law = law
        # Its length if that is known beforehand, and otherwise None.
        self.length = math.inf if law is None else law._end() if law._start() == law._end() else None
        self._known: dict[tuple[complex, complex, int], tuple[Complexes, Complexes]] = {}

    @cached_property
    def _quantiles(self) -> Floats:
        assert self.law is not None
        return self.law._isf(np.append([0.25, 0.5, 0.75], _LEVELS))

    @property
    def scale(self) -> float:
        """The length of the shortest pulse that it makes."""
        if self.length is not None:
            return self.length or math.inf
        assert self.law is not None
        high, median, low = self._quantiles[:3]
        return float(high - low or median or self.law._mean())

    @property
    def step(self) -> float:
        """How far it may move a jump or a kink without smoothing it. It is 0 for a wide, smooth law."""
        if self.length is not None:
            return self.length if self.length < math.inf else 0.0
        assert self.law is not None
        breaks, (high, median, low) = self.law._breaks(), self._quantiles[:3]
        return float(max(breaks[breaks < math.inf].max(), high if high - low < _NARROW * median else 0.0))

    @cached_property
    def _survival(self) -> tuple[Mesh, Floats]:
        law = self.law
        assert law is not None
        marks, breaks = self._quantiles[3:], np.append(law._breaks(), 0.0)
        blur, table = _BLUR * (self._quantiles[1] or self.scale), np.zeros(0)

        def find_rough(mesh: Mesh) -> Bools:
            nonlocal table
            table = law._sf(mesh.nodes)
            return np.asarray(mesh.misfits(table)[:, 0] > SURVIVAL_MISFIT * np.maximum(blur / mesh.widths, 1))

        mesh = refined(Mesh(np.union1d(marks, breaks[breaks < marks[-1]]), _ORDER), breaks, find_rough)
        return mesh, mesh.coefficients(table).transpose(0, 2, 1)

    def transforms(self, points: Frequencies) -> tuple[Complexes, Complexes]:
        """Those of its length, and of its survival, at evenly spaced points."""
        s = points.s
        if self.length == math.inf:
            return np.zeros_like(s), 1 / s
        if self.length is not None:
            return np.exp(-s * self.length), -np.expm1(-s * self.length) / s
        if (key := (complex(s[0]), complex(s[-1]), len(s))) not in self._known:
            if len(self._known) >= _MOST_KNOWN:
                self._known.clear()
            survival = self._on_standard_mesh(s)
            survival = self._on_own_mesh(points) if survival is None else survival
            self._known[key] = 1 - s * survival, survival
        return self._known[key]

    def _on_standard_mesh(self, s: Complexes) -> Complexes | None:
        """The transform of a wide, smooth survival by weights that all scales share, if that mesh fits it."""
        damping = float(s[0].real)
        if self.law is None or s[0].imag or self.step or self.scale * damping < _STANDARD_MESH.edges[2]:
            return None
        step = float(s[-1].imag) / (len(s) - 1) / damping
        if abs(step - STEP_OVER_DAMPING) > _ROUNDING:
            return None
        table = self.law._sf(_STANDARD_MESH.nodes / damping)
        if _STANDARD_MESH.misfits(table).max() > SURVIVAL_MISFIT:
            return None
        spend(_WORK_OF_A_PANEL_AT_A_POINT * len(s))
        felt = np.count_nonzero(table > _GONE)
        return np.asarray(times_complex(table[:felt], _standard_weights(len(s))[:felt]) / damping)

    def _on_own_mesh(self, points: Frequencies) -> Complexes:
        s, (mesh, polynomials) = points.s, self._survival
        felt = mesh.edges[:-1] * s[0].real < -math.log(_GONE)
        spend(_WORK_OF_A_PANEL_AT_A_POINT * felt.sum() * len(s))
        survival = points.transforms(mesh.edges[:-1][felt], mesh.widths[felt], polynomials[felt]).sum(axis=0)
        return np.asarray(survival[0])


@functools.lru_cache(maxsize=4)
def _standard_weights(count: int) -> Complexes:
    """Those of the standard mesh at so many points of a series whose damping is 1."""
    points, widths = (
        Frequencies(np.asarray(1 + 1j * STEP_OVER_DAMPING * np.arange(count))),
        _STANDARD_MESH.widths,
    )
    polynomials = np.tile(rule(_ORDER).to_legendre.T, (len(widths), 1, 1))
    return points.transforms(_STANDARD_MESH.edges[:-1], widths, polynomials).reshape(-1, count)


# One that has no stages takes no time.
Outage: TypeAlias = Sequence[Stage]


def fixed_length(outage: Outage) -> float | None:
    """That of its stages together, unless one is random or lasts for good."""
    lengths = [stage.length for stage in outage if stage.length is not None and stage.length < math.inf]
    return sum(lengths) if len(lengths) == len(outage) else None


class Earning(NamedTuple):
    """What an outage of some `kind` earns once so many of its `stages` are over.

    That is a `lump` at once, and a `rate` for as long as the next stage lasts.
    """

    kind: int
    stages: int
    lump: float = 0.0
    rate: float = 0.0
