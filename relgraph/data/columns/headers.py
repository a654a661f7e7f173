"""What the name of a column says of it, in the words that maintenance systems use."""

import functools
import re
from typing import NamedTuple

from relgraph.data.cells.durations import UNITS
from relgraph.data.cells.spelling import tidy, unaccented

# The words of each kind, in English, German, French, Spanish, Italian, Portuguese, Dutch and Polish.
_VOCABULARY = {
    "start": "start started starts starting begin began beginning from onset raised beginn anfang von debut "
    "inicio inicial inizio desde poczatek rozpoczecia od",
    "end": "end ended ends ending finish finished to until till cleared restore restored restoration "
    "resolved recovered recovery restart restarted return returned back ende bis fin final fine fim hasta "
    "termino einde eind koniec zakonczenia",
    "opened": "opened reported report created creation logged detected occurred occurrence",
    "closed": "closed close completed completion",
    "stop": "stop stopped",
    "date": "date dt day datum fecha data jour",
    "clock": "time tm uhrzeit zeit heure hora ora tijd godzina czas",
    "stamp": "timestamp stamp datetime ts dttm zeitstempel zeitpunkt horodatage",
    "trouble": "down outage outages failure failures fail failed fault malfunction malfunctn malfunct malf "
    "breakdown stoppage shutdown trip tripped alarm incident interruption unavailability unavailable offline "
    "delay storung stoerung ausfall stillstand panne arret falla fallo averia parada falha guasto fermo "
    "storing awarii awaria postoju przestoju",
    "work": "repair repaired fixed up online reparatur reparation reparacion",
    "job": "actual act work job maintenance wo order",
    "event": "event new current change changed inspection inspected survey visit observation reading log "
    "record entry",
    "duration": "duration dur length elapsed ttr lost dauer duree duracion durata duracao duur trwania",
    "life": "life lifetime age ttf tbf cycles mileage lebensdauer",
    "state": "state status condition mode rating zustand etat statut estado stato stan toestand",
    "censored": "censored censor censoring cens suspended suspension susp zensiert",
    "count": "count quantity qty frequency freq anzahl",
    "asset": "unit asset equipment equip eqpt machine device turbine wtg wec vehicle truck node server host "
    "pump compressor engine generator transformer inverter robot conveyor crane boiler chiller locomotive "
    "aircraft bridge elevator motor anlage maschine aggregat gerat equipement equipo maquina activo "
    "equipamento macchina impianto maszyna urzadzenie",
    "maybe asset": "tag serial sn floc seriennummer",
    "place": "site plant station farm park facility depot werk standort usine planta",
    "maybe place": "line area location building linie region train",
    "id": "id no nr num number name code identifier nummer numero",
    "filler": "of the at on in de du da di del della la le der des d l utc local gmt total h m hh mm ss yyyy "
    "yy dd iso unix epoch service",
}
_KINDS = dict.fromkeys(UNITS, "unit of time") | {
    word: kind for kind, words in _VOCABULARY.items() for word in words.split()
}
# The field names of SAP PM and Maximo, and phrases whose words would mislead one by one.
_PHRASES = {
    r"ausvn": "malfunction start date",
    r"auztv|malf\w* start t": "malfunction start time",
    r"ausbs": "malfunction end date",
    r"auztb|malf\w* end t": "malfunction end time",
    r"auszt": "breakdown duration",
    r"equnr": "equipment",
    r"tplnr|functional loc\w*|func\w* loc\w*|technischer platz": "floc",
    r"isrunning|is running|event type|event code": "state",
    r"number in state": "count",
    r"time to (repair|restore)": "ttr",
    r"to fail\w*|between fail\w*": "life",
    r"(?<=[a-z]{2} )m$": "min",
    r"station ?id": "unit id",
    r"out of service": "outage",
    r"(alarm|fault|event|time) ?on(?= |$)": r"\1 start",
    r"(alarm|fault|event|time) ?off(?= |$)": r"\1 end",
    r"time (in|spent)( state)?": "duration",
}
_WHEN = {"date", "clock", "stamp"}
_QUALIFIERS = {"trouble", "work", "job", "event", "state", "asset", "unit of time"}
_MAYBE_A_COUNT = re.compile(r"n|num|number|((n|no|num|number) (of )?)?(units|items|failures|parts)")
_LONGEST_NAME = 80


class Meaning(NamedTuple):
    """A part that a column may play. Among columns for the same `role`, the lowest `rank` is taken.

    With `needs_dates`, the name fits the role only above dates: over numbers, "Repair time" is a length.
    """

    role: str
    rank: int = 0
    needs_dates: bool = False


@functools.lru_cache(maxsize=4096)
def words_of(name: str) -> tuple[str, ...]:
    """The words of a header, whether they are set apart by spaces, by capitals or not at all."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", tidy(name)[:_LONGEST_NAME])
    text = " ".join(re.findall(r"[^\W\d_]+|\d+", unaccented(spaced)))
    for phrase, plain in _PHRASES.items():
        text = re.sub(rf"\b(?:{phrase})\b", plain, text)
    return tuple(part for word in text.split() for part in _compound(word) or [word])


def _compound(word: str) -> list[str] | None:
    """The known words that make up one such as "assetnum" or "storungsbeginn"."""
    if word in _KINDS:
        return [word]
    for size in range(len(word) - 2, 1, -1):
        head, tail = word[:size], word[size:]
        if head in _KINDS and (size > 2 or head == "up"):
            for rest in (tail, tail.removeprefix("s")):
                if (len(rest) > 2 or rest in ("id", "no", "nr", "dt")) and (parts := _compound(rest)):
                    return [head, *parts]
    return None


def stem_of(name: str) -> frozenset[str]:
    """A header without its words for date and time, so that "Start Date" and "Start Time" have one stem."""
    kinds = {word: _KINDS.get(word, "") for word in words_of(name)}
    return frozenset(
        kind if kind in ("start", "end", "trouble") and word != "down" else word
        for word, kind in kinds.items()
        if kind not in (*_WHEN, "filler") and word != "hour"
    )


def says(name: str, kind: str) -> bool:
    """Whether the header has a word of this kind."""
    return any(_KINDS.get(word) == kind for word in words_of(name))


def unit_in(name: str) -> str | None:
    """The unit of time in a header such as "Downtime (min)"."""
    words = words_of(name)
    # One letter is a unit only at the end, which "d'arrêt" is not.
    units = {
        UNITS[word] for i, word in enumerate(words, 1) if word in UNITS and (word[1:] or 1 < i == len(words))
    }
    return units.pop() if len(units) == 1 else None


@functools.lru_cache(maxsize=4096)
def meanings(name: str) -> dict[str, Meaning]:
    """The roles that the name fits. A name with an unknown word, such as "Planned start", fits none."""
    words = words_of(name)
    kinds = {_KINDS.get(word, "unknown") for word in words} - {"filler"}
    found = [] if "unknown" in kinds else [*_labels(kinds), *_moments(kinds, words), *_lengths(kinds)]
    if _MAYBE_A_COUNT.fullmatch(" ".join(words)):
        found.append(Meaning("count", 1))
    if "censored" in kinds and not kinds & _WHEN:
        found.append(Meaning("censored"))
    return {meaning.role: meaning for meaning in found}


def _labels(kinds: set[str]) -> list[Meaning]:
    """The roles whose cells are names or counts."""
    named = kinds - {"id"}
    if "asset" in named and named <= {"asset", "maybe asset"}:
        return [Meaning("unit")]
    if named in ({"maybe asset"}, {"place"}, {"maybe place"}, {"count"}):
        return [Meaning(next(iter(named)))]
    if "state" in named and named <= {"state", "asset", "event", "trouble"}:
        return [Meaning("state")]
    return [Meaning("state", 1)] if kinds == {"event"} else []


def _moments(kinds: set[str], words: tuple[str, ...]) -> list[Meaning]:
    """The roles whose cells are points in time."""
    marks = kinds - _WHEN - _QUALIFIERS
    # The times of the outage itself rank first, then those of the repair job, and last those of its report.
    rank = 0 if "trouble" in kinds else 3 if kinds & {"work", "job"} else 1
    if marks in ({"start"}, {"start", "stop"}):
        return [Meaning("start", rank)]
    if marks in ({"end"}, {"end", "stop"}):
        return [Meaning("end", rank)]
    if marks == {"stop"}:
        return [Meaning("end", rank + 1), Meaning("start", 4, needs_dates=True)]
    if marks in ({"opened"}, {"closed"}):
        return [Meaning("start" if "opened" in marks else "end", 5, needs_dates=True)]
    if marks:
        return []
    if kinds & {"trouble", "work"}:
        return [
            Meaning("end", 4, needs_dates=True) if "work" in kinds else Meaning("start", 2, needs_dates=True)
        ]
    if kinds & _WHEN or "year" in words:
        return [Meaning("time", 0 if kinds & {"date", "stamp"} else 1)]
    return []


def _lengths(kinds: set[str]) -> list[Meaning]:
    """The roles whose cells are lengths of time."""
    if "life" in kinds:
        return [Meaning("life")]
    if kinds == {"unit of time"}:
        return [Meaning("maybe duration")]
    if not kinds <= {"duration", "clock", "stop", *_QUALIFIERS}:
        return []
    if kinds & {"trouble", "stop"} and kinds & {"duration", "clock", "unit of time"}:
        return [Meaning("duration", 0)]
    if "duration" in kinds and "job" not in kinds:
        return [Meaning("duration", 1)]
    return [Meaning("duration", 2)] if "work" in kinds and kinds & {"clock", "unit of time"} else []
