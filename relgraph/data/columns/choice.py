"""Choose a log's layout, and the column for each role, from the arguments, the header and the cells."""

import collections

import attrs
import numpy as np
import pandas as pd

from relgraph.data.cells.contents import DATES, LENGTHS, content_of, keys_of
from relgraph.data.cells.date_and_time import clock_form, holds_days
from relgraph.data.cells.durations import unit_named
from relgraph.data.cells.numerals import numbers, numbers_with_either_mark
from relgraph.data.cells.spelling import LIKELY_UP, header_key
from relgraph.data.cells.table import Column, RawTable
from relgraph.data.columns.censoring import SUSPENDED, is_flag, is_outcome, marks_failures
from relgraph.data.columns.headers import meanings, says, stem_of, words_of
from relgraph.data.columns.layout import OPTIONS, Kind, LogLayout, Names, argument
from relgraph.data.columns.request import Request
from relgraph.errors import ArgumentError, listed

# The top of a table is enough to show how its rows follow each other.
_TOP_ROWS = slice(2000)
# States take turns if this share of the rows change them. Two outcomes in random order reach a half.
_TAKING_TURNS = 0.75
# Two columns of durations with this correlation differ only in their unit.
_PROPORTIONAL = 0.9999
# Numbers are an hour meter's if this share of their steps between days go one way, among so many steps.
_ONE_WAY, _FEWEST_STEPS = 0.85, 4
# Changes to a header's rank, of which the lowest wins. An empty column is the last resort, and one with times
# of day wins a tie with dates alone. A column that has the role's very name beats all others.
_RANK_IF_EMPTY, _RANK_IF_TIMED, _RANK_OF_ROLE_NAME = 10, -0.5, -2
_MOMENTS = ("time", "start", "end")


def layout_of(table: RawTable, request: Request) -> LogLayout:
    """The layout of `table`."""
    found = {option: named for option, named in request.found_in(table.header).items() if named}
    given = {
        option: tuple(table.column(name).name for name in named.names) for option, named in found.items()
    }
    exact = frozenset(option for option, named in found.items() if named.exact)
    marks = None
    if "start" in request.named and "start" not in found:
        marks = request.named["start"].names[0], request.named["end"].names[0]
    chooser = _Chooser(table, request, exact, dict(given))
    kind = chooser.layout(has_marks=marks is not None)
    columns = chooser.columns
    if "censored" in given and (kind in ("changes", "outages") and "duration" not in columns):
        raise ArgumentError(
            f"censored is {given['censored'][0]!r}, but it goes with duration=. Give that too, or leave "
            "the end of an open outage empty."
        )
    return LogLayout(kind, columns, given, exact | request.absent, marks)


@attrs.define
class _Chooser:
    """Fills `columns`, which begins with those that the user named."""

    table: RawTable
    request: Request
    exact: frozenset[str]
    columns: dict[str, Names]

    def layout(self, has_marks: bool) -> Kind:
        given = set(self.columns)
        for role in given.intersection(_MOMENTS) - self.exact:
            self.columns[role] = self._with_partner(self.columns[role][0], role)
        self._find_duration_unit()
        self._find_unit()
        if "duration" in given:
            return self._with_duration()
        if given & {"start", "end"}:
            if kind := self._with_start():
                return kind
            raise ArgumentError(
                f"Only {next(iter(given & {'start', 'end'}))} is given. A log of outages needs both start= "
                "and end=, or start= and duration=."
            )
        plain = all(role in given or self.table.has(role) for role in ("time", "state"))
        if not plain and not has_marks and (kind := self._with_start()):
            return kind
        if self._find("state") and (self._find("time") or self._find("time", like="start")):
            return "changes"
        if "state" in self.columns and not has_marks and self._find("duration"):
            return self._spells_or_lives()
        raise self.request.no_header([self.table.header])

    def _with_start(self) -> Kind | None:
        """Outages or spells with a start, and an end or a duration. None if there are no such columns."""
        before = dict(self.columns)
        self._take_time_as_start()
        has_start = self._find("start")
        if has_start or (not self._has_changes() and self._find("start", like="time")):
            self._find("end")
            ends = self.columns.get("end", ())
            # An end without a time of day is coarser than a duration.
            coarse = len(ends) == 1 and self._content(ends[0]) == "days" and header_key(ends[0]) != "end"
            if "end" not in before and (not ends or coarse) and self._find("duration"):
                self.columns.pop("end", None)
            # Beside a mere date, "Hours" may be an hour meter.
            if not ends and has_start:
                self._find("duration", like="maybe duration")
            if self.columns.keys() & {"end", "duration"}:
                return self._outages_or_spells()
        self.columns = before
        return None

    def _take_time_as_start(self) -> None:
        if "time" in self.columns and "start" not in self.columns:
            self.columns["start"] = self.columns.pop("time")

    def _has_changes(self) -> bool:
        """Whether a column has states that take turns, so that a row's time is no outage's start."""
        for column in self._free("state"):
            keys, (steps, changes) = keys_of(column), self._steps(column)
            if (is_flag(keys) or keys & LIKELY_UP) and changes > _TAKING_TURNS * steps:
                return True
        return False

    def _with_duration(self) -> Kind:
        name = self.columns["duration"][0]
        self._take_time_as_start()
        # The dates in a table of lives are those of fitting and removal, and begin no outage.
        is_downtime = "duration" in meanings(name) and "censored" not in self.columns and not self._outcomes()
        if is_downtime and not self._find("start"):
            self._find("start", like="time")
        return self._outages_or_spells() if "start" in self.columns else self._spells_or_lives()

    def _outages_or_spells(self) -> Kind:
        """Rows with a start are outages, unless a column of states shows that some are of time up."""
        if "state" not in self.columns and "state" not in self.request.absent and "cause" not in self.columns:
            for column in self._free("state"):
                if len(keys := keys_of(column)) > 1 and keys & LIKELY_UP:
                    self.columns["state"] = (column.name,)
                    break
        if "cause" in self.columns:
            self.columns.pop("state", None)
        if "duration" in self.columns:
            self._find("censored")
        return "spells" if "state" in self.columns else "outages"

    def _holds_states(self, column: Column, named: bool) -> bool:
        """Whether the values follow each other as states do. Outcomes of lives get the role "censored"."""
        keys, (steps, changes) = keys_of(column), self._steps(column)
        if "censored" in self.columns:
            return steps > 0 and (named or header_key(column.name) == "state" or bool(keys & LIKELY_UP))
        is_single = not steps or len(keys) == 1
        flags_failures = is_flag(keys) and marks_failures(column.name)
        if flags_failures or (is_outcome(keys) and (is_single or keys & SUSPENDED)):
            self.columns["censored"] = (column.name,)
            return False
        may_be_outcomes = (is_flag(keys) or is_outcome(keys)) and "up" not in keys
        if may_be_outcomes and changes < _TAKING_TURNS * max(steps, 1):
            raise ArgumentError(
                f"Column {column.name!r} has {listed(sorted(keys))}, which do not take turns as the states "
                "of spells would. If each row is a life, give the value of a censored one, as in "
                f"censored={{{column.name!r}: {min(keys & LIKELY_UP or keys)!r}}}. If each is a spell, give "
                f"state={[column.name]!r}."
            )
        # "Suspended" among the modes of failure marks a life, and is no state.
        return named or (steps > 0 and (bool(keys & LIKELY_UP) or keys.isdisjoint({"suspended", "censored"})))

    def _spells_or_lives(self) -> Kind:
        """Rows without a start are spells if they have states that follow each other, and otherwise lives."""
        named = "state" in self.columns
        self._find("censored")
        if self._find("state") and "state" not in self.exact:
            column = self.table.column(self.columns["state"][0])
            if not self._holds_states(column, named):
                del self.columns["state"]
        if "state" in self.columns:
            return "spells"
        if "censored" not in self.columns and (outcomes := self._outcomes()):
            self.columns["censored"] = (outcomes[0],)
        self._find("count")
        return "lives"

    def _outcomes(self) -> list[str]:
        """The free columns that say how a life ended."""
        found = []
        for column in self._free():
            few = keys_of(column.rows(_TOP_ROWS))
            if (is_flag(few) and marks_failures(column.name)) or (is_outcome(few) and few & SUSPENDED):
                found.append(column.name)
        return found

    def _steps(self, state: Column) -> tuple[int, int]:
        """How many rows follow another of their unit, and how many of those change the state."""
        top = self.table.cells.iloc[_TOP_ROWS].astype(str)
        units = [top[self.table.header.index(name)].to_numpy() for name in self.columns.get("unit", ())]
        states = top[self.table.header.index(state.name)].str.lower().reset_index(drop=True)
        before = states.groupby(units or np.zeros(len(top))).shift()
        steps = int(before.notna().sum())
        if not steps and units:
            # No unit has two of the top rows. Any that repeat further down are taken to change their state.
            positions = [self.table.header.index(name) for name in self.columns["unit"]]
            steps = int(self.table.cells.duplicated(positions).sum())
            return steps, steps
        return steps, int((before.notna() & (before != states)).sum())

    def _find_duration_unit(self) -> None:
        """SAP gives each duration's unit in a column of its own, and calls that "Unit"."""
        for column in self._free():
            if {"unit", "units", "uom", "einheit", "maueh"}.intersection(words_of(column.name)):
                sample = set(map(str, column.sample()))
                # Machines may be called D, H and S.
                plain = any(len(cell) > 1 for cell in sample) or sample <= {"h", "H"}
                lengths = "duration" in self.columns or self._free("duration")
                if sample and plain and lengths and all(map(unit_named, sample)):
                    self.columns["duration unit"] = (column.name,)

    def _find_unit(self) -> None:
        if "unit" in self.columns or "unit" in self.request.absent:
            return
        found = [column for column in self._free("unit") if column.sample()]
        # A serial number or a tag that no two rows share may name the row, and not a unit.
        found = found or [
            column
            for column in self._free("maybe asset")
            if self._content(column.name) in ("text", "numbers")
            and 1 < column.cells.nunique() < len(column.cells)
        ]
        # An empty column is chosen too, and refused later. Ignoring it would pool all rows in one unit.
        found = found or self._free("unit")[:1]
        if plain := [column for column in found if header_key(column.name) == "unit"]:
            self.columns["unit"] = (self.table.column(plain[0].name).name,)
        elif found:
            found.sort(key=lambda column: (-column.cells.nunique(), not says(column.name, "id")))
            names = [column.name for column in found]
            cells = self.table.cells[[self.table.header.index(name) for name in names]]
            if len(cells.drop_duplicates()) > found[0].cells.nunique(dropna=False):
                raise ArgumentError(
                    f"The columns {listed(names)} each seem to name a unit, and they differ. Choose one, as "
                    f"in unit={names[0]!r}, or give unit={names!r} if they name it together."
                )
            self.columns["unit"] = (names[0],)

    def _find(self, role: str, like: str | None = None) -> bool:
        """Give `role` the column whose name fits it best, or fits the role `like`. False if none does."""
        if role in self.columns or role in self.request.absent:
            return role in self.columns
        ranked: dict[float, list[Names]] = collections.defaultdict(list)
        for column in self._free(like or role):
            meaning = meanings(column.name)[like or role]
            names: Names = (column.name,)
            if role in _MOMENTS:
                names = self._with_partner(column.name, role)
            if header_key(column.name) == role and role in (*_MOMENTS, "state"):
                ranked[_RANK_OF_ROLE_NAME].append(names)
            elif self._suits(role, names, meaning.needs_dates):
                content = self._content(names[0])
                is_empty, is_timed = content == "nothing", content == "stamps" or len(names) > 1
                ranked[meaning.rank + _RANK_IF_EMPTY * is_empty + _RANK_IF_TIMED * is_timed].append(names)
        if not ranked:
            return False
        best = list(dict.fromkeys(ranked[min(ranked)]))
        if len(best) > 1 and role in OPTIONS and not self._are_alike(role, best):
            raise ArgumentError(
                f"Several columns may be the log's {role}. Choose one: "
                f"{' or '.join(argument(role, names) for names in best[:5])}."
            )
        self.columns[role] = tuple(self.table.column(name).name for name in best[0])
        return True

    def _are_alike(self, role: str, choices: list[Names]) -> bool:
        """Whether the choice makes no difference, as between a duration in hours and one in minutes."""
        # Looking a column up refuses a name that the log has twice, so that is done for any role.
        columns = [self.table.column(names[0]).rows(_TOP_ROWS) for names in choices]
        if role != "duration":
            return False
        first, *others = (pd.Series(numbers_with_either_mark(column.objects())) for column in columns)
        return first.nunique() > 2 and all(first.corr(other) > _PROPORTIONAL for other in others)

    def _suits(self, role: str, names: Names, needs_dates: bool) -> bool:
        """Whether the cells are such as the role needs."""
        content = self._content(names[0])
        if role in _MOMENTS:
            dated = len(names) > 1 or content in DATES or (content == "nothing" and role == "end")
            return dated or (not needs_dates and content not in ("text", "nothing"))
        if role == "duration":
            # "Uptime" has the words of "Down time", and the opposite sense.
            return content in LENGTHS and "up" not in words_of(names[0])
        if role == "count":
            # A header such as "N" may stand over row numbers, which never repeat.
            repeats = not self.table.column(names[0]).cells.is_unique
            return content == "numbers" and (repeats or says(names[0], "count"))
        return content not in DATES

    def _with_partner(self, name: str, role: str) -> Names:
        """A column alone, or the date and the time of day of which it is one."""
        column, stem = self.table.column(name), stem_of(name)
        siblings = [other for other in self._free() if other.name != name and stem_of(other.name) == stem]
        pairs = [(column, sibling) for sibling in siblings] + [(sibling, column) for sibling in siblings]
        pairs += [(day, column) for day in self._shared_days(name, role)]
        for day, time in pairs:
            content, says_date = self._content(day.name), says(day.name, "date")
            is_day = (holds_days(day) or content == "nothing") and (content in DATES or says_date)
            if is_day and _is_time_of_day(time, day):
                return day.name, time.name
        return (name,)

    def _shared_days(self, name: str, role: str) -> list[Column]:
        """The columns of any name that may date a start or an end, as one date does both in a shift log."""
        words = words_of(name)
        # "Down time" beside a date is a length, but "Stop time" and "Time down" are times of day.
        is_length = "duration" in meanings(name) and not says(name, "stop") and words[0] != "time"
        if role == "time" or is_length or words == ("up", "time"):
            return []
        dates = [column for column in self.table.columns if "time" in meanings(column.name)]
        days = [column for column in [*self._free(role), *dates] if column.name != name]
        if len(starts := self.columns.get("start", ())) == 2:
            days.append(self.table.column(starts[0]))
        return days + self._free("start") if role == "end" else days

    def _free(self, role: str | None = None) -> list[Column]:
        """The named columns that have no role yet, and whose names fit `role`."""
        # A column of causes may be that of the states too, which is then refused with its reason.
        shared = "cause" if role == "state" else None
        used = {name for filled, names in self.columns.items() if filled != shared for name in names}
        free = [column for column in self.table.columns if column.name and column.name not in used]
        return [column for column in free if role is None or role in meanings(column.name)]

    def _content(self, name: str) -> str:
        return content_of(self.table.columns[self.table.header.index(name)])


def _is_time_of_day(time: Column, day: Column) -> bool:
    """Bare numbers are times of day only if they do not just grow with the date, as an hour meter does."""
    form = clock_form(time)
    if form is None or (says(time.name, "date") and not says(time.name, "clock")):
        return False
    if form == "hh:mm":
        return True
    top = time.rows(_TOP_ROWS)
    days = day.cells.iloc[_TOP_ROWS].astype(str).to_numpy()
    steps = np.diff(numbers(top.objects(), "."))[days[1:] != days[:-1]]
    grows = len(steps) >= _FEWEST_STEPS and max((steps > 0).mean(), (steps < 0).mean()) >= _ONE_WAY
    return not grows
