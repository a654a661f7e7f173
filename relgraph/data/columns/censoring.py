"""The column that says which spells or lives had not ended, and the words in it."""

from collections.abc import Sequence

import numpy as np

from relgraph._support.arrays import Bools
from relgraph.data.cells.spelling import LIKELY_UP, state_key
from relgraph.data.cells.table import Column
from relgraph.data.columns.headers import says, words_of
from relgraph.data.remarks import Remarks
from relgraph.errors import ArgumentError, listed

SUSPENDED = {"s", "susp", "suspended", "suspension", "pass", "passed", "unfailed", "not failed", "no failure"}
SUSPENDED |= {"c", "rc", "censored", "right", "right censored", "right-censored", "zensiert"}
SUSPENDED |= {"survived", "survivor", "surviving", "alive"}
_NOT_ENDED = SUSPENDED | LIKELY_UP | {"open", "ongoing", "still running", "active", "intakt"}
FAILED = {"fail", "failed", "failure"}
_ENDED = FAILED | {"f", "event", "exact", "dead", "died", "broken", "down", "uncensored"}
_ENDED |= {"complete", "completed", "observed", "ended", "closed", "ausfall", "ausgefallen", "defekt"}
_YES = {"1", "true", "t", "yes", "y", "x", "ja", "j", "wahr", "oui", "vrai", "si", "sí", "tak"}
_NO = {"0", "false", "f", "no", "n", "nein", "falsch", "non", "faux", "nie"}


def is_flag(keys: set[str]) -> bool:
    """Whether a column's different values are all yes or no."""
    return keys - {""} <= _YES | _NO and bool(keys - {"", "f"})


def is_outcome(keys: set[str]) -> bool:
    """Whether they all say how a life ended, as "failed" and "suspended" do."""
    return bool(keys) and keys <= _NOT_ENDED | _ENDED


def marks_failures(name: str) -> bool:
    """Whether a yes under this header means that the life did end."""
    ended = says(name, "trouble") or not _ENDED.isdisjoint(word for word in words_of(name) if word != "f")
    return (ended and not says(name, "censored")) != ("not" in words_of(name))


def censored_rows(column: Column, values: Sequence[object], remarks: Remarks) -> Bools:
    """Which rows had not ended. `values` are the cells that say so, if the user gave them."""
    codes, names = column.labels(blank=" ")
    keys = [_key(name) for name in names]
    if values:
        censored = set(map(_key, values))
        if censored.isdisjoint(keys):
            raise ArgumentError(
                f"censored has {listed(values)}, which column {column.name!r} has not: it has "
                f"{listed(names)}. If no row is censored, leave censored out."
            )
        return np.isin(keys, list(censored))[codes]
    flag = is_flag(set(keys))
    censored, ended = (_YES, _NO) if flag else (_NOT_ENDED, _ENDED)
    # Where only one side is ever marked, an empty cell is the other.
    if ended.isdisjoint(keys):
        ended = ended | {""}
    if not (known := np.isin(keys, list(censored | ended))).all():
        example = next((name for name, key in zip(names, keys, strict=True) if key in censored), names[0])
        column.refuse(
            ~known[codes],
            "It must say whether the row is censored: 1 or 0, yes or no, suspended or failed. For other "
            f"words give those of a censored row, as in censored={{{column.name!r}: {example.strip()!r}}}.",
        )
    if flag and marks_failures(column.name):
        censored, ended = ended, censored
    if flag and not says(column.name, "censored"):
        censored_words, ended_words = (
            [name.strip() for name, key in zip(names, keys, strict=True) if key in side]
            for side in (censored, ended)
        )
        if censored_words and ended_words:
            remarks.note(
                f"In column {column.name!r}, {censored_words[0]!r} is taken to mark a censored row and "
                f"{ended_words[0]!r} one that ended. If it is the other way round, give "
                f"censored={{{column.name!r}: {ended_words[0]!r}}}."
            )
    return np.isin(keys, list(censored))[codes]


def _key(cell: object) -> str:
    key = state_key(cell)
    return {"1.0": "1", "0.0": "0", "1,0": "1", "0,0": "0", "true": "1", "false": "0"}.get(key, key)
