"""The columns that the user named, and which row of a file is a header that has them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import attrs

from relgraph.data.cells.contents import kind_of
from relgraph.data.cells.spelling import header_key, tidy
from relgraph.data.columns.headers import meanings
from relgraph.errors import ArgumentError, listed

MOST_ROWS_ABOVE_HEADER = 100
# Every layout but that of lives needs two of these roles.
_NEEDED = ("time", "state", "start", "end", "duration")
# The `likeness` of a header that has the very names that were asked for. No other scores as much.
_EXACT = 1_000_000
# The most columns that an argument takes, if that is more than one.
_MOST_COLUMNS = {"unit": 10, "time": 2, "start": 2, "end": 2}


class Named(NamedTuple):
    """The columns given for one argument. Those given as a list are `exact`: no other is joined to them.

    The argument takes `most` columns at most.
    """

    names: tuple[object, ...]
    exact: bool
    most: int

    def among(self, keys: set[str]) -> "Named | None":
        """The same columns, if a header with these `keys` has them. Commas may list several in one name."""
        if keys.issuperset(map(header_key, self.names)):
            return self
        parts = tuple(filter(str.strip, str(self.names[0]).split(","))) if len(self.names) == 1 else ()
        fits = 1 <= len(parts) <= self.most and keys.issuperset(map(header_key, parts))
        return Named(parts, True, self.most) if fits else None


@attrs.frozen
class Request:
    """`named` has the arguments that were given columns, and `absent` those that were said to have none.

    `censored_values` are the cells that mark a censored row, if the user said.
    """

    named: Mapping[str, Named]
    absent: frozenset[str]
    censored_values: tuple[object, ...]

    @classmethod
    def of(cls, **arguments: object) -> "Request":
        """Check the arguments of `read_log` that name columns."""
        values: tuple[object, ...] = ()
        if isinstance(censored := arguments["censored"], Mapping):
            if len(censored) != 1:
                raise ArgumentError(
                    f"censored is {censored!r}. Map one column to its value for a censored row, as in "
                    "censored={'status': 0}."
                )
            [(arguments["censored"], given)] = censored.items()
            values = tuple(given) if isinstance(given, list | tuple | set) else (given,)
        named = {}
        for option, value in arguments.items():
            most = _MOST_COLUMNS.get(option, 1)
            if isinstance(value, list | tuple):
                if not 1 <= len(value) <= most:
                    wanted = {1: "one column", 2: "one column, or a date and a time of day"}
                    raise ArgumentError(
                        f"{option} is {value!r}. It must be {wanted.get(most, f'one to {most} columns')}."
                    )
                named[option] = Named(tuple(value), True, most)
            # The defaults of unit, time and state are their own names, and such a column need not exist.
            elif value is not None and not (value == option and option in ("unit", "time", "state")):
                named[option] = Named((value,), False, most)
        if "duration" in named and "end" in named:
            raise ArgumentError("end and duration both say when an outage ends. Give only one of them.")
        absent = frozenset(option for option in ("unit", "state") if arguments[option] is None)
        return cls(named, absent, values)

    def given(self) -> set[str]:
        """The keys of all the names that were given."""
        names = (str(name) for named in self.named.values() for name in named.names)
        return {header_key(part) for name in names for part in (name, *name.split(","))}

    def found_in(self, header: Iterable[object]) -> dict[str, Named | None]:
        """Each named argument's columns, or None if the header lacks them.

        `start` and `end` are left out if they are words in the column of states.
        """
        keys = set(map(header_key, header))
        found = {option: named.among(keys) for option, named in self.named.items()}
        marks = [found[option] is None for option in ("start", "end") if option in found]
        has_events = all(found.get(option) or option in keys for option in ("time", "state"))
        if len(marks) == 2 and (all(marks) or (any(marks) and has_events)):
            del found["start"], found["end"]
        return found

    def is_met_by(self, row: Sequence[object]) -> bool:
        """Whether `row` has all the columns of a layout under the very names that were asked for."""
        found, keys = self.found_in(row), set(map(header_key, row))
        if None in found.values():
            return False
        roles = found.keys() | keys
        return "duration" in found or roles >= {"time", "state"} or roles >= {"start", "end"}

    def likeness(self, row: Sequence[object]) -> int:
        """How much `row` is like the header, or 0 if it cannot be that."""
        # Most rows that are tried were split at a separator that the file does not use.
        if len(row) < 2 and "duration" not in self.named:
            return 0
        found = self.found_in(row)
        if None in found.values():
            return 0
        if self.is_met_by(row):
            return _EXACT
        names = [name for name in map(tidy, row) if name]
        given = {
            header_key(name) for option in _NEEDED if (named := found.get(option)) for name in named.names
        }
        useful = [
            name
            for name in names
            if header_key(name) in given or (not name[0].isdecimal() and meanings(name).keys() & _NEEDED)
        ]
        # A title such as "From: 1 May 2024, To: 1 June 2024" has the words of a header, but dates too.
        if len(useful) < 2 or any(kind_of(name) in ("days", "stamps") for name in names):
            return 0
        return len(names)

    def no_header(self, rows: Iterable[Sequence[object]]) -> ArgumentError:
        """An error about the row that is most like a header."""

        def merit(row: list[str]) -> tuple[int, int, int]:
            given = sum(named is not None for named in self.found_in(row).values())
            return given, sum(bool(meanings(name)) for name in row), len(row)

        header = max(([name for name in map(tidy, row) if name] for row in rows), key=merit, default=[])
        if not header:
            return ArgumentError("The log is empty.")
        keys, found = set(map(header_key, header)), self.found_in(header)
        missing = [option for option in self.named if found.get(option) is None]
        lacking = [(option, name) for option in missing for name in self.named[option].names]
        lacking = [(option, name) for option, name in lacking if header_key(name) not in keys]
        if not lacking:
            roles = found.keys() | {role for name in header for role in meanings(name)}
            pair = max([("time", "state"), ("start", "end")], key=lambda pair: len(roles & set(pair)))
            unfilled = [role for role in pair if role not in roles]
            lacking = [(role, role) for role in unfilled or [role for role in pair if role not in keys]]
        wanted = " or ".join(f"{name!r} (for {option}=)" for option, name in lacking)
        return ArgumentError(
            f"The log has no column {wanted}. Its columns are {listed([name[:40] for name in header], 20)}. "
            "Give time= and state= for state changes; start= with end= or duration= for outages; or "
            "duration= and censored= for lives."
        )
