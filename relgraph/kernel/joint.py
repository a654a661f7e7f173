"""One table for all the profiles of a small, smooth process, where only an absolute error is asked for.

The cost of such a process is nearly all in the number of NumPy calls. So its profiles are tabulated and
transformed together, and without the far tails that only tiny values need.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from relgraph._support.arrays import Complexes, Floats
from relgraph._support.caching import cached_property
from relgraph.kernel.profile import QUARTILES, Memoryless, Profile
from relgraph.numerics.fourier import BromwichLine
from relgraph.numerics.panels import FINEST_FRACTION, FOR_QUADRATURE
from relgraph.numerics.table import Table

# Each profile is sampled at the nodes of all, which with more columns costs more than the calls saved.
_MOST_COLUMNS = 10
# The same holds where their times span a larger ratio than this.
_WIDEST_RANGE = 1e20
# A landmark is dropped where no column changes by this fraction of its size.
_NO_CHANGE = 1e-17
_WITHOUT_TAILS = attrs.evolve(FOR_QUADRATURE, onsets_and_tails=False)


def tabulated_together(profiles: Sequence[Profile]) -> Sequence[Profile]:
    """Profiles that stand for these and share a table, or else the same ones."""
    members = list(dict.fromkeys(profile for profile in profiles if not isinstance(profile, Memoryless)))
    if not 0 < sum(profile.columns for profile in members) <= _MOST_COLUMNS or not all(
        map(_is_plain, members)
    ):
        return profiles
    if max(profile.end for profile in members) > _WIDEST_RANGE * min(profile.scale for profile in members):
        return profiles
    joint = _SharedTable(members)
    if len(joint.table.breaks):
        return profiles
    fields = attrs.fields_dict(Profile)
    parts = {
        profile: _SharedProfile(
            joint=joint, member=profile, **{name: getattr(profile, name) for name in fields}
        )
        for profile in members
    }
    return [parts.get(profile, profile) for profile in profiles]


def _is_plain(profile: Profile) -> bool:
    return bool(profile.held and not len(profile.declared_breaks) and profile.tolerance is FOR_QUADRATURE)


class _SharedTable:
    """The columns of several profiles side by side."""

    def __init__(self, members: list[Profile]) -> None:
        self.columns, first = {}, 0
        for member in members:
            self.columns[member], first = slice(first, first + member.columns), first + member.columns
        marks = np.concatenate([_main_landmarks(member) for member in members])
        end, scale = max(member.end for member in members), min(member.scale for member in members)
        self.table = Table(self._values, np.zeros(0), marks, end, FINEST_FRACTION * scale, _WITHOUT_TAILS)
        self._done: tuple[BromwichLine, Complexes, Floats] | None = None

    def _values(self, x: Floats) -> Floats:
        """Each member is 0 after its end, as it would be in a table of its own."""
        values, last = np.empty((sum(member.columns for member in self.columns), len(x))), x.max(initial=0)
        with np.errstate(all="ignore"):
            for member, columns in self.columns.items():
                if last <= member.end:
                    values[columns] = member.function(x).T
                else:
                    values[columns] = np.where(
                        x <= member.end, member.function(np.minimum(x, member.end)).T, 0.0
                    )
        return values.T

    @cached_property
    def quartiles(self) -> Floats:
        return self.table.quantiles(QUARTILES)

    def transform(self, line: BromwichLine) -> tuple[Complexes, Floats]:
        """`Table.transform_and_cut_off`, which is kept for the other members' calls on the same line."""
        done = self._done
        if done is None or done[0] is not line:
            done = self._done = line, *self.table.transform_and_cut_off(line)
        return done[1:]


def _main_landmarks(profile: Profile) -> Floats:
    """The landmarks beside which some column changes. A density counts by its mass in an octave of time."""
    marks = np.sort(profile.landmarks[(profile.landmarks > 0) & (profile.landmarks < profile.end)])
    sizes = profile.values(marks).T.copy()
    sizes[profile.held :] *= marks
    least = _NO_CHANGE * np.abs(sizes).max(axis=1, keepdims=True, initial=0)
    changes = ~(np.abs(sizes[:, 1:] - sizes[:, :-1]) <= least).all(axis=0)
    kept = np.zeros(len(marks), dtype=bool)
    kept[1:] = changes
    kept[:-1] |= changes
    return np.asarray(marks[kept] if changes.any() else marks)


@attrs.frozen(eq=False, slots=False, kw_only=True)
class _SharedProfile(Profile):
    """The profile `member`, with its integrals and transforms read from the `joint` table."""

    joint: _SharedTable
    member: Profile

    @property
    def delays(self) -> Floats:
        return self.joint.table.breaks

    @property
    def table_error(self) -> float:
        columns = self.joint.columns[self.member]
        return self._error_of_integrals(self.joint.table.total[columns], self.joint.table.error[columns])

    @property
    def quartiles(self) -> Floats:
        return self.joint.quartiles[self.joint.columns[self.member]]

    @property
    def totals(self) -> Floats:
        if self.known_totals is not None:
            return self.known_totals
        return self.joint.table.total[self.joint.columns[self.member]]

    def _tabulated_transform(self, line: BromwichLine) -> tuple[Complexes, Floats]:
        columns, at_reach = self.joint.transform(line)
        return columns[self.joint.columns[self.member]], at_reach[self.joint.columns[self.member]]
