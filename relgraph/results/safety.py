"""The safety integrity level that a failure measure falls in (IEC 61508-1, tables 2 and 3)."""

import math

# The measure must be under these for SIL 1. Each further level asks for a tenth.
_SIL_1 = {"pfd_avg": 1e-1, "pfh": 1e-5}
_HIGHEST = 4
CAVEAT = (
    "A SIL band is not a certification: IEC 61508 also asks for fault tolerance and systematic capability. "
    "PFDavg applies in low demand mode, and PFH in high demand or continuous mode."
)


def band(name: str, low: float, high: float) -> str:
    """The band of a PFDavg or a PFH in words, or the two that an interval spans."""
    worst, best = (sum(value < _SIL_1[name] / 10**k for k in range(_HIGHEST)) for value in (high, low))
    if math.isnan(high):
        return ""
    words = [f"SIL {level}" if level else "no SIL" for level in dict.fromkeys([worst, best])]
    return f"{' to '.join(words)} band"
