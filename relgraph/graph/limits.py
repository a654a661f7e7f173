"""The limit on the size of a generated state space."""

from relgraph._support.validation import is_number
from relgraph.errors import ModelError

# States are numbered in 32 bits.
_LARGEST_LIMIT = 2_000_000_000


class TooManyStates(ModelError):
    """Generation was given up at `max_states`."""


class CannotList(TooManyStates):
    """The system depends on an age that can have any value, so its states are beyond counting."""


def limit_faults(max_states: float) -> list[str]:
    """One message if `max_states` is no limit. A whole float such as 5e6 will do."""
    if is_number(max_states) and 1 <= max_states <= _LARGEST_LIMIT and max_states % 1 == 0:
        return []
    return [f"max_states is {max_states!r}. It must be a whole number from 1 to {_LARGEST_LIMIT:,}."]
