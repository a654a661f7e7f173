"""The units of time that are known by name, in hours."""

HOURS_A_YEAR = 8760.0
_HOURS = {
    **dict.fromkeys(["s", "sec", "second"], 1 / 3600),
    **dict.fromkeys(["min", "minute"], 1 / 60),
    **dict.fromkeys(["h", "hr", "hour"], 1.0),
    **dict.fromkeys(["d", "day"], 24.0),
    **dict.fromkeys(["w", "wk", "week"], 168.0),
    **dict.fromkeys(["mo", "month"], 730.0),
    **dict.fromkeys(["a", "y", "yr", "year"], HOURS_A_YEAR),
}


def hours_in(time_unit: str | None) -> float | None:
    """The hours in a unit of time, or None if it is not known. A model without a unit is in hours."""
    unit = (time_unit or "h").strip().lower()
    return _HOURS.get(unit) or _HOURS.get(unit.removesuffix("s"))


def year_in(time_unit: str | None) -> float | None:
    """The length of a year of 365 days, or None unless the unit is given and known."""
    hours = hours_in(time_unit) if time_unit else None
    return HOURS_A_YEAR / hours if hours else None
