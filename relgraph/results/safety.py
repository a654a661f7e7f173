"""The safety integrity level that a failure measure falls in (IEC 61508-1, tables 2 and 3)."""

import math

from relgraph.solvers.solution import Solution

# The measure must be under these for SIL 1 to 4. They are written out, as 1e-5 / 10 is above 1e-6 in floats.
_PER_HOUR = (1e-5, 1e-6, 1e-7, 1e-8)
_EDGES = {"pfd_avg": (1e-1, 1e-2, 1e-3, 1e-4), "pfh": _PER_HOUR, "pfh_undetected": _PER_HOUR}
# A report's tables show so many digits, and small values are promised no more.
BAND_DIGITS = 6
# Rounding may move the printed end of a 95% interval by half a standard error, a quarter of its half-width.
_WITH_ROUNDING = 1.25
CAVEAT = (
    "A SIL band is not a certification: IEC 61508 also asks for fault tolerance and systematic capability. "
    "PFDavg applies in low demand mode, and PFH in high demand or continuous mode."
)
ALL_FAILURES = (
    "PFH counts every failure of the function, detected or not. It assumes that the plant runs on "
    "unprotected after a detected failure."
)
ONLY_UNDETECTED = (
    "PFH (undetected) counts those set off by a failure that only a test finds. It assumes that a detected "
    "failure leads to the safe state, as the formulas of IEC 61508-6 do."
)


def level(name: str, value: float) -> int:
    """The SIL whose band holds a value, or 0. An edge belongs to the lower level."""
    return sum(value < edge for edge in _EDGES[name])


def safe_level(name: str, value: float, margin: float) -> int:
    """The lowest level that a value may be in, given that it may be too low by `margin` or be rounded up."""
    highest = value + margin
    return min(level(name, highest), level(name, float(f"{highest:.{BAND_DIGITS}g}")))


def margin_of(found: Solution) -> float:
    """How far a value may be too low: its error, or to the top of its interval as that is printed."""
    if found.interval is None:
        return float(found.error.item())
    return _WITH_ROUNDING * float((found.interval.high - found.values).item())


def level_name(sil: int) -> str:
    """A level in words."""
    return f"SIL {sil}" if sil else "no SIL"


def band(name: str, value: float, margin: float) -> str:
    """The band of a PFDavg or a PFH in words, with a remark if the value itself lies just in a better one."""
    if math.isnan(value):
        return ""
    sil = safe_level(name, value, margin)
    return f"{level_name(sil)} band" + ", on the safe side of an edge" * (sil < level(name, value))
