"""What was counted and what was assumed on the way from a file to a system."""

from typing import SupportsInt

import attrs

# What becomes of each thing that is counted.
TREATMENTS = {
    "empty rows": "skipped",
    "repeated headers": "skipped",
    "rows of units": "skipped, but for the unit of time that they give",
    "rows with blank dates": "skipped",
    "acknowledgements": "skipped, as they neither begin nor end an outage",
    "rows over several lines": "read as one row each, as their quotes say",
    "respelled names": "joined to the commonest spelling",
    "rows outside the window": "used only for the state at its edge",
    "outages without a cause": "put in the state 'down'",
    "overlapping outages": "merged; down wins over up, and otherwise the first cause holds",
    "outages past midnight": "ended on the day after their date",
    "open outages": "censored at the end of observation",
    "tied times": "put in order; outages that touch are merged",
    "repeated states": "taken to continue the spell",
    "zero-length spells": "kept, as shorter than half the shortest other spell of their state",
    "gaps between spells": "left out, as time that was not observed",
    "units without rows": "up for the whole window",
    "units that enter late": "observed from their first row",
    "censored spells": "still running at the end, so known only to last longer",
    "first spells": "under way when observation began",
}


@attrs.define
class Remarks:
    """`counts` has a number for each key of `TREATMENTS`. `notes` are sentences for the user."""

    counts: dict[str, int] = attrs.field(factory=lambda: dict.fromkeys(TREATMENTS, 0))
    notes: list[str] = attrs.field(factory=list)

    def count(self, what: str, number: SupportsInt) -> None:
        """Add to a count."""
        self.counts[what] += int(number)

    def note(self, sentence: str) -> None:
        """Keep a sentence, once."""
        if sentence not in self.notes:
            self.notes.append(sentence)


def counted(number: int, noun: str) -> str:
    """Such as "1 unit" or "1,200 units"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def printable(text: str) -> str:
    """`text` on one line, with escapes for whatever a terminal would act on."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
