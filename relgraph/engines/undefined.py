"""The errors for measures that a model does not have, whichever engine finds that out."""

import numpy as np

from relgraph.errors import ArgumentError, UndefinedError
from relgraph.structure import Structure


def never_up() -> ArgumentError:
    """For a time to failure from the long run."""
    return ArgumentError("In the long run the system is never up, so start=STATIONARY has no meaning here.")


def never_down(structure: Structure) -> UndefinedError:
    """For a time to repair."""
    down = structure.names[int(np.argmin(structure.up))]
    return UndefinedError(
        "The system never goes down, so there is no outage to time.",
        remedy=f"To time a repair from a given state: model.maintainability(t, start={down!r})",
    )


def no_cycles() -> UndefinedError:
    """For a long-run up time, down time or cycle."""
    return UndefinedError(
        "In the long run the system no longer fails and recovers.",
        remedy="For the first up time: model.time_to_failure()",
    )
