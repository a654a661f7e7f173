"""The names of the months. Those of languages other than English come from Babel's copy of the CLDR."""

import functools
from collections.abc import Collection

from relgraph.data.cells.spelling import unaccented

_ENGLISH = "january february march april may june july august september october november december"
_LANGUAGES = "bg ca cs da de de_AT el es et fi fr hr hu it lt lv nb nl pl pt ro ru sk sl sv tr uk"
# The CLDR lacks the abbreviation that Windows writes, and the spelling without an umlaut.
_GERMAN_MARCH = {"mrz": 3, "maerz": 3}


def month_numbers(words: Collection[str]) -> dict[str, int]:
    """The month of each unaccented word that names just one, in the languages that know all the words.

    One word may not tell: "lis" is October in Croatian and November in Polish.
    """
    english = _with_abbreviations(dict(zip(_ENGLISH.split(), range(1, 13), strict=True)))
    if english.keys() >= set(words):
        return english
    languages = [english, *_other_languages()]
    languages = [names for names in languages if names.keys() >= set(words)] or languages
    meanings = {word: {names[word] for names in languages if word in names} for word in words}
    return {word: months.pop() for word, months in meanings.items() if len(months) == 1}


@functools.cache
def _other_languages() -> list[dict[str, int]]:
    from babel.dates import get_month_names

    found = []
    for language in _LANGUAGES.split():
        names = {
            # Catalan has an article before the name, as in "d’abril".
            unaccented(name).replace("’", " ").split()[-1].rstrip("."): month
            for width in ("wide", "abbreviated")
            for context in ("format", "stand-alone")
            for month, name in get_month_names(width, context, language).items()
        }
        found.append(_with_abbreviations(names | (_GERMAN_MARCH if language.startswith("de") else {})))
    return found


def _with_abbreviations(names: dict[str, int]) -> dict[str, int]:
    """Add the beginnings, of three letters or more, that only one month has."""
    months: dict[str, set[int]] = {}
    for name, month in names.items():
        for size in range(3, len(name)):
            months.setdefault(name[:size], set()).add(month)
    return {start: found.pop() for start, found in months.items() if len(found) == 1} | names
