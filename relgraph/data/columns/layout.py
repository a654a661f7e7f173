"""What the rows of a log are, and which column has which role."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, TypeAlias

from relgraph.data.cells.spelling import header_key

Names: TypeAlias = tuple[str, ...]
Kind: TypeAlias = Literal["changes", "outages", "spells", "lives"]

# The roles that are arguments of `read_log`.
OPTIONS = ("unit", "time", "start", "end", "duration", "state", "censored")


class LogLayout(NamedTuple):
    """What each row is, and the columns by role.

    The roles are the arguments of `read_log`, "count" and "duration unit". `given` has the columns that the
    user named, and `exact` the roles that were given as lists or as None. `marks` are the words that begin
    and end an outage, if the user gave any.
    """

    kind: Kind
    columns: Mapping[str, Names]
    given: Mapping[str, Names]
    exact: frozenset[str]
    marks: tuple[object, object] | None

    def guesses(self) -> list[str]:
        """The arguments that were filled in from the header, as they would be written."""
        return [
            argument(option, names)
            for option in OPTIONS
            if (names := self.columns.get(option))
            and names not in self.given.values()
            and ([header_key(name) for name in names] != [option] or option == "censored")
        ]


def argument(option: str, names: Names, exact: bool = False) -> str:
    """Columns as they are written in a call."""
    return f"{option}={list(names) if exact or len(names) > 1 else names[0]!r}"
