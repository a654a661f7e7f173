"""Choose a law for every exit of one state."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from relgraph._support.arrays import Bools
from relgraph.data.fitting.families import EXPONENTIAL, FAMILIES, Family
from relgraph.data.fitting.first_spells import Residuals
from relgraph.data.fitting.likelihood import Candidate, Evidence, Term, condensed, likeliest
from relgraph.data.spells.records import CENSORED, Spells
from relgraph.errors import ArgumentError

# First spells count as new unless the other reading lowers the AIC by this much: odds of about 150 to 1.
_DECISIVE = 10
# Exits that share a likelihood are refitted in turn, for so many rounds or until the AIC gains this little.
_MOST_ROUNDS, _SETTLED = 8, 1e-3
# Lengths within this share of each other differ only by rounding, and give no shape.
_SAME_LENGTH = 1e-6


@attrs.frozen(eq=False)
class Exit:
    """One way out of a state. `candidates` has the best first, and is empty for a jump that takes no time."""

    dst: int
    events: int
    censored: int
    candidates: Sequence[Candidate] = ()
    note: str = ""

    def intervals(self) -> list[str]:
        """Each parameter with its 95% interval, in words."""
        parameters = self.candidates[0].parameters() if self.candidates else {}
        return [
            f"{name} {value:.4g} ({low:.4g} to {high:.4g})" for name, (value, low, high) in parameters.items()
        ]

    def runner_up(self) -> str:
        """The second family and how far its AIC is behind, or ""."""
        if len(self.candidates) < 2:
            return ""
        best, second = self.candidates[:2]
        return f"{second.family.name} (+{second.aic - best.aic:.1f})"


class Race(NamedTuple):
    """The exits of a state, and how its first spells were taken: "new", "stationary" or "drop"."""

    exits: list[Exit]
    first: str
    # The spells whose whole length is known or censored.
    spells: Spells


def fitted_race(spells: Spells, families: Sequence[Family], first: str, min_events: int) -> Race:
    """Fit the spells of one state."""
    spells = spells.rows(np.argsort(spells.length))
    later = spells.where(~spells.first)
    if first == "drop":
        return Race(_Fitter(later, families, min_events).exits(), first, later)
    fitter = _Fitter(spells, families, min_events)
    exits = fitter.exits()
    if not exits or not spells.first.any():
        return Race(exits, "new" if first == "auto" else first, spells)
    if first == "stationary":
        return Race(fitter.stationary_exits(exits)[0], first, later)
    if first == "auto" and (later.following != CENSORED).sum() >= min_events:
        # Judged with every family, so that an ill-chosen one is not taken for a sign of age.
        judge = attrs.evolve(fitter, families=FAMILIES)
        as_new = exits if families == FAMILIES else judge.exits()
        if any(exit.candidates[0].family is not EXPONENTIAL for exit in as_new):
            aged, aic = judge.stationary_exits(as_new)
            if aic < sum(exit.candidates[0].aic for exit in as_new) - _DECISIVE:
                return Race(
                    aged if families == FAMILIES else fitter.stationary_exits(exits)[0], "stationary", later
                )
    return Race(exits, "new", spells)


@attrs.frozen
class _Fitter:
    """Fits the exits of one state, whose `spells` are sorted by length."""

    spells: Spells
    families: Sequence[Family]
    min_events: int

    def exits(self) -> list[Exit]:
        """Take every spell to begin at age 0."""
        following, total = self.spells.following, float(self.spells.length.sum())
        ends, counts = np.unique(following[following != CENSORED], return_counts=True)
        exits = [Exit(int(dst), int(n), len(following) - int(n)) for dst, n in zip(ends, counts, strict=True)]
        if not total:
            return [
                attrs.evolve(exit, note="every spell has length 0, so the jump is instant") for exit in exits
            ]
        everything = np.ones(len(following), dtype=bool)
        return [self._chosen(exit, self._evidence(exit, everything), total) for exit in exits]

    def stationary_exits(self, exits: list[Exit]) -> tuple[list[Exit], float]:
        """Take first spells to be met part-way, and refit each exit in turn. Also gives the state's AIC."""
        exits, first = list(exits), self.spells.first
        following = self.spells.following[first]
        numbers = np.where(
            following == CENSORED, len(exits), np.searchsorted([e.dst for e in exits], following)
        )
        residuals = Residuals(self.spells.length[first], numbers, len(exits))
        evidence = [self._evidence(exit, ~first) for exit in exits]
        total, aic = float(self.spells.length.sum()), math.inf
        for _ in range(_MOST_ROUNDS if len(exits) > 1 else 1):
            for i, exit in enumerate(exits):
                term = residuals.term([other.candidates[0] for other in exits], i)
                exits[i] = self._chosen(exit, evidence[i], total, term)
            best = [exit.candidates[0] for exit in exits]
            # The last exit's AIC already has the term of the first spells, which all exits share.
            previous, aic = aic, best[-1].aic
            for law, exit_evidence in zip(best[:-1], evidence, strict=False):
                with np.errstate(all="ignore"):
                    aic += 2 * len(law.point) - 2 * exit_evidence.log_likelihood(law.family, law.point)
            if previous - aic < _SETTLED:
                break
        return exits, aic

    def _evidence(self, exit: Exit, kept: Bools) -> Evidence:
        length, taken = self.spells.length, self.spells.following == exit.dst
        positive = length > 0
        return Evidence(
            exact=condensed(length[kept & positive & taken]),
            censored=condensed(length[kept & positive & ~taken]),
            zeros=int((kept & taken & ~positive).sum()),
            shortest=float(length[positive][0]) / 2,
        )

    def _chosen(self, exit: Exit, evidence: Evidence, total: float, further: Term | None = None) -> Exit:
        """The exit with its candidates. The search starts at the exponential: `total` time over events."""
        guess = np.array([math.log(total / exit.events), 0])

        def ranked(families: Sequence[Family]) -> list[Candidate]:
            found = (
                likeliest(family, evidence, guess[: len(family.parameters)], further) for family in families
            )
            return sorted(filter(None, found), key=lambda candidate: candidate.aic)

        reason = self._obstacle(exit)
        if not reason and (candidates := ranked(self.families)):
            return attrs.evolve(exit, candidates=candidates, note="")
        if not (candidates := ranked([EXPONENTIAL])):
            raise ArgumentError("The likelihood of an exit has no maximum. Try first='new', or a longer log.")
        note = f"{reason or 'no other law has a best fit'}; falls back to the exponential"
        return attrs.evolve(exit, candidates=candidates, note=note)

    def _obstacle(self, exit: Exit) -> str:
        """Why no shape can be fitted, if so."""
        if tuple(self.families) == (EXPONENTIAL,):
            return ""
        if exit.events < self.min_events:
            return f"too few events to fit a shape ({exit.events}, fewer than {self.min_events})"
        lengths = self.spells.length[self.spells.following == exit.dst]
        if lengths[-1] - lengths[0] <= _SAME_LENGTH * lengths[-1]:
            return f"every event came after {lengths[0]:.6g}, which Deterministic may describe better"
        return ""
