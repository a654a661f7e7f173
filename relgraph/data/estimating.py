"""`fit`: from a log to a system."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np

from relgraph._support.arrays import Bools
from relgraph._support.validation import is_whole
from relgraph.data.cells.spelling import PLAINLY_UP, state_key, tidy
from relgraph.data.fitting.exits import fitted_race
from relgraph.data.fitting.families import EXPONENTIAL, families_of
from relgraph.data.fitting.fitted import Fitted
from relgraph.data.fitting.visits import fitted_chain
from relgraph.data.log import Log
from relgraph.data.result import Fit
from relgraph.data.spells.records import BETWEEN, CENSORED, UNSTATED, Spells, spells_of
from relgraph.dsl.declarations import State
from relgraph.errors import ArgumentError, listed, suggestion
from relgraph.laws import Law

if TYPE_CHECKING:
    from relgraph.data.spells.outages import Outages

StateName: TypeAlias = State | str | int

_FIRST = ("auto", "new", "stationary", "drop")
# More kinds of jump than this mean that the column of states holds something else, such as free text.
_MOST_EXITS = 1000


def fit(
    log: Log,
    *,
    up: StateName | Iterable[StateName] | None = None,
    laws: str | type[Law] | Iterable[str | type[Law]] | None = None,
    first: Literal["auto", "new", "stationary", "drop"] = "auto",
    initial: StateName | None = None,
    min_events: int = 8,
) -> Fit:
    """Fit a distribution to each exit of each state by maximum likelihood, as competing risks.

    A log of visits is fitted as a Markov chain instead, by the panel likelihood.

    Parameters
    ----------
    log
        What `read_log` returns.
    up
        The state, or states, in which a unit works. Outages need none: the state between them is "up".
        Where outages overlap, one whose cause is up gives way to one whose cause is not.
    laws
        The families among which the AIC chooses, by name or class. By default they are exponential,
        Weibull, gamma and lognormal.
    first
        How to take a spell that was under way when observation began. "new": it began just then.
        "stationary": it was met part-way, as in a fleet long in service. "drop": it is left out.
        "auto": as new, unless the log decisively favours "stationary".
    initial
        The state in which the system starts, and in which a unit is before its first failure if no row
        says. By default it is the up state in which most units start.
    min_events
        An exit with fewer events is exponential.

    Returns
    -------
    Fit
        Its `system` is for `compile`. Print it for the estimates and what was assumed.

    Raises
    ------
    ArgumentError
        If the up states are not known, or no unit ever changes its state.

    Examples
    --------
    >>> import pandas as pd
    >>> import relgraph as rg
    >>> log = rg.read_log(pd.DataFrame({"start": [40, 90], "end": [44, 96]}), until=100)
    >>> model = rg.compile(rg.fit(log, laws="exponential").system)
    >>> round(model.mttf(), 3)  # Two failures in 90 of up time.
    45.0
    """
    _check(log, first, min_events)
    families = families_of(laws)
    names, is_up = _up_states(log, up)
    spells = log._spells
    if log._outages is not None:
        spells = _down_over_up(log._outages, log, is_up)
    start = _initial(spells, names, is_up, initial)
    spells, late = _stated(spells, is_up, start)
    seen = sorted({start} | _states_seen(log, spells), key=lambda i: (i != start, not is_up[i], i))
    chain = None
    if log._kind == "visits":
        if EXPONENTIAL not in families:
            raise ArgumentError(
                f"laws is {laws!r}, but a log of visits is fitted as a Markov chain, whose laws are "
                "exponential. Leave laws out."
            )
        chain = fitted_chain(spells, names)
        races = {i: chain.race(i, spells) for i in seen}
    else:
        races = {i: fitted_race(spells.where(spells.state == i), families, first, min_events) for i in seen}
    counts = {
        **log.counts,
        **spells.counts(),
        "units that enter late": log.counts["units that enter late"] + late,
    }
    return Fit(log=log, counts=counts, fitted=Fitted(names, is_up, races, spells, chain))


def _states_seen(log: Log, spells: Spells) -> set[int]:
    """The states that a unit was in or entered. A log with no jump, or with too many kinds, is refused."""
    size = len(log.states)
    ended = (spells.following != CENSORED) & (spells.following != spells.state)
    jumps = np.flatnonzero(np.bincount(spells.state[ended] * size + spells.following[ended]))
    count = len(jumps)
    if not count or not spells.length.any():
        raise ArgumentError(
            f"No unit changes its state after any time {log._window.words}, so there is nothing to fit."
        )
    if count > _MOST_EXITS:
        raise ArgumentError(
            f"The log has {count:,} kinds of jump, and at most {_MOST_EXITS:,} are fitted. Group its states."
        )
    return {*np.flatnonzero(np.bincount(spells.state)).tolist(), *(jumps % size).tolist()}


def _down_over_up(outages: Outages, log: Log, is_up: Bools) -> Spells:
    """The log's spells, made again if a cause that leaves a unit up may hide one that does not."""
    # This imports pandas, which `read_log` has loaded by now.
    from relgraph.data.spells.outages import down_over_up, require_ends

    if is_up[outages.cause].any():
        return spells_of(down_over_up(outages, is_up), log._window, BETWEEN)
    require_ends(outages, outages.unit)
    return log._spells


def _check(log: Log, first: str, min_events: int) -> None:
    if not isinstance(log, Log):
        raise ArgumentError(f"log is a {type(log).__name__}. Give fit what read_log(...) returns.")
    if first not in _FIRST:
        raise ArgumentError(f"first is {first!r}. Choose among {listed(_FIRST)}.")
    if not is_whole(min_events) or min_events < 2:
        raise ArgumentError(f"min_events is {min_events!r}. It must be a whole number, 2 or more.")


def _up_states(log: Log, up: object) -> tuple[list[str], Bools]:
    """The names of the states, and which are up."""
    names = list(log.states)
    keys = [state_key(name) for name in names]
    if isinstance(up, Iterable) and not isinstance(up, str):
        given = [_name(state) for state in up]
    else:
        given = [] if up is None else [_name(up)]
    if log._kind in ("outages", "lives"):
        unknown = [name for name in given if state_key(name) not in keys]
        # The file does not name the time between outages, so a single unknown name is taken for that.
        if len(given) == len(unknown) == 1 and unknown[0]:
            names[BETWEEN] = unknown[0]
        given.append(names[BETWEEN])
    elif up is None and len(keys) == 2 and len(plain := PLAINLY_UP.intersection(keys)) == 1:
        given = list(plain)
    if not given:
        raise ArgumentError(f"Say in which states a unit works, with up=. The log has {listed(names, 20)}.")
    is_up = np.zeros(len(names), dtype=bool)
    is_up[[_number("up", name, names, log.notes) for name in given]] = True
    return names, is_up


def _name(state: object) -> str:
    return tidy(state.name if isinstance(state, State) else state)


def _number(option: str, name: str, names: list[str], notes: Iterable[str] = ()) -> int:
    keys = [state_key(known) for known in names]
    if state_key(name) not in keys:
        doubts = "".join(f" {note}" for note in notes if "encoding=" in note)
        raise ArgumentError(
            f"{option} has {name!r}, which is not a state of the log. {suggestion(name, names)}{doubts}"
        )
    return keys.index(state_key(name))


def _initial(spells: Spells, names: list[str], is_up: Bools, initial: StateName | None) -> int:
    if initial is not None:
        return _number("initial", _name(initial), names)
    stated = spells.state != UNSTATED
    opening = np.bincount(spells.state[stated & spells.opening()], minlength=len(names))
    overall = np.bincount(spells.state[stated], minlength=len(names))
    return int(max(np.flatnonzero(is_up), key=lambda i: (opening[i], overall[i])))


def _stated(spells: Spells, is_up: Bools, start: int) -> tuple[Spells, int]:
    """Settle the time before each unit's first row, and count the units that enter late.

    A unit whose first row is a failure, or that has none, was in `start`. One whose first row is an up
    state enters service then.
    """
    unstated = spells.state == UNSTATED
    late = unstated & (spells.following != CENSORED) & (is_up[spells.following] | (spells.following == start))
    return spells._replace(state=np.where(unstated, start, spells.state)).where(~late), int(late.sum())
