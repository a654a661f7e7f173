"""Orthonormal combinations of exponentials (Takenaka and Malmquist), as the phases of a timer.

With e = sqrt(2 Re rate) and T = -diag(rate) - triu(e e', 1), the functions are exp(T x) e. Bare
exponentials would span the same space, but their weights cancel wherever two rates are close.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Complexes, Floats, Ints


def coupling(rates: Complexes) -> Floats:
    """The vector e."""
    return np.sqrt(2 * rates.real)


def generator(rates: Complexes) -> Complexes:
    """The matrix T."""
    e = coupling(rates)
    return np.asarray(-np.diag(rates) - np.triu(np.outer(e, e), 1))


def transforms(rates: Complexes, s: Complexes) -> Complexes:
    """The Laplace transform of each function, with a row for each point."""
    poles = 1 / (s[:, None] + rates)
    all_pass = np.ones(poles.shape, dtype=complex)
    all_pass[:, :-1] = np.cumprod(((s[:, None] - rates.conj()) * poles)[:, :0:-1], axis=1)[:, ::-1]
    return np.asarray(coupling(rates) * poles * all_pass)


@attrs.frozen(eq=False)
class Part:
    """The phases of one way in which a timer can end, and its density in them: a row for each kind of start.

    `outcome` is the timer's outcome, or None if its constant shares decide that. An `instant` part takes no
    time. One with the single rate 0 never ends.
    """

    rates: Complexes
    densities: Complexes
    outcome: int | None = None
    instant: bool = False


@attrs.frozen(eq=False)
class LaterTimer:
    """A fixed time that began after another of its length, as the moments of its age. The first is its mass.

    They are `new` at the start, and grow at the rate `ageing @ moments`. `moments @ phases` is the timer on
    the pool's basis.
    """

    new: Floats
    ageing: Floats
    phases: Complexes


@attrs.frozen(eq=False, slots=False)
class Basis:
    """The phases of all parts of a timer, scaled so that a start has entries of order 1 in each part.

    Phase j belongs to `part[j]`, and holds the probability `mass[j]`. Part p ends at the rate `exits[p]`
    times the sum of its phases weighted by `coupling`. `starts` has a row for a new timer, and perhaps one
    for a timer of some age. Fixed times that end in turn have a `later` timer too.
    """

    rates: Complexes
    coupling: Floats
    part: Ints
    mass: Complexes
    instant: Bools
    exits: Floats
    outcomes: tuple[int | None, ...]
    starts: Complexes
    later: LaterTimer | None = None

    @classmethod
    def of(cls, parts: Sequence[Part]) -> "Basis":
        """The basis of these parts. Each start is scaled to hold a probability of exactly 1."""
        sizes = [len(part.rates) for part in parts]
        norms = np.array([np.linalg.norm(part.densities, axis=1).max() or 1.0 for part in parts])
        rates = np.concatenate([part.rates for part in parts])
        mass = np.concatenate([masses(part.rates) for part in parts]) * norms.repeat(sizes)
        starts = np.hstack([part.densities for part in parts]) / norms.repeat(sizes)
        return cls(
            rates=rates,
            coupling=coupling(rates),
            part=np.arange(len(parts)).repeat(sizes),
            mass=mass,
            instant=np.array([part.instant for part in parts]).repeat(sizes),
            exits=norms,
            outcomes=tuple(part.outcome for part in parts),
            starts=starts / (starts @ mass)[:, None],
        )

    @property
    def size(self) -> int:
        """The number of phases."""
        return len(self.rates)


def masses(rates: Complexes) -> Complexes:
    """The integral of each function. A phase that never ends simply holds its probability."""
    return transforms(rates, np.zeros(1, dtype=complex))[0] if rates.any() else np.ones(1, dtype=complex)
